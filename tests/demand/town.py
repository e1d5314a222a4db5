"""A town of six stops along a road, whose true demand is known."""

import numpy as np

from od2n_jax.demand.days import draw_day
from od2n_jax.demand.history import History
from od2n_jax.demand.model import model_from_od_matrix
from od2n_jax.runtime.clock import DAY_S

STOPS = 6
KM = np.abs(np.subtract.outer(np.arange(STOPS), np.arange(STOPS))).astype(np.float32)
PAIRS = ~np.eye(STOPS, dtype=bool)


def steady(per_hour):
    """The same total rate all day, with fewer trips the further they go."""
    weight = np.exp(-KM / 2) * PAIRS
    return model_from_od_matrix(per_hour * weight / weight.sum())


def record(model, spells, seed=0):
    """The history of a model's requests during (day, from hour, until hour) spells."""
    drawn = [
        draw_day(model, 1000 * seed + i, day * DAY_S + int(a * 3600), day * DAY_S + int(b * 3600))
        for i, (day, a, b) in enumerate(spells)
    ]
    time_s, origin, destination = map(np.concatenate, zip(*drawn, strict=True))
    return History(*np.divmod(time_s, DAY_S), origin, destination)


def rates_at(model, hour):
    """[V, V] requests an hour."""
    ends = np.outer(model.origin[hour], model.destination[hour])
    return model.per_s[60 * hour : 60 * hour + 60].sum() * 60 * ends * model.pair
