"""Shifts. The core knows each as a vehicle of its own, which starts and ends at its depot.

Shapes: F shifts; V stops.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.graph import PARKED_S, Graph, arrival_s, next_vehicle
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.runtime.batching import row


class Shifts(NamedTuple):
    """When each vehicle may drive, within the timetable's span."""

    start_s: NDArray[np.int32]  # [F] its first departure
    end_s: NDArray[np.int32]  # [F] by when it is back at its depot
    seats: NDArray[np.int32]  # [F] UNLIMITED where there is no limit
    home_s: NDArray[np.int32]  # [F, V] from arriving at a stop to arriving at the depot


def make_shifts(
    substrate: Substrate,
    rules: Rules,
    depots: NDArray[np.int32],
    start_s: ArrayLike,
    end_s: ArrayLike,
    seats: ArrayLike,
) -> Shifts:
    """The way home follows `next_stop`, with a dwell before each leg, in the heaviest traffic."""
    depot, substrate = np.asarray(depots)[:, None], substrate.at_worst()
    at: np.ndarray = np.broadcast_to(
        np.arange(len(substrate.leg_s)), (len(depot), len(substrate.leg_s))
    )
    home_s = np.zeros(at.shape, np.int64)
    while (moving := (onto := substrate.next_stop[at, depot]) != at).any():
        home_s += moving * (substrate.leg_s[at, onto] + rules.dwell_s)
        at = onto
    home_s = np.where(at == depot, home_s, UNLIMITED).clip(max=UNLIMITED)
    return Shifts._make(np.asarray(field, np.int32) for field in (start_s, end_s, seats, home_s))


def within_shift(
    graph: Graph, to_stop: jax.Array, substrate: Substrate, shifts: Shifts, depots: jax.Array
) -> jax.Array:
    """The next vehicle's leg, unless it could then not be home in time: the leg home, if so."""
    vehicle = next_vehicle(graph)
    stop = row(graph.stop, vehicle)
    arrive_s = arrival_s(substrate, stop, to_stop, row(graph.free_s, vehicle))
    fits = arrive_s + row(row(shifts.home_s, vehicle), to_stop) <= row(shifts.end_s, vehicle)
    return jnp.where(fits, to_stop, row(row(substrate.next_stop, stop), row(depots, vehicle)))


def off_duty(graph: Graph, shifts: Shifts, depots: jax.Array) -> Graph:
    """The graph without the vehicles that are home, and have no time left for a hold."""
    over = (graph.stop == depots) & (graph.free_s + HOLD_S > shifts.end_s)
    return graph._replace(free_s=jnp.where(over, PARKED_S, graph.free_s))
