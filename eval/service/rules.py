"""Operating rules, planned for and ignored: `mcts`, reference morning, 40 vehicles, three seeds.

A blind timetable is planned without the rule, and then routed under it.

    python -m eval.service.rules
"""

import numpy as np

from eval.harness import REFERENCE, Figures, Trial, few, in_parallel, save, seeds
from eval.tables import show
from od2n_jax.routing.router import route
from od2n_jax.scenario.settings import parse_settings

RULES = (
    {"transfer_time": 120, "max_transfers": 1},
    {"max_transfers": 0},
    {"max_transfers": 1},
    {"transfer_time": 120},
    {"seats": 6},
)


def spelt(rule: dict[str, int]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in rule.items())


def judge(planned_for: dict[str, int]) -> dict[str, Figures]:
    """The timetables' figures under their own rule or, if they have none, under each of RULES."""
    runs = list(Trial(REFERENCE | planned_for, seeds(3)).runs())
    results = {}
    for rule in [planned_for] if planned_for else few(RULES, 2):
        figures: Figures = {"served": [], "trip_min": []}
        for run in runs:
            requests, substrate = run.scenario.requests, run.scenario.service.substrate
            journeys = route(run.timetable, requests, parse_settings(rule).rules, substrate)
            trips_s = (journeys.arrive_s - requests.time_s)[journeys.served]
            figures["served"].append(100 * float(np.mean(journeys.served)))
            figures["trip_min"].append(float(np.mean(trips_s)) / 60)
        results[spelt(rule)] = figures
    return results


def main() -> None:
    results = in_parallel(judge, {spelt(rule) or "blind": rule for rule in (*few(RULES, 2), {})})
    blind = results.pop("blind")
    aware = {rule: figures[rule] for rule, figures in results.items()}
    show("rules", save("rules", {"aware": aware, "blind": blind}))


if __name__ == "__main__":
    main()
