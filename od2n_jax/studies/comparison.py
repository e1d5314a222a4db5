"""The planner beside its rivals, on one day."""

import json
import re
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
import polars as pl

from od2n_jax.errors import InputError
from od2n_jax.inputs import limits
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.folder import REPORT, output_folder
from od2n_jax.outputs.stored_run import read_file, read_table
from od2n_jax.outputs.table import format_columns
from od2n_jax.storage import replace_files
from od2n_jax.studies.reports import comparison_report
from od2n_jax.studies.tables import COMPARED, comparison_rows
from od2n_jax.transit.provenance import provenance
from od2n_jax.transit.settings import Settings, suggestion
from od2n_jax.transit.summary import FORMAT_VERSION, make_summary

if TYPE_CHECKING:
    from od2n_jax.baselines.outcome import Outcome
    from od2n_jax.transit.city import City
    from od2n_jax.transit.scenario import Scenario

TABLE, ABOUT = "comparison.csv", "comparison.json"
PLANNERS = get_args(Settings.model_fields["planner"].annotation)
_VEHICLES_A_LINE = (10, 4, 2, 1)
_SCHEMA = pl.Schema(
    {"method": pl.String(), "fleet": pl.Int64()}
    | dict.fromkeys(COMPARED, pl.Float64())
    | {"fleet_needed": pl.Int64(), "note": pl.String()}
)
_NO_RIDEPY = "not run: RidePy is not installed. In a checkout, pip install '.[ridepy]' adds it"


class Comparison(NamedTuple):
    """The rows of comparison.csv, and the data, rule and settings that they rest on."""

    table: pl.DataFrame
    about: dict[str, Any]


def choose_methods(settings: Settings, asked: Sequence[str]) -> list[str]:
    """The methods to run. Static lines share the fleet evenly."""
    fleet = settings.fleet
    static = [f"static-{fleet // each}x{each}" for each in _VEHICLES_A_LINE if fleet % each == 0]
    rivals = ["assignment", "ridepy", "static", "taxi"]
    methods: list[str] = []
    for name in asked or [settings.planner, "greedy", *rivals]:
        if lines := re.fullmatch(r"static-(\d+)x(\d+)", name):
            if int(lines[1]) * int(lines[2]) != fleet:
                raise InputError(
                    f"--method {name}: lines times vehicles must make --fleet {fleet}."
                )
        elif name not in (*PLANNERS, *rivals):
            hint = suggestion(name, (*PLANNERS, *rivals)) or " See od2n compare --help."
            raise InputError(f"--method {name}: there is no such method.{hint}")
        methods += static if name == "static" else [name]
    return list(dict.fromkeys(methods))


def comparison_folder(settings: Settings) -> Path:
    """Where the comparison will go. Call it before any long work."""
    return output_folder(settings, (REPORT, TABLE, ABOUT))


def compare(
    settings: Settings,
    methods: Sequence[str],
    note: Callable[[str], None],
    progress: Callable[[str], AbstractContextManager[Callable[[float], None] | None]],
) -> Comparison:
    """Run each method, and judge all by the same rule."""
    from od2n_jax.baselines.outcome import judge
    from od2n_jax.transit.city import City
    from od2n_jax.transit.scenario import nonempty, scenario_of

    city = City(settings, note)
    scenario = nonempty(scenario_of(city))
    runners = {name: _runner(name, city, scenario) for name in methods}
    rows = []
    for name, runner in runners.items():
        row: dict[str, Any] = {"method": name, "fleet": settings.fleet, "note": _NO_RIDEPY}
        if name != "ridepy" or find_spec("ridepy"):
            began = time.perf_counter()
            with progress(f"Running {name}") as on_progress:
                outcome = runner(on_progress)
            row |= judge(scenario.service, scenario.requests, outcome)
            row |= {
                "run_time_s": round(time.perf_counter() - began, 2),
                "note": outcome.note or None,
            }
        rows.append(row)
    if "taxi" in methods[1:] and rows[0].get("service_rate"):
        rows[methods.index("taxi")] |= _taxis_needed(city, scenario, rows[0])
    about = make_summary(scenario, {"requests": len(scenario.request_ids)}, provenance(settings))
    return Comparison(pl.DataFrame(rows, _SCHEMA), about)


