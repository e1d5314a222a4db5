"""What a file's driving times mean: their unit, and which of them say that there is no route."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import PLACEHOLDER, grouped_numbers, refuse_cells
from od2n_jax.inputs.formats.times.durations import UNIT_S, durations_s
from od2n_jax.inputs.pairs import EndNodes, Entries
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.substrate import great_circle_km

_NO_ROUTE = (
    rf"{PLACEHOLDER}|^(?:[+-]?inf(?:inity)?|∞|x|no[ _]?(?:route|path|way)|unreachable"
    r"|not[ _]found|zero_results|-\d+:\d\d:[\d.]+)$"
)
_ROUNDS_TO_ZERO_KM = 0.25  # half a minute's drive
_LEAST_MARKER = 999
_MARKER_GAP, _MARKER_SLOWNESS, _MARKER_LEAP = 2, 10, 100


class Drives(NamedTuple):
    """N entries. Ends number the V stops, and anything else from V or as NO_STOP."""

    row: NDArray[np.uint32]  # [N]
    origin: NDArray[np.int64]  # [N]
    destination: NDArray[np.int64]  # [N]
    seconds: NDArray[np.float64]  # [N] infinite where there is no route
    km: NDArray[np.float64]  # [N] in a straight line; NaN unless both ends are stops


def read_drives(entries: Entries, ends: EndNodes, used: NDArray[np.bool_], stops: Stops) -> Drives:
    """The `used` entries."""
    rows, (origin, destination) = entries.rows.filter(used), (end[used] for end in ends)
    written, unit_s = _values(entries, rows)
    km = np.full(len(rows), np.nan)
    placed = (np.minimum(origin, destination) >= 0) & (np.maximum(origin, destination) < len(stops))
    here, there = origin[placed], destination[placed]
    km[placed] = great_circle_km(
        stops.lat[here], stops.lon[here], stops.lat[there], stops.lon[there]
    )
    timed = (written > 0) & (written < _least_marker(written, km))

    # A zero is a rounded time between close stops that have other times, or a connector of a
    # road network. Anywhere else it is what a router writes when it fails.
    close = (km <= _ROUNDS_TO_ZERO_KM) & np.isin(origin, origin[timed])
    close &= np.isin(destination, destination[timed])
    is_connector = (entries.form == "tntp") | (~placed & (entries.form == "rows"))
    timed |= (written == 0) & (close | is_connector)
    seconds = np.where(timed, written * unit_s, np.inf)
    return Drives(rows["row"].to_numpy(), origin, destination, seconds, km)


def states_unit(entries: Entries) -> bool:
    """Whether the file itself says what its times are in."""
    cells = entries.rows["value"].drop_nulls().head(1000).cast(pl.String)
    spelt = bool(cells.str.contains(r"\d:\d|^P").any())
    return spelt or entries.role == "seconds" or "min" in entries.column.lower()


def _values(
    entries: Entries, rows: pl.DataFrame
) -> tuple[NDArray[np.float64], NDArray[np.float64] | int]:
    """[N] numbers, NaN where there is none, and the seconds that each counts."""
    label, cells, unit_s = entries.label, rows["value"], UNIT_S[entries.unit or entries.role]
    if cells.dtype.is_float():
        return cells.to_numpy(), unit_s
    cells = cells.set(cells.str.contains(_NO_ROUTE).fill_null(False), None)
    spelt_s = durations_s(label, rows["row"], cells, entries.unit)
    cells = cells.set(spelt_s.is_not_null(), None)
    values = grouped_numbers(label, entries.role, rows["row"], cells, entries.decimal_comma)
    cause = "which is no time. Write a number or H:MM:SS, or leave it empty if there is no route"
    faulty = values.is_null() & cells.is_not_null()
    refuse_cells(label, entries.role, rows["row"], cells, faulty, cause)
    return values.fill_null(spelt_s).to_numpy(), np.where(spelt_s.is_null(), unit_s, 1.0)


def _least_marker(written: NDArray[np.float64], km: NDArray[np.float64]) -> float:
    """From which number on the entries are markers such as 9999, and not long drives.

    A marker stands well above every real time, and is all nines or does not suit its distances.
    """
    real = np.isfinite(written) & (written > 0)
    written, km = written[real], km[real]
    values = np.unique(written)
    gaps = values[1:] / values[:-1]
    suspect = (values[1:] >= _LEAST_MARKER) & ((gaps > _MARKER_GAP) | (values[1:] == values[-1:]))
    for value, gap in zip(values[1:][suspect], gaps[suspect], strict=True):
        nines = re.fullmatch(r"9+\.[09]*", f"{value:.2f}") is not None
        own, others = (
            (km / written)[chosen & ~np.isnan(km)] for chosen in (written == value, written < value)
        )
        if len(own) and len(others):
            slowness = _MARKER_GAP if nines else _MARKER_SLOWNESS if gap > _MARKER_GAP else np.inf
            absurd = np.median(own) < np.median(others) / slowness
        else:
            absurd = gap > _MARKER_LEAP
        if absurd or (nines and gap > _MARKER_GAP):
            return float(value)
    return np.inf
