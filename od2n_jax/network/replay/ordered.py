"""What an accelerator's two forms share: the calls in order of arrival, and what each earns.

Shapes: as in `plans`; N places for calls, of which the last stays empty and stands for "no call".
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.graph import Window
from od2n_jax.network.replay.plans import (
    LAST_KEY,
    Calls,
    Plans,
    Published,
    ScoringTables,
    calls_of,
    number_bits,
    window_of,
)
from od2n_jax.network.reward import reward

SQUARINGS = 6
BLOCK = 2**SQUARINGS
"""N is a multiple of this."""

A_RIDER = 2**14
"""Loads are whole numbers, whose sum does not depend on the order of adding."""


def in_order(
    scoring: ScoringTables, published: Published, plans: Plans, most: int | None
) -> tuple[Calls, jax.Array]:
    """The [N] calls of [F, H] plans, and the number of each. N has room for `most` planned ones.

    Calls that find no room are the latest, so the plans are then scored to a nearer horizon.
    """
    calls = Calls(*map(jnp.ravel, calls_of(scoring, published, jnp.arange(len(plans.stop)), plans)))
    count = len(calls.key)
    room = count if most is None else min(count, published.stop.size + most + 1)
    room += -room % BLOCK
    key = lax.sort(calls.key, is_stable=False)[: room - 1]
    key = jnp.pad(key, (0, room - len(key)), constant_values=LAST_KEY)
    number = jnp.where(key < LAST_KEY, key % (1 << number_bits(published, plans)), count - 1)
    return Calls._make([*(field[number] for field in calls[:-1]), key]), number


def windows_of(scoring: ScoringTables, calls: Calls, before: jax.Array, after: jax.Array) -> Window:
    """Of each call, from the [N, O] cover that the plans give its stop before it and after it."""
    each = partial(window_of, scoring)
    return jax.vmap(each)(calls.stop, calls.arrive_s, before, after, calls.key)


def earnings(scoring: ScoringTables, windows: Window) -> jax.Array:
    """[N] the reward of each window."""
    return jax.vmap(lambda window: reward(window, scoring.counted).sum())(windows)
