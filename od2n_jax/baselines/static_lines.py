"""A conventional bus network: lines designed from the demand model, and their timetable."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import RivalDay, vehicles_at_once, working_hours
from od2n_jax.baselines.line_design import Designer, Line, Score, through
from od2n_jax.baselines.outcome import RivalOutcome, timetabled
from od2n_jax.baselines.roads import NO_HOME, Roads
from od2n_jax.demand.forecast import forecast, nothing_seen
from od2n_jax.network.graph import empty_graph
from od2n_jax.network.replay import plans
from od2n_jax.network.replay.chain import record
from od2n_jax.network.replay.plans import UNPLANNED_S, Plans, Published, ScoringTables
from od2n_jax.network.reward import CountedRiders, Fade, Rates
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.timetable import Row, Timetable, timetable_of
from od2n_jax.network.waiting import nobody_waiting
from od2n_jax.planners.service import Service, Terms
from od2n_jax.planners.simple import Greedy
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import Played

STEPS = {"low": 1_000, "default": 6_000, "high": 30_000}
"""Changes that the local search tries, by effort."""

_MOST_STOPS = 40
# A design is scored on the requests of this long, which spans several turns of any useful line.
_SCORED_S = 7200
# A trip as long as the ride limit costs a rider this share of their worth, so ties go to speed.
_HASTE = 0.02


class _Circuit(NamedTuple):
    """A line there and back."""

    stop: NDArray[np.int64]
    after_s: NDArray[np.int64]  # each arrival, from that at the first stop
    period_s: int

    def calls(self, share: float, span_s: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The stops and arrivals within a span, of the vehicle that starts this far round."""
        turns = np.arange(span_s // self.period_s + 2)[:, None] * self.period_s
        arrive_s = (turns + self.after_s - round(share * self.period_s)).ravel()
        first, last = np.searchsorted(arrive_s, [0, span_s])
        return self.stop[np.arange(first, last) % len(self.stop)], arrive_s[first:last]


def run_lines(
    day: RivalDay, lines: int, steps: int, seed: int, access: Access | None = None
) -> RivalOutcome:
    """Design so many lines with equal shares of the fleet, and route the requests on them."""
    service, requests, roads, wishes, mishaps = day
    depots = service.depots[: vehicles_at_once(service)]
    busiest = service.from_depots(depots)._replace(terms=Terms())
    timetable = line_timetable(service, roads, design(busiest, roads, lines, steps, seed))
    decided_s = None
    if wishes is not None or service.fleet.rostered or service.terms.promises:
        decided_s = np.full_like(timetable.vehicle, requests.time_s.min(initial=service.start_s))
    known = service, requests, seed, Greedy(), wishes, access
    ridden = Day(*known, disruptions=mishaps.disruptions if mishaps else None)
    note = f"{steps:,} steps of local search"
    if service.substrate.traffic:
        note += "; designed for the window's mean traffic, and driven in the traffic of the moment"
    if service.terms.thrifty:
        note += "; its vehicles drive all day, whatever --prefer says"
    return timetabled(ridden, Played(timetable, decided_s))._replace(note=note)


def design(service: Service, roads: Roads, count: int, steps: int, seed: int) -> list[Line]:
    """The lines that serve most of the demand model's riders. It sees no request of the day."""
    seen = nothing_seen(service.demand, service.start_s)
    per_s = np.asarray(_forecast(service.demand, seen, service.start_s, service.end_s))
    designer, score = Designer(roads, per_s, _MOST_STOPS), _served_share(service, roads, per_s)
    each, rules = len(service.depots) // count, service.rules
    # The longest line whose headway is the wait limit, and some shorter and longer.
    longest_s = min(min(rules.max_wait_s, 2 * rules.max_ride_s) * each / 2, 3 * rules.max_ride_s)
    starts = [designer.construct(count, share * longest_s) for share in (0.5, 0.75, 1, 1.3)]
    return designer.improve(max(starts, key=score), score, steps, np.random.default_rng(seed))


def line_timetable(service: Service, roads: Roads, lines: Sequence[Line]) -> Timetable:
    """Each vehicle drives from its depot to a line, and holds there for its turn.

    The lines have a place for each vehicle of the busiest hour. A shift takes one that is free.
    """
    from scipy.optimize import linear_sum_assignment

    dwell_s, depots, duties = service.rules.dwell_s, service.depots, working_hours(service)
    span_s = service.last_s - service.start_s
    each = vehicles_at_once(service) // len(lines)
    circuits = [_circuit(line, roads) for line in lines]
    places = [c.calls(k / each, 2 * span_s + 2 * c.period_s) for c in circuits for k in range(each)]
    taken_until_s, rows = np.zeros(len(places), int), []
    for start_s in np.unique(duties.start_s).tolist():
        vehicles = np.flatnonzero((duties.start_s == start_s) & (duties.end_s > start_s))
        free = np.flatnonzero(taken_until_s <= start_s)
        if len(vehicles) == 0:
            continue
        reach_s = roads.drive_s[depots[vehicles]] + (start_s - service.start_s)
        # For each place and vehicle, the first call that the vehicle can make, if any.
        in_time = [reach_s[:, places[k][0]] <= places[k][1] for k in free]
        join_s = [
            np.where(ok, places[k][1], UNLIMITED).min(1)
            for ok, k in zip(in_time, free, strict=True)
        ]
        for place, k in zip(*linear_sum_assignment(join_s), strict=True):
            vehicle, stops = int(vehicles[k]), []
            taken_until_s[free[place]] = duties.end_s[vehicle]
            if join_s[place][k] < UNLIMITED:
                first, *onward = places[free[place]][0][in_time[place][k].argmax() :].tolist()
                holds = round((join_s[place][k] - reach_s[k, first]) / (HOLD_S + dwell_s))
                stops = [*roads.way(int(depots[vehicle]), first), *[first] * holds, *onward]
            rows += _driven(service, roads, vehicle, stops)
    rows.sort(key=lambda row: (row[3], row[0]))
    return timetable_of(rows)


def _driven(service: Service, roads: Roads, vehicle: int, stops: list[int]) -> list[Row]:
    """A vehicle's rows through these stops, for as long as its shift and its range allow."""
    duties = working_hours(service)
    depart_s, end_s, home = (int(of[vehicle]) for of in duties[:3])
    left_km, leg_km = duties.range_km[vehicle], service.substrate.distance_km
    last_s = service.last_s if home == NO_HOME else end_s
    here, calls, rows = int(service.depots[vehicle]), iter(stops), []
    leg_at_s = service.substrate.leg_at_s
    while depart_s < last_s:
        there = next(calls, here)
        arrive_s = depart_s + int(leg_at_s(here, there, depart_s))
        onward_s = arrive_s + service.rules.dwell_s
        late = arrive_s + roads.home_s(there, home, onward_s) > end_s
        if late or leg_km[here, there] + roads.km_home(there, home) > left_km:
            there = here if home in (NO_HOME, here) else int(roads.next_stop[here, home])
            calls = iter(())
            arrive_s = depart_s + int(leg_at_s(here, there, depart_s))
        if arrive_s > end_s:
            break
        rows.append(Row(vehicle, here, there, depart_s, arrive_s))
        left_km -= leg_km[here, there]
        here, depart_s = there, arrive_s + service.rules.dwell_s
    return rows


def _circuit(line: Line, roads: Roads) -> _Circuit:
    stop = np.array(through((*line, *line[-2::-1]), roads))
    after_s = np.cumsum([0, *roads.leg_s[stop[:-1], stop[1:]]])
    return _Circuit(stop[:-1], after_s[:-1], int(after_s[-1]))


def _served_share(service: Service, roads: Roads, per_s: NDArray[np.floating]) -> Score:
    """The planners' own reward, on the lines' timetable: every headway and change is exact."""
    rules, start_s, fleet = service.rules, service.start_s, len(service.depots)
    scored_s = min(service.end_s - start_s, _SCORED_S)
    span_s = scored_s + min(rules.max_wait_s, rules.max_ride_s) + rules.max_ride_s
    graph = empty_graph(service.substrate, rules, service.depots, start_s)
    slope = _HASTE / rules.max_ride_s
    fade = Fade(start_s, per_arrival_s=slope, per_request_s=-slope)
    rates = Rates(per_s.T)  # type: ignore[arg-type]
    counted = CountedRiders(nobody_waiting(len(per_s)), rates, start_s, start_s + scored_s, fade)
    scoring, at_depots = _scoring_tables(graph, counted, rules, start_s + span_s, False)
    nobody, size = at_depots.on_board[:, -1:], 64

    @lru_cache(4 * fleet)
    def calls_of(line: Line, each: int) -> list[NDArray[np.int64]]:
        circuit = _circuit(line, roads)
        shift = np.array([[0], [start_s - rules.dwell_s]])
        return [shift + circuit.calls(k / each, span_s) for k in range(each)]

    def score(lines: Sequence[Line]) -> float:
        nonlocal size
        vehicles = [calls for line in lines for calls in calls_of(line, fleet // len(lines))]
        size = max(size, 1 << max(calls.shape[1] for calls in vehicles).bit_length())
        table = np.zeros((2, fleet, size), np.int32)
        table[1] = UNPLANNED_S
        for vehicle, calls in enumerate(vehicles):
            table[:, vehicle, : calls.shape[1]] = calls
        return float(_reward(scoring, nobody, *table)) / (float(per_s.sum()) * scored_s or 1)

    return score


_forecast = jax.jit(forecast)
_scoring_tables = jax.jit(plans.scoring_tables, static_argnums=4)


@partial(jax.jit, compiler_options=LOOP_OPTIONS)
def _reward(
    scoring: ScoringTables, nobody: jax.Array, stop: jax.Array, arrive_s: jax.Array
) -> jax.Array:
    """Each vehicle comes empty to the first of its [F, H] calls."""
    first = Published(stop[:, :1], arrive_s[:, :1], nobody)
    return record(scoring, first, Plans(stop[:, 1:], arrive_s[:, 1:])).reward
