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
from od2n_jax.inputs.reading import Reading
from od2n_jax.inputs.trips.times import SPAN
from od2n_jax.runtime.clock import DAY_S

ANY_BREAK = "|".join(sorted(BREAKS.split(), key=len, reverse=True))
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
            usual = re.sub(r"\d", "", name).replace(word[0], "break")
            by_break.setdefault((word[0], re.sub(r"\D", "", name)), {})[at] = usual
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
            for part, role in enumerate((start, end), 1):
                yield rows[role].str.extract(SPAN, part).fill_null(rows[role])
        else:
            yield from (rows[role] for role in (start, end) if role in table.found)


def read_breaks(
    table: Table, rows: pl.DataFrame, moments: Mapping[str, Moments]
) -> Sequence[list[Break]]:
    """Each row's."""
    breaks: list[list[Break]] = [[] for _ in range(len(rows))]
    for number in _numbers(table):
        start, end, minutes = (f"{number}:{part}" for part in _PARTS)
        start_s = moments[start].seconds
        if end in moments:
            length_s = (moments[end].seconds - start_s) % DAY_S
            half = start_s.is_null() != moments[end].seconds.is_null()
        else:
            length_s = _lengths_s(table, rows, minutes)
            half = start_s.is_null() == (length_s.fill_null(0) > 0)
        cause = "and the break lacks its start or its end. Give both, or --columns break_start=none"
        refuse_cells(table.label, table.column(start), rows["row"], rows[start], half, cause)
        for own, from_s, for_s in zip(breaks, start_s, length_s, strict=True):
            if for_s:
                own.append(Break(from_s, round(for_s)))
    return breaks


def _lengths_s(table: Table, rows: pl.DataFrame, role: str) -> pl.Series:
    cells, values = rows[role], numbers(rows[role])
    spelt_s = durations_s(table.label, rows["row"], cells, "hours")
    of_a_day = (values < _LONGEST_IN_DAYS).fill_null(False) & (table.epoch is not None)
    length_s = spelt_s.fill_null((values * DAY_S).zip_with(of_a_day, values * 60))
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
