"""Stops for users who have only trips: the stations in them, or clusters of their ends."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from od2n_jax.inputs.formats.cells import PLACEHOLDER, as_number, loosely
from od2n_jax.inputs.longitudes import median_longitude, median_of
from od2n_jax.inputs.reading import Harm, Note, Reading, counted, listed
from od2n_jax.inputs.stops.lookup import Stops, make_stops
from od2n_jax.inputs.trips.ends.places import apply_moves, placed_ends, survey
from od2n_jax.inputs.trips.ends.reused_ids import SAME_STATION_KM, split_stations
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.network.substrate import great_circle_km, on_sphere
from od2n_jax.runtime.errors import InputError

# Placeholders that could be a station's code, and codes that could be placeholders.
_MAYBE_STATION = re.compile(r"NA|(?i:nan|nat|nil|unk)|-(1|9+)(\.0)?")
_MAYBE_PLACEHOLDER = re.compile(r"(0+|9{3,})(\.0)?")
_MOST_POINTS = 50_000
# An end is a faulty fix if it lies this many times further out than nine in ten do.
_OUTLIER_FACTOR = 10


def stops_from_trips(all_trips: Sequence[Trips], reading: Reading) -> tuple[Stops, list[Trips]]:
    """Every station with an id or a name, at the median of its coordinates.

    Also returns the trips, in which an id that stood at several places has become one id for each.
    """
    label, ends = trip_ends(all_trips, "--stops from-trips")
    words = {
        key: ends[key].drop_nulls().unique().cast(pl.String)
        for key in ("id", "name")
        if key in ends.columns
    }
    keys = [key for key in words if not words[key].str.contains(PLACEHOLDER).all()]
    if not keys:
        raise InputError(
            f"--stops from-trips: {label} has coordinates but no station ids or names. Let "
            "`od2n stops --cluster 50 --history FILE --out stops.csv` propose stops, and give "
            "those as --stops."
        )
    spots, several = survey(ends.lazy(), keys[0])
    no_stops = _no_stations(label, spots, several, reading)
    several = {name: station for name, station in several.items() if name not in no_stops}
    fixed = spots.filter(~pl.col("id").is_in([*no_stops, *several]))
    if moves := split_stations(all_trips, keys[0], several, fixed, reading):
        all_trips = [apply_moves(trips, keys[0], moves) for trips in all_trips]
        ends = trip_ends(all_trips, "--stops from-trips")[1]
        for _, ids, is_stop in moves.values():
            no_stops += [each for each, kept in zip(ids, is_stop, strict=True) if not kept]
    name = None
    if "name" in keys:
        unnamed = words["name"].filter(words["name"].str.contains(PLACEHOLDER)).to_list()
        name = pl.col("name").filter(~pl.col("name").is_in(unnamed)) if unnamed else pl.col("name")
        name = name.drop_nulls().mode().cast(pl.String).min()
    stations = (
        ends.drop_nulls(keys[0])
        .group_by(stop_id=keys[0])
        .agg(pl.median("lat"), median_of(ends["lon"]), stop_name=name)
        .with_columns(pl.col("stop_id", "stop_name").cast(pl.String))
        .filter(~pl.col("stop_id").is_in(no_stops))
        .sort(pl.col("stop_id").str.len_chars(), "stop_id")
    )
    # Exports often spell one station both 7 and 7.0, or in two cases. Either finds the one kept.
    places: dict[object, tuple[float, float]] = {}
    distinct = []
    for stop_id, lat, lon in stations.select("stop_id", "lat", "lon").iter_rows():
        number = as_number(stop_id)
        key = loosely(stop_id) if number is None and keys[0] == "name" else number
        twin = places.get(key)
        distinct.append(twin is None or great_circle_km(lat, lon, *twin) > SAME_STATION_KM)
        if key is not None:
            places.setdefault(key, (lat, lon))
    stations = stations.filter(pl.Series(distinct, dtype=pl.Boolean))
    stops = make_stops(
        f"--stops from-trips on {label}",
        stations["stop_id"].to_list(),
        stations["stop_name"].to_list(),
        stations["lat"].to_numpy(),
        stations["lon"].to_numpy(),
    )
    reading.note(f"Stops: the {counted(len(stops), 'station')} of {label}.")
    return stops, list(all_trips)


def _no_stations(
    label: str, spots: pl.DataFrame, moved: Collection[str], reading: Reading
) -> list[str]:
    """The ids that stand for no station, by their spelling and by where their trips end."""
    lat, lon = spots["lat"].to_numpy(), spots["lon"].to_numpy()
    busy = spots.filter(pl.col("ends") >= 3)
    mostly_points = 2 * (busy["share"] >= 0.8).sum() > len(busy)
    placeholders, scattered = [], []
    for at, (name, ends, share) in enumerate(spots.select("id", "ends", "share").iter_rows()):
        if _MAYBE_STATION.fullmatch(name):
            alone = (great_circle_km(lat, lon, lat[at], lon[at]) <= SAME_STATION_KM).sum() == 1
            if not (alone and ends >= 2 and (share >= 0.8 or not mostly_points)):
                placeholders.append(name)
        elif re.match(PLACEHOLDER, name):
            placeholders.append(name)
        elif mostly_points and name not in moved:
            if _MAYBE_PLACEHOLDER.fullmatch(name) and ends >= 3 and share < 0.6:
                placeholders.append(name)
            elif ends >= 8 and share < 0.4:
                scattered.append(name)
    if placeholders:
        reading.note(
            f"{label}: ends marked {listed(sorted(placeholders))} have no station, and go by their "
            "coordinates."
        )
    if scattered:
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the ends marked {listed(sorted(scattered))} lie all over the area, so they "
            "were taken to have no station, and go by their coordinates. To make a stop of such "
            "an id, list it in a file for --stops.",
        )
    return placeholders + scattered


def cluster_stops(
    label: str, ends: pl.DataFrame, count: int, seed: int, radius_m: float, within: str, note: Note
) -> Stops:
    """Stops by k-means on the ends of trips, busiest first, each where trips really ended."""
    from sklearn.cluster import KMeans

    lat, lon = ends["lat"].to_numpy(), ends["lon"].to_numpy()
    out_km = great_circle_km(lat, lon, np.median(lat), median_longitude(ends["lon"]))
    faulty = out_km > _OUTLIER_FACTOR * max(np.quantile(out_km, 0.9), 1)
    if faulty.any():
        note(
            f"{label}: left out "
            f"{counted(faulty.sum(), 'trip end that lies', 'trip ends that lie')} far from all "
            "others."
        )

    # Ends are pooled on a grid, of a metre or as much coarser as bounds the work.
    points = ends.filter(~faulty).select("lat", "lon", weight=pl.lit(1, pl.Int64))
    for step in 1e-5 * 2.0 ** np.arange(20):
        on_grid = (pl.col("lat", "lon") / step).round() * step
        points = points.group_by(on_grid).agg(pl.sum("weight"))
        if len(points) <= _MOST_POINTS:
            break
    lat, lon, weight = (column.to_numpy() for column in points.sort("lat", "lon"))
    lon = lon.clip(-180, 180)
    if len(points) < count:
        raise InputError(
            f"--cluster {count}: the trips of {label} end at only {counted(len(points), 'place')}. "
            "Ask for fewer stops."
        )
    xyz = on_sphere(lat, lon)
    means = KMeans(count, n_init=4 if count <= 200 else 1, random_state=seed)
    cluster = means.fit_predict(xyz, sample_weight=weight)
    # A mean can lie in a river, so each stop moves to its cluster's nearest point.
    off_centre = np.linalg.norm(xyz - means.cluster_centers_[cluster], axis=1).round(12)
    order = np.lexsort((off_centre, cluster))
    chosen = order[np.unique(cluster[order], return_index=True)[1]]
    chosen = chosen[np.argsort(-np.bincount(cluster, weight)[cluster[chosen]], kind="stable")]
    ids = [str(rank + 1) for rank in range(len(chosen))]
    stops = make_stops(label, ids, [None] * len(ids), lat[chosen].round(6), lon[chosen].round(6))

    metres = stops.nearest(lat, lon)[1]
    note(
        f"Proposed {counted(len(stops), 'stop')}. Trips end "
        f"{np.average(metres, weights=weight):,.0f} m from one on average, and "
        f"{np.average(metres <= radius_m, weights=weight):.1%} end within {within}."
    )
    return stops


def trip_ends(all_trips: Sequence[Trips], flag: str) -> tuple[str, pl.DataFrame]:
    """Those of `placed_ends`, in one table."""
    label = " and ".join(dict.fromkeys(trips.label for trips in all_trips))
    frames = [
        frame.with_columns(trip=pl.col("trip").cast(pl.Int64) * len(all_trips) + at).collect()
        for at, trips in enumerate(all_trips)
        for frame in placed_ends(trips)
    ]
    if not sum(map(len, frames)):
        if any("origin_lat" in trips.rows.columns for trips in all_trips):
            raise InputError(
                f"{flag} needs trips with coordinates, and none in {label} can be degrees. If they "
                "are in feet or metres, name their coordinate system, as in --stops-crs EPSG:2263."
            )
        raise InputError(
            f"{flag} needs trips with coordinates in degrees, and {label} has none. Give a --stops "
            "file, or name the columns with --columns origin_lat=NAME,origin_lon=NAME,"
            "destination_lat=NAME,destination_lon=NAME."
        )
    return label, pl.concat(frames, how="diagonal")
