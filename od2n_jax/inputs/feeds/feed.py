"""A GTFS feed, read and checked once for all dates."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from od2n_jax.inputs.feeds.calendar import Calendar, read_calendar
from od2n_jax.inputs.feeds.calls import StopTimes, read_calls, seconds
from od2n_jax.inputs.feeds.tables import CALLS, Tables, places_in
from od2n_jax.inputs.formats.cells import numbers, refuse_cells
from od2n_jax.inputs.reading import Reading, counted, listed, quoted
from od2n_jax.inputs.stops.platforms import parent_ids
from od2n_jax.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Feed:
    """Times count from noon less 12 hours of a trip's own service date."""

    label: str
    zone: ZoneInfo | None
    stops: pl.DataFrame  # stop_id, name, lat, lon, parent
    routes: pl.DataFrame  # route_id, short, long, name
    # Those that are sound: trip_id, route_id, service_id, and the first_call and number of calls.
    trips: pl.DataFrame
    calls: pl.DataFrame  # stop (a place in `stops`), arrive_s, depart_s, boards, alights
    frequencies: pl.DataFrame  # trip_id, start_s, end_s, headway_s, exact
    calendar: Calendar
    omissions: tuple[str, ...]  # what was left out, to warn each run that uses the feed


def read_feed(path: Path, reading: Reading) -> Feed:
    """From a zip or a folder."""
    tables = Tables(path, reading)
    zone, calendar, stops = _zone(tables), read_calendar(tables), _stops(tables)
    frequencies = _frequencies(tables)
    listed_trips = tables.by_id("trips.txt", ["trip_id", "route_id", "service_id"])
    trips = listed_trips.with_columns(
        pl.col("route_id").fill_null(""), trip=pl.int_range(pl.len(), dtype=pl.Int32)
    )
    routes = _routes(tables, trips["route_id"])
    calls = read_calls(tables, trips["trip_id"], stops)
    omissions = _omissions(tables.label, trips, calls, calendar, frequencies)
    spans = calls.sound["trip"].rle().struct.unnest()
    lengths = spans["len"].cast(pl.Int64)
    trips = trips[spans["value"]].select(
        "trip_id", "route_id", "service_id", first_call=lengths.cum_sum() - lengths, calls=lengths
    )
    calendar, sound = calendar.only(trips["service_id"].unique()), calls.sound.drop("trip")
    return Feed(tables.label, zone, stops, routes, trips, sound, frequencies, calendar, omissions)


def _zone(tables: Tables) -> ZoneInfo | None:
    """GTFS has all of a feed's agencies keep one clock."""
    rows = tables.read("agency.txt", ["agency_timezone"]).drop_nulls()
    if rows.is_empty():
        return None
    row, name = rows.row(0)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"{tables.label_of('agency.txt')}, row {row}: agency_timezone is {quoted(name)}, which "
            "is no time zone. Write one such as America/New_York."
        ) from error


def _stops(tables: Tables) -> pl.DataFrame:
    """A platform takes its station's name and place if it has none."""
    needed, optional = ["stop_id", "stop_lat", "stop_lon"], ["stop_name", "parent_station"]
    rows = tables.by_id("stops.txt", needed, optional)
    lat, lon = numbers(rows["stop_lat"]), numbers(rows["stop_lon"])
    placed = (lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))
    stops = rows.select(
        "stop_id",
        name="stop_name",
        lat=pl.when(placed).then(lat),
        lon=pl.when(placed).then(lon),
        parent=parent_ids(rows),
    )
    station = places_in(stops["parent"], stops["stop_id"])
    inherited = (stops[of].fill_null(stops[of].gather(station)) for of in ("name", "lat", "lon"))
    return stops.with_columns(inherited).with_columns(name=pl.coalesce("name", "stop_id"))


def _routes(tables: Tables, used: pl.Series) -> pl.DataFrame:
    rows = tables.by_id("routes.txt", ["route_id"], ["route_short_name", "route_long_name"])
    rows = rows.join(used.unique().to_frame(), on="route_id", how="full", coalesce=True)
    routes = rows.select("route_id", short="route_short_name", long="route_long_name")
    return routes.with_columns(name=pl.coalesce("short", "long", "route_id")).sort("route_id")


