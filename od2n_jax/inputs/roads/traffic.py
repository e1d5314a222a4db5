"""The factors on driving times, from the user's file."""

from dataclasses import replace

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import numbers, refuse_cells
from od2n_jax.inputs.formats.columns import TRAFFIC, UNUSED
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.reading import Harm, Reading, counted, quoted
from od2n_jax.inputs.trips import times
from od2n_jax.inputs.unused.suspects import DAYS, doubt, varies
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.traffic import LONGEST_SCALED_S, Traffic, make_traffic
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_LAYOUT = TableLayout(TRAFFIC, [["time"], ["factor"]])
_MEANING = "A factor multiplies driving times: write 1.2 for drives that take 20% longer"
# A whole day below the first or above the second is more likely one of shares or percentages.
_USUAL_FACTORS = 0.5, 4
_ONE_KIND = doubt(
    f"{DAYS}|(road|link|edge|segment|street|zone|area|route)(id|name|type|class)?|direction"
    "|(from|to)(stop|node|zone)(id)?|origin|destination",
    varies,
    Harm.WRONG,
    "Every factor holds on all roads, and on any day. Keep the rows of one kind.",
)


def read_traffic(path: Given, reading: Reading) -> Traffic:
    """Rows may come in any order."""
    # --columns time=NAME is about the trips.
    own = replace(reading, columns={UNUSED: reading.columns.get(UNUSED, ())}, offers_columns=False)
    table = open_table(path, _LAYOUT, own)
    label, roles = table.label, list(table.found)
    rows = table.read(roles, 2 * DAY_S, "Keep one day's rows")
    time_s, factor = times.named_times_s(table, "time", rows["time"]), numbers(rows["factor"])
    least, most = limits.TRAFFIC_FACTORS
    for role, faulty, cause in (
        ("time", time_s.is_null(), "which is no time of day. Write it as HH:MM, without a date"),
        ("time", time_s >= 2 * DAY_S, "and must be before 48:00. Later days repeat the second"),
        ("factor", rows["factor"].str.contains("%"), f"which is a percentage. {_MEANING}"),
        ("factor", factor.is_null(), f"which is no number. {_MEANING}"),
        ("factor", ~factor.is_between(least, most), f"and must be {least} to {most}. {_MEANING}"),
    ):
        refuse_cells(label, table.column(role), rows["row"], rows[role], faulty, cause)
    rows = rows.with_columns(time_s=time_s, factor=factor).sort("time_s", "row")
    rows = rows.unique(["time_s", "factor"], keep="first", maintain_order=True)
    if len(twice := rows.filter(pl.col("time_s").is_duplicated())):
        raise InputError(
            f"{label}, rows {twice['row'][0]} and {twice['row'][1]}: two factors start at "
            f"{quoted(twice['time'][0])}. Keep one row for each time: the factor holds for all "
            "roads, and the file is for one kind of day."
        )
    if "end" in roles:
        _check_no_gaps(table, rows)

    factors = rows["factor"].to_list()
    span = f"from {min(factors):g} to {max(factors):g}"
    if max(factors) < _USUAL_FACTORS[0] or min(factors) > _USUAL_FACTORS[1]:
        reading.warn(
            Harm.WRONG,
            f"{label}: every factor is far from 1 ({span}). {_MEANING}. Check --traffic, and "
            "--speed.",
        )
    sorted_ = "" if rows["row"].is_sorted() else " Its rows were put in order of time."
    before = f" Before {rows['time'][0]} the factor is 1." if rows["time_s"][0] else ""
    reading.note(
        f"Traffic: {counted(len(rows), 'factor')} {span} in {label} ({table.describe(roles)})."
        f"{sorted_}{before}"
    )
    report_unused(table, [_ONE_KIND], own)
    return make_traffic(rows["time_s"].to_list(), factors)


def in_traffic(substrate: Substrate, traffic: Traffic) -> Substrate:
    longest_s = max(int(of.max(where=of < UNLIMITED, initial=0)) for of in substrate[:2])
    if longest_s > LONGEST_SCALED_S:
        raise InputError(
            f"--traffic takes drives of at most {LONGEST_SCALED_S // DAY_S} days, and the longest "
            f"takes {longest_s / DAY_S:,.1f}. Check the stops' coordinates and the driving times."
        )
    return substrate._replace(traffic=traffic)


def _check_no_gaps(table: Table, rows: pl.DataFrame) -> None:
    """Periods that state their ends must mean what the file would mean without them."""
    next_s = rows["time_s"].shift(-1, fill_value=rows["time_s"][0])
    # A period may be written as ending at 07:59.
    faulty = (next_s - times.named_times_s(table, "time", rows["end"])) % DAY_S > 60
    cause = "but a factor holds until the next row's time. Add a row for the end of the period"
    refuse_cells(table.label, table.column("end"), rows["row"], rows["end"], faulty, cause)
