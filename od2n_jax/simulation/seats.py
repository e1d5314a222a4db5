"""Planning under a seat limit: the planner's graph is corrected from the real bookings.

The graph knows who can be where, but not how many are. So between chunks of decisions it is built
again without the rows that are full, and riders who found no seat go back into the buffer.
That runs on the host, and its results are NumPy arrays, which suit any device.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests
from od2n_jax.network.graph import Graph, empty_graph, transition
from od2n_jax.network.rules import Rules
from od2n_jax.network.shifts import off_duty
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.waiting import Waiting, add_request, nobody_waiting
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Bookings
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.devices.choice import on_host
from od2n_jax.simulation.state import DayState

_BLOCK = 1024


class Correction(NamedTuple):
    """The fields of the day's state that bookings correct."""

    graph: Graph
    waiting: Waiting


class SeatWatch:
    """Books a day's requests as the planner hears them."""

    def __init__(self, service: Service, requests: Requests, access: Access | None = None) -> None:
        self._service, self._requests = service, requests
        ways, self._points = access and access.ways, access.points if access else None
        shortest_s = shortest_rides_s(service.substrate, service.rules)
        self._bookings = Bookings(service.rules, shortest_s, ways=ways)
        self._heard = self._published = 0

    def correct(self, state: DayState, chunks: Sequence[NDArray[np.int32]]) -> DayState:
        """Given all rows published."""
        heard = int(state.heard)
        rows = np.concatenate([np.zeros((0, 5), np.int32), *chunks])
        self._bookings.feed(
            Timetable(*rows[self._published :].T),
            Requests(*(column[self._heard : heard] for column in self._requests)),
            points=None if self._points is None else self._points[self._heard : heard],
        )
        self._heard, self._published = heard, len(rows)
        return state._replace(**corrected(state.graph, self._bookings, self._service)._asdict())


def corrected(graph: Graph, bookings: Bookings, service: Service) -> Correction:
    """The graph without its full rows, and the buffer of all who have no booking."""
    rules = service.rules
    # Rows that have left are of no use to anyone still to be served.
    stop, free_s = jax.device_get((graph.stop, graph.free_s))
    ahead, load = bookings.rows_from(int(free_s.min()) - rules.max_ride_s)
    graph = graph_of(ahead, load >= rules.seats, stop, free_s, service)
    return Correction(graph, still_waiting(graph, bookings, service))


def graph_of(
    rows: Timetable, full: NDArray[np.bool_], stop: Any, free_s: Any, service: Service
) -> Graph:
    """Of rows in order of departure, which bring the vehicles to [F] stops and times."""
    stop, free_s, until_s, rules = np.array(stop), np.array(free_s), free_s, service.rules
    vehicles, earliest = np.unique(rows.vehicle, return_index=True)
    stop[vehicles], free_s[vehicles] = rows.from_stop[earliest], rows.depart_s[earliest]
    substrate = service.substrate
    if substrate.approaches:
        now_s = int(np.min(until_s)) - service.lead_s
        substrate = substrate._replace(approaches=substrate.approaches._replace(open_s=now_s))
    on_duty = (service.shifts, service.depots) if service.shifts else None
    with on_host():
        graph = empty_graph(service.substrate, rules, stop, free_s)
        for block in blocks(rows.to_stop, full):
            graph = _publish(graph, *block, substrate, rules, on_duty)
    return jax.device_get(graph)


def still_waiting(graph: Graph, bookings: Bookings, service: Service) -> Waiting:
    """The buffer of the riders who have no booking at the next decision."""
    free_s, covered = jax.device_get((graph.free_s, graph.covered))
    rules, approaches = service.rules, service.substrate.approaches
    time_s, origin, goal = bookings.unbooked(int(free_s.min()) - rules.max_ride_s)
    goal = approaches.known_handover[origin, goal] if approaches else goal
    with on_host():
        waiting = nobody_waiting(len(covered))
        for block in blocks(time_s, origin, goal):
            waiting = _queue(waiting, *block, covered, rules)
    return jax.device_get(waiting)


def blocks(*columns: np.ndarray) -> list[tuple[NDArray[np.int32], int]]:
    """The columns side by side, in blocks of one size, each with the count of its real rows."""
    table = np.stack(columns, axis=1).astype(np.int32)
    parts = (table[first : first + _BLOCK] for first in range(0, len(table), _BLOCK))
    return [(np.pad(part, ((0, _BLOCK - len(part)), (0, 0))), len(part)) for part in parts]


@jax.jit
def _publish(
    graph: Graph,
    legs: jax.Array,
    count: jax.Array,
    substrate: Substrate,
    rules: Rules,
    on_duty: Any,
) -> Graph:
    def leg(index: jax.Array, graph: Graph) -> Graph:
        to_stop, full = legs[index]
        graph = transition(graph, to_stop, substrate, rules, full == 1)[0]
        return off_duty(graph, *on_duty) if on_duty else graph

    return lax.fori_loop(0, count, leg, graph)


@jax.jit
def _queue(
    waiting: Waiting, requests: jax.Array, count: jax.Array, covered: jax.Array, rules: Rules
) -> Waiting:
    def rider(index: jax.Array, waiting: Waiting) -> Waiting:
        time_s, origin, destination = requests[index]
        return add_request(waiting, time_s, origin, destination, covered, rules)

    return lax.fori_loop(0, count, rider, waiting)
