import jax
import numpy as np
import optax

from od2n_jax.prior.imitation import learn, new_learner
from od2n_jax.prior.policy import new_policy


def loss(policy, lessons):
    return optax.softmax_cross_entropy_with_integer_labels(policy(lessons[0]), lessons[1])


def lessons(count, seed, right=True):
    inputs = np.random.default_rng(seed).normal(size=(count, 3)).astype(np.float32)
    return inputs, (inputs.argmax(1) if right else inputs.argmin(1))


def epochs(held_out, learner=None):
    learner = learner or new_learner(new_policy((3, 32, 3), 0), 12)
    return list(learn(learner, loss, lessons(3000, 0), held_out, 0, jax.devices()))


def test_a_policy_learns_a_rule_and_its_loss_is_the_mean_over_every_lesson():
    held_out = lessons(300, 1)
    last = epochs(held_out)[-1]
    assert np.mean(last.best(held_out[0]).argmax(1) == held_out[1]) > 0.85
    np.testing.assert_allclose(last.losses[-1, 1], loss(last.policy, held_out).mean(), rtol=1e-5)


def test_the_weights_kept_are_those_that_did_best_on_held_out_lessons():
    mixed = jax.tree.map(lambda *both: np.concatenate(both), lessons(240, 1), lessons(60, 2, False))
    all_epochs = epochs(mixed)
    best = all_epochs[-1].losses[:, 1].argmin()
    assert 0 < best < len(all_epochs) - 1
    jax.tree.map(np.testing.assert_array_equal, all_epochs[-1].best, all_epochs[best].policy)


def test_the_first_weights_are_kept_if_no_epoch_does_better():
    last = epochs(lessons(300, 1, right=False))[-1]
    jax.tree.map(np.testing.assert_array_equal, last.best, new_policy((3, 32, 3), 0))


def test_resuming_after_any_epoch_ends_with_the_same_weights():
    whole = epochs(lessons(300, 1))
    resumed = epochs(lessons(300, 1), whole[4])
    assert len(resumed) == 7
    jax.tree.map(np.testing.assert_array_equal, resumed[-1], whole[-1])
