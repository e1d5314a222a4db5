"""Lengths of time that carry their own unit, such as 0:12:00 and PT12M."""

import polars as pl

from od2n_jax.inputs.formats.cells import refuse_cells

UNIT_S = {"seconds": 1, "minutes": 60, "hours": 3600}

_NUMBER = r"\d+(?:[.,]\d+)?"
_SPELLINGS = (
    # Python and pandas put days in front. A workbook gives a time its day zero.
    rf"^(?:(?<d>\d+) days?,? |1899-12-3[01] )?(?<h>\d+):(?<m>[0-5]?\d):(?<s>{_NUMBER})$",
    rf"^P(?:(?<d>\d+)D)?(?:T(?:(?<h>{_NUMBER})H)?(?:(?<m>{_NUMBER})M)?(?:(?<s>{_NUMBER})S)?)?$",
    rf"^(?:(?<h>{_NUMBER}) ?(?:h|hrs?|hours?) ?)?(?:(?<m>{_NUMBER}) ?(?:mins?|minutes?) ?)?"
    rf"(?:(?<s>{_NUMBER}) ?(?:s|secs?|seconds?))?$",
)
_TWO_PARTS = {
    "hours": r"^(?<h>\d+):(?<m>[0-5]\d)$",
    "minutes": r"^(?<m>\d+):(?<s>[0-5]\d(?:[.,]\d+)?)$",
}
_PART_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def durations_s(label: str, rows: pl.Series, cells: pl.Series, unit: str | None) -> pl.Series:
    """Seconds, and null for other cells. `unit` is that of the first part of a cell like 7:30."""
    spellings = [*_SPELLINGS, *filter(None, [_TWO_PARTS.get(unit or "")])]
    if unit not in _TWO_PARTS:
        cause = (
            "which could be hours and minutes, or minutes and seconds. Give the unit of its first "
            "part: --time-unit hours or --time-unit minutes"
        )
        two_parts = cells.str.contains(_TWO_PARTS["minutes"])
        refuse_cells(label, "the time", rows, cells, two_parts, cause)
    distinct = cells.filter(cells.str.contains(r"[:Pa-z]")).unique()
    seconds = pl.repeat(None, len(distinct), dtype=pl.Float64, eager=True)
    for spelling in spellings:
        parts = distinct.str.extract_groups(spelling).struct.unnest()
        each_s = (
            pl.col(part).str.replace(",", ".").cast(pl.Float64, strict=False) * _PART_S[part]
            for part in parts.columns
        )
        matched = pl.any_horizontal(pl.all().is_not_null())
        found = parts.select(pl.when(matched).then(pl.sum_horizontal(each_s))).to_series()
        seconds = seconds.fill_null(found)
    return cells.replace_strict(distinct, seconds, default=None, return_dtype=pl.Float64)
