import math
from fractions import Fraction

import jax
import numpy as np
import pytest

from od2n_jax.network.fleet import feasible, home_at_s, rostered_fleet
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.substrate import substrate_from_links
from od2n_jax.network.traffic import LONGEST_SCALED_S, MILLION, make_traffic, scaled_s
from tests.oracle import substrate_of

HOUR = 3600
PAIR = substrate_of([[0, 100], [100, 0]])


def factors(traffic, hours):
    return (traffic.at(np.round(np.array(hours) * HOUR).astype(int)) / MILLION).tolist()


@pytest.mark.parametrize("scale", [scaled_s, jax.jit(scaled_s)])
def test_times_are_rounded_up_exactly(scale):
    rng = np.random.default_rng(0)
    seconds = [100, 1, LONGEST_SCALED_S, *rng.integers(1, LONGEST_SCALED_S, 2000), *range(1, 2000)]
    millionths = [1_100_000, 50_000, 19_999_999, *rng.integers(50_000, 20 * MILLION, 2000)]
    millionths += [*50_000 * rng.integers(1, 400, 1999)]
    due = [
        math.ceil(int(each) * Fraction(int(factor), MILLION))
        for each, factor in zip(seconds, millionths, strict=True)
    ]
    assert due[0] == 110
    assert scale(np.int32(seconds), np.int32(millionths)).tolist() == due


def test_a_leg_takes_the_factor_of_its_departure_and_a_hold_never_varies():
    roads = PAIR._replace(traffic=make_traffic([9 * HOUR + 1], [1.1]))
    assert roads.leg_at_s(0, 1, 9 * HOUR + np.array([0, 1])).tolist() == [100, 110]
    assert roads.leg_at_s(0, 0, 10 * HOUR) == HOLD_S
    assert roads.taking_s(UNLIMITED, True, 10 * HOUR) == UNLIMITED


def test_one_days_factors_come_round_and_a_longer_files_do_not():
    daily = make_traffic([7 * HOUR, 22 * HOUR], [2, 0.5])
    assert factors(daily, [-1, 6, 7, 23, 25, 31, 49, 55]) == [1, 1, 2, 0.5, 0.5, 2, 0.5, 2]
    longer = make_traffic([7 * HOUR, 25 * HOUR], [2, 0.5])
    assert factors(longer, [7, 24.5, 25, 31]) == [2, 2, 0.5, 0.5]


def test_a_standstill_bars_only_the_calls_whose_way_home_starts_in_it():
    roads = PAIR._replace(traffic=make_traffic([17 * HOUR, 17 * HOUR + 60], [20, 1]))
    van = rostered_fleet(roads, Rules(), np.zeros(1, np.int32), [0], [17 * HOUR + 600], [8])
    arrive_s = 17 * HOUR + np.array([-1, 0, 59, 60, 500, 501])
    assert feasible(van, 0, 1, arrive_s).tolist() == [True, False, False, True, True, False]
    assert feasible(van, 0, 0, arrive_s).all()


@pytest.mark.parametrize("timed", [home_at_s, jax.jit(home_at_s)])
def test_each_leg_of_the_way_home_meets_its_own_traffic_on_any_day(timed):
    rng, rules, depots = np.random.default_rng(0), Rules(dwell_s=20), np.int32([0, 9, 4])
    link_s = np.full((11, 11), np.inf)  # a road of ten stops, and one that lies apart
    for stop in range(9):
        link_s[stop, stop + 1], link_s[stop + 1, stop] = rng.integers(50, 200, 2)
    traffic = make_traffic(range(600, 24 * HOUR, 120), rng.choice([0.5, 1, 1.3, 20], 715))
    roads = substrate_from_links(link_s, link_s)._replace(traffic=traffic)
    fleet = rostered_fleet(roads, rules, depots, [0] * 3, [HOUR] * 3, [8] * 3).of(np.s_[::-1])

    def driven_s(vehicle, stop, time_s):
        while stop != (depot := fleet.depots[vehicle]):
            onto, time_s = stop + np.sign(depot - stop), time_s + rules.dwell_s
            stop, time_s = onto, time_s + roads.leg_at_s(stop, onto, time_s)
        return time_s

    calls = rng.integers(0, [3, 10, 80 * HOUR], (200, 3), np.int32)
    assert timed(fleet, *calls.T).tolist() == [driven_s(*call) for call in calls]
    assert (timed(fleet, calls[:, 0], np.full(200, 10, np.int32), calls[:, 2]) >= UNLIMITED).all()
