"""Where each vehicle's published rows end, and the rows by which it goes on along its tour."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import groupby, pairwise, takewhile
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.timetable import Row
from od2n_jax.planners.service import Service, way_between
from od2n_jax.planners.tours.timing import ANYWHERE
from od2n_jax.routing.booking import Bookings, Tables, as_table


class TaggedCall(NamedTuple):
    """A reserved rider's boarding or arrival, whose leg is not published yet."""

    rider: int
    aim: int
    gets_off: bool
    stop: int
    leave_s: int  # when the way to this stop begins, unless the vehicle is then empty
    time_s: int
    stand_s: int
    walk_s: int  # from setting off to boarding


class Boarding(NamedTuple):
    """A published one, of a rider whose arrival is not."""

    row: int
    time_s: int


class Schedules:
    """A vehicle with nobody on board leaves for its next rider, or for home, as late as it can."""

    def __init__(self, service: Service, bookings: Bookings, rebooked: set[int]) -> None:
        """`rebooked` gains the riders whose booking a row changes."""
        self.service, self._bookings, self._rebooked = service, bookings, rebooked
        self.stop: list[int] = service.depots.tolist()
        self.free_s: list[int] = service.first_departures_s.tolist()
        self.driven_m = [0] * len(self.stop)  # in this shift, if the range is limited
        self.overtime_s = [0] * len(self.stop)  # that a tour has come to need
        self.ahead: list[int] = []  # the rows that have not left
        self.tours: list[list[TaggedCall]] = [[] for _ in self.stop]
        self.aboard: list[dict[int, Boarding]] = [{} for _ in self.stop]
        self.withdrawn: set[int] = set()  # riders who cancelled, and whose calls had to stay
        self.now_s = -UNLIMITED  # when rows are published

    def end_s(self, vehicle: int) -> int:
        """Of its shift."""
        return int(self.service.fleet.end_s[vehicle]) + self.overtime_s[vehicle]

    def calls(self, vehicle: int, from_s: int = -UNLIMITED, until_s: int | None = None) -> slice:
        """Those of a tour that lie between two times: by default, up to the shift's end."""
        until_s = self.end_s(vehicle) if until_s is None else until_s
        tour, key = self.tours[vehicle], lambda call: call.time_s + (not call.gets_off)
        return slice(bisect_right(tour, from_s, key=key), bisect_right(tour, until_s, key=key))

    def goal(self, vehicle: int, calls: list[TaggedCall], end_s: int) -> tuple[int, int]:
        """Where and when an empty vehicle must be for these calls, or else at its shift's end."""
        if not calls:
            fleet = self.service.fleet
            return int(fleet.depots[vehicle]) if fleet.rostered else ANYWHERE, end_s
        stand_s = sum(call.stand_s for call in _at(calls[0].stop, calls))
        return calls[0].stop, calls[0].time_s - stand_s - self.service.rules.dwell_s

    def metres(self, vehicle: int, stop: int, calls: Iterable[TaggedCall], home: bool) -> int:
        """From a stop along some calls, and perhaps home. It is 0 if the range has no limit."""
        fleet = self.service.fleet
        if fleet.range_m[vehicle] >= UNLIMITED:
            return 0
        stops = [stop, *(call.stop for call in calls)]
        stops += [fleet.depots[vehicle]] * (home and fleet.rostered)
        legs = (
            leg for way in pairwise(stops) for leg in way_between(self.service, vehicle, *way, 0)
        )
        return sum(map(self._metres, legs))

    def allowed(self, rows: list[Row]) -> list[Row]:
        """A planner's rows for one vehicle, as far as they leave it time and range for the rest."""
        if not rows:
            return rows
        vehicle, fleet, dwell_s = rows[0].vehicle, self.service.fleet, self.service.rules.dwell_s
        follows = self.stop[vehicle], self.free_s[vehicle]
        if self.aboard[vehicle] or follows != (rows[0].from_stop, rows[0].depart_s):
            return []
        calls, left_m = (
            self.tours[vehicle][self.calls(vehicle)],
            fleet.range_m[vehicle] - self.driven_m[vehicle],
        )
        if not calls and fleet.range_m[vehicle] >= UNLIMITED:
            return rows
        goal, by_s = self.goal(vehicle, calls, UNLIMITED)
        for at, row in enumerate(rows):
            left_m -= self._metres(row)
            late = (
                calls and self._arrival_s(vehicle, row.to_stop, goal, row.arrive_s + dwell_s) > by_s
            )
            if late or self.metres(vehicle, row.to_stop, calls, True) > left_m:
                return rows[:at]
        return rows

    def is_on_tour(self, vehicle: int, within_s: int) -> bool:
        """Whether it carries reserved riders where its rows end, or must soon leave for some."""
        if self.aboard[vehicle] or not (calls := self.tours[vehicle][self.calls(vehicle)]):
            return bool(self.aboard[vehicle])
        goal, by_s = self.goal(vehicle, calls, UNLIMITED)
        return (
            self._arrival_s(vehicle, self.stop[vehicle], goal, self.free_s[vehicle]) + within_s
            > by_s
        )

    def take(self, row: Row) -> None:
        """Publish a planner's row. Its hold takes in the dwell, where none may follow a hold."""
        free_s = row.arrive_s + self.service.rules.dwell_s
        if row.from_stop == row.to_stop and self.service.terms.reserves:
            row = row._replace(arrive_s=min(free_s, self.end_s(row.vehicle)))
        self._publish(row, free_s)

    def extend(self, vehicle: int, until_s: int, next_s: int) -> None:
        """Publish up to a time, and the whole journey of each who sets off before `next_s`."""
        tour, aboard = self.tours[vehicle], self.aboard[vehicle]
        end_s = self.end_s(vehicle)
        while True:
            calls, here, free_s = (
                tour[self.calls(vehicle)],
                self.stop[vehicle],
                self.free_s[vehicle],
            )
            urgent = any(
                (aboard[of.rider].time_s if of.gets_off else of.time_s) - of.walk_s < next_s
                for of in calls
                if not of.gets_off or of.rider in aboard
            )
            if free_s >= until_s and not urgent:
                return
            most_s, boarding = UNLIMITED if urgent else until_s - free_s, _at(here, calls)
            if aboard or boarding:
                leave_s = calls[len(boarding)].leave_s
                spare_s = leave_s - free_s - sum(call.stand_s for call in boarding)
                if spare_s >= most_s:
                    self._hold(vehicle, most_s)
                else:
                    self._hold(vehicle, leave_s - free_s)
                    self._carry(vehicle, len(boarding))
                continue
            goal, by_s = self.goal(vehicle, calls, end_s)
            if goal in (here, ANYWHERE):
                if free_s + HOLD_S > end_s:
                    return
                self._hold(vehicle, min(most_s, end_s - free_s))
                continue
            wait_s = min(by_s - self._arrival_s(vehicle, here, goal, free_s), most_s)
            if wait_s > 0 and self._arrival_s(vehicle, here, goal, free_s + wait_s) <= by_s:
                self._hold(vehicle, wait_s)
            else:
                self._drive(vehicle, goal)

    def finish(self, vehicle: int) -> None:
        """Publish the rest of its tour and, where shifts end, its way home."""
        if self.tours[vehicle]:
            self.extend(vehicle, -UNLIMITED, NEVER_S)
        if self.service.fleet.rostered:
            self._drive(vehicle, int(self.service.fleet.depots[vehicle]))

    def slip(self, vehicle: int) -> set[int]:
        """Put off the calls that a late vehicle cannot make in time, and return their riders."""
        tour, here, free_s = self.tours[vehicle], self.stop[vehicle], self.free_s[vehicle]
        present, before, boarding = self.calls(vehicle).stop, [*tour], list[int]()
        for stop, group in groupby(range(present), lambda at: tour[at].stop):
            visit = [*group]
            if stop != here:
                leave_s = max(free_s, tour[visit[0]].leave_s)
                arrive_s = self._arrival_s(vehicle, here, stop, leave_s)
                for at in boarding:
                    tour[at] = tour[at]._replace(time_s=leave_s)
                for at in visit:
                    time_s = arrive_s if tour[at].gets_off else tour[at].time_s
                    tour[at] = tour[at]._replace(leave_s=leave_s, time_s=time_s)
                here, free_s = stop, arrive_s + self.service.rules.dwell_s
            free_s += sum(tour[at].stand_s for at in visit)
            boarding = [at for at in visit if not tour[at].gets_off]
        self.fit_overtime(vehicle, tour[present - 1].time_s if present else -UNLIMITED)
        return {
            new.rider for old, new in zip(before, tour, strict=True) if old.time_s != new.time_s
        }

    def fit_overtime(self, vehicle: int, until_s: int) -> None:
        """Make its shift just long enough for the calls up to a time, and the way home."""
        fleet, tour = self.service.fleet, self.tours[vehicle]
        until_s = self.end_s(vehicle) if until_s == UNLIMITED else until_s
        calls, self.overtime_s[vehicle] = tour[self.calls(vehicle, until_s=until_s)], 0
        if calls and fleet.rostered:
            free_s = calls[-1].time_s + self.service.rules.dwell_s + calls[-1].stand_s
            home_s = self._arrival_s(vehicle, calls[-1].stop, int(fleet.depots[vehicle]), free_s)
            self.overtime_s[vehicle] = max(home_s - int(fleet.end_s[vehicle]), 0)

    def stored(self) -> Tables:
        calls = ((vehicle, *call) for vehicle, tour in enumerate(self.tours) for call in tour)
        aboard = ((at, n, *of) for at, own in enumerate(self.aboard) for n, of in own.items())
        return {
            "ahead": np.array(self.ahead, np.int32),
            "vehicles": np.array([self.stop, self.free_s, self.driven_m], np.int32),
            "tours": as_table(calls, 1 + len(TaggedCall._fields)),
            "aboard": as_table(aboard, 4),
            "withdrawn": np.array(sorted(self.withdrawn), np.int32),
            "overtime": np.array(self.overtime_s, np.int32),
        }

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        self.ahead, self.withdrawn = tables["ahead"].tolist(), set(tables["withdrawn"].tolist())
        self.stop, self.free_s, self.driven_m = tables["vehicles"].tolist()
        self.overtime_s = tables["overtime"].tolist() if "overtime" in tables else self.overtime_s
        for vehicle, *call in tables["tours"].tolist():
            self.tours[vehicle].append(TaggedCall(*call))
        for vehicle, rider, *boarding in tables["aboard"].tolist():
            self.aboard[vehicle][rider] = Boarding(*boarding)

    def _carry(self, vehicle: int, boarding: int) -> None:
        """Take on the tour's first riders, drive to its next stop, and set down."""
        tour, aboard = self.tours[vehicle], self.aboard[vehicle]
        for call in tour[:boarding]:
            aboard[call.rider] = Boarding(self._bookings.published, call.time_s)
        self._drive(vehicle, tour[boarding].stop)
        visit = _at(self.stop[vehicle], tour[boarding : self.calls(vehicle).stop])
        tour[: boarding + len(visit)] = [call for call in visit if not call.gets_off]
        leaving = [call for call in visit if call.gets_off]
        for call in leaving:
            ride = aboard.pop(call.rider).row, self._bookings.published - 1
            if call.rider not in self.withdrawn:
                self._bookings.complete(call.rider, [ride])
            self.withdrawn.discard(call.rider)
        if tour or self.free_s[vehicle] < self.service.last_s:
            left_s = self.end_s(vehicle) - self.free_s[vehicle]
            self._hold(vehicle, min(sum(call.stand_s for call in leaving), left_s))

    def _drive(self, vehicle: int, there: int) -> None:
        for leg in way_between(
            self.service, vehicle, self.stop[vehicle], there, self.free_s[vehicle]
        ):
            self._publish(leg, leg.arrive_s + self.service.rules.dwell_s)

    def _hold(self, vehicle: int, seconds: int) -> None:
        here, free_s = self.stop[vehicle], self.free_s[vehicle]
        if seconds > 0:
            self._publish(Row(vehicle, here, here, free_s, free_s + seconds), free_s + seconds)

    def _publish(self, row: Row, free_s: int) -> None:
        vehicle, bookings = row.vehicle, self._bookings
        self.ahead.append(bookings.published)
        self.stop[vehicle], self.free_s[vehicle] = row.to_stop, free_s
        self.driven_m[vehicle] += self._metres(row)
        reserved = [rider for rider in self.aboard[vehicle] if rider not in self.withdrawn]
        self._rebooked.update(bookings.publish(*row, self.now_s, reserved=reserved))

    def _arrival_s(self, vehicle: int, here: int, there: int, depart_s: int) -> int:
        if here == there:
            return depart_s - self.service.rules.dwell_s
        legs = way_between(self.service, vehicle, here, there, depart_s)
        return max((leg.arrive_s for leg in legs), default=UNLIMITED)

    def _metres(self, row: Row) -> int:
        if row.from_stop == row.to_stop or self.service.fleet.range_m[row.vehicle] >= UNLIMITED:
            return 0
        return ceil(1000 * float(self.service.substrate.distance_km[row[1:3]]))


def _at(stop: int, calls: list[TaggedCall]) -> list[TaggedCall]:
    """The first calls, as long as they are at this stop."""
    return [*takewhile(lambda call: call.stop == stop, calls)]
