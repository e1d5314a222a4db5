"""A gravity model: every resident travels equally often, and picks among the jobs.

A job at a distance d counts exp(-d / decay). The shape letters are those of `commuting`.
"""

import heapq

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.commuting import Commuting, shares_of_zones

MOST_ZONES = 2_000
DECAY_KM = 3.0
_DECAYS_KM = 0.01, 10_000.0  # at which everyone takes the nearest jobs, and any job


class Gravity:
    """Of one population, for any decay."""

    def __init__(
        self,
        place_km: NDArray[np.float64],
        spread_km2: NDArray[np.float64],
        people: NDArray[np.float64],
        jobs: NDArray[np.float64],
    ) -> None:
        """`place_km` [C, 3] are the cells' centres in space.

        `spread_km2` [C] is the mean square of the distance from there to a place in the cell.
        """
        from scipy.spatial.distance import cdist

        self._zone = zone = _pooled(place_km, people / people.sum() + jobs / jobs.sum())
        self._people, self._jobs = people, jobs
        self._homes, home_km, home_km2 = _zones_with(people, zone, place_km, spread_km2)
        self._works, work_km, work_km2 = _zones_with(jobs, zone, place_km, spread_km2)
        apart, spread = cdist(home_km, work_km, "sqeuclidean"), home_km2[:, None] + work_km2
        # The mean distance between two areas. The weight of their spread is 0.8 for a square or a
        # disc with itself, and falls to 0.5 as they move apart.
        near = spread / np.maximum(spread + apart, 1e-12)
        self._km = np.sqrt(apart + (0.5 + 0.3 * near) * spread)

    @property
    def zones(self) -> int:
        return int(self._zone.max()) + 1

    def commuting(self, decay_km: float) -> Commuting:
        home, work = np.meshgrid(self._homes, self._works, indexing="ij")
        shares = self._shares(decay_km).ravel()
        return Commuting(home.ravel(), work.ravel(), shares, self._zone, self._people, self._jobs)

    def mean_trip_km(self, decay_km: float) -> float:
        return float((self._shares(decay_km) * self._km).sum())

    def mean_trips_km(self) -> tuple[float, float]:
        """The least and the most that any decay gives."""
        least, most = map(self.mean_trip_km, _DECAYS_KM)
        return least, most

    def decay_km(self, mean_trip_km: float) -> float:
        """For a mean within `mean_trips_km`. It is rounded, as it is printed."""
        from scipy.optimize import brentq

        def excess_km(log_decay: float) -> float:
            return self.mean_trip_km(np.exp(log_decay)) - mean_trip_km

        return float(f"{np.exp(brentq(excess_km, *np.log(_DECAYS_KM), xtol=1e-5)):.4g}")

    def _shares(self, decay_km: float) -> NDArray[np.float64]:
        """Of all trips, by the zone of the home and of the job."""
        people, jobs = (np.bincount(self._zone, of) for of in (self._people, self._jobs))
        pull = jobs[self._works] * np.exp((self._km.min(1, keepdims=True) - self._km) / decay_km)
        return np.asarray(pull * (people[self._homes] / people.sum() / pull.sum(1))[:, None])


def _pooled(place_km: NDArray[np.float64], weight: NDArray[np.float64]) -> NDArray[np.intp]:
    """[C] zones. The one whose people and jobs lie most apart is halved, until there are enough."""
    if len(place_km) <= MOST_ZONES:
        return np.arange(len(place_km))

    def ranked(cells: NDArray[np.intp]) -> tuple[float, int, NDArray[np.intp]]:
        return -weight[cells].sum() * np.ptp(place_km[cells], axis=0).max(), cells[0], cells

    zones, zone = [ranked(np.arange(len(place_km)))], np.zeros(len(place_km), np.intp)
    while len(zones) < MOST_ZONES and zones[0][0] < 0:
        *_, cells = heapq.heappop(zones)
        along = place_km[cells, np.ptp(place_km[cells], axis=0).argmax()]
        lower = along - along.min() <= np.ptp(along) / 2
        zone[cells[lower]] = len(zones) + 1
        for half in (cells[lower], cells[~lower]):
            heapq.heappush(zones, ranked(half))
    return zone


def _zones_with(
    weight: NDArray[np.float64],
    zone: NDArray[np.intp],
    place_km: NDArray[np.float64],
    spread_km2: NDArray[np.float64],
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """The zones that have any of the weight, with its centre and its spread in each."""
    shares, some = shares_of_zones(zone, weight), np.flatnonzero(np.bincount(zone, weight))
    centre_km = np.column_stack([np.bincount(zone, shares * axis) for axis in place_km.T])
    off_km2 = np.square(place_km - centre_km[zone]).sum(1) + spread_km2
    return some, np.asarray(centre_km[some]), np.asarray(np.bincount(zone, shares * off_km2)[some])
