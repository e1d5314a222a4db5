"""The rows of any stops file: given ids and checked."""

import polars as pl

from od2n_jax.inputs.positions import Located, checked_degrees
from od2n_jax.inputs.reading import Reading, quoted
from od2n_jax.inputs.stops.lookup import Stops, make_stops
from od2n_jax.runtime.errors import InputError


def with_ids(label: str, unit: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Names serve as ids in a file that has none."""
    if "stop_id" not in rows.columns:
        rows = rows.with_columns(stop_id="stop_name")
    if "stop_name" not in rows.columns:
        rows = rows.with_columns(stop_name=pl.lit(None, pl.String))
    nameless = rows.filter(pl.col("stop_id").is_null())
    if len(nameless):
        raise InputError(f"{label}, {unit} {nameless['row'][0]}: the stop has no id. Give it one.")
    return rows


def check_distinct(label: str, units: str, rows: pl.DataFrame) -> None:
    twice = rows.filter(pl.col("stop_id").is_duplicated())
    if len(twice):
        stop_id = twice["stop_id"][0]
        first, second = twice.filter(pl.col("stop_id") == stop_id)["row"][:2]
        raise InputError(
            f"{label}, {units} {first} and {second}: duplicate stop id {quoted(stop_id)}. Give "
            "each stop its own id, or remove one of them."
        )


def checked_stops(label: str, unit: str, rows: pl.DataFrame, reading: Reading) -> Stops:
    lon, lat = rows["stop_lon"].to_numpy(), rows["stop_lat"].to_numpy()

    def which(at: int) -> str:
        return f"{unit} {rows['row'][at]}: stop {quoted(rows['stop_id'][at])}"

    lon = checked_degrees(Located(label, "stop", "--stops-crs", which), lat, lon, reading)
    return make_stops(label, rows["stop_id"].to_list(), rows["stop_name"].to_list(), lat, lon)
