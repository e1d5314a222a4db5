"""CSV and its relatives: finding the separator and the header, then reading a few columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product

import numpy as np
import polars as pl

from od2n_jax.runtime.errors import InputError

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50

_QUOTE, _NEWLINE = ord('"'), ord("\n")
_LINES_IN_A_CELL = 100


def first_rows(block: bytes, separator: str) -> list[tuple[list[str], int]]:
    """The rows that might be the header, each with the number of lines up to its end."""
    lines = block[: 2**20].decode(errors="ignore").split("\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for row in islice(reader, HEADER_WITHIN_ROWS):
            rows.append((row, reader.line_num))
    except csv.Error:
        pass  # no header lies beyond a cell of 128 kB
    return rows


def read_cells(
    label: str, blocks: Iterable[bytes], separator: str, width: int, wanted: Sequence[int], row: int
) -> Iterator[pl.DataFrame]:
    """Frames of `row`, the wanted columns named by position, and `spilt`, without blank rows.

    `spilt` marks a row with a value beyond the header's `width`. The first row is numbered `row`.
    """
    header = (separator.join(map(str, range(width + 1))) + "\n").encode()

    def read(block: bytes, columns: Sequence[int] | None) -> pl.DataFrame:
        return pl.read_csv(
            header + block,
            separator=separator,
            columns=columns,
            infer_schema=False,
            truncate_ragged_lines=True,
        )

    def filled(columns: pl.Expr) -> pl.Expr:
        # A line of backticks fences a table that was pasted from a web page.
        return pl.any_horizontal(columns.str.contains(r"[^\s`]").fill_null(False))

    for block in _whole_rows(blocks):
        if not _quoted_regularly(block, ord(separator)):
            block = _requote(label, block, separator, width, row)
        frame = read(block, sorted({*wanted, width}))
        keep = frame.select(filled(pl.all())).to_series()
        if not keep.all():
            keep = read(block, None).select(filled(pl.all())).to_series()
        frame = frame.with_columns(spilt=filled(pl.col(str(width)))).with_row_index("row", row)
        row += len(frame)
        yield frame.filter(keep)


def _whole_rows(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same lines, in blocks that do not end inside a quoted cell."""
    rest = b""
    for block in blocks:
        block = rest + block
        cut, quotes = len(block), np.count_nonzero(np.frombuffer(block, np.uint8) == _QUOTE)
        for _ in range(_LINES_IN_A_CELL):
            if quotes % 2 == 0:
                break
            line = block.rfind(b"\n", 0, cut - 1) + 1
            cut, quotes = line, quotes - block.count(b'"', line, cut)
        else:
            cut = len(block)  # a stray quote, such as one for inches
        rest = block[cut:]
        if cut:
            yield block[:cut]
    if rest:
        yield rest


def _quoted_regularly(block: bytes, separator: int) -> bool:
    """Whether every quote opens a cell, closes one or is doubled, as polars assumes."""
    data = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    # A block ends in a newline, which index -1 supplies for a quote at its start.
    outside = np.concatenate([data[quotes[0::2] - 1], data[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, [separator, _QUOTE, _NEWLINE]).all())


def _requote(label: str, block: bytes, separator: str, width: int, first_row: int) -> bytes:
    rows = [*_rows(re.sub(f'" +(?=[{separator}\n])', '"', block.decode()), separator)]
    # An export may end every row with a separator, or leave out its last cells.
    usual = Counter(len(row) for row in rows if isinstance(row, list) and len(row) > 1)
    widths = sorted({width, *dict(usual.most_common(1))}, reverse=True)
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    for number, row in enumerate(rows, first_row):
        cells = row if isinstance(row, list) else _with_inner_quotes(row, separator, widths)
        if cells is None:
            raise InputError(
                f'{label}, row {number}: a cell opens with a quotation mark (") and does not close '
                "with one. Close the quotation or remove the mark."
            )
        writer.writerow(cells)
    return out.getvalue().encode()


def _rows(text: str, separator: str) -> Iterator[list[str] | str]:
    """Each row's cells or, if its quotes break the rules, its line."""
    lines, done = io.StringIO(text).readlines(), 0
    while done < len(lines):
        rest = map(lines.__getitem__, range(done, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            yield next(reader)
            done += reader.line_num
        except csv.Error:
            yield lines[done].rstrip("\n")
            done += 1


def _with_inner_quotes(line: str, separator: str, widths: Sequence[int]) -> list[str] | None:
    """The cells of a line whose inner quotes are not doubled, if it fits one of these widths."""
    other, line = f'[^"{separator}]', line + separator
    # A cell may end at a quote once its inner ones are paired, or at any quote, or after a pair.
    endings = r'"[^"]*+(?:"[^"]*+"[^"]*+)*?"', r'".*?"', rf'(?:"[^"]*+"{other}*+)++'
    for width, order in product(widths, (endings, endings[1:], endings[::-1])):
        cell = re.compile(rf" *+({'|'.join(order)}|(?:{other}[^{separator}]*+)?)[{separator}]")
        cells, at = list[str](), 0
        # Each cell may search the rest of the line, so a line of many must not be read to its end.
        while len(cells) < width and (found := cell.match(line, at)):
            text, at = found[1], found.end()
            cells.append(text[1:-1] if text[:1] == text[-1:] == '"' else text)
        if at == len(line) and len(cells) == width:
            return [re.sub(r'\\"|""', '"', text) for text in cells]
    return None
