import jax
import numpy as np
import pytest
from hypothesis import given, settings

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.reward import count_requests
from od2n_jax.network.rules import Rules
from tests import oracle
from tests.network.small import cases, cases_with_no_wait_limit, publish

count = jax.jit(count_requests)
LINE = oracle.substrate_of([[0, 100, 200], [100, 0, 100], [200, 100, 0]])


def summed_reward(timetable, requests, rules, substrate):
    padded = Requests(
        *(
            np.pad(c, (0, 32 - len(c)), constant_values=fill)
            for c, fill in zip(requests, (NEVER_S, 0, 0), strict=True)
        )
    )
    return sum(int(count(window, padded)) for window in publish(timetable, substrate, rules)[1])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(cases_with_no_wait_limit())
def test_with_no_wait_limit_the_summed_reward_is_the_number_served(case):
    """Proposition 6, under every operating rule but seats."""
    assert summed_reward(*case) == oracle.count_served(*case[:3])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(cases())
def test_with_a_wait_limit_the_summed_reward_never_exceeds_the_number_served(case):
    assert summed_reward(*case) <= oracle.count_served(*case[:3])


@pytest.mark.parametrize(
    ("rules", "served"),
    [
        (Rules(), 2),
        (Rules(max_ride_s=200), 2),
        (Rules(max_ride_s=199), 0),
        (Rules(transfer_s=1), 0),
        (Rules(transfer_s=30, dwell_s=30), 2),
        (Rules(max_transfers=0), 0),
        (Rules(max_transfers=1), 2),
        (Rules(detour_permille=0, allowance_s=0), 2),
        (Rules(detour_permille=0, allowance_s=0, dwell_s=1), 0),
        (Rules(detour_permille=50, allowance_s=20, dwell_s=30), 2),
        (Rules(detour_permille=50, allowance_s=19, dwell_s=30), 0),
        (Rules(change_s=1), 0),  # they have asked at the last moment, and the label loses a second
    ],
)
def test_two_vehicles_that_meet_exchange_riders_both_ways(rules, served):
    timetable = oracle.timetable_of([[0, 1, 0], [2, 1, 2]], LINE, rules)
    requests = oracle.requests_of([(0, 0, 2), (0, 2, 0)])
    assert summed_reward(timetable, requests, rules, LINE) == served


@pytest.mark.parametrize(("max_wait_s", "served"), [(90, 1), (89, 0)])
def test_the_wait_limit_is_inclusive(max_wait_s, served):
    rules = Rules(max_wait_s=max_wait_s)
    timetable = oracle.timetable_of([[0, 1, 2]], LINE, rules)
    assert summed_reward(timetable, oracle.requests_of([(10, 1, 2)]), rules, LINE) == served
