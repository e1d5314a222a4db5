"""The substrate that the settings give: straight lines, streets, a table of times, or links."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.pairs import Entries
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.roads.drives import states_unit
from od2n_jax.inputs.roads.links import DirectDrives, legs_over_links
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.travel_times import between, travel_times_s
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import (
    Substrate,
    both_ways,
    distances_km,
    stretched,
    substrate_at_speed,
    substrate_from_links,
    substrate_from_times,
    without_dead_ends,
    without_detours,
    without_stops,
)
from od2n_jax.network.traffic import MILLION
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings

_LONGEST_DRIVE_S = 7 * DAY_S
FASTEST_KMH = 120
"""Times that imply a higher typical speed show that coordinates are not to scale."""

_SLOWEST_KMH = 3
_HOPELESS_S = 3600  # for a typical leg
_BRIEFEST_CITY_S = 300  # for all but the longest few legs of a drawn network
# One leg is out of line if it is this many times faster or slower than most, and not short.
_ODD, _ODD_KM, _ODD_S = 15, 1, 3600


class AllLegs(NamedTuple):
    """Every leg that the settings allow, before any is ruled out."""

    substrate: Substrate
    with_detours: bool = False  # see `DirectDrives`


class RoadLayout(NamedTuple):
    """Where vehicles drive."""

    substrate: Substrate
    fit_for_depot: NDArray[np.bool_]  # [V] whether a vehicle that starts there can do any work


def read_legs(
    settings: Settings, entries: Entries | None, stops: Stops, reading: Reading, a_part: bool
) -> AllLegs:
    """`entries` are those of the links or the table. `a_part` says that the stops may be few."""
    distance_km = distances_km(stops.lat, stops.lon)
    if entries is None:
        if stops.drawn:
            raise InputError(
                f"The coordinates in {settings.stops} cannot be degrees. Give the network as "
                "--links, or name their coordinate system, as in --stops-crs EPSG:2263."
            )
        return AllLegs(substrate_at_speed(distance_km, settings.straight_kmh))
    entries = entries._replace(unit=settings.time_unit)
    if settings.links:
        legs = legs_over_links(entries, stops, reading, a_part)
    else:
        legs = DirectDrives(travel_times_s(entries, stops, reading))
    to_scale = _is_to_scale(entries, legs.drive_s, distance_km, stops, reading)
    drive_s = np.where(legs.drive_s > _LONGEST_DRIVE_S, np.inf, legs.drive_s)
    if to_scale:
        drive_s = np.where(drive_s == 0, distance_km / settings.straight_kmh * 3600, drive_s)
    # Zones that no way may lead through have a leg between every two, as a table has.
    sparse = settings.links and entries.first_thru_node <= 1
    substrate = (substrate_from_links if sparse else substrate_from_times)(drive_s, distance_km)
    if both_ways(substrate).sum(1).max() == 1:
        fix = "Each row is a one-way link: add a row for the other direction"
        raise InputError(
            f"{entries.label}: no way leads back to any stop, so other stops cannot be reached. "
            f"{fix if settings.links else 'Give times above zero'}."
        )
    if not to_scale:
        reading.note(
            f"The stops' coordinates do not suit the times in {entries.label}, so they are taken "
            f"as drawing positions. Distances are driving times at --speed "
            f"{settings.straight_kmh:g}."
        )
        substrate = _measured_by_time(substrate, settings.straight_kmh)
    elif "speed" in settings.model_fields_set:
        reading.note("--speed has no effect, since a file gives the driving times.")
    return AllLegs(substrate, legs.with_detours)


def legs_along_streets(
    streets: StreetNetwork, stops: Stops, mean_kmh: float | None, reading: Reading
) -> AllLegs:
    """The mean speed is the kilometres between all pairs of stops over their hours."""
    drive_s, km = streets.drives
    driven = np.isfinite(drive_s) & (km > 0)
    if not driven.any():
        raise InputError(
            "--streets has no drive between any two stops, since their streets are cut off from "
            "each other. Give a wider extract."
        )
    own_kmh = km[driven].sum() / drive_s[driven].sum() * 3600
    scaled = f", which --speed makes {mean_kmh:g}" if mean_kmh else ""
    reading.note(f"Buses average {own_kmh:.1f} km/h along the streets{scaled}.")
    substrate = substrate_from_times(drive_s * (own_kmh / mean_kmh if mean_kmh else 1), km)
    straight_km = distances_km(stops.lat, stops.lon).astype(np.float32)
    return AllLegs(substrate._replace(straight_km=straight_km))


def lay_out(
    legs: AllLegs, closed: NDArray[np.int32], settings: Settings, stops: Stops, reading: Reading
) -> RoadLayout:
    """Without the closed stops and the ways into dead ends. Stops that are cut off are named."""
    substrate = legs.substrate
    if len(closed):
        left = without_stops(substrate, closed, legs.with_detours)
        substrate = left._replace(straight_km=substrate.straight_km)
    connected = both_ways(substrate)
    hub = int(connected.sum(1).argmax())
    if connected[hub].sum() == 1:
        raise InputError("--closed-stops leaves no two stops to drive between. Close fewer.")
    apart = ~connected[hub] & ~np.isin(np.arange(len(stops)), closed)
    dead_end = apart & (substrate.path_s[hub] < UNLIMITED)
    avoided = settings.dead_ends == "avoid"

    def warn(these: NDArray[np.bool_], what: str, fix: str) -> None:
        if these.any():
            ids = listed([stops.ids[i] for i in np.flatnonzero(these)], 50)
            file = settings.links or settings.travel_times or settings.streets
            reading.warn(Harm.PARTIAL, f"{file}: {what}: {ids}. {fix.format(settings.roads_flag)}.")

    cause = "are cut off" if settings.streets else "cannot be reached"
    warn(
        apart & ~dead_end,
        f"these stops are unreachable, as they {cause} from the rest of the network",
        "Add a way to them in {}, or leave them out with --stops-where",
    )
    if avoided:
        what = "these stops have no way back, so no vehicle is sent and they count as unreachable"
        warn(dead_end, what, "Add a way back in {}, or give --dead-ends enter")
        substrate = without_dead_ends(substrate, hub)
    else:
        what = "these stops have no way back, so a vehicle that drives there stays"
        warn(dead_end, what, "Add a way back in {}, or give --dead-ends avoid")
    if legs.with_detours:
        substrate = without_detours(substrate)
    if settings.slack:
        substrate = stretched(substrate, round(MILLION * (1 + settings.slack / 100)))
    return RoadLayout(substrate, (connected.sum(1) > 1) & ~(dead_end & avoided))


def _measured_by_time(substrate: Substrate, speed_kmh: float) -> Substrate:
    way_s = np.minimum(substrate.path_s, substrate.path_s.T)
    way_s = np.minimum(way_s, way_s[way_s < UNLIMITED].max())
    np.fill_diagonal(way_s, 0)
    return substrate._replace(distance_km=(way_s * speed_kmh / 3600).astype(np.float32))


def _is_to_scale(
    entries: Entries,
    drive_s: NDArray[np.float64],
    distance_km: NDArray[np.float64],
    stops: Stops,
    reading: Reading,
) -> bool:
    """Whether the coordinates are places. Times that look to be in another unit are reported."""
    legs = np.isfinite(drive_s) & (drive_s > 0) & ~np.eye(len(stops), dtype=bool)
    if stops.drawn or not legs.any():
        return not stops.drawn
    leg_s, km = drive_s[legs], distance_km[legs]
    kmh = km / np.ceil(leg_s) * 3600
    typical_kmh, unit = float(np.median(kmh)), entries.unit
    read = f"Read as {unit or entries.role}, the times in {entries.label} mean a typical speed of"
    if 0 < typical_kmh < _SLOWEST_KMH:
        doubt = (
            f"{read} {typical_kmh:.2g} km/h between the stops. If they are in another unit, name "
            "it, as in --time-unit seconds."
        )
        if unit is None and not states_unit(entries) and np.median(leg_s) > _HOPELESS_S:
            raise InputError(doubt)
        reading.warn(Harm.VOID, doubt)
    elif typical_kmh > FASTEST_KMH:
        if np.median(leg_s) < 60 and np.quantile(leg_s, 0.9) < _BRIEFEST_CITY_S:
            reading.warn(
                Harm.VOID,
                f"{read} {typical_kmh:,.0f} km/h between the stops, and a typical leg of "
                f"{np.median(leg_s):.2g} s. If they are in another unit, name it, as in "
                f"--time-unit {'minutes' if (unit or entries.role) == 'seconds' else 'hours'}.",
            )
    elif typical_kmh:
        odd = (kmh > max(_ODD * typical_kmh, 2 * FASTEST_KMH)) & (km > _ODD_KM)
        odd |= (kmh < typical_kmh / _ODD) & (leg_s > _ODD_S)
        for i in np.flatnonzero(odd)[:1]:
            reading.warn(
                Harm.PARTIAL,
                f"{entries.label} has {counted(int(odd.sum()), 'drive')} far from the typical "
                f"{typical_kmh:.0f} km/h, as {kmh[i]:,.1f} km/h "
                f"{between(stops, *np.argwhere(legs)[i])}. Correct the time, or the place in "
                "--stops.",
            )
    return 0 < typical_kmh <= FASTEST_KMH
