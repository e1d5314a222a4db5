"""The ways of an OpenStreetMap file, with their barriers, turn restrictions and the water."""

from array import array
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.roads.streets.osm_file import CUT_IT, read_osm
from od2n_jax.network.segments import Places
from od2n_jax.runtime.errors import InputError

Tags = Mapping[str, str]

BARRIER_LINE = "barrier:line"
"""A key of our own, for a node that a fence or the like passes through."""

_UNITS_A_DEGREE = 10**7
_NO_ID = 0
_NODE_KEYS = ["barrier", "ford", "maxheight", "maxheight:physical", "maxwidth", "maxwidth:physical"]
_NODE_KEYS += ["maxlength", "maxweight", "maxweightrating", "maxaxleload"]
_WATER = {
    *(("waterway", of) for of in ("river", "canal", "stream", "tidal_channel", "riverbank")),
    *(("natural", of) for of in ("water", "coastline")),
}


class Wanted(NamedTuple):
    """What to read."""

    ways: Collection[tuple[str, str]]  # those with one of these tags
    keys: Collection[str]  # of their tags, those whose key begins with one of these words


class TurnRelation(NamedTuple):
    """A turn restriction, with the ids of its members."""

    tags: Tags
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


class WayPoints(NamedTuple):
    """The P points of ways, way after way. A segment runs from a point to the next."""

    node: NDArray[np.int64]  # [P] the file's ids
    place: Places  # [P, 2]
    way: NDArray[np.int64]  # [P] likewise
    kind: NDArray[np.int32]  # [P] which tags the way has
    goes_on: NDArray[np.bool_]  # [P] whether a segment starts here

    def at(self, index: NDArray[Any]) -> "WayPoints":
        return WayPoints._make(column[index] for column in self)

    def cut_at(self, nodes: Collection[int]) -> "WayPoints":
        """Each point at these nodes becomes the ends of two ways that meet nothing there."""
        blocked = np.isin(self.node, [*nodes])
        cut = self.at(np.repeat(np.arange(len(blocked)), 1 + blocked))
        ends = np.flatnonzero(np.repeat(blocked, 1 + blocked))
        cut.node[ends] = self.node.max() + 1 + np.arange(len(ends))
        cut.goes_on[ends[::2]] = False
        return cut


class Extract(NamedTuple):
    """All that is wanted of a file."""

    label: str
    lines: WayPoints
    kinds: list[Tags]  # each set of tags once
    node_tags: dict[int, Tags]  # of the nodes that may stand in the way
    turns: list[TurnRelation]
    water: Places  # [W, 2, 2] the segments of banks and of rivers
    lacking: int  # points of the ways that the file gives no place


def read_extract(path: Path, wanted: Wanted) -> Extract:
    return read_osm(path, partial(_read, str(path), wanted))


class _Gathered:
    """Ways as they are read."""

    def __init__(self) -> None:
        self.cells = array("q")  # of each point: its id, x and y
        self.ways: list[tuple[int, int, int]] = []  # of each way: its id, kind and size

    def add(self, way: Any, kind: int = 0) -> None:
        for node in way.nodes:
            self.cells.extend((node.ref, node.x, node.y))
        self.ways.append((way.id, kind, len(way.nodes)))

    def lines(self, file: "_Passes") -> tuple[WayPoints, int]:
        """Broken where a point has no place, as beyond the border of an extract; and how often."""
        table = np.array(self.cells, np.int64).reshape(-1, 3)
        ids, kinds, sizes = np.array(self.ways, np.int64).reshape(-1, 3).T
        way, node, units = np.repeat(ids, sizes), table[:, 0], table[:, 1:]
        # What was drawn in an editor has ids below zero, which the library's store does not keep.
        if len(drawn := np.flatnonzero(node < 0)):
            new = {n.id: (n.location.x, n.location.y) for n in file.each("NODE") if n.id < 0}
            units[drawn] = [new.get(node[point], units[point]) for point in drawn]
        # Ways may carry their own locations, which the library's store overwrites.
        if (lacking := ~_is_placed(units)).any():
            firsts: dict[tuple[int, int], list[int]] = {}
            for at, size, first in zip(ids.tolist(), sizes, np.cumsum(sizes) - sizes, strict=True):
                firsts.setdefault((at, size), []).append(first)
            broken = set(way[lacking].tolist())
            for found in file.each("WAY", *file.with_ids(broken)):
                own = np.array([(point.x, point.y) for point in found.nodes]).reshape(-1, 2)
                given = np.flatnonzero(_is_placed(own))
                for first in firsts.get((found.id, len(own)), ()):
                    units[first + given] = own[given]
        if (unnamed := node == _NO_ID).any():
            spot = np.unique(units[unnamed] @ (2**32, 1), return_inverse=True)[1]
            node[unnamed] = node.max() + 1 + spot
        placed = _is_placed(units)
        goes_on = placed & np.roll(placed, -1)
        goes_on[np.cumsum(sizes) - 1] = False
        kind = np.repeat(kinds, sizes).astype(np.int32)
        lines = WayPoints(node, units / _UNITS_A_DEGREE, way, kind, goes_on)
        return lines.at(placed), int((~placed).sum())


