"""A run that a reader can work out. run_v1 holds its inputs, and its files in format version 1.

Stops 007, NA, =1+1 and D lie on a line, two minutes apart. Seconds count from 09:00.

    vehicle 0   007 0, NA 120, =1+1 240 (holds) 300, NA 420, 007 540, NA 660, 007 780
    vehicle 1   NA 0 (holds) 60, =1+1 180 (holds) 300, D 420, =1+1 540, NA 660, =1+1 780

    a    0  007 to =1+1   vehicle 0 from 0 to 240
    b    0  007 to D      vehicle 0 from 0 to 240, vehicle 1 from 300 to 420
    -c  10  NA to 007     vehicle 0 is full, so 1 from 60 to 180, and 0 from 300 to 540
    d   20  007 to far    too far
    e   60  NA to =1+1    vehicle 1 from 60 to 180
    j   61  NA to =1+1    no seat
    f  120  D to 007      no time to change at NA
"""

from pathlib import Path
from unittest.mock import patch

from od2n_jax.api.evaluation import run_scenario
from od2n_jax.outputs import names
from od2n_jax.planners.base import Planner
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import outcome
from od2n_jax.simulation.driver import Played
from tests.oracle import timetable_of

EVERY_RUN = names.of_a_run({})
STORED = Path(__file__).parent / "run_v1"
START_S = 9 * 3600
FLAGS = {
    "stops": "inputs/stops.csv",
    "requests": "inputs/requests.csv",
    "travel_times": "inputs/minutes.csv",
    "depots": "inputs/depots.csv",
    "end": "09:04",
    "fleet": 2,
    "max_wait": 5,
    "max_ride": 8,
    "transfer_time": 60,
    "max_transfers": 1,
    "seats": 2,
}
ROUTES = [
    ["007", "NA", "=1+1", "=1+1", "NA", "007", "NA", "007"],
    ["NA", "NA", "=1+1", "=1+1", "=1+1", "D", "=1+1", "NA", "=1+1"],
]


def small_run(routes=ROUTES, **changes):
    """Run from a folder that holds inputs/, with these routes in place of a planner's."""
    scenario = load_scenario(Settings(**FLAGS | changes))
    service = scenario.service
    stops = [[scenario.stops.ids.index(stop) for stop in route] for route in routes]
    until_s = service.last_s
    timetable = timetable_of(stops, service.substrate, service.rules, service.start_s, until_s)
    with patch.object(outcome, "play", return_value=Played(timetable, plan_s=0.03)):
        return run_scenario(scenario, planner=Planner())
