"""Quickest ways between stops, for vehicles that drive where they are sent."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate, along_ways_s, stretched, substrate_from_links
from od2n_jax.network.traffic import MILLION, scaled_s
from od2n_jax.planners.service import Service


class Roads(NamedTuple):
    """Times run from arrival to arrival, so each leg includes the dwell before it.

    Under traffic, the tables are for planning, at one factor, and `taking_s` is the truth.
    """

    leg_s: NDArray[np.int32]  # [V, V] UNLIMITED where there is no link
    drive_s: NDArray[np.int32]  # [V, V] by way of next_stop; 0 on the diagonal
    next_stop: NDArray[np.int32]  # [V, V]
    km: NDArray[np.float32]  # [V, V] of a leg
    substrate: Substrate
    dwell_s: int

    def taking_s(self, here: Any, there: Any, depart_s: Any) -> Any:
        """`drive_s`, for ways whose first legs depart at these times. The arguments broadcast."""
        if self.substrate.traffic is None:
            return self.drive_s[here, there]

        def leg_s(from_stop: Any, to_stop: Any, so_far_s: Any) -> Any:
            return self.substrate.leg_at_s(from_stop, to_stop, depart_s + so_far_s) + self.dwell_s

        return along_ways_s(self.next_stop, here, there, leg_s)

    def at_factor(self, millionths: int) -> "Roads":
        """The same ways, with the tables of another factor."""
        leg_s = scaled_s(self.substrate.leg_s, millionths) + self.dwell_s
        stops = np.arange(len(leg_s))
        leg_s = np.where(stops[:, None] == stops, self.leg_s, leg_s.clip(max=UNLIMITED))
        drive_s = along_ways_s(self.next_stop, stops[:, None], stops, lambda a, b, _: leg_s[a, b])
        return self._replace(leg_s=leg_s, drive_s=drive_s.astype(np.int32))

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
    return Roads(ways.leg_s, drive_s, ways.next_stop, km, service.substrate, service.rules.dwell_s)
