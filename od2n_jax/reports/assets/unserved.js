// The map and the table of the requests that are not served.

// The ways to group requests. Each goes by one end, or by both.
const GROUPINGS = {
  origin: { ends: [0], heading: "Starting from" },
  destination: { ends: [1], heading: "Going to" },
  trip: { ends: [0, 1], heading: "Trip" },
};

// The groups that have a request that is not served, the worst first. `stops` are their stops or
// areas, and `places` are where one such request really is.
function worstGroups({ riders, areas, doors }, ends) {
  const groups = new Map();
  riders.reason.forEach((reason, rider) => {
    const stops = ends.map((end) => areas.of[end][rider]);
    if (!groups.has(String(stops))) groups.set(String(stops), { stops, asked: 0, missed: 0 });
    const group = groups.get(String(stops));
    group.asked++;
    if (reason) Object.assign(group, { missed: group.missed + 1, places: ends.map((end) => doors[end][rider]) });
  });
  return [...groups.values()].filter(({ missed }) => missed).sort((a, b) => b.missed - a.missed || a.stops[0] - b.stops[0]);
}

// Returns the marks that names must not cover: only the worst, or those of a crowded map would get no name.
function drawUnserved(map, worst, listed) {
  map.use("ways");
  const size = ({ missed }) => Math.sqrt(missed / Math.max(4, worst[0].missed));
  if (worst[0].stops.length === 1) {
    const largest = Math.min(16, map.frame.size[0] / 34);
    return worst.map((group) => map.disc(map.points[group.places[0]], 2 + largest * size(group), "rgba(213, 94, 0, 0.35)", "", INK.missed)).slice(0, listed.length);
  }
  const line = ({ places }) => places.map((place) => map.points[place]);
  map.strokes(worst.slice(listed.length, 2000).map(line), "rgba(213, 94, 0, 0.15)", 1);
  for (const group of listed) {
    const [from, to] = line(group);
    const [back, width] = [Math.atan2(from[1] - to[1], from[0] - to[0]), 1 + 3 * size(group)];
    const barb = (turn) => [to[0] + (7 + width) * Math.cos(back + turn), to[1] + (7 + width) * Math.sin(back + turn)];
    map.strokes([[from, to], [barb(-0.45), to, barb(0.45)]], INK.missed, width);
  }
  return [];
}

// Returns the map, if there is anything to draw.
function showUnserved(day, ground) {
  const groups = Object.fromEntries(Object.entries(GROUPINGS).map(([by, { ends }]) => [by, worstGroups(day, ends)]));
  if (!groups.origin.length) {
    byId("missed").textContent = "Nowhere: every request is served.";
    return null;
  }
  const total = (some) => some.reduce((sum, { missed }) => sum + missed, 0);
  let [worst, listed] = [];
  const map = new MapView(document.querySelector("#unserved .map"), ground, day.stops, [], () => drawUnserved(map, worst, listed));
  steer(map);

  function group(by) {
    [worst, listed] = [groups[by], groups[by].slice(0, 10)];
    const what = by === "trip" ? "trips" : day.anywhere ? "areas" : "stops";
    const starts = day.anywhere ? `${count(groups.origin.length, "area")} of 500 by 500 m` : `${groups.origin.length} of the ${count(day.stops, "stop")}`;
    byId("missed").textContent =
      `${count(total(worst), "request is", "requests are")} not served, starting from ${starts} and going to ${groups.destination.length}.` +
      (worst.length > listed.length ? ` The ten worst ${what} in the table account for ${total(listed).toLocaleString("en")} of them.` : "");
    const name = (stops) => stops.map((stop) => day.areas.label[stop]).join(" → ");
    const rows = listed.map(({ stops, missed, asked }) => [name(stops), missed, asked].map((cell) => cell.toLocaleString("en")));
    byId("worst").replaceChildren(table(`The worst ${what}`, [GROUPINGS[by].heading, "Not served", "Out of"], rows));
    for (const key of document.querySelectorAll("#unserved [data-by]")) key.hidden = key.dataset.by !== by;
    const named = (day.anywhere ? listed : worst).flatMap(({ stops, places }) => places.map((place, k) => [place, day.areas.label[stops[k]]]));
    map.names = [...new Map(named)].map(([place, text]) => ({ place, text }));
  }

  byId("grouping").onchange = ({ target }) => {
    group(target.value);
    map.redraw();
  };
  group("origin");
  return map;
}
