"""Eight of the field's standard booked days, beside the least distance that serves everyone.

python -m eval.rivals.cordeau
"""

import csv
from typing import Any

from eval.harness import DATA, Flags, few, in_parallel, save, size
from eval.tables import show
from eval.tables.cells import Row

FOLDER = DATA / "cordeau"
RULES: Flags = {"speed": 60, "dwell": 180, "seats": 3, "max_wait": 15, "max_ride": 30, "notice": 0}
FILES = {"stops": "stops.csv", "requests": "bookings.csv", "shifts": "shifts.csv"}


def run(day: Row) -> dict[str, Any]:
    from od2n_jax import evaluate

    flags = RULES | {name: FOLDER / day["instance"] / file for name, file in FILES.items()}
    flags |= {"date": "2024-05-14", "start": day["start"], "end": day["end"]}
    found: dict[str, Any] = {"optimum_km": float(day["optimum_km"])}
    for prefer in ("distance", "time"):
        summary = evaluate(**flags, prefer=prefer, planner=size("mcts", "greedy")).summary
        found[prefer] = {name: summary[name] for name in ("requests", "served", "vehicle_km")}
    return found


def main() -> None:
    with (FOLDER / "instances.csv").open(encoding="utf-8", newline="") as file:
        days = [*csv.DictReader(file)]
    found = in_parallel(run, {day["instance"]: day for day in few(days[::-1])})
    show("cordeau", save("cordeau", dict(sorted(found.items()))))


if __name__ == "__main__":
    main()
