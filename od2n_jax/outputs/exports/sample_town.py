"""A made-up town on a grid of streets, and a file of it in each kind that od2n reads."""

import csv
import datetime as dt
import io
import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any
from xml.etree import ElementTree

import numpy as np

from od2n_jax.runtime.files.ownership import Output

CORNERS = 9  # along each side of the grid
BLOCK_KM = 0.6
SPEED_KMH = 24
TODAY = dt.date(2024, 5, 21)  # a Tuesday
HOURS = range(7, 15)
REQUESTS_AN_HOUR = 60
TRAFFIC = {0: 1.0, 7: 1.3, 10: 1.0, 16: 1.3, 19: 1.0}  # the factor from each hour on

Corner = tuple[float, float]  # blocks east and north of the south-west corner

# Each stop's corner, and its weight as an end of trips.
STOPS: dict[str, tuple[Corner, int]] = {
    "Station": ((1, 4), 6),
    "Market": ((4, 4), 6),
    "Hospital": ((7, 4), 4),
    "College": ((4, 7), 3),
    "Library": ((3, 5), 2),
    "Stadium": ((8, 8), 1),
    "Hillside": ((1, 8), 2),
    "Orchard": ((6, 6), 2),
    "Mill": ((0, 0), 1),
    "Riverside": ((3, 1), 2),
    "School": ((5, 2), 2),
    "Works": ((8, 1), 2),
}
LINE = ("Station", "Market", "Hospital")
PAIRS = [(origin, end) for origin in STOPS for end in STOPS if origin != end]

_SOUTH, _WEST, _KM_A_DEGREE = 47.0, 2.0, 111.195
SAMPLE = Output("sample town")

_ABOUT = f"""SYNTHETIC DATA, written by `od2n sample`.
The town, its streets, its bus line and its riders are all made up. No figure from them says
anything about a real place.

stops.csv         Where vehicles may call.
past_trips.csv    The requests of ten earlier weekdays, from 07:00 to 15:00.
requests.csv      The requests of {TODAY}, over the same hours.
bookings.csv      A few riders who booked that morning the day before, some for a party.
shifts.csv        When and where two vehicles are on duty.
events.csv        Two delays and a breakdown, for a fleet of two or more without shifts.
travel_times.csv  Driving times between all stops.
links.csv         Driving times between neighbouring stops only.
od_matrix.csv     Trips an hour between stops.
streets.osm       The grid of streets, in OpenStreetMap's format.
feed.zip          One fixed bus line, as a GTFS feed.
traffic.csv       How much longer driving takes at each time of day.
population.csv    Residents and jobs in square cells, with neighbourhoods and two groups.
flows.csv         Commuters from cell to cell.
"""
_NEIGHBOUR_BLOCKS = 5
_HEADWAY_MIN = 15
_JOBS = {"Market": 400, "Hospital": 300, "Station": 200, "College": 150, "Works": 150}  # in a cell


def degrees(corner: Corner) -> tuple[float, float]:
    """Latitude and longitude."""
    east, north = (blocks * BLOCK_KM / _KM_A_DEGREE for blocks in corner)
    return round(_SOUTH + north, 6), round(_WEST + east / math.cos(math.radians(_SOUTH)), 6)


def blocks(origin: str, destination: str) -> int:
    """Along the streets."""
    return int(np.abs(np.subtract(STOPS[origin][0], STOPS[destination][0])).sum())


def minutes(origin: str, destination: str) -> float:
    return round(60 * blocks(origin, destination) * BLOCK_KM / SPEED_KMH, 2)


def trips_an_hour() -> np.ndarray:
    """For each of `PAIRS`, by a gravity model."""
    pull = np.array([STOPS[a][1] * STOPS[b][1] * math.exp(-blocks(a, b) / 12) for a, b in PAIRS])
    return REQUESTS_AN_HOUR * pull / pull.sum()


