"""Greedy routes, which fill plans up to their last leg and give branches somewhere to go.

They follow a cheap estimate of the reward, which counts direct riders only.
Shapes: R routes; H legs in a plan; V stops.
"""

import chex
import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.graph import candidate_windows
from od2n_jax.network.replay.plans import OPEN
from od2n_jax.network.reward import reward
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import DecisionPoint

# Each route values each stop up to this much more, so that they do not all go the same way.
_WHIM = 0.6


def unserved_riders(decision: DecisionPoint) -> jax.Array:
    """[V, V] by origin and destination, whom the published legs leave to the next departures."""
    covered, rules = decision.graph.covered, decision.service.rules
    soon_s = jnp.full(len(covered), decision.depart_s + rules.max_ride_s // 2)
    return reward(candidate_windows(covered, soon_s, soon_s, rules), decision.counted).T


def roll_out(
    first: jax.Array,
    planned: jax.Array,
    unserved: jax.Array,
    decision: DecisionPoint,
    key: jax.Array,
    least_per_s: jax.Array | None = None,
) -> jax.Array:
    """[R, H] the `planned` stops after the [R] `first`, with greedy ones in place of the open.

    A route holds where driving would serve fewer riders a second than its [R] `least_per_s`.
    """
    chex.assert_tree_shape_prefix((planned, least_per_s), first.shape)
    chex.assert_equal_shape([unserved, decision.graph.covered])
    rules, path_s = decision.service.rules, jnp.asarray(decision.service.substrate.path_s)
    stops = jnp.arange(len(unserved))
    whim = 1 + _WHIM * jax.random.uniform(key, (len(first), len(stops)))

    def leg(carry: tuple[jax.Array, ...], target: jax.Array) -> tuple[tuple, jax.Array]:
        stop, aboard, waited = carry
        here = stops == stop[:, None]
        aboard = jnp.where(
            here, 0, aboard + jnp.sum(waited, 1, where=here)[:, None] * unserved[stop]
        )
        way_s = path_s[stop] + rules.dwell_s
        score = jnp.where(way_s < UNLIMITED, whim * aboard / way_s, -1)
        greedy = jnp.argmax(jnp.where(here, 1e-30, score), axis=1)
        if least_per_s is not None:
            greedy = jnp.where(score.max(1) < least_per_s, stop, greedy)
        onto = jnp.where(target == OPEN, greedy, target)
        share = (path_s[stop, onto][:, None] + rules.dwell_s) / rules.max_ride_s
        waited = jnp.minimum(jnp.where(here, 0, waited) + share, 1)
        return (onto, aboard * jnp.maximum(1 - 2 * share, 0), waited), onto

    return lax.scan(leg, (first, 0 * whim, jnp.ones_like(whim)), planned.T)[1].T
