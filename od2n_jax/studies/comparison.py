"""The planner beside its rivals, on one day."""

import json
import re
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import polars as pl

from od2n_jax.baselines.limits import vehicles_at_once
from od2n_jax.baselines.outcome import Outcome, judge, routed
from od2n_jax.inputs import limits
from od2n_jax.network.shifts import Shifts
from od2n_jax.outputs.costs import with_costs
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.folder import output_folder
from od2n_jax.outputs.kinds import COMPARISON
from od2n_jax.outputs.names import COMPARISON_ABOUT, COMPARISON_TABLE, REPORT
from od2n_jax.outputs.stored_run import read_file, read_table
from od2n_jax.outputs.summary import FORMAT_VERSION, make_summary
from od2n_jax.planners.service import Service
from od2n_jax.reports.comparison import comparison_report
from od2n_jax.reports.study_tables import comparison_rows
from od2n_jax.reports.text import format_columns, with_warnings
from od2n_jax.runtime.devices import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.storage import replace_files
from od2n_jax.runtime.terminal import PYTHON, Voice
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import Scenario, nonempty, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings, given_settings, suggestion
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.scenario.settings.search import PLANNERS, PolicyName, can_park, named_policy, searches
from od2n_jax.simulation.outcome import simulate

_VEHICLES_A_LINE = (10, 4, 2, 1)
_RIVALS = ("assignment", "ridepy", "static", "taxi")
_YARDSTICK = "ortools"
_LINES = re.compile(r"static-(\d+)x(\d+)")
_FIGURES = ("service_rate", "mean_trip_min", "mean_wait_min", "vehicle_km", "run_time_s")
# Older comparisons lack these columns.
_LATER: dict[str, pl.DataType] = {
    "empty_km": pl.Float64(),
    "vehicle_hours": pl.Float64(),
    "passengers_served": pl.Int64(),
    "cost": pl.Float64(),
    "cost_per_rider": pl.Float64(),
}
_SCHEMA = pl.Schema(
    {"method": pl.String(), "fleet": pl.Int64()}
    | dict.fromkeys(_FIGURES, pl.Float64())
    | {"fleet_needed": pl.Int64(), "note": pl.String()}
    | _LATER
)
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
    chosen = choose_methods(checked, asked)
    folder = comparison_folder(checked) if checked.out else None
    found = run_methods(checked, chosen, PYTHON)
    if folder is not None:
        write_comparison(found, folder)
    return found.table