def requests(date: dt.date) -> list[tuple[dt.datetime, str, str]]:
    """The same whenever they are asked for, in order of time."""
    rng = np.random.default_rng(date.toordinal())
    count = rng.poisson(REQUESTS_AN_HOUR * len(HOURS))
    times_s = np.sort(rng.integers(3600 * HOURS.start, 3600 * HOURS.stop, count))
    pairs = rng.choice(len(PAIRS), count, p=trips_an_hour() / REQUESTS_AN_HOUR)
    midnight = dt.datetime.combine(date, dt.time())
    return [
        (midnight + dt.timedelta(seconds=time_s), *PAIRS[int(pair)])
        for time_s, pair in zip(times_s.tolist(), pairs, strict=True)
    ]


def drive(start: dt.datetime, origin: str, destination: str) -> dt.timedelta:
    """How long a direct drive takes in the traffic of its start."""
    factor = TRAFFIC[max(hour for hour in TRAFFIC if hour <= start.hour)]
    return dt.timedelta(seconds=round(60 * minutes(origin, destination) * factor))


def sample_files() -> dict[str, bytes]:
    """By name."""
    earlier = (TODAY - dt.timedelta(days) for days in range(14, 0, -1))
    past = [trip for date in earlier if date.weekday() < 5 for trip in requests(date)]
    drives = [(*pair, minutes(*pair)) for pair in PAIRS]
    rates = zip(PAIRS, trips_an_hour().round(3), strict=True)
    return {
        "stops.csv": _table("stop_id,stop_lat,stop_lon", ((name, *_place(name)) for name in STOPS)),
        "past_trips.csv": _table(
            "request_time,origin,destination,dropoff_time",
            ((*trip, trip[0] + drive(*trip)) for trip in past),
        ),
        "requests.csv": _table("request_time,origin,destination", requests(TODAY)),
        "bookings.csv": _table(
            "request_time,depart_after,arrive_by,party,origin,destination", _bookings()
        ),
        "shifts.csv": _table(
            "vehicle_id,start,end,stop_id,seats",
            [
                ("van", "08:00", "11:00", "Station", 8),
                ("van", "11:30", "16:00", "Station", 8),
                ("bus", "09:00", "13:30", "Market", 16),
            ],
        ),
        "events.csv": _table(
            "time,vehicle_id,event,minutes",
            [("09:40", 0, "late", 6), ("10:30", 1, "breakdown", 45), ("11:45", "", "late", 4)],
        ),
        "travel_times.csv": _table("from_stop,to_stop,minutes", drives),
        "links.csv": _table(
            "from_stop,to_stop,minutes",
            (row for row in drives if blocks(*row[:2]) <= _NEIGHBOUR_BLOCKS),
        ),
        "od_matrix.csv": _table(
            "origin,destination,trips_per_hour", ((*pair, rate) for pair, rate in rates)
        ),
        "streets.osm": _streets(),
        "feed.zip": _feed(),
        "traffic.csv": _table(
            "time,factor", ((f"{hour:02}:00", factor) for hour, factor in TRAFFIC.items())
        ),
        "population.csv": _table(
            "cell_id,lat,lon,population,jobs,neighbourhood,low_income,no_car", _cells()
        ),
        "flows.csv": _table("home,work,commuters", _flows()),
        "README.txt": _ABOUT.encode(),
    }


def _table(header: str, rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header.split(","), *rows])
    return text.getvalue().encode()


def _place(stop: str) -> tuple[float, float]:
    return degrees(STOPS[stop][0])


