import math
from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import RunFolder, count, option, with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings


@with_settings(
    ["seed", "device"],
    seed="Seed of the delays. Default: 0.",
    device="Where the samples run: auto takes an accelerator if there is one. Default: auto.",
)
def stress(
    settings: Settings,
    folder: RunFolder,
    variation: Annotated[
        float,
        option(
            "PERCENT",
            "The standard deviation of each leg's driving time, as a percentage of its usual "
            "time. Times are lognormal and independent, and their mean is the usual time.",
            min=0,
            max=100,
        ),
    ] = 20,
    samples: Annotated[int, count("How often to replay the day.", least=2)] = 500,
    late: Annotated[
        float,
        option(
            "MINUTES",
            "A rider is late who arrives more than this after the timetable's time.",
            min=0,
            max=1440,
        ),
    ] = 5,
    change_time: Annotated[
        int,
        option(
            "SECONDS",
            "What a change of vehicle really takes, on top of any walk. The run's "
            "--transfer-time is a buffer in the plan, and is not needed on the day.",
            min=0,
            max=3600,
        ),
    ] = 0,
    out: Annotated[
        Path | None, option("FILE", "Where to write the figures. Default: DIR/stress.json.")
    ] = None,
) -> None:
    """Replay a finished run with sampled delays, and count missed changes and late arrivals."""
    for flag, value in (("--variation", variation), ("--late", late)):
        if math.isnan(value):
            raise InputError(f"{flag} nan: give a number.")

    from od2n_jax.outputs import names
    from od2n_jax.outputs.single_file import export_file
    from od2n_jax.outputs.store import kinds
    from od2n_jax.outputs.store.record import read_record
    from od2n_jax.outputs.store.stress import Delays, run_digests, stress_bytes, stress_figures
    from od2n_jax.reports.text.stress import format_stress
    from od2n_jax.runtime.devices.choice import on_device

    folder = folder.expanduser()
    digests, record = run_digests(folder), read_record(folder)
    path = out or folder / names.STRESS
    file = export_file(kinds.STRESS, "--out", path, folder, record.summary)
    delays = Delays(variation, samples, settings.seed, late, change_time)
    with on_device(settings.device) as devices, COMMAND.progress("Replaying") as report:
        found = stress_figures(record, delays, report)
    if run_digests(folder) != digests:
        raise InputError(f"The run in {folder} was replaced meanwhile. Give the command again.")
    file.write(stress_bytes(found, digests, devices[0].platform))
    print(f"{format_stress(found)}\n\nThe figures are in {file.path}")
