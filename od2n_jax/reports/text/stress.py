"""What `od2n stress` prints."""

from collections.abc import Mapping
from typing import Any

from od2n_jax.inputs.reading import counted
from od2n_jax.reports.text.tables import format_columns, with_warnings
from od2n_jax.runtime.errors import printable


def format_stress(found: Mapping[str, Any]) -> str:
    """From the content of stress.json."""
    flags, run = found["settings"], found["run"]
    lines = [
        f"Replayed {counted(found['served'], 'served rider')}, with "
        f"{counted(found['changes'], 'change')} of vehicle, {counted(flags['samples'], 'time')}.",
        f"Driving times vary by {flags['variation']:g}%, and the timetable has {run['slack']:g}% "
        f"of slack. A change takes {flags['change_time']} s beyond any walk.",
        *[printable(f"Requests: {run['data']}")] * bool(found.get("synthetic")),
        printable(f"Rule: {run['rule']}"),
    ]
    labels = {
        "missed_changes": "Changes missed",
        "missed_changes_off_fleet": "  of those off the fleet's vehicles",
        "riders_missing_a_change": "Riders who miss a change",
        "riders_late": f"Riders who miss none, over {flags['late']:g} min late",
        "riders_on_time": "Riders on time",
        "mean_lateness_min": "Minutes late, if no change is missed",
        "service_rate_kept": "Requests served with no change missed",
    }
    if found["changes_off_fleet"] == found["changes"]:
        del labels["missed_changes_off_fleet"]
    rows = [[label, *_cells(found[name], name)] for name, label in labels.items() if found[name]]
    if rows:
        lines += ["", format_columns(["", "mean", "95% interval", "19 days in 20"], rows)]
    if found["riders_missing_a_change"] and found["riders_missing_a_change"]["mean"]:
        lines += ["", "A rider who misses a change is not given another journey."]
    if tight := found["changes_too_tight"]:
        lines.append(
            f"With no delay at all, {counted(tight, 'change')} would be too tight for "
            "--change-time. Plan with a longer --transfer-time."
        )
    return with_warnings("\n".join(lines), found["warnings"])


def _cells(figure: Mapping[str, float], name: str) -> list[str]:
    form = "{:.2f}" if name.endswith("_min") else "{:.1%}"
    shown = {key: form.format(value) for key, value in figure.items()}
    return [
        text.format_map(shown) for text in ("{mean}", "{low} to {high}", "{day_low} to {day_high}")
    ]
