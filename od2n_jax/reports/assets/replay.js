// The two maps of a run, and their controls.

const byId = (id) => document.getElementById(id);
const WALK_DOTS = [2, 2.5];

// Draws one moment, and returns its marks, what can be clicked, and how many people are doing what.
function drawMoment(map, day, time_s, chosen) {
  const { pen, points } = map;
  const { rows, riders } = day;
  const driven = (row) => map.way(rows.from_stop[row], rows.to_stop[row]);
  const travelled = ({ kind, from, to, line }) => (kind === "walk" ? [points[from], points[to]] : map.way(from, to, line));
  const people = (spans) => spans.reduce((sum, { rider }) => sum + riders.party[rider], 0);
  Object.assign(pen, { font: "bold 10px system-ui, sans-serif", textAlign: "center" });

  const marks = [];
  const published = new Map();
  const buses = day.vehicles.flatMap((vehicle, shift) => {
    const [row, ...later] = day.ahead(shift, time_s);
    if (row === undefined) return [];
    const [at, passed] = along(driven(row), (time_s - rows.depart_s[row]) / (rows.arrive_s[row] - rows.depart_s[row]));
    published.set(-1 - shift, [at, ...driven(row).slice(passed + 1)]);
    for (const next of later) {
      const [a, b] = [rows.from_stop[next], rows.to_stop[next]];
      // A straight line is the same both ways, and streets need not be.
      const key = a < b || day.roads.length ? a * day.stops + b : b * day.stops + a;
      if (!published.has(key)) published.set(key, driven(next));
    }
    return { vehicle, at, load: time_s < rows.arrive_s[row] ? rows.load[row] : 0 };
  });
  const faint = published.size > 800 ? 0.1 : day.roads.length ? 0.7 : 0.25;
  // Lines wider than a pixel are slower to draw.
  map.strokes(published.values(), `rgba(0, 114, 178, ${faint})`, 1);

  const moving = day.offFleet.at(time_s);
  const [walking, onLines] = ["walk", "fixed"].map((kind) => moving.filter((step) => step.kind === kind));
  map.strokes(walking.map(travelled), INK.walk, 2.5, WALK_DOTS);
  const passengers = onLines.map((step) => {
    const [[x, y]] = along(travelled(step), (time_s - step.from_s) / (step.until_s - step.from_s));
    map.trace([[x - 4, y], [x, y - 4], [x + 4, y], [x, y + 4]]);
    Object.assign(pen, { fillStyle: INK.fixed }).fill();
    return { rider: step.rider, at: [x, y] };
  });

  const waits = day.waits.at(time_s);
  const crowds = new Map();
  for (const { place, rider } of waits) crowds.set(place, (crowds.get(place) ?? 0) + riders.party[rider]);
  const unit = 3.2 * Math.min(1, Math.sqrt(40 / Math.max(1, ...crowds.values())));
  pen.fillStyle = "rgba(230, 159, 0, 0.85)";
  for (const [place, crowd] of crowds) {
    const side = 2 + unit * Math.sqrt(crowd);
    pen.fillRect(points[place][0] - side / 2, points[place][1] - side / 2, side, side);
    marks.push({ at: points[place], radius: side / 2 });
  }

  const roomy = day.fleet.length <= 60 * map.zoom ** 2;
  for (const { at, load } of buses) {
    const radius = roomy ? 5 + 1.1 * Math.sqrt(Math.min(load, 80)) : 2.5 + 0.6 * Math.sqrt(Math.min(load, 80));
    marks.push(map.disc(at, radius, INK.bus, roomy && load ? load : ""));
  }
  if (chosen.vehicle !== undefined) {
    map.strokes(day.rowsOf.filter((_, shift) => day.vehicles[shift] === chosen.vehicle).flat().map(driven), "#000", 1.5);
    for (const bus of buses.filter(({ vehicle }) => vehicle === chosen.vehicle)) marks.push(map.disc(bus.at, 11, "#000", String(bus.load)));
  } else if (chosen.rider !== undefined) {
    const steps = day.journeys[chosen.rider];
    const ends = [steps[0]?.from ?? riders.origin[chosen.rider], steps.at(-1)?.to ?? riders.destination[chosen.rider]];
    if (!steps.length) map.strokes([ends.map((place) => points[place])], "#000", 3, [6, 5]);
    for (const step of steps) {
      const paths = step.kind === "ride" ? day.rowsOfRide(step).map(driven) : [travelled(step)];
      map.strokes(paths, "#fff", 7);
      for (const path of paths) for (let k = 0; k <= 8; k++) marks.push({ at: along(path, k / 8)[0], radius: 3 });
      if (step.kind === "walk") map.strokes(paths, INK.walk, 4, WALK_DOTS);
      else map.strokes(paths, "#000", 4);
      if (step.kind === "fixed") map.strokes(paths, "#dba0c1", 1.5);
    }
    for (const { from } of steps.slice(1)) map.disc(points[from], 4, "#fff", "", "#000");
    ends.forEach((place, k) => marks.push(map.disc(points[place], 9, "#000", "AB"[k])));
  }

  const now = [`${count(buses.reduce((sum, bus) => sum + bus.load, 0), "rider")} on board`];
  if (day.lines.length) now[0] = `${day.fleet.length ? `${now[0]} flexible buses, ` : ""}${people(onLines)} on fixed lines`;
  if (walking.length) now.push(`${people(walking)} walking`);
  now.push(`${people(waits).toLocaleString("en")} waiting`);
  if (day.shifts) now.push(`${count(buses.length, "bus", "buses")} on duty`);
  const targets = () => [...buses, ...passengers, ...waits.map(({ rider, place }) => ({ rider, at: points[place] }))];
  return { now: now.join(", "), marks, targets };
}

