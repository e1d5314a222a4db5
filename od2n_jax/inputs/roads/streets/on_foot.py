"""The ways of an extract that are open to people on foot."""

from typing import NamedTuple

import numpy as np

from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.roads.streets.conditions import HoursOfUse, RoadUser, in_force
from od2n_jax.inputs.roads.streets.extract import Extract, Tags, Wanted
from od2n_jax.inputs.roads.streets.snapping import FAR_M
from od2n_jax.inputs.roads.streets.tags import CLASSES, is_buried, is_raised, words_of
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.footways import FootMap, Footways
from od2n_jax.network.segments import metres_apart
from od2n_jax.runtime.errors import InputError

_PATHS = ("footway", "path", "steps", "cycleway", "bridleway", "corridor", "platform", "elevator")
_KEYS = "highway foot access sidewalk motorroad bridge tunnel layer barrier locked opening_hours"
FOOTWAYS = Wanted(
    {
        *(("highway", name) for name in (*CLASSES, *_PATHS)),
        *((key, "platform") for key in ("railway", "public_transport")),
        ("man_made", "pier"),
    },
    set(_KEYS.split()),
)

_WALKER = RoadUser(("foot", "access"), {})
_ADMITS = {"yes", "designated", "permissive", "official", "public", "destination", "customers"}
_BARS = {"no", "private", "permit", "military", "emergency", "employees", "bus", "psv"}
_FOR_MOTORS = {"motorway", "motorway_link", "busway"}
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "city_wall", "ditch"}
_OTHER_LEVEL_M = 30  # a bridge or a tunnel counts as this much further from a place
_SCRAP_M = 1000  # ways that are shorter than this together, and lead nowhere, count as further too


class Closures(NamedTuple):
    """What is closed at some time of a run."""

    kinds: tuple[bool, ...]  # whether each kind of way is
    nodes: tuple[int, ...]
    unread: tuple[str, ...]  # the tags whose conditions cannot be judged


def closures(extract: Extract, hours: HoursOfUse) -> Closures:
    unread = set[str]()

    def is_closed(tags: Tags) -> bool:
        variants, keys = in_force(tags, _WALKER, hours, _WALKER.modes.__contains__)
        unread.update(f"{key}={tags[key]}" for key in keys)
        return not all(map(is_open_on_foot, variants))

    kinds = tuple(map(is_closed, extract.kinds))
    nodes = [node for node, of in extract.node_tags.items() if "barrier" in of and is_closed(of)]
    return Closures(kinds, tuple(nodes), tuple(sorted(unread)))


def is_open_on_foot(tags: Tags) -> bool:
    """Of a way or a barrier."""
    if tags.get("impassable") == "yes":
        return False
    if (words := words_of(tags.get("foot", ""))) & (_ADMITS | _BARS):
        return bool(words & _ADMITS)
    if (words := words_of(tags.get("access", ""))) & _BARS and not words & _ADMITS:
        return False
    if tags.get("highway") in _FOR_MOTORS or tags.get("motorroad") == "yes":
        sides = (value for key, value in tags.items() if key.startswith("sidewalk"))
        return not {"both", "left", "right", "yes"}.isdisjoint(sides)
    return tags.get("barrier") not in _WALLS and tags.get("locked") != "yes"


def footways_of(extract: Extract, closed: Closures, stops: Stops, reading: Reading) -> Footways:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    label = extract.label
    lines = extract.lines.at(~np.array(closed.kinds, bool)[extract.lines.kind])
    if not lines.goes_on.any():
        raise InputError(
            f"{label} has no way that is open on foot. Give an extract with the town's streets "
            "and paths, or --walk-along lines."
        )
    lines = lines.cut_at(closed.nodes)
    _, first, node = np.unique(lines.node, return_index=True, return_inverse=True)
    starts, place = np.flatnonzero(lines.goes_on), lines.place[first]
    ends = node[starts[:, None] + (0, 1)].astype(np.int32)
    graph = coo_array((np.ones(len(ends), bool), tuple(ends.T)), (len(place),) * 2)
    part = connected_components(graph, directed=False)[1][ends[:, 0]]
    length_m = np.bincount(part, metres_apart(place[ends[:, 0]], place[ends[:, 1]]))
    scrap = length_m < min(_SCRAP_M, length_m.max())
    other_level = np.array([is_raised(tags) or is_buried(tags) for tags in extract.kinds])
    aloof_m = _OTHER_LEVEL_M * other_level[lines.kind[starts]] + FAR_M * scrap[part]
    line = np.cumsum(~lines.goes_on)[starts].astype(np.int32)
    footways = Footways(FootMap(place, ends, line, aloof_m.astype(np.float32), extract.water))

    has_paths = any(tags.get("highway") in _PATHS for tags in extract.kinds)
    reading.note(
        f"Riders walk along {length_m.sum() / 1000:,.0f} km of ways, from {label}."
        + " It has only streets and no footpath, so walks may be too long." * (not has_paths)
    )
    if closed.unread:
        reading.note(f"{label} has tags that are passed over on foot: {listed(closed.unread)}.")
    if len(far := np.flatnonzero(footways.gaps_m(np.column_stack([stops.lon, stops.lat])) > FAR_M)):
        reading.warn(
            Harm.PARTIAL,
            f"{label} has no way that is open on foot within {FAR_M} m of "
            f"{counted(len(far), 'stop')}, so riders cross the gap in a straight line, unless it "
            f"is water: {listed([stops.ids[stop] for stop in far], 50)}. Give a wider extract, or "
            "--walk-along lines.",
        )
    return footways
