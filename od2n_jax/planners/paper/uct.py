"""The paper's search (section IV): one tree over the next legs of the whole fleet.

Without a prior it is classical UCT. Shapes: V stops; F vehicles; D legs below the root.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.graph import NO_WAY_S
from od2n_jax.planners.base import Choice, DecisionPoint, Planner
from od2n_jax.planners.paper.rollout import ROLLOUT_LEGS, play, rollout_inputs
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import moves, random_move
from od2n_jax.runtime.devices.batching import row
from od2n_jax.runtime.devices.kernels import when
from od2n_jax.search.batched import Budget, RandomProblem, search_in_waves, surest_action

UCT_SIMULATIONS = {"low": 128, "default": 256, "high": 4096}
# The paper leaves c open. These were tuned on simulated days.
_UCT_EXPLORATION = 0.07
_PAPER_EXPLORATION = 0.5
_DEEPEST = 3
_FEWEST_WAVES = 10
_WIDEST_WAVE = 512


class PaperInputs(NamedTuple):
    """What the paper's prior sees (section V-C and appendix C-B)."""

    # [V, V] uint8: the latest departure of each edge still to depart, from 1 for now to 64 for
    # one ride limit ahead; 0 where there is none.
    departures: jax.Array
    stop: jax.Array  # []
    travel: jax.Array  # [V] driving times, in ride limits
    cosine: jax.Array  # [V] of the angle between each leg and the vehicle's previous one
    elapsed: jax.Array  # [] share of the window

    def flat(self) -> jax.Array:
        """[..., V * V + 3 V + 1] the MLP's input."""
        departures = self.departures.reshape(*self.stop.shape, -1) / 64
        stop = jax.nn.one_hot(self.stop, self.travel.shape[-1])
        parts = [departures, stop, self.travel, self.cosine, self.elapsed[..., None]]
        return jnp.concatenate(parts, axis=-1)


def paper_input_count(stops: int) -> int:
    """The length of `PaperInputs.flat()`."""
    return stops * stops + 3 * stops + 1


class LegLesson(NamedTuple):
    """One transition of an exemplary trajectory."""

    inputs: PaperInputs
    to_stop: jax.Array  # []
    searched: jax.Array  # [] bool: False for the random first legs


class _Memory(NamedTuple):
    latest_s: jax.Array  # [V, V] the latest departure on each edge
    came_from: jax.Array  # [F]


class _Node(NamedTuple):
    depth: jax.Array  # []
    path: jax.Array  # [D, 3] from_stop, to_stop, depart_s
    fleet: jax.Array  # [F, 3] came_from, stop, free_s

    @property
    def vehicle(self) -> jax.Array:
        return jnp.argmin(self.fleet[:, 2])


