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
from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row

AIMS = 4
"""A rider who must arrive by a time is aimed at the last 1, 1/2, 1/4 or 1/8 of their span."""

ANYWHERE = -1
"""The goal of a vehicle that may stay where its tour ends."""

_DELAYS = 4  # that timing a tour may try, beyond one for each call


def tag_of(rider: Any, aim: Any, gets_off: Any) -> Any:
    return 2 * (AIMS * rider + aim) + gets_off


def untagged(tag: Any) -> tuple[Any, Any, Any]:
    """The reverse."""
    return tag >> AIMS.bit_length(), (tag >> 1) & (AIMS - 1), (tag & 1) == 1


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
    boarded_s: Any  # [R, F] when the rider is on a published leg of the vehicle, or NEVER_S
    kept: Any  # [R] whether no edit may leave the rider out
    riders: Any  # [] how many of the claims are real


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
    """Groups of [N, G] vehicles with [N, G, H] tags, each as early as its riders' limits allow.

    After one tour that is not valid, the rest of its group are not timed.
    """
    chex.assert_shape(tags, (*vehicles.shape, None))
    return _all_timed(problem, (vehicles, tags))


@one_kernel_on_cpu
def _all_timed(problem: TourProblem, groups: tuple[jax.Array, jax.Array]) -> Tours:
    def one(wanted: jax.Array, item: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, Tours]:
        tour = _Tour(problem, *item).timed(wanted)
        return tour.valid, tour

    return lax.map(lambda group: lax.scan(one, jnp.bool_(True), group)[1], groups)


class _Progress(NamedTuple):
    """Of the pass that finds a tour's times."""

    call: jax.Array  # the next to be timed
    visit: jax.Array  # the first call of the present one
    free_s: jax.Array  # when the vehicle could leave it
    leave_s: jax.Array  # [H] they only ever rise
    arrive_s: jax.Array  # [H]
    delays: jax.Array  # that are left. Below 0, the tour cannot be driven
    long_call: jax.Array  # the last arrival whose ride was too long
    long_s: jax.Array  # and by how much


