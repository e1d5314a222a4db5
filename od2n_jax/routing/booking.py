"""Booking seats as requests and publications come in.

After each event, riders who have not yet boarded take, oldest first, the best published journey
with free seats. Only two things can give a rider a better one: a new leg that leads to their
destination, and a seat freed on a row that was in their way. Only those riders are searched again.
"""

import copy
import heapq
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Rider, Wishes, riders_of
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import Row, Timetable
from od2n_jax.routing.journey_search import (
    Ending,
    Itinerary,
    PublishedRows,
    arrival_span_s,
    last_boarding_s,
)
from od2n_jax.routing.ways import Ways

Tables = dict[str, NDArray[np.int32]]
"""A state as it is stored."""

_Pairs = list[tuple[int, int]]  # each a row and a rider


def as_table(rows: Iterable[Iterable[int]], columns: int) -> NDArray[np.int32]:
    return np.array([*rows], np.int32).reshape(-1, columns)


@dataclass(slots=True)
class _Rider:
    wish: Rider
    last_boarding_s: int  # when the wait runs out
    journey: Itinerary | None = None

    def waits_at(self, now_s: int) -> bool:
        """Vehicles leave at the end of their second, so a request made in it can still board."""
        return now_s <= (self.journey.board_s if self.journey else self.last_boarding_s)


