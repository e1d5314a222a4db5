"""Whole days of simulated requests, drawn on the host."""

import numpy as np

from od2n_jax.demand.model import HOURS, MINUTES, DemandModel
from od2n_jax.demand.requests import Requests

# Keeps a day independent of whatever else is drawn from the same seed.
_STREAM = 0xDA1


def draw_day(model: DemandModel, seed: int, start_s: int, end_s: int) -> Requests:
    """A Poisson process at the model's rates over [start_s, end_s), with no padding."""
    rng = np.random.default_rng([_STREAM, seed])
    minute = np.arange(start_s // 60, -(-end_s // 60))
    opens_s, closes_s = np.maximum(60 * minute, start_s), np.minimum(60 * minute + 60, end_s)
    counts = rng.poisson(np.asarray(model.per_s)[minute % MINUTES] * (closes_s - opens_s))
    time_s = np.sort(rng.integers(np.repeat(opens_s, counts), np.repeat(closes_s, counts)))

    hour = time_s // 3600 % HOURS
    pair = np.zeros(len(time_s), np.int64)
    for h in np.unique(hour):
        ends = np.outer(model.origin[h], model.destination[h])
        weight = np.asarray(ends * model.pair, float).ravel()
        pair[hour == h] = rng.choice(weight.size, np.sum(hour == h), p=weight / weight.sum())
    origin, destination = np.divmod(pair, len(model.pair))
    return Requests(*(column.astype(np.int32) for column in (time_s, origin, destination)))
