// The maps of a difference between two runs: who gains and loses, and the jobs within reach.

const WORSE = ["#fbd9bd", "#f0a066", "#c24e00"]; // from the least to the most
const BETTER = ["#cfe3f1", "#7db4d8", "#0065a0"];
const AMOUNTS = ["#e4f0e8", "#b2d8c2", "#6fb795", "#2c8a68", "#005a3f"];
const UNCHANGED = "#e6e4de";
const LABELS = { lost: "Lost", gained: "Gained", slower: "Slower", faster: "Faster" };

const figure = (value) => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 1 : 0 });

// A map in a part of the page. Its hint describes the one of some places that a click is nearest to.
function changeMap(part, data, places, paint, describe) {
  const withdrawn = new Ground({ ...data, roads: [], lines: data.withdrawn }).lines.flatMap(({ parts }) => parts);
  const ground = new Ground(data);
  ground.corners.push(...withoutStrays(places.map(({ place }) => ground.places[place])));
  const map = new MapView(part.querySelector(".map"), ground, data.stops, [], () => {
    map.use("ways");
    return paint(map, () => {
      map.strokes(withdrawn.map((path) => path.map(map.project)), "#000", 1.8);
      for (const at of map.points.slice(0, data.stops)) map.disc(at, 3, "#fff", "", "#39424c");
    });
  });
  const hint = part.querySelector("[role=status]");
  hint.textContent = "Click or tap a place for its figures.";
  steer(map, (point) => {
    const away = ({ place }) => distance(map.points[place], point);
    hint.textContent = describe(places.reduce((a, b) => (away(b) < away(a) ? b : a)));
  });
  const choice = part.querySelector("select");
  return [map, (show) => {
    show(choice.value);
    choice.onchange = () => (show(choice.value), map.redraw());
    return map;
  }];
}

// Each place is a disc in two halves, whose areas are the numbers who are worse off and better off.
function showHomes(data, homes) {
  let [sides, most] = [];
  const paint = (map, service) => {
    service();
    const pen = map.use("marks");
    const largest = Math.min(24, map.frame.size[0] / 22);
    return map.names.map((home) => {
      const at = map.points[home.place];
      const radii = sides.map((side) => (home[side] ? Math.max(3, largest * Math.sqrt(home[side] / most)) : 0));
      radii.forEach((radius, k) => {
        Object.assign(pen, { fillStyle: `${[INK.missed, INK.bus][k]}d9`, strokeStyle: "#fff", lineWidth: 1 }).beginPath();
        pen.arc(...at, radius, Math.PI / 2, -Math.PI / 2, k === 1);
        pen.closePath();
        pen.fill();
        pen.stroke();
      });
      return { at, radius: Math.max(...radii) };
    });
  };
  const describe = (home) =>
    `${home.name}: ${figure(home.requests)} ${data.noun}${home.requests === 1 ? "" : "s"}, with ` +
    `${Object.keys(LABELS).map((side) => `${figure(home[side])} ${side}`).join(", ")}.`;
  const [map, start] = changeMap(byId("changes"), data, homes, paint, describe);
  return start((value) => {
    sides = value.split(" ");
    const size = (home) => Math.max(...sides.map((side) => home[side]));
    map.names = homes.filter(size).sort((a, b) => size(b) - size(a));
    most = Math.max(4, ...homes.map(size));
    byId("changes").querySelectorAll(".key span").forEach((key, k) => {
      const top = Math.max(0, ...homes.map((home) => home[sides[k]]));
      key.textContent = `${LABELS[sides[k]]} ${data.noun}s: ${top ? `the largest is ${figure(top)}` : "none"}`;
    });
  });
}

// The classes of a map's colours, each as { from, colour, text }, the lowest first.
function shadesOf(cells, field) {
  if (field !== "jobs_change") {
    const step = roundStep(Math.max(5, ...cells.flatMap((cell) => [cell.jobs_before, cell.jobs_after])) / 8);
    return AMOUNTS.map((colour, k) => ({ from: k * step, colour, text: k < 4 ? `${figure(k * step)} to ${figure((k + 1) * step)} jobs` : `${figure(k * step)} or more` }));
  }
  const sizes = cells.map((cell) => Math.abs(cell[field])).filter((size) => size >= 0.5).sort((a, b) => a - b);
  const step = roundStep(Math.max(1, sizes[Math.floor(sizes.length / 3)] ?? 1));
  const edges = [0.5, step, 5 * step, Infinity];
  const words = (k, way) => `${[`up to ${figure(step)}`, `${figure(step)} to ${figure(5 * step)}`, `over ${figure(5 * step)}`][k]} ${way}`;
  return [
    ...WORSE.map((colour, k) => ({ from: -edges[k + 1], colour, text: words(k, "fewer") })).reverse(),
    { from: -0.499, colour: UNCHANGED, text: "no change" },
    ...BETTER.map((colour, k) => ({ from: edges[k], colour, text: words(k, "more") })),
  ];
}

// A cell is its polygon, or else a disc that reaches half way to the usual neighbour.
function showJobs(data, cells) {
  const { places } = new Ground({ ...data, roads: [], lines: [] });
  for (const cell of cells) cell.rings = new Ground({ ...data, places: { at: data.places.at.slice(0, 1) }, roads: [], lines: [], outlines: cell.rings }).outlines;
  const gaps = cells.map((cell) => cells.reduce((gap, { place }) => Math.min(gap, distance(places[place], places[cell.place]) || Infinity), Infinity));
  const gap = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  let [field, shades] = [];
  const paint = (map, service) => {
    const radius = Math.min(40 * map.zoom, Math.max(2, 0.55 * gap * map.zoom * map.frame.scale));
    for (const cell of cells) {
      const { colour } = shades.findLast(({ from }) => cell[field] >= from);
      if (!cell.rings.length) map.disc(map.points[cell.place], radius, `${colour}e6`, "", "#fff0");
      for (const ring of cell.rings) {
        map.trace(ring.map(map.project));
        Object.assign(map.pen, { fillStyle: `${colour}e6` }).fill();
      }
    }
    service();
    return [];
  };
  const describe = (cell) => `From the cell ${cell.cell}, the jobs within reach go from ${figure(cell.jobs_before)} to ${figure(cell.jobs_after)}.`;
  const [map, start] = changeMap(byId("jobs"), { ...data, lines: [] }, cells, paint, describe);
  map.names = data.homes.slice(0, 12);
  return start((value) => {
    [field, shades] = [value, shadesOf(cells, value)];
    byId("shades").replaceChildren(...shades.map(({ colour, text }) => element("li", [element("i", [], { style: `background: ${colour}` }), text])));
  });
}

// Returns a function that draws the maps again at their present size.
function startChanges(data) {
  const has = { fleet: data.stops, streets: data.roads.length, lines: data.lines.length, withdrawn: data.withdrawn.length };
  for (const part of document.querySelectorAll("[data-needs]")) part.hidden = !has[part.dataset.needs];
  data.homes = data.homes.map((home, k) => ({ ...home, name: home.place, text: home.place.replace(/^Near /, ""), place: data.stops + k }));
  const cells = data.cells.map((cell, k) => ({ ...cell, place: data.stops + data.homes.length + k }));
  const maps = [data.homes.length && showHomes(data, data.homes), cells.length && showJobs(data, cells)].filter(Boolean);
  const refit = () => maps.forEach((map) => map.fit());
  refit();
  return refit;
}
