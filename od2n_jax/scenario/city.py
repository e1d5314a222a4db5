"""The stops, roads and trip records that settings name, each read once and only when needed."""

import copy
import datetime
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, cast
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs import pairs
from od2n_jax.inputs.feeds.feed import Feed, read_feed
from od2n_jax.inputs.fleet.depots import read_depots
from od2n_jax.inputs.fleet.roster import Roster, read_roster
from od2n_jax.inputs.formats.columns import DRIVING_TIMES, parse_overrides
from od2n_jax.inputs.formats.files import expand
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.maps import InDegreesError
from od2n_jax.inputs.formats.tables import check_shared_roles
from od2n_jax.inputs.formats.times.zones import to_local
from od2n_jax.inputs.longitudes import median_longitude
from od2n_jax.inputs.manhattan import manhattan_stops
from od2n_jax.inputs.people.od_matrix import OdRates, read_od_matrix
from od2n_jax.inputs.reading import Caution, Harm, Reading, counted, listed, quoted, say_nothing
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.traffic import in_traffic, read_traffic
from od2n_jax.inputs.stops.files import read_stops
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips import selection, wanted_times
from od2n_jax.inputs.trips.columns import TripTable, check_named_columns, open_trips
from od2n_jax.inputs.trips.ends import beside_lines, stations
from od2n_jax.inputs.trips.ends.locate import POINTS, locate, trip_points, warn_of_unplaced_ends
from od2n_jax.inputs.trips.records import TripFlags, Trips, read_trips
from od2n_jax.inputs.trips.rides import read_rides, with_ride_columns
from od2n_jax.inputs.trips.undated import give_dates
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.walking import Points, Walking
from od2n_jax.runtime.clock import ClockChanges
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.clock import traffic_by_the_wall
from od2n_jax.scenario.driving import roads
from od2n_jax.scenario.driving.roads import AllLegs, RoadLayout
from od2n_jax.scenario.driving.streets import StreetSource
from od2n_jax.scenario.provenance import input_digests, named_inputs
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.twin_stops import settle_twins

# Keeps depots independent of whatever else is drawn from the same seed.
_DEPOT_STREAM = 0xDE907
_MOST_KEPT = 32
COVERS_M = 5_000
"""A feed with a stop so near to one of the planner's is of the same place."""

_Made = TypeVar("_Made")
_Given = ParamSpec("_Given")


class Records(NamedTuple):
    """The rows of one flag's files, on the city's clock and with their ends at stops.

    `wall_s` is when each travels, which for a booking is its wanted time.
    """

    label: str
    rows: pl.DataFrame
    zone: ZoneInfo | None

    @property
    def books_ahead(self) -> bool:
        """Whether there is a column of wanted times, whatever it holds."""
        return "asked_s" in self.rows.columns

    @property
    def has_parties(self) -> bool:
        return "party" in self.rows.columns

    @property
    def has_wheelchairs(self) -> bool:
        return "wheelchairs" in self.rows.columns

    @property
    def synthetic(self) -> bool:
        """Whether any row says that it was made up."""
        rows = self.rows
        return "synthetic" in rows.columns and bool((rows["synthetic"] & ~rows["filtered"]).any())

    @property
    def described(self) -> str:
        return f"the synthetic trips of {self.label}" if self.synthetic else self.label


def _for_all_scenarios(
    read: Callable[Concatenate["City", _Given], _Made],
) -> Callable[Concatenate["City", _Given], _Made]:
    """Marks what is read once for a city and all `under` it, so that its warnings reach all."""

    @wraps(read)
    def shared(city: "City", /, *args: _Given.args, **keywords: _Given.kwargs) -> _Made:
        made, cautions = city._with_cautions(partial(read, city, *args, **keywords))
        # What it has used `once` on the way, such as this scenario's roads, is not for all.
        own = {each for _, found in city._kept.values() for each in found}
        for each in cautions:
            (city.reading.cautions if each in own else city._shared_cautions).append(each)
        return made

    return shared


