"""The model of a population's trips, and the days that are drawn from it."""

import datetime
import math
from typing import NamedTuple

import numpy as np
import polars as pl

from od2n_jax.demand.commuting import Commuting, draw_commutes
from od2n_jax.demand.gravity import DECAY_KM, Gravity
from od2n_jax.inputs.people.population import Population
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.network.substrate import EARTH_RADIUS_KM, great_circle_km, on_sphere
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.synthetic.spread import Spread

FIRST_DRAWN = 8_000  # trips of a day, which are the most that are routed to find its volume
_WIDEST_KM = 300
_COORDINATES = ("origin_lat", "origin_lon", "destination_lat", "destination_lon")


class TripMaker(NamedTuple):
    """All that decides where trips go."""

    commuting: Commuting
    spread: Spread
    described: str  # a sentence

    def day(self, count: int, date: datetime.date, settings: Settings) -> pl.DataFrame:
        """In the order of drawing. The first do not depend on the count, or on any other date."""
        rng = np.random.default_rng([settings.seed, date.toordinal()])
        counts = FIRST_DRAWN, max(0, count - FIRST_DRAWN)
        trips = pl.concat(self._draw(each, settings, rng) for each in counts if each).head(count)
        midnight = datetime.datetime.combine(date, datetime.time())
        return trips.select(
            pl.format(f"{date:%Y%m%d}-{{}}", pl.int_range(1, count + 1)).alias("request_id"),
            (midnight + pl.duration(seconds="time_s")).alias("request_time"),
            *_COORDINATES,
            synthetic=True,
            home="home",
        )

    def _draw(self, count: int, settings: Settings, rng: np.random.Generator) -> pl.DataFrame:
        trips = draw_commutes(self.commuting, count, settings.start_s, settings.end_s, rng)
        home, work = (self.spread.draw(cells, rng) for cells in (trips.home, trips.work))
        ends = np.where(trips.homeward[:, None], np.hstack([work, home]), np.hstack([home, work]))
        end = pl.Series(["origin", "destination"]).gather(trips.homeward.astype(int))
        return pl.DataFrame(ends, _COORDINATES, orient="row").with_columns(
            time_s=trips.time_s, home=end
        )


def check_extent(population: Population) -> None:
    """Kilometres on a local grid can pass for degrees, and a town then spans a continent."""
    place_km = EARTH_RADIUS_KM * on_sphere(population.lat, population.lon)
    out_km = np.median(np.linalg.norm(place_km - np.median(place_km, axis=0), axis=1))
    if out_km > _WIDEST_KM:
        raise InputError(
            f"Half the cells of {population.label} lie over {out_km:,.0f} km from its middle, "
            "which is too far for one bus network. If its coordinates are not degrees, give "
            "--population-crs. Otherwise keep only the cells of your area."
        )


def by_flows(population: Population, commuting: Commuting, label: str) -> TripMaker:
    described = f"Trips join homes and jobs in proportion to the commuters of {label}."
    return TripMaker(commuting, Spread(population), described)


def by_gravity(population: Population, mean_km: float | None, reading: Reading) -> TripMaker:
    """With the decay that gives this mean length of a trip, or else with the usual one."""
    label, spread = population.label, Spread(population)
    if population.jobs is None:
        raise InputError(
            f"{label} has no jobs, so trips have nowhere to go. Add a column called jobs, name "
            "one with --columns jobs=NAME, or give counted commuters as --flows."
        )
    gravity = Gravity(spread.place_km, spread.mean_square_km2(), population.people, population.jobs)
    if gravity.zones < len(population):
        reading.note(
            f"For their distances, cells are pooled into {counted(gravity.zones, 'zone')}."
        )
    decay_km = DECAY_KM
    if mean_km is not None:
        least, most = gravity.mean_trips_km()
        if not least < mean_km < most:
            raise InputError(
                f"--mean-trip-km {mean_km:g} cannot be reached in {label}. The mean is "
                f"{math.ceil(100 * least) / 100:.2f} km if everyone takes the nearest jobs, and "
                f"{math.floor(100 * most) / 100:.2f} km if distance does not matter. Give a length "
                "between them, or leave it out."
            )
        decay_km = gravity.decay_km(mean_km)
    why = "To change that, give --mean-trip-km." if mean_km is None else ""
    described = (
        "Trips follow a gravity model: all residents travel equally often, and a job d km from "
        f"home attracts them with a decay of exp(-d / {decay_km:g} km). {why}"
    )
    return TripMaker(gravity.commuting(decay_km), spread, described.strip())


def mean_length_km(trips: pl.DataFrame) -> float:
    return float(great_circle_km(*trips.select(_COORDINATES).to_numpy().T).mean())
