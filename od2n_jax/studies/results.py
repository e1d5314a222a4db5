"""A study's files."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.names import REPORT, STUDY_MEANS, STUDY_RESULTS
from od2n_jax.outputs.statistics import summarise
from od2n_jax.outputs.store.kinds import STUDY
from od2n_jax.reports.pages.study import study_report
from od2n_jax.reports.pages.study_plots import plot
from od2n_jax.reports.text.study_tables import PLOTTED, caption
from od2n_jax.runtime.files.storage import check_replaceable, replace_files
from od2n_jax.studies.store import Summaries

_PLOTS = {f"{figure}.png": figure for figure in PLOTTED}


def results_frame(labels: Mapping[str, Sequence[Any]], summaries: Summaries) -> pl.DataFrame:
    """One row a scenario and day. A key of summary.json that holds several values becomes JSON."""
    rows = [
        {name: values[scenario] for name, values in labels.items()}
        | {"day": day, "scenario": scenario, "seed": summary["settings"]["seed"]}
        | {key: json.dumps(v) if isinstance(v, dict | list) else v for key, v in summary.items()}
        for (scenario, day), summary in sorted(summaries.items())
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def check_results(folder: Path) -> None:
    """Raise InputError unless `write_results` could write there. Call it before any long work."""
    check_replaceable(STUDY, folder, dict.fromkeys([*_PLOTS, REPORT, STUDY_MEANS, STUDY_RESULTS]))


def write_results(folder: Path, results: pl.DataFrame, varied: Sequence[str]) -> None:
    """The two tables, the report and a plot of each headline figure: all of them, or none."""
    summary = summarise(results, varied)
    plots = {file: plot(summary, varied, name, caption(results)) for file, name in _PLOTS.items()}
    tables = {STUDY_MEANS: csv_bytes(summary), STUDY_RESULTS: csv_bytes(results)}
    report = study_report(folder / STUDY_RESULTS, tables[STUDY_RESULTS])
    replace_files(STUDY, folder, plots | {REPORT: report} | tables)
