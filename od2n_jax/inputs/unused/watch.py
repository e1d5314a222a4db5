"""Finding the columns that a reader has no use for, and looking into the suspect ones."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from od2n_jax.inputs.formats.columns import UNUSED, is_off, plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.reading import Caution, Reading, listed

_MOST_VALUES = 50  # of a slice that are counted one by one
_MOST_NAMES = 200


class SeenCells(NamedTuple):
    """What a suspect column held, over all the files that have it."""

    label: str
    column: str
    counts: Counter[str]

    @property
    def values(self) -> list[str]:
        """The commonest first. An empty cell is the empty text."""
        return sorted(self.counts, key=lambda value: (-self.counts[value], value))

    @property
    def shown(self) -> str:
        return listed([f"{each or 'empty'} ({self.counts[each]:,})" for each in self.values], 5)


def count_values(cells: pl.Series, _slice: pl.DataFrame) -> dict[str, int]:
    """With the rarest values, such as the times of cancellations, counted as one."""
    counts = cells.rename("value").value_counts().cast({"value": pl.String}).fill_null("")
    counts = counts.sort("count", "value", descending=[True, False])
    common = dict(counts.head(_MOST_VALUES).iter_rows())
    rest = int(counts["count"][_MOST_VALUES:].sum())
    return common | ({"other values": rest} if rest else {})


class Suspect(NamedTuple):
    """A kind of column that seems to change what a row means."""

    pattern: str  # of the whole name, as `plain` spells it
    judge: Callable[[SeenCells], Caution | str | None]  # a warning, a note or nothing
    role: str = ""  # the column is no suspect if this role is found, or switched off
    tally: Callable[[pl.Series, pl.DataFrame], Mapping[str, int]] = count_values
    topic: str = ""  # of the suspects of one topic, only the first finding is told


class UnusedColumns:
    """Watches the tables of one flag, and then says what it saw."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._dismissed = {plain(name) for name in reading.columns.get(UNUSED, ())}
        self._named: dict[tuple[str, ...], list[str]] = defaultdict(list)  # columns, to files
        # By column: the suspect with its rank, the files, and what was counted.
        self._suspects: dict[str, tuple[int, Suspect]] = {}
        self._labels: dict[str, list[str]] = defaultdict(list)
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)

    def watched(
        self,
        table: Table,
        suspects: Sequence[Suspect],
        filters: Mapping[int, Collection[bool]],
        also_used: Collection[int] = (),
    ) -> dict[int, Suspect]:
        """The columns to give to `watch`, by position. A filter that only drops settles nothing."""
        used = {*table.found.values(), *also_used}
        unused = {at: name.strip() for at, name in enumerate(table.header) if at not in used}
        if names := tuple(name for at, name in unused.items() if name and at not in filters):
            self._named[names].append(table.label)
        watched = {}
        for at, name in unused.items():
            if True in filters.get(at, ()) or at in table.opaque or plain(name) in self._dismissed:
                continue
            fits = (each for each in suspects if re.fullmatch(each.pattern, plain(name)))
            suspect = next(fits, None)
            if suspect and not (
                suspect.role in table.found or is_off(suspect.role, self._reading.columns)
            ):
                watched[at] = suspect
                self._suspects.setdefault(name, (suspects.index(suspect), suspect))
                self._labels[name].append(table.label)
        return watched

    def watch(self, table: Table, watched: Mapping[int, Suspect], cells: pl.DataFrame) -> None:
        """Count in a slice, whose watched columns are named by position."""
        for at, suspect in watched.items():
            self._counts[table.header[at].strip()].update(suspect.tally(cells[str(at)], cells))

    def report(self) -> None:
        for names, labels in self._named.items():
            these = "these columns are" if names[1:] else "this column is"
            self._reading.note(f"{_some(labels)}: {these} not used: {listed(names, _MOST_NAMES)}.")
        told = set()
        for name in sorted(self._counts, key=lambda name: self._suspects[name][0]):
            _, suspect = self._suspects[name]
            finding = suspect.judge(SeenCells(_some(self._labels[name]), name, self._counts[name]))
            if finding is None or suspect.topic in told:
                continue
            told.add(suspect.topic or None)
            if isinstance(finding, Caution):
                self._reading.warn(*finding)
            else:
                self._reading.note(finding)


def report_unused(
    table: Table,
    suspects: Sequence[Suspect],
    reading: Reading,
    rows: pl.Series | None = None,
    filters: Mapping[int, Collection[bool]] | None = None,
) -> None:
    """For a table that is read alone, and whose `found` are all used. `rows` are those kept."""
    unused = UnusedColumns(reading)
    if watched := unused.watched(table, suspects, filters or {}):
        extra = {str(at): at for at in watched}
        for cells in table.with_columns(extra).frames(list(extra)):
            kept = cells if rows is None else cells.filter(pl.col("row").is_in(rows.implode()))
            unused.watch(table, watched, kept)
    unused.report()


def _some(labels: Sequence[str]) -> str:
    return listed(list(dict.fromkeys(labels)), 2, width=None)
