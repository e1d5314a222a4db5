"""Ride pooling by trip-vehicle assignment: rounds of matching and rebalancing, and the driving."""

from collections import deque
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

import numpy as np

from od2n_jax.baselines.limits import RivalDay, rider_limits, working_hours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling import insertion
from od2n_jax.baselines.pooling.insertion import NO_EVENT, Costing, Riders, Routes
from od2n_jax.baselines.pooling.trips import Caps, Trip, choose_trips, feasible_trips
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED

ROUND_S = 30
# These were chosen on days simulated from the Manhattan history.
_DELAY_WEIGHT = 1.0
_WORTH_IN_RIDE_LIMITS = 5.0
_THRIFTY_S_A_KM = 200.0
# A fleet is overloaded while more are left waiting than this, and than it has vehicles.
_LEAST_OVERLOAD = 10
# A rider is then worth only so many ride limits to a vehicle that has others.
_OVERLOADED_WORTH, _OVERLOADED_THRIFTY_WORTH = 1.4, 0.15
# Once its bookings would overload a fleet, it takes only riders who are ready for so long.
_SWAMPED_S = 600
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
    service, pool = day.service, _Pool(day)
    caps = Caps(events=UNLIMITED) if service.terms.promises else Caps()
    rng = np.random.default_rng(seed)
    rounds = range(service.start_s, int(pool.riders.needs.latest_s.max(initial=0)) + 1, ROUND_S)
    for number, now_s in enumerate(rounds):
        if on_progress:
            on_progress(number / len(rounds))
        pool.answer_until(now_s)
        pool.drive_until(now_s)
        pool.match(now_s, rng, caps)
        pool.rebalance(now_s)
    routes = "" if service.terms.promises else f"routes of {caps.events} calls; "
    note = (
        f"rounds of {ROUND_S} s; trips of at most {caps.trip_size} new requests; "
        f"{caps.vehicles_a_request} vehicles a request; {caps.trips_a_vehicle} trips of each size "
        f"a vehicle; {routes}{_REOPENED} assigned riders reopened a round; "
        f"HiGHS to {caps.solver_nodes} nodes or a gap of {caps.solver_gap:g}"
    )
    return pool.finish(note + "; weighs the distance alone" * bool(service.terms.thrifty))


def promising_taxis(day: RivalDay) -> RivalOutcome:
    """Each request is answered at once, and has a vehicle to itself."""
    return _Pool(day, shared=False).finish()


