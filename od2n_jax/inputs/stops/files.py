"""Stops from a file of any kind, and from a map's features."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from od2n_jax.inputs.formats import conditions, maps
from od2n_jax.inputs.formats.columns import STOPS, describe_columns, plain, recognise
from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import frame_table
from od2n_jax.inputs.reading import Reading, counted, listed
from od2n_jax.inputs.stops.lookup import Stops, check_stop_count
from od2n_jax.inputs.stops.rows import check_distinct, checked_stops, with_ids
from od2n_jax.inputs.stops.tables import StopFlags, stops_from_nodes, stops_from_table
from od2n_jax.inputs.stops.unused_columns import report_unused_of_stops
from od2n_jax.runtime.errors import InputError


def read_stops(
    path: Given,
    reading: Reading,
    where: Sequence[str] = (),
    crs: str | None = None,
    join_platforms: bool = True,
    zones: Callable[[], int | None] = lambda: None,
) -> Stops:
    """The stops of a file that meet the conditions in `where`, in degrees.

    Of TNTP nodes, and without conditions, they are the first so many `zones`.
    """
    found, choice = sources(path, in_folder="stops.txt"), StopFlags(where, crs, join_platforms)
    feed = [source for source in found if source.name == "stops.txt"]
    if not feed and (layer := maps.only_map(found, reading)):
        return _from_map(layer, reading, where, crs)
    if [source.kind for source in found] == ["tntp"]:
        return stops_from_nodes(found[0], reading, choice, None if where else zones())
    return stops_from_table(feed or found, reading, choice)


def _from_map(layer: maps.Map, reading: Reading, where: Sequence[str], crs: str | None) -> Stops:
    label = layer.label
    names = {role: STOPS[role] for role in ("stop_id", "stop_name")}
    found = recognise(layer.fields, names, reading.columns)
    for role in names:
        asked = reading.columns.get(role, ())
        if asked and not {*map(plain, asked)} & {*map(plain, layer.fields)}:
            raise InputError(
                f"--columns {role}={asked[0]}: {label} has no such field. Its fields are "
                f"{listed(layer.fields, 30)}."
            )
    if not found:
        raise InputError(
            f"{label} has no stop_id field. Its fields are {listed(layer.fields, 30) or 'none'}. "
            "Name one with --columns stop_id=NAME."
        )
    rows = layer.records.with_columns(**{role: pl.col(str(at)) for role, at in found.items()})
    rows = conditions.rows_that_meet("--stops-where", label, rows, layer.fields, where)
    rows = with_ids(label, "feature", rows)
    # The parts of a zone may be listed one by one, but two points are two stops.
    is_area = pl.Series([maps.is_area(layer.geometries[row - 1]) for row in rows["row"]])
    check_distinct(
        label, "features", rows.with_columns(area=is_area).filter(~pl.all("area").over("stop_id"))
    )
    zones = rows.group_by("stop_id", maintain_order=True).agg(
        pl.col("row").first(), pl.col("stop_name").min(), parts="row"
    )
    check_stop_count(label, len(zones))
    places = [maps.place(layer, parts) for parts in zones["parts"].to_list()]
    x, y, spikes = np.array([place[:3] for place in places]).T
    if spikes.any():
        mended = listed(zones["stop_id"].filter(spikes > 0).to_list())
        reading.note(
            f"{label}: ignored stray corners, far from the rest of the outline of {mended}."
        )
    system = crs or layer.crs
    lon, lat = maps.to_degrees(label, x, y, system) if system else (x, y)
    stops = checked_stops(label, "feature", zones.with_columns(stop_lat=lat, stop_lon=lon), reading)
    chosen = describe_columns({role: layer.fields[at] for role, at in found.items()})
    reading.note(
        f"Stops: {len(stops):,} from {counted(len(rows), 'feature')} of {label} ({chosen})."
    )
    fields = frame_table(label, layer.fields, layer.records).with_columns(found)
    report_unused_of_stops(fields, rows["row"], where, reading)
    rings = iter(_in_degrees(label, [ring for place in places for ring in place.rings], system))
    outlines = {
        stop_id: [next(rings) for _ in place.rings]
        for stop_id, place in zip(zones["stop_id"], places, strict=True)
        if place.rings
    }
    return replace(stops, outlines=outlines)


def _in_degrees(label: str, rings: list[np.ndarray], crs: str | None) -> list[np.ndarray]:
    """To about a metre. Corners that are no place are left out."""
    if rings and crs:
        corners = np.column_stack(maps.to_degrees(label, *np.concatenate(rings).T, crs))  # type: ignore[call-arg]
        rings = np.split(corners, np.cumsum([len(ring) for ring in rings])[:-1])
    return [ring[np.isfinite(ring).all(1)].round(5) for ring in rings]
