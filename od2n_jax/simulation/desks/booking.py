"""A desk that books each rider as the day goes, for a caller who waits."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Rider, riders_of
from od2n_jax.network.timetable import Row, Timetable, timetable_of
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.simulation.day import Day, DayState
from od2n_jax.simulation.desks.rebuilding import observed, still_waiting
from od2n_jax.simulation.desks.recording import Desk


class BookingDesk(Desk):
    """The device still hears the requests, and each row is published when it is decided."""

    def __init__(self, day: Day) -> None:
        super().__init__(day)
        service, (ways, points, _) = day.service, day.access or (None, None, None)
        self._shortest_s = shortest_rides_s(service.substrate, service.rules)
        known = service.rules, self._shortest_s, service.fleet.places, ways, service.substrate
        self.bookings = self._new_bookings(day, *known)
        self.rebooked: set[int] = set()  # riders whose booking has changed since they asked
        self.promised_s: dict[int, tuple[int, int]] = {}  # by rider, the window of boarding
        self.refused: set[int] = set()
        self._coming = deque(riders_of(day.requests, day.wishes, points))

    def request(self, rider: Rider) -> None:
        """Take one that the day did not come with. Every decision up to its time has been made."""
        self.unheard.append(rider[:3])
        self._book(rider)

    def reserved_rides(self) -> dict[int, Row]:
        """Each as one row, those of the riders whose reservation is not all published."""
        return {}

    def cancel(self, state: DayState, number: int, time_s: int) -> DayState:
        """Withdraw a rider who has not boarded."""
        was_booked = self.bookings.journey(number)
        changed = self._withdraw(number, time_s)
        if was_booked and not changed:
            return state
        # The buffer is made from the bookings, which have every request: none is left to hear.
        seen, self.unheard = observed(state.seen, as_table(self.unheard, 3)), []
        waiting = still_waiting(state.graph, self.bookings, self.service)
        return state._replace(waiting=waiting, seen=seen)

    def take_rows(self, rows: NDArray[np.int32]) -> None:
        for row in map(Row._make, rows.tolist()):
            self._book_until(decided_s := row.depart_s - self.service.lead_s)
            self.rebooked.update(self.bookings.publish(*row, decided_s))

    def timetable(self) -> tuple[Timetable, NDArray[np.int32] | None]:
        return timetable_of(self.bookings.legs.values()), None

    def compile(self, state: DayState) -> None:
        """All that it will run, so that no rider has to wait for that."""
        observed(state.seen, np.zeros((1, 3), np.int32))

    def forget(self, before: int, riders: Collection[int]) -> None:
        """As `Bookings.forget`."""
        self.bookings.forget(before, riders)

    def stored(self) -> Tables:
        """All that `restore` needs, beside the state. The day must have come with no requests."""
        unheard, rebooked = as_table(self.unheard, 3), np.array(sorted(self.rebooked), np.int32)
        return self.bookings.stored() | {"unheard": unheard, "rebooked": rebooked}

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        """Bring a new desk to where another was when it was stored."""
        self.bookings.restore(tables)
        self.unheard = [*map(tuple, tables["unheard"].tolist())]
        self.rebooked.update(tables["rebooked"].tolist())

    def _new_bookings(self, day: Day, *known: Any) -> Bookings:
        return Bookings(*known)

    def _book_until(self, now_s: int) -> None:
        """The day's own requests that were made before a time. Nothing else reads them."""
        while self._coming and self._coming[0].time_s < now_s:
            self._book(self._coming.popleft())

    def _book(self, rider: Rider) -> None:
        number = self.bookings.requested
        self.rebooked.update(self.bookings.request(rider))
        self.rebooked.discard(number)

    def _withdraw(self, number: int, time_s: int) -> list[int]:
        """Returns the others whose booking changed."""
        changed = self.bookings.cancel(number, time_s)
        self.rebooked.update(changed)
        self.rebooked.discard(number)
        return changed