class Bookings:
    """The seats taken so far. Feed it in order of time; in one second, publications come first."""

    def __init__(
        self,
        rules: Rules,
        shortest_s: NDArray[np.int32],
        seats: NDArray[np.int32] | None = None,
        ways: Ways | None = None,
    ) -> None:
        """`shortest_s` is from `shortest_rides_s`. `seats`, by vehicle, replace the rules'."""
        self._seats = None if seats is None else seats.tolist()
        self._rules = rules
        self.ways = ways
        self._rows = PublishedRows(rules, shortest_s, ways)
        self._now_s = -UNLIMITED
        self.requested = 0  # riders so far, with those who are forgotten
        self.decided_s: list[int] = []  # of each row
        self._riders: dict[int, _Rider] = {}
        self._table: list[Row] = []
        self._load: list[int] = []
        self._room: list[int] = []  # the seats of each row
        self._full: dict[int, set[int]] = {}  # by the size of a party, the rows too full for it
        self._bound_for: defaultdict[int, list[int]] = defaultdict(list)  # place: waiting riders
        self._blocked_by: defaultdict[int, set[int]] = defaultdict(set)  # full row: riders
        self._freed_for: defaultdict[int, list[int]] = defaultdict(list)  # rider: rows

    @property
    def published(self) -> int:
        """How many rows there are."""
        return len(self._table)

    @property
    def riders(self) -> Collection[int]:
        """The numbers of those who are not forgotten, oldest first."""
        return self._riders.keys()

    def too_far(self, wish: Rider) -> bool:
        """Whether no timetable could serve it."""
        return self._rows.too_far(wish)

    def journey(self, rider: int) -> Itinerary | None:
        """The rider's booking. It is final once it has boarded, or the wait has run out."""
        return self._riders[rider].journey

    def rider(self, number: int) -> Rider:
        return self._riders[number].wish

    def waits(self, number: int, now_s: int) -> bool:
        """Whether a rider has neither boarded nor given up."""
        return self._riders[number].waits_at(now_s)

    def trial(self) -> "Bookings":
        """A copy on which to try further events. It shares what those cannot change."""
        settled = [rider for rider in self._riders.values() if not rider.waits_at(self._now_s)]
        shared = [*self._rows.constants(), *self._table, *settled]
        return copy.deepcopy(self, {id(part): part for part in shared})

    def free_seats(self, row: int) -> int:
        return self._room[row] - self._load[row]

    def held_rows(self, number: int) -> set[int]:
        """Those on which a rider has seats."""
        journey = self._riders[number].journey
        return set(self._rows.rows_of(journey.rides)) if journey else set()

    def row(self, number: int) -> Row:
        """A published row, in the columns of a Timetable."""
        return self._table[number]

    def rows_from(self, depart_s: int) -> tuple[Timetable, NDArray[np.int32]]:
        """Of rows published in order, those that depart from this time on, and their loads."""
        first = bisect_left(self._table, depart_s, key=lambda row: row[3])
        rows = np.array(self._table[first:], np.int32).reshape(-1, 5)
        return Timetable(*rows.T), np.array(self._load[first:], np.int32)

    def unbooked(self, now_s: int) -> Requests:
        """The riders, oldest first, who have no journey yet and could still be given one."""
        bound = sorted({rider for riders in self._bound_for.values() for rider in riders})
        asked = [
            rider.wish[:3]
            for rider in (self._riders[number] for number in bound)
            if not rider.journey and rider.waits_at(now_s)
        ]
        return Requests(*np.array(asked, np.int32).reshape(-1, 3).T)

    def publish(
        self,
        vehicle: int,
        from_stop: int,
        to_stop: int,
        depart_s: int,
        arrive_s: int,
        decided_s: int | None = None,
    ) -> list[int]:
        """Publish a row, by default max-ride ahead. Returns the riders whose booking changed."""
        rules = self._rules
        self._move_clock(depart_s - rules.max_ride_s if decided_s is None else decided_s)
        row = self._add_row((vehicle, from_stop, to_stop, depart_s, arrive_s), self._now_s, 0)
        self._book([row], 0)
        news = {}
        if from_stop != to_stop:
            for number, by_s in self._helped(from_stop, to_stop, depart_s, arrive_s).items():
                rider = self._riders[number]
                # A journey can loop back to this stop only for a rider who would be too early.
                ends = not self.ways and (rider.wish.destination, rider.wish.due_s) == (
                    to_stop,
                    NEVER_S,
                )
                news[number] = [(arrive_s, row)] if ends else self._endings(rider, by_s)
        return self._offer(news)

    def _helped(self, from_stop: int, to_stop: int, depart_s: int, arrive_s: int) -> dict[int, int]:
        """The riders to whom a new leg may be of use, each with the soonest it could bring them."""
        rules, now_s, helped = self._rules, self._now_s, dict[int, int]()
        until_s = depart_s + rules.max_ride_s
        for place, reached_s in self._rows.onward(to_stop, arrive_s, until_s).items():
            if place not in self._bound_for:
                continue
            waiting = [r for r in self._bound_for[place] if self._riders[r].waits_at(now_s)]
            self._bound_for[place] = waiting
            for number in waiting:
                wish, held = self._riders[number].wish, self._riders[number].journey
                from_s, to_s = arrival_span_s(wish, rules)
                to_s = held.arrive_s if held and wish.due_s == NEVER_S else to_s
                if reached_s <= to_s:
                    _, finishes, least_s = self._rows.ends(wish)
                    by_s = max(reached_s + finishes[place], from_s)
                    set_off_s = max(now_s, wish.ready_s, by_s - rules.max_ride_s)
                    if by_s <= to_s and set_off_s + least_s[from_stop] <= depart_s:
                        helped[number] = min(by_s, helped.get(number, by_s))
        return helped

    def request(self, wish: Rider) -> list[int]:
        """Add the next rider, numbered from 0. Returns the riders whose booking changed."""
        self._move_clock(wish.time_s)
        number, self.requested = self.requested, self.requested + 1
        self._riders[number] = _Rider(wish, last_boarding_s(wish, self._rules))
        if self.too_far(wish):
            return self._offer({})
        self._enlist(number)
        return self._offer({number: self._endings(self._riders[number])})

    def cancel(self, number: int, time_s: int) -> list[int]:
        """Withdraw a rider who has not boarded. Returns the other riders whose booking changed."""
        self._move_clock(time_s)
        rider = self._riders[number]
        self._free(self.held_rows(number), rider.wish.party, [])
        rider.journey, rider.last_boarding_s = None, -UNLIMITED
        return self._offer({})

    def feed(
        self,
        timetable: Timetable,
        requests: Requests,
        decided_s: NDArray[np.int32] | None = None,
        wishes: Wishes | None = None,
        points: NDArray[np.float64] | None = None,
    ) -> None:
        """Publish further rows and take further requests, each at its time."""
        decided_s = timetable.depart_s - self._rules.max_ride_s if decided_s is None else decided_s
        rows = list(zip(*(column.tolist() for column in (*timetable, decided_s)), strict=True))
        asked = riders_of(requests, wishes, points)
        times_s = np.concatenate([decided_s, requests.time_s])
        for event in np.argsort(times_s, kind="stable").tolist():
            if event < len(rows):
                self.publish(*rows[event])
            else:
                self.request(asked[event - len(rows)])

    def forget(self, rows: int, riders: Iterable[int]) -> None:
        """Drop riders who wait no more, and the first rows, which have left and no other holds.

        No later booking changes. Riders keep their numbers, and rows are numbered from 0 again.
        """
        for number in riders:
            del self._riders[number]
        for column in (self._table, self.decided_s, self._load, self._room):
            del column[:rows]
        self._rows.forget(rows)
        for rider in self._riders.values():
            if rider.journey:
                rides = tuple((first - rows, last - rows) for first, last in rider.journey.rides)
                rider.journey = rider.journey._replace(rides=rides)
        blocked, freed = (
            [(row - rows, rider) for row, rider in pairs if row >= rows and rider in self._riders]
            for pairs in self._obstacles()
        )
        self._index(blocked, freed)

    def stored(self) -> Tables:
        """All that `restore` needs."""
        riders, (blocked, freed) = self._riders.items(), self._obstacles()
        rides = ((n, *ride) for n, rider in riders if rider.journey for ride in rider.journey.rides)
        counts = np.array([self.decided_s, self._load], np.int32)
        return {
            "counters": np.array([self._now_s, self.requested], np.int32),
            "rows": np.hstack([as_table(self._table, 5), counts.T]),
            "riders": as_table(((n, r.last_boarding_s, *r.wish[:6]) for n, r in riders), 8),
            "rides": as_table(rides, 3),
            "blocked": as_table(blocked, 2),
            "freed": as_table(freed, 2),
        }

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        """Bring empty bookings to where others were when they were stored."""
        self._now_s, self.requested = tables["counters"].tolist()
        for *row, decided_s, load in tables["rows"].tolist():
            self._add_row(tuple(row), decided_s, load)
        for number, until_s, *wish in tables["riders"].tolist():
            self._riders[number] = _Rider(Rider(*wish), until_s)
        for number, first, last in tables["rides"].tolist():
            rider = self._riders[number]
            board_s, _, rides = rider.journey or (self._table[first][3], 0, ())
            rider.journey = Itinerary(board_s, self._table[last][4], (*rides, (first, last)))
        self._index(tables["blocked"].tolist(), tables["freed"].tolist())

    def _obstacles(self) -> tuple[_Pairs, _Pairs]:
        """The rows that are in a rider's way, and those that were until a seat was freed."""
        blocked = [(row, rider) for row, riders in self._blocked_by.items() for rider in riders]
        freed = [(row, rider) for rider, rows in self._freed_for.items() for row in rows]
        return sorted(blocked), sorted(freed)

    def _index(self, blocked: _Pairs, freed: _Pairs) -> None:
        for index in (self._full, self._bound_for, self._blocked_by, self._freed_for):
            index.clear()
        for number, rider in self._riders.items():
            if rider.waits_at(self._now_s) and not self.too_far(rider.wish):
                self._enlist(number)
        for row, number in blocked:
            self._blocked_by[row].add(number)
        for row, number in freed:
            self._freed_for[number].append(row)

    def _add_row(self, row: Row, decided_s: int, load: int) -> int:
        self._table.append(row)
        self.decided_s.append(decided_s)
        self._load.append(load)
        self._room.append(self._rules.seats if self._seats is None else self._seats[row[0]])
        return self._rows.add(*row)

    def _enlist(self, number: int) -> None:
        wish = self._riders[number].wish
        if wish.party not in self._full:
            rows = range(len(self._load))
            self._full[wish.party] = {row for row in rows if self.free_seats(row) < wish.party}
        for place in self._rows.ends(wish).finishes:
            self._bound_for[place].append(number)

    def _move_clock(self, time_s: int) -> None:
        if time_s < self._now_s:
            raise ValueError(f"An event at {time_s} s comes after one at {self._now_s} s.")
        self._now_s = time_s

    def _endings(self, rider: _Rider, from_s: int = -UNLIMITED) -> list[Ending]:
        return self._rows.endings(rider.wish, max(from_s, self._now_s), rider.journey)

    def _offer(self, news: dict[int, list[Ending]]) -> list[int]:
        """One pass, oldest first, over riders with new endings to try or a freed seat."""
        queue = sorted({*news, *self._freed_for})
        changed, turn = [], -1
        while queue:
            number = heapq.heappop(queue)
            if number <= turn:
                continue  # a seat freed after a rider's turn waits for the next event
            turn, rider = number, self._riders[number]
            freed = self._freed_for.pop(number, [])
            if not rider.waits_at(self._now_s):
                continue
            if self._full[rider.wish.party].issuperset(freed):
                self._wait_for(freed, number)
                endings = news.get(number, [])
            else:
                endings = self._endings(rider)
            if endings and self._rebook(number, endings, queue):
                changed.append(number)
        return changed

    def _rebook(self, number: int, endings: list[Ending], queue: list[int]) -> bool:
        """Move a rider to a better journey if there is one, and queue those it makes room for."""
        rider, held = self._riders[number], self.held_rows(number)
        wish, full = rider.wish, self._full[rider.wish.party]
        own_full = held & full  # a rider's own seats are free to that rider
        full -= own_full
        found, in_the_way = self._rows.journey_for(wish, self._now_s, endings, full)
        full |= own_full
        self._wait_for(in_the_way, number)
        if not found or (rider.journey and found.rank(wish) >= rider.journey.rank(wish)):
            return False
        rider.journey = found
        taken = self.held_rows(number)
        self._book(taken - held, wish.party)
        self._free(held - taken, wish.party, queue)
        return True

    def _book(self, rows: Iterable[int], seats: int) -> None:
        for row in rows:
            self._load[row] += seats
            for party, full in self._full.items():
                (full.add if self._room[row] - self._load[row] < party else full.discard)(row)

    def _free(self, rows: set[int], seats: int, queue: list[int]) -> None:
        self._book(rows, -seats)
        for row in rows:
            for other in self._blocked_by.pop(row, ()):
                self._freed_for[other].append(row)
                heapq.heappush(queue, other)

    def _wait_for(self, rows: list[int], rider: int) -> None:
        for row in rows:
            self._blocked_by[row].add(rider)
