"""A dispatcher whose daily shifts keep their times on the wall when the clocks change."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.server.times import ServiceCalendar
from od2n_jax.simulation.driver import NewShifts


class WallDispatcher(Dispatcher):
    """Its settings have a date and a time zone."""

    _by_the_wall = True

    @cached_property
    def calendar(self) -> ServiceCalendar:
        return ServiceCalendar.of(self._setup.settings)

    def decides_by(self, time_s: int) -> bool:
        """Whether the planner has work before the clock can reach a time."""
        comes_round = self._setup.daily_shift_s is not None
        ends_s = self._desk.service.fleet.end_s.min() if comes_round else time_s + 1
        return bool(self._driver.is_due(time_s) or ends_s <= time_s)

    def set_first_turns(self) -> None:
        """For a service that opens within a day before the clocks change."""
        if (daily_s := self._setup.daily_shift_s) is None:
            return
        # They all move, so none is checked against the others as `change_shift` would.
        for shift, end_s in enumerate(self._setup.service.fleet.end_s.tolist()):
            if (turn_s := self._turn_s(shift, end_s))[1] != end_s:
                self._reshift(self._reported_time(None), shift, turn_s)
        daily_s[:] = self._lengths_s

    @cached_property
    def _lengths_s(self) -> list[int]:
        """By the wall."""
        assert self._setup.daily_shift_s is not None
        return self._setup.daily_shift_s.tolist()

    def _turn_s(self, shift: int, about_s: int) -> tuple[int, int]:
        """The start and the end of the turn that ends at about this time."""
        first_s, date = int(self._setup.service.fleet.end_s[shift]), self._setup.settings.date
        assert date
        end_s = first_s + round((about_s - first_s) / DAY_S) * DAY_S
        at = self.calendar.by_the_wall
        return at(date, end_s - self._lengths_s[shift]), at(date, end_s)

    def _next_turns(self) -> NewShifts:
        over_s, fleet = super()._next_turns()
        times_s = np.array([fleet.start_s, fleet.end_s])
        for shift in np.flatnonzero(self._desk.service.fleet.end_s == over_s).tolist():
            start_s, end_s = self._turn_s(shift, over_s + DAY_S)
            times_s[:, shift] = max(start_s, over_s + self._setup.service.lead_s), end_s
        return NewShifts(over_s, replace(fleet, start_s=times_s[0], end_s=times_s[1]))
