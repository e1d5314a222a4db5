"""How many synthetic trips give today's lines their boardings, by routing them exactly."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from od2n_jax.demand.requests import Requests
from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.inputs.people.population import Population
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.walking import Points
from od2n_jax.routing.router import route
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import COVERS_M, City
from od2n_jax.scenario.loading import scenario_of
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.synthetic.trips import FIRST_DRAWN, TripMaker

_BATCH = 250  # trips that are routed at once
_ERROR = 0.025  # the standard error at which routing stops, as a share of the boardings
_FEW_RIDE = 0.1


class Volume(NamedTuple):
    """The trips of a day, and in words how they were found."""

    trips: float
    described: str


def check_cover(population: Population, settings: Settings) -> None:
    """Each feed must have a stop near some cell."""
    cells = Points(population.lat, population.lon)
    for feed in City(settings).feeds:
        lat, lon = feed.stops.select("lat", "lon").drop_nulls().to_numpy().T
        if (apart_m := cells.nearest_m(lat, lon).min()) > COVERS_M:
            fix = "Give a feed and a population of the same place."
            if cells.nearest_m(lon, lat).min() <= COVERS_M:
                fix = "The cells' latitude and longitude are swapped. Exchange them."
            raise InputError(
                f"{feed.label} does not cover {population.label}: its nearest stop is "
                f"{apart_m / 1000:,.0f} km from the cells. {fix}"
            )


def volume_for(
    boardings: float,
    maker: TripMaker,
    date: datetime.date,
    settings: Settings,
    reading: Reading,
    report: Callable[[float], None],
) -> Volume:
    """Routes the date's trips as they are drawn, until they suffice or the rest can be foreseen."""
    trips = maker.day(FIRST_DRAWN, date, settings)
    drawn = {"requests": (Frame("The sample", Frame.of("", trips).parquet),), "fleet": 0}
    day = scenario_of(City(settings.model_copy(update=drawn)))
    for caution in day.cautions:
        reading.warn(*caution)
    assert day.access
    # Those who walk all the way are no requests, and board nothing.
    place = pl.Series(day.request_ids).replace_strict(trips["request_id"], range(len(trips)))
    no_fleet, service = Timetable(*np.zeros((5, 0), np.int32)), day.service
    rides, error = np.zeros(0, int), 1.0
    while len(rides) < len(trips) and error > _ERROR:
        batch = np.flatnonzero(place.is_between(len(rides), len(rides) + _BATCH - 1))
        requests = Requests(*(column[batch] for column in day.requests))
        given = service.rules, service.substrate, None, day.access.of(batch)
        rides = np.append(rides, np.zeros(_BATCH, int))
        rides[place.to_numpy()[batch]] = route(no_fleet, requests, *given).transfers + 1
        if rides.any():
            left = max(0, (boardings - rides.sum()) / rides.mean())  # trips that are not routed
            error = rides.std() * np.sqrt(left + left**2 / len(rides)) / boardings
        report(min(1, max(len(rides) / len(trips), (_ERROR / max(error, _ERROR)) ** 2)))
    if not rides.any():
        raise InputError(
            f"The fixed lines serve none of {counted(len(rides), 'trip')} from {settings.start} "
            f"to {settings.end}, so no volume gives them --boardings. Check the date and hours, "
            "lengthen --walk or --max-ride, or give --trips-per-hour."
        )
    if (riding := (rides > 0).mean()) < _FEW_RIDE:
        reading.warn(
            Harm.NARROW,
            f"The fixed lines serve only {riding:.1%} of the trips, so --boardings implies many "
            "that they do not serve. Keep only the cells of the area that you study, or lengthen "
            "--walk or --max-ride.",
        )
    count, carried = boardings / rides.mean(), f"give or take {2 * error:.0%}"
    if rides.sum() >= boardings:
        count = int(np.searchsorted(rides.cumsum(), boardings)) + 1
        boardings, carried = rides[: int(count)].sum(), "exactly"
    return Volume(
        count,
        f"The volume gives the fixed lines {counted(float(boardings), 'boarding')} in those hours "
        f"of {date}, {carried}. They serve {riding:.0%} of {counted(len(rides), 'routed trip')}, "
        f"with {rides.mean() / riding:.2f} boardings each.",
    )
