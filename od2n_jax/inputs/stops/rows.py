"""The rows of any stops file: given ids and checked."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.reading import Harm, Reading, quoted
from od2n_jax.inputs.stops.lookup import Stops, make_stops
from od2n_jax.runtime.errors import InputError

_WIDEST_TOWN_DEGREES = 10
_ANTARCTICA_LAT = -60
_ARCTIC_LAT = 72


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

    def refuse(faulty: NDArray[np.bool_], cause: str) -> None:
        if faulty.any():
            i = int(faulty.argmax())
            raise InputError(
                f"{label}, {unit} {rows['row'][i]}: stop {quoted(rows['stop_id'][i])} has latitude "
                f"{lat[i]:.10g} and longitude {lon[i]:.10g}{cause}."
            )

    refuse(~np.isfinite(lat + lon), ", which is no place. Check its geometry, and --stops-crs")
    if np.ptp(lon) < _WIDEST_TOWN_DEGREES and np.abs(lon).max() <= 360:
        lon = np.where(np.abs(lon) > 180, lon - 360 * np.sign(lon), lon)  # counted from 0 to 360
    implausible = (np.abs(lat) > 90) | (lat < _ANTARCTICA_LAT)
    refuse(
        implausible & (np.abs(lat) <= 180) & (np.abs(lon) <= 90),
        ", which look swapped. Exchange latitude and longitude, in the file or with --columns",
    )
    refuse(
        ~((np.abs(lat) <= 90) & (np.abs(lon) <= 180)),
        ", which cannot be degrees. If they are projected, in feet or metres, name their "
        "coordinate system, as in --stops-crs EPSG:2263",
    )
    if np.hypot(np.median(lat), np.median(np.abs(lon))) > 30:
        refuse((lat == 0) & (lon == 0), ", far from the others. Give its position, or remove it")
    if np.median(lat) > _ARCTIC_LAT:
        reading.warn(
            Harm.WRONG,
            f"{label}: the stops lie in the high Arctic. If latitude and longitude are swapped, "
            "give --columns stop_lat=NAME,stop_lon=NAME.",
        )
    return make_stops(label, rows["stop_id"].to_list(), rows["stop_name"].to_list(), lat, lon)
