"""What walks and fixed lines offer between all the planner's stops at once.

This is for planning. A change is timed in whole ticks, and may be missed where the exact router
makes it. Of a feed's rules for changes, those for all trips are followed.

Shapes: V stops; P places; T times; O origins at a time; C layers, as in a graph.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.lines import ANY_TRIP
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.routing.ways import Ways

TICK_S = 15

_NEVER = -2 * UNLIMITED
_FORBIDDEN = -TICK_S  # in place of the seconds of a change
_MOST_LAYERS = 3  # a limit of more rides is taken as none
_SAMPLE_S = 285  # between the times that stand for a span. Few headways are a multiple of it
_MOST_CELLS = 2e7  # of the labels that are held at once


class Profiles(NamedTuple):
    """[T, V, V] by time, stop and the other end. UNLIMITED where the ride limit would be broken."""

    from_origin_s: NDArray[np.int32]  # from setting off to being ready to change there, by then
    to_destination_s: NDArray[np.int32]  # from getting off there then, to the destination


class _Legs(NamedTuple):
    """The fixed rows, in order along each vehicle."""

    vehicle: np.ndarray
    here: np.ndarray
    there: np.ndarray
    depart_s: np.ndarray
    arrive_s: np.ndarray
    boards: np.ndarray
    alights: np.ndarray


def profiles(ways: Ways, rules: Rules, times_s: NDArray[np.integer], rides: int) -> Profiles:
    """With at most so many rides. The times rise, and are whole ticks."""
    legs, backwards = _both_ways(ways)
    here, there, _ = ways.footpaths
    return Profiles(
        _leads_s(ways, legs, _ruled_s(ways, there, here), rules, times_s, rides),
        _leads_s(ways, backwards, _ruled_s(ways, here, there), rules, -times_s[::-1], rides)[::-1],
    )


def usual_rides_s(ways: Ways, rules: Rules, span_s: range) -> Profiles:
    """Two [P, V] tables: from boarding at a place to a stop, and from a stop to getting off.

    They hold the walk and the wait at the stop. A stop takes no time to itself.
    """
    legs, backwards = _both_ways(ways)
    here, there, _ = ways.footpaths
    times_s = np.arange(span_s.start // TICK_S * TICK_S, span_s.stop, _SAMPLE_S)

    def table(legs: _Legs, ruled_s: np.ndarray, times_s: np.ndarray) -> NDArray[np.int32]:
        rides_s = np.full((len(ways.lat), ways.stops), UNLIMITED, np.int32)
        for some, scan in _scans(ways, legs, ruled_s, rules, rules.max_transfers, len(times_s)):
            runs = zip(times_s, scan.run(times_s, rules.max_ride_s), strict=True)
            taken_s = np.array([at_s - scan.arrived(at_s) for at_s, _ in runs])
            rides_s[:, some] = usual_s(np.where(taken_s <= rules.max_ride_s, taken_s, UNLIMITED))
        np.fill_diagonal(rides_s, 0)
        return rides_s

    return Profiles(
        table(backwards, _ruled_s(ways, here, there), -times_s[::-1]),
        table(legs, _ruled_s(ways, there, here), times_s),
    )


def usual_s(times_s: NDArray[np.int32]) -> NDArray[np.int32]:
    """Among the better of [T, ...] times, since the fleet can be there when they hold."""
    share = np.maximum((times_s < UNLIMITED).sum(0) - 1, 0) // 3
    return np.take_along_axis(np.sort(times_s, axis=0), share[None], 0)[0]


def _both_ways(ways: Ways) -> tuple[_Legs, _Legs]:
    """The fixed rows, and the same with time running backwards."""
    lines, calls = ways.lines, ways.lines.goes_on
    legs = _Legs(
        lines.vehicle[calls],
        ways.place[calls],
        ways.place[calls + 1],
        lines.depart_s[calls],
        lines.arrive_s[calls + 1],
        lines.boards[calls],
        lines.alights[calls + 1],
    )
    mirrored = legs.vehicle, legs.there, legs.here, -legs.arrive_s, -legs.depart_s
    return legs, _Legs._make(of[::-1] for of in (*mirrored, legs.alights, legs.boards))


def _ruled_s(ways: Ways, off: np.ndarray, on: np.ndarray) -> np.ndarray:
    """For pairs of places, the least time that a feed gives for a change between any two trips."""
    lines, least_s = ways.lines, dict[tuple[int, int], int]()
    if not len(lines.changes):
        return np.zeros(len(off), np.int32)
    place = dict(zip(lines.stop.tolist(), ways.place.tolist(), strict=True))
    general = lines.changes[np.all(lines.changes[:, 2:4] == ANY_TRIP, axis=1)]
    first = np.unique(general[:, :2], axis=0, return_index=True)[1]
    for from_stop, to_stop, _, _, time_s in general[first].tolist():
        pair = place[from_stop], place[to_stop]
        least_s[pair] = max(time_s, least_s.get(pair, 0))
    return np.array([least_s.get(pair, 0) for pair in zip(off.tolist(), on.tolist(), strict=True)])


def _leads_s(
    ways: Ways, legs: _Legs, ruled_s: np.ndarray, rules: Rules, times_s: np.ndarray, rides: int
) -> np.ndarray:
    leads_s = np.tile(_on_foot_s(ways)[: ways.stops], (len(times_s), 1, 1))
    for some, scan in _scans(ways, legs, ruled_s, rules, rides):
        for step, set_off_s in enumerate(scan.run(times_s, rules.max_ride_s)):
            known_s = leads_s[step, :, some]
            np.minimum(known_s, (times_s[step] - set_off_s).astype(np.int32), out=known_s)
    return np.where(leads_s <= rules.max_ride_s, leads_s, UNLIMITED)


def _on_foot_s(ways: Ways) -> np.ndarray:
    """[P, V]"""
    here, there, walk_s = ways.footpaths
    on_foot_s = np.full((len(ways.lat), ways.stops), UNLIMITED, np.int32)
    on_foot_s[here[there < ways.stops], there[there < ways.stops]] = walk_s[there < ways.stops]
    return on_foot_s


def _scans(
    ways: Ways, legs: _Legs, ruled_s: np.ndarray, rules: Rules, rides: int, kept: int = 0
) -> Iterator[tuple[slice, "_Scan"]]:
    """One for each few origins. The caller keeps so many more labels of each place."""
    if not (rides and len(legs.vehicle)):
        return
    to_fleet_s, on_foot_s = np.maximum(ways.footpaths[2], rules.transfer_s), _on_foot_s(ways)
    to_line_s = np.where(ruled_s > rules.max_ride_s, _FORBIDDEN, np.maximum(to_fleet_s, ruled_s))
    change_s = np.stack([to_fleet_s, to_line_s])
    layers = rides if rides <= _MOST_LAYERS else 0
    held = len(ways.lat) * (change_s.max() // TICK_S + 3 + kept) + legs.vehicle.max()
    width = max(int(_MOST_CELLS // held // max(layers, 1)), 1)
    for first in range(0, ways.stops, width):
        some = slice(first, first + width)
        yield some, _Scan(ways, legs, change_s, on_foot_s[:, some], layers)


class _Scan:
    """A connection scan for O origins, a tick at a time. Labels are the latest setting off."""

    def __init__(
        self, ways: Ways, legs: _Legs, change_s: np.ndarray, on_foot_s: np.ndarray, layers: int
    ) -> None:
        """Layer c has had at most c + 1 rides. With no layers there is one, and no limit.

        `change_s` [2, walks] is to a vehicle of the fleet, and to one of the lines.
        """
        self._legs, self._on_foot_s, self._limited = legs, on_foot_s, layers > 0
        self._stops, (here, self._there, _) = np.arange(ways.stops), ways.footpaths
        self._cuts = np.searchsorted(here, np.arange(len(ways.lat) + 1))
        self._to_fleet, self._to_line = lag = -(-change_s // TICK_S)
        label = max(layers, 1), on_foot_s.shape[1]
        # By tick, in a ring, and by place: those who have got off there by its beginning.
        self._arrived = np.full((lag.max() + 1, len(ways.lat), *label), _NEVER, np.int32)
        self._on_board = np.full((legs.vehicle.max() + 1, *label), _NEVER, np.int32)
        self._due: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def run(self, times_s: np.ndarray, max_ride_s: int) -> Iterator[np.ndarray]:
        """At each time, [V, O] the label of being ready to change at each stop."""
        legs, wanted = self._legs, set((times_s // TICK_S).tolist())
        order = np.argsort(legs.depart_s, stable=True)
        ticks = range((times_s[0] - max_ride_s) // TICK_S, times_s[-1] // TICK_S + 1)
        cuts = np.searchsorted(legs.depart_s[order], TICK_S * np.array([*ticks, ticks.stop]))
        for index, tick in enumerate(ticks):
            ring = len(self._arrived)
            now = self._arrived[tick % ring]
            now[:] = self._arrived[(tick - 1) % ring]
            for places, labels in self._due.pop(tick, ()):
                _merge_into(now, places, labels)
            if tick in wanted:
                yield self._ready(self._stops, tick, self._to_fleet)[:, -1]
            if len(leaving := order[cuts[index] : cuts[index + 1]]):
                self._depart(leaving, tick)

    def arrived(self, time_s: int) -> np.ndarray:
        """[P, O] the label of having got off at each place, at the time that `run` has reached."""
        return np.asarray(self._arrived[time_s // TICK_S % len(self._arrived), :, -1])

    def _ready(self, places: np.ndarray, tick: int, lag: np.ndarray) -> np.ndarray:
        """[n, C, O] of those who can have changed to these places by then."""
        counts = np.diff(self._cuts)[places]
        starts = np.cumsum(counts) - counts
        walks = np.repeat(self._cuts[places] - starts, counts) + np.arange(counts.sum())
        labels = self._arrived[(tick - lag[walks]) % len(self._arrived), self._there[walks]]
        labels[lag[walks] < 0] = _NEVER
        return np.maximum.reduceat(labels, starts)

    def _depart(self, rows: np.ndarray, tick: int) -> None:
        legs = self._legs
        places, at = np.unique(legs.here[rows], return_inverse=True)
        labels = self._ready(places, tick, self._to_line)[at]
        if self._limited:
            labels = np.concatenate([np.full_like(labels[:, :1], _NEVER), labels[:, :-1]], axis=1)
        walking_s = legs.depart_s[rows, None] - self._on_foot_s[legs.here[rows]]
        labels = np.maximum(labels, walking_s[:, None])
        labels[~legs.boards[rows]] = _NEVER
        todo = np.arange(len(rows))
        while len(todo):  # a trip may pass several stops in a tick
            trips, first = np.unique(legs.vehicle[rows[todo]], return_index=True)
            on_board = np.maximum(labels[todo[first]], self._on_board[trips])
            self._on_board[trips] = labels[todo[first]] = on_board
            todo = np.delete(todo, first)
        ticks = np.maximum(-(-legs.arrive_s[rows] // TICK_S), tick + 1)
        for due in np.unique(ticks).tolist():
            off = (ticks == due) & legs.alights[rows]
            self._due.setdefault(due, []).append((legs.there[rows[off]], labels[off]))


def _merge_into(table: np.ndarray, places: np.ndarray, labels: np.ndarray) -> None:
    if len(places):
        order = np.argsort(places)
        distinct, starts = np.unique(places[order], return_index=True)
        table[distinct] = np.maximum(table[distinct], np.maximum.reduceat(labels[order], starts))
