"""The actions of the default search: small edits to the fleet's plans.

An edit has a *site*, which is a vehicle, one of its legs and a stop, and a *kind*. It sends the
vehicle to that stop in place of that leg, and the kind says how the plan goes on from there.
Shapes: F vehicles; H legs in a plan; V stops; S sites.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from od2n_jax.network.fleet import Fleet, feasible
from od2n_jax.network.replay.plans import UNPLANNED_S, Plans
from od2n_jax.network.substrate import Substrate

KINDS = (
    "insert",  # then the leg's own end. Inserting the stop that the vehicle is at is a hold
    "replace",  # then the stop after that. Going straight to it drops a stop
    "replace_two",
    "branch",  # then the greedy route from the stop
    "move",  # as insert, and the plan's next call at the stop is dropped
    "reverse",  # the stretch from here to the plan's next call at the stop
    "swap",  # tails with the vehicle that calls at the stop nearest in time
    "follow",  # two legs of the first plan that calls at the stop, in place of three of its own
    "join",  # all the rest of that plan
    "pair",  # the stop and where its riders most want to go, in place of the leg's end
)
"""A prior gives one logit for each, or for the first few."""

HOLD = -2
"""As a target: a hold, wherever the vehicle then is."""


class Origin(NamedTuple):
    """Where and when each vehicle's plan begins, and how plans are driven."""

    stop: jax.Array  # [F]
    depart_s: jax.Array  # [F]
    last_s: ArrayLike  # [] no leg departs at or after this
    dwell_s: ArrayLike  # []
    fleet: Fleet
    locked: jax.Array | None = None  # [F] legs that no edit may change


class Sites(NamedTuple):
    """Where edits could be made."""

    vehicle: jax.Array  # [S]
    leg: jax.Array  # [S]
    stop: jax.Array  # [S]


class Partners(NamedTuple):
    """The planned calls at each site's stop that edits make use of: f H + leg, or -1 for none."""

    own: jax.Array  # [S] the vehicle's next, from the site's leg on
    nearest: jax.Array  # [S] in time, if it is another vehicle's
    first: jax.Array  # [S]


def draw_sites(
    plans: Plans,
    live: jax.Array,
    nearby: jax.Array,
    from_stop: jax.Array,
    dice: jax.Array,
    locked: jax.Array | None = None,
) -> Sites:
    """Sites for the prior to choose among, from [4, S] uniform numbers.

    `live` counts each vehicle's legs that depart before the horizon, and `nearby` lists the stops
    by their distance from each. Early legs and near stops come up most, and every site can.
    """
    legs, stops = plans.stop.shape[1], len(nearby)
    live = live if locked is None else jnp.maximum(live - locked, 0)
    willing = jnp.cumsum(live > 0)
    vehicle = jnp.sum(willing[:-1, None] <= (dice[0] * willing[-1]).astype(int), axis=0)
    leg = (dice[1] * jnp.sqrt(dice[1]) * live[vehicle]).astype(int)
    leg = leg if locked is None else jnp.minimum(leg + locked[vehicle], legs - 1)
    rank = jnp.minimum(jnp.exp(dice[3] * np.log(stops + 1)).astype(int) - 1, stops - 1)
    centre = jnp.where(dice[2] < 0.45, from_stop[vehicle, leg], plans.stop[vehicle, leg])
    later = jnp.minimum(leg + 1 + (6 * dice[3] ** 2).astype(int), legs - 1)
    stop = jnp.where(dice[2] < 0.85, nearby[centre, rank], plans.stop[vehicle, later])
    return Sites(vehicle, leg, stop)


def legal_kinds(plans: Plans, sites: Sites, partners: Partners) -> jax.Array:
    """[S, len(KINDS)] those that make sense at each site, less those that repeat another."""
    legs = plans.stop.shape[1]
    ahead = jnp.where(partners.own < 0, -1, partners.own % legs - sites.leg)
    new, anywhere = ahead != 0, jnp.ones_like(ahead, bool)
    guided = (partners.first >= 0) & (partners.first != sites.vehicle * legs + sites.leg)
    legal = {
        "insert": new,
        "replace": new,
        "replace_two": new & (ahead != 1),
        "branch": anywhere,
        "move": ahead > 0,
        "reverse": ahead > 1,
        "swap": partners.nearest >= 0,
        "follow": guided,
        "join": guided,
        "pair": anywhere,
    }
    return jnp.stack([legal[kind] for kind in KINDS], axis=1)


