"""On which days a roster's rows are worked."""

import re
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.formats.cells import is_empty, refuse_cells
from od2n_jax.inputs.formats.columns import plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times.spellings import day_to_date
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.trips import times
from od2n_jax.runtime.errors import InputError

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEK = frozenset(range(7))
_WORDS = {r"week ?days?": "mo-fr", r"week ?ends?": "sa-su", r"daily|every ?day|all": "mo-su"}
_EVER = 10**6


class Days(NamedTuple):
    """Some days, each counted from 1970. By default, all."""

    first: int = -_EVER
    last: int = _EVER
    weekdays: frozenset[int] = _WEEK  # Monday is 0

    @property
    def is_one(self) -> bool:
        return self.first == self.last

    def has(self, day: int) -> bool:
        return self.first <= day <= self.last and day_to_date(day).weekday() in self.weekdays


def read_days(
    table: Table, rows: pl.DataFrame, stamped: pl.Series, overnight: pl.Series, reading: Reading
) -> list[Days]:
    """`stamped` has the days that are written in the rows' starts, which come before any other."""
    dates = {role: _dates(table, rows, role, reading) for role in ("shift_date", "last_date")}
    weekdays: list[frozenset[int] | None] = [_WEEK] * len(rows)
    if "weekdays" in rows.columns:
        dated = _dates(table, rows, "weekdays", reading, strict=False)
        dates["shift_date"] = dates["shift_date"].fill_null(dated)
        weekdays = [_weekdays(cell or "daily") for cell in rows["weekdays"]]
        unknown = pl.Series([each is None for each in weekdays])
        unknown &= dates["shift_date"].is_null() & stamped.is_null()
        if rows["weekdays"].drop_nulls().n_unique() > 1:
            cause = (
                "which is no date and no day of the week. Write it as Mon, Mon-Fri or 2024-05-21, "
                "or keep one day's rows with --shifts-where"
            )
            column = table.column("weekdays")
            refuse_cells(table.label, column, rows["row"], rows["weekdays"], unknown, cause)
    # Beside periods of validity, an empty last date means no end. Otherwise a date is one day.
    periods = ((dates["last_date"] - dates["shift_date"]) > 1).any()
    periods |= "last_date" in table.found and "valid" in plain(table.column("last_date"))
    found = []
    for own, first, last, week, late in zip(
        stamped, *dates.values(), weekdays, overnight, strict=True
    ):
        if own is not None:
            first, last = own, own
        elif first is not None and last is None and not periods:
            last = first
        elif first is not None and last == first + 1 and late:
            last = first  # the date on which a night's shift ends
        days = Days(-_EVER if first is None else first, _EVER if last is None else last)
        found.append(days if days.is_one else days._replace(weekdays=week or _WEEK))
    blank = pl.Series([days == Days() for days in found])
    if "weekdays" in rows.columns:
        blank &= rows["weekdays"].is_null()
    if blank.any() and not (blank.all() or periods):
        undated = rows["row"].filter(blank).to_list()
        reading.warn(
            Harm.PARTIAL,
            f"{table.label} names days, but none in these rows, which are taken to be worked every "
            f"day: {listed(undated)}. Give each row of --shifts its day.",
        )
    return found


def _dates(
    table: Table, rows: pl.DataFrame, role: str, reading: Reading, strict: bool = True
) -> pl.Series:
    """Days since 1970, or null."""
    unknown = pl.repeat(None, len(rows), dtype=pl.Int64, eager=True)
    if role not in rows.columns:
        return unknown
    if rows[role].drop_nulls().n_unique() <= 1:
        # One day's roster can be used whichever day that is.
        with suppress(InputError):
            return times.dates(table, rows[role], reading)
        return unknown
    days = times.dates(table, rows[role], reading)
    if strict:
        faulty = days.is_null() & ~is_empty(rows[role])
        cause = f"which is no date. Write it as 2024-05-21, or give --columns {role}=none"
        refuse_cells(table.label, table.column(role), rows["row"], rows[role], faulty, cause)
    return days


def _weekdays(text: str) -> frozenset[int] | None:
    """English names, whole or cut short, in lists and spans. Numbers count from no agreed day."""
    text = text.casefold().replace(".", "")
    for word, span in _WORDS.items():
        text = re.sub(rf"\b(?:{word})\b", span, text)
    days: set[int] = set()
    for part in re.split(
        r"(?:[\s,;/&+|]|\band\b)+", re.sub(r"\s*(?:[-\u2013]|\bto\b)\s*", "-", text)
    ):
        ends = [
            [at for at, name in enumerate(_NAMES) if f"{name}s".startswith(end)]
            for end in part.split("-")
        ]
        if any(len(fits) != 1 for fits in ends):
            return None
        first, last = ends[0][0], ends[-1][0]
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return frozenset(days)
