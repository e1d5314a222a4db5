from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax import InputError, evaluate
from od2n_jax.demand.days import draw_day
from od2n_jax.network.replay.plans import OPEN
from od2n_jax.network.reward import Rates
from od2n_jax.network.rules import Rules
from od2n_jax.planners.base import DecisionPoint
from od2n_jax.planners.rounds.routes import roll_out
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.planners.simple import Greedy, Random
from od2n_jax.routing.router import route
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.scenario.named_planners import edit_prior
from od2n_jax.simulation.day import first_state
from od2n_jax.simulation.driver import plan_day
from tests.demand.town import STOPS, steady
from tests.simulation.test_day import assert_continuous
from tests.simulation.village import DAY, HOUR, SERVICE, under

TIGHT = SERVICE._replace(rules=Rules(max_wait_s=420))


CROWD = draw_day(steady(1500), 7, SERVICE.start_s, SERVICE.end_s)


def served(service, planner, days=3):
    """A day's hundred riders are too few to rank planners, so a crowd rides each timetable."""
    total = 0
    for seed in range(days):
        day = draw_day(service.demand, seed, service.start_s, service.end_s)
        timetable = plan_day(service, day, planner, seed).timetable
        total += route(timetable, CROWD, service.rules, service.substrate).served.sum()
    return total


@pytest.mark.parametrize("effort", ["low", "default"])
def test_it_serves_more_of_the_village_than_greedy_where_waits_are_short(effort):
    assert served(TIGHT, mcts_planner(TIGHT, effort, edit_prior())) > served(TIGHT, Greedy())


def test_teams_plan_a_sound_day_that_beats_chance():
    planner = replace(mcts_planner(TIGHT, "low", edit_prior()), team=2)
    assert_continuous(plan_day(TIGHT, DAY, planner, 0).timetable, TIGHT)
    assert served(TIGHT, planner) > 1.5 * served(TIGHT, Random())


def test_the_accelerators_form_plans_a_sound_day_as_good_as_the_cpus():
    rules = Rules(max_wait_s=600, dwell_s=20, transfer_s=60, max_transfers=1, seats=4)
    service = under(rules, end_s=11 * HOUR)
    planner = mcts_planner(service, "low", edit_prior(), 64)
    with kernels("accelerator"):
        assert_continuous(plan_day(service, DAY, planner, 0).timetable, service)
        wide = served(service, planner, 3)
    assert wide == pytest.approx(served(service, planner, 3), rel=0.1)


@pytest.mark.parametrize("simulations", [1, 7, 100, 5000, 1_000_000])
def test_a_round_has_the_simulations_asked_for_in_whole_waves(simulations):
    budget = mcts_planner(SERVICE, "low", None, simulations).budget
    assert simulations <= budget.waves * budget.width < simulations + budget.waves


def test_one_simulation_a_round_still_plans_a_day(hamlet):
    assert evaluate(**hamlet | {"planner": "mcts", "simulations": 1}).summary["served"] > 0
    with pytest.raises(InputError, match="--simulations"):
        evaluate(**hamlet | {"planner": "mcts", "simulations": 0})


def test_a_greedy_route_keeps_the_planned_stops_and_takes_riders_where_they_are_going():
    state = first_state(SERVICE, Greedy(), 0)
    now = DecisionPoint(SERVICE, state.graph, state.waiting, Rates(jnp.zeros((STOPS, STOPS))), None)
    unserved = jnp.zeros((STOPS, STOPS)).at[1, 2].set(1).at[2, 3].set(1)
    planned = jnp.array([[1, OPEN, OPEN]])
    stops = roll_out(jnp.zeros(1, int), planned, unserved, now, jax.random.key(0))
    np.testing.assert_array_equal(stops, [[1, 2, 3]])
