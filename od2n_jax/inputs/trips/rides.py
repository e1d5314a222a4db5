"""When the trips of a file were picked up, and how long they then took."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs.formats.columns import RIDES, recognise
from od2n_jax.inputs.formats.tables import Table, check_overrides
from od2n_jax.inputs.formats.times import zones
from od2n_jax.inputs.reading import Harm, Reading, listed, say_nothing
from od2n_jax.inputs.trips import times
from od2n_jax.inputs.trips.columns import is_timed_by_pickup
from od2n_jax.inputs.trips.records import brief_names
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

# A drop-off this long before its pick-up was on the next day, and shares its column of dates.
_OVERNIGHT_S = -20 * 3600


def with_ride_columns(tables: Sequence[Table], reading: Reading) -> list[Table]:
    """Tables of trips, with the roles of `RIDES`."""
    check_overrides(tables, RIDES, reading)
    timed = []
    for table in tables:
        found = recognise(table.header, RIDES, reading.columns)
        if "dropoff_time" not in found:
            raise InputError(
                f"{table.label} has no drop-off time, which --traffic-out needs. Its columns are "
                f"{listed(table.header, 30)}. Name one with --columns dropoff_time=NAME, or give "
                "other --history."
            )
        asked = "time" if "time" in table.found else "date"
        if "pickup_time" not in found and not is_timed_by_pickup(table):
            reading.warn(
                Harm.WRONG,
                f"{table.label} has no pick-up time, so drives are timed from "
                f"{table.column(asked)}. Any wait after it makes the factors too high. Name a "
                "column with --columns pickup_time=NAME.",
            )
        timed.append(table.with_columns({"pickup_time": table.found[asked]} | found))
    for columns in dict.fromkeys(table.describe(list(RIDES)) for table in timed):
        reading.note(f"Drives are timed by {columns}.")
    return timed


def read_rides(
    tables: Sequence[Table], zone: ZoneInfo | None, longitude: float, reading: Reading
) -> pl.DataFrame:
    """file, row, start_s (the local time of day) and took_s, which are null if unreadable."""
    quiet, frames = replace(reading, note=say_nothing, skip_bad_rows=True), []
    for table, name in zip(tables, brief_names([each.label for each in tables]), strict=True):
        dates = {"date": table.found["date"]} if "date" in table.found else {}
        ends, undated = [], False
        for role in RIDES:
            view = replace(table, found={"time": table.found[role], **dates})
            parts = [
                times.split(view, cells).with_columns(cells["row"], unreadable=False)
                for cells in view.frames(list(view.found))
            ]
            if not sum(map(len, parts)):
                break
            rows = pl.concat(parts, how="diagonal").with_columns(file=pl.lit(name))
            rows, dateless = times.settle(view, rows, quiet, role)
            rows, own_zone = zones.to_local(rows, zone, longitude)
            ends.append(rows.with_columns(steady_s=zones.steady_s(rows, own_zone)))
            undated |= dateless
        else:
            rides = ends[0].join(ends[1], on="row", suffix="_after")
            took_s = pl.col("wall_s_after") - pl.col("wall_s")
            if not undated:
                took_s = pl.col("steady_s_after") - pl.col("steady_s")
            wraps = took_s.is_between(-DAY_S, _OVERNIGHT_S) | undated
            took_s = pl.when(wraps).then(took_s % DAY_S).otherwise(took_s)
            frames.append(
                rides.select("file", "row", start_s=pl.col("wall_s") % DAY_S, took_s=took_s)
            )
    return pl.concat(frames)
