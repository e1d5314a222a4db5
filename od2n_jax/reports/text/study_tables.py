"""Studies and comparisons as the rows and curves that people read."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from od2n_jax.outputs.statistics import NAME, baseline_of, summarise
from od2n_jax.outputs.store.summary import search_version
from od2n_jax.outputs.study_warnings import study_warnings
from od2n_jax.reports.text.prices import Prices, with_currency
from od2n_jax.reports.text.tables import format_columns, lines_in_brief, with_warnings
from od2n_jax.reports.text.wording import by_scenarios, days_of, joined
from od2n_jax.runtime.errors import printable

PLOTTED = {
    "service_rate": ("Riders served, %", 100),
    "mean_trip_min": ("Mean trip, minutes", 1),
    "mean_wait_min": ("Mean wait, minutes", 1),
}


class Measure(NamedTuple):
    """How a figure is shown."""

    header: str  # in the terminal
    title: str  # in a report
    axis: str
    form: str
    unit: float = 1
    suffix: str = ""
    currency: str = ""

    def plain(self, value: float) -> str:
        """For the terminal, whose headers have the units."""
        return f"{self.unit * value:{self.form}}" + "%" * (self.suffix == "%")

    def cell(self, mean: float | None, high: float | None = None) -> str:
        """For a report's table, with the margin of error if there is one."""
        if mean is None:
            return "\u2013"
        text = with_currency(f"{self.unit * mean:{self.form}}{self.suffix}", self.currency)
        doubt = None if high is None else self.unit * (high - mean)
        return text if doubt is None else f"{text} \u00b1 {doubt:{self.form}}"


_SERVICE = {
    "service_rate": Measure("served", "Requests served", "%", ".1f", 100, "%"),
    "mean_trip_min": Measure("trip, min", "Average trip", "Minutes", ".1f", 1, "\u00a0min"),
    "mean_wait_min": Measure("wait, min", "Average wait", "Minutes", ".1f", 1, "\u00a0min"),
}
_EFFORTS = {
    "late": Measure("late", "Riders delivered late", "Requests a day", ",.1f"),
    "stranded": Measure("stranded", "Riders stranded", "Requests a day", ",.1f"),
    "promises_kept_rate": Measure("promises kept", "Promises kept", "%", ".1f", 100, "%"),
    "weighted_trip_min": Measure(
        "weighted trip, min", "Weighted trip", "Minutes", ".1f", 1, "\u00a0min"
    ),
    "vehicle_km": Measure("km", "Km driven", "Kilometres a day", ",.0f"),
    "empty_km": Measure("empty km", "Km driven empty", "Kilometres a day", ",.0f"),
    "vehicle_hours": Measure("hours", "Vehicle hours", "Hours a day", ",.1f"),
    "cost": Measure("cost", "Cost a day", "At the prices given", ",.2f"),
    "cost_per_rider": Measure("cost a rider", "Cost a rider", "At the prices given", ",.2f"),
    "line_hours": Measure("lines' hours", "Hours of the lines", "Hours in the window", ",.1f"),
    "line_cost": Measure("lines' cost", "Cost of the lines", "At the prices given", ",.2f"),
    "window_cost": Measure("cost in window", "Cost in the window", "At the prices given", ",.2f"),
}
_COUNTS = "late", "stranded"  # whole numbers, unless they are means
_BESIDE_LINES = {
    "cost": _EFFORTS["cost"]._replace(header="fleet's cost", title="Cost of the fleet"),
    "cost_per_rider": _EFFORTS["cost_per_rider"]._replace(title="Cost a rider of the fleet"),
    "window_cost": _EFFORTS["window_cost"]._replace(
        header="both in window", title="Cost of both in the window"
    ),
}
_RUN_TIME = {"run_time_s": Measure("run time, s", "Run time", "Seconds", ".1f")}


WEIGHTED_TRIP = (
    "The weighted trip is nearer to how long a trip feels: it counts waiting and walking twice, "
    "and adds 10 minutes for each change."
)


LATE_AND_STRANDED = (
    "A rider is late who is delivered, but misses a limit by more than the grace. One who boards "
    "and is never delivered is stranded. Neither counts as served, and nor does a no-show."
)


def _tells(table: pl.DataFrame, name: str) -> bool:
    """Whether the table has the figure. Some say nothing without prices, or without lines."""
    may_be_idle = "cost" in name or name == "line_hours"
    return name in table and (not may_be_idle or table[name].cast(float).sum() > 0)


def measures(summary: pl.DataFrame, currency: str = "") -> dict[str, Measure]:
    """The figures that a report shows."""
    money: dict[str, Any] = {"axis": currency, "currency": currency} if currency else {}
    return _SERVICE | {
        name: shown._replace(**money) if "cost" in name else shown
        for name, shown in _efforts(summary).items()
    }


def _efforts(summary: pl.DataFrame) -> dict[str, Measure]:
    """Those that some scenario has. Costs are left out where no price was given."""
    return {
        name: shown._replace(form=",.0f")
        if summary[name].dtype.is_integer() and name in _COUNTS
        else shown
        for name, shown in (
            _EFFORTS | (_BESIDE_LINES if _tells(summary, "line_cost") else {})
        ).items()
        if _tells(summary, name) and summary[name].count()
    }


def format_results(results: pl.DataFrame, varied: Sequence[str], answer: str = "") -> str:
    """The table that a study prints, with what it comes to and its warnings."""
    terms = (printable(f"{label}: {text}.") for label, text in study_terms(results).items())
    basis = "\n".join([caption(results), *terms])
    parts = filter(None, [_result_table(results, varied), basis, answer])
    return with_warnings("\n\n".join(parts), study_warnings(results))


