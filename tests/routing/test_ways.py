"""Walks and fixed lines, against a listing of every journey."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.network.fleet import seats_only
from od2n_jax.network.lines import separate_trips
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import no_timetable
from od2n_jax.network.walking import Walking
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.journeys import Reason, modes, row_loads, setting_off_s
from od2n_jax.routing.profiles import profiles
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.routing.ways import Access, Ways
from tests.oracle import ride_limit_s, substrate_of, timetable_of

A_METRE = 180 / math.pi / 6_371_008.8  # of latitude. Every place here is on one meridian
A_METRE_A_SECOND = 3.6


def lines_of(north_m, trips):
    """A trip is a list of calls: stop, arrival, departure and, optionally, boards and alights."""
    calls = [(n, *call, True, True)[:6] for n, trip in enumerate(trips) for call in trip]
    table = np.array(calls, np.int32).reshape(-1, 6).T
    return separate_trips(
        np.array(north_m) * A_METRE, np.zeros(len(north_m)), *table[:4], *table[4:] > 0
    )


def ways_of(north_m, walk_m, lines, ours, substrate, rules):
    walking = Walking(walk_m, A_METRE_A_SECOND) if walk_m else None
    lat, shortest_s = np.array(north_m) * A_METRE, shortest_rides_s(substrate, rules)
    return Ways(lat, 0 * lat, walking, lines, ours, shortest_s, rules.max_ride_s)


class Town:
    """A random case. Times and distances are multiples of 30, so that ties are common."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.rules = Rules(
            max_wait_s=int(rng.choice([120, 300, UNLIMITED])),
            max_ride_s=int(rng.choice([300, 480])),
            dwell_s=int(rng.choice([0, 30])),
            transfer_s=int(rng.choice([0, 0, 60])),
            max_transfers=int(rng.choice([0, 1, 2, UNLIMITED, UNLIMITED])),
        )
        self.substrate = substrate_of(30 * rng.integers(1, 5, (4, 4)))
        self.walk_m = int(rng.choice([0, 65, 95]))
        self.timetable = timetable_of(
            rng.integers(0, 4, (2, 7)).tolist(), self.substrate, self.rules
        )
        self.north_m = 30 * rng.integers(0, 25, 9)
        self.ours = np.array([0, 1, -1, -1, -1], np.int32)
        self.trips = [self._trip() for _ in range(rng.integers(0, 6))]
        lines = lines_of(self.north_m[4:], self.trips)
        ways = ways_of(self.north_m[:4], self.walk_m, lines, self.ours, self.substrate, self.rules)

        ends = np.array([rng.permutation(4)[:2] for _ in range(10)], np.int32)
        self.requests = Requests(np.sort(30 * rng.integers(0, 12, 10)).astype(np.int32), *ends.T)
        self.points_m = 30.0 * rng.integers(0, 25, (10, 2))
        self.points_m[rng.random((10, 2)) < (0.7 if self.walk_m else 1)] = np.nan
        self.access = Access(ways, np.stack([self.points_m * A_METRE, 0 * self.points_m], axis=2))

    def _trip(self):
        times_s = np.cumsum(30 * self.rng.integers(0, 3, 8)) + 30 * self.rng.integers(0, 10)
        stops, may = self.rng.integers(0, 5, 4), self.rng.random((2, 4)) < 0.85
        return list(zip(stops, times_s[::2], times_s[1::2], *may, strict=True))

    def rides(self, decided_s):
        """Each is where and when it begins and ends, its fleet rows, and when it is published."""
        t, found = self.timetable, []
        for vehicle in set(t.vehicle):
            own = np.flatnonzero(t.vehicle == vehicle)
            moving = [row for row in own if t.from_stop[row] != t.to_stop[row]]
            for a, b in [*combinations(moving, 2), *zip(moving, moving, strict=True)]:
                rows = own[(a <= own) & (own <= b)].tolist()
                ends = t.from_stop[a], t.depart_s[a], t.to_stop[b], t.arrive_s[b]
                found.append((*ends, rows, decided_s[b]))
        place = [own if own >= 0 else 4 + stop for stop, own in enumerate(self.ours)]
        for on, off in (pair for trip in self.trips for pair in combinations(trip, 2)):
            if on[3] and off[4]:
                found.append((place[on[0]], on[2], place[off[0]], off[1], [], -UNLIMITED))
        return found

    def walk_s(self, here, there):
        """A float is a point, and an int a place."""
        if not isinstance(here, float) and not isinstance(there, float) and here == there:
            return 0
        one, other = (at if isinstance(at, float) else self.north_m[at] for at in (here, there))
        return abs(one - other) if self.walk_m and abs(one - other) <= self.walk_m else math.inf

    def journeys(self, number, decided_s):
        """The setting off, arrival and changes of every journey within the ride limit."""
        start, finish = (
            stops[number] if math.isnan(point) else float(point)
            for stops, point in zip(self.requests[1:], self.points_m[number], strict=True)
        )
        rides, rules = self.rides(decided_s), self.rules
        first = {(r[1] - self.walk_s(start, r[0]), r[2], r[3], r[5]) for r in rides}
        reached = {state[:3] for state in first if -math.inf < state[0] >= state[3]}
        limit_s = ride_limit_s(rules, self.substrate, *(of[number] for of in self.requests[1:]))
        for changes in range(min(rules.max_transfers, 8) + 1):
            for set_off_s, at, time_s in reached:
                if (arrive_s := time_s + self.walk_s(at, finish)) - set_off_s <= limit_s:
                    yield set_off_s, arrive_s, changes
            reached = {
                (set_off_s, there, arrive_s)
                for set_off_s, at, time_s in reached
                for here, depart_s, there, arrive_s, _, published_s in rides
                if depart_s - time_s >= max(self.walk_s(at, here), rules.transfer_s)
                and published_s <= set_off_s >= arrive_s - rules.max_ride_s
            }

    def best(self, decided_s=None, due_s=None):
        rules, cost = self.rules, self.rules.change_s
        decided_s = self.timetable.depart_s - rules.max_ride_s if decided_s is None else decided_s
        for number, time_s in enumerate(self.requests.time_s):
            found = [j for j in self.journeys(number, decided_s) if j[0] >= time_s]
            if due_s is None:
                found = [j for j in found if j[0] - time_s <= rules.max_wait_s]
                yield min(
                    found, key=lambda j: (j[1] + cost * j[2], j[2], -j[0]), default=(-1, -1, -1)
                )
            else:
                found = [j for j in found if 0 <= due_s[number] - j[1] <= rules.max_wait_s]
                yield min(
                    found, key=lambda j: (cost * j[2] - j[0], j[1], j[2]), default=(-1, -1, -1)
                )

    def routed(self, beyond=None, **rules):
        case = self.timetable, self.requests, self.rules._replace(**rules), self.substrate
        return route(*case, beyond, self.access)


