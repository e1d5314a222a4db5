"""The cheapest way to fit a request into a pooling vehicle's route, for many pairs at once.

A route is a row of events: 2 r picks rider r up, 2 r + 1 drops the rider off, and -1 pads.
Gap i lies before event i. A vehicle waits where it is early for a booking. A time's lag is how far
it lies behind the same route without waits, so a detour delays only the events that lag less.
Shapes: K routes; N events; B pairs of a route and a request.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import NO_HOME, Array, RiderLimits, way_home_s
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import Rules

NO_EVENT = -1
_AMPLE_S = 2**29
_CELLS_AT_ONCE = 2**20


class Riders(NamedTuple):
    """The day's requests as the routes need them."""

    stop: Array  # [2 R] of each event
    needs: RiderLimits
    board_s: Array  # [R] -1 until then


class Routes(NamedTuple):
    """Vehicles at, or on the way to, a stop, with what they have still to do."""

    stop: Array  # [K]
    arrive_s: Array  # [K]
    events: Array  # [K, N]
    end_s: Array  # [K] by when it is home
    home: Array  # [K] or NO_HOME
    seats: Array  # [K]

    def take(self, rows: NDArray[np.integer]) -> "Routes":
        return Routes(*(field[rows] for field in self))


class Costing(NamedTuple):
    """A route costs its seconds of driving, and `delay` for each second of a rider's trip.

    A rider who must arrive by a time gains nothing from being sooner, and so costs no delay.
    """

    drive_s: Array  # [V, V] from `Roads`
    rules: Rules
    delay: float
    riders: Riders


class _Gaps(NamedTuple):
    """[K, N + 1] of the event before each gap, or of the vehicle itself before the first."""

    stop: Array
    unwaited_s: Array  # the arrival, were there no waits
    lag_s: Array
    hurried: NDArray[np.bool_]  # whether it drops a rider whose delay costs
    free_seats: Array