def apply_edit(
    stops: jax.Array, routes: jax.Array, site: Sites, partners: Partners, kind: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The [2] vehicles that one edit changes, and the [2, H] stops that they then head for.

    `stops` are the [F, H] of the plans, and `routes` the [V, H] greedy ones from each stop.
    """
    (fleet, legs), (vehicle, leg, stop) = stops.shape, site
    table = jnp.concatenate([stops, routes]).ravel()
    here, route = vehicle * legs + leg, (fleet + stop) * legs
    own, nearest, first = (jnp.maximum(call, 0) for call in partners)
    ahead = own - here

    def rejoining(skipped: int) -> jax.Array:
        return skipped + (table[here + jnp.minimum(skipped, legs - 1 - leg)] == stop)

    # A plan goes on with a piece of some row, which begins with the stop, and then with its own.
    # By kind: where that piece begins, its direction and length, and how many own legs are skipped.
    recipes = {
        "insert": (route, 1, 1, 0),
        "replace": (route, 1, 1, rejoining(1)),
        "replace_two": (route, 1, 1, rejoining(2)),
        "branch": (route, 1, legs, 0),
        "move": (route, 1, 1, 0),
        "reverse": (own, -1, ahead + 1, ahead + 1),
        "swap": (nearest, 1, legs, 0),
        "follow": (first, 1, 3, 3),
        "join": (first, 1, legs, 0),
        "pair": (route, 1, 2, 1),
    }
    start, direction, length, skipped = (
        lax.select_n(kind, *(jnp.asarray(recipes[name][part], int) for name in KINDS))
        for part in range(4)
    )

    def along(call: jax.Array, steps: jax.Array) -> jax.Array:
        """A row that has run out is driven back the way it came."""
        place = call % legs + steps
        place = jnp.clip(jnp.minimum(place, 2 * (legs - 1) - place), 0, legs - 1)
        return call - call % legs + place

    after = jnp.arange(legs) - leg
    rest = after - length + skipped
    rest += (kind == KINDS.index("move")) & (rest >= ahead)
    edited = jnp.where(after < length, along(start, direction * after), along(here, rest))
    edited = jnp.where(after < 0, here + after, edited)

    swaps, theirs = kind == KINDS.index("swap"), jnp.arange(legs) - nearest % legs
    other = jnp.where(theirs < 0, nearest + theirs, along(here, theirs))
    vehicles = jnp.stack([vehicle, jnp.where(swaps, nearest // legs, vehicle)])
    return vehicles, table[jnp.stack([edited, jnp.where(swaps, other, edited)])]


def drive(
    targets: jax.Array, vehicles: jax.Array, origin: Origin, substrate: Substrate, sparse: bool
) -> Plans:
    """The plans of [...] vehicles that head for [..., H] stops in turn.

    On a `sparse` graph they call at every stop on the way, and hold where there is no way.
    """
    chex.assert_shape(targets, (*vehicles.shape, None))
    first = origin.stop[vehicles]
    if origin.locked is not None:
        targets = _held(targets, first)
    stops = _along_links(targets, first, substrate) if sparse else targets
    from_stop = jnp.concatenate([first[..., None], stops[..., :-1]], axis=-1)
    usual_s, first_s = jnp.asarray(substrate.leg_s)[from_stop, stops], origin.depart_s[vehicles]
    depart_s = first_s[..., None]
    # Under traffic, a second pass times each leg by its departure in the first.
    for _ in range(1 if substrate.traffic is None else 2):
        leg_s = substrate.taking_s(usual_s, from_stop != stops, depart_s)
        took_s = jnp.cumsum(leg_s + origin.dwell_s, axis=-1) - origin.dwell_s
        arrive_s = first_s[..., None] + took_s
        depart_s = arrive_s - leg_s
    planned = depart_s < origin.last_s
    if origin.fleet.rostered:
        planned &= ~_so_far(~feasible(origin.fleet, vehicles[..., None], stops, arrive_s)).any(-1)
    return Plans(stops, jnp.where(planned, arrive_s, UNPLANNED_S))


def _held(targets: jax.Array, first: jax.Array) -> jax.Array:
    """Each HOLD becomes the stop before it."""
    moved = jnp.where(_so_far(targets != HOLD), jnp.arange(targets.shape[-1]), -1).max(-1)
    return jnp.where(moved < 0, first[..., None], jnp.take_along_axis(targets, moved, -1))


def _so_far(flags: jax.Array) -> jax.Array:
    """[..., H, H] for each leg, the [..., H] flags up to it."""
    return flags[..., None, :] & np.tri(flags.shape[-1], dtype=bool)


def _along_links(targets: jax.Array, first: jax.Array, substrate: Substrate) -> jax.Array:
    def leg(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, jax.Array]:
        stop, reached = carry
        target = jnp.take_along_axis(targets, reached[..., None], -1, mode="clip")[..., 0]
        onto = jnp.asarray(substrate.next_stop)[stop, target]
        return (onto, reached + ((onto == target) | (onto == stop))), onto

    stops = lax.scan(leg, (first, jnp.zeros_like(first)), length=targets.shape[-1], unroll=4)[1]
    return jnp.moveaxis(stops, 0, -1)
