// An equirectangular map on a stack of canvases. A frame of the replay draws only the ways and the
// marks, so streets and names cost it nothing.

const LAYERS = ["ground", "ways", "names", "marks"]; // from the bottom up
const METRES_A_DEGREE = 111195;
const INK = { bus: "#0072b2", fixed: "#a2467c", walk: "#007a59", missed: "#d55e00", broken: "#5c6570", text: "#1b1f24" };
const MARGINS = 70; // pixels, on both sides together
const NAME_FONT = "11px system-ui, sans-serif";
// How far from its stop a name may be, in pixels, and in which direction. A far one is tied by a line.
const NAME_SPOTS = [7, 16, 28, 44].flatMap((reach) =>
  [[1, 0], [-1, 0], [0, -1], [0, 1], [0.7, -0.7], [-0.7, -0.7], [0.7, 0.7], [-0.7, 0.7]].map((way) => [reach, ...way]),
);

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

// Longitudes and latitudes as x and y, in degrees of latitude from a first place.
function flattener([lon, lat]) {
  const squeeze = Math.cos((lat * Math.PI) / 180);
  return ([x, y]) => [(((x - lon + 540) % 360) - 180) * squeeze, lat - y];
}

// The point that lies a share of the way along a path.
function along(path, share) {
  const lengths = path.slice(1).map((point, k) => distance(point, path[k]));
  let left = Math.min(1, Math.max(0, share)) * lengths.reduce((a, b) => a + b, 0);
  for (let k = 0; k < lengths.length; left -= lengths[k++]) {
    if (left < lengths[k]) return [path[k].map((value, i) => value + (left / lengths[k]) * (path[k + 1][i] - value)), k];
  }
  return [path.at(-1), path.length - 1];
}

// The least and the most of x, and of y.
function bounds(points) {
  return [0, 1].map((k) => [Math.min, Math.max].map((pick) => points.reduce((end, point) => pick(end, point[k]), points[0][k])));
}

// A few points far from all others would shrink the city to a dot. Choosing their riders still shows them.
function withoutStrays(points) {
  const ranked = (values, share) => values.sort((a, b) => a - b)[Math.floor(share * (values.length - 1))];
  const middle = [0, 1].map((k) => ranked(points.map((point) => point[k]), 0.5));
  const most = Math.max(4 * ranked(points.map((point) => distance(point, middle)), 0.9), 30e3 / METRES_A_DEGREE);
  return points.filter((point) => distance(point, middle) <= most);
}

// The city's shapes, flattened once for all maps.
class Ground {
  constructor(day) {
    const flat = flattener(day.places.at[0]);
    const path = (steps) => {
      const points = [];
      for (let k = 0, x = 0, y = 0; k < steps.length; k += 2) points.push(flat([(x += steps[k]) / 1e5, (y += steps[k + 1]) / 1e5]));
      return points;
    };
    this.places = day.places.at.map(flat);
    this.outlines = day.outlines.map(path);
    this.roads = [false, true].map((major) => day.roads.filter((road) => road[0] === major).map((road) => path(road[1])));
    this.lines = day.lines.map(([name, parts]) => ({ name, parts: parts.map(path) }));
    this.ways = new Map(Object.entries(day.drives).map(([ends, steps]) => [ends, path(steps)]));
    this.corners = this.places.slice(0, day.stops).concat(this.outlines.flat(), day.anywhere ? withoutStrays(day.doors.flat().map((door) => this.places[door])) : []);
  }

  // From one place to another: along the fleet's streets or a named line if we know them, or else straight.
  way(from, to, line) {
    const key = line === undefined ? `${from} ${to}` : `${from} ${to} ${line}`;
    if (!this.ways.has(key)) {
      const [a, b] = [this.places[from], this.places[to]];
      this.ways.set(key, [a, ...(line === undefined ? [] : this.onLine(line, a, b)), b]);
    }
    return this.ways.get(key);
  }

