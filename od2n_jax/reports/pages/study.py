"""The report of a study."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.costs import COSTING
from od2n_jax.outputs.statistics import FIGURES, FIRST_FIGURES, LATER_FIGURES, MISHAP_COUNTS, NAME
from od2n_jax.outputs.store.stored_run import read_file, read_table
from od2n_jax.outputs.study_warnings import study_warnings
from od2n_jax.reports.pages.page import Chart, Page, Section, Series, render
from od2n_jax.reports.pages.study_findings import Findings
from od2n_jax.reports.text import wording
from od2n_jax.reports.text.assumptions import study_assumptions
from od2n_jax.reports.text.study_tables import (
    LATE_AND_STRANDED,
    WEIGHTED_TRIP,
    caption,
    curves,
    study_terms,
)
from od2n_jax.reports.text.wording import capital, joined, setting_name, setting_value
from od2n_jax.runtime.errors import InputError

_DEFAULT_TARGET = 0.95
_FACTS = ("rule", "data", "demand", "simulated", "settings", "vehicles", "start_s", "end_s")
_LATER_FACTS = (
    "synthetic",
    "warnings",
    "search_version",
    "excluded",
    "shifts_used",
    "target",
    "clock_changes",
)
_OF_LINES = "served_fixed_only", "line_km", "line_straight_km"
_OF_THE_DESIGN = "repeat", "baseline"
_TEXTS = pl.List(pl.String)
# Varying these changes the question, and not only the service that answers it.
_CIRCUMSTANCES = (
    *("max_wait", "max_ride", "max_transfers", "transfer_time", "dwell", "walk", "walk_speed"),
    *("demand_scale", "surge", "speed", "traffic", *COSTING),
    *("max_detour", "detour_allowance", "wheelchair_time"),
    *("delays", "events", "no_shows", "grace"),
)


def study_report(path: Path, data: bytes | None = None, target: float | None = None) -> bytes:
    """From results.csv, or from `data` that is yet to be written there."""
    results, varied = _read_results(path, data or read_file(path))
    summaries = _summaries(path, results)
    first_days = {scenario: own[0] for scenario, own in summaries.items()}
    findings, first = Findings(results, varied, summaries), next(iter(first_days.values()))
    days = results["day"].n_unique()
    aside = f"A day here is {wording.window(first)}. {findings.cheapest_means}"
    if not (target := target or first.get("target")):
        target = _DEFAULT_TARGET
        aside += f" The study set no target, so this page starts from {target:.0%}."
    if unlike := [f"the {setting_name(name)}" for name in varied if name in _CIRCUMSTANCES]:
        aside += f" The scenarios differ in {joined(unlike)}, so not all are like for like."
    subjects = joined([f"the {setting_name(name)}" for name in varied if name != NAME])
    page = Page(
        f"A study of {subjects or 'one service'}",
        f"{counted(len(findings.rows), 'scenario')} of flexible buses, on "
        f"{wording.days_of(first, days)} from {wording.window(first)}",
        findings.answers(target),
        aside,
        study_assumptions(first_days),
        study_warnings(results),
        [*filter(None, [_scenarios(findings, days), findings.noise()])],
        _charts(findings, findings.varied),
        {"Figures": caption(results)}
        | study_terms(results)
        | {"First day": first["data"], "Forecast": first["demand"]},
        target=target,
    )
    return render(page)


def _scenarios(findings: Findings, days: int) -> Section:
    text = (
        f"Each figure is the average of {days:,} days. After \u00b1 comes its 95% margin of error."
        if days > 1
        else "The figures are those of one day."
    )
    text += f" {WEIGHTED_TRIP}" * ("weighted_trip_min" in findings.measures)
    text += f" {LATE_AND_STRANDED}" * ("late" in findings.measures)
    header = ["Scenario", *(measure.title for measure in findings.measures.values())]
    rows = [
        [findings.label(row)]
        + [m.cell(row[name], row[f"{name}_high"]) for name, m in findings.measures.items()]
        for row in findings.rows
    ]
    return Section("The scenarios side by side", [text], [header, *rows])


def _charts(findings: Findings, varied: list[str]) -> list[Chart]:
    along, lines = curves(findings.summary, varied)
    numeric = findings.summary[along].dtype.is_numeric()

    def series(line: pl.DataFrame, name: str, unit: float) -> Series:
        mean, high = (unit * line[c].cast(float).to_numpy() for c in (name, f"{name}_high"))
        others = (each for each in varied if each != along)
        legend = ", ".join(setting_value(each, line[each][0], findings.currency) for each in others)
        x = [value if numeric else capital(setting_value(along, value)) for value in line[along]]
        if len(set(x)) < len(x):  # files of one name, in different folders
            x = line[along].to_list()
        return Series(capital(legend), x, mean, high - mean)

    return [
        Chart(
            measure.title,
            "line" if numeric else "points",
            capital(setting_name(along)),
            measure.axis,
            [series(line, name, measure.unit) for line in lines.values()],
        )
        for name, measure in findings.measures.items()
    ]


def _summaries(path: Path, results: pl.DataFrame) -> dict[int, list[dict[str, Any]]]:
    """By scenario, as much of each day's summary as the report needs."""
    nested = "settings", "excluded", "shifts_used", "clock_changes", "line_modes"
    parse = cache(json.loads)
    try:
        return {
            days["scenario"][0]: [
                day | {key: parse(day.get(key) or "{}") for key in nested}
                for day in days.iter_rows(named=True)
            ]
            for days in results.drop("peak_occupancy").partition_by("scenario")
        }
    except ValueError as error:
        raise InputError(f"{path} has damaged settings. Run the study again.") from error


def _read_results(path: Path, data: bytes) -> tuple[pl.DataFrame, list[str]]:
    """The varied settings are the columns before `day`."""
    header = data.partition(b"\n")[0].decode(errors="replace").strip().split(",")
    varied = header[: header.index("day")] if "day" in header else []
    columns = [*varied, "day", "scenario", *FIRST_FIGURES, *_FACTS]
    later = [*_LATER_FACTS, *_OF_THE_DESIGN, *LATER_FIGURES, *_OF_LINES, "line_modes"]
    later += MISHAP_COUNTS
    cells = read_table(path, columns, data, later)
    cells = cells.with_columns(pl.lit(None).alias(name) for name in FIGURES if name not in cells)
    try:
        results = cells.with_columns(
            pl.col("day", "scenario", "vehicles", "start_s", "end_s").cast(pl.Int64),
            pl.selectors.by_name("target", *_OF_LINES, require_all=False).cast(pl.Float64),
            pl.selectors.by_name(MISHAP_COUNTS, require_all=False).cast(pl.Float64),
            pl.selectors.by_name(_OF_THE_DESIGN, require_all=False).cast(pl.Int64),
            pl.col(FIGURES).cast(pl.Float64),
            pl.col("^(simulated|synthetic)$") == "true",
        )
    except pl.exceptions.InvalidOperationError as error:
        raise InputError(f"{path} has text in place of a figure. Run the study again.") from error
    try:
        results.select(pl.selectors.by_name("warnings", require_all=False).str.json_decode(_TEXTS))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} has damaged warnings. Run the study again.") from error
    for name in set(varied) - {"closed_stops", "drop_routes", NAME}:
        as_numbers = (results[name].cast(kind, strict=False) for kind in (pl.Int64, pl.Float64))
        results = results.with_columns(next((c for c in as_numbers if not c.has_nulls()), name))
    return results, varied
