"""A run as data frames, and as the bytes of its files. The manual explains the columns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from od2n_jax.demand.requests import NEVER_S, plain_wishes
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.rules import Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs import names
from od2n_jax.outputs.csv_file import csv_bytes, text_cells
from od2n_jax.outputs.store import driven_tables, way_tables
from od2n_jax.outputs.store.geojson import geojson_bytes, streets_geojson, zones_geojson
from od2n_jax.outputs.store.street_map import draw_streets
from od2n_jax.routing.journeys import (
    NO_RESERVATIONS,
    Journeys,
    Reason,
    Reservations,
    Rides,
    numbered_rides,
)
from od2n_jax.scenario.loading import Scenario
from od2n_jax.scenario.provenance import input_frames
from od2n_jax.simulation.disrupted.record import Happened, Status


def run_files(
    scenario: Scenario,
    timetable: Timetable,
    journeys: Journeys,
    summary: Mapping[str, Any],
    decided_s: np.ndarray | None = None,
    reservations: Reservations | None = None,
    happened: Happened | None = None,
    status: np.ndarray | None = None,
) -> dict[str, bytes]:
    """All but the report, which is made from these. The last four are as in `Simulated`."""
    driven = happened.driven if happened else timetable
    frames = {names.frame_file(f.name): f.parquet for f in input_frames(scenario.settings)}
    if scenario.streets:
        drawn = draw_streets(scenario.streets, driven)
        frames[names.STREETS] = geojson_bytes(streets_geojson(drawn, scenario.stops))
    rules = scenario.service.rules
    rows = timetable_frame(scenario.stops, rules, timetable, decided_s, scenario.vehicle_ids)
    if happened:
        really = timetable_frame(scenario.stops, rules, driven, None, scenario.vehicle_ids)
        plans = [happened.first_plans.get(n, ()) for n in range(len(scenario.request_ids))]
        tables = (
            driven_tables.driven_frame(scenario, really, rows, happened),
            _rides_frame(scenario, timetable, numbered_rides(plans)),
            driven_tables.events_frame(scenario, happened.reports),
        )
        frames |= dict(zip(names.OF_MISHAPS, map(csv_bytes, tables), strict=True))
    if scenario.settings.walk:
        frames[names.WALKS] = csv_bytes(way_tables.walks_frame(scenario, journeys))
    if scenario.fixed:
        frames[names.LINES] = geojson_bytes(way_tables.lines_geojson(scenario, journeys))
    return frames | {
        names.TIMETABLE: csv_bytes(rows),
        names.RIDERS: csv_bytes(riders_frame(scenario, journeys, reservations, status)),
        names.LEGS: csv_bytes(legs_frame(scenario, driven, journeys)),
        names.EXCLUDED: csv_bytes(scenario.excluded_rows),
        names.EXCLUDED_HISTORY: csv_bytes(scenario.history_excluded_rows),
        names.STOPS: csv_bytes(scenario.stops.frame()),
        names.ZONES: geojson_bytes(zones_geojson(scenario.stops)),
        names.SUMMARY: (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode(),
    }


def timetable_frame(
    stops: Stops,
    rules: Rules,
    timetable: Timetable,
    decided_s: np.ndarray | None = None,
    vehicle_ids: Sequence[str] | None = None,
) -> pl.DataFrame:
    """One row a leg or hold, in the order of their decisions.

    By default a row is decided one ride limit ahead, and vehicles go by their numbers.
    """
    decided_s = timetable.depart_s - rules.max_ride_s if decided_s is None else decided_s
    stop_ids = _text(stops.ids)
    return pl.DataFrame(
        {
            "vehicle_id": _vehicles(vehicle_ids, timetable.vehicle),
            "from_stop": stop_ids.gather(timetable.from_stop),
            "to_stop": stop_ids.gather(timetable.to_stop),
            "depart_s": timetable.depart_s,
            "arrive_s": timetable.arrive_s,
            "decided_s": decided_s,
        }
    )


def riders_frame(
    scenario: Scenario,
    journeys: Journeys,
    reservations: Reservations | None = None,
    status: np.ndarray | None = None,
) -> pl.DataFrame:
    """One row a request, in order of time. `status` [R] is that of a day that went wrong."""
    stop_ids, requests = _text(scenario.stops.ids), scenario.requests
    reasons = _text([None, *(reason.name.lower() for reason in Reason)])
    distance_km = scenario.service.substrate.distance_km[requests.origin, requests.destination]
    if passages := journeys.passages:
        distance_km = np.where(np.isnan(passages.direct_km), distance_km, passages.direct_km)
    homes = {"home": _text(scenario.homes)} if scenario.homes else {}
    status = journeys.served.astype(np.int32) if status is None else status
    rode = journeys.transfers >= 0
    known = {"board_s": rode, "arrive_s": rode & (status != Status.STRANDED), "transfers": rode}
    return pl.DataFrame(
        {
            "request_id": _text(scenario.request_ids),
            "request_s": requests.time_s,
            "origin": stop_ids.gather(requests.origin),
            "destination": stop_ids.gather(requests.destination),
            "status": _text(each.name.lower() for each in Status).gather(status),
            "reason": reasons.gather(journeys.reason),
            **{
                name: pl.Series(getattr(journeys, name).copy()).set(pl.Series(~has), None)
                for name, has in known.items()
            },
            "distance_km": distance_km.astype(float).round(3),
            **wish_columns(scenario),
            **way_tables.rider_columns(scenario, journeys),
            **_reservation_columns(scenario, reservations or NO_RESERVATIONS),
            **homes,
        }
    )


def wish_columns(scenario: Scenario) -> dict[str, pl.Series]:
    """What riders.csv adds where requests have wanted times, parties or wheelchairs."""
    wishes, columns = scenario.wishes, {}
    if scenario.service.terms.ahead:
        ready_s, due_s, *_ = wishes or plain_wishes(scenario.requests)
        columns["ready_s"] = pl.Series(ready_s)
        columns["arrive_by_s"] = pl.Series(due_s).replace(NEVER_S, None)
    if wishes:
        columns["party"] = pl.Series(wishes.party)
    if wishes and scenario.has_wheelchairs:
        columns["wheelchairs"] = pl.Series(wishes.wheelchairs)
    return columns


def _reservation_columns(scenario: Scenario, reservations: Reservations) -> dict[str, pl.Series]:
    terms, riders, columns = scenario.service.terms, range(len(scenario.request_ids)), {}
    if terms.reserves:
        columns["reserved"] = pl.Series([n in reservations.rides for n in riders], dtype=pl.Boolean)
    if terms.promises:
        windows_s = [reservations.promised_s.get(n, (None, None)) for n in riders]
        for end, name in enumerate(("promised_from_s", "promised_until_s")):
            columns[name] = pl.Series([each[end] for each in windows_s], dtype=pl.Int32)
    return columns


def legs_frame(scenario: Scenario, timetable: Timetable, journeys: Journeys) -> pl.DataFrame:
    """One row a ride on one vehicle, by request and then in the order they are taken."""
    rides = journeys.passages.rides if journeys.passages else journeys.rides
    return _rides_frame(scenario, timetable, rides)


def _rides_frame(scenario: Scenario, timetable: Timetable, rides: Rides) -> pl.DataFrame:
    stop_ids, fixed = _text(scenario.stops.ids), rides.last_row < 0
    request, first, last = (column[~fixed] for column in rides)
    fleet = pl.DataFrame(
        {
            "request_id": _text(scenario.request_ids).gather(request),
            "vehicle_id": _vehicles(scenario.vehicle_ids, timetable.vehicle[first]),
            "from_stop": stop_ids.gather(timetable.from_stop[first]),
            "to_stop": stop_ids.gather(timetable.to_stop[last]),
            "board_s": timetable.depart_s[first],
            "arrive_s": timetable.arrive_s[last],
        }
    )
    if not (scenario.fixed and scenario.access):
        return fleet
    theirs = way_tables.fixed_legs(scenario, Rides(*(column[fixed] for column in rides)))
    theirs = theirs.with_columns(
        request_id=_text(scenario.request_ids).gather(rides.request[fixed])
    )
    order = np.argsort(np.argsort(fixed, stable=True))
    return pl.concat([fleet, theirs], how="diagonal_relaxed")[order]


def read_frame(data: bytes, named_vehicles: bool = False) -> pl.DataFrame:
    """One of these tables from its file. The user's ids are text, whatever they look like."""
    cells = text_cells(data)
    counts = ["transfers", "party", "wheelchairs", "shift"] + (
        [] if named_vehicles else ["vehicle_id"]
    )
    whole = cs.ends_with("_s") | cs.by_name(counts, require_all=False)
    fractions = cs.ends_with("_km", "_lat", "_lon", "metres")
    marks = cs.by_name("reserved", require_all=False).as_expr() == "true"
    return cells.with_columns(whole.cast(pl.Int64), fractions.cast(pl.Float64), marks)


def _vehicles(ids: Sequence[str] | None, vehicle: np.ndarray) -> pl.Series:
    return pl.Series(vehicle) if ids is None else _text(ids).gather(vehicle)


def _text(values: Iterable[str | None]) -> pl.Series:
    return pl.Series(list(values), dtype=pl.String)
