"""Monte Carlo tree search, in waves: select one node, then simulate a batch of its children.

Shapes: A actions; B simulations in a wave; N nodes; M children of one node at most.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, Literal, NamedTuple, get_args

import chex
import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.errors import InputError

ROOT = 0
_NONE = -1
_BLOCK = 16

State = Any
"""A pytree of arrays that identifies a node. One is stored per node, so keep it small."""


class Problem(NamedTuple):
    """All that the search knows of a problem: three pure functions, written for one instance."""

    # state -> ([A] logits, -inf where illegal; anything that `child` can reuse)
    prior: Callable[[State], tuple[jax.Array, Any]]
    # (state, what `prior` returned beside the logits, action) -> state
    child: Callable[[State, Any, jax.Array], State]
    # (state, the simulation's number, key) -> one return, counted from the root
    simulate: Callable[[State, jax.Array, jax.Array], jax.Array]


@dataclass(frozen=True)
class Strategy:
    """A budget of `waves * width` simulations, and how to spend it.

    M(s) counts the visits of a node, and M(s, e) those of its action e.

    Attributes:
        waves: How often the search selects a node, and gives it new children.
        width: How many children a wave adds and simulates, as one batch.
        breadth: How many children a node gets before the search goes below it. By default, one
            for each legal action.
        expansion: How untried actions are drawn: in proportion to the prior, or uniformly.
        score: What selects among a node's children. "uct" is Q + c sqrt(ln M(s) / M(s, e)), and
            "prior" is the paper's Q + c prior(e) sqrt(ln M(s) / (1 + M(s, e))).
        backup: What Q is: the mean return below a node or, if returns are not random, the best.
        exploration: c, in units of the range of the returns seen so far.
    """

    waves: int
    width: int = 1
    breadth: int | None = None
    expansion: Literal["uniform", "prior"] = "prior"
    score: Literal["uct", "prior"] = "uct"
    backup: Literal["mean", "best"] = "mean"
    exploration: float = 1.0

    def __post_init__(self) -> None:
        for name in ("expansion", "score", "backup"):
            value, known = getattr(self, name), get_args(self.__annotations__[name])
            if value not in known:
                choices = " or ".join(map(repr, known))
                raise InputError(f"Strategy: {name} is {value!r}. Give {choices}.")
        if isinstance(self.exploration, str) or self.exploration is None:
            raise InputError(f"Strategy: exploration is {self.exploration!r}. Give a number.")
        breadth = 1 if self.breadth is None else self.breadth
        counts = {"waves": (self.waves, 0), "width": (self.width, 1)}
        for name, (value, least) in (counts | {"breadth": (breadth, 1)}).items():
            if not isinstance(value, Integral) or value < least:
                raise InputError(
                    f"Strategy: {name} is {value!r}. Give a whole number of {least} or more."
                )


class Statistics(NamedTuple):
    """The tree's shape and counts. The children of wave w are the nodes 1 + w B to (w + 1) B."""

    parent: jax.Array  # [N]
    children: jax.Array  # [N, M] filled from the left
    room: jax.Array  # [N] how many more children a node can take
    visits: jax.Array  # [N] 0 for a place that no legal action filled
    q: jax.Array  # [N]
    prior: jax.Array  # [N] the probability of the action that led here


class Tree(NamedTuple):
    """A finished search. It has places for N = 1 + waves * width nodes, and the root is number 0.

    Attributes:
        statistics: [N] arrays: each node's `parent`, its `visits`, its `q`, and the `prior`
            probability of its action. A place that holds no node has no visits.
        state: [N, ...] each node's state.
        action: [N] the action that leads to it from its parent.
        value: [N] the return of its own simulation, or -inf where there is no node.
    """

    statistics: Statistics
    state: State
    action: jax.Array
    value: jax.Array


