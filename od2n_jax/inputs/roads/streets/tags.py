"""What OpenStreetMap's tags mean for a bus: where it may drive, which way, and how fast."""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

Tags = Mapping[str, str]


class Rank(IntEnum):
    """How much a road matters on a map."""

    SERVICE = 0
    MINOR = 1
    MAJOR = 2


class RoadClass(NamedTuple):
    """A value of the tag `highway`."""

    limit_kmh: float  # where the road states none
    rank: Rank
    share: float = 0.5  # of the limit that a bus averages; see eval/timing/streets.py


CLASSES = {
    "motorway": RoadClass(100, Rank.MAJOR, 0.8),
    "motorway_link": RoadClass(60, Rank.MAJOR),
    "trunk": RoadClass(80, Rank.MAJOR),
    "trunk_link": RoadClass(50, Rank.MAJOR),
    "primary": RoadClass(60, Rank.MAJOR),
    "primary_link": RoadClass(40, Rank.MAJOR),
    "secondary": RoadClass(50, Rank.MAJOR),
    "secondary_link": RoadClass(40, Rank.MAJOR),
    "busway": RoadClass(50, Rank.MINOR),
    "tertiary": RoadClass(40, Rank.MINOR),
    "tertiary_link": RoadClass(30, Rank.MINOR),
    "unclassified": RoadClass(40, Rank.MINOR),
    "residential": RoadClass(30, Rank.MINOR),
    "road": RoadClass(30, Rank.MINOR),
    "service": RoadClass(20, Rank.SERVICE),
    "track": RoadClass(20, Rank.SERVICE),
    "living_street": RoadClass(10, Rank.MINOR),
    "pedestrian": RoadClass(10, Rank.MINOR),
}

_FASTEST_KMH = 100  # a bus's own limit
_KMH_IN = {"mph": 1.609344, "knots": 1.852}
_NAMED_LIMITS_KMH = {
    "walk": 7,
    "living_street": 10,
    "bicycle_road": 30,
    "urban": 50,
    "nsl_restricted": 48,
    "rural": 80,
    **dict.fromkeys(["nsl_single", "nsl_dual", "trunk", "motorway", "none"], _FASTEST_KMH),
}
_FOR_BUSES = ("bus", "psv")
_FOR_ALL = ("motor_vehicle", "vehicle", "access")  # the most specific first
_ADMITS = {"yes", "designated", "permissive", "destination", "official", "bus", "psv"}
_BARS = {"no", "private", "permit", "customers", "delivery", "agricultural", "forestry"}
_BARS |= {"emergency", "military", "residents", "employees"}
_ONLY_IF_SIGNED = {"pedestrian", "track", "driveway", "parking_aisle", "drive-through"}
_ONLY_IF_SIGNED |= {"emergency_access"}
_SOLID = {"bollard", "block", "jersey_barrier", "chain", "fence", "wall", "planter", "debris"}
_SOLID |= {"log", "cycle_barrier", "motorcycle_barrier", "stile", "kissing_gate", "turnstile"}
_DIRECTIONS = {  # along the way's nodes, and against them
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # it changes with the hour, so neither can be relied on
}


class Road(NamedTuple):
    """A way as a bus meets it. A speed of 0 closes that direction."""

    forward_kmh: float
    backward_kmh: float
    rank: Rank
    has_kerb: bool  # whether a bus can stop on it


def road_of(tags: Tags) -> Road | None:
    """None if no bus may drive along the way."""
    highway = tags.get("highway", "")
    if highway not in CLASSES or tags.get("area") == "yes" or tags.get("impassable") == "yes":
        return None
    kind = CLASSES[highway]
    forward, backward = (
        kind.share * _limit_kmh(tags, side, kind) if lawful and _is_open(tags, side) else 0.0
        for side, lawful in zip(("forward", "backward"), _directions(tags), strict=True)
    )
    has_kerb = not highway.startswith("motorway") and tags.get("tunnel") != "yes"
    return Road(forward, backward, kind.rank, has_kerb) if forward or backward else None


def blocks(tags: Tags) -> bool:
    """Whether a node with the tag `barrier` stops a bus. A gate is open unless it says not."""
    if tags["barrier"] in ("bus_trap", "sump_buster"):
        return False
    admitted = _admits(tags, _FOR_BUSES + _FOR_ALL)
    if admitted is None:
        return tags["barrier"] in _SOLID or tags.get("locked") == "yes"
    return not admitted


def _admits(tags: Tags, keys: tuple[str, ...], side: str = "") -> bool | None:
    """What the first of these keys says that says anything."""
    for key in keys:
        if value := tags.get(f"{key}:{side}") or tags.get(key):
            words = {word.strip() for word in value.split(";")}
            if words & _ADMITS or words & _BARS:
                return bool(words & _ADMITS)
    return None


def _is_open(tags: Tags, side: str) -> bool:
    if (signed := _admits(tags, _FOR_BUSES, side)) is not None:
        return signed
    if tags["highway"] == "busway" or _has_bus_lane(tags, side):
        return True
    if _ONLY_IF_SIGNED & {tags["highway"], tags.get("service")}:
        return tags.get("access") in _FOR_BUSES or bool(_admits(tags, _FOR_ALL[:1], side))
    return _admits(tags, _FOR_ALL, side) is not False


def _directions(tags: Tags) -> tuple[bool, bool]:
    for key in ("oneway:bus", "oneway:psv"):
        if tags.get(key) in _DIRECTIONS:
            return _DIRECTIONS[tags[key]]
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    forward, backward = _DIRECTIONS.get(tags.get("oneway", ""), (True, not implied))
    lanes = (tags.get(key, "") for key in ("busway", "busway:left", "busway:right"))
    if forward != backward and any(lane.startswith("opposite") for lane in lanes):
        return True, True
    return forward or _has_bus_lane(tags, "forward"), backward or _has_bus_lane(tags, "backward")


def _has_bus_lane(tags: Tags, side: str) -> bool:
    return any(
        tags.get(f"lanes:{who}:{side}", "0") != "0"
        or tags.get(f"{who}:{side}") in _ADMITS
        or "designated" in tags.get(f"{who}:lanes:{side}", "")
        for who in _FOR_BUSES
    )


def _limit_kmh(tags: Tags, side: str, kind: RoadClass) -> float:
    for key in (f"maxspeed:bus:{side}", "maxspeed:bus", f"maxspeed:{side}", "maxspeed"):
        if key in tags and (limits := [*filter(None, map(_kmh, re.split("[;|]", tags[key])))]):
            return min(*limits, _FASTEST_KMH)
    return kind.limit_kmh


def _kmh(text: str) -> float | None:
    """Of 50, 30 mph, DE:zone30 or FR:urban. None if it names no speed."""
    country, _, name = text.strip().lower().rpartition(":")
    if number := re.fullmatch(r"(zone)?(\d+(?:\.\d+)?) *(mph|knots|km/h|kmh|kph)?", name):
        unit = number[3] or ("mph" if country[:2] in ("gb", "uk", "us") else "")
        return float(number[2]) * _KMH_IN.get(unit, 1) if float(number[2]) >= 1 else None
    return _NAMED_LIMITS_KMH.get(name)
