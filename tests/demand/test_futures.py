import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from od2n_jax.demand.futures import draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.requests import NEVER_S

RATE = np.float32([[0, 3, 0], [1, 0, 0.1], [5.9, 0, 0]]) / 1000
CAPACITY = 40
KEYS = 4000


@jax.jit
def draw_many(rate, from_s, until_s):
    sampler = prepare_sampler(rate)
    keys = jax.random.split(jax.random.key(0), KEYS)
    return jax.vmap(lambda key: draw_future(sampler, key, from_s, until_s, CAPACITY))(keys)


def test_futures_are_a_poisson_process_at_the_forecast_rates():
    futures = jax.device_get(draw_many(RATE, 90_000, 91_000))
    real = futures.time_s != NEVER_S
    assert not futures.overflow.any()
    assert np.all(np.diff(futures.time_s) >= 0)
    assert real.sum(1).mean() == pytest.approx(10, rel=0.02)
    assert real.sum(1).var() == pytest.approx(10, rel=0.1)
    assert set(futures.time_s[real]) == set(range(90_000, 91_000))
    assert stats.chisquare(np.bincount((futures.time_s[real] - 90_000) // 50)).pvalue > 0.001
    counts = np.bincount((3 * futures.origin + futures.destination)[real], minlength=9)
    np.testing.assert_allclose(counts / KEYS, 1000 * RATE.ravel(), rtol=0.12)


def test_overflow_is_reported_exactly_as_often_as_it_happens():
    futures = jax.device_get(draw_many(RATE, 0, 4000))
    assert futures.overflow.mean() == pytest.approx(stats.poisson.sf(CAPACITY, 40), abs=0.025)
    assert np.all(futures.time_s[futures.overflow] < 4000)


@pytest.mark.parametrize(("rate", "until_s"), [(0 * RATE, 1000), (RATE, 0), (RATE, -100)])
def test_no_demand_or_no_time_gives_only_padding(rate, until_s):
    futures = jax.device_get(draw_many(rate, 0, until_s))
    assert np.all(futures.time_s == NEVER_S)
    assert not (futures.origin.any() or futures.destination.any() or futures.overflow.any())


@pytest.mark.parametrize("expected", [0, 0.5, 3, 10, 50, 1000, 1e6])
def test_the_suggested_capacity_is_all_but_never_exceeded(expected):
    assert stats.poisson.sf(future_capacity(expected), expected) < 1e-12


def test_sampling_lowers_for_accelerators():
    exported = jax.export.export(draw_many, platforms=["cuda", "tpu"])(jnp.asarray(RATE), 0, 9)
    assert exported.out_avals[0].shape == (KEYS, CAPACITY)
