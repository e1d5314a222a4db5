"""A run as its own files record it. The report and the exports need nothing else."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import polars.selectors as cs
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.inputs.reading import quoted
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.ends.locate import POINTS
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs import names
from od2n_jax.outputs.store.driven_tables import EVENT_COLUMNS
from od2n_jax.outputs.store.stored_run import read_file, read_summary, read_table
from od2n_jax.outputs.store.street_map import StreetMap, read_street_map
from od2n_jax.outputs.store.way_tables import FIXED
from od2n_jax.routing.journeys import Journeys, Reason, Rides, row_loads
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.disrupted.record import UNPUBLISHED

_ENDS = ("from_stop", "to_stop")
_MAY_BE_EMPTY = ("board_s", "arrive_s", "transfers")
_UNWISHED = {
    "ready_s": pl.col("request_s"),
    "arrive_by_s": pl.lit(None, pl.String),
    "party": pl.lit("1"),
    "wheelchairs": pl.lit("0"),
}
_PROMISED = ("promised_from_s", "promised_until_s")
_OF_WAYS = ("set_off_s", "mode", *POINTS)
_ROWS = ("vehicle_id", *_ENDS, "depart_s", "arrive_s", "decided_s")
_LEGS = ("request_id", "vehicle_id", *_ENDS, "board_s", "arrive_s")
_WALKS = ("request_id", *_ENDS, "depart_s", "arrive_s", "metres")
_FIGURES = ("rule", "data", "demand", "date", "start_s", "end_s", "vehicles", "service_rate")


class DisruptedDay(NamedTuple):
    """What a record adds if its day went wrong. It has D driven rows and N published ones."""

    published: Timetable  # [N] as in timetable.csv
    decided_s: NDArray[np.int32]  # [N]
    published_row: NDArray[np.int32]  # [D] or UNPUBLISHED
    planned: Timetable  # [D] the driven rows, at their published times if they have any
    planned_legs: pl.DataFrame  # as in planned_legs.csv
    events: pl.DataFrame  # as in events_reported.csv


class RunRecord(NamedTuple):
    """Stops are numbers that index `stops`. Each shift is a vehicle of the timetable.

    If the day went wrong, the timetable has the rows as they were driven.
    """

    summary: dict[str, Any]
    stops: Stops
    timetable: Timetable
    loads: NDArray[np.integer]  # [N] people on each row
    # The columns that riders.csv may have. Times and transfers are -1 where empty, and
    # arrive_by_s is NEVER_S for a rider who named no such time.
    riders: pl.DataFrame
    rides: Rides  # on the fleet
    decided_s: NDArray[np.int32] | None  # [N], unless every row was decided one ride limit ahead
    vehicle_ids: Sequence[int | str]  # the user's text under shifts, and otherwise numbers
    legs: pl.DataFrame  # as in legs.csv, with the rides on fixed lines. Ids are text
    walks: pl.DataFrame  # as in walks.csv, or empty
    lines: dict[str, Any] | None  # the GeoJSON of the fixed lines
    streets: StreetMap | None = None  # with --streets
    disrupted: DisruptedDay | None = None

    @property
    def has_shifts(self) -> bool:
        return bool(self.summary.get("shifts_used"))

    @property
    def why_not_served(self) -> pl.Series:
        """[R] the reason or, failing that, the status. It is null for a rider who is served."""
        status = self.riders["status"].replace("served", None)
        return self.riders["reason"].fill_null(status)

    @property
    def asked(self) -> tuple[Requests, Wishes]:
        labels = "request_s", "origin", "destination", *_UNWISHED
        columns = [self.riders[name].to_numpy() for name in labels]
        return Requests(*columns[:3]), Wishes(*columns[3:])

    @property
    def journeys(self) -> Journeys:
        codes = {reason.name.lower(): int(reason) for reason in Reason}
        reason = self.riders["reason"].replace_strict(codes, default=0, return_dtype=pl.Int32)
        board_s, arrive_s, transfers = (self.riders[name].to_numpy() for name in _MAY_BE_EMPTY)
        served = (self.riders["status"] == "served").fill_null(False).to_numpy()
        return Journeys(
            served if self.disrupted else board_s >= 0,
            board_s,
            arrive_s,
            transfers,
            reason.to_numpy(),
            self.rides,
        )


def read_record(folder: Path, files: Mapping[str, bytes] | None = None) -> RunRecord:
    """The run in a folder, or in `files` that are yet to be written there."""

    def data(name: str) -> bytes:
        return files[name] if files else read_file(folder / name)

    def table(name: str, columns: Sequence[str], optional: Sequence[str] = ()) -> _Cells:
        return _Cells(folder / name, read_table(folder / name, columns, data(name), optional))

    summary = json.loads(files[names.SUMMARY]) if files else read_summary(folder)
    for key in (key for key in _FIGURES if key not in summary):
        raise InputError(f"{folder / names.SUMMARY} has no {key}. Give the file as od2n wrote it.")
    _check_clock_changes(folder / names.SUMMARY, summary)
    cells = table(names.STOPS, ("stop_id", "stop_name", "stop_lat", "stop_lon"))
    ids, labels = (tuple(cells.frame[name].fill_null("")) for name in ("stop_id", "stop_name"))
    lat, lon = (cells.numbers(name, pl.Float64) for name in ("stop_lat", "stop_lon"))
    zones = folder / names.ZONES
    outlines = _outlines(zones, data(names.ZONES)) if files or zones.exists() else {}
    stops = Stops(ids, labels, lat, lon, outlines)

    fleet = _fleet(folder / names.SUMMARY, summary)
    cells = table(names.TIMETABLE, _ROWS)
    timetable, decided_s, disrupted = cells.timetable(fleet, ids), cells.numbers("decided_s"), None
    if names.is_disrupted(summary):
        driven = table(names.DRIVEN, (*_ROWS, "published_depart_s"), ["shift"])
        row, published = driven.published_rows(cells), timetable
        timetable, own = driven.timetable(fleet, ids), row != UNPUBLISHED
        planned = Timetable(*(column.copy() for column in timetable))
        planned.depart_s[own], planned.arrive_s[own] = (of[row[own]] for of in published[3:])
        plans = table(names.PLANNED_LEGS, _LEGS, ["route"]).typed(
            board_s=pl.Int32, arrive_s=pl.Int32
        )
        events = table(names.EVENTS, [*EVENT_COLUMNS]).typed(time_s=pl.Int32)
        events = events.with_columns(pl.col("late_s").cast(pl.Int32, strict=False))
        disrupted = DisruptedDay(published, decided_s, row, planned, plans, events)
        # A row that was never published is known by the time that the next one is.
        decided_s = np.where(own, decided_s[row], timetable.depart_s)
        for at in np.flatnonzero(~own):
            decided_s[at] = decided_s[at:][timetable.vehicle[at:] == timetable.vehicle[at]].min()
    usual = np.all(timetable.depart_s - decided_s == round(60 * summary["settings"]["max_ride"]))

    asked = "request_id", "request_s", "origin", "destination", "status", "reason"
    further = "distance_km", *_UNWISHED, *_OF_WAYS, *_PROMISED
    cells = table(names.RIDERS, (*asked, *_MAY_BE_EMPTY), further)
    cells.frame[list(_UNWISHED)] = cells.frame.with_columns(
        **{name: value for name, value in _UNWISHED.items() if name not in cells.frame}
    ).select("ready_s", pl.col("arrive_by_s").fill_null(str(NEVER_S)), "party", "wheelchairs")
    cells.frame[list(_MAY_BE_EMPTY)] = cells.frame.select(pl.col(_MAY_BE_EMPTY).fill_null("-1"))
    set_off_s = pl.col("set_off_s" if "set_off_s" in cells.frame else "board_s").fill_null("-1")
    cells.frame[["set_off_s"]] = cells.frame.select(set_off_s=set_off_s)
    origin, destination = (cells.places(end, ids) for end in ("origin", "destination"))
    riders = cells.frame.with_columns(
        cs.by_name(POINTS, require_all=False).cast(pl.Float64, strict=False),
        cs.by_name(_PROMISED, require_all=False).cast(pl.Int32, strict=False),
        set_off_s=cells.numbers("set_off_s"),
        origin=origin,
        destination=destination,
        **{name: cells.numbers(name) for name in ("request_s", *_MAY_BE_EMPTY, *_UNWISHED)},
        distance_km=cells.numbers("distance_km", pl.Float64)
        if "distance_km" in cells.frame
        else great_circle_km(lat[origin], lon[origin], lat[destination], lon[destination]),
    )

    settings, lines = summary["settings"], None
    cells = table(names.LEGS, _LEGS, ["route"])
    legs = cells.typed(board_s=pl.Int32, arrive_s=pl.Int32)
    if settings.get("fixed_lines"):
        lines = _lines(folder / names.LINES, data(names.LINES))
        cells = cells.without(legs["vehicle_id"].str.starts_with(FIXED).fill_null(False))
    first, last = (
        cells.rows_at(name, cells.vehicles(fleet), fleet.first[timetable.vehicle], times_s)
        for name, times_s in (("board_s", timetable.depart_s), ("arrive_s", timetable.arrive_s))
    )
    rides = Rides(cells.places("request_id", riders["request_id"]), first, last)
    loads = row_loads(timetable, rides, riders["party"].to_numpy())
    published_s = None if usual else decided_s
    nobody = _Cells(folder / names.WALKS, pl.DataFrame(schema=dict.fromkeys(_WALKS, pl.String)))
    cells = table(names.WALKS, _WALKS) if settings.get("walk") else nobody
    walks = cells.typed(depart_s=pl.Int32, arrive_s=pl.Int32, metres=pl.Float64)
    of_the_fleet = timetable, loads, riders, rides, published_s, fleet.ids
    streets = None
    if settings.get("streets"):
        streets = read_street_map(folder / names.STREETS, data(names.STREETS), stops, timetable)
    return RunRecord(summary, stops, *of_the_fleet, legs, walks, lines, streets, disrupted)


def _check_clock_changes(path: Path, summary: Mapping[str, Any]) -> None:
    try:
        sound = all([*map(type, pair)] == [int, int] for pair in summary.get("clock_changes") or ())
    except TypeError:
        sound = False
    if not sound:
        raise InputError(f"{path} has no valid clock_changes. Give the file as od2n wrote it.")


def _lines(path: Path, data: bytes) -> dict[str, Any]:
    try:
        collection: dict[str, Any] = json.loads(data)
        for feature in collection["features"]:
            is_stop = feature["geometry"]["type"] == "Point"
            for name in ("stop_id", "stop_name") if is_stop else ("route", "rides"):
                _ = feature["properties"][name]
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Repeat the run.") from error
    return collection


class _StoredFleet(NamedTuple):
    """The timetable's F vehicles, one for each shift."""

    ids: Sequence[int | str]  # the user's text under shifts, and otherwise numbers
    start_s: NDArray[np.int32]  # [F]

    @property
    def first(self) -> NDArray[np.int32]:
        """[F] the first place of each one's id."""
        return np.array([*map(self.ids.index, self.ids)], np.int32)

    def shift_at(self, named: NDArray[np.int32], time_s: NDArray[np.int32]) -> NDArray[np.int32]:
        """Given the first place of each id in `ids`, its shift that began last by that time."""
        found, first = named.copy(), self.first
        if len(set(self.ids)) < len(self.ids):
            for shift in np.argsort(self.start_s, stable=True):
                found[(named == first[shift]) & (time_s >= self.start_s[shift])] = shift
        return found