  // The fewest of a line's points that lead from the one nearest to a, to the one nearest to b.
  onLine(name, a, b) {
    const nodes = new Map();
    const node = (at) => nodes.get(String(at)) ?? nodes.set(String(at), { at, next: [] }).get(String(at));
    for (const part of this.lines.filter((line) => line.name === name).flatMap((line) => line.parts)) {
      part.map(node).forEach((here, k, all) => k && (here.next.push(all[k - 1]), all[k - 1].next.push(here)));
    }
    if (!nodes.size) return [];
    const [start, end] = [a, b].map((to) => [...nodes.values()].reduce((p, q) => (distance(q.at, to) < distance(p.at, to) ? q : p)));
    const towardEnd = new Map([[end, null]]);
    for (const here of towardEnd.keys()) for (const next of here.next) if (!towardEnd.has(next)) towardEnd.set(next, here);
    const points = [];
    for (let here = towardEnd.has(start) && start; here; here = towardEnd.get(here)) points.push(here.at);
    return points;
  }
}

// North is up, unless turning shows the city far larger. `names` lists the places to name, as
// { place, text }, the most important first. `paint` draws the ways and the marks, and returns the marks,
// as { at, radius }, that names must not cover.
class MapView {
  constructor(box, ground, stops, names, paint) {
    const canvas = box.querySelector("canvas");
    const beneath = LAYERS.slice(1).map(() => element("canvas", [], { ariaHidden: "true" }));
    canvas.before(...beneath);
    Object.assign(this, { layers: [...beneath, canvas], canvas, ground, stops, names, paint, zoom: 1, pan: [0, 0] });
    new ResizeObserver(() => this.fit()).observe(canvas);
  }

  // Zooms by a factor about a point, and then shifts by some pixels. Zooming right out shows the whole city.
  move(by, factor = 1, about = this.frame.size.map((length) => length / 2)) {
    const zoom = Math.min(64, Math.max(Math.min(1, this.zoom), this.zoom * factor));
    const grown = zoom / this.zoom;
    this.pan = this.frame.size.map((length, k) => {
      const most = Math.max((length * zoom) / 2, Math.abs(this.pan[k]) * grown);
      const fixed = about[k] - length / 2;
      return Math.max(-most, Math.min(most, (this.pan[k] - fixed) * grown + fixed + by[k]));
    });
    this.zoom = zoom;
    if (factor < 1 && zoom <= 1) [this.zoom, this.pan] = [1, [0, 0]];
    this.fit();
  }

  // Moves to these points, in pixels, unless all are in view. It zooms out only as far as it must.
  reveal(points) {
    const { size } = this.frame;
    const spans = bounds(points);
    if (spans.every(([low, high], k) => low > MARGINS / 2 - 3 && high < size[k] - MARGINS / 2 + 3)) return;
    const grown = Math.min(1, ...spans.map(([low, high], k) => Math.max(10, size[k] - MARGINS) / (high - low)));
    this.pan = spans.map(([low, high], k) => grown * (this.pan[k] + (size[k] - low - high) / 2));
    this.zoom *= grown;
    this.fit();
  }

  // How to fit the city into a size, when it is turned by an angle.
  framing(size, angle) {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    const turn = ([x, y]) => [x * cos - y * sin, x * sin + y * cos];
    const spans = bounds(this.ground.corners.map(turn));
    const scale = Math.min(...spans.map(([low, high], k) => Math.max(10, size[k] - MARGINS) / (high - low || 1e-4)));
    return { size, angle, turn, scale, middle: spans.map(([low, high]) => (low + high) / 2) };
  }

