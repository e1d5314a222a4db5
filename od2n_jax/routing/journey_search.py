"""One rider's best journey on a growing timetable, searched backwards from the destination."""

import heapq
from bisect import bisect_left, insort
from collections.abc import Container, Iterator, Sequence
from itertools import chain, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate, direct_drive_s, great_circle_km, ride_limit_s
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.routing.change_rules import Arrival, RuledCall
from od2n_jax.routing.journeys import Ride
from od2n_jax.routing.ways import NO_ROW, Ends, Hop, Ways

Ending = tuple[int, int]
"""When a rider would reach the destination from a last row, and that row."""

_LONGEST_WAY_ON_S = 3 * 3600


class Itinerary(NamedTuple):
    """One rider's way from origin to destination."""

    board_s: int  # for a rider who walks to the first boarding, setting off
    arrive_s: int
    rides: tuple[Ride, ...]

    def rank(self, rider: Rider, change_s: int) -> tuple[int, int, int]:
        """Lower is better: earliest arrival, then fewest changes, then latest boarding.

        For a rider who must arrive by a time, the latest boarding comes first. Each change makes
        what comes first worse by `change_s`.
        """
        changes = len(self.rides) - 1
        if rider.due_s < NEVER_S:
            return changes * change_s - self.board_s, self.arrive_s, changes
        return changes * change_s + self.arrive_s, changes, -self.board_s


def last_boarding_s(rider: Rider, rules: Rules) -> int:
    """When a rider's wait runs out."""
    return rider.due_s if rider.due_s < NEVER_S else rider.ready_s + rules.max_wait_s


def arrival_span_s(rider: Rider, rules: Rules, held: Itinerary | None = None) -> tuple[int, int]:
    """The first and the last second at which a journey may end, to be as good as one held."""
    if rider.due_s < NEVER_S:
        return rider.due_s - rules.max_wait_s, rider.due_s
    last_s = rider.ready_s + rules.max_wait_s + rules.max_ride_s
    return rider.ready_s, min(last_s, held.rank(rider, rules.change_s)[0]) if held else last_s


