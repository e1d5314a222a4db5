"""Where on the streets each stop lies."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.extract import Extract
from od2n_jax.inputs.roads.streets.points import NO_PART, RoadPoints, parts_of, road_points
from od2n_jax.inputs.roads.streets.rulings import Rulings
from od2n_jax.network.segments import KerbGaps, Kerbs, Places, Segments, cross, flat_scale

FAR_M = 100
"""A stop further than this from the streets is named, and the gap is driven."""
OUT_OF_REACH_M = 5000
"""No way leads to a stop that is further still."""

_AT_A_POINT_M = 0.11
_ASTRIDE_M = 20  # the furthest that a stop between two carriageways is from either
_ON_THE_LINE_M = 0.5
_PARALLEL = np.cos(np.radians(30))


class Snapped(NamedTuple):
    """The streets, with a point for each of the C places at which vehicles call at V stops."""

    points: RoadPoints
    stop: NDArray[np.intp]  # [C] in order, and the nearest place of each stop first
    node: NDArray[np.int64]  # [C]
    gap_m: NDArray[np.float64]  # [V] from the stop to that nearest place
    over_water: NDArray[np.bool_]  # [V] whether water lies in the gap
    displaced: NDArray[np.bool_]  # [V] whether a street that is cut off is much nearer
    part: NDArray[np.int32]  # [V] as `parts_of` numbers them
    on_private: NDArray[np.bool_]  # [V] whether its road is private
    main_part: int  # the one that holds the most stops
    main_km: float

    @property
    def out_of_reach(self) -> NDArray[np.bool_]:
        """[V]"""
        return (self.gap_m > OUT_OF_REACH_M) | (self.over_water & (self.gap_m > FAR_M))


def snap(extract: Extract, rulings: Rulings, places: Places) -> Snapped:
    """Put each of [V, 2] places on the nearest street where a rider can stand."""
    points = road_points(extract, rulings)
    points.place[:, 0] += 360 * np.round((places[0, 0] - points.place[:, 0]) / 360)
    part = parts_of(extract.label, points)
    aloof_m = np.array([road.aloof_m for road in rulings.roads])[points.kind]
    drivable = points.kmh.any(1)
    if not np.isfinite(aloof_m[drivable]).any():
        aloof_m[:] = 0
    aloof_m += FAR_M * (part == NO_PART)
    choices = np.flatnonzero(drivable & np.isfinite(aloof_m))
    line = np.cumsum((np.diff(points.way, prepend=0) != 0) | (np.diff(part, prepend=0) != 0))
    segments = Segments(points.place[choices[:, None] + (0, 1)])
    kerbs = Kerbs(segments, line[choices], aloof_m[choices], Segments(extract.water))
    gaps = kerbs.gaps(places, FAR_M + _ASTRIDE_M)
    gaps = gaps._replace(segment=choices[gaps.segment])

    length_m = np.bincount(part[part != NO_PART], points.segments_m()[part != NO_PART])
    main = _main_part(gaps, part, length_m)
    # A scrap of street that leads nowhere is a fault of the map, if the town's streets are close.
    connected = (part[gaps.segment] == main) & ~gaps.over_water
    own_m = gaps.gap_m[np.unique(gaps.ranked()[1])]
    gaps, best = gaps._replace(cost_m=gaps.cost_m - FAR_M * connected).ranked()
    for_buses = np.array([road.for_buses for road in rulings.roads])[points.kind]
    nearest = gaps.at(np.unique(best))
    calls = gaps.at(_serve(gaps, best, points, part, for_buses))
    joined, node = _with_points(points, calls)
    on_private = (points.private | (points.kmh == 0)).all(1)[nearest.segment]
    displaced = nearest.gap_m > own_m + _ASTRIDE_M
    found = nearest.gap_m, nearest.over_water, displaced, part[nearest.segment], on_private
    return Snapped(joined, calls.place, node, *found, main, length_m[main] / 1000)


def _main_part(gaps: KerbGaps, part: NDArray[np.int32], length_m: NDArray[Any]) -> int:
    """That which the most stops are near, and of several such the longest."""
    gaps, best = gaps.ranked()
    near = gaps.at((gaps.cost_m <= gaps.cost_m[best] + FAR_M) & (part[gaps.segment] != NO_PART))
    votes = np.unique(near.place * len(length_m) + part[near.segment]) % len(length_m)
    return int(np.lexsort((length_m, np.bincount(votes, minlength=len(length_m))))[-1])


def _serve(
    gaps: KerbGaps,
    best: NDArray[np.intp],
    points: RoadPoints,
    part: NDArray[np.int32],
    for_buses: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """[N] the gaps across which stops are served.

    A stop between the carriageways of a divided road is at the kerb of each, and its coordinates
    do not say which is meant. So it is served from all, as a stop on a two-way street is.
    """
    segment, is_best = gaps.segment, np.arange(len(best)) == best
    start = points.place[segment]
    step = (points.place[segment + 1] - start) * flat_scale(start)
    heading = step / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
    aside_m = cross(heading[best], gaps.offset_m)
    is_carriageway = ~points.kmh[segment].all(1) | for_buses[segment]
    beside = is_carriageway & is_carriageway[best] & (part[segment] == part[segment[best]])
    beside &= np.abs((heading * heading[best]).sum(1)) > _PARALLEL
    beside &= np.abs(aside_m) > _PARALLEL * gaps.gap_m
    beside &= (gaps.gap_m <= _ASTRIDE_M) & (gaps.cost_m <= gaps.cost_m[best] + _ASTRIDE_M)
    opposite = beside & (aside_m * aside_m[best] < 0) & (gaps.gap_m[best] > _ON_THE_LINE_M)
    return np.asarray(is_best | (beside & np.isin(gaps.place, gaps.place[opposite])))


def _with_points(points: RoadPoints, calls: KerbGaps) -> tuple[RoadPoints, NDArray[np.int64]]:
    """The roads with a point at the end of each gap, and its node."""
    segment, share = calls.segment, calls.share
    start, step = points.place[segment], points.place[segment + 1] - points.place[segment]
    # A stop at a junction must be that junction, or a one-way street would lead it astray.
    at_a_point = np.minimum(share, 1 - share) * points.segments_m()[segment] < _AT_A_POINT_M
    _, new, spot = np.unique(segment + 1j * share, return_index=True, return_inverse=True)
    node = np.where(at_a_point, points.node[segment + (share > 0.5)], points.node.max() + 1 + spot)
    new = new[~at_a_point[new]]
    added = points.at(segment[new])._replace(
        node=node[new], place=(start + share[:, None] * step)[new], gated=np.zeros(len(new), bool)
    )
    columns: Iterator[tuple[Any, Any]] = zip(points, added, strict=True)
    joined = (np.insert(old, segment[new] + 1, more, axis=0) for old, more in columns)
    return RoadPoints._make(joined), node