class _Passes(NamedTuple):
    """Each kind of object has a pass of its own, since Overpass writes them in any order."""

    osmium: Any
    file: Any

    def each(self, kind: str, *filters: Any) -> Iterator[Any]:
        processor = self.osmium.FileProcessor(self.file, getattr(self.osmium.osm, kind))
        for keeps in filters:
            processor.with_filter(keeps)
        return (found for found in processor if found.visible)

    def with_ids(self, ids: Collection[int]) -> list[Any]:
        """The library's filter takes no id below zero."""
        return [self.osmium.filter.IdFilter(ids)] if min(ids) > 0 else []


def _read(label: str, wanted: Wanted, osmium: Any, opened: Any) -> Extract:
    file, filters = _Passes(osmium, opened), osmium.filter
    store = osmium.index.create_map("flex_mem")
    locator = osmium.NodeLocationsForWays(store)
    locator.ignore_errors()

    def kept(tags: Any) -> dict[str, str]:
        return {key: value for key, value in tags if key.partition(":")[0] in wanted.keys}

    nodes = file.each("NODE", locator, filters.KeyFilter(*_NODE_KEYS))
    node_tags: dict[int, Tags] = {node.id: kept(node.tags) for node in nodes}
    turns, banks = _relations(file)

    ways, water = _Gathered(), _Gathered()
    kinds: dict[tuple[tuple[str, str], ...], int] = {}
    fences = (
        ("barrier", of) for of in ("fence", "wall", "guard_rail", "bollard", "jersey_barrier")
    )
    for way in file.each("WAY", filters.TagFilter(*wanted.ways, *_WATER, *fences), locator):
        if len(way.nodes) < 2:
            continue
        pairs = [(tag.k, tag.v) for tag in way.tags]
        if any(pair in wanted.ways for pair in pairs):
            ways.add(way, kinds.setdefault(tuple(kept(pairs).items()), len(kinds)))
        elif _WATER.isdisjoint(pairs):
            fence = {BARRIER_LINE: way.tags["barrier"]}
            for node in way.nodes:
                node_tags.setdefault(node.ref, fence)
        elif way.tags.get("tunnel", "no") == "no" and way.tags.get("bridge", "no") == "no":
            water.add(way)
        if len(ways.cells) + len(water.cells) > 3 * limits.MAX_STREET_POINTS:
            raise InputError(
                f"The ways of {label} have more than {limits.MAX_STREET_POINTS:,} points, which "
                f"is the limit. {CUT_IT}."
            )
    for way in file.each("WAY", *file.with_ids(banks), locator) if banks else ():
        if way.id in banks and len(way.nodes) > 1:
            water.add(way)

    (lines, lacking), (shores, _) = ways.lines(file), water.lines(file)
    on_ways = np.intersect1d(np.array([*node_tags], np.int64), lines.node).tolist()
    segments = shores.place[np.flatnonzero(shores.goes_on)[:, None] + (0, 1)]
    node_tags = {node: node_tags[node] for node in on_ways}
    return Extract(label, lines, [*map(dict, kinds)], node_tags, turns, segments, lacking)


def _relations(file: _Passes) -> tuple[list[TurnRelation], set[int]]:
    """The turn restrictions, and the ways that are the banks of lakes and of wide rivers."""
    turns, banks = [], set[int]()
    for relation in file.each("RELATION", file.osmium.filter.KeyFilter("type")):
        tags = dict(relation.tags)
        if tags["type"].partition(":")[0] == "restriction":
            members = [(of.role, of.type, of.ref) for of in relation.members]
            parts = ("from", "w"), ("via", "n"), ("via", "w"), ("to", "w")
            ids = ([of[2] for of in members if of[:2] == part] for part in parts)
            turns.append(TurnRelation(tags, *ids))
        elif tags["type"] == "multipolygon" and not _WATER.isdisjoint(tags.items()):
            banks.update(of.ref for of in relation.members if of.type == "w")
    return turns, banks


def _is_placed(units: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.asarray((np.abs(units) <= np.multiply((180, 90), _UNITS_A_DEGREE)).all(1))
