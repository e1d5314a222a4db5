"""The scan from many origins, against the exact router."""

from itertools import permutations

import numpy as np
import pytest

from od2n_jax.demand.requests import Requests
from od2n_jax.network.fleet import seats_only
from od2n_jax.network.lines import ANY_TRIP
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.routing import reach
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.routing.ways import Access
from tests.routing.test_ways import Town, lines_of, ways_of


@pytest.mark.parametrize("feature", ["plain", "notice", "rules for changes", "little memory"])
def test_it_reaches_just_the_stops_to_which_the_router_finds_a_journey(feature, monkeypatch):
    ends, served = np.array([*permutations(range(4), 2)], np.int32).T, []
    if feature == "little memory":
        monkeypatch.setattr(reach, "_MOST_LABELS", 1)
    for town in map(Town, range(150)):
        rules, timetable, terms = town.rules, town.timetable, None
        lines = lines_of(town.north_m[4:], town.trips)
        if feature == "notice":
            terms = BookingTerms(timetable.depart_s - 90, None, seats_only([UNLIMITED] * 2))
        if feature == "rules for changes":
            least_s = town.rng.choice([0, 90, UNLIMITED], 25)
            table = [(*divmod(n, 5), ANY_TRIP, ANY_TRIP, s) for n, s in enumerate(least_s)]
            lines = lines._replace(changes=np.array(table, np.int32))
        ways = ways_of(town.north_m[:4], town.walk_m, lines, town.ours, town.substrate, rules)
        walks_s = np.full((len(ways.lat),) * 2, UNLIMITED, np.int32)
        walks_s[ways.footpaths[:2]] = ways.footpaths[2]
        scan = reach.Reach(ways, rules, timetable, terms and terms.decided_s)
        for ready_s in (0, 150, 301):
            rides_s = scan.rides_s(walks_s[:, :4], ready_s)
            took_s = (rides_s[:, :, None] + walks_s[:, None, :4]).min(0)[*ends]
            asked = Requests(np.full(12, ready_s), *ends)
            exact = route(timetable, asked, rules, town.substrate, terms, Access(ways))
            assert (took_s <= rules.max_ride_s).tolist() == exact.served.tolist()
            served += exact.served.tolist()
    assert 0.3 < np.mean(served) < 0.8
