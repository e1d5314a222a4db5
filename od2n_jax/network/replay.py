"""Many transitions at once: the whole fleet follows tentative plans, and the reward is summed.

This is the search's inner loop. Legs are credited in order of arrival, so a rider counts for the
journey that arrives first. Shapes: as in `graph`; H legs in a plan; E calls.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from od2n_jax.network.graph import NO_WAY_S, Graph, boarding, cover, later_slot
from od2n_jax.network.reward import Outlook, reward
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.runtime.batching import any_in_batch, one_kernel_on_cpu, put_row, row

OPEN = -1
"""The stop of a leg that is not planned yet."""

UNPLANNED_S = 2 * UNLIMITED
"""The arrival of such a leg."""


class Plan(NamedTuple):
    """The legs that a vehicle means to drive after its published ones. Open legs come last."""

    stop: jax.Array  # [H]
    arrive_s: jax.Array  # [H]


class Calls(NamedTuple):
    """Arrivals of vehicles at stops, in order of time. The last is always unplanned."""

    slot: jax.Array  # [E] where the label of the arriving leg is kept
    stop: jax.Array  # [E]
    arrive_s: jax.Array  # [E]


class _Progress(NamedTuple):
    on_board: jax.Array  # as in Graph
    at_stop: jax.Array
    covered: jax.Array
    # The last window's end reaches `covered` one step late. XLA would copy the whole table to
    # read a row and then overwrite it within one step.
    last_stop: jax.Array  # []
    last_cover: jax.Array  # [V]
    reward: jax.Array  # [V] by origin
    alighted: jax.Array  # [] calls whose riders have left the vehicle
    boarded: jax.Array  # [] calls whose vehicle has left the stop


def fleet_calls(graph: Graph, plans: Plan) -> Calls:
    """The calls of the remembered legs, and of the [F, H] plans that follow them."""
    slot = later_slot(graph, graph.slot[:, None], 1 + jnp.arange(plans.stop.shape[1]))
    calls = Calls(
        jnp.concatenate([jnp.arange(len(graph.leg_stop)), slot.ravel(), jnp.zeros(1, int)]),
        jnp.concatenate([graph.leg_stop, jnp.maximum(plans.stop, 0).ravel(), jnp.zeros(1, int)]),
        jnp.concatenate([graph.leg_arrive_s, plans.arrive_s.ravel(), jnp.full(1, UNPLANNED_S)]),
    )
    order = jnp.argsort(calls.arrive_s)
    return Calls(*(field[order] for field in calls))


def add_plan(calls: Calls, graph: Graph, vehicle: jax.Array, plan: Plan) -> Calls:
    """Merge in the plan of a vehicle that has none in `calls`, without sorting them again."""
    known, legs = len(calls.stop), jnp.arange(len(plan.stop))
    place = legs + jnp.sum(calls.arrive_s < plan.arrive_s[:, None], axis=1)
    index = jnp.arange(known + len(legs))
    before = jnp.sum(place[:, None] <= index, axis=0)
    is_own = before > jnp.concatenate([jnp.zeros(1, int), before[:-1]])
    source = jnp.where(is_own, known + before - 1, index - before)
    slot = later_slot(graph, graph.slot[vehicle], 1 + legs)
    own = Calls(slot, jnp.maximum(plan.stop, 0), plan.arrive_s)
    return Calls(*(jnp.concatenate(fields)[source] for fields in zip(calls, own, strict=True)))


@one_kernel_on_cpu
def replay(
    graph: Graph, calls: Calls, until_s: jax.Array, outlook: Outlook, rules: Rules
) -> tuple[jax.Array, jax.Array]:
    """The reward of all planned legs that arrive by `until_s`, and the [V, V] cover they leave."""
    ready_s = until_s + rules.transfer_s
    end = _advance(_begin(graph), graph, calls, ready_s, outlook, rules)
    return end.reward.sum(), end.covered


@one_kernel_on_cpu
def watch(
    graph: Graph, calls: Calls, slots: jax.Array, times_s: jax.Array, outlook: Outlook, rules: Rules
) -> tuple[jax.Array, jax.Array]:
    """At each of H rising times, the [H, V] label in the given slot and the [H, V, V] cover."""

    def until(now: _Progress, at: tuple[jax.Array, jax.Array]) -> tuple[_Progress, tuple]:
        slot, time_s = at
        now = _advance(now, graph, calls, time_s, outlook, rules)
        return now, (row(now.on_board, slot)[-1], now.covered)

    return lax.scan(until, _begin(graph), (slots, times_s))[1]


def _begin(graph: Graph) -> _Progress:
    zero, nothing = jnp.int32(0), jnp.zeros(len(graph.covered))
    tables = graph.on_board, graph.at_stop, graph.covered
    return _Progress(*tables, zero, graph.covered[0], nothing, zero, zero)


def _advance(
    start: _Progress, graph: Graph, calls: Calls, until_s: jax.Array, outlook: Outlook, rules: Rules
) -> _Progress:
    """Carry out every alighting and boarding up to `until_s`, alightings first in a tie."""
    # Legs that arrived before this are published, and so are their vehicles' next ones.
    open_s = graph.free_s.min() - rules.dwell_s
    table = jnp.stack(calls, axis=1)
    lag_s, last_alighting_s = rules.transfer_s - rules.dwell_s, until_s - rules.transfer_s
    last_boarding_s = until_s - rules.dwell_s

    def step(now: _Progress) -> _Progress:
        """The next alighting and the next boarding, each only if nothing must come before it."""
        slot, stop, arrive_s = row(table, now.alighted)
        from_slot, from_stop, stopped_s = row(table, now.boarded)
        alights = (arrive_s + lag_s <= stopped_s) & (arrive_s <= last_alighting_s)
        alighted = now.alighted + alights
        boards = (stopped_s < row(table, alighted)[2] + lag_s) & (stopped_s <= last_boarding_s)

        covered = _raise_row(now.covered, now.last_stop, now.last_cover, True)
        at_stop = _raise_row(now.at_stop, stop, row(now.on_board, slot), alights)
        credit_s = jnp.where(alights & (arrive_s >= open_s), arrive_s, UNPLANNED_S)
        window = cover(row(covered, stop), row(at_stop, stop)[-1], stop, credit_s, rules)

        joining = boarding(row(at_stop, from_stop), from_stop, stopped_s + rules.dwell_s, rules)
        to_slot = later_slot(graph, from_slot)
        if len(graph.leg_stop) > len(graph.stop):
            joining = jnp.maximum(joining, row(now.on_board, from_slot))
        return _Progress(
            on_board=_raise_row(now.on_board, to_slot, joining, boards & (stopped_s >= open_s)),
            at_stop=at_stop,
            covered=covered,
            last_stop=stop,
            last_cover=window.until_s,
            reward=now.reward + reward(window, outlook),
            alighted=alighted,
            boarded=now.boarded + boards,
        )

    def unfinished(now: _Progress) -> jax.Array:
        alighting = row(table, now.alighted)[2] <= last_alighting_s
        return any_in_batch(alighting | (row(table, now.boarded)[2] <= last_boarding_s))

    end = lax.while_loop(unfinished, step, start)
    return end._replace(covered=_raise_row(end.covered, end.last_stop, end.last_cover, True))


def _raise_row(
    table: jax.Array, index: jax.Array, label: jax.Array, really: ArrayLike
) -> jax.Array:
    """Merge a label into one row. Written so that XLA updates the row in place."""
    old = lax.dynamic_slice_in_dim(table, index, 1, allow_negative_indices=False)
    return put_row(table, index, jnp.maximum(old, jnp.where(really, label, NO_WAY_S)[None]))
