"""A study from its file to its results, for Python callers and the command line alike."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.statistics import NAME, paired_differences
from od2n_jax.runtime.cluster.hosts import Hosts, among, check_shared
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.loading import Scenario
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.studies.design import Design, design_of, read_design
from od2n_jax.studies.earlier_readings import read_otherwise
from od2n_jax.studies.grid import Cell, Grid, Workers
from od2n_jax.studies.labels import scenario_number
from od2n_jax.studies.store import Store, Summaries, check_results, results_frame, write_results

_LOOK_EVERY_S = 0.5


@takes_settings
def study(
    file: File | Mapping[str, Any],
    out: File | None = None,
    *,
    batch: int | None = None,
    **keywords: Unpack[Keywords],
) -> pl.DataFrame:
    """Run the study of a TOML file, or of a dictionary like it, and return results.csv's rows.

    The dictionary's "base" may be `Settings`, and keywords are added to the base. With `out` it
    writes the study's folder, or resumes it. `batch` is the most days to run at once.
    """
    whole_number("batch", batch)
    if not isinstance(file, Mapping | str | os.PathLike):
        raise InputError('Give a study\'s file, or a dictionary such as {"base": settings}.')
    design = design_of(file) if isinstance(file, Mapping) else read_design(Path(file), PYTHON.note)
    folder = None if out is None else Path(out).expanduser()
    return run_design(design.under(keywords), folder, PYTHON, batch and int(batch))


def differences(results: pl.DataFrame, baseline: int | str | None = None) -> pl.DataFrame:
    """Each scenario less the baseline, day by day: a row for each other scenario and figure.

    A row has the varied settings, the `figure`, the `mean` difference, and the `low` and `high`
    ends of its 95% interval. A day's repeats are averaged first.

    Args:
        results: What `study` returned.
        baseline: A scenario's number or name. By default, the study's own.
    """
    if not (isinstance(results, pl.DataFrame) and {"day", "scenario"} <= {*results.columns}):
        raise InputError("differences takes the frame that study returns.")
    if baseline is not None:
        scenarios = results.unique("scenario").sort("scenario")
        number = scenario_number(baseline, len(scenarios), scenarios.get_column(NAME, default=()))
        results = results.with_columns(baseline=scenarios["scenario"][number])
    return paired_differences(results)


def run_design(
    design: Design,
    folder: Path | None,
    voice: Voice,
    batch: int | None = None,
    hosts: Hosts | None = None,
) -> pl.DataFrame:
    """Run this process's share of what is left. With `hosts`, the folder must be a shared one."""
    first = design.scenarios[0]
    with among(hosts) as share, ExitStack() as stack:
        if folder is not None:
            check_results(folder)
            if hosts:
                check_shared(folder)
        devices = stack.enter_context(on_device(first.device, True, kernels=first.kernels))
        grid = Grid(design, voice.note)
        voice.note(
            f"{counted(len(design.scenarios), 'scenario')} on {counted(grid.days, 'day')}, over "
            f"{counted(len(devices), devices[0].platform.upper() + ' device')}"
            + (f" in process {share[0]} of {share[1]}." if hosts else ".")
        )
        results = run_grid(grid, folder, Workers(devices, voice, batch, share), "Running the days")
        if folder is not None and share[0] == 0:
            write_results(folder, results, design.varied)
    return results


def run_grid(grid: Grid, folder: Path | None, workers: Workers, label: str) -> pl.DataFrame:
    """The results of every cell, once all processes have done theirs."""
    store = None if folder is None else Store(folder, grid.identity(), grid.design.labels)
    summaries: Summaries = store.finished() if store else {}
    cells, note, share = grid.cells, workers.voice.note, workers.share
    if store and store.has_unknown_policies:
        workers.voice.warn(
            "An earlier release began this study, so its policies are known only by their names. "
            "If their code or weights have changed since, give another --out."
        )
    if summaries:
        are = "is" if len(summaries) == 1 else "are"
        note(f"Resuming: {len(summaries):,} of {counted(len(cells), 'day')} {are} done.")
        if len(summaries) < len(cells) and (earlier := grid.by_an_earlier_search(summaries)):
            note(
                f"Caution: an earlier search planned {earlier:,} of those days, and today's will "
                "plan the rest. The results will mix the two, and say so. For one search "
                "throughout, give another --out."
            )
    misread = read_otherwise(grid, summaries)
    if misread and len(summaries) < len(cells):
        note(
            f"Caution: an earlier release read the inputs of {len(misread):,} of those days "
            "otherwise. The results will mix the two readings, and say so. For one reading "
            "throughout, give another --out."
        )
    # Each process gets every scenario in turn, since scenarios differ in cost and days hardly do.
    left = (cell for cell in cells if cell not in summaries)
    own = [cell for cell in left if sum(grid.plan_of(cell)) % share[1] == share[0]]

    def keep(finished: Summaries) -> None:
        if store:
            store.save(finished)
        summaries.update(finished)

    grid.run(own, workers, keep, label)
    if len(summaries) < len(cells):
        note("Waiting for the other processes to save their days in the same folder.")
    # If one of them is lost, jax.distributed ends this one too.
    while store and len(summaries := store.finished()) < len(cells):
        time.sleep(_LOOK_EVERY_S)
    for cell, text in misread.items():
        warnings = [text, *summaries[cell].get("warnings", ())]
        summaries[cell] = summaries[cell] | {"warnings": warnings}
    return results_frame(grid.design, summaries)


@contextmanager
def one_cell(
    design: Design, cell: tuple[int, int], folder: Path, voice: Voice, repeat: int = 0
) -> Iterator[Scenario]:
    """One scenario's day of the study in a folder, with the study's device in use."""
    first, note = design.scenarios[0], voice.note
    # Even for one narrow day, so that it gives the study's figures.
    with on_device(first.device, kernels=first.kernels):
        grid = Grid(design, note)
        if repeat >= design.repeats:
            raise InputError(f"--repeat {repeat}: the study has repeats 0 to {design.repeats - 1}.")
        if cell[1] >= grid.days or cell not in grid.cells:
            raise InputError(
                f"--cell {cell[0]} {cell[1]}: the study has scenarios 0 to "
                f"{len(design.scenarios) - 1} and days 0 to {grid.days - 1}."
            )
        cell = cell[0], cell[1] * design.repeats + repeat
        stored = Store(folder, grid.identity(), design.labels).finished()
        if cell in stored and grid.by_an_earlier_search({Cell(*cell): stored[cell]}):
            note("Caution: an earlier search planned this day, so today's gives other figures.")
        if cell in stored and read_otherwise(grid, {cell: stored[cell]}):
            note("Caution: an earlier release read this day's inputs otherwise, so figures differ.")
        yield grid.scenario(Cell(*cell))
