"""Conditions on the cells of a table, written COLUMN=VALUE or COLUMN!=VALUE."""

from collections.abc import Mapping, Sequence

import polars as pl

from od2n_jax.inputs.formats.cells import as_number, loosely, tidy
from od2n_jax.inputs.formats.columns import plain
from od2n_jax.inputs.reading import listed
from od2n_jax.runtime.errors import InputError

Values = dict[bool, list[str]]
"""Of one column, the values that are wanted (True) and those that are not (False)."""


def by_position(header: Sequence[str], where: Sequence[str]) -> dict[int, Values]:
    """The conditions on each column of a header."""
    filters: dict[int, Values] = {}
    positions = [plain(name) for name in header]
    for condition in where:
        name, _, value = condition.partition("=")
        if plain(name) in positions:
            values = filters.setdefault(positions.index(plain(name)), {})
            values.setdefault(not name.rstrip().endswith("!"), []).append(value)
    return filters


def without_column(header: Sequence[str], where: Sequence[str]) -> list[str]:
    """The conditions whose column a header lacks."""
    return [condition for condition in where if not by_position(header, [condition])]


def no_such_column(flag: str, condition: str, label: str, header: Sequence[str]) -> InputError:
    return InputError(
        f"{flag} {condition}: {label} has no such column. Its columns are {listed(header, 30)}."
    )


def rows_that_meet(
    flag: str,
    label: str,
    rows: pl.DataFrame,
    header: Sequence[str],
    where: Sequence[str],
    parents: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Columns are named by position. One in `parents` also has its parent's value."""
    for condition in without_column(header, where):
        raise no_such_column(flag, condition, label, header)
    for position, values in by_position(header, where).items():
        cells = rows[str(position)].fill_null("")
        both = cells, rows[(parents or {}).get(cells.name, cells.name)].fill_null(cells)
        kept = pl.repeat(True, len(rows), eager=True)
        for wanted, texts in values.items():
            own, inherited = (meets(each, {True: texts}) for each in both)
            kept &= (own | inherited) == wanted
        if not kept.any():
            what = flag.removeprefix("--").removesuffix("s-where")
            raise InputError(
                f"{flag} {' '.join(where)} keeps no {what} of {label}. The values there are "
                f"{listed(cells.unique().sort().to_list(), 12)}."
            )
        rows = rows.filter(kept)
    return rows


def meets(cells: pl.Series, values: Values) -> pl.Series:
    """Whether each cell is a wanted value, if any is, and no unwanted one. Case is ignored."""

    def key(text: str) -> object:
        number = as_number(text)
        return loosely(text) if number is None else number

    cells = cells.cast(pl.String).fill_null("")
    kept = cells.unique().to_list()
    for wanted, texts in values.items():
        keys = set(map(key, tidy(pl.Series(texts)).fill_null("")))
        kept = [cell for cell in kept if (key(cell) in keys) == wanted]
    return cells.is_in(kept)
