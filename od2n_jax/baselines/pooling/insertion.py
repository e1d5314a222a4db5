"""The cheapest way to fit a request into a pooling vehicle's route, for many pairs at once.

A route is a row of events: 2 r picks rider r up, 2 r + 1 drops the rider off, and -1 pads.
Gap i lies before event i. An event's time is the arrival, and then any standing for a wheelchair.
A vehicle waits where it is early for a booking. A time's lag is how far it lies behind the same
route without waits, so a detour delays only the events that lag less.
Shapes: K routes; N events; S gaps that are tried; B pairs of a route and a request;
P kinds of place.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import Array, RiderLimits
from od2n_jax.baselines.roads import NO_HOME, Roads
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import Rules

NO_EVENT = -1
_AMPLE_S = 2**29
_CELLS_AT_ONCE = 2**20
# Of a longer route, only so many gaps are tried, from this long before the riders can board.
_MOST_GAPS, _TRIED_BEFORE_S = 96, 600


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
    places: Array  # [K, P]
    left_km: NDArray[np.float64]  # [K] of its range

    def take(self, rows: NDArray[np.integer]) -> "Routes":
        return Routes(*(field[rows] for field in self))


class Costing(NamedTuple):
    """A route costs its seconds of driving, and `delay` for each second of a rider's trip.

    A rider who must arrive by a time gains nothing from being sooner, and so costs no delay.
    """

    roads: Roads
    rules: Rules
    delay: float
    riders: Riders
    s_a_km: float = 0.0  # if given, driving is counted by its distance, at this many seconds

    def of_driving(self, seconds: Any, km: Any) -> Any:
        return self.s_a_km * km if self.s_a_km else seconds


class _Gaps(NamedTuple):
    """[K, N + 1] of the event before each gap, or of the vehicle itself before the first."""

    stop: Array
    unwaited_s: Array  # the arrival, were there no waits
    lag_s: Array
    hurried: NDArray[np.bool_]  # whether it drops a rider whose delay costs
    free: Array  # [K, N + 1, P] places
    onward: Array  # the next stop, which after the last event is home or NO_HOME
    leg_s: Array  # the drive there
    leg_km: NDArray[np.float64]

    @property
    def time_s(self) -> Array:
        return self.unwaited_s + self.lag_s

    @property
    def home_at_s(self) -> Array:
        """[K] the end of each route, were there no waits."""
        return self.unwaited_s[:, -1] + self.leg_s[:, -1]


def route_costs(routes: Routes, costing: Costing) -> NDArray[np.float64]:
    """[K]"""
    gaps = _gaps(routes, costing)
    trips_s = gaps.time_s[:, 1:] - costing.riders.needs.earliest_s[routes.events // 2]
    driving = costing.of_driving(gaps.home_at_s - routes.arrive_s, gaps.leg_km.sum(1))
    return driving + costing.delay * np.where(gaps.hurried[:, 1:], trips_s, 0).sum(1)


def route_km(routes: Routes, costing: Costing) -> NDArray[np.float64]:
    """[K] with the way home."""
    return np.asarray(_gaps(routes, costing).leg_km.sum(1))


def event_times_s(routes: Routes, costing: Costing) -> Array:
    """[K, N] A boarding is one dwell after its time."""
    return _leaving_s(routes, _gaps(routes, costing))


def overruns_s(routes: Routes, costing: Costing) -> tuple[Array, Array]:
    """[K, N] by how much each event misses its limit, and [K] each route the end of its shift."""
    gaps = _gaps(routes, costing)
    late_s = _leaving_s(routes, gaps) - gaps.unwaited_s[:, 1:] - _limits(routes, gaps, costing)[0]
    return late_s.clip(0), (gaps.home_at_s + gaps.lag_s[:, -1] - routes.end_s).clip(0)


def keep_limits(routes: Routes, costing: Costing) -> NDArray[np.bool_]:
    """[K] whether every wait, ride, shift and range holds, in the traffic that each leg meets."""
    gaps, needs, rider = _gaps(routes, costing), costing.riders.needs, routes.events // 2
    limit_s, _ = _limits(routes, gaps, costing)
    time_s = _leaving_s(routes, gaps)
    kept = time_s - gaps.unwaited_s[:, 1:] <= limit_s
    if costing.roads.substrate.traffic:  # in which a ride may also be too quick
        early_s = needs.due_s[rider] - (time_s - needs.stand_s[rider])
        due = (routes.events % 2 == 1) & (routes.events != NO_EVENT) & ~gaps.hurried[:, 1:]
        kept &= ~due | (early_s <= costing.rules.max_wait_s)
    in_time = gaps.home_at_s + gaps.lag_s[:, -1] <= routes.end_s
    return np.asarray(kept.all(1) & in_time & (gaps.leg_km.sum(1) <= routes.left_km))


def insert(
    routes: Routes, base: NDArray[np.integer], rider: Array, costing: Costing
) -> tuple[NDArray[np.float64], Routes]:
    """For each of B pairs, the least added cost, or infinity, and the route with N + 2 events.

    Events that are in a route keep their order, and every rider's and vehicle's limits hold.
    """
    gaps, chosen, needs = _gaps(routes, costing), routes.take(base), costing.riders.needs
    length = (routes.events != NO_EVENT).sum(1)
    from_s = needs.earliest_s[rider].min(initial=_AMPLE_S) - _TRIED_BEFORE_S
    skipped = np.minimum((gaps.time_s[:, 1:] < from_s).sum(1), length) * (length >= _MOST_GAPS)
    length = np.minimum(length - skipped, _MOST_GAPS - 1)
    tried = (skipped[:, None] + np.arange(length.max() + 1)).clip(max=routes.events.shape[1])
    room_s, spare_km = _room(routes, gaps, tried, costing), routes.left_km - gaps.leg_km.sum(1)
    cost, first, second = np.zeros(len(base)), *np.zeros((2, len(base)), int)
    # Routes of like length go together, as the work grows with its square.
    size = (length[base] + 4) // 4 * 4
    for count in np.unique(size).tolist():
        alike = np.flatnonzero(size == count)
        for part in np.array_split(alike, -(-len(alike) * count**2 // _CELLS_AT_ONCE)):
            own = base[part]
            cut = _Gaps._make(table[own[:, None], tried[own, :count]] for table in gaps)
            vehicles = room_s[own, :count, :count], length[own], spare_km[own]
            cost[part], first[part], second[part] = _cheapest(cut, *vehicles, rider[part], costing)

    place = np.arange(routes.events.shape[1] + 2)
    pick, drop = (first + skipped[base])[:, None], (second + skipped[base])[:, None] + 1
    padded = np.pad(chosen.events, ((0, 0), (0, 2)), constant_values=NO_EVENT)
    kept = np.take_along_axis(padded, place - (place > pick) - (place > drop), axis=1)
    events = np.where(
        place == pick, 2 * rider[:, None], np.where(place == drop, 2 * rider[:, None] + 1, kept)
    )
    chosen = chosen._replace(events=events.astype(np.int32))
    # Waits, standing and traffic can hold up those whom the search above took to be in time.
    doubtful = needs.earliest_s[rider] > chosen.arrive_s + costing.rules.dwell_s
    doubtful |= (gaps.lag_s[base, -1] > 0) | needs.stand_s[events // 2].any(1)
    doubtful |= costing.roads.substrate.traffic is not None
    if len(checked := np.flatnonzero(doubtful & (cost < np.inf))):
        cost[checked[~keep_limits(chosen.take(checked), costing)]] = np.inf
    return cost, chosen


def _gaps(routes: Routes, costing: Costing) -> _Gaps:
    events, needs, roads = routes.events, costing.riders.needs, costing.roads
    real, rider, dwell_s = events != NO_EVENT, events // 2, costing.rules.dwell_s
    drops, picks = real & (events % 2 == 1), real & (events % 2 == 0)
    stop = np.column_stack([routes.stop, costing.riders.stop[events]])
    # Padding stays at the last stop, so that the last gap always holds the way home.
    last = stop[np.arange(len(stop)), real.sum(1), None]
    stop[:, 1:] = np.where(real, stop[:, 1:], last)
    onward = np.column_stack([np.where(real, stop[:, 1:], routes.home[:, None]), routes.home])
    there = np.where(onward == NO_HOME, stop, onward)
    lag_s, hurried, leg_s = (
        np.zeros_like(stop),
        np.zeros(stop.shape, bool),
        roads.drive_s[stop, there],
    )
    # Under traffic, each pass settles at least one more leg.
    while True:
        took_s = real * (leg_s[:, :-1] + needs.stand_s[rider])
        unwaited_s = np.column_stack([routes.arrive_s, took_s]).cumsum(1, dtype=np.int32)
        lag_s[:, 1:] = picks * (needs.earliest_s[rider] - dwell_s - unwaited_s[:, 1:])
        lag_s = np.maximum.accumulate(lag_s, axis=1)
        assumed_s, leg_s = leg_s, roads.taking_s(stop, there, unwaited_s + lag_s + dwell_s)
        if np.array_equal(assumed_s, leg_s):
            break
    hurried[:, 1:] = drops & (needs.due_s[rider] == NEVER_S)
    aboard = np.zeros((*stop.shape, routes.places.shape[1]), np.int32)
    alighting = needs.places[rider] * (drops.astype(np.int32) - picks)[..., None]
    aboard[:, :-1] = alighting[:, ::-1].cumsum(1)[:, ::-1]
    leg_km = roads.km[stop, there]
    leg_km[:, 1:] *= real
    free = routes.places[:, None] - aboard
    return _Gaps(stop, unwaited_s, lag_s, hurried, free, onward, leg_s.astype(np.int32), leg_km)


def _leaving_s(routes: Routes, gaps: _Gaps) -> Array:
    """[K, N] the time of each event, but that who boards at a stop waits until it is left."""
    stop, time_s, real = gaps.stop[:, 1:], gaps.time_s[:, 1:], routes.events != NO_EVENT
    leaves = np.ones_like(real)
    leaves[:, :-1] = (stop[:, :-1] != stop[:, 1:]) | ~real[:, 1:]
    left_s = np.minimum.accumulate(np.where(leaves, time_s, _AMPLE_S)[:, ::-1], axis=1)[:, ::-1]
    return np.where(routes.events % 2 == 0, left_s, time_s)


def _limits(routes: Routes, gaps: _Gaps, costing: Costing) -> tuple[Array, Array]:
    """[K, N] the lag that each event can take, and the event at which its rider boards, or -1."""
    events, needs, rider = routes.events, costing.riders.needs, routes.events // 2
    real, dwell_s = events != NO_EVENT, costing.rules.dwell_s
    drops, rows = real & (events % 2 == 1), np.arange(len(events))[:, None]
    order, before = events.argsort(1), np.empty_like(events)
    before[rows, order] = np.roll(order, 1, axis=1)
    since = np.where(drops & (events[rows, before] == events - 1), before, -1)
    board_s = np.where(
        since < 0, costing.riders.board_s[rider], gaps.time_s[rows, since + 1] + dwell_s
    )
    drop_by_s = np.minimum(board_s + needs.limit_s[rider], needs.due_s[rider])
    due_s = np.where(drops, drop_by_s + needs.stand_s[rider], needs.latest_s[rider] - dwell_s)
    return np.where(real, due_s - gaps.unwaited_s[:, 1:], _AMPLE_S).astype(np.int32), since


def _room(routes: Routes, gaps: _Gaps, tried: Array, costing: Costing) -> Array:
    """[K, S, S] the lag allowed after detours in the tried gaps i and j; negative if j is first.

    An event's one limit binds the gaps from its rider's boarding, or from now, up to it.
    """
    limit_s, since = _limits(routes, gaps, costing)
    room_s = np.empty((*tried.shape, gaps.stop.shape[1]), np.int32)
    room_s[:, :, :-1] = np.where(since[:, None] < tried[..., None], limit_s[:, None], _AMPLE_S)
    room_s[:, :, -1] = (routes.end_s - gaps.home_at_s)[:, None]
    room_s = np.minimum.accumulate(room_s[:, :, ::-1], axis=2)[:, :, ::-1]
    gap = np.arange(tried.shape[1])
    return np.where(gap < gap[:, None], -1, np.take_along_axis(room_s, tried[:, None], axis=2))


def _cheapest(
    gaps: _Gaps, room_s: Array, length: Array, spare_km: Any, rider: Array, costing: Costing
) -> tuple[NDArray[np.float64], Array, Array]:
    """The least cost over pick-up gaps i and drop-off gaps j, and those gaps."""
    stop, unwaited_s, lag_s, hurried, free, onward, leg_s, leg_km = gaps
    roads, dwell_s = costing.roads, costing.rules.dwell_s
    origin, destination = (costing.riders.stop[2 * rider + end][:, None] for end in (0, 1))
    own = RiderLimits._make(of[rider][:, None] for of in costing.riders.needs)
    gap = np.arange(stop.shape[1])
    is_gap, leave_s = gap <= length[:, None], gaps.time_s + dwell_s

    def to_s(here: Array, there: Array, depart_s: Array) -> Array:
        return roads.taking_s(here, there, depart_s).astype(np.int32) + own.stand_s

    def rejoin_s(via: Array, depart_s: Array) -> Array:
        return roads.home_s(via, onward, depart_s).astype(np.int32) - leg_s

    to_origin_s, to_end_s = to_s(stop, origin, leave_s), to_s(stop, destination, leave_s)
    at_origin_s = np.maximum(lag_s, own.earliest_s - dwell_s - to_origin_s - unwaited_s)
    board_s = unwaited_s + at_origin_s + to_origin_s + dwell_s
    direct_s, own_room_s = to_s(origin, destination, board_s), room_s[:, gap, gap]
    pick_s = to_origin_s + rejoin_s(origin, board_s)
    drop_s = to_end_s + rejoin_s(destination, leave_s + to_end_s)
    both_s = to_origin_s + direct_s + rejoin_s(destination, board_s + direct_s)
    picked_s = at_origin_s + pick_s
    can_pick = is_gap & (board_s <= own.latest_s) & (picked_s <= own_room_s)
    can_drop = is_gap & (lag_s + drop_s <= own_room_s)

    between_s = np.maximum(picked_s[:, :, None], lag_s[:, None, :])
    dropped_s = between_s + drop_s[:, None, :]
    arrive_s = between_s + (unwaited_s + to_end_s)[:, None, :]
    fits = can_pick[:, :, None] & can_drop[:, None, :]
    dropped_s[:, gap, gap] = at_origin_s + both_s
    arrive_s[:, gap, gap] = board_s - dwell_s + direct_s
    fits[:, gap, gap] = can_pick
    fits &= dropped_s <= room_s
    fits &= arrive_s <= (np.minimum(board_s + own.limit_s, own.due_s) + own.stand_s)[:, :, None]

    pair, i, j = np.nonzero(fits)

    def added(pick: Any, drop: Any, both: Any) -> Any:
        return np.where(i == j, both[pair, i], pick[pair, i] + drop[pair, j])

    out_km, on_km = roads.km[stop, origin], roads.km_home(destination, onward) - leg_km
    added_km = added(
        out_km + roads.km_home(origin, onward) - leg_km,
        roads.km[stop, destination] + on_km,
        out_km + roads.km[origin, destination] + on_km,
    )
    full = np.pad((free < own.places).any(2).cumsum(1), ((0, 0), (1, 0)))
    kept = (full[pair, j + 1] == full[pair, i]) & (added_km <= spare_km[pair])
    pair, i, j = pair[kept], i[kept], j[kept]
    new_lag_s = np.where(
        gap > j[:, None], dropped_s[pair, i, j, None], (gap > i[:, None]) * picked_s[pair, i, None]
    )
    late_s = ((new_lag_s - lag_s[pair]).clip(0) * (hurried & is_gap)[pair]).sum(1)
    own_s = (arrive_s[pair, i, j] - own.earliest_s[pair, 0]) * (own.due_s[pair, 0] == NEVER_S)
    driving = costing.of_driving(added(pick_s, drop_s, both_s), added_km[kept])
    costs = np.full(fits.shape, np.inf)
    costs[pair, i, j] = driving + costing.delay * (late_s + own_s)
    by_pair = costs.reshape(len(rider), -1)
    return by_pair.min(1), *np.divmod(by_pair.argmin(1), len(gap))
