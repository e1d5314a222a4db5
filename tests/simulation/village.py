"""Six stops and three vehicles: one shape for every planner, so that each compiles once."""

import numpy as np

from od2n_jax.demand.days import draw_day
from od2n_jax.network.fleet import plain_fleet
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import substrate_at_speed, substrate_from_links
from od2n_jax.planners.paper.uct import paper_input_count, uct_planner
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import Greedy, Random
from od2n_jax.prior.policy import new_policy
from od2n_jax.scenario.named_planners import edit_prior, on_futures
from tests.demand.town import KM, STOPS, steady

HOUR = 3600
_SUBSTRATE = substrate_at_speed(1.7 * KM**0.9, 17.3)
SERVICE = Service(
    substrate=_SUBSTRATE,
    rules=Rules(),
    demand=steady(60),
    fleet=plain_fleet(_SUBSTRATE, Rules(), [0, 3, 3]),
    start_s=10 * HOUR,
    end_s=12 * HOUR,
)
ROAD = substrate_from_links(np.where(KM == 1, 240.0, np.inf), KM)
DAY = draw_day(SERVICE.demand, 0, SERVICE.start_s, SERVICE.end_s)


def under(rules, depots=SERVICE.depots, **changes):
    """The service under other rules, with vehicles that have their seats."""
    return SERVICE._replace(rules=rules, **changes).from_depots(depots)


PLANNERS = {
    "random": Random,
    "greedy": Greedy,
    "mcts": lambda service=SERVICE: mcts_planner(service, "low", edit_prior()),
    "mcts on futures": lambda: on_futures(PLANNERS["mcts"](), 4, SERVICE),
    "uct": lambda: uct_planner("low", None),
    "paper": lambda: uct_planner("low", new_policy((paper_input_count(STOPS), 8, STOPS), 0)),
}
