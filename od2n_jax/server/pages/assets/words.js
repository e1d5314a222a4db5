// Requests in words: short for the lists, and whole sentences to read out to a caller.

const WAITING = ["pending", "booked"];
const STATUS = {
  pending: ["No journey yet", "warn"],
  booked: ["Booked"],
  on_board: ["On the way"],
  stranded: ["Stranded", "bad"],
  delivered: ["Arrived"],
  expired: ["No journey found", "bad"],
  cancelled: ["Cancelled"],
  refused: ["Refused", "bad"],
  no_show: ["No-show"],
};

// `now` is the service's time, by which a time on another day gets its date.
class Words {
  constructor(network) {
    this.network = network;
    this.labels = new Map([...network.stops.map(({ id, label }) => [id, label]), ...Object.entries(network.line_stops)]);
    this.now = network.time;
  }

  stop(id) {
    return this.labels.get(id) ?? id;
  }

  vehicle(id) {
    return Object.hasOwn(this.network.lines, id) ? `line ${this.network.lines[id]}` : `vehicle ${id}`;
  }

  day(time) {
    if (time.slice(0, 10) === this.now.slice(0, 10)) return "";
    return ` on ${new Date(time.slice(0, 10)).toLocaleDateString("en-GB", { weekday: "long", day: "numeric", month: "long", timeZone: "UTC" })}`;
  }

  at(time) {
    return hourOf(time) + this.day(time);
  }

  window({ promised_from, promised_until }) {
    return `between ${hourOf(promised_from)} and ${this.at(promised_until)}`;
  }

  trip({ origin, destination }) {
    return `${this.stop(origin)} to ${this.stop(destination)}`;
  }

  brief(request) {
    const { journey, status } = request;
    if (request.stranded_at) return `Set down at ${this.stop(request.stranded_at)}`;
    if (!journey) return request.arrive_by ? `To be there by ${this.at(request.arrive_by)}` : `Ready from ${this.at(request.ready)}`;
    const by = journey.rides.map((ride) => this.vehicle(ride.vehicle_id)).join(", then ");
    return `${status === "booked" ? "Pick-up" : "Picked up"} ${this.at(journey.rides[0].board)}, arrival ${hourOf(arrival(journey))}, ${by}`;
  }

  // What to say to the rider.
  spoken(request) {
    const { journey, status, promised_from } = request;
    if (request.too_far) return "This trip is too long for our service, so we cannot offer it.";
    if (status === "pending" && promised_from) return `We promised to pick you up ${this.window(request)}, and have no vehicle for you at present. We are still looking.`;
    if (status === "booked") return this.itinerary(request);
    if (status === "on_board" && journey) return `${this.steps(request, (step) => secondsBetween(this.now, step.arrive) > 0)} ${this.arrives(request)}`;
    return {
      pending: "We have your request, but no journey for it yet. We will tell you when we have one.",
      on_board: "You are on your way.",
      stranded: `Please wait at ${this.stop(request.stranded_at)}. We have no vehicle to take you on from there at present, and are still looking.`,
      delivered: `You have arrived at ${this.stop(request.destination)}.`,
      expired: "We are sorry: we found no journey for you in time.",
      refused: "We are sorry: we cannot offer this trip at that time. Would another time do?",
      cancelled: "Your booking is cancelled.",
      no_show: "The driver did not find you at the stop, so your booking has ended.",
    }[status];
  }

  itinerary(request) {
    const promise = request.promised_from && (request.at_risk ? `We are sorry: we will be later than the ${this.at(request.promised_until)} that we promised.` : `We will pick you up ${this.window(request)}.`);
    return [promise, this.steps(request), this.arrives(request)].filter(Boolean).join(" ");
  }

  steps({ journey: { rides, walks }, promised_from }, ahead = () => true) {
    const about = promised_from ? "about " : "";
    const sentence = (step) => {
      const [from, to] = [step.from_stop, step.to_stop].map((id) => this.stop(id));
      if (!step.board) return `At ${this.at(step.depart)}, walk ${Math.round(step.metres)} metres to ${to ?? "where you are going"}.`;
      if (secondsBetween(this.now, step.board) < 0) return `Stay on ${this.vehicle(step.vehicle_id)} as far as ${to}.`;
      const on = step === rides[0] ? "Take" : "Change to";
      return `${on} ${this.vehicle(step.vehicle_id)} from ${from} at ${about}${this.at(step.board)}${step === rides.at(-1) && !walks.length ? "" : `, as far as ${to}`}.`;
    };
    return [...rides, ...walks].filter(ahead).sort((a, b) => secondsBetween(b.arrive, a.arrive)).map(sentence).join(" ");
  }

  arrives({ journey, destination }) {
    return `You reach ${this.stop(destination)} at about ${hourOf(arrival(journey))}.`;
  }

  // A row of a list: who, from where to where, some lines, and a button or none.
  row(request, lines, action = []) {
    const { id, name, phone } = request;
    const who = [element("strong", name || id), ...[phone, name && id, ...people(request)].filter(Boolean).map((text) => ` · ${text}`), " ", tag(...STATUS[request.status])];
    const text = [element("p", who), element("p", this.trip(request)), ...lines.map((line) => element("p", line, { className: "hint" }))];
    return withData(element("li", [element("div", text), action].flat()), { key: id });
  }
}

const arrival = ({ rides, walks }) => [...rides, ...walks].map((step) => step.arrive).sort(secondsBetween)[0];
