"""Synthetic trips from a population, for a city that has no record of real ones."""

import datetime
import math
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.columns import parse_overrides
from od2n_jax.inputs.formats.frames import Frame, Given, is_frame
from od2n_jax.inputs.people.flows import read_flows
from od2n_jax.inputs.people.population import read_population
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.single_file import output_file
from od2n_jax.outputs.store.kinds import SYNTHETIC_TRIPS
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, flag, given_settings, parse_settings
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.keywords import File, Keywords, Table
from od2n_jax.scenario.synthetic import SETTINGS
from od2n_jax.scenario.synthetic.boardings import check_cover, volume_for
from od2n_jax.scenario.synthetic.trips import by_flows, by_gravity, check_extent, mean_length_km

_LONGEST_MEAN_KM = 50


class DemandOrder(NamedTuple):
    """The flags of `od2n demand` that are no settings of a run."""

    population: Given
    population_crs: str | None
    flows: Given | None
    mean_trip_km: float | None
    trips_per_hour: float | None
    boardings: float | None
    days: int
    out: Path | None


@takes_settings
def make_demand(
    settings: Settings | None = None,
    *,
    population: Table,
    trips_per_hour: float | None = None,
    boardings: float | None = None,
    days: int = 1,
    mean_trip_km: float | None = None,
    flows: Table | None = None,
    population_crs: str | None = None,
    out: File | None = None,
    **keywords: Unpack[Keywords],
) -> pl.DataFrame:
    """Make synthetic trips between homes and jobs, as `od2n demand` does.

    Args:
        settings: Flags that several calls share. Those that `od2n demand` lacks are passed over.
        population: Points or polygons, with residents and jobs.
        trips_per_hour: The mean from `start` to `end`.
        boardings: In place of that, the boardings of `fixed_lines` from `start` to `end`.
        days: How many days to draw, of which `date` is the last.
        mean_trip_km: The mean length of a trip, along the straight line.
        flows: Counted commuters between the cells, in place of a gravity model.
        population_crs: The coordinate system of a population that is not in degrees.
        out: The CSV file to write, if any.
        **keywords: Other flags of the command, such as `date`, `start`, `end` and `seed`.

    Returns:
        The trips, which other functions take as `history` and `requests`.
    """
    for name in (name for name in keywords if name not in SETTINGS):
        raise InputError(f"make_demand has no use for {name}. Give it to the run instead.")
    whole_number("days", days)
    cells = _given("population", population)
    counts = None if flows is None else _given("flows", flows)
    volume, path = (trips_per_hour, boardings), None if out is None else Path(out)
    order = DemandOrder(cells, population_crs, counts, mean_trip_km, *volume, days or 1, path)
    shared = given_settings(settings, keywords).given()
    own = parse_settings({name: shared[name] for name in SETTINGS if name in shared})
    trips, words = draw_and_save(own, order, PYTHON)
    PYTHON.note(words)
    return trips


def draw_and_save(settings: Settings, order: DemandOrder, voice: Voice) -> tuple[pl.DataFrame, str]:
    """The trips, and in words how they were made."""
    dates, hours = _dates(settings, order.days), (settings.end_s - settings.start_s) / 3600
    _check(settings, order)
    file = output_file(SYNTHETIC_TRIPS, "--out", order.out, settings) if order.out else None
    reading = Reading(voice.note, parse_overrides(settings.columns), settings.encoding)
    population = read_population(order.population, reading, order.population_crs)
    check_extent(population)
    if settings.fixed_lines:
        check_cover(population, settings)
    if order.flows:
        maker = by_flows(population, read_flows(order.flows, population, reading), str(order.flows))
    else:
        maker = by_gravity(population, order.mean_trip_km, reading)
    words = [maker.described]
    if order.boardings:
        with voice.progress("Routing a sample") as report:
            wanted, how = volume_for(order.boardings, maker, dates[-1], settings, reading, report)
        cause = f"--boardings {order.boardings:g}"
        words.append(how)
    else:
        wanted = hours * (order.trips_per_hour or 0)
        cause = f"--trips-per-hour {order.trips_per_hour:g}"
        if settings.fixed_lines:
            voice.note("Without --boardings, the fixed lines have no effect on the trips.")
    count = _trips_a_day(wanted, len(dates), cause)
    trips = pl.concat(maker.day(count, date, settings) for date in dates)
    trips = trips.sort("request_time", maintain_order=True)
    if (mean_km := mean_length_km(trips)) > _LONGEST_MEAN_KM:
        reading.warn(
            Harm.WRONG,
            f"The mean trip is {mean_km:,.0f} km long. If the coordinates of {population.label} "
            "are not degrees, give --population-crs.",
        )
    if file:
        file.write(csv_bytes(trips))
    to_work = (trips["home"] == "origin").sum() / len(trips)
    when = f"the {counted(len(dates), 'day')} up to {dates[-1]}" if dates[1:] else dates[0]
    return trips, "\n".join(
        [
            f"Made {counted(len(trips), 'synthetic trip')} on {when}, from {settings.start} to "
            f"{settings.end}: {count / hours:,.1f} an hour. They are modelled, and not observed.",
            *words,
            f"The mean trip is {mean_km:.2f} km in a straight line. By the time of day, "
            f"{to_work:.0%} go to work, and the others go home.",
        ]
    )


def _given(name: str, table: Any) -> Given:
    try:
        return Frame.of(name, table) if is_frame(table) else Path(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is no file or data frame that can be read: {error}.") from error


def _dates(settings: Settings, days: int) -> list[datetime.date]:
    if settings.date is None:
        raise InputError("The trips need a date. Give the last of their days as --date YYYY-MM-DD.")
    if days > limits.MAX_SYNTHETIC_DAYS:
        raise InputError(f"--days {days}: give at most {limits.MAX_SYNTHETIC_DAYS}.")
    if days > 1 and settings.end_s - settings.start_s > DAY_S:
        raise InputError(
            f"From {settings.start} to {settings.end} is more than a day, so the --days would "
            "overlap. Give an earlier --end."
        )
    return [settings.date - datetime.timedelta(back) for back in reversed(range(days))]


def _check(settings: Settings, order: DemandOrder) -> None:
    for name in ("trips_per_hour", "boardings", "mean_trip_km"):
        value = getattr(order, name)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 < value < math.inf):
            raise InputError(f"{flag(name)} {value}: give a number greater than 0.")
    if order.trips_per_hour and order.boardings:
        raise InputError("--trips-per-hour and --boardings each give the volume. Keep one of them.")
    if not (order.trips_per_hour or order.boardings):
        raise InputError(
            "Say how many trips to make: give --trips-per-hour X, or --boardings N with today's "
            "--fixed-lines and --walk."
        )
    if order.flows and order.mean_trip_km:
        raise InputError("--flows and --mean-trip-km each say how far trips go. Keep one of them.")
    if order.boardings and not (settings.fixed_lines and settings.walk):
        raise InputError(
            "--boardings counts riders who walk to today's lines. Give --fixed-lines GTFS and "
            "--walk METRES."
        )


def _trips_a_day(wanted: float, days: int, cause: str) -> int:
    if wanted * days > limits.MAX_SYNTHETIC_TRIPS:
        raise InputError(
            f"{cause} makes {counted(wanted * days, 'trip')}, and the limit is "
            f"{limits.MAX_SYNTHETIC_TRIPS:,}. Lower it, shorten the window, or give fewer --days."
        )
    if not round(wanted):
        raise InputError(f"{cause} makes no trip in the window. Raise it, or lengthen the window.")
    return round(wanted)
