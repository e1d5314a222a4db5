"""Bookings that follow the legs as they really run, and are mended where they break.

A journey that no longer holds is changed for one that is still in time. Failing that, its
connection is held for a while. Failing that, the rider takes whatever is left. A rider on the way
for whom nothing is left is *adrift*, and keeps the rides that still lead somewhere.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from operator import sub
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.disruptions import Event, Report
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import Ending, Itinerary, PublishedRows, last_boarding_s
from od2n_jax.routing.journeys import Ride
from od2n_jax.routing.running import Running

Rides = tuple[Ride, ...]

LONGEST_HOLD_S = 300
_SPARE = 0.4  # the share of the grace that a journey should leave for delays to come


class RepairedBookings(Bookings):
    """`legs` has the expected times. A cancelled leg stays there as a hold with no room."""

    def __init__(self, running: Running, grace_s: int, wheelchair_s: int, *known: Any) -> None:
        """The rest is as for `Bookings`."""
        super().__init__(*known)
        self.running, self._grace_s, self._wheelchair_s = running, grace_s, wheelchair_s
        self._spare_s = round(_SPARE * grace_s)
        self._as_published = PublishedRows(self._rules, known[1], self.ways, running.substrate)
        self.promised_s: dict[int, tuple[int, int]] = {}  # by rider, the window of boarding
        self.adrift: dict[int, Rides] = {}
        self.first_plans: dict[int, Rides] = {}  # of the riders whose journey has been mended
        self.absent: set[int] = set()
        # For the desk to read and clear:
        self.affected: set[int] = set()  # riders whose journey or its times have changed
        self.unseated: set[int] = set()  # who had not set off, and have lost their journey
        self.called_off: set[int] = set()  # who no longer wait where a tour may be sent for them
        self.retimed: set[int] = set()  # rows, and those that are cancelled
        self._ends_of_rides: defaultdict[int, set[int]] = defaultdict(set)  # row: riders, or more
        self._holding: dict[int, list[int]] = {}  # rider: rows

    def rides(self, number: int) -> Rides:
        """Those of a rider's journey or, if adrift, of its beginning."""
        journey = self.journey(number)
        return journey.rides if journey else self.adrift.get(number, ())

    def in_time(self, number: int, journey: Itinerary, spare_s: int = 0) -> bool:
        """Whether it keeps any promise, and the rider's limits to within the grace."""
        wish, over_s = self.rider(number), self._grace_s - spare_s
        window_s = self.promised_s.get(number)
        if window_s and not window_s[0] <= self.ride_ends(journey.rides[0])[1] <= window_s[1]:
            return False
        return overrun_s(wish, *journey[:2], self.limit_s(wish), self._rules) <= over_s

    def report(self, report: Report, now_s: int) -> None:
        self._move_clock(now_s)
        if report.event != Event.NO_SHOW:
            return self.withdraw(self.running.take(report))
        self.absent.add(report.who)
        self.affected.update(self.cancel(report.who, now_s))
        return None

    def cut_short(self, shift: int, from_s: int, now_s: int) -> None:
        """Cancel a shift's rows from a time on."""
        self._move_clock(now_s)
        self.withdraw(self.running.cancel(shift, from_s))

    def withdraw(self, legs: Sequence[PublishedLeg]) -> None:
        """Take in those that `running` has cancelled, and whatever else has changed there."""
        for leg in legs:
            plan = self.running.published[leg.id]
            self._as_published.replace(plan, self._timetabled(leg.id))
            self._replace(self.legs[leg.id], leg._replace(to_stop=leg.from_stop))
            self._set_room(leg.id, (-UNLIMITED,) * len(self._room[leg.id]))
        self._settle(self._riding(leg.id for leg in legs))

    def look_again(self, now_s: int, unbooked: bool) -> None:
        """For those adrift and, if so told, for those who wait without a journey."""
        self._move_clock(now_s)
        for number in sorted(self.adrift):
            if not self._riders[number].reserved and (found := self._other_way(number, now_s)):
                self._assign(number, found)
        if unbooked:
            news = {n: self._endings(self._riders[n]) for n in self._without_journey()}
            self.affected.update(self._offer(news))
        self._settle()

    def keep_to_timetable(self, numbers: Iterable[int] | None = None) -> None:
        """Give those without a journey the published one, if holds and the grace can save it."""
        rows = self._as_published
        for number in self._without_journey() if numbers is None else numbers:
            rider, now_s = self._riders[number], self._now_s
            if rider.journey or not rider.chooses_at(now_s) or self.too_far(wish := rider.wish):
                continue
            full = self._rows_too_full(wish.places)
            found = rows.journey_for(wish, now_s, rows.endings(wish, now_s), full)[0]
            if found and self._trace(number, found.rides)[0] == found.rides:
                expected = self.itinerary(wish, found.rides)
                if expected.board_s >= now_s and self.in_time(number, expected, self._spare_s):
                    self._assign(number, found.rides)
                    self._settle()

    def release(self, number: int) -> None:
        """Give up the places of a reservation that has no journey yet."""
        rider = self._riders[number]
        if rider.reserved and not rider.journey:
            self._free(set(rider.reserved), rider.wish.places, [])
            rider.reserved = []

    def let_choose(self, number: int) -> None:
        """Again, after a reservation has come to nothing."""
        rider = self._riders[number]
        if not (rider.wish.wheelchairs or rider.journey or number in self.adrift):
            rider.reserved = None
            self._enlist(number)

    def publish(self, *row: Any, reserved: Iterable[int] = ()) -> list[int]:
        self._move_clock(row[5])
        self.running.add(PublishedLeg._make((*row[:6], self.published)))
        self._as_published.add(*row[:5])
        others = [(old, new) for old, new in self.running.retime(row[5]) if new.id in self.legs]
        reserved = [number for number in reserved if number not in self.called_off]
        if self.running.legs[self.published] != self.running.published[self.published]:
            self.retimed.add(self.published)
        changed = super().publish(*self.running.legs[self.published][:6], reserved)
        self._settle(changes=others)
        return changed

    def request(self, wish: Rider, chooses: bool = True) -> list[int]:
        changed = super().request(wish, chooses)
        self._settle()
        self.keep_to_timetable([self.requested - 1])
        return changed

    def cancel(self, number: int, time_s: int) -> list[int]:
        changed = super().cancel(number, time_s)
        self.adrift.pop(number, None)
        self._hold_for(number, {})
        self._settle()
        return changed

    def complete(self, number: int, rides: Sequence[Ride]) -> None:
        rider = self._riders[number]
        if number in self.called_off:
            return
        if rider.wish.wheelchairs:
            self.running.stand(rides[0][0], rides[-1][1], self._wheelchair_s)
        rider.reserved = []
        self._set_rides(number, (*self.adrift.get(number, ()), *rides))
        self.affected.add(number)
        self._settle([number])

    def held_rows(self, number: int) -> set[int]:
        return super().held_rows(number) | {*self._rows.rows_of(self.adrift.get(number, ()))}

    def trial(self, *shared: object) -> Bookings:
        running = self.running
        legs = *running.published.values(), *running.legs.values()
        return super().trial(running.substrate, *legs, *self._as_published.constants(), *shared)

    def forget(self, before: int, riders: Iterable[int]) -> None:
        riders, first = [*riders], self.published - len(self.legs)
        super().forget(before, riders)
        self._as_published.forget([*map(self._timetabled, range(first, before))])
        self.running.forget(before)
        for number in riders:
            for table in (self.adrift, self.first_plans, self._holding):
                table.pop(number, None)
        self.absent -= {*riders}
        self._index_rides()

    def stored(self) -> Tables:
        def table(rides: Mapping[int, Rides]) -> NDArray[np.int32]:
            return as_table(((n, *ride) for n, own in rides.items() for ride in own), 3)

        own = {"adrift": table(self.adrift), "first_plans": table(self.first_plans)}
        own |= {name: np.array(sorted(vars(self)[name]), np.int32) for name in _SETS}
        return super().stored() | own | self.running.stored()

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        super().restore(tables)
        self.running.restore(tables, self.legs)
        self._as_published.added = self.published - len(self.legs)
        for row in self.legs:
            self._as_published.add(*self._timetabled(row).row)
        for name in ("adrift", "first_plans"):
            for number, *ride in tables[name].tolist():
                vars(self)[name][number] = (*vars(self)[name].get(number, ()), tuple(ride))
        vars(self).update({name: set(tables[name].tolist()) for name in _SETS})
        for row, riders in self.running.held.items():
            for number in riders:
                self._holding.setdefault(number, []).append(row)
        self._index_rides()

    def _timetabled(self, row: int) -> PublishedLeg:
        """As it was published, but a hold if it is cancelled."""
        plan = self.running.published[row]
        return plan if row in self.running.legs else plan._replace(to_stop=plan.from_stop)

    def _without_journey(self) -> list[int]:
        """Those who still choose."""
        bound = {number for riders in self._bound_for.values() for number in riders}
        riders = ((number, self._riders[number]) for number in sorted(bound))
        return [n for n, of in riders if not of.journey and of.chooses_at(self._now_s)]

    def _index_rides(self) -> None:
        self._ends_of_rides.clear()
        for number in self._riders:
            self._note_rides(number)

    def _note_rides(self, number: int) -> None:
        for row in chain(*self.rides(number)):
            self._ends_of_rides[row].add(number)

    def _riding(self, rows: Iterable[int]) -> set[int]:
        """Those who get on or off on any of these."""
        return {
            number
            for row in rows
            for number in self._ends_of_rides.get(row, ())
            if any(row in ride for ride in self.rides(number))
        }

    def _rebook(self, number: int, endings: list[Ending], queue: list[int]) -> bool:
        if changed := super()._rebook(number, endings, queue):
            self._note_rides(number)
            # It may count on a departure that is only held for another.
            self._hold_for(number, self._trace(number, self.rides(number))[1])
        return changed

    def _settle(self, riders: Iterable[int] = (), changes: Iterable[Any] = ()) -> None:
        """Retime the legs and look at their riders, until nothing more follows."""
        riders, changes = {*riders}, [*changes]
        while riders or changes or self.running.stale:
            changes += self.running.retime(self._now_s)
            for _, new in changes:
                self._replace(self.legs[new.id], new)
            riders |= self._riding(new.id for _, new in changes)
            self.affected |= riders
            for number in sorted(riders):
                self._set_rides(number, self.rides(number))
            for number in sorted(riders):
                self._review(number)
            riders, changes = set(), []
            if self._freed_for:
                self.affected.update(self._offer({}))

    def _replace(self, old: PublishedLeg, new: PublishedLeg) -> None:
        self._rows.replace(old, new)
        self.legs[new.id] = new
        self.retimed.add(new.id)

    def _review(self, number: int) -> None:
        rides, journey = self.rides(number), self.journey(number)
        sound, holds = self._trace(number, rides)
        waits = any(until_s > self.legs[row].depart_s for row, until_s in holds.items())
        whole = sound == rides
        if (
            whole
            and not waits
            and not (journey and not self.in_time(number, journey, self._spare_s))
        ):
            return self._hold_for(number, holds)
        found = self._other_way(number, self._now_s, sound)
        if found and found != rides:
            other = self._itinerary(number, found)
            assert other
            if not (whole and journey) or self._is_better(number, other, journey):
                return self._assign(number, found)
        if whole:
            return self._hold_for(number, holds)
        if self._behind(sound, self._now_s)[0]:
            return self._assign(number, sound)
        self._assign(number, ())
        self.unseated.add(number)
        return None

    def _is_better(self, number: int, other: Itinerary, held: Itinerary) -> bool:
        """Than one that is late, or that needs a vehicle to wait."""
        if self.in_time(number, other, self._spare_s):
            return True
        return other.arrive_s < held.arrive_s and (
            self.in_time(number, other) or not self.in_time(number, held)
        )

    def _trace(self, number: int, rides: Rides) -> tuple[Rides, dict[int, int]]:
        """The part that can still be ridden, and the departures that must be held for that."""
        running, now_s, holds = self.running, self._now_s, dict[int, int]()
        for at, (first, last) in enumerate(rides):
            if first >= 0 and first not in running.legs:
                return rides[:at], holds
            ready_s, on_s = self._ready_s(number, rides[: at + 1]), self.ride_ends(rides[at])[1]
            if first >= 0 and on_s >= now_s and ready_s > running.due_s[first]:
                if ready_s > max(on_s, running.due_s[first] + LONGEST_HOLD_S):
                    return rides[:at], holds
                holds[first] = ready_s
            elif ready_s > on_s:
                return rides[:at], holds
            if last >= 0 and last not in running.legs:
                end = running.last_drive(self.legs[last].vehicle, UNLIMITED)
                assert end
                return (*rides[:at], (first, end.id)), holds
        return rides, holds

    def _ready_s(self, number: int, rides: Rides) -> int:
        """When the rider can be at the boarding of the last of some rides."""
        rider, place = self._riders[number], self.ride_ends(rides[-1])[0]
        if len(rides) > 1:
            _, _, off_at, off_s = self.ride_ends(rides[-2])
            return off_s + self._rows.change_s(off_at, place)
        promised_s = self.promised_s.get(number, (-UNLIMITED,))[0]
        return max(rider.wish.ready_s + self.ends(rider.wish).starts[place], promised_s)

    def _behind(self, rides: Rides, now_s: int) -> tuple[Rides, PublishedLeg | None]:
        """Up to the next stop at which the rider can get off, and the leg to stay on for."""
        for at, ride in enumerate(rides):
            _, on_s, _, off_s = self.ride_ends(ride)
            shift = self.legs[ride[0]].vehicle if ride[0] >= 0 else None
            by_s = now_s + (shift is not None and self.running.just_left(shift, now_s))
            if by_s <= on_s:
                return rides[:at], None
            if by_s <= off_s and shift is not None:
                leg = self.running.last_drive(shift, by_s)
                assert leg
                return (*rides[:at], (ride[0], leg.id)), self.running.next_drive(leg.id)
        return rides, None

    def _other_way(self, number: int, now_s: int, sound: Rides | None = None) -> Rides | None:
        """The best from where the rider is, on the legs as they stand."""
        wish, rows = self.rider(number), self._rows
        if wish.wheelchairs:
            return None
        behind, stays = self._behind(self.rides(number) if sound is None else sound, now_s)
        with self._too_full_for(number) as full:
            if behind:
                _, _, place, there_s = self.ride_ends(behind[-1])
                return rows.way_on(wish, behind, (place, there_s), now_s, stays, full)
            from_s = max(now_s, self.promised_s.get(number, (now_s,))[0])
            found = rows.journey_for(wish, from_s, rows.endings(wish, from_s), full)[0]
            found = found or rows.later_journey(wish, from_s, self._grace_s, full)
        return found.rides if found else None

    @contextmanager
    def _too_full_for(self, number: int) -> Iterator[set[int]]:
        """The rows without room for a rider, whose own places are free to them."""
        full = self._rows_too_full(self.rider(number).places)
        own = {row for row in self.held_rows(number) & full if row in self.running.legs}
        full -= own
        yield full
        full |= own

    def _assign(self, number: int, rides: Rides) -> None:
        """Move the rider's places to other rides."""
        rider, held = self._riders[number], self.held_rows(number)
        if before := self.rides(number):
            self.first_plans.setdefault(number, before)
        if number in self.adrift:
            self.called_off.add(number)
            rider.reserved = []
        self._set_rides(number, rides)
        if self._behind(rides, self._now_s)[0]:
            rider.reserved = rider.reserved or []
        taken = self.held_rows(number)
        for row in taken - held:
            self._set_room(row, tuple(map(sub, self._room[row], rider.wish.places)))
        self._free(held - taken, rider.wish.places, [])
        self._hold_for(number, self._trace(number, rides)[1])
        self.affected.add(number)

    def _set_rides(self, number: int, rides: Rides) -> None:
        rider = self._riders[number]
        waited, rider.journey = rider.chooses_at(self._now_s), self._itinerary(number, rides)
        if rides and not rider.journey:
            self.adrift[number] = rides
        else:
            self.adrift.pop(number, None)
        if not waited and rider.chooses_at(self._now_s):  # their vehicle had not left after all
            self._enlist(number)
        self._note_rides(number)

    def _itinerary(self, number: int, rides: Rides) -> Itinerary | None:
        """None unless the rides lead to the destination."""
        finishes = self.ends(self.rider(number)).finishes
        if not rides or self.ride_ends(rides[-1])[2] not in finishes:
            return None
        return self.itinerary(self.rider(number), rides)

    def _hold_for(self, number: int, holds: Mapping[int, int]) -> None:
        running = self.running
        for row in {*self._holding.pop(number, ()), *holds}:
            if running.held[row].pop(number, None) != holds.get(row):
                running.touch(row)
            if row in holds:
                running.held[row][number] = holds[row]
                self._holding.setdefault(number, []).append(row)
            elif not running.held[row]:
                del running.held[row]


_SETS = "absent", "affected", "retimed"


def overrun_s(wish: Rider, set_off_s: int, arrive_s: int, limit_s: int, rules: Any) -> int:
    """By how much a journey misses the limit that it misses most. Negative if it keeps all."""
    by = wish.due_s < NEVER_S
    first_s = arrive_s - wish.due_s if by else set_off_s - last_boarding_s(wish, rules)
    return max(first_s, arrive_s - set_off_s - limit_s)
