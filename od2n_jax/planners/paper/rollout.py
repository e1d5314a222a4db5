"""One simulation of the paper's search: some chosen legs, some random ones, and who they serve.

Shapes: V stops; D legs chosen at most; L legs in all at most; S futures of C requests at most.
"""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.demand.futures import Future
from od2n_jax.demand.requests import Requests
from od2n_jax.network.graph import NO_WAY_S, Branch, Graph, Window, empty_branch, try_leg
from od2n_jax.network.reward import count_requests, waiting_reward
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.waiting import Waiting
from od2n_jax.planners.base import DecisionPoint
from od2n_jax.planners.simple import moves
from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator, when

ROLLOUT_LEGS = 5  # Table I


class RolloutInputs(NamedTuple):
    """What all the simulations of one decision read, and none of them copies."""

    graph: Graph
    waiting: Waiting
    futures: Future  # [S, C]
    substrate: Substrate
    moves_so_far: jax.Array  # [V, V] from each stop, the count of legal moves up to each stop
    rules: Rules
    now_s: jax.Array  # []
    last_s: jax.Array  # [] no leg departs at or after this
    worth: jax.Array | None  # as in a Service


def rollout_inputs(decision: DecisionPoint) -> RolloutInputs:
    """Of a decision that holds sampled futures."""
    substrate, rules = decision.service.substrate, decision.service.rules
    legal = jax.vmap(moves, (None, 0))(substrate, jnp.arange(len(substrate.leg_s)))
    waiting, worth = decision.waiting, jax.tree.map(jnp.asarray, decision.service.worth)
    if worth is not None:
        waiting = waiting._replace(riders=waiting.riders * worth.T[:, None])
    return RolloutInputs(
        graph=decision.graph,
        waiting=waiting,
        futures=decision.futures,
        substrate=jax.tree.map(jnp.asarray, substrate),
        moves_so_far=jnp.cumsum(legal, axis=1),
        rules=rules,
        now_s=decision.now_s,
        last_s=jnp.asarray(decision.service.last_s),
        worth=worth,
    )


@one_kernel_on_cpu
def play(
    inputs: RolloutInputs,
    to_stops: jax.Array,
    chosen: jax.Array,
    dice: jax.Array,
    number: jax.Array,
) -> jax.Array:
    """The riders served, real and of future `number`, by legs to the first `chosen` of [D] stops.

    Random legs follow them, one for each of `dice`, which are uniform in [0, 1).
    """
    chex.assert_rank([to_stops, chosen, dice, number, inputs.futures.time_s], [1, 0, 1, 0, 2])
    most, played = len(to_stops) + len(dice), chosen + len(dice)

    def leg(index: jax.Array, carry: tuple[Branch, jax.Array, jax.Array]) -> tuple:
        branch, after_s, served = carry
        vehicle = jnp.argmin(branch.free_s)
        so_far = row(inputs.moves_so_far, row(branch.stop, vehicle))
        pick = (row(dice, jnp.maximum(index - chosen, 0)) * so_far[-1]).astype(int)
        to_stop = jnp.where(index < chosen, row(to_stops, index), jnp.sum(so_far <= pick))
        counts = (index < played) & (row(branch.free_s, vehicle) < inputs.last_s)
        branch, window = try_leg(
            inputs.graph, branch, index, to_stop, inputs.substrate, inputs.rules
        )
        window = window._replace(after_s=jnp.where(counts, window.after_s, -NO_WAY_S))
        # The future's requests before now have been overtaken by the real ones.
        after_s = put_row(after_s, index, jnp.maximum(window.after_s, inputs.now_s - 1))
        return branch, after_s, served + waiting_reward(window, inputs.waiting)

    branch = empty_branch(inputs.graph, most)
    start = branch, branch.covered, jnp.zeros(len(inputs.moves_so_far))
    legs, unroll = (most, True) if for_accelerator() else (played, False)
    branch, after_s, served = lax.fori_loop(0, legs, leg, start, unroll=unroll)
    windows = Window(branch.leg_stop, branch.leg_arrive_s, after_s, branch.covered)
    return served.sum() + _count_future(windows, inputs.futures, number, inputs.worth)


def _count_future(windows: Window, futures: Future, number: jax.Array, worth: Any) -> jax.Array:
    """The requests of one future in [L] windows."""

    def count(requests: Requests) -> jax.Array:
        return jax.vmap(count_requests, (0, None, None))(windows, requests, worth).sum()

    if for_accelerator():
        return count(Requests._make(row(field, number) for field in futures[:3]))

    # A CPU reads no further than the latest window, and skips requests to where no leg goes.
    latest_s, capacity = windows.until_s.max(), futures.time_s.shape[1]
    reached = jnp.any(jnp.arange(windows.until_s.shape[1])[:, None] == windows.destination, axis=1)

    def request(index: jax.Array) -> Requests:
        cell = partial(lax.dynamic_slice, slice_sizes=(1, 1), allow_negative_indices=False)
        return Requests._make(cell(field, (number, index))[0, 0] for field in futures[:3])

    def unread(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
        return (carry[0] < capacity) & (request(carry[0]).time_s <= latest_s)

    def read(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        index, served = carry
        wanted = row(reached, request(index).destination)
        return index + 1, when(wanted, lambda so_far: so_far + count(request(index)), served)

    nobody = jnp.int32(0) if worth is None else jnp.float32(0)
    return lax.while_loop(unread, read, (jnp.int32(0), nobody))[1]
