from importlib.util import find_spec

import numpy as np
import pytest

from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.line_design import Designer
from od2n_jax.baselines.outcome import Driven, RivalOutcome, judge, served
from od2n_jax.baselines.pooling.assignment import pool_by_assignment
from od2n_jax.baselines.pooling.ridepy_dispatch import pool_by_ridepy
from od2n_jax.baselines.roads import roads_of
from od2n_jax.baselines.static_lines import design, line_timetable, run_lines
from od2n_jax.baselines.taxi import taxis, taxis_needed
from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import Rules
from tests.simulation.village import DAY, HOUR, ROAD, SERVICE

TIGHT = SERVICE._replace(substrate=ROAD, rules=Rules(max_wait_s=600, max_ride_s=1000, dwell_s=15))
ROADS = roads_of(TIGHT)
DISPATCHERS = {
    "assignment": lambda service, day: pool_by_assignment(RivalDay(service, day, ROADS), 0),
    "ridepy": lambda service, day: pool_by_ridepy(RivalDay(service, day, ROADS), 0),
    "taxi": lambda service, day: taxis(RivalDay(service, day, ROADS)),
}


@pytest.fixture(params=DISPATCHERS)
def dispatch(request):
    if request.param == "ridepy" and not find_spec("ridepy"):
        pytest.skip("RidePy is not installed")
    return DISPATCHERS[request.param]


def test_one_vehicle_is_never_in_two_places_nor_over_its_seats(dispatch):
    alone = TIGHT._replace(rules=TIGHT.rules._replace(seats=2)).from_depots([0])
    outcome = dispatch(alone, DAY)
    carried = outcome.board_s >= 0
    assert served(alone, DAY, outcome).sum() > 5
    stop = np.concatenate([DAY.origin[carried], DAY.destination[carried]])
    there_s = np.concatenate([outcome.board_s[carried] - 15, outcome.arrive_s[carried]])
    boards = np.repeat([1, -1], carried.sum())
    order = np.lexsort((boards, there_s))
    assert (np.diff(there_s[order]) >= ROADS.drive_s[stop[order][:-1], stop[order][1:]]).all()
    assert boards[order].cumsum().max() <= 2


def test_no_request_changes_what_happened_before_it(dispatch):
    early = DAY.time_s < 11 * HOUR
    whole, part = (dispatch(TIGHT, day) for day in (DAY, Requests(*(of[early] for of in DAY))))
    done = (part.board_s >= 0) & (part.board_s < 11 * HOUR)
    assert done.sum() > 10
    assert (whole.board_s[early][done] == part.board_s[done]).all()


def test_the_judge_holds_every_method_to_the_limits():
    day = Requests(np.full(5, 10 * HOUR), np.zeros(5, int), np.ones(5, int))
    board_s = 10 * HOUR + np.array([600, 601, 0, -1, 0])
    outcome = RivalOutcome(board_s, board_s + np.array([1000, 60, 1001, 60, 200]), Driven(0, 0, 0))
    assert served(TIGHT, day, outcome).tolist() == [True, False, False, False, True]
    assert judge(TIGHT, day, outcome)["mean_trip_min"] == 15


def test_the_taxis_needed_are_enough_and_one_fewer_is_not():
    def fleets(fleet):
        return TIGHT.from_depots(np.arange(fleet) % 6)

    def days(fleet):
        return RivalDay(fleets(fleet), DAY, ROADS)

    def riders(fleet):
        return served(fleets(fleet), DAY, taxis(days(fleet))).sum()

    needed = taxis_needed(days, 80, 3, 100)
    assert riders(needed - 1) < 80 <= riders(needed)
    assert taxis_needed(days, 10**6, 3, 20) is None


def test_static_lines_are_driven_from_the_depots_along_links_and_search_helps():
    timetable = line_timetable(TIGHT, ROADS, design(TIGHT, ROADS, 3, 100, 0))
    for vehicle, depot in enumerate(TIGHT.depots):
        _, here, there, depart_s, arrive_s = (of[timetable.vehicle == vehicle] for of in timetable)
        assert here.tolist() == [depot, *there[:-1]]
        assert depart_s.tolist() == [TIGHT.start_s, *(arrive_s[:-1] + 15)]
        assert (arrive_s - depart_s == ROAD.leg_s[here, there]).all()
    built, improved = (
        served(TIGHT, DAY, run_lines(RivalDay(TIGHT, DAY, ROADS), 3, steps, 0)).mean()
        for steps in (0, 300)
    )
    assert improved > built > 0


def test_ties_between_stops_go_to_the_first_listed_on_any_processor():
    stops = np.arange(60)
    leg_s = np.where(stops[:, None] == stops, 0, 100).astype(np.int32)
    even = ROADS._replace(leg_s=leg_s, drive_s=leg_s, next_stop=np.tile(stops, (60, 1)))
    busy = (stops % 3 == 2).astype(float)
    lines = Designer(even, np.outer(busy, busy), most_stops=9).construct(1, longest_s=300)
    assert lines == [(11, 8, 2, 5)]
