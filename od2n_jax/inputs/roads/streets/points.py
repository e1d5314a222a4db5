"""The roads that a vehicle may drive, as points, and which of them hang together."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.extract import Extract
from od2n_jax.inputs.roads.streets.rulings import Rulings
from od2n_jax.inputs.roads.streets.tags import Admission
from od2n_jax.network.segments import Places, metres_apart
from od2n_jax.runtime.errors import InputError

NO_PART = -1


class RoadPoints(NamedTuple):
    """The P points of all roads, road after road. A segment runs from each point to the next."""

    node: NDArray[np.int64]  # [P] equal where roads meet, and the file's id if it has one
    place: Places  # [P, 2]
    way: NDArray[np.int64]  # [P] the file's id
    kind: NDArray[np.int32]  # [P] as in `Extract`
    kmh: NDArray[np.float32]  # [P, 2] along the segment and against it; both 0 where a road ends
    private: NDArray[np.bool_]  # [P, 2] likewise
    gated: NDArray[np.bool_]  # [P] whether a private gate stands here
    rank: NDArray[np.int8]  # [P] as in `Road`

    def at(self, index: NDArray[Any]) -> "RoadPoints":
        return RoadPoints._make(column[index] for column in self)

    def segments_m(self) -> NDArray[np.float64]:
        """[P], and 0 where a road ends."""
        return np.where(self.kmh.any(1), metres_apart(self.place, np.roll(self.place, -1, 0)), 0)


def road_points(extract: Extract, rulings: Rulings) -> RoadPoints:
    label, roads = extract.label, rulings.roads
    if not any(any(road.kmh) for road in roads):
        raise InputError(
            f"{label} has no road that a bus may use. Give an extract that has the town's ways "
            "with their highway tags. If it is one, it may be cut short: download it again."
        )
    kmh = np.array([road.kmh for road in roads], np.float32)
    lines = extract.lines.at(kmh[extract.lines.kind].max(1) > 0)
    if not lines.goes_on.any():
        raise InputError(f"{label} has roads, but not their nodes. Export it again with them.")
    closed, gates = (
        [node for node, passage in rulings.passages if passage == which]
        for which in (Admission.CLOSED, Admission.PRIVATE)
    )
    cut = lines.cut_at(closed)
    return RoadPoints(
        *cut[:4],
        kmh[cut.kind] * cut.goes_on[:, None],
        np.array([road.private for road in roads])[cut.kind],
        np.isin(cut.node, np.intersect1d(lines.node, gates)),
        np.array([road.rank for road in roads], np.int8)[cut.kind],
    )


def parts_of(label: str, points: RoadPoints) -> NDArray[np.int32]:
    """[P] by segment. Within a part one can drive from anywhere to anywhere.

    A segment to which no way leads back is in NO_PART.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    node = np.unique(points.node, return_inverse=True)[1].astype(np.int32)
    along, against = (np.flatnonzero(speeds) for speeds in points.kmh.T)
    tail, head = node[np.r_[along, against + 1]], node[np.r_[along + 1, against]]
    graph = coo_array((np.ones(len(tail), bool), (tail, head)), (node.max() + 1,) * 2)
    part = connected_components(graph, connection="strong")[1][node]
    inside = points.kmh.any(1) & (part == np.roll(part, -1))
    if not inside.any():
        raise InputError(
            f"{label} has only one-way roads, and none leads back. Give a wider extract."
        )
    return np.where(inside, part, NO_PART)
