// The driver's page. The server takes a vehicle that is silent to keep its times, so the page stays
// at a call until the driver has left it, or has been silent for long.

const SILENT_S = 1800;
const DEAF_MS = 1200; // after the big button has changed its meaning
const CALLS_BEHIND = 8;

const outbox = new Outbox();
// `done` lists what the driver has reported. `pinned` is { key, time }: the call that is shown,
// and since when. Without it, the page follows the timetable.
const route = kept(localStorage, "route", { vehicle: null, calls: [], done: [], pinned: null });
let [vehicles, duty, heard_ms, notice] = [null, null, 0, null];
let big = { meaning: null, since_ms: 0 };

// Only the time that has passed is taken from the phone's clock.
const serviceTime = () => new Date(Date.parse(duty.time) + Math.max(0, Date.now() - heard_ms)).toISOString();
const isDone = (...what) => route.done.includes(what.join(" "));
const timeOf = (stay) => (stay.on.length ? (stay.depart ?? stay.arrive) : (stay.arrive ?? stay.depart));

function place() {
  const at = route.calls.findIndex(({ key }) => key === route.pinned?.key);
  if (at >= 0 && !route.pinned.left) return at;
  const next = at >= 0 ? at + 1 : route.calls.findIndex(({ past }) => !past);
  return next < route.calls.length ? next : at;
}

// The calls that the server has dropped are kept for a while, if they were due.
function takeCalls() {
  if (route.pinned && secondsBetween(route.pinned.time, duty.time) > SILENT_S) route.pinned = null;
  const rider = (id) => duty.riders.find((each) => each.id === id);
  for (const stay of duty.calls) [stay.on, stay.off] = [stay.on.map(rider), stay.off.map(rider)];
  const ahead = new Set(duty.calls.filter(({ published }) => published).map(({ key }) => key));
  const before = new Map(route.calls.map((stay) => [stay.key, stay]));
  const first = route.calls.findIndex(({ key }) => ahead.has(key));
  const recent = (stay) => stay.published && timeOf(stay) && Math.abs(secondsBetween(timeOf(stay), duty.time)) < SILENT_S;
  const due = (stay) => recent(stay) && (first >= 0 || secondsBetween(timeOf(stay), duty.time) >= 0);
  const passed = route.calls.slice(0, first < 0 ? undefined : first).filter((stay) => (stay.published && stay.key === route.pinned?.key) || due(stay));
  // Nor does it list those who got off at a call that it takes to have begun.
  const whole = (stay) => (stay.arrive && secondsBetween(stay.arrive, duty.time) >= 0 ? { ...stay, off: before.get(stay.key)?.off ?? stay.off } : stay);
  route.calls = [...passed.slice(-CALLS_BEHIND).map((stay) => ({ ...stay, past: true })), ...duty.calls.map(whole)];
  route.done = route.done.filter((what) => route.calls.some(({ key }) => what.startsWith(`${key} `)));
  route.save();
}

async function refresh() {
  let { time } = (vehicles ??= await call("GET", "duties"));
  const ids = vehicles.vehicle_ids;
  if (!ids.includes(route.vehicle)) drive(ids.length === 1 ? ids[0] : null);
  byId("choosing").hidden = route.vehicle !== null;
  if (route.vehicle === null) {
    show(byId("which"), ids.map((id) => new Option(id, id)));
    vehicles = null;
    return time;
  }
  try {
    ({ time } = duty = await call("GET", `duties/${encodeURIComponent(route.vehicle)}`));
    heard_ms = Date.now();
    takeCalls();
    await outbox.send(time, ({ text }, refusal) => {
      if (refusal || !notice?.refused) notice = { text: refusal ? `Not accepted: ${text}. ${refusal.message}` : `Sent: ${text}.`, refused: Boolean(refusal) };
    });
  } catch (failure) {
    if (failure.status === 401 || failure.refused) vehicles = null; // the next key may be for another
    throw failure;
  } finally {
    if (duty) draw();
  }
  return time;
}

function drive(vehicle) {
  Object.assign(route, { vehicle, calls: [], done: [], pinned: null }).save();
}

function riders(stay, way) {
  const row = (rider) => {
    const { id, name } = rider;
    const text = element("div", [element("strong", name || id), name ? ` ${id}` : "", ...people(rider).flatMap((text) => [" ", tag(text, "warn")])]);
    const there = isDone(stay.key, "arrived") || !stay.arrive;
    const absent = isDone(stay.key, "no_show", id) ? tag("No-show") : button("No-show", { does: "absent", id }, { ariaLabel: `No-show: ${name || id}`, disabled: !there });
    return withData(element("li", way === "on" ? [text, absent] : text), { key: id });
  };
  return stay[way].length ? [element("h3", `Getting ${way}: ${heads(stay[way])}`), withData(element("ul", stay[way].map(row), { className: "rows" }), { key: way })] : [];
}

const heads = (some) => some.reduce((sum, { party }) => sum + party, 0);

// What the big button reports at a call, if anything.
function eventAt(stay) {
  if (!stay.published || isDone(stay.key, "departed")) return null;
  if (stay.arrive && !isDone(stay.key, "arrived")) return "arrived";
  return stay.depart || stay.past ? "departed" : null;
}