def choose_methods(settings: Settings, asked: Sequence[Any]) -> list[str]:
    """The methods to run. With shifts, static lines are named once those have been read."""
    known = (*PLANNERS, *_RIVALS, _YARDSTICK)
    methods: list[str] = []
    for name in asked or [settings.planner, "greedy", *_RIVALS]:
        if callable(name):
            twin = named_policy(name) in methods
            name = named_policy(name, f"-{len(methods) + 1}" if twin else "")
        elif name == settings.planner:
            name = settings.planner
        elif name not in known and not _LINES.fullmatch(str(name)):
            hint = suggestion(str(name), known) or " See od2n compare --help."
            raise InputError(f"--method {name}: there is no such method.{hint}")
        methods.append(name)
    if _YARDSTICK in methods and not find_spec("ortools"):
        raise InputError(
            f"--method {_YARDSTICK} needs OR-Tools, which is not installed. Install it from od2n's "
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


def comparison_folder(settings: Settings) -> Path:
    """Where the comparison will go. Call it before any long work."""
    return output_folder(settings, COMPARISON, (REPORT, COMPARISON_TABLE, COMPARISON_ABOUT))


def run_methods(settings: Settings, methods: Sequence[str], voice: Voice) -> Comparison:
    """Run each method, and judge all by the same rule."""
    with on_device(settings.device, kernels=settings.kernels, wide=any(map(searches, methods))):
        return _run_methods(City(settings, voice.note), methods, voice)


def _run_methods(city: City, methods: Sequence[str], voice: Voice) -> Comparison:
    scenario = nonempty(scenario_of(city))
    settings, most = scenario.settings, vehicles_at_once(scenario.service)
    methods = _with_lines(methods, most, f"{most}, the most that --shifts has on duty at once")
    runners = {name: _runner(name, city, scenario) for name in methods}
    rows = []
    for name, runner in runners.items():
        row: dict[str, Any] = {"method": name, "fleet": settings.fleet, "note": _NO_RIDEPY}
        if name != "ridepy" or find_spec("ridepy"):
            began = time.perf_counter()
            with voice.progress(f"Running {name}") as on_progress:
                outcome = runner(on_progress)
            figures = judge(scenario.service, scenario.requests, outcome, scenario.wishes)
            row |= with_costs(settings, figures)
            row |= {
                "run_time_s": round(time.perf_counter() - began, 2),
                "note": outcome.note or None,
            }
        rows.append(row)
    if "taxi" in methods[1:] and rows[0].get("service_rate"):
        rows[methods.index("taxi")] |= _taxis_needed(city, scenario, rows[0])
    about = make_summary(scenario, {"requests": len(scenario.request_ids)})
    return Comparison(pl.DataFrame(rows, _SCHEMA), about)


def write_comparison(found: Comparison, folder: Path) -> None:
    about = (json.dumps(found.about, indent=2) + "\n").encode()
    files = {REPORT: comparison_report(*found), COMPARISON_TABLE: csv_bytes(found.table)}
    replace_files(COMPARISON, folder, files | {COMPARISON_ABOUT: about})


def read_comparison(folder: Path) -> Comparison:
    """The files of `write_comparison`."""
    first = [name for name in _SCHEMA if name not in _LATER]
    cells = read_table(folder / COMPARISON_TABLE, first, optional=list(_LATER))
    text = read_file(folder / COMPARISON_ABOUT)
    try:
        about = json.loads(text)
        known = about["format_version"] <= FORMAT_VERSION and {"data", "rule"} <= about.keys()
        if known:
            return Comparison(cells.cast({name: _SCHEMA[name] for name in cells.columns}), about)
    except (ValueError, KeyError, TypeError, pl.exceptions.InvalidOperationError):
        pass
    raise InputError(f"The comparison in {folder} is damaged, or from a newer od2n. Run it again.")


def format_comparison(found: Comparison) -> str:
    """The table that `od2n compare` prints."""
    header, *rows = comparison_rows(found.table)
    notes = [f"{name}: {note}." for name, note in found.table["method", "note"].drop_nulls().rows()]
    basis = "{requests:,} requests of {data}. Rule: {rule}.".format_map(found.about)
    table = "\n".join([format_columns(header, rows), "", basis, *notes])
    return with_warnings(table, found.about.get("warnings", ()))


def _runner(name: str, city: City, scenario: Scenario) -> Callable[[Any], Outcome]:
    """What runs a method, given where to report progress. Its inputs are checked here and now."""
    from od2n_jax.baselines import assignment, peer, static_lines, taxi, yardstick
    from od2n_jax.baselines.roads import roads_of

    settings, service, requests = scenario.settings, scenario.service, scenario.requests
    if name in PLANNERS or isinstance(name, PolicyName):
        return _planner_runner(name, city)
    roads, seed, wishes = roads_of(service), settings.seed, scenario.wishes
    if name == "assignment":
        return lambda report: assignment.pool_by_assignment(
            service, requests, roads, seed, report, wishes
        )
    if name == "ridepy":
        return lambda _: peer.pool_by_ridepy(service, requests, roads, seed, wishes)
    if name == "taxi":
        return lambda _: taxi.taxis(service, requests, roads, wishes)
    if name == _YARDSTICK:
        _check_booked_in_full(scenario, yardstick.MOST_REQUESTS)
        solutions = len(requests.time_s) + yardstick.MORE_SOLUTIONS[settings.effort]
        return lambda _: yardstick.solve_day(service, requests, roads, wishes, solutions)
    lines, steps = int(re.split("[-x]", name)[1]), static_lines.STEPS[settings.effort]
    return lambda _: static_lines.run_lines(service, requests, roads, lines, steps, seed, wishes)


def _check_booked_in_full(scenario: Scenario, most: int) -> None:
    late, count = scenario.requests.time_s >= scenario.service.start_s, len(scenario.request_ids)
    if late.any():
        raise InputError(
            f"--method {_YARDSTICK} plans the whole day before it begins, but {late.sum():,} of "
            f"the {count:,} requests are not made before --start {scenario.settings.start}. Give "
            "--requests that were all booked earlier, with a column depart_after or arrive_by, or "
            "leave this method out."
        )
    if count > most:
        raise InputError(
            f"--method {_YARDSTICK} takes at most {most:,} requests, and the day has {count:,}. "
            "Shorten the window, or lower --sample."
        )


def _planner_runner(name: str, city: City) -> Callable[[Any], Outcome]:
    plain = {"planner": name, "prior": None, "futures": None, "rescue": 0.0}
    plain |= {} if can_park(name) else {"min_riders_per_hour": None}
    own = {"planner": name} if name == city.settings.planner else plain
    scenario = scenario_of(city.under(city.settings.model_copy(update=own)))
    planner = make_planner(scenario.settings, scenario.service, scenario.stops.ids)

    def run(on_progress: Callable[[float], None] | None) -> Outcome:
        done = simulate(
            scenario.service,
            scenario.requests,
            planner,
            city.settings.seed,
            on_progress,
            scenario.wishes,
        )
        lead_s = scenario.service.lead_s
        note = f"publishes {lead_s / 60:g} min ahead, as only mcts plans at a shorter notice"
        return routed(done.journeys, done.figures, note * (lead_s > city.settings.notice_s))

    return run


def _taxis_needed(city: City, scenario: Scenario, rival: dict[str, Any]) -> dict[str, Any]:
    from od2n_jax.baselines.roads import roads_of
    from od2n_jax.baselines.taxi import taxis_needed

    service, requests, wishes = scenario.service, scenario.requests, scenario.wishes
    _, vehicle = np.unique(scenario.vehicle_ids, return_inverse=True)
    own = scenario.settings.fleet

    def fleets(fleet: int) -> Service:
        """Further taxis repeat the given depots or shifts."""
        if service.terms and (shifts := service.shifts):
            rows = np.flatnonzero((vehicle + own * np.arange(-(-fleet // own))[:, None]) < fleet)
            rows %= len(vehicle)
            terms = service.terms._replace(shifts=Shifts._make(of[rows] for of in shifts))
            return service._replace(depots=service.depots[rows], terms=terms)
        if city.settings.depots:
            return service._replace(depots=np.resize(city.depots, fleet))
        larger = city.under(city.settings.model_copy(update={"fleet": fleet}))
        return service._replace(depots=larger.depots)

    riders = round(rival["service_rate"] * len(requests.time_s))
    most = 10 * limits.MAX_VEHICLES
    needed = taxis_needed(fleets, requests, roads_of(service), wishes, riders, own, most)
    words = f"{needed:,} taxis serve" if needed else f"not even {most:,} taxis serve"
    return {"fleet_needed": needed, "note": f"{words} as many riders as {rival['method']}"}
