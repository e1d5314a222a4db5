"""A whole hour of 1,000 vehicles on 2,000 stops, with 100,000 requests, as whole commands.

    python -m eval.timing.large_city [mcts] [greedy]

Run it on an otherwise idle machine. Only a run of both planners is saved.
"""

import sys
import tempfile
from pathlib import Path

from eval.harness import save, scattered_city, timed_run
from eval.tables import show

TWELVE_KM_SQUARE = 0.108, 0.143
PLANNERS = "mcts", "greedy"
HOUR = {"fleet": 1000, "start": "09:00", "end": "10:00", "device": "cpu"}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        city = scattered_city(Path(folder), 2000, 100_000, TWELVE_KM_SQUARE, reach_km=2) | HOUR
        results = {
            planner: timed_run(city | {"planner": planner}, Path(folder, "cache"))
            for planner in sys.argv[1:] or PLANNERS
        }
    if set(results) == set(PLANNERS):
        save("large_city", results)
    show("large_city", results)


if __name__ == "__main__":
    main()
