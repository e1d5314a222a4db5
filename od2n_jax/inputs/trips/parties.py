"""How many people each trip is."""

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import PLACEHOLDER, numbers

NO_PARTY = 0
"""The size where a cell is no whole number of people."""


def sizes(cells: pl.Series) -> pl.Series:
    """Null where a cell is empty."""
    people = numbers(cells)
    if cells.dtype.is_numeric():
        empty = cells.cast(pl.Float64).fill_nan(None).is_null()
    else:
        empty = cells.cast(pl.String).str.contains(PLACEHOLDER).fill_null(True)
    sound = (people.is_between(1, limits.MAX_SEATS) & (people % 1 == 0)).fill_null(False)
    return people.set(~sound, NO_PARTY).cast(pl.Int32).set(empty, None)
