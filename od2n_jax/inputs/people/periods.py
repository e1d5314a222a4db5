"""When the trips of an OD table's rows are made: hours, or any other periods of the day."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import refuse_cells
from od2n_jax.inputs.formats.columns import plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times.spellings import split_times
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.inputs.trips import times
from od2n_jax.runtime.clock import DAY_S

_HOUR_S = 3600
_ALSO_OF_DRIVES = ("time", "hours")


class Periods(NamedTuple):
    """Of N rows."""

    start_s: NDArray[np.int64]  # [N] within a day
    length_s: NDArray[np.int64]  # [N]
    dates: int  # that the rows are spread over


def read_periods(
    table: Table, rows: pl.DataFrame, pairs_repeat: bool, reading: Reading
) -> Periods | None:
    """None if the column of the role `hour` holds no times after all, but names such as AM."""
    column, named = table.column("hour"), "hour" in reading.columns
    if plain(column) in _ALSO_OF_DRIVES and not (pairs_repeat or named):
        return None
    start_s, end_s, dates = _spans_s(table, rows["hour"])
    if start_s.count() == 0 and not named:
        return None
    cause = "which is no time of day. Write it as 08:00, or a period as 07:00-09:00"
    refuse_cells(table.label, column, rows["row"], rows["hour"], start_s.is_null(), cause)
    if "end_hour" in rows.columns:
        end_s, ends = _spans_s(table, rows["end_hour"])[0], table.column("end_hour")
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
    if dates > 1:
        reading.note(f"{table.label}: the demand is the mean of {counted(dates, 'date')}.")
    return Periods(starts_s % DAY_S, (ends_s - starts_s - 1) % DAY_S + 1, dates)


def _spans_s(table: Table, cells: pl.Series) -> tuple[pl.Series, pl.Series, int]:
    """Starts and any ends, null where there is none, and how many dates the cells hold."""
    # In 7-9 the numbers are hours, whatever the column is called.
    first, last = (
        cells.str.extract(times.SPAN, part).str.replace(r"^(\d+)$", "${1}:00") for part in (1, 2)
    )
    start_s = times.named_times_s(table, "hour", first.fill_null(cells))
    end_s = times.times_of_day_s(table, last)
    if start_s.count():
        return start_s, end_s, 1
    parts = split_times(cells, table.epoch)
    sound = parts["clocked"] & (parts["offset_s"] != 0).fill_null(True)
    if "number" in parts.columns or not sound.all():
        return start_s, end_s, 1
    days = parts.select("day", pl.col("seconds") // DAY_S).n_unique()
    return parts["seconds"] % DAY_S, end_s, days


def _usual_length_s(table: Table, starts_s: NDArray[np.int64], reading: Reading) -> int:
    """An hour, unless the distinct starts show a finer step."""
    gaps_s, where = np.diff(starts_s), f"{table.label}: {table.column('hour')}"
    fix = "If that is wrong, write each period out in --od-matrix, as in 07:00-10:00."
    if len(gaps_s) and gaps_s.min() > _HOUR_S:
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
