"""Changes to the default search that no flag makes."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import greedy_prior
from od2n_jax.planners.rounds.mcts import Mcts


def _uniform_prior(features: jax.Array) -> jax.Array:
    return jnp.zeros((*features.shape[:-1], len(KINDS)))


_UNTRAINED = {"uniform": _uniform_prior, "greedy": greedy_prior}


def with_prior(name: str, planner: Mcts) -> Mcts:
    """`name` is "learned", "greedy" or "uniform"."""
    return planner if name == "learned" else replace(planner, prior=Partial(_UNTRAINED[name]))


def with_goal(changes: dict[str, float], planner: Mcts) -> Mcts:
    """`changes` are to the fields of its `Objective`."""
    return replace(planner, objective=planner.objective._replace(**changes))
