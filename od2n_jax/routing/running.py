"""When each published row runs, as far as is known.

The times follow from what was published, what has been reported and which departures are held, so
a report may come late or out of order. A vehicle that does not report keeps the time expected of
it. As elsewhere in the core, a leg's `vehicle` is a shift.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.disruptions import ANY_STOP, Event, Report
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.routing.booking import Tables, as_table

_BY_ROW = [
    "left_s",
    "arrived_s",
    "assumed_s",
    "ends_s",
    "ready_s",
    "due_s",
    "before_s",
    "after_s",
    "turn_s",
]
_EARLY_S = 300  # a call that would be so far ahead of the timetable is another one
_SILENT_S = 1800  # a vehicle that seems so late may well have made calls without reporting them
_RECALLED_S = 3 * 3600  # no call is taken for one that was due so long before
_LATEST = 50


class Running:
    """A change only marks its shift as `stale`. `retime` then works out what follows."""

    def __init__(
        self, substrate: Substrate, dwell_s: int, vehicle_of: NDArray[np.int32], start_s: NDArray
    ) -> None:
        """`start_s` [F] orders the shifts of one vehicle."""
        self.substrate, self._dwell_s = substrate, dwell_s
        self.published: dict[int, PublishedLeg] = {}
        self.legs: dict[int, PublishedLeg] = {}  # those that stand, at the times expected of them
        self.rows: list[list[int]] = []  # by shift, the ids of those
        self.stale: dict[int, int] = {}  # by shift, the first row whose times may be wrong
        self.held: defaultdict[int, dict[int, int]] = defaultdict(dict)  # row: rider: until when
        self.broken: set[int] = set()  # vehicles
        self.withdrawn: set[int] = set()  # shifts
        self._told_s: dict[int, int] = {}  # by vehicle, when it last broke down or came back
        self._unexplained: set[int] = set()  # vehicles that are back from an unreported breakdown
        self._stuck_s: dict[int, int] = {}  # by shift, before when it cannot begin

        self.left_s: dict[int, int] = {}  # as reported
        self.arrived_s: dict[int, int] = {}
        self.assumed_s: dict[int, int] = {}  # the latest arrival that later reports allow
        self.ends_s: dict[int, int] = {}  # the soonest arrival of a leg that is running late
        self.ready_s: dict[int, int] = {}  # the soonest departure after a row
        self.due_s: dict[int, int] = {}  # the departure, were it not held
        self.before_s: dict[int, int] = {}  # standing for wheelchairs
        self.after_s: dict[int, int] = {}
        self.turn_s: dict[int, int] = {}  # the start of its shift, which may come round every day
        self.use_shifts(vehicle_of, start_s)

    def use_shifts(self, vehicle_of: NDArray[np.int32], start_s: NDArray) -> None:
        """Those so far, perhaps at other times, and any further ones."""
        self.vehicle_of: list[int] = vehicle_of.tolist()
        self._start_s: list[int] = start_s.tolist()
        self.rows += [[] for _ in vehicle_of[len(self.rows) :]]
        self.shifts: defaultdict[int, list[int]] = defaultdict(list)  # by vehicle, in turn
        for shift in np.argsort(start_s, stable=True).tolist():
            self.shifts[self.vehicle_of[shift]].append(shift)

    def add(self, leg: PublishedLeg) -> None:
        self.published[leg.id] = self.legs[leg.id] = leg
        self.rows[leg.vehicle].append(leg.id)
        self.turn_s[leg.id] = self._start_s[leg.vehicle]
        self._touch_all([leg.id, *self._after(leg.id)])

    def touch(self, row: int) -> None:
        if leg := self.legs.get(row):
            self.stale[leg.vehicle] = min(row, self.stale.get(leg.vehicle, row))

    def stand(self, first_row: int, last_row: int, seconds: int) -> None:
        """The vehicle needs so much longer before one leg, and after another."""
        self.before_s[first_row] = self.before_s.get(first_row, 0) + seconds
        self.after_s[last_row] = self.after_s.get(last_row, 0) + seconds
        self.touch(first_row)

    def is_broken(self, shift: int) -> bool:
        return self.vehicle_of[shift] in self.broken

    def gains_time(self, now_s: int) -> bool:
        """Whether any of the latest arrivals ended a drive that was quicker than published."""
        latest = (row for row in islice(reversed(self.arrived_s), _LATEST) if row in self.legs)
        pairs = ((self.legs[row], self.published[row]) for row in latest)
        pairs = (pair for pair in pairs if pair[0].arrive_s > now_s - _RECALLED_S)
        return any(_moves(leg) and leg[4] - leg[3] < plan[4] - plan[3] for leg, plan in pairs)

    def free_s(self, shift: int) -> tuple[int, int]:
        """When a further row could depart: as published, and as expected."""
        if not (rows := self.rows[shift]):
            return -UNLIMITED, self._opening_s(shift)
        plan = self.published[rows[-1]]
        if self.turn_s[plan.id] != self._start_s[shift]:
            return -UNLIMITED, max(self._ready_after(plan.id), self._opening_s(shift))
        return plan.arrive_s + self._dwell_s * _moves(plan), self._ready_after(rows[-1])

    def since(self, shift: int, time_s: int) -> list[int]:
        """The rows that depart at a time or later."""
        rows = self.rows[shift]
        return rows[bisect_left(rows, time_s, key=lambda row: self.legs[row].depart_s) :]

    def just_left(self, shift: int, time_s: int) -> bool:
        """Whether it has reported leaving in this very second, and so is not still at its stop."""
        return bool(self.left_s) and time_s in map(self.left_s.get, self.since(shift, time_s))

    def next_drive(self, row: int) -> PublishedLeg | None:
        """The same shift's first leg after a row."""
        rows = self.rows[self.published[row].vehicle]
        later = map(self.legs.__getitem__, rows[bisect_left(rows, row + 1) :])
        return next(filter(_moves, later), None)

    def last_drive(self, shift: int, before_s: int) -> PublishedLeg | None:
        """The last leg that departs before a time."""
        rows = self.rows[shift]
        begun = rows[: len(rows) - len(self.since(shift, before_s))]
        return next(filter(_moves, map(self.legs.__getitem__, reversed(begun))), None)

    def take(self, report: Report) -> list[PublishedLeg]:
        """Note a vehicle's report, and return the legs that it cancels."""
        time_s, event, vehicle, detail = report
        if event in (Event.ARRIVED, Event.DEPARTED):
            self._called(report)
        elif event == Event.LATE:
            self._lose(vehicle, time_s, detail)
        elif time_s >= (told_s := self._told_s.get(vehicle, time_s)):
            self._told_s[vehicle] = time_s
            sudden = event == Event.BACK and vehicle not in self.broken
            (self._unexplained.add if sudden else self._unexplained.discard)(vehicle)
            (self.broken.add if event == Event.BREAKDOWN else self.broken.discard)(vehicle)
            if event == Event.BREAKDOWN:
                return [leg for of in self.shifts[vehicle] for leg in self.cancel(of, time_s)]
        elif event == Event.BREAKDOWN and vehicle in self._unexplained:
            self._unexplained.remove(vehicle)
            self._lose(vehicle, time_s, told_s - time_s)
        return []

    def cancel(self, shift: int, time_s: int) -> list[PublishedLeg]:
        """The rows from a time on, but for those that are known to have run."""
        rows, gone, later = self.rows[shift], [], self.since(shift, time_s)
        for row in reversed(later):
            if row in self.left_s or row in self.arrived_s or row in self.assumed_s:
                break
            gone.append(self.legs.pop(rows.pop()))
        if rows and not _moves(last := self.legs[rows[-1]]) and last.arrive_s > time_s:
            self.arrived_s[last.id] = time_s
            self.touch(last.id)
        return gone[::-1]

    def leg_meant(self, report: Report) -> PublishedLeg | None:
        """The one to which an arrival or a departure belongs.

        It lies between the calls that are reported for earlier and for later times. Of those legs
        it is the one under way, the next after the last reported, or else the nearest in time.
        """
        time_s, event, vehicle, stop = report
        arrives = event == Event.ARRIVED
        leg = self.under_way(vehicle, time_s)
        recent = leg and _moves(leg) and time_s - leg.arrive_s <= _RECALLED_S
        if arrives and leg and recent and leg.to_stop == stop:
            return leg
        fitting: list[PublishedLeg] = []
        for leg in filter(_moves, map(self.legs.__getitem__, self._in_turn(vehicle, time_s))):
            known_s = [of[leg.id] for of in (self.left_s, self.arrived_s) if leg.id in of]
            if known_s and known_s[0] <= time_s:
                fitting.clear()
            if self.published[leg.id].depart_s <= time_s + _EARLY_S:
                fitting.append(leg)
            if known_s and known_s[-1] > time_s:
                break

        def apart_s(leg: PublishedLeg) -> int:
            return abs((leg.arrive_s if arrives else leg.depart_s) - time_s)

        there = [leg for leg in fitting if stop in (ANY_STOP, leg[1 + arrives])]
        if there and (fitting[0].id in self.left_s or fitting[0].id in self.arrived_s):
            follows = fitting[not arrives or fitting[0].id in self.arrived_s :][:1]
            if follows and follows[0][1 + arrives] == stop and apart_s(follows[0]) <= _SILENT_S:
                return follows[0]
        return min(there, key=apart_s, default=None)

    def under_way(self, vehicle: int, time_s: int) -> PublishedLeg | None:
        """The last row to have departed. Vehicles leave at the end of their second."""
        legs = (
            self.legs[self.rows[shift][begun - 1]]
            for shift in reversed(self.shifts[vehicle])
            if (begun := len(self.rows[shift]) - len(self.since(shift, time_s)))
        )
        return max(legs, key=lambda leg: self.turn_s[leg.id], default=None)

    def retime(self, now_s: int) -> Iterator[tuple[PublishedLeg, PublishedLeg]]:
        """Each leg whose times change, before and after, until no shift is stale."""
        while self.stale:
            first = self.stale.pop(shift := min(self.stale))
            changes = [*self._retimed(shift, first, now_s)]
            if changes:
                self._touch_all(self._after(changes[-1][1].id))
            yield from changes

    def forget(self, before: int) -> None:
        """The rows before one, which have run."""
        for row in [row for row in self.published if row < before]:
            for table in (self.published, self.legs, self.held, *map(vars(self).get, _BY_ROW)):
                table.pop(row, None)  # type: ignore[union-attr]
        self.rows = [rows[bisect_left(rows, before) :] for rows in self.rows]

    def stored(self) -> Tables:
        """All but the times expected of the legs, which `restore` is given."""
        published = ((*leg, leg.id in self.legs) for leg in self.published.values())
        held = ((row, *of) for row, riders in self.held.items() for of in riders.items())
        told = ((vehicle, at_s, vehicle in self.broken) for vehicle, at_s in self._told_s.items())
        return {name: as_table(vars(self)[name].items(), 2) for name in _BY_ROW} | {
            "published": as_table(published, 8),
            "held": as_table(held, 3),
            "told": as_table(told, 3),
            "unexplained": np.array(sorted(self._unexplained), np.int32),
            "off_duty": np.array(sorted(self.withdrawn), np.int32),
            "stuck": as_table(self._stuck_s.items(), 2),
        }

    def restore(self, tables: Mapping[str, NDArray], legs: Mapping[int, PublishedLeg]) -> None:
        vars(self).update({name: dict(tables[name].tolist()) for name in _BY_ROW})
        for *columns, stands in tables["published"].tolist():
            leg = self.published[columns[-1]] = PublishedLeg._make(columns)
            if stands:
                self.legs[leg.id] = legs[leg.id]
                self.rows[leg.vehicle].append(leg.id)
        for row, rider, until_s in tables["held"].tolist():
            self.held[row][rider] = until_s
        self._told_s = {vehicle: at_s for vehicle, at_s, _ in tables["told"].tolist()}
        self.broken = {vehicle for vehicle, _, broken in tables["told"].tolist() if broken}
        self._unexplained = {*map(int, tables.get("unexplained", ()))}
        self.withdrawn = set(tables["off_duty"].tolist())
        self._stuck_s = dict(tables["stuck"].tolist())

    def _called(self, report: Report) -> None:
        """The first report of a call holds, so one that is sent again changes nothing."""
        known = self.arrived_s if report.event == Event.ARRIVED else self.left_s
        if (leg := self.leg_meant(report)) is None or leg.id in known:
            return
        known[leg.id], rows = report.time_s, self._in_turn(report.who, leg.depart_s)
        self.touch(leg.id)
        by_s = report.time_s
        if report.event == Event.ARRIVED:
            if leg.depart_s < by_s:
                return
            by_s = self.left_s.get(leg.id, by_s - self._drive_s(leg, by_s))
            self.assumed_s[leg.id] = report.time_s
        # The vehicle is further on than was thought, so it has driven the rows before this one.
        for earlier in map(self.legs.__getitem__, reversed(rows[: rows.index(leg.id)])):
            if earlier.arrive_s <= by_s or earlier.id in self.arrived_s:
                break
            self.assumed_s[earlier.id] = by_s
            self.touch(earlier.id)
            by_s -= _moves(earlier) and self._drive_s(earlier, by_s)

    def _lose(self, vehicle: int, time_s: int, seconds: int) -> None:
        """What the vehicle does next happens so much later."""
        shifts = self.shifts[vehicle]
        time_s += any(self.just_left(shift, time_s) for shift in shifts)
        leg = self.under_way(vehicle, time_s)
        rows = [row for of in shifts for row in self.since(of, leg.depart_s if leg else time_s)]
        moved = (row for row in rows if _moves(self.legs[row]))
        if any(self.arrived_s.get(row, self.left_s.get(row, time_s)) > time_s for row in moved):
            return None  # a later call has been reported, and its time holds the loss
        ahead = [row for row in rows if self.legs[row].depart_s >= time_s]
        self._put_off(ahead, self._ready_after(leg.id) if leg else time_s, seconds)
        if leg and _moves(leg) and time_s <= leg.arrive_s and leg.id not in self.arrived_s:
            self.ends_s[leg.id] = leg.arrive_s + seconds
            if leg.id in self.ready_s:
                self.ready_s[leg.id] += seconds
            return self.touch(leg.id)
        begun = [of for of in shifts if self._start_s[of] <= time_s and of not in self.withdrawn]
        if leg is None or self.turn_s[leg.id] < max(
            self._start_s[n] for n in (*begun, leg.vehicle)
        ):
            shift = (begun or shifts[:1])[-1]
            self._stuck_s[shift] = max(self._opening_s(shift), time_s) + seconds
            self._touch_all(self.since(shift, time_s)[:1])
        if leg is None or self.turn_s[leg.id] < self._start_s[leg.vehicle]:
            return None  # otherwise its last shift may yet have to drive home
        leaves_s = [self.legs[row].depart_s for row in self.since(leg.vehicle, time_s)[:1]]
        self.ready_s[leg.id] = max(time_s, self._ready_after(leg.id), *leaves_s) + seconds
        self.touch(leg.id)
        return self._touch_all(self._after(leg.id))

    def _put_off(self, rows: Iterable[int], free_s: int, seconds: int) -> None:
        """Later losses that were reported first come on top of this one, less any time to spare."""
        for leg in map(self.legs.__getitem__, rows):
            seconds -= max((leg.depart_s if _moves(leg) else leg.arrive_s) - free_s, 0)
            free_s = self._ready_after(leg.id)
            for soonest_s in (self.ends_s, self.ready_s):
                if seconds > 0 and leg.id in soonest_s:
                    soonest_s[leg.id] += seconds

    def _touch_all(self, rows: Iterable[int]) -> None:
        for row in rows:
            self.touch(row)

    def _retimed(
        self, shift: int, first: int, now_s: int
    ) -> Iterator[tuple[PublishedLeg, PublishedLeg]]:
        rows = self.rows[shift]
        at = bisect_left(rows, first)
        ready_s = self._ready_after(rows[at - 1]) if at else -UNLIMITED
        turn_s = self.turn_s[rows[at - 1]] if at else None
        there_s = self.legs[rows[at - 1]].arrive_s if at else -UNLIMITED
        # When the last riders are off. Holds may shrink, but not into that time.
        drives = filter(_moves, (self.legs[rows[back]] for back in range(at - 1, -1, -1)))
        unloaded_s = self._unloaded_s(last) if (last := next(drives, None)) else ready_s
        for row in rows[at:]:
            plan, old = self.published[row], self.legs[row]
            if turn_s != self.turn_s[row]:
                ready_s = max(ready_s, self._opening_s(shift, turn_s := self.turn_s[row]))
                there_s = max([there_s, *(leg.arrive_s for leg in self._before(shift, turn_s))])
                unloaded_s = ready_s if unloaded_s == -UNLIMITED else unloaded_s
            moves, by_s = _moves(plan), self.assumed_s.get(row, UNLIMITED)
            # What is past is never moved earlier, and nothing is moved into the past.
            depart_s = max(plan.depart_s, ready_s, min(old.depart_s, now_s))
            if moves:
                depart_s = self.due_s[row] = max(depart_s, unloaded_s + self.before_s.get(row, 0))
                if row in self.held:
                    depart_s = max([depart_s, *self.held[row].values()])
            if by_s < UNLIMITED:
                depart_s = min(depart_s, by_s - (moves and self._drive_s(plan, by_s)))
            elif row in self.arrived_s:
                depart_s = min(depart_s, self.arrived_s[row] - moves)
            depart_s = max(self.left_s.get(row, depart_s), there_s)
            arrive_s = depart_s + self._drive_s(plan, depart_s) if moves else plan.arrive_s
            arrive_s = self.arrived_s.get(row, min(max(arrive_s, self.ends_s.get(row, 0)), by_s))
            there_s = max(arrive_s, depart_s + moves)
            if (depart_s, there_s) != old[3:5]:
                self.legs[row] = old._replace(depart_s=depart_s, arrive_s=there_s)
                yield old, self.legs[row]
            ready_s = self._ready_after(row)
            unloaded_s = self._unloaded_s(self.legs[row]) if moves else unloaded_s

    def _drive_s(self, leg: PublishedLeg, depart_s: int) -> int:
        if self.substrate.traffic is None:
            return self.published[leg.id].arrive_s - self.published[leg.id].depart_s
        return int(self.substrate.leg_at_s(leg.from_stop, leg.to_stop, depart_s))

    def _ready_after(self, row: int) -> int:
        leg = self.legs[row]
        return max(leg.arrive_s + self._dwell_s * _moves(leg), self.ready_s.get(row, -UNLIMITED))

    def _unloaded_s(self, leg: PublishedLeg) -> int:
        return leg.arrive_s + self._dwell_s + self.after_s.get(leg.id, 0)

    def _opening_s(self, shift: int, turn_s: int | None = None) -> int:
        """A turn, by default the present one, waits for the vehicle to end the one before."""
        turn_s = self._start_s[shift] if turn_s is None else turn_s
        ended = self._before(shift, turn_s)
        home_s = [max(leg.arrive_s, self.ready_s.get(leg.id, 0)) for leg in ended]
        stuck = turn_s == self._start_s[shift] and shift in self._stuck_s
        return max([self._stuck_s[shift] if stuck else -UNLIMITED, *home_s])

    def _before(self, shift: int, turn_s: int) -> Iterator[PublishedLeg]:
        """The last row of each shift of the same vehicle, in an earlier turn."""
        for rows in (self.rows[of] for of in self.shifts[self.vehicle_of[shift]]):
            if at := bisect_left(rows, turn_s, key=self.turn_s.__getitem__):
                yield self.legs[rows[at - 1]]

    def _after(self, row: int) -> list[int]:
        """The first row of each other shift of the same vehicle, in a later turn than a row's."""
        shift, firsts = self.published[row].vehicle, []
        for rows in (self.rows[of] for of in self.shifts[self.vehicle_of[shift]] if of != shift):
            at = bisect_left(rows, self.turn_s[row] + 1, key=self.turn_s.__getitem__)
            firsts += rows[at : at + 1]
        return firsts

    def _in_turn(self, vehicle: int, around_s: int) -> list[int]:
        """The rows from some hours before a time."""
        rows = (
            row for of in self.shifts[vehicle] for row in self.since(of, around_s - _RECALLED_S)
        )
        return sorted(rows, key=lambda row: (self.turn_s[row], row))


def _moves(leg: PublishedLeg) -> bool:
    return leg.from_stop != leg.to_stop
