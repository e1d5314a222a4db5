"""A study from its file to its results, for Python callers and the command line alike."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from od2n_jax.errors import InputError
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.folder import output_folder, write_run
from od2n_jax.runtime.devices import on_device
from od2n_jax.runtime.hosts import Hosts, among, check_shared
from od2n_jax.storage import check_writable
from od2n_jax.studies.design import Design, read_design
from od2n_jax.studies.results import results_frame, write_results
from od2n_jax.studies.store import Store, Summaries
from od2n_jax.transit.summary import search_version

if TYPE_CHECKING:
    from od2n_jax.studies.grid import Grid
    from od2n_jax.transit.evaluation import Run

Progress = AbstractContextManager[Callable[[float], None] | None]

_log = logging.getLogger("od2n")
_LOOK_EVERY_S = 0.5


def study(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    batch: int | None = None,
) -> pl.DataFrame:
    """Run the study of a TOML file, and return the rows of results.csv.

    With `out` it writes the study's folder, or resumes it. `batch` is the most days to run at once.
    Raises `InputError` on bad input. Notes go to the logger "od2n", at level INFO.
    """
    if batch is not None and (type(batch) is not int or batch < 1):
        raise InputError(f"batch is {batch!r}. Give a whole number of 1 or more.")
    folder = None if out is None else Path(out).expanduser()
    return run_design(read_design(Path(file), _log.info), folder, _log.info, nullcontext(), batch)


def run_design(
    design: Design,
    folder: Path | None,
    note: Callable[[str], None],
    progress: Progress,
    batch: int | None = None,
    hosts: Hosts | None = None,
) -> pl.DataFrame:
    """Run this process's share of what is left. With `hosts`, the folder must be a shared one."""
    first = design.scenarios[0]
    with among(hosts) as share, ExitStack() as stack:
        if folder is not None:
            check_writable(folder)
            if hosts:
                check_shared(folder)
        devices = stack.enter_context(on_device(first.device, True, kernels=first.kernels))
        from od2n_jax.studies.grid import Grid

        grid = Grid(design, note)
        note(
            f"{counted(len(design.scenarios), 'scenario')} on {counted(grid.days, 'day')}, over "
            f"{counted(len(devices), devices[0].platform.upper() + ' device')}"
            + (f" in process {share[0]} of {share[1]}." if hosts else ".")
        )
        results = run_grid(grid, folder, devices, note, progress, batch, share)
        if folder is not None and share[0] == 0:
            write_results(folder, results, list(design.vary))
    return results


def run_grid(
    grid: "Grid",
    folder: Path | None,
    devices: Sequence[Any],
    note: Callable[[str], None],
    progress: Progress,
    batch: int | None = None,
    share: tuple[int, int] = (0, 1),
) -> pl.DataFrame:
    """The results of every cell, once all processes have done theirs."""
    store = None if folder is None else Store(folder, grid.identity(), grid.design.labels)
    summaries: Summaries = store.finished() if store else {}
    cells = grid.cells
    if summaries:
        note(f"Resuming: {len(summaries):,} of {len(cells):,} days are done.")
        if len(summaries) < len(cells) and (earlier := _by_an_earlier_search(summaries)):
            note(
                f"Caution: an earlier search planned {earlier:,} of those days, and today's will "
                "plan the rest. The results will mix the two, and say so. For one search "
                "throughout, give another --out."
            )
    # Each process gets every scenario in turn, since scenarios differ in cost and days hardly do.
    own = [cell for cell in cells if sum(cell) % share[1] == share[0] and cell not in summaries]
    with progress as on_progress:
        done = 0

        def report(of_batch: float) -> None:
            if on_progress:
                on_progress((done + of_batch) / len(own))

        for finished in grid.run(own, devices, batch, report):
            if store:
                store.save(finished)
            summaries |= finished
            done += len(finished)
    if len(summaries) < len(cells):
        note("Waiting for the other processes to save their days in the same folder.")
    # If one of them is lost, jax.distributed ends this one too.
    while store and len(summaries := store.finished()) < len(cells):
        time.sleep(_LOOK_EVERY_S)
    return results_frame(grid.design.labels, summaries)


def _by_an_earlier_search(summaries: Summaries) -> int:
    return sum(
        summary["search_version"] != search_version(summary["settings"]["planner"])
        for summary in summaries.values()
    )


def rerun_cell(
    design: Design,
    cell: tuple[int, int],
    folder: Path,
    note: Callable[[str], None],
    progress: Progress,
) -> tuple["Run", Path]:
    """Write one scenario's day in full, as a run of its own inside the study's folder."""
    first = design.scenarios[0]
    # On the study's own device, even for one narrow day, so that it gives the study's figures.
    with on_device(first.device, kernels=first.kernels) as devices:
        from od2n_jax.studies.grid import Cell, Grid

        grid = Grid(design, note)
        if cell not in grid.cells:
            raise InputError(
                f"--cell {cell[0]} {cell[1]}: the study has scenarios 0 to "
                f"{len(design.scenarios) - 1} and days 0 to {grid.days - 1}."
            )
        stored = Store(folder, grid.identity(), design.labels).finished()
        if cell in stored and _by_an_earlier_search({cell: stored[cell]}):
            note("Caution: an earlier search planned this day, so today's gives other figures.")
        out = folder / "cells" / f"{cell[0]}-{cell[1]}"
        output_folder(design.scenarios[cell[0]].model_copy(update={"out": out}))
        with progress as on_progress:
            run = grid.rerun(Cell(*cell), devices[0], on_progress)
    write_run(run, out)
    return run, out
