import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.demand.futures import draw_future, prepare_sampler
from od2n_jax.network.graph import NO_WAY_S, Window, candidate_windows, cover
from od2n_jax.network.reward import CountedRiders, Fade, Rates, count_requests, mean_counts, reward
from od2n_jax.network.rules import Rules
from od2n_jax.network.waiting import add_request, nobody_waiting

PER_S = np.array([[0, 0.01, 0.02], [0.03, 0, 0.04], [0.05, 0.01, 0]], np.float32)
WINDOW = Window(jnp.int32(2), jnp.int32(1500), jnp.array([59, 299, 0]), jnp.array([899, 479, 0]))
NOTHING_COVERED = jnp.full((3, 3), NO_WAY_S)


@pytest.fixture(scope="module")
def futures():
    sampler, keys = prepare_sampler(jnp.asarray(PER_S)), jax.random.split(jax.random.key(0), 256)
    return jax.vmap(lambda key: draw_future(sampler, key, 0, 1200, 320))(keys)


def counted(simulated, waiting=None, fade=None):
    return CountedRiders(waiting or nobody_waiting(3), simulated, 0, 1200, fade)


def test_the_vmapped_reward_equals_a_loop_over_futures(futures):
    looped = [
        sum(
            d == 2 and WINDOW.after_s[o] < t <= WINDOW.until_s[o]
            for t, o, d in zip(*f, strict=True)
        )
        for f in zip(*(np.asarray(column[:6]).tolist() for column in futures[:3]), strict=True)
    ]
    assert jax.vmap(count_requests, (None, 0))(WINDOW, futures)[:6].tolist() == looped
    assert len(set(map(int, looped))) > 1


def test_the_mean_reward_over_futures_is_the_reward_of_their_mean_counts(futures):
    each = jax.vmap(count_requests, (None, 0))(WINDOW, futures)
    shortcut = reward(WINDOW, counted(mean_counts(futures, 0, 20, 3))).sum()
    assert shortcut == pytest.approx(float(each.mean()), rel=1e-5)


def test_the_reward_of_the_rates_is_what_many_futures_tend_to(futures):
    expected = 840 * 0.02 + 180 * 0.04
    assert reward(WINDOW, counted(Rates(PER_S.T))).sum() == pytest.approx(expected)
    each = jax.vmap(count_requests, (None, 0))(WINDOW, futures)
    assert each.mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / 256))


def test_simulated_requests_count_only_from_now_until_the_end():
    narrow = counted(Rates(PER_S.T))._replace(from_s=400, until_s=500)
    assert reward(WINDOW, narrow).tolist() == pytest.approx([100 * 0.02, 80 * 0.04, 0])


def test_the_rewards_of_all_candidates_equal_those_of_each_leg():
    covered, label = jnp.arange(9).reshape(3, 3) * 50, jnp.array([700, 350, NO_WAY_S])
    arrive_s, rules = jnp.array([900, 1000, 2200]), Rules()
    seen = counted(Rates(PER_S.T), waiting_at([300], 1, 0), Fade(0, 1.0, 1e-4, 1e-4, 2.0))
    each = [
        reward(cover(covered[v], label, jnp.int32(v), arrive_s[v], rules), seen) for v in range(3)
    ]
    np.testing.assert_allclose(
        reward(candidate_windows(covered, label, arrive_s, rules), seen), each
    )


def waiting_at(times_s, origin=0, destination=2, covered=NOTHING_COVERED):
    waiting = nobody_waiting(3)
    for time_s in times_s:
        waiting = add_request(waiting, jnp.int32(time_s), origin, destination, covered, Rules())
    return waiting


def real_reward(waiting, fade=None):
    return float(reward(WINDOW, counted(Rates(0 * PER_S), waiting, fade)).sum())


def test_a_crowd_on_one_pair_is_counted_in_full():
    assert real_reward(waiting_at(range(100, 800, 20))) == 35


def test_waiting_riders_count_only_inside_the_window():
    assert real_reward(waiting_at([59, 60])) == 1
    assert real_reward(waiting_at([899, 900])) == 1


def test_a_request_that_is_already_served_does_not_wait():
    assert real_reward(waiting_at([100, 101], covered=jnp.full((3, 3), 100))) == 1


def test_riders_whose_wait_ran_out_make_room():
    assert waiting_at([0, 1, 2, 2000, 2001]).riders.sum() == 2


def test_a_rider_is_worth_less_the_later_the_arrival():
    fade = Fade(since_s=500, level=1.0, per_arrival_s=1 / 4000, waiting=2.0)
    assert real_reward(waiting_at([100]), fade) == pytest.approx(2 * 0.75)
