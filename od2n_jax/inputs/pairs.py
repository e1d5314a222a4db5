"""Files with a value for pairs of stops, in any format: their entries, as they are written."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats import omx, tntp
from od2n_jax.inputs.formats.cells import TOTAL, tidy
from od2n_jax.inputs.formats.columns import DRIVING_TIMES, OF_PERIOD, Names
from od2n_jax.inputs.formats.files import Source, sources
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, only_table
from od2n_jax.inputs.reading import Harm, Reading, counted, listed, quoted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.unused.suspects import DAYS, PERIODS, doubt, holds_a_no, holds_any, varies
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.errors import InputError

ENDS = ("from_stop", "to_stop")
EndNodes = tuple[NDArray[np.int64], NDArray[np.int64]]
_MOST_ROWS = 2 * limits.MAX_STOPS**2
_SURELY_SQUARE = 6  # stops along the top
_ONE_WAY = "A row is the drive from its first stop to its second. Give the way back its own row."
_OF_DRIVES = (
    doubt(
        f"(?!times?$|hours$)({PERIODS}|{DAYS}|(travel)?mode|vehicletype|scenario)",
        varies,
        Harm.WRONG,
        "Every row holds for any vehicle, at any time. Keep the rows of one kind and, for times "
        "that vary through the day, give --traffic.",
    ),
    doubt("(is)?(oneway|directed)", holds_a_no, Harm.WRONG, _ONE_WAY),
    doubt("(is)?(twoway|bidirectional|bothways|undirected)", holds_any, Harm.WRONG, _ONE_WAY),
    doubt("dir|direction", varies, Harm.PARTIAL, _ONE_WAY),
    doubt(
        "(is)?(closed|blocked|disabled)",
        holds_any,
        Harm.WRONG,
        "Vehicles drive those pairs all the same. Empty the time where there is no route.",
    ),
    doubt(
        "(distance|dist|length)(km|m|metres|meters|miles|mi)?|km|metres|meters|miles",
        holds_any,
        None,
        "Kilometres are measured in straight lines between stops, or along --streets.",
    ),
)


class Entries(NamedTuple):
    """A file's N entries."""

    label: str
    # row, from_stop, to_stop, value and any of OF_PERIOD. A value is text or a float, or null.
    rows: pl.DataFrame
    form: Literal["rows", "square", "tntp"]
    role: str  # of the values
    column: str  # the name of the values, if they have one
    described: str
    decimal_comma: bool = False
    first_thru_node: float = 1  # TNTP: no way leads through a node with a lower number
    unit: str | None = None  # of driving times, in place of what the file says or implies
    table: Table | None = None  # if the form is rows, with the columns that were read

    def ends(self, stops: Stops) -> EndNodes:
        """[N] each: a stop, or NO_STOP."""
        origin, destination = (stops.find(self.rows[end]).astype(np.int64) for end in ENDS)
        return origin, destination

    def are_totals(self, pattern: str = TOTAL) -> NDArray[np.bool_]:
        """[N] whether an entry is one of a spreadsheet's sums."""
        sums = pl.any_horizontal(pl.col(ENDS).cast(pl.String).str.contains(pattern))
        return self.rows.select(sums.fill_null(False)).to_series().to_numpy()

    def first_unknown(self, stops: Stops, among: NDArray[np.bool_]) -> str:
        """What is wrong with the first of these entries, which has an end that is no stop."""
        entry = self.rows[int(among.argmax())]
        text = next(entry[end][0] for end in ENDS if stops.find(entry[end])[0] == NO_STOP)
        return f"{self.label}, row {entry['row'][0]}: {quoted(text)} {stops.why_unknown(text)}."

    def leave_out_unknown(
        self, stops: Stops, unknown: NDArray[np.bool_], allowed: bool, reading: Reading
    ) -> None:
        """Note these entries or, unless they are sums or `allowed`, refuse them."""
        if unknown.any():
            if unknown.all() or not (allowed or self.are_totals()[unknown].all()):
                raise InputError(self.first_unknown(stops, unknown))
            first = self.first_unknown(stops, unknown).partition(". The stops are")[0].rstrip(".")
            reading.note(
                f"{first}. Left out {counted(unknown.sum(), 'such entry', 'such entries')}."
            )


