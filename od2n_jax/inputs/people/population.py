"""Where people live and work: the cells of a grid or a census, as points or polygons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats import maps
from od2n_jax.inputs.formats.cells import TOTAL, head_counts, is_empty
from od2n_jax.inputs.formats.columns import POPULATION, is_off, plain
from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, map_table, only_table
from od2n_jax.inputs.people import places
from od2n_jax.inputs.people.groups import group_columns, read_groups
from od2n_jax.inputs.reading import Reading, counted, quoted
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.errors import InputError

_AS_MAP = TableLayout(
    {role: names for role, names in POPULATION.items() if role not in places.ROLES},
    needs=[("population",)],
)
_AS_TABLE = TableLayout(
    POPULATION, needs=[("population",), ("cell_lat", "cell_shape"), ("cell_lon", "cell_shape")]
)
# The United States' files of population centres give an id in parts, with these many digits.
_ID_PARTS = {"statefp": 2, "countyfp": 3, "tractce": 6, "blkgrpce": 1}


@dataclass(frozen=True, eq=False)
class Population:
    """C cells in the order of their file."""

    label: str
    ids: tuple[str, ...]  # the file's own or, failing that, 1 to C
    lat: NDArray[np.float64]  # [C] degrees, of a point or of a polygon's centroid
    lon: NDArray[np.float64]  # [C]
    people: NDArray[np.float64]  # [C] residents
    jobs: NDArray[np.float64] | None = None  # [C]
    groups: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # [C] residents each
    names: tuple[str, ...] | None = None  # of each cell's neighbourhood; empty where it has none
    # By cell, its simplified outer rings: [N, 2] longitudes and latitudes, anticlockwise. They are
    # for drawing, and a point among polygons has none.
    outlines: Sequence[Sequence[NDArray[np.float64]]] | None = None
    shapes: NDArray[np.object_] | None = None  # [C] the exact polygons, as shapely's, in degrees
    numbered: bool = False  # whether the file has no ids

    def __len__(self) -> int:
        return len(self.ids)


def read_population(source: Given, reading: Reading, crs: str | None = None) -> Population:
    """The cells of a table or a map. `crs` is what `--population-crs` says of its coordinates."""
    found = sources(source)
    layer = maps.only_map(found, reading)
    table = map_table(layer, _AS_MAP, reading) if layer else only_table(found, _AS_TABLE, reading)
    if "cell_shape" not in reading.columns and {"cell_lat", "cell_lon"} <= table.found.keys():
        unread = table.found.get("cell_shape") in table.opaque or "cell_lat" in reading.columns
        table = table.without("cell_shape") if unread else table
    label, groups = table.label, group_columns(table, reading)
    roles = list(table.found)
    table = table.with_columns({str(at): at for at in groups} | _id_parts(table, reading))
    rows = table.read(list(table.found), limits.MAX_CELLS, "Keep only the cells of your area")
    rows = _without_totals(rows, table, reading)
    rows = rows.with_columns(
        _counts(table, rows, role, reading) for role in ("population", "jobs") if role in roles
    )
    if not rows["population"].sum():
        raise InputError(
            f"{label} has no people: {table.column('population')} is 0 or empty in every row. "
            "Name the column of residents with --columns population=NAME."
        )
    rows, placed = places.locate_cells(table, rows, layer, crs, reading)
    people = rows["population"].to_numpy()
    jobs = rows["jobs"].to_numpy() if "jobs" in roles and rows["jobs"].sum() else None
    at_work = "no jobs" if jobs is None else counted(jobs.sum(), "job")
    reading.note(
        f"Population: {counted(people.sum(), 'resident')} and {at_work} in "
        f"{counted(len(rows), 'cell')} of {label} ({table.describe(roles)})."
    )
    residents = read_groups(table, rows, groups, reading)
    report_unused(table, [], reading)
    named = "neighbourhood" in roles and rows["neighbourhood"].count()
    names = tuple(rows["neighbourhood"].fill_null("")) if named else None
    own = _ids(table, rows)
    ids = own or tuple(str(number + 1) for number in range(len(rows)))
    return Population(label, ids, *placed[:2], people, jobs, residents, names, *placed[2:], not own)


def _id_parts(table: Table, reading: Reading) -> dict[str, int]:
    parts = {plain(name): at for at, name in enumerate(table.header) if plain(name) in _ID_PARTS}
    wanted = "cell_id" not in table.found and not is_off("cell_id", reading.columns)
    return parts if wanted and {*_ID_PARTS} - {"blkgrpce"} <= parts.keys() else {}


def _ids(table: Table, rows: pl.DataFrame) -> tuple[str, ...]:
    if parts := [pl.col(of).str.zfill(n) for of, n in _ID_PARTS.items() if of in table.found]:
        rows = rows.with_columns(cell_id=pl.concat_str(parts))
    if "cell_id" not in rows.columns:
        return ()
    fix = "Give each cell one row and its own id, or number the cells with --columns cell_id=none"
    for row in rows.filter(pl.col("cell_id").is_null())["row"][:1]:
        raise InputError(f"{table.label}, row {row}: the cell has no id. {fix}.")
    for twice in rows.filter(pl.col("cell_id").is_duplicated())["cell_id"][:1]:
        first, second = rows.filter(cell_id=twice)["row"][:2]
        raise InputError(
            f"{table.label}, rows {first} and {second}: both are the cell {quoted(twice)}, whose "
            f"people might be counted twice. {fix}."
        )
    return tuple(rows["cell_id"])


def _without_totals(rows: pl.DataFrame, table: Table, reading: Reading) -> pl.DataFrame:
    """A spreadsheet's row of sums."""
    words = [role for role in ("cell_id", "cell_lat", "cell_lon") if role in table.found]
    total = pl.any_horizontal(False, *(pl.col(role).str.contains(TOTAL) for role in words))
    for row in rows.filter(total)["row"]:
        reading.note(f"{table.label}: left out row {row}, which holds totals.")
    return rows.filter(~total.fill_null(False))


def _counts(table: Table, rows: pl.DataFrame, role: str, reading: Reading) -> pl.Series:
    """Censuses leave a cell empty where they found nothing, or too little to publish."""
    column, empty = table.column(role), is_empty(rows[role])
    if empty.any():
        cells = counted(empty.sum(), "cell, which counts", "cells, which count")
        reading.note(f"{table.label}: {column} is empty in {cells} as 0.")
    counts = head_counts(table.label, column, rows["row"], rows[role], table.decimal_comma)
    return pl.Series(role, counts)
