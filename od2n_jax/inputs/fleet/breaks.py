"""Breaks that a roster writes within its shifts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.fleet.shift_times import Moments
from od2n_jax.inputs.formats.cells import is_empty, numbers, refuse_cells
from od2n_jax.inputs.formats.columns import BREAKS, SHIFTS, is_off, plain, recognise
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times.durations import durations_s
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.trips.times import SPAN, span_ends
from od2n_jax.runtime.clock import DAY_S

ANY_BREAK = "|".join(sorted(BREAKS.split(), key=len, reverse=True))
KINDS_OF_BREAK = "paid|unpaid|driver|planned|scheduled|first|second|third"
_ROLES = ("break_start", "break_end", "break_minutes")
_PARTS = ("start", "end", "minutes")
_SHORTEST_S = 180  # a smaller number of minutes is more likely one of hours
_LONGEST_IN_DAYS = 0.125  # a workbook keeps a duration as a part of a day


class Break(NamedTuple):
    """One of a row's."""

    start_s: int  # a time of day
    length_s: int


def with_breaks(table: Table, reading: Reading) -> Table:
    """With roles such as `1:start` and `1:end` for each break whose columns say when it is."""
    found = dict(table.without(*_ROLES).found)
    if is_off("break_start", reading.columns):
        return table.without(*_ROLES)
    # The columns of one break share a word and a number, as "Break 2 start" and "Break 2 end" do.
    named = {role: table.found[role] for role in _ROLES if role in table.found}
    groups = [named] if reading.columns.keys() & _ROLES else []
    taken = {*found.values(), *(named.values() if groups else ())}
    by_break: dict[tuple[str, str], dict[int, str]] = {}
    for at, name in enumerate(map(plain, table.header)):
        if at not in taken and (word := re.search(ANY_BREAK, name)):
            usual = re.sub(rf"^({KINDS_OF_BREAK})|\d", "", name).replace(word[0], "break")
            kind = "".join(re.findall(rf"^(?:{KINDS_OF_BREAK})|\d", name))
            by_break.setdefault((word[0], kind), {})[at] = usual
    for columns in by_break.values():
        places, names = list(columns), {role: SHIFTS[role] for role in _ROLES}
        roles = recognise(
            list(columns.values()), names | {"whole": ("break", "breaks", "breaktime")}, {}
        )
        groups.append({role: places[at] for role, at in roles.items()})
    for number, group in enumerate(groups, 1):
        start, end, minutes = (group.get(role) for role in _ROLES)
        length = group.get("whole") if minutes is None else minutes
        if start is not None and end is not None:
            found |= {f"{number}:start": start, f"{number}:end": end}
            found |= {} if minutes is None else {f"{number}:minutes": minutes}
        elif start is not None and length is not None:
            found |= {f"{number}:start": start, f"{number}:minutes": length}
        elif "whole" in group and _holds_spans(table, group["whole"]):
            found |= {f"{number}:start": group["whole"], f"{number}:end": group["whole"]}
    return table.without(*_ROLES).with_columns(found)


def break_times(table: Table, rows: pl.DataFrame) -> Iterator[pl.Series]:
    """The cells of the breaks' starts and ends, with any 10:30-11:15 taken apart."""
    for number in _numbers(table):
        start, end = f"{number}:start", f"{number}:end"
        if table.found[start] == table.found.get(end):
            for role, cells in zip((start, end), span_ends(rows[start]), strict=True):
                yield cells.fill_null(rows[role]).alias(role)
        else:
            yield from (rows[role] for role in (start, end) if role in table.found)


def read_breaks(
    table: Table, rows: pl.DataFrame, moments: Mapping[str, Moments], reading: Reading
) -> Sequence[list[Break]]:
    """Each row's."""
    breaks: list[list[Break]] = [[] for _ in range(len(rows))]
    for number in _numbers(table):
        start, end, minutes = (f"{number}:{part}" for part in _PARTS)
        start_s = moments[start].seconds
        if end in moments:
            length_s = (moments[end].seconds - start_s) % DAY_S
            half = start_s.is_null() != moments[end].seconds.is_null()
            if minutes in table.found:
                _warn_of_untimed(table, rows.filter(length_s.fill_null(0) == 0), minutes, reading)
        else:
            length_s = _lengths_s(table, rows, minutes, start_s == numbers(rows[start]))
            half = start_s.is_null() == (length_s.fill_null(0) > 0)
        cause = "and the break lacks its start or its end. Give both, or --columns break_start=none"
        refuse_cells(table.label, table.column(start), rows["row"], rows[start], half, cause)
        for own, from_s, for_s in zip(breaks, start_s, length_s, strict=True):
            if for_s:
                own.append(Break(from_s, round(for_s)))
    return breaks


def _warn_of_untimed(table: Table, untimed: pl.DataFrame, role: str, reading: Reading) -> None:
    if rows := untimed.filter(pl.col(role).str.contains("[1-9]"))["row"].to_list():
        reading.warn(
            Harm.WRONG,
            f"{table.label}: {table.column(role)} gives a break that has no time, so vehicles "
            f"drive through it, in these rows: {listed(rows)}. Give its start and end in --shifts.",
        )


def _lengths_s(table: Table, rows: pl.DataFrame, role: str, in_seconds: pl.Series) -> pl.Series:
    """Beside starts that are `in_seconds`, large numbers are seconds too, unless named minutes."""
    cells, values = rows[role], numbers(rows[role])
    large = (values.filter(values > 0) >= _SHORTEST_S).all()
    unit_s = 1 if in_seconds.any() and large and "min" not in plain(table.column(role)) else 60
    spelt_s = durations_s(table.label, rows["row"], cells, "hours")
    of_a_day = (values < _LONGEST_IN_DAYS).fill_null(False) & (table.epoch is not None)
    length_s = spelt_s.fill_null((values * DAY_S).zip_with(of_a_day, values * unit_s))
    sound = (length_s == 0) | length_s.is_between(_SHORTEST_S, DAY_S)
    cause = f"which is no number of minutes from {_SHORTEST_S // 60} on. Write it as 45 or 0:45"
    faulty = ~(is_empty(cells) | sound.fill_null(False))
    refuse_cells(table.label, table.column(role), rows["row"], cells, faulty, cause)
    return length_s


def _numbers(table: Table) -> list[str]:
    return [role.partition(":")[0] for role in table.found if role.endswith(":start")]


def _holds_spans(table: Table, at: int) -> bool:
    frames = () if at in table.opaque else table.with_columns({"cell": at}).frames(["cell"])
    return any(frame["cell"].cast(pl.String).str.contains(SPAN).any() for frame in frames)
