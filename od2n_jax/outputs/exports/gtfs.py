"""A run's timetable as a GTFS feed: a route for each vehicle, and one long trip a shift."""

import csv
import datetime
import hashlib
import io
import zipfile
from collections.abc import Iterable, Sequence
from itertools import chain, count
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from od2n_jax.inputs.reading import WARNING, Note, say_nothing
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.timetable import VehicleCalls, vehicle_calls
from od2n_jax.outputs.exports.places import DRAWN, are_drawn
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.outputs.store.street_map import OSM_CREDIT, OSM_URL, StreetMap
from od2n_jax.runtime.clock import clock_text, wall_s
from od2n_jax.runtime.errors import InputError

_BUS = 3
_CHANGE_TAKES_TIME = 2
_LEAST_STEP_KM = 1e-5
_AGENCY = _SERVICE = "od2n"
_WEEKDAYS = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"

_Table = tuple[str, Iterable[Sequence[Any]]]  # a header and rows


class Agency(NamedTuple):
    """Who runs the service."""

    name: str
    url: str
    zone: ZoneInfo
    language: str  # of the stops' names, as a BCP 47 tag


def gtfs_bytes(
    record: RunRecord, agency: Agency, date: datetime.date, note: Note = say_nothing
) -> bytes:
    """The zipped feed, for one date. The same run gives the same bytes."""
    if record.disrupted:
        note("The feed has the times that were published, and leaves out cancelled legs.")
        record = record._replace(timetable=record.disrupted.planned)
    stops, vehicles = record.stops, list(vehicle_calls(record.timetable))
    if not vehicles:
        raise InputError("No vehicle of this run ever moves, so a feed would have no trip.")
    if are_drawn(record):
        raise InputError(
            f"{DRAWN}, and a feed would publish them as real ones. Repeat the run with --stops "
            "that have their true latitudes and longitudes."
        )
    date, shift_s = _service_day(record, vehicles, date, agency.zone, note)
    day, ids = f"{date:%Y%m%d}", [*_distinct_ids(stops.ids).values()]
    vehicle_ids = _distinct_ids(map(str, record.vehicle_ids))
    named = [vehicle_ids[str(record.vehicle_ids[calls.vehicle])] for calls in vehicles]
    routes = [f"vehicle-{vehicle}" for vehicle in named]
    trips, blocks = routes, record.has_shifts
    if blocks:
        trips = [f"{r}-{_turn(record, c.vehicle)}" for r, c in zip(routes, vehicles, strict=True)]
    names = (_one_line(name) or stop for name, stop in zip(stops.names, ids, strict=True))
    places = list(zip(ids, names, *map(_decimals, (stops.lat, stops.lon)), strict=True))
    called = sorted({int(stop) for calls in vehicles for stop in calls[1]})
    change_s = record.summary["settings"]["transfer_time"]
    tables: dict[str, _Table] = {
        "agency": (
            "agency_id,agency_name,agency_url,agency_timezone",
            [(_AGENCY, _one_line(agency.name), agency.url, agency.zone.key)],
        ),
        "stops": (
            "stop_id,stop_name,stop_lat,stop_lon",
            (places[stop] for stop in called),
        ),
        "routes": (
            "route_id,agency_id,route_short_name,route_type",
            ((r, _AGENCY, name, _BUS) for r, name in dict(zip(routes, named, strict=True)).items()),
        ),
        "trips": (
            "route_id,service_id,trip_id" + ",block_id" * blocks,
            ([r, _SERVICE, trip] + [r] * blocks for r, trip in zip(routes, trips, strict=True)),
        ),
        "stop_times": (
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint",
            (
                (
                    trip,
                    *(clock_text(time_s + shift_s, True) for time_s in times_s),
                    ids[stop],
                    place,
                    1,
                )
                for trip, calls in zip(trips, vehicles, strict=True)
                for place, (stop, *times_s) in enumerate(zip(*calls[1:], strict=True), 1)
            ),
        ),
        "calendar": (
            f"service_id,{_WEEKDAYS},start_date,end_date",
            [(_SERVICE, *(int(n == date.weekday()) for n in range(7)), day, day)],
        ),
        "transfers": (
            "from_stop_id,to_stop_id,transfer_type,min_transfer_time",
            ((ids[stop], ids[stop], _CHANGE_TAKES_TIME, change_s) for stop in called),
        ),
    }
    if record.streets:
        tables |= _along_streets(tables, record.streets, trips, vehicles)
    texts = {name: _csv(*table) for name, table in tables.items()}
    version = hashlib.sha256("".join(texts.values()).encode()).hexdigest()[:12]
    texts["feed_info"] = _csv(
        "feed_publisher_name,feed_publisher_url,feed_lang,feed_start_date,feed_end_date,"
        "feed_version,feed_contact_url",
        [(_one_line(agency.name), agency.url, agency.language, day, day, version, agency.url)],
    )
    feed = io.BytesIO()
    with zipfile.ZipFile(feed, "w") as archive:
        for name, text in texts.items():
            entry = zipfile.ZipInfo(f"{name}.txt")
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return feed.getvalue()


