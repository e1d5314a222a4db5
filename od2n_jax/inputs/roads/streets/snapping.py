"""Where on the streets each stop lies."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.roads.streets.extract import RoadPoints
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.errors import InputError

FAR_M = 100
"""A stop further than this from the streets is named, and the gap is driven."""
OUT_OF_REACH_M = 5000
"""No way leads to a stop that is further still."""

_UNCOVERED_M = 1000  # for most stops
_MANY_FAR = 0.2
_SEGMENTS_AT_ONCE = 200_000
_AT_A_POINT_DEGREES = 1e-6  # 11 cm


class Snapped(NamedTuple):
    """The streets, with a point for each stop."""

    points: RoadPoints
    stop_node: NDArray[np.int64]  # [V]
    gap_m: NDArray[np.float64]  # [V] from the stop to that point


def main_part(label: str, points: RoadPoints) -> RoadPoints:
    """The largest part, by length, in which a bus can drive from anywhere to anywhere."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    along, against = (np.flatnonzero(speeds) for speeds in points.kmh.T)
    tail, head = points.node[np.r_[along, against + 1]], points.node[np.r_[along + 1, against]]
    graph = coo_array((np.ones(len(tail), bool), (tail, head)), (points.node.max() + 1,) * 2)
    part = connected_components(graph, connection="strong")[1][points.node]
    inside = points.kmh.any(1) & (part == np.roll(part, -1))
    length_m = np.bincount(part, segments_m(points) * inside)
    if not length_m.any():
        raise InputError(
            f"{label} has only one-way roads, and none leads back. Give a wider extract."
        )
    kept = inside & (part == length_m.argmax())
    return points._replace(kmh=points.kmh * kept[:, None]).at(kept | np.roll(kept, 1))


def segments_m(points: RoadPoints) -> NDArray[np.float64]:
    """[P], and 0 where a road ends."""
    metres = _metres(points.place, np.roll(points.place, -1, axis=0))
    return np.where(points.kmh.any(1), metres, 0)


def snap(label: str, points: RoadPoints, places: NDArray[np.float64]) -> Snapped:
    """Put each of [V, 2] places on the nearest segment where a bus can stop."""
    shapely = from_extra("shapely", label, "osm")
    flat = np.array([np.cos(np.radians(np.median(places[:, 1]))), 1])
    drivable = points.kmh.any(1)
    kerbs = drivable & points.has_kerb
    choices = np.flatnonzero(kerbs if kerbs.any() else drivable)
    segment, least = np.zeros(len(places), np.intp), np.full(len(places), np.inf)
    for some in np.split(choices, range(_SEGMENTS_AT_ONCE, len(choices), _SEGMENTS_AT_ONCE)):
        tree = shapely.STRtree(shapely.linestrings(points.place[some[:, None] + (0, 1)] * flat))
        (stop, found), gaps = tree.query_nearest(shapely.points(places * flat), None, True)
        # Among segments that are equally near the first wins, whatever the tree's own order.
        order = np.lexsort((found, stop))
        first = order[np.unique(stop[order], return_index=True)[1]]
        segment = np.where(gaps[first] < least, some[found[first]], segment)
        least = np.minimum(gaps[first], least)

    start, step = points.place[segment], points.place[segment + 1] - points.place[segment]
    length = np.maximum(np.hypot(*(step * flat).T), 1e-12)
    share = (((places - start) * step * flat**2).sum(1) / length**2).clip(0, 1)
    spot = start + share[:, None] * step
    # A stop at a junction must be that junction, or a one-way street would lead it astray.
    at_a_point = np.minimum(share, 1 - share) * length < _AT_A_POINT_DEGREES
    spots = np.column_stack([segment, share])
    new_node = points.node.max() + 1 + np.unique(spots, axis=0, return_inverse=True)[1]
    node = np.where(at_a_point, points.node[segment + (share > 0.5)], new_node)

    new = np.unique(new_node, return_index=True)[1]
    new = new[~at_a_point[new]]
    added = points.at(segment[new])._replace(node=node[new], place=spot[new])
    columns: Iterator[tuple[Any, Any]] = zip(points, added, strict=True)
    joined = RoadPoints._make(
        np.insert(old, segment[new] + 1, more, axis=0) for old, more in columns
    )
    return Snapped(joined, node, _metres(places, spot))


def check_cover(label: str, snapped: Snapped, stops: Stops, reading: Reading) -> None:
    """Refuse streets that most stops are nowhere near, and name the stops that are far."""
    gap_m = snapped.gap_m
    if (outside := int((gap_m > _UNCOVERED_M).sum())) > len(stops) / 2:
        raise InputError(
            f"{label} does not cover the stops: {outside:,} of {len(stops):,} lie more than "
            f"{_UNCOVERED_M / 1000:g} km from its connected streets. Those span "
            f"{_span(*snapped.points.place.T)}, and the stops {_span(stops.lon, stops.lat)}. Give "
            "an extract of the stops' town, or correct --stops."
        )
    furthest = np.argsort(-gap_m, stable=True)
    far = [stop for stop in furthest if FAR_M < gap_m[stop] <= OUT_OF_REACH_M]
    if far:
        named = listed([f"{stops.ids[stop]} ({gap_m[stop]:,.0f} m)" for stop in far], 50)
        reading.warn(
            Harm.WRONG if len(far) > _MANY_FAR * len(stops) else Harm.PARTIAL,
            f"{label} has no connected street within {FAR_M} m of {counted(len(far), 'stop')}, so "
            f"buses cross the gap in a straight line: {named}. Give a wider extract, move such "
            "stops, or leave them out with --stops-where.",
        )


def _span(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> str:
    west, east = (np.array([lon.min(), lon.max()]) + 180) % 360 - 180
    return f"latitudes {lat.min():.3f} to {lat.max():.3f} and longitudes {west:.3f} to {east:.3f}"


def _metres(here: NDArray[np.float64], there: NDArray[np.float64]) -> NDArray[np.float64]:
    return 1000 * great_circle_km(here[:, 1], here[:, 0], there[:, 1], there[:, 0])
