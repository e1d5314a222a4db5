"""The times in a roster or a file of events: times of day, dates with times, and numbers."""

from collections.abc import Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs.formats.cells import is_empty, numbers, refuse_cells
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times import numeric, spellings, zones
from od2n_jax.inputs.reading import NumericTimes, Reading
from od2n_jax.inputs.trips import times
from od2n_jax.runtime.clock import DAY_S

_NEEDED = ("start", "end", "time")
_TWO_DAYS_MIN = 2880
_LEAST_UNIX_S = 5e8


class Moments(NamedTuple):
    """A column of times by the clock on the wall. Both are null where a cell is empty."""

    day: pl.Series  # since 1970; null for a time of day alone
    seconds: pl.Series  # since that midnight


def read_moments(
    table: Table, rows: pl.DataFrame, place: tuple[ZoneInfo | None, float], reading: Reading
) -> Mapping[str, Moments]:
    """Of each column but `row`. They settle each other's unit, and order of day and month.

    `place` is the city's zone, if it is known, and its longitude.
    """
    roles = rows.columns[1:]
    cells = pl.concat([rows[role] for role in roles])
    cells = cells.set(is_empty(cells), None)
    row, values = pl.concat([rows["row"]] * len(roles)), numbers(cells)
    seconds, unit = times.times_of_day_s(table, cells), None
    counts = values.set(((values < 0) | (values >= _LEAST_UNIX_S)).fill_null(False), None)
    counts = counts.set(seconds.is_not_null(), None)
    if counts.count() and not _are_serials(counts.drop_nulls()):
        if unit := _unit(table, roles[0], cells.filter(counts.is_not_null()), reading):
            reading.note(f"{table.label}: numbers were read as {unit} since midnight.")
            seconds = seconds.fill_null(numeric.since_midnight_s(counts, unit))
        cells = cells.set(counts.is_not_null(), None)
    stamps = times.stamps(table, cells.set(seconds.is_not_null(), None), reading)
    local, _ = zones.to_local(stamps.with_columns(row, file=pl.lit(table.label)), *place)
    day, seconds = local["wall_s"] // DAY_S, seconds.fill_null(local["wall_s"] % DAY_S)
    or_unit = ", or give --numeric-times hours, minutes, seconds or hhmm" * bool(counts.count())
    cause = f"which is no time of day. Write it as 09:30 or 2024-05-21 09:30{or_unit}"
    moments = {}
    for at, role in enumerate(roles):
        own = slice(at * len(rows), (at + 1) * len(rows))
        faulty = seconds[own].is_null() & (~is_empty(rows[role]) | (role in _NEEDED))
        refuse_cells(table.label, table.column(role), rows["row"], rows[role], faulty, cause)
        moments[role] = Moments(day[own], seconds[own])
    return moments


def _are_serials(counts: pl.Series) -> bool:
    """Whole seconds may lie as close together as a spreadsheet's dates do."""
    inside = counts.is_between(*spellings.SERIALS).all()
    return inside and not (counts % 1 == 0).all() and numeric.are_serials(counts, None)


def _unit(table: Table, role: str, cells: pl.Series, reading: Reading) -> NumericTimes | None:
    """None where it is in doubt. --numeric-times may be about the trips, so it must also suit."""
    counts, given = numbers(cells), reading.numeric_times
    if (counts > _TWO_DAYS_MIN).any():
        if given in ("seconds", "hhmmss"):
            return given
        return numeric.guess_unit(f"{table.label}: {table.column(role)}", counts, reading, role)
    if cells.str.contains(r"^\d{4}$").all() and cells.str.starts_with("0").any():
        return "hhmm"
    return given
