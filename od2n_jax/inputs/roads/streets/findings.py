"""What a user should know about the streets that the stops were put on."""

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.roads.streets.extract import Extract
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.streets.rulings import Rulings, Unheeded
from od2n_jax.inputs.roads.streets.snapping import FAR_M, Snapped
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.runtime.errors import InputError

_UNCOVERED_M = 1000  # for most stops
_MANY_FAR = 0.2
_MANY_LACKING = 0.1


def check_cover(extract: Extract, snapped: Snapped, stops: Stops, reading: Reading) -> None:
    """Refuse streets that most stops are nowhere near, and name the stops that are badly placed."""
    label, gap_m, reached = extract.label, snapped.gap_m, ~snapped.out_of_reach
    if (outside := int((gap_m > _UNCOVERED_M).sum())) > len(stops) / 2:
        raise InputError(
            f"{label} does not cover the stops: {outside:,} of {len(stops):,} lie more than "
            f"{_UNCOVERED_M / 1000:g} km from its streets. Those span "
            f"{_span(*snapped.points.place.T)}, and the stops {_span(stops.lon, stops.lat)}. Give "
            "an extract of the stops' town, or correct --stops."
        )
    reading.note(
        f"Streets: {snapped.main_km:,.0f} km that a bus can use, from {label}. "
        f"Half the stops lie within {np.median(gap_m):,.0f} m of them."
    )
    if astride := np.count_nonzero(np.bincount(snapped.stop) > 1):
        reading.note(
            f"{counted(astride, 'stop lies', 'stops lie')} between the carriageways of a divided "
            "road. Buses call there from either side."
        )

    def warn(these: NDArray[np.bool_], text: str) -> None:
        furthest = [stop for stop in np.argsort(-gap_m, stable=True) if these[stop]]
        if furthest:
            named = listed([f"{stops.ids[stop]} ({gap_m[stop]:,.0f} m)" for stop in furthest], 50)
            reading.warn(
                Harm.WRONG if len(furthest) > _MANY_FAR * len(stops) else Harm.PARTIAL,
                f"{label} {text.format(counted(len(furthest), 'stop'))}: {named}. Give a wider "
                "extract, move such stops, or leave them out with --stops-where.",
            )

    far = f"has no street within {FAR_M} m of {{}}, so buses cross the gap in a straight line"
    warn(reached & (gap_m > FAR_M), far)
    warn(snapped.over_water & reached, "has water between {} and the street where buses call")
    warn(snapped.over_water & ~reached, "has no street but across water for {}, so no bus calls")
    cut_off = "has a street that is cut off at {}, so buses call at a connected one nearby"
    warn(snapped.displaced & (gap_m <= FAR_M), cut_off)


def check_whole(extract: Extract, reading: Reading) -> None:
    """Say what the file lacks, and what it has that no bus is sent on."""
    label, lacking = extract.label, extract.lacking
    text = f"{label} gives no place for {counted(lacking, 'point')} of its roads, which end there."
    if lacking > _MANY_LACKING * (lacking + len(extract.lines.node)):
        fix = "If it was not cut along a border, it was cut short: download --streets again."
        reading.warn(Harm.WRONG, f"{text} {fix}")
    elif lacking:
        reading.note(text)
    barriers = sum("barrier" in tags for tags in extract.node_tags.values())
    kinds = {"barriers": barriers, "turn restrictions": extract.turns, "water": len(extract.water)}
    if absent := [name for name, found in kinds.items() if not found]:
        reading.note(f"{label} has no {' and no '.join(absent)}, so buses heed none.")
    if any(tags.get("route") == "ferry" for tags in extract.kinds):
        reading.note(f"{label} has ferries (route=ferry), which are passed over.")


def check_drives(
    extract: Extract, rulings: Rulings, streets: StreetNetwork, stops: Stops, reading: Reading
) -> None:
    """Name what the drives between the stops pass over, and the private roads that they take."""
    label, on_private = extract.label, streets.snapped.on_private
    if on_private.any():
        named = listed([stops.ids[stop] for stop in np.flatnonzero(on_private)])
        reading.note(f"Buses take roads that are private or for access only to reach {named}.")
    if len(pairs := np.argwhere(streets.last_resorts & ~on_private & ~on_private[:, None])):
        here, there = (listed([stops.ids[stop]]) for stop in pairs[0])
        reading.warn(
            Harm.NARROW,
            f"In {label}, {counted(len(pairs), 'drive has', 'drives have')} no way but by a road "
            f"or gate that is private or for access only, or by turning round, as from {here} to "
            f"{there}. If buses may not do that, leave such stops out with --stops-where.",
        )
    places = _unheeded(extract, rulings, streets)
    for matters in (True, False):
        found = sorted(
            (of for of in places if of.matters == matters), key=lambda of: -len(places[of])
        )
        if not found:
            continue
        tags = listed([f"{listed([of.tag])} ({listed(places[of], 2)})" for of in found], 20, None)
        text = f"{label} has tags that are passed over, on roads that buses drive: {tags}."
        if not matters:
            reading.note(text)
            continue
        flags = " and ".join(sorted({of.fix for of in found if of.fix}))
        fix = f"give {flags}, which some of them depend on, or " * bool(flags)
        reading.warn(
            Harm.PARTIAL,
            f"{text} If they keep your vehicles out, {fix}tag those roads bus=no in --streets.",
        )


def _unheeded(
    extract: Extract, rulings: Rulings, streets: StreetNetwork
) -> dict[Unheeded, list[str]]:
    """The ways and the nodes at which drives meet each tag."""
    driven = streets.points.at(streets.driven)
    ways = dict(zip(driven.way.tolist(), driven.kind.tolist(), strict=True))
    nodes = set(driven.node.tolist())
    found = [
        (of, f"way {way}") for way, kind in ways.items() for of in rulings.unheeded_of_kinds[kind]
    ]
    for node, unheeded in rulings.unheeded_of_nodes:
        found += [(of, f"node {node}") for of in unheeded if node in nodes]
    turns = [*zip(extract.turns, rulings.unheeded_of_turns, strict=True)]
    for relation, restriction in streets.broken_turns:
        turns.append((relation, frozenset([Unheeded(f"restriction={restriction}", True)])))
    for relation, unheeded in turns:
        found += [
            (of, f"way {way}") for of in unheeded for way in relation.from_ways if way in ways
        ]
    places: dict[Unheeded, list[str]] = {}
    for tag, place in sorted(set(found)):
        places.setdefault(tag, []).append(place)
    return places


def _span(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> str:
    west, east = (np.array([lon.min(), lon.max()]) + 180) % 360 - 180
    return f"latitudes {lat.min():.3f} to {lat.max():.3f} and longitudes {west:.3f} to {east:.3f}"
