"""The rivals under limits on detours, wheelchairs, range, promises and traffic."""

from dataclasses import replace

import numpy as np
import pytest

from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import Driven, RivalOutcome, served
from od2n_jax.baselines.pooling.assignment import pool_by_assignment
from od2n_jax.baselines.roads import roads_of
from od2n_jax.baselines.static_lines import line_timetable
from od2n_jax.baselines.taxi import taxis
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.traffic import make_traffic
from tests.baselines.test_bookings import (
    DWELL_S,
    LAST_S,
    METHODS,
    ROADS,
    START_S,
    TOWN,
    asking,
    logs,
    method,
    mixed_day,
    on_shifts,
)

__all__ = ["logs", "method"]

STAND_S = 100
DISPATCHERS = {"assignment": lambda day: pool_by_assignment(day, 0), "taxi": taxis}
each_dispatcher = pytest.mark.parametrize("dispatch", DISPATCHERS.values(), ids=DISPATCHERS)


def with_terms(service, **terms):
    return service._replace(terms=replace(service.terms, **terms))


def equipped(service, spaces=(1, 0, 2), range_m=UNLIMITED):
    service = service._replace(fleet=service.fleet.equipped(spaces, range_m))
    return with_terms(service, wheelchair_s=STAND_S)


def strict(service):
    rules = service.rules._replace(detour_permille=200, allowance_s=60)
    return equipped(service._replace(rules=rules), range_m=[9_000, 20_000, 14_000])


def with_wheelchairs(rows, every=3):
    day, wishes = asking(rows)
    return day, wishes._replace(wheelchairs=np.int32(np.arange(len(rows)) % every == 0))


def in_traffic(service, times_s, factors):
    return service._replace(
        substrate=service.substrate._replace(traffic=make_traffic(times_s, factors))
    )


@pytest.mark.parametrize("service", [on_shifts(), TOWN], ids=["shifts", "no shifts"])
def test_whoever_is_carried_is_served_within_detours_wheelchairs_and_range(method, service, logs):
    service, (day, wishes) = strict(service), with_wheelchairs(mixed_day())
    outcome, (log,) = method(service, day, wishes), logs
    carried = log.board_s >= 0
    assert carried.sum() >= 6
    assert (served(service, day, outcome, wishes) == carried).all()
    assert wishes.wheelchairs[carried].any() == (method is not METHODS["ridepy"])
    assert 25 < outcome.driven.vehicle_km <= 43


@each_dispatcher
@pytest.mark.parametrize("factors", [None, [1.5, 20, 0.7, 1.2]], ids=["steady", "traffic"])
def test_every_promise_is_kept_and_no_answer_depends_on_a_later_request(dispatch, factors):
    service = with_terms(strict(on_shifts()), promise_s=200)
    if factors:
        service = in_traffic(service, START_S + np.array([900, 2400, 2460, 5000]), factors)
    day, wishes = with_wheelchairs(mixed_day())
    outcome = dispatch(RivalDay(service, day, roads_of(service), wishes))
    accepted = outcome.promised_s[:, 0] >= 0
    assert 6 <= accepted.sum() < len(accepted)
    assert (served(service, day, outcome, wishes) == accepted).all()
    day, wishes = (type(of)(*(column[:25] for column in of)) for of in (day, wishes))
    sooner = dispatch(RivalDay(service, day, roads_of(service), wishes))
    assert np.array_equal(sooner.promised_s, outcome.promised_s[:25])


def test_a_route_of_hundreds_of_calls_takes_one_more_promise_anywhere():
    service = with_terms(TOWN._replace(end_s=START_S + 80_000).from_depots([0]), promise_s=60)
    turns = enumerate(np.random.default_rng(0).permutation(100))
    day, wishes = asking([(at, 0, 1, START_S + 520 * k, NEVER_S, 1) for at, k in turns])
    outcome = taxis(RivalDay(service, day, ROADS, wishes))
    assert np.array_equal(outcome.board_s, wishes.ready_s)


