"""Booking seats as requests and publications come in.

After each event, riders who have not yet boarded take, oldest first, the best published journey
with free seats. Only two things can give a rider a better one: a new leg that leads to their
destination, and a seat freed on a row that was in their way. Only those riders are searched again.
"""

import copy
import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import add, lt, sub
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Rider, Wishes, points_of, riders_of
from od2n_jax.network.fleet import seats_only
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import PublishedLeg, Timetable
from od2n_jax.routing.journey_search import (
    Ending,
    Itinerary,
    PublishedRows,
    arrival_span_s,
    last_boarding_s,
)
from od2n_jax.routing.journeys import NO_RESERVATIONS, Reservations, Ride
from od2n_jax.routing.ways import Ends, Ways

Tables = dict[str, NDArray[np.int32]]
"""A state as it is stored."""

_Pairs = list[tuple[int, int]]  # each a row and a rider
_Places = tuple[int, ...]  # [K]


def as_table(rows: Iterable[Iterable[int]], columns: int) -> NDArray[np.int32]:
    return np.array([*rows], np.int32).reshape(-1, columns)


def _rows_ridden(timetable: Timetable, rides: Iterable[Ride]) -> list[int]:
    """Of the fleet."""
    own = ((first, timetable.vehicle[first : last + 1]) for first, last in rides if first >= 0)
    return [first + int(at) for first, of in own for at in np.flatnonzero(of == of[0])]


class Position(NamedTuple):
    """Where a rider who is on the way will next be at a stop, and so could go on from."""

    place: int
    time_s: int
    leg: int | None  # the id of the fleet's leg that the rider is on until then, if any


@dataclass(slots=True)
class _Rider:
    wish: Rider
    last_boarding_s: int  # when the wait runs out
    journey: Itinerary | None = None
    reserved: list[int] | None = None  # the published rows of a reservation, if it has one

    def waits_at(self, now_s: int) -> bool:
        """Vehicles leave at the end of their second, so a request made in it can still board."""
        return now_s <= (self.journey.board_s if self.journey else self.last_boarding_s)

    def chooses_at(self, now_s: int) -> bool:
        return self.reserved is None and self.waits_at(now_s)


