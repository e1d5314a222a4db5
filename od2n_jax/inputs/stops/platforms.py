"""GTFS: which rows of stops.txt are stops, and which are other names for one."""

import numpy as np
import polars as pl

from od2n_jax.inputs.formats.cells import as_number, numbers
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.inputs.stops.lookup import Alias
from od2n_jax.network.substrate import great_circle_km

_NOT_PLATFORMS = [1.0, 2.0, 3.0, 4.0]  # stations, entrances, nodes and boarding areas
# Some feeds make a whole village one station. A platform further away than this is its own stop.
_WIDEST_STATION_KM = 0.5
_OWN = ("row", "stop_id", "stop_name", "stop_lat", "stop_lon")


def parent_ids(feed: pl.DataFrame) -> pl.Series:
    """`parent_station` as the ids are spelt. Saved from a data frame, 7 has often become 7.0."""
    parents = feed["parent_station"]
    unlisted = parents.filter(~parents.is_in(feed["stop_id"].implode())).unique()
    if unlisted.is_empty():
        return parents
    ids = {as_number(id_): id_ for id_ in feed["stop_id"].drop_nulls()} | {None: None}
    return parents.replace({text: ids.get(as_number(text)) or text for text in unlisted})


def called_at(label: str, rows: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Without the rows whose `location_type` says that vehicles do not stop there."""
    other = numbers(rows["location_type"]).is_in(_NOT_PLATFORMS).fill_null(False)
    if not other.any() or other.all():
        return rows
    if lost := (other & ~rows["stop_id"].is_in(rows["parent_station"].implode())).sum():
        reading.note(f"{label}: left out {counted(int(lost), 'row')} whose location_type is not 0.")
    return rows.filter(~other)


def as_stations(
    label: str, rows: pl.DataFrame, feed: pl.DataFrame, in_degrees: bool, reading: Reading
) -> tuple[pl.DataFrame, list[Alias]]:
    """One stop for the `rows` that share a `parent_station`, which may be any row of `feed`.

    It has the station's id and place, unless there is only one platform.
    """
    platforms: dict[str, list[dict]] = {}
    for row in rows.iter_rows(named=True):
        platforms.setdefault(row["parent_station"] or row["stop_id"], []).append(row)
    parents = feed.filter(pl.col("stop_id").is_in(list(platforms))).iter_rows(named=True)
    stations = {row["stop_id"]: row for row in parents}
    stops, aliases, joined = [], [], 0
    for station_id, group in platforms.items():
        group.sort(key=lambda row: (not _is_placed(row), row["stop_id"]))
        station = stations.get(station_id, group[0] | {"stop_id": station_id})
        if not _is_placed(station):
            station = station | {axis: group[0][axis] for axis in ("stop_lat", "stop_lon")}
        far = [row for row in group if in_degrees and _km(row, station) > _WIDEST_STATION_KM]
        near = [row for row in group if row not in far]
        stops += far
        if near:
            stop = near[0] if len(near) == 1 and _is_placed(near[0]) else station
            stops.append(stop)
            joined += len(near) > 1
            aliases += [_alias(row, stop["stop_id"]) for row in (station, *near)]

    # Entrances and boarding areas, and the platforms of stations that a filter chose.
    stop_of = {alias.id: alias.stop_id for alias in aliases}
    own = {stop["stop_id"] for stop in stops}
    chose_stations = (numbers(rows["location_type"]) == 1).any()
    is_part = numbers(feed["location_type"]).is_in(_NOT_PLATFORMS).fill_null(False) | chose_stations
    for row in feed.filter(is_part, pl.col("parent_station").is_in(list(stop_of))).to_dicts():
        if row["stop_id"] and row["stop_id"] not in own:
            aliases.append(Alias(row["stop_id"], "", stop_of[row["parent_station"]]))
    if joined:
        reading.note(
            f"{label}: the platforms of {counted(joined, 'station')} are one "
            f"stop{' each' * (joined > 1)}, under the station's id. To keep them apart, give "
            "--twin-stops keep."
        )
    frame = pl.DataFrame([{name: stop[name] for name in _OWN} for stop in stops], rows[_OWN].schema)
    return frame.sort("row"), [a for a in aliases if a.id != a.stop_id]


def _alias(row: dict, stop_id: str) -> Alias:
    return Alias(row["stop_id"], row["stop_name"] or "", stop_id)


def _is_placed(row: dict) -> bool:
    return row["stop_lat"] is not None and row["stop_lon"] is not None


def _km(one: dict, other: dict) -> float:
    if not _is_placed(one):
        return 0
    ends = (row[axis] for row in (one, other) for axis in ("stop_lat", "stop_lon"))
    return float(np.asarray(great_circle_km(*ends)))
