"""A run's one clock: the zone that it keeps, and where the clock on the wall parts from it."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.demand.model import DemandModel
from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.formats.times.zones import changes_in, far_from_sun, offset_at_wall
from od2n_jax.inputs.longitudes import median_longitude
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.selection import RunWindow
from od2n_jax.network.rules import Rules
from od2n_jax.network.traffic import Traffic
from od2n_jax.network.walking import Points
from od2n_jax.runtime.clock import DAY_S, ClockChanges, wall_s

# A request that was made earlier than this has a placeholder for its date.
_EARLIEST_S = -366 * DAY_S


def zone_of_feeds(feeds: Sequence[Feed], stops: Stops) -> ZoneInfo | None:
    """That of the first feed's stop nearest to ours, unless only a later feed's could be local."""
    zones = [*_local_zones(feeds, stops)]
    return min(zones, key=lambda zone: is_foreign(zone, stops), default=None)


def is_foreign(zone: ZoneInfo, stops: Stops) -> bool:
    """Whether its clock is too far from the sun at the stops to be theirs."""
    longitude = median_longitude(pl.Series(stops.lon))
    seasons = (offset_at_wall(zone, day * DAY_S) for day in (20_089, 20_270))  # of 2025
    return any(far_from_sun(offset_s, longitude) for offset_s in seasons)


def _local_zones(feeds: Sequence[Feed], stops: Stops) -> Iterator[ZoneInfo]:
    for feed in feeds:
        placed = feed.stops.drop_nulls(["lat", "lon"])
        nearest = 0
        if placed["zone"].n_unique() > 1:
            ours = Points(stops.lat, stops.lon)
            nearest = int(ours.nearest_m(*placed.select("lat", "lon").to_numpy().T).argmin())
        if name := placed["zone"][nearest]:
            yield ZoneInfo(name)


def longest_journey_s(rules: Rules) -> int:
    """From a request to the arrival. A wait without a limit counts as a day."""
    return min(rules.max_wait_s, DAY_S) + rules.max_ride_s


def clock_changes(window: RunWindow, from_s: int, until_s: int) -> ClockChanges:
    """As `wall_s` takes them, for the times of a run from one to another."""
    midnight = midnight_s(window.date)
    offset_s = offset_at_wall(window.zone, midnight + window.start_s)
    utc_s = midnight - offset_s
    found = changes_in(window.zone, utc_s + max(from_s, _EARLIEST_S), utc_s + until_s)
    changes = tuple((at_s - utc_s, then_s - offset_s) for at_s, then_s in found)
    return changes if changes[0][1] else changes[1:]


def demand_on_clock(model: DemandModel, start_s: int, changes: ClockChanges) -> DemandModel:
    """For the 24 hours from a run's start, from a model whose times of day are the wall's."""
    if not changes:
        return model

    def moved(table: NDArray[np.float32]) -> NDArray[np.float32]:
        step_s = DAY_S // len(table)
        first_s = start_s // step_s * step_s
        times_s = first_s + (np.arange(0, DAY_S, step_s) - first_s) % DAY_S
        shown_s = np.array([wall_s(max(time_s, start_s), changes) for time_s in times_s.tolist()])
        return np.asarray(table[shown_s % DAY_S // step_s])

    per_s, origin, destination = map(moved, (model.per_s, model.origin, model.destination))
    by_period = None if model.by_period is None else moved(model.by_period)
    return model._replace(per_s=per_s, origin=origin, destination=destination, by_period=by_period)


def traffic_by_the_wall(traffic: Traffic, changes: ClockChanges) -> Traffic:
    """On the run's clock, from factors that are given for times on the wall."""
    step_s = np.gcd.reduce([2 * DAY_S // len(traffic.millionths), *np.ravel(changes)])
    shown_s = [wall_s(time_s, changes) for time_s in range(0, 2 * DAY_S, step_s)]
    return Traffic(np.asarray(traffic.at(np.array(shown_s))))
