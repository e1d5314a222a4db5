from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import count, option, with_settings
from od2n_jax.estimate.targets import TARGETS
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, flag

_EXPERT_DAYS = 8
_BESIDE_A_STUDY = {"device", "kernels", "out"}


@with_settings(
    device="What to compile for: gpu, an A100, or tpu, a TPU v5e. It need not be present.",
    out="Folder for estimate.json and the programs. Default: a new one under runs/.",
)
def estimate(
    settings: Settings,
    study: Annotated[
        Path | None, option("FILE", "Estimate this study, in place of one run.")
    ] = None,
    train: Annotated[
        bool, typer.Option("--train", help="Estimate the expert's days and one step of training.")
    ] = False,
    days: Annotated[
        int | None, count(f"With --train: the expert's days. Default: {_EXPERT_DAYS}.")
    ] = None,
    batch: Annotated[
        int | None, count("With --study or --train: most days at once. Default: what fits.")
    ] = None,
    memory: Annotated[
        float | None, option("GB", "The device's memory. Default: 80 for gpu, 16 for tpu.")
    ] = None,
) -> None:
    """Estimate what a run would need on a GPU or TPU, by compiling it for one."""
    if settings.device not in TARGETS:
        raise InputError("Say what to estimate for: give --device gpu or --device tpu.")
    if study and train:
        raise InputError("--study and --train each say what to estimate. Keep one of them.")
    if study and (others := sorted(settings.model_fields_set - _BESIDE_A_STUDY)):
        raise InputError(f"{flag(others[0])} cannot be given with --study. Put it in {study}.")
    if days and not train:
        raise InputError("--days is for --train. A study's file gives its own.")
    if batch and not (study or train):
        raise InputError("--batch is for --study or --train. One run is one day.")
    if memory is not None and not 0 < memory <= 100_000:
        raise InputError(f"--memory {memory:g}: give gigabytes above 0, such as 40.")
    target = TARGETS[settings.device]
    target = target._replace(memory_bytes=memory * 1e9) if memory else target

    from od2n_jax.estimate import costing
    from od2n_jax.outputs.store import estimate_folder
    from od2n_jax.outputs.store.folder import output_folder
    from od2n_jax.studies.design import read_design

    folder = output_folder(settings, estimate_folder.KIND, ())
    estimate_folder.check_estimate(folder)
    design = read_design(study, note) if study else None
    chooses = design.scenarios[0] if design and settings.kernels == "auto" else settings
    with costing.compiling_for(target, chooses.kernels) as target:
        from od2n_jax.estimate import workloads

        if design:
            workload = workloads.study_workload(design, target, batch, note)
        elif train:
            days = days or _EXPERT_DAYS
            workload = workloads.training_workload(settings, days, target, batch, note)
        else:
            workload = workloads.run_workload(settings, note)
        estimate_folder.check_estimate(folder, [program.name for program in workload.programs])
        found = costing.estimate(workload, target, note)
    estimate_folder.write_estimate(*found, folder)
    file = folder / estimate_folder.ESTIMATE
    print(costing.format_estimate(found.figures))
    print(f"\nThe figures are in {file}, and the compiled programs beside it.")
