"""What plain tags mean for a bus or a van: where it may drive, which way, and how fast."""

import re
from collections.abc import Iterator
from enum import IntEnum
from math import inf
from typing import NamedTuple

from od2n_jax.inputs.roads.streets.conditions import RoadUser, measure
from od2n_jax.inputs.roads.streets.extract import BARRIER_LINE, Tags, Wanted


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
_FOR_SERVICES = ("minibus", *_FOR_BUSES)
_FOR_ALL = ("motor_vehicle", "vehicle", "access")
_SIDES = ("forward", "backward")
_SIZES = ("height", "width", "length", "weight", "weightrating", "axleload")
_NO_LIMIT = {"none", "default", "no", "no_sign", "unsigned", "no_indications", "unknown"}

VEHICLES = {
    size: RoadUser((*modes, *_FOR_ALL), dict(zip(_SIZES, measures, strict=True)))
    for size, modes, measures in (
        ("van", (*_FOR_SERVICES, "motorcar"), (2.6, 2.0, 6, 3.5, 3.5, 2)),
        ("bus", _FOR_BUSES, (3.2, 2.55, 12, 18, 18, 11.5)),
    )
}
"""By `--vehicle-size`. Both carry the public, so both may go where buses may.

Where no tag speaks of buses, a van is a car.
"""

_RULES = {"oneway", "restriction", "maxspeed", "locked", *(f"max{size}" for size in _SIZES)}
_RULES |= {*VEHICLES["van"].modes}
_OTHER_KEYS = (
    "highway service area impassable junction busway lanes tunnel bridge layer foot sidewalk "
    "motorroad barrier bollard kerb opening_hours ford seasonal ice_road winter_road 4wd_only "
    "smoothness surface toll width route"
)
ROADS = Wanted(
    {("route", "ferry"), *(("highway", name) for name in CLASSES)}, {*_RULES, *_OTHER_KEYS.split()}
)


class Admission(IntEnum):
    """Who may pass, the strictest first."""

    CLOSED = 0
    PRIVATE = 1  # only to reach what lies there
    OPEN = 2


_ADMISSIONS = {
    word: admission
    for admission, words in (
        (Admission.OPEN, "yes designated permissive official public discouraged bus psv"),
        (Admission.PRIVATE, "private destination customers delivery permit residents employees"),
        (Admission.CLOSED, "no agricultural forestry emergency military"),
    )
    for word in words.split()
}
_ONLY_IF_SIGNED = {"pedestrian", "track", "emergency_access"}
_PRIVATE_UNLESS_SIGNED = {"driveway", "parking_aisle", "drive-through"}
_BUS_GATES = {"bus_trap", "sump_buster"}
# Any other barrier is solid, so that no rare kind is driven through.
_OPENINGS = {"gate", "lift_gate", "swing_gate", "sliding_gate", "sliding_beam", "bump_gate"}
_OPENINGS |= {"hampshire_gate", "cattle_grid", "toll_booth", "border_control", "checkpoint"}
_OPENINGS |= {"entrance", "sally_port", "arch", "coupure", "height_restrictor", "kerb", "no"}
_DIRECTIONS = {  # along the way's nodes, and against them
    **dict.fromkeys(["yes", "true", "1"], (True, False)),
    **dict.fromkeys(["-1", "reverse"], (False, True)),
    **dict.fromkeys(["no", "false", "0", "alternating"], (True, True)),
    "reversible": (False, False),  # it changes with the hour, so neither can be relied on
}
_HAZARDS = ("ford", "seasonal", "ice_road", "winter_road", "4wd_only", "toll")
_ROUGH = {"very_bad", "horrible", "very_horrible"}
_UNPAVED = {"unpaved", "gravel", "dirt", "earth", "ground", "sand", "grass", "mud"}
_BRIDGE_M, _PRIVATE_M, _SERVICE_M = 60, 30, 5  # see `Road.aloof_m`


class Road(NamedTuple):
    """A way as a vehicle meets it. The pairs are along its nodes and against them."""

    kmh: tuple[float, ...]  # 0 closes that direction
    private: tuple[bool, ...]
    rank: Rank
    aloof_m: float  # a stop takes it for this much further away. Infinite if no rider stands there
    for_buses: bool  # whether it is theirs alone


CLOSED_ROAD = Road((0, 0), (False, False), Rank.SERVICE, inf, False)


