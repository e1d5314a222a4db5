"""The fleet's shifts, from the user's file."""

import re
import shlex
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import TOTAL, grouped_numbers, is_empty, loosely, refuse_cells
from od2n_jax.inputs.formats.columns import EQUIPMENT, SHIFTS, TRIPS, is_off, plain
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.reading import Harm, Reading, listed, quoted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips import parties, times
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_LAYOUT = TableLayout(SHIFTS, [[role] for role in SHIFTS if role not in EQUIPMENT])
_MOST_ROWS = 100_000
_OR_EMPTY = "Correct it, or empty it"
# A longer shift across midnight is more likely one whose two times were swapped.
_LONGEST_NIGHT_S = 12 * 3600
_LIKE_EQUIPMENT = {
    "wheelchair_spaces": ("wheelchair|accessible|^(wc|wav)$", "wheelchair spaces, or yes for one"),
    "range_km": ("^(max|vehicle|battery|ev)?range", "ranges in kilometres, and not in miles"),
}
_DAYS = (*TRIPS["date"], "shiftdate", "weekday", "dayofweek")


class Shift(NamedTuple):
    """A row of the file. Its times count from the service date's midnight."""

    row: int
    vehicle_id: str
    start_s: int
    end_s: int
    depot: int
    seats: int | None
    wheelchair_spaces: int | None
    range_km: float | None


class Roster(NamedTuple):
    label: str
    shifts: Sequence[Shift]  # in the order of each vehicle's first row, and then of time


def read_roster(path: Given, stops: Stops, window_s: tuple[int, int], reading: Reading) -> Roster:
    """The window settles on which day the small hours are."""
    table = open_table(path, _LAYOUT, reading)
    label, roles = table.label, [role for role in SHIFTS if role in table.found]
    rows = _rows_of_one_day(table, roles)

    def refuse(role: str, faulty: pl.Series, cause: str) -> None:
        refuse_cells(label, table.column(role), rows["row"], rows[role], faulty, cause)

    refuse("vehicle_id", rows["vehicle_id"].is_null(), "which names no vehicle. Give each an id")
    both_s = times.times_of_day_s(table, pl.concat([rows["start"], rows["end"]]))
    start_s, end_s = both_s[: len(rows)], both_s[len(rows) :]
    for role, seconds in (("start", start_s), ("end", end_s)):
        refuse(role, seconds.is_null(), "which is no time of day. Write it as HH:MM, as in 09:30")
    depots = stops.find(rows["depot"])
    for at in pl.Series(depots == NO_STOP).arg_true()[:1]:
        row, text = rows["row"][at], rows["depot"][at]
        raise InputError(f"{label}, row {row}: {quoted(text)} {stops.why_unknown(text)}.")
    own = dict.fromkeys(EQUIPMENT, pl.repeat(None, len(rows), eager=True))
    for role, least, counts in (
        ("seats", 1, parties.sizes),
        ("wheelchair_spaces", 0, parties.wheelchair_counts),
    ):
        if role in roles:
            own[role] = counts(rows[role])
            cause = f"which is no whole number from {least} to {limits.MAX_SEATS:,}. {_OR_EMPTY}"
            refuse(role, own[role].eq_missing(parties.NO_COUNT), cause)
    if "range_km" in roles:
        cells = rows["range_km"].cast(pl.String).str.replace(r"(?i)\s*km$", "")
        named = label, table.column("range_km"), rows["row"]
        own["range_km"] = range_km = grouped_numbers(*named, cells, table.decimal_comma)
        sound = range_km.is_between(*limits.RANGES_KM).fill_null(False) | is_empty(cells)
        cause = "which is no number of kilometres from {:g} to {:,}".format(*limits.RANGES_KM)
        refuse("range_km", ~sound, f"{cause}. {_OR_EMPTY}")

    columns = rows["row"], rows["vehicle_id"], start_s, end_s, depots.tolist(), *own.values()
    written = [*map(Shift._make, zip(*columns, strict=True))]
    shifts = _across_midnight(label, written, rows, window_s, reading)
    order = {name: at for at, name in enumerate(dict.fromkeys(rows["vehicle_id"]))}
    shifts.sort(key=lambda shift: (order[shift.vehicle_id], shift.start_s))
    for first, second in pairwise(shifts):
        if first.vehicle_id == second.vehicle_id and second.start_s < first.end_s:
            raise InputError(
                f"{label}, rows {first.row} and {second.row}: the shifts of vehicle "
                f"{quoted(first.vehicle_id)} overlap. End one by the time the other starts, or "
                "give each vehicle its own id."
            )
    spelt: dict[str, str] = {}
    if alike := [name for name in order if spelt.setdefault(loosely(name), name) != name]:
        reading.warn(
            Harm.PARTIAL,
            f"{label}: {quoted(spelt[loosely(alike[0])])} and {quoted(alike[0])} are taken as two "
            "vehicles. If they are one, spell its id one way in --shifts.",
        )
    reading.note(f"Shifts: {len(shifts):,} from {label} ({table.describe(roles)}).")
    _warn_of_unused_equipment(table, reading)
    return Roster(label, shifts)


