"""What is wrong with a run, and the rows of its files as things that can say so."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import polars as pl

from od2n_jax.inputs.reading import quoted
from od2n_jax.outputs.csv_file import csv_bytes, text_cells
from od2n_jax.outputs.store.stored_run import read_table

FIRST_ROW = 2  # as a spreadsheet counts, under the header
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,9}")


class Violation(Exception):
    """The first thing wrong with a run. `row` counts the header as 1."""

    def __init__(self, path: Path, row: int | None, rule: str, detail: str) -> None:
        super().__init__(f"{path}{f', row {row}' if row else ''}: {rule}: {detail}.")
        self.path, self.row, self.rule = path, row, rule


@dataclass(frozen=True)
class Line:
    """One row of a file, which can report what is wrong with it."""

    path: Path
    row: int
    cells: Mapping[str, Any]

    def fail(self, rule: str, detail: str) -> NoReturn:
        raise Violation(self.path, self.row, rule, detail)

    def number(self, column: str) -> int:
        if not _WHOLE_NUMBER.fullmatch(self.cells[column] or ""):
            self.fail("format", f"{column} is {quoted(self.cells[column])}, not a whole number")
        return int(self.cells[column])

    def find(self, column: str, known: Mapping[str, int], what: str) -> int:
        if self.cells[column] not in known:
            self.fail("ids", f"{column} is {quoted(self.cells[column])}, no {what} of this run")
        return known[self.cells[column]]

    def expect(self, column: str, value: int, rule: str, why: str) -> None:
        if self.number(column) != value:
            self.fail(rule, f"{column} is {self.cells[column]}, but {why} makes it {value}")


def lines(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Line]:
    table = read_table(path, columns, optional=optional)
    for row, cells in enumerate(table.iter_rows(named=True), FIRST_ROW):
        yield Line(path, row, cells)


def numbered(ids: Sequence[Any]) -> dict[str, int]:
    """Each id, as it reads back from a file, to its position."""
    return {text: position for position, text in enumerate(as_written(ids))}


def as_written(ids: Sequence[Any]) -> list[str]:
    """Ids, as they read back from a file."""
    written = csv_bytes(pl.DataFrame({"id": list(map(str, ids))}, {"id": pl.String}))
    return text_cells(written)["id"].to_list()
