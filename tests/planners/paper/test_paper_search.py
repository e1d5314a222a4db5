import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.demand.futures import Future
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import Rules
from od2n_jax.planners.base import DecisionPoint
from od2n_jax.planners.paper.rollout import play, rollout_inputs
from od2n_jax.planners.paper.uct import uct_planner
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import day
from od2n_jax.simulation.driver import plan_day
from od2n_jax.simulation.programs import compiled_advance
from tests.demand.town import STOPS, steady
from tests.simulation.village import DAY, PLANNERS, ROAD, SERVICE

IDS = [str(stop) for stop in range(STOPS)]
LONE = SERVICE.from_depots(np.zeros(1, np.int32))


def decision(planner, riders):
    """One vehicle is about to leave stop 0. Future n holds `riders[n]`: a count, and their goal."""
    state = day.first_state(LONE, planner, 0)
    graph = state.graph._replace(free_s=state.graph.free_s + LONE.rules.max_ride_s)
    count, goal = np.int32(riders).T[:, :, None]
    time_s = np.where(np.arange(64) < count, LONE.start_s + 60, NEVER_S)
    futures = Future(time_s, 0 * time_s, goal + 0 * time_s, np.zeros(len(riders), bool))
    return jax.device_put(DecisionPoint(LONE, graph, state.waiting, None, futures)), state.memory


@pytest.mark.parametrize("form", ["cpu", "accelerator"])
def test_a_simulation_counts_the_riders_of_its_own_future(form):
    now, _ = decision(uct_planner("low", None, 4), [(3, 2), (0, 2), (64, 2), (5, 2)])

    def simulate(number):
        return play(rollout_inputs(now), jnp.array([2, 0, 0]), jnp.int32(1), jnp.zeros(5), number)

    with kernels(form):
        assert jax.jit(jax.vmap(simulate))(jnp.arange(4)).tolist() == [3, 0, 64, 5]


def test_riders_in_one_future_alone_can_change_a_decision_in_an_early_wave_or_a_late_one():
    planner = uct_planner("low", None, 40)
    choose = jax.jit(lambda now, memory: planner.choose(now, memory, jax.random.key(0)).stop)
    unled = choose(*decision(planner, [(0, 1)] * 40))
    led = [
        choose(*decision(planner, [(9 * (n == full), 1) for n in range(40)])) for full in range(40)
    ]
    assert any(stop != unled for stop in led[:10]) and any(stop != unled for stop in led[-10:])


@pytest.mark.parametrize(
    ("name", "service"),
    [
        ("paper", SERVICE),
        ("uct", SERVICE._replace(substrate=ROAD, rules=Rules(transfer_s=90, max_transfers=1))),
    ],
)
def test_both_forms_give_the_same_timetable(name, service):
    def plan(form):
        with kernels(form):
            return plan_day(service, DAY, PLANNERS[name](), 0).timetable

    np.testing.assert_array_equal(plan("cpu"), plan("accelerator"))


def test_an_accelerator_never_waits_for_the_host_within_a_call():
    planner = PLANNERS["paper"]()
    arguments = day.first_state(SERVICE, planner, 0), SERVICE, day.pad_requests(DAY), planner
    with kernels("accelerator"):
        program = str(compiled_advance.trace(*arguments, 64).jaxpr)
    assert set(re.findall(r"\b(scan|while|cond)\[", program)) == {"scan"}


def test_high_effort_has_at_least_4096_simulations():
    assert make_planner(Settings(planner="uct", effort="high"), SERVICE, IDS).future_count >= 4096


@pytest.mark.parametrize("name", ["uct", "paper"])
@pytest.mark.parametrize("simulations", [1, 7, 1001, 100_000])
def test_simulations_override_the_effort(name, simulations):
    settings = Settings(planner=name, effort="high", simulations=simulations)
    planner = make_planner(settings, SERVICE, IDS, PLANNERS["paper"]().prior)
    assert planner.budget.simulations == planner.future_count == simulations
    assert 0 <= planner.budget.waves * planner.budget.width - simulations < planner.budget.width


def test_one_simulation_is_enough_to_choose_a_legal_leg():
    planner = uct_planner("low", None, 1)
    now, memory = decision(planner, [(0, 1)])
    now = now._replace(service=now.service._replace(substrate=ROAD))
    assert jax.jit(planner.choose)(now, memory, jax.random.key(0)).stop == 1


def test_futures_that_would_not_fit_in_memory_are_refused():
    settings = Settings(planner="uct", simulations=1_000_000)
    with pytest.raises(InputError, match="Give fewer with --simulations"):
        make_planner(settings, SERVICE._replace(demand=steady(6000)), IDS)
