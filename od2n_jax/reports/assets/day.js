// Who is where at any time of a run.

// How many of `length` rising values are at most `limit`.
function upTo(length, value, limit) {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >> 1;
    if (value(middle) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Things that last from `from_s` until `until_s`.
class Spans {
  constructor(spans) {
    this.spans = spans.sort((a, b) => a.from_s - b.from_s);
    this.longest_s = spans.reduce((most, span) => Math.max(most, span.until_s - span.from_s), 0);
  }

  at(time_s) {
    const before = (limit) => upTo(this.spans.length, (i) => this.spans[i].from_s, limit);
    return this.spans.slice(before(time_s - this.longest_s - 1), before(time_s)).filter((span) => time_s < span.until_s);
  }
}

// `rows.vehicle` numbers the shifts, and `vehicles` gives the id of each.
// A journey is a list of steps, each of the kind "ride" (on the fleet), "fixed" or "walk".
// On a day that went wrong the rows are as driven, and `planned` has their published times.
class Day {
  constructor(data) {
    Object.assign(this, data);
    const { rows, riders, rides } = data;
    rows.decided_s ??= rows.depart_s.map((time_s) => time_s - data.ride_s);
    riders.ready_s ??= riders.request_s;
    riders.arrive_by_s ??= riders.request_s.map(() => null);
    riders.party ??= riders.request_s.map(() => 1);
    // By end and rider: the place where it really is, and the stop or the area that it counts for.
    this.doors = data.areas?.doors ?? [riders.origin, riders.destination];
    this.areas ??= { of: this.doors, label: data.places.label };
    this.anywhere = Boolean(data.areas);
    this.fleet = [...new Set(data.vehicles)];
    this.rowsOf = data.vehicles.map(() => []);
    rows.vehicle.forEach((vehicle, row) => this.rowsOf[vehicle].push(row));

    const others = data.steps.map(([rider, from, to, from_s, until_s, what]) => {
      const own = typeof what === "string" ? { kind: "fixed", line: what } : { kind: "walk", metres: what };
      return { rider, from, to, from_s, until_s, ...own };
    });
    const ridden = rides.request.map((rider, k) => {
      const [first, last] = [rides.first_row[k], rides.last_row[k]];
      const [from, to, from_s, until_s] = [rows.from_stop[first], rows.to_stop[last], rows.depart_s[first], rows.arrive_s[last]];
      return { rider, from, to, from_s, until_s, kind: "ride", first, last, shift: rows.vehicle[first] };
    });
    this.journeys = riders.request_s.map(() => []);
    for (const step of [...ridden, ...others]) this.journeys[step.rider].push(step);
    for (const steps of this.journeys) steps.sort((a, b) => a.from_s - b.from_s || a.until_s - b.until_s);
    this.breakdowns ??= [];
    this.firstPlans = new Map();
    for (const [rider, from, to, from_s, until_s, by] of data.plans ?? []) {
      this.firstPlans.set(rider, [...(this.firstPlans.get(rider) ?? []), { from, to, from_s, until_s, by }]);
    }
    this.onFleet = new Spans(ridden);
    this.offFleet = new Spans(others);
    this.end_s = [...rows.arrive_s, ...others.map((step) => step.until_s)].reduce((a, b) => Math.max(a, b), data.end_s);

    this.appears_s = riders.ready_s.map((ready_s, rider) => {
      const [due_s, [step]] = [riders.arrive_by_s[rider], this.journeys[rider]];
      if (due_s === null) return ready_s;
      return step ? step.from_s : Math.max(ready_s, data.start_s, due_s - data.ride_s);
    });
    this.byAppearance = [...this.appears_s.keys()].sort((a, b) => this.appears_s[a] - this.appears_s[b]);
    const waits = [];
    this.appears_s.forEach((from_s, rider) => {
      const last = this.journeys[rider].at(-1);
      if (riders.reason[rider] === "stranded") waits.push({ rider, place: last.to, from_s: last.until_s, until_s: this.end_s });
      else if (riders.reason[rider] && !["too_far", "no_stop", "late", "no_show"].includes(riders.reason[rider])) {
        const until_s = riders.arrive_by_s[rider] ?? (data.wait_s === null ? this.end_s : from_s + data.wait_s);
        waits.push({ rider, place: this.doors[0][rider], from_s, until_s });
      }
      for (const step of this.journeys[rider]) {
        waits.push({ rider, place: step.from, from_s, until_s: step.from_s });
        from_s = step.until_s;
      }
    });
    this.waits = new Spans(waits);

    this.asked = Array(data.stops).fill(0);
    for (const stop of this.anywhere ? ridden.map(({ from }) => from) : riders.origin) this.asked[stop]++;
  }

  // What the clock on the wall shows, as `wall_s` in clock.py has it.
  clock(time_s) {
    return clockText(time_s + (this.clock_changes.findLast(([from_s]) => from_s <= time_s)?.[1] ?? 0));
  }

  // The people on board each shift's bus, whether it is driving or standing.
  loads(time_s) {
    const loads = this.vehicles.map(() => 0);
    for (const { shift, rider } of this.onFleet.at(time_s)) loads[shift] += this.riders.party[rider];
    return loads;
  }

  // The shift's row now, then those that are published. There are none while it is off duty.
  ahead(shift, time_s) {
    const own = this.rowsOf[shift];
    const before = (times_s) => upTo(own.length, (i) => times_s[own[i]], time_s);
    const begun = before(this.rows.depart_s);
    if (!begun || (this.shifts && time_s >= this.rows.arrive_s[own.at(-1)])) return [];
    return own.slice(begun - 1, Math.max(begun, before(this.rows.decided_s)));
  }

  // How far a bus is behind its timetable at a time of one of its rows.
  behind_s(row, time_s) {
    if (!this.planned) return 0;
    const [from_s, until_s] = [this.rows.depart_s[row], this.rows.arrive_s[row]];
    const share = Math.min(1, (time_s - from_s) / (until_s - from_s));
    return (1 - share) * (from_s - this.planned.depart_s[row]) + share * (until_s - this.planned.arrive_s[row]);
  }

  brokenAt(time_s) {
    return this.breakdowns.filter(({ from_s, until_s }) => from_s <= time_s && time_s < (until_s ?? Infinity));
  }

  rowsOfRide({ shift, first, last }) {
    return this.rowsOf[shift].filter((row) => first <= row && row <= last);
  }

  rowsOfVehicle(vehicle) {
    return this.rowsOf.filter((_, shift) => this.vehicles[shift] === vehicle).flat();
  }

  // The places where a rider sets off and arrives, or wanted to.
  ends(rider) {
    const steps = this.journeys[rider];
    const last = this.riders.reason[rider] === "stranded" ? undefined : steps.at(-1);
    return [steps[0]?.from ?? this.doors[0][rider], last?.to ?? this.doors[1][rider]];
  }

  // A rider who shows how the service works and flatters nothing: of those who use the most kinds
  // of step, the one whose trip is of the middle length.
  example() {
    const kinds = this.journeys.map((steps) => new Set(steps.map((step) => step.kind)).size);
    const most = kinds.reduce((a, b) => Math.max(a, b), 0);
    const took_s = (rider) => (this.journeys[rider].at(-1)?.until_s ?? 0) - this.appears_s[rider];
    const fitting = this.byAppearance.filter((rider) => kinds[rider] === most).sort((a, b) => took_s(a) - took_s(b));
    return fitting[fitting.length >> 1];
  }
}

