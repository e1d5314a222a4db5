"""Monte Carlo tree search over any problem given as three pure functions."""

from od2n_jax.search.tree import Problem, Strategy, best_action, best_state, search

__all__ = ["Problem", "Strategy", "best_action", "best_state", "search"]
