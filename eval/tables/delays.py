"""Days that go wrong."""

import numpy as np

from eval.harness import Figures, difference
from eval.tables.cells import Results, Table, cases, mean

_FARED = ["served, %", "trip, min", "late", "stranded"]


def _means(days: Figures, *names: str) -> list[str]:
    return [f"{np.mean(days[name]):.1f}" for name in names]


def _fared(days: Figures) -> list[str]:
    return _means(days, "served", "trip_min", "late", "stranded")


def _change(days: Figures, base: Figures, figure: str = "served") -> str:
    return difference(days[figure], base[figure]) * (days is not base)


def _named(results: Results, word: str) -> dict[tuple[int, ...], Figures]:
    """The cases whose names are a word and some numbers."""
    split = ((name.split(), days) for name, days in cases(results).items())
    return {tuple(map(int, rest)): days for (first, *rest), days in split if first == word}


def reacting(results: Results) -> Table:
    labels = {
        "reacting": "Delays",
        "never holding": "Delays, and no connection is held",
        "not reacting": "Delays, `--react off`",
        "calm": "Calm",
    }
    return Table(
        ["the day", *_FARED, "delay, min", "change in served, points"],
        [
            [
                label,
                *_fared(results[name]),
                *_means(results[name], "mean_delay_min"),
                _change(results[name], results["reacting"]),
            ]
            for name, label in labels.items()
        ],
    )


def allowances(results: Results) -> Table:
    base = results["reacting"]
    return Table(
        ["`--slack`", "`--transfer-time`", *_FARED, "delay, min", "change in served, points"],
        [
            [*flags, *_fared(days), *_means(days, "mean_delay_min"), _change(days, base)]
            for flags, days in sorted((_named(results, "allowing") | {(0, 60): base}).items())
        ],
    )


def breakdowns(results: Results) -> Table:
    labels = {
        "eight vehicles": "Eight vehicles all morning",
        "breakdowns": "Two of ten break down",
        "breakdowns, not reacting": "Two of ten break down, `--react off`",
    }
    return Table(
        ["the day", *_FARED, "served from 11:00, %", "change in that, points"],
        [
            [
                label,
                *_fared(results[name]),
                *_means(results[name], "afterwards"),
                _change(results[name], results["eight vehicles"], "afterwards"),
            ]
            for name, label in labels.items()
        ],
    )


def promises(results: Results) -> Table:
    rows = []
    for (slack,), days in _named(results, "promising").items():
        made, kept = sum(days["promises"]), sum(days["promises_kept"])
        rows.append([slack, *_fared(days), f"{made:,}", f"{100 * kept / made:.1f}"])
    return Table(["`--slack`", *_FARED, "promises in all", "kept, %"], rows)


def speed(results: Results) -> Table:
    calm_s = mean(results["calm"], "seconds")
    return Table(
        ["the day", "whole command, s", "times the calm one", "of which planning, s"],
        [
            [
                name,
                f"{mean(runs, 'seconds'):.1f}",
                f"{mean(runs, 'seconds') / calm_s:.2f}",
                f"{mean(runs, 'plan_s'):.1f}",
            ]
            for name, runs in cases(results).items()
        ],
    )
