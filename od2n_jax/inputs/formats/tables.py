"""Tables in any format: where the header is, which columns matter, and their cells."""

import datetime
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats import delimited
from od2n_jax.inputs.formats.cells import tidy
from od2n_jax.inputs.formats.columns import Names, describe_columns, plain, recognise
from od2n_jax.inputs.formats.files import Source, refuse_damaged, sources
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.maps import Map
from od2n_jax.inputs.formats.text import Text
from od2n_jax.inputs.formats.times.spellings import duration_text
from od2n_jax.inputs.formats.workbooks import Sheet, read_sheets
from od2n_jax.inputs.reading import Reading, listed, quoted
from od2n_jax.runtime.errors import InputError

_SLICE_ROWS = 1_000_000
_USUAL_NAMES = {"time": "request_time", "depot": "stop_id", "cell_lat": "lat", "cell_lon": "lon"}
# Read as Windows-1252, a word in another script becomes a run of accented letters.
_GARBLED = r"[^\x00-\x7f]{4}"
_FEWER_STOPS = f"A run takes at most {limits.MAX_STOPS:,} stops: keep only their rows"


@dataclass(frozen=True)
class TableLayout:
    """What a kind of table must hold."""

    names: Names
    needs: Sequence[Sequence[str]]  # of each group of roles, at least one
    # A second chance for a header that lacks them: the roles and positions of its columns.
    otherwise: Callable[[Sequence[str]], dict[str, int] | None] = lambda _header: None


@dataclass(frozen=True)
class Table:
    """A table whose header has been found."""

    label: str
    header: Sequence[str]
    found: Mapping[str, int]  # role to position
    decimal_comma: bool  # whether the separator suggests one
    _cells: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    _text: Text | None = None
    rows: int | None = None  # if known before they are read
    epoch: datetime.date | None = None  # of a workbook, the day whose serial number is 0
    opaque: Sequence[int] = ()  # the columns that hold neither text, numbers nor times

    def column(self, role: str) -> str:
        return self.header[self.found[role]].strip()

    def describe(self, roles: Sequence[str]) -> str:
        return describe_columns({role: self.column(role) for role in roles})

    def with_columns(self, more: Mapping[str, int]) -> "Table":
        return replace(self, found={**self.found, **more})

    def without(self, *roles: str) -> "Table":
        return replace(self, found={k: at for k, at in self.found.items() if k not in roles})

    def frames(self, roles: Sequence[str]) -> Iterator[pl.DataFrame]:
        """The rows in slices: `row` as a spreadsheet numbers it, `spilt`, and a column a role.

        Text is trimmed, and null where empty. Only Parquet has columns of other types.
        """
        cells = {role: pl.col(str(self.found[role])) for role in roles}
        for frame in self._cells([self.found[role] for role in roles]):
            frame = frame.select("row", "spilt", **cells)
            frame = frame.with_columns(tidy(frame[role]) for role in roles)
            if self._text is not None:
                # Files that were joined end to end repeat their header.
                again = (pl.col(role).eq_missing(self.column(role)) for role in roles)
                frame = frame.filter(~pl.all_horizontal(again))
                if self._text.guessed:
                    self._check_legible(frame, roles)
            yield frame
        if self._text is not None:
            self._text.note_guess()

    def read(
        self, roles: Sequence[str], most_rows: int, advice: str = _FEWER_STOPS
    ) -> pl.DataFrame:
        """The whole of a table in which every row must be sound, as text."""
        frames, rows = [], 0
        for frame in self.frames(roles):
            frames.append(frame)
            rows += len(frame)
            if rows > most_rows:
                raise InputError(
                    f"{self.label} has more than {most_rows:,} rows, the limit for such a table. "
                    f"{advice}."
                )
        if rows == 0:
            raise InputError(f"{self.label} has a header and no rows. Export the data again.")
        whole = pl.concat(frames)
        self.check_not_spilt(whole)
        return whole.select("row", *(pl.col(role).cast(pl.String) for role in roles))

    def check_not_spilt(self, frame: pl.DataFrame, advice: str = "") -> None:
        if frame["spilt"].any():
            raise InputError(
                f"{self.label}, row {frame.filter('spilt')['row'][0]}: more cells than the "
                f"header's {len(self.header)}. Put quotation marks round any cell that holds the "
                f"separator, such as a decimal comma{advice}."
            )

    def _check_legible(self, frame: pl.DataFrame, roles: Sequence[str]) -> None:
        for role in roles:
            garbled = frame.filter(pl.col(role).str.contains(_GARBLED))
            if role not in ("stop_name", "neighbourhood") and not role.isdigit() and len(garbled):
                raise InputError(
                    f"{self.label}, row {garbled['row'][0]}: the file is not Unicode, and "
                    f"{quoted(garbled[role][0])} is not Western European text. Give its code page, "
                    "as in --encoding cp1251, or save it as UTF-8."
                )


