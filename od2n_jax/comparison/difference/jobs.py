"""The jobs that each cell can reach within a run's limits, on its timetable, lines and walks.

A cell is one point, and reaches another if the router would serve a request between the two, were
there a seat, or if the run would take the trip to need no vehicle. Shapes: C cells; P places.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.comparison.difference.places import NEAR_M, centre, lon_lat, nearest, squares_of
from od2n_jax.comparison.difference.sides import Travelling
from od2n_jax.inputs.people.population import Population
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import direct_drive_s, great_circle_km, ride_limit_s
from od2n_jax.network.walking import Points
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.routing.reach import Reach

MOST_CELLS = 2000
_DEPARTURES = 7  # a prime, so that they do not keep step with a headway


class AreaCells(NamedTuple):
    """The cells that lie about the runs' stops and riders, or squares that stand for them."""

    table: pl.DataFrame  # cell, lat, lon, residents and jobs, with near ones together
    row: NDArray[np.intp]  # for each cell of the population, its row there, or -1
    square_m: int | None


def cells_of(population: Population, sides: Sequence[Travelling], homes: Any) -> AreaCells:
    """`homes` [R, 2] are the riders' longitudes and latitudes."""
    assert population.jobs is not None
    known = np.vstack([homes, *(lon_lat(side.ways) for side in sides)])
    apart_m = nearest(known, lon_lat(population))[0]
    used = population.people + population.jobs > 0
    kept = np.flatnonzero(used & (apart_m <= max(NEAR_M, apart_m[used].min())))
    columns = population.ids, population.lat, population.lon, population.people, population.jobs
    names = "cell", "lat", "lon", "residents", "jobs"
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))[kept]
    square, side_m = squares_of(population.lat[kept], population.lon[kept], MOST_CELLS)
    row = np.full(len(population), -1)
    if len(kept) <= MOST_CELLS:
        order = np.argsort(square, stable=True)
        row[kept[order]] = np.arange(len(kept))
        return AreaCells(table[order], row, None)
    row[kept] = square
    sums = table.group_by(square=pl.Series(square)).agg(
        *centre(weight=pl.col("residents") + pl.col("jobs")), pl.col("residents", "jobs").sum()
    )
    table = sums.sort("square").select(pl.format("square {}", "square").alias("cell"), *names[1:])
    return AreaCells(table, row, side_m)


def departures_s(summaries: Sequence[dict[str, Any]]) -> list[int]:
    """Spread evenly over the time that the runs' windows share."""
    start_s, end_s = max(of["start_s"] for of in summaries), min(of["end_s"] for of in summaries)
    return [
        start_s + (end_s - start_s) * (2 * k + 1) // (2 * _DEPARTURES) for k in range(_DEPARTURES)
    ]


def jobs_in_reach(
    travelling: Travelling, record: RunRecord, cells: pl.DataFrame, times_s: Sequence[int]
) -> NDArray[np.float64]:
    """[C] the mean over riders who are ready at these times."""
    settings, service, ways = travelling
    lat, lon, jobs = cells["lat", "lon", "jobs"].to_numpy().T
    apart_m, stop = nearest(lon_lat(record.stops), np.column_stack([lon, lat]))
    if ways.walking:
        cell, place, metres = ways.points.within(ways.walking, lat, lon)
        walk_s = ways.walking.seconds(metres)
        on_foot = np.zeros((len(cells), len(cells)), bool)
        on_foot[Points(lat, lon).within(ways.walking, lat, lon)[:2]] = True
    else:
        snapped = apart_m <= settings.snap_radius
        cell, place, walk_s = np.flatnonzero(snapped), stop[snapped], np.zeros(snapped.sum(), int)
        on_foot = np.outer(snapped, snapped) & (stop[:, None] == stop) | np.eye(
            len(cells), dtype=bool
        )
    walks_s = np.full((len(ways.lat), len(cells)), UNLIMITED, np.int32)
    walks_s[place, cell] = walk_s
    linked, starts = np.unique(cell, return_index=True)
    ends = list(
        zip(linked, np.split(place, starts[1:]), np.split(walk_s, starts[1:]), strict=False)
    )

    km = great_circle_km(lat[:, None], lon[:, None], lat, lon)
    reach, total = Reach(ways, service.rules, record.timetable, record.decided_s), 0.0 * jobs
    for ready_s in times_s:
        rides_s, reached = reach.rides_s(walks_s, ready_s), on_foot.copy()
        direct_s = direct_drive_s(service.substrate, stop[:, None], stop, ready_s)
        if ways.direct_kmh and ways.walking:
            direct_s = service.substrate.taking_s(ways.direct_s(km).astype(int), True, ready_s)
        limit_s = ride_limit_s(service.rules, direct_s)
        for goal, places, last_s in ends:
            reached[:, goal] |= (rides_s[places] + last_s[:, None]).min(0) <= limit_s[:, goal]
        total += reached @ jobs
    return np.asarray(total / len(times_s))
