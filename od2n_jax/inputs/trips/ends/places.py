"""Where the trips of each station id really end: at one place, at several in turn, or anywhere."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.times.spellings import day_to_date
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.inputs.trips.wanted_times import travel_s
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.clock import DAY_S

APART_KM = 1.0
"""Two places of one id lie further apart than this."""

_WITHIN_KM = 0.5  # of a place lie its ends
_CELL_DEGREES = 0.002
_MOST_PLACES = 6
_UNDATED_REQUESTS_DAY = 100_000  # later than any history


class Place(NamedTuple):
    lat: float
    lon: float
    days: NDArray[np.int64]  # since 1970, on which the id was used there, in order

    def when(self) -> str:
        """Such as ` from 2023-05-16 to 2023-05-23`, or nothing without dates."""
        days = self.days[(self.days > 7) & (self.days < _UNDATED_REQUESTS_DAY)]
        if len(days) == 0:
            return ""
        first, last = day_to_date(int(days[0])), day_to_date(int(days[-1]))
        return f" on {first}" if first == last else f" from {first} to {last}"


class Station(NamedTuple):
    """The places of one id."""

    places: Sequence[Place]
    days: NDArray[np.int64]  # [D] in order
    usual: NDArray[np.int64]  # [D] the place that had most ends on each

    def place_on(self, days: NDArray[np.int64]) -> NDArray[np.int64]:
        """Where it was last seen by each day, or else first seen."""
        return self.usual[np.maximum(np.searchsorted(self.days, days, "right") - 1, 0)]


class Move(NamedTuple):
    """What the ends at each place of a station become."""

    station: Station
    ids: Sequence[str]  # the station's own, or another
    is_stop: Sequence[bool]  # if not, the ends go by the place's coordinates


def is_placed(end: str) -> pl.Expr:
    """Whether an end has coordinates. Devices write zero where they had no fix."""
    lat, lon = pl.col(f"{end}_lat"), pl.col(f"{end}_lon")
    return ((lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))).fill_null(False)


def placed_ends(trips: Trips) -> list[pl.LazyFrame]:
    """For each end with coordinates: trip, lat, lon, day and, if the files have them, id, name."""
    rows, frames = trips.rows, []
    for end in (end for end in ENDS if f"{end}_lat" in rows.columns):
        names = {end: "id"} | {f"{end}_{part}": part for part in ("name", "lat", "lon")}
        present = {new: pl.col(old) for old, new in names.items() if old in rows.columns}
        usable = is_placed(end) & ~pl.col("unreadable") & ~pl.col("filtered")
        own = rows.lazy().with_row_index("trip").filter(usable)
        frames.append(own.select("trip", **present, day=day_of(trips)))
    return frames


def day_of(trips: Trips) -> pl.Expr:
    day = (travel_s(trips.rows) // DAY_S).fill_null(0).cast(pl.Int32)
    if not (trips.are_requests and trips.undated):
        return day
    undated = pl.col("file").is_in([table.file for table in trips.undated])
    return pl.when(undated).then(_UNDATED_REQUESTS_DAY).otherwise(day)


def survey(ends: pl.LazyFrame, key: str) -> tuple[pl.DataFrame, dict[str, Station]]:
    """Each id's busiest spot (id, lat, lon, ends and their share there), and ids with several."""
    ends = ends.select(pl.col(key).alias("id"), "lat", "lon", "day").drop_nulls("id")
    cells = _pooled(ends)
    centre = cells.select(pl.col("lat", "lon").first().over("id"))
    km = great_circle_km(*cells.select("lat", "lon").to_numpy().T, *centre.to_numpy().T)
    spots = (
        cells.with_columns(km=km)
        .group_by("id", maintain_order=True)
        .agg(
            pl.first("lat", "lon"),
            pl.sum("ends"),
            share=pl.col("ends").filter(pl.col("km") <= _WITHIN_KM).sum() / pl.sum("ends"),
            far=pl.col("ends").filter(pl.col("km") > APART_KM).sum(),
        )
    )
    suspects = cells.join(spots.filter(pl.col("far") >= 2), on="id", how="semi")
    centres = {
        name: found
        for (name,), own in suspects.partition_by("id", as_dict=True).items()
        if len(found := _centres(own)) > 1
    }
    if not centres:
        return spots, {}
    daily = _pooled(ends.filter(pl.col("id").is_in(list(centres))), "day")
    stations = {
        name: _station(own, centres[name])
        for (name,), own in daily.partition_by("id", as_dict=True).items()
    }
    several = {name: each for name, each in sorted(stations.items()) if len(each.places) > 1}
    # Ids that are mostly spread out name areas, in which two busy spots mean nothing.
    others = spots.filter(~pl.col("id").is_in(list(several)), pl.col("ends") >= 3)
    spread = (others["share"] < 0.75).sum()
    return spots, several if 2 * spread <= len(others) else {}


