"""From the ends of trips, as written, to stops."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import PLACEHOLDER
from od2n_jax.inputs.longitudes import median_longitude, median_of
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.ends.places import is_placed
from od2n_jax.inputs.trips.ends.reused_ids import AT_STOP_KM, set_aside_other_places
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.errors import InputError

TOO_FAR = -2
MISSING = -3
POINTS = ("origin_lat", "origin_lon", "destination_lat", "destination_lon")


def locate(
    trips: Trips,
    stops: Stops,
    radius_m: float,
    reading: Reading,
    own_stops: bool,
    on_lines: bool = False,
) -> pl.DataFrame:
    """The rows with `origin_stop` and `destination_stop`: a stop, NO_STOP, TOO_FAR or MISSING.

    An id decides, then a name, then the nearest stop within the radius. `origin` and
    `destination` keep what was written or, for bare coordinates, the stop that they went to.
    An end with coordinates has a column such as `origin_snapped`, for whether those decided.
    `own_stops` says that the stops were made from these trips. `on_lines` says that the trips
    lie along fixed lines, and so need not come near any stop.
    """
    note, snapped = reading.note, 0
    columns: dict[str, pl.Series] = {}
    own_ids = _ids_are_the_files_own(trips.rows, stops, radius_m)
    if own_ids:
        note(
            f"{trips.label}: the ids belong to other places than the stops, so coordinates decide."
        )
    elif not own_stops:
        trips = set_aside_other_places(trips, stops, radius_m, reading)
    rows, wanted = trips.rows, ~trips.rows["filtered"].to_numpy()
    for end in ENDS:
        stop = np.full(len(rows), MISSING, np.int32)
        written = pl.repeat(None, len(rows), dtype=pl.Categorical, eager=True)
        ways = [(end, stops.find), (f"{end}_name", stops.find_by_name)]
        # An operator's id may equal a row's number by accident.
        for column, find in reversed(ways) if stops.row_numbers else ways:
            if column in rows.columns:
                found = find(rows[column])
                cells = _without_placeholders(rows, end, column, found, stops)
                open_rows = (stop < 0) & cells.is_not_null().to_numpy()
                if f"{end}_lat" in rows.columns:  # coordinates tell namesakes apart
                    placed = rows.select(is_placed(end)).to_series().to_numpy()
                    open_rows &= ~(placed & stops.is_shared_name(cells))
                stop[open_rows] = found[open_rows]
                written = written.fill_null(cells)
        if f"{end}_lat" in rows.columns:
            if own_ids:
                has_points = pl.col(f"{end}_lat").is_not_null().any().over("file")
                stop[rows.select(has_points).to_series().to_numpy()] = MISSING
            open_rows = (stop < 0) & wanted & rows.select(is_placed(end)).to_series().to_numpy()
            lat, lon = (rows[f"{end}_{axis}"].to_numpy()[open_rows] for axis in ("lat", "lon"))
            nearest, metres = stops.nearest(lat, lon)
            stop[open_rows] = np.where(metres <= radius_m, nearest, TOO_FAR)
            snapped += int(np.sum(metres <= radius_m))
            columns[f"{end}_snapped"] = pl.Series(open_rows & (stop >= 0))
            ids = pl.Series([*stops.ids, None], dtype=pl.Categorical)
            written = written.fill_null(ids.gather(np.where(stop < 0, len(stops), stop)))
        columns |= {end: written, f"{end}_stop": pl.Series(stop)}
    if snapped and not on_lines:
        note(
            f"{trips.label}: {counted(snapped, 'trip end')} went to the nearest stop within "
            f"{radius_m:g} m."
        )
    kept = rows.select(pl.exclude("^(origin|destination).*$")).with_columns(**columns)
    for end in ENDS:
        codes = kept[f"{end}_stop"].filter(wanted)
        if not ((codes >= 0).any() or (on_lines and (codes == TOO_FAR).any())):
            raise _nothing_matches(trips._replace(rows=rows.filter(wanted)), stops, end, radius_m)
    return kept


def trip_points(trips: Trips) -> list[pl.Series]:
    """The columns POINTS, if any end has coordinates. They are null where an end has none."""
    placed = [end for end in ENDS if f"{end}_lat" in trips.rows.columns]
    columns = [
        pl.when(is_placed(end)).then(f"{end}_{axis}") if end in placed else pl.lit(None)
        for end in ENDS
        for axis in ("lat", "lon")
    ]
    named = (of.cast(pl.Float64).alias(name) for of, name in zip(columns, POINTS, strict=True))
    return trips.rows.select(named).get_columns() if placed else []


def _without_placeholders(
    rows: pl.DataFrame, end: str, column: str, found: NDArray[np.int32], stops: Stops
) -> pl.Series:
    """Null for NULL, NA and the like, unless a stop is so called and the end may be there."""
    cells = rows[column]
    distinct = cells.unique().cast(pl.String)
    words = distinct.filter(distinct.str.contains(PLACEHOLDER)).to_list()
    if not words:
        return cells
    empty = cells.is_in(words).fill_null(False).to_numpy(writable=True)
    at = np.flatnonzero(empty & (found >= 0))
    empty[at] = False
    if f"{end}_lat" in rows.columns:
        at = at[rows[at].select(is_placed(end)).to_series().to_numpy()]
        lat, lon = (rows[f"{end}_{axis}"].gather(at).to_numpy() for axis in ("lat", "lon"))
        km = great_circle_km(lat, lon, stops.lat[found[at]], stops.lon[found[at]])
        empty[at] = (km > AT_STOP_KM) & (stops.nearest(lat, lon)[0] != found[at])
    return rows.select(pl.when(pl.Series(~empty)).then(column)).to_series()


def _ids_are_the_files_own(rows: pl.DataFrame, stops: Stops, radius_m: float) -> bool:
    """Whether ids that match stops' ids do so by accident, as bike station 79 and taxi zone 79."""
    if not {"origin", "origin_lat"} <= set(rows.columns):
        return False
    places = (
        rows.lazy()
        .filter(is_placed("origin"), ~pl.col("filtered"))
        .group_by("origin")
        .agg(lat=pl.median("origin_lat"), lon=median_of(rows["origin_lon"]))
        .collect()
    )
    places = places.with_columns(stop=stops.find(places["origin"])).filter(pl.col("stop") >= 0)
    lat, lon, stop = (places[name].to_numpy() for name in ("lat", "lon", "stop"))
    near = great_circle_km(lat, lon, stops.lat[stop], stops.lon[stop]) * 1000 <= radius_m
    agree = near | (stops.nearest(lat, lon)[0] == stop)
    return 2 * int(agree.sum()) < len(agree)


