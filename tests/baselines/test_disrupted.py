"""The rivals on days that go wrong."""

import numpy as np
import pytest

from od2n_jax.baselines.limits import Mishaps, RivalDay
from od2n_jax.baselines.ortools_day import solve_day
from od2n_jax.baselines.outcome import judge
from od2n_jax.baselines.pooling.assignment import pool_by_assignment
from od2n_jax.baselines.pooling.ridepy_dispatch import Windows, dispatch, graph_space
from od2n_jax.baselines.taxi import taxis
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.disruptions import (
    EVERY_VEHICLE,
    Disruptions,
    Event,
    RandomDrives,
    Report,
)
from od2n_jax.simulation.disrupted.record import Status
from tests.baselines.test_bookings import (
    DWELL_S,
    LAST_S,
    ROADS,
    START_S,
    TOWN,
    asking,
    logs,
    mixed_day,
    on_shifts,
)
from tests.baselines.test_rules import equipped, strict, with_terms, with_wheelchairs

__all__ = ["logs"]

RIVALS = {
    "assignment": lambda day: pool_by_assignment(day, 0),
    "ridepy": lambda day: dispatch(day, Windows(600, 1200), graph_space(ROADS)),
    "taxi": taxis,
    "ortools": lambda day: solve_day(day, 1),
}
LEG_S = int(ROADS.drive_s[0, 1]) - DWELL_S
ONE_RIDER = [(0, 0, 3, START_S, NEVER_S, 1)]


@pytest.fixture(params=RIVALS)
def rival(request):
    if request.param in ("ridepy", "ortools"):
        pytest.importorskip(request.param)
    return RIVALS[request.param]


def going_wrong(service, asked, events=(), absent=(), vehicle_of=None, **more):
    requests, wishes = asked
    vehicle_of = np.arange(len(service.depots)) if vehicle_of is None else vehicle_of
    wrong = Disruptions(np.int32(vehicle_of), tuple(sorted(events)), **more)
    mishaps = Mishaps(wrong, np.isin(np.arange(len(requests.time_s)), absent))
    return RivalDay(service, requests, ROADS, wishes, mishaps)


def at(*depots):
    return TOWN.from_depots(np.int32(depots))


def test_a_rider_who_is_set_down_by_a_breakdown_is_fetched_by_another_vehicle(rival, logs):
    events = [Report(START_S + 60, Event.BREAKDOWN, 0)]
    outcome = rival(going_wrong(at(0, 3), asking(ONE_RIDER), events))
    broken, other = logs[0]._drives
    assert [drive[:2] for drive in broken] == [(0, 1)]
    assert [drive[1] for drive in other] == [2, 1, 2, 3] and other[0][2] >= START_S + 60
    assert (outcome.board_s[0], outcome.arrive_s[0]) == (broken[0][2], other[-1][3])
    in_time = outcome.arrive_s[0] - outcome.board_s[0] <= 1200 + 300
    assert outcome.status[0] == (Status.SERVED if in_time else Status.LATE)


@pytest.mark.parametrize(("back_s", "status"), [(None, Status.STRANDED), (9000, Status.LATE)])
def test_with_no_other_vehicle_a_rider_waits_for_the_repair(rival, back_s, status):
    events = [Report(START_S + 60, Event.BREAKDOWN, 0)]
    events += [Report(START_S + back_s, Event.BACK, 0)] if back_s else []
    outcome = rival(going_wrong(at(0), asking(ONE_RIDER), events))
    assert outcome.status[0] == status
    working_s = 3 * LEG_S + DWELL_S if back_s else LEG_S
    assert outcome.driven.vehicle_hours == pytest.approx(working_s / 3600)
    assert outcome.arrive_s[0] == (START_S + back_s + 2 * LEG_S + DWELL_S if back_s else -1)


@pytest.mark.parametrize("event", [(Event.BREAKDOWN, 0), (Event.LATE, 0, 3000)])
def test_a_waiting_rider_gets_another_vehicle_when_theirs_fails(rival, event, logs):
    rider = [(0, 1, 0, START_S + 120, NEVER_S, 1)]
    rival(going_wrong(at(0, 3), asking(rider)))
    outcome = rival(going_wrong(at(0, 3), asking(rider), [Report(START_S + 100, *event)]))
    assert [log.vehicle[0] for log in logs] == [0, 1] and outcome.status[0] == Status.SERVED


