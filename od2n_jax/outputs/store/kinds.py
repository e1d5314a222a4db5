"""The kinds of result, and how to know their files where no ledger lists them.

The first release kept no ledger, so the headers and marks here are its own and must stay.
"""

import hashlib
import json
import re
import struct
import zipfile
from pathlib import Path
from typing import Any

from od2n_jax.outputs import names
from od2n_jax.runtime.files.ownership import Output, is_own

_LEFT_OUT = "file,row,cause,request_time,origin,destination(,travel_time)?"
_STOPS = "stop_id,stop_name,stop_lat,stop_lon"
_RUN_HEADERS = {
    names.TIMETABLE: "vehicle_id,from_stop,to_stop,depart_s,arrive_s,decided_s",
    names.RIDERS: "request_id,request_s,origin,destination,status,reason,board_s,arrive_s,transfers"
    "(,distance_km)?(,ready_s,arrive_by_s)?(,party)?(,wheelchairs)?(,reserved)?"
    "(,promised_from_s,promised_until_s)?",
    names.LEGS: "request_id,vehicle_id,from_stop,to_stop,board_s,arrive_s",
    names.EXCLUDED: _LEFT_OUT,
    names.EXCLUDED_HISTORY: _LEFT_OUT,
    names.STOPS: _STOPS,
}
_COMPARISON_HEADER = (
    "method,fleet,service_rate,mean_trip_min,mean_wait_min,vehicle_km,run_time_s,fleet_needed,note"
    "(,empty_km,vehicle_hours,passengers_served,cost,cost_per_rider)?"
    "(,weighted_trip_min,mean_transfers)?(,fleet_passengers,line_cost,total_cost,window_cost)?"
)
_RESULTS_HEADER = (
    r"(\w+,)*day,scenario,seed,(repeat,)?(baseline,)?(plan_s,)?format_version,.*,"
    "(device_kind|search_version|warnings|hold_rule|fleet_passengers|window_cost)"
)
_MEANS_HEADER = (
    r"scenario,(\w+,)*days,service_rate,service_rate_low,.*,"
    r"(served|cost_per_rider|weighted_trip_min)_diff_high"
)
_FEED_TABLES = {"agency", "stops", "routes", "trips", "stop_times", "calendar", "transfers"}
_LATER_TABLES = {"feed_info", "shapes", "attributions"}
_GRAPH_KEYS = {b"stop_id", b"time_s", b"lat", b"lon", b"kind", b"seconds", b"vehicle_id", b"riders"}
_PLOT_PIXELS = 840, 528
_DOTS_A_METRE = 4724  # 120 an inch
# These keys may differ between runs whose other files are the same.
_HOW_IT_WAS_MADE = "settings working_directory input_sha256 versions device device_kind timings"


def _has_header(path: Path, pattern: str) -> bool:
    with path.open("rb") as file:
        return bool(re.fullmatch(f"{pattern}\n", file.readline(100_000).decode()))


def _summary(path: Path) -> dict[str, Any]:
    """Of a run or a comparison. Raises if the file is anything else, or was saved by an editor."""
    data = path.read_bytes()
    summary: dict[str, Any] = json.loads(data)
    as_written = (json.dumps(summary, indent=2) + "\n").encode()
    if data != as_written or "od2n" not in summary["versions"] or "settings" not in summary:
        raise ValueError(path)
    return summary


def is_report(path: Path) -> bool:
    page = path.read_bytes()
    ends = page.startswith(b"<!doctype html>\n") and page.endswith(b"</script>\n</body>\n</html>\n")
    return ends and b"</main>\n<footer>Made by OD2N " in page


def _plot_size(path: Path) -> tuple[int, ...] | None:
    """In pixels, if the PNG has our resolution and, unlike Matplotlib's usual, names no maker."""
    with path.open("rb") as file:
        start = file.read(64)
    ours = start[37:45] == b"pHYs" + struct.pack(">I", _DOTS_A_METRE) and start[58:62] == b"IDAT"
    return struct.unpack(">II", start[16:24]) if ours else None


def _feature_keys(path: Path) -> set[str] | None:
    """The names of all properties, if the GeoJSON is laid out as ours is."""
    from od2n_jax.outputs.store.geojson import geojson_bytes

    data = path.read_bytes()
    collection = json.loads(data)
    keys = {key for feature in collection["features"] for key in feature["properties"]}
    return keys if geojson_bytes(collection) == data else None


def _of_run(path: Path) -> bool:
    if path.name == names.STRESS:
        return is_own(STRESS, path)
    summary = _summary(path.with_name(names.SUMMARY))
    if path.name in _RUN_HEADERS:
        return _has_header(path, _RUN_HEADERS[path.name]) and _has_its_rows(path, summary)
    if path.name == names.ZONES:
        return _feature_keys(path) in (set(), {"stop_id"})
    if path.name == names.STREETS:
        return (_feature_keys(path) or {""}) <= {"from_stop", "to_stop", "major"}
    if path.name == names.REPORT:
        return is_report(path)
    if path.name == names.SUMMARY:
        return True
    return bool(summary["input_sha256"][path.stem] == hashlib.sha256(path.read_bytes()).hexdigest())


