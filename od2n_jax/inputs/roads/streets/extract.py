"""The roads of an OpenStreetMap file that a bus may use."""

from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import refuse_damaged, sources
from od2n_jax.inputs.roads.streets.tags import CLASSES, Road, blocks, road_of
from od2n_jax.runtime.errors import InputError

_PACKINGS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_UNITS_A_DEGREE = 1e7
_CUT_IT = "Cut out the town, as with `osmium extract --bbox`"


class RoadPoints(NamedTuple):
    """The P points of all roads, road after road. A segment runs from each point to the next."""

    node: NDArray[np.int64]  # [P] from 0, and equal where roads meet
    place: NDArray[np.float64]  # [P, 2] longitude and latitude
    kmh: NDArray[np.float32]  # [P, 2] along the segment and against it; both 0 where a road ends
    rank: NDArray[np.int8]  # [P] as in `Road`
    has_kerb: NDArray[np.bool_]  # [P] likewise

    def at(self, index: NDArray[Any]) -> "RoadPoints":
        return RoadPoints._make(column[index] for column in self)


def read_extract(path: Path) -> RoadPoints:
    """From PBF, or from XML that may be packed. Contents decide, not extensions."""
    label, form = str(path), _format_of(path)
    osmium = from_extra("osmium", label)
    # An absolute path, since the library takes "-" for standard input and "http:" for an address.
    file = osmium.io.File(str(path.expanduser().absolute()), form)
    try:
        ids, place, sizes, roads, barriers = _read(osmium, file, label)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        refuse_damaged(label, error)
    if not roads:
        raise InputError(
            f"{label} has no road that a bus may use. Give an extract that has the town's ways "
            "with their highway tags. If it is one, it may be cut short: download it again."
        )
    kinds = np.repeat(np.array(roads, np.float32), sizes, axis=0)
    node = np.unique(ids, return_inverse=True)[1]
    points = RoadPoints(node, place, kinds[:, :2], kinds[:, 2].astype(np.int8), kinds[:, 3] > 0)
    # An extract that was cut along a border lacks the nodes beyond it.
    placed = (np.abs(place[:, 0]) <= 180) & (np.abs(place[:, 1]) <= 90)
    points.kmh[np.cumsum(sizes) - 1] = points.kmh[~(placed & np.roll(placed, -1))] = 0
    if not points.kmh.any():
        raise InputError(f"{label} has roads, but not their nodes. Export it again with them.")
    return _cut_at(points.at(placed), np.isin(ids[placed], barriers))


def _format_of(path: Path) -> str:
    file = path.expanduser()
    if file.exists() and not file.is_file():
        raise InputError(f"--streets {path} is a folder or a pipe. Give a .osm.pbf or .osm file.")
    size = file.stat().st_size if file.exists() else 0
    limit = limits.MAX_FILE_BYTES if file.suffix in (".osm", ".xml") else limits.MAX_EXTRACT_BYTES
    if size > limit:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for such an extract is "
            f"{limit / 1e6:,.0f} MB. {_CUT_IT}, and save it as .osm.pbf."
        )
    source = sources(path)[0]
    with file.open("rb") as packed:
        start, head = packed.read(16), next(source.blocks(), b"")[:4096]
    if b"OSMHeader" in start:
        return "pbf"
    packing = next((name for magic, name in _PACKINGS.items() if start.startswith(magic)), "")
    if (packing or source.path) and b"<osm" in head.replace(b"\0", b""):
        return f"osm{packing}"
    if source.path is None and (b"OSMHeader" in head or b"<osm" in head):
        raise InputError(f"{path} is packed in a way that --streets cannot read. Unpack it first.")
    raise InputError(
        f"{path} is {'no OpenStreetMap extract' if head else 'empty'}. Give --streets a .osm.pbf "
        "or .osm file."
    )


def _read(
    osmium: Any, file: Any, label: str
) -> tuple[NDArray[np.int64], NDArray[np.float64], list[int], list[Road], list[int]]:
    """Each point's id and place, each road's number of points and its kind, and the barriers.

    Nodes have a pass of their own, since Overpass writes them after their ways.
    """

    def each(kind: Any, *filters: Any) -> Any:
        processor = osmium.FileProcessor(file, kind)
        for keeps in filters:
            processor.with_filter(keeps)
        return (found for found in processor if found.visible)

    store = osmium.index.create_map("flex_mem")
    locator = osmium.NodeLocationsForWays(store)
    locator.ignore_errors()
    nodes = each(osmium.osm.NODE, locator, osmium.filter.KeyFilter("barrier"))
    barriers = [node.id for node in nodes if blocks(dict(node.tags))]
    cells, sizes, roads = array("q"), [], []
    highways = osmium.filter.TagFilter(*(("highway", name) for name in CLASSES))
    for way in each(osmium.osm.WAY, highways, locator):
        if len(way.nodes) > 1 and (road := road_of(dict(way.tags))):
            for node in way.nodes:
                cells.extend((node.ref, node.x, node.y))
            sizes.append(len(way.nodes))
            roads.append(road)
            if len(cells) > 3 * limits.MAX_STREET_POINTS:
                raise InputError(
                    f"The roads of {label} have more than {limits.MAX_STREET_POINTS:,} points, "
                    f"which is the limit. {_CUT_IT}."
                )
    table = np.frombuffer(cells, np.int64).reshape(-1, 3)
    # What was drawn in an editor has ids below zero, which the library's store does not keep.
    if len(drawn := np.flatnonzero(table[:, 0] < 0)):
        new = {n.id: (n.location.x, n.location.y) for n in each(osmium.osm.NODE) if n.id < 0}
        table[drawn, 1:] = [new.get(table[point, 0], table[point, 1:]) for point in drawn]
    return table[:, 0], table[:, 1:] / _UNITS_A_DEGREE, sizes, roads, barriers


def _cut_at(points: RoadPoints, blocked: NDArray[np.bool_]) -> RoadPoints:
    """Each blocked point becomes the ends of two roads that meet nothing there."""
    cut = points.at(np.repeat(np.arange(len(blocked)), 1 + blocked))
    ends = np.flatnonzero(np.repeat(blocked, 1 + blocked))
    cut.node[ends] = points.node.max() + 1 + np.arange(len(ends))
    cut.kmh[ends[::2]] = 0
    return cut
