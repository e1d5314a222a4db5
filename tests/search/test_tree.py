import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.search.tree import Problem, Strategy, best_action, best_state, root_statistics, search


def run(problem, root, strategy, seed=0):
    return jax.jit(lambda key: search(problem, root, strategy, key))(jax.random.key(seed))


def bandit(means, noise=0.0, logits=None):
    """One choice among arms, each with a mean return. The state is the arm, or -1."""
    means = jnp.asarray(means, float)
    logits = jnp.zeros(len(means)) if logits is None else jnp.asarray(logits, float)
    return Problem(
        prior=lambda arm: (jnp.where(arm < 0, logits, -jnp.inf), None),
        child=lambda _state, _context, action: action,
        simulate=lambda arm, _, key: (
            jnp.where(arm < 0, 0, means[arm]) + noise * jax.random.normal(key)
        ),
    )


def combination(secret, digits):
    """A lock whose dials are turned one after another. Only the whole secret pays in full."""
    secret = jnp.array(secret)

    def simulate(state, _number, key):
        depth, dials = state
        dials = jnp.where(
            jnp.arange(len(secret)) < depth, dials, jax.random.randint(key, secret.shape, 0, digits)
        )
        return jnp.all(dials == secret) + 0.1 * (dials[0] == (secret[0] + 1) % digits)

    problem = Problem(
        prior=lambda state: (jnp.where(state[0] < len(secret), jnp.zeros(digits), -jnp.inf), None),
        child=lambda state, _, action: (state[0] + 1, state[1].at[state[0]].set(action)),
        simulate=simulate,
    )
    return problem, (jnp.int32(0), jnp.zeros(len(secret), int))


def test_uct_looks_past_a_sure_small_return_to_a_deep_large_one():
    tree = run(*combination([2, 0, 1], 3), Strategy(300, exploration=2.0))
    assert best_action(tree) == 2
    assert best_state(tree)[1].tolist()[: best_state(tree)[0]] == [2, 0, 1][: best_state(tree)[0]]


def test_visits_and_means_add_up():
    problem, root = combination([1, 1, 1, 1, 1, 1], 4)
    tree = run(problem, root, Strategy(waves=10, width=2))
    stats = tree.statistics
    assert stats.visits[0] == 21
    assert stats.q[0] == pytest.approx(float(tree.value.mean()), rel=1e-5)
    assert stats.visits[stats.children[0]].sum() == 20
    assert sorted(tree.action[stats.children[0]].tolist()) == [0, 1, 2, 3]


def test_illegal_actions_are_never_taken_even_by_a_wave_wider_than_the_legal_ones():
    problem = bandit([9, 1, 9, 2], logits=[-np.inf, 0, -np.inf, 0])
    tree = run(problem, jnp.int32(-1), Strategy(waves=3, width=4))
    assert best_action(tree) == best_state(tree) == 3
    assert np.isfinite(tree.value).sum() == 3


@pytest.mark.parametrize(("score", "favoured"), [("prior", True), ("uct", False)])
def test_the_papers_score_spends_visits_where_the_prior_points(score, favoured):
    problem = bandit([1, 1, 1], logits=[0, 3, 0])
    tree = run(problem, jnp.int32(-1), Strategy(waves=90, score=score))
    children = tree.statistics.children[0]
    visits = dict(
        zip(tree.action[children].tolist(), tree.statistics.visits[children], strict=True)
    )
    assert (visits[1] > 2 * max(visits[0], visits[2])) == favoured


def test_a_wave_draws_distinct_actions_in_proportion_to_the_prior():
    logits = np.full(1000, -30.0)
    logits[[3, 503, 999]], logits[100:110] = np.log([6, 3, 1]), -15
    problem = bandit(np.zeros(1000), logits=logits)
    strategy = Strategy(1, 13, 13, expansion="prior")
    draw = jax.vmap(lambda key: search(problem, jnp.int32(-1), strategy, key).action[1:])
    actions = np.asarray(jax.jit(draw)(jax.random.split(jax.random.key(0), 400)))
    assert (np.sort(actions) == [3, *range(100, 110), 503, 999]).all()
    assert np.mean(actions[:, 0] == 3) == pytest.approx(0.6, abs=0.08)


def test_backing_up_the_best_return_crosses_a_valley_without_going_in_circles():
    heights = jnp.array([0.0, 1, 5, 4, 3, 3.5, 9, 2, -1])
    walk = Problem(
        prior=lambda _: (jnp.zeros(2), None),
        child=lambda place, _, action: jnp.clip(place + 2 * action - 1, 0, 8),
        simulate=lambda place, *_: heights[place],
    )
    strategy = Strategy(waves=4, width=2, backup="best", exploration=0)
    assert best_state(run(walk, jnp.int32(2), strategy)) == 6


def test_the_best_action_is_found_when_every_child_is_a_dead_end():
    strategy = Strategy(waves=2, width=3, backup="best")
    assert best_action(run(bandit([-3, -1, -2]), jnp.int32(-1), strategy)) == 1
    # An arm that returns just what the root did.
    assert best_action(run(bandit([-3, 0, -2]), jnp.int32(-1), Strategy(1, 3, backup="best"))) == 1


def test_a_wave_wider_than_a_node_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        run(bandit([1, 2]), jnp.int32(-1), Strategy(1, 3))


def marked(actions, wanted):
    """One choice, in which only the action that the prior marks pays."""

    def prior(chosen):
        return jnp.where(chosen < 0, 10.0 * (jnp.arange(actions) == wanted), -jnp.inf), None

    return Problem(prior, lambda _, __, action: action, lambda at, *_: 1.0 * (at == wanted))


def test_by_default_the_logits_count_and_the_root_says_what_was_found():
    keys = jax.random.split(jax.random.key(0), 100)
    trees = jax.vmap(lambda key: search(marked(200, 123), jnp.int32(-1), Strategy(6), key))(keys)
    assert (jax.vmap(best_action)(trees) == 123).all()
    visits, values = jax.vmap(lambda tree: root_statistics(tree, 200))(trees)
    assert (visits.sum(1) == 6).all() and (values[:, 123] == 1).all()
    assert ((visits == 0) == (values == -jnp.inf)).all()


@pytest.mark.parametrize(
    "wrong", [{"expansion": "Prior"}, {"score": "puct"}, {"backup": "max"}, {"width": 0.5}]
)
def test_a_misspelt_strategy_is_refused(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} is"):
        Strategy(4, **wrong)