def search(
    problem: Problem, root: State, strategy: Strategy, key: jax.Array, waves: Any = None
) -> Tree:
    """Grow a tree from `root`, which is simulated once more than the budget, as number 0.

    `waves`, which may be traced, cuts the budget. The search is that of a strategy with so many.
    """
    waves = strategy.waves if waves is None else waves
    width, nodes = strategy.width, 1 + strategy.waves * strategy.width
    actions = jax.eval_shape(problem.prior, root)[0].size
    breadth = min(strategy.breadth or actions, actions)
    if width > breadth:
        raise ValueError(f"A wave of {width} does not fit a node of {breadth} children.")
    noise_key, shift_key, simulate_key = jax.random.split(key, 3)
    # Each wave reads its own stretch of one sample, which costs far less than a sample each.
    noise = jax.random.gumbel(noise_key, (2 * actions + strategy.waves,))
    shifts = jax.random.randint(shift_key, (strategy.waves,), 0, actions + waves)
    simulate_keys = jax.random.split(simulate_key, nodes)

    def wave(number: jax.Array, tree: Tree) -> Tree:
        stats, first = tree.statistics, 1 + number * width
        spread = tree.value.max() - jnp.min(tree.value, where=stats.visits > 0, initial=jnp.inf)
        node = one_kernel_on_cpu(partial(_select, strategy))(stats, spread)
        state = jax.tree.map(lambda field: row(field, node), tree.state)
        logits, context = problem.prior(state)
        chex.assert_rank(logits, 1, custom_message="`prior` must give one logit for each action.")
        siblings = row(stats.children, node)
        tried = jnp.where(siblings == _NONE, actions, tree.action[siblings])
        weights = (
            logits if strategy.expansion == "prior" else jnp.where(logits > -jnp.inf, 0, logits)
        )
        weights = weights.at[tried].set(-jnp.inf, mode="drop")
        room = jnp.minimum(row(stats.room, node), jnp.sum(weights > -jnp.inf))
        action = _top(weights + lax.dynamic_slice(noise, [shifts[number]], [actions]), width)
        legal = jnp.arange(width) < room

        states = jax.vmap(problem.child, (None, None, 0))(state, context, action)
        keys = lax.dynamic_slice_in_dim(simulate_keys, first, width)
        value = jax.vmap(problem.simulate)(states, first + jnp.arange(width), keys)
        value = jnp.where(legal, value, -jnp.inf)
        prior = jnp.where(legal, jnp.exp(logits[action] - jax.nn.logsumexp(logits)), 0)
        q = value
        if strategy.backup == "best":
            # A return seen before marks a state seen before, or one no different: a dead end.
            known = jnp.concatenate([tree.value, value])[:, None] == value
            earlier = jnp.arange(nodes + width)[:, None] < nodes + jnp.arange(width)
            q = jnp.where(jnp.any(known & earlier, axis=0), -jnp.inf, value)
        grow = one_kernel_on_cpu(partial(_grow, strategy))
        return Tree(
            statistics=grow(stats, node, room, first, q, prior),
            state=jax.tree.map(partial(_write, first), tree.state, states),
            action=_write(first, tree.action, action),
            value=_write(first, tree.value, value),
        )

    value = jnp.full(nodes, -jnp.inf)
    returned = problem.simulate(root, jnp.int32(0), simulate_keys[0])
    chex.assert_rank(returned, 0, custom_message="`simulate` must return a scalar.")
    value = value.at[ROOT].set(returned)
    stats = Statistics(
        parent=jnp.full(nodes, _NONE),
        children=jnp.full((nodes, breadth), _NONE),
        room=jnp.full(nodes, breadth),
        visits=jnp.zeros(nodes).at[ROOT].set(1),
        q=value,
        prior=jnp.zeros(nodes),
    )
    states = jax.tree.map(lambda field: jnp.broadcast_to(field, (nodes, *jnp.shape(field))), root)
    return lax.fori_loop(0, waves, wave, Tree(stats, states, jnp.zeros(nodes, int), value))


def best_action(tree: Tree) -> jax.Array:
    """The action at the root whose Q is highest."""
    children, q = _at_the_root(tree)
    return tree.action[children[jnp.argmax(q)]]


def root_statistics(tree: Tree, actions: int) -> tuple[jax.Array, jax.Array]:
    """The visits and the Q of each of so many actions at the root: 0 and -inf if it is untried."""
    children, q = _at_the_root(tree)
    action = jnp.where(children == _NONE, actions, tree.action[children])
    visits = jnp.zeros(actions).at[action].set(tree.statistics.visits[children], mode="drop")
    return visits, jnp.full(actions, -jnp.inf).at[action].set(q, mode="drop")


def _at_the_root(tree: Tree) -> tuple[jax.Array, jax.Array]:
    children = tree.statistics.children[ROOT]
    # A dead end is worth its own return.
    q = jnp.where(tree.statistics.q == -jnp.inf, tree.value, tree.statistics.q)
    return children, _child_q(tree.statistics._replace(q=q), children)