def _nothing_matches(trips: Trips, stops: Stops, end: str, radius_m: float) -> InputError:
    rows = trips.rows
    if f"{end}_lat" in rows.columns:
        axes = rows[f"{end}_lat"], rows[f"{end}_lon"]
        lat, lon = (np.array([median_longitude(of.filter(of != 0))], float) for of in axes)
        where = f"{trips.label}: the {end}s lie around latitude {lat[0]:g}, longitude {lon[0]:g}"
        if abs(lat[0]) > 180 or abs(lon[0]) > 180:
            return InputError(
                f"{where}, which cannot be degrees. Name their coordinate system, as in "
                "--stops-crs EPSG:2263."
            )
        if not np.isnan(lat + lon).any():
            metres, swapped_m = stops.nearest(lat, lon)[1][0], stops.nearest(lon, lat)[1][0]
            fix = "Give the --stops of these trips, or a larger --snap-radius"
            if swapped_m < metres / 10:
                fix = "Latitude and longitude look swapped, here or in the stops. Exchange them"
            return InputError(
                f"{where}, {metres / 1000:,.1f} km from any stop, and none is within --snap-radius "
                f"{radius_m:g} m of one. {fix}."
            )
    written = [rows[column] for column in (end, f"{end}_name") if column in rows.columns]
    examples = (
        pl.concat(written).drop_nulls().unique(maintain_order=True).to_list() if written else []
    )
    if not examples:
        return InputError(
            f"{trips.label}: no row has a usable {end}, as an id, a name or decimal degrees. Name "
            f"another column with --columns {end}=NAME."
        )
    return InputError(
        f"{trips.label}: no {end} is a known stop. The file has {listed(examples, 3)}, and the "
        f"stops are {listed(stops.ids, 3)}. Give the --stops of these trips, or name another "
        f"column with --columns {end}=NAME."
    )


def warn_of_unplaced_ends(label: str, rows: pl.DataFrame, stops: Stops, reading: Reading) -> None:
    """Of ends that the stops file has but cannot place. `rows` are those that `locate` returns."""
    unknown = (rows[end].filter(rows[f"{end}_stop"] == NO_STOP).cast(pl.String) for end in ENDS)
    texts = pl.concat(unknown).drop_nulls().unique().sort().to_list()
    if shared := [text for text in texts if stops.namesakes(text)]:
        ids = listed([stops.ids[stop] for stop in stops.namesakes(shared[0])])
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the trips from or to {listed(shared)} are left out, since stops that lie "
            f"far apart share each name, as {ids} do. Give ids in the trips, or keep one stop of "
            "each name with --stops-where.",
        )
    if unplaced := sorted(set(texts) & set(stops.unplaced)):
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the trips from or to {listed(unplaced)} are left out, since those stops "
            "have no coordinates. Give them some in --stops.",
        )
