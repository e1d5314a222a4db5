"""The k-server problem in the plane (appendix D-B): each request is served at once, by one server.

Shapes: K servers; T requests of a sequence; P known requests; N futures of H requests.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.runtime.devices.batching import in_turn_on_cpu
from od2n_jax.runtime.devices.options import SAME_BYTES
from od2n_jax.search import Problem, Strategy, best_action, search

SIDE, CENTRE_SIDE, CENTRAL_SHARE = 100.0, 20.0, 0.8
REQUESTS = 100
EARLIER_SEQUENCES = 20

# These were chosen on seeds from 1000 on.
_FUTURES, _HORIZON = 256, 6
_HOMING = 0.4  # a rollout moves a far server sooner, by this share of its way to the median request
# Where the servers end up costs so much of their distance to a request: the nearest, then the next.
_END_WEIGHTS = (1.0, 0.8)
_PROBES = 2  # requests of each future on which that is measured
_END_FADE = 4  # it counts for less when fewer requests than this are left


class KServerInstance(NamedTuple):
    """One realisation."""

    servers: NDArray[np.float32]  # [K, 2] where they start
    requests: NDArray[np.float32]  # [T, 2]
    earlier: NDArray[np.float32]  # [P, 2] requests of earlier sequences


def draw_instance(seed: int, realisation: int, servers: int = 3) -> KServerInstance:
    """The stated instance: most requests fall in the centre of a square."""
    rng = np.random.default_rng([seed, realisation])

    def requests(count: int) -> NDArray[np.float32]:
        side = np.where(rng.random((count, 1)) < CENTRAL_SHARE, CENTRE_SIDE, SIDE)
        return (SIDE / 2 + side * rng.uniform(-0.5, 0.5, (count, 2))).astype(np.float32)

    sequence, earlier = requests(REQUESTS), requests(EARLIER_SEQUENCES * REQUESTS)
    return KServerInstance(rng.uniform(0, SIDE, (servers, 2)).astype(np.float32), sequence, earlier)


def decision(
    servers: jax.Array, request: jax.Array, futures: jax.Array, left: jax.Array
) -> tuple[Problem, jax.Array]:
    """The search for one request, on [H, 2, N] futures of which the first `left` steps count.

    A node is the server that takes the request, or -1 at the root.
    """
    number = jnp.arange(len(servers))[:, None]
    rolled, probes = futures[:-_PROBES], futures[-_PROBES:]
    middle = jnp.median(probes[0], axis=1, keepdims=True)

    def away(at: jax.Array, point: jax.Array) -> jax.Array:
        """[K, N] from servers at [K, 2, N] to points at [2, N]."""
        return jnp.sqrt(((at - point) ** 2).sum(1))

    def serve(at: jax.Array, point: jax.Array) -> tuple[jax.Array, jax.Array]:
        distance = away(at, point)
        moves = number == jnp.argmin(distance - _HOMING * away(at, middle), axis=0)
        return jnp.where(moves[:, None], point, at), jnp.where(moves, distance, 0).sum(0).mean()

    def placing(at: jax.Array, point: jax.Array) -> jax.Array:
        distance, cost = away(at, point), jnp.zeros(())
        for weight in _END_WEIGHTS[: len(at)]:
            cost += weight * distance.min(0).mean()
            distance = jnp.where(number == jnp.argmin(distance, axis=0), jnp.inf, distance)
        return cost

    def prior(server: jax.Array) -> tuple[jax.Array, None]:
        return jnp.where(server < 0, jnp.zeros(len(servers)), -jnp.inf), None

    def simulate(server: jax.Array, _number: jax.Array, _key: jax.Array) -> jax.Array:
        distance = jnp.linalg.norm(servers - request, axis=1)
        server = jnp.where(server < 0, jnp.argmin(distance), server)
        after = jnp.where(number == server, request, servers)[..., None]
        last, costs = lax.scan(
            serve, jnp.broadcast_to(after, (len(after), *rolled.shape[1:])), rolled
        )
        end = jax.vmap(placing, (None, 0))(last, probes).mean()
        end *= jnp.clip((left - len(rolled)) / _END_FADE, 0, 1)
        return -(distance[server] + jnp.where(jnp.arange(len(rolled)) < left, costs, 0).sum() + end)

    return Problem(prior, lambda _server, _, chosen: chosen, simulate), jnp.int32(-1)


def plan(instance: KServerInstance, key: jax.Array) -> jax.Array:
    """[T] the server that takes each request. Futures are drawn from the requests known by then."""
    known = jnp.concatenate([instance.earlier, instance.requests])
    total = len(instance.requests)
    strategy = Strategy(1, len(instance.servers), backup="best")

    def step(servers: jax.Array, number: jax.Array) -> tuple[jax.Array, jax.Array]:
        futures_key, search_key = jax.random.split(jax.random.fold_in(key, number))
        seen = len(instance.earlier) + number + 1
        futures = known[jax.random.randint(futures_key, (_HORIZON + _PROBES, _FUTURES), 0, seen)]
        request = known[seen - 1]
        problem, root = decision(servers, request, futures.swapaxes(1, 2), total - number - 1)
        server = best_action(search(problem, root, strategy, search_key))
        return servers.at[server].set(request), server

    return lax.scan(step, jnp.asarray(instance.servers), jnp.arange(total))[1]


plan_batch = jax.jit(jax.vmap(in_turn_on_cpu(plan)), compiler_options=SAME_BYTES)
