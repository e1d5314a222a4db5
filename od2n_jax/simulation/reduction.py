"""Reducing walks and a whole feed to the few tables that a planner reads. Shapes: V stops."""

import math

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.approaches import Approaches
from od2n_jax.network.replay.plans import LANES
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.traffic import MILLION
from od2n_jax.routing.profiles import TICK_S, profiles, usual_s
from od2n_jax.routing.ways import Ways

# Steps last a tick, unless a table would then have more cells than this.
_MOST_CELLS = 8e6
# A handover leaves room, if it can, for a ride this much longer than the direct drive.
_DETOUR = 1.5
# What a second on foot or on a fixed line weighs against one on the fleet, in choosing a handover.
_OTHERS_TIME = 0.1
# A call is credited if the ride limit holds for this share of the riders who are handed over there.
_IN_TIME = 0.8
_NO_WAY = -1
_SPARE = 0.01  # as in `Approaches`


def approaches_of(
    ways: Ways,
    substrate: Substrate,
    rules: Rules,
    pair: NDArray[np.floating],
    span_s: range,
    lead_time_s: int,
) -> Approaches:
    """`pair` [V, V] is in proportion to the demand. `span_s` holds every departure of the fleet.

    Rows are published at least `lead_time_s` ahead.
    """
    stops, first_s = ways.stops, span_s.start // TICK_S * TICK_S
    ticks = -(-(span_s.stop - first_s) // TICK_S) if len(ways.place) else 1
    step_s = TICK_S * math.ceil(ticks * stops**2 / _MOST_CELLS)
    times_s = np.arange(first_s, first_s + TICK_S * ticks + step_s, step_s)
    lead_s, onward_s = profiles(ways, rules, times_s, rules.max_transfers)
    alone_s = onward_s
    if rules.max_transfers < UNLIMITED:
        alone_s = profiles(ways, rules, times_s, rules.max_transfers + 1).to_destination_s
    missed = _missed(alone_s < UNLIMITED, rules.max_wait_s // step_s)
    on_foot_s = profiles(ways, rules, times_s[:1], 0).from_origin_s
    # A step stands for its worst second, or the search would favour just those that miss a train.
    lead_s, onward_s = (
        np.minimum(on_foot_s, np.minimum(of + TICK_S, UNLIMITED))
        for of in (lead_s[:-1], onward_s[1:])
    )
    missed = missed[:-1]

    traffic = substrate.traffic
    factor = traffic.during(span_s.start, span_s.stop).mean() / MILLION if traffic else 1
    drive_s, after_s = substrate.path_s * factor, usual_s(onward_s)
    roomy_s = drive_s * _DETOUR + rules.dwell_s
    handover = _handovers(roomy_s, usual_s(lead_s), after_s, rules.max_ride_s)
    tight = _handovers(drive_s, lead_s.min(0), onward_s.min(0), rules.max_ride_s)
    for fallback in (tight, np.arange(stops, dtype=np.int32)):
        handover = np.where(handover == _NO_WAY, fallback, handover)
    slowest = _slowest_destinations(handover, after_s, pair * missed.mean(0))
    tail_s = onward_s[:, np.arange(stops)[:, None], slowest]
    needy = np.pad(np.cumsum(missed, axis=0, dtype=np.int32), ((1, 0), (0, 0), (0, 0)))
    padding = (0, 0), (0, -stops % LANES)
    tables = (
        np.pad(table.reshape(-1, stops), padding, constant_values=UNLIMITED)
        for table in (lead_s, tail_s, onward_s)
    )
    # Legs that are decided after a request leave too late for its rider to begin on them.
    known = handover if rules.max_wait_s > lead_time_s else np.tile(np.arange(stops), (stops, 1))
    fields = first_s, step_s, *tables, handover, known.astype(np.int32), needy, _SPARE, -UNLIMITED
    return Approaches._make(fields)


def _missed(leaves: NDArray[np.bool_], wait_steps: int) -> NDArray[np.bool_]:
    """[T, V, V] whether a request has no step within its wait at which a journey leaves."""
    so_far = np.pad(np.cumsum(leaves, axis=0, dtype=np.int32), ((1, 0), (0, 0), (0, 0)))
    step = np.arange(len(leaves))
    return so_far[np.minimum(step + 1 + wait_steps, len(leaves))] == so_far[step]


def _handovers(
    drive_s: np.ndarray, lead_s: np.ndarray, onward_s: np.ndarray, max_ride_s: int
) -> NDArray[np.int32]:
    """[V, V] for each pair, where the journey that asks least of the fleet leaves it, or _NO_WAY.

    Either the fleet meets the rider somewhere and drives to the destination, or it drives from the
    origin to a stop from which the rider goes on.
    """
    stops = np.arange(len(drive_s))
    drive_s = np.where(stops == stops[:, None], np.inf, drive_s).astype(np.float32)

    def effort(fleet_s: np.ndarray, others_s: np.ndarray) -> np.ndarray:
        return np.where(fleet_s + others_s <= max_ride_s, fleet_s + _OTHERS_TIME * others_s, np.inf)

    def of_origin(origin: int) -> np.ndarray:
        near = np.flatnonzero(lead_s[:, origin] <= max_ride_s)
        met = effort(drive_s[near], lead_s[near, origin, None]).min(0)
        near = np.append([origin], np.flatnonzero(drive_s[origin] <= max_ride_s))
        brought = effort(drive_s[origin, near, None], onward_s[near])
        direct = np.where(met < np.inf, stops, _NO_WAY)
        return np.where(brought.min(0) < met, near[brought.argmin(0)], direct)

    return np.array([*map(of_origin, stops.tolist())], np.int32)


def _slowest_destinations(
    handover: np.ndarray, onward_s: np.ndarray, demand: np.ndarray
) -> NDArray[np.intp]:
    """[V, V] by stop and origin, the destination that stands for all who are handed over there."""
    stops = np.arange(len(handover))
    slowest = np.tile(stops[:, None], len(stops))
    for origin, own in enumerate(handover):
        for stop in np.unique(own[own != stops]):
            bound = np.flatnonzero(own == stop)
            bound = bound[np.argsort(onward_s[stop, bound], stable=True)]
            riders = np.cumsum(demand[origin, bound])
            if riders[-1] > 0:
                slowest[stop, origin] = bound[np.searchsorted(riders, _IN_TIME * riders[-1])]
    return slowest
