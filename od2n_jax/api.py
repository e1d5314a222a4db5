"""One run from settings to files, for Python callers and the command line alike."""

import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from od2n_jax.outputs.folder import output_folder, run_files, write_run
from od2n_jax.runtime.devices import on_device
from od2n_jax.transit.settings import Settings, parse_settings

if TYPE_CHECKING:
    import networkx as nx

    from od2n_jax.outputs.record import Record
    from od2n_jax.transit.evaluation import Run

_log = logging.getLogger("od2n")


def evaluate(**settings: Any) -> "Run":
    """Plan a day and route its riders.

    Takes the flags of `od2n evaluate`, with underscores, and raises `InputError` on bad input.
    Files are written only if `out` is given. Notes go to the logger "od2n", at level INFO.
    """
    checked = parse_settings(settings)
    folder = output_folder(checked) if checked.out else None
    return run_settings(checked, folder, _log.info, nullcontext())


def to_networkx(run: "Run | str | os.PathLike[str]") -> "nx.MultiDiGraph":
    """The time-expanded graph of a run, or of the run in a folder."""
    from od2n_jax.outputs.graph import time_expanded_graph

    return time_expanded_graph(_record(run))


def to_geojson(run: "Run | str | os.PathLike[str]") -> dict[str, Any]:
    """The routes and stops of a run, or of the run in a folder, as a FeatureCollection."""
    from od2n_jax.outputs.geojson import routes_geojson

    record = _record(run)
    return routes_geojson(record.stops, record.timetable)


def _record(run: "Run | str | os.PathLike[str]") -> "Record":
    from od2n_jax.outputs.record import read_record

    if isinstance(run, str | os.PathLike):
        return read_record(Path(run).expanduser())
    return read_record(Path(), run_files(run))


def run_settings(
    settings: Settings,
    folder: Path | None,
    note: Callable[[str], None],
    planning: AbstractContextManager[Callable[[float], None] | None],
    split_cpu: bool = False,
) -> "Run":
    """`planning` is entered once the inputs are checked, and gives what to tell the progress."""
    with on_device(settings.device, split_cpu, kernels=settings.kernels, wide=settings.searches):
        from od2n_jax.transit.evaluation import run_scenario
        from od2n_jax.transit.named_planners import make_planner
        from od2n_jax.transit.scenario import load_scenario

        scenario = load_scenario(settings, note)
        planner = make_planner(settings, scenario.service, scenario.stops.ids)
        with planning as on_progress:
            run = run_scenario(scenario, planner, on_progress)
    if folder is not None:
        write_run(run, folder)
    return run
