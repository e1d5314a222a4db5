"""One day of a live service as a run, which needs none of the service's trips or history."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.api.run import Run
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.inputs.reading import counted
from od2n_jax.live.asking import LAST_S
from od2n_jax.live.record import Record, record_of
from od2n_jax.live.setup import Setup
from od2n_jax.live.snapshot import Snapshot, load_snapshot
from od2n_jax.network.disruptions import Event
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs.store.summary import make_summary
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.loading import as_live, load_scenario
from od2n_jax.scenario.provenance import input_digests
from od2n_jax.scenario.settings import Settings, parse_settings
from od2n_jax.server.folder import StateFolder
from od2n_jax.server.recovery import recover
from od2n_jax.server.times import ServiceCalendar
from od2n_jax.simulation.driver import Played
from od2n_jax.simulation.outcome import judge_day

_OF_DEMAND = "history requests od_matrix demand_model sample surge trips_where numeric_times prior"
# How the roles of --columns begin, in the tables that a run still reads.
_OF_ROADS = "stop_", "from_stop", "to_stop", "minutes", "seconds", "km", "factor"
_OF_VEHICLES = (
    "vehicle",
    "depot",
    "start",
    "end=",
    "seats",
    "wheelchair_",
    "range",
    "break",
    "shift",
)


def run_of_day(folder: StateFolder, date: dt.date | None, note: Callable[[str], None]) -> Run:
    """By default of today. A service with an end is one day, whatever its hours."""
    if not folder.facts():
        raise InputError(f"No service has been opened in {folder.path}. Run od2n serve first.")
    snapshot, date = _snapshot_for(folder, date)
    setup, calendar = snapshot.setup, ServiceCalendar.of(snapshot.setup.settings)
    flags, span_s = _flags(setup), None
    if setup.service.end_s == LAST_S:
        start_s = setup.service.start_s if date == setup.settings.date else 0
        span_s = calendar.by_the_wall(date, start_s), calendar.by_the_wall(date, DAY_S)
        flags |= {"date": date, "start": clock_text(start_s), "end": "24:00"}
    from_s, until_s = span_s or (setup.service.start_s, setup.service.last_s)
    if from_s < snapshot.log.dropped_s:
        raise InputError(f"{date} is no longer kept in {folder.path}. See --keep-days.")
    record = record_of(snapshot, span_s)
    if not record.request_ids:
        raise InputError(f"The service has no request for {date}. Give another --date.")
    if snapshot.log.clock_s < until_s:
        note("The day is not over. Riders who have no published journey yet count as unserved.")
    if record.cancelled:
        note(f"Left out {counted(record.cancelled, 'cancelled request')}.")

    ahead_s = calendar.zero_s - ServiceCalendar.of(parse_settings(flags)).zero_s
    order = np.arange(len(setup.vehicles))
    if span_s:
        vehicles, order = _vehicles(setup, record)
        flags = {k: v for k, v in flags.items() if k not in ("depots", "shifts_where")} | vehicles
    settings = parse_settings(flags | {"requests": _requests(setup, record, calendar)})
    _check_unchanged(folder, settings)
    scenario = replace(
        as_live(load_scenario(settings)),
        source=f"the log of od2n serve, {date}",
        demand_source="that of the live service",
        cautions=(),
    )
    if scenario.request_ids != record.request_ids or len(scenario.vehicle_ids) != len(order):
        raise InputError(f"The riders or shifts of {date} cannot be written as those of a run.")
    played = _moved(record.played, ahead_s, np.argsort(order))
    day = judge_day(scenario.day(setup.planner), played)
    summary = make_summary(scenario, day.figures)
    known = played.decided_s, played.reservations, day.happened, day.status
    return Run(scenario, played.timetable, day.journeys, summary, *known)


def _snapshot_for(folder: StateFolder, date: dt.date | None) -> tuple[Snapshot, dt.date]:
    if date and folder.day_path(date).exists():
        return load_snapshot(folder.day_path(date)), date
    snapshot = recover(folder, "cpu").dispatcher._snapshot()
    settings, service = snapshot.setup.settings, snapshot.setup.service
    assert settings.date
    now_s = max(snapshot.log.clock_s, service.start_s)
    today = (
        ServiceCalendar.of(settings).moment(now_s).date()
        if service.end_s == LAST_S
        else settings.date
    )
    if date is None:
        return (
            _snapshot_for(folder, today) if folder.day_path(today).exists() else (snapshot, today)
        )
    if not settings.date <= date <= today:
        raise InputError(f"--date {date}: give a day of the service, {settings.date} to {today}.")
    return snapshot, date


def _flags(setup: Setup) -> dict[str, Any]:
    """The settings, but for what tells of demand."""
    settings, usual = setup.settings, Settings().stored()
    unused = {*_OF_DEMAND.split(), "device", "kernels", *["fleet"] * bool(settings.shifts)}
    flags = {k: v for k, v in settings.stored().items() if k not in unused and v != usual[k]}
    roles = (role.strip() for given in settings.columns for role in given.split(","))
    read = _OF_ROADS if setup.service.end_s == LAST_S else _OF_ROADS + _OF_VEHICLES
    flags["columns"] = [role for role in roles if role.startswith(read)]
    return flags | ({"stops": setup.stops.frame()} if settings.stops_from_trips else {})


def _check_unchanged(folder: StateFolder, settings: Settings) -> None:
    then = folder.facts()["input_sha256"]
    for name, digest in input_digests(settings).items():
        if digest != then.get(name, digest):
            raise InputError(
                f"{name} is gone or has changed since the service was opened, and a run is "
                "checked against it. Put it back as it was."
            )


def _requests(setup: Setup, record: Record, calendar: ServiceCalendar) -> pl.DataFrame:
    (time_s, *ends), wishes, ids = record.day.requests, record.day.wishes, setup.stops.ids
    assert wishes

    def moments(times_s: np.ndarray, given: Any = True) -> pl.Series:
        texts = np.where(given, [calendar.moment(of).isoformat() for of in times_s.tolist()], "")
        return pl.Series(texts)

    columns: dict[str, Any] = {"request_id": record.request_ids, "request_time": moments(time_s)}
    points = record.day.access and record.day.access.points
    for side, (name, stops) in enumerate(zip(("origin", "destination"), ends, strict=True)):
        if points is None:
            columns[name] = [ids[stop] for stop in stops]
            continue
        for axis, (word, own) in enumerate((("lat", setup.stops.lat), ("lon", setup.stops.lon))):
            given = points[:, side, axis]
            columns[f"{name}_{word}"] = np.where(np.isnan(given), own[stops], given)
    columns |= {
        "depart_after": moments(wishes.ready_s, wishes.ready_s > time_s),
        "arrive_by": moments(wishes.due_s, wishes.due_s < NEVER_S),
        "party": wishes.party,
    }
    return pl.DataFrame(
        columns | ({"wheelchairs": wishes.wheelchairs} if wishes.wheelchairs.any() else {})
    )


def _vehicles(setup: Setup, record: Record) -> tuple[dict[str, Any], np.ndarray]:
    """The flag that starts each where the day found it, and the shifts in the run's order."""
    assert record.played.happened
    driven, fleet, names = record.played.happened.driven, setup.service.fleet, setup.vehicles
    stops, (moving, first) = fleet.depots.copy(), np.unique(driven.vehicle, return_index=True)
    stops[moving] = driven.from_stop[first]
    at = np.array(setup.stops.ids)[stops]
    if setup.daily_shift_s is None:
        return {"depots": pl.DataFrame({"stop_id": at})}, np.arange(len(names))
    # By the wall. One that runs over midnight is listed from its evening.
    end_s = (fleet.end_s - 1) % DAY_S + 1
    start_s = end_s - setup.daily_shift_s
    start_s, end_s = np.where(start_s < 0, [start_s + DAY_S, end_s + DAY_S], [start_s, end_s])
    order = np.lexsort([start_s, [names.index(name) for name in names]])
    shifts = pl.DataFrame(
        {
            "vehicle_id": names,
            "start": [*map(clock_text, start_s.tolist())],
            "end": [*map(clock_text, end_s.tolist())],
            "stop_id": at,
            "seats": [int(n) if n < UNLIMITED else None for n in fleet.seats],
            "wheelchair_spaces": fleet.places[:, 1],
            "range_km": [int(n) / 1000 if n < UNLIMITED else None for n in fleet.range_m],
        }
    )
    return {"shifts": shifts[order]}, order


def _moved(played: Played, by_s: int, place: np.ndarray) -> Played:
    """Onto the run's clock, and with each shift in its `place` there."""
    timetable, decided_s, reservations, happened = played[:4]
    assert decided_s is not None and reservations and happened

    def rows(of: Timetable) -> Timetable:
        times_s = {"depart_s": of.depart_s + by_s, "arrive_s": of.arrive_s + by_s}
        return of._replace(vehicle=place[of.vehicle].astype(np.int32), **times_s)

    windows_s = {n: (a + by_s, b + by_s) for n, (a, b) in reservations.promised_s.items()}
    reports = tuple(
        of._replace(
            time_s=of.time_s + by_s, who=of.who if of.event == Event.NO_SHOW else int(place[of.who])
        )
        for of in happened.reports
    )
    return Played(
        rows(timetable),
        decided_s + by_s,
        reservations._replace(promised_s=windows_s),
        happened._replace(driven=rows(happened.driven), reports=reports),
    )
