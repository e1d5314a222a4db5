import jax
import jax.numpy as jnp
import numpy as np
import pytest

import od2n_jax
from od2n_jax import InputError, evaluate

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def town(hamlet):
    return hamlet | {"od_matrix": None, "end": "10:00", "max_wait": 30}


@pytest.fixture(scope="module")
def rates():
    """By half hours: from stop 0 to 1 at 09:00, and twice as many from 4 to 2 at 09:30."""
    per_hour = np.zeros((48, 6, 6))
    per_hour[18, 0, 1], per_hour[19, 4, 2], per_hour[18, 3, 3] = 400, 800, 999
    return per_hour


def test_days_and_the_forecast_follow_an_array_of_rates(town, rates, od2n, tmp_path):
    run = evaluate(**town, demand_model=rates, out=tmp_path)
    env = od2n_jax.env.make(**town, demand_model=rates)
    state = env.init(KEY)
    for time_s, origin, destination in (run.scenario.requests, state._hidden.requests):
        trips = np.stack([time_s // 1800, origin, destination], 1)[time_s < 36_000]
        found, counts = np.unique(trips, axis=0, return_counts=True)
        assert found.tolist() == [[18, 0, 1], [19, 4, 2]]
        assert counts == pytest.approx([200, 400], rel=0.25)
    assert np.allclose(state.observation.per_hour, [200, 0, 0, 0, 400, 0], rtol=1e-3)
    assert od2n("verify", tmp_path)[0] == 0


def one_pair(key, outlook):
    """Ten requests, beside one that is too late, one to nowhere and one that goes nowhere."""
    time_s = jax.random.randint(key, (13,), outlook.from_s, outlook.until_s)
    destination = jnp.array([4] * 11 + [6, 3])
    return time_s.at[10].set(outlook.until_s), jnp.full(13, 3), destination


def test_a_sampler_gives_the_futures_and_the_forecast(hamlet):
    env = od2n_jax.env.make(**hamlet | {"end": "10:00"}, forecast=one_pair)
    state = env.init(KEY)
    futures = env.sample_futures(KEY, state, 3)
    assert np.allclose(state.observation.per_hour, [0, 0, 0, 10, 0, 0])
    assert ((futures.time_s < 36_000).sum(1) == 10).all() and (np.diff(futures.time_s) >= 0).all()
    assert env.sample_futures(KEY, state, 1, capacity=9).overflow.all()


@pytest.mark.parametrize(
    "more", [{}, {"planner": "mcts"}, {"planner": "mcts", "notice": 10, "walk": 100}]
)
def test_a_planner_goes_where_the_sampler_expects_riders(hamlet, more):
    given = hamlet | {"end": "10:00", "fleet": 1, "simulations": 64, "demand_scale": 0.1} | more
    vehicles = evaluate(**given, forecast=one_pair).vehicles
    assert len(vehicles.filter(from_stop="E", to_stop="F")) >= 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"demand_model": np.ones((4, 6, 6))}, "for the whole day from midnight"),
        ({"demand_model": np.full((6, 6), np.nan)}, r"demand_model\[0, 0, 0\] is nan"),
        ({"demand_model": np.ones((6, 6)), "forecast": lambda key, outlook: key}, "three arrays"),
    ],
)
def test_what_does_not_fit_is_named(town, given, message):
    with pytest.raises(InputError, match=message):
        evaluate(**town | given)


def test_an_environment_keeps_the_sampler_as_it_was_when_made(hamlet):
    count = 300

    def sampler(key, outlook):
        return jnp.where(jnp.arange(400) < count, outlook.from_s, 0), *np.full((2, 400), [[1], [2]])

    env = od2n_jax.env.make(**hamlet, forecast=sampler)
    count = 20
    assert (env.sample_futures(KEY, env.init(KEY), 1).time_s < 36_000).sum() == 300
