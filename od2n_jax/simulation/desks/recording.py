"""The least that a desk does: it hands the device the requests, and keeps the rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.timetable import Timetable
from od2n_jax.routing.journeys import Reservations
from od2n_jax.routing.ways import NO_PART
from od2n_jax.simulation.day import Day, DayState


class Desk:
    """The paper's service needs no more. Its riders can be routed afterwards."""

    def __init__(self, day: Day) -> None:
        self.service, self.planner = day.service, day.planner
        # [R, 3] requests for the device, which takes each in once it has been made.
        self.inbox: NDArray[np.int32] = np.stack(day.requests, axis=1)
        self._parts = day.access and day.access.parts
        if self._parts is not None:
            self.inbox[:, 1:] = self._parts
            self.inbox = self.inbox[self._parts[:, 0] != NO_PART]
        self.unheard: list[tuple[int, ...]] = []  # any that were made since, until it has them
        self.lessons: list[Any] = []  # of each call, if the planner teaches
        self._rows: list[NDArray[np.int32]] = []

    def needs_planner(self) -> bool:
        """Whether the next chunk does, as far as is known."""
        return True

    def begin_round(self) -> bool:
        """Returns whether the planner has a part in it. If not, it is over."""
        return True

    def prepare(self, state: DayState) -> DayState:
        """The state from which to plan the next chunk."""
        return state

    def take_rows(self, rows: NDArray[np.int32]) -> None:
        """[N, 5] what one call has decided."""
        self._rows.append(rows)

    def settle(self, state: DayState) -> None:
        """End the chunk, which has led to this state."""

    def reservations(self) -> Reservations | None:
        """Of a day that is over, if its service makes any."""
        return None

    def timetable(self) -> tuple[Timetable, NDArray[np.int32] | None]:
        """The rows in order of publication and, unless that was one ride limit ahead, its times."""
        return Timetable(*np.concatenate(self._rows).T.copy()), None