function draw() {
  const at = place();
  const stay = route.calls[at];
  byId("stays").hidden = byId("thumb").hidden = false;
  show(byId("title"), `Vehicle ${duty.vehicle_id}`);
  show(byId("figures"), duty.broken ? tag("Broken down", "bad") : duty.late_s >= 60 ? tag(`${Math.floor(duty.late_s / 60)} min late`, "warn") : []);
  const dated = (time) => hourOf(time) + (Math.abs(secondsBetween(duty.time, time)) > 12 * 3600 ? ` on ${time.slice(0, 10)}` : "");
  const times = [stay.arrive && ["Due ", element("strong", dated(stay.arrive)), ". "], stay.depart ? ["Leave at ", element("strong", dated(stay.depart)), ", not before."] : stay.past ? "Then drive on." : "Then wait for a time to leave."];
  const lists = [...riders(stay, "off"), ...riders(stay, "on")];
  const where = !stay.published ? "Planned, and may change" : isDone(stay.key, "departed") ? "You have left" : eventAt(stay) === "arrived" ? "Drive to" : "You are at";
  show(byId("call"), [element("p", where, { className: "hint" }), element("h2", stay.stop), element("p", times.filter(Boolean).flat()), ...(lists.length ? lists : [element("h3", "Nobody gets on or off.")])]);

  const later = route.calls.slice(at + 1).map((next) => {
    const who = [...["off", "on"].filter((way) => next[way].length).map((way) => `${heads(next[way])} ${way}`), next.on.some((rider) => rider.wheelchairs) && "wheelchair", !next.published && "may change"];
    return element("li", [element("time", timeOf(next) ? hourOf(timeOf(next)) : ""), element("div", next.stop), element("span", who.filter(Boolean).join(", "), { className: "hint" })]);
  });
  show(byId("ahead"), later.length ? later : element("li", "No further call is planned yet."));
  byId("earlier").disabled = at === 0;
  byId("later").disabled = !later.length;
  drawThumb(stay);
}

function drawThumb(stay) {
  const event = eventAt(stay);
  const meaning = `${stay.key} ${event}`;
  if (meaning !== big.meaning) {
    big = { meaning, since_ms: performance.now() };
    setTimeout(draw, DEAF_MS + 20);
  }
  show(byId("report"), event ? reportText(event, stay) : "Nothing to report yet");
  byId("report").disabled = !event || performance.now() - big.since_ms < DEAF_MS;
  byId("report").classList.toggle("leaves", event === "departed");

  const { fresh, reports } = outbox;
  const waiting = reports.length - Boolean(fresh);
  const lines = [
    notice && (notice.refused || !reports.length) && element("p", notice.text, { className: notice.refused ? "alert" : "" }),
    waiting && element("p", `${count(waiting, "report")} kept on this phone, to be sent.`, { className: "alert" }),
    fresh && [element("p", `${fresh.text}.`), button("Undo", { does: "undo" })],
  ];
  show(byId("outbox"), lines.filter(Boolean).map((line) => element("div", line)));
}

const reportText = (event, { stop }) => `${event === "arrived" ? "Arrived at" : "Left"} ${stop}`;

function report(stay, body, text) {
  const time = serviceTime();
  notice = null;
  outbox.add({ ...body, vehicle_id: route.vehicle, stop_id: stay.stop_id, time }, text);
  route.done.push([stay.key, body.event, body.request_id ?? []].flat().join(" "));
  route.pinned = { key: stay.key, time, left: body.event === "departed" };
  route.save();
  draw();
  setTimeout(() => (draw(), refreshNow()), UNDO_MS + 20);
}

onButtons({
  async report() {
    const stay = route.calls[place()];
    const event = eventAt(stay);
    const early_s = event === "departed" && stay.depart ? secondsBetween(serviceTime(), stay.depart) : 0;
    if (early_s >= 60 && !(await agrees(`You are due to leave ${stay.stop} at ${hourOf(stay.depart)}, and riders may still come. Have you left?`, "I have left", "Not yet"))) return;
    report(stay, { event }, reportText(event, stay));
  },
  async absent({ id }) {
    const stay = route.calls[place()];
    const who = stay.on.find((rider) => rider.id === id).name || id;
    if (await agrees(`Has ${who} not turned up? This ends the booking.`, "No-show", "Go back")) report(stay, { event: "no_show", request_id: id }, `No-show: ${who}`);
  },
  undo() {
    if (outbox.fresh) {
      notice = { text: `Undone: ${outbox.fresh.text}.` };
      outbox.remove(outbox.fresh);
      const what = route.done.pop();
      const stay = route.calls.find(({ key }) => what?.startsWith(`${key} `));
      route.pinned = stay ? { key: stay.key, time: serviceTime() } : null;
      route.save();
    }
    draw();
  },
  step({ by }) {
    route.pinned = { key: route.calls[place() + Number(by)].key, time: serviceTime() };
    route.save();
    draw();
  },
});
byId("choosing").onsubmit = (event) => {
  event.preventDefault();
  drive(byId("which").value);
  refreshNow();
};
byId("keep").checked = true;
byId("away").append(byId("sign-out"));

const refreshNow = keepFresh(refresh, 3000);
