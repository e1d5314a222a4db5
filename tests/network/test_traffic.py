import math
from fractions import Fraction

import jax
import numpy as np
import pytest

from od2n_jax.network.fleet import rostered_fleet
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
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


def test_the_way_home_allows_only_for_traffic_near_the_end_of_a_shift():
    roads = PAIR._replace(traffic=make_traffic([17 * HOUR, 18 * HOUR], [3, 1]))
    ends_s = [12 * HOUR, 17 * HOUR + 30, 18 * HOUR + 200, 20 * HOUR]
    shifts = rostered_fleet(roads, Rules(), np.zeros(4, np.int32), [0] * 4, ends_s, [8] * 4)
    assert shifts.home_s.tolist() == [[0, 100], [0, 300], [0, 300], [0, 100]]
