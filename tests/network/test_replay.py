import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from od2n_jax.network.replay import OPEN, UNPLANNED_S, Plan, add_plan, fleet_calls, replay
from od2n_jax.network.reward import Fade, Outlook, Rates, reward
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.waiting import nobody_waiting
from tests import oracle
from tests.network.small import FLEET, STOPS, cases_with_no_wait_limit, publish

LEGS = 24
PER_S = (1 + np.arange(STOPS**2, dtype=np.float32).reshape(STOPS, STOPS)) * (1 - np.eye(STOPS))
OUTLOOK = Outlook(nobody_waiting(STOPS), Rates(jnp.asarray(PER_S)), 0, 300)


def plans_after(timetable, rows, fleet=FLEET):
    plans = Plan(np.full((fleet, LEGS), OPEN), np.full((fleet, LEGS), UNPLANNED_S))
    for vehicle in range(fleet):
        own = rows + np.flatnonzero(timetable.vehicle[rows:] == vehicle)
        plans.stop[vehicle, : len(own)] = timetable.to_stop[own]
        plans.arrive_s[vehicle, : len(own)] = timetable.arrive_s[own]
    return jax.tree.map(jnp.asarray, plans)


@jax.jit
def replay_with_the_first_plan_added(graph, plans, outlook, rules, until_s=UNLIMITED // 2):
    others = Plan(plans.stop.at[0].set(OPEN), plans.arrive_s.at[0].set(UNPLANNED_S))
    own = Plan(plans.stop[0], plans.arrive_s[0])
    calls = add_plan(fleet_calls(graph, others), graph, jnp.int32(0), own)
    return replay(graph, calls, jnp.int32(until_s), outlook, rules)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(cases_with_no_wait_limit(), st.integers(0, 14))
def test_replaying_plans_earns_what_publishing_them_would(case, rows):
    timetable, _, rules, substrate = case
    final, windows = publish(timetable, substrate, rules)
    graph, _ = publish(timetable, substrate, rules, rows)
    total, covered = replay_with_the_first_plan_added(
        graph, plans_after(timetable, rows), OUTLOOK, rules
    )
    apart = ~np.eye(STOPS, dtype=bool)
    np.testing.assert_array_equal(covered[apart], final.covered[apart])
    published = sum(float(reward(window, OUTLOOK).sum()) for window in windows[rows:])
    assert total == pytest.approx(published, rel=1e-5)


RACE = oracle.substrate_of([[0, 50, 400, 400], [50, 0, 50, 400], [400, 50, 0, 400], [400] * 4])


def race(routes):
    timetable = oracle.timetable_of(routes, RACE, Rules())
    return publish(timetable, RACE, Rules(), 0)[0], plans_after(timetable, 0)


def test_a_rider_counts_for_the_journey_that_arrives_first():
    graph, plans = race([[0, 2], [0, 1, 2], [3, 3]])
    only_0_to_2 = Rates(jnp.zeros((STOPS, STOPS)).at[2, 0].set(1))
    outlook = OUTLOOK._replace(simulated=only_0_to_2, fade=Fade(per_arrival_s=1e-3))
    assert replay_with_the_first_plan_added(graph, plans, outlook, Rules())[0] == pytest.approx(0.9)


@pytest.mark.parametrize(("until_s", "expected"), [(399, 0), (400, PER_S[2, 0])])
def test_legs_that_arrive_after_the_horizon_earn_nothing(until_s, expected):
    graph, plans = race([[0, 2], [3, 3], [3, 3]])
    assert replay_with_the_first_plan_added(graph, plans, OUTLOOK, Rules(), until_s)[0] == expected


def test_the_lockstep_batch_of_an_accelerator_equals_a_loop_over_plans():
    routes = [[0, 2], [0, 1, 0, 1, 2, 1, 0], [0, 0, 3], [0, 1, 1, 2]]
    graph, _ = race([[0, 0], [2, 2], [1, 1]])
    batch = [fleet_calls(graph, race([route, [2, 1, 0], [1, 2, 1]])[1]) for route in routes]
    rest = jnp.int32(1000), OUTLOOK, Rules()
    looped = [float(jax.jit(replay)(graph, calls, *rest)[0]) for calls in batch]
    stacked = jax.tree.map(lambda *fields: jnp.stack(fields), *batch)
    for function in (replay, replay.__wrapped__):
        batched = jax.vmap(lambda calls, f=function: f(graph, calls, *rest)[0])
        assert jax.jit(batched)(stacked).tolist() == pytest.approx(looped)
    assert len(set(looped)) == len(routes)
