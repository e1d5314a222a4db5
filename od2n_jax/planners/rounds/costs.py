"""What plans cost a service that parks: their driving, and the waits of riders who are yet to ask.

Shapes: F vehicles; H legs in a plan; V stops; B edits; T moments.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from od2n_jax.network.replay.plans import UNPLANNED_S, Plans
from od2n_jax.planners.rounds.features import RoundContext, Team, leg_starts

# In ride limits: when the next riders are taken to ask, how long a stretch that stands for, and how
# blurred the nearest vehicle is by then. The blur gives a second and a third vehicle some worth,
# since riders who are not yet known will have taken the first.
_MOMENTS = ((0.25, 0.5, 0.06), (0.8, 0.6, 0.15), (1.9, 1.6, 0.25))


class Prices(NamedTuple):
    """In the units of the reward."""

    driving_s: jax.Array  # [] of a second of driving
    waiting_s: jax.Array | None  # [] of a second's wait for the nearest idle vehicle, if it counts


class PlanUsage(NamedTuple):
    """Of [...] plans, up to the horizon."""

    driving_s: jax.Array
    rest_stop: jax.Array  # where the last drive ends
    rest_s: jax.Array  # and when


def duties(team: Team, vehicles: jax.Array, plans: Plans) -> PlanUsage:
    """Of [...] vehicles with [..., H] plans."""
    chex.assert_tree_shape_prefix(plans, vehicles.shape)
    origin, horizon_s = team.origin, team.context.scoring.horizon_s
    own = origin._replace(stop=origin.stop[vehicles], depart_s=origin.depart_s[vehicles])
    starts = leg_starts(plans, own)
    took_s = jnp.minimum(plans.arrive_s, horizon_s) - starts.depart_s
    drives = (starts.from_stop != plans.stop) & (plans.arrive_s < UNPLANNED_S) & (took_s > 0)
    rest_s = jnp.maximum(jnp.where(drives, plans.arrive_s, 0).max(-1), own.depart_s)
    last = jnp.where(drives & (plans.arrive_s == rest_s[..., None]), plans.stop, -1).max(-1)
    return PlanUsage(jnp.sum(took_s, -1, where=drives), jnp.where(last < 0, own.stop, last), rest_s)


def fleet_cost(context: RoundContext, prices: Prices, fleet: PlanUsage) -> jax.Array:
    """[...] of the usage of [..., F] plans."""
    chex.assert_equal_shape(list(fleet))
    cost = prices.driving_s * fleet.driving_s.sum(-1)
    if prices.waiting_s is None:
        return cost
    scoring, stops = context.scoring, len(context.path_s)
    ride_s = scoring.rules.max_ride_s
    way_s = jnp.where(jnp.eye(stops, dtype=bool), 0, context.path_s)
    for ahead, stretch, blur in _MOMENTS:
        asks_s, blur_s = scoring.first_s + ahead * ride_s, blur * ride_s
        free = jnp.exp(-jnp.maximum(fleet.rest_s - asks_s, 0) / blur_s)
        near = (free[..., None] * jnp.exp(-way_s / blur_s)[fleet.rest_stop]).sum(-2)
        wait_s = -blur_s * jnp.log(near + np.exp(-1 / blur))
        lasts_s = jnp.clip(context.end_s - asks_s + stretch * ride_s / 2, 0, stretch * ride_s)
        waits_s = (wait_s * context.leaving_per_s).sum(-1) * lasts_s
        cost += prices.waiting_s * waits_s
    return cost


def edit_costs(
    team: Team, prices: Prices, known: Plans, vehicles: jax.Array | None, plans: Plans
) -> jax.Array:
    """[B] of the whole fleet, when [B, 2] vehicles, or else all, have new plans for the known."""
    context, fleet = team.context, jnp.arange(len(team.origin.stop))
    if vehicles is None:
        return fleet_cost(context, prices, duties(team, fleet + 0 * plans.stop[..., 0], plans))

    chex.assert_shape(vehicles, (None, 2))

    def edited(old: jax.Array, new: jax.Array) -> jax.Array:
        others = jnp.where(vehicles[:, 1:] == fleet, new[:, 1:], old)
        return jnp.where(vehicles[:, :1] == fleet, new[:, :1], others)

    old, new = duties(team, fleet, known), duties(team, vehicles, plans)
    return fleet_cost(context, prices, jax.tree.map(edited, old, new))