def road_of(tags: Tags, vehicle: RoadUser) -> Road:
    highway = tags.get("highway", "")
    if highway not in CLASSES or tags.get("area") == "yes" or _is_impassable(tags):
        return CLOSED_ROAD
    kind = CLASSES[highway]
    admitted = [
        _admission(tags, vehicle, side) if lawful and _fits(tags, vehicle, side) else None
        for side, lawful in zip(_SIDES, _directions(tags, vehicle), strict=True)
    ]
    kmh = tuple(
        kind.share * _limit_kmh(tags, vehicle, side, kind) if admission else 0.0
        for side, admission in zip(_SIDES, admitted, strict=True)
    )
    private = tuple(admission == Admission.PRIVATE for admission in admitted)
    for_buses = highway == "busway" or _signed(tags, ("motorcar", *_FOR_ALL)) == Admission.CLOSED
    aloof_m = _aloof_m(tags, for_buses)
    if kind.rank == Rank.SERVICE and not for_buses:
        aloof_m += _SERVICE_M if Admission.OPEN in admitted else _PRIVATE_M
    return Road(kmh, private, kind.rank, aloof_m, for_buses)


def passage(tags: Tags, vehicle: RoadUser) -> Admission:
    """Through a node. A gate is open unless it says not."""
    if _is_impassable(tags) or not _fits(tags, vehicle, ""):
        return Admission.CLOSED
    barrier = tags.get("barrier", "no")
    if (own := _signed(tags, _own_modes(vehicle))) is not None:
        return own if barrier != "no" else Admission.OPEN
    general = _signed(tags, _general_modes(vehicle))
    if barrier in _BUS_GATES or tags.get("bollard") == "rising":
        return general or Admission.OPEN
    if general is not None:
        return min(general, Admission.PRIVATE) if tags.get("locked") == "yes" else general
    # The kerbs of a crossing are often tagged on its node in the road, and lie beside it.
    kerb_across = tags.get("kerb") == "raised" and tags.get("highway") != "crossing"
    solid = kerb_across or not _OPENINGS.issuperset(words_of(barrier))
    return Admission.CLOSED if solid or tags.get("locked") == "yes" else Admission.OPEN


def is_a_rule(key: str) -> bool:
    """Whether a key may decide where a bus or a van drives."""
    return key.partition(":")[0] in _RULES and {*key.split(":")} <= {*_RULES, *_SIDES, "physical"}


def passed_over(tags: Tags, vehicle: RoadUser) -> Iterator[str]:
    """The keys that might keep the vehicle out or slow it, and that are not heeded."""
    for key, value in tags.items():
        first, *rest = key.split(":")
        if key in _HAZARDS or key == BARRIER_LINE:
            doubtful = value != "no"
        elif key in ("smoothness", "surface"):
            doubtful = value in _ROUGH | _UNPAVED
        elif key == "width":
            doubtful = (measure(value) or inf) < vehicle.size["width"]
        elif key == "barrier":
            doubtful = value == "height_restrictor" and "maxheight" not in tags
            doubtful |= value in _BUS_GATES and "motorcar" in vehicle.modes  # built to catch cars
        elif not is_a_rule(key) or first in ("locked", "restriction"):
            doubtful = False
        elif "motorcar" in (first, *rest) and "motorcar" not in vehicle.modes:
            plain = _ADMISSIONS.get(value) == Admission.OPEN if first == "motorcar" else False
            doubtful = not plain and _signed(tags, _own_modes(vehicle)) is None
        elif first == "oneway":
            doubtful = value not in _DIRECTIONS
        elif first == "maxspeed":
            doubtful = not any(map(_kmh, re.split("[;|]", value)))
        elif first.startswith("max"):
            doubtful = value not in _NO_LIMIT and measure(value) is None
        else:
            doubtful = _ADMISSIONS.keys().isdisjoint(words_of(value)) and value != "unknown"
        if doubtful:
            yield key


def can_only_open(key: str, value: str) -> bool:
    """Whether a rule with this value keeps nobody out."""
    if key.startswith("oneway"):
        return _DIRECTIONS.get(value) == (True, True)
    return value == "none" or _ADMISSIONS.get(value) == Admission.OPEN


def too_tight(tags: Tags, vehicle: RoadUser, side: str) -> Iterator[str]:
    """The keys of the limits that the vehicle exceeds."""
    for size, own in vehicle.size.items():
        signed = next(keys_for(tags, f"max{size}", vehicle.modes, side), "")
        for key in (signed, f"max{size}:physical"):
            if (measure(tags.get(key, "")) or inf) < own:
                yield key


def keys_for(tags: Tags, rule: str, modes: tuple[str, ...], side: str = "") -> Iterator[str]:
    """Those of the tags that state a rule for these modes, the most specific first."""
    for mode in modes:
        stems = [rule] if mode == "access" else [f"{rule}:{mode}"] + [mode] * (rule == "access")
        yield from (key for end in (f":{side}", "") for of in stems if (key := of + end) in tags)


def words_of(value: str) -> set[str]:
    return {word.strip().lower() for word in value.split(";")}


def is_raised(tags: Tags) -> bool:
    return (
        tags.get("bridge", "no") != "no" or re.match(r"\+?[1-9]", tags.get("layer", "")) is not None
    )


