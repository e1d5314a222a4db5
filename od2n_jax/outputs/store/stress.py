"""stress.json: how a run's journeys fare when driving times vary."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax import __version__
from od2n_jax.outputs import names
from od2n_jax.outputs.statistics import interval
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.outputs.store.stored_run import read_file, read_summary
from od2n_jax.outputs.store.way_tables import FIXED
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.delays import ON_TIME, Itineraries, legs_of, replay

FORMAT_VERSION = 1


class Delays(NamedTuple):
    """The flags of `od2n stress`."""

    variation: float  # percent
    samples: int
    seed: int
    late: float  # minutes
    change_time: int  # seconds


def stress_figures(
    record: RunRecord, delays: Delays, on_progress: Callable[[float], None] = lambda _: None
) -> dict[str, Any]:
    """On the device that is in use."""
    summary, settings = record.summary, record.summary["settings"]
    if record.disrupted:
        raise InputError(
            "This run's day has gone wrong already, and its figures say how riders fared. To "
            "stress its timetable, make the run without --delays, --events and --no-shows."
        )
    planned = {name: settings.get(name, 0) for name in ("slack", "dwell", "transfer_time")}
    wheelchair_s = settings.get("wheelchair_time", 0)
    for name, value in (planned | {"wheelchair_time": wheelchair_s}).items():
        if not (isinstance(value, int | float) and 0 <= value <= 3600):
            raise InputError(
                f"{names.SUMMARY} has no valid {name}. Give the file as od2n wrote it."
            )
    rides, rows = record.rides, len(record.timetable.vehicle)
    wheeled = record.riders["wheelchairs"].to_numpy()[rides.request] > 0
    longer_s = [wheelchair_s * np.bincount(at[wheeled], minlength=rows) for at in rides[1:]]
    legs, place = legs_of(record.timetable, planned["dwell"], planned["slack"], longer_s)
    riders = _itineraries(record, place, delays.change_time)
    share, late_s = delays.variation / 100, round(60 * delays.late)
    found = replay(legs, riders, share, late_s, delays.seed, delays.samples, on_progress)

    served, changes = len(riders.last), len(riders.rider)
    off_fleet = int(np.sum(riders.off != place[ON_TIME]))
    through = served - found.riders_missing
    return {
        "settings": delays._asdict(),
        "run": planned | {name: summary[name] for name in ("data", "rule")},
        "synthetic": bool(summary.get("synthetic")),
        "requests": len(record.riders),
        "served": served,
        "changes": changes,
        "changes_off_fleet": off_fleet,
        "changes_too_tight": int(np.sum(riders.margin_s < 0)),
        "missed_changes": _spread(found.missed_changes, changes),
        "missed_changes_off_fleet": _spread(found.missed_off_fleet, off_fleet),
        "riders_missing_a_change": _spread(found.riders_missing, served),
        "riders_late": _spread(found.riders_late, served),
        "riders_on_time": _spread(through - found.riders_late, served),
        "service_rate_kept": _spread(through, len(record.riders)),
        "mean_lateness_min": _spread(found.lateness_s / 60, through, np.inf),
        "warnings": summary.get("warnings", []),
    }


def run_digests(folder: Path) -> dict[str, str]:
    """Of the files that the figures rest on."""
    read_summary(folder)
    used = names.SUMMARY, names.TIMETABLE, names.RIDERS, names.LEGS, names.WALKS
    paths = filter(Path.exists, (folder / name for name in used))
    return {path.name: hashlib.sha256(read_file(path)).hexdigest() for path in paths}


def stress_bytes(figures: Mapping[str, Any], digests: Mapping[str, str], device: str) -> bytes:
    made_from = {"run_sha256": digests, "versions": {"od2n": __version__}, "device": device}
    content = {"format_version": FORMAT_VERSION, **figures, **made_from}
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def _itineraries(record: RunRecord, place: NDArray[np.int32], change_s: int) -> Itineraries:
    rides = record.legs
    of_fleet = ~rides["vehicle_id"].str.starts_with(FIXED).to_numpy() | (record.lines is None)
    rows = np.full((2, len(rides)), ON_TIME)
    rows[:, of_fleet] = record.rides.first_row, record.rides.last_row
    rides = rides.with_columns(on=place[rows[0]], off=place[rows[1]]).sort(
        "request_id", "board_s", "arrive_s", maintain_order=True
    )
    is_last = pl.col("request_id").is_last_distinct()
    changes = rides.select(
        "request_id",
        "off",
        pl.col("on").shift(-1),
        rider=pl.col("request_id").rle_id(),
        from_stop="to_stop",
        to_stop=pl.col("from_stop").shift(-1),
        off_s="arrive_s",
        on_s=pl.col("board_s").shift(-1),
    ).filter(~rides.select(is_last).to_series())
    margin_s = (
        (changes["on_s"] - changes["off_s"]).to_numpy() - _walks_s(record, changes) - change_s
    )
    columns = *changes.select("rider", "off", "on"), margin_s, rides.filter(is_last)["off"]
    return Itineraries(*(np.asarray(column, np.int32) for column in columns))


def _walks_s(record: RunRecord, changes: pl.DataFrame) -> NDArray[np.int64]:
    """[C] the walk that each change takes, or 0."""
    walks = (
        changes.with_row_index()
        .join(record.walks, ["request_id", "from_stop", "to_stop"])
        .filter(pl.col("depart_s") >= pl.col("off_s"), pl.col("arrive_s") <= pl.col("on_s"))
    )
    walk_s = np.zeros(len(changes), np.int64)
    walk_s[walks["index"].to_numpy()] = (walks["arrive_s"] - walks["depart_s"]).to_numpy()
    return walk_s


def _spread(amounts: Any, among: Any, most: float = 1) -> dict[str, float] | None:
    """The mean of a ratio with its 95% interval, and the range of the middle 95% of samples."""
    amounts, among = np.broadcast_arrays(amounts, among)
    values = amounts[among > 0] / among[among > 0]
    if len(values) < 2:
        return None
    mean, half = interval(values)
    ends = {"mean": mean, "low": max(mean - half, 0), "high": min(mean + half, most)}
    ends["day_low"], ends["day_high"] = np.percentile(values, [2.5, 97.5])
    return {name: round(float(value), 6) for name, value in ends.items()}
