"""Serve the worst-served tenth of the origins better, by weighing their riders, and see the cost.

The origins are chosen on some simulated days, and the result is measured on others.
"""

import numpy as np
import polars as pl

import od2n_jax
from od2n_jax import parts

SERVICE = od2n_jax.Settings(fleet=10, end="11:00", effort="low")
STOPS = parts.stop_ids(SERVICE)
WEIGHT, FEWEST_REQUESTS = 8, 10


def riders(seeds: range, weights: np.ndarray) -> pl.DataFrame:
    """Of several days. Other weights compile nothing new."""
    runs = (od2n_jax.evaluate(SERVICE, seed=seed, rider_weights=weights) for seed in seeds)
    return pl.concat(run.riders for run in runs).with_columns(
        origin=pl.col("origin").cast(pl.String),
        served=100 * (pl.col("status") == "served"),
        trip_min=(pl.col("arrive_s") - pl.col("request_s")) / 60,
    )


equal = np.ones((len(STOPS), len(STOPS)))
origins = riders(range(3), equal).group_by("origin").agg(pl.mean("served"), pl.len())
origins = origins.filter(pl.col("len") >= FEWEST_REQUESTS).sort("served", "origin")
worst = origins["origin"].head(round(len(origins) / 10)).to_list()
fair = np.where(np.isin(STOPS, worst)[:, None], WEIGHT, equal)

figures = {
    "worst tenth, % served": pl.col("served").filter(pl.col("origin").is_in(worst)).mean(),
    "all, % served": pl.mean("served"),
    "trip, min": pl.mean("trip_min"),
}
table = pl.concat(
    riders(range(3, 6), weights).select(weights=pl.lit(name), **figures)
    for name, weights in (("equal", equal), ("fair", fair))
)
print(f"The worst-served origins are {', '.join(worst)}.")
print(table.with_columns(pl.col(pl.Float64).round(1)))
assert table["worst tenth, % served"].diff()[1] > 10