def route_costs(routes: Routes, costing: Costing) -> NDArray[np.float64]:
    """[K]"""
    gaps = _gaps(routes, costing)
    earliest_s = costing.riders.needs.earliest_s[routes.events // 2]
    trips_s = (gaps.unwaited_s + gaps.lag_s)[:, 1:] - earliest_s
    driving_s = _home_at_s(routes, gaps, costing) - routes.arrive_s
    return driving_s + costing.delay * np.where(gaps.hurried[:, 1:], trips_s, 0).sum(1)


def keep_limits(routes: Routes, costing: Costing) -> NDArray[np.bool_]:
    """[K] whether every wait and ride is in time. Who boards at a stop waits until it is left."""
    gaps = _gaps(routes, costing)
    limit_s, _ = _limits(routes, gaps, costing)
    stop, lag_s, real = gaps.stop[:, 1:], gaps.lag_s[:, 1:], routes.events != NO_EVENT
    leaves = np.ones_like(real)
    leaves[:, :-1] = (stop[:, :-1] != stop[:, 1:]) | ~real[:, 1:]
    leaving_s = np.minimum.accumulate(np.where(leaves, lag_s, _AMPLE_S)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray((np.where(routes.events % 2 == 0, leaving_s, lag_s) <= limit_s).all(1))


def insert(
    routes: Routes, base: NDArray[np.integer], rider: Array, costing: Costing
) -> tuple[NDArray[np.float64], Routes]:
    """For each of B pairs, the least added cost, or infinity, and the route with N + 2 events.

    Events that are in a route keep their order, and every rider's and vehicle's limits hold.
    """
    gaps = _gaps(routes, costing)
    room_s, chosen = _room(routes, gaps, costing), routes.take(base)
    length = (chosen.events != NO_EVENT).sum(1)
    cost, first, second = np.zeros(len(base)), *np.zeros((2, len(base)), int)
    # Routes of like length go together, as the work grows with its square.
    size = (length + 4) // 4 * 4
    for count in np.unique(size).tolist():
        alike = np.flatnonzero(size == count)
        for part in np.array_split(alike, -(-len(alike) * count**2 // _CELLS_AT_ONCE)):
            cut = _Gaps._make(table[base[part], :count] for table in gaps)
            vehicles = room_s[base[part], :count, :count], length[part], chosen.home[part]
            cost[part], first[part], second[part] = _cheapest(cut, *vehicles, rider[part], costing)

    place = np.arange(routes.events.shape[1] + 2)
    pick, drop = first[:, None], second[:, None] + 1
    padded = np.pad(chosen.events, ((0, 0), (0, 2)), constant_values=NO_EVENT)
    kept = np.take_along_axis(padded, place - (place > pick) - (place > drop), axis=1)
    events = np.where(
        place == pick, 2 * rider[:, None], np.where(place == drop, 2 * rider[:, None] + 1, kept)
    )
    chosen = chosen._replace(events=events.astype(np.int32))
    booked = costing.riders.needs.earliest_s[rider] > chosen.arrive_s + costing.rules.dwell_s
    waits = np.flatnonzero((cost < np.inf) & (booked | (gaps.lag_s[base, -1] > 0)))
    if len(waits):
        cost[waits[~keep_limits(chosen.take(waits), costing)]] = np.inf
    return cost, chosen


def _gaps(routes: Routes, costing: Costing) -> _Gaps:
    events, needs = routes.events, costing.riders.needs
    real, rider = events != NO_EVENT, events // 2
    drops, picks = real & (events % 2 == 1), real & (events % 2 == 0)
    stop = np.column_stack([routes.stop, costing.riders.stop[events]])
    drive_s = np.where(real, costing.drive_s[stop[:, :-1], stop[:, 1:]], 0)
    unwaited_s = np.column_stack([routes.arrive_s, drive_s]).cumsum(1, dtype=np.int32)
    lag_s, hurried, aboard = np.zeros_like(stop), np.zeros(stop.shape, bool), np.zeros_like(stop)
    lag_s[:, 1:] = picks * (needs.earliest_s[rider] - costing.rules.dwell_s - unwaited_s[:, 1:])
    hurried[:, 1:] = drops & (needs.due_s[rider] == NEVER_S)
    alighting = needs.party[rider] * (drops.astype(np.int32) - picks)
    aboard[:, :-1] = alighting[:, ::-1].cumsum(1)[:, ::-1]
    lag_s = np.maximum.accumulate(lag_s, axis=1)
    return _Gaps(stop, unwaited_s, lag_s, hurried, routes.seats[:, None] - aboard)


def _home_at_s(routes: Routes, gaps: _Gaps, costing: Costing) -> Array:
    """[K] the end of each route, were there no waits."""
    last = gaps.stop[np.arange(len(routes.stop)), (routes.events != NO_EVENT).sum(1)]
    return gaps.unwaited_s[:, -1] + way_home_s(costing.drive_s, last, routes.home)


def _limits(routes: Routes, gaps: _Gaps, costing: Costing) -> tuple[Array, Array]:
    """[K, N] the lag that each event can take, and the event at which its rider boards, or -1."""
    events, needs, rider = routes.events, costing.riders.needs, routes.events // 2
    real, rules = events != NO_EVENT, costing.rules
    drops = real & (events % 2 == 1)
    boards = drops[:, :, None] & (events[:, :, None] - 1 == events[:, None, :])
    since = (boards * np.arange(1, events.shape[1] + 1)).sum(2) - 1
    board_s = np.take_along_axis(gaps.unwaited_s + gaps.lag_s, since + 1, axis=1) + rules.dwell_s
    board_s = np.where(since < 0, costing.riders.board_s[rider], board_s)
    drop_by_s = np.minimum(board_s + rules.max_ride_s, needs.due_s[rider])
    due_s = np.where(drops, drop_by_s, needs.latest_s[rider] - rules.dwell_s)
    return np.where(real, due_s - gaps.unwaited_s[:, 1:], _AMPLE_S).astype(np.int32), since


def _room(routes: Routes, gaps: _Gaps, costing: Costing) -> Array:
    """[K, N + 1, N + 1] the lag allowed after detours in gaps i and j; negative if j comes first.

    An event's one limit binds the gaps from its rider's boarding, or from now, up to it.
    """
    limit_s, since = _limits(routes, gaps, costing)
    gap = np.arange(gaps.stop.shape[1])
    room_s = np.empty((len(limit_s), len(gap), len(gap)), np.int32)
    room_s[:, :, :-1] = np.where(since[:, None, :] < gap[:, None], limit_s[:, None, :], _AMPLE_S)
    room_s[:, :, -1] = (routes.end_s - _home_at_s(routes, gaps, costing))[:, None]
    room_s = np.minimum.accumulate(room_s[:, :, ::-1], axis=2)[:, :, ::-1]
    return np.where(gap < gap[:, None], -1, room_s)


def _cheapest(
    gaps: _Gaps, room_s: Array, length: Array, home: Array, rider: Array, costing: Costing
) -> tuple[NDArray[np.float64], Array, Array]:
    """The least cost over pick-up gaps i and drop-off gaps j, and those gaps."""
    stop, unwaited_s, lag_s, hurried, free_seats = gaps
    drive_s, rules, needs = costing.drive_s, costing.rules, costing.riders.needs
    origin, destination = (costing.riders.stop[2 * rider + end][:, None] for end in (0, 1))
    earliest_s, latest_s, due_s, party = (
        of[rider][:, None] for of in (needs.earliest_s, needs.latest_s, needs.due_s, needs.party)
    )
    gap = np.arange(stop.shape[1])
    after = np.where(gap < length[:, None], np.roll(stop, -1, axis=1), home[:, None])
    is_gap = gap <= length[:, None]

    def rejoin_s(via: Array) -> Array:
        return np.where(after == NO_HOME, 0, drive_s[via, after] - drive_s[stop, after])

    to_origin_s, to_end_s = drive_s[stop, origin], drive_s[stop, destination]
    direct_s, own_room_s = drive_s[origin, destination], room_s[:, gap, gap]
    pick_s, drop_s = to_origin_s + rejoin_s(origin), to_end_s + rejoin_s(destination)
    both_s = to_origin_s + direct_s + rejoin_s(destination)
    at_origin_s = np.maximum(lag_s, earliest_s - rules.dwell_s - to_origin_s - unwaited_s)
    board_s = unwaited_s + at_origin_s + to_origin_s + rules.dwell_s
    picked_s = at_origin_s + pick_s
    can_pick = is_gap & (board_s <= latest_s) & (picked_s <= own_room_s)
    can_drop = is_gap & (lag_s + drop_s <= own_room_s)

    between_s = np.maximum(picked_s[:, :, None], lag_s[:, None, :])
    dropped_s = between_s + drop_s[:, None, :]
    arrive_s = between_s + (unwaited_s + to_end_s)[:, None, :]
    fits = can_pick[:, :, None] & can_drop[:, None, :]
    dropped_s[:, gap, gap] = at_origin_s + both_s
    arrive_s[:, gap, gap] = board_s - rules.dwell_s + direct_s
    fits[:, gap, gap] = can_pick
    fits &= dropped_s <= room_s
    fits &= arrive_s <= np.minimum(board_s + rules.max_ride_s, due_s)[:, :, None]

    pair, i, j = np.nonzero(fits)
    full = np.pad((free_seats < party).cumsum(1), ((0, 0), (1, 0)))
    seated = full[pair, j + 1] == full[pair, i]
    pair, i, j = pair[seated], i[seated], j[seated]
    new_lag_s = np.where(
        gap > j[:, None], dropped_s[pair, i, j, None], (gap > i[:, None]) * picked_s[pair, i, None]
    )
    late_s = ((new_lag_s - lag_s[pair]).clip(0) * hurried[pair]).sum(1)
    own_s = (arrive_s[pair, i, j] - earliest_s[pair, 0]) * (due_s[pair, 0] == NEVER_S)
    added_s = np.where(i == j, both_s[pair, i], pick_s[pair, i] + drop_s[pair, j])
    costs = np.full(fits.shape, np.inf)
    costs[pair, i, j] = added_s + costing.delay * (late_s + own_s)
    by_pair = costs.reshape(len(rider), -1)
    return by_pair.min(1), *np.divmod(by_pair.argmin(1), len(gap))