def write_comparison(found: Comparison, folder: Path) -> None:
    about = (json.dumps(found.about, indent=2) + "\n").encode()
    report = comparison_report(*found)
    replace_files(folder, {REPORT: report, TABLE: csv_bytes(found.table), ABOUT: about})


def read_comparison(folder: Path) -> Comparison:
    """The files of `write_comparison`."""
    cells, text = read_table(folder / TABLE, list(_SCHEMA)), read_file(folder / ABOUT)
    try:
        about = json.loads(text)
        known = about["format_version"] <= FORMAT_VERSION and {"data", "rule"} <= about.keys()
        if known:
            return Comparison(cells.cast(_SCHEMA), about)
    except (ValueError, KeyError, TypeError, pl.exceptions.InvalidOperationError):
        pass
    raise InputError(f"The comparison in {folder} is damaged, or from a newer od2n. Run it again.")


def format_comparison(found: Comparison) -> str:
    """The table that `od2n compare` prints."""
    header, *rows = comparison_rows(found.table)
    notes = [f"{name}: {note}." for name, note in found.table["method", "note"].drop_nulls().rows()]
    basis = "{requests:,} requests of {data}. Rule: {rule}.".format_map(found.about)
    return "\n".join([format_columns(header, rows), "", basis, *notes])


def _runner(name: str, city: "City", scenario: "Scenario") -> Callable[[Any], "Outcome"]:
    """What runs a method, given where to report progress. Its inputs are checked here and now."""
    from od2n_jax.baselines import assignment, peer, static_lines, taxi
    from od2n_jax.baselines.roads import roads_of

    settings, service, requests = scenario.settings, scenario.service, scenario.requests
    if name in PLANNERS:
        return _planner_runner(name, city)
    roads = roads_of(service)
    if name == "assignment":
        return lambda report: assignment.pool_by_assignment(
            service, requests, roads, settings.seed, report
        )
    if name == "ridepy":
        return lambda _: peer.pool_by_ridepy(service, requests, roads, settings.seed)
    if name == "taxi":
        return lambda _: taxi.taxis(service, requests, roads)
    lines, steps = int(re.split("[-x]", name)[1]), static_lines.STEPS[settings.effort]
    return lambda _: static_lines.run_lines(service, requests, roads, lines, steps, settings.seed)


def _planner_runner(name: str, city: "City") -> Callable[[Any], "Outcome"]:
    from od2n_jax.baselines.outcome import Outcome
    from od2n_jax.transit.evaluation import run_scenario
    from od2n_jax.transit.named_planners import make_planner
    from od2n_jax.transit.scenario import scenario_of

    plain = {"planner": name, "prior": None, "futures": None, "rescue": 0.0}
    own = {} if name == city.settings.planner else plain
    scenario = scenario_of(city.under(city.settings.model_copy(update=own)))
    planner = make_planner(scenario.settings, scenario.service, scenario.stops.ids)

    def run(on_progress: Callable[[float], None] | None) -> Outcome:
        done = run_scenario(scenario, planner, on_progress)
        return Outcome(done.journeys.board_s, done.journeys.arrive_s, done.summary["vehicle_km"])

    return run


def _taxis_needed(city: "City", scenario: "Scenario", rival: dict[str, Any]) -> dict[str, Any]:
    from od2n_jax.baselines.roads import roads_of
    from od2n_jax.baselines.taxi import taxis_needed

    def depots(fleet: int) -> np.ndarray:
        if city.settings.depots:
            return np.resize(city.depots, fleet)
        return city.under(city.settings.model_copy(update={"fleet": fleet})).depots

    service, requests = scenario.service, scenario.requests
    riders = round(rival["service_rate"] * len(requests.time_s))
    most = 10 * limits.MAX_VEHICLES
    needed = taxis_needed(service, requests, roads_of(service), depots, riders, most)
    words = f"{needed:,} taxis serve" if needed else f"not even {most:,} taxis serve"
    return {"fleet_needed": needed, "note": f"{words} as many riders as {rival['method']}"}
