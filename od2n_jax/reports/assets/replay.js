// The replay of a run on the map, and its controls.

const WALK_DOTS = [2, 2.5];
const LATE_S = 120; // from which a bus is drawn as late
const PIN_PIXELS = 22; // how far a journey's A and B stand above their places, clear of a bus there

const driven = (map, { rows }, row) => map.way(rows.from_stop[row], rows.to_stop[row]);
const travelled = (map, { kind, from, to, line }) => (kind === "walk" ? [map.points[from], map.points[to]] : map.way(from, to, line));

// The way of the chosen bus or rider, in parts that each have a kind and paths.
function chosenWay(map, day, { vehicle, rider }) {
  const paths = (rows) => rows.map((row) => driven(map, day, row));
  if (vehicle !== undefined) return [{ kind: "bus", paths: paths(day.rowsOfVehicle(vehicle)) }];
  if (rider === undefined) return [];
  if (!day.journeys[rider].length) return [{ kind: "unserved", paths: [day.ends(rider).map((place) => map.points[place])] }];
  return day.journeys[rider].map((step) => ({ kind: step.kind, paths: step.kind === "ride" ? paths(day.rowsOfRide(step)) : [travelled(map, step)] }));
}

// Returns the marks that names must keep off.
function drawChosen(map, day, chosen) {
  const marks = [];
  for (const { kind, paths } of chosenWay(map, day, chosen)) {
    if (kind === "bus") map.strokes(paths, "#000", 1.5);
    else if (kind === "unserved") map.strokes(paths, "#000", 3, [6, 5]);
    else {
      map.strokes(paths, "#fff", 7);
      if (kind === "walk") map.strokes(paths, INK.walk, 4, WALK_DOTS);
      else map.strokes(paths, "#000", 4);
      if (kind === "fixed") map.strokes(paths, "#dba0c1", 1.5);
    }
    if (kind !== "bus") for (const path of paths) for (let k = 0; k <= 8; k++) marks.push({ at: along(path, k / 8)[0], radius: 3 });
  }
  if (chosen.rider === undefined) return marks;
  for (const { from } of day.journeys[chosen.rider].slice(1)) map.disc(map.points[from], 4, "#fff", "", "#000");
  map.use("marks");
  day.ends(chosen.rider).forEach((place, k) => {
    const [x, y] = map.points[place];
    map.strokes([[[x, y], [x, y - PIN_PIXELS]]], "#000", 2);
    marks.push(map.disc([x, y - PIN_PIXELS], 9, "#000", "AB"[k]));
  });
  return marks;
}