def _warn_of_unused_equipment(table: Table, reading: Reading) -> None:
    unused = [
        name.strip() for at, name in enumerate(table.header) if at not in table.found.values()
    ]
    for role, (pattern, what) in _LIKE_EQUIPMENT.items():
        if role in table.found or is_off(role, reading.columns):
            continue
        if column := next((name for name in unused if re.search(pattern, plain(name))), None):
            reading.warn(
                Harm.PARTIAL,
                f"{table.label}: the column {column} is not used. If it holds {what}, give "
                f"--columns {shlex.quote(f'{role}={column}')}. Otherwise give --columns "
                f"{role}=none.",
            )


def _rows_of_one_day(table: Table, roles: Sequence[str]) -> pl.DataFrame:
    days = {str(at): at for at, name in enumerate(table.header) if plain(name) in _DAYS}
    rows = table.with_columns(days).read([*roles, *days], _MOST_ROWS, "Keep one day's")
    sums = pl.any_horizontal(pl.col(roles).str.contains(TOTAL)).fill_null(False)
    timeless = pl.any_horizontal(pl.col("start", "end").is_null())
    if (kept := rows.filter(~(sums & timeless))).height:
        rows = kept
    for name, at in days.items():
        if len(seen := rows[name].drop_nulls().unique(maintain_order=True)) > 1:
            raise InputError(
                f"{table.label}: the column {table.header[at].strip()} holds several days "
                f"({listed(seen.to_list(), 3)}), and every shift is taken to be on the service "
                "date. Keep one day's rows, and write the next morning as 25:30."
            )
    return rows


def _across_midnight(
    label: str,
    written: Sequence[Shift],
    rows: pl.DataFrame,
    window_s: tuple[int, int],
    reading: Reading,
) -> list[Shift]:
    """22:00 to 02:00 ends at 26:00. In a window of those hours, 00:30 is also the next morning."""
    counts_on = any(shift.start_s >= DAY_S for shift in written)
    shifts, moved = [], []
    for shift, start, end in zip(written, rows["start"], rows["end"], strict=True):
        start_s, end_s = shift.start_s, shift.end_s
        if end_s < start_s and (end_s == 0 or end_s + DAY_S - start_s <= _LONGEST_NIGHT_S):
            end_s += DAY_S
        if end_s <= start_s:
            raise InputError(
                f"{label}, row {shift.row}: the shift from {quoted(start)} to {quoted(end)} ends "
                f"{'before' if end_s < start_s else 'as'} it starts. Correct it or, for a long "
                "shift across midnight, count on past 24:00, as in 33:00."
            )
        if not counts_on and end_s <= window_s[0] and start_s + DAY_S < window_s[1]:
            start_s, end_s = start_s + DAY_S, end_s + DAY_S
        if end_s != shift.end_s:
            moved.append(shift.row)
        shifts.append(shift._replace(start_s=start_s, end_s=end_s))
    if moved:
        reading.note(f"{label}: the shifts in these rows end on the next day: {listed(moved)}.")
    return shifts
