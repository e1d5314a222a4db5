"""Means, intervals and paired differences over days."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.runtime.errors import InputError

NAME = "name"
"""The key, and the column, of the name of a study's scenario."""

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
_OF_THE_WINDOW = "window_hours", "line_hours", "line_cost", "total_cost", "window_cost"
LATER_FIGURES = (
    "empty_km",
    "vehicle_hours",
    "passengers_served",
    "fleet_passengers",
    "cost",
    "cost_per_rider",
    *_OF_THE_WINDOW,
    _WEIGHTED,
)
"""Days that earlier releases planned lack these."""

FIGURES = FIRST_FIGURES + LATER_FIGURES

NO_SHOWS = "no_show_requests"
"""The column of a summary's `no_shows`, which is also the name of a setting."""

MISHAP_COUNTS = ("late", "stranded", NO_SHOWS, "promises", "promises_kept")
"""Only days that go wrong have these."""

_KEPT = "promises_kept_rate"


def figures_of(results: pl.DataFrame) -> tuple[str, ...]:
    """Those that a study's summary has."""
    return (*FIGURES, *MISHAP_COUNTS[:3], _KEPT) if "late" in results else FIGURES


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
    """Values whose mean is the scenario's figure. NaN throughout if some day never measured it.

    The repeats of a day share its requests, so they count as one value: their mean.
    """
    values = _by_row(days, figure)
    if "repeat" not in days:
        return values
    rows = days.select("day", value=pl.Series(values, nan_to_null=True))
    return rows.group_by("day", maintain_order=True).mean()["value"].to_numpy()


def _by_row(days: pl.DataFrame, figure: str) -> np.ndarray:
    if figure in MISHAP_COUNTS:
        return days[figure].cast(float).fill_null(0).to_numpy()
    if figure == _KEPT:  # a calm day keeps every promise
        promises = pl.col("settings").str.json_path_match("$.promise").is_not_null()
        rate = (pl.col("promises_kept") / pl.col("promises")).fill_null(1)
        return days.select(pl.when(promises).then(rate)).to_series().to_numpy()
    if figure == _WEIGHTED:
        if figure not in days or days[figure].null_count() > days["mean_trip_min"].null_count():
            return np.full(len(days), np.nan)
    elif figure in LATER_FIGURES:
        days = _with_fleet_passengers(days) if figure == "fleet_passengers" else days
        needed = "cost", "cost" if figure == "cost_per_rider" else figure
        if any(name not in days or days[name].has_nulls() for name in needed):
            return np.full(len(days), np.nan)
    if figure != "cost_per_rider":
        return days[figure].cast(float).to_numpy()
    # All the cost over all the riders, linearised so that the spread gives the ratio's interval.
    cost, people = (_by_row(days, name) for name in ("cost", "fleet_passengers"))
    if not people.any():
        return np.full(len(days), np.nan)
    ratio = cost.sum() / people.sum()
    return np.asarray(ratio + (cost - ratio * people) / people.mean())


def _with_fleet_passengers(days: pl.DataFrame) -> pl.DataFrame:
    """Earlier releases did not count them. They are all who are served, unless lines serve some."""
    own, served, by_lines = (
        pl.col(name) if name in days else pl.lit(None, pl.Int64)
        for name in ("fleet_passengers", "passengers_served", "served_fixed_only")
    )
    everyone = pl.when(by_lines.fill_null(0) == 0).then(served)
    return days.with_columns(fleet_passengers=pl.coalesce(own, everyone))


def baseline_of(table: pl.DataFrame) -> int:
    """The scenario that a study's results, or their summary, compare the others with."""
    return int(table["baseline" if "baseline" in table else "scenario"][0])


def varied_in(results: pl.DataFrame) -> list[str]:
    """The columns that tell a study's scenarios apart."""
    return results.columns[: results.columns.index("day")]


def summarise(results: pl.DataFrame, varied: Sequence[str]) -> pl.DataFrame:
    """One row a scenario. Differences are from the baseline, on the same days."""
    scenarios = results.partition_by("scenario", maintain_order=True)
    rows, baseline = [], results.filter(scenario=baseline_of(results))
    for days in scenarios:
        row = days.select("scenario", *varied).row(0, named=True) | {"days": days["day"].n_unique()}
        row |= {"baseline": baseline_of(results)} if "baseline" in results else {}
        for figure in figures_of(results):
            values, first = (by_day(of, figure) for of in (days, baseline))
            for name, sample in ((figure, values), (f"{figure}_diff", values - first)):
                mean, half = interval(sample)
                ends = {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
                row |= {column: round(value, 6) for column, value in ends.items()}
        rows.append(row)
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def paired_differences(results: pl.DataFrame) -> pl.DataFrame:
    """The differences of `summarise`, in a row for each figure of each other scenario."""
    results, varied = results.sort("scenario", "day", maintain_order=True), varied_in(results)
    days = results.group_by("scenario").agg("day")["day"]
    if days.n_unique() > 1 or baseline_of(results) not in results["scenario"]:
        raise InputError("Differences need the baseline, and the same days for every scenario.")
    others = summarise(results, varied).filter(pl.col("scenario") != baseline_of(results))
    ends = {"mean": "_diff", "low": "_diff_low", "high": "_diff_high"}
    tables = (
        others.select(
            "scenario",
            *varied,
            figure=pl.lit(figure),
            **{name: pl.col(figure + end).cast(pl.Float64) for name, end in ends.items()},
        )
        for figure in figures_of(results)
    )
    return pl.concat(tables).sort("scenario", maintain_order=True)
