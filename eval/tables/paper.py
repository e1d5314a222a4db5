"""The paper's published figures, beside ours."""

from collections.abc import Iterator, Sequence

import numpy as np

from eval.harness import cell, difference
from eval.tables.cells import UNMEASURED, Results, Row, Table, by_method
from od2n_jax.outputs.statistics import interval

PLANNERS = ("paper", "uct", "mcts")

# Served in %, trip and wait in minutes, by our name for the method and the wait limit.
TABLE_II = {
    ("paper", "20"): "63 / 28 / 9",
    ("paper", "30"): "90 / 31 / 14",
    ("paper", "none"): "91 / 31 / 14",
    ("assignment", "20"): "34 / 23 / 4",
    ("assignment", "30"): "50 / 25 / 5",
    ("static-4x10", "none"): "17 / 10 / 1",
    ("static-10x4", "none"): "50 / 17 / 5",
    ("static-20x2", "none"): "73 / 32 / 16",
    ("static-40x1", "none"): "80 / 56 / 41",
}
TABLE_V = {
    5: "73.58 / 27.81 / 16.01",
    10: "82.55 / 27.75 / 15.76",
    20: "87.82 / 29.68 / 15.03",
    30: "90.25 / 29.93 / 14.20",
    40: "91.83 / 31.79 / 14.63",
    50: "92.31 / 32.20 / 13.89",
}
TABLE_VI = {
    5: "24 / 1.80 / 0.68 / 1.24",
    10: "14 / 1.56 / 0.61 / 1.79",
    20: "9 / 1.90 / 0.72 / 1.85",
    30: "7 / 2.35 / 0.89 / 1.59",
    40: "6 / 2.62 / 0.99 / 1.68",
    50: "5 / 2.83 / 1.07 / 1.50",
}
_SERVICE = {"service_rate": (100, 1), "mean_trip_min": (1, 1), "mean_wait_min": (1, 1)}
_RIDING = {"mean_occupancy": (1, 1)} | dict.fromkeys(
    ("stretch_car", "stretch_walk", "mean_transfers"), (1, 2)
)


def _cell(runs: Sequence[Row], figures: dict[str, tuple[int, int]]) -> str:
    """Each figure's mean and 95% interval over seeds, given its unit and decimals."""

    def parts() -> Iterator[str]:
        for name, (unit, decimals) in figures.items():
            if any(name not in run for run in runs):
                yield UNMEASURED
                continue
            mean, half = interval(unit * np.array([run[name] for run in runs], float))
            doubt = "" if np.isnan(half) else f"±{half:.{decimals}f}"
            yield "-" if np.isnan(mean) else f"{mean:.{decimals}f}{doubt}"

    return " / ".join(parts())


def runs(results: Results) -> list[Row]:
    """Each is saved as one line of words."""

    def value(name: str, word: str) -> object:
        if name in ("method", "wait"):
            return word
        return None if word == "None" else int(word) if name == "fleet" else float(word)

    names = results["columns"]
    return [
        {"empty_km": None} | dict(zip(names, map(value, names, line.split()), strict=True))
        for line in results["runs"]
    ]


def _of(results: Results, fleet: int, wait: str) -> dict[str, list[Row]]:
    return by_method([run for run in runs(results) if run["wait"] == wait], fleet)


def _rivals_fleet(results: Results) -> int:
    return next(run["fleet"] for run in runs(results) if run["method"] not in PLANNERS)


def rivals(results: Results) -> Table:
    fleet = _rivals_fleet(results)
    return Table(
        ["wait limit", "method", "ours", "vehicle km", "published"],
        [
            [
                *(wait, f"`{method}`", _cell(days, _SERVICE), _cell(days, {"vehicle_km": (1, 0)})),
                TABLE_II.get((method, wait), "-") if fleet == 40 else "-",
            ]
            for wait in ("20", "30", "none")
            for method, days in _of(results, fleet, wait).items()
        ],
    )


def _by_fleet(
    results: Results, figures: dict[str, tuple[int, int]], published: dict[int, str]
) -> Table:
    def row(wait: str, fleet: int) -> list[object]:
        days = _of(results, fleet, wait)
        ours = (_cell(days[planner], figures) for planner in PLANNERS)
        return [wait, fleet, published.get(fleet, "-"), *ours]

    sizes = sorted({run["fleet"] for run in runs(results)})
    return Table(
        ["wait limit", "vehicles", "published", *(f"`{planner}`" for planner in PLANNERS)],
        [row(wait, fleet) for wait in ("30", "none") for fleet in sizes],
    )


def fleets(results: Results) -> Table:
    return _by_fleet(results, _SERVICE, TABLE_V)


def riding(results: Results) -> Table:
    return _by_fleet(results, _RIDING, TABLE_VI)


def text(results: Results) -> Table:
    days = _of(results, _rivals_fleet(results), "30")
    names = "unserved_early", "two_changes_at_most"
    return Table(
        ["planner", "unserved after 30 minutes, %", "served with two changes at most, %"],
        [[f"`{p}`", *(_cell(days[p], {name: (100, 1)}) for name in names)] for p in PLANNERS],
    )


def search(results: Results) -> Table:
    trials, planners = results["trials"], PLANNERS[:2]

    def gain(trial: str, other: str) -> str:
        return difference(trials[trial]["served"], trials[other]["served"])

    def row(effort: str) -> list[str]:
        both = [f"{planner} {effort}" for planner in planners]
        seconds = " / ".join(f"{np.median(trials[trial]['plan_s']):.1f}" for trial in both)
        return [f"`{effort}`", *(cell(trials[trial]) for trial in both), gain(*both), seconds]

    gains = (gain(f"{planner} high", f"{planner} default") for planner in planners)
    return Table(
        ["effort", "`paper`", "`uct`", "`paper` less `uct`", "median seconds a day, of each"],
        [row("default"), row("high"), ["`high` less `default`", *gains, "-", "-"]],
    )


def applications(results: Results) -> Table:
    rows = [
        [f"`{problem}`", f"`{method}`", "{:.1f} ± {:.1f}".format(*interval(savings))]
        for problem in ("kserver", "switching")
        for method, savings in results[problem]["saving"].items()
        if any(savings)
    ]
    expected = f"{100 * results['best_online_saving']:.1f}"
    rows.append(["`kserver`", "`informed`, in expectation", expected])
    return Table(["problem", "method", "saving, %"], rows)
