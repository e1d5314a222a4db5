"""Longitudes, which jump by 360 degrees at the 180th meridian."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

_NEAR_THE_JUMP = 170


def median_longitude(lon: pl.Series) -> float:
    """NaN if there are none."""
    middle = lon.to_frame("lon").select(median_of(lon.rename("lon"))).item()
    return float("nan") if middle is None else middle


def median_of(lon: pl.Series) -> pl.Expr:
    """The median of the column that is this series, over all its rows or any group of them."""
    column = pl.col(lon.name)
    east, west = lon.is_between(_NEAR_THE_JUMP, 180), lon.is_between(-180, -_NEAR_THE_JUMP)
    if not (east.any() and west.any()):
        return column.median()
    middle = (column % 360).median()
    return pl.when(middle > 180).then(middle - 360).otherwise(middle).round(10).alias(lon.name)


def unbroken(lon: NDArray[np.floating]) -> NDArray[np.floating]:
    """The same places, with those beyond the meridian counted on past 180 degrees east."""
    eastward = np.where(lon < 0, (lon + 360).round(9), lon)
    return eastward if np.ptp(eastward) < 180 < np.ptp(lon) else lon
