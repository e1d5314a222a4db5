"""A tour's times, which follow from its tags, and whether it keeps every limit.

A *tag* says that a rider boards at a call, or gets off. Calls in a row at one stop are one *visit*.
Shapes: R riders, of whom the last is nobody; F vehicles; H calls; N tours; K kinds of place.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate

AIMS = 4
"""A rider who must arrive by a time is aimed at all the span in which they may, or at its end."""

ANYWHERE = -1
"""The goal of a vehicle that may stay where its tour ends."""

_TOO_EARLY_IN_16THS = (0, 8, 12, 15)  # of that span, by the aim
_PASSES = 3


def tag_of(rider: Any, aim: Any, gets_off: Any) -> Any:
    return 2 * (AIMS * rider + aim) + gets_off


def untagged(tag: Any) -> tuple[Any, Any, Any]:
    """The reverse."""
    return tag // (2 * AIMS), tag // 2 % AIMS, tag % 2 == 1


class Claim(NamedTuple):
    """What a rider needs of a tour, at the two stops. On a device, each field is [R]."""

    origin: Any
    destination: Any
    earliest_s: Any  # the boarding
    latest_s: Any
    soonest_s: Any  # the arrival
    due_s: Any  # NEVER_S for a rider who wants to leave, and not to arrive, at a time
    ride_s: Any  # at the most
    walk_s: Any  # from setting off to boarding
    stand_s: Any  # that the vehicle needs at each end
    seats: Any
    spaces: Any


class Stretch(NamedTuple):
    """The part of a vehicle's day that a tour fills. On a device, each field is [F]."""

    stop: Any
    free_s: Any  # when it can leave there
    opens_s: Any  # no rider can set off sooner, since the journey would not be published
    goal: Any  # where it must be afterwards
    by_s: Any
    range_m: Any
    seats: Any
    spaces: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TourTerms:
    """What holds for every tour of a service."""

    substrate: Substrate
    way_s: jax.Array  # [V, V] from leaving to arriving, with any dwells between, and no traffic
    way_m: jax.Array  # [V, V]
    dwell_s: jax.Array
    last_s: jax.Array  # no leg departs at or after this
    per_m: jax.Array  # the cost of driving. A second of it costs about 1
    per_rider_s: jax.Array  # the cost of a rider's time
    worth: jax.Array  # of a request that is served
    sparse: bool = field(metadata={"static": True})


class TourProblem(NamedTuple):
    """Who is to be carried, and by which vehicles."""

    terms: TourTerms
    claims: Claim
    stretches: Stretch
    boarded_s: jax.Array  # [R, F] when the rider is on a published leg of the vehicle, or NEVER_S
    kept: jax.Array  # [R] whether no edit may leave the rider out
    riders: jax.Array  # [] how many of the claims are real


class Tours(NamedTuple):
    """Each has its tags first, and then nobody's. A rider who has boarded has only the second."""

    tag: jax.Array  # [..., H]
    leave_s: jax.Array  # [..., H] when the way to the call's visit begins
    time_s: jax.Array  # [..., H] of the boarding, or the arrival. NEVER_S for nobody
    empty: jax.Array  # [..., H] whether the vehicle is, before the call
    cost: jax.Array  # [...]
    riders: jax.Array  # [...]
    valid: jax.Array  # [...]