  // After a change of size, zoom or pan.
  fit() {
    // A hidden or collapsed page has no size.
    const size = [this.canvas.clientWidth, this.canvas.clientHeight].map((length) => Math.max(length, 50));
    const sharpness = document.documentElement.matches(".paper") ? 2.5 : devicePixelRatio;
    this.pens = this.layers.map((canvas) => {
      [canvas.width, canvas.height] = size.map((length) => Math.round(length * sharpness));
      const pen = canvas.getContext("2d");
      pen.setTransform(sharpness, 0, 0, sharpness, 0, 0);
      return Object.assign(pen, { lineJoin: "bevel", textBaseline: "middle" });
    });
    if (String(size) !== String(this.frame?.size)) {
      const framings = Array.from({ length: 19 }, (_, k) => this.framing(size, ((k - 9) * Math.PI) / 18));
      const most = Math.max(...framings.map(({ scale }) => scale));
      const [leastTurned] = framings.filter(({ scale }) => scale > 0.9 * most).sort((a, b) => Math.abs(a.angle) - Math.abs(b.angle));
      const frame = most > 1.35 * framings[9].scale ? leastTurned : framings[9];
      this.pan = this.pan.map((by) => (by * frame.scale) / (this.frame ?? frame).scale);
      this.frame = frame;
    }
    const { turn, scale, middle } = this.frame;
    this.project = (point) => turn(point).map((value, k) => size[k] / 2 + this.pan[k] + this.zoom * scale * (value - middle[k]));
    this.points = this.ground.places.map(this.project);
    this.shown = new Map();
    this.canvas.classList.toggle("zoomed", this.zoom > 1);
    this.use("ground");
    this.drawGround(size);
    // Not redraw(): on paper, clearing one canvas would erase those beneath it too.
    this.drawSettled();
  }

  // While things move, the names stay where they are.
  redraw(moving = false) {
    for (const layer of ["ways", "marks", ...(moving ? [] : ["names"])]) this.use(layer).clearRect(0, 0, ...this.frame.size);
    if (moving) this.paint();
    else this.drawSettled();
  }

  drawSettled() {
    const marks = this.paint();
    this.use("names");
    this.placeNames(marks, this.drawScaleAndNorth(this.frame.size));
    this.drawNames();
  }

  // Chooses the layer to draw on, and returns its pen.
  use(layer) {
    return (this.pen = this.pens[LAYERS.indexOf(layer)]);
  }

  // A way of the ground, in pixels.
  way(from, to, line) {
    const key = line === undefined ? from * this.points.length + to : `${from} ${to} ${line}`;
    return this.shown.get(key) ?? this.shown.set(key, this.ground.way(from, to, line).map(this.project)).get(key);
  }

  trace(path) {
    this.pen.beginPath();
    this.pen.moveTo(path[0][0], path[0][1]);
    for (let k = 1; k < path.length; k++) this.pen.lineTo(path[k][0], path[k][1]);
  }

