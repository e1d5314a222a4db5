"""Dates and times in their many spellings.

A column has few distinct dates and few distinct minutes of the day, so each cell is split into
those and its seconds, and each distinct part is parsed once.
"""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache

import polars as pl

from od2n_jax.inputs.formats.cells import by_distinct
from od2n_jax.inputs.reading import quoted
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

EPOCH = datetime.date(1970, 1, 1)
NO_DATE = "no date"
"""The `day` of a cell that holds a time of day alone."""
SHEET_EPOCH = datetime.date(1899, 12, 30)
"""The day whose serial number is 0, in a spreadsheet that does not count from 1904."""
SERIALS = (20_000, 80_000)
"""The serial numbers that are read as dates."""

_ISO = r"^(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]+)?$"
_CLOCK = (
    r"(?i)[0-9]{1,2}:[0-9]{2}(:[0-9:]+([.,][0-9]+)?)?"
    r"(\s*[ap]\.?m\b\.?)?\s*(z\b|utc|gmt)?(\s*[+-][0-9:]+)?"
)
_SECONDS = r"(:[0-9]{2}):([0-5][0-9]|60)([.,][0-9]+)?"
_MINUTE = re.compile(
    r"(\d+):([0-5]\d)\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?\s*(?:([+-])([01]?\d):?([0-5]\d)?)?",
    re.IGNORECASE,
)
# Spellings without a colon, and the same with one.
_RESPELLINGS = (
    (r"^(20[0-9]{6})[T _]?([0-9]{2})([0-9]{2})$", "$1 $2:$3"),
    (r"^(20[0-9]{6})[T _]?([0-9]{2})([0-9]{2})([0-9]{2})(\.[0-9]+)?($|[Z+-])", "$1 $2:$3:$4$6"),
    (r"(^|[T ])([0-9]{1,2}) ?h ?([0-9]{2})$", "${1}$2:$3"),
    (r"([T ])([0-9]{1,2})\.([0-9]{2})\.([0-9]{2})$", "${1}$2:$3:$4"),
    (r"([T ])([0-9]{1,2})\.([0-9]{2})$", "${1}$2:$3"),
    (r"(?i)(^| )([0-9]{1,2}) ?([ap]m)$", "${1}$2:00 $3"),
)
_ZONE_WORDS = re.compile(r"\[[\w/+-]+\]|\(.*\)|\b(?:[ECMP][SD]T|[CEW]ES?T|BST|A[EC][SD]T|Uhr|at)\b")
_WHOLE_DAYS = r"^([0-6]) days?,?$"  # as Python and pandas write a duration
_THOUSANDS = r"^([1-9][0-9]?|1[0-6][0-9])[,.'\s]([0-9]{3})$"
_SMALL = 1e6
_SHEET_NO_DATE = ("1899-12-30", "1899-12-31")
_ORDERS = ("dmy", "mdy", "ymd")


def split_times(cells: pl.Series, epoch: datetime.date | None = None) -> pl.DataFrame:
    """Columns `day` (text, if the date is spelt), `seconds` and `offset_s` (from UTC, if stated).

    `seconds` counts from that day's midnight or, without a day, from that of 1970-01-01. It is null
    where the cell is empty or unreadable. `clocked` is false for a date with no time of day.

    Serial numbers count from `epoch`. Numbers that small may also count the time since midnight,
    so if there are any, a column `number` holds them.
    """
    if isinstance(cells.dtype, pl.Datetime):
        seconds = cells.dt.replace_time_zone(None).dt.epoch("ms") // 1000
        offset_s = seconds - cells.dt.epoch("ms") // 1000 if cells.dtype.time_zone else None
        return _parts(None, seconds, offset_s, seconds.is_not_null())
    text = cells.cast(pl.String)
    if text.str.contains(_ISO).all():  # a short cut for the usual spelling
        iso = text.str.head(19).str.replace("T", " ", literal=True)
        moments = iso.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False, cache=False)
        if moments.null_count() == text.null_count():
            return split_times(moments)
    counted = None
    if not text.str.contains(":", literal=True).all():
        counted = _counted_times(_ungrouped(text), epoch or SHEET_EPOCH)
        if "number" in counted.columns and counted["number"].count() == text.count():
            return counted
        for pattern, spelling in _RESPELLINGS:
            text = text.str.replace(pattern, spelling)
    parts = _spelt_times(text)
    if counted is None:
        return parts
    use = counted["seconds"].is_not_null()
    if "number" in counted.columns:
        use |= counted["number"].is_not_null()
    return counted.with_columns(counted[name].zip_with(use, parts[name]) for name in parts.columns)