def _fleet(path: Path, summary: Mapping[str, Any]) -> _StoredFleet:
    try:
        if shifts := summary.get("shifts_used"):
            start_s = np.array([shift["start_s"] for shift in shifts], np.int32)
            return _StoredFleet([str(shift["vehicle_id"]) for shift in shifts], start_s)
        count = summary["vehicles"]
        return _StoredFleet(range(count), np.full(count, summary["start_s"], np.int32))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} has no valid vehicles or shifts_used. Give the file as od2n wrote it."
        ) from error


class _Cells(NamedTuple):
    """A file's cells as text. Each way to read a column names the first cell that does not fit."""

    path: Path
    frame: pl.DataFrame
    rows: Sequence[int] | None = None  # of the file, counted from 0, if some are left out

    def without(self, unwanted: pl.Series) -> "_Cells":
        return _Cells(self.path, self.frame.filter(~unwanted), (~unwanted).arg_true().to_list())

    def typed(self, **kinds: Any) -> pl.DataFrame:
        return self.frame.with_columns(**{k: self.numbers(k, kind) for k, kind in kinds.items()})

    def numbers(self, name: str, kind: Any = pl.Int32) -> NDArray[Any]:
        return self._whole(name, self.frame[name].cast(kind, strict=False))

    def places(self, name: str, known: Any, column: pl.Series | None = None) -> NDArray[np.int32]:
        column = self.frame[name] if column is None else column
        keys = pl.DataFrame({"key": pl.Series(known, dtype=column.dtype)}).with_row_index()
        keys = keys.unique("key", keep="first")
        found = pl.DataFrame({"key": column}).join(keys, "key", "left", maintain_order="left")
        return self._whole(name, found["index"].cast(pl.Int32))

    def vehicles(self, fleet: _StoredFleet) -> NDArray[np.int32]:
        """The first shift of each row's."""
        return self.places("vehicle_id", [*map(str, fleet.ids)])

    def timetable(self, fleet: _StoredFleet, stop_ids: Sequence[str]) -> Timetable:
        named, times_s = self.vehicles(fleet), [*map(self.numbers, ("depart_s", "arrive_s"))]
        if "shift" in self.frame:
            shift = self.places("shift", [*map(str, range(len(fleet.ids)))])
        else:
            shift = fleet.shift_at(named, times_s[0])
        return Timetable(shift, *(self.places(end, stop_ids) for end in _ENDS), *times_s)

    def published_rows(self, published: "_Cells") -> NDArray[np.int32]:
        """Of driven.csv's rows, in timetable.csv."""
        key = ["vehicle_id", *_ENDS, "decided_s", name := "published_depart_s"]
        theirs = (
            published.frame.rename({"depart_s": name}).with_row_index().unique(key, keep="last")
        )
        found = self.frame.join(theirs, key, "left", maintain_order="left")["index"].cast(pl.Int32)
        return self._whole(name, found.set(self.frame[name].is_null(), UNPUBLISHED))

    def rows_at(
        self, name: str, vehicle: np.ndarray, vehicles: np.ndarray, times_s: np.ndarray
    ) -> NDArray[np.int32]:
        own = pl.Series((vehicle.astype(np.int64) << 32) + self.numbers(name))
        return self.places(name, (vehicles.astype(np.int64) << 32) + times_s, own)

    def _whole(self, name: str, values: pl.Series) -> NDArray[Any]:
        for index in values.is_null().arg_true()[:1]:
            row = 2 + (self.rows[index] if self.rows else index)
            raise InputError(
                f"{self.path}, row {row}: {name} is {quoted(self.frame[name][index])}, which "
                "does not fit the run. Give the file as od2n wrote it."
            )
        return values.to_numpy(writable=True)


def _outlines(path: Path, data: bytes) -> dict[str, list[np.ndarray]]:
    try:
        return {
            zone["properties"]["stop_id"]: [
                np.array(rings[0], float).reshape(-1, 2)
                for rings in zone["geometry"]["coordinates"]
            ]
            for zone in json.loads(data)["features"]
        }
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Remove it, or repeat the run.") from error