@dataclass(frozen=True)
class _Header:
    """A row that might be a header, and the table that it would make."""

    table: Table
    lacking: Sequence[Sequence[str]]


def open_tables(found: Sequence[Source], layout: TableLayout, reading: Reading) -> list[Table]:
    """Every table of this layout among a file's sources: its sheets, or its archive's members."""
    best = [header for source in found for header in _best_headers(source, layout, reading)]
    if not best:
        raise InputError(
            f"{found[0].label} is not a table that od2n reads. Save it as CSV, TSV, Parquet or "
            "xlsx, which may be packed with gzip or zip."
        )
    tables = [header.table for header in best if not header.lacking]
    if not tables:
        raise _no_header(min(best, key=lambda header: len(header.lacking)), reading)
    if skipped := [header.table.label for header in best if header.lacking]:
        reading.note(f"Not read, for lack of the columns needed: {listed(skipped, width=None)}.")
    return tables


def open_table(path: Given, layout: TableLayout, reading: Reading) -> Table:
    """The one table of this layout in a file."""
    return only_table(sources(path), layout, reading)


def only_table(found: Sequence[Source], layout: TableLayout, reading: Reading) -> Table:
    tables = open_tables(found, layout, reading)
    if len(tables) > 1:
        labels = listed([table.label for table in tables], width=None)
        raise InputError(f"{labels} each hold such a table. Save the one you mean on its own.")
    for role in layout.names:
        misses = reading.shared_roles.get(role, [])
        try:
            check_overrides(tables, [role], reading)
            misses.append(None)
        except InputError as error:
            if role not in reading.shared_roles:
                raise
            misses.append(error)
    return tables[0]


def check_shared_roles(reading: Reading) -> None:
    """Once all tables are read, one of them must have had each column that `--columns` names."""
    for misses in reading.shared_roles.values():
        if misses and None not in misses and misses[0]:
            raise misses[0]


def check_overrides(tables: Sequence[Table], roles: Collection[str], reading: Reading) -> None:
    """A column that `--columns` names must exist, or a typing slip would go unnoticed.

    One of the tables is enough, since another may have the usual name.
    """
    headers = [set(map(plain, table.header)) for table in tables]
    for role in (role for role in reading.columns if role in roles):
        wanted = reading.columns[role]
        absent = [name for name in wanted if not any(plain(name) in each for each in headers)]
        for table, header in zip(tables, headers, strict=True):
            if absent and header.isdisjoint(map(plain, wanted)):
                raise InputError(
                    f"--columns {role}={absent[0]}: {table.label} has no such column. Its columns "
                    f"are {listed(table.header, 30)}."
                )


def _best_headers(source: Source, layout: TableLayout, reading: Reading) -> Iterator[_Header]:
    """For each table in a source, the first row that will do as a header, or the nearest miss."""

    def best(candidates: Iterable[Table]) -> _Header:
        misses = []
        for table in candidates:
            header = _recognised(table, layout, reading)
            if not header.lacking:
                return header
            misses.append(header)
        return min(misses, key=lambda miss: (len(miss.lacking), -len(miss.table.header)))

    if source.kind == "text":
        yield best(_text_headers(source, reading))
    elif source.kind == "parquet":
        yield best([_parquet_table(source)])
    elif source.kind == "workbook":
        for sheet in read_sheets(source):
            yield best(_sheet_headers(sheet))


