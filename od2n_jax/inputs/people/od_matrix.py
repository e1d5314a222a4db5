"""Demand as trips an hour between pairs of stops."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import amounts
from od2n_jax.inputs.formats.columns import OD_MATRIX, OF_PERIOD, plain
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.pairs import read_entries
from od2n_jax.inputs.people.periods import read_periods
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.unused.suspects import DAYS, PERIODS, doubt, varies
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_A_RATE = re.compile("per(hour|hr|h$)|hourly|rate|^[tvp]ph$")
_ADDED = "The rows of all of them are added up. Keep those of one, or give --demand-scale."
_OF_PERIODS = doubt(
    f"{PERIODS}|(?!.*perhour).*(hour|period).+|.+period|hora|ora|heure|stunde|uhrzeit|uur",
    varies,
    Harm.WRONG,
    "Every row counts as trips an hour, all day long. Write periods as 07:00-09:00, and name "
    "their column with --columns hour={column}.",
    "hour",
)
_OF_STAMPS = doubt("datetime|timestamp", varies, Harm.WRONG, _ADDED)
_OF_DAYS = doubt(DAYS, varies, Harm.WRONG, _ADDED)
_OF_KINDS = doubt("scenario|(travel|trip)?mode", varies, Harm.WRONG, _ADDED)


class OdRates(NamedTuple):
    """N rates, which add up where they overlap. A period may run past midnight."""

    pair: NDArray[np.int64]  # [N] the origin times the number of stops, plus the destination
    per_hour: NDArray[np.float64]  # [N]
    start_s: NDArray[np.int64]  # [N]
    length_s: NDArray[np.int64]  # [N]

    @property
    def all_day(self) -> bool:
        return bool((self.length_s == DAY_S).all())


def read_od_matrix(path: Given, stops: Stops, reading: Reading, others_allowed: bool) -> OdRates:
    """In an order that the file's does not affect, since sums of floats depend on theirs."""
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
    cells, pair = rows["value"].cast(pl.String), (origin * len(stops) + destination)[used]
    trips = amounts(label, entries.role, rows["row"], cells, entries.decimal_comma)
    if not trips.any():
        raise InputError(f"{label} holds no trip between two stops. Give trips an hour.")
    table, periods, pairs = entries.table, None, len(np.unique(pair))
    if table and "hour" in table.found:
        periods = read_periods(table, rows, pair, reading)
    rates = OdRates(pair, trips, np.zeros_like(pair), np.full_like(pair, DAY_S))
    described, dates = f"({entries.described})", 1
    if table and periods:
        start_s, length_s, on_dates = periods
        is_rate = _A_RATE.search(plain(entries.column))
        rates = OdRates(pair, trips * (1 if is_rate else 3600 / length_s) / on_dates, *periods[:2])
        dates = on_dates.max()
        described = (
            f"({table.describe(list(table.found))}), as the trips {'an hour ' * bool(is_rate)}of "
            f"{counted(len(np.unique(start_s)), 'period')} of the day"
        )
    elif table:
        table = table.without(*OF_PERIOD)
    reading.note(f"Demand: {counted(pairs, 'pair')} from {label} {described}.")
    if repeats := (dates == 1) * (len(pair) - len(np.unique(pair * DAY_S + rates.start_s))):
        said = counted(repeats, "row repeats a pair, and is", "rows repeat a pair, and are")
        reading.note(f"{label}: {said} added to it.")
    if table:
        suspects = [_OF_KINDS] if dates > 1 else [_OF_KINDS, _OF_DAYS]
        if repeats:  # a time that each pair has once is more likely that of its drive
            suspects.append(_OF_STAMPS if periods else _OF_PERIODS)
        report_unused(table, suspects, reading, rows["row"])
    order = np.lexsort(rates[::-1])
    return OdRates._make(column[order] for column in rates)
