import numpy as np
import pytest

from od2n_jax.network.disruptions import Disruptions, Event, RandomDrives, Report
from od2n_jax.simulation.disrupted.record import Status
from od2n_jax.simulation.outcome import simulate_day
from tests.simulation.disrupted.days import check, day_of


@pytest.fixture(scope="module")
def rules(hamlet):
    return hamlet | {"planner": "mcts", "effort": "low", "transfer_time": 60, "delays": 30}


@pytest.fixture(scope="module")
def delayed(rules):
    day = day_of(rules)
    return day, simulate_day(day)


def decided_by(done, time_s):
    return np.stack([*done.timetable, done.decided_s], 1)[done.decided_s <= time_s].tolist()


def part_only_after(one, other, time_s):
    assert decided_by(one, time_s) == decided_by(other, time_s) != []
    assert decided_by(one, 2**30) != decided_by(other, 2**30)


@pytest.mark.parametrize("event", [Event.LATE, Event.BREAKDOWN])
def test_no_decision_knows_of_an_event_before_it_happens(delayed, rules, event):
    day, done = delayed
    at_s = day.service.start_s + 600
    part_only_after(done, simulate_day(day_of(rules, [Report(at_s, event, 1, 900)])), at_s)


def test_no_decision_knows_how_long_a_drive_will_take(delayed, monkeypatch):
    day, done = delayed
    driven, usual = done.happened.driven, RandomDrives.taken_s

    def slower(self, shift, number, allowed_s):
        return usual(self, shift, number, allowed_s) + 900 * ((shift, number) == (0, 1))

    monkeypatch.setattr(RandomDrives, "taken_s", slower)
    arrivals_s = driven.arrive_s[(driven.vehicle == 0) & (driven.from_stop != driven.to_stop)]
    part_only_after(done, simulate_day(day), arrivals_s[1])


def test_no_decision_knows_who_will_not_turn_up(delayed, monkeypatch):
    day, done = delayed
    absent = done.journeys.served & (done.journeys.board_s > day.service.start_s + 900)
    monkeypatch.setattr(Disruptions, "absent", lambda *_: absent)
    other = simulate_day(day)
    first_s = min(of.time_s for of in other.happened.reports if of.event == Event.NO_SHOW)
    assert first_s == done.journeys.board_s[absent].min()
    assert decided_by(done, first_s) == decided_by(other, first_s)
    assert not (other.status[absent] == Status.SERVED).any()


def test_a_day_on_which_nothing_goes_wrong_gives_nobody_the_grace(rules):
    day = day_of(rules | {"delays": 0, "max_wait": 8, "max_ride": 12})
    done = simulate_day(day)
    served, limits = done.journeys.served, day.service.rules
    assert served.any() and not served.all()
    assert (done.journeys.board_s - day.requests.time_s)[served].max() <= limits.max_wait_s
    assert (done.journeys.arrive_s - done.journeys.board_s)[served].max() <= limits.max_ride_s
    assert np.array_equal(done.happened.driven, done.timetable)


@pytest.mark.parametrize("react", ["on", "off"])
def test_those_on_board_a_broken_vehicle_are_delivered_by_a_service_that_reacts(rules, react):
    day = day_of(rules | {"react": react})
    at_s = day.service.last_s - 1500
    events = tuple(Report(at_s, Event.BREAKDOWN, of) for of in range(1, len(day.service.depots)))
    day = day._replace(disruptions=day.disruptions._replace(events=events))
    done = simulate_day(day)
    check(day, done)
    assert bool(done.figures["stranded"]) == (react == "off")


@pytest.mark.parametrize("react", ["on", "off"])
def test_a_vehicle_is_not_in_service_while_it_is_broken_down(rules, react):
    day = day_of(rules | {"react": react, "delays": 0})
    (start_s, end_s), fleet = (day.service.start_s, day.service.end_s), len(day.service.depots)
    events = [Report(start_s + 1, Event.BREAKDOWN, 1), Report(end_s - 600, Event.BACK, 1)]
    done = simulate_day(day_of(rules | {"react": react, "delays": 0}, events))
    driven = done.happened.driven
    stops_s, *later_s = driven.arrive_s[driven.vehicle == 1]
    ends_s = [driven.arrive_s[driven.vehicle == vehicle].max() for vehicle in range(fleet)]
    broken_s = end_s - 600 - stops_s
    assert later_s and broken_s > 0
    assert 3600 * done.figures["vehicle_hours"] == pytest.approx(
        sum(ends_s) - fleet * start_s - broken_s, abs=0.1
    )
    assert 3600 * done.figures["window_hours"] == pytest.approx(
        fleet * (end_s - start_s) - broken_s, abs=0.1
    )
