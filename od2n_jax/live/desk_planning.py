"""The day's loop of a service beyond the paper's, paused at a clock between two chunks."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.live.loop import Loop
from od2n_jax.network.timetable import Row
from od2n_jax.routing.booking import Tables
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.simulation.day import Chunk, DayState, Programs, Round, run_chunks
from od2n_jax.simulation.desk import Desk


class DeskPlanning:
    """A desk takes the requests and publishes the rows, as it does in a whole run."""

    def __init__(self, loop: Loop, daily_shift_s: NDArray[np.int32] | None) -> None:
        """`daily_shift_s` is the length of each shift, if they come round every day."""
        self.loop, self._daily_shift_s, self._shifts = loop, daily_shift_s, loop.service.shifts
        self._desk = Desk(loop.service)
        self.bookings = self._desk.bookings
        with loop.on_device():
            self._desk.compile(loop.state)
        self._next_s = self._desk.decision_s(loop.state)

    def request(self, rider: Rider) -> list[int]:
        return self._desk.request(rider)

    def cancel(self, number: int, time_s: int) -> list[int]:
        return self._desk.cancel(number, time_s)

    def decide_until(self, clock_s: int) -> list[int]:
        """Publish the rows decided at or before a time. Returns those whose booking changed."""
        service, changed = self.loop.service, []
        until_s = min(clock_s, service.last_s - service.lead_s - 1)
        while min(self._next_s, over_s := self._next_shift_over_s()) <= until_s:
            if over_s <= self._next_s:
                self._repeat_shifts(over_s)
            else:
                changed += self._decide_chunk()
            self._next_s = self._desk.decision_s(self.loop.state)
        return changed

    def forget(self, rows: int, riders: Collection[int]) -> None:
        self._desk.forget(rows, riders)

    def stored(self) -> Tables:
        times = {"shifts": np.array(self._shifts[:2])} if self._shifts else {}
        return self._desk.stored() | times

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        self._desk.restore(tables)
        if self._shifts:
            self._set_shifts(tables["shifts"][0], tables["shifts"][1], [])

    def _decide_chunk(self) -> list[int]:
        loop = self.loop

        def advance(state: DayState, capacity: int) -> tuple[DayState, Chunk]:
            loop.capacity = capacity
            return loop.advance(state, NEVER_S)

        def replan(state: DayState, capacity: int) -> tuple[DayState, Round]:
            loop.capacity = capacity
            return loop.replan(state)

        programs = Programs(advance, replan if loop.planner.round_s else None, None)
        rows: list[Row] = []
        with loop.on_device():
            prepared = self._desk.prepare(loop.state)
            for state, chunk, _ in run_chunks(programs, prepared, loop.service, loop.capacity):
                loop.state = state
                rows += map(tuple, np.asarray(chunk.rows)[: chunk.made].tolist())
                if chunk.over:
                    break
            return self._desk.settle(loop.state, rows, self._next_s)

    def _next_shift_over_s(self) -> int:
        if self._shifts is None or self._daily_shift_s is None:
            return NEVER_S
        return int(self._shifts.end_s.min())

    def _repeat_shifts(self, over_s: int) -> None:
        assert self._shifts and self._daily_shift_s is not None
        over = self._shifts.end_s == over_s
        end_s = np.where(over, over_s + DAY_S, self._shifts.end_s)
        start_s = np.where(over, end_s - self._daily_shift_s, self._shifts.start_s)
        self._set_shifts(start_s, end_s, np.flatnonzero(over).tolist())

    def _set_shifts(self, start_s: Any, end_s: Any, renewed: list[int]) -> None:
        loop, terms = self.loop, self.loop.service.terms
        assert self._shifts and terms
        self._shifts = self._shifts._replace(start_s=start_s, end_s=end_s)
        service = loop.service._replace(terms=terms._replace(shifts=self._shifts))
        loop.state = self._desk.renew(loop.state, service, renewed)
        loop.plan_for(service)
