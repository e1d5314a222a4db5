"""Users' own instances of the two applications."""

from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.applications import kserver, switching
from od2n_jax.inputs.formats.cells import TOTAL, amounts, as_number, grouped_numbers, refuse_cells
from od2n_jax.inputs.formats.columns import Names
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.reading import Reading, quoted
from od2n_jax.runtime.errors import InputError

MOST_REQUESTS, MOST_EARLIER = 5_000, 1_000_000
MOST_STAGES, MOST_CONFIGURATIONS = 100, 200

_POINTS: Names = {"x": ("x", "easting"), "y": ("y", "northing")}
_OPERATING: Names = {
    "stage": ("stage", "period", "step"),
    "configuration": ("configuration", "config", "state"),
    "cost": ("cost", "meancost", "mean", "operatingcost"),
    "sd": ("sd", "std", "stddev", "standarddeviation"),
}
_SWITCHING: Names = {
    "from": ("from", "fromconfiguration", "fromconfig"),
    "to": ("to", "toconfiguration", "toconfig"),
    "cost": ("cost", "switchingcost"),
}
_FLOAT32_ROOM = 1e15


def read_kserver(
    requests: Path, history: Path | None, servers: int, seed: int, count: int, reading: Reading
) -> list[kserver.KServerInstance]:
    """Realisations of one sequence, which differ in where the servers start within its bounds."""
    sequence = _points(requests, MOST_REQUESTS, reading)
    earlier = _points(history, MOST_EARLIER, reading) if history else np.zeros((0, 2))
    # Map coordinates are large, and would lose their last digits in 32 bits.
    low, high = sequence.min(0), sequence.max(0)
    sequence, earlier = ((points - low).astype(np.float32) for points in (sequence, earlier))
    starts = np.random.default_rng(seed).uniform(0, high - low, (count, servers, 2))
    return [
        kserver.KServerInstance(start.astype(np.float32), sequence, earlier) for start in starts
    ]


def read_switching(
    operating: Path, switches: Path, reading: Reading
) -> tuple[switching.SwitchingInstance, list[str]]:
    """The instance, and the names of its configurations. A switch with no row is not allowed."""
    keys = ["stage", "configuration"]
    table, rows = _table(operating, _OPERATING, keys, MOST_STAGES * MOST_CONFIGURATIONS, reading)
    stages, names = (rows[role].unique(maintain_order=True).to_list() for role in keys)
    if all(as_number(stage) is not None for stage in stages):
        stages.sort(key=lambda stage: as_number(stage) or 0)
    if len(stages) > MOST_STAGES or len(names) > MOST_CONFIGURATIONS:
        raise InputError(
            f"{table.label} has {len(stages):,} stages and {len(names):,} configurations, and the "
            f"limits are {MOST_STAGES} and {MOST_CONFIGURATIONS}. Merge some."
        )
    cells = _places(table, rows, "stage", stages), _places(table, rows, "configuration", names)
    mean, spread = np.full((len(stages), len(names)), np.nan), np.zeros((len(stages), len(names)))
    mean[cells] = _costs(table, rows, "cost")
    if "sd" in table.found:
        spread[cells] = _costs(table, rows.with_columns(pl.col("sd").fill_null("0")), "sd")
    for stage, name in np.argwhere(np.isnan(mean))[:1]:
        raise InputError(
            f"{table.label} has no cost for configuration {quoted(names[name])} in stage "
            f"{quoted(stages[stage])}. Give a row for each configuration in each stage."
        )

    table, rows = _table(switches, _SWITCHING, ["from", "to"], MOST_CONFIGURATIONS**2, reading)
    costs = np.where(np.eye(len(names)), 0, np.inf)
    costs[_places(table, rows, "from", names), _places(table, rows, "to", names)] = _costs(
        table, rows, "cost"
    )
    tables = (array.astype(np.float32) for array in (mean, spread, costs))
    return switching.SwitchingInstance(*tables), names


def _points(path: Path, most: int, reading: Reading) -> NDArray[np.float64]:
    table = open_table(path, TableLayout(_POINTS, [["x"], ["y"]]), reading)
    rows = table.read(list(table.found), most, "Shorten it")

    def coordinates(role: str) -> pl.Series:
        column = table.label, role, rows["row"], rows[role]
        values = grouped_numbers(*column, table.decimal_comma)
        unusable = (values.abs() >= _FLOAT32_ROOM).fill_null(True)
        refuse_cells(*column, unusable, "which is no coordinate. Correct it")
        return values

    return np.column_stack([coordinates(role) for role in _POINTS])


def _table(
    path: Path, names: Names, keys: list[str], most: int, reading: Reading
) -> tuple[Table, pl.DataFrame]:
    table = open_table(path, TableLayout(names, [[role] for role in (*keys, "cost")]), reading)
    rows = table.read(list(table.found), most, "Shorten it")
    unnamed = pl.any_horizontal(pl.col(keys).is_null())
    total = (unnamed & pl.any_horizontal(pl.col(keys).str.contains(TOTAL))).fill_null(False)
    if 0 < len(totals := rows.filter(total)) < len(rows):
        reading.note(f"{table.label}, row {totals['row'][0]}: left out as a total.")
        rows = rows.filter(~total)
    for row in rows.filter(unnamed)["row"][:1]:
        raise InputError(
            f"{table.label}, row {row}: the {' or '.join(keys)} is empty. Fill it in, or remove "
            "the row."
        )
    for row in rows.filter(~pl.struct(keys).is_first_distinct())["row"][:1]:
        raise InputError(
            f"{table.label}, row {row}: an earlier row has the same {' and '.join(keys)}. Keep one."
        )
    return table, rows


def _places(table: Table, rows: pl.DataFrame, role: str, known: list[str]) -> NDArray[np.int64]:
    places = rows[role].replace_strict(known, range(len(known)), default=-1).to_numpy()
    for index in np.flatnonzero(places < 0)[:1].tolist():
        raise InputError(
            f"{table.label}, row {rows['row'][index]}: {quoted(rows[role][index])} has no "
            "operating cost. Correct the name, or add the configuration."
        )
    return places


def _costs(table: Table, rows: pl.DataFrame, role: str) -> NDArray[np.float64]:
    costs = amounts(table.label, role, rows["row"], rows[role], table.decimal_comma)
    if costs.max() >= _FLOAT32_ROOM:
        raise InputError(
            f"{table.label}, row {rows['row'][int(costs.argmax())]}: {role} is too large. Use a "
            "larger unit."
        )
    return costs
