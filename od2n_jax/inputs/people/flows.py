"""Counted commuters between the cells of a population, as a census publishes them."""

import numpy as np
import polars as pl

from od2n_jax.demand.commuting import Commuting
from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import head_counts, is_empty
from od2n_jax.inputs.formats.columns import FLOWS
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.people.population import Population
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.errors import InputError

_LAYOUT = TableLayout(FLOWS, needs=[(role,) for role in FLOWS])
_ENDS = ("home_cell", "work_cell")
# In the United States, a block's id is its block group's and three more digits, and that is its
# tract's and one more. These are the digits to cut from the flows' ids, and from the cells'.
_CUTS = ((0, 0), (3, 0), (4, 0), (1, 0), (0, 3), (0, 4), (0, 1))
_TRACT_DIGITS = 10  # without a leading zero
_MOST_UNMATCHED = 0.2


def read_flows(source: Given, population: Population, reading: Reading) -> Commuting:
    """Those with both ends in the population, in an order that the file's does not affect."""
    if population.numbered:
        raise InputError(
            f"{population.label} has no column of ids, by which --flows could find its cells. Name "
            "one with --columns cell_id=NAME."
        )
    table = open_table(source, _LAYOUT, reading)
    label, rows = table.label, _read_rows(table, reading)
    total = float(rows["commuters"].sum())
    if not total:
        raise InputError(
            f"{label} has no commuters. Name the column that counts them with --columns "
            "commuters=NAME."
        )
    named = pl.concat([rows[end].unique() for end in _ENDS]).unique().drop_nulls()
    ids, cells = named.cast(pl.String), pl.Series(population.ids)
    cuts = max(
        _CUTS, key=lambda cut: _keys(ids, cut[0]).is_in(_keys(cells, cut[1]).implode()).sum()
    )
    keys = _keys(cells, cuts[1])
    zone = keys.rank("dense") - 1
    zone = zone.fill_null(keys.n_unique() - 1)
    known = pl.DataFrame({"key": keys, "zone": zone}).drop_nulls().unique()
    of_ids = _keys(ids, cuts[0]).replace_strict(known["key"], known["zone"], default=None)
    rows = rows.with_columns(pl.col(_ENDS).replace_strict(named, of_ids, default=None))
    kept = rows.drop_nulls().filter(pl.col("commuters") > 0).sort(pl.all())
    if not (matched := float(kept["commuters"].sum())):
        raise InputError(
            f"No flow of {label} joins two cells of {population.label}. The flows have ids such as "
            f"{listed(ids.sort().to_list(), 2)}, and the cells {listed(population.ids, 2)}. Give "
            "files of the same place and census, or name the cells' ids with --columns "
            "cell_id=NAME."
        )
    reading.note(
        f"Flows: {counted(matched, 'commuter')} of {label} ({table.describe(list(FLOWS))})."
        + " Ids were matched by their first digits." * any(cuts)
    )
    if len(rows.drop_nulls()) < len(rows):
        home_out, work_out = (rows[end].is_null() for end in _ENDS)
        lost, one_end = 1 - matched / total, rows["commuters"].filter(home_out != work_out).sum()
        words = (
            f"{label}: left out {lost:.1%} of its {counted(total, 'commuter')}, whose home or work "
            f"is no cell of {population.label}. Those with one end there number {one_end:,.0f}."
        )
        if lost > _MOST_UNMATCHED:
            fix = "If they should count, give the population of a wider area, from the same census."
            reading.warn(Harm.PARTIAL, f"{words} {fix}")
        else:
            reading.note(words)
    report_unused(table, [], reading)
    jobs = np.zeros(len(population)) if population.jobs is None else population.jobs
    home, work, commuters = (column.to_numpy() for column in kept)
    return Commuting(home, work, commuters, zone.to_numpy(), population.people, jobs)


def _read_rows(table: Table, reading: Reading) -> pl.DataFrame:
    """A slice at a time, since the text of a whole state's ids would not fit in memory."""
    slices, count, empty = [], 0, 0
    for rows in table.frames(list(FLOWS)):
        table.check_not_spilt(rows)
        if (count := count + len(rows)) > limits.MAX_FLOWS:
            raise InputError(
                f"{table.label} has more than {limits.MAX_FLOWS:,} rows, the limit for flows. Keep "
                "only those of your area."
            )
        given = rows["row"], rows["commuters"], table.decimal_comma
        commuters = head_counts(table.label, table.column("commuters"), *given)
        empty += int(is_empty(rows["commuters"]).sum())
        ends = pl.col(_ENDS).cast(pl.String).cast(pl.Categorical)
        slices.append(rows.select(ends, commuters=commuters))
    if not count:
        raise InputError(f"{table.label} has a header and no rows. Export the data again.")
    if empty:
        where = counted(empty, "row, which counts", "rows, which count")
        reading.note(f"{table.label}: {table.column('commuters')} is empty in {where} as 0.")
    return pl.concat(slices)


def _keys(ids: pl.Series, cut: int) -> pl.Series:
    """Equal however an id is spelt: as 06001400100, 6001400100.0 or 1400000US06001400100."""
    keys = ids.str.replace(r"^(?:\d{7}US)?0*(\d+)(?:\.0+)?$", "$1")
    return keys.str.extract(rf"^(\d{{{_TRACT_DIGITS},}})\d{{{cut}}}$") if cut else keys
