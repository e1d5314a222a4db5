"""One rider on a bus from stop 1 by way of 2 to 3, which lie a kilometre apart."""

import numpy as np
import pytest

from od2n_jax.outputs.store.summary import run_figures
from od2n_jax.routing.router import route
from od2n_jax.scenario.driving.car import with_papers_car
from tests.inputs.town import HEADER, load
from tests.oracle import timetable_of

# The table's own drive from 1 to 3 is slower than the way by 2.
TIMES = "from,to,minutes\n1,2,2\n2,3,2\n1,3,5\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def figures(**flags):
    requests = HEADER + "2024-05-21 09:00,1,3\n"
    scenario = load(requests=requests, fleet=1, depots="stop_id\n1\n", **flags)
    service = scenario.service
    timetable = timetable_of([[0, 1, 2]], service.substrate, service.rules, service.start_s)
    journeys = route(timetable, scenario.requests, service.rules, service.substrate)
    return run_figures(scenario, timetable, journeys)


@pytest.mark.parametrize(
    ("flags", "stretch", "car"),
    [
        ({}, 11.4 / 17.3, "at 11.4 km/h"),
        ({"speed": 30}, 1, "at the fleet's 30 km/h"),
        ({"speed": 30, "car_speed": 45}, 1.5, "at 45 km/h"),
        ({"travel_times": TIMES}, 1, "on the same roads"),
        ({"travel_times": TIMES, "dwell": 60}, 5 / 4, "on the same roads"),
    ],
)
def test_the_car_follows_the_driving_times(flags, stretch, car):
    found = figures(**flags)
    assert (found["stretch_car"], found["car"]) == (pytest.approx(stretch, rel=0.01), car)
    due = figures(**flags | {"car_speed": 11.4})["stretch_car"]
    np.testing.assert_allclose(with_papers_car(found)["stretch_car"], due, atol=1e-5)
