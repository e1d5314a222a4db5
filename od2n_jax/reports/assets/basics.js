// What every page's scripts use. Users' text reaches a page only as text nodes.

const count = (n, noun, plural = `${noun}s`) => `${n.toLocaleString("en")} ${n === 1 ? noun : plural}`;
const minutes = (seconds) => (seconds && seconds < 60 ? `${seconds} s` : `${Math.round(seconds / 60)} min`);
const byId = (id) => document.getElementById(id);

function element(tag, children, properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of [children].flat()) made.append(child);
  return made;
}

// The least of 1, 2, 5, 10, 20 and so on that is no less than a size.
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}