@pytest.mark.parametrize(("over_s", "status"), [(300, Status.SERVED), (301, Status.LATE)])
def test_the_grace_parts_the_served_from_the_late(rival, over_s, status):
    lost_s = 1200 + over_s - (ROADS.drive_s[0, 3] - DWELL_S)
    events = [Report(START_S + 60, Event.LATE, EVERY_VEHICLE, int(lost_s))]
    day = going_wrong(at(0), asking(ONE_RIDER), events)
    figures = judge(day.service, day.requests, outcome := rival(day), day.wishes)
    assert outcome.status[0] == status
    assert (figures["service_rate"], figures["late"]) == ((1, 0) if over_s == 300 else (0, 1))


def test_a_vehicle_drives_to_a_rider_who_does_not_show_and_no_further(rival):
    rider = [(0, 1, 3, START_S, NEVER_S, 1)]
    outcome = rival(going_wrong(at(0), asking(rider), absent=[0]))
    assert outcome.status[0] == Status.NO_SHOW and outcome.driven.vehicle_km == ROADS.km[0, 1]


def test_each_leg_has_the_luck_that_it_has_under_the_planner(rival, logs):
    day = going_wrong(at(0, 3, 5), asking(mixed_day()), variation=0.3, seed=4)
    rival(day)
    luck = RandomDrives(day.mishaps.disruptions)
    assert sum(map(len, logs[0]._drives)) > 20
    for shift, drives in enumerate(logs[0]._drives):
        for number, (here, there, depart_s, arrive_s) in enumerate(drives):
            allowed_s = int(TOWN.substrate.leg_s[here, there])
            assert arrive_s - depart_s == luck.taken_s(shift, number, allowed_s)


def test_nothing_changes_before_a_disruption_happens(rival, logs, monkeypatch):
    cut_s, asked = START_S + 2400, asking(mixed_day())
    calm = rival(going_wrong(on_shifts(), asked, variation=0.2))
    events = [Report(cut_s, Event.BREAKDOWN, 1), Report(cut_s, Event.LATE, EVERY_VEHICLE, 400)]
    rival(going_wrong(on_shifts(), asked, events, variation=0.2))
    later = np.flatnonzero((calm.board_s < 0) | (calm.board_s >= cut_s))
    rival(going_wrong(on_shifts(), asked, absent=later, variation=0.2))
    # The legs that end after the cut take longer, though they may have begun before it.
    ended, taken_s = [sum(d[3] < cut_s for d in of) for of in logs[0]._drives], RandomDrives.taken_s
    monkeypatch.setattr(
        RandomDrives, "taken_s", lambda of, k, n, s: taken_s(of, k, n, s) + 900 * (n >= ended[k])
    )
    rival(going_wrong(on_shifts(), asked, variation=0.2))
    first, *others = (
        [[d[:3] for d in drives if d[2] < cut_s] for drives in log._drives] for log in logs
    )
    assert sum(map(len, first)) >= 4 and others == [first] * 3
    assert all(log._drives != logs[0]._drives for log in logs[1:])


@pytest.mark.parametrize("seed", range(4))
def test_under_every_rule_whoever_boards_is_delivered_by_drives_that_are_possible(
    rival, seed, logs
):
    rng, service = np.random.default_rng(seed), on_shifts()
    service = strict(service) if seed == 3 else equipped(service, (1, 1, 1))
    if seed == 2 and rival in (RIVALS["assignment"], taxis):
        service = with_terms(service, promise_s=300)
    from_s, late_s = rng.integers(START_S, LAST_S - 3000, 2).tolist()
    events = [
        Report(from_s, Event.BREAKDOWN, 0),
        Report(from_s + 1500, Event.BACK, 0),
        Report(late_s, Event.LATE, EVERY_VEHICLE, 500),
    ]
    asked = with_wheelchairs(mixed_day(), 5)
    day = going_wrong(service, asked, events, [3, 9, 20], [0, 1, 0], variation=0.3, seed=seed)
    outcome, (log,) = rival(day), logs
    assert np.array_equal(outcome.arrive_s, log.arrive_s) and (log.arrive_s > 0).sum() >= 4
    assert Status.STRANDED not in outcome.status or seed == 3  # where the range may run out
    times_s = np.array([drive[2:] for drive in log._drives[0] + log._drives[2]])
    assert (np.diff(times_s.ravel()) >= 0).all()
    assert not ((from_s + 100 <= times_s[:, 0]) & (times_s[:, 0] < from_s + 1500)).any()
    assert np.array_equal(log.at, service.depots)
