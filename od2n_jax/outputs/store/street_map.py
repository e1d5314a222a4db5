"""The streets that a run drove along, and those around them, as the run stores them."""

import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.streets.points import RoadPoints
from od2n_jax.inputs.roads.streets.tags import Rank
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.timetable import Timetable
from od2n_jax.runtime.errors import InputError

OSM_CREDIT = "© OpenStreetMap contributors"
"""Goes wherever the streets are drawn or exported, with `OSM_URL`, which states their licence."""
OSM_URL = "https://www.openstreetmap.org/copyright"

MAP_VERSION = 1
_LEG_DEGREES, _ROAD_DEGREES = 1e-5, 5e-5  # how far a simplified line may stray: 1 m and 6 m
_MARGIN_DEGREES = 0.01
_MOST_ROAD_POINTS = 60_000  # beyond which the minor roads are left out

Line = NDArray[np.float64]
"""[n, 2] longitudes and latitudes. Past the 180th meridian, longitudes go on rising."""


class StreetMap(NamedTuple):
    """Lines to draw."""

    legs: dict[tuple[int, int], Line]  # each leg that is driven, by its two stops' numbers
    roads: list[tuple[bool, Line]]  # for a background, each with whether it is a major road

    def course(self, calls: Sequence[int] | NDArray[np.int32]) -> tuple[Line, NDArray[np.intp]]:
        """One line through these stops in turn, and which of its points each call is at."""
        legs = [self.legs[leg] for leg in pairwise(map(int, calls))]
        line = np.concatenate([legs[0][:1], *(leg[1:] for leg in legs)])
        return line, np.cumsum([0, *(len(leg) - 1 for leg in legs)])


def draw_streets(network: StreetNetwork, timetable: Timetable) -> StreetMap:
    import shapely

    goals: dict[int, list[int]] = {}
    for origin, goal in _driven(timetable):
        goals.setdefault(origin, []).append(goal)
    legs = {
        (origin, goal): _simplified([shapely.linestrings(line)], _LEG_DEGREES, 6)[0]
        for origin, goal, line in network.courses(goals)
    }
    shown = np.concatenate([network.places, *legs.values()])
    box = shown.min(0) - _MARGIN_DEGREES, shown.max(0) + _MARGIN_DEGREES
    roads = [
        (rank == Rank.MAJOR, line)
        for rank in (Rank.MINOR, Rank.MAJOR)
        for line in _roads(network.points, rank, *box)
    ]
    crowded = sum(len(line) for _, line in roads) > _MOST_ROAD_POINTS
    return StreetMap(legs, [(major, line) for major, line in roads if major or not crowded])


def read_street_map(path: Path, data: bytes, stops: Stops, timetable: Timetable) -> StreetMap:
    """From the bytes of `streets_geojson`, provided that it has every leg of the timetable."""
    number = {stop: index for index, stop in enumerate(stops.ids)}
    legs, roads = {}, []
    try:
        stored = json.loads(data)
        version = int(stored["format_version"])
        for each in stored["features"] if version <= MAP_VERSION else ():
            about, lines = each["properties"], each["geometry"]["coordinates"]
            if "major" in about:
                roads += [(bool(about["major"]), _line(line)) for line in lines]
            else:
                legs[number[about["from_stop"]], number[about["to_stop"]]] = _line(lines)
        if version <= MAP_VERSION:
            return StreetMap({leg: legs[leg] for leg in _driven(timetable)}, roads)
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is of another run. Repeat the run.") from error
    raise InputError(
        f"{path} is in format version {version}, and this od2n reads up to version "
        f"{MAP_VERSION}. Upgrade od2n."
    )


def _driven(timetable: Timetable) -> list[tuple[int, int]]:
    pairs = zip(timetable.from_stop.tolist(), timetable.to_stop.tolist(), strict=True)
    return sorted({(origin, goal) for origin, goal in pairs if origin != goal})


def _line(coordinates: Any) -> Line:
    line = np.array(coordinates, float)
    if line.shape[1:] != (2,) or len(line) < 2 or not np.isfinite(line).all():
        raise ValueError(coordinates)
    return line


def _roads(points: RoadPoints, rank: Rank, low: Line, high: Line) -> list[Line]:
    """Those of one rank that reach into a box, joined end to end."""
    import shapely

    inside = ((points.place >= low) & (points.place <= high)).all(1)
    drawn = points.kmh.any(1) & (points.rank == rank) & (inside | np.roll(inside, -1))
    if not drawn.any():
        return []
    follows = np.roll(drawn, 1)
    used = drawn | follows
    lines = shapely.linestrings(points.place[used], indices=np.cumsum(~follows[used]) - 1)
    joined = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
    return _simplified(joined, _ROAD_DEGREES, 5)


def _simplified(lines: Any, degrees: float, decimals: int) -> list[Line]:
    import shapely

    simple = shapely.simplify(lines, degrees, preserve_topology=False)
    # Nothing is left of a line with no length, which keeps its ends.
    kept = np.where(shapely.is_empty(simple), lines, simple)
    return [shapely.get_coordinates(line).round(decimals) for line in kept]
