"""Futures sampled from a forecast, on the device. Written for one future; vmap over keys."""

import math
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, varying_as
from od2n_jax.runtime.devices.kernels import for_accelerator

# Pairs get whole tickets, so that sums are exact and a pair of rate 0 is never drawn.
_TICKETS = 2**30


class Sampler(NamedTuple):
    """A forecast as Walker's alias table: pick a pair uniformly, then keep it or take its alias."""

    keep: jax.Array  # [V, V] float32 the chance of keeping it
    alias: jax.Array  # [V, V] int32 origin * V + destination
    per_s: jax.Array  # [] requests per second, over all pairs


class Future(NamedTuple):
    """At most C requests in order of time. Padding comes last, at NEVER_S, from stop 0 to 0."""

    time_s: jax.Array  # [C] int32
    origin: jax.Array  # [C] int32
    destination: jax.Array  # [C] int32
    overflow: jax.Array  # [] bool: the future has more than C requests, and these are its first


class Outlook(NamedTuple):
    """What a sampler of futures is told. It is to draw the requests of [from_s, until_s)."""

    from_s: jax.Array  # [] int32 seconds since midnight
    until_s: jax.Array  # [] int32
    per_hour: jax.Array  # [V, V] float32 the model's own forecast, by origin and destination
    recent: jax.Array  # [V, V] float32 the requests so far, which fade by e in six hours


def as_future(requests: Any, from_s: ArrayLike, until_s: ArrayLike, stops: int) -> Future:
    """A user's three [C] columns in any order, without those outside the span or of no pair."""
    time_s, origin, destination = (jnp.asarray(column) for column in requests[:3])
    chex.assert_equal_shape([time_s, origin, destination])
    made = (time_s >= from_s) & (time_s < until_s) & (origin != destination)
    made &= (jnp.minimum(origin, destination) >= 0) & (jnp.maximum(origin, destination) < stops)
    columns = (
        jnp.where(made, column.astype(jnp.int32), padding)
        for column, padding in zip((time_s, origin, destination), (NEVER_S, 0, 0), strict=True)
    )
    return Future._make([*lax.sort(tuple(columns)), jnp.bool_(False)])


def with_capacity(future: Future, capacity: int) -> Future:
    """Padded, or cut short."""
    time_s, origin, destination = (
        jnp.append(column, jnp.full(capacity + 1, padding))[: capacity + 1]
        for column, padding in zip(future[:3], (NEVER_S, 0, 0), strict=True)
    )
    return Future(time_s[:-1], origin[:-1], destination[:-1], time_s[-1] < NEVER_S)


def future_capacity(expected: float) -> int:
    """A capacity that a Poisson count of this mean exceeds less than once in 10^12 draws."""
    return math.ceil(expected + 7.5 * math.sqrt(expected) + 20)


def prepare_sampler(rate: jax.Array) -> Sampler:
    """Do once what all futures of one [V, V] forecast, in requests per second, have in common."""
    chex.assert_shape(rate, (len(rate), len(rate)))
    per_s = rate.sum()
    tickets = jnp.round(rate.ravel() / jnp.where(per_s > 0, per_s, 1) * _TICKETS).astype(jnp.int32)
    # Each pair's slot holds the same number, so the pairs with demand share the few that are short.
    slot, live = -(-tickets.sum() // rate.size), tickets > 0
    each, odd = jnp.divmod(slot * rate.size - tickets.sum(), jnp.maximum(live.sum(), 1))
    tickets += live * (each + (jnp.cumsum(live) <= odd))

    # Pairs with tickets to spare fill the others' slots in order. The last slot that one fills may
    # leave its own short, and the next such pair makes that up.
    rich, lack = tickets > slot, jnp.maximum(slot - tickets, 0)
    spared, lacked = jnp.cumsum(jnp.maximum(tickets - slot, 0)), jnp.cumsum(lack)
    alias = jnp.searchsorted(spared, jnp.where(rich, spared, lacked - lack), side="right")
    kept = jnp.where(rich, slot + spared - lacked[jnp.searchsorted(lacked, spared)], tickets)
    return Sampler(
        (kept / jnp.maximum(slot, 1)).reshape(rate.shape), alias.reshape(rate.shape), per_s
    )


def draw_future(
    sampler: Sampler, key: jax.Array, from_s: ArrayLike, until_s: ArrayLike, capacity: int
) -> Future:
    """One Poisson process over [from_s, until_s). `capacity` is static."""
    chex.assert_rank([sampler.keep, sampler.per_s, from_s, until_s], [2, 0, 0, 0])
    seeds = jax.random.bits(key, (3, 2), jnp.uint32)
    return one_kernel_on_cpu(partial(_draw, capacity))(sampler, seeds, from_s, until_s)


def _draw(
    capacity: int, sampler: Sampler, seeds: jax.Array, from_s: ArrayLike, until_s: ArrayLike
) -> Future:
    gap_bits, pair_bits, keep_bits = (_random_bits(seed, capacity + 1) for seed in seeds)
    # Gaps are whole numbers of ticks, so that their sums do not depend on the order of adding.
    ticks = 2.0 ** (30 - (capacity + 64).bit_length())
    gaps = (0.5 - ticks * jnp.log(_uniform(gap_bits))).astype(jnp.int32)
    after_s = _running_total(gaps) / (ticks * sampler.per_s)
    made = after_s < jnp.subtract(until_s, from_s)

    pair = (pair_bits % sampler.keep.size).astype(jnp.int32)
    keep, alias = (
        table.ravel().at[pair].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for table in sampler[:2]
    )
    pair = jnp.where(made, jnp.where(_uniform(keep_bits) < keep, pair, alias), 0)[:capacity]
    time_s = jnp.where(made, from_s + after_s.astype(jnp.int32), NEVER_S)[:capacity]
    stops = len(sampler.keep)
    return Future(time_s, lax.div(pair, stops), lax.rem(pair, stops), made[capacity])


def _random_bits(seed: jax.Array, count: int) -> jax.Array:
    """[count] uint32 from [2] random words: a counter, mixed with each by MurmurHash3's finish.

    On a CPU, JAX's own generator would cost several times as much as all the rest of a future.
    """
    bits = jnp.arange(count, dtype=jnp.uint32)
    for word in seed:
        bits ^= word
        bits = (bits ^ bits >> 16) * jnp.uint32(0x85EBCA6B)
        bits = (bits ^ bits >> 13) * jnp.uint32(0xC2B2AE35)
        bits ^= bits >> 16
    return bits


def _uniform(bits: jax.Array) -> jax.Array:
    """In (0, 1), with neither end."""
    return ((bits >> 9).astype(jnp.int32) + 0.5) * 2.0**-23


def _running_total(numbers: jax.Array) -> jax.Array:
    if for_accelerator():
        return jnp.cumsum(numbers)
    zero = varying_as(jnp.int32(0), numbers)
    return lax.scan(lambda total, number: (total + number,) * 2, zero, numbers)[1]
