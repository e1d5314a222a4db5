"""On which dates a feed's services run."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from od2n_jax.inputs.feeds.tables import Tables
from od2n_jax.inputs.formats.cells import numbers, refuse_cells

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Feeds write "always" as the years 1 to 9999, which no message need go through.
_LISTED_DATES = (datetime.date(1970, 1, 1), datetime.date(2199, 12, 31))


class Calendar(NamedTuple):
    weeks: pl.DataFrame  # service_id, start_date, end_date, and whether it runs on each weekday
    exceptions: pl.DataFrame  # service_id, date, added

    def services(self) -> pl.Series:
        return pl.concat([table["service_id"] for table in self]).unique()

    def only(self, services: pl.Series) -> "Calendar":
        return Calendar(*(of.filter(pl.col("service_id").is_in(services.implode())) for of in self))

    def running(self, date: datetime.date) -> pl.Series:
        """The ids of the services of a date."""
        within = pl.lit(date).is_between("start_date", "end_date")
        usual = self.weeks.filter(within, _WEEKDAYS[date.weekday()])["service_id"]
        today = self.exceptions.filter(pl.col("date") == date)
        removed = today.filter(~pl.col("added"))["service_id"]
        kept = usual.filter(~usual.is_in(removed.implode()))
        return pl.concat([kept, today.filter("added")["service_id"]])

    def dates(self) -> list[datetime.date]:
        """Those on which any service runs, in order."""
        days = pl.date_range(*_LISTED_DATES, eager=True)
        usual = np.zeros(len(days), bool)
        for number, weekday in enumerate(_WEEKDAYS, start=1):
            spans = self.weeks.filter(weekday)
            begun = np.searchsorted(spans["start_date"].sort(), days, "right")
            ended = np.searchsorted(spans["end_date"].sort(), days, "left")
            usual |= (begun > ended) & (days.dt.weekday() == number).to_numpy()
        added = set(self.exceptions.filter("added")["date"])
        doubtful = set(self.exceptions["date"]) - added
        idle = {date for date in doubtful if self.running(date).is_empty()}
        return sorted((set(days.filter(usual)) | added) - idle)


def read_calendar(tables: Tables) -> Calendar:
    label, ends = tables.label_of("calendar.txt"), ("start_date", "end_date")
    rows = tables.read("calendar.txt", ["service_id", *_WEEKDAYS, *ends]).drop_nulls("service_id")
    rows = rows.with_columns(pl.col(_WEEKDAYS).fill_null("0"))
    weeks = rows.select(
        "service_id",
        *(_dates(label, rows, end) for end in ends),
        *(_is_one(label, rows, weekday, otherwise=0) for weekday in _WEEKDAYS),
    )
    backwards = weeks["end_date"] < weeks["start_date"]

    label = tables.label_of("calendar_dates.txt")
    rows = tables.read("calendar_dates.txt", ["service_id", "date", "exception_type"])
    rows = rows.drop_nulls("service_id")
    added = _is_one(label, rows, "exception_type", otherwise=2)
    exceptions = rows.select("service_id", _dates(label, rows, "date"), added=added)
    return Calendar(weeks.filter(~backwards), exceptions)


def _dates(label: str, rows: pl.DataFrame, column: str) -> pl.Series:
    text = rows[column].str.normalize("NFKC")
    digits = text.str.extract(r"(?-u)^(\d{8}|\d{4}-\d\d-\d\d)(?:\.0)?$").str.replace_all("-", "")
    dates = digits.str.to_date("%Y%m%d", strict=False)
    cause = "which is no date. Write it as YYYYMMDD, such as 20240301"
    faulty = (dates.dt.year() < 1).fill_null(True)
    refuse_cells(label, column, rows["row"], rows[column], faulty, cause)
    return dates


def _is_one(label: str, rows: pl.DataFrame, column: str, otherwise: int) -> pl.Series:
    values = numbers(rows[column])
    faulty = ~values.is_in([1.0, float(otherwise)]).fill_null(False)
    cause = f"and must be {min(1, otherwise)} or {max(1, otherwise)}. Correct it"
    refuse_cells(label, column, rows["row"], rows[column], faulty, cause)
    return values == 1
