import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.search.batched import Budget, Edges, RandomProblem, search_in_waves, surest_action


def run(problem, root, budget, form="cpu"):
    with kernels(form):
        search = jax.jit(lambda key: search_in_waves(problem, root, budget, key))
        return jax.device_get(search(jax.random.key(0)))


def bandit(returns, logits=None):
    """One choice among arms, with returns by arm and simulation. The state is the arm, or -1."""
    returns = jnp.asarray(returns, float).reshape(len(returns), -1)
    problem = RandomProblem(
        legal=lambda arm: (arm < 0) & ~jnp.isnan(returns[:, 0]),
        child=lambda _, action: action,
        simulate=lambda arm, number: returns[arm, number % returns.shape[1]],
        prior=logits and (lambda _: jnp.asarray(logits, float)),
    )
    return problem, jnp.int32(-1)


def lock(with_prior):
    """Three dials of four digits, turned in order and then at random. Only 2, 0, 1 pays in full."""
    dice = jnp.asarray(np.random.default_rng(0).integers(0, 4, (1000, 3)))

    def simulate(dials, number):
        dials = jnp.where(dials < 0, dice[number], dials)
        return 10.0 * jnp.all(dials == jnp.array([2, 0, 1])) + (dials[0] == 3)

    problem = RandomProblem(
        legal=lambda dials: jnp.full(4, dials[-1] < 0),
        child=lambda dials, digit: dials.at[jnp.argmax(dials < 0)].set(digit),
        simulate=simulate,
        prior=(lambda dials: jnp.arange(4) * dials.sum() / 8) if with_prior else None,
    )
    return problem, jnp.full(3, -1)


def test_the_visits_and_returns_of_a_batch_add_up_at_every_node():
    edges = run(*lock(False), Budget(203, 16, 3, 1.0))
    assert edges.visits[0].sum() == 203
    tried = edges.child >= 0
    np.testing.assert_array_equal(tried, edges.visits > 0)
    children = edges.child[tried]
    assert len(set(children)) == len(children) > 4 + 16
    # The simulations that add a node stop at it, and they all belong to one wave.
    stopped = edges.visits[tried] - edges.visits[children].sum(1)
    inner = edges.visits[children].any(1)
    assert (stopped >= 1).all() and (stopped[inner] <= 16).all()
    assert (edges.total[tried] >= edges.total[children].sum(1)).all()


def test_every_simulation_has_a_number_of_its_own():
    edges = run(*bandit(np.tile(2.0 ** np.arange(22), (3, 1))), Budget(22, 5, 2, 1.0))
    assert edges.total[0].sum() == 2**22 - 1


def test_every_legal_action_is_tried_once_before_any_is_tried_twice():
    edges = run(*bandit([9, np.nan, 0, 0, np.nan, 0, 0]), Budget(5, 3, 2, 0.0))
    assert edges.visits[0].tolist() == [1, 0, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("logits", [None, [0, 2, 1, 0]])
@pytest.mark.parametrize("width", [1, 12])
def test_a_wave_is_shared_out_by_the_papers_scores(logits, width):
    q = np.array([1.0, 0.25, 0.5, 0.0])
    prior = logits and np.exp(logits) / np.exp(logits).sum()
    visits, c = np.ones(4), 1.5
    if width > 1:
        # With no returns to tell them apart, the first wave is shared by the lots alone.
        visits = run(*bandit(q, logits), Budget(width, width, 1, c)).visits[0]
    while visits.sum() < 60:
        sent, log_m = np.zeros(4), np.log(visits.sum() + width)
        assumed = np.minimum(q, q @ visits / visits.sum())
        for _ in range(width):
            m = visits + sent
            bonus = np.sqrt(log_m / m) if prior is None else prior * np.sqrt(log_m / (1 + m))
            sent[np.argmax((q * visits + assumed * sent) / m + c * bonus)] += 1
        visits = visits + sent
    np.testing.assert_array_equal(
        run(*bandit(q, logits), Budget(60, width, 1, c)).visits[0], visits
    )


def test_the_search_looks_past_a_sure_small_return_to_a_deep_large_one():
    assert surest_action(run(*lock(False), Budget(1000, 20, 3, 2.0))) == 2


def test_one_lucky_return_does_not_outweigh_many_good_ones():
    edges = Edges(*jnp.array([[[1, 2, -1]], [[1, 20, 0]], [[6, 100, 0]]]))
    assert surest_action(edges) == 1


@pytest.mark.parametrize("with_prior", [False, True])
def test_both_forms_grow_the_same_tree(with_prior):
    cpu, accelerator = (
        run(*lock(with_prior), Budget(150, 16, 3, 0.5), form) for form in ("cpu", "accelerator")
    )
    jax.tree.map(np.testing.assert_array_equal, cpu, accelerator)
