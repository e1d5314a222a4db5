"""The vehicles of a simulated day. They do as they are told, and report what befalls them.

One that is overdue says so every little while, and never how late it will be.
"""

from bisect import bisect_right
from collections import deque

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.disruptions import (
    EVERY_VEHICLE,
    OVERDUE_S,
    Disruptions,
    Event,
    RandomDrives,
    Report,
)
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.routing.running import Running

_NOTHING = Report(NEVER_S, Event.LATE, EVERY_VEHICLE)


class World:
    """Each report must be given to `running` before the next is asked for."""

    def __init__(self, disruptions: Disruptions, running: Running) -> None:
        self._running, self._drives = running, RandomDrives(disruptions)
        self._events = deque(
            event._replace(who=vehicle)
            for event in disruptions.events
            for vehicle in (sorted(running.shifts) if event.who == EVERY_VEHICLE else [event.who])
        )
        shifts = len(running.rows) if disruptions.variation else 0
        self._driven = [0] * shifts  # how many legs of each shift have arrived
        self._last = [-1] * shifts  # the last row of those
        self._lost_s: dict[int, int] = {}  # by leg, to the events
        self._known: dict[int, tuple[PublishedLeg, Report]] = {}  # by shift, of its leg under way

    def upcoming(self) -> Report:
        """The next to be made. Its time is NEVER_S if the rows so far lead to none."""
        report = min(map(self._call, range(len(self._last))), default=_NOTHING)
        return (
            self._events[0] if self._events and self._events[0].time_s <= report.time_s else report
        )

    def make(self, report: Report) -> None:
        """The upcoming one."""
        leg = self._running.under_way(report.who, report.time_s)
        if self._events and report is self._events[0]:
            self._events.popleft()
            if report.event == Event.LATE and leg:
                self._lost_s[leg.id] = self._lost_s.get(leg.id, 0) + report.detail
        elif report.event == Event.ARRIVED:
            assert leg
            self._driven[leg.vehicle] += 1
            self._last[leg.vehicle] = leg.id

    def _call(self, shift: int) -> Report:
        """What a shift reports next: that its leg has arrived, or that it is overdue."""
        running = self._running
        leg, report = self._known.get(shift, (None, _NOTHING))
        if leg and running.legs.get(leg.id) is leg and leg.id > self._last[shift]:
            return report
        rows = running.rows[shift]
        ahead = map(running.legs.__getitem__, rows[bisect_right(rows, self._last[shift]) :])
        if (leg := next((of for of in ahead if of.from_stop != of.to_stop), None)) is None:
            return _NOTHING
        allowed_s = int(running.substrate.leg_at_s(leg.from_stop, leg.to_stop, leg.depart_s))
        taken_s = self._drives.taken_s(shift, self._driven[shift], allowed_s)
        arrive_s = leg.depart_s + taken_s + self._lost_s.get(leg.id, 0)
        report = Report(arrive_s, Event.ARRIVED, running.vehicle_of[shift], leg.to_stop)
        if arrive_s > leg.arrive_s:
            report = report._replace(time_s=leg.arrive_s, event=Event.LATE, detail=OVERDUE_S)
        self._known[shift] = leg, report
        return report
