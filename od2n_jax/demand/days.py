"""Whole days of simulated requests, drawn on the host."""

import math

import numpy as np

from od2n_jax.demand.model import (
    MINUTES,
    DemandModel,
    expected_requests,
    scale_model,
    seconds_by_minute,
    separable_model,
)
from od2n_jax.demand.requests import Requests, Wishes, plain_wishes
from od2n_jax.runtime.clock import DAY_S

# Keep a day independent of whatever else is drawn from the same seed.
_STREAM = 0xDA1
_SURGE_STREAM = 0x5A26E
_RIDER_STREAM = 0x21DE2
# Beyond these, a scaled day is drawn at once, and shares no request with days of other scales.
_MOST_LAYERS = 32
_MOST_IN_A_LAYER = 1e6
_ALIKE_S = 1800  # riders who ask within this of a time of day stand for it
_FEWEST_ALIKE = 20


def draw_day(
    model: DemandModel, seed: int, start_s: int, end_s: int, scale: float = 1.0
) -> Requests:
    """A Poisson process at the model's rates times `scale` over [start_s, end_s), with no padding.

    It holds every request of the same seed's day at a lower scale, so that the two are paired.
    """
    if scale > _MOST_LAYERS or expected_requests(model, start_s, end_s) > _MOST_IN_A_LAYER:
        model, scale = scale_model(model, scale), 1
    layers = []
    for layer in range(math.ceil(scale)):
        rng = np.random.default_rng([_STREAM, seed, layer] if layer else [_STREAM, seed])
        drawn = np.array(_draw(model, rng, start_s, end_s))
        layers.append(drawn[:, rng.random(drawn.shape[1]) < scale - layer])
    table = np.concatenate(layers, axis=1)
    return Requests(*table[:, np.argsort(table[0], kind="stable")].copy())


def draw_riders(time_s: np.ndarray, past_s: np.ndarray, seed: int) -> np.ndarray:
    """For each of a day's rising times, a past request that was made at about that time of day.

    The draw goes by the second, so days of one seed and different scales share their riders.
    """
    order, count = np.argsort(past_s, stable=True), len(past_s)
    around_s = np.concatenate([past_s[order] + day * DAY_S for day in (-1, 0, 1)])
    first, at, after = (
        np.searchsorted(around_s, time_s % DAY_S + ahead_s) for ahead_s in (-_ALIKE_S, 0, _ALIKE_S)
    )
    few = after - first < _FEWEST_ALIKE
    first, size = np.where(few, at - _FEWEST_ALIKE // 2, first), (after - first).clip(_FEWEST_ALIKE)
    rank = np.arange(len(time_s)) - np.searchsorted(time_s, time_s)
    lots = np.random.default_rng([_RIDER_STREAM, seed]).random((2, DAY_S))[:, time_s % DAY_S]
    return np.asarray(
        order[(first + (lots[0] + rank * lots[1]) % 1 * size // 1).astype(int) % count]
    )


def booked_a_day_ahead(requests: Requests, ahead: np.ndarray) -> tuple[Requests, Wishes]:
    """The same trips in their new order, if the riders of an [R] mask had asked a day sooner."""
    asked = requests._replace(time_s=np.where(ahead, requests.time_s - DAY_S, requests.time_s))
    table = np.array([*asked, *plain_wishes(requests)])[:, np.argsort(asked.time_s, stable=True)]
    return Requests(*table[:3]), Wishes(*table[3:])


def usual_requests(model: DemandModel, stops: np.ndarray, start_s: int, end_s: int) -> float:
    """The mean number of requests from these stops."""
    seconds = seconds_by_minute(start_s, end_s) * model.per_s.astype(float)
    shares = [model.shares_at(time_s)[stops].sum() for time_s in range(0, DAY_S, model.period_s)]
    return float(seconds.reshape(len(shares), -1).sum(1) @ shares)


def draw_surge(
    model: DemandModel, stops: np.ndarray, mean: float, seed: int, start_s: int, end_s: int
) -> Requests:
    """A steady Poisson process from these stops, to where their riders usually go."""
    usual = model.shares_at(start_s)
    weight = np.zeros(usual.shape)
    weight[stops] = usual[stops] + 1e-12  # even where nobody ever sets out
    surge = separable_model(mean / (end_s - start_s), weight, None)
    return _draw(surge, np.random.default_rng([_SURGE_STREAM, seed]), start_s, end_s)


def _draw(model: DemandModel, rng: np.random.Generator, start_s: int, end_s: int) -> Requests:
    minute = np.arange(start_s // 60, -(-end_s // 60))
    opens_s, closes_s = np.maximum(60 * minute, start_s), np.minimum(60 * minute + 60, end_s)
    counts = rng.poisson(np.asarray(model.per_s)[minute % MINUTES] * (closes_s - opens_s))
    time_s = np.sort(rng.integers(np.repeat(opens_s, counts), np.repeat(closes_s, counts)))

    period = time_s % DAY_S // model.period_s
    pair = np.zeros(len(time_s), np.int64)
    for at in np.unique(period):
        weight = np.asarray(model.shares_at(at * model.period_s), float).ravel()
        pair[period == at] = rng.choice(weight.size, np.sum(period == at), p=weight / weight.sum())
    origin, destination = np.divmod(pair, len(model.pair))
    return Requests(*(column.astype(np.int32) for column in (time_s, origin, destination)))
