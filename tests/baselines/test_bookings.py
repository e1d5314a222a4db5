"""The rivals under bookings, parties and shifts."""

from importlib.util import find_spec

import numpy as np
import pytest

from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.ortools_day import solve_day
from od2n_jax.baselines.outcome import Driven, RivalOutcome, judge, served
from od2n_jax.baselines.pooling.assignment import pool_by_assignment
from od2n_jax.baselines.pooling.ridepy_dispatch import Windows, dispatch, graph_space
from od2n_jax.baselines.roads import roads_of
from od2n_jax.baselines.static_lines import line_timetable, run_lines
from od2n_jax.baselines.taxi import taxis
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.network.fleet import rostered_fleet
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.planners.service import Terms
from tests.simulation.village import DAY, HOUR, ROAD, SERVICE

START_S, LAST_S, DWELL_S = 10 * HOUR, 12 * HOUR + 1200, 15
TOWN = SERVICE._replace(substrate=ROAD, rules=Rules(600, 1200, DWELL_S))
ROADS = roads_of(TOWN)
SHIFTS = [(START_S, START_S + 3000, 3), (START_S + 600, LAST_S, 6), (START_S + 3600, LAST_S, 3)]
METHODS = {
    "assignment": lambda service, day, wishes: pool_by_assignment(
        RivalDay(service, day, ROADS, wishes), 0
    ),
    "ridepy": lambda service, day, wishes: dispatch(
        RivalDay(service, day, ROADS, wishes), Windows(600, 1200), graph_space(ROADS)
    ),
    "taxi": lambda service, day, wishes: taxis(RivalDay(service, day, ROADS, wishes)),
    "ortools": lambda service, day, wishes: solve_day(RivalDay(service, day, ROADS, wishes), 5),
}


@pytest.fixture(params=METHODS)
def method(request):
    if request.param in ("ridepy", "ortools") and not find_spec(request.param):
        pytest.skip(f"{request.param} is not installed")
    return METHODS[request.param]


@pytest.fixture
def logs(monkeypatch):
    """Every logbook that is judged."""
    kept, outcome = [], Logbook.outcome
    monkeypatch.setattr(Logbook, "outcome", lambda log, *a: kept.append(log) or outcome(log, *a))
    return kept


def on_shifts(shifts=SHIFTS, notice_s=0):
    made = rostered_fleet(ROAD, TOWN.rules, TOWN.depots, *np.transpose(shifts))
    return TOWN._replace(fleet=made, terms=Terms(True, notice_s, 0, ahead=True))


def asking(rows):
    columns = np.array(sorted(rows), np.int32).reshape(-1, 6).T
    return Requests(*columns[:3]), Wishes(*columns[3:], 0 * columns[0])


def mixed_day():
    """A quarter ask as they go, a quarter book a departure, and the others an arrival."""
    rng, rows = np.random.default_rng(0), []
    for number, (time_s, *ends) in enumerate(np.transpose(DAY)[::2]):
        asked_s = time_s - [0, 1500, 86_400, 2000][number % 4]
        times_s = (asked_s, time_s) if number % 4 > 1 else (time_s, NEVER_S)
        rows.append((asked_s, *ends, *times_s, rng.choice([1, 1, 2, 4])))
    return rows


@pytest.mark.parametrize("service", [on_shifts(), TOWN], ids=["shifts", "no shifts"])
def test_every_rider_who_is_carried_is_served_within_every_rule(method, service, logs):
    day, wishes = asking(mixed_day())
    outcome, (log,) = method(service, day, wishes), logs
    carried = log.board_s >= 0
    assert carried.sum() >= 8 and (wishes.due_s[carried] < NEVER_S).any()
    assert (served(service, day, outcome, wishes) == carried).all()
    for vehicle, depot in enumerate(service.depots):
        own = log.vehicle == vehicle
        stop = np.concatenate([day.origin[own], day.destination[own]])
        there_s = np.concatenate([log.board_s[own] - DWELL_S, log.arrive_s[own]])
        people = np.concatenate([wishes.party[own], -wishes.party[own]])
        order = np.lexsort((people, there_s))
        start_s, end_s, seats = (
            SHIFTS[vehicle] if service.fleet.rostered else (START_S, *[UNLIMITED] * 2)
        )
        stop, there_s = [depot, *stop[order], depot], [start_s - DWELL_S, *there_s[order], end_s]
        assert (np.diff(there_s) >= ROADS.drive_s[stop[:-1], stop[1:]]).all()
        assert people[order].cumsum().max(initial=0) <= seats
    assert 0 < outcome.driven.empty_km < outcome.driven.vehicle_km


@pytest.mark.parametrize("method", ["assignment", "ridepy", "taxi"], indirect=True)
def test_no_booking_changes_a_drive_before_it_is_made_and_notice_changes_nothing(method, logs):
    rows, cut_s = mixed_day(), START_S + 2400
    others = [(cut_s, 5, 2, cut_s + wait_s, NEVER_S, 1) for wait_s in (0, 300, 900, 1900)]
    method(on_shifts(), *asking(rows))
    method(on_shifts(), *asking([row for row in rows if row[0] < cut_s] + others))
    method(on_shifts(notice_s=1800), *asking(rows))
    whole, changed = (
        [[d for d in drives if d[3] < cut_s and d is not drives[-1]] for drives in log._drives]
        for log in logs[:2]
    )
    assert sum(map(len, whole)) >= 4 and whole == changed
    assert logs[1]._drives != logs[0]._drives == logs[2]._drives


