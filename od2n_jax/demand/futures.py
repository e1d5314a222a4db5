"""Futures sampled from a forecast, on the device. Written for one future; vmap over keys."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from od2n_jax.demand.requests import NEVER_S

# Pairs get whole tickets, so that the running total is exact and a pair of rate 0 is never drawn.
_TICKETS = 2**30


class Sampler(NamedTuple):
    """A forecast, ready to draw from."""

    tickets: jax.Array  # [V, V] int32 running total, row by row
    per_s: jax.Array  # [] requests per second, over all pairs


class Future(NamedTuple):
    """At most C requests in order of time. Padding comes last, at NEVER_S, from stop 0 to 0."""

    time_s: jax.Array  # [C] int32
    origin: jax.Array  # [C] int32
    destination: jax.Array  # [C] int32
    overflow: jax.Array  # [] bool: the future has more than C requests, and these are its first


def future_capacity(expected: float) -> int:
    """A capacity that a Poisson count of this mean exceeds less than once in 10^12 draws."""
    return math.ceil(expected + 7.5 * math.sqrt(expected) + 20)


def prepare_sampler(rate: jax.Array) -> Sampler:
    """Do once what all futures of one [V, V] forecast, in requests per second, have in common."""
    per_s = rate.sum()
    tickets = jnp.round(rate / jnp.where(per_s > 0, per_s, 1) * _TICKETS).astype(jnp.int32)
    return Sampler(jnp.cumsum(tickets.ravel()).reshape(rate.shape), per_s)


def draw_future(
    sampler: Sampler, key: jax.Array, from_s: ArrayLike, until_s: ArrayLike, capacity: int
) -> Future:
    """One Poisson process over [from_s, until_s). `capacity` is static."""
    gap_bits, pair_bits = jax.random.bits(key, (2, capacity + 1), jnp.uint32)
    gaps = -jnp.log(((gap_bits >> 9) + 0.5) * 2.0**-23)
    after_s = jnp.cumsum(gaps) / sampler.per_s
    made = after_s < jnp.subtract(until_s, from_s)

    running = sampler.tickets.ravel()
    total = jnp.maximum(running[-1], 1).astype(jnp.uint32)
    # Tickets total 2^30 to within rounding, so the remainder of 32 bits is all but uniform.
    ticket = (pair_bits[:capacity] % total).astype(jnp.int32)
    pair = jnp.searchsorted(running, ticket, side="right").astype(jnp.int32)
    real = made[:capacity]
    origin, destination = jnp.divmod(jnp.where(real, pair, 0), sampler.tickets.shape[0])
    time_s = from_s + jnp.where(real, after_s[:capacity], 0).astype(jnp.int32)
    return Future(jnp.where(real, time_s, NEVER_S), origin, destination, made[capacity])