def read_entries(path: Given, names: Names, stops: Stops, reading: Reading) -> Entries:
    """Rows of from, to and a value, a square matrix with ids along its top and left, or OMX or
    TNTP. `names` has the two ends, and then the roles that the values may play, and any OF_PERIOD.
    """
    found, roles = sources(path), [role for role in names if role not in (*ENDS, *OF_PERIOD)]
    if [source.kind for source in found] == ["omx"]:
        return _from_omx(found[0], {role: names[role] for role in roles}, stops, reading)
    if [source.kind for source in found] == ["tntp"]:
        return _from_tntp(tntp.read_tntp(found[0], reading), roles[0], reading)

    def square(header: Sequence[str]) -> dict[str, int] | None:
        stop = stops.find(tidy(pl.Series(header[1:], dtype=pl.String)))
        lacking = [stops.ids[i] for i in np.setdiff1d(np.arange(len(stops)), stop)]
        if lacking and len(stops) - len(lacking) >= max(len(lacking), _SURELY_SQUARE):
            raise InputError(
                f"{path} is a square matrix with no column for the stops {listed(lacking)}. Add "
                "them, or leave them out with --stops-where."
            )
        if lacking:
            return None
        return {"from_stop": 0} | {
            str(at): at for at in range(1, len(header)) if header[at].strip()
        }

    layout = TableLayout(names, [["from_stop"], ["to_stop"], roles], square)
    table = only_table(found, layout, reading)
    if "to_stop" not in table.found:
        rows, comma = _melted(table), table.decimal_comma
        return Entries(table.label, rows, "square", roles[0], "", "a square matrix", comma)
    role = min(table.found.keys() & roles, key=lambda role: (role not in reading.columns, role))
    table = table.without(*(other for other in roles if other != role))
    rows = table.read(list(table.found), _MOST_ROWS).rename({role: "value"})
    named = role, table.column(role), table.describe([*ENDS, role])
    if names is DRIVING_TIMES:
        report_unused(table, _OF_DRIVES, reading)
    return Entries(table.label, rows, "rows", *named, table.decimal_comma, table=table)


def count_zones(paths: Sequence[Given | None]) -> int | None:
    """The number of zones in the first of these files that is TNTP and states it."""
    files = (path for path in paths if isinstance(path, Path) and path.expanduser().is_file())
    for source in (source for path in files for source in sources(path) if source.kind == "tntp"):
        if zones := tntp.read_tntp(source, Reading()).number("NUMBER OF ZONES"):
            return int(zones)
    return None


def _melted(table: Table) -> pl.DataFrame:
    wide = table.read(list(table.found), limits.MAX_STOPS * 2)
    filled = wide.filter(pl.any_horizontal(pl.exclude("row").is_not_null()))
    rows = filled.unpivot(index=["row", "from_stop"], variable_name="to_stop")
    ids = tidy(pl.Series(table.header, dtype=pl.String))
    return rows.with_columns(to_stop=ids.gather(rows["to_stop"].cast(pl.UInt32)))


def _from_tntp(file: tntp.Tntp, role: str, reading: Reading) -> Entries:
    if role == "trips_per_hour":
        return Entries(file.label, tntp.trip_entries(file, reading), "tntp", role, "", "TNTP")
    rows, first = tntp.link_entries(file, reading), file.number("FIRST THRU NODE") or 1
    return Entries(file.label, rows, "tntp", role, "", "TNTP free-flow times", False, first)


def _from_omx(source: Source, values: Names, stops: Stops, reading: Reading) -> Entries:
    matrix = omx.read_matrix(source, values, lambda ids: stops.find(ids) != NO_STOP, reading)
    zones = np.arange(len(matrix.ids))
    if len(zones) ** 2 > _MOST_ROWS:
        zones = np.flatnonzero(stops.find(matrix.ids) != NO_STOP)
        of_zones = f"{len(zones):,} of its {counted(len(matrix.ids), 'zone')}"
        reading.note(
            f"{source.label}: {of_zones} {'is a stop' if len(zones) == 1 else 'are stops'}."
        )
    cells = matrix.values[np.ix_(zones, zones)].ravel()
    value = pl.Series(np.where(np.isin(cells, matrix.missing), np.nan, cells), nan_to_null=True)
    if value.dtype == pl.Float32:
        value = value.cast(pl.String)  # so that 4.15 minutes are not 4.1500001
    origin, destination = np.repeat(zones, len(zones)), np.tile(zones, len(zones))
    rows = pl.DataFrame(
        {
            "row": (origin + 1).astype(np.uint32),
            "from_stop": matrix.ids.gather(origin),
            "to_stop": matrix.ids.gather(destination),
            "value": value.cast(pl.Float64),
        }
    )
    ids = f"ids from {matrix.lookup}" if matrix.lookup else "zones numbered from 1"
    return Entries(source.label, rows, "square", matrix.role, matrix.name, f"{matrix.name}, {ids}")
