"""The columns of a population file that count a group of residents, such as those with no car."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import head_counts, is_empty, refuse_cells
from od2n_jax.inputs.formats.columns import GROUP, UNUSED, is_off, plain
from od2n_jax.inputs.formats.tables import Table, check_overrides
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.runtime.errors import InputError

# These are searched for in names as `plain` spells them.
_OF_PEOPLE = re.compile(
    r"(low|lower|high|middle)inc|income(low|high)|poverty|poor|baixarenda|vulnerable|disab|minorit"
    r"|(no|zero|without|0)(car|veh|auto)|carless|carfree|transitdependent|senior|elder|(?<!h)older"
    r"|retire|pensioner|idoso|(over|under|aged?)\d\d|\d\d(plus|andover|orover)|youth|young|child"
    r"|teen|student|ofcolou?r|white|black|hispanic|latino|asian|indigenous|women|female|unemployed"
    r"|limitedenglish|foreignborn|immigrant|renter|singleparent"
)
_OF_OTHER_THINGS = re.compile(
    "median|mean|average|avg|percapita|index|score|rank|(dec|t)ile$|moe|margin|error|area|densit|km"
    "|ratio$|threshold|^povertyline|job|schools?$|cent(er|re)s?$|childcare|units|beds|homes$"
    "|name|code|universe"
)
_A_SHARE = re.compile("pct|perc|share|rate$|frac|prop")
_OF_HOUSEHOLDS = re.compile("household|^hh|hhs?$")
_ANSWERS = dict.fromkeys(["yes", "y", "true"], "1") | dict.fromkeys(["no", "n", "false"], "0")
# Counts of a survey may exceed those of a census here and there, but by no more of their sum.
_MOST_EXCESS = 0.05


def group_columns(table: Table, reading: Reading) -> list[int]:
    """Those that `--columns` names or, if it names none, those whose names say that they are."""
    names = {at: plain(name) for at, name in enumerate(table.header)}
    if GROUP in reading.columns:
        for name in reading.columns[GROUP]:
            check_overrides([table], [GROUP], Reading(columns={GROUP: [name]}))
        return [at for at, name in names.items() if name in map(plain, reading.columns[GROUP])]
    dismissed = {*map(plain, reading.columns.get(UNUSED, ()))}
    return [
        at
        for at, name in names.items()
        if at not in (*table.found.values(), *table.opaque) and name not in dismissed
        if _OF_PEOPLE.search(name) and not _OF_OTHER_THINGS.search(name)
    ]


def read_groups(
    table: Table, rows: pl.DataFrame, columns: list[int], reading: Reading
) -> dict[str, NDArray[np.float64]]:
    """Each group's residents by cell. `rows` has `population`, and the columns by position."""
    groups, taken = {}, []
    for at in columns:
        name = table.header[at].strip()
        try:
            groups[name], how = _residents(table, rows, at, reading)
            taken.append(f"{name} ({how}, {counted(groups[name].sum(), 'resident')})")
        except InputError as error:
            if GROUP in reading.columns:
                raise
            reading.warn(Harm.PARTIAL, f"{error} Until then, {name} is not taken for a group.")
    if taken:
        reading.note(
            f"Groups: {listed(taken, len(taken), None)}. To choose others, give --columns "
            "group=NAME for each."
        )
    elif not is_off(GROUP, reading.columns) and len(table.header) > len(table.found):
        reading.note("Groups: none. If a column counts one, give --columns group=NAME.")
    return groups


def _residents(
    table: Table, rows: pl.DataFrame, at: int, reading: Reading
) -> tuple[NDArray[np.float64], str]:
    """And how the column was read, in words."""
    label, name, cells = table.label, table.header[at].strip(), rows[str(at)]
    people, empty = rows["population"].to_numpy(), is_empty(cells)
    text = cells.str.to_lowercase().replace(_ANSWERS).str.strip_chars_end("% ")
    values = head_counts(label, name, rows["row"], text, table.decimal_comma)
    if unknown := (empty.to_numpy() & (people > 0)).sum():
        where = counted(
            unknown, "cell with residents, who count", "cells with residents, who count"
        )
        reading.note(f"{label}: {name} is empty in {where} as outside the group.")
    in_percent = cells.str.ends_with("%").any()
    if values.max() <= 1 and not in_percent:
        return values * people, "shares"
    if in_percent or "%" in name or _A_SHARE.search(plain(name)):
        cause = "which is more than 100 percent. Correct it"
        refuse_cells(label, name, rows["row"], cells, pl.Series(values > 100), cause)
        return values / 100 * people, "percentages"
    whole, how = people, "counts"
    if _OF_HOUSEHOLDS.search(plain(name)):
        how = "households, each counted as one resident"
        if "households" in table.found:
            column, how = table.column("households"), "households"
            whole = head_counts(label, column, rows["row"], rows["households"], table.decimal_comma)
    percent = f"If it holds percentages, call it {name}_pct"
    if (values - whole).clip(0).sum() > _MOST_EXCESS * values.sum():
        cause = f"which is more than the whole cell has. {percent}"
        refuse_cells(label, name, rows["row"], cells, pl.Series(values > whole), cause)
    if values.max() <= 100 < np.median(whole[whole > 0]) and (values % 1).any():
        reading.warn(Harm.WRONG, f"{label}: {name} is read as numbers of people. {percent}.")
    return np.minimum(values, whole) * people / np.where(whole > 0, whole, 1), how
