"""Quickest ways between stops, for vehicles that drive where they are sent."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate, along_ways_s, stretched, substrate_from_links
from od2n_jax.network.traffic import MILLION
from od2n_jax.planners.service import Service

NO_HOME = -1


class Roads(NamedTuple):
    """Times run from arrival to arrival, so each leg includes the dwell before it.

    Under traffic, the tables are at the mean factor, and `taking_s` is the truth.
    """

    leg_s: NDArray[np.int32]  # [V, V] UNLIMITED where there is no link
    drive_s: NDArray[np.int32]  # [V, V] by way of next_stop; 0 on the diagonal
    next_stop: NDArray[np.int32]  # [V, V]
    km: NDArray[np.float64]  # [V, V] of the whole way, or UNLIMITED
    substrate: Substrate
    dwell_s: int

    def taking_s(self, here: Any, there: Any, depart_s: Any) -> Any:
        """`drive_s`, for ways whose first legs depart at these times. The arguments broadcast."""
        if self.substrate.traffic is None:
            return self.drive_s[here, there]

        def leg_s(from_stop: Any, to_stop: Any, so_far_s: Any) -> Any:
            return self.substrate.leg_at_s(from_stop, to_stop, depart_s + so_far_s) + self.dwell_s

        return along_ways_s(self.next_stop, here, there, leg_s)

    def km_home(self, stop: Any, home: Any) -> Any:
        """Nothing for a vehicle that has no home. The arguments broadcast."""
        return self.km[stop, np.where(home == NO_HOME, stop, home)]

    def home_s(self, stop: Any, home: Any, depart_s: Any) -> Any:
        """`taking_s` of the same way."""
        return self.taking_s(stop, np.where(home == NO_HOME, stop, home), depart_s)

    def way(self, here: int, there: int) -> list[int]:
        """The stops after `here` on the quickest way to `there`; none if there is no way."""
        stops: list[int] = []
        while here != there and self.drive_s[here, there] < UNLIMITED:
            here = int(self.next_stop[here, there])
            stops.append(here)
        return stops


def mean_millionths(service: Service) -> int:
    """The traffic factor, averaged over the window."""
    traffic = service.substrate.traffic
    return round(traffic.during(service.start_s, service.end_s - 1).mean()) if traffic else MILLION


def in_steady_traffic(service: Service) -> Service:
    """With the window's mean factor all day."""
    if service.substrate.traffic is None:
        return service
    return service._replace(substrate=stretched(service.substrate, mean_millionths(service)))


def roads_of(service: Service) -> Roads:
    leg_s, km = in_steady_traffic(service).substrate.leg_s, service.substrate.distance_km
    ways = substrate_from_links(
        np.where(leg_s < UNLIMITED, leg_s + service.rules.dwell_s, np.inf), km
    )
    drive_s = ways.path_s.copy()
    np.fill_diagonal(drive_s, 0)
    stops, dwell_s = np.arange(len(km)), service.rules.dwell_s
    way_km = along_ways_s(ways.next_stop, stops[:, None], stops, lambda a, b, _: km[a, b])
    tables = ways.leg_s, drive_s, ways.next_stop, way_km.astype(np.float64)
    return Roads(*tables, service.substrate, dwell_s)