def timed(problem: TourProblem, vehicles: jax.Array, tags: jax.Array) -> Tours:
    """[N] vehicles' tours of [N, H] tags, each as early as its riders' limits allow."""
    chex.assert_shape(tags, (len(vehicles), None))
    terms, (rider, aim, off) = problem.terms, untagged(tags.T)
    own = Claim(*jnp.moveaxis(jnp.stack(problem.claims, axis=1)[rider], -1, 0))
    stretch = jax.tree.map(lambda of: of[vehicles], problem.stretches)
    real, index = rider < problem.riders, jnp.arange(len(rider))[:, None]
    on, off = real & ~off, real & off

    stop = jnp.where(off, own.destination, own.origin)
    before = jnp.concatenate([stretch.stop[None], stop[:-1]])
    moves, count = real & (stop != before), real.sum(0)
    usual_s = jnp.where(moves, terms.way_s[before, stop], 0)
    too_early = jnp.array(_TOO_EARLY_IN_16THS)[aim] * (own.due_s < NEVER_S)
    soonest_s = own.soonest_s + (own.due_s - own.soonest_s) // 16 * too_early
    soonest_s = jnp.where(off, soonest_s, -UNLIMITED)
    # The other call of the same rider, or the call itself.
    other = jnp.sum(jnp.where(rider[:, None] == rider, index[:, None], 0), axis=0) - index
    paired = real & (other >= 0) & (_at(rider, other) == rider) & (other != index)
    boarded_s = jnp.where(off & ~paired, problem.boarded_s[rider, vehicles], 0)

    def back(carry: tuple, call: tuple) -> tuple[tuple, tuple]:
        """The next call that moves on, and the soonest that the whole visit may begin."""
        (onward, visit_s), (at, moves, soonest_s) = carry, call
        visit_s = jnp.maximum(visit_s, soonest_s)
        return (jnp.where(moves, at, onward), jnp.where(moves, -UNLIMITED, visit_s)), (
            onward,
            visit_s,
        )

    nothing = 0 * count, 0 * count - UNLIMITED
    onward, visit_s = lax.scan(back, nothing, (index, moves, soonest_s), reverse=True)[1]
    not_before_s = visit_s - _taking_s(terms, before, stop, usual_s, visit_s - usual_s)
    not_before_s = visit_s - jnp.minimum(
        visit_s - not_before_s, _taking_s(terms, before, stop, usual_s, not_before_s)
    )

    def forth(carry: tuple, call: tuple) -> tuple[tuple, tuple]:
        (leave_s, arrive_s, free_s), (moves, stand_s, ready_s, wait_s, *way) = carry, call
        leave_s = jnp.where(moves, jnp.maximum(free_s, wait_s), leave_s)
        took_s = _taking_s(terms, *way, leave_s)
        arrive_s = jnp.where(moves, jnp.minimum(leave_s + took_s, 2 * UNLIMITED), arrive_s)
        free_s = jnp.where(moves, arrive_s + terms.dwell_s, free_s) + stand_s
        return (leave_s, arrive_s, jnp.maximum(free_s, ready_s)), (leave_s, arrive_s)

    def one_pass(_: Any, carry: tuple) -> tuple:
        """Each delays the boardings whose rides came out too long."""
        calls = moves, real * own.stand_s, carry[0], not_before_s, before, stop, usual_s
        start = stretch.free_s, jnp.full_like(count, -UNLIMITED), stretch.free_s
        (*_, free_s), (leave_s, arrive_s) = lax.scan(forth, start, calls)
        ready_s = jnp.where(on, _at(arrive_s, other) - own.ride_s, -UNLIMITED)
        return jnp.maximum(carry[0], ready_s), leave_s, arrive_s, free_s

    ready_s = jnp.where(on, jnp.maximum(own.earliest_s, stretch.opens_s + own.walk_s), -UNLIMITED)
    _, leave_s, arrive_s, free_s = lax.fori_loop(0, _PASSES, one_pass, (ready_s, stop, stop, count))
    time_s = jnp.where(on, _at(leave_s, onward), arrive_s)
    ride_s = arrive_s - jnp.where(paired, _at(time_s, other), boarded_s)

    def loads(places: jax.Array) -> jax.Array:
        """Before each call."""
        return lax.cumsum(jnp.where(on, -places, off * places), axis=0, reverse=True)

    seats, spaces = loads(own.seats), loads(own.spaces)
    arrives = (soonest_s <= arrive_s) & (arrive_s <= own.due_s) & (arrive_s > -UNLIMITED)
    fine = jnp.where(on, time_s <= own.latest_s, arrives & (ride_s <= own.ride_s) & (ride_s > 0))
    fine &= (seats <= stretch.seats) & (spaces <= stretch.spaces) & (usual_s < UNLIMITED)
    fine &= (arrive_s if terms.sparse else leave_s) < terms.last_s

    end = jnp.where(count > 0, _at(stop, count[None] - 1)[0], stretch.stop)
    goal = jnp.where(stretch.goal == ANYWHERE, end, stretch.goal)
    took_s = _taking_s(terms, end, goal, terms.way_s[end, goal], free_s)
    metres = jnp.sum(terms.way_m[before, stop], axis=0, where=moves) + terms.way_m[end, goal]
    valid = jnp.all(fine | ~real, axis=0) & (metres <= stretch.range_m)
    valid &= free_s + jnp.where(end == goal, -terms.dwell_s, took_s) <= stretch.by_s

    due = own.due_s < NEVER_S
    lost_s = jnp.where(due, on * (own.due_s - time_s), off * (time_s - own.earliest_s))
    cost = terms.per_m * metres + terms.per_rider_s * lost_s.sum(0, float)
    time_s = jnp.where(real, time_s, NEVER_S)
    return Tours(tags, leave_s.T, time_s.T, (seats + spaces == 0).T, cost, off.sum(0), valid)


def _at(field: jax.Array, index: jax.Array) -> jax.Array:
    return jnp.take_along_axis(field, index, axis=0, mode="clip")


def _taking_s(terms: TourTerms, here: Any, there: Any, usual_s: Any, leave_s: Any) -> jax.Array:
    """How long ways take that begin at these times. Each leg of one meets its own traffic."""
    substrate = terms.substrate
    if not (terms.sparse and substrate.traffic):
        return jnp.minimum(substrate.taking_s(usual_s, True, leave_s), UNLIMITED)

    def leg(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        stop, so_far_s = carry
        onto = substrate.next_stop[stop, there]
        took_s = substrate.leg_at_s(stop, onto, leave_s + so_far_s) + terms.dwell_s
        return onto, so_far_s + (onto != stop) * took_s

    def on_the_way(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
        return jnp.any(substrate.next_stop[carry[0], there] != carry[0])

    took_s = lax.while_loop(on_the_way, leg, (here, 0 * usual_s))[1] - terms.dwell_s
    return jnp.where((usual_s > 0) & (usual_s < UNLIMITED), took_s, usual_s)
