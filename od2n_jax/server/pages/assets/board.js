// The dispatcher's board.

const SHORTCUTS = { F2: "origin", F4: "find", F8: "which" };
const FOLLOW_BYTES = 12000; // within the limits of a body, and of 200 ids

const telling = new Telling();
const last = kept(sessionStorage, "last", { answer: null, event: null });
let [words, drawMap, board, reporting] = [null, null, null, false];

async function load() {
  const network = await call("GET", "board/network");
  words = new Words(network);
  byId("when").parentElement.hidden = !network.advance_bookings;
  byId("wheelchairs").parentElement.hidden = !network.wheelchairs;
}

async function refresh() {
  if (!words) await load();
  let room = FOLLOW_BYTES;
  const follow = [...new Set([last.answer?.id ?? [], telling.ids].flat())].filter((id) => (room -= Math.max(60, new Blob([JSON.stringify(id)]).size)) >= 0);
  const find = byId("find").value.trim();
  const unanswered = reporting ? null : last.event;
  board = { ...(await call("POST", "board", { find, follow, event: unanswered?.id })), find };
  if (board.affected && unanswered === last.event) reported(board.affected);
  words.now = board.time;
  telling.update(follow, board.followed);
  last.answer = board.followed.find(({ id }) => id === last.answer?.id) ?? last.answer;
  draw();
  return board.time;
}

function draw() {
  const { vehicles, at_risk, found } = board;
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const figures = {
    waiting: sum(Object.values(board.waiting)),
    "on board": sum(vehicles.map(({ load }) => load)),
    "vehicles on duty": vehicles.filter(({ on_duty, broken }) => on_duty && !broken).length,
    late: vehicles.filter(({ late_s, broken }) => late_s >= LATE_S && !broken).length,
    "broken down": vehicles.filter(({ broken }) => broken).length,
  };
  show(byId("figures"), Object.entries(figures).map(([name, n]) => element("span", [element("strong", String(n)), ` ${name}`])));
  show(byId("which"), [["Choose…", ""], ...vehicles.map(({ vehicle_id }) => [vehicle_id, vehicle_id])].map(([text, value]) => withData(new Option(text, value), { key: value })));
  drawVehicles();
  drawAnswer();
  telling.draw(words);

  show(byId("risk-title"), `${words.network.promises ? "Promise at risk, or stranded" : "Stranded"}: ${at_risk.total || "nobody"}`);
  show(byId("at-risk"), at_risk.first.map((request) => words.row(request, [[request.at_risk && `Promised by ${words.at(request.promised_until)}`, request.status !== "pending" && words.brief(request)].filter(Boolean).join(". ")])));
  byId("risks").classList.toggle("urgent", at_risk.total > 0);

  const cancel = ({ id, name }) => button("Cancel", { does: "cancel", id }, { ariaLabel: `Cancel ${name || id}` });
  const lines = (request) => [board.find && found.total <= 3 ? element("q", words.spoken(request)) : words.brief(request)];
  show(byId("found"), found.first.map((request) => words.row(request, lines(request), WAITING.includes(request.status) ? cancel(request) : [])));
  const cut = found.total > found.first.length ? ` These are the first ${found.first.length}.` : "";
  show(byId("found-count"), `${count(found.total, "request")} ${board.find ? "found" : "yet to be picked up"}.${cut}`);
}

function drawVehicles() {
  const chosen = board.vehicles.find(({ vehicle_id }) => vehicle_id === byId("which").value);
  const row = (vehicle) => {
    const { vehicle_id: id, broken, on_duty, late_s, load, stops_ahead, came_from, next_time } = vehicle;
    const running = broken ? tag("Broken down", "bad") : !on_duty ? "Off duty" : late_s < 60 ? "On time" : tag(`${Math.floor(late_s / 60)} min late`, late_s >= LATE_S ? "warn" : "");
    const stop = words.stop(stops_ahead[0]);
    const next = came_from ? `${stop}, ${words.at(next_time)}` : `At ${stop}${next_time ? ` until ${words.at(next_time)}` : ""}`;
    const choose = button(id, { does: "choose", id }, { ariaPressed: String(vehicle === chosen) });
    return withData(element("tr", [element("th", choose, { scope: "row" }), ...[running, String(load), next].map((cell) => element("td", cell))]), { key: id });
  };
  show(byId("fleet"), board.vehicles.map(row));
  byId("late").disabled = byId("breakdown").disabled = !chosen || chosen.broken;
  byId("back").disabled = !chosen?.broken;
  drawMap?.(board, chosen?.vehicle_id);
}

