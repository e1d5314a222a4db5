"""Where riders live: in which cell of a population, and in which place of the map."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.longitudes import unbroken
from od2n_jax.inputs.people.population import Population
from od2n_jax.network.segments import in_space
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.reports.pages.breakdowns import line_stops
from od2n_jax.runtime.errors import InputError

NO_CELL = -1
NEAR_M = 2000
"""A rider this far from every cell lives in none, unless the cells are farther apart than that."""

_METRES_A_DEGREE = 111_195
_MOST_POLYGONS, _MOST_SQUARES, _FEWEST_SQUARES = 300, 150, 12
_RIDERS_A_SQUARE = 25


def nearest(places: Any, points: Any, rank: int = 1) -> tuple[NDArray[np.float64], Any]:
    """The metres to the nearest of the places, and which it is. Both are [n, 2] lon and lat."""
    from scipy.spatial import KDTree

    metres, which = KDTree(in_space(places)).query(in_space(points), [rank])
    return metres[:, 0], which[:, 0]


def lon_lat(of: Any) -> NDArray[np.float64]:
    return np.column_stack([of.lon, of.lat])


def home_cells(population: Population, riders: pl.DataFrame) -> NDArray[np.intp]:
    """[R] the inhabited cell that holds each home, or else the nearest, or NO_CELL."""
    homes, lived_in = riders["home_lon", "home_lat"].to_numpy(), np.flatnonzero(population.people)
    centres = lon_lat(population)[lived_in]
    apart_m = np.median(nearest(centres, centres, 2)[0]) if len(centres) > 1 else 0
    metres, which = nearest(centres, homes)
    cell = np.where(metres <= max(NEAR_M, apart_m), lived_in[which], NO_CELL)
    if population.shapes is not None:
        import shapely

        tree = shapely.STRtree(population.shapes[lived_in])
        rider, within = tree.query(shapely.points(homes), "intersects")
        cell[rider] = lived_in[within]
    if len(cell) and np.all(cell == NO_CELL):
        raise InputError(
            f"{population.label} does not cover the riders: its nearest resident lives "
            f"{metres.min() / 1000:,.0f} km from any of them. Give a --population of the same "
            "place as the runs, or say what its coordinates are with --population-crs."
        )
    return cell


def squares_of(lat: np.ndarray, lon: np.ndarray, most: int) -> tuple[NDArray[np.intp], int]:
    """Each point's square, in the finest grid that needs no more, and the metres of a side."""
    east = unbroken(lon) * np.cos(np.radians(np.median(lat)))
    metres = _METRES_A_DEGREE * np.column_stack([east - east.min(), lat - lat.min()])
    for side_m in (step * 10**power for power in count(1) for step in (10, 15, 20, 30, 40, 50, 75)):
        occupied, square = np.unique(metres // side_m @ (1, 1j), return_inverse=True)
        if len(occupied) <= most:
            break
    return square, side_m


def with_places(
    riders: pl.DataFrame,
    cell: NDArray[np.intp] | None,
    population: Population | None,
    records: Sequence[RunRecord],
) -> tuple[pl.DataFrame, str]:
    """The riders with the name of each one's `place`, and what those places are."""
    if population and cell is not None:
        elsewhere = "Outside the population's cells"
        if population.names:
            named = [name or "No named neighbourhood" for name in population.names]
            place = pl.Series([*named, elsewhere]).gather(cell)
            return riders.with_columns(place=place), "the neighbourhoods of the population file"
        if population.outlines and len(np.unique(cell)) <= _MOST_POLYGONS:
            place = pl.Series([*(f"Area {name}" for name in population.ids), elsewhere])
            return riders.with_columns(place=place.gather(cell)), "the population file's areas"
    if not riders["located"].any():
        labels = {
            stop: label
            for record in records
            for stop, label in zip(record.stops.ids, stop_labels(record.stops), strict=True)
        }
        return riders.with_columns(place=pl.col("home_stop").replace(labels)), "the stops"

    most = np.clip(len(riders) // _RIDERS_A_SQUARE, _FEWEST_SQUARES, _MOST_SQUARES)
    lat, lon = riders["home_lat", "home_lon"].to_numpy().T
    square, side_m = squares_of(lat, lon, int(most))
    centres = riders.group_by(square=pl.Series(square)).agg(*centre("home_")).sort("square")
    names, landmarks = _landmarks(records)
    near = "Near " + pl.Series(names).gather(
        nearest(landmarks, centres["lon", "lat"].to_numpy())[1]
    )
    turn = pl.int_range(1, pl.len() + 1).over("name")
    apart = pl.when(turn > 1).then(pl.format("{} ({})", "name", turn)).otherwise("name")
    place = near.to_frame("name").select(apart).to_series().gather(square)
    return riders.with_columns(place=place), f"squares of {side_m:,} m, named after a stop"


def centre(prefix: str = "", weight: Any = None) -> list[pl.Expr]:
    """The `lat` and `lon` of the middle of a group of rows, even across the 180th meridian."""
    lat, lon = pl.col(f"{prefix}lat"), pl.col(f"{prefix}lon")
    weight = lat.is_not_null() if weight is None else weight
    east = (lon - lon.first() + 180) % 360 - 180
    lat, east = ((of * weight).sum() / weight.sum() for of in (lat, east))
    return [
        lat.round(6).alias("lat"),
        ((lon.first() + east + 180) % 360 - 180).round(6).alias("lon"),
    ]


def _landmarks(records: Sequence[RunRecord]) -> tuple[list[str], NDArray[np.float64]]:
    """The names and positions of all the stops that the runs' files hold."""
    names, points = [], []
    for record in records:
        names += stop_labels(record.stops)
        points += lon_lat(record.stops).tolist()
        for _, label, *place in line_stops(record):
            names.append(label)
            points.append(place)
    return names, np.array(points, float)
