"""A GTFS feed, read and checked once for all dates."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from od2n_jax.inputs.feeds.calendar import Calendar, read_calendar
from od2n_jax.inputs.feeds.calls import (
    CONTINUOUS,
    StopTimes,
    durations_s,
    read_calls,
    seconds,
    stops_anywhere,
)
from od2n_jax.inputs.feeds.shapes import Shapes, read_shapes
from od2n_jax.inputs.feeds.tables import CALLS, Tables, places_in
from od2n_jax.inputs.feeds.transfers import Transfers, read_transfers
from od2n_jax.inputs.formats.cells import numbers, refuse_cells
from od2n_jax.inputs.reading import Reading, counted, listed, quoted
from od2n_jax.inputs.stops.platforms import parent_ids
from od2n_jax.runtime.errors import InputError

_ON_DEMAND_BUS = 715  # an extended route_type
BUS = "bus"
# Each mode's basic route_type, and the hundreds of its extended ones.
_MODES = {
    BUS: ([3, 11], [2, 7, 8]),
    "tram": ([0, 5], [9]),
    "metro": ([1, 12], [4, 5, 6]),
    "rail": ([2], [1, 3]),
    "ferry": ([4], [10, 12]),
    "cableway": ([6, 7], [13, 14]),
}


@dataclass(frozen=True, eq=False)
class Feed:
    """Times count from noon less 12 hours of a trip's own service date."""

    label: str
    zone: ZoneInfo | None
    stops: pl.DataFrame  # stop_id, name, lat, lon, parent, zone (of its own clock), has_pathways
    routes: pl.DataFrame  # route_id, short, long, name, mode, booked, hailed
    # Those that are sound: trip_id, route_id, service_id, shape_id, block, first_call, calls.
    trips: pl.DataFrame
    calls: pl.DataFrame  # as `StopTimes.sound`, without the trip. A stop is a place in `stops`
    transfers: Transfers
    frequencies: pl.DataFrame  # trip_id, start_s, end_s, headway_s, exact
    calendar: Calendar
    shapes: Shapes
    omissions: tuple[str, ...]  # what was left out, to warn each run that uses the feed
    # What `hops_km` gave for each shape and stops, which all dates and windows share.
    measured_km: dict[tuple[str | None, bytes], Any] = field(default_factory=dict)


def read_feed(path: Path, reading: Reading) -> Feed:
    """From a zip or a folder."""
    tables = Tables(path, reading)
    (zone, of_zones), calendar = _agency_zone(tables), read_calendar(tables)
    (stops, of_stops), frequencies = _stops(tables, zone), _frequencies(tables)
    needed = ["trip_id", "route_id", "service_id"]
    listed_trips = tables.by_id("trips.txt", needed, ["block_id"], ["shape_id"])
    trips = listed_trips.with_columns(
        pl.col("route_id").fill_null(""), trip=pl.int_range(pl.len(), dtype=pl.Int32)
    )
    routes = _routes(tables, trips["route_id"])
    calls = read_calls(tables, trips["trip_id"], stops, frequencies["trip_id"])
    omissions = _omissions(tables.label, trips, calls, calendar, frequencies)
    spans = calls.sound["trip"].rle().struct.unnest()
    lengths = spans["len"].cast(pl.Int64)
    trips = trips[spans["value"]].select(
        "trip_id",
        "route_id",
        "service_id",
        "shape_id",
        block=pl.col("block_id").rank("dense"),
        first_call=lengths.cum_sum() - lengths,
        calls=lengths,
    )
    transfers = read_transfers(tables, stops, routes, trips)
    blocks = ["block_id in trips.txt"] * trips["block"].drop_nulls().is_duplicated().any()
    if unread := [*tables.unread(), *blocks]:
        reading.note(f"Passed over in {tables.label}: {listed(unread, 40)}.")
    tabled = stops, routes, trips, calls.sound.drop("trip"), transfers, frequencies
    calendar = calendar.only(trips["service_id"].unique())
    shapes, of_shapes = read_shapes(tables, trips["shape_id"].unique())
    omissions += (*of_zones, *of_stops, *transfers.omissions, *of_shapes)
    return Feed(tables.label, zone, *tabled, calendar, shapes, omissions)


