"""Demand as trips an hour between pairs of stops."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import amounts
from od2n_jax.inputs.formats.columns import OD_MATRIX
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.pairs import read_entries
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.runtime.errors import InputError


def read_od_matrix(
    path: Given, stops: Stops, reading: Reading, others_allowed: bool
) -> NDArray[np.float64]:
    """[V, V] trips an hour, zero where none are listed."""
    entries = read_entries(path, OD_MATRIX, stops, reading)
    if entries.form == "square":
        entries = entries._replace(rows=entries.rows.drop_nulls("value"))
    label, (origin, destination) = entries.label, entries.ends(stops)
    known = (origin != NO_STOP) & (destination != NO_STOP)
    entries.leave_out_unknown(stops, ~known, others_allowed, reading)
    used = known & (origin != destination)
    if within := np.sum(known & ~used):
        reading.note(
            f"{label}: left out {counted(within, 'entry', 'entries')} from a stop to itself."
        )
    rows = entries.rows.filter(used)
    cells, cell = rows["value"].cast(pl.String), (origin * len(stops) + destination)[used]
    trips = amounts(label, entries.role, rows["row"], cells, entries.decimal_comma)
    reading.note(f"Demand: {counted(len(rows), 'pair')} from {label} ({entries.described}).")
    if repeats := len(cell) - len(np.unique(cell)):
        said = counted(repeats, "row repeats a pair, and is", "rows repeat a pair, and are")
        reading.note(f"{label}: {said} added to it.")
    if not trips.any():
        raise InputError(f"{label} holds no trip between two stops. Give trips an hour.")
    order = np.lexsort((trips, cell))  # sums of floats depend on their order
    total = np.bincount(cell[order], trips[order], len(stops) ** 2)
    return total.reshape(len(stops), len(stops)).astype(np.float64)
