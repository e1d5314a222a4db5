"""transfers.txt from its text to journeys, against a plain reading of the GTFS reference."""

import re
from collections import Counter, namedtuple
from itertools import permutations

import numpy as np
import pytest

from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import no_timetable
from od2n_jax.network.walking import Walking
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.profiles import profiles
from od2n_jax.routing.router import route
from od2n_jax.routing.ways import Access, Ways
from tests.commute import A_METRE
from tests.inputs.feeds.agency import CALLS, Agency, calls, clock
from tests.oracle import substrate_of

Rule = namedtuple("Rule", "from_stop to_stop from_route to_route from_trip to_trip kind least_s")
HEADER = ",".join([*(f"{name}_id" for name in Rule._fields[:6]), "transfer_type,min_transfer_time"])
NORTH_M = {"A": 0, "B": 1000, "P": 2000, "Q": 2030, "C": 3000}  # P and Q are platforms of S
STOPS = "stop_id,stop_lat,stop_lon,parent_station\nS,40,-74,\n" + "\n".join(
    f"{stop},{40 + metres * A_METRE},-74,{'S' * (stop in 'PQ')}" for stop, metres in NORTH_M.items()
)
PAIRS = [pair for pair in permutations(NORTH_M, 2) if set(pair) != set("PQ")]


@pytest.fixture
def agency(tmp_path):
    return Agency(tmp_path)


def lines_of(agency, trips, rules, **tables):
    """A trip's id begins with its route's, and its calls are stops and seconds."""
    rows = [f"\n{t},{clock(s)},,{at},{n}" for t in trips for n, (at, s) in enumerate(trips[t])]
    return agency.lines(
        stops=STOPS,
        routes=None,
        trips="route_id,service_id,trip_id,block_id"
        + "".join(f"\n{t[0]},all,{t},b" for t in trips),
        stop_times=CALLS + "".join(rows),
        transfers="\n".join([HEADER, *(",".join(map(str, rule)) for rule in rules)]),
        hours=(0, 12),
        **tables,
    )


def ways_of(found, rules):
    """The planner's stops are the feed's, and riders walk a metre a second."""
    lat = 40 + A_METRE * np.array([*NORTH_M.values()])
    ours = np.array([[*NORTH_M].index(stop) for stop in found.stop_ids], np.int32)
    substrate = substrate_of(np.full((len(lat), len(lat)), 60))
    around = Walking(50, 3.6), found.lines, ours, shortest_rides_s(substrate, rules)
    return Ways(lat, 0 * lat - 74, *around, rules.max_ride_s), substrate


def routed(found, rules, asked):
    ways, substrate = ways_of(found, rules)
    rows = [(time_s, *map([*NORTH_M].index, ends)) for time_s, *ends in asked]
    journeys = route(
        no_timetable(), Requests(*np.array(rows).T), rules, substrate, None, Access(ways)
    )
    return [*zip(journeys.arrive_s, journeys.transfers, -journeys.passages.set_off_s, strict=True)]


def drawn(rng):
    trips = {}
    for number in range(14):
        stops, from_s = rng.permutation([*NORTH_M])[:3].tolist(), 60 * rng.integers(1, 12)
        if trips and rng.random() < 0.5:
            last, ends_s = trips[rng.choice([*trips])][-1]
            stops = [last, *(stop for stop in stops if stop != last)][:2]
            from_s = ends_s + 60 * rng.integers(0, 2)
        times_s = from_s + np.cumsum([0, *60 * rng.integers(1, 3, len(stops) - 1)])
        trips[f"{rng.choice([*'xyz'])}{number}"] = [*zip(stops, times_s.tolist(), strict=True)]
    rules = [
        Rule("", "", "", "", one, other, rng.choice([4, 4, 5]), "")
        for one, other in permutations(trips, 2)
        if trips[one][-1][0] == trips[other][0][0]
        and 0 <= trips[other][0][1] - trips[one][-1][1] < 99
    ]
    for _ in range(25):
        stops = rng.choice(["AA", "BB", "CC", "SS", "SS", "PQ", "QP", "PP", "SQ"])
        routes = (rng.choice([*"xyz"]) if rng.random() < 0.4 else "" for _ in "ft")
        named = (rng.choice([*trips]) if rng.random() < 0.3 else "" for _ in "ft")
        kind = rng.choice([0, 1, 2, 2, 3])
        rules.append(
            Rule(*stops, *routes, *named, kind, 60 * rng.integers(0, 5) if kind == 2 else "")
        )
    return trips, rules


