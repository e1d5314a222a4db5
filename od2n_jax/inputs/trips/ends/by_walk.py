"""The stops of trips' coordinates, where walks follow the ways open on foot."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.network.walking import Points, Walking

_WAY_ROUND_M = 5000  # how far a stop is looked for, before two ends are taken to share one


def at_stops_on_foot(
    rows: pl.DataFrame, wanted: NDArray[np.bool_], stops: Stops, walking: Walking
) -> pl.DataFrame:
    """Located rows with their POINTS. Wanted ends that were snapped go to the nearest stop on foot.

    An end from which no walk leads to a stop keeps the nearest in a straight line, unless the
    other end has the same. Its rider then counts as unserved, and is not left out.
    """
    ends = [end for end in ENDS if f"{end}_snapped" in rows.columns]
    stop = {end: rows[f"{end}_stop"].to_numpy(writable=True) for end in ENDS}
    unsettled = {end: wanted & rows[f"{end}_snapped"].to_numpy() for end in ends}
    places = Points(stops.lat, stops.lon)

    def settle(among: NDArray[np.bool_], walk: Walking) -> None:
        for end in ends:
            if len(at := np.flatnonzero(among & unsettled[end])):
                lat, lon = (rows[f"{end}_{axis}"].to_numpy()[at] for axis in ("lat", "lon"))
                point, place, metres = places.within(walk, lat, lon)
                order = np.argsort(metres, stable=True)
                best = order[np.unique(point[order], return_index=True)[1]]
                stop[end][at[point[best]]], unsettled[end][at[point[best]]] = place[best], False

    settle(wanted, walking)
    if "by_place" not in rows.columns:  # or else two ends may well share a stop
        settle(np.equal(*stop.values()), walking._replace(metres=_WAY_ROUND_M))
    ids = pl.Series(stops.ids, dtype=pl.Categorical)
    for end in ends:
        before, after = (ids.gather(of.clip(0)) for of in (rows[f"{end}_stop"], stop[end]))
        written = pl.when(f"{end}_snapped", pl.col(end) == before).then(after).otherwise(end)
        rows = rows.with_columns(written.alias(end), pl.Series(f"{end}_stop", stop[end]))
    return rows
