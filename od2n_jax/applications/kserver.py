"""The k-server problem in the plane (appendix D-B): each request is served at once, by one server.

Shapes: K servers; T requests of a sequence; P known requests; N futures of H requests.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.batching import in_turn_on_cpu
from od2n_jax.search import Problem, Strategy, best_action, search

SIDE, CENTRE_SIDE, CENTRAL_SHARE = 100.0, 20.0, 0.8
REQUESTS = 100
EARLIER_SEQUENCES = 20

# These were chosen on seeds from 1000 on.
_FUTURES, _HORIZON = 128, 24
_DEEPEST = 2
_WAVES = 1
# A rollout moves the server that adds least to its distance plus this share of how far the
# nearest server then is from a typical request.
_FORESIGHT = 2.0
_TYPICAL = 8


class Instance(NamedTuple):
    """One realisation."""

    servers: NDArray[np.float32]  # [K, 2] where they start
    requests: NDArray[np.float32]  # [T, 2]
    earlier: NDArray[np.float32]  # [P, 2] requests of earlier sequences


class Node(NamedTuple):
    """Which server takes each of the next requests, by its rank in distance; -1 leaves it open."""

    ranks: jax.Array  # [_DEEPEST]


def draw_instance(seed: int, realisation: int, servers: int = 3) -> Instance:
    """The stated instance: most requests fall in the centre of a square."""
    rng = np.random.default_rng([seed, realisation])

    def requests(count: int) -> NDArray[np.float32]:
        side = np.where(rng.random((count, 1)) < CENTRAL_SHARE, CENTRE_SIDE, SIDE)
        return (SIDE / 2 + side * rng.uniform(-0.5, 0.5, (count, 2))).astype(np.float32)

    sequence, earlier = requests(REQUESTS), requests(EARLIER_SEQUENCES * REQUESTS)
    return Instance(rng.uniform(0, SIDE, (servers, 2)).astype(np.float32), sequence, earlier)


def decision(
    servers: jax.Array, request: jax.Array, futures: jax.Array, left: jax.Array
) -> tuple[Problem, Node]:
    """The search for one request, on [H, 2, N] futures of which the first `left` steps count."""
    count = len(servers)
    steps = jnp.concatenate([jnp.broadcast_to(request[:, None], futures.shape[1:])[None], futures])

    def prior(node: Node) -> tuple[jax.Array, None]:
        return jnp.where(node.ranks[-1] < 0, jnp.zeros(count), -jnp.inf), None

    def child(node: Node, _: None, rank: jax.Array) -> Node:
        return Node(node.ranks.at[jnp.argmin(node.ranks)].set(rank))

    def simulate(node: Node, _number: jax.Array, _key: jax.Array) -> jax.Array:
        def serve(at: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            point, rank = step
            away = jnp.sqrt(((at - point) ** 2).sum(1))  # [K, N]
            number = jnp.arange(count)[:, None, None]
            nearer = (away[:, None] < away) | ((away[:, None] == away) & (number < number[:, 0]))
            moves = nearer.sum(0) == jnp.maximum(rank, 0)
            return jnp.where(moves[:, None], point, at), jnp.where(moves, away, 0).sum(0).mean()

        ranks = jnp.pad(node.ranks, (0, len(steps) - _DEEPEST))
        first = jnp.broadcast_to(servers[..., None], (count, *futures.shape[1:]))
        costs = lax.scan(serve, first, (steps, ranks))[1]
        return -jnp.where(jnp.arange(len(steps)) <= left, costs, 0).sum()

    return Problem(prior, child, simulate), Node(jnp.full(_DEEPEST, -1))


def plan(instance: Instance, key: jax.Array) -> jax.Array:
    """[T] the server that takes each request. Futures are drawn from the requests known by then."""
    known = jnp.concatenate([instance.earlier, instance.requests])
    count, total = len(instance.servers), len(instance.requests)
    strategy = Strategy(_WAVES, count, backup="best")

    def step(servers: jax.Array, number: jax.Array) -> tuple[jax.Array, jax.Array]:
        futures_key, search_key = jax.random.split(jax.random.fold_in(key, number))
        seen = len(instance.earlier) + number + 1
        futures = known[jax.random.randint(futures_key, (_HORIZON, _FUTURES), 0, seen)]
        request = known[seen - 1]
        problem, root = decision(servers, request, futures.swapaxes(1, 2), total - number - 1)
        rank = best_action(search(problem, root, strategy, search_key))
        server = jnp.argsort(jnp.linalg.norm(servers - request, axis=1))[rank]
        return servers.at[server].set(request), server

    return lax.scan(step, jnp.asarray(instance.servers), jnp.arange(total))[1]


plan_batch = jax.jit(jax.vmap(in_turn_on_cpu(plan)))
