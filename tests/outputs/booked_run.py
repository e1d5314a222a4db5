"""The small run's stops, with shifts, bookings and parties at no notice. Seconds count from 09:00.

Vehicle 07 has four seats, and a break from 300 to 600. Vehicle =van has two.

    d  books 007 to =1+1 from 480         07 from 600 to 840
    a  books 007 to NA from 0, for three  07 from 0 to 120
    b  books NA to =1+1 by 540, for two   =van from 360 to 480
    c  asks at 60, =1+1 to NA, for three  no seat
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np

from od2n_jax.api.evaluation import run_scenario
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import Planner
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import outcome
from od2n_jax.simulation.driver import Played
from tests.outputs.small_run import START_S

BOOKINGS = """request_id,request_time,depart_after,arrive_by,party,origin,destination
d,2024-02-29 17:00:00,2024-03-01 09:08:00,,1,007,=1+1
a,2024-02-29 18:00:00,2024-03-01 09:00:00,,3,007,NA
b,2024-03-01 08:00:00,,2024-03-01 09:09:00,2,NA,=1+1
c,2024-03-01 09:01:00,,,3,=1+1,NA
"""
SHIFTS = """vehicle_id,start,end,stop_id,seats
07,09:00,09:05,007,4
=van,09:02,09:10,=1+1,2
07,09:10,09:18,007,4
"""
FLAGS = {
    "stops": "inputs/stops.csv",
    "requests": "inputs/bookings.csv",
    "travel_times": "inputs/minutes.csv",
    "shifts": "inputs/shifts.csv",
    "date": "2024-03-01",
    "end": "09:10",
    "max_wait": 5,
    "max_ride": 8,
    "notice": 0,
    "cost_per_km": 2,
    "cost_per_hour": 60,
}
# The start of the shift, the two stops, the departure and the decision.
ROWS = [
    (0, "007", "NA", 0, -60),
    (0, "NA", "007", 120, -60),
    (120, "=1+1", "=1+1", 120, 100),
    (120, "=1+1", "NA", 180, 150),
    (120, "NA", "NA", 300, 150),
    (0, "007", "007", 240, 200),
    (120, "NA", "=1+1", 360, 330),
    (600, "007", "NA", 600, 350),
    (600, "NA", "=1+1", 720, 350),
    (120, "=1+1", "=1+1", 480, 400),
    (120, "=1+1", "=1+1", 540, 400),
    (600, "=1+1", "007", 840, 800),
]


def booked_run(rows=ROWS, bookings=BOOKINGS, **changes):
    """Run from a folder that holds inputs/. Without shifts, a row begins with its vehicle."""
    Path("inputs/bookings.csv").write_text(bookings)
    Path("inputs/shifts.csv").write_text(SHIFTS)
    scenario = load_scenario(Settings(**FLAGS | changes))
    service, table = scenario.service, []
    for shift, *ends, depart_s, decided_s in rows:
        here, there = map(scenario.stops.ids.index, ends)
        vehicle = (
            list(service.fleet.start_s).index(START_S + shift) if service.fleet.rostered else shift
        )
        times_s = depart_s, depart_s + service.substrate.leg_s[here, there], decided_s
        table.append((vehicle, here, there, *np.add(times_s, START_S)))
    *columns, decided_s = np.array(table, np.int32).T
    planned = Played(Timetable(*columns), decided_s, plan_s=0.03)
    with patch.object(outcome, "play", return_value=planned):
        return run_scenario(scenario, planner=Planner())
