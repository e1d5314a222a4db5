"""Saved results, and the cells that several tables make of them."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eval.harness import ROOT

Results = dict[str, Any]
"""The content of a file of eval/results. It is empty if the benchmark has not been run."""
Row = dict[str, Any]
"""One method's figures on one day, named as in comparison.csv."""

UNMEASURED = "not measured"
SERVICE = ["served, %", "trip, min", "km", "empty km"]


class Table(NamedTuple):
    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]


def saved(name: str) -> Results:
    path = ROOT / "eval" / "results" / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def cases(results: Results) -> Results:
    """Without the notes on how they were measured."""
    return {name: case for name, case in results.items() if not isinstance(case, str)}


def mean(rows: Sequence[Row], name: str) -> float:
    """Over the days that have the figure."""
    values = [row[name] for row in rows if row[name] is not None]
    return float(np.mean(values)) if values else np.nan


def service(rows: Sequence[Row]) -> list[str]:
    """Under `SERVICE`."""
    km = [f"{mean(rows, name):,.0f}" for name in ("vehicle_km", "empty_km")]
    return [f"{100 * mean(rows, 'service_rate'):.1f}", f"{mean(rows, 'mean_trip_min'):.1f}", *km]


def by_method(rows: Sequence[Row], fleet: int) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        if row["fleet"] == fleet:
            found.setdefault(row["method"], []).append(row)
    return found
