"""Stops that are one stop with several ids: those on one spot, and close namesakes."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.stops.lookup import NO_STOP, Alias, Stops
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.ends.places import is_placed
from od2n_jax.network.substrate import EARTH_RADIUS_KM, on_sphere

_SAME_SPOT_M = 5  # a second's drive


def first_on_spot(stops: Stops) -> NDArray[np.intp]:
    """[V] for each stop, the first that lies on its spot: usually itself."""
    from scipy.spatial import KDTree

    points = on_sphere(stops.lat, stops.lon)
    near = KDTree(points).query_ball_point(points, _SAME_SPOT_M / (1000 * EARTH_RADIUS_KM))
    first = np.full(len(stops), -1, np.intp)
    for stop, twins in enumerate(map(np.array, near)):
        if first[stop] < 0:
            first[twins[first[twins] < 0]] = stop
    return first


def first_of_name(stops: Stops) -> NDArray[np.intp]:
    """[V] for each stop, the one that its name finds, or else itself."""
    found = stops.find_by_name(pl.Series([name or None for name in stops.names], dtype=pl.String))
    first = np.where(found == NO_STOP, np.arange(len(stops)), found)
    return np.where(first[first] == first, first, np.arange(len(stops)))


def names_close_stops(cells: pl.Series, stops: Stops) -> bool:
    """Whether any cell is a name that stands for several stops at one place."""
    distinct = cells.unique()
    return bool((stops.is_shared_name(distinct) & (stops.find(distinct) != NO_STOP)).any())


def bare_ends(trips: pl.DataFrame, stops: Stops) -> pl.Series:
    """The distinct texts that alone say where trips end, for lack of coordinates or an id."""
    texts = [pl.Series(dtype=pl.String)]
    for end in ENDS:
        rows = trips.filter(~is_placed(end)) if f"{end}_lat" in trips.columns else trips
        for column in (column for column in (end, f"{end}_name") if column in rows.columns):
            texts.append(rows[column].unique().cast(pl.String))
            rows = rows.filter(stops.find(rows[column]) == NO_STOP)
    return pl.concat(texts)


def merged(stops: Stops, first: NDArray[np.intp]) -> Stops:
    """Each stop that is not its own `first` becomes an alias of that one."""
    kept = np.unique(first)
    now = {stop_id: stops.ids[at] for stop_id, at in zip(stops.ids, first, strict=True)}
    twins = map(Alias, stops.ids, stops.names, stops.ids)
    aliases = (alias._replace(stop_id=now[alias.stop_id]) for alias in (*twins, *stops.aliases))
    return replace(
        stops,
        ids=tuple(stops.ids[at] for at in kept),
        names=tuple(stops.names[at] for at in kept),
        lat=stops.lat[kept],
        lon=stops.lon[kept],
        aliases=tuple(alias for alias in aliases if alias.id != alias.stop_id),
    )
