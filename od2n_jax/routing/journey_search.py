"""One rider's best journey on a growing timetable, searched backwards from the destination."""

import heapq
from bisect import bisect_left, insort
from collections.abc import Container, Iterator, Sequence
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.routing.journeys import Ride


class Journey(NamedTuple):
    """One rider's way from origin to destination."""

    board_s: int
    arrive_s: int
    rides: tuple[Ride, ...]

    def rank(self, rider: Rider) -> tuple[int, int, int]:
        """Lower is better: earliest arrival, then fewest changes, then latest boarding.

        For a rider who must arrive by a time, the latest boarding comes first.
        """
        if rider.due_s < NEVER_S:
            return -self.board_s, self.arrive_s, len(self.rides)
        return self.arrive_s, len(self.rides), -self.board_s


def last_boarding_s(rider: Rider, rules: Rules) -> int:
    """When a rider's wait runs out."""
    return rider.due_s if rider.due_s < NEVER_S else rider.ready_s + rules.max_wait_s


def arrival_span_s(rider: Rider, rules: Rules) -> tuple[int, int]:
    """The first and the last second at which a rider's journey may end."""
    if rider.due_s < NEVER_S:
        return rider.due_s - rules.max_wait_s, rider.due_s
    return rider.ready_s, rider.ready_s + rules.max_wait_s + rules.max_ride_s


