"""What a researcher gives for each pair of stops: the riders' weights, or rates through the day."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.demand.model import HOURS, MINUTES
from od2n_jax.inputs.formats.cells import amounts, refuse_cells
from od2n_jax.inputs.formats.columns import RIDER_WEIGHTS
from od2n_jax.inputs.formats.frames import Frame, Given
from od2n_jax.inputs.pairs import read_entries
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.runtime.errors import InputError

_ORDER = "by origin and destination, in the order of od2n_jax.parts.stop_ids"


def read_weights(given: Given, stops: Stops, reading: Reading) -> NDArray[np.float64]:
    """[V, V] from an array, or from a table in which a pair that is not listed has 1."""
    count = len(stops)
    if isinstance(given, Frame) and given.array is not None:
        fits = given.array.shape == (count, count)
        weights = _checked("rider_weights", given.array, fits, f"[{count}, {count}], {_ORDER}")
    else:
        weights = _from_table(given, stops, reading)
    if not weights[~np.eye(count, dtype=bool)].any():
        raise InputError(f"--rider-weights {given} makes every rider count for 0. Raise some.")
    return weights


def read_rates(given: Frame, stops: Stops) -> NDArray[np.float64]:
    """[T, V, V] requests an hour, in equal periods of the day from midnight."""
    count, rates = len(stops), given.array
    if rates is None:
        raise InputError("demand_model takes an array or a file. Give a table as od_matrix.")
    rates = (
        np.broadcast_to(rates, (HOURS, count, count)) if rates.shape == (count, count) else rates
    )
    fits = rates.shape[1:] == (count, count) and not (len(rates) % HOURS or MINUTES % len(rates))
    wanted = (
        f"[T, {count}, {count}]: requests an hour {_ORDER}, for the whole day from midnight in T "
        f"equal periods, such as {HOURS} or {4 * HOURS}"
    )
    rates = _checked("demand_model", rates, fits, wanted)
    if not rates[:, ~np.eye(count, dtype=bool)].any():
        raise InputError("demand_model holds no request between two stops. Give requests an hour.")
    return rates


def _checked(name: str, array: np.ndarray, fits: bool, wanted: str) -> NDArray[np.float64]:
    if not fits:
        raise InputError(f"{name} has the shape {list(array.shape)}. Give {wanted}.")
    for place in np.argwhere(~(np.isfinite(array) & (array >= 0)))[:1]:
        raise InputError(
            f"{name}{place.tolist()} is {array[tuple(place)]:g}. Give a number of zero or more."
        )
    return array


def _from_table(given: Given, stops: Stops, reading: Reading) -> NDArray[np.float64]:
    entries = read_entries(given, RIDER_WEIGHTS, stops, reading)
    if entries.form == "square":
        entries = entries._replace(rows=entries.rows.drop_nulls("value"))
    label, (origin, destination) = entries.label, entries.ends(stops)
    known = (origin != NO_STOP) & (destination != NO_STOP)
    entries.leave_out_unknown(stops, ~known, False, reading)
    rows, cell = entries.rows.filter(known), (origin * len(stops) + destination)[known]
    cells = rows["value"].cast(pl.String)
    values = amounts(label, "weight", rows["row"], cells, entries.decimal_comma)
    weights = np.ones(len(stops) ** 2)
    weights[cell] = values
    cause = "but a later row gives the same pair another. Keep one of them"
    refuse_cells(label, "weight", rows["row"], cells, pl.Series(weights[cell] != values), cause)
    reading.note(f"Weights: {counted(len(rows), 'pair')} from {label} ({entries.described}).")
    return weights.reshape(len(stops), len(stops))
