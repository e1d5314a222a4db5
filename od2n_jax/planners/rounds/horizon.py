"""The state in which plans leave the fleet, for a user's own value of it.

Shapes: F vehicles that are searched together; H legs in a plan; V stops.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.replay.plans import UNPLANNED_S, Plans
from od2n_jax.planners.rounds.features import Team, leg_starts


class Horizon(NamedTuple):
    """Where one simulation ends. Times are seconds since midnight."""

    time_s: jax.Array  # [] int32 the horizon: legs that arrive later earn nothing
    fleet_stop: jax.Array  # [F] int32 the stop at which each vehicle is then, or next arrives
    fleet_free_s: jax.Array  # [F] int32 the second at which it can leave that stop
    last_call_s: jax.Array  # [V] int32 the last planned arrival at each stop until then, or -1
    per_hour: jax.Array  # [V] float32 the forecast of requests an hour from each stop


def trial_horizon(vehicles: int, stops: int) -> Horizon:
    """A likely one, to trace a function with and to try it. No plan calls at the last stop."""
    time_s, stop = jnp.int32(36_000), jnp.arange(vehicles, dtype=jnp.int32) % (stops - 1)
    last_call_s = jnp.full(stops, time_s - 60).at[-1].set(-1)
    return Horizon(
        time_s, stop, jnp.full(vehicles, time_s + 60), last_call_s, 1.0 + jnp.arange(stops)
    )


def horizon_of(team: Team, plans: Plans) -> Horizon:
    """Of [F, H] plans."""
    chex.assert_shape(list(plans), (len(team.origin.stop), None))
    context, origin = team.context, team.origin
    time_s, per_hour = context.scoring.horizon_s, 3600 * context.leaving_per_s
    begun = (leg_starts(plans, origin).depart_s < time_s) & (plans.arrive_s < UNPLANNED_S)
    last = begun.sum(1) - 1

    def at_last(field: jax.Array, otherwise: jax.Array) -> jax.Array:
        return jnp.where(last < 0, otherwise, field[jnp.arange(len(last)), last])

    arrivals_s = jnp.where(plans.arrive_s <= time_s, plans.arrive_s, -1)
    return Horizon(
        time_s=jnp.asarray(time_s, jnp.int32),
        fleet_stop=at_last(plans.stop, origin.stop),
        fleet_free_s=at_last(plans.arrive_s + origin.dwell_s, origin.depart_s),
        last_call_s=jnp.full(len(per_hour), -1, jnp.int32).at[plans.stop].max(arrivals_s),
        per_hour=per_hour,
    )
