"""How long plans drive, which a service that parks pays for.

Shapes: F vehicles; H legs in a plan; B edits.
"""

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.replay.plans import UNPLANNED_S, Plans
from od2n_jax.planners.rounds.features import Team, leg_starts


def driving_s(team: Team, vehicles: jax.Array, plans: Plans) -> jax.Array:
    """[...] up to the horizon, of [...] vehicles with [..., H] plans."""
    chex.assert_tree_shape_prefix(plans, vehicles.shape)
    origin, horizon_s = team.origin, team.context.scoring.horizon_s
    own = origin._replace(stop=origin.stop[vehicles], depart_s=origin.depart_s[vehicles])
    starts = leg_starts(plans, own)
    took_s = jnp.minimum(plans.arrive_s, horizon_s) - starts.depart_s
    drives = (starts.from_stop != plans.stop) & (plans.arrive_s < UNPLANNED_S) & (took_s > 0)
    return jnp.sum(took_s, -1, where=drives)


def edited_driving_s(
    team: Team, known: Plans, vehicles: jax.Array | None, plans: Plans
) -> jax.Array:
    """[B] of the whole fleet, when [B, 2] vehicles, or else all, have new plans for the known."""
    fleet = jnp.arange(len(team.origin.stop))
    if vehicles is None:
        return driving_s(team, fleet + 0 * plans.stop[..., 0], plans).sum(1)
    chex.assert_shape(vehicles, (None, 2))
    old_s = driving_s(team, fleet, known)
    more_s = driving_s(team, vehicles, plans) - old_s[vehicles]
    return old_s.sum() + more_s[:, 0] + (vehicles[:, 0] != vehicles[:, 1]) * more_s[:, 1]