def shortest_rides_s(substrate: Substrate, rules: Rules) -> NDArray[np.int32]:
    """[V, V] the least time from boarding to arrival on any timetable; UNLIMITED past max-ride."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    stopover_s = min(rules.dwell_s, rules.transfer_s) if rules.max_transfers else rules.dwell_s
    leg_s = substrate.at_best().leg_s
    legs_s = np.where(leg_s <= rules.max_ride_s, leg_s + stopover_s, 0)
    ride_s = dijkstra(csr_array(legs_s), limit=rules.max_ride_s + stopover_s) - stopover_s
    return np.clip(ride_s, 0, UNLIMITED).astype(np.int32)


class _Limits(NamedTuple):
    """Of one search. All are inclusive."""

    set_off_s: int
    ride_s: int
    changes: int


class _Trail(NamedTuple):
    """What one rider's search has been through, and need not go through for a later arrival.

    The ride limit only leaves a later arrival fewer first boardings.
    """

    rows: dict[int, int]  # each with the changes that were left when it was last reached
    # By place or, under a feed's rules, by call: the latest departure whose feeders were sought.
    boarded_s: dict[int | RuledCall, int]
    looked_until_s: dict[int, int]  # by place, the first arrival that is not among those
    barred: dict[int, list[Arrival]]  # by place, those among them that the rules have kept back
    in_the_way: list[int]  # those of the `full` rows that it has met
    full: Container[int]


class PublishedRows:
    """The timetable so far, indexed for search. Rows are numbered in the order they are added."""

    def __init__(
        self,
        rules: Rules,
        shortest_s: NDArray[np.int32],
        ways: Ways | None = None,
        substrate: Substrate | None = None,
    ) -> None:
        """`shortest_s` is from `shortest_rides_s`, and no row may be quicker than it allows.

        A limit on detours needs the `substrate`.
        """
        assert substrate or rules.detour_permille >= UNLIMITED
        self._rules, self._ways = rules, ways
        self._substrate = substrate if rules.detour_permille < UNLIMITED else None
        self._shortest_s = [row.data for row in shortest_s]  # views that index to plain ints
        self._near = ways.near if ways else [[(stop, 0)] for stop in range(len(shortest_s))]
        self._rows: dict[int, Hop] = {}
        self.added = 0  # the number of the next row
        self._latest: dict[int, int] = {}  # each vehicle's last row
        self._arrivals: list[list[tuple[int, int]]] = [[] for _ in shortest_s]  # (arrive_s, row)
        # (depart_s, arrive_s, to_stop)
        self._departures: list[list[tuple[int, int, int]]] = [[] for _ in shortest_s]
        if ways:
            self._arrivals = _own_copy(ways.arrivals, ways.stops)
            self._departures = _own_copy(ways.departures, ways.stops)

    def add(self, vehicle: int, from_stop: int, to_stop: int, depart_s: int, arrive_s: int) -> int:
        """Append a vehicle's next row, and return its number."""
        row, self.added = self.added, self.added + 1
        previous, self._latest[vehicle] = self._latest.get(vehicle, NO_ROW), row
        self._rows[row] = (*self._list(from_stop, to_stop, depart_s, arrive_s, row), previous)
        return row

    def replace(self, old: PublishedLeg, new: PublishedLeg) -> None:
        """Give a row other times, or another end."""
        self._unlist(old)
        self._rows[new.id] = (*self._list(*new[1:5], new.id), self._rows[new.id][3])

    def forget(self, legs: Sequence[PublishedLeg]) -> None:
        """Drop rows, each with all of its vehicle's earlier ones."""
        rows = self._rows
        for leg in legs:
            del rows[leg.id]
            self._unlist(leg)
        rows |= {row: (*hop[:3], NO_ROW) for row, hop in rows.items() if hop[3] not in rows}
        self._latest = {vehicle: row for vehicle, row in self._latest.items() if row in rows}

    def constants(self) -> list[object]:
        """The parts that never change, which a copy may share."""
        stops, indexes = len(self._shortest_s), (self._arrivals, self._departures)
        entries = (chain(*index[:stops], index[stops:]) for index in indexes)
        return [
            self._shortest_s,
            self._near,
            self._substrate,
            *self._rows.values(),
            *chain(*entries),
        ]

    def ends(self, rider: Rider) -> Ends:
        if self._ways:
            return self._ways.ends(rider)
        return Ends({rider.origin: 0}, {rider.destination: 0}, self._shortest_s[rider.origin])

    def limit_s(self, rider: Rider) -> int:
        """The rider's own ride limit."""
        if self._substrate is None:
            return self._rules.max_ride_s
        at_s = rider.due_s if rider.due_s < NEVER_S else rider.ready_s
        direct_s = direct_drive_s(self._substrate, rider.origin, rider.destination, at_s)
        if (ways := self._ways) and ways.direct_kmh and any(points := rider.points or ()):
            ends = zip(points, rider[1:3], strict=True)
            here, there = (point or (ways.lat[stop], ways.lon[stop]) for point, stop in ends)
            steady_s = np.int64(ways.direct_s(great_circle_km(*here, *there)))
            direct_s = self._substrate.taking_s(steady_s, True, at_s)
        return int(ride_limit_s(self._rules, int(direct_s)))

    def has_no_stop(self, rider: Rider) -> bool:
        """Whether an end has none within a walk."""
        return self._ways is not None and not all(self._ways.walks(rider))

    def too_far(self, rider: Rider) -> bool:
        """Whether no timetable of the fleet could bring the rider there within the ride limit."""
        if self.has_no_stop(rider):
            return True
        (_, finishes, least_s), limit_s = self.ends(rider), self.limit_s(rider)
        return all(least_s[at] + walk_s > limit_s for at, walk_s in finishes.items())

    def onward(self, stop: int, from_s: int, until_s: int) -> dict[int, int]:
        """The first arrival at each place after one at a stop, were changes free, up to a time."""
        reached: dict[int, int] = {}
        queue, ready_s = [(from_s, stop)], [until_s + 1] * len(self._near)
        while queue:
            time_s, here = heapq.heappop(queue)
            if here in reached or time_s > until_s:
                continue
            reached[here] = time_s
            for place, walk_s in self._near[here]:
                if (there_s := time_s + walk_s) < (known_s := ready_s[place]):
                    ready_s[place], legs = there_s, self._departures[place]
                    for leg in legs[bisect_left(legs, (there_s,)) : bisect_left(legs, (known_s,))]:
                        heapq.heappush(queue, leg[1:])
        return reached

    def rows_of(self, rides: Sequence[Ride]) -> Iterator[int]:
        """Every row of the fleet on which these rides take a seat."""
        for first, row in rides:
            while row >= first >= 0:
                yield row
                row = self._rows[row][3]

    def endings(self, rider: Rider, from_s: int, held: Itinerary | None = None) -> list[Ending]:
        """In order, every way to end a journey, from a time on, at least as well as one held."""
        first_s, until_s = arrival_span_s(rider, self._rules, held)
        return self._endings(self.ends(rider), max(first_s, from_s), until_s)

    def journey_for(
        self, rider: Rider, now_s: int, endings: Sequence[Ending], full: Container[int] = ()
    ) -> tuple[Itinerary | None, list[int]]:
        """The journey of the best rank, and the full rows in the way, as in `best_journey`."""
        rules, best, in_the_way = self._rules, None, list[int]()
        ends, earliest_s = self.ends(rider), max(now_s, rider.ready_s)
        limits = _Limits(last_boarding_s(rider, rules), self.limit_s(rider), rules.max_transfers)
        while limits.changes >= 0:
            found, from_s = None, earliest_s
            while not found or rider.due_s < NEVER_S:
                later, more = self.best_journey(ends, from_s, limits, endings, full)
                in_the_way += more
                if not later:
                    break
                found, from_s = later, later.board_s + 1
            if not (found and rules.change_s):
                return best or found, in_the_way
            # Only a journey with fewer changes can make up for being slower.
            best = min(best or found, found, key=lambda each: each.rank(rider, rules.change_s))
            limits = limits._replace(changes=len(found.rides) - 2)
            until_s = arrival_span_s(rider, rules, best)[1]
            endings = [ending for ending in endings if ending[0] <= until_s]
        return best, in_the_way

    def best_journey(
        self,
        ends: Ends,
        earliest_s: int,
        limits: _Limits,
        endings: Sequence[Ending],
        full: Container[int] = (),
    ) -> tuple[Itinerary | None, list[int]]:
        """The best journey from a time on with one of these endings, were changes free.

        Among journeys of equal rank, working back from the destination, each ride is the first to
        arrive, then the first published, and is boarded as late as possible. No row in `full` is
        used. Also returns the full rows that were in the way: every better journey uses one.
        """
        trail = _Trail({}, {}, {}, {}, [], full)
        for arrive_s, group in groupby(endings, itemgetter(0)):
            from_s = max(earliest_s, arrive_s - limits.ride_s)
            if limits.changes < UNLIMITED:  # a place may be reached in fewer changes
                trail = trail._replace(boarded_s={}, looked_until_s={}, barred={})
            set_off_s, rides = self._search(ends, from_s, limits, [*group], trail)
            if rides:
                return Itinerary(set_off_s, arrive_s, rides), trail.in_the_way
        return None, trail.in_the_way

    def later_journey(
        self, rider: Rider, now_s: int, over_s: int, full: Container[int]
    ) -> Itinerary | None:
        """The first to arrive, of those that miss no limit by more than so much."""
        rules, ends, from_s = self._rules, self.ends(rider), max(now_s, rider.ready_s)
        limits = last_boarding_s(rider, rules) + over_s, self.limit_s(rider) + over_s
        first_s, until_s = arrival_span_s(rider, rules)
        endings = self._endings(ends, max(first_s, from_s), until_s + 2 * over_s)
        return self.best_journey(
            ends, from_s, _Limits(*limits, rules.max_transfers), endings, full
        )[0]

    def way_on(
        self,
        rider: Rider,
        behind: tuple[Ride, ...],
        arrival: tuple[int, int],
        now_s: int,
        stays: PublishedLeg | None,
        full: Container[int],
    ) -> tuple[Ride, ...] | None:
        """The rides that arrive first after some `behind`, which end at a place and a time.

        The rider may stay on board for a leg. Of the limits only that on changes counts, and only
        where some way keeps it.
        """
        (place, there_s), rules = arrival, self._rules
        to = rider._replace(origin=place, points=rider.points and (None, rider.points[1]))
        _, finishes, least_s = self.ends(to)
        if place in finishes:
            return behind
        # Vehicles may have driven faster than a timetable allows.
        least_s, stood_s = (np.asarray(least_s) // 2).data, max(now_s - there_s, 0)
        starts = {at: max(stood_s + s, rules.transfer_s) for at, s in self._near[place]}
        changing, staying = (Ends(of, finishes, least_s) for of in (starts, {place: 0}))
        endings = self._endings(changing, there_s + stood_s, there_s + stood_s + _LONGEST_WAY_ON_S)
        left = rules.max_transfers - len(behind) * (rules.max_transfers < UNLIMITED)
        for changes in dict.fromkeys((left, UNLIMITED)):
            stay, change, rest = None, None, endings
            if stays and changes >= -1:
                limits = _Limits(stays.depart_s, UNLIMITED, min(changes + 1, UNLIMITED))
                stay = self.best_journey(staying, stays.depart_s, limits, endings, full)[0]
                stay = stay if stay and stay.rides[0][0] == stays.id else None
                rest = [of for of in endings if not stay or of[0] < stay.arrive_s - rules.change_s]
            if changes >= 0:
                limits = _Limits(UNLIMITED, UNLIMITED, changes)
                change = self.best_journey(changing, there_s, limits, rest, full)[0]
            if found := change or stay:
                (first, last), *more = found.rides
                if stays and first == stays.id:
                    return (*behind[:-1], (behind[-1][0], last), *more)
                return behind + found.rides
        return None

    def change_s(self, off_at: int, on_at: int) -> int:
        """The least time from getting off at one place to boarding at another."""
        walk_s = 0 if off_at == on_at else dict(self._near[off_at]).get(on_at, UNLIMITED)
        return max(walk_s, self._rules.transfer_s)

    def _endings(self, ends: Ends, from_s: int, until_s: int) -> list[Ending]:
        return sorted(
            (arrive_s + walk_s, row)
            for place, walk_s in ends.finishes.items()
            for arrive_s, row in self._arriving(place, from_s - walk_s, until_s - walk_s)
        )

    def _list(
        self, from_stop: int, to_stop: int, depart_s: int, arrive_s: int, row: int
    ) -> tuple[int, int, bool]:
        """Index a row by its stops, and return the start of its `Hop`."""
        if from_stop != to_stop:
            insort(self._arrivals[to_stop], (arrive_s, row))
            insort(self._departures[from_stop], (depart_s, arrive_s, to_stop))
        return from_stop, depart_s, from_stop != to_stop

    def _unlist(self, leg: PublishedLeg) -> None:
        if leg.from_stop != leg.to_stop:
            arrivals, departures = self._arrivals[leg.to_stop], self._departures[leg.from_stop]
            del arrivals[bisect_left(arrivals, (leg.arrive_s, leg.id))]
            del departures[bisect_left(departures, (leg.depart_s, leg.arrive_s, leg.to_stop))]

    def _arriving(self, place: int, from_s: int, until_s: int) -> list[tuple[int, int]]:
        """The arrival and the number of each leg that reaches a place within inclusive times."""
        arrivals = self._arrivals[place]
        return arrivals[bisect_left(arrivals, (from_s,)) : bisect_left(arrivals, (until_s + 1,))]

    def _search(
        self, ends: Ends, earliest_s: int, limits: _Limits, endings: list[Ending], trail: _Trail
    ) -> tuple[int, tuple[Ride, ...]]:
        """Breadth first, one change a round, from rows that end journeys in the same second."""
        searched, boarded_s, looked_until_s, barred, in_the_way, full = trail
        (starts, _, least_s), ruled = ends, self._ways.change_rules if self._ways else None
        (latest_s, _, left), transfer_s = limits, self._rules.transfer_s
        fleet, fixed = self._rows, self._ways.rows if self._ways else self._rows
        frontier: list[tuple[list[Ending], tuple[Ride, ...]]] = [(endings, ())]
        while frontier:
            best_s, best, boardings = earliest_s - 1, tuple[Ride, ...](), []
            for arrivals, onward in frontier:
                for _, last in arrivals:
                    row, hops = last, fleet if last >= 0 else fixed
                    while row != NO_ROW and searched.get(row, -1) < left:
                        stop, time_s, boards, previous = hops[row]
                        if time_s < earliest_s + least_s[stop]:
                            break
                        searched[row] = left
                        if row in full:
                            in_the_way.append(row)
                            break
                        if boards:
                            boardings.append((stop, time_s, row, last, onward))
                            if stop in starts and best_s < time_s - starts[stop] <= latest_s:
                                best_s, best = time_s - starts[stop], ((row, last), *onward)
                        row = previous
            if best or left == 0:
                return best_s, best
            if left < UNLIMITED:
                left -= 1
            frontier = []
            for stop, time_s, row, last, onward in boardings:
                on = ruled.boarding[row] if ruled and row < 0 else None
                if boarded_s.get(on or stop, -UNLIMITED) >= time_s:
                    continue
                boarded_s[on or stop] = time_s
                for place, walk_s in self._near[stop]:
                    until_s = time_s - (walk_s if walk_s > transfer_s else transfer_s)
                    from_s = looked_until_s.get(place) or earliest_s + least_s[place]
                    feeders = None
                    if from_s <= until_s:
                        looked_until_s[place] = until_s + 1
                        feeders = self._arriving(place, from_s, until_s)
                    if ruled and ((on and feeders) or barred.get(place)):
                        waiting = barred.get(place, []) + (feeders or [])
                        feeders, barred[place] = ruled.sift(waiting, on, time_s, until_s)
                    if feeders:
                        frontier.append((feeders, ((row, last), *onward)))
        return earliest_s, ()


def _own_copy(index: list[list[Any]], stops: int) -> list[list[Any]]:
    """Of an index by place. The fleet only adds to the entries of the first few."""
    return [*map(list, index[:stops]), *index[stops:]]
