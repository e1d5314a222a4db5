import jax
import numpy as np
import pytest
from hypothesis import given, settings

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.routing.connection_scan import best_journeys, scan_journeys
from od2n_jax.routing.journeys import Reason, row_loads
from od2n_jax.routing.router import route
from tests import oracle

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)
MINUTE_APART = oracle.substrate_of(np.full((5, 5), 60))


def routed(routes, requests, **rules):
    rules = Rules(**rules)
    timetable = oracle.timetable_of(routes, MINUTE_APART, rules)
    return route(timetable, oracle.requests_of(requests), rules, MINUTE_APART)


def outcomes(journeys):
    columns = zip(journeys.arrive_s, journeys.transfers, journeys.board_s, strict=True)
    return [oracle.Best(*map(int, found)) if found[0] >= 0 else None for found in columns]


def rides_of(journeys):
    taken = [[] for _ in journeys.served]
    for request, first, last in zip(*journeys.rides, strict=True):
        taken[request].append((int(first), int(last)))
    return [rides or None for rides in taken]


def random_case(seed, rules, stops=6, fleet=5, end_s=600, count=80):
    """Busier than Hypothesis makes them: riders compete for seats and bookings move."""
    rng = np.random.default_rng(seed)
    substrate = oracle.substrate_of(rng.choice([30, 60, 60, 90], (stops, stops)))
    until_s = end_s + rules.max_ride_s
    routes = rng.integers(stops, size=(fleet, until_s // 30 + 1))
    timetable = oracle.timetable_of(routes, substrate, rules, until_s=until_s)
    requests = [
        (30 * rng.integers(end_s // 30), *rng.choice(stops, 2, replace=False)) for _ in range(count)
    ]
    return oracle.Case(timetable, oracle.requests_of(requests), rules, substrate)


def assert_agrees_with_oracle(case):
    journeys = route(*case)
    seat_free = oracle.best_journeys(*case)
    if case.rules.seats == UNLIMITED and not case.rules.change_s:
        assert outcomes(journeys) == seat_free
    assert rides_of(journeys) == oracle.book(*case)
    assert row_loads(case.timetable, journeys.rides).max() <= case.rules.seats
    for request in np.flatnonzero(~journeys.served):
        ends = case.requests.origin[request], case.requests.destination[request]
        expected = Reason.NO_SEAT if seat_free[request] else Reason.NO_JOURNEY
        if oracle.too_far(case.substrate, case.rules, *ends):
            expected = Reason.TOO_FAR
        assert journeys.reason[request] == expected


@seeded
@given(oracle.cases())
def test_the_router_agrees_with_the_oracle_on_every_request(case):
    assert_agrees_with_oracle(case)


@seeded
@given(oracle.cases(seats=(1, 2, 3)))
def test_booking_agrees_with_a_plain_replay(case):
    assert_agrees_with_oracle(case)


@seeded
@given(oracle.cases(seats=(1, 2, UNLIMITED, UNLIMITED), choosy=True))
def test_own_ride_limits_and_the_penalty_for_a_change_agree_with_a_plain_replay(case):
    assert_agrees_with_oracle(case)


@pytest.mark.parametrize("seed", range(12))
def test_they_agree_on_busy_days_too(seed):
    rules = Rules(240, 210, seats=[UNLIMITED, 1, 2][seed % 3], allowance_s=60)
    rules = rules._replace(change_s=30 * (seed % 4), detour_permille=[1000, UNLIMITED][seed // 8])
    assert_agrees_with_oracle(random_case(seed, rules))


def test_a_rider_takes_a_later_journey_to_save_a_change_unless_it_is_too_long_a_detour():
    routes, rider = [[0, 1, 3, 4, 2], [1, 1, 2]], [(0, 0, 2)]
    assert outcomes(routed(routes, rider, change_s=119)) == [(120, 1, 0)]
    assert outcomes(routed(routes, rider, change_s=120)) == [(240, 0, 0)]
    choosy = {"change_s": 120, "detour_permille": 500}
    assert outcomes(routed(routes, rider, allowance_s=150, **choosy)) == [(240, 0, 0)]
    assert outcomes(routed(routes, rider, allowance_s=149, **choosy)) == [(120, 1, 0)]
    assert outcomes(routed(routes, rider, allowance_s=29, **choosy)) == [None]


@pytest.mark.parametrize("seed", range(24))
def test_booking_agrees_with_a_plain_replay_when_seats_are_scarce(seed):
    rules = Rules(
        max_wait_s=[240, UNLIMITED][seed % 2],
        max_ride_s=[150, 210][seed // 12],
        transfer_s=[0, 0, 30][seed % 3],
        max_transfers=[UNLIMITED, 1, 2, UNLIMITED, 0][seed % 5],
        seats=1 + seed // 2 % 2,
    )
    assert_agrees_with_oracle(random_case(seed, rules))


@pytest.mark.parametrize(
    "rules",
    [
        Rules(120, 300),
        Rules(UNLIMITED, 150),
        Rules(300, 420, dwell_s=30, transfer_s=60, max_transfers=1),
    ],
)
def test_a_day_of_many_blocks_agrees_with_the_oracle_and_with_ample_seats(rules):
    case = random_case(0, rules, stops=14, fleet=10, end_s=6000, count=1200)
    journeys = route(*case)
    assert len(case.timetable.vehicle) > 600
    assert 0.1 < journeys.served.mean() < 0.999
    assert outcomes(journeys) == oracle.best_journeys(*case[:3])
    booked = route(*case._replace(rules=rules._replace(seats=1200)))
    np.testing.assert_equal(booked, journeys)


def test_the_scan_runs_under_vmap_with_traced_rules_and_lowers_for_accelerators():
    timetable, requests, *_ = random_case(1, Rules(max_ride_s=300))
    each = [Rules(60, 300), Rules(UNLIMITED, 120, transfer_s=30), Rules(200, 240, max_transfers=0)]
    stacked = Rules(*np.array(each, np.int32).T)
    batched = jax.jit(jax.vmap(lambda rules: scan_journeys(timetable, requests, rules, 6, block=7)))
    found = jax.device_get(batched(stacked))
    for index, rules in enumerate(each):
        one = found._make(field[index] for field in found)
        assert outcomes(one) == oracle.best_journeys(timetable, requests, rules)
    assert jax.export.export(batched, platforms=["cuda", "tpu"])(stacked).platforms == (
        "cuda",
        "tpu",
    )


def test_days_of_different_sizes_and_rules_share_a_compilation():
    routed([[0, 1]], [(0, 0, 1)])
    compiled = best_journeys._cache_size()
    route(*random_case(2, Rules(90, 200, 10, 20, 1)))
    assert best_journeys._cache_size() == compiled


def test_a_journey_of_more_rides_than_the_usual_buffer_is_traced_whole():
    line = oracle.substrate_of(np.full((16, 16), 60))
    routes = [[stop] * (stop + 1) + [stop + 1] for stop in range(15)]
    timetable = oracle.timetable_of(routes, line, Rules())
    journeys = route(timetable, oracle.requests_of([(0, 0, 15)]), Rules(), line)
    assert timetable.vehicle[journeys.rides.first_row].tolist() == list(range(15))


def test_wait_and_ride_limits_are_inclusive():
    def served(**rules):
        return routed([[3, 0, 1, 2]], [(10, 0, 2)], **rules).served[0]

    assert served(max_wait_s=50, max_ride_s=120)
    assert not served(max_wait_s=49, max_ride_s=120)
    assert not served(max_wait_s=50, max_ride_s=119)


def test_a_later_boarding_fits_the_ride_limit_where_an_earlier_does_not():
    journeys = routed([[0, 1, 1, 1, 2], [3, 3, 0, 1]], [(0, 0, 2)], max_ride_s=120)
    assert outcomes(journeys) == [(240, 1, 120)]


def test_a_journey_may_loop_back_past_its_origin():
    assert outcomes(routed([[0, 1, 0, 2]], [(0, 0, 2)], max_wait_s=60)) == [(180, 0, 0)]
    assert outcomes(routed([[0, 1, 0, 2]], [(0, 0, 2)], max_wait_s=120)) == [(180, 0, 120)]


def test_riders_stay_through_a_hold_but_cannot_board_one():
    assert outcomes(routed([[0, 1, 1, 2]], [(0, 0, 2)], transfer_s=600)) == [(180, 0, 0)]
    assert outcomes(routed([[0, 0, 1]], [(0, 0, 1)], max_wait_s=59)) == [None]


def test_fewer_changes_beat_a_later_boarding():
    assert outcomes(routed([[0, 3, 1, 2], [4, 0, 1]], [(0, 0, 2)])) == [(180, 0, 0)]


@pytest.mark.parametrize("seats", [1, UNLIMITED])
def test_a_leg_that_takes_too_many_changes_one_way_can_serve_another(seats):
    routes = [[0, 1], [1, 1, 2, 2, 3], [4, 4, 2, 3]]
    assert outcomes(routed(routes, [(0, 0, 3)], seats=seats, max_transfers=2)) == [(180, 2, 0)]
    assert outcomes(routed(routes, [(0, 0, 3)], seats=seats, max_transfers=1)) == [(240, 1, 0)]


@pytest.mark.parametrize(
    ("seed", "rules"), [(1, Rules(240, 210, seats=1)), (108, Rules(UNLIMITED, 240, seats=2))]
)
def test_a_freed_seat_goes_to_younger_riders_at_once_and_to_older_at_the_next_event(seed, rules):
    """Few random cases turn on this order. These two do."""
    assert_agrees_with_oracle(random_case(seed, rules))


def test_the_oldest_request_gets_the_seat_and_the_next_waits_for_another():
    journeys = routed([[2, 0, 1, 0, 1]], [(0, 0, 1), (1, 0, 1), (2, 0, 1)], seats=1)
    assert outcomes(journeys) == [(120, 0, 60), (240, 0, 180), None]
    assert journeys.reason.tolist() == [0, 0, Reason.NO_SEAT]


@pytest.mark.parametrize("seats", [1, UNLIMITED])
def test_no_rows_no_requests_and_padding_are_routed(seats):
    assert routed([], [(0, 0, 1)], seats=seats).reason.tolist() == [Reason.NO_JOURNEY]
    assert routed([[0, 1]], [], seats=seats).served.shape == (0,)
    assert routed([[0, 1]], [(0, 0, 1), (NEVER_S, 0, 0)], seats=seats).served.tolist() == [1, 0]
