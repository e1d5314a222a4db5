"""What an extract's tags come to, for one vehicle during the hours of one run."""

from collections.abc import Iterator
from typing import NamedTuple

from od2n_jax.inputs.roads.streets import tags as meanings
from od2n_jax.inputs.roads.streets.conditions import (
    ANY_MONDAY,
    HoursOfUse,
    RoadUser,
    clauses_of,
    in_force,
)
from od2n_jax.inputs.roads.streets.extract import BARRIER_LINE, Extract, Tags, TurnRelation
from od2n_jax.inputs.roads.streets.tags import VEHICLES, Admission, Road

_TURNS = {"left_turn", "right_turn", "straight_on", "u_turn", "entry", "exit"}
_SLIGHT = {"maxspeed", "surface", "toll"}


class Unheeded(NamedTuple):
    """A tag that is passed over."""

    tag: str  # as key=value
    matters: bool  # whether it may close the road
    fix: str = ""  # a flag that would have it heeded


class Rulings(NamedTuple):
    """The strictest that holds at any time. Dates with equal rulings have the same streets."""

    roads: tuple[Road, ...]  # by kind of way
    passages: tuple[tuple[int, Admission], ...]  # by node, unless it is open
    turns: tuple[frozenset[str], ...]  # by relation, as no_left_turn
    unheeded_of_kinds: tuple[frozenset[Unheeded], ...]
    unheeded_of_nodes: tuple[tuple[int, frozenset[Unheeded]], ...]
    unheeded_of_turns: tuple[frozenset[Unheeded], ...]


def rule_on(extract: Extract, vehicle: RoadUser, hours: HoursOfUse) -> Rulings:
    def judged(tags: Tags) -> tuple[list[Tags], frozenset[Unheeded]]:
        variants, unread = in_force(tags, vehicle, hours, meanings.is_a_rule)
        return variants, frozenset(_unheeded(tags, variants, unread, vehicle, hours))

    kinds = [*map(judged, extract.kinds)]
    nodes = {node: judged(tags) for node, tags in extract.node_tags.items()}
    passages = {
        node: min(meanings.passage(tags, vehicle) for tags in variants)
        for node, (variants, _) in nodes.items()
    }
    turns = [_turn(relation, *judged(relation.tags), vehicle) for relation in extract.turns]
    return Rulings(
        tuple(_worst([meanings.road_of(tags, vehicle) for tags in of]) for of, _ in kinds),
        tuple((node, passage) for node, passage in passages.items() if passage != Admission.OPEN),
        tuple(bans for bans, _ in turns),
        tuple(unheeded for _, unheeded in kinds),
        tuple((node, unheeded) for node, (_, unheeded) in nodes.items() if unheeded),
        tuple(unheeded for _, unheeded in turns),
    )


def _worst(roads: list[Road]) -> Road:
    if not all(any(road.kmh) for road in roads):
        return meanings.CLOSED_ROAD
    return roads[0]._replace(
        kmh=tuple(min(road.kmh[side] for road in roads) for side in (0, 1)),
        private=tuple(any(road.private[side] for road in roads) for side in (0, 1)),
    )


def _unheeded(
    tags: Tags, variants: list[Tags], unread: list[str], vehicle: RoadUser, hours: HoursOfUse
) -> Iterator[Unheeded]:
    def named(key: str, of: Tags, fix: str = "") -> Unheeded:
        tag = f"a {of[key]} across it" if key == BARRIER_LINE else f"{key}={of[key]}"
        return Unheeded(tag, key.partition(":")[0] not in _SLIGHT, fix)

    for key in unread:
        dated = hours._replace(date=hours.date or ANY_MONDAY)
        settled = key not in in_force(tags, vehicle, dated, meanings.is_a_rule).unread
        opens = all(meanings.can_only_open(key, value) for value, _ in clauses_of(tags[key]))
        found = named(key, tags, "--date" * settled)
        yield found._replace(matters=found.matters and not opens)
    for variant in variants:
        yield from (named(key, variant) for key in meanings.passed_over(variant, vehicle))
        for side in ("forward", "backward"):
            own = {*meanings.too_tight(variant, vehicle, side)}
            for key in {*meanings.too_tight(variant, VEHICLES["bus"], side)} - own:
                yield named(key, variant, "--vehicle-size bus")


def _turn(
    relation: TurnRelation, variants: list[Tags], unheeded: frozenset[Unheeded], vehicle: RoadUser
) -> tuple[frozenset[str], frozenset[Unheeded]]:
    tags = relation.tags
    for_whom = tags["type"].partition(":")[2] or "access"
    exempt = meanings.words_of(tags.get("except", "").replace(",", ";"))
    if exempt.intersection(vehicle.modes) or for_whom not in (*vehicle.modes, "motorcar"):
        return frozenset(), frozenset()
    bans, doubts = set(), set(unheeded)
    for variant in variants:
        key = next(meanings.keys_for(variant, "restriction", (*vehicle.modes, "motorcar")), "")
        if (value := variant.get(key, "none")) == "none" or value.endswith("_on_red"):
            continue
        sign, _, turn = value.partition("_")
        whole = relation.to_ways and len(relation.via_nodes) + bool(relation.via_ways) == 1
        binds = "motorcar" in vehicle.modes or "motorcar" not in key + for_whom
        if sign in ("no", "only") and turn in _TURNS and whole and binds:
            bans.add(value)
        else:
            doubts.add(Unheeded(f"{key}={value}", True))
    return frozenset(bans), frozenset(doubts)
