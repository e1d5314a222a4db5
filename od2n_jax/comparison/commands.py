"""The planner beside its rivals, on one day."""

import json
import re
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl

from od2n_jax.baselines.limits import vehicles_at_once
from od2n_jax.baselines.outcome import judge
from od2n_jax.comparison.methods import BLIND, LINES_ALONE, ORTOOLS, Runner, runner, taxi_fleet
from od2n_jax.inputs.reading import counted
from od2n_jax.network.fleet import WHEELCHAIR_SPACE
from od2n_jax.outputs.costs import with_costs
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.names import COMPARISON_ABOUT, COMPARISON_TABLE, REPORT
from od2n_jax.outputs.store.folder import output_folder
from od2n_jax.outputs.store.kinds import COMPARISON
from od2n_jax.outputs.store.stored_run import read_file, read_table
from od2n_jax.outputs.store.summary import FORMAT_VERSION, make_summary
from od2n_jax.reports.pages.comparison import comparison_report
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.study_tables import comparison_table
from od2n_jax.reports.text.tables import lines_in_brief, with_warnings
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import replace_files
from od2n_jax.scenario.city import City
from od2n_jax.scenario.features import Door, admit
from od2n_jax.scenario.loading import Scenario, nonempty, scenario_of
from od2n_jax.scenario.settings import Settings, given_settings, suggestion
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.scenario.settings.parts import named_part
from od2n_jax.scenario.settings.search import PLANNERS, searches

_VEHICLES_A_LINE = (10, 4, 2, 1)
_RIVALS = ("assignment", "ridepy", "static", "taxi")
_LINES = re.compile(r"static-(\d+)x(\d+)")
_FIGURES = ("service_rate", "mean_trip_min", "mean_wait_min", "vehicle_km", "run_time_s")
# Older comparisons lack these columns.
_LATER: dict[str, pl.DataType] = {
    "empty_km": pl.Float64(),
    "vehicle_hours": pl.Float64(),
    "passengers_served": pl.Int64(),
    "cost": pl.Float64(),
    "cost_per_rider": pl.Float64(),
    "weighted_trip_min": pl.Float64(),
    "mean_transfers": pl.Float64(),
    "fleet_passengers": pl.Int64(),
    **dict.fromkeys(("line_cost", "total_cost", "window_cost"), pl.Float64()),
}
_SCHEMA = pl.Schema(
    {"method": pl.String(), "fleet": pl.Int64()}
    | dict.fromkeys(_FIGURES, pl.Float64())
    | {"fleet_needed": pl.Int64(), "note": pl.String()}
    | _LATER
)
# Only a day that goes wrong has these.
_DISRUPTED: dict[str, pl.DataType] = dict.fromkeys(("late", "stranded", "no_shows"), pl.Int64())
_DISRUPTED["promises_kept_rate"] = pl.Float64()
_NO_REACTION = (
    "left out: it cannot mend journeys that it does not know of. It runs with --react off"
)
_NO_PROMISES = "left out: it cannot answer each request at once and keep a promise"
_NO_WHEELCHAIRS = "left out: it cannot reserve a wheelchair space, or stand longer for one"
_NO_RIDEPY = "not run: RidePy is not installed. In a checkout, pip install '.[ridepy]' adds it"


class Comparison(NamedTuple):
    """The rows of comparison.csv, and the data, rule and settings that they rest on."""

    table: pl.DataFrame
    about: dict[str, Any]


@takes_settings
def compare(
    settings: Settings | None = None,
    *,
    methods: Sequence[str | Callable[..., Any]] = (),
    out: File | None = None,
    **keywords: Unpack[Keywords],
) -> pl.DataFrame:
    """Run the planner and its rivals on the same day, and return the rows of comparison.csv.

    `methods` holds the names that `od2n compare --method` takes, and policies of your own.
    """
    checked = given_settings(settings, keywords, out)
    asked = [methods] if isinstance(methods, str) or callable(methods) else methods
    return run_comparison(checked, asked, PYTHON, write=bool(checked.out))[0].table


def run_comparison(
    settings: Settings, asked: Sequence[Any], voice: Voice, write: bool
) -> tuple[Comparison, Path | None]:
    """Run each method, and judge all by the same rule. Also returns the folder, if it wrote one."""
    methods, names = _choose_methods(settings, asked), (REPORT, COMPARISON_TABLE, COMPARISON_ABOUT)
    folder = output_folder(settings, COMPARISON, names) if write else None
    with on_device(settings.device, kernels=settings.kernels, wide=any(map(searches, methods))):
        found = _run_methods(City(settings, voice.note), methods, voice)
    if folder is not None:
        about = (json.dumps(found.about, indent=2) + "\n").encode()
        files = {REPORT: comparison_report(*found), COMPARISON_TABLE: csv_bytes(found.table)}
        replace_files(COMPARISON, folder, files | {COMPARISON_ABOUT: about})
    return found, folder


