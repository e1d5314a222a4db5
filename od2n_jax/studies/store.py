"""A study's folder: what it was made from, the batches that are finished, and its results."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from od2n_jax.outputs.costs import in_todays_terms
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.names import REPORT, STUDY_MEANS, STUDY_RESULTS
from od2n_jax.outputs.statistics import NO_SHOWS, summarise
from od2n_jax.outputs.store.kinds import STUDY
from od2n_jax.reports.pages.study import study_report
from od2n_jax.reports.pages.study_plots import plot
from od2n_jax.reports.text.study_tables import PLOTTED, caption
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files import storage
from od2n_jax.scenario.driving.car import with_papers_car
from od2n_jax.studies.design import Design

MANIFEST = "study.safetensors"
PRIOR_FOLDERS = "weights in the folder of the prior"  # a key of a study's identity

_KIND, _BATCH_KIND = "study", "study batch"
_VERSION = 1

Summaries = dict[Any, dict[str, Any]]
"""The content of summary.json, by scenario and day."""
_PLOTS = {f"{figure}.png": figure for figure in PLOTTED}


class Store:
    """Batches are named by their first cell, so any batch size or split can resume from them."""

    def __init__(self, folder: Path, identity: dict[str, Any], labels: dict[str, Any]) -> None:
        """Claim the folder, or check that it belongs to this study."""
        self._batches = folder / "batches"
        storage.check_writable(folder, [MANIFEST])
        if not (folder / MANIFEST).exists():
            taken = [folder / STUDY_RESULTS, *self._batches.glob("*.safetensors")]
            # Another process of the same study may have claimed the folder meanwhile.
            holds_any = any(path.exists() and path.stat().st_size for path in taken)
            if holds_any and not (folder / MANIFEST).exists():
                raise InputError(
                    f"--out {folder} holds results that are no study's, as there is no {MANIFEST}. "
                    "Choose another folder."
                )
            described = {"identity": identity, "labels": list(labels.items())}
            storage.write_tensors(folder / MANIFEST, _KIND, _VERSION, {}, described)
        earlier = storage.read_tensors(folder / MANIFEST, _KIND, _VERSION).metadata["identity"]
        # An earlier release's digest of a policy was of its own code too, and so matches no other.
        self.has_unknown_policies = bool(earlier.pop("policies", None))
        if self.has_unknown_policies:
            earlier["policies or parts"] = identity.get("policies or parts")
        earlier.setdefault(PRIOR_FOLDERS, identity.get(PRIOR_FOLDERS))  # it kept none of these
        earlier, identity = _without_currency(earlier), _without_currency(identity)
        if changed := [
            name for name in identity | earlier if earlier.get(name) != identity.get(name)
        ]:
            raise InputError(
                f"--out {folder} holds a study with other {' and '.join(changed)}. Put them back "
                "as they were to resume it, or give another --out."
            )
        self._read: dict[Path, Summaries] = {}

    def save(self, summaries: Summaries) -> None:
        scenario, day = min(summaries)
        # As text, since the header's keys are sorted and these keep their order.
        rows = json.dumps([[*cell, summary] for cell, summary in summaries.items()])
        path = self._batches / f"{scenario}-{day}.safetensors"
        storage.write_tensors(path, _BATCH_KIND, _VERSION, {}, {"rows": rows})

    def finished(self) -> Summaries:
        """Every cell that some process has saved."""
        for path in sorted(self._batches.glob("*.safetensors")):
            if path not in self._read:
                self._read[path] = _read_batch(path)
        cells = {cell: summary for batch in self._read.values() for cell, summary in batch.items()}
        if all("car" in summary for summary in cells.values()):
            return cells
        return {cell: with_papers_car(summary) for cell, summary in cells.items()}


def _without_currency(identity: dict[str, Any]) -> dict[str, Any]:
    """It changes no figure."""
    scenarios = [
        {k: v for k, v in each.items() if k != "currency"} for each in identity["settings"]
    ]
    return identity | {"settings": scenarios}


def _in_currency(summary: dict[str, Any], currency: str | None) -> dict[str, Any]:
    """A day may have been stored under another."""
    settings = summary["settings"]
    if settings.get("currency") == currency:
        return summary
    return summary | {"settings": settings | {"currency": currency}}


def _read_batch(path: Path) -> Summaries:
    try:
        rows = json.loads(storage.read_tensors(path, _BATCH_KIND, _VERSION).metadata["rows"])
    except InputError as error:
        raise InputError(f"{error} If you delete it, the study runs that batch again.") from error
    return {
        (scenario, day): in_todays_terms(summary)
        | {"search_version": summary.get("search_version", 1)}
        for scenario, day, summary in rows
    }


def results_frame(design: Design, summaries: Summaries) -> pl.DataFrame:
    """One row a scenario and day. A key of summary.json that holds several values becomes JSON."""
    repeats, baseline = design.repeats, design.baseline
    summaries = {
        cell: _in_currency(summary, design.scenarios[cell[0]].currency)
        for cell, summary in summaries.items()
    }
    rows = [
        {name: values[scenario] for name, values in design.labels.items()}
        | {"day": day // repeats, "scenario": scenario, "seed": summary["settings"]["seed"]}
        | ({"repeat": day % repeats} if repeats > 1 else {})
        | ({"baseline": baseline} if baseline else {})
        | {"plan_s": None}  # which an earlier release did not store
        | {
            NO_SHOWS if key == "no_shows" else key: json.dumps(v)
            if isinstance(v, dict | list)
            else v
            for key, v in summary.items()
        }
        for (scenario, day), summary in sorted(summaries.items())
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def check_results(folder: Path) -> None:
    """Raise InputError unless `write_results` could write there. Call it before any long work."""
    storage.check_replaceable(
        STUDY, folder, dict.fromkeys([*_PLOTS, REPORT, STUDY_MEANS, STUDY_RESULTS])
    )


def write_results(folder: Path, results: pl.DataFrame, varied: Sequence[str]) -> None:
    """The two tables, the report and a plot of each headline figure: all of them, or none."""
    summary = summarise(results, varied)
    plots = {file: plot(summary, varied, name, caption(results)) for file, name in _PLOTS.items()}
    tables = {STUDY_MEANS: csv_bytes(summary), STUDY_RESULTS: csv_bytes(results)}
    report = study_report(folder / STUDY_RESULTS, tables[STUDY_RESULTS])
    storage.replace_files(STUDY, folder, plots | {REPORT: report} | tables)
