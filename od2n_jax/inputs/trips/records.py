"""Trip records as files hold them: a time, and two ends given as ids, names or coordinates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from od2n_jax.inputs.formats import conditions, maps
from od2n_jax.inputs.formats.cells import is_empty, numbers
from od2n_jax.inputs.formats.columns import RIDES, recognise
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, check_rows
from od2n_jax.inputs.reading import Reading, counted, listed
from od2n_jax.inputs.trips import parties, times
from od2n_jax.inputs.trips.columns import ENDS, TripTable, roles_to_read
from od2n_jax.inputs.trips.rounding import warn_of_rounded_times
from od2n_jax.inputs.trips.unused_columns import trip_suspects
from od2n_jax.inputs.trips.wanted_times import WantedTimes
from od2n_jax.inputs.unused.watch import UnusedColumns
from od2n_jax.runtime.errors import InputError

_MOST_VALUES = 1000  # of a filtered column, that are kept for a message
_LABELS = {"synthetic": ("synthetic", "issynthetic"), "home": ("home",)}
_NO = r"(?i)^(0(\.0*)?|f|false|n|no|real|observed)$"


class TripFlags(NamedTuple):
    """What the settings say about one flag's files."""

    requests: bool  # whether they are the requests, which keep their ids
    riders: bool  # whether the day's riders come from them, as they are or simulated
    seats: bool  # whether seats are limited
    where: Sequence[str]
    crs: str | None  # of coordinates that are not degrees


class Undated(NamedTuple):
    """A table with times of day alone."""

    given: Given
    file: str  # as its rows name it
    where: str  # the table and its column, for messages


class Trips(NamedTuple):
    """Every row of one flag's files, bar blank ones."""

    label: str
    # Always: file, row, wall_s (seconds since 1970 by the clock as written; null if there is no
    # time), offset_s (from UTC, where stated), unreadable and filtered. Where the files have them:
    # request_id, party, wheelchairs, synthetic, home, those of `wanted_times` and, for each end,
    # END, END_name, END_lat and END_lon.
    rows: pl.DataFrame
    zone: str | None  # the time zone that a Parquet file declares, other than UTC
    are_requests: bool
    undated: Sequence[Undated]  # their rows lie on 1970-01-01 until they are given a date
    projected: bool  # whether any coordinates were converted to degrees


def read_trips(
    title: str, tables: Sequence[TripTable], reading: Reading, flags: TripFlags
) -> Trips:
    """Read the columns needed, and say under `title` which they were."""
    labels = [table.label for _, table in tables]
    label = listed(labels, 2, width=None)
    check_rows(label, sum(table.rows or 0 for _, table in tables))
    names = brief_names(labels)
    files = pl.Enum(list(dict.fromkeys(names)))
    reader = _Reader(reading, flags)
    frames, undated = [], []
    chosen: dict[str, list[tuple[str, int]]] = {}
    for (given, table), name in zip(tables, names, strict=True):
        roles = roles_to_read(table, reading, of_requests=flags.requests)
        wanted = WantedTimes(table, reading)
        frame = reader.read(table, roles, wanted)
        if len(frame):
            frame, dateless = times.settle(table, frame, reading)
            frame = wanted.settle(frame, dateless)
            if dateless:
                undated.append(Undated(given, name, f"{table.label}: {table.column(roles[0])}"))
            frames.append(reader.in_degrees(table, frame).with_columns(file=pl.lit(name, files)))
        chosen.setdefault(table.describe(roles), []).append((table.label, len(frame)))
    if not frames:
        raise InputError(f"{label} has a header and no rows. Export the data again.")
    for columns, read in chosen.items():
        shown = listed([each for each, _ in read], 2, width=None)
        count = counted(sum(rows for _, rows in read), "row")
        reading.note(f"{title}: {count} from {shown} ({columns}).")
    rows = pl.concat(frames, how="diagonal")
    if rows["filtered"].all():
        values = (f"{name} holds {listed(sorted(seen), 12)}" for name, seen in reader.seen.items())
        raise InputError(
            f"--trips-where {' '.join(flags.where)} keeps no trip of {label}, where "
            f"{', and '.join(values)}. Give values that occur."
        )
    reader.unused.report()
    if flags.requests:
        warn_of_rounded_times(label, rows, reading)
    return Trips(label, rows, reader.zone, flags.requests, undated, reader.projected)


def brief_names(labels: Sequence[str]) -> list[str]:
    """Rows name their file briefly, since excluded.csv repeats the name on millions of lines."""
    names = [Path(each).name for each in labels]
    if len(set(names)) < len(names):
        names = list(labels)
    return [name.encode(errors="replace").decode() for name in names]


