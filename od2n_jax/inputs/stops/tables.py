"""Stops from a table, a GTFS feed's stops.txt or TNTP nodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from od2n_jax.inputs.formats import conditions, maps, tntp
from od2n_jax.inputs.formats.cells import PLACEHOLDER, id_key, numbers, refuse_cells
from od2n_jax.inputs.formats.columns import INDEX_NAMES, STOPS, plain, recognise
from od2n_jax.inputs.formats.files import Source
from od2n_jax.inputs.formats.tables import Table, TableLayout, only_table
from od2n_jax.inputs.reading import Harm, Reading, listed, quoted
from od2n_jax.inputs.stops import platforms
from od2n_jax.inputs.stops.lookup import Alias, Stops, check_stop_count, one_place
from od2n_jax.inputs.stops.rows import check_distinct, checked_stops, with_ids
from od2n_jax.inputs.stops.unused_columns import report_unused_of_stops

_LAYOUT = TableLayout(STOPS, needs=[("stop_id", "stop_name"), ("stop_lat",), ("stop_lon",)])
_MOST_ROWS = 2_000_000  # before the filter; a national feed has fewer
_AXES = ("stop_lon", "stop_lat")
_GTFS = ("location_type", "parent_station")


class StopFlags(NamedTuple):
    """What the flags say about a stops file."""

    where: Sequence[str]
    crs: str | None
    join_platforms: bool


def stops_from_table(found: Sequence[Source], reading: Reading, choice: StopFlags) -> Stops:
    table, numbered = _open(found, reading)
    feed, rows = _read_rows(table, choice.where)
    label, aliases = table.label, list[Alias]()
    if not any(plain(condition.partition("=")[0]) == "locationtype" for condition in choice.where):
        rows = platforms.called_at(label, rows, reading)
    rows = with_ids(label, "row", rows)
    has_ids = "stop_id" in table.found
    if has_ids:
        check_distinct(label, "rows", rows.unique(list(STOPS), maintain_order=True))
    rows = _with_numbers(table, rows)
    if choice.join_platforms and has_ids and feed["parent_station"].count():
        feed = feed.with_columns(numbers(feed[axis]) for axis in _AXES)
        rows, aliases = platforms.as_stations(label, rows, feed, not choice.crs, reading)
    unplaced = rows.filter(pl.col("stop_lat").is_null())
    rows = rows.drop_nulls("stop_lat")
    if len(unplaced):
        lacking = listed(unplaced["stop_id"].to_list())
        reading.note(f"{label}: left out the stops without coordinates: {lacking}.")
    check_stop_count(label, rows["stop_id"].n_unique())
    x, y = rows["stop_lon"].to_numpy(), rows["stop_lat"].to_numpy()
    lon, lat = maps.to_degrees(label, x, y, choice.crs) if choice.crs else (x, y)
    rows = _without_repeats(label, rows.with_columns(stop_lat=lat, stop_lon=lon), reading)
    stops = checked_stops(label, "row", rows, reading)
    reading.note(f"Stops: {len(stops):,} from {label} ({table.describe(list(table.found))}).")
    # An index that only numbers the rows still finds each stop.
    read = recognise(table.header, STOPS, reading.columns) if numbered else {}
    used = table.with_columns(read | _gtfs_columns(table))
    report_unused_of_stops(used, rows["row"], choice.where, reading)
    ids = set(stops.ids)
    return replace(
        stops,
        aliases=tuple(alias for alias in (*aliases, *numbered) if alias.stop_id in ids),
        row_numbers=frozenset(alias.id for alias in numbered if alias.stop_id in ids),
        unplaced=(*unplaced["stop_id"], *unplaced["stop_name"].drop_nulls()),
    )


def stops_from_nodes(
    source: Source, reading: Reading, choice: StopFlags, zones: int | None
) -> Stops:
    """TNTP states no coordinate system, so what cannot be degrees is taken as a drawing."""
    nodes = tntp.nodes_as_table(tntp.read_tntp(source, reading))
    table, _ = _open([nodes], reading)
    _, rows = _read_rows(table, choice.where)
    label, rows = table.label, with_ids(table.label, "row", rows)
    if zones is not None:
        rows = rows.filter(numbers(rows["stop_id"]) <= zones)
    check_distinct(label, "rows", rows)
    rows = _with_numbers(table, rows, may_lack=False)
    check_stop_count(label, len(rows))
    x, y = rows["stop_lon"].to_numpy(), rows["stop_lat"].to_numpy()
    lon, lat = maps.to_degrees(label, x, y, choice.crs) if choice.crs else (x, y)
    drawn = not choice.crs and bool(np.abs(x).max() > 180 or np.abs(y).max() > 90)
    if drawn:
        lon, lat = ((axis - axis.min()) / (max(np.ptp(x), np.ptp(y)) or 1) for axis in (x, y))
    stops = checked_stops(label, "row", rows.with_columns(stop_lat=lat, stop_lon=lon), reading)
    reading.note(f"Stops: the {len(stops):,} {'zones' if zones else 'nodes'} of {label}.")
    return replace(stops, drawn=drawn)


def _read_rows(table: Table, where: Sequence[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """All of a table's rows, as text, and those that meet the conditions."""
    filters = conditions.by_position(table.header, where)
    extra = {str(position): position for position in filters} | _gtfs_columns(table)
    feed = table.with_columns(extra).read([*table.found, *extra], _MOST_ROWS)
    lacking = [name for name in ("stop_name", *_GTFS) if name not in feed.columns]
    feed = feed.with_columns(pl.lit(None, pl.String).alias(name) for name in lacking)
    if "stop_id" not in feed.columns:
        feed = feed.with_columns(stop_id="stop_name")
    if table.label.lower().endswith("stops.txt"):
        feed = _without_zeros(feed)
    feed = feed.with_columns(platforms.parent_ids(feed))
    parents = {str(table.found.get("stop_id")): "parent_station"}
    kept = conditions.rows_that_meet(
        "--stops-where", table.label, feed, table.header, where, parents
    )
    return feed, kept


