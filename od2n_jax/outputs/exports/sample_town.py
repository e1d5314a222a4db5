"""A made-up town on a grid of streets: its stops, its driving times and its riders."""

import datetime as dt
import math

import numpy as np

CORNERS = 9  # along each side of the grid
BLOCK_KM = 0.6
SPEED_KMH = 24
TODAY = dt.date(2024, 5, 21)  # a Tuesday
HOURS = range(7, 15)
REQUESTS_AN_HOUR = 60
TRAFFIC = {0: 1.0, 7: 1.3, 10: 1.0, 16: 1.3, 19: 1.0}  # the factor from each hour on

Corner = tuple[int, int]  # blocks east and north of the south-west corner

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
