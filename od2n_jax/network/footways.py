"""The shortest walks along the ways that are open to people on foot.

Lengths are whole millimetres inside, so that a walk is the same from either end, whatever else is
measured with it. Shapes: N nodes; S segments; U places; K ways onto the segments from a place.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.segments import Kerbs, Places, Segments, in_space, metres_apart

_ENTRANCES = 3
_SLACK_M = 15  # a place is on every way that is nearly the nearest, such as a street's pavements
_CELL_M = 500
_CELLS_KEPT, _PLACES_KEPT = 256, 200_000
_WALKS_AT_ONCE, _STARTS_AT_ONCE = 100_000, 16


class FootMap(NamedTuple):
    """All that there is to store."""

    place: Places  # [N, 2]
    ends: NDArray[np.int32]  # [S, 2] nodes
    line: NDArray[np.int32]  # [S] as in `Kerbs`
    aloof_m: NDArray[np.float32]  # [S] likewise
    water: Places  # [W, 2, 2] the segments of banks and of rivers


class _Entrances(NamedTuple):
    """How places get onto the segments. The best is repeated where there are fewer than K."""

    segment: NDArray[np.intp]  # [U, K]
    along_mm: NDArray[np.float64]  # [U, K] from the segment's start
    gap_mm: NDArray[np.float64]  # [U, K] infinite over water

    def at(self, index: NDArray[np.intp]) -> "_Entrances":
        return _Entrances._make(column[index] for column in self)


class Footways:
    """A walk goes straight to a way, along the ways, and straight to its end."""

    def __init__(self, foot_map: FootMap) -> None:
        self.map = foot_map
        ends = foot_map.place[foot_map.ends]
        self._length_mm = _millimetres(metres_apart(ends[:, 0], ends[:, 1])).clip(1)
        self._kerbs = Kerbs(Segments(ends), *foot_map[2:4], Segments(foot_map.water))
        self._known: dict[complex, NDArray[np.float64]] = {}
        self._around = lru_cache(_CELLS_KEPT)(self._find_around)

    def metres(self, here: Places, there: Places, most_m: float) -> NDArray[np.float64]:
        """Of each walk. One that is longer than `most_m` may be given as longer still."""
        parts = (slice(at, at + _WALKS_AT_ONCE) for at in range(0, len(here), _WALKS_AT_ONCE))
        return np.concatenate([[], *(self._metres(here[of], there[of], most_m) for of in parts)])

    def gaps_m(self, places: Places) -> NDArray[np.float64]:
        """From each place to the ways, and infinite if water lies between."""
        return np.asarray(self._entrances(places).gap_mm.min(1) / 1000)

    def near(self, places: Places, most_m: float) -> FootMap:
        """As much of the map as walks among these places can use."""
        whole, kerbs = self.map, self._kerbs
        segments = np.union1d(
            kerbs.segments.covered(places, most_m), self._entrances(places).segment
        )
        nodes, ends = np.unique(whole.ends[segments].ravel(), return_inverse=True)
        return FootMap(
            whole.place[nodes],
            ends.reshape(-1, 2).astype(np.int32),
            whole.line[segments],
            whole.aloof_m[segments],
            whole.water,
        )

    def _metres(self, here: Places, there: Places, most_m: float) -> NDArray[np.float64]:
        spots, index = np.unique(np.concatenate([here, there]) @ (1, 1j), return_inverse=True)
        places, (start, end) = np.column_stack([spots.real, spots.imag]), index.reshape(2, -1)
        entrances, walk_mm = self._entrances(places), np.empty(len(start))
        cells = (in_space(places) // _CELL_M).astype(int).tolist()
        by_cell: dict[tuple[int, ...], list[int]] = {}
        for place in np.unique(start).tolist():
            by_cell.setdefault(tuple(cells[place]), []).append(place)
        order = np.argsort(start, stable=True)
        walks_from = np.split(order, np.searchsorted(start[order], np.arange(1, len(places))))
        for cell, starts in by_cell.items():
            for first in range(0, len(starts), _STARTS_AT_ONCE):
                some = np.concatenate([walks_from[at] for at in starts[first:][:_STARTS_AT_ONCE]])
                ends = entrances.at(start[some]), entrances.at(end[some])
                walk_mm[some] = self._along(*ends, cell, most_m)

        # Nobody goes to a way and back if the end is nearer than that, as beyond the map's edge.
        straight_m, gap_mm = metres_apart(here, there), entrances.gap_mm.min(1)
        direct = _millimetres(straight_m) <= gap_mm[start] + gap_mm[end]
        pairs = np.sort([start[direct], end[direct]], axis=0)
        direct[direct] = ~self._kerbs.water.crossed(*places[pairs])
        return np.where(direct, straight_m, np.maximum(walk_mm / 1000, straight_m))

    def _along(
        self, start: _Entrances, end: _Entrances, cell: tuple[int, ...], most_m: float
    ) -> NDArray[np.float64]:
        """[n] millimetres, for walks that start in one cell."""
        from scipy.sparse.csgraph import dijkstra

        gaps_mm = start.gap_mm[:, :, None] + end.gap_mm[:, None]
        along_mm = gaps_mm + np.abs(start.along_mm[:, :, None] - end.along_mm[:, None])
        shared = start.segment[:, :, None] == end.segment[:, None]
        least_mm = np.where(shared, along_mm, np.inf).min((1, 2))
        nodes, graph = self._around(cell, most_m)
        if not len(nodes):
            return np.asarray(least_mm)
        (first, first_mm), (last, last_mm) = (self._to_nodes(of, nodes) for of in (start, end))
        sources = np.unique(first)
        table = dijkstra(graph, indices=sources, limit=1000 * most_m + 1)
        between_mm = table[np.searchsorted(sources, first)[:, :, None], last[:, None]]
        by_nodes_mm = first_mm[:, :, None] + between_mm + last_mm[:, None]
        return np.asarray(np.minimum(least_mm, by_nodes_mm.min((1, 2))))

    def _to_nodes(self, entrances: _Entrances, nodes: NDArray[np.intp]) -> tuple[Any, Any]:
        """[n, 2 K] the ends of the places' segments, numbered among these nodes, and how far."""
        segment, along_mm, gap_mm = entrances
        ends = np.hstack([self.map.ends[segment, 0], self.map.ends[segment, 1]])
        far_mm = np.hstack([gap_mm + along_mm, gap_mm + self._length_mm[segment] - along_mm])
        number = np.searchsorted(nodes, ends).clip(max=len(nodes) - 1)
        return number, np.where(nodes[number] == ends, far_mm, np.inf)

    def _find_around(self, cell: tuple[int, ...], most_m: float) -> tuple[NDArray[np.intp], Any]:
        """The nodes that a walk from a cell can pass, and their graph, which is quick to search."""
        graph, tree = self._network
        middle = (np.array(cell) + 0.5) * _CELL_M
        nodes = np.array(tree.query_ball_point(middle, most_m + _CELL_M, return_sorted=True), int)
        return nodes, graph[nodes][:, nodes]

    def _entrances(self, places: Places) -> _Entrances:
        keys = (places @ (1, 1j)).tolist()
        known = self._known = self._known if len(self._known) < _PLACES_KEPT else {}
        if new := [at for at, key in enumerate(keys) if key not in known]:
            gaps, best = self._kerbs.gaps(places[new], _SLACK_M).ranked()
            rank = np.arange(len(best)) - best
            along_mm = np.round(gaps.share * self._length_mm[gaps.segment])
            gap_mm = np.where(gaps.over_water, np.inf, _millimetres(gaps.gap_m))
            rows = np.column_stack([gaps.segment, along_mm, gap_mm])
            found = np.repeat(rows[rank == 0, None], _ENTRANCES, axis=1)
            kept = rank < _ENTRANCES
            found[gaps.place[kept], rank[kept]] = rows[kept]
            known.update(zip((keys[at] for at in new), found, strict=True))
        segment, along_mm, gap_mm = np.moveaxis(np.array([known[key] for key in keys]), 2, 0)
        return _Entrances(segment.astype(np.intp), along_mm, gap_mm)

    @cached_property
    def _network(self) -> tuple[Any, Any]:
        from scipy.sparse import csr_array
        from scipy.spatial import KDTree

        # A sparse matrix would add up a segment that is mapped twice.
        count, both = len(self.map.place), np.concatenate([self.map.ends, self.map.ends[:, ::-1]])
        first = np.unique(both @ np.array([count, 1], np.int64), return_index=True)[1]
        graph = csr_array((np.tile(self._length_mm, 2)[first], tuple(both[first].T)), (count,) * 2)
        return graph, KDTree(in_space(self.map.place), balanced_tree=False)


def _millimetres(metres: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.round(1000 * metres)
