"""Parts of a day's state, built again on the host. They are NumPy arrays, which suit any device."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.demand.forecast import Seen, observe
from od2n_jax.network.graph import PARKED_S, Graph, empty_graph, transition
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.waiting import Waiting, add_request, nobody_waiting
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Bookings
from od2n_jax.runtime.devices.choice import on_host

_BLOCK = 1024


def graph_of(
    rows: Timetable, full: NDArray[np.bool_], stop: Any, free_s: Any, service: Service
) -> Graph:
    """Of rows in order of departure, which bring the vehicles to [F] stops and times."""
    substrate, rules = service.substrate, service.rules
    if substrate.approaches:
        now_s = int(np.min(free_s)) - service.lead_s
        substrate = substrate._replace(approaches=substrate.approaches._replace(open_s=now_s))
    with on_host():
        graph = empty_graph(service.substrate, rules, stop, free_s)
        for block in _blocks(*rows[:4], full):
            graph = _publish(graph, *block, substrate, rules)
    return jax.device_get(graph)


def still_waiting(graph: Graph, bookings: Bookings, service: Service) -> Waiting:
    """The buffer of the riders who have no booking at the next decision."""
    free_s, covered = jax.device_get((graph.free_s, graph.covered))
    rules, approaches = service.rules, service.substrate.approaches
    time_s, origin, goal = bookings.unbooked(int(free_s.min()) - rules.max_ride_s)
    goal = approaches.known_handover[origin, goal] if approaches else goal
    with on_host():
        waiting = nobody_waiting(len(covered))
        for block in _blocks(time_s, origin, goal):
            waiting = _queue(waiting, *block, covered, rules)
    return jax.device_get(waiting)


def observed(seen: Seen, requests: NDArray[np.int32]) -> Seen:
    """What the forecast remembers, after [R, 3] further requests."""
    seen = jax.device_get(seen)
    with on_host():
        for block in _blocks(*requests.T):
            seen = _observe(seen, *block)
    return jax.device_get(seen)


def _blocks(*columns: np.ndarray) -> list[tuple[NDArray[np.int32], int]]:
    """The columns side by side, in blocks of one size, each with the count of its real rows."""
    table = np.stack(columns, axis=1).astype(np.int32)
    parts = (table[first : first + _BLOCK] for first in range(0, len(table), _BLOCK))
    return [(np.pad(part, ((0, _BLOCK - len(part)), (0, 0))), len(part)) for part in parts]


@jax.jit
def _publish(
    graph: Graph, legs: jax.Array, count: jax.Array, substrate: Substrate, rules: Rules
) -> Graph:
    """Each leg at its own time. The vehicles end where and when the graph has them."""

    def leg(index: jax.Array, so_far: Graph) -> Graph:
        vehicle, from_stop, to_stop, depart_s, full = legs[index]
        own = jnp.arange(len(graph.stop)) == vehicle
        due = so_far._replace(stop=own * from_stop, free_s=jnp.where(own, depart_s, PARKED_S))
        return transition(due, to_stop, substrate, rules, full == 1)[0]

    return lax.fori_loop(0, count, leg, graph)._replace(stop=graph.stop, free_s=graph.free_s)


@jax.jit
def _queue(
    waiting: Waiting, requests: jax.Array, count: jax.Array, covered: jax.Array, rules: Rules
) -> Waiting:
    def rider(index: jax.Array, waiting: Waiting) -> Waiting:
        time_s, origin, destination = requests[index]
        return add_request(waiting, time_s, origin, destination, covered, rules)

    return lax.fori_loop(0, count, rider, waiting)


@jax.jit
def _observe(seen: Seen, requests: jax.Array, count: jax.Array) -> Seen:
    return lax.fori_loop(0, count, lambda index, so_far: observe(so_far, *requests[index]), seen)
