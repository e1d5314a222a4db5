"""The paper's buffer: real requests that no published journey serves yet.

Its size does not depend on the demand. Each pair of stops has K groups; when more riders than that
wait on one pair, the latest ones share a group, at their mean time. No rider is dropped.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.graph import NO_WAY_S
from od2n_jax.network.rules import Rules
from od2n_jax.runtime.devices.batching import before_writing, put_cell

GROUPS = 2


class Waiting(NamedTuple):
    """By destination, group and origin. A group that was served or has expired may linger."""

    time_s: jax.Array  # [V, K, V] int32
    riders: jax.Array  # [V, K, V] float32


class Needs(NamedTuple):
    """What the groups of a `Waiting` need of a journey, beyond the service rule."""

    due_s: jax.Array  # [V, K, V] int32 the latest arrival
    party: jax.Array  # [V, K, V] int32 seats in the vehicle that brings them


def nobody_waiting(stops: int) -> Waiting:
    shape = (stops, GROUPS, stops)
    return jax.device_put(Waiting(np.full(shape, NO_WAY_S, np.int32), np.zeros(shape, np.float32)))  # type: ignore[arg-type]


def add_request(
    waiting: Waiting,
    time_s: jax.Array,
    origin: jax.Array,
    destination: jax.Array,
    covered: jax.Array,
    rules: Rules,
    wanted: Any = True,
) -> Waiting:
    """Add a request made now if it is `wanted`, unless the graph's [V, V] cover serves it."""
    chex.assert_rank([time_s, origin, destination, wanted], 0)
    chex.assert_shape(list(waiting), (len(covered), None, len(covered)))
    covered_s = covered[destination, origin]
    corner = destination, 0, origin
    times_s, riders = (
        lax.dynamic_slice(field, corner, (1, field.shape[1], 1)).ravel() for field in waiting
    )
    gone = times_s <= jnp.maximum(covered_s, time_s - rules.max_wait_s)
    group = jnp.where(gone.any(), jnp.argmax(gone), jnp.argmax(times_s))
    others = jnp.where(gone[group], 0, riders[group])
    mean_s = time_s - ((time_s - times_s[group]) * others / (others + 1)).astype(jnp.int32)
    joins = (jnp.arange(len(riders)) == group) & (time_s > covered_s) & wanted
    groups = jnp.where(joins, mean_s, times_s), jnp.where(joins, others + 1, riders)
    groups = before_writing(groups, time_s > NO_WAY_S)
    pair = {0: destination, 2: origin}
    return Waiting._make(put_cell(old, pair, new) for old, new in zip(waiting, groups, strict=True))
