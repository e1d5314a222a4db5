"""Checking a run's files against its inputs and rules, one plain rule at a time."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl

from od2n_jax.inputs.reading import counted, quoted
from od2n_jax.network.timetable import Timetable, no_timetable
from od2n_jax.outputs import names
from od2n_jax.outputs.costs import PRICES, in_earlier_terms
from od2n_jax.outputs.csv_file import csv_bytes, text_cells
from od2n_jax.outputs.store import run_tables, way_tables
from od2n_jax.outputs.store.stored_run import read_file, read_summary, read_table, reload_scenario
from od2n_jax.outputs.store.summary import run_figures, with_facts
from od2n_jax.outputs.verify import driven_checks, journey_checks
from od2n_jax.outputs.verify.choice_checks import check_changes
from od2n_jax.outputs.verify.reservation_checks import (
    check_standing,
    checked_promises,
    checked_reservations,
)
from od2n_jax.outputs.verify.status_checks import checked_absences
from od2n_jax.outputs.verify.timetable_checks import checked_timetable
from od2n_jax.outputs.verify.violations import FIRST_ROW, Violation
from od2n_jax.planners.base import Planner
from od2n_jax.routing.journeys import Journeys, Reason, setting_off_s
from od2n_jax.routing.router import journeys_of
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.driving.car import PAPERS_CAR
from od2n_jax.scenario.loading import Scenario
from od2n_jax.simulation.disrupted.record import Happened, fared

_REQUEST_COLUMNS = ("request_id", "request_s", "origin", "destination")
_OUTCOME_COLUMNS = ("status", "board_s", "arrive_s", "transfers")
# A run that stores none of these settings is from before the keys under them.
_LATER_SETTINGS = ("notice", "shifts", "min_riders_per_hour", *PRICES)
_LATER_KEYS = (
    "empty_km vehicle_hours driving_hours passengers passengers_served cost cost_per_rider "
    "shifts_used"
)
_KEYS_OF_WAYS = ("served_fleet_only", "served_fixed_only", "served_both", "mean_walk_m")
_KEYS_OF_RESERVING = ("unserved_refused", "weighted_trip_min", "hold_rule")
# Earlier releases lack these, and no setting tells which did.
_OPTIONAL = ("clock_changes", "unserved_no_stop", "synthetic")
_EQUIPMENT = {"wheelchair_spaces": 0, "range_km": None}


def verify_run(folder: Path) -> dict[str, Any]:
    """Return the summary of a sound run. Raise Violation, or InputError if it cannot be checked."""
    summary = read_summary(folder)
    try:
        _check_run(folder, summary)
    except Violation as found:
        settings = summary["settings"]
        # A run that stores no size of vehicle is from before the rules of the road were heeded.
        if not settings.get("streets") or "vehicle_size" in settings or found.rule == "format":
            raise
        raise InputError(
            f"The run in {folder} cannot be checked, since an earlier release made it, and "
            "--streets is now read differently: stops are placed anew, and more rules of the road "
            f"are heeded. That may well be the cause of this difference: {found} Repeat the run, "
            "or verify it with the release that made it."
        ) from found
    return summary


def _check_run(folder: Path, summary: dict[str, Any]) -> None:
    scenario = reload_scenario(folder, summary)
    _check_equal(folder / names.STOPS, scenario.stops.frame(), "stops", "the inputs give")
    figures = (
        _check_disrupted(folder, scenario)
        if scenario.disruptions
        else _check_calm(folder, scenario, summary)
    )
    for name, rows in (
        (names.EXCLUDED, scenario.excluded_rows),
        (names.EXCLUDED_HISTORY, scenario.history_excluded_rows),
    ):
        _check_equal(folder / name, rows, "exclusions", "the inputs give")
    _check_summary(folder / names.SUMMARY, summary, figures)


def _check_calm(folder: Path, scenario: Scenario, summary: dict[str, Any]) -> dict[str, Any]:
    """Returns the figures that the run is due."""
    timetable, decided_s = checked_timetable(folder / names.TIMETABLE, scenario)
    _check_requests(folder, scenario)
    journeys = partial(journeys_of, timetable, scenario.requests, scenario.access)
    rides = journey_checks.checked_rides(folder / names.LEGS, scenario, timetable, decided_s)
    taken, rows_path = journeys(rides, np.zeros(len(rides), np.int32)), folder / names.TIMETABLE
    journey_checks.check_places(rows_path, scenario, timetable, taken)
    check_standing(rows_path, scenario, timetable, taken)
    reservations = checked_reservations(folder / names.RIDERS, scenario, rides, taken)
    journey_checks.check_overtime(rows_path, scenario, timetable, decided_s, taken, reservations)
    _check_outcomes(folder, scenario, timetable, taken)
    check_changes(folder / names.RIDERS, scenario, timetable, decided_s, taken, reservations.rides)
    best = journey_checks.booked(scenario, timetable, decided_s, reservations)
    _check_best(folder / names.RIDERS, taken, best)
    if "unserved_no_stop" not in summary:  # such riders then counted as too far
        best.reason[best.reason == Reason.NO_STOP] = Reason.TOO_FAR
    _check_reasons(folder, scenario, best)
    return run_figures(scenario, timetable, journeys(rides, best.reason))


def _check_disrupted(folder: Path, scenario: Scenario) -> dict[str, Any]:
    """Likewise. No journey need be the best, since none could be chosen with foresight."""
    timetable, decided_s = driven_checks.checked_published(folder / names.TIMETABLE, scenario)
    reports = driven_checks.checked_reports(folder / names.EVENTS, scenario)
    driven, row = driven_checks.checked_driving(folder, scenario, (timetable, decided_s), reports)
    _check_requests(folder, scenario)
    travellers = journey_checks.checked_travels(folder / names.LEGS, scenario, driven)
    rides = [tuple(traveller.rides) for traveller in travellers]
    no_show = checked_absences(folder / names.RIDERS, scenario, travellers, reports)
    reservations = checked_promises(folder / names.RIDERS, scenario, rides)
    plans = journey_checks.checked_plans(folder / names.PLANNED_LEGS, scenario, timetable)
    cancelled = ~np.isin(np.arange(len(decided_s)), row)
    happened = Happened(driven, row, cancelled, rides, plans, no_show, reports)
    taken, status, figures = fared(
        scenario.day(cast(Planner, None)), timetable, happened, reservations
    )
    journey_checks.check_places(folder / names.DRIVEN, scenario, driven, taken)
    if scenario.settings.disrupted:  # a real vehicle stands for as long as it does
        check_standing(folder / names.DRIVEN, scenario, driven, taken)
    _check_outcomes(folder, scenario, driven, taken, status)
    _check_reasons(folder, scenario, taken)
    return with_facts(scenario, figures)


def _check_requests(folder: Path, scenario: Scenario) -> None:
    count = len(scenario.request_ids)
    nobody = (
        no_timetable(),
        scenario.requests,
        scenario.access,
        [()] * count,
        np.zeros(count, np.int32),
    )
    asked = run_tables.riders_frame(scenario, journeys_of(*nobody))
    # The first runs had no distances.
    distance = read_table(folder / names.RIDERS, [], optional=["distance_km"]).columns
    asked = asked.select(*_REQUEST_COLUMNS, *distance, *run_tables.wish_columns(scenario))
    _check_equal(folder / names.RIDERS, asked, "requests", "the inputs give")


def _check_outcomes(
    folder: Path,
    scenario: Scenario,
    rows: Timetable,
    taken: Journeys,
    status: np.ndarray | None = None,
) -> None:
    """What follows from the rides."""
    ridden = run_tables.riders_frame(scenario, taken, None, status)
    ridden = ridden.select(*_OUTCOME_COLUMNS, *way_tables.rider_columns(scenario, taken))
    _check_equal(folder / names.RIDERS, ridden, "journey", f"{names.LEGS} gives")
    if scenario.settings.walk:
        walks = way_tables.walks_frame(scenario, taken)
        _check_equal(folder / names.WALKS, walks, "walks", f"{names.LEGS} gives")
    if scenario.fixed:
        routes = run_tables.legs_frame(scenario, rows, taken).select("route")
        _check_equal(folder / names.LEGS, routes, "ride", "the feeds give")


def _check_reasons(folder: Path, scenario: Scenario, routed: Journeys) -> None:
    due = run_tables.riders_frame(scenario, routed).select("reason")
    _check_equal(folder / names.RIDERS, due, "reason", "routing gives")


def _check_best(path: Path, taken: Journeys, best: Journeys) -> None:
    def described(journeys: Journeys, request: int) -> str:
        if not journeys.served[request]:
            return "no journey"
        return (
            f"a journey from {setting_off_s(journeys)[request]} to {journeys.arrive_s[request]} "
            f"with {counted(journeys.transfers[request], 'change')}"
        )

    differs = (taken.arrive_s != best.arrive_s) | (taken.transfers != best.transfers)
    differs |= setting_off_s(taken) != setting_off_s(best)
    for request in np.flatnonzero(differs)[:1].tolist():
        detail = f"the rider has {described(taken, request)}, and is due {described(best, request)}"
        raise Violation(path, request + FIRST_ROW, "best journey", detail)


def _check_equal(path: Path, expected: pl.DataFrame, rule: str, source: str) -> None:
    """The file holds these columns, row for row."""
    written = csv_bytes(expected)
    if read_file(path) == written:  # spares parsing millions of excluded rows
        return
    found, wanted = read_table(path, expected.columns), text_cells(written)
    if found.equals(wanted):
        return
    pairs = zip_longest(found.iter_rows(), wanted.iter_rows())
    for row, (cells, due) in enumerate(pairs, FIRST_ROW):
        if cells is None or due is None:
            detail = f"the file has {counted(len(found), 'row')}, but {source} {len(wanted):,}"
            raise Violation(path, row, rule, detail)
        for name, cell, value in zip(wanted.columns, cells, due, strict=True):
            if cell != value:
                detail = f"{name} is {quoted(cell)}, but {source} {quoted(value)}"
                raise Violation(path, row, rule, detail)


def _check_summary(path: Path, summary: Mapping[str, Any], figures: Mapping[str, Any]) -> None:
    if "layover" not in summary["settings"]:
        figures = in_earlier_terms(figures)
    if summary["settings"].keys().isdisjoint(_LATER_SETTINGS):
        summary = {"car": PAPERS_CAR, **{k: figures[k] for k in _LATER_KEYS.split()}, **summary}
    if "walk" not in summary["settings"]:
        summary = {key: figures[key] for key in _KEYS_OF_WAYS} | dict(summary)
    if "range_km" not in summary["settings"]:
        summary = {key: figures[key] for key in _KEYS_OF_RESERVING} | dict(summary)
        if isinstance(shifts := summary.get("shifts_used"), list):
            summary["shifts_used"] = [isinstance(s, dict) and _EQUIPMENT | s for s in shifts]
    figures = {key: due for key, due in figures.items() if key in summary or key not in _OPTIONAL}
    for key, due in figures.items():
        found = summary.get(key, "missing")
        # Another machine may round the last decimal the other way.
        near = isinstance(due, float) and isinstance(found, float)
        if found != due and not (near and math.isclose(found, due, rel_tol=1e-7, abs_tol=2e-6)):
            raise Violation(path, None, "figures", f"{key} is {found}, but the run gives {due}")