def apply_moves(trips: Trips, key: str, moves: Mapping[str, Move]) -> Trips:
    """Rename the ends that are at another place than their id's stop.

    An end with no fix, or a stray one, is where its station stood on that day.
    """
    rows = trips.rows
    for end in ENDS:
        column, name = end if key == "id" else f"{end}_name", f"{end}_name"
        if not moves or column not in rows.columns:
            continue
        axes = [f"{end}_lat", f"{end}_lon"]
        blank = {axis: pl.lit(None, pl.Float64) for axis in axes if axis not in rows.columns}
        own = (
            rows.lazy()
            .with_columns(**blank)
            .with_row_index("at")
            .filter(pl.col(column).is_in(list(moves)))
            .select("at", *axes, id=pl.col(column).cast(pl.String), day=day_of(trips))
            .collect()
        )
        targets: list[tuple[str | None, float | None, float | None, bool]] = [(None,) * 3 + (True,)]
        target = np.zeros(len(rows), np.int32)
        for (old,), part in own.partition_by("id", as_dict=True).items():
            station, ids, is_stop = moves[old]
            place = _nearest(part[axes[0]].to_numpy(), part[axes[1]].to_numpy(), station.places)
            place = np.where(place < 0, station.place_on(part["day"].to_numpy()), place)
            for index in (index for index, new in enumerate(ids) if new != old):
                target[part["at"].to_numpy()[place == index]] = len(targets)
                targets.append((ids[index], *station.places[index][:2], is_stop[index]))
        if not target.any():
            continue
        schema = pl.Schema({"id": pl.Categorical(), **dict.fromkeys(axes, pl.Float64())})
        schema["is_stop"] = pl.Boolean()
        new = pl.DataFrame(targets, schema, orient="row")[target]
        rows = rows.with_columns(**blank).with_columns(
            pl.coalesce(new["id"], column).alias(column),
            *(pl.when(new["is_stop"]).then(axis).otherwise(new[axis]) for axis in axes),
        )
        if column != name and name in rows.columns:
            rows = rows.with_columns(pl.when(new["is_stop"]).then(name))
    return trips._replace(rows=rows)


def _pooled(ends: pl.LazyFrame, *more: str) -> pl.DataFrame:
    """Ends counted in cells of about 200 m, busiest first."""
    row, column = ((pl.col(axis) / _CELL_DEGREES).floor().cast(pl.Int64) for axis in ("lat", "lon"))
    return (
        ends.group_by("id", *more, cell=row * 1_000_000 + column)
        .agg(pl.mean("lat", "lon").round(6), ends=pl.len().cast(pl.Int64))
        .with_columns(pl.col("id").cast(pl.String))
        .sort("ends", "cell", "id", descending=[True, False, False])
        .collect()
    )


def _centres(cells: pl.DataFrame) -> list[tuple[float, float]]:
    """The spots with two ends or more, busiest first, if they hold most of an id's ends."""
    lat, lon, ends = (cells[name].to_numpy() for name in ("lat", "lon", "ends"))
    free, held = np.ones(len(ends), bool), 0
    centres: list[tuple[float, float]] = []
    for _ in range(2 * _MOST_PLACES):
        if not free.any() or len(centres) == _MOST_PLACES:
            break
        at = int(free.argmax())
        km = great_circle_km(lat, lon, lat[at], lon[at])
        if (count := ends[free & (km <= _WITHIN_KM)].sum()) >= 2:
            centres.append((float(lat[at]), float(lon[at])))
            held += count
        free &= km > APART_KM
    return centres if held >= 0.7 * ends.sum() else []


def _station(daily: pl.DataFrame, centres: Sequence[tuple[float, float]]) -> Station:
    """Of an id's spots, those that are more than a few stray fixes."""
    spot = _nearest(daily["lat"].to_numpy(), daily["lon"].to_numpy(), centres)
    days, day = np.unique(daily["day"].to_numpy().astype(np.int64), return_inverse=True)
    ends = np.zeros((len(centres), len(days)), np.int64)  # [spot, day]
    np.add.at(ends, (spot[spot >= 0], day[spot >= 0]), daily["ends"].to_numpy()[spot >= 0])
    main = ends[ends.sum(1).argmax()]
    main_days = days[main > 0]

    def is_place(own: NDArray[np.int64]) -> bool:
        if (own == main).all() or own.sum() >= max(5, ends.sum() / 4):
            return True
        # Otherwise it must have had the id to itself for a time.
        ruled = own > 2 * (ends.sum(0) - own)
        if not ruled.any():
            return False
        first, last = days[ruled][[0, -1]]
        if first > main_days[-1] or last < main_days[0]:
            return bool(own[ruled].sum() >= 2)
        return bool(own[ruled].sum() >= max(5, 2 * main[(days >= first) & (days <= last)].sum()))

    real = [index for index, own in enumerate(ends) if own.any() and is_place(own)]
    if ends[real].sum() < 0.7 * daily["ends"].to_numpy().sum():
        real = real[:1]
    places = [Place(*centres[index], days[ends[index] > 0]) for index in real]
    seen = ends[real].any(0)
    return Station(places, days[seen], ends[real].argmax(0)[seen])


def _nearest(
    lat: NDArray[np.float64],
    lon: NDArray[np.float64],
    places: Sequence[tuple[float, float]] | Sequence[Place],
) -> NDArray[np.int64]:
    """The place that each point is at, or -1."""
    km = np.stack([great_circle_km(lat, lon, *place[:2]) for place in places])
    km = np.nan_to_num(km, nan=np.inf)
    return np.where(km.min(0) <= _WITHIN_KM, km.argmin(0), -1)