def _gtfs_columns(table: Table) -> dict[str, int]:
    return recognise(table.header, {name: [plain(name)] for name in _GTFS}, {})


def _without_zeros(feed: pl.DataFrame) -> pl.DataFrame:
    """GTFS demands coordinates, so feeds write zeros where they have none."""
    places = feed.select(numbers(feed[axis]) for axis in _AXES).to_numpy()
    zeros = (places == 0).all(1)
    others = places[~zeros & np.isfinite(places).all(1)]
    if not len(others) or np.abs(others).max(1).min() < 3 * np.ptp(np.abs(others), axis=0).max():
        return feed  # a drawing may well have a stop at its origin
    return feed.with_columns(feed[axis].set(pl.Series(zeros), None) for axis in _AXES)


def _with_numbers(table: Table, rows: pl.DataFrame, may_lack: bool = True) -> pl.DataFrame:
    """Coordinates as floats. A stop may lack both."""
    empty = pl.col(_AXES).str.contains(PLACEHOLDER).fill_null(True)
    lacks = rows.select(pl.all_horizontal(empty)).to_series()
    lacks &= may_lack and not lacks.all()
    for axis in _AXES:
        values = numbers(rows[axis])
        cause = "which is not a number. Give decimal degrees, such as -73.9770, or remove the row"
        faulty = values.is_null() & ~lacks
        refuse_cells(table.label, table.column(axis), rows["row"], rows[axis], faulty, cause)
        rows = rows.with_columns(values)
    return rows


def _without_repeats(label: str, rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Rows that repeat a stop are one stop, as are the two sides of a road where names are ids."""
    repeats = rows.filter(pl.col("stop_id").is_duplicated())
    for same in repeats.partition_by("stop_id"):
        if not one_place(same["stop_lat"].to_numpy(), same["stop_lon"].to_numpy()):
            check_distinct(label, "rows", same)
    if len(repeats):
        names = listed(repeats["stop_id"].unique(maintain_order=True).to_list())
        reading.note(f"{label}: several rows at one place make one stop each of {names}.")
    return rows.sort(_AXES).unique("stop_id", keep="first").sort("row")


def _open(found: Sequence[Source], reading: Reading) -> tuple[Table, list[Alias]]:
    """A column called index may hold the ids, or be left over from pandas.

    The names then serve as ids unless only the index can. A sound index still finds each stop.
    """
    table = only_table(found, _LAYOUT, reading)
    roles = ["stop_id", "stop_name"]
    if "stop_id" in reading.columns or not set(roles) <= table.found.keys():
        return table, []
    column = table.column("stop_id")
    if plain(column) not in INDEX_NAMES:
        return table, []
    _, index, names = table.read(roles, _MOST_ROWS)
    by_name = table.without("stop_id")
    if index.has_nulls() or index.is_duplicated().any() or not numbers(names).has_nulls():
        return by_name, []
    if names.has_nulls() or names.is_duplicated().any():
        return table, []
    owners = {id_key(number): name for number, name in zip(index, names, strict=True)}
    for name in (name for name in names if owners.get(id_key(name), name) != name):
        reading.warn(
            Harm.PARTIAL,
            f"{table.label}: {quoted(name)} is the name of one stop and the {column} of another, "
            f"so other files find stops by name only. If they give the {column}, add --columns "
            f"stop_id={column}.",
        )
        return by_name, []
    return by_name, [*map(Alias, index, names, names)]
