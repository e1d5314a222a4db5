import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.search.waves import Edits, Task, WaveBudget, best_whole, improve


def dials(worth, width, together=False):
    """Each part is a dial. An edit turns one a notch, or two neighbours a notch each."""

    def propose(whole, key):
        part_key, way_key = jax.random.split(key)
        first = jax.random.randint(part_key, (width,), 0, len(whole))
        parts = jnp.stack([first, (first + together) % len(whole)], axis=1)
        new = whole[parts] + jax.random.rademacher(way_key, (width, 1))
        return worth(whole), Edits(parts, new, (new >= 0).all(1), parts), whole

    def simulate(whole, parts, new):
        wholes = new if parts is None else jax.vmap(lambda p, n: whole.at[p].set(n))(parts, new)
        return jax.vmap(worth)(wholes)

    return Task(propose, simulate)


def run(worth, parts, budget, heat=0.0, together=False):
    task, root = dials(worth, budget.width, together), jnp.zeros(parts, int)
    return jax.jit(lambda key: improve(task, root, budget, heat, key))(jax.random.key(0))


def test_one_wave_combines_an_edit_of_every_part():
    tree, _ = run(lambda whole: 1.0 * whole.sum(), 4, WaveBudget(1, 64, 4))
    assert tree.value.tolist() == [0, 1, 2, 3, 4]
    assert best_whole(tree).tolist() == [1, 1, 1, 1]


def test_edits_that_gain_alone_and_lose_together_are_not_combined():
    tree, _ = run(lambda whole: 5.0 - (whole.sum() - 2) ** 2, 4, WaveBudget(3, 64, 4))
    assert best_whole(tree).sum() == 2


def test_no_two_edits_of_a_child_share_a_part():
    tree, _ = run(lambda whole: 1.0 * whole.sum(), 6, WaveBudget(1, 64, 6), together=True)
    children = tree.whole[1:][np.isfinite(tree.value[1:])]
    assert children.sum(1).tolist() == [2 * (k + 1) for k in range(len(children))] != []


def test_an_illegal_edit_is_never_taken():
    tree, waves = run(lambda whole: -1.0 * whole.sum(), 3, WaveBudget(4, 16, 3), heat=1.0)
    assert tree.whole[np.isfinite(tree.value)].min() == 0
    assert np.isneginf(waves.gain).any()
    assert tree.best == 0


@pytest.mark.parametrize(("heat", "expected"), [(0.0, 1), (1.0, 4)])
def test_heat_crosses_a_valley_at_which_plain_climbing_stops(heat, expected):
    heights = jnp.array([0.0, 2, 1.8, 1.6, 6, 0, -9])
    tree, waves = run(lambda whole: heights[whole[0]], 1, WaveBudget(40, 4, 1), heat)
    assert best_whole(tree).tolist() == [expected]
    assert waves.node[-1] == tree.best