def wave_budget(simulations: int, exploration: float) -> Budget:
    """A larger budget goes mostly into wider waves, which cost an accelerator no more launches."""
    waves = max(_FEWEST_WAVES, math.isqrt(simulations) // 4)
    return Budget(simulations, min(-(-simulations // waves), _WIDEST_WAVE), _DEEPEST, exploration)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uct(Planner):
    """`prior` maps `PaperInputs.flat()` to [V] logits."""

    prior: Callable[[jax.Array], jax.Array] | None  # a pytree
    budget: Budget = field(metadata={"static": True})
    teaches: bool = field(default=False, metadata={"static": True})

    @property
    def future_count(self) -> int:
        """One for each simulation."""
        return self.budget.simulations

    def first_memory(self, service: Service) -> _Memory:
        return _Memory(
            jnp.full(service.substrate.leg_s.shape, NO_WAY_S), jnp.asarray(service.depots)
        )

    def choose(self, decision: DecisionPoint, memory: _Memory, key: jax.Array) -> Choice:
        chex.assert_equal_shape([memory.latest_s, decision.graph.covered])
        service, graph = decision.service, decision.graph
        fleet = jnp.stack([memory.came_from, graph.stop, graph.free_s], axis=1)
        root = _Node(jnp.int32(0), jnp.zeros((self.budget.depth, 3), int), fleet)
        key, dice_key = jax.random.split(key)

        def search(_: jax.Array) -> jax.Array:
            problem = self._problem(decision, memory, dice_key)
            return surest_action(search_in_waves(problem, root, self.budget, key))

        dice = jax.random.uniform(key, graph.covered.shape[:1])
        searched = decision.now_s >= service.start_s  # line 6 of Algorithm 1
        to_stop = when(searched, search, random_move(service.substrate, decision.stop, dice))
        lesson = (
            LegLesson(_inputs(root, memory, service), to_stop, searched) if self.teaches else None
        )
        memory = _Memory(
            memory.latest_s.at[decision.stop, to_stop].set(decision.depart_s),
            memory.came_from.at[decision.vehicle].set(decision.stop),
        )
        return Choice(to_stop, memory, lesson)

    def _problem(self, decision: DecisionPoint, memory: _Memory, key: jax.Array) -> RandomProblem:
        chex.assert_shape(decision.futures.time_s, (self.budget.simulations, None))
        service, shared, policy = decision.service, rollout_inputs(decision), self.prior
        dice = jax.random.uniform(key, (self.budget.simulations, ROLLOUT_LEGS))

        def legal(node: _Node) -> jax.Array:
            _, stop, depart_s = row(node.fleet, node.vehicle)
            return moves(service.substrate, stop) & (depart_s < shared.last_s)

        def child(node: _Node, to_stop: jax.Array) -> _Node:
            _, stop, depart_s = row(node.fleet, node.vehicle)
            free_s = depart_s + shared.substrate.leg_at_s(stop, to_stop, depart_s)
            free_s += service.rules.dwell_s
            return _Node(
                node.depth + 1,
                _with_row(node.path, node.depth, stop, to_stop, depart_s),
                _with_row(node.fleet, node.vehicle, stop, to_stop, free_s),
            )

        def simulate(node: _Node, number: jax.Array) -> jax.Array:
            return play(shared, node.path[:, 1], node.depth, row(dice, number), number)

        if policy is None:
            return RandomProblem(legal, child, simulate)
        return RandomProblem(
            legal, child, simulate, lambda node: policy(_inputs(node, memory, service).flat())
        )


def uct_planner(
    effort: str, prior: Callable[[jax.Array], jax.Array] | None, simulations: int | None = None
) -> Uct:
    """The paper's search, with its prior or as classical UCT. `simulations` overrides `effort`."""
    exploration = _UCT_EXPLORATION if prior is None else _PAPER_EXPLORATION
    return Uct(prior, wave_budget(simulations or UCT_SIMULATIONS[effort], exploration))


def _with_row(table: jax.Array, index: jax.Array, *values: jax.Array) -> jax.Array:
    """Unlike `put_row`, this does not become a scatter under `vmap`."""
    return jnp.where(jnp.arange(len(table))[:, None] == index, jnp.stack(values), table)


def _inputs(node: _Node, memory: _Memory, service: Service) -> PaperInputs:
    came_from, stop, depart_s = row(node.fleet, node.vehicle)
    ride_s = service.rules.max_ride_s
    taken_s = jnp.where(jnp.arange(len(node.path)) < node.depth, node.path[:, 2], NO_WAY_S)
    latest_s = memory.latest_s.at[node.path[:, 0], node.path[:, 1]].max(taken_s)
    ahead = (latest_s - depart_s + ride_s) / ride_s

    km = jnp.asarray(service.substrate.apart_km)
    came_km, leg_km = km[came_from, stop], km[stop]
    product = 2 * came_km * leg_km
    cosine = (km[came_from] ** 2 - came_km**2 - leg_km**2) / jnp.where(
        product > 0, product, jnp.inf
    )
    return PaperInputs(
        departures=jnp.where(ahead >= 0, 1 + 63 * ahead, 0).astype(jnp.uint8),
        stop=stop,
        travel=jnp.minimum(row(service.substrate.leg_s, stop) / ride_s, 4),
        cosine=jnp.clip(cosine, -1, 1),
        elapsed=(depart_s - ride_s - service.start_s) / (service.end_s - service.start_s),
    )