class _Tour:
    """One vehicle's tags. Most edits soon break a limit, so it goes call by call."""

    def __init__(self, problem: TourProblem, vehicle: jax.Array, tags: jax.Array) -> None:
        self._problem, self._terms, self._vehicle, self._tags = (
            problem,
            problem.terms,
            vehicle,
            tags,
        )
        self._stretch = Stretch(*(row(field, vehicle) for field in problem.stretches))
        self._count = jnp.sum(tags < tag_of(problem.riders, 0, 0))

    def timed(self, wanted: jax.Array) -> Tours:
        terms, stretch, count = self._terms, self._stretch, self._count
        never, zero = jnp.full_like(self._tags, -UNLIMITED), 0 * count
        start = _Progress(
            zero,
            zero,
            stretch.free_s,
            never,
            never,
            jnp.where(wanted, _DELAYS + count, -1),
            zero,
            zero,
        )
        done = lax.while_loop(lambda at: (at.call < count) & (at.delays >= 0), self._forth, start)
        end = self._stop_before(count)
        goal = jnp.where(stretch.goal == ANYWHERE, end, stretch.goal)
        took_s = jnp.where(end == goal, -terms.dwell_s, self._taking_s(end, goal, done.free_s))
        valid = (done.delays >= 0) & (done.free_s + took_s <= stretch.by_s)

        def back(done_so_far: jax.Array, carry: tuple) -> tuple:
            times_s, empty, board_s, seats, spaces, metres, lost_s, fine = carry
            call = count - 1 - done_so_far
            own, _, off = self._claim(call)
            stop, before = self._stop_before(call + 1), self._stop_before(call)
            time_s, sign = jnp.where(off, row(done.arrive_s, call), board_s), 2 * off - 1
            seats, spaces = seats + sign * own.seats, spaces + sign * own.spaces
            fine &= (seats <= stretch.seats) & (spaces <= stretch.spaces)
            due = own.due_s < NEVER_S
            return (
                put_row(times_s, call, time_s),
                put_row(empty, call, seats + spaces == 0),
                jnp.where(stop == before, board_s, row(done.leave_s, call)),
                seats,
                spaces,
                metres + row(row(terms.way_m, before), stop),
                lost_s + (due != off) * jnp.where(due, own.due_s - time_s, time_s - own.earliest_s),
                fine & (off | (time_s <= own.latest_s)),
            )

        nobody = jnp.full_like(never, NEVER_S), never < 0, zero, zero, zero
        last = *nobody, row(row(terms.way_m, end), goal), zero, valid
        times_s, empty, *_, metres, lost_s, valid = lax.fori_loop(0, count * valid, back, last)
        cost = terms.per_m * metres + terms.per_rider_s * lost_s
        riders, valid = jnp.sum(self._tags & 1), valid & (metres <= stretch.range_m)
        return Tours(self._tags, done.leave_s, times_s, empty, cost, riders, valid)

    def _forth(self, at: _Progress) -> _Progress:
        """Time one call. If a rider is then too early or too long on board, go back and wait."""
        terms, call = self._terms, at.call
        own, aim, off = self._claim(call)
        here, stop = self._stop_before(call), self._stop_before(call + 1)
        visit = jnp.where(stop != here, call, at.visit)
        leave_s = jnp.maximum(
            row(at.leave_s, visit), jnp.where(stop != here, at.free_s, -UNLIMITED)
        )
        driven_s = leave_s + self._taking_s(here, stop, leave_s)
        arrive_s = jnp.where(stop != here, driven_s, row(at.arrive_s, visit))
        free_s = jnp.where(stop != here, arrive_s + terms.dwell_s, at.free_s) + own.stand_s
        ready_s = jnp.maximum(own.earliest_s, self._stretch.opens_s + own.walk_s)
        free_s = jnp.where(off, free_s, jnp.maximum(free_s, ready_s))
        leaves_s, arrivals_s = (
            put_row(at.leave_s, call, leave_s),
            put_row(at.arrive_s, call, arrive_s),
        )

        boarding = self._boarding(call, off)
        rider = untagged(row(self._tags, call))[0]
        boarded_s = row(row(self._problem.boarded_s, rider), self._vehicle)
        board_s = jnp.where(boarding < 0, boarded_s, row(leaves_s, jnp.maximum(boarding, 0)))
        spare_s = (own.due_s - own.soonest_s) * (own.due_s < NEVER_S)
        early_s = off * (own.soonest_s + spare_s - (spare_s >> aim) - arrive_s)
        long_s = off * (arrive_s - board_s - own.ride_s)
        late = jnp.where(off, arrive_s > own.due_s, free_s > own.latest_s)
        late |= (driven_s if terms.sparse else leave_s) >= terms.last_s
        late |= off & ((leave_s == -UNLIMITED) | (board_s == NEVER_S))
        late |= (long_s > 0) & ((boarding < 0) | (board_s + long_s > own.latest_s))
        late |= (call == at.long_call) & (long_s >= at.long_s) & (long_s > 0)  # waiting was no use
        waits = (early_s > 0) | (long_s > 0)
        return _Progress(
            call=jnp.where(long_s > 0, boarding, jnp.where(waits, visit, call + 1)),
            visit=visit,
            free_s=jnp.where(
                long_s > 0, board_s + long_s, jnp.where(waits, leave_s + early_s, free_s)
            ),
            leave_s=leaves_s,
            arrive_s=arrivals_s,
            delays=jnp.where(late | (arrive_s >= UNLIMITED), -1, at.delays - waits),
            long_call=jnp.where(long_s > 0, call, at.long_call),
            long_s=jnp.where(long_s > 0, long_s, at.long_s),
        )

    def _boarding(self, call: jax.Array, off: jax.Array) -> jax.Array:
        """The call to which the rider of an arrival first rides, or -1 if none boards them."""

        def earlier(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            at, first = carry
            return at - 1, jnp.where(self._stop_before(at + 1) != self._stop_before(at), at, first)

        def looking(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
            return (carry[0] >= 0) & (row(self._tags, jnp.maximum(carry[0], 0)) != wanted)

        wanted = row(self._tags, call) - off
        at, first = lax.while_loop(looking, earlier, (call, call))
        return jnp.where(at < 0, -1, first)

    def _claim(self, call: jax.Array) -> tuple[Claim, jax.Array, jax.Array]:
        rider, aim, off = untagged(row(self._tags, call))
        return Claim(*(row(field, rider) for field in self._problem.claims)), aim, off

    def _stop_before(self, call: jax.Array) -> jax.Array:
        own, _, off = self._claim(jnp.maximum(call - 1, 0))
        return jnp.where(call == 0, self._stretch.stop, jnp.where(off, own.destination, own.origin))

    def _taking_s(self, here: jax.Array, there: jax.Array, leave_s: jax.Array) -> jax.Array:
        """How long a way takes that begins at a time. Each leg of it meets its own traffic."""
        terms, substrate = self._terms, self._terms.substrate
        usual_s = row(row(terms.way_s, here), there)
        if not (terms.sparse and substrate.traffic):
            return substrate.taking_s(usual_s, True, leave_s)

        def leg(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            stop, so_far_s = carry
            onto = substrate.next_stop[stop, there]
            return onto, so_far_s + substrate.leg_at_s(
                stop, onto, leave_s + so_far_s
            ) + terms.dwell_s

        def on_the_way(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
            return substrate.next_stop[carry[0], there] != carry[0]

        took_s = lax.while_loop(on_the_way, leg, (here, 0 * usual_s))[1] - terms.dwell_s
        return jnp.where((usual_s > 0) & (usual_s < UNLIMITED), took_s, usual_s)
