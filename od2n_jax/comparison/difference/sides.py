"""What is compared: a run, or the days of one scenario of a study.

A study keeps nothing of single riders, so its days are planned again from their stored settings.
"""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import polars as pl

from od2n_jax.inputs.reading import listed, quoted
from od2n_jax.outputs import names
from od2n_jax.outputs.csv_file import text_cells
from od2n_jax.outputs.statistics import NAME, varied_in
from od2n_jax.outputs.store.record import RunRecord, read_record
from od2n_jax.outputs.store.run_tables import run_files
from od2n_jax.outputs.store.stored_run import (
    keeps_far_ends,
    read_again,
    read_file,
    read_table,
    reload_scenario,
)
from od2n_jax.outputs.store.summary import make_summary
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Ways
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import restore_files
from od2n_jax.scenario.access import other_ways_of, ways_of
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import Scenario, live_background, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.outcome import simulate_day

_CHECKED = ("requests", "served", "mean_trip_min", "vehicle_km")
_OF_A_DAY = ("day", "scenario", "settings", "input_sha256", "working_directory", "device")


class HeldRun(Protocol):
    """A `Run`, as Python callers hold it."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def _record(self) -> RunRecord: ...
    @property
    def _files(self) -> dict[str, bytes]: ...


class Travelling(NamedTuple):
    """All that riders' journeys depend on, but for the fleet's timetable."""

    settings: Settings
    service: Service
    ways: Ways


class RoutedDay(NamedTuple):
    """One day of one side."""

    record: RunRecord
    lives_at_destination: pl.Series  # [R]
    scenario: Callable[[], Scenario]  # it and the next raise InputError if the inputs are gone
    travelling: Callable[[], Travelling]
    as_stored: bool = True  # False if a study's day came out otherwise when it was planned again


class Side(NamedTuple):
    """The service before the change, or after it."""

    name: str
    days: Iterator[RoutedDay]
    numbers: list[dict[str, int]] | None = None  # of a study: each one's day, and any repeat


def open_side(given: HeldRun | str | os.PathLike[str], role: str) -> Side:
    """From a run, a run's folder, or STUDY:SCENARIO."""
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "_record"):
            raise InputError(f"{role} is a {type(given).__name__}. Give a Run, or a run's folder.")
        day = _routed(given._record, given._files[names.RIDERS], lambda: given.scenario)
        return Side(f"the run {role}", iter([day]))
    text = os.fspath(given)
    folder = Path(text).expanduser()
    restore_files(folder)
    if (folder / names.SUMMARY).exists():
        record = read_record(folder)
        stored = folder, record.summary
        day = _routed(record, read_file(folder / names.RIDERS), partial(reload_scenario, *stored))
        quickly = partial(read_again, *stored, partial(_travelling_under, record.summary))
        return Side(text, iter([day._replace(travelling=quickly)]))
    for cut in (len(text), *(at for at, letter in enumerate(text) if letter == ":")):
        if (study := Path(text[:cut]).expanduser()).joinpath(names.STUDY_RESULTS).exists():
            return _scenario_of_study(study, text[cut + 1 :])
    raise InputError(
        f"{text} holds no finished run or study. Give a folder that od2n evaluate wrote, or a "
        "scenario of a finished study, as in runs/study:0."
    )


def _routed(record: RunRecord, riders: bytes, scenario: Callable[[], Scenario]) -> RoutedDay:
    cells = read_table(Path(names.RIDERS), ["request_id"], riders, ["home"])
    home = cells["home"] if "home" in cells else pl.repeat("", len(cells), eager=True)
    away = home.str.to_lowercase().eq_missing("destination")
    return RoutedDay(record, away, scenario, lambda: _travelling_in(scenario()))


def _travelling_in(scenario: Scenario) -> Travelling:
    service, access = scenario.service, scenario.access
    ways = access.ways if access else ways_of(scenario.stops, None, service, None, None)
    return Travelling(scenario.settings, service, ways)


def _travelling_under(summary: dict[str, Any], settings: Settings) -> Travelling:
    """Without the tables that a planner reads, which take most of the time of loading a city."""
    city = City(settings)
    city.keeps_far_ends = keeps_far_ends(summary)
    known = live_background(city, False, False)
    return Travelling(
        settings, known.service, other_ways_of(city, known.service, known.date, known.zone)[0]
    )


def _scenario_of_study(folder: Path, which: str) -> Side:
    data = read_file(path := folder / names.STUDY_RESULTS)
    read_table(path, [*_OF_A_DAY, *_CHECKED], data)
    results = text_cells(data)
    scenarios = results.unique("scenario", keep="first", maintain_order=True)
    chosen = (results.filter(pl.col(of) == which) for of in (NAME, "scenario") if of in results)
    if (rows := next(filter(len, chosen), None)) is None:
        varied = varied_in(results)
        known = [
            f"{row['scenario']} ({row.get(NAME) or ', '.join(f'{of} {row[of]}' for of in varied)})"
            for row in scenarios.iter_rows(named=True)
        ]
        cause = f"has no scenario {quoted(which)}" if which else "has scenarios"
        raise InputError(
            f"The study in {folder} {cause}. Give one by its number or name, as in {folder}:0. "
            f"They are {listed(known, 30, None)}."
        )
    try:
        numbers = rows.select(pl.selectors.by_name("day", "repeat", require_all=False).cast(int))
        stored = [
            row | {key: json.loads(row[key]) for key in ("settings", "input_sha256")}
            for row in rows.with_columns(pl.col(_CHECKED).cast(float)).iter_rows(named=True)
        ]
    except (ValueError, TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} is damaged. Run the study again.") from error
    return Side(f"{folder}:{which}", _planned_again(folder, stored), numbers.to_dicts())


def _planned_again(folder: Path, stored: list[dict[str, Any]]) -> Iterator[RoutedDay]:
    cities: list[City] = []

    def load(settings: Settings) -> Scenario:
        if settings.parts:
            raise InputError("It ran a function of your own, which it knows only by name.")
        cities[:] = cities or [City(settings)]
        return scenario_of(cities[0].under(settings))

    for summary in stored:
        try:
            scenario = read_again(folder, summary, load)
        except InputError as error:
            raise InputError(
                f"The study in {folder} keeps no single riders, and its days cannot be planned "
                f"again. {error} Or compare two runs of od2n evaluate."
            ) from error
        yield _planned(scenario, summary)


def _planned(scenario: Scenario, stored: Mapping[str, Any]) -> RoutedDay:
    settings, service = scenario.settings, scenario.service
    with on_device("cpu" if stored["device"] == "cpu" else "auto", kernels=settings.kernels):
        planner = make_planner(settings, service, scenario.stops.ids)
        day = simulate_day(scenario.day(planner))
        summary = make_summary(scenario, day.figures)
    files = run_files(
        scenario,
        day.timetable,
        day.journeys,
        summary,
        day.decided_s,
        day.reservations,
        day.happened,
        day.status,
    )
    same = all(math.isclose(summary[of] or 0, stored[of] or 0, abs_tol=1e-3) for of in _CHECKED)
    routed = _routed(read_record(Path(), files), files[names.RIDERS], lambda: scenario)
    return routed._replace(as_stored=same)
