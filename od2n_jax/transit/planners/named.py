"""Planners by name, and the search budget of each effort."""

from collections.abc import Sequence

from jax.tree_util import Partial

from od2n_jax.search.tree import Strategy
from od2n_jax.transit.planners.base import Planner, future_span_s
from od2n_jax.transit.planners.features import greedy_prior
from od2n_jax.transit.planners.mcts import Mcts
from od2n_jax.transit.planners.simple import Greedy, Random
from od2n_jax.transit.planners.uct import Uct
from od2n_jax.transit.service import Service
from od2n_jax.transit.settings import Settings

_UCT_SIMULATIONS = {"low": 128, "default": 256, "high": 1024}


def make_planner(settings: Settings, service: Service, stop_ids: Sequence[str]) -> Planner:
    """The planner of `--planner`, `--effort`, `--prior` and `--futures`."""
    match settings.planner:
        case "random":
            return Random()
        case "greedy":
            return Greedy()
        case "uct" | "paper":
            return Uct(None, Strategy(_UCT_SIMULATIONS[settings.effort]))
        case "mcts":
            minutes = future_span_s(service.rules.max_ride_s) // 60 + 1 if settings.futures else 0
            return Mcts(
                Partial(greedy_prior),
                edit_strategy(4, 16),
                futures=settings.futures or 0,
                minutes=minutes,
            )


def edit_strategy(waves: int, width: int, exploration: float = 0.0) -> Strategy:
    return Strategy(waves, width, width, "prior", "prior", "best", exploration)
