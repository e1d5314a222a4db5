"""One run: settings, scenario, simulation and routing, summary, files."""

from pathlib import Path
from typing import Unpack

from od2n_jax.api.run import Run
from od2n_jax.outputs.store.folder import output_folder
from od2n_jax.outputs.store.summary import make_summary
from od2n_jax.planners.base import Planner
from od2n_jax.runtime.console.terminal import PYTHON, SILENT, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.scenario.loading import Scenario, load_scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.simulation.outcome import simulate_day


@takes_settings
def evaluate(
    settings: Settings | None = None, *, out: File | None = None, **keywords: Unpack[Keywords]
) -> Run:
    """Plan a day and route its riders.

    Takes the flags of `od2n evaluate`, with underscores, and raises `InputError` on bad input.
    Files are written only if `out` is given. Notes go to the logger "od2n", at level INFO.

    Args:
        settings: Flags that several calls share.
        out: The folder for the run's files.
        **keywords: Flags, such as `fleet=10`. Each replaces what `settings` holds.

    Returns:
        The timetable, each rider's journey and the figures.
    """
    checked = given_settings(settings, keywords, out)
    return run_settings(checked, output_folder(checked) if checked.out else None, PYTHON)


def run_settings(
    settings: Settings, folder: Path | None, voice: Voice, split_cpu: bool = False
) -> Run:
    """The folder has been checked, and the inputs are before any progress is shown."""
    with on_device(settings.device, split_cpu, kernels=settings.kernels, wide=settings.searches):
        run = run_scenario(load_scenario(settings, voice.note), voice)
    if folder is not None:
        run.save(folder)
    return run


def run_scenario(scenario: Scenario, voice: Voice = SILENT, planner: Planner | None = None) -> Run:
    """On the device that is in use. `planner` replaces the one that the settings name."""
    settings, service = scenario.settings, scenario.service
    planner = planner or make_planner(settings, service, scenario.stops.ids)
    with voice.progress("Planning") as report:
        day = simulate_day(scenario.day(planner), report)
    summary = make_summary(scenario, day.figures) | {"timings": day.timings}
    return Run(
        scenario,
        day.timetable,
        day.journeys,
        summary,
        day.decided_s,
        day.reservations,
        day.happened,
        day.status,
    )
