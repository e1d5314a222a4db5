"""When each trip of a file was: its cells are split slice by slice, and then settled together."""

import re

import polars as pl

from od2n_jax.inputs.formats.cells import PLACEHOLDER, TOTAL, numbers
from od2n_jax.inputs.formats.columns import WANTED, plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times import numeric, spellings
from od2n_jax.inputs.formats.times.spellings import NO_DATE
from od2n_jax.inputs.reading import Reading, quoted
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

OR_SKIP = ", or give --bad-rows skip to count such rows and go on"
_CLOCK = r"\d{1,2}(?:[:h]\d\d(?::\d\d)?)?(?: ?[ap]m)?"
SPAN = rf"(?i)^({_CLOCK}) ?(?:[-\u2013]|to) ?({_CLOCK})$"
"""Two times of day in one cell."""

_WORKING = ("day", "seconds", "clocked", "filled", "written", "number", "date_day", "date_s")
_DUMMY_DAYS = (-25_567, 0)
_SINCE_MIDNIGHT = {
    "days": "parts of a day",
    "hhmm": "hours and minutes",
    "hhmmss": "hours, minutes and seconds",
}


def split(table: Table, cells: pl.DataFrame) -> pl.DataFrame:
    """The parts of one slice's times, for `settle`."""
    written, epoch = cells["time" if "time" in cells.columns else "date"], table.epoch
    has_dates = {"time", "date"} <= set(cells.columns)
    if written.dtype == pl.String:
        empty = written.str.contains(f"{TOTAL}|{PLACEHOLDER}").fill_null(False)
        written = written.set(empty, None) if empty.any() else written
    if epoch is not None:
        written = spellings.sheet_clocks(written, epoch, has_dates)
    parts = spellings.split_times(written, epoch)
    if "time" not in cells.columns:
        parts = parts.drop("number", strict=False)
    counted = "number" in parts.columns
    if has_dates and not counted:
        parts = without_dummy_date(parts)
    if has_dates and (counted or (parts["day"] == NO_DATE).any()):
        dates = spellings.split_times(cells["date"], epoch)
        day, date_s = dates["day"], dates["seconds"] // DAY_S * DAY_S
        alone = (parts["day"] == NO_DATE).fill_null(False)
        parts = parts.with_columns(
            day.zip_with(alone, parts["day"]),
            (date_s + parts["seconds"]).zip_with(alone, parts["seconds"]),
        )
        if counted:
            parts = parts.with_columns(date_day=day.cast(pl.Categorical), date_s=date_s)
    unparsed = written.is_not_null() & parts["seconds"].is_null()
    if counted:
        unparsed &= parts["number"].is_null()
    shown = written.cast(pl.String).set(~unparsed, None) if unparsed.any() else None
    return parts.with_columns(
        pl.col("day").cast(pl.Categorical),
        filled=written.is_not_null(),
        written=pl.lit(shown).cast(pl.String).cast(pl.Categorical),
    )


def lack_dates(table: Table, cells: pl.Series) -> bool:
    """Whether the first of a column's times take their date from another column."""
    first = cells.drop_nulls().head(100)
    if table.epoch is not None:
        first = spellings.sheet_clocks(first, table.epoch, beside_dates=True)
    parts = without_dummy_date(spellings.split_times(first, table.epoch))
    if "number" in parts.columns:
        return not numeric.are_serials(parts["number"].drop_nulls(), None)
    return bool((parts["day"] == NO_DATE).any())


