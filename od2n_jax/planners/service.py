"""What a planner knows before the day begins."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.model import DemandModel
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import Substrate

PARKED = -1
"""The depot of a vehicle that only pads the fleet, so that several fleets share a shape."""


class Service(NamedTuple):
    """A fleet on a substrate, under rules, for a window of time. It holds no request of the day."""

    substrate: Substrate
    rules: Rules
    demand: DemandModel
    depots: NDArray[np.int32]  # [F] the stop at which each vehicle starts
    start_s: int
    end_s: int

    def padded(self, vehicles: int) -> "Service":
        """The same service, with parked vehicles up to this many."""
        extra = vehicles - len(self.depots)
        return self._replace(depots=np.pad(self.depots, (0, extra), constant_values=PARKED))