def best_state(tree: Tree) -> State:
    """The state, at any depth, whose own simulation returned most."""
    return jax.tree.map(lambda field: field[jnp.argmax(tree.value)], tree.state)


def exploration_bonus(
    log_visits: jax.Array, visits: jax.Array, prior: jax.Array | None
) -> jax.Array:
    """What c multiplies in a score, from ln M(s) and M(s, e): the paper's, or else UCT's."""
    if prior is None:
        return jnp.sqrt(log_visits / jnp.maximum(visits, 1))
    return prior * jnp.sqrt(log_visits / (1 + visits))


def _top(scores: jax.Array, count: int) -> jax.Array:
    """The indices of the highest scores. With Gumbel noise, that draws without replacement."""
    if count == 1:
        return jnp.argmax(scores)[None]
    columns = -(-len(scores) // _BLOCK)
    if columns <= count:
        return lax.top_k(scores, count)[1]
    # The highest scores lie in the columns with the highest maxima, and those are few to sort.
    padded = jnp.pad(scores, (0, columns * _BLOCK - len(scores)), constant_values=-jnp.inf)
    best_columns = lax.top_k(padded.reshape(_BLOCK, columns).max(0), count)[1]
    indices = (columns * jnp.arange(_BLOCK)[:, None] + best_columns).ravel()
    return jnp.minimum(indices[lax.top_k(padded[indices], count)[1]], len(scores) - 1)


def _child_q(stats: Statistics, children: jax.Array) -> jax.Array:
    return jnp.where(children == _NONE, -jnp.inf, stats.q[children])


def _select(strategy: Strategy, stats: Statistics, spread: jax.Array) -> jax.Array:
    """Descend by the highest score to a node that can take children, or has no legal action."""

    def is_full(node: jax.Array) -> jax.Array:
        return (row(stats.room, node) == 0) & (row(stats.children, node)[0] != _NONE)

    def descend(node: jax.Array) -> jax.Array:
        children = row(stats.children, node)
        log_visits, visits = jnp.log(row(stats.visits, node)), stats.visits[children]
        prior = stats.prior[children] if strategy.score == "prior" else None
        bonus = exploration_bonus(log_visits, visits, prior)
        score = _child_q(stats, children) + strategy.exploration * spread * bonus
        return row(children, jnp.argmax(score))

    return lax.while_loop(is_full, descend, jnp.int32(ROOT))


def _grow(
    strategy: Strategy,
    stats: Statistics,
    node: jax.Array,
    room: jax.Array,
    first: jax.Array,
    value: jax.Array,
    prior: jax.Array,
) -> Statistics:
    """Give `node` the wave's legal children, and back their returns up to the root."""
    born = jnp.minimum(room, strategy.width)
    legal = jnp.arange(strategy.width) < born
    children = row(stats.children, node)
    place = jnp.arange(len(children)) - jnp.sum(children != _NONE)
    children = jnp.where((place >= 0) & (place < born), first + place, children)
    # A visit to a node with no legal action returns what that node did before.
    count = jnp.maximum(born, 1)
    total = jnp.where(born > 0, jnp.sum(value, where=legal), row(stats.q, node))
    stats = Statistics(
        parent=_write(first, stats.parent, jnp.full(strategy.width, node)),
        children=put_row(stats.children, node, children),
        room=put_row(stats.room, node, room - born),
        visits=_write(first, stats.visits, legal),
        q=_write(first, stats.q, value),
        prior=_write(first, stats.prior, prior),
    )

    def back_up(carry: tuple) -> tuple:
        at, all_visits, all_q = carry
        visits, q = row(all_visits, at) + count, row(all_q, at)
        if strategy.backup == "mean":
            q += (total - count * q) / visits
        else:
            q = _child_q(stats._replace(q=all_q), row(stats.children, at)).max()
        return row(stats.parent, at), put_row(all_visits, at, visits), put_row(all_q, at, q)

    _, visits, q = lax.while_loop(lambda c: c[0] != _NONE, back_up, (node, stats.visits, stats.q))
    return stats._replace(visits=visits, q=q)


def _write(first: jax.Array, field: jax.Array, new: jax.Array) -> jax.Array:
    return lax.dynamic_update_slice_in_dim(field, new.astype(field.dtype), first, 0)