@each_dispatcher
def test_a_minute_of_standstill_costs_no_rider(dispatch):
    service = on_shifts([(START_S, START_S + 4000, 4)] * 3)
    service = in_traffic(service, START_S + np.array([1200, 1260, 3900, 3960]), [20, 1, 20, 1])
    times_s = START_S + np.array([0, 600, 1210, 2000, 3000])
    day, wishes = asking([(at_s, 3, 4, at_s, NEVER_S, 1) for at_s in times_s])
    outcome = dispatch(RivalDay(service, day, roads_of(service), wishes))
    assert served(service, day, outcome, wishes).all()


@pytest.mark.parametrize(("requests", "party"), [(24, 1), (48, 1), (6, 8)])
@pytest.mark.parametrize("by", [False, True], ids=["depart", "arrive"])
def test_pooling_fills_as_many_vans_as_one_booked_trip_needs(requests, party, by):
    service = TOWN._replace(rules=TOWN.rules._replace(seats=8)).from_depots(range(6))
    times_s = (0, START_S + 3600) if by else (START_S + 2400, NEVER_S)
    day, wishes = asking([(0, 1, 4, *times_s, party)] * requests)
    assert served(service, day, METHODS["assignment"](service, day, wishes), wishes).all()


def test_pooling_that_prefers_distance_lets_a_rider_wait_for_a_shared_ride():
    service = TOWN.from_depots([0, 2])
    day, wishes = asking([(START_S, stop, 3, START_S, NEVER_S, 1) for stop in (0, 2)])
    quick, thrifty = (
        METHODS["assignment"](with_terms(service, thrifty=each), day, wishes)
        for each in (False, True)
    )
    assert (quick.driven.vehicle_km, thrifty.driven.vehicle_km) == (4, 3)
    assert served(service, day, thrifty, wishes).all()


def test_the_judge_holds_each_rider_to_their_own_ride_limit_and_their_promise():
    day, wishes = asking([(START_S, 0, 2, START_S, NEVER_S, 1)] * 6)
    board_s, limit_s = np.full(6, START_S + 300), 480 + 96 + 60
    windows_s = board_s[:, None] + [[-200, 0], [0, 200], [0, 0], [1, 9], [-9, -1], [-1, 200]]
    arrive_s = board_s + limit_s + np.array([0, 0, 1, 0, 0, 0])
    outcome = RivalOutcome(board_s, arrive_s, Driven(0, 0, 0), "", windows_s)
    assert np.flatnonzero(~served(strict(TOWN), day, outcome, wishes)).tolist() == [2]
    promising = with_terms(strict(TOWN), promise_s=200)
    assert np.flatnonzero(served(promising, day, outcome, wishes)).tolist() == [0, 1]
    assert not served(promising, day, outcome._replace(promised_s=None), wishes).any()


@pytest.mark.parametrize(
    ("spaces", "range_m", "before_s", "after_s", "counts"),
    [
        (1, 2000, STAND_S, STAND_S, True),
        (0, 2000, STAND_S, STAND_S, False),
        (1, 1999, STAND_S, STAND_S, False),
        (1, 2000, STAND_S - 1, STAND_S, False),
        (1, 2000, STAND_S, STAND_S - 1, False),
    ],
)
def test_the_logbook_counts_no_ride_without_a_space_the_range_or_the_standing(
    spaces, range_m, before_s, after_s, counts
):
    day, wishes = with_wheelchairs([(0, 0, 1, 0, NEVER_S, 1)])
    log = Logbook(RivalDay(equipped(on_shifts(), spaces, range_m), day, ROADS, wishes))
    board_s = START_S + before_s
    log.drive(0, 1, board_s)
    log.drive(0, 0, board_s + 240 + DWELL_S + after_s)
    log.vehicle[0], log.board_s[0], log.arrive_s[0] = 0, board_s, board_s + 240
    assert (log.outcome().board_s[0] >= 0) == counts


@pytest.mark.parametrize("service", [on_shifts([(START_S, LAST_S, 4)] * 3), TOWN])
def test_static_lines_stop_when_their_range_is_used(service):
    timetable = line_timetable(equipped(service, 0, 9_000), ROADS, [(0, 1, 2, 3)])
    km = np.bincount(timetable.vehicle, abs(timetable.to_stop - timetable.from_stop))
    assert km.tolist() == [8 if service.fleet.rostered else 9] * 3