class _Reader:
    """Reads tables slice by slice, and remembers what concerns them all."""

    def __init__(self, reading: Reading, flags: TripFlags) -> None:
        self._reading, self._flags, self._rows = reading, flags, 0
        self.unused = UnusedColumns(reading)
        self.seen: dict[str, set[str]] = {}  # in filtered columns, where no row was kept
        self.zone: str | None = None
        self.projected = False

    def read(self, table: Table, roles: Sequence[str], wanted: WantedTimes) -> pl.DataFrame:
        filters = conditions.by_position(table.header, self._flags.where)
        suspects = trip_suspects(
            table, filters, self._reading, self._flags.riders, self._flags.seats
        )
        used = replace(table, found={role: table.found[role] for role in roles})
        if self._reading.times_drives:
            used = used.with_columns(recognise(table.header, RIDES, self._reading.columns))
        labels = recognise(table.header, _LABELS, {})
        taken = *table.opaque, *used.found.values()
        others = wanted.columns | {name: at for name, at in labels.items() if at not in taken}
        watched = self.unused.watched(used, suspects, filters, others.values())
        extra = {str(position): position for position in (*filters, *watched)} | others
        slices = []
        for cells in table.with_columns(extra).frames([*roles, *extra]):
            self._rows += len(cells)
            check_rows(table.label, self._rows)
            if not self._reading.skip_bad_rows:
                table.check_not_spilt(cells, times.OR_SKIP)
            self.zone = self.zone or _declared_zone(cells)
            kept = self._kept(table, cells, filters)
            self.unused.watch(table, watched, cells.filter(kept) if filters else cells)
            wanted.split(cells, ~kept)
            parts = times.split(table, cells).with_columns(
                cells["row"], *_compact(cells), unreadable=cells["spilt"], filtered=~kept
            )
            if "wheelchairs" in roles:
                named, skip = (
                    (table.label, table.column("wheelchairs")),
                    self._reading.skip_bad_rows,
                )
                counts, faulty = parties.checked_wheelchairs(*named, cells, kept, skip)
                parts = parts.with_columns(counts, unreadable=parts["unreadable"] | faulty)
            if filters:  # the other rows may be of another city
                parts = parts.with_columns(pl.when(kept).then("offset_s"))
            slices.append(parts)
        return pl.concat(slices, how="diagonal") if slices else pl.DataFrame()

    def in_degrees(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        """Coordinates that cannot be degrees are in the stops' system, if one is named."""
        for end in (end for end in ENDS if f"{end}_lat" in frame.columns):
            x, y = frame[f"{end}_lon"], frame[f"{end}_lat"]
            if self._flags.crs:
                fixed = ((x != 0) | (y != 0)) & x.is_not_null() & y.is_not_null()
                if 2 * (fixed & ((x.abs() > 360) | (y.abs() > 360))).sum() > fixed.sum():
                    at = fixed.arg_true()
                    points = x.gather(at).to_numpy(), y.gather(at).to_numpy()
                    lon, lat = maps.to_degrees(table.label, *points, self._flags.crs)
                    x, y = x.clone().scatter(at, lon), y.clone().scatter(at, lat)
                    self.projected = True
            # Near the 180th meridian, some systems count on past it.
            if (past := x.abs().is_between(180, 190, closed="right").fill_null(False)).any():
                x = (x - 360 * np.sign(x)).zip_with(past, x)
            frame = frame.with_columns(x, y)
        return frame

    def _kept(
        self, table: Table, cells: pl.DataFrame, filters: dict[int, conditions.Values]
    ) -> pl.Series:
        kept = pl.repeat(True, len(cells), eager=True)
        for position, values in filters.items():
            kept &= conditions.meets(cells[str(position)], values)
        for position in () if kept.any() else filters:
            present = cells[str(position)].cast(pl.String).fill_null("empty cells").unique().sort()
            seen = self.seen.setdefault(table.header[position].strip(), set())
            seen.update(present.head(_MOST_VALUES))
        return kept


def _declared_zone(cells: pl.DataFrame) -> str | None:
    zone = getattr(cells.schema.get("time", cells.schema.get("date")), "time_zone", None)
    return zone if zone and "/" in zone and not zone.startswith("Etc/") else None


def _compact(cells: pl.DataFrame) -> Iterable[pl.Series]:
    """The id, the party, the labels and the ends of one slice, as numbers and categories."""
    for role, values in cells.to_dict().items():
        if role.endswith(("_lat", "_lon")):
            yield numbers(values)
        elif role == "party":
            yield parties.sizes(values)
        elif role == "synthetic":
            yield ~(is_empty(values) | values.cast(pl.String).str.contains(_NO).fill_null(True))
        elif role == "request_id":
            yield values.cast(pl.String)
        elif role.startswith(ENDS) or role == "home":
            values = values.fill_nan(None) if values.dtype.is_float() else values
            yield values.cast(pl.String).cast(pl.Categorical)
