"""The data from which a run's page draws its maps and writes its itineraries."""

from typing import Any

import numpy as np
import polars as pl

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.outputs.exports.duties import duties, stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.outputs.store.way_tables import FIXED
from od2n_jax.reports.pages.breakdowns import line_stops, squares_of
from od2n_jax.reports.pages.disrupted import breakdowns

_STEPS_A_DEGREE = 100_000  # about a metre each


def replay_data(record: RunRecord) -> dict[str, Any]:
    """Places are numbered: our stops, then the fixed lines', then the doors that riders use."""
    summary, riders, streets = record.summary, record.riders, record.streets
    wait_min, ride_min = (summary["settings"][name] for name in ("max_wait", "max_ride"))
    features = record.lines["features"] if record.lines else []
    places, squares = _Places(record), squares_of(record)
    doors = squares and [[places.add("", *at) for at in end] for end in squares.lon_lat.tolist()]
    steps = _other_steps(record, places, doors)
    disrupted = _disrupted(record, places)
    return disrupted | {
        "start_s": summary["start_s"],
        "end_s": summary["end_s"],
        "clock_changes": summary.get("clock_changes") or [],
        "vehicles": [*map(str, record.vehicle_ids)],
        "shifts": record.has_shifts,
        "wait_s": None if wait_min is None else round(60 * wait_min),
        "ride_s": round(60 * ride_min),
        "detours": summary["settings"].get("max_detour") is not None,
        "stops": len(record.stops),
        "places": {"label": places.labels, "at": places.lon_lat},
        "areas": squares
        and {"doors": doors, "of": squares.square.tolist(), "label": squares.labels},
        "outlines": [_path(ring) for rings in record.stops.outlines.values() for ring in rings],
        "roads": [[major, _path(road)] for major, road in streets.roads] if streets else [],
        "drives": {f"{a} {b}": _path(way) for (a, b), way in streets.legs.items()}
        if streets
        else {},
        "lines": [
            [str(line["properties"]["route"]), [*map(_path, line["geometry"]["coordinates"])]]
            for line in features
            if line["geometry"]["type"] == "MultiLineString"
        ],
        "rows": _lists(record.timetable)
        | ({} if record.decided_s is None else {"decided_s": record.decided_s.tolist()}),
        "riders": riders.with_columns(reason=record.why_not_served)
        .select("request_id", "request_s", "origin", "destination", "reason", *_wishes(riders))
        .to_dict(as_series=False),
        "rides": _lists(record.rides),
        "steps": steps,
        "duties": [*map(_lists, duties(record))],
    }


def _disrupted(record: RunRecord, places: "_Places") -> dict[str, Any]:
    """`plans` has first plans' rides: rider, from, to, departure, arrival, and bus or line."""
    if (day := record.disrupted) is None:
        return {}
    rider_of = {request: at for at, request in enumerate(record.riders["request_id"])}
    plans = [
        [
            rider_of[ride["request_id"]],
            *(places.of_stop.get(ride[end]) for end in ("from_stop", "to_stop")),
            ride["board_s"],
            ride["arrive_s"],
            f"line {ride['route']}" if ride.get("route") else f"flexible bus {ride['vehicle_id']}",
        ]
        for ride in day.planned_legs.iter_rows(named=True)
        if ride["request_id"] in rider_of
    ]
    planned = {name: getattr(day.planned, name).tolist() for name in ("depart_s", "arrive_s")}
    stuck = [each._asdict() for each in breakdowns(record) if each.stop is not None]
    return {"planned": planned, "plans": plans, "breakdowns": stuck}


class _Places:
    def __init__(self, record: RunRecord) -> None:
        stops = record.stops
        self.labels = stop_labels(stops)
        self.lon_lat = np.column_stack([stops.lon, stops.lat]).round(5).tolist()
        self.of_stop = {stop_id: at for at, stop_id in enumerate(stops.ids)}
        for stop_id, label, lon, lat in line_stops(record):
            self.of_stop.setdefault(stop_id, self.add(label, lon, lat))

    def add(self, label: str, lon: float, lat: float) -> int:
        self.labels.append(label)
        self.lon_lat.append([round(lon, 5), round(lat, 5)])
        return len(self.labels) - 1


def _other_steps(
    record: RunRecord, places: _Places, doors: list[list[int]] | None
) -> list[list[Any]]:
    """Walks and fixed rides: rider, from, to, departure, arrival, and metres or the line's name."""
    riders, legs = record.riders, record.legs
    rider_of = {request: at for at, request in enumerate(riders["request_id"])}

    def place(stop_id: str | None, rider: int, end: str) -> int:
        if stop_id in places.of_stop:
            return places.of_stop[stop_id]
        if doors:
            return doors[end == "destination"][rider]
        row = riders.row(rider, named=True)
        if row.get(f"{end}_lat") is None:
            return int(row[end])
        return places.add("", float(row[f"{end}_lon"]), float(row[f"{end}_lat"]))

    ends = "request_id", "from_stop", "to_stop"
    rows = record.walks.select(*ends, "depart_s", "arrive_s", pl.col("metres").round()).rows()
    if "route" in legs.columns:
        fixed = legs.filter(pl.col("vehicle_id").str.starts_with(FIXED))
        rows += fixed.select(*ends, "board_s", "arrive_s", pl.col("route").fill_null("")).rows()
    return [
        [at := rider_of[request], place(a, at, "origin"), place(b, at, "destination"), *rest]
        for request, a, b, *rest in rows
    ]


def _path(lon_lat: Any) -> list[int]:
    """Each point as its step from the last, which packs to a fraction of the size."""
    steps = np.rint(np.asarray(lon_lat, float)[:, :2] * _STEPS_A_DEGREE).astype(int)
    return list(np.diff(steps, axis=0, prepend=0).ravel().tolist())


def _lists(columns: Any) -> dict[str, Any]:
    return {name: np.asarray(column).tolist() for name, column in columns._asdict().items()}


def _wishes(riders: pl.DataFrame) -> list[pl.Series]:
    """The columns in which some rider wishes for something. The page fills in the others."""
    plain = {"ready_s": riders["request_s"], "arrive_by_s": NEVER_S, "party": 1, "wheelchairs": 0}
    wished = (riders[name] for name, usual in plain.items() if (riders[name] != usual).any())
    promised = riders.select(pl.selectors.starts_with("promised_"))
    return [*(column.replace(NEVER_S, None) for column in wished), *promised]
