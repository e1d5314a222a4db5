"""Means, intervals and paired differences over days."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

FIRST_FIGURES = (
    "service_rate",
    "mean_trip_min",
    "mean_wait_min",
    "mean_transfers",
    "window_occupancy",
    "peak_occupancy",
    "vehicle_km",
    "requests",
    "served",
)
_WEIGHTED = "weighted_trip_min"
LATER_FIGURES = (
    "empty_km",
    "vehicle_hours",
    "passengers_served",
    "cost",
    "cost_per_rider",
    _WEIGHTED,
)
"""Days that earlier releases planned lack these."""

FIGURES = FIRST_FIGURES + LATER_FIGURES


def interval(values: Any) -> tuple[float, float]:
    """The mean, and half the width of its 95% interval by Student's t. NaNs are left out."""
    from scipy.special import stdtrit

    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    error = values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)


def by_day(days: pl.DataFrame, figure: str) -> np.ndarray:
    """Values whose mean is the scenario's figure. NaN throughout if some day never measured it."""
    if figure == _WEIGHTED:
        if figure not in days or days[figure].null_count() > days["mean_trip_min"].null_count():
            return np.full(len(days), np.nan)
    elif figure in LATER_FIGURES and ("cost" not in days or days["cost"].has_nulls()):
        return np.full(len(days), np.nan)
    if figure != "cost_per_rider":
        return days[figure].cast(float).to_numpy()
    # All the cost over all the riders, linearised so that the spread gives the ratio's interval.
    cost, people = (by_day(days, name) for name in ("cost", "passengers_served"))
    if not people.any():
        return np.full(len(days), np.nan)
    ratio = cost.sum() / people.sum()
    return np.asarray(ratio + (cost - ratio * people) / people.mean())


def summarise(results: pl.DataFrame, varied: Sequence[str]) -> pl.DataFrame:
    """One row a scenario. Differences are from the first scenario, on the same days."""
    scenarios = results.partition_by("scenario", maintain_order=True)
    rows = []
    for days in scenarios:
        row = days.select("scenario", *varied).row(0, named=True) | {"days": len(days)}
        for figure in FIGURES:
            values, first = (by_day(of, figure) for of in (days, scenarios[0]))
            for name, sample in ((figure, values), (f"{figure}_diff", values - first)):
                mean, half = interval(sample)
                ends = {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
                row |= {column: round(value, 6) for column, value in ends.items()}
        rows.append(row)
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)
