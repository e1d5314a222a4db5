"""When the trips of an OD table's rows are made: hours, or any other periods of the day."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import refuse_cells
from od2n_jax.inputs.formats.columns import plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times.spellings import SERIALS, split_times
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.inputs.trips import times
from od2n_jax.runtime.clock import DAY_S

_HOUR_S = 3600
_ALSO_OF_DRIVES = ("time", "hours")


class Periods(NamedTuple):
    """Of N rows."""

    start_s: NDArray[np.int64]  # [N] within a day
    length_s: NDArray[np.int64]  # [N]
    dates: NDArray[np.int64]  # [N] on how many the table covers the row's time of day


def read_periods(
    table: Table, rows: pl.DataFrame, pair: NDArray[np.int64], reading: Reading
) -> Periods | None:
    """None if the column of the role `hour` holds no times after all, but names such as AM."""
    column, named = table.column("hour"), "hour" in reading.columns
    if plain(column) in _ALSO_OF_DRIVES and not named:
        timed = rows.select("hour", pair=pair)
        if timed.n_unique() == timed["pair"].n_unique():  # each pair has one, as its drive has
            return None
    start_s, end_s, dates = _spans_s(table, rows["hour"], reading)
    if start_s.count() == 0 and not named:
        return None
    cause = "which is no time of day. Write it as 08:00, or a period as 07:00-09:00"
    refuse_cells(table.label, column, rows["row"], rows["hour"], start_s.is_null(), cause)
    if "end_hour" in rows.columns:
        end_s, ends = _spans_s(table, rows["end_hour"], reading)[0], table.column("end_hour")
        refuse_cells(table.label, ends, rows["row"], rows["end_hour"], end_s.is_null(), cause)
    starts_s = start_s.to_numpy().astype(np.int64)
    if end_s.has_nulls():
        end_s = end_s.fill_null(start_s + _usual_length_s(table, np.unique(starts_s), reading))
    ends_s = end_s.to_numpy().astype(np.int64)
    # A period may be written as ending at 07:59 or 07:59:59.
    ends_s = np.where(ends_s % 300 >= 240, -(-ends_s // 300) * 300, ends_s)
    cause = "a period that ends as it starts. Write a whole day as 00:00-24:00"
    empty = pl.Series(ends_s == starts_s)
    refuse_cells(table.label, column, rows["row"], rows["hour"], empty, cause)
    if (most := dates.max()) > 1:
        reading.note(f"{table.label}: the demand is the mean of {counted(most, 'date')}.")
    return Periods(starts_s % DAY_S, (ends_s - starts_s - 1) % DAY_S + 1, dates)


def _spans_s(
    table: Table, cells: pl.Series, reading: Reading
) -> tuple[pl.Series, pl.Series, NDArray[np.int64]]:
    """Starts and any ends, null where there is none, and the `dates` of `Periods`."""
    (first, last), once = times.span_ends(cells), np.ones(len(cells), np.int64)
    start_s = times.named_times_s(table, "hour", first.fill_null(cells))
    end_s = times.times_of_day_s(table, last)
    if start_s.count():
        return start_s, end_s, once
    parts = split_times(cells, table.epoch)
    sound = parts["clocked"] & (parts["offset_s"] != 0).fill_null(True)
    if "number" in parts.columns:
        sound = parts["number"].is_between(*SERIALS) & (parts["number"] % 1 != 0).any()
    if not sound.fill_null(False).all():
        return start_s, end_s, once
    wall_s = times.stamps(table, cells, reading)["wall_s"]
    if wall_s.has_nulls():
        return wall_s % DAY_S, end_s, once
    # The first date counts only from the first time, and the last only until the last.
    moments_s = wall_s.to_numpy()
    time_s, first_s, last_s = moments_s % DAY_S, moments_s.min(), moments_s.max()
    dates = len(np.unique(moments_s // DAY_S))
    return wall_s % DAY_S, end_s, dates - (time_s < first_s % DAY_S) - (time_s > last_s % DAY_S) * 1


def _usual_length_s(table: Table, starts_s: NDArray[np.int64], reading: Reading) -> int:
    """An hour, unless the distinct starts show a finer step."""
    gaps_s, where = np.diff(starts_s), f"{table.label}: {table.column('hour')}"
    fix = "If that is wrong, write each period out in --od-matrix, as in 07:00-10:00."
    if len(gaps_s) and min(gaps_s.min(), starts_s[0] + DAY_S - starts_s[-1]) > _HOUR_S:
        reading.warn(
            Harm.WRONG,
            f"{where} has no two times within an hour, and a row is taken to last an hour. {fix}",
        )
        return _HOUR_S
    if starts_s[-1] == DAY_S and starts_s[0] == _HOUR_S:
        reading.warn(
            Harm.WRONG, f"{where} runs from 1 to 24, and 8 is taken as 08:00 to 09:00. {fix}"
        )
    return int(np.gcd.reduce([_HOUR_S, *gaps_s]))
