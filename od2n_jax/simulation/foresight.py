"""What a planner expects: the forecast, and futures of the model or of a user's sampler.

Shapes: V stops; N futures of at most C requests.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from od2n_jax.demand.forecast import Seen, forecast, recent_requests
from od2n_jax.demand.futures import (
    Future,
    Outlook,
    as_future,
    draw_future,
    prepare_sampler,
    with_capacity,
)
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.reward import Rates
from od2n_jax.planners.base import future_span_s
from od2n_jax.planners.service import Service

OWN_FUTURES = 32
"""A user's sampler is asked for at least so many futures, whose mean is then the forecast."""


def forecast_span(service: Service, now_s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The part of the window that a forecast made now is for."""
    until_s = jnp.minimum(now_s + future_span_s(service.rules.max_ride_s), service.end_s)
    return jnp.clip(now_s, service.start_s, service.end_s), until_s


def expectations(
    service: Service,
    seen: Seen,
    now_s: jax.Array,
    share: Any,
    key: jax.Array,
    count: int,
    capacity: int,
) -> tuple[Rates, Future | None, jax.Array]:
    """The rates, `count` futures if any, and when they begin. Any `share` thins the requests."""
    from_s, until_s = forecast_span(service, now_s)
    approaches, futures = service.substrate.approaches, None
    if service.sampler:
        futures = own_futures(service, seen, now_s, jax.random.split(key, max(count, OWN_FUTURES)))
        made = jnp.zeros(service.demand.pair.shape, jnp.int32)
        made = made.at[futures.origin, futures.destination].add(futures.time_s < NEVER_S)
        per_s = made / (len(futures.time_s) * jnp.maximum(until_s - from_s, 1.0))
    else:
        per_s = forecast(service.demand, seen, from_s, until_s)
    per_s = per_s if share is None else per_s * share
    per_s = approaches.handed_over(per_s, from_s, until_s) if approaches else per_s
    if not count:
        return Rates(per_s.T), None, from_s
    keys = jax.random.split(key, count)
    if futures is None:
        sampler = prepare_sampler(per_s)
        futures = jax.vmap(lambda key: draw_future(sampler, key, from_s, until_s, capacity))(keys)
    else:
        some = jax.tree.map(lambda field: field[:count], futures)
        futures = jax.vmap(partial(_for_the_fleet, service, share, capacity))(some, keys)
    return Rates(per_s.T), futures, from_s


def own_futures(service: Service, seen: Seen, now_s: jax.Array, keys: jax.Array) -> Future:
    """[N, ...] from the service's sampler."""
    assert service.sampler
    sampler, stops = service.sampler, len(service.demand.pair)
    from_s, until_s = (jnp.asarray(of, jnp.int32) for of in forecast_span(service, now_s))
    per_hour = 3600 * forecast(service.demand, seen, from_s, until_s)
    outlook = Outlook(from_s, until_s, per_hour, recent_requests(seen, from_s))
    return jax.vmap(lambda key: as_future(sampler(key, outlook), from_s, until_s, stops))(keys)


def outlook_shapes(stops: int) -> Outlook:
    """An instance to trace a sampler with."""
    pairs = jnp.zeros((stops, stops))
    return Outlook(jnp.int32(0), jnp.int32(0), pairs, pairs)


def _for_the_fleet(
    service: Service, share: Any, capacity: int, future: Future, key: jax.Array
) -> Future:
    """What is done to the rates, done to each request."""
    time_s, origin, destination, _ = future
    chance, approaches = 1 if share is None else share, service.substrate.approaches
    if approaches:
        needy = approaches.needs_fleet(time_s, origin, destination)
        chance *= jnp.where(needy, 1, approaches.spare)
        handover = jnp.asarray(approaches.handover)[origin, destination]
        destination = jnp.where(needy, handover, destination)
    if approaches or share is not None:
        kept = jax.random.uniform(jax.random.fold_in(key, 1), time_s.shape) < chance
        requests = jnp.where(kept, time_s, NEVER_S), origin, destination
        future = as_future(requests, -NEVER_S, NEVER_S, len(service.demand.pair))
    return with_capacity(future, capacity)
