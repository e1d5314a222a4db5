"""Vehicles that drive the routes which a dispatcher gives them, leg by leg."""

from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

import numpy as np

from od2n_jax.baselines.limits import Array, RivalDay, rider_limits, working_hours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling import insertion
from od2n_jax.baselines.pooling.insertion import NO_EVENT, Costing, Riders, Routes
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED

ROUND_S = 30
# These were chosen on days simulated from the Manhattan history.
_DELAY_WEIGHT = 1.0
_THRIFTY_S_A_KM = 200.0


@dataclass(slots=True)
class Vehicle:
    stop: int  # where it is, or where its current leg ends
    arrive_s: int
    end_s: int
    home: int
    events: list[int] = field(default_factory=list)
    heading: int | None = None  # where it is rebalancing to


class RoutedFleet:
    """Unless its vehicles are `shared`, each has one request on board at a time."""

    def __init__(self, day: RivalDay, shared: bool = True) -> None:
        service, requests, roads = day[:3]
        needs, duties = rider_limits(day), working_hours(service)
        if not shared:  # a further kind of place, of which each has one and each needs one
            one_more = partial(np.pad, pad_width=((0, 0), (0, 1)), constant_values=1)
            needs = needs._replace(places=one_more(needs.places))
            duties = duties._replace(places=one_more(duties.places))
        self._roads, self._rules, self._terms = roads, service.rules, service.terms
        columns = service.depots, duties.start_s - service.rules.dwell_s, duties.end_s, duties.home
        self.vehicles = [Vehicle(*row) for row in np.column_stack(columns).tolist()]
        self.duties, self.log = duties, Logbook(day)
        ends = np.column_stack([requests.origin, requests.destination]).ravel()
        self.riders = Riders(ends, needs, self.log.board_s)
        weights = (0.0, _THRIFTY_S_A_KM) if service.terms.thrifty else (_DELAY_WEIGHT, 0.0)
        self.costing = Costing(roads, service.rules, weights[0], self.riders, weights[1])
        self.unassigned = needs.possible.copy()
        self.busy = False  # whether the dispatcher has riders left over

    def assign(self, number: int, events: Array) -> None:
        """Give a vehicle a route, which may be padded."""
        vehicle, events = self.vehicles[number], events[events != NO_EVENT]
        vehicle.events, vehicle.heading = events.tolist(), None
        self.unassigned[events // 2] = False

    def promise(self, rider: int, planned_s: int, window_s: tuple[int, int]) -> None:
        """The window becomes the rider's own limits, which every later route keeps."""
        self.riders.needs.earliest_s[rider], self.riders.needs.latest_s[rider] = window_s

    def finish(self, note: str = "") -> RivalOutcome:
        self.drive_until(UNLIMITED)
        return self.log.outcome(note)

    def drive_until(self, now_s: int) -> None:
        """Make every departure before this time. A leg once begun is driven to its end."""
        for number, vehicle in enumerate(self.vehicles):
            while vehicle.arrive_s + self._rules.dwell_s < now_s:
                if not self._leave(number, vehicle, now_s):
                    self._stay(vehicle, now_s)

    def _stay(self, vehicle: Vehicle, now_s: int) -> None:
        vehicle.arrive_s, vehicle.heading = max(vehicle.arrive_s, now_s - self._rules.dwell_s), None

    def _set_down(self, vehicle: Vehicle) -> tuple[list[int], list[int]]:
        """Returns the events that are left at its stop, and those further on."""
        stops, needs, log = self.riders.stop, self.riders.needs, self.log
        calls = list(takewhile(lambda event: stops[event] == vehicle.stop, vehicle.events))
        onward, arrive_s = vehicle.events[len(calls) :], vehicle.arrive_s
        pending: list[int] = []
        for event in calls:
            rider, drops = divmod(event, 2)
            if drops:
                log.arrive_s[rider] = arrive_s
            if not drops or (pending and needs.stand_s[rider]):
                pending.append(event)
            else:
                vehicle.arrive_s += int(needs.stand_s[rider])
        vehicle.events = [*pending, *onward]
        return pending, onward

    def _leave(self, number: int, vehicle: Vehicle, now_s: int) -> bool:
        """Set riders down, and begin the next leg if it, or the standing for it, begins sooner."""
        roads, log, dwell_s = self._roads, self.log, self._rules.dwell_s
        stops, needs = self.riders.stop, self.riders.needs
        pending, onward = self._set_down(vehicle)
        goal = int(stops[onward[0]]) if onward else vehicle.heading
        if goal is None or goal == vehicle.stop:
            if vehicle.home in (NO_HOME, vehicle.stop):
                return False
            if now_s - dwell_s + roads.taking_s(vehicle.stop, vehicle.home, now_s) <= vehicle.end_s:
                return False
            goal, vehicle.heading = vehicle.home, None
        depart_s, stands_s = vehicle.arrive_s + dwell_s, needs.stand_s[[e // 2 for e in pending]]
        spare_s = min(self._spare_s(vehicle), max(now_s - depart_s, 0))
        if spare_s and (roads.substrate.traffic is None or self._may_stand(number, spare_s)):
            depart_s += spare_s
        for event, stand_s in zip(pending, stands_s.tolist(), strict=True):
            depart_s = max(depart_s + stand_s, int(needs.earliest_s[event // 2]))
        if depart_s - stands_s.sum() >= now_s:
            return False
        boarding = [event // 2 for event in pending if event % 2 == 0]
        if self._misses(vehicle, boarding):
            vehicle.arrive_s = depart_s - int(stands_s.sum()) - dwell_s
            return True
        log.vehicle[boarding], log.board_s[boarding] = number, depart_s
        stop = int(roads.next_stop[vehicle.stop, goal])
        vehicle.arrive_s = depart_s + int(roads.substrate.leg_at_s(vehicle.stop, stop, depart_s))
        self._depart(number, stop, depart_s)
        vehicle.stop, vehicle.events = stop, onward
        return True

    def _misses(self, vehicle: Vehicle, boarding: list[int]) -> bool:
        """Whether some have not turned up, and have been struck off its route."""
        return False

    def _depart(self, number: int, to_stop: int, depart_s: int) -> None:
        self.log.drive(number, to_stop, depart_s, self.vehicles[number].arrive_s)

    def _may_stand(self, number: int, spare_s: int) -> bool:
        """Whether a vehicle's route holds in the traffic that it would then meet."""
        route = self.as_routes().take(np.array([number]))
        later = route._replace(arrive_s=route.arrive_s + spare_s)
        return bool(insertion.keep_limits(later, self.costing)[0])

    def _spare_s(self, vehicle: Vehicle) -> int:
        """How long an empty vehicle can stand at no rider's loss, as its next ones are booked."""
        needs, events, roads = self.riders.needs, vehicle.events, self._roads
        if not events or 2 * sum(event % 2 for event in events) > len(events):
            return 0
        stop, time_s, lag_s, spare_s = vehicle.stop, vehicle.arrive_s, 0, UNLIMITED
        for event in events:
            rider, drops = divmod(event, 2)
            here, stop = stop, self.riders.stop[event]
            time_s += int(roads.taking_s(here, stop, time_s + lag_s + roads.dwell_s))
            if drops:
                best_s = int(needs.best_s[rider] + needs.ride_s[rider])
                spare_s = min(spare_s, max(lag_s, best_s - time_s))
            time_s += int(needs.stand_s[rider])
            if not drops:
                lag_s = max(lag_s, int(needs.earliest_s[rider]) - roads.dwell_s - time_s)
                if self.busy or self._terms.promises or needs.due_s[rider] == NEVER_S:
                    return min(spare_s, lag_s)
        home_s = int(roads.home_s(stop, vehicle.home, time_s + lag_s + roads.dwell_s))
        return max(min(spare_s, vehicle.end_s - time_s - home_s), 0)

    def waiting(self, now_s: int) -> np.ndarray:
        needs = self.riders.needs
        return np.flatnonzero(
            self.unassigned & (needs.opens_s <= now_s) & (now_s <= needs.latest_s)
        )

    def as_routes(self, routes: list[list[int]] | None = None) -> Routes:
        """The vehicles with these events or, by default, with their own."""
        routes = routes or [vehicle.events for vehicle in self.vehicles]
        events = np.full((len(routes), max(1, *map(len, routes))), NO_EVENT, np.int32)
        for row, route in zip(events, routes, strict=True):
            row[: len(route)] = route
        stop, arrive_s = np.array(
            [(each.stop, each.arrive_s) for each in self.vehicles], np.int32
        ).T
        return Routes(stop, arrive_s, events, *self.duties[1:-1], self.log.left_km.copy())
