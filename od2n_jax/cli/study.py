import re
from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import count, option
from od2n_jax.runtime.cluster.hosts import Hosts, among
from od2n_jax.runtime.console.terminal import COMMAND, note
from od2n_jax.runtime.errors import InputError

_MOST = 1_000_000


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The study's settings.")],
    out: Annotated[
        Path | None, option("DIR", "Where to write, or the study to resume. Default: runs/FILE.")
    ] = None,
    cell: Annotated[
        tuple[int, int] | None, option("SCENARIO DAY", "Rerun one row of results.csv, in full.")
    ] = None,
    repeat: Annotated[int, count("With --cell: which repeat of the day.", _MOST, least=0)] = 0,
    device: Annotated[str | None, option("auto|cpu|gpu|tpu", "In place of the file's.")] = None,
    kernels: Annotated[
        str | None, option("auto|cpu|accelerator", "In place of the file's.")
    ] = None,
    batch: Annotated[int | None, count("Most days at once. Default: what fits.", _MOST)] = None,
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Share the days among the tasks of a Slurm job.")
    ] = False,
    coordinator: Annotated[
        str | None, option("HOST:PORT", "Without Slurm: where process 0 listens.")
    ] = None,
    processes: Annotated[int | None, count("Without Slurm: how many processes.", _MOST)] = None,
    process: Annotated[
        int | None, count("Without Slurm: which this is, from 0.", _MOST, least=0)
    ] = None,
) -> None:
    """Run every scenario of a what-if study on the same days, and compare them.

    The same command resumes a study that was cut short.
    """
    hosts = _hosts(Hosts(coordinator, processes, process), distributed)

    from od2n_jax.reports.text.study_tables import format_results
    from od2n_jax.reports.text.tables import format_summary
    from od2n_jax.studies.commands import one_cell, run_design
    from od2n_jax.studies.design import read_design

    try:
        design = read_design(file, note)
        given = {name: value for name, value in (("device", device), ("kernels", kernels)) if value}
        design = design.under(given)
    except InputError:
        # The other processes are waiting for this one, and must hear why it stops.
        with among(None if cell else hosts):
            raise
    folder = (out or Path("runs", file.stem)).expanduser()
    if cell:
        from od2n_jax.api.evaluation import run_scenario
        from od2n_jax.outputs.store.folder import output_folder

        with one_cell(design, cell, folder, COMMAND, repeat) as scenario:
            own = folder / "cells" / (f"{cell[0]}-{cell[1]}" + f"-{repeat}" * bool(repeat))
            folder = output_folder(scenario.settings.model_copy(update={"out": own}))
            run = run_scenario(scenario, COMMAND)
        run.save(folder)
        print(f"{format_summary(run.summary)}\n\nThe day's files are in {folder}")
        return
    results = run_design(design, folder, COMMAND, batch, hosts)
    print(f"{format_results(results, design.varied)}\n\nThe report is in {folder}")


def _hosts(given: Hosts, distributed: bool) -> Hosts | None:
    if given == Hosts():
        return given if distributed else None
    if given.coordinator is None or given.processes is None or given.process is None:
        raise InputError("Give --coordinator, --processes and --process together.")
    if not re.fullmatch(r"\S+:\d{1,5}", given.coordinator):
        raise InputError(f"--coordinator {given.coordinator}: write HOST:PORT, as in node1:8476.")
    if given.process >= given.processes:
        raise InputError(f"--process {given.process}: processes are numbered from 0. Lower it.")
    return given
