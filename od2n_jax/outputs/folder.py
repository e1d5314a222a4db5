"""The folder that holds a run's files."""

import json
import secrets
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from od2n_jax.errors import InputError
from od2n_jax.storage import check_writable, replace_files, restore_files
from od2n_jax.transit.provenance import input_files
from od2n_jax.transit.settings import Settings

if TYPE_CHECKING:
    from od2n_jax.transit.evaluation import Run

TIMETABLE = "timetable.csv"
RIDERS = "riders.csv"
LEGS = "legs.csv"
EXCLUDED = "excluded.csv"
EXCLUDED_HISTORY = "excluded_history.csv"
STOPS = "stops_used.csv"  # not stops.csv, which is so often the name of the user's own file
ZONES = "zones_used.geojson"
REPORT = "report.html"
SUMMARY = "summary.json"
NAMES = (TIMETABLE, RIDERS, LEGS, EXCLUDED, EXCLUDED_HISTORY, STOPS, ZONES, REPORT, SUMMARY)


def output_folder(settings: Settings, names: Sequence[str] = NAMES) -> Path:
    """Where the run will go: --out, or a new name under runs/. Call it before any long work.

    Raises InputError if the run could not be written there, or would replace a user's own file.
    The last of `names` marks an earlier result, which may be replaced.
    """
    fresh = Path("runs", f"{time.strftime('%Y-%m-%d-%H%M%S')}-{secrets.token_hex(2)}")
    folder = (settings.out or fresh).expanduser()
    try:
        check_writable(folder, names)
    except InputError as error:
        raise InputError(f"--out: {error}") from error
    restore_files(folder)
    for path in (folder / name for name in names if (folder / name).exists()):
        if any(path.samefile(given) for given in input_files(settings)):
            raise InputError(
                f"--out {folder}: the run would replace {path}, which is one of its inputs. "
                "Choose another folder."
            )
        if not (folder / names[-1]).exists():
            raise InputError(
                f"--out {folder}: the run would replace {path}, which is not part of an earlier "
                f"run, as there is no {names[-1]}. Move the file, or choose another folder."
            )
    return folder


def write_run(run: "Run", folder: Path) -> None:
    """Write all the files or none: an earlier run in `folder` stays whole until this one is."""
    from od2n_jax.outputs.record import read_record
    from od2n_jax.outputs.report.run import run_report

    files = run_files(run)
    replace_files(folder, {REPORT: run_report(read_record(folder, files))} | files)


def run_files(run: "Run") -> dict[str, bytes]:
    """All but the report, which is made from these."""
    from od2n_jax.outputs import run_tables
    from od2n_jax.outputs.csv_file import csv_bytes
    from od2n_jax.outputs.geojson import geojson_bytes, zones_geojson

    scenario = run.scenario
    timetable = run_tables.timetable_frame(scenario.stops, scenario.service.rules, run.timetable)
    return {
        TIMETABLE: csv_bytes(timetable),
        RIDERS: csv_bytes(run_tables.riders_frame(scenario, run.journeys)),
        LEGS: csv_bytes(run_tables.legs_frame(scenario, run.timetable, run.journeys)),
        EXCLUDED: csv_bytes(scenario.excluded_rows),
        EXCLUDED_HISTORY: csv_bytes(scenario.history_excluded_rows),
        STOPS: csv_bytes(scenario.stops.frame()),
        ZONES: geojson_bytes(zones_geojson(scenario.stops)),
        SUMMARY: (json.dumps(run.summary, indent=2, allow_nan=False) + "\n").encode(),
    }
