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


def of_a_run(settings: Mapping[str, Any]) -> list[str]:
    """Those of NAMES that a run under these settings has."""
    needs = {WALKS: "walk", LINES: "fixed_lines", STREETS: "streets"}
    return [name for name in NAMES if name not in needs or settings.get(needs[name])]


def frame_file(name: str) -> str:
    """Where a run keeps its copy of an input that was a data frame."""
    return f"{name}.parquet"


def inputs_of(summary: Mapping[str, Any]) -> list[Path]:
    """Where a run's inputs were."""
    start = Path(summary["working_directory"] or "")
    return [start / Path(name).expanduser() for name in summary["input_sha256"]]
