import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from jax.tree_util import Partial

import od2n_jax
from od2n_jax import InputError, evaluate
from od2n_jax.env import Stateful

KEY = jax.random.key(0)


def eager(key, state):
    seen = state.observation
    worth = (seen.riders + 1e-3 * seen.per_hour) / seen.drive_s
    return jnp.argmax(jnp.where(state.legal.at[state.stop].set(False), worth, -1))


@pytest.fixture(scope="module")
def town(hamlet):
    return hamlet | {"max_wait": None, "planner": eager}


@pytest.fixture(scope="module")
def env(town):
    return od2n_jax.env.make(**town, simulations=64)


def test_a_batch_holds_the_days_of_evaluate_with_their_own_fleets_and_demand(town, env):
    lists = {"seed": [0, 7, 7], "fleet": [3, 1, 2], "demand_scale": [1, 0.5, 2]}
    last, total = jax.vmap(lambda day: env.play(eager, KEY, day))(env.days(**lists))
    for at in range(3):
        run = evaluate(**town | {name: values[at] for name, values in lists.items()})
        origin = run.scenario.requests.origin
        assert total[at] == run.summary["served"]
        assert np.array_equal(last.asked[at], np.bincount(origin, minlength=6))
        served = np.bincount(origin, run.riders["status"] == "served", 6)
        assert np.abs(last.served[at] - served).sum() <= 0.02 * len(origin)


def test_a_batch_holds_real_dates(town):
    times = [f"2024-05-{day} 09:{minute}:00" for day, minute in ((20, 10), (21, 20), (21, 30))]
    trips = pl.DataFrame({"request_time": times, "origin": ["C", "D", "D"], "destination": "F"})
    env = od2n_jax.env.make(**town, requests=trips, date="2024-05-20")
    days = env.days(date=["2024-05-21", "2024-05-20"])
    last, _ = jax.vmap(lambda day: env.play(eager, KEY, day))(days)
    assert last.asked.tolist() == [[0, 0, 2, 0, 0, 0], [0, 1, 0, 0, 0, 0]]


def test_under_a_short_wait_the_served_follow_the_rewards_and_make_warns(town, caplog):
    env = od2n_jax.env.make(**town | {"max_wait": 5, "demand_scale": 10})
    last, total = env.play(eager, KEY)
    assert (
        last.served.sum() == pytest.approx(float(total), rel=0.1) and total < 0.6 * last.asked.sum()
    )
    assert "the rewards miss riders" in caplog.text


def test_seats_hold_the_rewards_near_the_routers_count(town):
    given = town | {"max_wait": 30, "demand_scale": 8}
    run, free = evaluate(**given, seats=8), evaluate(**given)
    env = od2n_jax.env.make(**given, seats=8)
    last, total = env.play(eager, KEY, env.days())
    assert last.served.sum() == pytest.approx(float(total))
    assert total == pytest.approx(run.summary["served"], rel=0.15)
    assert total < 0.8 * free.summary["served"]


def test_a_finished_run_is_replayed(town, env, tmp_path):
    run = evaluate(**town | {"planner": "greedy", "seed": 3, "fleet": 2}, out=tmp_path)
    state, stops = env.replay(od2n_jax.Run.load(tmp_path))
    last, rewards = jax.lax.scan(env.step, state, stops)
    assert last.done and rewards.sum() == run.summary["served"]
    with pytest.raises(InputError, match="other rules"):
        env.replay(evaluate(**town | {"planner": "greedy", "dwell": 5}))


def test_imagine_takes_a_given_future(env):
    state = env.init(KEY)
    here, there = int(state.stop), int(state.stop + 1) % 6
    future = [32_400, 32_400, 100], [here, there, here], [there, here, there]
    assert env.step(env.imagine(KEY, state, future=future), there)[1] == 1


def test_the_expert_serves_as_the_planner_does_and_sees_no_later_request(town, env):
    given = town | {"fleet": 1, "max_wait": 30, "demand_scale": 4, "simulations": 64}
    env = od2n_jax.env.make(**given)
    planned, plain = (evaluate(**given | {"planner": of}) for of in ("mcts", "random"))
    _, total = jax.jit(lambda day: env.play(env.expert, KEY, day))(env.days())
    assert total == pytest.approx(planned.summary["served"], rel=0.1)
    assert total > 1.2 * plain.summary["served"]

    state = env.init(KEY)
    plans = [env.expert(KEY, of, env.expert.init(of))[1] for of in (state, env.imagine(KEY, state))]
    assert jax.tree.all(jax.tree.map(np.array_equal, *plans))
    assert state.legal[env.expert(KEY, state)]
    judged = evaluate(**given | {"planner": env.expert}).summary
    assert judged["served"] == pytest.approx(planned.summary["served"], rel=0.1)
    assert judged["settings"]["planner"] == "policy:expert"


def test_a_policy_carries_its_memory_through_a_run_and_a_study(town):
    def round_trip(step, key, state, memory):
        stop = (memory["stop"] + step.astype(int)) % 6
        return stop, {"stop": stop, "key": jax.random.split(memory["key"])[0]}

    def tour(step):
        return Stateful(lambda state: {"stop": state.stop, "key": KEY}, Partial(round_trip, step))

    given = town | {"fleet": 1, "planner": tour(jnp.float32(1))}
    run = evaluate(**given)
    assert (np.diff(run.timetable.to_stop) % 6 == 1).all()
    vary = {"planner": [given.pop("planner"), tour(jnp.float32(2))]}
    cells = od2n_jax.study({"base": given, "vary": vary, "run": {"days": 1}})
    assert cells["planner"].to_list() == ["policy:round_trip", "policy:round_trip-2"]
    assert cells["vehicle_km"][0] == run.summary["vehicle_km"] != cells["vehicle_km"][1]


def test_it_gives_its_sizes(env):
    seen = env.init(KEY).observation
    assert env.num_actions == 6 and env.observation_shape == seen.flat().shape == (31,)
    assert [of.shape for of in env.observation_shapes] == [of.shape for of in seen]


def test_bad_days_are_named(env):
    for given, message in (
        ({"fleet": 4}, "Make it with the largest fleet"),
        ({"dwell": 4}, "cannot differ in dwell"),
        ({"seed": [1, 2], "fleet": [1]}, "the same number of days"),
    ):
        with pytest.raises(InputError, match=message):
            env.days(**given)
    with pytest.raises(InputError, match="init takes one day"):
        env.init(KEY, env.days(seed=[1, 2]))


def test_seats_and_the_expert_compile_for_a_city_under_xlas_own_options():
    env = od2n_jax.env.make(fleet=20, seats=8, max_wait=10, futures=32, simulations=16, end="09:10")
    state = env.init(KEY)
    assert env.step(state, env.expert(KEY, state))[0].vehicle == 1
