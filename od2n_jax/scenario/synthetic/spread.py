"""Places within the cells of a population: anywhere in a polygon, or in a disc round a point."""

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.people.population import Population
from od2n_jax.network.substrate import EARTH_RADIUS_KM, on_sphere

WIDEST_KM = 0.5  # the radius of a disc
_KM_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_TRIES = 200  # to hit a polygon from its bounds
_INTRICATE = 100  # corners, beyond which a polygon is worth an index
_PROBES = 100_000  # to measure the polygons, and at least 8 for each


class Spread:
    """A disc reaches half way to the next cell, and no further than most cells lie apart."""

    def __init__(self, population: Population) -> None:
        from scipy.spatial import KDTree

        self._cells = population
        self.place_km = EARTH_RADIUS_KM * on_sphere(population.lat, population.lon)  # [C, 3]
        distinct, which = np.unique(self.place_km, axis=0, return_inverse=True)
        apart_km = KDTree(distinct).query(distinct, [2])[0][:, 0]
        widest_km = min(WIDEST_KM, float(np.median(apart_km)))
        self.radius_km = np.minimum(apart_km / 2, widest_km)[which.ravel()]
        self._is_area = np.array([*map(bool, population.outlines or [()] * len(population))])

    def mean_square_km2(self) -> NDArray[np.float64]:
        """[C] of the distance from a cell's centre to its places."""
        square_km2, areas = self.radius_km**2 / 2, np.flatnonzero(self._is_area)
        if len(areas):
            cells = np.tile(areas, max(8, _PROBES // len(areas)))
            probes_km = EARTH_RADIUS_KM * on_sphere(*self.draw(cells, np.random.default_rng(0)).T)
            off_km2 = np.square(probes_km - self.place_km[cells]).sum(1)
            square_km2[areas] = off_km2.reshape(-1, len(areas)).mean(0)
        return square_km2

    def draw(self, cells: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.float64]:
        """[R, 2] the latitude and longitude of a place in each of these cells."""
        out, turn = rng.random((2, len(cells)))
        step = self.radius_km[cells] * np.sqrt(out) / _KM_A_DEGREE * np.exp(2j * np.pi * turn)
        lat = self._cells.lat[cells] + step.imag
        lon = self._cells.lon[cells] + step.real / np.cos(np.radians(lat))
        if self._cells.shapes is not None:
            areas = self._is_area[cells]
            lon[areas], lat[areas] = _within(self._cells.shapes[cells[areas]], rng).T
        return np.column_stack([lat, (lon + 180) % 360 - 180]).round(6)


def _within(shapes: NDArray[np.object_], rng: np.random.Generator) -> NDArray[np.float64]:
    """[R, 2] x and y. A sliver that is never hit gets one point of its own."""
    import shapely

    bounds, places, left = (
        shapely.bounds(shapes),
        np.empty((len(shapes), 2)),
        np.arange(len(shapes)),
    )
    shapely.prepare(shapes[shapely.get_num_coordinates(shapes) > _INTRICATE])
    for _ in range(_TRIES):
        places[left] = rng.uniform(bounds[left, :2], bounds[left, 2:])
        left = left[~shapely.contains_xy(shapes[left], *places[left].T)]
    places[left] = shapely.get_coordinates(shapely.point_on_surface(shapes[left]))
    return places
