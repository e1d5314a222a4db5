"""What the search needs of every problem."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.applications import kserver, switching
from od2n_jax.search import Strategy, search


def servers():
    start, requests, earlier = map(jnp.asarray, kserver.draw_instance(0, 0))
    futures = earlier[:128].reshape(8, 16, 2).swapaxes(1, 2)
    return lambda: kserver.decision(start, requests[0], futures, jnp.int32(50))


def configurations():
    operating, _, costs = map(jnp.asarray, switching.draw_instance(0, 0))
    return lambda: switching.decision(jnp.zeros(20, int), jnp.int32(2), operating, costs)


@pytest.mark.parametrize("make", [servers, configurations])
def test_a_problem_keeps_the_contract(make):
    decision = make()

    @jax.jit
    def explore(key):
        problem, root = decision()
        logits, context = problem.prior(root)
        tree = search(problem, root, Strategy(1, 3, 3, expansion="prior", backup="best"), key)
        child = problem.child(root, context, tree.action[1])
        return logits, root, child, problem.simulate(child, jnp.int32(1), key), tree

    logits, root, child, value, tree = explore(jax.random.key(0))
    assert logits.ndim == 1
    assert (logits < np.inf).all()
    assert np.isfinite(logits[tree.action[1:]]).all()
    assert jax.tree.map(np.shape, child) == jax.tree.map(np.shape, root)
    assert np.isfinite(tree.value).all()
    assert np.ptp(tree.value) > 0
    # A return is a function of the state alone, in a batch or out of one.
    assert float(value) == pytest.approx(float(tree.value[1]), rel=1e-5)
    lowered = explore.trace(jax.random.key(0)).lower(lowering_platforms=("cuda", "tpu"))
    assert "callback" not in lowered.as_text()
