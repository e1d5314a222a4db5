"""The planners. `make_planner` builds the one that the settings name."""

from od2n_jax.transit.planners.base import Planner
from od2n_jax.transit.planners.named import make_planner

__all__ = ["Planner", "make_planner"]