function showUnserved(day, ground) {
  const { missed, asked, places } = day;
  const worst = [...missed.keys()].filter((stop) => missed[stop]).sort((a, b) => missed[b] - missed[a]);
  const total = (stops) => stops.reduce((sum, stop) => sum + missed[stop], 0);
  if (!worst.length) {
    byId("missed").textContent = "Nowhere: every request is served.";
    return null;
  }
  const listed = worst.slice(0, 10);
  byId("missed").textContent =
    `${count(total(worst), "request is", "requests are")} not served, starting from ${worst.length} of the ${count(day.stops, "stop")}.` +
    (worst.length > listed.length ? ` The ten worst stops account for ${total(listed).toLocaleString("en")} of them.` : "");
  const rows = listed.map((stop) => [places.label[stop], missed[stop], asked[stop]].map((cell) => cell.toLocaleString("en")));
  byId("worst").append(table("The worst stops", ["Starting from", "Not served", "Out of"], rows));
  const names = worst.map((place) => ({ place, text: places.label[place] }));
  return new MapView(document.querySelector("#unserved .map"), ground, day.stops, names, (map) => {
    const largest = Math.min(16, map.frame.size[0] / 34);
    const radius = (stop) => 2 + largest * Math.sqrt(missed[stop] / Math.max(4, missed[worst[0]]));
    const discs = worst.map((stop) => map.disc(map.points[stop], radius(stop), "rgba(213, 94, 0, 0.35)", "", INK.missed));
    // Names may cover the lesser circles, or the worst stops of a crowded map would get none.
    return discs.slice(0, listed.length);
  });
}

const maps = [];

