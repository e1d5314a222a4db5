"""What becomes of trips whose station id has stood at places far apart."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.times.spellings import EPOCH
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.ends import places
from od2n_jax.inputs.trips.ends.places import APART_KM, Move, Place, Station
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.network.substrate import great_circle_km

SAME_STATION_KM = 0.1
AT_STOP_KM = 0.25


def split_stations(
    all_trips: Sequence[Trips],
    key: str,
    several: Mapping[str, Station],
    fixed: pl.DataFrame,
    reading: Reading,
) -> dict[str, Move]:
    """For stops made from trips. An id stays with its place on --date, or else on the last day.

    Another of its places is a stop too if requests may end there, as on the other dates of a
    study, and no station is there. `fixed` has the lat and lon of the stations that never moved.
    """
    if not several:
        return {}
    day, asked = _days_asked(all_trips, reading.date)
    owns = {name: int(each.place_on(np.array([day]))[0]) for name, each in several.items()}
    taken = fixed.select("lat", "lon").rows()
    taken += [several[name].places[own][:2] for name, own in owns.items()]
    moves, told = {}, []
    for name, station in several.items():
        own = owns[name]
        others = [index for index in range(len(station.places)) if index != own]
        others.sort(key=lambda index: -station.places[index].days[-1])
        ids = [
            name if index == own else f"{name}~{others.index(index) + 2}"
            for index in range(len(station.places))
        ]
        is_stop = [index == own for index in range(len(station.places))]
        for index in others:
            lat, lon, days = station.places[index]
            lats, lons = np.array(taken).T
            free = great_circle_km(lat, lon, lats, lons).min() > SAME_STATION_KM
            if free and np.isin(days, asked).any():
                is_stop[index] = True
                taken.append((lat, lon))
        moves[name] = Move(station, ids, is_stop)
        here = station.places[own]
        for index in others:
            fate = f"the stop {ids[index]}" if is_stop[index] else "no stop of its own"
            told.append(f"{_elsewhere(name, station.places[index], *here[:2])} ({fate})")
    label = " and ".join(dict.fromkeys(trips.label for trips in all_trips))
    when = reading.date or "the last date"
    reading.warn(
        Harm.PARTIAL,
        f"{label}: one station {key} is used for places far apart. {listed(told, 5, width=None)}. "
        f"The {key} stays with its place on {when}, and ends at another place "
        "go to the stop nearest to that. To choose the places yourself, give a file as --stops.",
    )
    return moves


def set_aside_other_places(trips: Trips, stops: Stops, radius_m: float, reading: Reading) -> Trips:
    """For given stops. Ends at a place far from their id's stop go by its coordinates."""
    frames = places.placed_ends(trips)
    ends = pl.concat(frames, how="diagonal") if frames else pl.LazyFrame()
    key = next((key for key in ("id", "name") if key in ends.collect_schema()), None)
    if key is None:
        return trips
    spots, several = places.survey(ends, key)
    stop = (stops.find if key == "id" else stops.find_by_name)(spots["id"])
    spots, stop = spots.filter(stop >= 0), stop[stop >= 0]
    lat, lon = spots["lat"].to_numpy(), spots["lon"].to_numpy()
    km = great_circle_km(lat, lon, stops.lat[stop], stops.lon[stop])
    # Where stops are zones, trips end all over them.
    if 2 * np.sum((km <= AT_STOP_KM) | spots["id"].is_in(list(several)).to_numpy()) <= len(km):
        return trips
    far_km, no_days = max(APART_KM, radius_m / 1000), np.array([], np.int64)
    moves, told = {}, []
    for spot, at, off_km in zip(spots.iter_rows(named=True), stop, km, strict=True):
        name, here = spot["id"], (stops.lat[at], stops.lon[at])
        station = several.get(name)
        if station is None and off_km > far_km and spot["ends"] >= 3 and spot["share"] >= 0.8:
            only = np.zeros(1, np.int64)
            station = Station([Place(spot["lat"], spot["lon"], no_days)], only, only)
        if station is None:
            continue
        near = [bool(great_circle_km(*place[:2], *here) <= far_km) for place in station.places]
        if not all(near):
            moves[name] = Move(station, [name if each else f"{name}~2" for each in near], near)
            far = (place for place, each in zip(station.places, near, strict=True) if not each)
            told += [_elsewhere(name, place, *here) for place in far]
    if moves:
        reading.warn(
            Harm.PARTIAL,
            f"{trips.label}: a stop's {key} is also used for a place far from it. "
            f"{listed(sorted(told), 5, width=None)}. Those ends go by their coordinates, to the "
            "nearest stop within --snap-radius. To serve such a place, add it to the stops, or "
            "give --stops from-trips.",
        )
    return places.apply_moves(trips, key, moves)


def _days_asked(
    all_trips: Sequence[Trips], date: datetime.date | None
) -> tuple[int, NDArray[np.int32]]:
    """The day that settles where an id stands, and all days whose requests may be planned."""
    requests = next((trips for trips in all_trips if trips.are_requests), None)
    asked = np.array([], np.int32)
    if requests is not None:
        days = requests.rows.filter(~pl.col("filtered")).select(places.day_of(requests).unique())
        asked = days.to_numpy()[:, 0]
    if date is None or (requests is not None and requests.undated):
        return int(asked.max() if len(asked) else np.iinfo(np.int32).max), asked
    day = (date - EPOCH).days
    return day, asked[(asked == day) | (asked == day + 1)]  # a window may cross midnight


def _elsewhere(name: str, place: Place, lat: float, lon: float) -> str:
    km = great_circle_km(place.lat, place.lon, lat, lon)
    return f"{name} stood {km:,.1f} km away{place.when()}"
