import jax
import numpy as np
import pytest

from od2n_jax.demand.requests import Requests, riders_of
from od2n_jax.network.rules import Rules
from od2n_jax.planners.service import Terms
from od2n_jax.planners.simple import Greedy
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation.day import Day, first_capacity, first_state
from od2n_jax.simulation.driver import Clock, Driver, desk_for, plan_day, plan_days
from od2n_jax.simulation.programs import ManyDays, OneDay
from tests import oracle
from tests.simulation.village import DAY, HOUR, PLANNERS, SERVICE, under

NOBODY = Requests(*np.zeros((3, 0), np.int32))
CROWDED = oracle.requests_of([*zip(*DAY, strict=True), *[(10 * HOUR + 700, 5, 0)] * 100])


def alone(day):
    return plan_day(day.service, day.requests, day.planner, day.seed).timetable


@pytest.mark.parametrize("form", ["cpu", "accelerator"])
@pytest.mark.parametrize(
    "service",
    [SERVICE, under(Rules(seats=2)), SERVICE._replace(terms=Terms(True, 2400))],
    ids=["plain", "seats", "notice"],
)
def test_requests_that_are_fed_one_by_one_give_the_day_that_a_file_gives(service, form):
    with kernels(form):
        desk = desk_for(Day(service, NOBODY, 0, Greedy()), live=True)
        live = Driver([desk], [first_state(service, Greedy(), 0)], 0, OneDay())
        for rider in riders_of(CROWDED):
            live.feed(rider)
        live.feed(Clock(24 * HOUR))
        on_file = alone(Day(service, CROWDED, 0, Greedy()))
    np.testing.assert_array_equal(desk.timetable()[0], on_file)


def test_a_day_that_waits_for_the_rest_of_its_batch_does_not_plan_on_unprepared():
    """Twelve vehicles take an accelerator two calls a minute, and those that are parked none."""
    busy = under(Rules(), [0, 3] * 6, end_s=10 * HOUR + 1200)
    services = [busy._replace(terms=Terms(True, 1800, least)) for least in (0.1, 1e6)]
    days = [Day(service, DAY, 0, Greedy()) for service in services]
    with kernels("accelerator"):
        batch = plan_days(days, jax.devices()[:1])
        for day, played in zip(days, batch, strict=True):
            np.testing.assert_array_equal(played.timetable, alone(day))


@pytest.mark.parametrize("name", ["uct", "mcts on futures"])
def test_only_the_days_whose_futures_overflow_are_set_aside_and_they_go_on_together(
    name, monkeypatch
):
    planner, service = PLANNERS[name](), SERVICE._replace(end_s=11 * HOUR)
    room = first_capacity(service, planner)
    crowds = [[(10 * HOUR + at_s + n, 5, 0) for n in range(100)] for at_s in (600, 1200)]
    asked = DAY, oracle.requests_of(crowds[0]), DAY, oracle.requests_of(crowds[1])
    days = [Day(service, requests, seed, planner) for seed, requests in enumerate(asked)]
    days = [day._replace(requests=oracle.requests_of(in_window(day))) for day in days]
    calls, advance = [], ManyDays.advance

    def spy(programs, state, capacity):
        calls.append((len(state.heard), capacity))
        return advance(programs, state, capacity)

    monkeypatch.setattr(ManyDays, "advance", spy)
    batch = plan_days(days, jax.devices()[:1])
    assert [*dict.fromkeys(calls)][:2] == [(4, room), (2, 2 * room)]
    for day, played in zip(days, batch, strict=True):
        np.testing.assert_array_equal(played.timetable, alone(day))


def test_a_day_that_is_set_aside_gets_the_room_that_it_would_have_alone(monkeypatch):
    planner, service = PLANNERS["uct"](), SERVICE._replace(end_s=11 * HOUR)
    crowds = [
        [(10 * HOUR + at_s + n, 5, 0) for n in range(count)]
        for at_s, count in ((600, 70), (2000, 100))
    ]
    days = [Day(service, oracle.requests_of(crowd), 3, planner) for crowd in crowds]
    rooms, advance, shares = [], ManyDays.advance, []

    def spy(programs, state, capacity):
        rooms.append(capacity)
        return advance(programs, state, capacity)

    monkeypatch.setattr(ManyDays, "advance", spy)
    plan_days(days, jax.devices()[:1], on_progress=shares.append)
    assert {*rooms} == {rooms[0], 2 * rooms[0]}
    assert shares.index(1) == len(shares) - 1 and shares == sorted(shares)


def in_window(day):
    return [row for row in zip(*day.requests, strict=True) if row[0] < day.service.end_s]
