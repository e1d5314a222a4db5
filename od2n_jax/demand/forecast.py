"""The demand model, rescaled by the requests seen so far. Pure JAX, with a state of constant size.

Each correction is the posterior mean of a gamma-distributed factor on a Poisson count. Slow ones
(level, origin, destination, pair) learn what kind of day this is; fast ones follow a surge.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from od2n_jax.demand.model import HOURS, DemandModel, seconds_by_minute
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.batching import before_writing, put_cell

# A request's weight falls by a factor of e over these times.
_SLOW_S = 6 * 3600.0
_FAST_S = 20 * 60.0
# Given a surge or a lull, its factor is gamma-distributed with mean 1 and this variance.
_SURGE_VARIANCE = 4.0


class _Tally(NamedTuple):
    """Fading counts. Each cell fades only when it is touched, so that adding one is O(1)."""

    weight: jax.Array  # float32, as of at_s
    at_s: jax.Array  # int32


class Seen(NamedTuple):
    """What the forecast remembers of the day's requests."""

    start_s: jax.Array  # [] int32, when watching began
    pair: _Tally  # [V, V] slow
    origin: _Tally  # [V] fast
    destination: _Tally  # [V] fast


def nothing_seen(model: DemandModel, start_s: ArrayLike) -> Seen:
    """The state before the first request of a window that opens at `start_s`."""
    start = jnp.asarray(start_s, jnp.int32)
    stops = model.pair.shape[0]

    def empty(*shape: int) -> _Tally:
        return _Tally(jnp.zeros(shape, jnp.float32), jnp.full(shape, start))

    return Seen(start, empty(stops, stops), empty(stops), empty(stops))


def observe(seen: Seen, time_s: ArrayLike, origin: ArrayLike, destination: ArrayLike) -> Seen:
    """Remember one request. Requests must come in order of time."""
    chex.assert_rank([time_s, origin, destination], 0)
    now_s = jnp.asarray(time_s, jnp.int32)

    def add(tally: _Tally, cell: tuple[ArrayLike, ...], memory_s: float) -> _Tally:
        count = _faded(_Tally(tally.weight[cell], tally.at_s[cell]), now_s, memory_s) + 1
        count, at_s = before_writing((count, now_s), now_s > -DAY_S)
        return _Tally._make(
            put_cell(field, dict(enumerate(cell)), new)
            for field, new in zip(tally, (count, at_s), strict=True)
        )

    return Seen(
        start_s=seen.start_s,
        pair=add(seen.pair, (origin, destination), _SLOW_S),
        origin=add(seen.origin, (origin,), _FAST_S),
        destination=add(seen.destination, (destination,), _FAST_S),
    )


def forecast(model: DemandModel, seen: Seen, now_s: ArrayLike, until_s: ArrayLike) -> jax.Array:
    """[V, V] mean requests per second over [now_s, until_s), origin by destination.

    `seen` must hold the requests made before `now_s`. Before the window opens, it is ignored.
    An empty span gives the rates at `now_s`.
    """
    chex.assert_rank([now_s, until_s], 0)
    chex.assert_equal_shape([model.pair, seen.pair.weight])
    now = jnp.asarray(now_s, jnp.int32)
    span_s = jnp.maximum(jnp.asarray(until_s, jnp.int32) - now, 1)
    ahead = _expected(model, seconds_by_minute(now, now + span_s) / span_s)
    slow = _slow_factor(model, seen, now)
    return ahead * slow * _fast_factor(model, seen, now, slow)


def recent_requests(seen: Seen, now_s: ArrayLike) -> jax.Array:
    """[V, V] the day's requests so far. Each counts for less by a factor of e every six hours."""
    return _faded(seen.pair, jnp.asarray(now_s), _SLOW_S)


def _slow_factor(model: DemandModel, seen: Seen, now_s: jax.Array) -> jax.Array:
    doubt = model.doubt
    count = recent_requests(seen, now_s)
    due = _expected(model, _faded_seconds(seen.start_s, now_s, _SLOW_S))
    factor = _posterior(count.sum(), due.sum(), doubt.level)
    factor *= _posterior(count.sum(1), (due * factor).sum(1), doubt.origin)[:, None]
    factor *= _posterior(count.sum(0), (due * factor).sum(0), doubt.destination)
    return factor * _posterior(count, due * factor, doubt.pair)


def _fast_factor(model: DemandModel, seen: Seen, now_s: jax.Array, slow: jax.Array) -> jax.Array:
    chance = model.doubt.surge
    leaving = _faded(seen.origin, now_s, _FAST_S)
    arriving = _faded(seen.destination, now_s, _FAST_S)
    due = slow * _expected(model, _faded_seconds(seen.start_s, now_s, _FAST_S))
    # The whole city comes last, so that a crowd at one stop is not spread over the others.
    factor = _surge(leaving, due.sum(1), chance)[:, None]
    factor *= _surge(arriving, (due * factor).sum(0), chance)
    return factor * _surge(leaving.sum(), (due * factor).sum(), chance)


def _posterior(count: jax.Array, due: jax.Array, variance: ArrayLike) -> jax.Array:
    """The mean of a gamma factor of prior mean 1, after `count` requests where `due` were due."""
    return (1 + variance * count) / (1 + variance * due)


def _surge(count: jax.Array, due: jax.Array, chance: ArrayLike) -> jax.Array:
    """The mean of a factor that is 1, except with a small prior chance."""
    k = 1 / _SURGE_VARIANCE
    log_ratio = gammaln(count + k) - gammaln(k) + k * jnp.log(k) - (count + k) * jnp.log(due + k)
    log_odds = jnp.log(chance) - jnp.log(1 - chance) + log_ratio + due
    return 1 + jax.nn.sigmoid(log_odds) * (_posterior(count, due, _SURGE_VARIANCE) - 1)


def _expected(model: DemandModel, seconds: jax.Array) -> jax.Array:
    """[V, V] requests due in the given [M] seconds of each minute of the day."""
    if model.by_period is not None:  # it has no other factor by time
        requests = (seconds * model.per_s).reshape(len(model.by_period), -1).sum(1)
        return jnp.tensordot(requests, model.by_period, 1, precision="highest") * model.pair
    by_hour = (seconds * model.per_s).reshape(HOURS, -1).sum(1)
    ends = jnp.matmul(model.origin.T * by_hour, model.destination, precision="highest")
    return ends * model.pair


def _faded(tally: _Tally, now_s: jax.Array, memory_s: float) -> jax.Array:
    return tally.weight * jnp.exp(-jnp.maximum(now_s - tally.at_s, 0) / memory_s)


def _faded_seconds(start_s: jax.Array, now_s: jax.Array, memory_s: float) -> jax.Array:
    """[M] the seconds of [start_s, now_s) in each minute of the day, faded as counts are."""

    def since_ever(time_s: jax.Array) -> jax.Array:
        age_s = (time_s - jnp.arange(0, DAY_S, 60)) % DAY_S  # of the minute's latest opening
        latest = jnp.exp(-age_s / memory_s) * jnp.expm1(jnp.minimum(age_s, 60) / memory_s)
        day_before = jnp.exp(-(age_s + DAY_S) / memory_s) * jnp.expm1(60 / memory_s)
        return memory_s * (latest - day_before / jnp.expm1(-DAY_S / memory_s))

    now_s = jnp.maximum(now_s, start_s)
    too_early = since_ever(start_s) * jnp.exp((start_s - now_s) / memory_s)
    return jnp.maximum(since_ever(now_s) - too_early, 0)
