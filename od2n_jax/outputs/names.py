"""The names of the files that results are made of."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

TIMETABLE = "timetable.csv"
RIDERS = "riders.csv"
LEGS = "legs.csv"
EXCLUDED = "excluded.csv"
EXCLUDED_HISTORY = "excluded_history.csv"
STOPS = "stops_used.csv"  # not stops.csv, which is so often the name of the user's own file
ZONES = "zones_used.geojson"
WALKS = "walks.csv"
LINES = "lines_used.geojson"
STREETS = "streets_used.geojson"
DRIVEN = "driven.csv"
PLANNED_LEGS = "planned_legs.csv"
EVENTS = "events_reported.csv"
OF_MISHAPS = DRIVEN, PLANNED_LEGS, EVENTS
REPORT = "report.html"
SUMMARY = "summary.json"
NAMES = (
    TIMETABLE,
    RIDERS,
    LEGS,
    EXCLUDED,
    EXCLUDED_HISTORY,
    STOPS,
    ZONES,
    WALKS,
    LINES,
    STREETS,
    *OF_MISHAPS,
    REPORT,
    SUMMARY,
)

# Beside a run, which takes them along when it is replaced.
STRESS = "stress.json"
FEED = "feed.zip"
ROUTES = "routes.csv"

COMPARISON_TABLE = "comparison.csv"
COMPARISON_ABOUT = "comparison.json"
STUDY_RESULTS = "results.csv"
STUDY_MEANS = "summary.csv"
LOSS_TABLE = "loss.csv"
LOSS_PLOT = "loss.png"


def of_a_run(settings: Mapping[str, Any], disrupted: bool = False) -> list[str]:
    """Those of NAMES that a run under these settings has."""
    needs = {WALKS: "walk", LINES: "fixed_lines", STREETS: "streets"}
    has = {name: settings.get(of) for name, of in needs.items()}
    has |= dict.fromkeys(OF_MISHAPS, disrupted)
    return [name for name in NAMES if has.get(name, True)]


def is_disrupted(summary: Mapping[str, Any]) -> bool:
    """Whether a run tells what really happened, on a simulated day or on a live one."""
    return summary.get("stranded") is not None  # a study's calm days have it too, empty


def frame_file(name: str) -> str:
    """Where a run keeps its copy of an input that was a data frame."""
    return f"{name}.parquet"


def inputs_of(summary: Mapping[str, Any]) -> list[Path]:
    """Where a run's inputs were."""
    start = Path(summary["working_directory"] or "")
    return [start / Path(name).expanduser() for name in summary["input_sha256"]]
