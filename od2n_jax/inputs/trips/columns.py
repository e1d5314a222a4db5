"""The tables in files of trips, and which of their columns to read."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.formats import conditions
from od2n_jax.inputs.formats.cells import PLACEHOLDER, numbers
from od2n_jax.inputs.formats.columns import LAST_RESORT_TIMES, TRAVEL_DATES, TRIPS, WANTED, plain
from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, check_overrides, open_tables
from od2n_jax.inputs.formats.times import spellings
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.runtime.clock import DAY_S

ENDS = ("origin", "destination")

_OF_REQUESTS = ("request_id", "wheelchairs")  # which a history does not need
_OF_PICKUP = re.compile("pickup|pickedup|depart|start|board|checkout|^pu|^dep")
_OF_REQUEST = re.compile("req|rq|book|order|creat|submi|call|reserv")
_LAYOUT = TableLayout(
    TRIPS,
    needs=[
        ("time", "date"),
        *((end, f"{end}_name", f"{end}_{axis}") for end in ENDS for axis in ("lat", "lon")),
    ],
)


class TripTable(NamedTuple):
    given: Given  # the file or frame that holds it
    table: Table


def open_trips(files: Sequence[Given], reading: Reading) -> list[TripTable]:
    return [
        TripTable(given, _with_sure_wishes(_with_best_time(table, reading), reading))
        for given in files
        for table in open_tables(sources(given), _LAYOUT, reading)
    ]


def check_named_columns(tables: Sequence[Table], reading: Reading, where: Sequence[str]) -> None:
    """A column that a flag names must be in one of the tables, though not in each."""
    check_overrides(tables, TRIPS, reading)
    for condition in where:
        lacking = [each for each in tables if conditions.without_column(each.header, [condition])]
        if len(lacking) == len(tables):
            first = tables[0]
            raise conditions.no_such_column("--trips-where", condition, first.label, first.header)
        if lacking:
            labels = listed(list(dict.fromkeys(each.label for each in lacking)), 2, width=None)
            reading.warn(
                Harm.PARTIAL,
                f"{labels} has no column {condition.partition('=')[0].strip(' !')}, so all its "
                "rows are kept. If some should go, give it that column for --trips-where.",
            )


def roles_to_read(table: Table, reading: Reading, of_requests: bool) -> list[str]:
    """With the time first. An end that `--columns` spells out is read that way alone."""
    roles = [role for role in table.found if of_requests or role not in _OF_REQUESTS]
    named = {role for role in table.found if _is_named(table, role, reading)}
    for end in ENDS:
        point = {f"{end}_lat", f"{end}_lon"}
        ways = [way for way in ({end}, {f"{end}_name"}, point) if way <= table.found.keys()]
        asked = [way for way in ways if way & named]
        if asked and point in ways and point not in asked:
            asked.append(point)  # for --stops from-trips, and for rows without an id
        kept = set().union(*(asked or ways))
        roles = [role for role in roles if role in kept or not role.startswith(end)]
    return sorted(roles, key=lambda role: (role not in ("time", "date"), list(TRIPS).index(role)))


def is_timed_by_pickup(table: Table) -> bool:
    """Whether its time is when riders left, or wanted to, and not when they asked."""
    return bool(_OF_PICKUP.search(plain(table.column("time" if "time" in table.found else "date"))))


def travel_date(table: Table, role: str) -> int | None:
    """The position of the column that dates a role's wanted times, if they need it."""
    if "travel_date" in table.found:
        return table.found["travel_date"]
    header, wanted = [plain(name) for name in table.header], plain(table.column(role))
    names = [re.sub("(time)?$", "date", wanted, count=1), *TRAVEL_DATES, "date"]
    if "date" in table.found and not _OF_REQUEST.search(plain(table.column("date"))):
        names.append(plain(table.column("date")))
    taken = {
        at for other, at in table.found.items() if other != "date" or "time" not in table.found
    }
    found = (header.index(name) for name in names if name in header)
    return next((at for at in found if at not in (*taken, *table.opaque)), None)


def _with_sure_wishes(table: Table, reading: Reading) -> Table:
    """Without the wanted times and parties that only have such a name."""
    found = dict(table.found)
    for role in (*WANTED, "party", "wheelchairs"):
        if role not in found or _is_named(table, role, reading):
            continue
        if found[role] in table.opaque:
            del found[role]
        elif role == "party":
            cells = _first_cells(table, role).cast(str).drop_nulls()
            if not (numbers(cells).count() or cells.str.contains(PLACEHOLDER).all()):
                reading.note(f"{table.label}: {table.column(role)} holds no numbers of people.")
                del found[role]
        elif (
            role in WANTED
            and is_timed_by_pickup(table)
            and plain(table.column(role)) != plain(role)
        ):
            del found[role]
    return replace(table, found=found)


def _first_cells(table: Table, role: str) -> pl.Series:
    first = next(table.frames([role]), None)
    return pl.Series(dtype=pl.String) if first is None else first[role].head(1000)


def _is_named(table: Table, role: str, reading: Reading) -> bool:
    return plain(table.column(role)) in map(plain, reading.columns.get(role, ()))


def _with_best_time(table: Table, reading: Reading) -> Table:
    """Where there are columns of both times and dates, the two that belong together."""
    if not {"time", "date"} <= table.found.keys():
        return table
    time, header = plain(table.column("time")), [plain(name) for name in table.header]
    if time in LAST_RESORT_TIMES and not _is_named(table, "time", reading):
        parts = spellings.split_times(_first_cells(table, "date"), table.epoch)
        if (parts["clocked"] & (parts["seconds"] % DAY_S != 0)).any():
            found = {role: at for role, at in table.found.items() if role != "time"}
            return replace(table, found=found)
    twin = re.sub("time$", "date", time)
    if twin != time and twin in header and not _is_named(table, "date", reading):
        return table.with_columns({"date": header.index(twin)})
    return table