def _text_headers(source: Source, reading: Reading) -> Iterator[Table]:
    text = Text(source, reading)
    head = next(text.blocks(), b"")

    def table(header: list[str], separator: str, row: int, lines: int) -> Table:
        def cells(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
            blocks = text.blocks()
            below = chain([next(blocks).split(b"\n", lines)[-1]], blocks)
            return delimited.read_cells(
                source.label, below, separator, len(header), wanted, row + 1
            )

        return Table(source.label, header, {}, separator == ";", cells, text)

    yield table([], ",", 0, 0)
    for separator in sorted(delimited.SEPARATORS, key=lambda s: -head.count(s.encode(), 0, 4096)):
        for row, (header, lines) in enumerate(delimited.first_rows(head, separator), start=1):
            if any(cell.strip() for cell in header):
                yield table(header, separator, row, lines)


def _parquet_table(source: Source) -> Table:
    damage = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
    try:
        scan = pl.scan_parquet(
            source.path or io.BytesIO(source.whole()), glob=False, hive_partitioning=False
        )
        schema = scan.collect_schema()
        rows = scan.select(pl.len()).collect().item()
    except damage as error:
        refuse_damaged(source.label, error)

    names, kinds = schema.names(), schema.dtypes()
    opaque = [at for at, kind in enumerate(kinds) if kind.is_nested() or kind == pl.Binary]

    def cells(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        for at in (at for at in wanted if at in opaque):
            raise InputError(
                f"{source.label}: column {quoted(names[at])} holds {kinds[at]}, not text, numbers "
                "or times. Choose another with --columns."
            )
        columns = scan.select(pl.nth(i).alias(str(i)) for i in sorted(set(wanted)))
        for first in range(0, rows, _SLICE_ROWS):
            try:
                frame = columns.slice(first, _SLICE_ROWS).collect()
            except damage as error:
                refuse_damaged(source.label, error)
            frame = frame.with_columns(map(duration_text, frame.select(pl.col(pl.Duration))))
            yield frame.with_row_index("row", first + 1).with_columns(spilt=False)

    return Table(source.label, names, {}, False, cells, rows=rows, opaque=opaque)


def _sheet_headers(sheet: Sheet) -> Iterator[Table]:
    label, text, epoch = sheet

    def table(header: list[str], row: int) -> Table:
        def cells(_wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
            filled = pl.any_horizontal(pl.exclude("row").str.contains(r"\S"))
            yield text.with_row_index("row", 1)[row:].filter(filled).with_columns(spilt=False)

        return Table(label, header, {}, False, cells, epoch=epoch)

    yield table([], 0)
    for row, values in enumerate(text.head(delimited.HEADER_WITHIN_ROWS).rows(), start=1):
        header = [value or "" for value in values]
        while header and not header[-1].strip():
            header.pop()
        yield table(header, row)


def frame_table(label: str, header: Sequence[str], cells: pl.DataFrame) -> Table:
    """Of cells that have been read: `row`, and columns named by position."""
    return Table(label, header, {}, False, lambda _wanted: iter([cells.with_columns(spilt=False)]))


def map_table(layer: Map, layout: TableLayout, reading: Reading) -> Table:
    """The fields of a map's features, as a table of this layout."""
    table = frame_table(layer.label, layer.fields or ["none"], layer.records)
    header = _recognised(table, layout, reading)
    if header.lacking:
        raise _no_header(header, reading)
    check_overrides([table], layout.names, reading)
    return header.table


def _recognised(table: Table, layout: TableLayout, reading: Reading) -> _Header:
    found = recognise(table.header, layout.names, reading.columns)
    lacking = [group for group in layout.needs if found.keys().isdisjoint(group)]
    if lacking and (other := layout.otherwise(table.header)):
        found, lacking = other, []
    return _Header(table.with_columns(found), lacking)


def check_rows(label: str, rows: int) -> None:
    if rows > limits.MAX_ROWS:
        raise InputError(
            f"{label} brings the rows to {rows:,}, and the limit is {limits.MAX_ROWS:,}. Reading "
            f"them would need about {rows * limits.BYTES_PER_ROW / 1e9:,.0f} GB of memory. Give "
            "fewer days."
        )


def _no_header(miss: _Header, reading: Reading) -> InputError:
    table = miss.table
    if not table.header:
        return InputError(f"{table.label} is empty. Export the data again.")
    if re.search(r"[\x01-\x08\x0e-\x1a]", "".join(table.header)):
        return InputError(f"{table.label} is not a table. Save it as CSV, TSV, Parquet or xlsx.")
    if table.header[0].startswith("version https://git-lfs"):
        return InputError(f"{table.label} is a Git LFS pointer. Fetch the data: git lfs pull.")
    if any('"FeatureCollection"' in cell for cell in table.header):
        return InputError(f"{table.label} is not valid JSON. Remove what precedes its first brace.")
    check_overrides([table], set(chain(*miss.lacking)), reading)
    roles = list(dict.fromkeys(group[0] for group in miss.lacking))
    usual = " and no ".join(_USUAL_NAMES.get(role, role) for role in roles)
    flag = f", or name them with --columns {','.join(f'{role}=NAME' for role in roles)}"
    return InputError(
        f"{table.label} has no {usual} column. Its columns are {listed(table.header, 30)}. Rename "
        f"them{flag if reading.offers_columns else ''}."
    )
