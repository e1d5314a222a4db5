"""A timetable that was planned as if nothing would go wrong, and is driven all the same.

No vehicle waits for a rider. One that is repaired drives empty to the first of its rows that it
can reach. A rider who misses a ride takes the best way that is left, as it turns out to be driven,
and gets a seat only where nobody who keeps to their plan needs it.
"""

import heapq
from collections import deque
from collections.abc import Sequence

import numpy as np

from od2n_jax.demand.requests import NEVER_S, riders_of
from od2n_jax.network.disruptions import Event, Report
from od2n_jax.network.timetable import PublishedLeg, Row, Timetable
from od2n_jax.planners.service import way_between
from od2n_jax.routing.journeys import Journeys
from od2n_jax.routing.running import Running
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.disrupted.record import Happened, Rides, happened_on, indexed
from od2n_jax.simulation.disrupted.world import World


def driven_unheeded(day: Day, timetable: Timetable, journeys: Journeys) -> Happened:
    """Of the journeys that riders would have had on a calm day."""
    assert day.disruptions
    plans: list[Rides] = [()] * len(journeys.served)
    rides = journeys.passages.rides if journeys.passages else journeys.rides
    for number, first, last in np.stack(rides, axis=1).tolist():
        plans[number] += ((first, last),)
    absent = np.flatnonzero(day.disruptions.absent(len(plans)) & journeys.served).tolist()
    for number in absent:
        plans[number] = ()
    drivers = _Drivers(day, timetable, plans)
    drivers.drive()
    rows, reports = (drivers.running, len(timetable.vehicle)), drivers.reports
    happened = happened_on(*rows, [()] * len(plans), {}, absent, reports, drivers.published_as)
    taken, missed = _ridden(day, timetable, happened, plans)
    return happened._replace(rides=taken, first_plans={n: plans[n] for n in sorted(missed)})


class _Drivers:
    """Each takes up a row when it is due."""

    def __init__(self, day: Day, timetable: Timetable, plans: Sequence[Rides]) -> None:
        assert day.disruptions
        self._service = service = day.service
        shifts = day.disruptions.vehicle_of, service.fleet.start_s
        self.running = Running(service.substrate, service.rules.dwell_s, *shifts)
        self._world = World(day.disruptions, self.running)
        self.reports: list[Report] = []
        self.published_as: dict[int, int] = {}  # by the id of a row of `running`
        self._rows = [*map(Row._make, np.stack(timetable, axis=1).tolist())]
        self._left = [deque[int]() for _ in service.depots]
        for number, row in enumerate(self._rows):
            self._left[row.vehicle].append(number)
        self._stands = np.zeros((2, len(self._rows)), int)  # before and after each row
        for number in np.flatnonzero(day.wishes.wheelchairs).tolist() if day.wishes else ():
            for first, last in plans[number]:
                self._stands[(0, 1), (first, last)] += service.terms.wheelchair_s

    def drive(self) -> None:
        running, now_s = self.running, -NEVER_S
        while True:
            due = (
                (self._rows[left[0]].depart_s, shift)
                for shift, left in enumerate(self._left)
                if left and not running.is_broken(shift)
            )
            (due_s, shift), report = min(due, default=(NEVER_S, 0)), self._world.upcoming()
            if due_s <= report.time_s and due_s < NEVER_S:
                number, now_s = self._left[shift].popleft(), max(now_s, due_s)
                self._add(self._rows[number], number)
            elif report.time_s < NEVER_S:
                now_s = report.time_s
                self._happen(report)
            else:
                return
            deque(running.retime(now_s), 0)

    def _happen(self, report: Report) -> None:
        running = self.running
        repaired = report.event == Event.BACK and report.who in running.broken
        self._world.make(report)
        self.reports.append(report)
        for leg in reversed(running.take(report)):
            if (number := self.published_as.pop(leg.id, None)) is not None:
                self._left[leg.vehicle].appendleft(number)
        for shift in running.shifts[report.who] if repaired else ():
            self._rejoin(shift, report.time_s)

    def _rejoin(self, shift: int, now_s: int) -> None:
        running, left, dwell_s = self.running, self._left[shift], self._service.rules.dwell_s
        rows = running.rows[shift]
        here = running.legs[rows[-1]].to_stop if rows else int(self._service.depots[shift])
        free_s = max(now_s, running.free_s(shift)[1])
        while left:
            row = self._rows[left[0]]
            way = [*way_between(self._service, shift, here, row.from_stop, free_s)]
            stop, there_s = (way[-1].to_stop, way[-1].arrive_s + dwell_s) if way else (here, free_s)
            if stop == row.from_stop and there_s <= row.depart_s:
                for leg in way:
                    self._add(leg, None)
                return
            left.popleft()

    def _add(self, row: Row, number: int | None) -> None:
        running = self.running
        own = len(running.published)
        running.add(PublishedLeg(*row, row.depart_s, own))
        if number is not None:
            self.published_as[own] = number
            running.before_s[own], running.after_s[own] = self._stands[:, number].tolist()