def is_buried(tags: Tags) -> bool:
    return tags.get("tunnel", "no") not in ("no", "building_passage")


def _aloof_m(tags: Tags, for_buses: bool) -> float:
    """Buses have stations on viaducts and in tunnels, and towns have stops on their bridges."""
    if tags["highway"].startswith("motorway"):
        return inf
    if is_buried(tags):
        return _BRIDGE_M if for_buses else inf
    if not is_raised(tags):
        return 0
    no_pavement = tags.get("foot") == "no" or tags.get("sidewalk") in ("no", "none")
    is_flyover = tags.get("bridge") == "viaduct" or tags.get("motorroad") == "yes"
    return inf if (no_pavement or is_flyover) and not for_buses else _BRIDGE_M


def _is_impassable(tags: Tags) -> bool:
    return tags.get("impassable") == "yes" or tags.get("smoothness") == "impassable"


def _fits(tags: Tags, vehicle: RoadUser, side: str) -> bool:
    return not any(too_tight(tags, vehicle, side))


def _own_modes(vehicle: RoadUser) -> tuple[str, ...]:
    return tuple(mode for mode in vehicle.modes if mode in _FOR_SERVICES)


def _general_modes(vehicle: RoadUser) -> tuple[str, ...]:
    """Those that it shares with other traffic, so that a bus lane or a bus gate overrides them."""
    return tuple(mode for mode in vehicle.modes if mode not in _FOR_SERVICES)


def _signed(tags: Tags, modes: tuple[str, ...], side: str = "") -> Admission | None:
    """What the first key for these modes says that says anything."""
    for key in keys_for(tags, "access", modes, side):
        if said := [_ADMISSIONS[word] for word in words_of(tags[key]) if word in _ADMISSIONS]:
            return max(said)
    return None


def _admission(tags: Tags, vehicle: RoadUser, side: str) -> Admission:
    if (own := _signed(tags, _own_modes(vehicle), side)) is not None:
        return own
    if tags["highway"] == "busway" or _has_bus_lane(tags, side) or tags.get("access") in _FOR_BUSES:
        return Admission.OPEN
    uses, modes = {tags["highway"], tags.get("service")}, _general_modes(vehicle)
    motors = _signed(tags, tuple(mode for mode in modes if mode.startswith("motor")), side)
    if uses & _ONLY_IF_SIGNED:
        return motors or Admission.CLOSED
    general = _signed(tags, modes, side)
    usual = Admission.PRIVATE if uses & _PRIVATE_UNLESS_SIGNED and not motors else Admission.OPEN
    return usual if general is None else min(general, usual)


def _directions(tags: Tags, vehicle: RoadUser) -> tuple[bool, bool]:
    def stated(modes: tuple[str, ...]) -> tuple[bool, bool] | None:
        values = (tags[key].lower() for key in keys_for(tags, "oneway", modes))
        return next((_DIRECTIONS[value] for value in values if value in _DIRECTIONS), None)

    if own := stated(_own_modes(vehicle)):
        return own
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    forward, backward = stated(_general_modes(vehicle)) or (True, not implied)
    lanes = (tags.get(key, "") for key in ("busway", "busway:left", "busway:right"))
    if forward != backward and any(lane.startswith("opposite") for lane in lanes):
        return True, True
    return forward or _has_bus_lane(tags, "forward"), backward or _has_bus_lane(tags, "backward")


def _has_bus_lane(tags: Tags, side: str) -> bool:
    return any(
        tags.get(f"lanes:{who}:{side}", "0") != "0"
        or _ADMISSIONS.get(tags.get(f"{who}:{side}", "")) == Admission.OPEN
        or "designated" in tags.get(f"{who}:lanes:{side}", "")
        for who in _FOR_BUSES
    )


def _limit_kmh(tags: Tags, vehicle: RoadUser, side: str, kind: RoadClass) -> float:
    for key in keys_for(tags, "maxspeed", vehicle.modes, side):
        if limits := [*filter(None, map(_kmh, re.split("[;|]", tags[key])))]:
            return min(*limits, _FASTEST_KMH)
    return kind.limit_kmh


def _kmh(text: str) -> float | None:
    """Of 50, 30 mph, DE:zone30 or FR:urban. None if it names no speed."""
    country, _, name = text.strip().lower().rpartition(":")
    if number := re.fullmatch(r"(zone)?(\d+(?:\.\d+)?) *(mph|knots|km/h|kmh|kph)?", name):
        unit = number[3] or ("mph" if country[:2] in ("gb", "uk", "us") else "")
        return float(number[2]) * _KMH_IN.get(unit, 1) if float(number[2]) >= 1 else None
    return _NAMED_LIMITS_KMH.get(name)