class _Pool:
    def __init__(self, day: RivalDay, shared: bool = True) -> None:
        service, requests, roads, _ = day
        needs, duties = rider_limits(day), working_hours(service)
        if not shared:  # a further kind of place, of which each has one and each needs one
            one_more = partial(np.pad, pad_width=((0, 0), (0, 1)), constant_values=1)
            needs = needs._replace(places=one_more(needs.places))
            duties = duties._replace(places=one_more(duties.places))
        self._roads, self._rules, self._duties = roads, service.rules, duties
        self._terms, self._asked_s = service.terms, requests.time_s
        columns = service.depots, duties.start_s - service.rules.dwell_s, duties.end_s, duties.home
        self._vehicles = [_PoolingVehicle(*row) for row in np.column_stack(columns).tolist()]
        self.log = Logbook(day)
        ends = np.column_stack([requests.origin, requests.destination]).ravel()
        self.riders = Riders(ends, needs, self.log.board_s)
        weights = (0.0, _THRIFTY_S_A_KM) if service.terms.thrifty else (_DELAY_WEIGHT, 0.0)
        self._costing = Costing(roads, service.rules, weights[0], self.riders, weights[1])
        self._unassigned = needs.possible.copy()
        self._heard = np.zeros_like(needs.possible)
        asking = np.flatnonzero(needs.possible & service.terms.promises)
        self._unanswered = deque(asking[np.argsort(self._asked_s[asking], kind="stable")].tolist())
        self._promised_s = np.full((len(needs.possible), 2), -1)
        self._booked = needs.possible & (requests.time_s < needs.earliest_s)
        lean = _OVERLOADED_THRIFTY_WORTH if service.terms.thrifty else _OVERLOADED_WORTH
        self._lean_worth = lean * service.rules.max_ride_s
        self._swamped_until_s = service.start_s
        self._busy = False  # whether the last round left a rider over

    def finish(self, note: str = "") -> RivalOutcome:
        self.answer_until(UNLIMITED)
        self.drive_until(UNLIMITED)
        return self.log.outcome(note)._replace(promised_s=self._promised_s)

    def answer_until(self, now_s: int) -> None:
        """Under promises, accept or refuse each request at the second at which it is made."""
        needs = self.riders.needs
        while self._unanswered and self._asked_s[self._unanswered[0]] <= now_s:
            rider = self._unanswered.popleft()
            self.drive_until(int(self._asked_s[rider]))
            fleet = self._as_routes([vehicle.events for vehicle in self._vehicles])
            every = np.arange(len(fleet.stop))
            # Who must arrive by a time is offered a late window before an early one.
            for from_s in sorted({needs.earliest_s[rider], needs.best_s[rider]}, reverse=True):
                needs.earliest_s[rider] = from_s
                cost, routes = insertion.insert(
                    fleet, every, np.full_like(every, rider), self._costing
                )
                if self._overloaded(from_s):
                    cost[(cost > self._lean_worth) & (fleet.events[:, 0] != NO_EVENT)] = np.inf
                if cost.min() < np.inf:
                    self._promise(rider, int(cost.argmin()), routes)
                    break
            self._heard[rider] = True

    def _overloaded(self, at_s: int) -> bool:
        """Whether many of the riders who are known, and are ready at this time, have no vehicle."""
        needs = self.riders.needs
        left = (
            self._heard & self._unassigned & (needs.earliest_s <= at_s) & (at_s <= needs.latest_s)
        )
        return bool(left.sum() > self._most_left(at_s))

    def _most_left(self, at_s: int) -> int:
        start_s, end_s, *_ = self._duties
        return max(int(((start_s <= at_s) & (at_s < end_s)).sum()), _LEAST_OVERLOAD)

    def _promise(self, rider: int, number: int, routes: Routes) -> None:
        """The window becomes the rider's own limits, which every later route keeps."""
        needs, route, length_s = (
            self.riders.needs,
            routes.take(np.array([number])),
            self._terms.promise_s,
        )
        time_s = insertion.event_times_s(route, self._costing)[route.events == 2 * rider].item()
        until_s = min(time_s + self._rules.dwell_s + length_s, needs.latest_s[rider])
        from_s = max(until_s - length_s, needs.earliest_s[rider])
        needs.earliest_s[rider], needs.latest_s[rider] = self._promised_s[rider] = from_s, until_s
        self._assign(Trip(number, (rider,), 0, route.events[0]))

    def _assign(self, trip: Trip) -> None:
        vehicle = self._vehicles[trip.vehicle]
        vehicle.events, vehicle.heading = trip.events[trip.events != NO_EVENT].tolist(), None
        self._unassigned[list(trip.riders)] = False

    def drive_until(self, now_s: int) -> None:
        """Make every departure before this time. A leg once begun is driven to its end."""
        dwell_s = self._rules.dwell_s
        for number, vehicle in enumerate(self._vehicles):
            while vehicle.arrive_s + dwell_s < now_s:
                if not self._leave(number, vehicle, now_s):
                    vehicle.arrive_s, vehicle.heading = max(vehicle.arrive_s, now_s - dwell_s), None

    def _leave(self, number: int, vehicle: _PoolingVehicle, now_s: int) -> bool:
        """Set riders down, and begin the next leg if it, or the standing for it, begins sooner."""
        roads, log, dwell_s = self._roads, self.log, self._rules.dwell_s
        stops, needs = self.riders.stop, self.riders.needs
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
        log.vehicle[boarding], log.board_s[boarding] = number, depart_s
        stop = int(roads.next_stop[vehicle.stop, goal])
        vehicle.arrive_s = depart_s + int(roads.substrate.leg_at_s(vehicle.stop, stop, depart_s))
        log.drive(number, stop, depart_s, vehicle.arrive_s)
        vehicle.stop, vehicle.events = stop, onward
        return True

    def _may_stand(self, number: int, spare_s: int) -> bool:
        """Whether a vehicle's route holds in the traffic that it would then meet."""
        route = self._as_routes([each.events for each in self._vehicles]).take(np.array([number]))
        later = route._replace(arrive_s=route.arrive_s + spare_s)
        return bool(insertion.keep_limits(later, self._costing)[0])

    def _spare_s(self, vehicle: _PoolingVehicle) -> int:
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
                if self._busy or self._terms.promises or needs.due_s[rider] == NEVER_S:
                    return min(spare_s, lag_s)
        home_s = int(roads.home_s(stop, vehicle.home, time_s + lag_s + roads.dwell_s))
        return max(min(spare_s, vehicle.end_s - time_s - home_s), 0)

    def match(self, now_s: int, rng: np.random.Generator, caps: Caps) -> None:
        """Assign waiting riders, and a few assigned ones afresh."""
        waiting, needs = self._waiting(now_s), self.riders.needs
        self._heard |= needs.opens_s <= now_s
        ready = waiting[~self._booked[waiting] | (needs.earliest_s[waiting] <= now_s)]
        if self._terms.promises:
            self._match(now_s, waiting[:0], self._reopened(now_s, rng), caps)
        elif self._overloaded(now_s):
            # A vehicle must take its reopened rider back, which may leave it no trip with others.
            reopened = self._reopened(now_s, rng) if now_s // ROUND_S % 2 else {}
            self._match(now_s, ready, reopened, caps, lean=True)
        elif now_s < self._swamped_until_s or not (self._booked & self._heard).any():
            self._match(now_s, ready, self._reopened(now_s, rng), caps)
        elif not self._match_bookings(now_s, rng, caps):
            self._swamped_until_s = now_s + _SWAMPED_S
            self._match(now_s, ready, {}, caps)

    def _match_bookings(self, now_s: int, rng: np.random.Generator, caps: Caps) -> bool:
        """They come in batches, of more than one match takes. Undone if they overload the fleet."""
        before = deepcopy((self._vehicles, self._unassigned))
        self._match(now_s, self._waiting(now_s), self._reopened(now_s, rng), caps)
        while self._match(now_s, self._waiting(now_s), {}, caps):
            pass
        if len(self._waiting(now_s)) <= self._most_left(now_s):
            return True
        self._vehicles, self._unassigned = before
        return False

    def _reopened(self, now_s: int, rng: np.random.Generator) -> dict[int, int]:
        """Of a few vehicles, one rider each who has yet to board."""
        routes = [vehicle.events for vehicle in self._vehicles]
        reopened: dict[int, int] = {}
        opened = self.riders.needs.opens_s <= now_s
        for number in rng.permutation(len(routes)).tolist():
            if len(reopened) < _REOPENED and (
                to_come := [e // 2 for e in routes[number] if e % 2 == 0 and opened[e // 2]]
            ):
                reopened[number] = to_come[rng.integers(len(to_come))]
        return reopened

    def _match(
        self,
        now_s: int,
        waiting: np.ndarray,
        reopened: dict[int, int],
        caps: Caps,
        lean: bool = False,
    ) -> bool:
        """Returns whether it chose any trip."""
        if len(waiting) == 0 and not reopened:
            return False
        routes = [vehicle.events for vehicle in self._vehicles]
        lighter = [
            [e for e in route if e // 2 != reopened.get(k)] for k, route in enumerate(routes)
        ]
        whole, fleet = self._as_routes(routes), self._as_routes(lighter)
        # Without one rider, another may board sooner and then sit through a wait for too long.
        kept = insertion.keep_limits(fleet, self._costing)
        for number in [number for number in reopened if not kept[number]]:
            lighter[number] = routes[number]
            del reopened[number]
            fleet = self._as_routes(lighter)
        open_riders = np.array([*waiting, *reopened.values()], np.int32)
        trips = feasible_trips(fleet, open_riders, now_s, self._costing, caps)
        before, after = (insertion.route_costs(of, self._costing) for of in (whole, fleet))
        trips += [
            Trip(k, (rider,), before[k] - after[k], whole.events[k])
            for k, rider in reopened.items()
        ]
        full = _WORTH_IN_RIDE_LIMITS * self._rules.max_ride_s
        worth = np.where(
            [lean and bool(routes[trip.vehicle]) for trip in trips], self._lean_worth, full
        )
        chosen = choose_trips(trips, set(reopened.values()), worth, caps)
        if chosen is None:
            return False
        for vehicle, events in zip(self._vehicles, lighter, strict=True):
            vehicle.events = events
        for trip in chosen:
            self._assign(trip)
        return bool(chosen)

    def rebalance(self, now_s: int) -> None:
        """Send idle vehicles to the riders whom none could take, at the least driving in all."""
        from scipy.optimize import linear_sum_assignment

        riders, roads = self._waiting(now_s), self._roads
        start_s, end_s, *_ = self._duties
        self._busy = len(riders) > 0
        unused = [not each.events and each.heading is None for each in self._vehicles]
        idle = np.flatnonzero(unused & (start_s <= now_s) & (now_s < end_s))
        if not (self._busy and len(idle)):
            return
        origins = self.riders.stop[2 * riders]
        fleet = self._as_routes([[]] * len(unused)).take(idle)
        stop, home = fleet.stop[:, None], fleet.home[:, None]
        away_s = roads.taking_s(stop, origins, fleet.arrive_s[:, None] + roads.dwell_s)
        there_s = fleet.arrive_s[:, None] + away_s
        fits = there_s + roads.home_s(origins, home, there_s + roads.dwell_s) <= end_s[idle, None]
        fits &= roads.km[stop, origins] + roads.km_home(origins, home) <= fleet.left_km[:, None]
        fits &= (self.riders.needs.places[riders] <= fleet.places[:, None]).all(2)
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
        return Routes(stop, arrive_s, events, *self._duties[1:-1], self.log.left_km.copy())
