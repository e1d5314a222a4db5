"""shapes.txt: how far a vehicle drives from each of a trip's stops to the next.

shape_dist_traveled is of no use for that, since GTFS gives it no unit.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.feeds.tables import SHAPES, Tables
from od2n_jax.inputs.formats.cells import numbers
from od2n_jax.network.segments import in_space
from od2n_jax.runtime.errors import InputError

Shapes = dict[str, NDArray[np.float64]]
"""By id, [P, 2] the longitude and latitude of each point, in order."""

_COLUMNS = {"lon": "shape_pt_lon", "lat": "shape_pt_lat", "sequence": "shape_pt_sequence"}
_ON_ITS_SHAPE_M = 200  # a stop that lies further off is not where the shape says


def read_shapes(tables: Tables, used: pl.Series) -> tuple[Shapes, tuple[str, ...]]:
    """With any warning. No journey rests on them, so a damaged table does not stop a run."""
    if not used.count():
        return {}, ()
    wanted, lat, lon = pl.col("shape_id").is_in(used.implode()), pl.col("lat"), pl.col("lon")
    try:
        points = pl.concat(
            rows.select("shape_id", **{to: numbers(rows[of]) for to, of in _COLUMNS.items()})
            .filter(wanted, lat.abs() <= 90, lon.abs() <= 180, (lat != 0) | (lon != 0))
            .drop_nulls()
            for rows in tables.slices(SHAPES, ["shape_id", *_COLUMNS.values()])
        )
    except InputError as error:
        return {}, (f"{error} Until then, --fixed-lines are measured straight from stop to stop.",)
    shapes = points.sort("sequence", maintain_order=True).partition_by("shape_id", as_dict=True)
    return {str(name): of["lon", "lat"].to_numpy() for (name,), of in shapes.items()}, ()


def hops_km(shape: NDArray[np.float64] | None, stops: NDArray[np.float64]) -> NDArray[np.float64]:
    """[K - 1] along the shape between [K, 2] stops, and NaN where it does not pass them both.

    A shape may pass a stop twice, so the stops are placed together: in order, and nearest in sum.
    """
    if shape is None or len(shape) < 2:
        return np.full(len(stops) - 1, np.nan)
    points = in_space(shape)
    at, starts = in_space(stops) - points[0], points[:-1] - points[0]
    steps = np.diff(points, axis=0)
    squared = np.maximum((steps**2).sum(1), 1e-9)
    ahead = at @ steps.T - (starts * steps).sum(1)  # [K, P - 1], as are the next three
    share = np.clip(ahead / squared, 0, 1)
    apart = (at**2).sum(1)[:, None] - 2 * at @ starts.T + (starts**2).sum(1)
    off_m = np.sqrt(np.maximum(apart - share * (2 * ahead - share * squared), 0))

    steps_m = np.sqrt(squared)
    along_m, least = steps_m.cumsum() - (1 - share) * steps_m, off_m.copy()
    # For two stops on one step, how far the second would lie behind the first.
    back_m = np.maximum(-np.diff(along_m, axis=0), 0)
    for stop, back in enumerate(back_m):
        earlier = np.append([np.inf], np.minimum.accumulate(least[stop, :-1]))
        least[stop + 1] += np.minimum(earlier, least[stop] + back)
    step = [int(least[-1].argmin())]
    for costs, back in zip(least[-2::-1], back_m[::-1], strict=True):
        step.append(int(np.append(costs[: step[-1]], (costs + back)[step[-1]]).argmin()))
    placed = np.arange(len(stops)), step[::-1]
    near, hops_m = off_m[placed] <= _ON_ITS_SHAPE_M, np.diff(along_m[placed])
    return np.where(near[:-1] & near[1:] & (hops_m >= 0), hops_m / 1000, np.nan)
