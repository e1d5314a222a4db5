"""The small run's stops, with reservations and promises. Seconds count from 09:00.

Vehicles dwell 10 s, and 30 s more for a wheelchair. Each has two seats and one wheelchair space.

    w  books 007 to =1+1 from 0, for two with a wheelchair  vehicle 0 from 30 to 280
    s  asks at 60, NA to =1+1                               vehicle 0 from 160 to 280
    r  asks at 120, =1+1 to NA                              refused
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np

from od2n_jax.api.evaluation import run_scenario
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import Planner
from od2n_jax.routing.journeys import Reservations
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import outcome
from od2n_jax.simulation.driver import Played
from tests.outputs import small_run
from tests.outputs.small_run import START_S

BOOKINGS = """request_id,request_time,depart_after,party,wheelchairs,origin,destination
w,2024-02-29 17:00:00,2024-03-01 09:00:00,2,1,007,=1+1
s,2024-03-01 09:01:00,,1,0,NA,=1+1
r,2024-03-01 09:02:00,,1,0,=1+1,NA
"""
FLAGS = small_run.FLAGS | {
    "requests": "inputs/reserving.csv",
    "date": "2024-03-01",
    "notice": 0,
    "dwell": 10,
    "wheelchair_spaces": 1,
    "wheelchair_time": 30,
    "promise": 2,
    "range_km": 50,
}
# The vehicle, the two stops, the departure and the arrival. All are published a minute before 0.
ROWS = [
    (0, "007", "007", 0, 30),
    (0, "007", "NA", 30, 150),
    (0, "NA", "=1+1", 160, 280),
    (0, "=1+1", "=1+1", 290, 320),
    (0, "=1+1", "NA", 320, 440),
    (0, "NA", "NA", 450, 720),
    (1, "NA", "NA", 0, 720),
]
WINDOWS_S = {0: (START_S, START_S + 120), 1: (START_S + 160, START_S + 160)}
PROMISED = Reservations({0: ((1, 2),), 1: ((2, 2),)}, WINDOWS_S, frozenset([2]))


def reserved_run(reservations=PROMISED, rows=ROWS, bookings=BOOKINGS, **changes):
    """Run from a folder that holds inputs/."""
    Path("inputs/reserving.csv").write_text(bookings)
    scenario = load_scenario(Settings(**FLAGS | changes))
    stop = scenario.stops.ids.index
    table = [(n, stop(a), stop(b), START_S + on, START_S + off) for n, a, b, on, off in rows]
    timetable, decided_s = Timetable(*np.array(table, np.int32).T), np.full(len(rows), START_S - 60)
    planned = Played(timetable, decided_s, plan_s=0.03, reservations=reservations)
    with patch.object(outcome, "play", return_value=planned):
        return run_scenario(scenario, planner=Planner())
