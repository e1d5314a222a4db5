"""Dates for the trips of files that hold times of day alone."""

import datetime
from collections.abc import Callable, Sequence

import polars as pl

from od2n_jax.inputs.formats.frames import Frame, Given
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.trips.records import Trips, Undated
from od2n_jax.inputs.trips.wanted_times import travel_s
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_ANY_DATE = datetime.date(2000, 1, 5)
_TIMES = pl.col("^(wall|wanted)_s$")


def give_dates(
    trips: Trips,
    requests: Sequence[Given],
    window_s: tuple[int, int],
    first_date: Callable[[], datetime.date | None],
    reading: Reading,
) -> Trips:
    """A table of the requests lies on --date, even as history, so that it cannot foretell itself.

    Each other table is a past day of its own, whole weeks before --date or else `first_date()`.
    """
    served = set(map(_identity, requests))
    past = [table for table in trips.undated if _identity(table.given) not in served]
    rows, date, starts_s = trips.rows, reading.date, {}
    for table in (table for table in trips.undated if table not in past):
        if date is None:
            raise InputError(
                f"{table.where} holds times of day without a date. Give the date as --date "
                "YYYY-MM-DD, or name a column of dates with --columns date=NAME."
            )
        rows = _past_midnight(rows, table, *window_s, reading)
        starts_s[table.file] = midnight_s(date)
    if past:
        before_s = midnight_s(date or first_date() or _ANY_DATE)
        for weeks, table in enumerate(reversed(past), start=1):
            starts_s[table.file] = before_s - weeks * 7 * DAY_S
        reading.warn(
            Harm.NARROW,
            f"{listed([table.where for table in past], 2, width=None)} "
            f"{'hold' if past[1:] else 'holds'} times of day without a date, so each such table is "
            "taken as one past day like the service date. If one holds several days, the forecast "
            "is that many times too high. Name a column of dates with --columns date=NAME.",
        )
    start_s = pl.col("file").replace_strict(starts_s, default=0, return_dtype=pl.Int64)
    return trips._replace(rows=rows.with_columns(_TIMES + start_s), undated=())


def _past_midnight(
    rows: pl.DataFrame, table: Undated, start_s: int, end_s: int, reading: Reading
) -> pl.DataFrame:
    """In a window from 23:00 to 01:00, 00:10 is 24:10, unless the table itself counts on."""
    own, wall_s = pl.col("file") == table.file, travel_s(rows)
    early = own & (wall_s < min(start_s, end_s - DAY_S))
    moved, counts_on = rows.select(a=early.sum(), b=(own & (wall_s >= DAY_S)).any()).row(0)
    if counts_on or not moved:
        return rows
    reading.note(
        f"{table.where} has no dates, and the window crosses midnight, so "
        f"{counted(moved, 'early time is', 'early times are')} "
        "taken as the morning after --date."
    )
    return rows.with_columns(_TIMES + early.cast(pl.Int64) * DAY_S)


def _identity(given: Given) -> object:
    return given.sha256 if isinstance(given, Frame) else given.resolve()
