"""Changes to the default search that no flag makes."""

from dataclasses import replace

from jax.tree_util import Partial

from od2n_jax.planners.features import greedy_prior, uniform_prior
from od2n_jax.planners.mcts import Mcts
from od2n_jax.transit.named_planners import edit_strategy

_UNTRAINED = {"uniform": uniform_prior, "greedy": greedy_prior}


def with_prior(name: str, planner: Mcts) -> Mcts:
    """`name` is "learned", "greedy" or "uniform"."""
    return planner if name == "learned" else replace(planner, prior=Partial(_UNTRAINED[name]))


def with_budget(prior: str, simulations: int, planner: Mcts) -> Mcts:
    width = min(simulations, 16)
    return replace(with_prior(prior, planner), strategy=edit_strategy(simulations // width, width))


def with_horizon(ride_limits: float, planner: Mcts) -> Mcts:
    objective = planner.objective._replace(horizon=ride_limits, fade_to=ride_limits)
    return replace(planner, objective=objective)