def _ridden(
    day: Day, timetable: Timetable, happened: Happened, plans: Sequence[Rides]
) -> tuple[list[Rides], list[int]]:
    """Each rider's rides on the driven rows, and those who could not keep to their plan."""
    assert day.disruptions
    driven, (ways, points) = happened.driven, (day.access or (None, None))[:2]
    riders, rows = riders_of(day.requests, day.wishes, points), indexed(day, driven)
    became = {row: at for at, row in enumerate(happened.published_row.tolist())}
    free = day.service.fleet.places[driven.vehicle]

    def ends(ride: tuple[int, int]) -> tuple[int, int, int, int]:
        if ways and ride[1] < 0:
            return ways.ride_ends(*ride)
        on, off = ride
        at = driven.from_stop[on], driven.depart_s[on], driven.to_stop[off], driven.arrive_s[off]
        return tuple(map(int, at))  # type: ignore[return-value]

    def followed(plan: Rides) -> tuple[Rides, bool]:
        taken: Rides = ()
        for first, last in plan:
            ride, cut = (first, last), False
            if first >= 0:
                own = np.flatnonzero(
                    timetable.vehicle[first : last + 1] == timetable.vehicle[first]
                )
                gone = np.cumsum(happened.cancelled[first + own]) > 0
                legs = [
                    r for r in (first + own[~gone]).tolist() if timetable[1][r] != timetable[2][r]
                ]
                if not legs:
                    return taken, False
                ride, cut = (became[legs[0]], became[legs[-1]]), bool(gone.any())
            if taken:
                (_, _, off_at, off_s), (on_at, on_s, _, _) = ends(taken[-1]), ends(ride)
                if off_s + rows.change_s(off_at, on_at) > on_s:
                    return taken, False
            taken += (ride,)
            if cut:
                return taken, False
        return taken, True

    taken, misses = [], list[tuple[int, int]]()
    for number, plan in enumerate(plans):
        rides, whole = followed(plan)
        free[[*rows.rows_of(rides)]] -= riders[number].places
        taken.append(rides)
        if not whole:
            at_s = ends(rides[-1])[3] if rides else int(timetable.depart_s[plan[0][0]])
            heapq.heappush(misses, (at_s, number))
    for at_s, number in sorted(misses):
        rider, behind = riders[number], taken[number]
        full, found = set(np.nonzero(free < rider.places)[0].tolist()), None
        if behind and not rider.wheelchairs:
            found = rows.way_on(rider, behind, ends(behind[-1])[2:], at_s, None, full)
        elif not rider.wheelchairs:
            later = rows.later_journey(rider, at_s, day.disruptions.grace_s, full)
            found = later and later.rides
        taken[number] = found or behind
        free[[*rows.rows_of(taken[number][len(behind) :])]] -= rider.places
    return taken, [number for _, number in misses]