def _frequencies(tables: Tables) -> pl.DataFrame:
    label, needed = tables.label_of("frequencies.txt"), ["start_time", "end_time", "headway_secs"]
    rows = tables.read("frequencies.txt", ["trip_id", *needed], ["exact_times"])
    start_s, end_s = seconds(rows["start_time"]), seconds(rows["end_time"])
    headway_s = numbers(rows["headway_secs"]).round().cast(pl.Int32, strict=False)
    for column, faulty, cause in (
        ("start_time", start_s.is_null(), "which is no time. Write it as HH:MM:SS"),
        ("end_time", end_s.is_null(), "which is no time. Write it as HH:MM:SS"),
        ("end_time", end_s < start_s, "before start_time. Write 25:00:00 for 01:00 the next day"),
        ("headway_secs", headway_s.fill_null(0) < 1, "and must be 1 second or more. Correct it"),
    ):
        refuse_cells(label, column, rows["row"], rows[column], faulty, cause)
    exact = numbers(rows["exact_times"]).eq_missing(1)
    typed = rows.select("trip_id", start_s=start_s, end_s=end_s, headway_s=headway_s, exact=exact)
    return typed.drop_nulls("trip_id").unique(maintain_order=True)


def _omissions(
    label: str, trips: pl.DataFrame, calls: StopTimes, calendar: Calendar, frequencies: pl.DataFrame
) -> tuple[str, ...]:
    """A sentence for each kind of trip that is left out, or an error if most trips are faulty."""

    def among(numbers: pl.Series) -> pl.Series:
        return trips["trip"].is_in(numbers.unique().implode())

    def ids(chosen: pl.Series) -> pl.Series:
        return trips["trip_id"].filter(chosen)

    sound, flexible = among(calls.sound["trip"]), among(calls.flexible)
    faulty = {
        f"with {cause} (first in {CALLS}, row {group['row'].min()!s})": ids(among(group["trip"]))
        for (cause,), group in calls.faults.group_by("cause", maintain_order=True)
    }
    too_short = ~(sound | flexible | among(calls.faults["trip"]))
    faulty[f"with fewer than two rows in {CALLS}"] = ids(too_short)
    faulty[f"in {CALLS} and not in trips.txt"] = calls.unlisted
    repeated = frequencies["trip_id"].unique(maintain_order=True)
    unlisted = repeated.filter(places_in(repeated, trips["trip_id"]).is_null())
    faulty["in frequencies.txt and not in trips.txt"] = unlisted
    count = sum(map(len, faulty.values()))
    causes = "; ".join(
        f"{len(of):,} {cause}: {listed(of.to_list(), 3)}" for cause, of in faulty.items() if len(of)
    )
    if count > sound.sum():
        raise InputError(
            f"{label}: most trips are faulty. There are {causes}. Correct the feed, or download it "
            "again."
        )
    if not sound.any():
        only = " It has only on-demand (GTFS-Flex) service." * flexible.any()
        raise InputError(
            f"{label} has no trip with fixed stops and times.{only} Give another feed."
        )

    omissions = []
    if count:
        omissions.append(
            f"{label}: left out {counted(count, 'faulty trip')}, and kept {sound.sum():,}. Left "
            f"out are {causes}. To have them, correct the feed of --fixed-lines."
        )
    if flexible.any():
        omissions.append(
            f"{label}: left out the on-demand (GTFS-Flex) rows of "
            f"{counted(int(flexible.sum()), 'trip')}: {listed(ids(flexible).to_list(), 3)}. Only "
            "calls with a fixed stop and time count for --fixed-lines."
        )
    undated = ids(sound & places_in(trips["service_id"], calendar.services()).is_null())
    if len(undated):
        omissions.append(
            f"{label}: no calendar gives dates for the service_id of "
            f"{counted(len(undated), 'trip')}, which are left out: {listed(undated.to_list(), 3)}. "
            "To have them, correct the feed of --fixed-lines."
        )
    return tuple(omissions)
