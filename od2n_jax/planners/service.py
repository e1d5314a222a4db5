"""What a planner knows before the day begins."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.model import DemandModel
from od2n_jax.network.rules import Rules
from od2n_jax.network.shifts import Shifts
from od2n_jax.network.substrate import Substrate

PARKED = -1
"""The depot of a vehicle that only pads the fleet, so that several fleets share a shape."""


class Terms(NamedTuple):
    """What a service beyond the paper's adds. Its requests go to a desk on the host."""

    lead_s: int  # every row is published at least so long before it departs
    least_per_hour: float = 0.0  # the riders for whom an hour of driving is worth while
    shifts: Shifts | None = None
    # Not None if riders book ahead. It is no flag, since it decides the shape of the state.
    ahead: tuple[()] | None = None


class Service(NamedTuple):
    """A fleet on a substrate, under rules, for a window of time. It holds no request of the day."""

    substrate: Substrate
    rules: Rules
    demand: DemandModel
    depots: NDArray[np.int32]  # [F] the stop at which each vehicle starts
    start_s: int
    end_s: int
    terms: Terms | None = None

    @property
    def last_s(self) -> int:
        """The end of the timetable, one ride limit after the window. Legs depart before it."""
        return self.end_s + self.rules.max_ride_s

    @property
    def least_drives_s(self) -> NDArray[np.int32]:
        """[V, V] the quickest ways, in the lightest traffic that the timetable meets."""
        return self.substrate.at_best(self.start_s, self.last_s).path_s

    @property
    def lead_s(self) -> int:
        """How long before its departure a row is decided, at the least."""
        return self.rules.max_ride_s if self.terms is None else self.terms.lead_s

    @property
    def shifts(self) -> Shifts | None:
        return None if self.terms is None else self.terms.shifts

    @property
    def seats(self) -> NDArray[np.int32]:
        """[F] of each vehicle."""
        shifts = self.shifts
        return shifts.seats if shifts else np.full(len(self.depots), self.rules.seats, np.int32)

    @property
    def duty_s(self) -> Any:
        """The seconds that all vehicles together are on duty within the window."""
        if shifts := self.shifts:
            return (np.minimum(shifts.end_s, self.end_s) - shifts.start_s).clip(0).sum()
        return (self.depots != PARKED).sum() * (self.end_s - self.start_s)

    def padded(self, vehicles: int) -> "Service":
        """The same service, with parked vehicles up to this many."""
        extra = vehicles - len(self.depots)
        return self._replace(depots=np.pad(self.depots, (0, extra), constant_values=PARKED))