def _result_table(results: pl.DataFrame, varied: Sequence[str]) -> str:
    """Each scenario's headline figures."""

    def cell(row: dict[str, Any], name: str, unit: float, sign: str = "") -> str:
        if row[name] is None:
            return ""
        high = row[f"{name}_high"]
        doubt = "" if high is None else f" ± {unit * (high - row[name]):.1f}"
        return f"{unit * row[name]:{sign}.1f}{doubt}"

    summary, baseline = summarise(results, varied), baseline_of(results)
    header = [
        "scenario",
        *varied,
        "served, %",
        f"less scenario {baseline}",
        "trip, min",
        "wait, min",
    ]
    shown = _efforts(summary)
    rows = [
        [
            *(row[name] for name in ("scenario", *varied)),
            cell(row, "service_rate", 100),
            cell(row, "service_rate_diff", 100, "+") if row["scenario"] != baseline else "",
            *(cell(row, name, 1) for name in ("mean_trip_min", "mean_wait_min")),
            *("" if row[name] is None else e.plain(row[name]) for name, e in shown.items()),
        ]
        for row in summary.iter_rows(named=True)
    ]
    return format_columns(header + [effort.header for effort in shown.values()], rows)


def caption(results: pl.DataFrame) -> str:
    """The days and the rule that the figures rest on."""
    rules, days = results["rule"].unique(), results["day"].n_unique()
    kind = days_of(results.row(-1, named=True), days)
    rule = rules[0] if len(rules) == 1 else "as varied"
    return f"Means and 95% intervals over {kind}. Rule: {rule}.{_mixed_searches(results)}"


def study_terms(results: pl.DataFrame) -> dict[str, str]:
    """What the caption has no room for, by label: each rule if they differ, and the prices."""
    first = results.unique("scenario", keep="first", maintain_order=True)
    rules = by_scenarios(dict(first["scenario", "rule"].rows()))
    terms = {f"Rule in {which}": rule for rule, which in rules.items() if len(rules) > 1}
    settings = first["scenario", "settings"].drop_nulls().rows() if "settings" in first else []
    prices = by_scenarios({at: Prices.of(json.loads(text)).all_terms for at, text in settings})
    if _tells(results, "line_hours"):
        day = first.drop_nulls("line_hours").sort("line_hours").row(-1, named=True)
        day |= {name: json.loads(day[name]) for name in ("settings", "line_modes", "clock_changes")}
        which = f" in scenario {day['scenario']}" * (len(first) > 1)
        terms[f"Fixed lines{which}"] = lines_in_brief(day).removesuffix(".")
    return terms | {
        "Prices" + f" in {which}" * (len(prices) > 1): text
        for text, which in prices.items()
        if text
    }


def _mixed_searches(results: pl.DataFrame) -> str:
    if "search_version" not in results.columns:
        return ""
    planner = results["settings"].str.json_path_match("$.planner")
    now = planner.replace_strict({name: search_version(name) for name in planner.unique()})
    version = pl.col("search_version").cast(pl.Int64)
    # A study that one earlier release planned throughout mixes nothing.
    newest = pl.max_horizontal(version.max().over("scenario"), version.max().clip(upper_bound=now))
    if not (earlier := results.select(version < newest).to_series()).any():
        return ""
    return (
        f" Caution: two searches are mixed, as an earlier one planned {earlier.sum():,} of the "
        f"{len(results):,} rows. See the column search_version."
    )


def telling(summary: pl.DataFrame, varied: Sequence[str]) -> list[str]:
    """The varied settings, without those that a scenario's name already stands for."""
    if NAME not in varied:
        return list(varied)
    names = summary[NAME].n_unique()
    return [NAME, *(of for of in varied if of != NAME and summary.n_unique([NAME, of]) > names)]


def curves(summary: pl.DataFrame, varied: Sequence[str]) -> tuple[str, dict[str, pl.DataFrame]]:
    """The column along the x axis, and by name the scenarios that differ in nothing else."""
    varied = telling(summary, varied)
    numeric = [name for name in varied if summary[name].dtype.is_numeric()]
    along = max(numeric or varied or ["scenario"], key=lambda name: summary[name].n_unique())
    others = [name for name in varied if name != along]
    summary = summary.sort(along, maintain_order=True) if numeric else summary
    groups = summary.partition_by(others, as_dict=True) if others else {(): summary}
    return along, {
        ", ".join(f"{name} = {value}" for name, value in zip(others, key, strict=True)): group
        for key, group in groups.items()
    }


def winner_first(table: pl.DataFrame) -> list[dict[str, Any]]:
    """The methods that ran, by the share that they serve and then by how short their trips are."""
    ran = table.filter(pl.col("service_rate").is_not_null())
    order = "service_rate", "mean_trip_min"
    return ran.sort(order, descending=[True, False], maintain_order=True).to_dicts()


def comparison_table(table: pl.DataFrame) -> str:
    """Each method's figures, and which of them serves the most."""
    shown = _SERVICE | _efforts(table) | _RUN_TIME
    rows = [
        [row["method"], row["fleet"]]
        + ["-" if row[k] is None else each.plain(row[k]) for k, each in shown.items()]
        for row in table.iter_rows(named=True)
    ]
    text = format_columns(["method", "fleet", *(each.header for each in shown.values())], rows)
    if len(ran := winner_first(table)) < 2:
        return text
    most = [row["method"] for row in ran if row["service_rate"] == ran[0]["service_rate"]]
    return f"{text}\n\n{printable(joined(most))} serve{'s' * (len(most) == 1)} the most requests."
