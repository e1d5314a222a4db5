"""The cheapest way to fit a request into a pooling vehicle's route, for many pairs at once.

A route is a row of events: 2 r picks rider r up, 2 r + 1 drops the rider off, and -1 pads.
Gap i lies before event i. Shapes: K routes; N events; B pairs of a route and a request.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import Rules

NO_EVENT = -1
_AMPLE_S = 2**29
_CELLS_AT_ONCE = 2**20

Array = NDArray[np.int32]


class Riders(NamedTuple):
    """The day's requests as the routes need them."""

    stop: Array  # [2 R] of each event
    request_s: Array  # [R]
    latest_s: Array  # [R] the last boarding
    board_s: Array  # [R] -1 until then


class Routes(NamedTuple):
    """Vehicles at, or on the way to, a stop, with what they have still to do."""

    stop: Array  # [K]
    arrive_s: Array  # [K]
    events: Array  # [K, N]

    def take(self, rows: NDArray[np.integer]) -> "Routes":
        return Routes(*(field[rows] for field in self))


class Costing(NamedTuple):
    """A route costs its seconds of driving, and `delay` for each second of a rider's trip."""

    drive_s: Array  # [V, V] from `Roads`
    rules: Rules
    delay: float


def route_costs(routes: Routes, riders: Riders, costing: Costing) -> NDArray[np.float64]:
    """[K]"""
    _, time_s = _gaps(routes, riders, costing)
    drops = (routes.events != NO_EVENT) & (routes.events % 2 == 1)
    trips_s = np.where(drops, time_s[:, 1:] - riders.request_s[routes.events // 2], 0)
    return time_s[:, -1] - routes.arrive_s + costing.delay * trips_s.sum(1)


def insert(
    routes: Routes, base: NDArray[np.integer], rider: Array, riders: Riders, costing: Costing
) -> tuple[NDArray[np.float64], Routes]:
    """For each of B pairs, the least added cost, or infinity, and the route with N + 2 events.

    Events that are in a route keep their order, and every rider's limits hold.
    """
    stop, time_s = _gaps(routes, riders, costing)
    tables = stop, time_s, *_room(routes, time_s, riders, costing.rules)
    length = (routes.events != NO_EVENT).sum(1)[base]
    cost, first, second = np.zeros(len(base)), *np.zeros((2, len(base)), int)
    # Routes of like length go together, as the work grows with its square.
    size = (length + 4) // 4 * 4
    for gaps in np.unique(size).tolist():
        alike = np.flatnonzero(size == gaps)
        for part in np.array_split(alike, -(-len(alike) * gaps**2 // _CELLS_AT_ONCE)):
            cut = [table[:, :gaps][..., :gaps][base[part]] for table in tables]
            cost[part], first[part], second[part] = _cheapest(
                cut, length[part], rider[part], riders, costing
            )

    chosen, place = routes.take(base), np.arange(routes.events.shape[1] + 2)
    pick, drop = first[:, None], second[:, None] + 1
    padded = np.pad(chosen.events, ((0, 0), (0, 2)), constant_values=NO_EVENT)
    kept = np.take_along_axis(padded, place - (place > pick) - (place > drop), axis=1)
    events = np.where(
        place == pick, 2 * rider[:, None], np.where(place == drop, 2 * rider[:, None] + 1, kept)
    )
    return cost, chosen._replace(events=events.astype(np.int32))


def _gaps(routes: Routes, riders: Riders, costing: Costing) -> tuple[Array, Array]:
    """[K, N + 1] the stop before each gap, and the arrival there."""
    stop = np.column_stack([routes.stop, riders.stop[routes.events]])
    drive_s = np.where(routes.events == NO_EVENT, 0, costing.drive_s[stop[:, :-1], stop[:, 1:]])
    return stop, np.column_stack([routes.arrive_s, drive_s]).cumsum(1, dtype=np.int32)


def _room(routes: Routes, time_s: Array, riders: Riders, rules: Rules) -> tuple[Array, Array]:
    """[K, N + 1, N + 1] the delay that gaps i and j can take together, and [K, N + 1] drops left.

    The delay is negative where j comes before i, or no seat is free between them.
    """
    events, gap = routes.events, np.arange(time_s.shape[1])
    real, rider = events != NO_EVENT, events // 2
    drops, picks = real & (events % 2 == 1), real & (events % 2 == 0)
    # An event's one limit binds the gaps from its rider's boarding, or from now, up to it.
    boards = drops[:, :, None] & (events[:, :, None] - 1 == events[:, None, :])
    since = (boards * gap[1:]).sum(2) - 1
    board_s = np.take_along_axis(time_s, since + 1, axis=1) + rules.dwell_s
    board_s = np.where(since < 0, riders.board_s[rider], board_s)
    due_s = np.where(drops, board_s + rules.max_ride_s, riders.latest_s[rider] - rules.dwell_s)
    slack_s = np.where(real, due_s - time_s[:, 1:], _AMPLE_S).astype(np.int32)

    room_s = np.full((len(events), len(gap), len(gap)), _AMPLE_S, np.int32)
    room_s[:, :, :-1] = np.where(since[:, None, :] < gap[:, None], slack_s[:, None, :], _AMPLE_S)
    room_s = np.minimum.accumulate(room_s[:, :, ::-1], axis=2)[:, :, ::-1]
    drops_left, picks_left = (
        np.pad(kind[:, ::-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1))) for kind in (drops, picks)
    )
    full = drops_left - picks_left >= rules.seats
    seatless = full.cumsum(1)[:, None, :] > (full.cumsum(1) - full)[:, :, None]
    return np.where(seatless | (gap < gap[:, None]), -1, room_s), drops_left.astype(np.int32)


def _cheapest(
    tables: list[Array], length: Array, rider: Array, riders: Riders, costing: Costing
) -> tuple[NDArray[np.float64], Array, Array]:
    """The least cost over pick-up gaps i and drop-off gaps j, and those gaps."""
    stop, time_s, room_s, drops_left = tables
    drive_s, rules = costing.drive_s, costing.rules
    origin, destination = (riders.stop[2 * rider + end][:, None] for end in (0, 1))
    gap = np.arange(stop.shape[1])
    after, is_inner, is_gap = (
        np.roll(stop, -1, axis=1),
        gap < length[:, None],
        gap <= length[:, None],
    )

    def rejoin_s(via: Array) -> Array:
        return np.where(is_inner, drive_s[via, after] - drive_s[stop, after], 0)

    to_origin_s, to_end_s = drive_s[stop, origin], drive_s[stop, destination]
    direct_s, own_room_s = drive_s[origin, destination], room_s[:, gap, gap]
    pick_s, drop_s = to_origin_s + rejoin_s(origin), to_end_s + rejoin_s(destination)
    board_s = time_s + to_origin_s + rules.dwell_s
    can_pick = is_gap & (board_s <= riders.latest_s[rider][:, None]) & (pick_s <= own_room_s)
    can_drop = is_gap & (drop_s <= own_room_s)

    added_s = pick_s[:, :, None] + drop_s[:, None, :]
    arrive_s = pick_s[:, :, None] + (time_s + to_end_s)[:, None, :]
    fits = can_pick[:, :, None] & can_drop[:, None, :]
    added_s[:, gap, gap] = to_origin_s + direct_s + rejoin_s(destination)
    arrive_s[:, gap, gap] = time_s + to_origin_s + direct_s
    fits[:, gap, gap] = can_pick
    fits &= (added_s <= room_s) & (arrive_s <= (board_s + rules.max_ride_s)[:, :, None])

    pair, i, j = np.nonzero(fits)
    added_s, first_s = added_s[fits].astype(float), pick_s[pair, i].astype(float)
    late_s = first_s * (drops_left[pair, i] - drops_left[pair, j]) + added_s * drops_left[pair, j]
    costs = np.full(fits.shape, np.inf)
    costs[fits] = added_s + costing.delay * (
        late_s + arrive_s[fits] - riders.request_s[rider][pair]
    )
    by_pair = costs.reshape(len(rider), -1)
    return by_pair.min(1), *np.divmod(by_pair.argmin(1), len(gap))
