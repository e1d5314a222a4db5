"""The ends of trips beside fixed lines, whose riders may be anywhere in the city."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from od2n_jax.inputs.stops.lookup import Stops, make_stops
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.ends.locate import POINTS, TOO_FAR
from od2n_jax.inputs.trips.ends.places import placed_ends
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.network.walking import Points
from od2n_jax.runtime.errors import InputError

ELSEWHERE_KM = 200
"""An end this far from every stop of the feeds is a faulty fix, or is in another city."""

_STAND_INS = 12
_NEAR_M = 5000  # of some stop, lies an end of any trips that are of the feeds' city


def however_far(rows: pl.DataFrame, stops: Stops, lines: pl.DataFrame, walks: bool) -> pl.DataFrame:
    """Located rows with their POINTS, in which an end beyond the radius has the nearest stop too.

    `lines` has the lat and lon of the feeds' stops. `by_place` marks the rows that keep any
    coordinates. Where nobody `walks`, only the far ends do, since the others are at their stops.
    """
    ids, city = pl.Series(stops.ids, dtype=pl.Categorical), _points(lines)
    for end in ENDS:
        stop, axes = rows[f"{end}_stop"].to_numpy(writable=True), (f"{end}_lat", f"{end}_lon")
        far = stop == TOO_FAR
        if far.any():
            far[far] = city.nearest_m(*rows.filter(far)[axes].to_numpy().T) <= 1000 * ELSEWHERE_KM
            stop[far] = stops.nearest(*rows.filter(far)[axes].to_numpy().T)[0]
        written = pl.coalesce(end, pl.when(pl.Series(far)).then(ids.gather(stop.clip(0))))
        rows = rows.with_columns(
            written,
            pl.Series(f"{end}_stop", stop),
            pl.when(pl.Series(far | walks)).then(pl.col(axes)),
        )
    return rows.with_columns(by_place=pl.any_horizontal(pl.col(POINTS).is_not_null()))


def any_near(trips: Trips, lines: pl.DataFrame) -> bool:
    """Whether the trips have coordinates, and are of the same place as these stops."""
    return bool(len(ends := _ends([trips])) and _points(lines).nearest_m(*ends.T).min() <= _NEAR_M)


def stand_in_stops(all_trips: Sequence[Trips], lines: pl.DataFrame) -> Stops:
    """For a run of the lines alone that names no stops: those of the lines at which most trips end.

    No vehicle of the fleet calls at them. They only give each request an origin and a destination.
    """
    label = " and ".join(trips.label for trips in all_trips)
    if not len(ends := _ends(all_trips)):
        raise InputError(
            f"{label} has no coordinates in degrees, so its trips need stops. Give --stops, or "
            "name a coordinate system, as in --stops-crs EPSG:2263."
        )
    if (apart_m := _points(lines).nearest_m(*ends.T).min()) > _NEAR_M:
        raise InputError(
            f"The trips of {label} are {apart_m / 1000:,.0f} km from any stop of --fixed-lines. "
            "Give a feed of the same place, or check that latitude and longitude are not swapped."
        )
    lines = lines.unique("stop_id", maintain_order=True).unique(["lat", "lon"], maintain_order=True)
    riders = np.bincount(_points(lines).nearest(*ends.T), minlength=len(lines))
    busiest = lines[np.argsort(-riders, stable=True)[:_STAND_INS]]
    names = busiest["stop_id"].to_list(), busiest["name"].to_list()
    return make_stops("--fixed-lines", *names, busiest["lat"].to_numpy(), busiest["lon"].to_numpy())


def _points(lines: pl.DataFrame) -> Points:
    return Points(lines["lat"].to_numpy(), lines["lon"].to_numpy())


def _ends(all_trips: Sequence[Trips]) -> np.ndarray:
    """[N, 2] latitudes and longitudes."""
    ends = (of.select("lat", "lon").collect() for trips in all_trips for of in placed_ends(trips))
    return np.concatenate([np.zeros((0, 2)), *(of.to_numpy() for of in ends)])