def outcomes(journeys):
    return list(zip(setting_off_s(journeys), journeys.arrive_s, journeys.transfers, strict=True))


def test_every_rider_gets_the_best_of_all_journeys_whether_routed_or_booked():
    kinds = Counter()
    for town in map(Town, range(150)):
        best, routed = list(town.best()), town.routed()
        assert outcomes(routed) == best
        assert outcomes(town.routed(seats=100)) == best
        kinds.update(zip(*modes(routed), strict=True))
    assert len(kinds) == 4 and min(kinds.values()) > 20


def test_at_short_notice_a_journey_is_published_before_its_rider_sets_off():
    differs = 0
    for town in map(Town, range(60)):
        decided_s = town.timetable.depart_s - 90
        best = list(town.best(decided_s))
        differs += best != list(town.best())
        # A rider who has set off cannot take a later publication, so compare those left waiting.
        booked = outcomes(town.routed(BookingTerms(decided_s, None, seats_only([UNLIMITED] * 2))))
        for number, (got, due) in enumerate(zip(booked, best, strict=True)):
            assert (got[0] < 0) == (due[0] < 0)
            if got[0] >= 0:
                assert got in set(town.journeys(number, decided_s))
                assert got == due or got[0] < due[0]
    assert differs > 5


def test_a_rider_who_must_arrive_by_a_time_sets_off_last():
    served = 0
    for town in map(Town, range(60)):
        time_s, decided_s = town.requests.time_s, 0 * town.timetable.depart_s - 1
        wishes = Wishes(time_s, time_s + 420, 0 * time_s + 1, 0 * time_s)
        booked = town.routed(BookingTerms(decided_s, wishes, seats_only([UNLIMITED] * 2)))
        assert outcomes(booked) == list(town.best(decided_s, wishes.due_s))
        served += booked.served.sum()
    assert served > 100