def walk_s(here, there):
    metres = abs(NORTH_M[here] - NORTH_M[there])
    return metres if metres <= 50 else UNLIMITED


def change_s(rules, off, on, arriving, leaving):
    def needs_s(rule):
        return UNLIMITED if rule.kind == 3 else rule.least_s or 0

    def rank(rule):
        ends = (rule.from_trip, rule.from_route), (rule.to_trip, rule.to_route)
        trips, routes = sum(bool(t) for t, _ in ends), sum(bool(r and not t) for t, r in ends)
        return trips, routes, -rule[:2].count("S"), needs_s(rule)

    def fits(stop, route_id, trip_id, at, trip):
        here = stop == at or (stop == "S" and at in "PQ")
        return here and (trip_id == trip if trip_id else route_id in ("", trip[0]))

    found = [r for r in rules if fits(*r[0:6:2], off, arriving) and fits(*r[1:6:2], on, leaving)]
    return needs_s(max(found, key=rank)) if found else 0


def best(trips, rules, limits, asked):
    """Of each request, the arrival, the changes and minus the setting off."""

    def ends_from(trip, call):
        yield from ((trip, *later) for later in trips[trip][call + 1 :])
        for rule in rules:
            if (rule.from_trip, rule.kind) == (trip, 4):
                yield from ends_from(rule.to_trip, 0)

    rides = {
        (trip, *trips[trip][call], *end)
        for trip in trips
        for call in range(len(trips[trip]) - 1)
        for end in ends_from(trip, call)
    }
    onward = {
        end: {
            ride[3:]
            for ride in rides
            if ride[2] - end[2] >= max(walk_s(end[1], ride[1]), limits.transfer_s)
            and ride[2] - end[2] >= change_s(rules, end[1], ride[1], end[0], ride[0])
        }
        for end in {ride[3:] for ride in rides}
    }
    for time_s, origin, destination in asked:
        reached = {(ride[2] - walk_s(origin, ride[1]), ride[3:]) for ride in rides}
        reached = {each for each in reached if 0 <= each[0] - time_s <= limits.max_wait_s}
        options = []
        for changes in range(min(limits.max_transfers, 9) + 1):
            options += [(end[2] + walk_s(end[1], destination), changes, -s) for s, end in reached]
            reached = {(set_off_s, later) for set_off_s, end in reached for later in onward[end]}
        yield min((o for o in options if o[0] + o[2] <= limits.max_ride_s), default=(-1, -1, 1))


def test_every_rider_gets_the_best_journey_that_the_table_allows_routed_or_booked(agency):
    asked, differs = [(at_s, *ends) for at_s in (0, 240, 480) for ends in PAIRS], Counter()
    for rng in map(np.random.default_rng, range(25)):
        trips, rules = drawn(rng)
        limits = agency.rules = Rules(
            max_wait_s=int(rng.choice([120, 600])),
            max_ride_s=int(rng.choice([420, 900])),
            transfer_s=int(rng.choice([0, 0, 90])),
            max_transfers=int(rng.choice([0, 1, 2, UNLIMITED, UNLIMITED])),
        )
        found, due = lines_of(agency, trips, rules), [*best(trips, rules, limits, asked)]
        assert routed(found, limits, asked) == due
        assert routed(found, limits._replace(seats=99), asked) == due
        for kind in (2, 3, 4):
            fewer = [rule for rule in rules if rule.kind != kind]
            differs[kind] += due != [*best(trips, fewer, limits, asked)]
        differs["divides or joins"] += len(found.trip_ids) > len(trips)
    assert min(differs.values()) >= 5


