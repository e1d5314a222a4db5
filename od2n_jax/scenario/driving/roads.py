"""The substrate that the settings give: straight lines, streets, a table of times, or links."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.pairs import Entries
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.roads.links import DirectDrives, legs_over_links
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.travel_times import travel_times_s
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
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.driving.speeds import is_to_scale
from od2n_jax.scenario.settings import Settings

_LONGEST_DRIVE_S = 7 * 86_400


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
    distance_km, unit = distances_km(stops.lat, stops.lon), settings.time_unit
    if entries is None:
        if stops.drawn:
            raise InputError(
                f"The coordinates in {settings.stops} cannot be degrees. Give the network as "
                "--links, or name their coordinate system, as in --stops-crs EPSG:2263."
            )
        return AllLegs(substrate_at_speed(distance_km, settings.straight_kmh))
    if settings.links:
        legs = legs_over_links(entries, stops, unit, reading, a_part)
    else:
        legs = DirectDrives(travel_times_s(entries, stops, unit, reading))
    to_scale = is_to_scale(entries, legs.drive_s, distance_km, stops, unit, reading)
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
        raise InputError("--streets has no drive between any two stops. Give a wider extract.")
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

    warn(
        apart & ~dead_end,
        "these stops are unreachable, as they cannot be reached from the rest of the network",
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
