"""Walks, which follow the ways open on foot if those are known, and else the straight line."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.footways import Footways
from od2n_jax.network.segments import flattened, in_space
from od2n_jax.network.substrate import great_circle_km

_Degrees = NDArray[np.float64]


class Walking(NamedTuple):
    """How far riders walk at a time, how fast, and where."""

    metres: float
    kmh: float
    footways: Footways | None = None

    def seconds(self, metres: ArrayLike) -> NDArray[np.int32]:
        return np.ceil(np.round(np.asarray(metres) * 3.6 / self.kmh, 6)).astype(np.int32)

    def lengths_m(self, *ends: ArrayLike) -> NDArray[np.float64]:
        """Of walks, and infinite for those that are too long. Every walk is measured here.

        The ends are as `great_circle_km` takes them.
        """
        metres = np.array(1000 * great_circle_km(*ends))
        if self.footways:
            near = (metres > 0) & (metres <= self.metres)
            lat, lon, to_lat, to_lon = (np.broadcast_to(of, near.shape)[near] for of in ends)
            here, there = np.column_stack([lon, lat]), np.column_stack([to_lon, to_lat])
            metres[near] = self.footways.metres(here, there, self.metres)
        return np.where(metres <= self.metres, metres, np.inf)


class Points:
    """Places on the globe, indexed by nearness."""

    def __init__(self, lat: _Degrees, lon: _Degrees) -> None:
        self._lat, self._lon = lat, lon

    def within(self, walking: Walking, lat: _Degrees, lon: _Degrees) -> tuple[Any, Any, Any]:
        """Each pair of a given point and a place that one walk joins, and its metres."""
        points, radius_m = _in_space(lat, lon), walking.metres + 1e-3
        point, place = flattened(self._tree.query_ball_point(points, radius_m, return_sorted=True))
        walk_m = walking.lengths_m(lat[point], lon[point], self._lat[place], self._lon[place])
        near = np.isfinite(walk_m)
        return point[near], place[near], walk_m[near]

    def pairs_within(self, metres: float) -> int:
        """How many walks there can be among the places."""
        return int(self._tree.count_neighbors(self._tree, metres))

    def nearest(self, lat: _Degrees, lon: _Degrees) -> NDArray[np.intp]:
        """The place that is nearest to each given point, along the straight line."""
        return np.asarray(self._tree.query(_in_space(lat, lon))[1])

    def nearest_m(self, lat: _Degrees, lon: _Degrees) -> NDArray[np.float64]:
        """How far each given point is from that."""
        place = self.nearest(lat, lon)
        return 1000 * great_circle_km(lat, lon, self._lat[place], self._lon[place])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(_in_space(self._lat, self._lon))


def _in_space(lat: _Degrees, lon: _Degrees) -> NDArray[np.float64]:
    return in_space(np.column_stack([lon, lat]))
