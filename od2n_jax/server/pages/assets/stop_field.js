// A field in which a stop is found by parts of its name, or by its id.

const MOST_MATCHES = 8;
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim();

// The best first: the very name or id, then names that begin so, then those with words that do.
function matching(stops, typed) {
  const text = folded(typed);
  const words = text.split(" ");
  const rank = ({ id, label }) => {
    const name = folded(label);
    const tests = [label === typed.trim(), name === text || id === typed.trim(), name.startsWith(text)];
    return [...tests, words.every((word) => ` ${name}`.includes(` ${word}`)), words.every((word) => name.includes(word))].indexOf(true);
  };
  const ranked = text ? stops.map((stop) => [rank(stop), stop]).filter(([at]) => at >= 0) : [];
  return ranked.sort(([a, one], [b, other]) => a - b || one.label.localeCompare(other.label, "en", { numeric: true })).map(([, stop]) => stop);
}

// `stops` returns them all. Enter and Tab take the stop that is marked, and go on to the next field.
function stopField(input, stops, next) {
  const list = byId(input.getAttribute("aria-controls"));
  let [found, marked] = [[], 0];
  const draw = () => {
    const option = ({ label }, k) => element("li", label, { id: `${list.id}-${k}`, role: "option", ariaSelected: String(k === marked) });
    list.replaceChildren(...found.map(option));
    list.hidden = !found.length;
    input.ariaExpanded = String(found.length > 0);
    if (found.length) input.setAttribute("aria-activedescendant", `${list.id}-${marked}`);
    else input.removeAttribute("aria-activedescendant");
  };
  const offer = (some) => {
    [found, marked] = [some.slice(0, MOST_MATCHES), 0];
    draw();
  };
  const take = (k) => {
    input.value = found[k].label;
    input.dispatchEvent(new Event("change", { bubbles: true }));
    offer([]);
  };
  input.oninput = () => offer(matching(stops(), input.value));
  input.onblur = () => offer([]);
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (step && !found.length) input.oninput();
    else if (step) marked = (marked + step + found.length) % found.length;
    else if (event.key === "Escape") offer([]);
    else if (found.length && ["Enter", "Tab"].includes(event.key)) take(marked);
    if (event.key === "Enter") next.focus();
    if (step || event.key === "Enter") event.preventDefault();
    draw();
  };
  list.onmousedown = (event) => {
    event.preventDefault();
    if (event.target !== list) take([...list.children].indexOf(event.target));
  };
}
