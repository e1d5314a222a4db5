"""The roads as J junctions, among which are the stops, and L one-way links between them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.snapping import Snapped

# A link's weight is its decimetres, plus its milliseconds times the first of these, plus the second
# if it is to be taken only for want of another way. Sums stay exact in a float up to 37 hours and
# 1,677 km, so one search gives the best way, its time and its length.
MILLISECOND, LAST_RESORT = 2.0**24, 2.0**51
NO_LINK = -1

_ROUND_THE_BLOCK = 30 * 60_000 * MILLISECOND  # what banned turns may add


class StreetLinks(NamedTuple):
    """In order of the junction that they leave."""

    tail: NDArray[np.intp]  # [L] junctions
    head: NDArray[np.intp]  # [L]
    weight: NDArray[np.float64]  # [L]
    ends: NDArray[np.intp]  # [L, 2] the first and the last point

    def at(self, index: NDArray[Any]) -> "StreetLinks":
        return StreetLinks._make(column[index] for column in self)

    @property
    def stretch(self) -> NDArray[np.intp]:
        """[L] the first point in the road's own order, which a link and its reverse share."""
        return np.asarray(self.ends.min(1))


def links_of(snapped: Snapped) -> tuple[StreetLinks, NDArray[np.int64]]:
    """Those that a drive between two stops might use, and [J] the junctions' nodes, in order."""
    points = snapped.points
    node, kmh, goes_on = points.node, points.kmh, points.kmh.any(1)
    _, number, count = np.unique(node, return_inverse=True, return_counts=True)
    is_junction = (count[number] > 1) | np.isin(node, snapped.node) | points.gated
    junctions = np.flatnonzero(is_junction | ~goes_on | ~np.roll(goes_on, 1))
    nodes = np.unique(node[junctions])

    metres = np.add.reduceat(points.segments_m(), junctions)
    link, backward = np.nonzero(kmh[junctions])
    ends = junctions[np.column_stack([link + backward, link + 1 - backward])]
    millis = np.round(3600 * metres[link] / kmh[junctions[link], backward]).clip(1)
    tail, head = np.searchsorted(nodes, node[ends]).T
    private = points.private[junctions[link], backward]
    enters = private & np.isin(tail, [tail[~private], head[~private]])
    weight = millis * MILLISECOND + np.round(10 * metres[link])
    weight += LAST_RESORT * (enters | points.gated[ends[:, 0]])
    links = StreetLinks(tail, head, weight, ends).at(np.argsort(tail, stable=True))
    calls = np.searchsorted(nodes, snapped.node)
    return _within_reach(links, calls, snapped.part[snapped.stop], len(nodes)), nodes


def as_graph(tail: Any, head: Any, weight: Any, size: int) -> tuple[Any, NDArray[np.intp]]:
    """For SciPy, and which edges it has, by tail and head. It would add up parallel ones."""
    from scipy.sparse import csr_array

    order = np.argsort(weight, stable=True)
    kept = order[np.unique((tail * size + head)[order], return_index=True)[1]]
    ends = tail[kept].astype(np.int32), head[kept].astype(np.int32)
    return csr_array((weight[kept], ends), (size, size)), kept


def _within_reach(
    links: StreetLinks, calls: NDArray[np.intp], part: NDArray[np.int32], junctions: int
) -> StreetLinks:
    """No drive is much longer than by way of one stop, so none strays further than that."""
    from scipy.sparse.csgraph import dijkstra

    graph, _ = as_graph(links.tail, links.head, links.weight, junctions)
    hubs = calls[np.unique(part, return_index=True)[1]]
    both = np.array([dijkstra(of, indices=hubs, min_only=True)[calls] for of in (graph, graph.T)])
    longest = (np.where(np.isfinite(both), both, 0) % LAST_RESORT).max(1).sum()
    graph.data %= LAST_RESORT
    limit = longest + _ROUND_THE_BLOCK
    near = np.isfinite(dijkstra(graph, False, calls, limit=limit, min_only=True))
    return links.at(near[links.tail] & near[links.head])
