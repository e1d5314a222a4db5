"""The planners that do not search."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.planners.base import Choice, DecisionPoint, Planner
from od2n_jax.runtime.devices.batching import row

# With nobody to serve, a vehicle heads for demand. This is too small to outweigh a rider.
_DRIFT = 1e-3


def moves(substrate: Substrate, stop: jax.Array) -> jax.Array:
    """[V] the paper's actions: a leg to any linked stop, or a hold where there is none."""
    here = jnp.arange(len(substrate.leg_s)) == stop
    linked = (row(substrate.leg_s, stop) < UNLIMITED) & ~here
    return linked | (here & ~linked.any())


def random_move(substrate: Substrate, stop: jax.Array, dice: jax.Array) -> jax.Array:
    """One of `moves`, uniformly, given [V] uniform numbers in [0, 1)."""
    return jnp.argmax(jnp.where(moves(substrate, stop), dice, -1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Random(Planner):
    """Any leg, uniformly."""

    searches: ClassVar[bool] = False

    def choose(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> Choice:
        substrate = decision.service.substrate
        dice = jax.random.uniform(key, (len(substrate.leg_s),))
        return Choice(random_move(substrate, decision.stop, dice))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Greedy(Planner):
    """Toward the stop with the most reward per second of driving."""

    searches: ClassVar[bool] = False

    def choose(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> Choice:
        service, stop = decision.service, decision.stop
        path_s = decision.ways_s
        leaving = decision.rates.per_s.sum(0)
        drift = jnp.where(decision.depart_s < service.end_s, _DRIFT * leaving, 0)
        rewards = _row_sums(decision.leg_rewards_by_origin())
        score = (rewards + drift) / (path_s + service.rules.dwell_s)
        score = jnp.where((path_s < UNLIMITED) & (jnp.arange(len(score)) != stop), score, 0)
        least = service.terms.least_per_hour / 3600
        target = jnp.where(score.max() > least, jnp.argmax(score), stop)
        return Choice(row(service.substrate.next_stop, stop)[target])


def _row_sums(table: jax.Array) -> jax.Array:
    """Of [V, V]. XLA adds a long row one number at a time, so add blocks of columns first."""
    width = min(max(16, len(table) // 8), len(table))
    whole = len(table) // width * width
    blocks = [table[:, first : first + width] for first in range(0, whole, width)]
    return sum(blocks[1:], blocks[0]).sum(1) + table[:, whole:].sum(1)
