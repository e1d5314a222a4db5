"""Making and changing reservations: the part of the tours that one search sees, and its result."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Row
from od2n_jax.planners.tours.search import anneal, tour_terms
from od2n_jax.planners.tours.timing import Claim, Stretch, TourProblem, tag_of, untagged
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import arrival_span_s, last_boarding_s
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.choice import on_host
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.desks.schedules import Boarding, Schedules, TaggedCall

# One search sees so many vehicles, calls of each, and riders who have no tour. Of the calls, it
# takes the first number that will do, since each is a compilation.
_MOST_VEHICLES, _CALLS, _SPARE_CALLS, _MOST_LEFT_OUT = 24, (16, 48, 128), 5, 32
# In calls of the search, at the default effort.
_TRIES, _FOR_EACH_BOOKING, _MOST_AT_ONCE = 3, 6, 400
_MOST_EARLY_S = 7200  # that a rider who must arrive by a time is brought, at any wait limit


class _View(NamedTuple):
    """The part of one vehicle's tour that a search may change. It is empty at both ends."""

    vehicle: int
    calls: slice
    stretch: Stretch
    first: bool  # it begins where the published rows end


class Reserver:
    """A rider who has a reservation keeps one. `next_s` is always the time of the next round."""

    def __init__(
        self, day: Day, bookings: Bookings, schedules: Schedules, rebooked: set[int]
    ) -> None:
        self._seed, self._effort, self._daily_s = day.seed, day.planner.effort, day.daily_shift_s
        self._bookings, self._schedules, self._rebooked = bookings, schedules, rebooked
        self._least_calls = _CALLS[day.service.terms.ahead]
        self.claims: dict[int, Claim] = {}  # of the riders in tours, and of those left out
        self.left_out: set[int] = set()  # who could not be given a place so far

    @cached_property
    def _terms(self) -> Any:
        with on_host():
            return jax.device_put(tour_terms(self._schedules.service))

    def _terms_now(self) -> Any:
        return self._terms

    def compile(self) -> None:
        """Now, so that no rider has to wait for that."""
        self.claims[-1], self.left_out = Claim(*[0] * len(Claim._fields)), self.left_out | {-1}
        for calls in sorted({self._least_calls, _CALLS[1]}, reverse=True):
            self._least_calls = calls
            self._search(-1, 1, UNLIMITED, keep=False)
        self._leave(-1)

    def request(self, number: int, next_s: int) -> None:
        """Try to reserve a journey for the rider who has just asked."""
        rider = self._bookings.rider(number)
        if (claim := self._claim(rider)) is None:
            return
        self.claims[number] = claim
        self.left_out.add(number)
        tries = _TRIES if self._schedules.service.terms.promises or _aimed_s(claim) > next_s else 1
        while tries and number in self.left_out:
            self._search(number, 1, next_s, tries, boards_published=True)
            tries -= 1

    def retry(self, next_s: int, until_s: int) -> None:
        """For those left out who are ready before a time."""
        self._tidy(next_s)
        soon = [n for n in sorted(self.left_out) if _aimed_s(self.claims[n]) < until_s]
        if soon:
            self._search(soon[next_s // 60 % len(soon)], 1, next_s)

    def polish(self, next_s: int) -> None:
        """A long search, before the shifts for which riders have booked."""
        self._tidy(next_s)
        riders = sorted(self.claims, key=lambda number: _aimed_s(self.claims[number]))
        calls = round(self._effort * min(_FOR_EACH_BOOKING * len(riders), _MOST_AT_ONCE))
        if not calls:
            return
        tours = self._schedules.tours
        parts = -(-max(map(len, tours)) // (_CALLS[1] - _SPARE_CALLS))
        parts *= -(-len(tours) // _MOST_VEHICLES)
        parts = 1 if parts <= 1 else 2 * parts
        for focus in (riders[(2 * part + 1) * len(riders) // (2 * parts)] for part in range(parts)):
            # A rider may have to give way for a while, for the tours to take in one more.
            for attempt in range(_TRIES if self.left_out else 0):
                if self.left_out:
                    self._search(
                        focus, calls // (_TRIES * parts) + 1, next_s, attempt, lenient=True
                    )
            self._search(focus, calls // parts + 1, next_s)

    def narrow(self, number: int, from_s: int, until_s: int) -> None:
        """Let a rider board only within these times."""
        self.claims[number] = self.claims[number]._replace(earliest_s=from_s, latest_s=until_s)

    def give_up(self, number: int) -> None:
        """On a rider who is left out."""
        if number in self.left_out:
            self._leave(number)

    def cancel(self, number: int, next_s: int) -> None:
        """Take a rider's calls out. They stay if the others' limits then cannot be kept."""
        self.give_up(number)
        if self.ride(number):
            self._schedules.withdrawn.add(number)
            self._search(number, 1, next_s)

    def ride(self, number: int) -> Row | None:
        """As one row, that of a rider whose journey is not all published."""
        return self.rides({number}).get(number) if number in self.claims else None

    def rides(self, numbers: Collection[int]) -> dict[int, Row]:
        """The same, of those among several riders who have one."""
        rides: dict[int, Row] = {}
        for vehicle, tour in enumerate(self._schedules.tours):
            board_s = {n: on.time_s for n, on in self._schedules.aboard[vehicle].items()}
            for call in [call for call in tour if call.rider in numbers]:
                times_s = board_s.setdefault(call.rider, call.time_s), call.time_s
                rides[call.rider] = Row(vehicle, *self.claims[call.rider][:2], *times_s)
        return rides

    def stored(self) -> Tables:
        claims = ((n, n in self.left_out, *claim) for n, claim in self.claims.items())
        return {"claims": as_table(claims, 2 + len(Claim._fields))}

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        for number, left_out, *claim in tables["claims"].tolist():
            self.claims[number] = Claim(*claim)
            self.left_out |= {number} if left_out else set()

    def _leave(self, number: int) -> None:
        self.left_out.remove(number)
        del self.claims[number]

    def _tidy(self, next_s: int) -> None:
        """Forget those whose journey is published, or whose wait has run out."""
        bookings = self._bookings
        for number in [*self.left_out]:
            gone = number not in bookings.riders or bookings.journey(number)
            if gone or self.claims[number].latest_s < next_s:
                self._leave(number)
        open_ = self.left_out | {call.rider for tour in self._schedules.tours for call in tour}
        self.claims = {number: claim for number, claim in self.claims.items() if number in open_}

    def _claim(self, rider: Rider) -> Claim | None:
        """By the fleet's stops nearest to the rider's ends, if a vehicle could carry them."""
        service = self._schedules.service
        rules, stops = service.rules, len(service.substrate.leg_s)
        (walk_s, origin), (after_s, destination) = (
            min(((s, at) for at, s in walks.items() if at < stops), default=(UNLIMITED, 0))
            for walks in self._bookings.ends(rider)[:2]
        )
        by = rider.due_s < NEVER_S
        ride_s = self._bookings.limit_s(rider) - walk_s - after_s
        if origin == destination or ride_s <= 0 or not service.fleet.has_room(rider.places):
            return None
        stand_s = service.terms.wheelchair_s * bool(rider.wheelchairs)
        latest_s = min(last_boarding_s(rider, rules) + walk_s, service.last_s - 1)
        soonest_s, due_s = (at_s - after_s for at_s in arrival_span_s(rider, rules))
        soonest_s = max(soonest_s, due_s - _MOST_EARLY_S if by else -UNLIMITED)
        earliest_s = min(rider.ready_s + walk_s + stand_s, max(latest_s, rider.ready_s + walk_s))
        times_s = earliest_s, latest_s, soonest_s, due_s if by else NEVER_S
        if earliest_s > latest_s:
            return None
        return Claim(origin, destination, *times_s, ride_s, walk_s, stand_s, *rider.places)

    def _search(
        self,
        focus: int,
        calls: int,
        next_s: int,
        attempt: int = 0,
        *,
        boards_published: bool = False,
        lenient: bool = False,
        keep: bool = True,
    ) -> None:
        """Improve the tours around one rider, who may get on a published leg if so told.

        A `lenient` search may drop any rider on its way, and is of no effect if it ends so.
        """
        schedules, claim = self._schedules, self.claims[focus]
        views, size = self._views(focus, next_s)
        tours = [schedules.tours[view.vehicle][view.calls] for view in views]
        held = [*dict.fromkeys(call.rider for tour in tours for call in tour)]
        dropped = {*held} & schedules.withdrawn & {focus}
        waiting = sorted(
            (n for n in self.left_out if n < 0 or self._still_waits(n)),
            key=lambda n: (n != focus, abs(_aimed_s(self.claims[n]) - _aimed_s(claim)), n),
        )
        others = [n for n in (*waiting[:_MOST_LEFT_OUT], *held) if n not in dropped]
        if not (riders := sorted(others, key=lambda number: number != focus)) and not dropped:
            return
        place, room = {n: at for at, n in enumerate(riders)}, len(views) * size + _MOST_LEFT_OUT + 1

        claims = np.zeros((room, len(Claim._fields)), np.int32)
        claims[: len(riders)] = as_table(map(self.claims.__getitem__, riders), claims.shape[1])
        boarded_s, kept = np.full((room, len(views)), NEVER_S, np.int32), np.zeros(room, bool)
        kept[[place[n] for n in held if n in place]] = not lenient
        tags, boardings = np.full((len(views), size), tag_of(room - 1, 0, 0), np.int32), {}
        for at, (view, tour) in enumerate(zip(views, tours, strict=True)):
            own = [tag_of(place[of.rider], of.aim, of.gets_off) for of in tour if of.rider in place]
            tags[at, : len(own)] = own
            for number, boarding in schedules.aboard[view.vehicle].items() if view.first else ():
                if number in place:
                    boarded_s[place[number], at], kept[place[number]] = boarding.time_s, True
                    claims[place[number], Claim._fields.index("latest_s")] = -UNLIMITED
            if boards_published and view.first and (rows := self._rows_from(view, claim, next_s)):
                boardings[at], boarded_s[0, at] = rows, self._bookings.legs[rows[0]].depart_s

        stretches = Stretch(*np.array([view.stretch for view in views], np.int32).T)
        problem = TourProblem(
            self._terms_now(), Claim(*claims.T), stretches, boarded_s, kept, np.int32(len(riders))
        )
        drives_s = schedules.service.substrate.path_s[tuple(claims[: len(riders) or 1, :2].T)]
        seed = self._seed, self._bookings.requested, self._bookings.published, focus + 1, attempt
        with on_host():
            found = anneal(problem, tags, calls, float(np.median(drives_s)), seed)

        changed = np.array([any(of.rider in dropped for of in tour) for tour in tours])
        changed |= (tags != found.tag).any(1)
        carried = {riders[at] for at in np.unique(untagged(found.tag)[0]) if at < len(riders)}
        if not (keep and found.valid[changed].all() and {*held} - dropped <= carried):
            return
        for at in np.flatnonzero(changed).tolist():
            columns = (
                of[at].tolist() for of in (*untagged(found.tag), found.leave_s, found.time_s)
            )
            new = [
                self._call(riders[rider], *rest)
                for rider, *rest in zip(*columns, strict=True)
                if rider < len(riders)
            ]
            self._replace(views[at], new, dropped)
            if at in boardings and sum(call.rider == focus for call in new) == 1:
                first = Boarding(boardings[at][0], int(boarded_s[0, at]))
                schedules.aboard[views[at].vehicle][focus] = first
                self._bookings.reserve(focus, boardings[at])
        for number in carried & self.left_out:
            self._bookings.reserve(number)
        self.left_out -= carried

    def _still_waits(self, number: int) -> bool:
        return number in self._bookings.riders and not self._bookings.journey(number)

    def _call(self, number: int, aim: int, off: bool, leave_s: int, time_s: int) -> TaggedCall:
        claim = self.claims[number]
        stop = claim.destination if off else claim.origin
        return TaggedCall(number, aim, off, stop, leave_s, time_s, claim.stand_s, claim.walk_s)

    def _replace(self, view: _View, calls: list[TaggedCall], dropped: Collection[int]) -> None:
        schedules = self._schedules
        tour = schedules.tours[view.vehicle]
        old = {(call.rider, call.time_s) for call in tour[view.calls]}
        tour[view.calls] = calls
        moved = {call.rider for call in calls if (call.rider, call.time_s) not in old}
        self._rebooked.update(moved - schedules.withdrawn)
        for number in dropped:
            schedules.aboard[view.vehicle].pop(number, None)
            schedules.withdrawn.discard(number)

    def _rows_from(self, view: _View, claim: Claim, next_s: int) -> list[int]:
        """The vehicle's published rows from the last that the rider can board, if all have room."""
        bookings, rows = self._bookings, []
        for leg in map(bookings.legs.__getitem__, reversed(self._schedules.ahead)):
            if leg.vehicle != view.vehicle:
                continue
            seats, _ = bookings.free_places(leg.id)
            too_soon = leg.depart_s < max(claim.earliest_s, next_s + claim.walk_s)
            if claim.spaces or too_soon or seats < claim.seats:
                break
            rows.append(leg.id)
            if claim.origin == leg.from_stop != leg.to_stop and leg.depart_s <= claim.latest_s:
                return rows[::-1]
        return []

    def _views(self, focus: int, next_s: int) -> tuple[list[_View], int]:
        """Those of the vehicles that are best placed for a rider, and how many calls each needs."""
        schedules, claim = self._schedules, self.claims[focus]
        ride = self.ride(focus)
        at_s, vehicles = ride.depart_s if ride else _aimed_s(claim), [*range(len(schedules.tours))]
        if len(vehicles) > _MOST_VEHICLES:
            vehicles.sort(
                key=lambda n: (bool(ride and n != ride.vehicle), self._there_s(n, claim, at_s))
            )
        vehicles = vehicles[:_MOST_VEHICLES]
        size = self._least_calls
        while True:
            views = [self._view(n, at_s, next_s, size - _SPARE_CALLS) for n in vehicles]
            longest = max(view.calls.stop - view.calls.start for view in views)
            if longest <= size - _SPARE_CALLS or size == _CALLS[-1]:
                return views, size
            size = _CALLS[_CALLS.index(size) + 1]

    def _shift(self, vehicle: int, at_s: int) -> tuple[int, int, bool]:
        """Its start and end, and whether it is the present one. Daily shifts come round."""
        fleet = self._schedules.service.fleet
        start_s, end_s = int(fleet.start_s[vehicle]), int(fleet.end_s[vehicle])
        if self._daily_s is None or at_s < self._schedules.end_s(vehicle):
            return start_s, self._schedules.end_s(vehicle), True
        end_s += DAY_S * ((at_s - end_s) // DAY_S + 1)
        return end_s - int(self._daily_s[vehicle]), end_s, False

    def _there_s(self, vehicle: int, claim: Claim, at_s: int) -> int:
        """About when the vehicle could be at a rider's origin."""
        schedules, (start_s, end_s, _) = self._schedules, self._shift(vehicle, at_s)
        before = schedules.tours[vehicle][schedules.calls(vehicle, start_s, at_s)]
        stop = before[-1].stop if before else schedules.stop[vehicle]
        way_s = int(schedules.service.substrate.path_s[stop, claim.origin])
        return max(at_s, start_s, schedules.free_s[vehicle]) + way_s + UNLIMITED * (end_s <= at_s)

    def _view(self, vehicle: int, at_s: int, next_s: int, most: int) -> _View:
        """The riders on either side of a time, and further ones as far as so many calls."""
        schedules, service = self._schedules, self._schedules.service
        start_s, end_s, present = self._shift(vehicle, at_s)
        whole = schedules.calls(vehicle, -UNLIMITED if present else start_s, end_s)
        calls, aboard = schedules.tours[vehicle][whole], schedules.aboard[vehicle]
        loads = accumulate((1 - 2 * of.gets_off for of in calls), initial=present * len(aboard))
        cuts = [at for at, load in enumerate(loads) if not (load and at)]
        low = max((k for k, at in enumerate(cuts[:-1]) if calls[at].time_s <= at_s), default=0)
        high = min(low + 1, len(cuts) - 1)
        while True:
            wider = [(low, high + 1), (low - 1, high)]
            fit = (w for w in wider if w[0] >= 0 and w[1] < len(cuts))
            fitting = [(a, b) for a, b in fit if cuts[b] - cuts[a] <= most]
            if not fitting:
                break
            low, high = min(
                fitting, key=lambda w: abs(calls[sum(cuts[k] for k in w) // 2].time_s - at_s)
            )
        before, after = calls[: cuts[low]], calls[cuts[high] :]

        stop, free_s, driven_m = int(service.depots[vehicle]), start_s, 0
        opens_s = max(start_s - service.lead_s, -UNLIMITED)
        if present:
            stop, free_s = schedules.stop[vehicle], schedules.free_s[vehicle]
            driven_m, opens_s = schedules.driven_m[vehicle], max(opens_s, next_s)
        driven_m += schedules.metres(vehicle, stop, before, False)
        if before:
            stop, arrive_s = before[-1].stop, before[-1].time_s
            stand_s = sum(of.stand_s for of in before if (of.stop, of.time_s) == (stop, arrive_s))
            free_s = arrive_s + service.rules.dwell_s + stand_s
        goal, by_s = schedules.goal(vehicle, after, end_s)
        driven_m += schedules.metres(vehicle, goal, after, True) if after else 0
        limits = int(service.fleet.range_m[vehicle]) - driven_m, *service.fleet.places[vehicle]
        part = slice(whole.start + cuts[low], whole.start + cuts[high])
        stretch = Stretch(stop, free_s, opens_s, goal, by_s, *limits)
        return _View(vehicle, part, stretch, present and not before)


def _aimed_s(claim: Claim) -> int:
    """About when the rider can first board."""
    return int(max(claim.earliest_s, claim.soonest_s - claim.ride_s // 2))