function drawAnswer() {
  const request = last.answer;
  if (!request) return show(byId("answer"), []);
  const reference = request.status === "refused" ? [] : element("p", ["Your reference is ", element("strong", request.id), "."]);
  const title = element("h3", [STATUS[request.status][0], request.name, ...people(request)].filter(Boolean).join(" · "));
  show(byId("answer"), element("div", [title, element("p", words.spoken(request)), reference].flat(), { className: request.journey ? "" : "open" }));
}

function choose(id) {
  byId("which").value = id;
  drawVehicles();
}

function reported(affected) {
  const { why } = last.event;
  for (const id of affected) telling.note(id, { why });
  show(byId("reported"), [element("strong", why), ` ${affected.length ? `${count(affected.length, "rider")} must be told.` : "No journey has changed."}`]);
  byId("minutes").value = "";
  Object.assign(last, { event: null }).save();
}

// A report that may have arrived keeps its id, so that it counts once. A refresh finds out whom it affected.
async function report(event, what, more = {}) {
  if (reporting) return;
  const body = { event, vehicle_id: byId("which").value, ...more };
  const why = `Vehicle ${body.vehicle_id} ${what}.`;
  const again = last.event?.why === why;
  if (!again) Object.assign(last, { event: { why, id: newId(16) } }).save();
  reporting = true;
  try {
    const { affected } = await call("POST", "events", { ...body, id: last.event.id });
    if (!again) reported(affected);
  } catch (failure) {
    if (failure.refused) Object.assign(last, { event: null }).save();
    show(byId("reported"), element("span", failure.refused ? failure.message : `${failure.message || "The server has not answered."} Report it again: it will count only once.`, { className: "alert" }));
  }
  reporting = false;
  refreshNow();
}

async function cancel({ id }) {
  const request = board.found.first.find((each) => each.id === id);
  const who = request.name ? `${request.name} (${id})` : id;
  if (!(await agrees(`Cancel the request of ${who}, from ${words.trip(request)}?`, "Cancel it", "Keep it"))) return;
  try {
    await call("DELETE", `requests/${encodeURIComponent(id)}`);
    show(byId("cancelled"), element("strong", `The request of ${who} is cancelled.`));
  } catch (failure) {
    show(byId("cancelled"), element("span", failure.message || `The server has not answered, so the request of ${who} may still stand.`, { className: "alert" }));
  }
  refreshNow();
}

onButtons({
  cancel,
  choose: ({ id }) => choose(id === byId("which").value ? "" : id),
  back: () => report("back", "is back"),
  async breakdown() {
    const question = `Has vehicle ${byId("which").value} broken down? Its journeys are cancelled, and its riders are given others.`;
    if (await agrees(question, "It has broken down", "No")) report("breakdown", "has broken down");
  },
  told({ id }) {
    telling.told(telling.requests.get(id));
    telling.draw(words);
  },
});
byId("event").onsubmit = (event) => {
  event.preventDefault();
  const lost = byId("minutes").valueAsNumber;
  report("late", `has lost ${count(lost, "minute")}`, { minutes: lost });
};
byId("which").onchange = drawVehicles;
byId("find").oninput = () => {
  show(byId("cancelled"), []);
  clearTimeout(byId("find").pause);
  byId("find").pause = setTimeout(refreshNow, 200);
};
addEventListener("keydown", (event) => {
  const field = byId(SHORTCUTS[event.key]);
  if (!field || event.altKey || event.ctrlKey) return;
  event.preventDefault();
  field.focus();
  field.select?.();
});
startBooking(() => words, (request) => {
  last.answer = request;
  last.save();
  if (request) telling.told(request);
  drawAnswer();
  if (request) byId("answer").scrollIntoView({ block: "nearest" });
});

const refreshNow = keepFresh(refresh, 1000, () => {
  drawMap ??= startMap(words.network, ({ vehicle, stop }) => {
    if (stop === undefined) return choose(vehicle);
    byId("find").value = words.stop(stop);
    refreshNow();
  });
  drawVehicles();
  byId("origin").focus();
});
