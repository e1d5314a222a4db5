"""When riders want to leave or arrive, beside when they asked.

Rows that are read get `wanted_s` and `wanted_offset_s` (as `wall_s` and `offset_s`), `due` (it is
an arrival), `both_times` and `dateless` (the request has a date, and this is a time of day alone).
`by_travel` then makes `wall_s` the time of travel, and keeps that of the request as `asked_s`.
"""

import datetime
from collections import defaultdict
from dataclasses import replace
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs.formats.columns import WANTED
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times import spellings, zones
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.inputs.trips import times
from od2n_jax.inputs.trips.columns import travel_date
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_AT_ONCE = r"(?i)^(asap|now|immediate(ly)?)$"
# A wanted time may lie this long before its request and be of the same day, as when it is rounded.
_SLACK_S = 3600
_SMALL_HOURS_S = 6 * 3600
# Dates beyond these are how databases write that there is none.
_FIRST_S, _LAST_S = (spellings.midnight_s(datetime.date(year, 1, 1)) for year in (1971, 2200))
_ASKED, _WANTED = pl.col("wall_s"), pl.col("wanted_s")
_NAME_DATES = "Write the dates out, or name a column of them with --columns travel_date=NAME."


class WantedTimes:
    """Reads those of one table, slice by slice."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading = table, reading
        self._views: dict[str, Table] = {}  # in which the role is the time
        for role in (role for role in WANTED if role in table.found):
            date = travel_date(table, role)
            found = {"time": table.found[role]} | ({} if date is None else {"date": date})
            self._views[role] = replace(table, found=found)
        self.columns = {str(at): at for view in self._views.values() for at in view.found.values()}
        self._slices: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._borrows_date = False  # whether requests are times of day on the date of travel

    def split(self, cells: pl.DataFrame, filtered: pl.Series) -> None:
        """Take a slice that has `columns`."""
        for role, view in self._views.items():
            own = pl.DataFrame({name: cells[str(at)] for name, at in view.found.items()})
            if own["time"].dtype == pl.String:
                own = own.with_columns(pl.when(~pl.col("time").str.contains(_AT_ONCE)).then("time"))
            parts = times.split(view, own)
            self._slices[role].append(
                parts.with_columns(cells["row"], filtered=filtered, unreadable=False)
            )
            if "date" in view.found and view.found["date"] == self._table.found.get("date"):
                self._borrows_date |= times.lack_dates(self._table, cells["time"])

    def settle(self, frame: pl.DataFrame, undated: bool) -> pl.DataFrame:
        """Add the wanted times to the table's rows, whose own times are settled."""
        if not self._views:
            return frame
        frame = frame.with_columns(
            wanted_s=pl.lit(None, pl.Int64),
            wanted_offset_s=pl.lit(None, pl.Int32),
            **dict.fromkeys(("due", "both_times", "dateless"), False),
        )
        for role, view in self._views.items():
            parts = pl.concat(self._slices.pop(role), how="diagonal")
            own, dateless = times.settle(view, parts, self._reading, role)
            wanted_s = own["wall_s"]
            if not dateless:
                wanted_s = wanted_s.set(
                    ~wanted_s.is_between(_FIRST_S, _LAST_S).fill_null(True), None
                )
                if undated and wanted_s.count():
                    raise InputError(
                        f"{view.label}: {view.column('time')} has dates and "
                        f"{self._table.column('time')} has none, so the day of each request is "
                        "unknown. Write dates in both, or name a column of the requests' dates "
                        "with --columns date=NAME."
                    )
            first = pl.lit(wanted_s.is_not_null()) & _WANTED.is_null()
            frame = frame.with_columns(
                pl.col("unreadable") | own["unreadable"],
                _WANTED.fill_null(wanted_s),
                pl.col("wanted_offset_s").fill_null(
                    pl.when(first & ~pl.col("filtered")).then(own["offset_s"])
                ),
                pl.col("dateless") | (first & (dateless and not undated)),
                due=first & (role == "arrive_by"),
                both_times=_WANTED.is_not_null() & wanted_s.is_not_null(),
            )
        return self._asked_the_day_before(frame) if undated or self._borrows_date else frame

    def _asked_the_day_before(self, frame: pl.DataFrame) -> pl.DataFrame:
        """On a table's day of travel, one who asks at 18:00 for 09:30 did so the evening before."""
        early = (_WANTED < _ASKED - _SLACK_S).fill_null(False) & ~pl.col("dateless")
        if len(rows := frame.filter(early & ~pl.col("filtered"))):
            self._reading.warn(
                Harm.PARTIAL,
                f"{self._table.label}: {self._table.column('time')} has no date of its own, and is "
                f"later in the day than the wanted time in {counted(len(rows), 'row')}, such as "
                f"row {rows['row'][0]}. Those requests are taken as made the day before. Write "
                "the dates out, or name a column of the requests' dates with --columns date=NAME.",
            )
        return frame.with_columns(_ASKED - early.cast(pl.Int64) * DAY_S)


