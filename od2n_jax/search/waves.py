"""Tree search for a better whole made of parts, such as a fleet's plans, in a few wide waves.

A node is a whole. A wave selects one node, tries a batch of edits on it, and gives it children that
combine the best of them. Every shape and every loop's length is static.
Shapes: F parts; B edits in a wave; K children of a wave; N nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from od2n_jax.runtime.devices.batching import put_row, row

# The heat falls to 0 over this share of the waves, and the rest only climb.
_WARM_SHARE = 0.85

Whole = Any
"""A pytree of [F, ...] arrays."""


class Edits(NamedTuple):
    """Each replaces two parts of a whole. To replace one, it gives that one twice."""

    parts: jax.Array  # [B, 2]
    new: Whole  # [B, 2, ...]
    legal: jax.Array  # [B]
    notes: Any = None  # handed back with the gains


class Task(NamedTuple):
    """All that the search knows of a problem."""

    # (whole, key) -> (its return, a wave's edits to it, anything that `simulate` can reuse)
    propose: Callable[[Whole, jax.Array], tuple[jax.Array, Edits, Any]]
    # (that, a batch of parts or None for all, their replacements) -> returns, which are not random
    simulate: Callable[[Any, jax.Array | None, Whole], jax.Array]


@dataclass(frozen=True)
class WaveBudget:
    """`waves` times: `width` edits, and then at most `children` combinations of them."""

    waves: int
    width: int
    children: int


class WaveTree(NamedTuple):
    """Node 0 is the root, and the children of wave w are the nodes 1 + w K to (w + 1) K."""

    whole: Whole  # [N, F, ...]
    value: jax.Array  # [N] the return; -inf where there is no node
    luck: jax.Array  # [N] the sum of the noise drawn by the edits that lead here from the root
    best: jax.Array  # [] the node with the highest return, backed up to the root


class Wave(NamedTuple):
    """What one wave did."""

    node: jax.Array  # [] that it expanded
    gain: jax.Array  # [B] of each edit alone; -inf if illegal
    notes: Any


def improve(
    task: Task, root: Whole, budget: WaveBudget, heat: ArrayLike, key: jax.Array
) -> tuple[WaveTree, Wave]:
    """Grow a tree from `root`. `heat`, in units of return, scales the noise.

    It is each wave's, or else the first's, from which it falls.
    """
    parts = len(jax.tree.leaves(root)[0])
    chex.assert_tree_shape_prefix(root, (parts,))
    children = min(budget.children, budget.width, parts)
    nodes = 1 + budget.waves * children

    def wave(tree: WaveTree, given: tuple[jax.Array, ...]) -> tuple[WaveTree, Wave]:
        first, heat, noise, key = given
        node = jnp.argmax(tree.value + heat * tree.luck)
        whole = node_whole(tree, node)
        value, edits, context = task.propose(whole, key)
        touches = (edits.parts[..., None] == jnp.arange(parts)).any(1)

        alone = task.simulate(context, edits.parts, edits.new)
        chex.assert_tree_shape_prefix((edits.parts, edits.new), (budget.width, 2))
        chex.assert_shape([alone, edits.legal], (budget.width,))
        gain = jnp.where(edits.legal, alone - value, -jnp.inf)
        # An edit that changes nothing would otherwise be taken for its luck alone.
        score = jnp.where(jnp.abs(gain) > 1e-5 * jnp.abs(value), gain + heat * noise, -jnp.inf)
        ranked, real = _ranked(score, edits.parts, touches, children)
        owns = touches[ranked] & real[:, None]
        combined = _edited(whole, edits, ranked[jnp.argmax(owns, 0)], owns.cumsum(0) > 0)
        values = jnp.where(real, task.simulate(context, None, combined), -jnp.inf)
        luck = row(tree.luck, node) + noise[ranked].cumsum(0)

        def born(field: jax.Array, new: jax.Array) -> jax.Array:
            return lax.dynamic_update_slice_in_dim(field, new, first, 0)

        returns = born(put_row(tree.value, node, value), values)
        wholes = jax.tree.map(born, tree.whole, combined)
        grown = WaveTree(wholes, returns, born(tree.luck, luck), jnp.argmax(returns))
        return grown, Wave(node, gain, edits.notes)

    number = jnp.arange(budget.waves)
    noise_key, edits_key = jax.random.split(key)
    if not jnp.ndim(heat):
        heat *= jnp.maximum(1 - (number + 1) / (_WARM_SHARE * budget.waves), 0)
    given = (
        1 + number * children,
        jnp.asarray(heat),
        jax.random.gumbel(noise_key, (budget.waves, budget.width)),
        jax.random.split(edits_key, budget.waves),
    )
    wholes = jax.tree.map(lambda field: jnp.broadcast_to(field, (nodes, *field.shape)), root)
    tree = WaveTree(wholes, jnp.full(nodes, -jnp.inf), jnp.zeros(nodes), jnp.int32(0))
    return lax.scan(wave, tree, given)


def node_whole(tree: WaveTree, node: jax.Array) -> Whole:
    return jax.tree.map(lambda field: row(field, node), tree.whole)


def best_whole(tree: WaveTree) -> Whole:
    return node_whole(tree, tree.best)


def _ranked(
    score: jax.Array, parts: jax.Array, touches: jax.Array, count: int
) -> tuple[jax.Array, jax.Array]:
    """The [K] best edits among those that are best for both their parts, and which exist."""
    best = jnp.argmax(jnp.where(touches, score[:, None], -jnp.inf), axis=0)
    part = jnp.arange(len(best))
    kept = (best[parts[best]] == best[:, None]).all(1) & (parts[best, 0] == part)
    top, owner = lax.top_k(jnp.where(kept, score[best], -jnp.inf), count)
    return best[owner], top > -jnp.inf


def _edited(whole: Whole, edits: Edits, edit: jax.Array, applies: jax.Array) -> Whole:
    """K wholes. Where the [K, F] `applies` holds, a part is as its [F] `edit` has it."""
    second = edits.parts[edit, 0] != jnp.arange(applies.shape[1])

    def replaced(old: jax.Array, new: jax.Array) -> jax.Array:
        inner = (..., *[None] * (old.ndim - 1))
        return jnp.where(applies[inner], jnp.where(second[inner], new[edit, 1], new[edit, 0]), old)

    return jax.tree.map(replaced, whole, edits.new)
