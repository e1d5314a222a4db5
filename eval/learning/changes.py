"""Changes to the default search that no flag makes."""

from dataclasses import replace

from od2n_jax.planners.rounds.mcts import Mcts


def with_goal(changes: dict[str, float], planner: Mcts) -> Mcts:
    """`changes` are to the fields of its `Objective`."""
    return replace(planner, objective=planner.objective._replace(**changes))
