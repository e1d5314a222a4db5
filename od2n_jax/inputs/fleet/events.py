"""What befalls the vehicles, from the user's file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs.fleet.shift_times import read_moments
from od2n_jax.inputs.formats.cells import grouped_numbers, is_empty, refuse_cells
from od2n_jax.inputs.formats.columns import EVENTS, plain
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.formats.times.durations import durations_s
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.trips import times
from od2n_jax.network.disruptions import Event
from od2n_jax.runtime.clock import DAY_S

_LAYOUT = TableLayout(EVENTS, [["time"], ["vehicle_id"], ["event"]])
_MOST_ROWS = 100_000
_LONGEST_S = 7 * DAY_S
_WORDS = {
    Event.LATE: "late delay delayed",
    Event.BREAKDOWN: "breakdown broken brokendown brokedown",
    Event.BACK: "back repaired backinservice",
}
_EVENTS = {word: event for event, words in _WORDS.items() for word in words.split()}
# An empty cell says much here, which other placeholders, such as "unknown", do not.
_EMPTY = r"(?i)^(-|null|none|nan?|#?n/a|\\N)$"
_EVERY_VEHICLE = rf"{_EMPTY}|^(all|\*)$"


class Mishap(NamedTuple):
    """A row of the file. Its time is by the clock on the wall, from a day's midnight."""

    row: int
    day: int | None  # since 1970
    time_s: int
    vehicle_id: str | None  # None for every vehicle
    event: Event
    seconds: int | None  # that are lost, or until a vehicle is back


class EventRows(NamedTuple):
    label: str
    rows: Sequence[Mishap]


def read_events(path: Given, place: tuple[ZoneInfo | None, float], reading: Reading) -> EventRows:
    """Of all its days. `place` is the city's zone, if it is known, and its longitude."""
    reading = replace(reading, columns={}, offers_columns=False)
    table = open_table(path, _LAYOUT, reading)
    rows = table.read(list(table.found), _MOST_ROWS, "Keep fewer days")
    day, time_s = read_moments(table, rows.select("row", "time"), place, reading)["time"]
    if "date" in table.found:
        day = day.fill_null(times.dates(table, rows["date"], reading))
        cause = "which is no date. Write it as 2024-05-21"
        _refuse(table, rows, "date", day.is_null() & ~is_empty(rows["date"]), cause)
    cause = "which has no date, while other rows have. Give every row a date, or none"
    _refuse(table, rows, "time", day.is_null() & (day.count() > 0), cause)

    events = [_EVENTS.get(plain(cell or "")) for cell in rows["event"]]
    kinds = pl.Series(events, dtype=pl.Int32)
    _refuse(table, rows, "event", kinds.is_null(), "which is not late, breakdown or back")
    ids = rows["vehicle_id"]
    ids = ids.set(ids.str.contains(_EVERY_VEHICLE).fill_null(False), None)
    seconds = _lengths_s(table, rows, kinds, reading)
    reading.note(f"Events: {len(rows):,} from {table.label} ({table.describe([*table.found])}).")
    columns = rows["row"], day, time_s, ids, events, seconds
    return EventRows(table.label, [*map(Mishap._make, zip(*columns, strict=True))])


def _refuse(table: Table, rows: pl.DataFrame, role: str, faulty: pl.Series, cause: str) -> None:
    refuse_cells(table.label, table.column(role), rows["row"], rows[role], faulty, cause)


def _lengths_s(table: Table, rows: pl.DataFrame, kinds: pl.Series, reading: Reading) -> pl.Series:
    late, back = kinds == Event.LATE, kinds == Event.BACK
    if "minutes" not in table.found:
        _refuse(table, rows, "event", late, "and no column says by how much. Add one named minutes")
        others = [name for at, name in enumerate(table.header) if at not in table.found.values()]
        if any(others) and not back.any():
            reading.warn(
                Harm.PARTIAL,
                f"{table.label} has no column minutes, so no vehicle comes back. These columns are "
                f"not used: {listed([*filter(None, others)])}. If one says how long a breakdown "
                "lasts, rename it in --events.",
            )
        return pl.repeat(None, len(rows), dtype=pl.Int64, eager=True)
    cells = rows["minutes"].set(rows["minutes"].str.contains(_EMPTY).fill_null(False), None)
    cause = "which could be hours and minutes, or minutes and seconds. Write a number of minutes"
    _refuse(table, rows, "minutes", cells.str.contains(r"^\d+:[\d.,]+$"), cause)
    named = table.label, table.column("minutes"), rows["row"]
    seconds = 60 * grouped_numbers(*named, cells, table.decimal_comma)
    seconds = seconds.fill_null(durations_s(table.label, rows["row"], cells, None)).round()
    sound = seconds.is_between(0, _LONGEST_S).fill_null(False) | (cells.is_null() & ~late)
    cause = f"which is no number of minutes from 0 to {_LONGEST_S // 60:,}. Correct it"
    _refuse(table, rows, "minutes", ~sound, cause)
    cause = "but a vehicle is back at the row's own time. Empty it"
    _refuse(table, rows, "minutes", back & (seconds > 0), cause)
    cause = "so the breakdown would take no time. Give its length, or empty it if it does not end"
    _refuse(table, rows, "minutes", ~late & ~back & (seconds == 0), cause)
    return seconds.cast(pl.Int64)