def _agency_zone(tables: Tables) -> tuple[ZoneInfo | None, tuple[str, ...]]:
    """The first agency's, and a warning if another differs. GTFS has them all keep one clock."""
    label, column = tables.label_of("agency.txt"), "agency_timezone"
    rows = tables.read("agency.txt", [column]).drop_nulls()
    cause = "which is no time zone. Write one such as America/New_York"
    refuse_cells(
        label, column, rows["row"][:1], rows[column][:1], _no_zone(rows[column][:1]), cause
    )
    names = rows[column].unique(maintain_order=True).to_list()
    several = (
        f"{label} gives several time zones: {listed(names)}. All trips are read in the first, as "
        "GTFS allows only one. If some keep another, split the feed of --fixed-lines."
    )
    return ZoneInfo(names[0]) if names else None, (several,) * (len(names) > 1)


def _no_zone(cells: pl.Series) -> pl.Series:
    """Marks the cells that hold something other than the name of a time zone."""

    def unknown(name: str) -> bool:
        try:
            return not ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return True

    return cells.is_in([*filter(unknown, cells.drop_nulls().unique())]).fill_null(False)


def _stops(tables: Tables, zone: ZoneInfo | None) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """With any warning. A platform takes its station's zone, and the name and place it lacks."""
    optional = ["stop_name", "parent_station", "stop_timezone"]
    rows = tables.by_id("stops.txt", ["stop_id", "stop_lat", "stop_lon"], optional)
    unknown = _no_zone(rows["stop_timezone"])
    warnings = tuple(
        f"{tables.label_of('stops.txt')}, row {row}: stop_timezone is {quoted(name)}, which is no "
        "time zone, so such stops keep the agency's. If that is not the city's, give --timezone."
        for row, name in rows.filter(unknown)["row", "stop_timezone"][:1].iter_rows()
    )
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
    own = rows["stop_timezone"].set(unknown, None)
    joined = pl.col("stop_id").is_in(_ends_of_pathways(tables, stops).implode())
    # The pathways to a long platform end at its boarding areas.
    joined |= pl.col("stop_id").is_in(pl.col("parent").filter(joined).implode())
    stops = stops.with_columns(inherited).with_columns(
        name=pl.coalesce("name", "stop_id"),
        zone=pl.coalesce(own.gather(station), own, pl.lit(zone and zone.key, pl.String)),
        has_pathways=joined,
    )
    return stops, warnings


def _ends_of_pathways(tables: Tables, stops: pl.DataFrame) -> pl.Series:
    """The table only decides a warning. If it cannot be read, any station's platform may be one."""
    ends = ["from_stop_id", "to_stop_id"]
    try:
        return pl.concat(tables.read("pathways.txt", [], ends)[ends])
    except InputError:
        return stops.drop_nulls("parent")["stop_id"]


def _routes(tables: Tables, used: pl.Series) -> pl.DataFrame:
    optional = ["route_short_name", "route_long_name", "route_type", *CONTINUOUS]
    rows = tables.by_id("routes.txt", ["route_id"], optional)
    rows = rows.join(used.unique().to_frame(), on="route_id", how="full", coalesce=True)
    kind = numbers(rows["route_type"]).cast(pl.Int64, strict=False).fill_null(3)
    modes = (
        pl.when(kind.is_in(basic) | (kind // 100).is_in(hundreds)).then(pl.lit(mode))
        for mode, (basic, hundreds) in _MODES.items()
    )
    routes = rows.select(
        "route_id",
        short="route_short_name",
        long="route_long_name",
        mode=pl.coalesce(*modes, pl.lit("other")),
        booked=kind == _ON_DEMAND_BUS,
        hailed=stops_anywhere(rows),
    )
    return routes.with_columns(name=pl.coalesce("short", "long", "route_id")).sort("route_id")


def _frequencies(tables: Tables) -> pl.DataFrame:
    label, needed = tables.label_of("frequencies.txt"), ["start_time", "end_time", "headway_secs"]
    rows = tables.read("frequencies.txt", ["trip_id", *needed], ["exact_times"])
    start_s, end_s = seconds(rows["start_time"]), seconds(rows["end_time"])
    headway_s = durations_s(rows["headway_secs"]).round().cast(pl.Int32, strict=False)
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
    if len(cut_short := ids(among(calls.cut_short["trip"]))):
        omissions.append(
            f"{label}: no time is given at the first or last stop of "
            f"{counted(len(cut_short), 'trip')}: {listed(cut_short.to_list(), 3)} (first in "
            f"{CALLS}, row {calls.cut_short['row'].min()!s}). They run only from their first timed "
            "call to their last. To have the other calls, correct the feed of --fixed-lines."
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
