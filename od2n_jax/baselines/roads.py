"""Quickest ways between stops, for vehicles that drive where they are sent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import substrate_from_links
from od2n_jax.planners.service import Service


class Roads(NamedTuple):
    """Times run from arrival to arrival, so each leg includes the dwell before it."""

    leg_s: NDArray[np.int32]  # [V, V] UNLIMITED where there is no link
    drive_s: NDArray[np.int32]  # [V, V] by way of next_stop; 0 on the diagonal
    next_stop: NDArray[np.int32]  # [V, V]
    km: NDArray[np.float32]  # [V, V] of a leg

    def way(self, here: int, there: int) -> list[int]:
        """The stops after `here` on the quickest way to `there`; none if there is no way."""
        stops: list[int] = []
        while here != there and self.drive_s[here, there] < UNLIMITED:
            here = int(self.next_stop[here, there])
            stops.append(here)
        return stops

    def way_km(self, here: int, there: int) -> float:
        stops = [here, *self.way(here, there)]
        return float(self.km[stops[:-1], stops[1:]].sum())


def roads_of(service: Service) -> Roads:
    leg_s, km = service.substrate.leg_s, service.substrate.distance_km
    ways = substrate_from_links(
        np.where(leg_s < UNLIMITED, leg_s + service.rules.dwell_s, np.inf), km
    )
    drive_s = ways.path_s.copy()
    np.fill_diagonal(drive_s, 0)
    return Roads(ways.leg_s, drive_s, ways.next_stop, km)
