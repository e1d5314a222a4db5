"""The tables of a feed, wherever in a zip or a folder they lie."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.columns import plain
from od2n_jax.inputs.formats.files import Source, sources
from od2n_jax.inputs.formats.tables import TableLayout, open_tables
from od2n_jax.inputs.reading import Reading, listed, quoted
from od2n_jax.runtime.errors import InputError

CALLS, SHAPES = "stop_times.txt", "shapes.txt"
_NEEDED = ("stops.txt", "trips.txt", CALLS)
_CALENDARS = ("calendar.txt", "calendar_dates.txt")
_FOLLOWED = (*_NEEDED, *_CALENDARS, "agency.txt", "routes.txt", "frequencies.txt", "transfers.txt")
_READ = (*_FOLLOWED, "pathways.txt", SHAPES)
# What only describes, and so could change no journey.
_IDLE_TABLES = (SHAPES, "feed_info.txt", "attributions.txt", "translations.txt", "levels.txt")
_IDLE_COLUMNS = re.compile(
    r"agency.*|.*(name|desc|url|color|headsign|code)|(shape|direction|zone|level|network)id"
    r"|routesortorder|locationtype|timepoint|bikesallowed|carsallowed|"
)
_TABLE_ENDINGS = (".txt", ".geojson")
_USUAL_ROW_BYTES = 60
_BLANK_BYTES = 8  # a byte-order mark and a line end


class Tables:
    """A feed's files. Cells are trimmed text, and null where empty."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.label = str(path)
        # GTFS fixes the names of its columns, so --columns is not about them.
        self._reading = replace(reading, columns={}, shared_roles={}, offers_columns=False)
        self._sources, names = _find(path)
        self._unread_tables = sorted(
            name
            for name in names
            if name.endswith(_TABLE_ENDINGS) and name not in (*_FOLLOWED, *_IDLE_TABLES)
        )
        self._unread_columns: dict[str, None] = {}

    def unread(self) -> list[str]:
        """The tables, and the columns with a value in those read so far, that might matter."""
        return [*self._unread_tables, *self._unread_columns]

    def label_of(self, name: str) -> str:
        return self._sources[name].label if name in self._sources else f"{self.label}/{name}"

    def slices(
        self, name: str, needed: Sequence[str], optional: Sequence[str] = ()
    ) -> Iterator[pl.DataFrame]:
        """`row` and these columns, a slice at a time. A file that is absent has no rows."""
        columns = [*needed, *optional]
        yield pl.DataFrame(schema={"row": pl.UInt32} | dict.fromkeys(columns, pl.String))
        if name not in self._sources or _is_blank(self._sources[name]):
            return
        needs = [[column] for column in needed] or [columns]
        layout = TableLayout({column: [plain(column)] for column in columns}, needs)
        table = open_tables([self._sources[name]], layout, self._reading)[0]
        others = {
            str(at): at
            for at, column in enumerate(table.header if name in _FOLLOWED else ())
            if at not in table.found.values() and not _IDLE_COLUMNS.fullmatch(plain(column))
        }
        table = table.with_columns(others)
        most, rows = limits.MAX_FEED_CALLS if name in (CALLS, SHAPES) else limits.MAX_FEED_ROWS, 0
        for frame in table.frames(list(table.found)):
            for other in others:
                if (frame[other].cast(pl.String) != "0").any():
                    self._unread_columns[f"{table.column(other)} in {name}"] = None
            rows += len(frame)
            if rows > most:
                raise too_large(f"{table.label} has more than {most:,} rows, the limit", rows)
            table.check_not_spilt(frame)
            cells = {c: pl.col(c) if c in table.found else pl.lit(None) for c in columns}
            yield frame.select("row", **{c: cell.cast(pl.String) for c, cell in cells.items()})

    def read(self, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> pl.DataFrame:
        return pl.concat(self.slices(name, needed, optional))

    def by_id(
        self,
        name: str,
        needed: Sequence[str],
        optional: Sequence[str] = (),
        idle: Sequence[str] = (),
    ) -> pl.DataFrame:
        """A table whose first needed column tells its rows apart.

        Repeats count once, even if they differ in the `idle` columns, which change no journey.
        """
        key = needed[0]
        rows = self.read(name, needed, [*optional, *idle]).drop_nulls(key)
        rows = rows.unique([*needed, *optional], keep="first", maintain_order=True)
        if len(twice := rows.filter(pl.col(key).is_duplicated())):
            first, second = twice.filter(pl.col(key) == twice[key][0])["row"][:2]
            raise InputError(
                f"{self.label_of(name)}, rows {first} and {second}: both have the {key} "
                f"{quoted(twice[key][0])}, and they differ. Remove one, or give it another id."
            )
        return rows


def places_in(ids: pl.Series, known: pl.Series) -> pl.Series:
    """Where each id is among distinct ones, or null."""
    places = known.to_frame("id").with_row_index("place")
    found = ids.to_frame("id").join(places, on="id", how="left", maintain_order="left")
    return found["place"].cast(pl.Int32)


def too_large(cause: str, calls: int) -> InputError:
    return InputError(
        f"{cause}. That would need about {calls * limits.BYTES_PER_CALL / 1e9:,.1f} GB of memory "
        "or more. Cut the feed down to the routes and dates that you need."
    )


def _is_blank(source: Source) -> bool:
    with source.open() as stream:
        head = stream.read(_BLANK_BYTES + 1)
    return len(head) <= _BLANK_BYTES and not head.strip(b"\xef\xbb\xbf\xff\xfe\x00\r\n ")


def _find(path: Path) -> tuple[dict[str, Source], set[str]]:
    """The tables by name, and the names of all the files that lie beside them."""
    files: list[Path] = []
    if path.expanduser().is_dir():
        files = _in_folder(path)
        _check_size(path, sum(file.expanduser().stat().st_size for file in files))
        found = [source for file in files for source in sources(file)]
    else:
        _check_size(path, _size_unzipped(path.expanduser()))
        found = sources(path)
        if [source.label for source in found] == [str(path)]:
            raise InputError(
                f"{path} is not a GTFS feed. Give the feed's zip file, or the folder that holds "
                f"its {CALLS}."
            )
    homes = [_home(source) for source in found if source.name == CALLS]
    if len(homes) > 1:
        raise InputError(
            f"{path} holds {len(homes)} feeds: {listed(homes, width=None)}. Unpack it, and give "
            "--fixed-lines once for each that you want."
        )
    named = {source.name: source for source in found if not homes or _home(source) == homes[0]}
    lacking = [name for name in _NEEDED if name not in named]
    if named.keys().isdisjoint(_CALENDARS):
        lacking.append(" or ".join(_CALENDARS))
    if lacking:
        raise InputError(
            f"{path} is not a whole GTFS feed: it has no {' and no '.join(lacking)}. Check the "
            "path, or download the feed again."
        )
    folders = [file.expanduser().parent for file in files if file.name.lower() == CALLS]
    return named, {*named, *(file.name.lower() for home in folders for file in home.iterdir())}


def _home(source: Source) -> str:
    return source.label[: -len(source.name) - 1]


def _in_folder(folder: Path) -> list[Path]:
    """Its own tables or, if it is no feed itself, those of its folders."""
    root, files = folder.expanduser(), []
    for pattern in ("*", "[!.]*/*"):
        files += [file for file in sorted(root.glob(pattern)) if file.name.lower() in _READ]
        if any(file.name.lower() == CALLS for file in files):
            break
    return [folder / file.relative_to(root) for file in files if file.is_file()]


def _size_unzipped(path: Path) -> int:
    """As the zip states it, and no more is ever unpacked. `sources` explains any damage."""
    with suppress(OSError, zipfile.BadZipFile, NotImplementedError):
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                sizes = [(PurePosixPath(m.filename).name, m.file_size) for m in archive.infolist()]
            return sum(size for name, size in sizes if name.lower() in _READ)
    return 0


def _check_size(path: Path, size: int) -> None:
    if size > limits.MAX_FEED_BYTES:
        raise too_large(
            f"{path} has {size / 1e9:,.1f} GB of tables unpacked, and the limit is "
            f"{limits.MAX_FEED_BYTES / 1e9:g} GB",
            size // _USUAL_ROW_BYTES,
        )
