// The reports' map, with the vehicles where they are now.

const MOST_NAMED = 15; // vehicles, on the whole map

// `picked` hears of a click on a vehicle, as { vehicle }, or on those who wait, as { stop }.
// Returns a function that draws a board, with one vehicle chosen or none.
function startMap(network, picked) {
  const { stops } = network;
  const number = new Map(stops.map(({ id }, place) => [id, place]));
  const ground = new Ground({ stops: stops.length, places: { at: stops.map(({ lon, lat }) => [lon, lat]) }, outlines: network.outlines, roads: [], lines: [], drives: {} });
  const names = stops.map(({ label }, place) => ({ place, text: label }));
  let [board, chosen, targets] = [{ vehicles: [], waiting: {} }, null, []];

  const map = new MapView(document.querySelector(".map"), ground, stops.length, names, () => {
    const point = (stop) => map.points[number.get(stop)];
    const buses = board.vehicles.filter((each) => each.on_duty || each.broken).map(({ vehicle_id, came_from, share, stops_ahead, load, late_s, broken }) => {
      const [at] = along([point(came_from ?? stops_ahead[0]), point(stops_ahead[0])], share);
      return { vehicle: vehicle_id, at, load, broken, late: late_s >= LATE_S, way: [at, ...stops_ahead.map(point)] };
    });
    map.use("ways");
    map.strokes(buses.map(({ way }) => way), `rgba(0, 114, 178, ${buses.length > 15 ? 0.15 : 0.4})`, 1);
    map.strokes(buses.filter(({ vehicle }) => vehicle === chosen).map(({ way }) => way), "#000", 2);
    map.use("marks");
    const crowds = Object.entries(board.waiting);
    targets = [...buses, ...crowds.map(([stop]) => ({ stop, at: point(stop) }))];
    map.drawCrowds(new Map(crowds.map(([stop, crowd]) => [number.get(stop), crowd])), stops.length > 100 ? undefined : 7);
    map.drawBuses(buses, buses.length, chosen);
    const named = buses.filter(({ vehicle }) => vehicle === chosen || buses.length <= MOST_NAMED * map.zoom ** 2);
    for (const { vehicle, at } of named) map.write(`#${vehicle}`, at[0], at[1] - 16);
    // Names that made way for the vehicles would jump about.
    return map.points.map((at) => ({ at, radius: stops.length > 100 ? 0 : 6 }));
  });
  steer(map, (point) => {
    const away = ({ at }) => distance(at, point);
    const [nearest] = targets.filter((one) => away(one) < 18).sort((a, b) => away(a) - away(b));
    if (nearest) picked(nearest);
  });
  map.fit();
  return (...now) => {
    [board, chosen] = now;
    map.redraw(true);
  };
}
