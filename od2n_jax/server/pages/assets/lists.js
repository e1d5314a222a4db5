// Lists that are redrawn while people use them.

const withData = (made, data) => (Object.assign(made.dataset, data), made);
const button = (text, data, properties = {}) => withData(element("button", text, { type: "button", ...properties }), data);
const tag = (text, kind = "") => element("span", text, { className: `tag ${kind}` });

// Makes a node's children like the wanted ones, and touches only what differs. So the focus, a
// selection and a click that is under way all outlast a refresh. A `data-key` follows its row.
function show(parent, wanted) {
  const nodes = [wanted].flat().map((node) => (node instanceof Node ? node : new Text(node)));
  const kind = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const spare = [...parent.childNodes];
  const kept = nodes.map((node) => {
    const at = spare.findIndex((old) => kind(old) === kind(node));
    return at < 0 ? node : alike(spare.splice(at, 1)[0], node);
  });
  const focused = document.activeElement;
  for (const old of spare) old.remove();
  kept.forEach((node, k) => parent.childNodes[k] === node || parent.insertBefore(node, parent.childNodes[k] ?? null));
  if (document.activeElement !== focused) (focused.isConnected ? focused : parent.closest("[tabindex]"))?.focus({ preventScroll: true });
}

function alike(old, node) {
  if (old.isEqualNode(node)) return old;
  if (node instanceof Text) return Object.assign(old, { data: node.data });
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  show(old, [...node.childNodes]);
  return old;
}

// A button's `data-does` names its action, which is given the button's data.
function onButtons(actions) {
  document.addEventListener("click", ({ target, detail }) => {
    const data = target.closest("[data-does]")?.dataset;
    // The second half of a double click would land on whatever has moved up.
    if (data && detail < 2) actions[data.does]?.({ ...data });
  });
}

// Whether the user agrees. The focus starts on the answer that does nothing.
function agrees(question, yes, no) {
  const dialog = byId("question");
  const [text, [refuse, agree]] = [dialog.querySelector("p"), dialog.querySelectorAll("button")];
  [text.textContent, agree.textContent, refuse.textContent] = [question, yes, no];
  const opened_ms = performance.now();
  agree.onclick = ({ detail }) => !detail || performance.now() - opened_ms > 400;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((answer) => (dialog.onclose = () => answer(dialog.returnValue === "yes")));
}
