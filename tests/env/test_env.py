import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from jax.sharding import Mesh, PartitionSpec

import od2n_jax
from od2n_jax import InputError, evaluate
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.runtime.devices.kernels import kernels

KEY = jax.random.key(0)


def eager(key, state):
    seen = state.observation
    worth = (seen.riders + 1e-3 * seen.per_hour + 1e-2 * seen.waiting) / seen.drive_s
    return jnp.argmax(jnp.where(state.legal.at[state.stop].set(False), worth, -1))


def play(env, state, steps=None):
    def decide(state, _):
        stop = eager(None, state)
        after, reward = env.step(state, stop)
        row = jnp.stack([state.vehicle, state.stop, stop, state.depart_s])
        return after, (row, reward, state.done)

    return jax.lax.scan(decide, state, length=steps or env.max_steps)


def same(one, other):
    return jax.tree.all(jax.tree.map(np.array_equal, one, other))


@pytest.fixture(scope="module")
def env(hamlet):
    return od2n_jax.env.make(**hamlet)


@pytest.fixture(scope="module")
def trips(hamlet):
    riders = evaluate(**hamlet, demand_scale=10).riders
    time = pl.datetime(2024, 5, 21) + pl.duration(seconds="request_s")
    return riders.select("origin", "destination", request_time=time)


@pytest.mark.parametrize(
    ("form", "rules"),
    [("cpu", {}), ("accelerator", {"dwell": 20, "transfer_time": 60, "max_transfers": 1})],
)
def test_stepping_gives_the_timetable_of_evaluate_and_the_routers_count(hamlet, trips, form, rules):
    settings = hamlet | rules | {"requests": trips, "max_wait": None}
    env, run = od2n_jax.env.make(**settings), evaluate(**settings | {"planner": eager})
    with kernels(form):
        last, (rows, rewards, done) = play(env, env.init(KEY))
    assert last.done
    assert np.array_equal(rows[~done].T, run.timetable[:4])
    assert rewards.sum() == run.summary["served"] > 100


def test_a_finished_day_absorbs_further_steps(env):
    last, _ = play(env, env.init(KEY))
    after, reward = env.step(last, 1)
    assert same(after, last) and reward == 0


def test_it_is_traced_once_and_a_batch_plays_each_day_as_alone(env):
    step, state = jax.jit(env.step), env.init(KEY)
    for _ in range(5):
        state, _ = step(state, eager(None, state))
    assert step._cache_size() == 1

    def served(key):
        key, other = jax.random.split(key)
        state, (_, rewards, _) = play(env, env.init(key), 12)
        imagined = play(env, env.imagine(other, state), 3)[1][1].sum()
        futures = env.sample_futures(other, state, 2).reward.sum()
        return jnp.stack([rewards.sum(), imagined, futures, env.reachable(state).now.sum()])

    keys, days = jax.random.split(KEY, 4), PartitionSpec("days")
    mesh = Mesh(np.array(jax.devices()[:1]), ("days",))
    sharded = jax.jit(jax.shard_map(jax.vmap(served), mesh=mesh, in_specs=days, out_specs=days))
    alone = np.stack([*map(jax.jit(served), keys)])
    assert np.array_equal(sharded(keys), alone)
    assert len(np.unique(alone, axis=0)) == 4