def shortest_rides_s(substrate: Substrate, rules: Rules) -> NDArray[np.int32]:
    """[V, V] the least time from boarding to arrival on any timetable; UNLIMITED past max-ride."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    stopover_s = min(rules.dwell_s, rules.transfer_s) if rules.max_transfers else rules.dwell_s
    leg_s = substrate.at_best().leg_s
    legs_s = np.where(leg_s <= rules.max_ride_s, leg_s + stopover_s, 0)
    ride_s = dijkstra(csr_array(legs_s), limit=rules.max_ride_s + stopover_s) - stopover_s
    return np.clip(ride_s, 0, UNLIMITED).astype(np.int32)


class PublishedRows:
    """The timetable so far, indexed for search. Rows are numbered in the order they are added."""

    def __init__(self, rules: Rules, shortest_s: NDArray[np.int32]) -> None:
        """`shortest_s` is from `shortest_rides_s`, and no row may be quicker than it allows."""
        self._rules = rules
        self._shortest_s = [row.data for row in shortest_s]  # views that index to plain ints
        self._from_stop: list[int] = []
        self._depart_s: list[int] = []
        self._arrive_s: list[int] = []
        self._moves: list[bool] = []
        self._previous: list[int] = []  # the same vehicle's row before, or -1
        self._latest: dict[int, int] = {}  # each vehicle's last row
        self._arrivals: list[list[tuple[int, int]]] = [[] for _ in shortest_s]  # (arrive_s, row)
        # (depart_s, arrive_s, to_stop)
        self._departures: list[list[tuple[int, int, int]]] = [[] for _ in shortest_s]

    def add(self, vehicle: int, from_stop: int, to_stop: int, depart_s: int, arrive_s: int) -> int:
        """Append a vehicle's next row, and return its number."""
        row = len(self._depart_s)
        self._from_stop.append(from_stop)
        self._depart_s.append(depart_s)
        self._arrive_s.append(arrive_s)
        self._moves.append(from_stop != to_stop)
        self._previous.append(self._latest.get(vehicle, -1))
        self._latest[vehicle] = row
        if from_stop != to_stop:
            insort(self._arrivals[to_stop], (arrive_s, row))
            insort(self._departures[from_stop], (depart_s, arrive_s, to_stop))
        return row

    def forget(self, count: int) -> None:
        """Drop the first rows, and number the others from 0."""
        for column in (self._from_stop, self._depart_s, self._arrive_s, self._moves):
            del column[:count]
        self._previous = [max(row - count, -1) for row in self._previous[count:]]
        self._latest = {of: row - count for of, row in self._latest.items() if row >= count}
        self._departures = [[] for _ in self._departures]
        for stop, arrivals in enumerate(self._arrivals):
            arrivals[:] = [(arrive_s, row - count) for arrive_s, row in arrivals if row >= count]
            for arrive_s, row in arrivals:
                self._departures[self._from_stop[row]].append((self._depart_s[row], arrive_s, stop))
        for departures in self._departures:
            departures.sort()

    def constants(self) -> list[object]:
        """The parts that never change, which a copy may share."""
        return [self._shortest_s, *chain(*self._arrivals), *chain(*self._departures)]

    def onward(self, stop: int, from_s: int, until_s: int) -> set[int]:
        """The other stops that legs within these times lead to, were changes free."""
        reached, queue = set(), [(from_s, stop)]
        while queue:
            time_s, here = heapq.heappop(queue)
            if here not in reached and time_s <= until_s:
                reached.add(here)
                legs = self._departures[here]
                for _, arrive_s, there in legs[bisect_left(legs, (time_s,)) :]:
                    heapq.heappush(queue, (arrive_s, there))
        return reached - {stop}

    def arriving(self, stop: int, from_s: int, until_s: int) -> list[int]:
        """The legs that reach `stop` within these inclusive times, by arrival, then by number."""
        arrivals = self._arrivals[stop]
        span = slice(bisect_left(arrivals, (from_s,)), bisect_left(arrivals, (until_s + 1,)))
        return [row for _, row in arrivals[span]]

    def rows_of(self, rides: Sequence[Ride]) -> Iterator[int]:
        """Every row on which these rides take a seat."""
        for first, row in rides:
            while row >= first:
                yield row
                row = self._previous[row]

    def last_rows(self, rider: Rider, now_s: int, held: Journey | None = None) -> list[int]:
        """Every leg on which a journey at least as good as the one held could end."""
        from_s, until_s = arrival_span_s(rider, self._rules)
        if held and rider.due_s == NEVER_S:
            until_s = held.arrive_s
        return self.arriving(rider.destination, max(from_s, now_s), until_s)

    def journey_for(
        self, rider: Rider, now_s: int, last_rows: Sequence[int], full: Container[int] = ()
    ) -> tuple[Journey | None, list[int]]:
        """`best_journey`, or the one that boards last for a rider who must arrive by a time."""
        latest_s = last_boarding_s(rider, self._rules)
        search = partial(
            self.best_journey, rider.origin, latest_s=latest_s, last_rows=last_rows, full=full
        )
        found, in_the_way = search(max(now_s, rider.ready_s))
        while found and rider.due_s < NEVER_S:
            later, more = search(found.board_s + 1)
            in_the_way += more
            if not later:
                break
            found = later
        return found, in_the_way

    def best_journey(
        self,
        origin: int,
        earliest_s: int,
        latest_s: int,
        last_rows: Sequence[int],
        full: Container[int] = (),
    ) -> tuple[Journey | None, list[int]]:
        """The best journey that boards within the two times and ends on one of `last_rows`.

        `last_rows` are ordered as by `arriving`. Among journeys of equal rank, working back from
        the destination, each ride is the first to arrive, then the first published, and is boarded
        as late as possible. No row in `full` is used. Also returns the full rows that were in the
        way: every better journey uses one of them.
        """
        searched: dict[int, int] = {}
        in_the_way: list[int] = []
        for arrive_s, ends in groupby(last_rows, self._arrive_s.__getitem__):
            from_s = max(earliest_s, arrive_s - self._rules.max_ride_s)
            rides = self._search(origin, from_s, latest_s, list(ends), full, searched, in_the_way)
            if rides:
                return Journey(self._depart_s[rides[0][0]], arrive_s, rides), in_the_way
        return None, in_the_way

    def _search(
        self,
        origin: int,
        earliest_s: int,
        latest_s: int,
        ends: list[int],
        full: Container[int],
        searched: dict[int, int],
        in_the_way: list[int],
    ) -> tuple[Ride, ...]:
        """Breadth first, one change a round, from rows that arrive in the same second.

        `searched` maps a row to the changes that were left when it was last reached. It carries
        over to later arrivals: the ride limit only leaves those fewer first boardings.
        """
        from_stop, depart_s, previous = self._from_stop, self._depart_s, self._previous
        shortest_s, left = self._shortest_s[origin], self._rules.max_transfers
        looked_until_s: dict[int, int] = {}
        frontier: list[tuple[list[int], tuple[Ride, ...]]] = [(ends, ())]
        while frontier:
            best: tuple[Ride, ...] = ()
            boardings = []
            for last_rows, onward in frontier:
                for last in last_rows:
                    row = last
                    while row >= 0 and searched.get(row, -1) < left:
                        stop = from_stop[row]
                        if depart_s[row] < earliest_s + shortest_s[stop]:
                            break
                        searched[row] = left
                        if row in full:
                            in_the_way.append(row)
                            break
                        if self._moves[row]:
                            boardings.append((row, last, onward))
                            in_time = stop == origin and depart_s[row] <= latest_s
                            if in_time and (not best or depart_s[row] > depart_s[best[0][0]]):
                                best = ((row, last), *onward)
                        row = previous[row]
            if best or left == 0:
                return best
            if left < UNLIMITED:
                left -= 1
            frontier = []
            for row, last, onward in boardings:
                stop, until_s = from_stop[row], depart_s[row] - self._rules.transfer_s
                from_s = looked_until_s.get(stop, earliest_s + shortest_s[stop])
                if from_s <= until_s:
                    looked_until_s[stop] = until_s + 1
                    if feeders := self.arriving(stop, from_s, until_s):
                        frontier.append((feeders, ((row, last), *onward)))
        return ()