// Returns a function that draws the maps again at their present size.
function startReplay(data) {
  const day = new Day(data);
  const ground = new Ground(day);
  const has = {
    fleet: day.fleet.length,
    streets: day.roads.length || Object.keys(day.drives).length,
    lines: day.lines.length,
    walks: day.offFleet.spans.some((step) => step.kind === "walk"),
    unserved: day.missed.some(Boolean),
  };
  for (const part of document.querySelectorAll("[data-needs]")) part.hidden = !has[part.dataset.needs];

  const slider = Object.assign(byId("time"), { min: day.start_s, max: day.end_s, step: 10 });
  let chosen = { rider: day.example() };
  let time_s = day.journeys[chosen.rider]?.[0]?.from_s ?? day.start_s;
  let [frame, moment] = [null, null];
  const names = [...day.asked.keys()].sort((a, b) => day.asked[b] - day.asked[a]).map((place) => ({ place, text: day.places.label[place] }));
  const map = new MapView(document.querySelector("#replay .map"), ground, day.stops, names, () => {
    moment = drawMoment(map, day, time_s, chosen);
    slider.value = time_s;
    byId("clock").textContent = byId("moment").textContent = slider.ariaValueText = clock(time_s);
    byId("now").textContent = moment.now;
    return moment.marks;
  });

  function play(on) {
    cancelAnimationFrame(frame);
    frame = null;
    byId("play").textContent = on ? "Pause" : "Play";
    if (on && time_s >= day.end_s - 10) time_s = day.start_s;
    let last_ms;
    const tick = (now_ms) => {
      const passed_s = Math.min(now_ms - (last_ms ?? now_ms), 250) / 1000;
      time_s = Math.min(day.end_s, time_s + passed_s * byId("speed").value);
      last_ms = now_ms;
      map.redraw(true);
      if (time_s < day.end_s) frame = requestAnimationFrame(tick);
      else play(false);
    };
    if (on) frame = requestAnimationFrame(tick);
    else map.redraw();
  }

  function showDuties(vehicle) {
    byId("vehicle").value = vehicle;
    byId("duty").replaceChildren(...describeDuties(day, vehicle));
  }

  function choose({ vehicle, rider }, otherwise) {
    chosen = { vehicle, rider };
    if (vehicle !== undefined) showDuties(vehicle);
    if (rider !== undefined) {
      byId("rider").value = day.riders.request_id[rider];
      byId("journey").replaceChildren(...describeJourney(day, rider));
    } else if (otherwise) byId("journey").replaceChildren(element("p", otherwise));
    map.redraw();
  }

  function goToRider(rider, otherwise) {
    if (rider >= 0) time_s = day.appears_s[rider];
    choose(rider >= 0 ? { rider } : {}, otherwise);
  }

  function nextRider(served) {
    const { appears_s } = day;
    const fitting = day.byAppearance.filter((rider) => !day.riders.reason[rider] === served);
    const later = (rider) => appears_s[rider] > time_s || (appears_s[rider] === time_s && rider > (chosen.rider ?? -1));
    goToRider(fitting.find(later) ?? fitting[0] ?? -1, "There is no such rider.");
  }

  day.fleet.forEach((vehicle) => byId("vehicle").append(new Option(vehicle, vehicle)));
  byId("play").onclick = () => play(frame === null);
  slider.oninput = () => {
    time_s = slider.valueAsNumber;
    map.redraw(true);
  };
  slider.onchange = () => map.redraw();
  byId("vehicle").onchange = ({ target }) => choose({ vehicle: target.value });
  byId("rider").onchange = ({ target }) => {
    const id = target.value.trim();
    goToRider(day.riders.request_id.indexOf(id), id ? `No request has the id ${id}.` : "Give an id, or click a rider on the map.");
  };
  byId("next-served").onclick = () => nextRider(true);
  byId("next-unserved").onclick = () => nextRider(false);
  map.canvas.onclick = ({ offsetX, offsetY }) => {
    const away = ({ at }) => Math.hypot(at[0] - offsetX, at[1] - offsetY);
    if (map.dragged < 5) choose(moment.targets().filter((one) => away(one) < 18).sort((a, b) => away(a) - away(b))[0] ?? {});
  };

  maps.push(...[map, showUnserved(day, ground)].filter(Boolean));
  const refit = () => maps.forEach((each) => each.fit());
  refit();
  const firstRide = day.journeys[chosen.rider]?.find((step) => step.kind === "ride");
  if (has.fleet) showDuties(day.vehicles[firstRide ? day.rows.vehicle[firstRide.first] : 0]);
  choose(chosen);
  return refit;
}

