import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.network.graph import empty_branch, empty_graph, transition, try_leg
from od2n_jax.network.rules import Rules
from od2n_jax.runtime.devices.kernels import kernels
from tests.demand.town import STOPS
from tests.simulation.village import SERVICE

LEGS = 8


@pytest.mark.parametrize("form", ["cpu", "accelerator"])
@pytest.mark.parametrize(
    "rules",
    [
        Rules(),
        Rules(max_wait_s=300, dwell_s=20, max_transfers=0),
        Rules(transfer_s=200, max_transfers=1),
    ],
)
def test_tried_legs_have_the_windows_of_published_ones(rules, form):
    substrate, rng = SERVICE.substrate, np.random.default_rng(0)
    graph = empty_graph(substrate, rules, SERVICE.depots, SERVICE.start_s)
    publish, attempt = jax.jit(transition), jax.jit(try_leg)
    with kernels(form):
        for _ in range(30):
            base, branch = graph, empty_branch(graph, LEGS)
            for index, stop in enumerate(jnp.asarray(rng.integers(STOPS, size=LEGS))):
                graph, published = publish(graph, stop, substrate, rules)
                branch, tried = attempt(base, branch, index, stop, substrate, rules)
                jax.tree.map(np.testing.assert_array_equal, tried, published)