def test_drawn_days_follow_the_model_through_the_hours():
    env = od2n_jax.env.make(fleet=1, start="05:30", end="08:10")
    time_s, origin, destination = jax.vmap(env.init)(jax.random.split(KEY, 64))._hidden.requests
    real, model = time_s < NEVER_S, env._service.demand
    assert (np.diff(time_s) >= 0).all() and not real[:, -1].any()
    assert (origin != destination)[real].all()
    found = np.bincount((time_s[real] - 19_800) // 600)
    expected = 64 * 60 * np.reshape(model.per_s[330:490], (-1, 10)).sum(1)
    assert np.abs((found - expected) / np.sqrt(expected)).max() < 4
    shares = model.origin[7] * (model.pair @ model.destination[7])
    at_seven = origin[real & (time_s // 3600 == 7)]
    assert np.bincount(at_seven, minlength=67) / len(at_seven) == pytest.approx(
        np.array(shares), abs=0.005
    )


def test_a_futures_reward_is_what_a_step_earns_on_it_and_their_mean_is_the_observation(env):
    state, _ = play(env, env.init(KEY), 16)
    futures = env.sample_futures(KEY, state, 2000)
    assert not futures.overflow.any() and (futures.time_s >= state.now_s).all()
    assert state.observation.riders.max() > 0.5
    assert np.allclose(futures.reward.mean(0), state.observation.riders, atol=0.15)
    imagined = env.imagine(jax.random.split(KEY, 2000)[7], state)
    assert [env.step(imagined, stop)[1] for stop in range(6)] == futures.reward[7].tolist()


def test_reachable_gives_the_latest_boarding_of_each_pair(hamlet):
    env = od2n_jax.env.make(**hamlet | {"fleet": 1})
    state = env.init(KEY)
    assert not env.reachable(state).now.any()
    a, b, c = (int(state.stop + k) % 6 for k in range(3))
    middle, _ = env.step(state, b)
    found = env.reachable(env.step(middle, c)[0])
    expected = np.full((6, 6), -1)
    expected[a, [b, c]], expected[b, c] = state.depart_s, middle.depart_s
    assert np.array_equal(found.latest_s, expected) and np.array_equal(found.now, expected > 0)


def test_a_stop_that_is_not_legal_is_headed_for_or_else_the_vehicle_holds(hamlet):
    ids = ["007", "C", "D", "E", "F", "NA"]
    links = pl.DataFrame({"from_stop": ids, "to_stop": ids[1:] + ids[:1], "minutes": 2})
    env = od2n_jax.env.make(**hamlet | {"travel_times": None, "links": links, "fleet": 1})
    state = env.init(KEY)
    here = int(state.stop)
    assert set(np.flatnonzero(state.legal)) == {here, (here + 1) % 6}
    ends = [int(env.step(state, stop)[0].stop) for stop in ((here + 3) % 6, -1, 6)]
    assert ends == [(here + 1) % 6, here, here]


def test_no_part_of_a_policys_state_depends_on_later_requests(hamlet, trips):
    def prying(key, state):
        leaves = jax.tree.leaves(dataclasses.asdict(state))
        return sum(jnp.sum(leaf.astype(jnp.int32) % 1000) for leaf in leaves) % 6

    early = trips.filter(pl.col("request_time").dt.hour() < 10)
    whole, cut = (evaluate(**hamlet | {"planner": prying, "requests": t}) for t in (trips, early))
    until_ten = pl.col("decided_s") <= 36_000
    rows = [run.vehicles.drop("on_board") for run in (whole, cut)]
    assert rows[0].filter(until_ten).equals(rows[1].filter(until_ten))
    assert not rows[0].equals(rows[1])


def test_a_policy_whose_weights_change_is_compiled_again_and_is_another_study(hamlet, tmp_path):
    wanted = np.eye(6)[0]

    def to_one_stop(key, state):
        return jax.jit(lambda legal: jnp.argmax(wanted * legal))(state.legal)

    settings = hamlet | {"planner": to_one_stop}
    assert set(evaluate(**settings).vehicles["to_stop"]) == {"007"}
    od2n_jax.study({"base": settings, "run": {"days": 1}}, tmp_path)
    od2n_jax.study({"base": settings, "run": {"days": 1}}, tmp_path)
    wanted = np.eye(6)[1]
    assert set(evaluate(**settings).vehicles["to_stop"]) == {"C"}
    with pytest.raises(InputError, match="a study with other policies"):
        od2n_jax.study({"base": settings, "run": {"days": 1}}, tmp_path)


def test_a_policy_is_judged_alike_in_a_run_a_study_and_a_comparison(hamlet, od2n, tmp_path):
    settings = hamlet | {"planner": eager, "seats": 2}
    rate = evaluate(**settings, out=tmp_path).summary["service_rate"]
    assert od2n("verify", tmp_path)[0] == 0
    cells = od2n_jax.study({"base": settings, "vary": {"seats": [2, 3]}, "run": {"days": 1}})
    table = od2n_jax.compare(**settings, methods=[eager, lambda *_: 0, lambda *_: 1])
    assert cells["service_rate"][0] == table["service_rate"][0] == rate > 0.3
    assert table["method"].to_list() == ["policy:eager", "policy:lambda", "policy:lambda-3"]


def test_bad_input_is_named(hamlet, env):
    with pytest.raises(InputError, match=r"returns float32\[6\]"):
        evaluate(**hamlet | {"planner": lambda key, state: state.observation.riders})
    with pytest.raises(InputError, match="results store only its name"):
        evaluate(**hamlet | {"planner": "policy:eager"})
    with pytest.raises(InputError, match="has no range"):
        od2n_jax.env.make(**hamlet, range_km=40)
    with pytest.raises(InputError, match="one integer"):
        env.step(env.init(KEY), jnp.zeros(2, int))
    with pytest.raises(InputError, match="no policy"):
        od2n_jax.Dispatcher(**hamlet | {"planner": eager})