def settle(
    table: Table, frame: pl.DataFrame, reading: Reading, role: str = "time"
) -> tuple[pl.DataFrame, bool]:
    """Add `wall_s`, now that all of a file's cells can settle what each leaves open.

    Also says whether the file has no dates. Its `wall_s` then counts from its own midnight.
    `role` is what messages call the table's time.
    """
    column = table.column("time" if "time" in table.found else "date")
    or_off = f", or leave the column out with --columns {role}=none" * (role in WANTED)
    frame = frame.with_columns(wall_s=_wall_s(table, frame, reading))
    if "number" in frame.columns:
        frame = _with_numbers(table, frame, reading, role)
    undated = frame["wall_s"].count() == 0 and bool((frame["day"] == NO_DATE).any())
    if undated:
        frame = frame.with_columns(wall_s=pl.when(pl.col("day") == NO_DATE).then("seconds"))
    lost = pl.col("filled") & pl.col("wall_s").is_null()
    if "filtered" in frame.columns:
        lost &= ~pl.col("filtered")
    frame = frame.with_columns(pl.col("unreadable") | lost)
    if frame["unreadable"].any() and (not reading.skip_bad_rows or frame["unreadable"].all()):
        bad = frame.filter("unreadable").row(0, named=True)
        number = None if bad.get("number") is None else f"{bad['number']:.12g}"
        cell = bad["written"] or number or bad["day"]
        if {"time", "date"} <= table.found.keys():
            column += f", with the date in {table.column('date')},"
        if cell == NO_DATE:
            raise InputError(
                f"{table.label}, row {bad['row']}: {column} has a time of day alone, and other "
                f"rows have dates. Write it as 2024-03-01 09:30:00{OR_SKIP}{or_off}."
            )
        order = f" with --date-order {reading.date_order}" if reading.date_order else ""
        raise InputError(
            f"{table.label}, row {bad['row']}: {quoted(cell)} in {column} is not a readable date "
            f"and time{order}. Write it as 2024-03-01 09:30:00"
            f"{OR_SKIP * (not frame['unreadable'].all())}{or_off}."
        )
    clocked = frame["clocked"].filter(frame["seconds"].is_not_null())
    if len(clocked) and not clocked.any():
        counted = "number" in frame.columns
        raise InputError(
            f"{table.label}: {column} holds dates without a time of day. Name the column of times "
            f"with --columns {role}=NAME{', or give --numeric-times seconds' * counted}{or_off}."
        )
    return frame.drop(_WORKING, strict=False), undated