// Draws one moment, and returns its marks, what can be clicked, and how many people are doing what.
function drawMoment(map, day, time_s, chosen) {
  const { points } = map;
  const { rows, riders } = day;
  const people = (spans) => spans.reduce((sum, { rider }) => sum + riders.party[rider], 0);
  const pen = Object.assign(map.use("marks"), { font: "bold 10px system-ui, sans-serif", textAlign: "center" });

  const published = new Map();
  const loads = day.loads(time_s);
  const broken = new Map(day.brokenAt(time_s).map(({ vehicle, stop }) => [vehicle, { vehicle, at: points[stop], load: 0, broken: true }]));
  const buses = day.vehicles.flatMap((vehicle, shift) => {
    const [row, ...later] = day.ahead(shift, time_s);
    if (row === undefined) return [];
    const way = driven(map, day, row);
    const [at, passed] = along(way, (time_s - rows.depart_s[row]) / (rows.arrive_s[row] - rows.depart_s[row]));
    if (broken.has(vehicle)) {
      if (time_s < rows.arrive_s[row]) Object.assign(broken.get(vehicle), { at, load: loads[shift] });
      return [];
    }
    published.set(-1 - shift, [at, ...way.slice(passed + 1)]);
    for (const next of later) {
      const [a, b] = [rows.from_stop[next], rows.to_stop[next]];
      // A straight line is the same both ways, and streets need not be.
      const key = a < b || day.roads.length ? a * day.stops + b : b * day.stops + a;
      if (!published.has(key)) published.set(key, driven(map, day, next));
    }
    return { vehicle, at, load: loads[shift], late: day.behind_s(row, time_s) >= LATE_S };
  });
  buses.push(...broken.values());
  const faint = published.size > 800 ? 0.1 : day.roads.length ? 0.7 : 0.25;
  map.use("ways");
  // Lines wider than a pixel are slower to draw.
  map.strokes(published.values(), `rgba(0, 114, 178, ${faint})`, 1);
  const moving = day.offFleet.at(time_s);
  const [walking, onLines] = ["walk", "fixed"].map((kind) => moving.filter((step) => step.kind === kind));
  map.strokes(walking.map((step) => travelled(map, step)), INK.walk, 2.5, WALK_DOTS);
  const marks = drawChosen(map, day, chosen);

  map.use("marks");
  const passengers = onLines.map((step) => {
    const [[x, y]] = along(travelled(map, step), (time_s - step.from_s) / (step.until_s - step.from_s));
    map.trace([[x - 4, y], [x, y - 4], [x + 4, y], [x, y + 4]]);
    Object.assign(pen, { fillStyle: INK.fixed }).fill();
    marks.push({ at: [x, y], radius: 2 });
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

  const roomy = day.fleet.length <= 60 * Math.max(1, map.zoom) ** 2;
  // The fuller a bus, the later it is drawn, so that an empty one hides no number.
  for (const { at, load, late, broken } of [...buses].sort((a, b) => a.load - b.load)) {
    const radius = roomy ? 5 + 1.1 * Math.sqrt(Math.min(load, 80)) : 2.5 + 0.6 * Math.sqrt(Math.min(load, 80));
    if (broken) marks.push(map.disc(at, Math.max(8, radius), INK.broken, load || "✕"));
    else marks.push(map.disc(at, radius, late ? INK.missed : INK.bus, roomy && load ? load : ""));
  }
  for (const bus of buses.filter(({ vehicle }) => vehicle === chosen.vehicle)) marks.push(map.disc(bus.at, 11, "#000", String(bus.load)));

  const now = [`${count(buses.reduce((sum, bus) => sum + bus.load, 0), "rider")} on board`];
  if (day.lines.length) now[0] = `${day.fleet.length ? `${now[0]} flexible buses, ` : ""}${people(onLines)} on fixed lines`;
  if (walking.length) now.push(`${people(walking)} walking`);
  now.push(`${people(waits).toLocaleString("en")} waiting`);
  if (day.shifts) now.push(`${count(buses.length - broken.size, "bus", "buses")} on duty`);
  if (day.planned) now.push(`${count(buses.filter(({ late }) => late).length, "bus", "buses")} late`);
  if (broken.size) now.push(`${broken.size} broken down`);
  const targets = () => [...buses, ...passengers, ...waits.map(({ rider, place }) => ({ rider, at: points[place] }))];
  return { now: now.join(", "), marks, targets };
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
    delays: day.planned,
    breakdowns: day.breakdowns.length,
    changes: day.firstPlans.size,
    unserved: day.riders.reason.some(Boolean),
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
    byId("clock").textContent = slider.ariaValueText = day.clock(time_s);
    byId("moment").textContent = day.clock(time_s) + (time_s > data.end_s ? ", after requests have ended" : "");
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
    let panel = [element("p", otherwise ?? "Give a request's id, or click a rider or a bus on the map.")];
    if (rider !== undefined) panel = describeJourney(day, rider);
    if (vehicle !== undefined) {
      showDuties(vehicle);
      panel = [...describeDuties(day, vehicle).filter((part) => part.matches("p")), element("p", element("a", "See its stops and times", { href: "#driver" }))];
    }
    // An id that was mistyped stays, to be mended.
    if (!otherwise) byId("rider").value = day.riders.request_id[rider] ?? "";
    byId("chosen").textContent = vehicle === undefined ? "One rider's journey" : "One bus's day";
    byId("journey").replaceChildren(...panel);
    map.redraw();
  }

  // For a choice that is made off the map, and so may lie out of view.
  function goTo(choice) {
    if (choice.rider !== undefined) time_s = day.appears_s[choice.rider];
    choose(choice);
    revealChosen();
  }

  function revealChosen() {
    const way = chosenWay(map, day, chosen).flatMap(({ paths }) => paths.flat());
    if (way.length) map.reveal(way);
  }

  function findRider() {
    const typed = byId("rider").value;
    const rider = [typed, typed.trim()].map((id) => day.riders.request_id.indexOf(id)).find((at) => at >= 0);
    if (rider !== undefined) goTo({ rider });
    else choose({}, typed.trim() ? `No request has the id ${typed.trim()}.` : undefined);
  }

  function nextRider(fits) {
    const { appears_s } = day;
    const fitting = day.byAppearance.filter(fits);
    const later = (rider) => appears_s[rider] > time_s || (appears_s[rider] === time_s && rider > (chosen.rider ?? -1));
    if (fitting.length) goTo({ rider: fitting.find(later) ?? fitting[0] });
    else {
      byId("rider").value = "";
      choose({}, "There is no such rider.");
    }
  }

  day.fleet.forEach((vehicle) => byId("vehicle").append(new Option(vehicle, vehicle)));
  byId("play").onclick = () => play(frame === null);
  slider.oninput = () => {
    time_s = slider.valueAsNumber;
    map.redraw(true);
  };
  slider.onchange = () => map.redraw();
  byId("vehicle").onchange = byId("trace").onclick = () => goTo({ vehicle: byId("vehicle").value });
  byId("rider").onchange = findRider;
  byId("rider").onkeydown = ({ key }) => void (key === "Enter" && findRider());
  byId("next-served").onclick = () => nextRider((rider) => !day.riders.reason[rider]);
  byId("next-unserved").onclick = () => nextRider((rider) => day.riders.reason[rider]);
  byId("next-changed").onclick = () => nextRider((rider) => day.firstPlans.has(rider));
  steer(map, (point) => {
    const away = ({ at }) => distance(at, point);
    const [nearest] = moment.targets().filter((one) => away(one) < 18).sort((a, b) => away(a) - away(b));
    if (nearest) choose(nearest);
  });

  maps.push(...[map, showUnserved(day, ground)].filter(Boolean));
  const refit = () => maps.forEach((each) => each.fit());
  refit();
  const firstRide = day.journeys[chosen.rider]?.find((step) => step.kind === "ride");
  if (has.fleet) showDuties(day.vehicles[firstRide?.shift ?? 0]);
  choose(chosen);
  revealChosen();
  return refit;
}