def test_a_vehicle_sets_out_in_time_for_a_booking_and_meets_a_deadline(method):
    service, due_s = TOWN.from_depots(np.array([0], np.int32)), START_S + 6000
    day, wishes = asking([(0, 5, 4, START_S + 2000, NEVER_S, 1), (1, 0, 2, 1, due_s, 1)])
    outcome = method(service, day, wishes)
    assert ROADS.drive_s[0, 5] > service.rules.max_wait_s
    assert outcome.board_s[0] == START_S + 2000 and due_s - 600 <= outcome.arrive_s[1] <= due_s
    assert outcome.driven[:3] == pytest.approx((12, 9, (LAST_S - START_S) / HOUR))


def test_a_party_gets_the_vehicle_that_it_fits_which_then_drives_home(method):
    service = on_shifts([(START_S, LAST_S - 600, seats) for seats in (8, 2, 2)])
    day, wishes = asking([(0, 3, 4, START_S + 900, NEVER_S, size) for size in (6, 9)])
    figures = judge(service, day, method(service, day, wishes), wishes)
    assert (figures["passengers_served"], figures["service_rate"]) == (6, 0.5)
    assert (figures["vehicle_km"], figures["empty_km"]) == (8, 7)
    assert figures["vehicle_hours"] == pytest.approx(3 * (LAST_S - 600 - START_S) / HOUR)


def test_nobody_is_carried_who_would_keep_a_vehicle_out_after_its_shift(method):
    service = on_shifts([(START_S, START_S + 1800, 4)] * 3)
    day, wishes = asking([(0, 3, 5, START_S + 1000, NEVER_S, 1)])
    figures = judge(service, day, method(service, day, wishes), wishes)
    assert figures["service_rate"] == 0


def test_the_yardstick_repeats_and_serves_as_many_as_pooling():
    pytest.importorskip("ortools")
    day, wishes = asking([(0, *row[1:]) for row in mixed_day()[:30]])
    first, again = (solve_day(RivalDay(on_shifts(), day, ROADS, wishes), 50) for _ in range(2))
    assert np.array_equal(first.board_s, again.board_s) and first.driven == again.driven
    pooled = METHODS["assignment"](on_shifts(), day, wishes)
    assert served(TOWN, day, first, wishes).sum() >= served(TOWN, day, pooled, wishes).sum() > 5


def test_the_judge_holds_a_booking_to_its_time():
    due_s = START_S + 3000
    rows = [(0, 0, 1, 0, due_s, 2)] * 4 + [(1, 0, 1, due_s, NEVER_S, 1)] * 3
    day, wishes = asking(rows)
    arrive_s = due_s + np.array([0, 1, -600, -601, 239, 840, 841])
    outcome = RivalOutcome(arrive_s - 240, arrive_s, Driven(0, 0, 0))
    assert np.flatnonzero(served(TOWN, day, outcome, wishes)).tolist() == [0, 2, 5]
    figures = judge(TOWN, day, outcome, wishes)
    assert figures["passengers_served"] == 5
    assert figures["mean_wait_min"] == pytest.approx(20 / 3)


@pytest.mark.parametrize(
    ("party", "depart_s", "to_stop", "goes_home", "counts"),
    [
        (3, START_S + 2505, 1, True, True),
        (4, START_S, 1, True, False),
        (1, START_S - 1, 1, True, False),
        (1, START_S + 2506, 1, True, False),
        (1, START_S, 1, False, False),
        (1, START_S, 2, True, False),
    ],
)
def test_the_logbook_counts_no_ride_that_breaks_seats_or_a_shift(
    party, depart_s, to_stop, goes_home, counts
):
    day, wishes = asking([(0, 0, 1, 0, NEVER_S, party)])
    log = Logbook(RivalDay(on_shifts(), day, ROADS, wishes))
    log.drive(0, to_stop, depart_s)
    log.vehicle[0], log.board_s[0], log.arrive_s[0] = 0, depart_s, depart_s + 255 * to_stop - 15
    if goes_home:
        log.drive_home()
    assert (log.outcome().board_s[0] >= 0) == counts


def test_static_lines_keep_to_shifts_and_a_later_shift_takes_over():
    service = on_shifts()
    timetable = line_timetable(service, ROADS, [(0, 1, 2), (3, 4, 5)])
    for vehicle, (start_s, end_s, _) in enumerate(SHIFTS):
        _, here, there, depart_s, arrive_s = (of[timetable.vehicle == vehicle] for of in timetable)
        assert [*here, service.depots[vehicle]] == [service.depots[vehicle], *there]
        assert depart_s.tolist() == [start_s, *(arrive_s[:-1] + DWELL_S)]
        assert 0 <= end_s - arrive_s[-1] < 60 + DWELL_S
        assert (0 in there) == (vehicle != 1)

    day, wishes = asking(mixed_day())
    outcome = run_lines(RivalDay(service, day, ROADS, wishes), 1, 10, 0)
    counts = served(service, day, outcome, wishes)
    assert (counts == (outcome.board_s >= 0)).all() and (wishes.due_s[counts] < NEVER_S).any()
    on_duty_s = sum(end_s - start_s for start_s, end_s, _ in SHIFTS)
    assert outcome.driven.vehicle_hours == pytest.approx(on_duty_s / HOUR, abs=0.07)
