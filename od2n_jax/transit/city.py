"""The stops, roads and trip records that settings name, each read once and only when needed."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.demand.manhattan import manhattan_stops
from od2n_jax.errors import InputError
from od2n_jax.inputs import clock, pairs, stations
from od2n_jax.inputs.columns import parse_overrides
from od2n_jax.inputs.depots import read_depots
from od2n_jax.inputs.files import expand
from od2n_jax.inputs.locate import locate
from od2n_jax.inputs.reading import Reading, listed, quoted, say_nothing
from od2n_jax.inputs.stop_files import read_stops
from od2n_jax.inputs.stops import NO_STOP, Stops
from od2n_jax.inputs.trips import Trips, read_trips
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import (
    Substrate,
    distances_km,
    substrate_at_speed,
    substrate_from_links,
    substrate_from_times,
    without_stops,
)
from od2n_jax.transit.settings import Settings

# Keeps depots independent of whatever else is drawn from the same seed.
_DEPOT_STREAM = 0xDE907
# Driving times that imply a higher typical speed show that coordinates are not to scale.
_FASTEST_KMH = 120
_MOST_KEPT = 32

_Made = TypeVar("_Made")


class Records(NamedTuple):
    """The rows of one flag's files, on the city's clock and with their ends at stops."""

    label: str
    rows: pl.DataFrame
    zone: ZoneInfo | None


class City:
    """Everything in a scenario that is the same on every date."""

    def __init__(self, settings: Settings, note: Callable[[str], None] = say_nothing) -> None:
        self.settings, self.note = settings, note
        self._reading = Reading(
            note,
            parse_overrides(settings.columns),
            settings.encoding,
            settings.date_order,
            skip_bad_rows=settings.bad_rows == "skip",
        )
        # Globs are expanded now, so that a wrong path is reported before any file is read.
        self._requests = tuple(expand(settings.requests))
        self._history = tuple(expand(settings.history))
        self._read: dict[tuple[Path, ...], Trips] = {}
        self._located: dict[tuple[Path, ...], Records] = {}
        self._kept: dict[Hashable, Any] = {}

    def under(self, settings: Settings, note: Callable[[str], None] = say_nothing) -> "City":
        """The city under other settings that name the same stops and trips, read no second time."""
        _ = self.stops, self.trips_per_hour
        city = copy.copy(self)
        city.settings, city.note = settings, note
        city._reading = replace(self._reading, note=note)
        vars(city).pop("depots", None)
        return city

    def once(self, key: Hashable, make: Callable[[], _Made]) -> _Made:
        """`make()`, unless this city or one `under` it has lately made something by this key."""
        made = self._kept.pop(key) if key in self._kept else make()
        self._kept[key] = made
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return made

    @cached_property
    def stops(self) -> Stops:
        settings = self.settings
        if settings.stops is None:
            self.note("Stops: the built-in Manhattan taxi zones, by TLC location id.")
            return Stops(*manhattan_stops())
        if settings.stops_from_trips:
            return stations.stops_from_trips(self._all_trips(), self.note)
        return read_stops(settings.stops, self._reading, settings.stops_where, settings.stops_crs)

    @property
    def substrate(self) -> Substrate:
        if not self.settings.closed_stops:
            return self._open_substrate
        key = "closed", self.settings.closed_stops, self._roads
        return self.once(key, self._close_stops)

    def find_stops(self, flag: str, texts: Sequence[str]) -> NDArray[np.int32]:
        """The stops that a flag names, each text being one id or name, or several with commas."""
        whole = self.stops.find(pl.Series(texts, dtype=pl.String)) != NO_STOP
        names = [
            part.strip()
            for text, known in zip(texts, whole, strict=True)
            for part in ([text] if known else text.split(","))
        ]
        found = self.stops.find(pl.Series(names, dtype=pl.String))
        for index in np.flatnonzero(found == NO_STOP)[:1]:
            raise InputError(
                f"{flag}: {quoted(names[index])} is no known stop. The stops are "
                f"{listed(self.stops.ids, 3)}."
            )
        return np.unique(found)

    def _close_stops(self) -> Substrate:
        closed = self.find_stops("--closed-stops", self.settings.closed_stops)
        substrate = without_stops(self._open_substrate, closed)
        if _both_ways(substrate).sum(1).max() == 1:
            raise InputError("--closed-stops leaves no two stops to drive between. Close fewer.")
        return substrate

    @property
    def _roads(self) -> Hashable:
        return self.settings.speed, self.settings.links, self.settings.travel_times

    @property
    def _open_substrate(self) -> Substrate:
        return self.once(("substrate", self._roads), self._read_substrate)

    def _read_substrate(self) -> Substrate:
        settings, stops = self.settings, self.stops
        distance_km = distances_km(stops.lat, stops.lon)
        if settings.links:
            link_s = pairs.read_links(settings.links, stops, self._reading, self._stops_are_a_part)
            substrate = substrate_from_links(link_s, distance_km)
            self._name_unreachable(substrate)
        elif settings.travel_times:
            drive_s = pairs.read_travel_times(settings.travel_times, stops, self._reading)
            substrate = substrate_from_times(drive_s, distance_km)
        else:
            return substrate_at_speed(distance_km, settings.speed)
        return self._to_scale(substrate)

    @cached_property
    def depots(self) -> NDArray[np.int32]:
        """[F]. Drawn ones depend on the seed alone, and a larger fleet only adds to them."""
        settings, stops = self.settings, self.stops
        on_a_circuit = _both_ways(self.substrate).sum(1) > 1
        if settings.depots:
            depots = read_depots(settings.depots, stops, settings.fleet, self._reading)
            if stranded := [stops.ids[i] for i in np.unique(depots) if not on_a_circuit[i]]:
                self.note(f"No way leads out of and back to the depots at {listed(stranded)}.")
            return depots
        rng = np.random.default_rng([_DEPOT_STREAM, settings.seed])
        # Closing a stop leaves the other depots where they were.
        choices = np.flatnonzero(_both_ways(self._open_substrate).sum(1) > 1)
        rounds = range(0, settings.fleet, on_a_circuit.sum())
        drawn = np.concatenate([rng.permutation(choices) for _ in rounds])
        return drawn[on_a_circuit[drawn]][: settings.fleet].astype(np.int32)

    @property
    def requests(self) -> Records | None:
        return self._records(self._requests)

    @property
    def history(self) -> Records | None:
        return self._records(self._history)

    @property
    def zone(self) -> ZoneInfo | None:
        """The time zone that the settings give or imply."""
        name = self.settings.zone_name
        return ZoneInfo(name) if name else None

    @cached_property
    def trips_per_hour(self) -> NDArray[np.float64] | None:
        """[V, V] from `--od-matrix`."""
        path = self.settings.od_matrix
        if path is None:
            return None
        return pairs.read_od_matrix(path, self.stops, self._reading, self._stops_are_a_part)

    def check_small_files(self) -> None:
        """Read all but the trips, so that a fault in the rest is reported before the long wait."""
        _ = self.depots, self.trips_per_hour

    def propose_stops(self, count: int) -> Stops:
        """Stops at the clusters of the trips' coordinates."""
        seed, radius_m = self.settings.seed, self.settings.snap_radius
        return stations.cluster_stops(self._all_trips(), count, seed, radius_m, self.note)

    @property
    def _stops_are_a_part(self) -> bool:
        """Whether other files may well name stops that the run lacks."""
        settings = self.settings
        return settings.stops is None or settings.stops_from_trips or bool(settings.stops_where)

    def _all_trips(self) -> list[Trips]:
        distinct = dict.fromkeys((self._requests, self._history))
        return [self._trips(files) for files in distinct if files]

    def _trips(self, files: tuple[Path, ...]) -> Trips:
        if files not in self._read:
            are_requests = files == self._requests
            title = "Requests" if are_requests else "History"
            title += " and history" if self._requests == self._history else ""
            self._read[files] = read_trips(title, files, self._reading, with_ids=are_requests)
        return self._read[files]

    def _records(self, files: tuple[Path, ...]) -> Records | None:
        if files and files not in self._located:
            stops, trips = self.stops, self._trips(files)
            del self._read[files]  # coordinates and names have served their purpose
            rows = locate(trips, stops, self.settings.snap_radius, self.note)
            zone = self.zone or (ZoneInfo(trips.zone) if trips.zone else None)
            local, zone = clock.to_local(rows, zone, float(np.median(stops.lon)))
            if moved := (local["wall_s"] != rows["wall_s"]).sum():
                self.note(f"{trips.label}: {moved:,} times were converted to {zone} time.")
            self._located[files] = Records(trips.label, local, zone)
        return self._located.get(files)

    def _name_unreachable(self, substrate: Substrate) -> None:
        connected = _both_ways(substrate)
        main = connected[connected.sum(1).argmax()]
        if main.sum() == 1:
            raise InputError(
                f"{self.settings.links}: no way leads back to any stop, so other stops cannot be "
                "reached. Each row is a one-way link: add a row for the other direction."
            )
        if not main.all():
            cut_off = [self.stops.ids[i] for i in np.flatnonzero(~main)]
            self.note(
                f"{self.settings.links}: these stops cannot be reached from the rest of the "
                f"network, or have no way back to it: {listed(cut_off, 50)}."
            )

    def _to_scale(self, substrate: Substrate) -> Substrate:
        """Where coordinates are drawing positions, let distances follow the driving times."""
        speed = self.settings.speed
        legs = (substrate.leg_s < UNLIMITED) & ~np.eye(len(self.stops), dtype=bool)
        implied_kmh = np.median(substrate.distance_km[legs] / substrate.leg_s[legs]) * 3600
        if 0 < implied_kmh <= _FASTEST_KMH:
            if "speed" in self.settings.model_fields_set:
                self.note("--speed has no effect, since a file gives the driving times.")
            return substrate
        self.note(
            f"The stops' coordinates imply {implied_kmh:,.0f} km/h, so they are taken as drawing "
            f"positions. Distances are driving times at --speed {speed:g}."
        )
        way_s = np.minimum(substrate.path_s, substrate.path_s.T)
        way_s = np.minimum(way_s, way_s[way_s < UNLIMITED].max())
        np.fill_diagonal(way_s, 0)
        return substrate._replace(distance_km=(way_s * speed / 3600).astype(np.float32))


def _both_ways(substrate: Substrate) -> NDArray[np.bool_]:
    """[V, V] whether a vehicle can drive there and back. True on the diagonal."""
    return (substrate.path_s < UNLIMITED) & (substrate.path_s.T < UNLIMITED)
