"""The paper's search (section IV): one tree over the next legs of the whole fleet.

Without a prior it is classical UCT. Shapes: V stops; F vehicles; D legs below the root.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.demand.futures import Future
from od2n_jax.demand.requests import Requests
from od2n_jax.network.graph import NO_WAY_S, Graph, Window, next_vehicle, transition
from od2n_jax.network.reward import count_requests, waiting_reward
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.waiting import Waiting
from od2n_jax.planners.base import FUTURE_BLOCK, Choice, Planner, Situation
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import moves, random_move
from od2n_jax.runtime.batching import one_kernel_on_cpu, put_row, row
from od2n_jax.search.tree import Problem, Strategy, best_action, search

_ROLLOUT_LEGS = 5  # Table I
_DEEPEST = 16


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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uct(Planner):
    """`prior` maps `PaperInputs.flat()` to [V] logits."""

    prior: Callable[[jax.Array], jax.Array] | None  # a pytree
    strategy: Strategy = field(metadata={"static": True})
    teaches: bool = field(default=False, metadata={"static": True})

    @property
    def future_count(self) -> int:
        """One for each simulation."""
        return 1 + self.strategy.waves * self.strategy.width

    def first_memory(self, service: Service) -> _Memory:
        return _Memory(
            jnp.full(service.substrate.leg_s.shape, NO_WAY_S), jnp.asarray(service.depots)
        )

    def choose(self, situation: Situation, memory: _Memory, key: jax.Array) -> Choice:
        service, graph = situation.service, situation.graph
        fleet = jnp.stack([memory.came_from, graph.stop, graph.free_s], axis=1)
        root = _Node(jnp.int32(0), jnp.zeros((_DEEPEST, 3), int), fleet)
        key, dice_key = jax.random.split(key)
        searched = situation.now_s >= service.start_s  # line 6 of Algorithm 1
        to_stop = lax.cond(
            searched,
            lambda: best_action(
                search(self._problem(situation, memory, dice_key), root, self.strategy, key)
            ),
            lambda: random_move(
                service.substrate, situation.stop, jax.random.uniform(key, graph.covered.shape[:1])
            ),
        )
        lesson = (
            LegLesson(_inputs(root, memory, service), to_stop, searched) if self.teaches else None
        )
        memory = _Memory(
            memory.latest_s.at[situation.stop, to_stop].set(situation.depart_s),
            memory.came_from.at[situation.vehicle].set(situation.stop),
        )
        return Choice(to_stop, memory, lesson)

    def _problem(self, situation: Situation, memory: _Memory, key: jax.Array) -> Problem:
        service = situation.service
        dice = jax.random.uniform(key, (self.future_count, _ROLLOUT_LEGS, len(memory.latest_s)))
        substrate, last_s = service.substrate, service.end_s + service.rules.max_ride_s

        def prior(node: _Node) -> tuple[jax.Array, None]:
            _, stop, depart_s = row(node.fleet, node.vehicle)
            legal = moves(substrate, stop) & (node.depth < _DEEPEST) & (depart_s < last_s)
            logits = (
                self.prior(_inputs(node, memory, service).flat()) if self.prior is not None else 0.0
            )
            return jnp.where(legal, logits, -jnp.inf), None

        def child(node: _Node, _: Any, to_stop: jax.Array) -> _Node:
            _, stop, depart_s = row(node.fleet, node.vehicle)
            free_s = depart_s + row(row(substrate.leg_s, stop), to_stop) + service.rules.dwell_s
            return _Node(
                node.depth + 1,
                put_row(node.path, node.depth, jnp.stack([stop, to_stop, depart_s])),
                put_row(node.fleet, node.vehicle, jnp.stack([stop, to_stop, free_s])),
            )

        def simulate(node: _Node, number: jax.Array, _key: jax.Array) -> jax.Array:
            future = jax.tree.map(lambda futures: row(futures, number), situation.futures)
            # Its requests before now have been overtaken by the real ones.
            future = future._replace(
                time_s=jnp.where(future.time_s < situation.now_s, NO_WAY_S, future.time_s)
            )
            known = situation.graph, situation.waiting, substrate, service.rules, last_s
            return _play(node, row(dice, number), future, *known)

        return Problem(prior, child, simulate)


@one_kernel_on_cpu
def _play(
    node: _Node,
    dice: jax.Array,
    future: Future,
    graph: Graph,
    waiting: Waiting,
    substrate: Substrate,
    rules: Rules,
    last_s: jax.Array,
) -> jax.Array:
    """The requests served by the node's legs, and then by uniformly random ones."""

    def leg(index: jax.Array, carry: tuple[Graph, jax.Array]) -> tuple[Graph, jax.Array]:
        graph, served = carry
        vehicle = next_vehicle(graph)
        at_random = random_move(
            substrate, row(graph.stop, vehicle), row(dice, jnp.maximum(index - node.depth, 0))
        )
        to_stop = jnp.where(index < node.depth, row(node.path, index)[1], at_random)
        depart_s = row(graph.free_s, vehicle)
        graph, window = transition(graph, to_stop, substrate, rules)
        reward = _count_so_far(window, future, depart_s) + waiting_reward(window, waiting).sum()
        return graph, served + jnp.where(depart_s < last_s, reward, 0)

    return lax.fori_loop(0, node.depth + _ROLLOUT_LEGS, leg, (graph, jnp.zeros(())))[1]


def _count_so_far(window: Window, future: Future, depart_s: jax.Array) -> jax.Array:
    """`count_requests`, reading the future only as far as the leg's departure."""

    def unread(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
        return (carry[0] < len(future.time_s)) & (row(future.time_s, carry[0]) <= depart_s)

    def read(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        block = Requests._make(
            lax.dynamic_slice(field, [carry[0]], [FUTURE_BLOCK]) for field in future[:3]
        )
        return carry[0] + FUTURE_BLOCK, carry[1] + count_requests(window, block)

    return lax.while_loop(unread, read, (jnp.int32(0), jnp.int32(0)))[1]


def _inputs(node: _Node, memory: _Memory, service: Service) -> PaperInputs:
    came_from, stop, depart_s = row(node.fleet, node.vehicle)
    ride_s = service.rules.max_ride_s
    taken_s = jnp.where(jnp.arange(_DEEPEST) < node.depth, node.path[:, 2], NO_WAY_S)
    latest_s = memory.latest_s.at[node.path[:, 0], node.path[:, 1]].max(taken_s)
    ahead = (latest_s - depart_s + ride_s) / ride_s

    km = jnp.asarray(service.substrate.distance_km)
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
