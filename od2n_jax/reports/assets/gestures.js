// What a mouse, fingers and keys do to a map.

const CLICK_PIXELS = 6; // a pointer that strays further is dragging
const WHEEL_PAUSE_MS = 300; // after which a new turn of the wheel begins
const KEY_MOVES = { ArrowLeft: [[40, 0]], ArrowRight: [[-40, 0]], ArrowUp: [[0, 40]], ArrowDown: [[0, -40]], "+": [[0, 0], 2], "-": [[0, 0], 0.5] };

let lastWheel = null;
addEventListener("wheel", (event) => (lastWheel = event), { passive: true });

// `picked` hears of each click or tap that was no part of a drag or a pinch.
function steer(map, picked = () => {}) {
  const { canvas } = map;
  const place = ({ clientX, clientY }) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  const [closer, farther] = canvas.parentElement.querySelectorAll("button");
  closer.onclick = () => map.move(...KEY_MOVES["+"]);
  farther.onclick = () => map.move(...KEY_MOVES["-"]);
  canvas.onkeydown = (event) => {
    if (!KEY_MOVES[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    map.move(...KEY_MOVES[event.key]);
  };

  // A turn of the wheel stays with whatever it began on, so a map does not catch a page that is scrolling.
  // A pinch on a touchpad arrives as the wheel with Ctrl.
  const onWheel = (event) => {
    const { ctrlKey, deltaMode, deltaY, timeStamp } = event;
    const goesOn = lastWheel && timeStamp - lastWheel.timeStamp < WHEEL_PAUSE_MS;
    if (!ctrlKey && !(goesOn ? lastWheel.defaultPrevented : deltaY < 0 || (deltaY > 0 && map.zoom > 1))) return;
    event.preventDefault();
    const doublings = -deltaY / (deltaMode ? 6 : ctrlKey ? 70 : 200);
    map.move([0, 0], 2 ** Math.max(-1, Math.min(1, doublings)), place(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  const held = new Map();
  let [pressed, dragged] = [null, false];
  const grip = () => {
    const [a, b = a] = held.values();
    return { middle: a.map((value, k) => (value + b[k]) / 2), span: distance(a, b) };
  };
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    if (event.isPrimary) held.clear();
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, (pressed = place(event)));
    dragged = held.size > 1;
  };
  canvas.onpointermove = (event) => {
    if (!held.has(event.pointerId)) return;
    dragged ||= distance(pressed, place(event)) > CLICK_PIXELS;
    if (!dragged) return;
    const before = grip();
    held.set(event.pointerId, place(event));
    const { middle, span } = grip();
    const by = middle.map((value, k) => value - before.middle[k]);
    if (span && before.span) map.move(by, span / before.span, before.middle);
    // One finger scrolls the page past a map that shows the whole city.
    else if (map.zoom > 1 || event.pointerType !== "touch") map.move(by);
  };
  canvas.onpointerup = canvas.onpointercancel = ({ pointerId }) => held.delete(pointerId);
  canvas.addEventListener("touchmove", (event) => held.size > 1 && event.cancelable && event.preventDefault(), { passive: false });
  canvas.onclick = (event) => dragged || picked(place(event));
}
