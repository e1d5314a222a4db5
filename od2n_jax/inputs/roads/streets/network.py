"""The quickest drives between stops along the streets, and their courses."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.longitudes import unbroken
from od2n_jax.inputs.reading import Reading
from od2n_jax.inputs.roads.streets import snapping
from od2n_jax.inputs.roads.streets.extract import read_extract
from od2n_jax.inputs.roads.streets.snapping import FAR_M, OUT_OF_REACH_M, Snapped
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.runtime.errors import InputError

_GAP_KMH = 15
_CELLS_AT_ONCE = 10**7  # of Dijkstra's table, at 12 bytes each
# A link's weight is its milliseconds times this, plus its decimetres. Sums stay exact in a float
# up to 74 hours and 3,355 km, so one search gives both the least time and that way's length.
_MILLISECOND = 2.0**25


class StreetNetwork:
    """J junctions, among which are the stops, and the one-way links between them."""

    def __init__(self, snapped: Snapped, places: NDArray[np.float64]) -> None:
        from scipy.sparse import csr_array

        self.points, self.places = snapped.points, places
        self._gap_m = np.where(snapped.gap_m > FAR_M, snapped.gap_m, 0)
        node, kmh = self.points.node, self.points.kmh
        goes_on = kmh.any(1)
        is_junction = (np.bincount(node)[node] > 1) | np.isin(node, snapped.stop_node)
        junctions = np.flatnonzero(is_junction | ~goes_on | ~np.roll(goes_on, 1))
        nodes, number = np.unique(node, return_index=True)
        self._spot = number[np.searchsorted(nodes, snapped.stop_node)]  # [V] a point of each stop
        nodes = np.unique(node[junctions])
        self._stop = np.searchsorted(nodes, snapped.stop_node)  # [V] its junction

        metres = np.add.reduceat(snapping.segments_m(self.points), junctions)
        link, backward = np.nonzero(kmh[junctions])
        ends = junctions[np.column_stack([link + backward, link + 1 - backward])]  # [L, 2] points
        millis = np.round(3600 * metres[link] / kmh[junctions[link], backward]).clip(1)
        weight = millis * _MILLISECOND + np.round(10 * metres[link])
        tail, head = np.searchsorted(nodes, node[ends]).T
        # A sparse matrix would add up parallel links, so only the quickest of them stays.
        order = np.argsort(weight, stable=True)
        self._keys, first = np.unique((tail * len(nodes) + head)[order], return_index=True)
        kept = order[first]
        self._ends = ends[kept]
        self._graph = csr_array((weight[kept], (tail[kept], head[kept])), (len(nodes),) * 2)

    @cached_property
    def drives(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """[V, V] seconds and kilometres of the quickest way from row to column.

        The seconds are infinite to and from a stop that is out of reach.
        """
        searches = self._searches(np.arange(len(self._stop)), False)
        weights = np.concatenate([found[:, self._stop] for _, found in searches])
        millis, decimetres = np.divmod(weights, _MILLISECOND)
        gap_km = (self._gap_m[:, None] + self._gap_m) / 1000
        gap_s = np.where(self._gap_m > OUT_OF_REACH_M, np.inf, self._gap_m / _GAP_KMH * 3.6)
        drive_s = millis / 1000 + gap_s[:, None] + gap_s
        np.fill_diagonal(gap_km, 0)
        np.fill_diagonal(drive_s, 0)
        return drive_s, decimetres / 10_000 + gap_km

    def courses(
        self, goals: Mapping[int, Sequence[int]]
    ) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
        """For each stop and each of its goals, the way's [n, 2] longitudes and latitudes."""
        for origins, (_, trees) in self._searches(np.array([*goals], np.intp), True):
            for origin, before in zip(origins.tolist(), trees, strict=True):
                for goal in goals[origin]:
                    yield origin, goal, self._course(origin, goal, before)

    def _course(self, origin: int, goal: int, before: NDArray[np.int32]) -> NDArray[np.float64]:
        backwards = [self._stop[goal]]
        while backwards[-1] != self._stop[origin]:
            backwards.append(before[backwards[-1]])
        way = np.array(backwards[::-1], np.int64)
        links = self._ends[np.searchsorted(self._keys, way[:-1] * len(before) + way[1:])]
        passed = [np.arange(start, end, np.sign(end - start)) for start, end in links]
        points = np.concatenate([*(passed or [self._spot[[origin]]]), self._spot[[goal]]])
        first, last = (self.places[[stop] if self._gap_m[stop] else []] for stop in (origin, goal))
        return np.concatenate([first, self.points.place[points], last])

    def _searches(self, origins: NDArray[np.intp], trees: bool) -> Iterator[tuple[Any, Any]]:
        """A few origins at a time, and SciPy's answer for them."""
        from scipy.sparse.csgraph import dijkstra

        size = max(1, _CELLS_AT_ONCE // self._graph.shape[0])
        for start in range(0, len(origins), size):
            some = origins[start : start + size]
            yield some, dijkstra(self._graph, True, self._stop[some], trees, limit=self._reach)

    @cached_property
    def _reach(self) -> float:
        """No drive is longer than by way of the first stop, so no search need go further."""
        from scipy.sparse.csgraph import dijkstra

        both = self._graph, self._graph.T
        return float(sum(dijkstra(way, True, self._stop[0])[self._stop].max() for way in both))


def read_streets(path: Path, stops: Stops, reading: Reading) -> StreetNetwork:
    """The streets of an extract, with the stops on them."""
    label = str(path)
    if stops.drawn:
        raise InputError(
            f"The stops' coordinates are not degrees, so they cannot be found in {label}. Name "
            "their coordinate system, as in --stops-crs EPSG:2263."
        )
    points = snapping.main_part(label, read_extract(path))
    places = np.column_stack([unbroken(stops.lon), stops.lat])
    points.place[:, 0] += 360 * np.round((places[0, 0] - points.place[:, 0]) / 360)
    snapped = snapping.snap(label, points, places)
    snapping.check_cover(label, snapped, stops, reading)
    km = snapping.segments_m(points).sum() / 1000
    reading.note(
        f"Streets: {km:,.0f} km that a bus can use, from {label}. "
        f"Half the stops lie within {np.median(snapped.gap_m):,.0f} m of them."
    )
    return StreetNetwork(snapped, places)