def travel_s(rows: pl.DataFrame) -> pl.Expr:
    """Roughly when each row travels, for what has to be settled before `by_travel`."""
    if "wanted_s" not in rows.columns:
        return _ASKED
    return pl.when(~pl.col("dateless")).then(_WANTED).fill_null(_ASKED)


def by_travel(
    label: str, rows: pl.DataFrame, zone: ZoneInfo | None, longitude: float, reading: Reading
) -> tuple[pl.DataFrame, ZoneInfo | None]:
    """From rows whose requests are on the city's clock. Adds `overdue`: due before it was made."""
    rows = rows.with_columns(pl.col("due", "both_times", "dateless").fill_null(False))
    if rows["dateless"].any():
        rows = _after_request(label, rows, reading)
    asked = rows.select("file", "row", "wall_s", "offset_s")
    wanted = rows.select("file", "row", wall_s="wanted_s", offset_s="wanted_offset_s")
    # The clocks may change between the two, which neither shows alone.
    zone = zone or zones.to_local(pl.concat([asked, wanted]), None, longitude)[1]
    wanted, _ = zones.to_local(wanted, zone, longitude)
    ahead_s = pl.lit(zones.steady_s(wanted, zone) - zones.steady_s(asked, zone))
    due = pl.col("due")
    if len(past := rows.filter(ahead_s < -_SLACK_S, ~due, ~pl.col("filtered"))):
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the wanted departure is over an hour before the request in "
            f"{counted(len(past), 'row')}, such as row {past['row'][0]} of {past['file'][0]}. "
            "Those riders are ready when they ask. Check the columns, which --columns "
            "time=NAME,depart_after=NAME names.",
        )
    later = (ahead_s.is_not_null() & (due | (ahead_s > 0))).fill_null(False)
    rows = rows.with_columns(
        *(pl.when(later).then(wanted[name]).otherwise(name) for name in ("wall_s", "offset_s")),
        asked_s="wall_s",
        asked_offset_s="offset_s",
        overdue=(due & (ahead_s < 0)).fill_null(False),
    )
    return rows.drop("wanted_s", "wanted_offset_s", "dateless"), zone


def _after_request(label: str, rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A time of day alone is the first such time from the request on."""
    dateless = pl.col("dateless")
    asked_s = _ASKED + (pl.col("wanted_offset_s") - pl.col("offset_s")).fill_null(0)
    nightly = _WANTED.is_between(DAY_S, DAY_S + _SMALL_HOURS_S)
    same_day_s = asked_s // DAY_S * DAY_S + _WANTED - nightly.cast(pl.Int64) * DAY_S
    next_day = dateless & (same_day_s < asked_s - _SLACK_S)
    text = f"{label}: wanted times without a date are taken to be on the day of their request"
    if len(moved := rows.filter(next_day, ~nightly, ~pl.col("filtered"))):
        reading.warn(
            Harm.WRONG,
            f"{text}, or on the next where that time had passed, as in "
            f"{counted(len(moved), 'row')}, such as row {moved['row'][0]} of {moved['file'][0]}. "
            f"Trips that were booked further ahead are then on the wrong day. {_NAME_DATES}",
        )
    else:
        reading.note(f"{text}. {_NAME_DATES}")
    dated_s = same_day_s + next_day.cast(pl.Int64) * DAY_S
    return rows.with_columns(wanted_s=pl.when(dateless).then(dated_s).otherwise(_WANTED))