CHANGE = {
    "x1": [("A", 600), ("P", 900)],
    "y1": [("Q", 960), ("C", 1200)],
    "y2": [("Q", 1200), ("C", 1500)],
}
THROUGH = {"x1": [("A", 600), ("B", 900)], "y1": [("B", 900), ("C", 1200)]}
SEATED = Rule("", "", "", "", "x1", "y1", 4, "")


@pytest.mark.parametrize(
    ("trips", "rule", "took_s"),
    [
        (CHANGE, Rule("P", "Q", "", "", "", "", 2, 300), 900),
        (CHANGE, Rule("Q", "P", "", "", "", "", 2, 300), 600),
        (CHANGE, Rule("S", "S", "", "", "", "", 3, ""), UNLIMITED),
        (CHANGE, Rule("P", "Q", "", "", "", "", 2, '"1,200"'), UNLIMITED),
        (THROUGH, SEATED, 600),
    ],
)
def test_the_planner_knows_the_rules_for_all_trips(agency, trips, rule, took_s):
    rules = Rules(transfer_s=60)
    ways, _ = ways_of(lines_of(agency, trips, [rule]), rules)
    found = profiles(ways, rules, np.array([540, 1560]), UNLIMITED)
    assert found.to_destination_s[0, 0, 4] == min(60 + took_s, UNLIMITED)
    assert found.from_origin_s[1, 4, 0] == (960 if took_s < UNLIMITED else UNLIMITED)


def test_each_run_of_a_frequency_goes_on_as_the_next_of_its_linked_trip(agency):
    periods = "trip_id,start_time,end_time,headway_secs\nx1,1:00,1:20,600\ny1,1:06,1:26,600"
    found = lines_of(agency, THROUGH, [SEATED], frequencies=periods)
    assert calls(found)[:4] == ["x1 A 01:00", "x1 B 01:05", "y1 B 01:06", "y1 C 01:11"]
    assert found.lines.vehicle.tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("trips", "rules", "words"),
    [
        (THROUGH, [], "by block_id, the vehicle goes on as another trip after 1 trip"),
        (THROUGH, [SEATED], "^$"),
        (THROUGH, [SEATED._replace(kind=5)], "^$"),
        (THROUGH | {"y1": [("B", 800), ("C", 1200)]}, [SEATED], "leaves before theirs has ended"),
        (CHANGE, [Rule("P", "Q", "", "", "", "", 1, "")], "timed changes"),
        (CHANGE, [Rule("P", "Q", "", "", "", "", 7, "")], r"1 row with a transfer_type.*row 2\)"),
        (CHANGE, [Rule("P", "Q", "", "", "", "", 2, "")], "no min_transfer_time"),
        (CHANGE, [Rule("P", "Q", "", "", "", "", 2, "5 min")], "no number of seconds"),
        (CHANGE, [Rule("P", "Z", "", "", "", "", 3, "")], "not in stops.txt"),
        (CHANGE, [SEATED._replace(to_trip="")], "a trip missing"),
    ],
)
def test_what_is_not_followed_is_warned_of(agency, trips, rules, words):
    agency.rules = Rules(transfer_s=60)
    lines_of(agency, trips, rules)
    assert re.search(words, agency.warnings)


@pytest.mark.parametrize(
    ("leaves_s", "route_id", "warns"),
    [(900, "", True), (920, "y", True), (960, "", False), (900, "x", False)],
)
def test_a_timed_change_is_warned_of_if_the_walk_does_not_fit(agency, leaves_s, route_id, warns):
    trips = CHANGE | {"y1": [("Q", leaves_s), ("C", 1200)]}
    lines_of(agency, trips, [Rule("P", "Q", "", route_id, "", "", 1, "")])
    assert ("little time for the walk, as from 'P' to 'Q'" in agency.warnings) == warns


def test_pathways_that_cannot_be_read_cost_only_a_warning(agency):
    pathways = "from_stop_id,to_stop_id,signposted_as\nP,Q,Trains, buses"
    assert len(calls(lines_of(agency, CHANGE, [], pathways=pathways))) == 6
    assert "take no time at 2 platforms" in agency.warnings
