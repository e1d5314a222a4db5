"""Ride pooling by trip-vehicle assignment: rounds of matching and rebalancing, and the driving."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from od2n_jax.baselines.limits import NO_HOME, RivalDay, rider_limits, way_home_s, working_hours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling import insertion
from od2n_jax.baselines.pooling.insertion import NO_EVENT, Costing, Riders, Routes
from od2n_jax.baselines.pooling.trips import Caps, Trip, choose_trips, feasible_trips
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED

ROUND_S = 30
# These were chosen on days simulated from the Manhattan history.
_DELAY_WEIGHT = 1.0
_WORTH_IN_RIDE_LIMITS = 5.0
_REOPENED = 6  # riders a round who may change vehicles


@dataclass(slots=True)
class _PoolingVehicle:
    stop: int  # where it is, or where its current leg ends
    arrive_s: int
    end_s: int
    home: int
    events: list[int] = field(default_factory=list)
    heading: int | None = None  # where it is rebalancing to


def pool_by_assignment(
    day: RivalDay, seed: int, on_progress: Callable[[float], None] | None = None
) -> RivalOutcome:
    """Dispatch every 30 seconds, from the requests made so far. An assigned rider stays served."""
    service, pool, caps = day.service, _Pool(day), Caps()
    rng = np.random.default_rng(seed)
    rounds = range(service.start_s, int(pool.riders.needs.latest_s.max(initial=0)) + 1, ROUND_S)
    for number, now_s in enumerate(rounds):
        if on_progress:
            on_progress(number / len(rounds))
        pool.drive_until(now_s)
        pool.heed_traffic(now_s)
        pool.match(now_s, rng, caps)
        pool.rebalance(now_s)
    pool.drive_until(UNLIMITED)
    note = (
        f"rounds of {ROUND_S} s; trips of at most {caps.trip_size} new requests; "
        f"{caps.vehicles_a_request} vehicles a request; {caps.trips_a_vehicle} trips of each size "
        f"a vehicle; routes of {caps.events} calls; {_REOPENED} assigned riders reopened a round; "
        f"HiGHS to {caps.solver_nodes} nodes or a gap of {caps.solver_gap:g}"
    )
    if service.substrate.traffic:
        note += "; plans for the heaviest traffic ahead, and drives in that of the moment"
    return pool.log.outcome(note)


class _Pool:
    def __init__(self, day: RivalDay) -> None:
        service, requests, roads, _ = day
        self._roads, self._rules, self._duties = roads, service.rules, working_hours(service)
        start_s, end_s, home, _ = self._duties
        columns = service.depots, start_s - service.rules.dwell_s, end_s, home
        self._vehicles = [_PoolingVehicle(*row) for row in np.column_stack(columns).tolist()]
        self.log = Logbook(day)
        ends = np.column_stack([requests.origin, requests.destination]).ravel()
        self.riders = Riders(ends, rider_limits(day), self.log.board_s)
        self._costing = Costing(roads.drive_s, service.rules, _DELAY_WEIGHT, self.riders)
        self._unassigned = self.riders.needs.possible.copy()
        self._busy = False  # whether the last round left a rider over
        self._millionths: int | None = None  # of the factor that routes are planned at

    def heed_traffic(self, now_s: int) -> None:
        """Plan for the worst that a rider who is assigned now can meet, so as to keep promises."""
        traffic, rules = self._roads.substrate.traffic, self._rules
        if traffic is None:
            return
        ahead_s = min(rules.max_wait_s, rules.max_ride_s) + rules.max_ride_s
        worst = int(traffic.during(now_s, now_s + ahead_s).max())
        if worst != self._millionths:
            self._millionths, self._roads = worst, self._roads.at_factor(worst)
            self._costing = self._costing._replace(drive_s=self._roads.drive_s)

    def drive_until(self, now_s: int) -> None:
        """Make every departure before this time. A leg once begun is driven to its end."""
        dwell_s = self._rules.dwell_s
        for number, vehicle in enumerate(self._vehicles):
            while vehicle.arrive_s + dwell_s < now_s:
                if not self._leave(number, vehicle, now_s):
                    vehicle.arrive_s, vehicle.heading = now_s - dwell_s, None

    def _leave(self, number: int, vehicle: _PoolingVehicle, now_s: int) -> bool:
        """Set riders down, and begin the next leg if it departs before this time."""
        roads, log, stops, dwell_s = self._roads, self.log, self.riders.stop, self._rules.dwell_s
        calls = list(takewhile(lambda event: stops[event] == vehicle.stop, vehicle.events))
        boarding = [event // 2 for event in calls if event % 2 == 0]
        log.arrive_s[[event // 2 for event in calls if event % 2]] = vehicle.arrive_s
        onward = vehicle.events[len(calls) :]
        vehicle.events = [*(2 * rider for rider in boarding), *onward]
        goal = int(stops[onward[0]]) if onward else vehicle.heading
        if goal is None or goal == vehicle.stop:
            late = now_s - dwell_s + roads.drive_s[vehicle.stop, vehicle.home] > vehicle.end_s
            if vehicle.home in (NO_HOME, vehicle.stop) or not late:
                return False
            goal, vehicle.heading = vehicle.home, None
        depart_s = vehicle.arrive_s + dwell_s + self._spare_s(vehicle)
        depart_s = int(self.riders.needs.earliest_s[boarding].max(initial=depart_s))
        if depart_s >= now_s:
            return False
        log.vehicle[boarding], log.board_s[boarding] = number, depart_s
        stop = int(roads.next_stop[vehicle.stop, goal])
        vehicle.arrive_s = depart_s + int(roads.substrate.leg_at_s(vehicle.stop, stop, depart_s))
        log.drive(number, stop, depart_s, vehicle.arrive_s)
        vehicle.stop, vehicle.events = stop, onward
        return True

    def _spare_s(self, vehicle: _PoolingVehicle) -> int:
        """How long an empty vehicle can stand at no rider's loss, as its next ones are booked."""
        needs, events, drive_s = self.riders.needs, vehicle.events, self._roads.drive_s
        if not events or 2 * sum(event % 2 for event in events) > len(events):
            return 0
        stop, time_s, lag_s, spare_s = vehicle.stop, vehicle.arrive_s, 0, UNLIMITED
        for event in events:
            rider, drops = divmod(event, 2)
            time_s += int(drive_s[stop, self.riders.stop[event]])
            stop = self.riders.stop[event]
            if drops:
                best_s = int(needs.best_s[rider] + needs.ride_s[rider])
                spare_s = min(spare_s, max(lag_s, best_s - time_s))
                continue
            lag_s = max(lag_s, int(needs.earliest_s[rider]) - self._rules.dwell_s - time_s)
            if self._busy or needs.due_s[rider] == NEVER_S:
                return min(spare_s, lag_s)
        return min(spare_s, vehicle.end_s - time_s - int(way_home_s(drive_s, stop, vehicle.home)))

    def match(self, now_s: int, rng: np.random.Generator, caps: Caps) -> None:
        """Assign waiting riders, and a few assigned ones afresh."""
        routes = [vehicle.events for vehicle in self._vehicles]
        reopened: dict[int, int] = {}
        for number in rng.permutation(len(routes)).tolist():
            if len(reopened) < _REOPENED and (
                to_come := [e // 2 for e in routes[number] if e % 2 == 0]
            ):
                reopened[number] = to_come[rng.integers(len(to_come))]
        waiting = self._waiting(now_s)
        if len(waiting) == 0 and not reopened:
            return
        lighter = [
            [e for e in route if e // 2 != reopened.get(k)] for k, route in enumerate(routes)
        ]
        whole, fleet = self._as_routes(routes), self._as_routes(lighter)
        # Without one rider, another may board sooner and then sit through a wait for too long.
        for number in np.flatnonzero(~insertion.keep_limits(fleet, self._costing)).tolist():
            lighter[number] = routes[number]
            reopened.pop(number, None)
            fleet = self._as_routes(lighter)
        open_riders = np.array([*waiting, *reopened.values()], np.int32)
        trips = feasible_trips(fleet, open_riders, now_s, self._costing, caps)
        before, after = (insertion.route_costs(of, self._costing) for of in (whole, fleet))
        trips += [
            Trip(k, (rider,), before[k] - after[k], whole.events[k])
            for k, rider in reopened.items()
        ]
        worth = _WORTH_IN_RIDE_LIMITS * self._rules.max_ride_s
        chosen = choose_trips(trips, set(reopened.values()), worth, caps)
        if chosen is None:
            return
        for vehicle, events in zip(self._vehicles, lighter, strict=True):
            vehicle.events = events
        for trip in chosen:
            vehicle = self._vehicles[trip.vehicle]
            vehicle.events, vehicle.heading = trip.events[trip.events != NO_EVENT].tolist(), None
            self._unassigned[list(trip.riders)] = False

    def rebalance(self, now_s: int) -> None:
        """Send idle vehicles to the riders whom none could take, at the least driving in all."""
        from scipy.optimize import linear_sum_assignment

        riders, drive_s = self._waiting(now_s), self._roads.drive_s
        start_s, end_s, home, seats = self._duties
        self._busy = len(riders) > 0
        unused = [not each.events and each.heading is None for each in self._vehicles]
        idle = np.flatnonzero(unused & (start_s <= now_s) & (now_s < end_s))
        if not (self._busy and len(idle)):
            return
        origins = self.riders.stop[2 * riders]
        fleet = self._as_routes([[]] * len(unused)).take(idle)
        away_s = drive_s[fleet.stop[:, None], origins]
        back_s = fleet.arrive_s[:, None] + away_s + way_home_s(drive_s, origins, home[idle, None])
        fits = (back_s <= end_s[idle, None]) & (
            self.riders.needs.party[riders] <= seats[idle, None]
        )
        away_s = np.where(fits, away_s, UNLIMITED)
        for row, column in zip(*linear_sum_assignment(away_s), strict=True):
            if away_s[row, column] < UNLIMITED:
                self._vehicles[idle[row]].heading = int(origins[column])

    def _waiting(self, now_s: int) -> np.ndarray:
        needs = self.riders.needs
        return np.flatnonzero(
            self._unassigned & (needs.opens_s <= now_s) & (now_s <= needs.latest_s)
        )

    def _as_routes(self, routes: list[list[int]]) -> Routes:
        events = np.full((len(routes), max(1, *map(len, routes))), NO_EVENT, np.int32)
        for row, route in zip(events, routes, strict=True):
            row[: len(route)] = route
        stop, arrive_s = np.array(
            [(each.stop, each.arrive_s) for each in self._vehicles], np.int32
        ).T
        return Routes(stop, arrive_s, events, *self._duties[1:])