def sheet_clocks(cells: pl.Series, epoch: datetime.date, beside_dates: bool) -> pl.Series:
    """A workbook's times of day as such. Its reader puts them on the first days of its calendar."""
    days = ("1899-12-31", "1900-01-01") if epoch == SHEET_EPOCH else ("1904-01-01", "1904-01-02")
    first, second = (cells.str.starts_with(f"{day} ").fill_null(False) for day in days)
    dated = cells.str.contains(_ISO) & ~first & ~second
    if dated.any() or not (beside_dates or first.any()):
        return cells
    clocks = cells.str.slice(len(days[0]) + 1)
    return clocks.zip_with(first, ("1 day " + clocks).zip_with(second, cells))


def duration_text(durations: pl.Series) -> pl.Series:
    """Durations as H:MM:SS, with any microseconds."""
    micros = pl.col("micros").abs()
    sign = pl.when(pl.col("micros") < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    within = (micros % 3_600_000_000 * 1000).cast(pl.Time).dt.to_string("%M:%S%.f")
    text = pl.format("{}{}:{}", sign, micros // 3_600_000_000, within).alias(durations.name)
    return durations.dt.total_microseconds().to_frame("micros").select(text).to_series()


def parse_days(label: str, texts: Sequence[str], order: str | None) -> dict[str, int | None]:
    """Each spelt date as days since 1970, or None. One order of day and month holds for all."""
    # A year of two digits is seldom put first, except between dashes.
    usual = _ORDERS if any("-" in text for text in texts) else _ORDERS[:2]
    orders = (order,) if order else usual
    readings = [{text: _parse_day(text, each) for text in texts} for each in orders]
    readable = [sum(day is not None for day in days.values()) for days in readings]
    best = [i for i, count in enumerate(readable) if count == max(readable)]
    for text in sorted(texts):
        meanings = {orders[i]: day for i in best if (day := readings[i][text]) is not None}
        if len(set(meanings.values())) > 1:
            choices = (
                f"--date-order {each} for {day_to_date(day).day} {day_to_date(day):%B %Y}"
                for each, day in meanings.items()
            )
            raise InputError(
                f"{label}: day and month could be either way round in {quoted(text)}, and no other "
                f"row settles it. Give {', or '.join(choices)}."
            )
    return readings[best[0]]


def day_to_date(day: int) -> datetime.date:
    return EPOCH + datetime.timedelta(days=day)


def midnight_s(date: datetime.date) -> int:
    """Seconds from 1970 to a date's midnight, both by the clock on the wall."""
    return (date - EPOCH).days * DAY_S


def _parts(
    day: pl.Series | None, seconds: pl.Series, offset_s: pl.Series | None, clocked: pl.Series
) -> pl.DataFrame:
    return pl.DataFrame({"seconds": seconds.cast(pl.Int64)}).with_columns(
        day=pl.lit(day).cast(pl.String), offset_s=pl.lit(offset_s).cast(pl.Int32), clocked=clocked
    )


def _spelt_times(text: pl.Series) -> pl.DataFrame:
    clock = text.str.extract(_CLOCK, 0)
    day = text.str.replace(_CLOCK, " ").str.strip_chars().replace(["", *_SHEET_NO_DATE], NO_DATE)
    minute = clock.str.replace(_SECONDS, "$1")
    minute_s = by_distinct(minute.fill_null("0:00"), lambda part: _parse_minute(part)[0], pl.Int64)
    seconds = minute_s + clock.str.extract(_SECONDS, 2).cast(pl.Int64).fill_null(0)
    if (lasting := day.str.contains(_WHOLE_DAYS).fill_null(False)).any():
        seconds += day.str.extract(_WHOLE_DAYS).cast(pl.Int64).fill_null(0) * DAY_S
        day = day.set(lasting, NO_DATE)
    # Beside a date in one cell, 25:10 is a slip unless the service does run through midnight.
    late = ((minute_s > DAY_S) & (day != NO_DATE)).fill_null(False)
    nightly = minute_s.is_between(21 * 3600, 25 * 3600, closed="left")
    if late.any() and late.sum() < text.count() and not nightly.any():
        seconds = seconds.set(late, None)
    offset_s = by_distinct(minute, lambda part: _parse_minute(part)[1], pl.Int64)
    return _parts(day, seconds.set(text.is_null(), None), offset_s, clock.is_not_null())


def _ungrouped(text: pl.Series) -> pl.Series:
    """32,412 as 32412, if most cells are so written and some are too large to be hours."""
    grouped = text.str.contains(_THOUSANDS)
    if 2 * grouped.sum() <= text.count():
        return text
    if not (text.str.extract(_THOUSANDS).cast(pl.Int32) >= 30).any():
        return text
    return text.str.replace(_THOUSANDS, "$1$2")


def _counted_times(text: pl.Series, epoch: datetime.date) -> pl.DataFrame:
    """Numbers as times: a spreadsheet's days, or Unix seconds, milliseconds and finer."""
    number = pl.col("text").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    # Days are rounded, since a spreadsheet keeps too few digits of them; seconds are cut.
    seconds = pl.when(number.is_between(*SERIALS)).then(
        ((number + (epoch - EPOCH).days) * DAY_S).round()
    )
    for unit in (1, 1e3, 1e6, 1e9):
        seconds = seconds.when(number.is_between(5e8 * unit, 5e9 * unit)).then(number // unit)  # type: ignore[assignment]
    parts = text.to_frame("text").select(
        seconds=seconds,
        offset_s=pl.when(number >= 5e8).then(0),
        clocked=(number >= 5e8) | (number % 1 != 0),
        number=pl.when(number.is_between(0, _SMALL)).then(number),
    )
    counted = _parts(None, parts["seconds"], parts["offset_s"], parts["clocked"])
    return counted.with_columns(parts["number"]) if parts["number"].count() else counted


@lru_cache(maxsize=2**14)
def _parse_minute(text: str) -> tuple[int | None, int | None]:
    """Seconds since midnight, and the offset from UTC if one is stated."""
    match = _MINUTE.fullmatch(text.strip())
    if match is None:
        return None, None
    hours, minutes, half, utc, sign, offset_h, offset_min = match.groups()
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half in "pP" else 0)
    elif half and (half in "aA" or hour > 24):
        return None, None
    clock_s = hour * 3600 + int(minutes) * 60
    offset_s = 0 if utc else None
    if sign:
        offset_s = int(sign + "1") * (int(offset_h) * 3600 + int(offset_min or 0) * 60)
    return (clock_s if clock_s < 2 * DAY_S else None), offset_s


def _parse_day(text: str, order: str) -> int | None:
    text = re.sub(r"(?<=\d)[Tt_]$", "", _ZONE_WORDS.sub("", text).strip(" ,-"))
    digits = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{1,4}) ?[-/.年년] ?(\d{1,2}) ?[-/.月월] ?(\d{1,4})[.日일]?", text
    )
    try:
        if digits is None:
            return _parse_named_month(text)
        if len(digits[1]) == 4:
            order = "ymd"
        year, month, day = (digits[order.index(part) + 1] for part in "ymd")
        if len(year) not in (2, 4) or len(day) > 2:
            return None
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return (datetime.date(century + int(year), int(month), int(day)) - EPOCH).days
    except (ValueError, OverflowError):
        return None


def _parse_named_month(text: str) -> int | None:
    if not re.search(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text, re.IGNORECASE):
        return None
    from dateutil import parser

    # A part that the text leaves out comes from the default, and so differs between two.
    first, second = (
        parser.parse(text, default=datetime.datetime(*default), ignoretz=True).date()
        for default in ((2000, 1, 1), (2004, 3, 3))
    )
    return (first - EPOCH).days if first == second else None
