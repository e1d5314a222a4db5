"""How many people each trip is, and how many of them are in wheelchairs."""

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import is_empty, numbers, refuse_cells

NO_COUNT = -1
"""The count where a cell holds something else."""

_YES = "(?i)^(y|yes|t|true|x|oui|ja|s[ií]|wahr|vrai|[\u2713\u2714])$"
_NO = "(?i)^(n|no|f|false|non|nein|falsch|faux)$"


def sizes(cells: pl.Series, least: int = 1) -> pl.Series:
    """Whole numbers of people or places. Null where a cell is empty."""
    people = numbers(cells)
    sound = (people.is_between(least, limits.MAX_SEATS) & (people % 1 == 0)).fill_null(False)
    return people.set(~sound, NO_COUNT).cast(pl.Int32).set(is_empty(cells), None)


def wheelchair_counts(cells: pl.Series) -> pl.Series:
    """As `sizes`, from zero. A yes is one."""
    if not cells.dtype.is_numeric():
        cells = cells.cast(pl.String).str.replace(_YES, "1").str.replace(_NO, "0")
    return sizes(cells, 0)


def checked_wheelchairs(
    label: str, column: str, cells: pl.DataFrame, used: pl.Series, skip: bool
) -> tuple[pl.Series, pl.Series]:
    """Of a slice of trips, each row's count and whether it is faulty, which only `skip` allows."""
    counts = wheelchair_counts(cells["wheelchairs"]).fill_null(0)
    faults = {"which is neither a whole number nor yes or no": counts == NO_COUNT}
    if "party" in cells.columns:
        party = sizes(cells["party"])
        cause = "which is more wheelchairs than the party has people. The party counts them too"
        faults[cause] = ((party != NO_COUNT) & (counts > party)).fill_null(False)
    for cause, faulty in () if skip else faults.items():
        fix = "Correct it, or give --columns wheelchairs=none or --bad-rows skip"
        written = cells["wheelchairs"].cast(pl.String)
        refuse_cells(label, column, cells["row"], written, faulty & used, f"{cause}. {fix}")
    return counts, pl.select(pl.any_horizontal(faults.values())).to_series() & used
