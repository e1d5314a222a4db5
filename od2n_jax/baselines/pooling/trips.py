"""A round of trip-vehicle assignment (Alonso-Mora et al. 2017): feasible trips, then a choice."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.baselines.limits import Array
from od2n_jax.baselines.pooling.insertion import NO_EVENT, Costing, Routes, insert
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.network.rules import UNLIMITED


class Caps(NamedTuple):
    """What bounds a round's work."""

    trip_size: int = 3  # requests that one vehicle takes on in one round
    vehicles_a_request: int = 6
    trips_a_vehicle: int = 12  # of each size
    events: int = 80  # in one route
    solver_nodes: int = 200
    solver_gap: float = 1e-4


class Trip(NamedTuple):
    """Requests that a vehicle can serve beside those it has."""

    vehicle: int
    riders: tuple[int, ...]
    cost: float  # added to the vehicle's route
    events: Array


def feasible_trips(
    fleet: Routes, open_riders: Array, now_s: int, costing: Costing, caps: Caps
) -> list[Trip]:
    """Trips of rising size. A larger one needs all its parts feasible, and its pairs shareable."""
    leave_s, origins = fleet.arrive_s + costing.rules.dwell_s, costing.riders.stop[2 * open_riders]
    board_s = leave_s[:, None] + costing.roads.taking_s(
        fleet.stop[:, None], origins, leave_s[:, None]
    )
    in_reach = board_s <= costing.riders.needs.latest_s[open_riders]
    has_room = (fleet.events != NO_EVENT).sum(1) + 2 <= caps.events
    vehicle, index = np.nonzero(in_reach & has_room[:, None])
    cost, routes = insert(fleet, vehicle, open_riders[index], costing)
    near = np.flatnonzero(_rank_within(index, cost) < caps.vehicles_a_request)
    found = [
        Trip(int(vehicle[k]), (int(open_riders[index[k]]),), cost[k], routes.events[k])
        for k in near
    ]
    level = _best_of_each_vehicle(found, caps)
    trips = list(level)
    shareable = _shareable(level, now_s, fleet.places.max(0), costing)
    for _ in range(caps.trip_size - 1):
        level = _best_of_each_vehicle(_larger(level, shareable, fleet, costing), caps)
        trips += level
    return trips


def choose_trips(
    trips: list[Trip], promised: set[int], worth: ArrayLike, caps: Caps
) -> list[Trip] | None:
    """The integer programme: a trip a vehicle and a request at most, and one for each promised.

    Serving a request gains `worth`, which is one number or one for each trip. Returns None if HiGHS
    finds no solution within its cap.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    if not trips:
        return []
    # Vehicles are told from riders by their sign.
    members = [
        (member, k) for k, trip in enumerate(trips) for member in (~trip.vehicle, *trip.riders)
    ]
    names, rows = np.unique([member for member, _ in members], return_inverse=True)
    uses = csr_array((np.ones(len(rows)), (rows, [k for _, k in members])))
    solved = milp(
        [trip.cost for trip in trips] - np.multiply(worth, [len(trip.riders) for trip in trips]),
        constraints=LinearConstraint(uses, np.isin(names, list(promised)), 1),
        integrality=np.ones(len(trips)),
        bounds=Bounds(0, 1),
        options={"node_limit": caps.solver_nodes, "mip_rel_gap": caps.solver_gap},
    )
    return None if solved.x is None else [trips[k] for k in np.flatnonzero(solved.x > 0.5)]


def _shareable(
    singles: list[Trip], now_s: int, places: Array, costing: Costing
) -> set[tuple[int, int]]:
    """The shareability graph: pairs that an empty vehicle at either origin could serve."""
    of_vehicle = defaultdict(list)
    for trip in singles:
        of_vehicle[trip.vehicle].append(trip.riders[0])
    pairs = sorted(
        {pair for group in of_vehicle.values() for pair in combinations(sorted(group), 2)}
    )
    if not pairs:
        return set()
    first, second = np.array([*pairs, *(pair[::-1] for pair in pairs)], np.int32).T
    same = now_s - costing.rules.dwell_s, 2 * UNLIMITED, NO_HOME, places, UNLIMITED
    ready_s, *duty = (np.array([value] * len(first), np.int32) for value in same)
    events = np.column_stack([2 * first, 2 * first + 1])
    alone = Routes._make([costing.riders.stop[2 * first], ready_s, events, *duty])
    cost, _ = insert(alone, np.arange(len(first), dtype=np.int32), second, costing)
    return {pairs[k] for k in np.flatnonzero((cost.reshape(2, -1) < np.inf).any(0))}


def _larger(
    level: list[Trip], shareable: set[tuple[int, int]], fleet: Routes, costing: Costing
) -> list[Trip]:
    """The trips with one request more, each by the best insertion of a member into the rest."""
    parts: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
    for k, trip in enumerate(level):
        parts[trip.vehicle][trip.riders] = k
    tries: list[tuple[int, int, tuple[int, ...]]] = []
    for known in parts.values():
        for one, other in combinations(sorted(known), 2):
            if one[:-1] == other[:-1] and (one[-1], other[-1]) in shareable:
                group = (*one, other[-1])
                rests = [known.get(group[:k] + group[k + 1 :], -1) for k in range(len(group))]
                if min(rests) >= 0:
                    tries += [
                        (rest, rider, group) for rest, rider in zip(rests, group, strict=True)
                    ]
    if not tries:
        return []
    bases = fleet.take(np.array([trip.vehicle for trip in level]))
    bases = bases._replace(events=np.array([trip.events for trip in level]))
    base, rider = np.array([attempt[:2] for attempt in tries], np.int32).T
    cost, routes = insert(bases, base, rider, costing)
    cost += np.array([trip.cost for trip in level])[base]
    size = len(tries[0][2])
    best = cost.reshape(-1, size).argmin(1) + np.arange(0, len(cost), size)
    return [Trip(level[base[k]].vehicle, tries[k][2], cost[k], routes.events[k]) for k in best]


def _best_of_each_vehicle(trips: list[Trip], caps: Caps) -> list[Trip]:
    cost = np.array([trip.cost for trip in trips])
    rank = _rank_within(np.array([trip.vehicle for trip in trips]), cost)
    return [trips[k] for k in np.flatnonzero((rank < caps.trips_a_vehicle) & (cost < np.inf))]


def _rank_within(group: NDArray[np.integer], cost: NDArray[np.float64]) -> NDArray[np.int64]:
    order = np.lexsort((cost, group))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank
