"""How long the quickest ride takes from many origins to every place, under the router's rules.

One scan of the rows serves all origins. A label is the latest setting off that has a rider there,
since a later one leaves more of the ride limit, and knows more of the timetable. Seats are ample.

Shapes: N rows; P places; O origins; C layers, of which the c-th has had at most c changes.
"""

from bisect import bisect_left
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.routing.ways import NO_ROW, Ways

_MOST_LABELS = 1e8  # that are held at once


class _Row(NamedTuple):
    """A row of the fleet or of the lines. It names others by their turn in the scan."""

    depart_s: int
    arrive_s: int
    here: int
    there: int
    alights: bool
    known_s: int  # nobody who sets off sooner than this can take it
    previous: int  # the same vehicle's row before, or NO_ROW
    queue: Any  # rows with the same one are open to the same riders. None if nobody may get on
    feeders: list[int]  # those whose riders join that queue in time for it


class Reach:
    """A finished timetable with its walks and fixed lines, ready to scan."""

    def __init__(
        self, ways: Ways, rules: Rules, timetable: Timetable, decided_s: np.ndarray | None = None
    ) -> None:
        """`decided_s` [N] is when each of the fleet's rows was published, if that can matter."""
        self._rules, self._places = rules, len(ways.lat)
        self._rows = _linked_rows(ways, rules, timetable, decided_s)
        self._depart_s = depart_s = np.array([row.depart_s for row in self._rows], int)
        # A row's labels are of no use after one ride limit, so they are kept in a ring.
        spans = np.searchsorted(depart_s, depart_s + rules.max_ride_s, "right")
        self._ring = int((spans - np.arange(len(spans))).max(initial=1))
        self._layers = rules.max_transfers + 1 if rules.max_transfers < UNLIMITED else 1

    def rides_s(self, walks_s: NDArray[np.int32], ready_s: int) -> NDArray[np.int32]:
        """[P, O] from setting off to getting off, for riders who are ready at a time.

        `walks_s` [P, O] is from each origin to each place. Both are UNLIMITED where there is none.
        """
        assert len(walks_s) == self._places
        width = max(int(_MOST_LABELS // (self._layers * (self._ring + self._places))), 1)
        parts = (walks_s[:, at : at + width] for at in range(0, walks_s.shape[1], width))
        return np.hstack([self._scan(part, ready_s) for part in parts])

    def _scan(self, walks_s: NDArray[np.int32], ready_s: int) -> NDArray[np.int32]:
        """Labels count from the second before `ready_s`, so that 0 is for nobody."""
        rules, rows, ring, zero_s = self._rules, self._rows, self._ring, ready_s - 1
        span_s = rules.max_wait_s + rules.max_ride_s
        first, after = np.searchsorted(self._depart_s, [ready_s, ready_s + span_s + 1]).tolist()
        kind, shape = np.min_scalar_type(span_s + 1), (self._layers, walks_s.shape[1])
        on_board, ridden = np.zeros((ring, *shape), kind), set[int]()
        waiting: dict[Any, np.ndarray] = {}
        best_s = np.full(walks_s.shape, UNLIMITED, np.int32)
        near = [np.flatnonzero(of < UNLIMITED) for of in walks_s]
        # Under a limit, riders who change go up a layer.
        before, changed = slice(None), slice(None)
        if rules.max_transfers < UNLIMITED:
            before, changed = slice(-1), slice(1, None)

        def take(turn: int) -> None:
            depart_s, arrive_s, here, there, alights, known_s, previous, queue, feeders = rows[turn]
            if slots := [feeder % ring for feeder in feeders if feeder in ridden]:
                come = on_board[slots, before].max(0)
                waiting[queue] = np.maximum(come, waiting.get(queue, 0))
            origins = near[here] if queue is not None else ()
            if not (len(origins) or previous in ridden or queue in waiting):
                return
            labels = on_board[turn % ring]
            labels[:] = on_board[previous % ring] if previous in ridden else 0
            if queue in waiting:
                np.maximum(labels[changed], waiting[queue], out=labels[changed])
            if len(origins):
                set_off = depart_s - zero_s - walks_s[here, origins]
                set_off = set_off.clip(0) * (set_off <= rules.max_wait_s + 1)
                labels[:, origins] = np.maximum(labels[:, origins], set_off)
            labels *= labels >= max(known_s - zero_s, 1)
            if labels[-1].any():
                ridden.add(turn)
                if alights:
                    took_s = np.int32(arrive_s - zero_s) - labels[-1].astype(np.int32)
                    np.minimum(best_s[there], took_s, out=best_s[there], where=labels[-1] > 0)

        for (depart_s, arrive_s), group in groupby(range(first, after), lambda at: rows[at][:2]):
            turns = [*group]
            for turn in turns:
                take(turn)
            # Rows that take no time may feed each other, in any order.
            tangled = depart_s == arrive_s and any(
                max(rows[turn].feeders, default=turn) > turn for turn in turns
            )
            held = None
            while tangled and held != (held := on_board[np.array(turns) % ring].tobytes()):
                for turn in turns:
                    take(turn)
        return best_s


def _linked_rows(
    ways: Ways, rules: Rules, timetable: Timetable, decided_s: np.ndarray | None
) -> list[_Row]:
    """In order of departure."""
    lines, calls, count = ways.lines, ways.lines.goes_on, len(timetable.vehicle)
    moves = timetable.from_stop != timetable.to_stop
    published_s = np.full(count, -UNLIMITED) if decided_s is None else decided_s
    halves = (
        (timetable.depart_s, lines.depart_s[calls]),
        (timetable.arrive_s, lines.arrive_s[calls + 1]),
        (timetable.from_stop, ways.place[calls]),
        (timetable.to_stop, ways.place[calls + 1]),
        (moves, lines.alights[calls + 1]),
        (published_s, np.full(len(calls), -UNLIMITED)),
        (moves, lines.boards[calls]),
        (timetable.vehicle, -1 - lines.vehicle[calls]),
        (np.arange(count), calls - ways.call(0)),  # the router's numbers
    )
    columns = [np.concatenate(both) for both in halves]
    order = np.lexsort((columns[1], columns[0]))
    table = [*zip(*(column[order].tolist() for column in columns), strict=True)]
    turn_of = {row[-1]: turn for turn, row in enumerate(table)}
    arrivals: list[list[tuple[int, int]]] = [[] for _ in ways.lat]
    for _, arrive_s, _, there, alights, *_, number in sorted(table, key=lambda row: row[1]):
        arrivals[there] += [(arrive_s, number)] * alights

    rows: list[_Row] = []
    ruled, latest, sought_s = ways.change_rules, dict[int, int](), dict[int, int]()
    for depart_s, arrive_s, here, there, alights, known_s, boards, vehicle, number in table:
        on = ruled.boarding[number] if ruled and number < 0 else None
        oldest_s, found = depart_s - rules.max_ride_s, []
        since_s = -UNLIMITED if on else sought_s.get(here, -UNLIMITED)
        for place, walk_s in ways.near[here] if boards and rules.max_transfers else ():
            lag_s, times = max(walk_s, rules.transfer_s), arrivals[place]
            start = bisect_left(times, (max(since_s - lag_s + 1, oldest_s),))
            found += times[start : bisect_left(times, (depart_s - lag_s + 1,), start)]
        if ruled and on:
            found = ruled.sift(found, on, depart_s, depart_s)[0]
        elif boards:
            sought_s[here] = depart_s
        linked = [latest.get(vehicle, NO_ROW), *(turn_of[feeder] for _, feeder in found)]
        previous, *feeders = (at if table[at][0] >= oldest_s else NO_ROW for at in linked)
        known_s, queue = max(known_s, arrive_s - rules.max_ride_s), on or here if boards else None
        latest[vehicle] = len(rows)
        row = depart_s, arrive_s, here, there, alights, known_s, previous, queue, feeders
        rows.append(_Row(*row))
    return rows
