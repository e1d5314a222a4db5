// Journeys and duties in words. Names reach the page only as text nodes.

function clockText(time_s) {
  const daysBefore = -Math.floor(time_s / 86400);
  if (daysBefore > 0) return `${clockText(time_s + 86400 * daysBefore)}, ${count(daysBefore, "day")} before,`;
  const parts = [time_s / 3600, (time_s / 60) % 60, time_s % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

function table(label, header, rows) {
  const line = (tag, cells) => element("tr", cells.map((cell) => element(tag, String(cell))));
  const parts = [element("thead", line("th", header)), element("tbody", rows.map((row) => line("td", row)))];
  return element("div", element("table", parts), { className: "table", tabIndex: 0, role: "group", ariaLabel: label });
}

function whyUnserved(day, rider) {
  const [due_s, party] = [day.riders.arrive_by_s[rider], day.riders.party[rider]];
  const within = day.wait_s === null ? "" : `within ${minutes(day.wait_s)} `;
  const sets = due_s === null ? within && `leaves ${within}and ` : `arrives ${within}before that time and `;
  return {
    no_stop: "there is no stop within a walk of one end of the trip",
    too_far: `it is too far to reach in the ${day.detours ? "time" : minutes(day.ride_s)} allowed`,
    no_journey: `no connection ${sets}keeps to the limits on the journey`,
    no_show: "the rider does not turn up",
    refused: "it was refused at once, since no journey could be promised",
    no_seat: day.riders.wheelchairs?.[rider] ? "no bus has the wheelchair spaces and seats" : party > 1 ? `no connection had ${party} free seats` : "there was a connection, but no seat on it was free",
  }[day.riders.reason[rider]];
}

function describeJourney(day, rider) {
  const { riders, places } = day;
  const steps = day.journeys[rider];
  const [asked_s, ready_s, due_s, party] = ["request_s", "ready_s", "arrive_by_s", "party"].map((of) => riders[of][rider]);
  const [from, to] = day.areas.of.map((end) => day.areas.label[end[rider]]).map((name) => (day.anywhere ? name.replace(/^Near /, "near ") : name));
  const when = due_s === null ? (ready_s > asked_s ? `, leaving from ${day.clock(ready_s)}` : "") : `, arriving by ${day.clock(due_s)}`;
  const chairs = riders.wheelchairs?.[rider] ? `, with ${count(riders.wheelchairs[rider], "wheelchair")}` : "";
  const [first_s, last_s] = [riders.promised_from_s?.[rider] ?? null, riders.promised_until_s?.[rider]];
  const promise = first_s === null ? "" : ` Is promised a bus from ${day.clock(first_s)} to ${day.clock(last_s)}.`;
  const wish = `asks at ${day.clock(asked_s)} to go from ${from} to ${to}${when}${party > 1 ? `, as a party of ${party}` : ""}${chairs}.${promise}`;
  const opening = (outcome) => element("p", [element("strong", `Rider ${riders.request_id[rider]}`), ` ${wish} ${outcome}`]);
  if (!steps.length) return [opening(`Not served: ${whyUnserved(day, rider)}.`), ...describeFirstPlan(day, rider)];

  const [off_s, end_s] = [steps[0].from_s, steps.at(-1).until_s];
  const times =
    due_s === null
      ? `Waits ${minutes(off_s - ready_s)}, and arrives after ${minutes(end_s - ready_s)}`
      : `Travels ${minutes(end_s - off_s)}, and arrives ${minutes(Math.abs(due_s - end_s))} ${end_s > due_s ? "late" : "early"}`;
  const changes = steps.filter((step) => step.kind !== "walk").length - 1;
  const item = (time_s, place, className, text, planned_s = time_s) => {
    const name = places.label[place] || (className ? "Starting point" : "Destination");
    const planned = planned_s === time_s ? [] : [element("small", `due ${day.clock(planned_s)}`)];
    return element("li", [element("time", [day.clock(time_s), ...planned]), element("div", [element("strong", name), element("span", text)])], { className });
  };
  const items = [];
  let free_s = day.appears_s[rider];
  let off_planned_s; // when the last step was to end, if it was on the fleet
  for (const step of steps) {
    if (step.from_s > free_s) items.push(item(free_s, step.from, "wait", `Wait ${minutes(step.from_s - free_s)}`, off_planned_s));
    const action = {
      ride: () => `Take flexible bus ${day.vehicles[step.shift]}`,
      fixed: () => (step.line ? `Take line ${step.line}` : "Take a fixed line"),
      walk: () => `Walk ${step.metres.toLocaleString("en")} m`,
    }[step.kind]();
    items.push(item(step.from_s, step.from, step.kind, `${action} · ${minutes(step.until_s - step.from_s)}`, day.planned?.depart_s[step.first]));
    [free_s, off_planned_s] = [step.until_s, day.planned?.arrive_s[step.last]];
  }
  const stranded = riders.reason[rider] === "stranded";
  items.push(item(end_s, steps.at(-1).to, "", stranded ? "Stranded" : "Arrive", off_planned_s));
  const late = riders.reason[rider] === "late" ? " That is too late to count as served." : "";
  const outcome = stranded ? "Not served: the rider is stranded on the way." : `${times} with ${changes ? count(changes, "change") : "no change"}.${late}`;
  return [opening(outcome), element("ol", items), ...describeFirstPlan(day, rider)];
}

// Nothing, unless the rider's journey changed after it was planned.
function describeFirstPlan(day, rider) {
  const name = (place) => day.places.label[place] ?? "a stop off the map";
  const items = (day.firstPlans.get(rider) ?? []).map(({ from, to, from_s, until_s, by }) => {
    const words = [element("strong", name(from)), element("span", `Take ${by} to ${name(to)}, arriving at ${day.clock(until_s)}`)];
    return element("li", [element("time", day.clock(from_s)), element("div", words)], { className: "wait" });
  });
  return items.length ? [element("h4", "What was first planned, at the published times"), element("ol", items)] : [];
}

// A paragraph and a table for each of a vehicle's shifts.
function describeDuties(day, vehicle) {
  const own = day.duties.filter((duty) => duty.vehicle_id === vehicle);
  if (!own.length) return [element("p", `Bus ${vehicle} is never on duty.`)];
  return own.flatMap(({ stop, arrive_s, depart_s, off, on, wheelchairs }, shift) => {
    let aboard = 0;
    const ifWheeled = (cell) => (wheelchairs.some(Boolean) ? [cell] : []);
    const rows = stop.map((at, k) => {
      aboard += on[k] - off[k];
      return [day.clock(arrive_s[k]), day.clock(depart_s[k]), day.places.label[at], off[k] || "", on[k] || "", aboard, ...ifWheeled(wheelchairs[k] || "")];
    });
    const name = `Bus ${vehicle}${own.length > 1 ? `, shift ${shift + 1},` : ""}`;
    const work = `calls at ${count(stop.length - 1, "stop")} and picks up ${count(on.reduce((a, b) => a + b), "rider")}`;
    const text = ` works from ${day.clock(arrive_s[0])} to ${day.clock(depart_s.at(-1))}. It starts at ${day.places.label[stop[0]]}, ${work}.`;
    const stuck = day.breakdowns.filter((each) => each.vehicle === vehicle && !shift);
    const mishaps = stuck.map(({ from_s, until_s }) => ` It breaks down at ${day.clock(from_s)}${until_s === null ? "" : `, and is back at ${day.clock(until_s)}`}.`);
    return [element("p", [element("strong", name), text, ...mishaps]), table(name, ["Arrive", "Leave", "Stop", "Get off", "Get on", "On board", ...ifWheeled("Wheelchairs")], rows)];
  });
}