def test_riders_who_walk_and_take_lines_mind_detours_and_changes():
    differs = Counter()
    for town in map(Town, range(16)):
        time_s, decided_s = town.requests.time_s, 0 * town.timetable.depart_s - 1
        wishes = Wishes(time_s, time_s + 420, 0 * time_s + 1, 0 * time_s)
        before = list(town.best(decided_s))
        for name, value in (("change_s", 150), ("detour_permille", 500)):
            town.rules = town.rules._replace(allowance_s=90, **{name: value})
            for asked, due_s in ((wishes, wishes.due_s), (None, None)):
                terms = BookingTerms(decided_s, asked, seats_only([UNLIMITED] * 2))
                best = list(town.best(decided_s, due_s))
                assert outcomes(town.routed(terms)) == best
            differs[name], before = differs[name] + (best != before), best
        town.rules = town.rules._replace(change_s=0)
        assert outcomes(town.routed()) == list(town.best())
    assert min(differs.values()) > 0


def test_seats_bind_on_the_fleet_and_never_on_a_fixed_line():
    refused = crowded = 0
    for town in map(Town, range(60)):
        journeys = town.routed(seats=1)
        assert row_loads(town.timetable, journeys.rides).max() <= 1
        refused += np.sum(journeys.reason == Reason.NO_SEAT)
        rows = journeys.passages.rides.first_row
        crowded += len(set(rows[rows < 0])) < np.sum(rows < 0)
        town.timetable = no_timetable()
        assert np.all(journeys.served >= town.routed().served)
    assert refused > 10 and crowded > 10


@pytest.fixture
def railway():
    """Stops at 0, 5,000 and 9,000 m. A train runs from 100 m past the second to near the third."""
    rules, substrate = Rules(transfer_s=120), substrate_of(np.full((3, 3), 600))
    lines = lines_of([5100, 8950], [[(0, 720, 720), (1, 960, 960)]])
    return ways_of([0, 5000, 9000], 200, lines, None, substrate, rules), rules, substrate


def test_a_rider_is_brought_to_a_train_and_walks_to_it_and_from_it(railway):
    ways, rules, substrate = railway
    timetable = timetable_of([[0, 1]], substrate, rules)
    requests = Requests(*np.array([[0, 0], [0, 1], [2, 2]], np.int32))
    journeys = route(timetable, requests, rules, substrate, None, Access(ways))
    assert outcomes(journeys) == [(0, 1010, 1), (620, 1010, 0)]
    assert journeys.board_s.tolist() == [0, 720]
    assert np.stack(journeys.passages.walks[:5], axis=1).tolist() == [
        [0, 1, 3, 600, 700],
        [0, 4, 2, 960, 1010],
        [1, 1, 3, 620, 720],
        [1, 4, 2, 960, 1010],
    ]


def test_the_planners_profiles_know_when_the_train_runs(railway):
    ways, rules, _ = railway
    found = profiles(ways, rules, np.array([540, 600, 615, 1065, 1080]), UNLIMITED)
    assert found.to_destination_s[:, 1, 2].tolist() == [470, 410, *[UNLIMITED] * 3]
    assert found.from_origin_s[:, 2, 1].tolist() == [*[UNLIMITED] * 4, 460]
    assert np.all(found.to_destination_s[:, 0, 1:] == UNLIMITED)
    none = profiles(ways, rules, np.array([540]), 0)
    assert none.to_destination_s[0, 1].tolist() == [UNLIMITED, 0, UNLIMITED]


def test_the_profiles_never_promise_more_than_the_router_gives_and_mostly_as_much():
    same = promised = 0
    for town in map(Town, range(150)):
        times_s, rules = np.arange(0, 360, 60), town.rules._replace(max_wait_s=UNLIMITED)
        took_s = profiles(town.access.ways, rules, times_s, rules.max_transfers + 1)[1]
        step, origin, goal = np.nonzero((took_s < UNLIMITED) & (took_s > town.walk_m))
        requests = Requests(times_s[step], origin, goal)
        exact = route(
            no_timetable(), requests, rules, town.substrate, None, Access(town.access.ways)
        )
        arrive_s = times_s[step] + took_s[step, origin, goal]
        assert np.all(exact.served & (exact.arrive_s <= arrive_s))
        same, promised = same + np.sum(exact.arrive_s == arrive_s), promised + len(step)
    assert same > 0.8 * promised > 100
