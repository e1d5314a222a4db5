"""The planners that do not search."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.planners.base import Choice, DecisionPoint, Planner
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import put_row, row

# With nobody to serve, a vehicle heads for demand. This is too small to outweigh a rider.
_DRIFT = 1e-3
# Beyond so many vehicles x stops x stops, only the nearest and the most wanted stops are weighed.
_MOST_WORK, _NEAREST, _WANTED = 2e8, 192, 64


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

    nearby: jax.Array | None = None  # [V, K] the nearest stops, if it does not weigh them all

    searches: ClassVar[bool] = False

    def choose(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> Choice:
        service, stop = decision.service, decision.stop
        path_s = decision.ways_s
        leaving = decision.rates.per_s.sum(0)
        drift = jnp.where(decision.depart_s < service.end_s, _DRIFT * leaving, 0)
        if self.nearby is None:
            rewards = _row_sums(decision.leg_rewards_by_origin())
        else:
            weighed = jnp.append(row(self.nearby, stop), _wanted_stops(decision))
            found = _row_sums(decision.leg_rewards_to(weighed))
            rewards = lax.fori_loop(
                0, len(found), lambda k, of: put_row(of, row(weighed, k), row(found, k)), 0 * drift
            )
        score = (rewards + drift) / (path_s + service.rules.dwell_s)
        score = jnp.where((path_s < UNLIMITED) & (jnp.arange(len(score)) != stop), score, 0)
        least = service.terms.least_per_hour / 3600
        target = jnp.where(score.max() > least, jnp.argmax(score), stop)
        return Choice(row(service.substrate.next_stop, stop)[target])


def greedy_planner(service: Service) -> Greedy:
    """Weighing a stop reads a row of every table, so a large city's are not all weighed."""
    path_s = np.asarray(service.substrate.path_s)
    if len(service.depots) * path_s.size <= _MOST_WORK or len(path_s) <= 2 * _NEAREST:
        return Greedy()
    return Greedy(jnp.asarray(np.argsort(path_s, stable=True)[:, :_NEAREST], jnp.int32))


def _wanted_stops(decision: DecisionPoint) -> jax.Array:
    """Of each few stops, that to which most riders will go from here for each second of driving."""
    (asked_s, riders), here = decision.waiting, decision.stop
    waits = asked_s[..., here] > decision.graph.covered[:, here, None]
    expected = decision.rates.per_s[:, here] * decision.service.rules.max_ride_s
    wanted = (riders[..., here].sum(1, where=waits) + expected) / decision.ways_s
    parts = jnp.pad(wanted, (0, -len(wanted) % _WANTED), constant_values=-1).reshape(-1, _WANTED)
    return jnp.argmax(parts, axis=0) * _WANTED + jnp.arange(_WANTED)


def _row_sums(table: jax.Array) -> jax.Array:
    """XLA adds a long row one number at a time, so add blocks of columns first."""
    columns = table.shape[1]
    width = min(max(16, columns // 8), columns)
    whole = columns // width * width
    blocks = [table[:, first : first + width] for first in range(0, whole, width)]
    return sum(blocks[1:], blocks[0]).sum(1) + table[:, whole:].sum(1)
