"""Reading a run's folder back, with the inputs it was made from."""

import json
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from od2n_jax.inputs.formats.columns import NO_TIMING, NO_WHEELCHAIRS, NO_WISHES
from od2n_jax.inputs.formats.files import refuse_damaged
from od2n_jax.inputs.formats.frames import FRAME_NAME, Frame
from od2n_jax.inputs.reading import say_nothing
from od2n_jax.outputs.csv_file import text_cells
from od2n_jax.outputs.names import REPORT, SUMMARY, frame_file, is_disrupted, of_a_run
from od2n_jax.outputs.store.summary import FORMAT_VERSION
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import restore_files
from od2n_jax.scenario.loading import Scenario, as_live, load_scenario
from od2n_jax.scenario.provenance import input_digests
from od2n_jax.scenario.settings import Settings, parse_settings
from od2n_jax.scenario.settings.fields import one_or_many
from od2n_jax.scenario.settings.roads import BEFORE_THEY_EXISTED

_Made = TypeVar("_Made")
_NEEDED: dict[str, Any] = {
    "format_version": int,
    "settings": dict,
    "input_sha256": dict,
    "working_directory": str | None,
}


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of summary.json, in a format that this version knows."""
    restore_files(folder)
    data = read_file(path := folder / SUMMARY)
    try:
        summary = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Repeat the run.") from error
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format version {version}, and this od2n reads up to version "
            f"{FORMAT_VERSION}. Upgrade od2n."
        )
    for key, kind in _NEEDED.items():
        if version is None or not isinstance(summary.get(key), kind):
            raise InputError(f"{path} has no valid {key}. Give a folder that od2n evaluate wrote.")
    warnings = summary.get("warnings", [])
    if not (isinstance(warnings, list) and all(isinstance(text, str) for text in warnings)):
        raise InputError(f"{path} has no valid warnings. Give a folder that od2n evaluate wrote.")
    return summary


def read_table(
    path: Path, columns: Sequence[str], data: bytes | None = None, optional: Sequence[str] = ()
) -> pl.DataFrame:
    """These columns of a run's CSV file, or of its `data`, as text. Empty cells are null."""
    try:
        frame = text_cells(data or read_file(path))
    except pl.exceptions.PolarsError as error:
        refuse_damaged(str(path), error)
    for name in columns:
        if name not in frame.columns:
            raise InputError(f"{path} has no column {name}. Give the file as od2n wrote it.")
    return frame.select(*columns, *(name for name in optional if name in frame.columns))


def reload_scenario(folder: Path, summary: dict[str, Any]) -> Scenario:
    """Load the run's inputs again, provided that they are the same files."""
    load = partial(load_scenario, note=say_nothing, far_ends=keeps_far_ends(summary))
    return _as_it_was(read_again(folder, summary, load), summary)


def keeps_far_ends(summary: dict[str, Any]) -> bool:
    """Whether a run kept riders far from its stops, which came with the reason `no_stop`."""
    return "unserved_no_stop" in summary


def read_again(folder: Path, summary: dict[str, Any], load: Callable[[Settings], _Made]) -> _Made:
    """What `load` makes of the run's settings, provided that they name the same files.

    Relative paths start from where the run was made or, for a project that has since moved, from
    the current folder.
    """
    frames = {
        name: Frame(name, read_file(folder / frame_file(name)))
        for name in filter(FRAME_NAME.fullmatch, summary["input_sha256"])
    }

    def restored(value: Any) -> Any:
        return [*map(restored, value)] if isinstance(value, list) else frames.get(str(value), value)

    stored = BEFORE_THEY_EXISTED | summary["settings"]
    if "shifts" not in stored:  # wanted times and parties were not read then
        stored["columns"] = [*one_or_many(stored.get("columns")), NO_WISHES]
    if "range_km" not in stored:
        stored["columns"] = [*one_or_many(stored.get("columns")), NO_WHEELCHAIRS]
    if "shifts_where" not in stored:
        stored["columns"] = [*one_or_many(stored.get("columns")), NO_TIMING]
    try:
        settings = parse_settings({k: restored(v) for k, v in stored.items()})
    except InputError as error:
        raise InputError(f"{folder / SUMMARY} has a bad setting: {error}") from error
    for name, digest in summary["input_sha256"].items():
        if digest is None:
            raise InputError(
                f"The run in {folder} read {name} from a pipe, which cannot be read again. To "
                "check a run, give it files."
            )
    failures = []
    for start in filter(Path.is_dir, [Path(summary["working_directory"] or "."), Path()]):
        with chdir(start):
            try:
                _check_unchanged(summary["input_sha256"], input_digests(settings))
            except InputError as error:
                failures.append(error)
            else:
                return load(settings)
    raise InputError(f"The run in {folder} cannot be checked without its inputs: {failures[0]}")


def _as_it_was(scenario: Scenario, summary: dict[str, Any]) -> Scenario:
    """A run that names no rule for holds is from before reservations."""
    if is_disrupted(summary) and scenario.disruptions is None:
        return as_live(scenario)
    if "hold_rule" in summary:
        return scenario
    terms = replace(scenario.service.terms, reserves=False)
    return replace(scenario, service=scenario.service._replace(terms=terms))


def _check_unchanged(then: dict[str, str | None], now: dict[str, str | None]) -> None:
    for name in then | now:
        if then.get(name) != now.get(name):
            change = "is gone" if name not in now else "has changed" if name in then else "is new"
            raise InputError(
                f"{name} {change} since the run. Put the files back as they were, or run again."
            )


def read_files(folder: Path, summary: dict[str, Any]) -> dict[str, bytes]:
    """All that there is of a run, but its report."""
    frames = map(frame_file, filter(FRAME_NAME.fullmatch, summary["input_sha256"]))
    own = of_a_run(summary["settings"], is_disrupted(summary))
    paths = (folder / name for name in (*frames, *own) if name != REPORT)
    return {path.name: read_file(path) for path in paths if path.exists()}


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a folder that od2n evaluate wrote."
        ) from error
