"""The text of cells, and the numbers that it spells."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.reading import quoted
from od2n_jax.runtime.errors import InputError

_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")

TOTAL = r"(?i)^(grand |sub)?(totals?|sum)\b"
"""How a spreadsheet's row of sums begins."""

PLACEHOLDER = (
    r"(?i)^(?:[-\u2013\u2014?._*]+|\\N|#(?:N/A|NV|[A-Z/0]+[!?])|[(<\[]?(?:null|none|nil|na[nt]?"
    r"|n/a|n\.a\.?|unk|unknown|undefined|unspecified|unassigned|missing|blank|empty|no[ _]?data"
    r"|not[ _](?:available|applicable|set|known|specified|recorded)"
    r"|(?:no|unknown)[ _](?:station|stop|location))[)>\]]?)$"
)
"""What databases and people write in a cell that has no value."""

_PADDING = " \t\n\r\x00\xa0\u2007\u202f\u200b\u3000\ufeff"
_SIGN = r"[+\-\u2212\u2013]?"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?")


def tidy(cells: pl.Series) -> pl.Series:
    """Text trimmed and composed, null where empty, without the mark that keeps it from running.

    Numbers and times are left alone.
    """
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return cells
    cells = cells.cast(pl.String).str.strip_chars(_PADDING)
    if cells.str.starts_with("'").any():
        cells = cells.str.replace(r"^'('*\s*[=+\-@])", "$1")
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cells = cells.str.normalize("NFC").str.replace_all("[\xa0\u202f]", " ")
    empty = cells == ""
    return cells.set(empty, None) if empty.any() else cells


def numbers(cells: pl.Series) -> pl.Series:
    """Floats, null where a cell is no finite number. A lone comma is a decimal comma."""
    if cells.dtype.is_temporal():
        cells = cells.cast(pl.String)
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() > cells.null_count():
        text = cells.str.normalize("NFKC").str.replace(r"^[\u2212\u2013]", "-")
        values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return values.set(~values.is_finite().fill_null(False), None)


def is_empty(cells: pl.Series) -> pl.Series:
    """Whether each holds nothing, or a word for nothing."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(None).is_null()
    return cells.cast(pl.String).str.contains(PLACEHOLDER).fill_null(True)


def by_distinct(cells: pl.Series, parse: Callable[[Any], int | None], dtype: Any) -> pl.Series:
    """`parse` of each cell, which is called once for equal ones. Nulls stay null."""
    distinct = cells.drop_nulls().unique()
    parsed = pl.Series([*map(parse, distinct)], dtype=dtype)
    return cells.replace_strict(distinct, parsed, default=None, return_dtype=dtype)


def as_number(text: str) -> Decimal | None:
    """The exact number that an id spells, so that 7, 007 and 7.0 can be told to be one."""
    text = unicodedata.normalize("NFKC", text)
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def id_key(text: str) -> object:
    """Equal for all spellings of one id."""
    return text if (number := as_number(text)) is None else number


def amounts(
    label: str, what: str, rows: pl.Series, cells: pl.Series, decimal_comma: bool
) -> NDArray[np.float64]:
    """Numbers that must all be there and not negative. They may have marks between thousands."""
    values = grouped_numbers(label, what, rows, cells, decimal_comma)
    cause = "which is not a number of zero or more. Correct it"
    refuse_cells(label, what, rows, cells, values.is_null() | (values < 0), cause)
    return values.to_numpy()


def head_counts(
    label: str, what: str, rows: pl.Series, cells: pl.Series, decimal_comma: bool
) -> NDArray[np.float64]:
    """As `amounts`, with 0 for an empty cell. Among small whole numbers, 1,234 is whole too."""
    text, mark = cells.cast(pl.String).set(is_empty(cells), "0"), "[.]" if decimal_comma else ","
    whole = text.str.contains(rf"^(0|[1-9]\d{{0,2}}({mark}\d{{3}})*)$").all()
    if whole and text.str.contains(r"^[1-9]\d*$").any():
        text = text.str.replace_all(mark, "")
    return amounts(label, what, rows, text, decimal_comma)


def grouped_numbers(
    label: str, what: str, rows: pl.Series, cells: pl.Series, decimal_comma: bool
) -> pl.Series:
    """As `numbers`, but they may have marks between thousands."""
    if not (cells.str.contains(r"[,'\u2019\s]|\..*\.").any() or decimal_comma):
        return numbers(cells)
    text = cells.str.replace_all(r"(\d)['\u2019\s](\d{3})", "$1$2")
    # Matches cannot overlap, so the first pass leaves every second mark.
    text = text.str.replace_all(r"(\d)['\u2019\s](\d{3})", "$1$2")
    # In 1,234 the mark could be either. A cell such as 1,5 or 1,234.5 settles it.
    either = {mark: text.str.contains(rf"^{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}$") for mark in ",."}
    decimal = {
        mark: (text.str.contains(rf"^[^{mark}]*[{mark}][^,.]*$") & ~either[mark]).any()
        for mark in ",."
    }
    # So does 1,234,567.
    for mark, other in (",.", ".,"):
        decimal[other] |= text.str.contains(rf"^{_SIGN}\d{{1,3}}([{mark}]\d{{3}}){{2,}}$").any()
    if decimal[","] == decimal["."]:
        cause = "whose mark could be for decimals or for thousands. Write 1234 or 1.2340"
        refuse_cells(label, what, rows, cells, either["." if decimal_comma else ","], cause)
        return numbers(text)
    thousands = r"\." if decimal[","] else ","
    grouped = text.str.contains(rf"^{_SIGN}\d{{1,3}}({thousands}\d{{3}})+([,.]\d*)?$")
    return numbers(text.str.replace_all(thousands, "").zip_with(grouped.fill_null(False), text))


def refuse_cells(
    label: str, what: str, rows: pl.Series, cells: pl.Series, faulty: pl.Series, cause: str
) -> None:
    """Stop at the first faulty cell, if there is one."""
    if faulty.any():
        row, cell = rows.filter(faulty)[0], cells.filter(faulty)[0]
        raise InputError(f"{label}, row {row}: {what} is {quoted(cell)}, {cause}.")


def loosely(name: str) -> str:
    """A name without the differences of case, spacing and typography."""
    name = unicodedata.normalize("NFKC", name).casefold().translate(_PLAIN_PUNCTUATION)
    return re.sub(r"\s+", " ", name)
