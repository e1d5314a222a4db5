"""Ride pooling by trip-vehicle assignment: rounds of matching and rebalancing."""

from collections import deque
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling import insertion
from od2n_jax.baselines.pooling.disrupted import fleet_for
from od2n_jax.baselines.pooling.fleet import ROUND_S
from od2n_jax.baselines.pooling.insertion import NO_EVENT, Routes
from od2n_jax.baselines.pooling.trips import Caps, Trip, choose_trips, feasible_trips
from od2n_jax.network.rules import UNLIMITED

# These were chosen on days simulated from the Manhattan history.
_WORTH_IN_RIDE_LIMITS = 5.0
# A fleet is overloaded while more are left waiting than this, and than it has vehicles.
_LEAST_OVERLOAD = 10
# A rider is then worth only so many ride limits to a vehicle that has others.
_OVERLOADED_WORTH, _OVERLOADED_THRIFTY_WORTH = 1.4, 0.15
# Once its bookings would overload a fleet, it takes only riders who are ready for so long.
_SWAMPED_S = 600
_REOPENED = 6  # riders a round who may change vehicles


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
        pool.fleet.drive_until(now_s)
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
        service, requests, roads = day[:3]
        self.fleet = fleet = fleet_for(day, shared)
        self._roads, self._rules, self._terms = roads, service.rules, service.terms
        self._asked_s, self._costing, self.riders = requests.time_s, fleet.costing, fleet.riders
        needs = fleet.riders.needs
        self._heard = np.zeros_like(needs.possible)
        asking = np.flatnonzero(needs.possible & service.terms.promises)
        self._unanswered = deque(asking[np.argsort(self._asked_s[asking], kind="stable")].tolist())
        self._promised_s = np.full((len(needs.possible), 2), -1)
        self._booked = needs.possible & (requests.time_s < needs.earliest_s)
        lean = _OVERLOADED_THRIFTY_WORTH if service.terms.thrifty else _OVERLOADED_WORTH
        self._lean_worth = lean * service.rules.max_ride_s
        self._swamped_until_s = service.start_s

    def finish(self, note: str = "") -> RivalOutcome:
        self.answer_until(UNLIMITED)
        return self.fleet.finish(note)._replace(promised_s=self._promised_s)

    def answer_until(self, now_s: int) -> None:
        """Under promises, accept or refuse each request at the second at which it is made."""
        needs = self.riders.needs
        while self._unanswered and self._asked_s[self._unanswered[0]] <= now_s:
            rider = self._unanswered.popleft()
            self.fleet.drive_until(int(self._asked_s[rider]))
            fleet = self.fleet.as_routes()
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
            self._heard
            & self.fleet.unassigned
            & (needs.earliest_s <= at_s)
            & (at_s <= needs.latest_s)
        )
        return bool(left.sum() > self._most_left(at_s))

    def _most_left(self, at_s: int) -> int:
        start_s, end_s, *_ = self.fleet.duties
        return max(int(((start_s <= at_s) & (at_s < end_s)).sum()), _LEAST_OVERLOAD)

    def _promise(self, rider: int, number: int, routes: Routes) -> None:
        needs, route, length_s = (
            self.riders.needs,
            routes.take(np.array([number])),
            self._terms.promise_s,
        )
        time_s = insertion.event_times_s(route, self._costing)[route.events == 2 * rider].item()
        until_s = min(time_s + self._rules.dwell_s + length_s, needs.latest_s[rider])
        from_s = max(until_s - length_s, needs.earliest_s[rider])
        self._promised_s[rider] = from_s, until_s
        self.fleet.promise(rider, time_s + self._rules.dwell_s, (from_s, until_s))
        self.fleet.assign(number, route.events[0])

    def match(self, now_s: int, rng: np.random.Generator, caps: Caps) -> None:
        """Assign waiting riders, and a few assigned ones afresh."""
        waiting, needs = self.fleet.waiting(now_s), self.riders.needs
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
        before = deepcopy((self.fleet.vehicles, self.fleet.unassigned))
        self._match(now_s, self.fleet.waiting(now_s), self._reopened(now_s, rng), caps)
        while self._match(now_s, self.fleet.waiting(now_s), {}, caps):
            pass
        if len(self.fleet.waiting(now_s)) <= self._most_left(now_s):
            return True
        self.fleet.vehicles, self.fleet.unassigned = before
        return False

    def _reopened(self, now_s: int, rng: np.random.Generator) -> dict[int, int]:
        """Of a few vehicles, one rider each who has yet to board."""
        routes = [vehicle.events for vehicle in self.fleet.vehicles]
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
        routes = [vehicle.events for vehicle in self.fleet.vehicles]
        lighter = [
            [e for e in route if e // 2 != reopened.get(k)] for k, route in enumerate(routes)
        ]
        whole, fleet = self.fleet.as_routes(routes), self.fleet.as_routes(lighter)
        # Without one rider, another may board sooner and then sit through a wait for too long.
        kept = insertion.keep_limits(fleet, self._costing)
        for number in [number for number in reopened if not kept[number]]:
            lighter[number] = routes[number]
            del reopened[number]
            fleet = self.fleet.as_routes(lighter)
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
        for vehicle, events in zip(self.fleet.vehicles, lighter, strict=True):
            vehicle.events = events
        for trip in chosen:
            self.fleet.assign(trip.vehicle, trip.events)
        return bool(chosen)

    def rebalance(self, now_s: int) -> None:
        """Send idle vehicles to the riders whom none could take, at the least driving in all."""
        from scipy.optimize import linear_sum_assignment

        riders, roads = self.fleet.waiting(now_s), self._roads
        start_s, end_s, *_ = self.fleet.duties
        self.fleet.busy = len(riders) > 0
        unused = [not each.events and each.heading is None for each in self.fleet.vehicles]
        idle = np.flatnonzero(unused & (start_s <= now_s) & (now_s < end_s))
        if not (self.fleet.busy and len(idle)):
            return
        origins = self.riders.stop[2 * riders]
        fleet = self.fleet.as_routes([[]] * len(unused)).take(idle)
        stop, home = fleet.stop[:, None], fleet.home[:, None]
        away_s = roads.taking_s(stop, origins, fleet.arrive_s[:, None] + roads.dwell_s)
        there_s = fleet.arrive_s[:, None] + away_s
        fits = there_s + roads.home_s(origins, home, there_s + roads.dwell_s) <= end_s[idle, None]
        fits &= roads.km[stop, origins] + roads.km_home(origins, home) <= fleet.left_km[:, None]
        fits &= (self.riders.needs.places[riders] <= fleet.places[:, None]).all(2)
        away_s = np.where(fits, away_s, UNLIMITED)
        for row, column in zip(*linear_sum_assignment(away_s), strict=True):
            if away_s[row, column] < UNLIMITED:
                self.fleet.vehicles[idle[row]].heading = int(origins[column])