class City:
    """Everything in a scenario that is the same on every date."""

    endless = False  # whether the service goes on after the settings' window
    keeps_far_ends = True  # beside fixed lines, which earlier releases did not

    def __init__(self, settings: Settings, note: Callable[[str], None] = say_nothing) -> None:
        self.settings, self.note = settings, note
        self.clock_changes: ClockChanges = ()
        # A reader that is given this must have its result kept by `once`.
        self.reading = Reading(
            note,
            parse_overrides(settings.columns),
            settings.encoding,
            settings.date_order,
            settings.numeric_times,
            settings.date,
            skip_bad_rows=settings.bad_rows == "skip",
            shared_roles={"from_stop": [], "to_stop": []} if settings.od_matrix else {},
        )
        # Globs are expanded now, so that a wrong path is reported before any file is read.
        self._requests = tuple(expand(settings.requests))
        self._history = tuple(expand(settings.history))
        self._ids_moved = False  # whether stops from trips had to choose among an id's places
        self._opened: dict[tuple[Given, ...], list[TripTable]] = {}
        self._read: dict[tuple[Given, ...], Trips] = {}
        self._located: dict[tuple[Given, ...], Records] = {}
        self._entries: dict[Given, pairs.Entries] = {}
        self._kept: dict[Hashable, tuple[Any, list[Caution]]] = {}
        self._shared_cautions: list[Caution] = []
        self._digests: dict[Hashable, dict[str, str | None]] = {}

    def under(self, settings: Settings, note: Callable[[str], None] = say_nothing) -> "City":
        """The city under other settings that name the same stops and trips, read no second time."""
        _ = self.stops, self.trips_per_hour
        city = copy.copy(self)
        city.settings, city.note, city.clock_changes = settings, note, ()
        city.reading = replace(self.reading, note=note, cautions=[])
        vars(city).pop("depots", None)
        return city

    def when_clocks_change(self, changes: ClockChanges) -> "City":
        """The city with what goes by the time of day moved onto the clock of one run."""
        if changes == self.clock_changes:
            return self
        city = copy.copy(self)
        city.clock_changes = changes
        return city

    def once(self, key: Hashable, make: Callable[[], _Made]) -> _Made:
        """`make()`, unless this city or one `under` it has lately made something by this key."""
        made, cautions = self._kept.pop(key) if key in self._kept else self._with_cautions(make)
        self._kept[key] = made, cautions
        heard = self.reading.cautions
        heard.extend(each for each in cautions if each not in heard)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return cast(_Made, made)

    @property
    def cautions(self) -> list[Caution]:
        """The warnings about all that these settings have used so far, the most serious first."""
        return sorted({*self._shared_cautions, *self.reading.cautions})

    def warn(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            self.reading.warn(*caution)

    def _with_cautions(self, make: Callable[[], _Made]) -> tuple[_Made, list[Caution]]:
        heard = self.reading.cautions
        earlier, heard[:] = heard[:], []
        try:
            return make(), heard[:]
        finally:
            heard[:] = earlier

    @cached_property
    @_for_all_scenarios
    def stops(self) -> Stops:
        if self.has_stand_ins:
            self.note("Stops: none of the fleet's. Riders walk to those of the fixed lines.")
            return beside_lines.stand_in_stops(self.all_trips(), self._line_stops)
        if self.settings.stops is None:
            self.note("Stops: the built-in Manhattan taxi zones, by TLC location id.")
            return manhattan_stops()
        readers = self._read_stops, self._road_entries, self.all_trips
        return settle_twins(*readers, self.settings, self.reading)

    @cached_property
    def has_stand_ins(self) -> bool:
        """Whether no stops are named, and the fixed lines are not of the built-in Manhattan."""
        if self.settings.stops is not None or not (self.settings.fixed_lines and self._trip_files):
            return False
        built_in, lines = manhattan_stops(), self._line_stops.select("lat", "lon").to_numpy()
        apart_m = Points(built_in.lat, built_in.lon).nearest_m(*lines.T)
        return bool(apart_m.min(initial=np.inf) > COVERS_M)

    @property
    def is_manhattan(self) -> bool:
        """Whether the stops are the built-in ones."""
        return self.settings.stops is None and not self.has_stand_ins

    @property
    def _line_stops(self) -> pl.DataFrame:
        """Of whole feeds, whatever runs."""
        stops = (feed.stops.select("stop_id", "name", "lat", "lon") for feed in self.feeds)
        return pl.concat(stops).drop_nulls(["lat", "lon"])

    def goes_by_place(self, records: Records | None) -> bool:
        """Whether these trips are kept however far from the stops they end, as in `placed`."""
        has_points = records is not None and POINTS[0] in records.rows.columns
        return has_points and self.keeps_far_ends and bool(self.settings.fixed_lines)

    def placed(self, records: Records) -> pl.DataFrame:
        """The rows, as `however_far` gives them if they go by place."""
        if not self.goes_by_place(records):
            return records.rows
        walks = bool(self.settings.walk)
        make = partial(beside_lines.however_far, records.rows, self.stops, self._line_stops, walks)
        return self.once(("placed", id(records), self.settings.fixed_lines, walks), make)

    def _read_stops(self, join_platforms: bool) -> Stops:
        settings, reading = self.settings, self.reading
        if settings.stops is None or settings.stops_from_trips:
            as_read = self.all_trips()
            stops, trips = stations.stops_from_trips(as_read, reading)
            self._ids_moved = any(map(operator.is_not, as_read, trips))
            self._read.update(zip(self._trip_files, trips, strict=True))
            return stops
        zones = partial(pairs.count_zones, [settings.links, settings.od_matrix])
        read = partial(read_stops, settings.stops, reading, settings.stops_where)
        try:
            return read(settings.stops_crs, join_platforms, zones)
        except InDegreesError:
            if not any(trips.projected for trips in self.all_trips()):
                raise
        return read(None, join_platforms, zones)

    @property
    def has_stops_of_another_date(self) -> bool:
        """Whether a city that was read for its settings' date might have other stops."""
        if not self._ids_moved or self.settings.date == self.reading.date or self.requests is None:
            return False
        return selection.dates_of(self.requests.rows) != [self.settings.date]

    @property
    def substrate(self) -> Substrate:
        steady, path = self._layout(self.settings.closed_stops).substrate, self.settings.traffic
        if path is None:
            return steady
        traffic = self.once(("traffic", path), partial(read_traffic, path, self.reading))
        if self.clock_changes:
            traffic = traffic_by_the_wall(traffic, self.clock_changes)
        # What is kept holds on to the steady arrays, so no other substrate takes their identity.
        key = "in traffic", id(steady.leg_s), path, self.clock_changes
        return self.once(key, partial(in_traffic, steady, traffic))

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
            why = self.stops.why_unknown(names[index])
            raise InputError(f"{flag}: {quoted(names[index])} {why}.")
        return np.unique(found)

    def _road_entries(self, stops: Stops) -> pairs.Entries | None:
        """Kept only until the legs are made from them, since they can be large."""
        path = self.settings.links or self.settings.travel_times
        if path and path not in self._entries:
            self._entries[path] = pairs.read_entries(path, DRIVING_TIMES, stops, self.reading)
        return self._entries[path] if path else None

    @property
    def streets(self) -> StreetNetwork | None:
        return self._street_source.streets()

    @property
    def walking(self) -> Walking | None:
        """None if nobody walks."""
        return self._street_source.walking()

    @property
    def _street_source(self) -> StreetSource:
        lent = self.settings, self.stops, self.reading, self.once
        return StreetSource(*lent, self._service_date, self.endless)

    def _service_date(self) -> datetime.date | None:
        """That of `--date`, or else the only one of the requests."""
        settings = self.settings
        if settings.date or (records := self.requests) is None:
            return settings.date
        window_s = settings.start_s, settings.end_s
        find = partial(selection.only_date, records.label, records.rows, *window_s)
        try:
            return self.once(("only date", window_s), find)
        except InputError:
            return None

    def _layout(self, closed_stops: tuple[str, ...]) -> RoadLayout:
        settings, stops = self.settings, self.stops
        files = settings.links, settings.travel_times, self.streets
        made_of = settings.speed, files, settings.time_unit

        def read() -> AllLegs:
            if streets := self.streets:
                return roads.legs_along_streets(streets, stops, settings.speed, self.reading)
            entries = self._road_entries(stops)
            self._entries.clear()
            return roads.read_legs(settings, entries, stops, self.reading, self._stops_are_a_part)

        def make() -> RoadLayout:
            legs = self.once(("legs", made_of), read)
            closed = self.find_stops("--closed-stops", closed_stops)
            own = closed_stops == settings.closed_stops
            reading = self.reading if own else replace(self.reading, note=say_nothing)
            return roads.lay_out(legs, closed, settings, stops, reading)

        key = "layout", made_of, settings.dead_ends, settings.slack, closed_stops
        return self.once(key, make)

    @cached_property
    def depots(self) -> NDArray[np.int32]:
        """[F]. Drawn ones depend on the seed alone, and a larger fleet only adds to them."""
        settings, stops = self.settings, self.stops
        fit = self._layout(settings.closed_stops).fit_for_depot
        if settings.fleet == 0:
            return np.zeros(0, np.int32)
        if settings.depots:
            depots = read_depots(settings.depots, stops, settings.fleet, self.reading)
            self.warn_of_stranded(depots, "--depots")
            return depots
        rng = np.random.default_rng([_DEPOT_STREAM, settings.seed])
        # Closing a stop leaves the other depots where they were.
        all_open, _ = self._with_cautions(partial(self._layout, ()))
        choices = np.flatnonzero(all_open.fit_for_depot | fit)
        rounds = range(0, settings.fleet, fit.sum())
        drawn = np.concatenate([rng.permutation(choices) for _ in rounds])
        return drawn[fit[drawn]][: settings.fleet].astype(np.int32)

    def warn_of_stranded(self, depots: NDArray[np.int32], flag: str) -> None:
        stuck = (self.substrate.leg_s < UNLIMITED).sum(1) == 1
        if stranded := [self.stops.ids[i] for i in np.unique(depots) if stuck[i]]:
            self.reading.warn(
                Harm.WRONG,
                f"No way leads out of the depots at {listed(stranded)}, so their vehicles never "
                f"move. Name other stops in {flag}.",
            )

    @property
    def roster(self) -> Roster | None:
        """All the shifts of `--shifts`."""
        path, window_s = self.settings.shifts, (self.settings.start_s, self.settings.end_s)
        if path is None:
            return None
        chosen = self.settings.shifts_where, self.zone
        read = partial(read_roster, path, self.stops, window_s, self.reading, *chosen)
        return self.once(("roster", path, window_s, chosen), read)

    @property
    def feeds(self) -> list[Feed]:
        """Of `--fixed-lines`."""
        paths = dict.fromkeys(Path(str(path)) for path in expand(self.settings.fixed_lines))
        return [self.once(("feed", of), partial(read_feed, of, self.reading)) for of in paths]

    @property
    def requests(self) -> Records | None:
        return self._records(self._requests)

    @property
    def history(self) -> Records | None:
        return self._records(self._history)

    def rides(self) -> pl.DataFrame:
        """The rows of `--history`, with the columns of `read_rides`."""
        reading, longitude = self.reading, median_longitude(pl.Series(self.stops.lon))
        tables = with_ride_columns([of.table for of in open_trips(self._history, reading)], reading)
        records = cast(Records, self.history)
        rides = read_rides(tables, records.zone, longitude, reading)
        return records.rows.join(rides.cast({"file": records.rows["file"].dtype}), ["file", "row"])

    @property
    def zone(self) -> ZoneInfo | None:
        """The time zone that the settings give or imply."""
        name = self.settings.timezone if self.has_stand_ins else self.settings.zone_name
        return ZoneInfo(name) if name else None

    @cached_property
    @_for_all_scenarios
    def trips_per_hour(self) -> OdRates | None:
        """From `--od-matrix`."""
        path = self.settings.od_matrix
        if path is None:
            return None
        matrix = read_od_matrix(path, self.stops, self.reading, self._stops_are_a_part)
        if self.reading.columns.keys() & self.reading.shared_roles:
            _ = self.substrate  # its table may be the one that --columns speaks of
            check_shared_roles(self.reading)
        return matrix

    @property
    def input_sha256(self) -> dict[str, str | None]:
        """Of each file and frame that the settings name. A pipe has None."""
        named = tuple(named_inputs(self.settings))
        if named not in self._digests:
            self._digests[named] = input_digests(self.settings)
        return self._digests[named]

    def check_small_files(self) -> None:
        """Read all but the trips, so that a fault in the rest is reported before the long wait."""
        if self.has_stand_ins:
            _check_lines_alone(self.settings)
        _ = self.depots, self.substrate, self.roster, self.trips_per_hour, self.feeds

    @property
    def _stops_are_a_part(self) -> bool:
        """Whether other files may well name stops that the run lacks."""
        settings = self.settings
        return settings.stops is None or settings.stops_from_trips or bool(settings.stops_where)

    @property
    def _trip_files(self) -> list[tuple[Given, ...]]:
        return [files for files in dict.fromkeys((self._requests, self._history)) if files]

    def all_trips(self) -> list[Trips]:
        return [self._trips(files) for files in self._trip_files]

    @_for_all_scenarios
    def _trips(self, files: tuple[Given, ...]) -> Trips:
        settings, reading = self.settings, self.reading
        if not self._opened:
            opened = {each: open_trips(each, reading) for each in self._trip_files}
            tables = [table for found in opened.values() for _, table in found]
            check_named_columns(tables, reading, settings.trips_where)
            self._opened.update(opened)
        if files not in self._read:
            are_requests = files == self._requests
            title = "Requests" if are_requests else "History"
            title += " and history" if self._requests == self._history else ""
            flags = TripFlags(
                requests=are_requests,
                riders=are_requests or not self._requests,
                seats=bool(settings.seats or settings.shifts),
                where=settings.trips_where,
                crs=settings.stops_crs,
            )
            self._read[files] = read_trips(title, self._opened[files], reading, flags)
            self._opened[files] = []  # a workbook's tables hold all its cells
        return self._read[files]

    def _first_date(self) -> datetime.date | None:
        records = self.requests
        return min(selection.dates_of(records.rows), default=None) if records else None

    @_for_all_scenarios
    def _records(self, files: tuple[Given, ...]) -> Records | None:
        if files and files not in self._located:
            settings, reading = self.settings, self.reading
            stops, trips = self.stops, self._trips(files)
            if trips.undated:
                window_s = settings.start_s, settings.end_s
                trips = give_dates(trips, self._requests, window_s, self._first_date, reading)
            lines = bool(settings.fixed_lines) and self.keeps_far_ends
            how = (
                settings.stops_from_trips,
                lines and beside_lines.any_near(trips, self._line_stops),
            )
            rows = locate(trips, stops, settings.snap_radius, reading, *how)
            if files == self._requests or lines:
                rows = rows.with_columns(trip_points(trips))
            del self._read[files]  # names have served their purpose
            warn_of_unplaced_ends(trips.label, rows, stops, reading)
            zone = self.zone or (ZoneInfo(trips.zone) if trips.zone else None)
            longitude = median_longitude(pl.Series(stops.lon))
            local, zone = to_local(rows, zone, longitude)
            if moved := (local["wall_s"] != rows["wall_s"]).sum():
                self.note(
                    f"{trips.label}: {counted(moved, 'time was', 'times were')} converted to "
                    f"{zone} time."
                )
            if "wanted_s" in local.columns:
                local, zone = wanted_times.by_travel(trips.label, local, zone, longitude, reading)
            self._located[files] = Records(trips.label, local, zone)
        return self._located.get(files)


def _check_lines_alone(settings: Settings) -> None:
    """For settings that name no stops."""
    if settings.fleet or settings.shifts:
        raise InputError(
            "A fleet needs stops, and --fixed-lines does not cover the built-in Manhattan ones. "
            "Give --stops, which `od2n stops` can choose, or --fleet 0 for the lines alone."
        )
    if not settings.walk:
        raise InputError(
            "Without --stops, riders reach the fixed lines on foot from their coordinates. Say how "
            "far they walk, as in --walk 400."
        )