def _bookings() -> Iterator[Sequence[Any]]:
    """Every twelfth rider of the late morning. One in three of them names a time of arrival."""
    morning = [trip for trip in requests(TODAY) if 10 <= trip[0].hour < 13]
    for number, (time, *ends) in enumerate(morning[::12]):
        wanted = time.replace(minute=time.minute // 5 * 5, second=0)
        times = ("", wanted) if number % 3 == 2 else (wanted, "")
        yield time - dt.timedelta(days=1), *times, 3 if number % 4 == 1 else 1, *ends


def _cells() -> Iterator[Sequence[Any]]:
    """Four to a block. People gather round the stops, and the poorer ones live in the south."""
    side = np.arange(2 * CORNERS - 1) / 2
    for north, east in product(side.tolist(), repeat=2):
        apart = {name: math.dist((east, north), corner) for name, (corner, _) in STOPS.items()}
        near = {name: math.exp(-((blocks / 0.7) ** 2)) for name, blocks in apart.items()}
        people = round(10 + 150 * sum(near.values()))
        jobs = round(sum(_JOBS.get(name, 10) * share for name, share in near.items()))
        low_income, no_car = round(people * (0.5 - north / 20)), round(people * (0.35 - north / 40))
        name, place = min(apart, key=apart.__getitem__), degrees((east, north))
        yield _cell_id((east, north)), *place, people, jobs, name, low_income, no_car


def _cell_id(corner: Corner) -> str:
    return f"E{2 * corner[0]:02.0f}N{2 * corner[1]:02.0f}"


def _flows() -> Iterator[Sequence[Any]]:
    """From the cell of each stop to those of the large employers."""
    for home, work in PAIRS:
        if work in _JOBS:
            commuters = round(_JOBS[work] / 10 * math.exp(-blocks(home, work) / 12))
            yield _cell_id(STOPS[home][0]), _cell_id(STOPS[work][0]), commuters


def _streets() -> bytes:
    root = ElementTree.Element("osm", version="0.6", generator="od2n sample (synthetic)")
    side = range(CORNERS)
    ids = {(east, north): str(1 + east + north * len(side)) for north in side for east in side}
    for corner, number in ids.items():
        lat, lon = map(str, degrees(corner))
        ElementTree.SubElement(root, "node", id=number, version="1", lat=lat, lon=lon)
    streets = [(f"Street {k + 1}", k, [(east, k) for east in side]) for k in side]
    streets += [(f"Avenue {k + 1}", k, [(k, north) for north in side]) for k in side]
    for count, (name, place, corners) in enumerate(streets, 1):
        way = ElementTree.SubElement(root, "way", id=str(count), version="1")
        for corner in corners:
            ElementTree.SubElement(way, "nd", ref=ids[corner])
        kind = "primary" if place == len(side) // 2 else "residential"
        ElementTree.SubElement(way, "tag", k="highway", v=kind)
        ElementTree.SubElement(way, "tag", k="name", v=name)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def _feed() -> bytes:
    """One line, both ways, on every day of the year."""
    trips, calls = [], []
    for way, stops in (("east", LINE), ("west", LINE[::-1])):
        for start_min in range(6 * 60, 20 * 60, _HEADWAY_MIN):
            trip = f"{way}-{start_min // 60:02}{start_min % 60:02}"
            trips.append(("1", "daily", trip))
            for order, stop in enumerate(stops, 1):
                time = dt.datetime.min + dt.timedelta(minutes=start_min + minutes(stops[0], stop))
                calls.append((trip, time.time(), time.time(), stop, order))
    tables = {
        "agency": _table(
            "agency_id,agency_name,agency_url,agency_timezone",
            [("sample", "Synthetic sample town", "https://example.org", "Europe/Paris")],
        ),
        "stops": _table(
            "stop_id,stop_name,stop_lat,stop_lon",
            ((name, name, *_place(name)) for name in LINE),
        ),
        "routes": _table(
            "route_id,agency_id,route_short_name,route_long_name,route_type",
            [("1", "sample", "1", f"{LINE[0]} to {LINE[-1]}", 3)],
        ),
        "calendar": _table(
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,"
            "start_date,end_date",
            [("daily", *[1] * 7, f"{TODAY.year}0101", f"{TODAY.year}1231")],
        ),
        "trips": _table("route_id,service_id,trip_id", trips),
        "stop_times": _table("trip_id,arrival_time,departure_time,stop_id,stop_sequence", calls),
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in tables.items():
            archive.writestr(zipfile.ZipInfo(f"{name}.txt"), data)  # undated, so the bytes repeat
    return packed.getvalue()
