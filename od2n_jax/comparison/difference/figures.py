"""The figures of paired riders: in all, by place and by group, with intervals over days."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.comparison.difference.places import centre
from od2n_jax.outputs.statistics import by_day, interval

FEWEST_LOSSES = 10
"""From fewer, nothing is concluded about a group."""

_DECIMALS = 6
_NORMAL_95 = 1.96


def tallies(weight: Any = None) -> dict[str, pl.Expr]:
    """Of a table of riders, each of whom counts for one, or for a weight."""
    outcome, change = pl.col("outcome"), pl.col("trip_change_min")
    weight = outcome.is_not_null().cast(pl.Int64) if weight is None else weight
    who = {
        **{name: outcome == name for name in ("gained", "lost", "both", "neither")},
        "faster": change < 0,
        "slower": change > 0,
        "requests": outcome.is_not_null(),
        "served_before": outcome.is_in(["lost", "both"]),
        "served_after": outcome.is_in(["gained", "both"]),
    }
    counts = {name: weight.filter(chosen).sum() for name, chosen in who.items()}
    means = {
        f"mean_{name}": (pl.col(name) * weight).filter(who["both"]).sum() / counts["both"]
        for name in ("trip_change_min", "trip_before_min", "trip_after_min")
    }
    means |= {
        f"mean_{name}_min": (change.abs() * weight).filter(who[name]).sum() / counts[name]
        for name in ("faster", "slower")
    }
    return counts | {name: mean.fill_nan(None) for name, mean in means.items()}


def daily(riders: pl.DataFrame, days: pl.DataFrame, weight: Any = None) -> pl.DataFrame:
    """`days`, which has a row for each `turn` of the riders, with that day's tallies."""
    sums = tallies(weight)
    table = days.join(riders.group_by("turn").agg(**sums), "turn", "left", maintain_order="left")
    return table.with_columns(pl.col(name).fill_null(0) for name in sums if "mean_" not in name)


def over_days(days: pl.DataFrame, names: Sequence[str]) -> dict[str, Any]:
    """One day's own figures, or the means of several with their 95% `intervals`."""
    if len(days) == 1:
        return {name: plain(days[name][0]) for name in names} | {"intervals": {}}
    found = {name: interval(by_day(days, name)) for name in names}
    return {name: plain(mean) for name, (mean, _) in found.items()} | {
        "intervals": {
            name: [plain(mean - half), plain(mean + half)]
            for name, (mean, half) in found.items()
            if not math.isnan(half)
        }
    }


def plain(value: Any) -> Any:
    """As JSON holds it."""
    return None if value is None or math.isnan(value) else round(value, _DECIMALS)


def by_place(riders: pl.DataFrame, days: int) -> pl.DataFrame:
    """Counts are for one day. The place that loses most comes first."""
    sums = tallies()
    table = riders.group_by("place").agg(*centre("home_"), **sums)
    if days > 1:
        table = table.with_columns(pl.col(name) / days for name in sums if "mean_" not in name)
    table = table.with_columns(pl.selectors.float().round(_DECIMALS))
    return table.sort(-pl.col("lost"), -pl.col("gained"), "place")


def by_group(riders: pl.DataFrame, share: np.ndarray, days: pl.DataFrame) -> dict[str, Any]:
    """How a group fares beside everyone else. `share` [R] is its part of each rider's neighbours.

    It is NaN for a rider who lives in no cell, and who then counts for neither.
    """
    riders = riders.with_columns(share=share).filter(pl.col("share").is_not_nan())
    own, others = (daily(riders, days, of) for of in (pl.col("share"), 1 - pl.col("share")))
    lost, served = (pl.col("outcome").is_in(of) for of in (["lost"], ["lost", "both"]))
    lost_share, served_share = (riders.filter(of)["share"].to_numpy() for of in (lost, served))
    figures = over_days(own, [*tallies()]) | {"others": over_days(others, [*tallies()])}
    return figures | {
        "share_of_served_before": plain(float(served_share.mean())) if len(served_share) else None,
        "share_of_lost": plain(float(lost_share.mean())) if len(lost_share) else None,
        "losses": _verdict(lost_share, served_share, own, others),
    }


def _verdict(lost: np.ndarray, served: np.ndarray, own: pl.DataFrame, others: pl.DataFrame) -> str:
    """Whether a group's part of the losses departs from its part of the riders by more than chance.

    On one day, chance is that of drawing as many riders at random from those who were served.
    """
    days = own["day"].n_unique()
    if len(lost) * days / len(own) < FEWEST_LOSSES:
        return "too_few"
    if days > 1:
        gaps = own["lost"] / own["served_before"] - others["lost"] / others["served_before"]
        gap, doubt = interval(by_day(own.with_columns(gap=gaps), "gap"))
    else:
        drawn = len(lost) / len(own)
        variance = served.var(ddof=1) / drawn * (1 - len(lost) / len(served))
        gap, doubt = lost.mean() - served.mean(), _NORMAL_95 * math.sqrt(variance)
    return ("heavier" if gap > 0 else "lighter") if abs(gap) > doubt + 1e-9 else "within_chance"


def mean_jobs(residents: np.ndarray, reached: Mapping[str, np.ndarray]) -> dict[str, float]:
    """What the average of these residents can reach, on each side."""
    total = residents.sum()
    return {
        f"jobs_{side}": float(residents @ jobs / total) if total else math.nan
        for side, jobs in reached.items()
    }
