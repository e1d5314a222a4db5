"""What the search is measured against on the k-server problem."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from od2n_jax.applications.kserver import KServerInstance

Points = NDArray[np.floating]


def travel(instance: KServerInstance, choose: Callable[[Points, int], int]) -> float:
    """The distance driven when `choose(servers, number)` names the server for each request."""
    servers, total = instance.servers.astype(float), 0.0
    for number, request in enumerate(instance.requests):
        server = choose(servers, number)
        total += float(np.linalg.norm(servers[server] - request))
        servers[server] = request
    return total


def greedy(instance: KServerInstance) -> float:
    """The nearest server goes."""
    requests = instance.requests
    return travel(instance, lambda at, n: int(np.linalg.norm(at - requests[n], axis=1).argmin()))


def work_function(instance: KServerInstance) -> float:
    """The server goes that minimises its distance plus the least cost of ending up that way."""

    def choose(servers: Points, number: int) -> int:
        so_far = instance.requests[: number + 1]
        moved = np.where(np.eye(len(servers), dtype=bool)[..., None], so_far[-1], servers)
        work = [_least_travel(instance.servers, so_far, ends) for ends in moved]
        return int(np.argmin(work + np.linalg.norm(servers - so_far[-1], axis=1)))

    return travel(instance, choose)


def optimum(instance: KServerInstance) -> float:
    """The least distance, for one who knows all requests beforehand."""
    return _least_travel(instance.servers, instance.requests, None)


def _least_travel(starts: Points, requests: Points, ends: Points | None) -> float:
    """A minimum-cost flow of one unit a server through all requests, solved as an assignment.

    Each request, and each end, follows one start or earlier request.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    sources = np.concatenate([starts, requests])
    cost = cdist(sources, requests if ends is None else np.concatenate([requests, ends]))
    cost[len(starts) :, : len(requests)][np.tri(len(requests), dtype=bool)] = np.inf
    return float(cost[linear_sum_assignment(cost)].sum())
