import pytest

from od2n_jax import InputError, evaluate


def test_rescuing_serves_more_of_the_trips_that_leave_no_time_for_calls(hamlet):
    settings = hamlet | {"planner": "mcts", "effort": "low", "max_ride": 16, "max_wait": 30}

    def long_trips_served(rescue):
        total = 0
        for seed in range(6):
            run = evaluate(**settings, rescue=rescue, seed=seed)
            _, origin, destination = run.scenario.requests
            long = run.scenario.service.substrate.path_s[origin, destination] >= 13 * 60
            total += run.journeys.served[long].sum()
        return total

    assert long_trips_served(2) > long_trips_served(0)


def test_only_the_default_search_can_rescue():
    with pytest.raises(InputError, match="--rescue"):
        evaluate(planner="greedy", rescue=2)
