"""Ride pooling by trip-vehicle assignment: rounds of matching and rebalancing, and the driving."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from od2n_jax.baselines.insertion import NO_EVENT, Costing, Riders, Routes, route_costs
from od2n_jax.baselines.outcome import Outcome, last_boarding_s
from od2n_jax.baselines.roads import Roads
from od2n_jax.baselines.trips import Caps, Trip, choose_trips, feasible_trips
from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Service

ROUND_S = 30
# These were chosen on days simulated from the Manhattan history.
_DELAY_WEIGHT = 1.0
_WORTH_IN_RIDE_LIMITS = 5.0
_REOPENED = 6  # riders a round who may change vehicles


@dataclass(slots=True)
class _Vehicle:
    stop: int  # where it is, or where its current leg ends
    arrive_s: int
    events: list[int] = field(default_factory=list)
    heading: int | None = None  # where it is rebalancing to


def pool_by_assignment(
    service: Service,
    requests: Requests,
    roads: Roads,
    seed: int,
    on_progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Dispatch every 30 seconds, from the requests made so far. An assigned rider stays served."""
    pool, caps = _Pool(service, requests, roads), Caps()
    rng = np.random.default_rng(seed)
    rounds = range(service.start_s, int(pool.riders.latest_s.max(initial=0)) + 1, ROUND_S)
    for number, now_s in enumerate(rounds):
        if on_progress:
            on_progress(number / len(rounds))
        pool.drive_until(now_s)
        pool.match(now_s, rng, caps)
        pool.rebalance(now_s)
    pool.drive_until(UNLIMITED)
    note = (
        f"rounds of {ROUND_S} s; trips of at most {caps.trip_size} new requests; "
        f"{caps.vehicles_a_request} vehicles a request; {caps.trips_a_vehicle} trips of each size "
        f"a vehicle; routes of {caps.events} calls; {_REOPENED} assigned riders reopened a round; "
        f"HiGHS to {caps.solver_nodes} nodes or a gap of {caps.solver_gap:g}"
    )
    return Outcome(pool.riders.board_s, pool.arrive_s, pool.km, note)


class _Pool:
    def __init__(self, service: Service, requests: Requests, roads: Roads) -> None:
        self._roads, self._rules = roads, service.rules
        self._costing = Costing(roads.drive_s, service.rules, _DELAY_WEIGHT)
        ready_s = service.start_s - service.rules.dwell_s
        self._vehicles = [_Vehicle(stop, ready_s) for stop in service.depots.tolist()]
        board_s, self.arrive_s = np.full((2, len(requests.time_s)), -1, np.int32)
        ends = np.column_stack([requests.origin, requests.destination]).ravel()
        latest_s = last_boarding_s(service, requests).astype(np.int32)
        self.riders, self.km = Riders(ends, requests.time_s, latest_s, board_s), 0.0
        ride_s = roads.drive_s[requests.origin, requests.destination] - service.rules.dwell_s
        self._unassigned = ride_s <= service.rules.max_ride_s

    def drive_until(self, now_s: int) -> None:
        """Make every departure before this time. A leg once begun is driven to its end."""
        roads, dwell_s = self._roads, self._rules.dwell_s
        for vehicle in self._vehicles:
            events = vehicle.events
            while vehicle.arrive_s + dwell_s < now_s:
                while events and self.riders.stop[events[0]] == vehicle.stop:
                    rider, drops = divmod(events.pop(0), 2)
                    times_s = self.arrive_s if drops else self.riders.board_s
                    times_s[rider] = vehicle.arrive_s + (0 if drops else dwell_s)
                goal = self.riders.stop[events[0]] if events else vehicle.heading
                if goal is None or goal == vehicle.stop:
                    vehicle.arrive_s, vehicle.heading = now_s - dwell_s, None
                    break
                stop = int(roads.next_stop[vehicle.stop, goal])
                vehicle.arrive_s += int(roads.leg_s[vehicle.stop, stop])
                self.km += float(roads.km[vehicle.stop, stop])
                vehicle.stop = stop

    def match(self, now_s: int, rng: np.random.Generator, caps: Caps) -> None:
        """Assign waiting riders, and a few assigned ones afresh."""
        routes = [vehicle.events for vehicle in self._vehicles]
        reopened: dict[int, int] = {}
        for number in rng.permutation(len(routes)).tolist():
            if len(reopened) < _REOPENED and (
                to_come := [e // 2 for e in routes[number] if e % 2 == 0]
            ):
                reopened[number] = to_come[rng.integers(len(to_come))]
        open_riders = np.array([*self._waiting(now_s), *reopened.values()], np.int32)
        if len(open_riders) == 0:
            return
        lighter = [
            [e for e in route if e // 2 != reopened.get(k)] for k, route in enumerate(routes)
        ]
        whole, fleet = self._as_routes(routes), self._as_routes(lighter)
        trips = feasible_trips(fleet, open_riders, now_s, self.riders, self._costing, caps)
        before, after = (route_costs(of, self.riders, self._costing) for of in (whole, fleet))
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

        idle = [each for each in self._vehicles if not each.events and each.heading is None]
        origins = self.riders.stop[2 * self._waiting(now_s)]
        away_s = self._roads.drive_s[[vehicle.stop for vehicle in idle]][:, origins]
        for row, column in zip(*linear_sum_assignment(away_s), strict=True):
            if away_s[row, column] < UNLIMITED:
                idle[row].heading = int(origins[column])

    def _waiting(self, now_s: int) -> np.ndarray:
        riders = self.riders
        return np.flatnonzero(
            self._unassigned & (riders.request_s <= now_s) & (now_s <= riders.latest_s)
        )

    def _as_routes(self, routes: list[list[int]]) -> Routes:
        events = np.full((len(routes), max(1, *map(len, routes))), NO_EVENT, np.int32)
        for row, route in zip(events, routes, strict=True):
            row[: len(route)] = route
        stop, arrive_s = np.array(
            [(each.stop, each.arrive_s) for each in self._vehicles], np.int32
        ).T
        return Routes(stop, arrive_s, events)
