"""The actions of the default search: small edits to one vehicle's plan.

An edit sends the vehicle to some stop in place of leg p, and then rejoins the plan: at leg p
(an insertion, or a hold), at p + 1 (a replacement, or a drop), at p + 2, or never (a branch).
Shapes: H legs in a plan; V stops; J ways to rejoin.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.replay import OPEN, UNPLANNED_S, Plan
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.runtime.batching import one_kernel_on_cpu, put_row, row

LEGS = 20
"""H: a plan ends at the horizon, or after this many legs."""

REJOINS = 4
BRANCH = REJOINS - 1


class Start(NamedTuple):
    """Where every plan of a decision begins, and what the rollout policy knows."""

    stop: jax.Array  # []
    depart_s: jax.Array  # []
    until_s: jax.Array  # [] no leg departs at or after this
    dwell_s: jax.Array  # []
    ride_s: jax.Array  # [] the ride limit
    aboard: jax.Array  # [V] by destination, the reward of going there at once
    unserved: jax.Array  # [V, V] by origin and destination, the riders that other plans leave


class Legs(NamedTuple):
    """The beginnings of a plan's legs."""

    from_stop: jax.Array  # [H]
    depart_s: jax.Array  # [H]


def leg_starts(plan: Plan, start: Start) -> Legs:
    """Where and when each leg of a plan departs."""
    return Legs(
        jnp.concatenate([start.stop[None], jnp.maximum(plan.stop[:-1], 0)]),
        jnp.concatenate([start.depart_s[None], plan.arrive_s[:-1] + start.dwell_s]),
    )


def stops_ahead(plan: Plan, legs: int) -> jax.Array:
    """[H] the end of the leg so many after each."""
    return jnp.concatenate([plan.stop[legs:], jnp.full(legs, OPEN)])


def legal_edits(plan: Plan, start: Start, substrate: Substrate) -> jax.Array:
    """[H, V, J] the edits that can be driven, less those that repeat another or do nothing."""
    path_s = jnp.asarray(substrate.path_s)[leg_starts(plan, start).from_stop]
    possible = (plan.stop != OPEN)[:, None] & (path_s < UNLIMITED)
    this, following = (stops_ahead(plan, n)[:, None] == jnp.arange(len(path_s[0])) for n in (0, 1))
    new = jnp.stack([~this, ~this, ~this & ~following, jnp.ones_like(this)], axis=-1)
    return possible[..., None] & new


def apply_edit(plan: Plan, leg: jax.Array, stop: jax.Array, rejoin: jax.Array) -> jax.Array:
    """[H] the stops to head for in turn, once the edit is made."""
    padded = jnp.concatenate([plan.stop, jnp.full(REJOINS + 1, OPEN)])
    resume = leg + rejoin + (padded[leg + rejoin] == stop)
    index = jnp.arange(LEGS)
    rest = jnp.where(rejoin == BRANCH, OPEN, padded[jnp.maximum(resume + index - leg - 1, 0)])
    return jnp.where(index < leg, plan.stop, jnp.where(index == leg, stop, rest))


class _Drive(NamedTuple):
    plan: Plan
    legs: jax.Array
    reached: jax.Array  # targets so far
    stop: jax.Array
    depart_s: jax.Array
    aboard: jax.Array  # [V]
    left_s: jax.Array  # [V] when each stop was last left


@one_kernel_on_cpu
def drive(targets: jax.Array, start: Start, substrate: Substrate) -> Plan:
    """The plan that visits [H] targets in turn, and rolls out to the horizon where they are open.

    The rollout is greedy on a cheap estimate of the reward, which counts direct riders only.
    """
    stops = jnp.arange(len(start.aboard))

    def unfinished(now: _Drive) -> jax.Array:
        return (now.legs < LEGS) & (now.depart_s < start.until_s)

    def leg(now: _Drive) -> _Drive:
        path_s = row(substrate.path_s, now.stop)
        score = jnp.where(path_s < UNLIMITED, now.aboard / (path_s + start.dwell_s), -1)
        planned = row(targets, now.reached)
        greedy = jnp.where(row(now.aboard, jnp.argmax(score)) > 0, jnp.argmax(score), now.stop)
        target = jnp.where(planned == OPEN, greedy, planned)
        stop = row(row(substrate.next_stop, now.stop), target)
        leg_s = row(row(substrate.leg_s, now.stop), stop)
        depart_s = now.depart_s + leg_s + start.dwell_s

        gathered = jnp.minimum((depart_s - row(now.left_s, stop)) / start.ride_s, 1)
        aboard = now.aboard * jnp.maximum(1 - 2 * leg_s / start.ride_s, 0)
        aboard = jnp.where(stops == stop, 0, aboard + gathered * row(start.unserved, stop))
        plan = Plan(
            put_row(now.plan.stop, now.legs, stop),
            put_row(now.plan.arrive_s, now.legs, now.depart_s + leg_s),
        )
        reached = now.reached + ((stop == target) | (stop == now.stop))
        return _Drive(
            plan, now.legs + 1, reached, stop, depart_s, aboard, put_row(now.left_s, stop, depart_s)
        )

    left_s = jnp.where(stops == start.stop, start.depart_s, -UNLIMITED)
    zero = jnp.int32(0)
    first = _Drive(open_plan(), zero, zero, start.stop, start.depart_s, start.aboard, left_s)
    return lax.while_loop(unfinished, leg, first).plan


def open_plan(*batch: int) -> Plan:
    """Plans with no legs."""
    return Plan(jnp.full((*batch, LEGS), OPEN), jnp.full((*batch, LEGS), UNPLANNED_S))
