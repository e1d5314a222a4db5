"""A fleet too large to search at once is split into teams of neighbours, anew in every round.

A team plans against all that is published, and ignores the other teams' tentative plans.
Shapes: F vehicles.
"""

from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.graph import PARKED_S
from od2n_jax.runtime.devices.batching import for_each, over_cores


def team_size(vehicles: int, most: int) -> int:
    """Of the fewest equal teams that have at most so many."""
    return -(-vehicles // -(-vehicles // most))


def by_teams(
    search: Callable[[Any, jax.Array], tuple[jax.Array, Any]],
    fleet: Any,
    place: jax.Array,
    free_s: jax.Array,
    vehicles: jax.Array,
    most: int,
    key: jax.Array,
) -> tuple[jax.Array, Any]:
    """`search(team, key)` for teams of at most so many, cut from a pytree of [F, ...] arrays.

    Vehicles whose [F] `place` is close go together, and any after the first `vehicles` are padding.
    Returns the first result for each vehicle, and the second for the first team.
    """
    chex.assert_tree_shape_prefix((fleet, free_s), place.shape)
    teams = -(-len(place) // most)
    if teams == 1:
        return search(fleet, key)
    size, seat = -(-vehicles // teams), jnp.arange(team_size(len(place), most))
    order = jnp.argsort(jnp.where(free_s >= PARKED_S, PARKED_S, place))
    # Where the fleet does not divide, neighbouring teams share a vehicle, and the later plans it.
    first = jnp.arange(teams) * (vehicles - size) // (teams - 1)
    members = order[jnp.where(seat < size, first[:, None] + seat, -1)]
    given = jax.tree.map(lambda field: field[members], fleet), jax.random.split(key, teams)
    found, rest = over_cores(lambda some: for_each(lambda one: search(*one), some), given)
    rank = jnp.argsort(order)
    team = jnp.sum(first[:, None] <= rank, axis=0) - 1
    return found[team, rank - first[team]], jax.tree.map(lambda field: field[0], rest)
