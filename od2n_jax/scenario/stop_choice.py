"""Stops for the fleet, chosen from where trips end: anywhere, or among the stops of fixed lines."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, vstack

from od2n_jax.inputs.feeds.fixed_lines import FixedLines, lines_on
from od2n_jax.inputs.feeds.runs import FeedHours
from od2n_jax.inputs.formats.times.spellings import day_to_date, midnight_s
from od2n_jax.inputs.reading import Harm, counted, listed, say_nothing
from od2n_jax.inputs.roads.streets.snapping import FAR_M
from od2n_jax.inputs.stops.area import read_area
from od2n_jax.inputs.stops.lookup import Stops, check_stop_count, make_stops
from od2n_jax.inputs.trips.ends import stations
from od2n_jax.network.walking import Points, Walking
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.covering import EndWalks, best_candidates, ways_onward
from od2n_jax.scenario.driving.streets import StreetSource

USUAL_WALK_M = 400
_MOST_TRIPS = 20_000  # the others add work and no precision
_WELL_SERVED = 0.5  # the share within a walk, below which the stops are too few


def propose_stops(city: City, count: int, near_routes: Sequence[str], area: Path | None) -> Stops:
    """For the riders of an area, or near some routes, or else for all."""
    settings, all_trips = city.settings, city.all_trips()
    check_stop_count("--cluster", count)
    if near_routes and not settings.fixed_lines:
        raise InputError("--near-routes needs the feed that has them. Give --fixed-lines GTFS.")
    inside = read_area(area, city.reading, settings.stops_crs) if area else None
    label, ends = stations.trip_ends(all_trips, "--cluster")
    ends = _before_the_day(city, ends)
    ends = ends.with_columns(inside=inside(*ends["lat", "lon"].to_numpy().T) if inside else True)
    if not ends["inside"].any():
        lat, lon = ends["lat", "lon"].median().row(0)
        raise InputError(
            f"No trip of {label} begins or ends in --area {area}. The trips are around latitude "
            f"{lat:.2f}, longitude {lon:.2f}. Give an area there, with the longitudes first."
        )
    if settings.fixed_lines:
        return _among_the_lines(city, count, near_routes, label, ends)
    radius_m = settings.walk or settings.snap_radius
    within = f"{'--walk' if settings.walk else '--snap-radius'} {radius_m:g} m"
    which = ends.filter("inside"), count, settings.seed
    return stations.cluster_stops(label, *which, radius_m, within, city.note)


def _before_the_day(city: City, ends: pl.DataFrame) -> pl.DataFrame:
    """Stops that were put where a day's own riders are would flatter a run of that day."""
    date = city.settings.date
    if date is None or city.settings.requests:
        return ends
    earlier = ends.filter(pl.col("day") < midnight_s(date) // DAY_S)
    if len(earlier) in (0, len(ends)):
        return ends
    city.note(f"Stops are chosen from the trips before {date}, as a run's forecast is.")
    return earlier


def _among_the_lines(
    city: City, count: int, near_routes: Sequence[str], label: str, ends: pl.DataFrame
) -> Stops:
    today, remaining = _lines(city, near_routes, ends)
    walking, drivable = _on_the_streets(city, today)
    trips = _whole_trips(ends, city.settings.seed)
    if trips.is_empty():
        raise InputError(f"{label} has no trip with coordinates at both ends. Give such trips.")
    places, candidates = trips["lat", "lon"].to_numpy(), np.column_stack(today.lines[:2])
    end, stop, metres = Points(*candidates.T).within(walking, *places.T)
    on_foot = EndWalks.worth(metres / walking.metres), (end, stop)
    reach = EndWalks(places, candidates, csr_array(on_foot, (len(places), len(candidates))))

    staying = _calls(remaining, today)
    # By end, the trips within a walk, today and of the routes that remain.
    now, left = (_trips_near(reach, of) for of in (_calls(today, today), staying))
    weight = trips["inside"].to_numpy() * (1 - left / now.clip(1) if near_routes else 1.0)
    weight *= (now > 0) | (not near_routes)
    ours = np.flatnonzero(weight)
    if not reach.on_foot[ours].nnz:
        whose = f"the routes {listed(near_routes)}" if near_routes else "--fixed-lines"
        raise InputError(
            f"No trip of {label}{' in --area' * (not ends['inside'].all())} begins or ends within "
            f"{walking.metres:g} m of a stop of {whose}. Give trips of the same place, or a longer "
            "--walk."
        )
    needs = [reach.on_foot[ours]]
    if near_routes or not ends["inside"].all():
        needs.append(ways_onward(reach, ours, staying))
    worth = diags_array(np.tile(weight[ours], len(needs))) @ vstack(needs)
    chosen = best_candidates(worth @ diags_array(drivable * 1.0), count)
    if len(chosen) < 2:
        raise InputError(
            f"Only {counted(len(chosen), 'stop')} of the fixed lines would help these riders, and "
            "a run needs two. Give more trips, or a longer --walk."
        )

    changes = int((staying[chosen].sum(1) > 0).sum())
    enough = " No further one would help these riders." * (len(chosen) < count)
    city.note(
        f"Chose {counted(len(chosen), 'stop')} of the fixed lines. Riders can change to a line "
        f"that remains at {changes:,} of them.{enough}"
    )
    has_stop = reach.on_foot[:, chosen].sum(1) > 0
    _report(city, near_routes, walking, has_stop, weight > 0, left > 0)
    ids, names = ([of[at] for at in chosen] for of in (today.stop_ids, today.stop_names))
    return make_stops("--cluster", ids, names, *candidates[chosen].T)


def _lines(
    city: City, near_routes: Sequence[str], ends: pl.DataFrame
) -> tuple[FixedLines, FixedLines]:
    """Those of today, and those that remain."""
    settings, feeds = city.settings, city.feeds
    dates = [day_to_date(day) for day in ends["day"].unique().sort(descending=True)[:7]]
    date: datetime.date | None = settings.fixed_lines_date or settings.date
    date = date or max(dates, key=lambda of: sum(len(f.calendar.running(of)) > 0 for f in feeds))
    timed = {"start", "end"} & settings.model_fields_set
    span_s = (settings.start_s, settings.end_s) if timed else (0, DAY_S)
    hours = FeedHours(date, None, feeds[0].zone, *span_s)
    today = lines_on(feeds, hours, settings.drop_routes, settings.rules, city.reading)
    gone, quiet = (*settings.drop_routes, *near_routes), replace(city.reading, note=say_nothing)
    try:
        remaining = lines_on(feeds, hours, gone, settings.rules, replace(quiet, cautions=[]))
    except InputError as error:
        raise InputError(str(error).replace("--drop-routes", "--near-routes")) from None
    if len(today.trip_ids) == (len(remaining.trip_ids) if near_routes else 0):
        whose = f"--near-routes {','.join(near_routes)}" if near_routes else "--fixed-lines"
        raise InputError(
            f"{whose} has no trip on {date}{' in these hours' * bool(timed)}. Give another "
            "--fixed-lines-date."
        )
    return today, remaining


def _on_the_streets(city: City, today: FixedLines) -> tuple[Walking, NDArray[np.bool_]]:
    """How riders walk, and [C] whether a vehicle can get to each stop of the lines."""
    settings = city.settings.model_copy(update={"walk": city.settings.walk or USUAL_WALK_M})
    stops = Stops(today.stop_ids, today.stop_names, *today.lines[:2])
    # Its warnings would be of stops that may not be chosen.
    quiet = replace(city.reading, note=say_nothing, cautions=[])
    source = StreetSource(settings, stops, quiet, lambda _, make: make(), lambda: settings.date)
    walking, gaps_m = source.walking(), source.gaps_m()
    assert walking
    if (gaps_m > FAR_M).all():
        raise InputError(
            f"{settings.streets} has no street near any stop of --fixed-lines. Give an extract of "
            "the same place."
        )
    return walking, gaps_m <= FAR_M


def _whole_trips(ends: pl.DataFrame, seed: int) -> pl.DataFrame:
    """The two ends of each trip in turn, in an order that the file's own does not change."""
    trips = ends.sort("lat", "lon").group_by("trip").agg("lat", "lon", "inside")
    trips = trips.filter(pl.col("lat").list.len() == 2, pl.col("inside").list.any())
    trips = trips.sort("lat", "lon").drop("trip")
    return trips.sample(min(len(trips), _MOST_TRIPS), seed=seed).explode("lat", "lon", "inside")


def _calls(fixed: FixedLines, today: FixedLines) -> csr_array:
    """[C, R] how many calls each route makes at each of today's stops."""
    number = {stop_id: at for at, stop_id in enumerate(today.stop_ids)}
    stop = np.array([number[stop_id] for stop_id in fixed.stop_ids], int)
    names, route = np.unique(fixed.trip_routes, return_inverse=True)
    lines = fixed.lines
    used = lines.boards | lines.alights
    cells = stop[lines.stop[used]], route[lines.trip[used]]
    return csr_array((np.ones(used.sum()), cells), (len(number), max(len(names), 1)))


def _trips_near(reach: EndWalks, calls: csr_array) -> NDArray[np.float64]:
    """[E] the trips of the routes that call within a walk, each counted at its busiest stop."""
    return np.asarray((reach.on_foot @ calls > 0) @ calls.max(0).toarray().ravel())


def _report(
    city: City,
    near_routes: Sequence[str],
    walking: Walking,
    has_stop: NDArray[np.bool_],
    ours: NDArray[np.bool_],
    has_line: NDArray[np.bool_],
) -> None:
    """The last three are by end of a trip."""
    where = f"near {listed(near_routes)}" if near_routes else "in the area"
    where = where if near_routes or not ours.all() else "in all"
    alone, walk = ours & ~has_line, f"within a walk ({walking.metres:g} m)"
    riders = ours.reshape(-1, 2).any(1)
    either = (has_stop | has_line).reshape(-1, 2)[riders].all(1)
    words = (
        f"Of {counted(int(ours.sum()), 'trip end')} {where}, {has_stop[ours].mean():.1%} are "
        f"{walk} of a chosen stop."
    )
    if near_routes and alone.any():
        words += (
            f" So are {has_stop[alone].mean():.1%} of the {int(alone.sum()):,} that no other line "
            "comes near."
        )
    city.note(
        f"{words} Of these {counted(int(riders.sum()), 'rider')}, {either.mean():.1%} have a "
        "chosen stop or a line that remains within a walk of both ends."
    )
    if not near_routes and has_line[ours].mean() < _WELL_SERVED:
        city.reading.warn(
            Harm.PARTIAL,
            f"Only {has_line[ours].mean():.0%} of these trip ends are {walk} of any stop of the "
            "fixed lines. To place stops wherever trips end, leave out --fixed-lines.",
        )
