"""The drives between all stops, as a table that `--travel-times` reads."""

import numpy as np
import polars as pl

from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate


def drive_frame(stops: Stops, substrate: Substrate) -> pl.DataFrame:
    """One row for each pair of different stops, with empty cells where there is no way."""
    ids = pl.Series(stops.ids, dtype=pl.String)
    origin, destination = pairs = np.nonzero(~np.eye(len(stops), dtype=bool))
    leg_s = substrate.leg_s[pairs].astype(np.int64)
    # Rounded down, since the reader rounds up to a second.
    minutes, km = leg_s * 1000 // 60 / 1000, substrate.distance_km[pairs].astype(float).round(3)
    return pl.DataFrame(
        {
            "from_stop": ids.gather(origin),
            "to_stop": ids.gather(destination),
            "minutes": np.where(leg_s < UNLIMITED, minutes, np.nan),
            "km": np.where(leg_s < UNLIMITED, km, np.nan),
        },
        nan_to_null=True,
    )
