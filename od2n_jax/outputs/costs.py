"""What a service costs at the user's prices: the fleet, the fixed lines, and both."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from od2n_jax.inputs.feeds.route_work import WORK
from od2n_jax.scenario.loading import Scenario

PRICES = ("cost_per_km", "cost_per_hour", "line_cost_per_km", "line_cost_per_hour")
COSTING = (*PRICES, "layover")
"""The settings that change what a day costs, and nothing that happens in it."""

_DECIMALS = 6
_SINCE_LINES_WERE_PRICED = (
    "fleet_passengers window_km window_hours line_km line_straight_km line_hours line_modes "
    "routes_withdrawn line_cost total_cost window_cost"
)


def line_prices(settings: Mapping[str, Any]) -> tuple[float, float]:
    """Of a kilometre and of an hour. Each is the fleet's unless it was given."""
    per_km, per_hour = (
        settings.get(name) if (own := settings.get(f"line_{name}")) is None else own
        for name in PRICES[:2]
    )
    return per_km or 0.0, per_hour or 0.0


def priced_work(work: pl.DataFrame, by: str, settings: Mapping[str, Any]) -> pl.DataFrame:
    """The sums of `FixedRoutes.work` by one of its columns, with layovers and their `cost`."""
    (per_km, per_hour), hours = line_prices(settings), pl.col("hours")
    sums = work.group_by(by, maintain_order=True).agg(pl.col(WORK).sum())
    sums = sums.with_columns(hours * (1 + settings["layover"] / 100))
    return sums.with_columns(cost=per_km * pl.col("km") + per_hour * hours)


def line_figures(scenario: Scenario) -> dict[str, Any]:
    """What the fixed lines take and cost within the window, whatever the fleet does."""
    sums, modes = dict.fromkeys(("km", "straight_km", "hours", "cost"), 0.0), {}
    if routes := scenario.fixed and scenario.fixed.routes:
        work = priced_work(routes.work, "mode", dict(scenario.settings))
        sums = {name: work[name].to_numpy().sum().item() for name in sums}
        modes = {mode: round(hours, 2) for mode, hours in sorted(work["mode", "hours"].rows())}
    return {f"line_{name}": round(value, _DECIMALS) for name, value in sums.items()} | {
        "line_modes": modes,
        "routes_withdrawn": [*routes.withdrawn] if routes else [],
    }


def with_costs(scenario: Scenario, figures: Mapping[str, Any]) -> dict[str, Any]:
    """`cost` is the fleet's whole day, and `window_cost` is of fleet and lines in the window."""
    settings, lines = scenario.settings, line_figures(scenario)
    cost, in_window = (
        settings.cost_per_km * figures[f"{of}_km"] + settings.cost_per_hour * figures[f"{of}_hours"]
        for of in ("vehicle", "window")
    )
    return {
        **figures,
        "cost": round(cost, _DECIMALS),
        "cost_per_rider": _each(cost, figures["fleet_passengers"]),
        **lines,
        "total_cost": round(cost + lines["line_cost"], _DECIMALS),
        "window_cost": round(in_window + lines["line_cost"], _DECIMALS),
    }


def in_todays_terms(summary: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier release spread the fleet's cost over the riders of the fixed lines too.

    It did not count the fleet's own people, so under parties there is no cost a rider to give.
    """
    if "window_cost" in summary or "cost" not in summary:
        return dict(summary)
    people = summary["passengers_served"]
    if by_lines := summary.get("served_fixed_only"):
        people = people - by_lines if people == summary["served"] else None
    each = _each(summary["cost"], people) if by_lines else summary["cost_per_rider"]
    return {**summary, "cost_per_rider": each, "fleet_passengers": people}


def in_earlier_terms(figures: Mapping[str, Any]) -> dict[str, Any]:
    """As a release that did not price the lines gave them."""
    kept = {key: figures[key] for key in figures if key not in _SINCE_LINES_WERE_PRICED.split()}
    return kept | {"cost_per_rider": _each(figures["cost"], figures["passengers_served"])}


def _each(cost: float, people: int | None) -> float | None:
    return round(cost / people, _DECIMALS) if people else None