  strokes(paths, strokeStyle, lineWidth, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle, lineWidth }).setLineDash(dashes);
    // One stroke each: a single path of thousands of crossing lines is far slower to fill.
    for (const path of paths) {
      this.trace(path);
      pen.stroke();
    }
    pen.setLineDash([]);
  }

  disc([x, y], radius, fillStyle, text = "", strokeStyle = "#fff") {
    const pen = Object.assign(this.pen, { fillStyle, strokeStyle, lineWidth: 1 });
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    if (text) Object.assign(pen, { fillStyle: "#fff" }).fillText(text, x, y + 0.5);
    return { at: [x, y], radius };
  }

  write(text, x, y) {
    const pen = Object.assign(this.pen, { fillStyle: INK.text, strokeStyle: "rgba(255, 255, 255, 0.9)", lineWidth: 3 });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  drawGround(size) {
    const { pen, ground } = this;
    const shown = (paths) => paths.map((path) => path.map(this.project));
    Object.assign(pen, { fillStyle: "#fbfaf7" }).fillRect(0, 0, ...size);
    Object.assign(pen, { fillStyle: "#eeede7", strokeStyle: "#cfccc3", lineWidth: 1 });
    for (const ring of shown(ground.outlines)) {
      this.trace(ring);
      pen.fill();
      pen.stroke();
    }
    const bolder = Math.min(3, Math.sqrt(this.zoom));
    this.strokes(shown(ground.roads[0]), "#dedbd3", 0.6 * bolder);
    this.strokes(shown(ground.roads[1]), "#c9c5bc", 1.3 * bolder);
    const [colour, width] = ground.lines.length > 12 ? ["#e3b5d0", 0.9] : ["#cc79a7", 2.2];
    this.strokes(shown(ground.lines.flatMap((line) => line.parts)), colour, width * bolder);
    const radius = this.stops > 300 * this.zoom ? 1.5 : 2.5;
    for (const at of this.points.slice(0, this.stops)) this.disc(at, radius, "#fff", "", "#39424c");
  }

  // Returns the boxes, as left, top, right and bottom, that names must keep out of.
  drawScaleAndNorth([width, height]) {
    const pen = Object.assign(this.pen, { font: "12px system-ui, sans-serif", textAlign: "left" });
    const pixelsAMetre = (this.zoom * this.frame.scale) / METRES_A_DEGREE;
    const metres = roundStep(Math.min(60, width / 8) / pixelsAMetre);
    const [right, y] = [12 + metres * pixelsAMetre, height - 12];
    this.bar = { pixels: right - 12, text: metres < 1000 ? `${+metres.toPrecision(1)} m` : `${(metres / 1000).toLocaleString("en")} km` };
    this.strokes([[[12, y - 6], [12, y], [right, y], [right, y - 6]]], INK.text, 1.5);
    this.write(this.bar.text, 17, y - 9);

    const turned = (point) => this.frame.turn(point).map((value) => 28 + value);
    this.strokes([[[0, 16], [0, -6]], [[-4, 0], [0, -6], [4, 0]]].map((path) => path.map(turned)), INK.text, 1.5);
    pen.textAlign = "center";
    this.write("N", ...turned([0, -16]));
    return [[0, 0, 52, 52], [0, height - 32, right + 8, height], [width - 56, 0, width, 100], [width - 200, height - 20, width, height]];
  }

  // After the most important few, names far from all before them go first, so that no district has none.
  spreadOut(names) {
    const [first, rest] = [names.slice(0, 8), []];
    const apart = (a, b) => distance(this.points[a.place], this.points[b.place]) > 70;
    for (const name of names.slice(8)) (first.every((other) => apart(name, other)) ? first : rest).push(name);
    return [...first, ...rest];
  }

  // Each name takes the nearest free spot around its stop, or waits for a closer zoom.
  placeNames(marks, furniture) {
    const [width, height] = this.frame.size;
    const pen = Object.assign(this.pen, { font: NAME_FONT });
    const meets = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
    const around = ([x, y], by) => [x - by, y - by, x + by, y + by];
    const visible = ([x, y]) => x > 2 && x < width - 2 && y > 2 && y < height - 2;
    const dots = this.points.slice(0, this.stops).filter(visible);
    const marked = [...marks.map(({ at, radius }) => around(at, radius)), ...(dots.length > 300 ? [] : dots).map((at) => around(at, 2))];
    const taken = [...furniture];
    let room = (width * height) / 170; // for the lengths of all names, in pixels
    this.labels = [];
    for (const { place, text } of this.spreadOut(this.names.filter(({ place }) => visible(this.points[place]))).slice(0, 200)) {
      if (room < 0) break;
      const at = this.points[place];
      const short = text.length > 26 ? `${text.slice(0, 24).trimEnd()}…` : text;
      const length = pen.measureText(short).width;
      const spot = ([reach, dx, dy]) => {
        const [x, y] = [at[0] + reach * dx, at[1] + reach * dy];
        const [left, middle] = [x + (length * (Math.sign(dx) - 1)) / 2, y + 6 * Math.sign(dy)];
        const steps = Array.from({ length: Math.floor(reach / 5) }, (_, k) => [at[0] + 5 * k * dx, at[1] + 5 * k * dy]);
        return { text: short, box: [left, middle - 6, left + length, middle + 6], tie: reach > 8 ? [at, [x, y]] : null, steps: steps.map((p) => around(p, 1)) };
      };
      const fits = ({ box, steps }) =>
        visible(box) && visible(box.slice(2)) && !marked.some((other) => meets(box, other)) && !taken.some((other) => [box, ...steps].some((own) => meets(own, other)));
      const label = NAME_SPOTS.map(spot).find(fits);
      if (!label) continue;
      this.labels.push(label);
      room -= Math.max(60, length);
      taken.push([label.box[0] - 6, label.box[1] - 3, label.box[2] + 6, label.box[3] + 3], ...label.steps);
    }
  }

  drawNames() {
    this.strokes(this.labels.map(({ tie }) => tie).filter(Boolean), "#39424c", 0.7);
    Object.assign(this.pen, { font: NAME_FONT, textAlign: "left" });
    for (const { text, box } of this.labels) this.write(text, box[0], box[1] + 6);
  }
}

