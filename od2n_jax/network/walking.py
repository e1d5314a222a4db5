"""Walks, which follow the straight line."""

from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.substrate import EARTH_RADIUS_KM, great_circle_km, on_sphere

_Degrees = NDArray[np.float64]


class Walking(NamedTuple):
    """How far riders walk at a time, and how fast."""

    metres: float
    kmh: float

    def seconds(self, metres: ArrayLike) -> NDArray[np.int32]:
        return np.ceil(np.round(np.asarray(metres) * 3.6 / self.kmh, 6)).astype(np.int32)


class Points:
    """Places on the globe, indexed by nearness."""

    def __init__(self, lat: _Degrees, lon: _Degrees) -> None:
        self._lat, self._lon = lat, lon

    def within(self, metres: float, lat: _Degrees, lon: _Degrees) -> tuple[Any, Any, Any]:
        """Each pair of a given point and a place at most so far apart, and its metres."""
        found = self._tree.query_ball_point(_in_space(lat, lon), metres + 1e-3, return_sorted=True)
        point = np.repeat(np.arange(len(lat)), [*map(len, found)])
        place = np.fromiter(chain.from_iterable(found), np.intp, len(point))
        apart_m = 1000 * great_circle_km(lat[point], lon[point], self._lat[place], self._lon[place])
        near = apart_m <= metres
        return point[near], place[near], apart_m[near]

    def pairs_within(self, metres: float) -> int:
        """How many walks there would be among the places."""
        return int(self._tree.count_neighbors(self._tree, metres))

    def nearest_m(self, lat: _Degrees, lon: _Degrees) -> NDArray[np.float64]:
        """How far each given point is from the nearest place."""
        place = self._tree.query(_in_space(lat, lon))[1]
        return 1000 * great_circle_km(lat, lon, self._lat[place], self._lon[place])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(_in_space(self._lat, self._lon))


def _in_space(lat: _Degrees, lon: _Degrees) -> NDArray[np.float64]:
    """[n, 3] in metres. A chord is never longer than its arc."""
    return 1000 * EARTH_RADIUS_KM * on_sphere(lat, lon)