def _choose_methods(settings: Settings, asked: Sequence[Any]) -> list[str]:
    """The methods to run. With shifts, static lines are named once those have been read."""
    known = (*PLANNERS, *_RIVALS, ORTOOLS, LINES_ALONE, BLIND)
    admit(Door.COMPARE, settings)
    without = [BLIND] * settings.beyond_the_fleet + [LINES_ALONE] * bool(settings.fixed_lines)
    methods: list[str] = []
    for name in asked or [settings.planner, *without, "greedy", *_RIVALS]:
        if name in (BLIND, LINES_ALONE) and name not in without:
            needs = "--fixed-lines" + " or --walk" * (name == BLIND)
            raise InputError(f"--method {name} needs {needs}. Give that, or leave the method out.")
        if callable(name):
            label = named_part("planner", name).label
            name = named_part("planner", name, label + f"-{len(methods) + 1}" * (label in methods))
        elif name == settings.planner:
            name = settings.planner
        elif name not in known and not _LINES.fullmatch(str(name)):
            hint = suggestion(str(name), known) or " See od2n compare --help."
            raise InputError(f"--method {name}: there is no such method.{hint}")
        methods.append(name)
    if ORTOOLS in methods and not find_spec("ortools"):
        raise InputError(
            f"--method {ORTOOLS} needs OR-Tools, which is not installed. Install it from od2n's "
            "folder with `.venv/bin/pip install -e '.[ortools]'`."
        )
    if settings.shifts:
        return methods
    return _with_lines(methods, settings.fleet, f"--fleet {settings.fleet}")


def _with_lines(methods: Sequence[str], fleet: int, source: str) -> list[str]:
    """Static lines share the fleet evenly."""
    static = [f"static-{fleet // each}x{each}" for each in _VEHICLES_A_LINE if fleet % each == 0]
    for name in methods:
        if (lines := _LINES.fullmatch(name)) and int(lines[1]) * int(lines[2]) != fleet:
            raise InputError(f"--method {name}: lines times vehicles must make {source}.")
    named = (each for name in methods for each in (static if name == "static" else [name]))
    return list(dict.fromkeys(named))


def _why_not_run(name: str, scenario: Scenario) -> str | None:
    """A method that cannot follow a rule gets no figures."""
    if scenario.service.terms.promises and name in ("ridepy", ORTOOLS):
        return _NO_PROMISES
    if name == BLIND and scenario.service.terms.reacts:
        return _NO_REACTION
    spaces, wishes = scenario.service.fleet.places[:, WHEELCHAIR_SPACE], scenario.wishes
    needed = spaces.any() and wishes is not None and wishes.wheelchairs.any()
    if needed and (name == "ridepy" or _LINES.fullmatch(name)):
        return _NO_WHEELCHAIRS
    return _NO_RIDEPY if name == "ridepy" and not find_spec("ridepy") else None


def _measured(run: Runner, name: str, scenario: Scenario, voice: Voice) -> dict[str, Any]:
    began = time.perf_counter()
    with voice.progress(f"Running {name}") as on_progress:
        outcome = run(on_progress)
    if scenario.service.terms.promises and outcome.promised_s is None:
        return {"note": _NO_PROMISES}
    figures = judge(scenario.service, scenario.requests, outcome, scenario.wishes)
    return with_costs(scenario, figures) | {
        "run_time_s": round(time.perf_counter() - began, 2),
        "note": outcome.note or None,
    }


def _run_methods(city: City, methods: Sequence[str], voice: Voice) -> Comparison:
    scenario = nonempty(scenario_of(city))
    settings, most = scenario.settings, vehicles_at_once(scenario.service)
    methods = _with_lines(methods, most, f"{most}, the most that --shifts has on duty at once")
    unfit = {name: _why_not_run(name, scenario) for name in methods}
    runners = {name: runner(name, city, scenario) for name in methods if not unfit[name]}
    rows = []
    for name in methods:
        fleet = 0 if name == LINES_ALONE else settings.fleet
        row: dict[str, Any] = {"method": name, "fleet": fleet, "note": unfit[name]}
        rows.append(row if unfit[name] else row | _measured(runners[name], name, scenario, voice))
    if "taxi" in methods[1:] and rows[0].get("service_rate"):
        rows[methods.index("taxi")] |= taxi_fleet(city, scenario, rows[0])
    about = make_summary(scenario, {"requests": len(scenario.request_ids)})
    schema = {**_SCHEMA, **(_DISRUPTED if scenario.disruptions else {})}
    return Comparison(pl.DataFrame(rows, schema), about)


def read_comparison(folder: Path) -> Comparison:
    """From the files that `run_comparison` wrote."""
    first = [name for name in _SCHEMA if name not in _LATER]
    cells = read_table(folder / COMPARISON_TABLE, first, optional=[*_LATER, *_DISRUPTED])
    schema = {**_SCHEMA, **_DISRUPTED}
    text = read_file(folder / COMPARISON_ABOUT)
    try:
        about = json.loads(text)
        known = about["format_version"] <= FORMAT_VERSION and {"data", "rule"} <= about.keys()
        if known:
            return Comparison(cells.cast({name: schema[name] for name in cells.columns}), about)
    except (ValueError, KeyError, TypeError, pl.exceptions.InvalidOperationError):
        pass
    raise InputError(f"The comparison in {folder} is damaged, or from a newer od2n. Run it again.")


def format_comparison(found: Comparison) -> str:
    notes = [f"{name}: {note}." for name, note in found.table["method", "note"].drop_nulls().rows()]
    basis = counted(found.about["requests"], "request")
    basis += " of {data}. Rule: {rule}.".format_map(found.about)
    if terms := Prices.of(found.about["settings"]).all_terms:
        basis += f" Prices: {terms}."
    if lines := lines_in_brief(found.about):
        basis += f" Fixed lines: {lines}"
    table = "\n".join([comparison_table(found.table), "", basis, *notes])
    return with_warnings(table, found.about.get("warnings", ()))
