"""Reservations on a day that goes wrong: tours that slip, vehicles that drop out, riders adrift."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.tours.timing import Claim
from od2n_jax.routing.booking import Tables
from od2n_jax.routing.repair import RepairedBookings
from od2n_jax.simulation.desks.reserving import Reserver

_AT_ANY_RATE_S = 4 * 3600  # the wait and the ride of one who must be carried, and the overtime
_TRIES = 3


class Rescuer(Reserver):
    """A rider who is *owed* a journey gets one whatever their limits, if need be after hours."""

    _bookings: RepairedBookings

    def __init__(self, *known: Any) -> None:
        super().__init__(*known)
        self._owed: set[int] = set()

    def is_sent_for(self, number: int) -> bool:
        """Whether a rider is in a tour, or is looked for one."""
        return number in self.left_out or self.ride(number) is not None

    def keep_time(self, next_s: int) -> None:
        """Let tours follow their vehicles. Another may take a rider whose promise would break."""
        schedules, behind = self._schedules, []
        for vehicle, tour in enumerate(schedules.tours):
            moved = schedules.slip(vehicle) if tour else ()
            self._rebooked.update({*moved} - schedules.withdrawn)
            for number in sorted(moved):
                claim, ride = self.claims[number], self.ride(number)
                assert ride
                self.claims[number] = claim._replace(
                    latest_s=max(claim.latest_s, ride.depart_s),
                    due_s=max(claim.due_s, ride.arrive_s),
                    ride_s=max(claim.ride_s, ride.arrive_s - ride.depart_s),
                )
                if ride.arrive_s >= schedules.service.last_s:
                    self._owed.add(number)
                _, until_s = self._bookings.promised_s.get(number, (0, UNLIMITED))
                waits = (
                    number not in schedules.aboard[vehicle] and number not in schedules.withdrawn
                )
                if waits and next_s < until_s < ride.depart_s:
                    behind.append((number, until_s))
        for number, until_s in behind:
            self._move(number, until_s, next_s)

    def take_off(self, vehicles: Collection[int], next_s: int) -> None:
        """Find others for the tours of vehicles that can drive no more."""
        schedules, bookings, riders = self._schedules, self._bookings, set[int]()
        for vehicle in vehicles:
            riders |= {call.rider for call in schedules.tours[vehicle]}
            schedules.tours[vehicle].clear()
            schedules.aboard[vehicle].clear()
        for number in riders:
            del self.claims[number]
            bookings.release(number)
        waiting, schedules.withdrawn = riders - schedules.withdrawn, schedules.withdrawn - riders
        bookings.unseated |= waiting - bookings.adrift.keys()
        bookings.affected |= waiting

    def reseat(self, number: int, next_s: int, promised_s: tuple[int, int] | None) -> None:
        """For a rider who has lost a reservation before setting off."""
        if (claim := self._claim(self._bookings.rider(number))) is None:
            return self._bookings.let_choose(number)
        if promised_s:
            claim = claim._replace(earliest_s=promised_s[0], latest_s=promised_s[1])
        if self._place(number, claim, next_s):
            return None
        return self._owe(number, claim, next_s) if promised_s else self._bookings.let_choose(number)

    def rescue(self, number: int, next_s: int) -> None:
        """From where a rider adrift will be, to their destination or to where a line takes over."""
        bookings, service = self._bookings, self._schedules.service
        rider, stops = bookings.rider(number), len(service.substrate.leg_s)
        _, _, place, there_s = bookings.ride_ends(bookings.adrift[number][-1])
        near = bookings.ends(rider._replace(origin=place, points=None)).starts
        planned = [last for _, last in bookings.first_plans.get(number, ()) if last >= 0]
        starts = sorted((s, at) for at, s in near.items() if at < stops)
        goals = [at for _, at in sorted((s, at) for at, s in bookings.ends(rider).finishes.items())]
        goals += [bookings.running.published[last].to_stop for last in planned[-1:]]
        ways = ((s, on, off) for off in goals if off < stops for s, on in starts if on != off)
        walk_s, origin, goal = next(ways, (0, place, place))
        if goal != place:
            stand_s = service.terms.wheelchair_s * bool(rider.wheelchairs)
            ready_s = there_s + max(walk_s, service.rules.transfer_s) + stand_s
            times_s = ready_s, ready_s, ready_s, NEVER_S, 0, 0, stand_s
            self._owe(number, Claim(origin, goal, *times_s, *rider.places), next_s)

    def stored(self) -> Tables:
        return super().stored() | {"owed": np.array(sorted(self._owed), np.int32)}

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        super().restore(tables)
        self._owed = set(tables["owed"].tolist())

    def _terms_now(self) -> Any:
        self._owed &= self.claims.keys()
        terms = self._terms
        return replace(terms, last_s=terms.last_s + 2 * _AT_ANY_RATE_S) if self._owed else terms

    def _place(self, number: int, claim: Claim, next_s: int) -> bool:
        """Whether the rider gets a tour. If not, they stay among those who are left out."""
        self.claims[number] = claim
        self.left_out.add(number)
        for attempt in range(_TRIES if claim.latest_s >= next_s else 0):
            if number in self.left_out:
                self._search(number, 1, next_s, attempt)
        return number not in self.left_out

    def _owe(self, number: int, claim: Claim, next_s: int) -> None:
        schedules, running = self._schedules, self._bookings.running
        latest_s = max(claim.earliest_s, next_s) + _AT_ANY_RATE_S
        claim = claim._replace(latest_s=latest_s, due_s=NEVER_S, ride_s=_AT_ANY_RATE_S)
        self._owed.add(number)
        if len(running.broken) == len(running.shifts) or not self._place(number, claim, next_s):
            starts_s, ends = schedules.service.fleet.start_s, []
            for vehicle, shifts in (
                running.shifts.items() if schedules.service.fleet.rostered else ()
            ):
                begun = [of for of in shifts if starts_s[of] <= next_s + schedules.service.lead_s]
                begun = [of for of in begun if of not in running.withdrawn]
                ends += begun[-1:] * (vehicle not in running.broken)
            for shift in ends:
                schedules.overtime_s[shift] += _AT_ANY_RATE_S
                schedules.free_s[shift] = max(schedules.free_s[shift], next_s)
            if ends:
                self._place(number, claim, next_s)
            for shift in ends:
                schedules.fit_overtime(shift, UNLIMITED)
        if number in self._bookings.adrift:
            self.give_up(number)  # they are looked at again in the next round
        elif number not in self.claims:
            self.claims[number] = claim
            self.left_out.add(number)

    def _move(self, number: int, until_s: int, next_s: int) -> None:
        """To a place that keeps the promise, or else nowhere."""
        schedules, claim, left_out = self._schedules, self.claims[number], self.left_out
        tours, self.left_out = [[*tour] for tour in schedules.tours], set()
        self.cancel(number, next_s)
        schedules.withdrawn.discard(number)
        if self.ride(number) or not self._place(number, claim._replace(latest_s=until_s), next_s):
            schedules.tours[:], self.claims[number] = tours, claim
        self.left_out = left_out
