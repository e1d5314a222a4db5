"""The small run on a day that goes wrong, unheeded. run_disrupted_v1 holds its events and files.

Vehicle 0 loses 120 s on its first leg. Vehicle 1 breaks down at 400, on its way to D.

    a   007 to =1+1   vehicle 0 from 0 to 360
    b   007 to D      vehicle 0 from 0 to 360, misses vehicle 1 at 300, and is stranded
    -c  NA to 007     vehicle 1 from 60 to 180, and 0 from 420 to 660: 120 s over the ride limit
"""

import shutil
from pathlib import Path

from tests.outputs.small_run import small_run

STORED = Path(__file__).parent / "run_disrupted_v1"


def disrupted_run(**changes):
    """Run from a folder that holds the small run's inputs/."""
    shutil.copy(STORED / "events.csv", "inputs")
    return small_run(**{"events": "inputs/events.csv", "react": "off", "grace": 1} | changes)
