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
from od2n_jax.network.substrate import Substrate, along_ways_s
from od2n_jax.network.traffic import MILLION, scaled_s
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.batching import row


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
    daily: bool = False,
) -> Shifts:
    """The way home allows for the heaviest traffic that it can meet, on any day if `daily`."""
    traffic = substrate.traffic
    home_s = _home_s(substrate, rules, depots, traffic.millionths.max() if traffic else MILLION)
    if traffic:
        # A vehicle that turns for home before this last stretch is in time in any traffic.
        stretches_s = home_s.max(1, where=home_s < UNLIMITED, initial=0).tolist()
        ends_s = np.asarray(end_s)[:, None] + DAY_S * np.arange(3 if daily else 1)
        worst = [
            [max(traffic.during(max(at_s - last_s, 0), at_s).max() for at_s in each_s)]
            for last_s, each_s in zip(stretches_s, ends_s.tolist(), strict=True)
        ]
        home_s = _home_s(substrate, rules, depots, np.array(worst))
    return Shifts._make(np.asarray(field, np.int32) for field in (start_s, end_s, seats, home_s))


def _home_s(
    substrate: Substrate, rules: Rules, depots: NDArray[np.int32], millionths: ArrayLike
) -> NDArray[np.int64]:
    """[F, V]"""
    stops, homes = np.arange(len(substrate.leg_s)), np.asarray(depots)[:, None]

    def leg_s(here: NDArray, there: NDArray, _so_far_s: NDArray) -> NDArray:
        return np.asarray(scaled_s(substrate.leg_s[here, there], millionths) + rules.dwell_s)

    return along_ways_s(substrate.next_stop, stops, homes, leg_s)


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
