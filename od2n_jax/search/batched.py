"""Monte Carlo tree search for random returns: a wave of simulations is shared out down the tree.

Shapes: A actions; B simulations in a wave; D levels below the root; N nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator, when
from od2n_jax.search.tree import ROOT, State, exploration_bonus

_NONE = -1
# No wave follows the last to check an action that was lucky in it. So the final choice counts this
# many more visits of every action, each with a return of 0.
_DOUBT_VISITS = 6


class RandomProblem(NamedTuple):
    """A problem whose returns are random, as pure functions written for one instance."""

    legal: Callable[[State], jax.Array]  # state -> [A] bool
    child: Callable[[State, jax.Array], State]  # (state, action) -> state
    # (state, the simulation's number) -> one return, counted from the root
    simulate: Callable[[State, jax.Array], jax.Array]
    # state -> [A] logits. With them the score is the paper's, and without them UCT's.
    prior: Callable[[State], jax.Array] | None = None


@dataclass(frozen=True)
class Budget:
    """So many simulations, and how to spend them."""

    simulations: int
    width: int  # of a wave; the last one takes what is left
    depth: int  # the most actions between the root and a node
    exploration: float  # c, in units of the range of the returns seen so far

    @property
    def waves(self) -> int:
        return -(-self.simulations // self.width)


class Edges(NamedTuple):
    """The tree, by node and action. The node that simulation n adds is number n + 1."""

    child: jax.Array  # [N, A] -1 until the action is tried
    visits: jax.Array  # [N, A] M(s, e)
    total: jax.Array  # [N, A] the sum of their returns


class _Descent(NamedTuple):
    """A wave on its way down."""

    state: State  # [B, ...]
    node: jax.Array  # [B] -1 once a simulation has stopped
    edge: jax.Array  # [D, B] node * A + action at each level; -1 below where it stopped


class _Offer(NamedTuple):
    """What each simulation of a wave finds at its node."""

    legal: jax.Array  # [B, A]
    visits: jax.Array  # [B, A]
    q: jax.Array  # [B, A]
    prior: jax.Array | None  # [B, A]
    mean: jax.Array  # [B] of all returns from below the node
    log_visits: jax.Array  # [B] ln M(s), this wave's visits included


def search_in_waves(problem: RandomProblem, root: State, budget: Budget, key: jax.Array) -> Edges:
    """Grow a tree from `root`, with the simulations numbered from 0."""
    width, actions = budget.width, jax.eval_shape(problem.legal, root).size
    roots = jax.tree.map(lambda field: jnp.broadcast_to(field, (width, *jnp.shape(field))), root)
    # A lot breaks ties between actions, and its remainder names the action.
    lots = jax.random.bits(key, (budget.waves, budget.depth, actions)) % (2**30 // actions)
    lots = lots.astype(jnp.int32) * actions + jnp.arange(actions)

    def wave(index: jax.Array, carry: tuple[Edges, jax.Array, jax.Array]) -> tuple:
        edges, lowest, highest = carry
        number = index * width + jnp.arange(width)
        real = number < budget.simulations
        c = budget.exploration * jnp.maximum(highest - lowest, 0)

        def level(depth: jax.Array, descent: _Descent) -> _Descent:
            step = partial(_descend, problem, edges, c, row(row(lots, index), depth), depth)
            return when(jnp.any(descent.node != _NONE), step, descent)

        start = _Descent(
            roots, jnp.where(real, ROOT, _NONE), jnp.full((budget.depth, width), _NONE)
        )
        leaves = lax.fori_loop(0, budget.depth, level, start)
        value = jax.vmap(problem.simulate)(leaves.state, jnp.where(real, number, 0))
        return (
            _back_up(edges, leaves.edge, number, value),
            jnp.minimum(lowest, value.min(where=real, initial=jnp.inf)),
            jnp.maximum(highest, value.max(where=real, initial=-jnp.inf)),
        )

    shape = (1 + budget.simulations, actions)
    edges = Edges(jnp.full(shape, _NONE), jnp.zeros(shape), jnp.zeros(shape))
    return lax.fori_loop(0, budget.waves, wave, (edges, jnp.inf, -jnp.inf))[0]


def surest_action(edges: Edges) -> jax.Array:
    """The action at the root with the highest Q, discounted if it rests on few visits.

    Returns must not be negative. Of several such actions, it is the one that was tried first.
    """
    child, visits, total = (field[ROOT] for field in edges)
    q = jnp.where(visits > 0, total / (visits + _DOUBT_VISITS), -jnp.inf)
    return jnp.argmin(jnp.where(q == q.max(), child, child.max() + 1))


def _descend(
    problem: RandomProblem,
    edges: Edges,
    c: jax.Array,
    lots: jax.Array,
    depth: jax.Array,
    descent: _Descent,
) -> _Descent:
    """Take each simulation one level down. It stops at a child that is not in the tree yet."""
    node = descent.node
    legal = jax.vmap(problem.legal)(descent.state) & (node != _NONE)[:, None]
    visits, total = edges.visits[node], edges.total[node]
    together = node[:, None] == node
    first, arrivals = jnp.argmax(together, axis=1), together.sum(1)

    prior = None
    if problem.prior:
        # A prior is dear, and only a node with more arrivals than untried actions reads it.
        scored = legal.any(1) & (arrivals > jnp.sum(legal & (visits == 0), axis=1))
        needed = scored & (first == jnp.arange(len(node)))
        prior = _priors(problem.prior, descent.state, legal, needed)[first]
    offer = _Offer(
        legal=legal,
        visits=visits,
        q=total / jnp.maximum(visits, 1),
        prior=prior,
        mean=total.sum(1) / jnp.maximum(visits.sum(1), 1),
        log_visits=jnp.log(visits.sum(1) + arrivals),
    )
    share = _share_at_once if for_accelerator() else one_kernel_on_cpu(_share_in_turn)
    action, moves = share(offer, first, c, lots), legal.any(1)

    def move(moves: jax.Array, state: State, action: jax.Array) -> State:
        return jax.tree.map(partial(jnp.where, moves), problem.child(state, action), state)

    return _Descent(
        state=jax.vmap(move)(moves, descent.state, action),
        node=jnp.where(moves, edges.child[node, action], _NONE),
        edge=put_row(descent.edge, depth, jnp.where(moves, node * len(lots) + action, _NONE)),
    )


def _priors(
    logits: Callable[[State], jax.Array], states: State, legal: jax.Array, needed: jax.Array
) -> jax.Array:
    """[B, A] probabilities over the legal actions. A CPU computes only the rows that are needed."""

    def prior(state: State, legal: jax.Array) -> jax.Array:
        chex.assert_equal_shape([scores := logits(state), legal])
        return jax.nn.softmax(scores, where=legal)

    if for_accelerator():
        return jax.vmap(prior)(states, legal)

    def fill(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        left, priors = carry
        index = jnp.argmax(left)
        new = prior(*jax.tree.map(lambda field: row(field, index), (states, legal)))
        return put_row(left, index, False), put_row(priors, index, new)

    return lax.while_loop(lambda carry: carry[0].any(), fill, (needed, jnp.zeros(legal.shape)))[1]


def _scores(offer: _Offer, pending: jax.Array, c: jax.Array) -> jax.Array:
    """[A] at one node, when the wave has already sent so many simulations down each action.

    Those count as visits that returned the node's mean, or the action's if that is lower. So a
    score never rises as an action takes more of the wave.
    """
    visits = offer.visits + pending
    assumed = jnp.where(offer.visits > 0, jnp.minimum(offer.q, offer.mean), offer.mean)
    q = assumed + (offer.q - assumed) * offer.visits / jnp.maximum(visits, 1)
    score = q + c * exploration_bonus(offer.log_visits, visits, offer.prior)
    return jnp.where(offer.legal, jnp.where(visits > 0, score, jnp.inf), -jnp.inf)


def _share_in_turn(offer: _Offer, first: jax.Array, c: jax.Array, lots: jax.Array) -> jax.Array:
    """[B] actions: each simulation takes the best score that those before it have left.

    `first` is, for each, the first simulation at the same node.
    """

    def take(pending: jax.Array, leader: jax.Array) -> tuple[jax.Array, jax.Array]:
        sent = row(pending, leader)
        score = _scores(jax.tree.map(lambda field: row(field, leader), offer), sent, c)
        action = jnp.max(jnp.where(score == score.max(), lots, 0)) % len(lots)
        return put_row(pending, leader, sent + (jnp.arange(len(lots)) == action)), action

    return lax.scan(take, jnp.zeros_like(offer.visits), first)[1]


def _share_at_once(offer: _Offer, first: jax.Array, c: jax.Array, lots: jax.Array) -> jax.Array:
    """`_share_in_turn` by one sort: a node's k-th simulation takes its k-th best score of all."""
    place = jnp.tril(first[:, None] == first, -1).sum(1)
    score = jax.vmap(_scores, (0, 0, None))(offer, place, c)
    keys = (key.ravel() for key in jnp.broadcast_arrays(first[:, None], -score, -lots))
    ranked = -lax.sort(tuple(keys), num_keys=3, is_stable=False)[2]
    return ranked[jnp.sum(first < first[:, None], axis=1) * len(lots) + place] % len(lots)


def _back_up(edges: Edges, edge: jax.Array, number: jax.Array, value: jax.Array) -> Edges:
    """Add a wave's [B] returns to its [D, B] edges, and put their new ends in the tree."""
    chex.assert_shape([number, value], edge.shape[1:])
    together = edge[:, :, None] == edge[:, None, :]
    # One simulation writes for all on its edge, so that no device adds in an order of its own.
    writes = (edge != _NONE) & ~jnp.tril(together, -1).any(2)
    nowhere = edges.child.size + jnp.arange(edge.size).reshape(edge.shape)
    cell = jnp.divmod(jnp.where(writes, edge, nowhere), edges.child.shape[1])
    child, visits, total = (field[cell] for field in edges)
    new = (
        jnp.where(child == _NONE, number + 1, child),
        visits + together.sum(2),
        total + jnp.where(together, value, 0).sum(2),
    )
    return Edges._make(
        field.at[cell].set(values, mode="drop", unique_indices=True)
        for field, values in zip(edges, new, strict=True)
    )
