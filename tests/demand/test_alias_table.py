import jax
import numpy as np
import pytest

from od2n_jax.demand.futures import draw_future, prepare_sampler
from od2n_jax.runtime.devices.kernels import kernels

RNG = np.random.default_rng(0)
UNEVEN = RNG.random((40, 40)) ** 8 * (RNG.random((40, 40)) < 0.6)


@pytest.mark.parametrize("rate", [UNEVEN, 1 - np.eye(40), np.eye(40, k=39), np.ones((40, 40))])
def test_the_table_gives_each_pair_its_share_of_the_rates(rate):
    keep, alias, _ = (np.ravel(field) for field in jax.jit(prepare_sampler)(np.float32(rate)))
    chance = (keep + np.bincount(alias, 1.0 - keep, rate.size)[: rate.size]) / rate.size
    np.testing.assert_allclose(chance, rate.ravel() / rate.sum(), rtol=1e-5, atol=1e-8)
    assert not chance[rate.ravel() == 0].any()


def test_both_forms_draw_the_same_futures_and_no_two_are_alike():
    def draw(form):
        @jax.vmap
        def futures(key):
            return draw_future(prepare_sampler(np.float32(UNEVEN / 500)), key, 0, 1000, 400)

        with kernels(form):
            return jax.jit(futures)(jax.random.split(jax.random.key(0), 500))

    cpu = draw("cpu")
    jax.tree.map(np.testing.assert_array_equal, cpu, draw("accelerator"))
    assert len(np.unique(cpu.origin, axis=0)) == len(np.unique(cpu.time_s, axis=0)) == 500