def _has_its_rows(path: Path, summary: dict[str, Any]) -> bool:
    import polars as pl

    due = {
        names.TIMETABLE: summary["decisions"],
        names.RIDERS: summary["requests"],
        names.LEGS: round(summary["served"] * (1 + (summary["mean_transfers"] or 0))),
        names.EXCLUDED: sum(summary["excluded"].values()),
        names.EXCLUDED_HISTORY: sum(summary["history_excluded"].values()),
        names.STOPS: summary["stops"],
    }
    rows = pl.scan_csv(path, infer_schema=False, glob=False).select(pl.len()).collect().item()
    return bool(rows == due[path.name])


def _without_circumstances(name: str, data: bytes) -> bytes:
    if name != names.SUMMARY:
        return data
    passing = _HOW_IT_WAS_MADE.split()
    return json.dumps({k: v for k, v in json.loads(data).items() if k not in passing}).encode()


def _of_comparison(path: Path) -> bool:
    _summary(path.with_name(names.COMPARISON_ABOUT))
    if path.name == names.COMPARISON_TABLE:
        return _has_header(path, _COMPARISON_HEADER)
    return path.name == names.COMPARISON_ABOUT or is_report(path)


def _of_study(path: Path) -> bool:
    if not _has_header(path.with_name(names.STUDY_RESULTS), _RESULTS_HEADER):
        return False
    if path.suffix == ".png":
        return _plot_size(path) == _PLOT_PIXELS
    if path.name == names.STUDY_MEANS:
        return _has_header(path, _MEANS_HEADER)
    return path.name == names.STUDY_RESULTS or is_report(path)


def _of_training(path: Path) -> bool:
    table = _has_header(path.with_name(names.LOSS_TABLE), "round,epoch,training_loss,held_out_loss")
    return table and (path.name == names.LOSS_TABLE or _plot_size(path) is not None)


def _is_stress(path: Path) -> bool:
    return {"run_sha256", "missed_changes"} <= set(_summary(path))


def _is_feed(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        tables = {entry.filename.removesuffix(".txt") for entry in entries} - _LATER_TABLES
        undated = all(entry.date_time == zipfile.ZipInfo().date_time for entry in entries)
        first_agency = archive.read("agency.txt").splitlines()[1]
    return undated and tables == _FEED_TABLES and first_agency.startswith(b"od2n,")


def _are_routes(path: Path) -> bool:
    of_stops = {"stop_id", "stop_name"}
    if (keys := _feature_keys(path)) == of_stops:
        # No vehicle moved, and so only the order of a feature's members marks the file.
        return b'[{"type":"Feature","properties":{"stop_id":' in path.read_bytes()
    return keys == of_stops | {"vehicle_id", "stops", "arrive_s", "depart_s"}


def _is_graph(path: Path) -> bool:
    data = path.read_bytes()
    keys = set(re.findall(rb'<key id="d\d" for="\w+" attr.name="([^"]*)"', data))
    return keys == _GRAPH_KEYS and data.rstrip().endswith(b"</graphml>")


def has_stops_header(path: Path) -> bool:
    return _has_header(path, _STOPS)


def _are_proposed_stops(path: Path) -> bool:
    """Other tables of stops look just like a user's own, so only the ledger can vouch for them."""
    if not has_stops_header(path):
        return False
    rows = enumerate(path.read_text(encoding="utf-8").splitlines()[1:], 1)
    return all(re.fullmatch(rf'{rank},""(,-?\d+\.\d{{1,6}}){{2}}', row) for rank, row in rows)


_OF_SOME_RUNS = names.ZONES, names.WALKS, names.LINES, names.STREETS, names.STRESS
STRESS = Output("stress test", _is_stress)
COMPARISON = Output("comparison", _of_comparison)
STUDY = Output("study", _of_study)
TRAINING = Output("training run", _of_training)
FEED = Output("GTFS export", _is_feed, (names.FEED,))
ROUTES = Output("GeoJSON export", _are_routes)
GRAPH = Output("GraphML export", _is_graph)
WORKBOOK = Output("workbook export")  # a spreadsheet keeps our marks in one that it has edited
RANKING = Output("ranking of routes")
RUN = Output(
    "run",
    _of_run,
    (names.frame_file("*-frame-*"), *_OF_SOME_RUNS, *names.OF_MISHAPS),
    _without_circumstances,
    exports=(FEED, ROUTES, GRAPH, WORKBOOK, RANKING),
)
STOPS = Output("list of stops", _are_proposed_stops)
SYNTHETIC_TRIPS = Output("file of synthetic trips")
TRAFFIC = Output("traffic file")
TRAVEL_TIMES = Output("table of travel times")
LEFT_OUT = Output("list of excluded rows", lambda path: _has_header(path, f"input,{_LEFT_OUT}"))