def times_of_day_s(table: Table, cells: pl.Series) -> pl.Series:
    """Null where a cell is no time of day."""
    if table.epoch is not None:
        cells = spellings.sheet_clocks(cells, table.epoch, beside_dates=True)
    # A window may last longer than the two days that a time of day can count.
    hours = cells.str.extract(r"^(\d{2}):\d{2}(:\d{2})?$").cast(pl.Int64, strict=False)
    long = pl.select(pl.format("{} days {}{}", hours // 24, hours % 24, cells.str.slice(2)))
    cells = long.to_series().zip_with((hours >= 48).fill_null(False), cells)
    parts = without_dummy_date(spellings.split_times(cells))
    alone = (parts["day"] == NO_DATE) & parts["clocked"] & parts["offset_s"].is_null()
    seconds = parts["seconds"].set(~alone.fill_null(False), None)
    if "number" in parts.columns and (parts["number"] < 2).all():  # a spreadsheet's parts of a day
        seconds = seconds.fill_null(numeric.since_midnight_s(parts["number"], "days"))
    return seconds


def named_times_s(table: Table, role: str, cells: pl.Series) -> pl.Series:
    """As `times_of_day_s`, but a bare number counts what the name of a role's column says."""
    name, seconds, values = plain(table.column(role)), times_of_day_s(table, cells), numbers(cells)
    in_hours = "hour" in name or name.endswith(("hr", "hod"))
    if in_hours or name in ("times", "seconds"):
        counts = numeric.since_midnight_s(values, "hours" if in_hours else "seconds")
        return seconds.zip_with((values < 0).fill_null(True), counts)
    # As a spreadsheet's part of a day, 1 would be 24:00, where 01:00 is likelier meant.
    return seconds.set((values >= 1).fill_null(False) & (table.epoch is None), None)


def span_ends(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The two times of each cell such as 7-9 or 1:00-1:30 PM, written whole, or else null."""
    ends = {cell: _ends(found) for cell in cells.unique() if (found := re.match(SPAN, cell or ""))}
    first, last = (
        cells.replace_strict(
            {cell: both[at] for cell, both in ends.items()}, default=None, return_dtype=pl.String
        )
        for at in (0, 1)
    )
    return first, last


def _ends(span: re.Match[str]) -> list[str]:
    first, last = (re.sub(r"^(\d+)$", r"\1:00", part.lower()) for part in span.groups())
    hours = [int(re.split(r"\D", part)[0]) for part in (first, last)]
    if last.endswith("m") and not first.endswith("m") and 1 <= hours[0] <= 12:
        same_half = hours[0] % 12 <= hours[1] % 12
        first += " pm" if last.endswith("pm") == same_half else " am"
    return [first, last]


def stamps(table: Table, cells: pl.Series, reading: Reading) -> pl.DataFrame:
    """`wall_s` and `offset_s` of the cells that have both a date and a time of day."""
    parts = spellings.split_times(cells, table.epoch)
    # A spreadsheet's midnight is a whole number.
    timed = parts["clocked"] | (numbers(cells) <= spellings.SERIALS[1]).fill_null(False)
    wall_s = _wall_s(table, parts, reading)
    return parts.select("offset_s", wall_s=pl.when(timed).then(wall_s))


def dates(table: Table, cells: pl.Series, reading: Reading) -> pl.Series:
    """Days since 1970, and null where a cell is no date."""
    return _wall_s(table, spellings.split_times(cells, table.epoch), reading) // DAY_S


def without_dummy_date(parts: pl.DataFrame) -> pl.DataFrame:
    """Databases and pandas put a time of day on the first day of 1900 or of 1970."""
    days = parts["seconds"] // DAY_S
    if parts["day"].count() or days.min() != days.max() or days.min() not in _DUMMY_DAYS:
        return parts
    return parts.with_columns(pl.col("seconds") % DAY_S, day=pl.lit(NO_DATE))


def _wall_s(
    table: Table, frame: pl.DataFrame, reading: Reading, day: str = "day", seconds: str = "seconds"
) -> pl.Series:
    spelt = frame[day].filter(frame[seconds].is_not_null()).drop_nulls().unique()
    days = spellings.parse_days(table.label, spelt.to_list(), reading.date_order)
    number = pl.col(day).replace_strict(
        spelt, pl.Series(list(days.values()), dtype=pl.Int64), default=None, return_dtype=pl.Int64
    )
    midnight_s = pl.when(pl.col(day).is_null()).then(0).otherwise(number) * DAY_S
    return frame.select(pl.col(seconds) + midnight_s).to_series()


def _with_numbers(table: Table, frame: pl.DataFrame, reading: Reading, role: str) -> pl.DataFrame:
    """Read small numbers as times since midnight, unless they are the dates they were taken for."""
    number, where = frame["number"], f"{table.label}: {table.column('time')}"
    given, has_dates = number.drop_nulls(), "date_s" in frame.columns
    midnight_s = _wall_s(table, frame, reading, "date_day", "date_s") if has_dates else None
    if (unit := reading.numeric_times) is None:
        known_s = spellings.midnight_s(reading.date) if reading.date else None
        if midnight_s is not None and midnight_s.count():
            known_s = midnight_s.drop_nulls()[0]
        zero_s = spellings.midnight_s(table.epoch or spellings.SHEET_EPOCH)
        known = None if known_s is None else (known_s - zero_s) / DAY_S
        among_dates = not has_dates and frame["wall_s"].filter(number.is_null()).count() > 0
        if among_dates or numeric.are_serials(given, known):
            return frame
        if frame["wall_s"].filter(number.is_null()).count() > len(given):
            return frame
        unit = numeric.guess_unit(where, given, reading, role)
    elif unit == "days" and given.is_between(*spellings.SERIALS).any():
        return frame
    reading.note(f"{where} was read as {_SINCE_MIDNIGHT.get(unit, unit)} since midnight.")
    seconds = numeric.since_midnight_s(number, unit)
    counted = pl.col("number").is_not_null()
    wall_s = None if midnight_s is None else midnight_s + seconds
    return frame.with_columns(
        pl.col("clocked") | counted,
        seconds=pl.when(counted).then(seconds).otherwise("seconds"),
        wall_s=pl.when(counted).then(wall_s).otherwise("wall_s"),
        day=pl.when(counted)
        .then("date_day" if has_dates else pl.lit(NO_DATE, pl.Categorical))
        .otherwise("day"),
    )