def _along_streets(
    tables: dict[str, _Table], streets: StreetMap, trips: list[str], vehicles: list[VehicleCalls]
) -> dict[str, _Table]:
    """The tables that shapes add or widen. A trip passes a stop often, so calls say how far in."""
    points: list[Sequence[Any]] = []
    calls_km: list[str] = []
    for trip, calls in zip(trips, vehicles, strict=True):
        line, called = streets.course(calls.stop)
        lon, lat = line.T
        steps_km = great_circle_km(lat[:-1], lon[:-1], lat[1:], lon[1:])
        # Distances must rise from call to call, even between two stops at one point of a street.
        km = np.array(_decimals(np.cumsum([0, *steps_km.clip(_LEAST_STEP_KM)])))
        places = zip(_decimals(lat), _decimals((lon + 180) % 360 - 180), km, strict=True)
        points += [(trip, *place, number) for number, place in enumerate(places, 1)]
        calls_km += km[called].tolist()

    def widened(name: str, column: str, cells: list[str]) -> _Table:
        header, rows = tables[name]
        return f"{header},{column}", ([*row, cell] for row, cell in zip(rows, cells, strict=True))

    return {
        "trips": widened("trips", "shape_id", trips),
        "stop_times": widened("stop_times", "shape_dist_traveled", calls_km),
        "shapes": (
            "shape_id,shape_pt_lat,shape_pt_lon,shape_dist_traveled,shape_pt_sequence",
            points,
        ),
        "attributions": (
            "organization_name,is_producer,attribution_url",
            [(OSM_CREDIT, 1, OSM_URL)],
        ),
    }


def _turn(record: RunRecord, shift: int) -> int:
    """Which of its vehicle's shifts this is, from 1."""
    shifts = record.summary["shifts_used"]
    vehicle, start_s = shifts[shift]["vehicle_id"], shifts[shift]["start_s"]
    return sum(each["vehicle_id"] == vehicle and each["start_s"] <= start_s for each in shifts)


def _csv(header: str, rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return text.getvalue()


def _service_day(
    record: RunRecord, vehicles: list[VehicleCalls], date: datetime.date, zone: ZoneInfo, note: Note
) -> tuple[datetime.date, int]:
    """The feed's date, and what to add to the run's times.

    GTFS counts from 12 hours before noon, which is not midnight on a day when the clocks change.
    """

    def instant_s(day: datetime.date, time_s: int) -> int:
        midnight = datetime.datetime.combine(day, datetime.time(), zone)
        return round((midnight + datetime.timedelta(seconds=time_s)).timestamp())

    def shown_s(moment_s: int) -> int:
        local = datetime.datetime.fromtimestamp(moment_s, zone).replace(tzinfo=None)
        return round((local - datetime.datetime.combine(date, datetime.time())).total_seconds())

    start_s = record.summary["start_s"]
    times_s = sorted({int(t) for calls in vehicles for column in calls[2:] for t in column})
    zero_s = instant_s(date, start_s) - start_s  # the instant of the run's time 0
    # A run may have been planned for another date than the feed's, or with no time zone.
    if (changes := record.summary.get("clock_changes")) is not None:
        by_first_s = instant_s(date, wall_s(times_s[0], changes)) - times_s[0]
        fitting = (
            each_s
            for each_s in (zero_s, by_first_s)
            if all(shown_s(each_s + time_s) == wall_s(time_s, changes) for time_s in times_s)
        )
        if (fits_s := next(fitting, None)) is None:
            note(
                f"{WARNING}The clocks in {zone.key} on {date} do not change as the run's do, so "
                "some of the feed's times are not those of the duty sheets. To make them agree, "
                f"repeat the run with --date {date} --timezone {zone.key}."
            )
        else:
            zero_s = fits_s
    while (shift_s := zero_s - (instant_s(date, 43_200) - 43_200)) + times_s[0] < 0:
        date -= datetime.timedelta(days=1)
    return date, shift_s


def _distinct_ids(ids: Iterable[str]) -> dict[str, str]:
    """Each on one line. One that would then be another's gets a number, as in van~2."""
    spelt = {each: _one_line(each) for each in ids}
    taken = {each for each in spelt if spelt[each] == each}
    for each in (each for each in spelt if spelt[each] != each):
        choices = chain([spelt[each]], (f"{spelt[each]}~{number}" for number in count(2)))
        spelt[each] = next(choice for choice in choices if choice and choice not in taken)
        taken.add(spelt[each])
    return spelt


def _decimals(values: Iterable[float]) -> list[str]:
    return [f"{value:.6f}" for value in values]


def _one_line(text: str) -> str:
    """GTFS allows no tab or line break in a field."""
    return text.translate(dict.fromkeys(range(32), " ")).strip()