class Bookings:
    """The seats taken so far. Feed it in order of time; in one second, publications come first."""

    def __init__(
        self,
        rules: Rules,
        shortest_s: NDArray[np.int32],
        places: NDArray[np.int32] | None = None,
        ways: Ways | None = None,
        substrate: Substrate | None = None,
    ) -> None:
        """[F, K] `places` replace the rules' seats. The rest is as for `PublishedRows`."""
        usual = tuple(seats_only(rules.seats).tolist())
        own = [] if places is None else places.tolist()
        self._places = defaultdict(lambda: usual, enumerate(map(tuple, own)))  # by vehicle
        self._rules = rules
        self.ways = ways
        self._rows = PublishedRows(rules, shortest_s, ways, substrate)
        self._now_s = -UNLIMITED
        self.requested = 0  # riders so far, with those who are forgotten
        self.legs: dict[int, PublishedLeg] = {}  # those that are not forgotten, in order, by id
        self._riders: dict[int, _Rider] = {}
        self._room: dict[int, _Places] = {}  # what is free on each row
        self._full: dict[_Places, set[int]] = {}  # by what a party needs, the rows too full for it
        self._bound_for: defaultdict[int, list[int]] = defaultdict(list)  # place: waiting riders
        self._blocked_by: defaultdict[int, set[int]] = defaultdict(set)  # full row: riders
        self._freed_for: defaultdict[int, list[int]] = defaultdict(list)  # rider: rows

    @property
    def published(self) -> int:
        """How many rows there have been, which is the id of the next."""
        return self._rows.added

    @property
    def now_s(self) -> int:
        """The time of the last event."""
        return self._now_s

    @property
    def riders(self) -> Collection[int]:
        """The numbers of those who are not forgotten, oldest first."""
        return self._riders.keys()

    def too_far(self, wish: Rider) -> bool:
        """Whether no timetable could serve it."""
        return self._rows.too_far(wish)

    def limit_s(self, wish: Rider) -> int:
        """The rider's own ride limit."""
        return self._rows.limit_s(wish)

    def journey(self, rider: int) -> Itinerary | None:
        """The rider's booking. It is final once it has boarded, or the wait has run out."""
        return self._riders[rider].journey

    def rider(self, number: int) -> Rider:
        return self._riders[number].wish

    def waits(self, number: int, now_s: int) -> bool:
        """Whether a rider has neither boarded nor given up."""
        return self._riders[number].waits_at(now_s)

    def trial(self, *shared: object) -> "Bookings":
        """A copy on which to try further events. It shares what those cannot change."""
        settled = [rider for rider in self._riders.values() if not rider.waits_at(self._now_s)]
        shared += (*self._rows.constants(), *self.legs.values(), *self._room.values(), *settled)
        return copy.deepcopy(self, {id(part): part for part in shared})

    def position(self, number: int, now_s: int) -> Position | None:
        """Of a rider who has set off. After the last ride, it is where that ended."""
        journey = self.journey(number)
        if journey is None or self.waits(number, now_s):
            return None
        for ride in journey.rides:
            on_at, on_s, off_at, off_s = self.ride_ends(ride)
            if now_s <= on_s:
                return Position(on_at, on_s, None)
            if now_s < off_s:
                ahead = [self.legs[row] for row in self._rows.rows_of([ride])]
                if leg := next((leg for leg in reversed(ahead) if now_s <= leg.arrive_s), None):
                    return Position(leg.to_stop, leg.arrive_s, leg.id)
                break
        return Position(off_at, off_s, None)

    def ride_ends(self, ride: Ride) -> tuple[int, int, int, int]:
        """The place and the time of getting on, and of getting off."""
        if self.ways and ride[1] < 0:
            return self.ways.ride_ends(*ride)
        on, off = self.legs[ride[0]], self.legs[ride[1]]
        return on.from_stop, on.depart_s, off.to_stop, off.arrive_s

    def free_places(self, row: int) -> _Places:
        return self._room[row]

    def held_rows(self, number: int) -> set[int]:
        """Those on which a rider has seats."""
        journey, reserved = self._riders[number].journey, self._riders[number].reserved
        return set(self._rows.rows_of(journey.rides) if journey else reserved or ())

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
        reserved: Iterable[int] = (),
    ) -> list[int]:
        """Publish a row, by default max-ride ahead. Returns the riders whose booking changed.

        The `reserved` riders take their places on it first.
        """
        rules = self._rules
        self._move_clock(depart_s - rules.max_ride_s if decided_s is None else decided_s)
        row = self._add_row(vehicle, from_stop, to_stop, depart_s, arrive_s, self._now_s)
        for number in reserved:
            self.reserve(number, [row])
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
            waiting = [r for r in self._bound_for[place] if self._riders[r].chooses_at(now_s)]
            self._bound_for[place] = waiting
            for number in waiting:
                wish, held = self._riders[number].wish, self._riders[number].journey
                from_s, to_s = arrival_span_s(wish, rules, held)
                if reached_s <= to_s:
                    _, finishes, least_s = self._rows.ends(wish)
                    by_s = max(reached_s + finishes[place], from_s)
                    set_off_s = max(now_s, wish.ready_s, by_s - rules.max_ride_s)
                    if by_s <= to_s and set_off_s + least_s[from_stop] <= depart_s:
                        helped[number] = min(by_s, helped.get(number, by_s))
        return helped

    def request(self, wish: Rider, chooses: bool = True) -> list[int]:
        """Add the next rider, numbered from 0. Returns the riders whose booking changed.

        One who does not choose, or has a wheelchair, travels by reservation or not at all.
        """
        self._move_clock(wish.time_s)
        number, self.requested = self.requested, self.requested + 1
        self._riders[number] = _Rider(wish, last_boarding_s(wish, self._rules))
        if wish.wheelchairs or not chooses:
            self.reserve(number)
        if self.too_far(wish) or wish.wheelchairs or not chooses:
            return self._offer({})
        self._enlist(number)
        return self._offer({number: self._endings(self._riders[number])})

    def reserve(self, number: int, rows: Iterable[int] = ()) -> None:
        """The rider keeps any journey and chooses no other, and takes places on these rows."""
        rider = self._riders[number]
        rider.reserved = rider.reserved or []
        for row in rows:
            rider.reserved.append(row)
            self._set_room(row, tuple(map(sub, self._room[row], rider.wish.places)))

    def is_reserved(self, number: int) -> bool:
        """Whether the rider has stopped choosing."""
        return self._riders[number].reserved is not None

    def complete(self, number: int, rides: Sequence[Ride]) -> None:
        """Give a rider the journey of these rides, whose places are taken already."""
        self._riders[number].journey = self.itinerary(self.rider(number), rides)

    def itinerary(self, wish: Rider, rides: Sequence[Ride]) -> Itinerary:
        """Of rides that lead from the rider's origin to the destination."""
        starts, finishes, _ = self._rows.ends(wish)
        on_at, on_s, _, _ = self.ride_ends(rides[0])
        _, _, off_at, off_s = self.ride_ends(rides[-1])
        return Itinerary(on_s - starts[on_at], off_s + finishes[off_at], tuple(rides))

    def ends(self, wish: Rider) -> Ends:
        """The places at which the rider can get on and off, each with its walk."""
        return self._rows.ends(wish)

    def cancel(self, number: int, time_s: int) -> list[int]:
        """Withdraw a rider who has not boarded. Returns the other riders whose booking changed."""
        self._move_clock(time_s)
        rider = self._riders[number]
        self._free(self.held_rows(number), rider.wish.places, [])
        rider.journey, rider.last_boarding_s, rider.reserved = None, -UNLIMITED, None
        return self._offer({})

    def feed(
        self,
        timetable: Timetable,
        requests: Requests,
        decided_s: NDArray[np.int32] | None = None,
        wishes: Wishes | None = None,
        points: NDArray[np.float64] | None = None,
        reservations: Reservations | None = None,
    ) -> None:
        """Publish further rows and take further requests, each at its time.

        A reservation takes its places on each row once that is published and its rider has asked.
        """
        decided_s = timetable.depart_s - self._rules.max_ride_s if decided_s is None else decided_s
        rows = list(zip(*(column.tolist() for column in (*timetable, decided_s)), strict=True))
        asked = riders_of(requests, wishes, points)
        times_s = np.concatenate([decided_s, requests.time_s])
        reserved, _, refused = reservations or NO_RESERVATIONS
        held = {number: _rows_ridden(timetable, rides) for number, rides in reserved.items()}
        awaited: defaultdict[int, list[int]] = defaultdict(list)  # row: riders
        for event in np.argsort(times_s, kind="stable").tolist():
            if (number := event - len(rows)) < 0:
                self.publish(*rows[event], reserved=awaited.pop(event, ()))  # type: ignore[misc]
                continue
            self.request(asked[number], number not in reserved and number not in refused)
            for row in held.get(number, ()):
                if row < self.published:
                    self.reserve(number, [row])
                else:
                    awaited[row].append(number)
        for number, rides in reserved.items():
            self.complete(number, rides)

    def forget(self, before: int, riders: Iterable[int]) -> None:
        """Drop riders who wait no more, and the rows before one, which have left and none holds.

        No later booking changes, and no number does.
        """
        for number in riders:
            del self._riders[number]
        gone = [*takewhile(lambda leg: leg.id < before, self.legs.values())]
        for leg in gone:
            del self.legs[leg.id], self._room[leg.id]
        self._rows.forget(gone)
        blocked, freed = (
            [(row, rider) for row, rider in pairs if row >= before and rider in self._riders]
            for pairs in self._obstacles()
        )
        self._index(blocked, freed)

    def stored(self) -> Tables:
        """All that `restore` needs."""
        riders, (blocked, freed) = self._riders.items(), self._obstacles()
        rides = ((n, *ride) for n, rider in riders if rider.journey for ride in rider.journey.rides)
        wishes = ((n, r.last_boarding_s, *r.wish[:7]) for n, r in riders)
        first = self.published - len(self.legs)
        placed = {n: points_of(r.wish) for n, r in riders if r.wish.points}
        reserved = (
            (n, row) for n, r in riders if r.reserved is not None for row in r.reserved or [-1]
        )
        return {
            "counters": np.array([self._now_s, self.requested, first], np.int32),
            "rows": as_table(((*leg[:6], *self._room[n]) for n, leg in self.legs.items()), 8),
            "riders": as_table(wishes, 9),
            "rides": as_table(rides, 3),
            "reserved": as_table(reserved, 2),
            "blocked": as_table(blocked, 2),
            "freed": as_table(freed, 2),
            "placed": np.array([*placed], np.int32),
            "points": np.array([*placed.values()]).reshape(-1, 2, 2),
        }

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        """Bring empty bookings to where others were when they were stored."""
        self._now_s, self.requested, self._rows.added = tables["counters"].tolist()
        for row in tables["rows"].tolist():
            self._room[self._add_row(*row[:6])] = tuple(row[6:])
        for number, until_s, *wish in tables["riders"].tolist():
            self._riders[number] = _Rider(Rider(*wish), until_s)
        for number, ends in zip(tables.get("placed", ()), tables.get("points", ()), strict=True):
            points = (None if np.isnan(end[0]) else tuple(end.tolist()) for end in ends)
            self._riders[number].wish = self.rider(number)._replace(points=tuple(points))  # type: ignore[arg-type]
        taken = defaultdict(list)
        for number, first, last in tables["rides"].tolist():
            taken[number].append((first, last))
        for number, rides in taken.items():
            self._riders[number].journey = self.itinerary(self.rider(number), rides)
        for number, row in tables["reserved"].tolist():
            self.reserve(number)
            self._riders[number].reserved += [row] * (row >= 0)  # type: ignore[operator]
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
            if rider.chooses_at(self._now_s) and not self.too_far(rider.wish):
                self._enlist(number)
        for row, number in blocked:
            self._blocked_by[row].add(number)
        for row, number in freed:
            self._freed_for[number].append(row)

    def _add_row(self, *columns: int) -> int:
        """Those of a PublishedLeg, but for its id."""
        row = self._rows.add(*columns[:5])
        self.legs[row] = PublishedLeg._make((*columns, row))
        self._set_room(row, self._places[columns[0]])
        return row

    def _enlist(self, number: int) -> None:
        wish = self._riders[number].wish
        self._rows_too_full(wish.places)
        for place in self._rows.ends(wish).finishes:
            self._bound_for[place].append(number)

    def _rows_too_full(self, needed: _Places) -> set[int]:
        """They are kept up to date from now on."""
        if needed not in self._full:
            self._full[needed] = {n for n, room in self._room.items() if any(map(lt, room, needed))}
        return self._full[needed]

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
            if not rider.chooses_at(self._now_s):
                continue
            if self._full[rider.wish.places].issuperset(freed):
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
        wish, full = rider.wish, self._full[rider.wish.places]
        own_full = held & full  # a rider's own seats are free to that rider
        full -= own_full
        found, in_the_way = self._rows.journey_for(wish, self._now_s, endings, full)
        full |= own_full
        self._wait_for(in_the_way, number)
        kept, change_s = rider.journey, self._rules.change_s
        if not found or (kept and found.rank(wish, change_s) >= kept.rank(wish, change_s)):
            return False
        rider.journey = found
        taken = self.held_rows(number)
        for row in taken - held:
            self._set_room(row, tuple(map(sub, self._room[row], wish.places)))
        self._free(held - taken, wish.places, queue)
        return True

    def _set_room(self, row: int, room: _Places) -> None:
        self._room[row] = room
        for needed, full in self._full.items():
            (full.add if any(map(lt, room, needed)) else full.discard)(row)

    def _free(self, rows: set[int], places: _Places, queue: list[int]) -> None:
        for row in rows:
            self._set_room(row, tuple(map(add, self._room[row], places)))
            for other in self._blocked_by.pop(row, ()):
                self._freed_for[other].append(row)
                heapq.heappush(queue, other)

    def _wait_for(self, rows: list[int], rider: int) -> None:
        for row in rows:
            self._blocked_by[row].add(rider)
