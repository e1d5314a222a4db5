"""Which stops a run takes as one: those on one spot, and close namesakes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.pairs import ENDS, Entries
from od2n_jax.inputs.people.demand_file import fitted_stops
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.roads.drives import Drives
from od2n_jax.inputs.roads.travel_times import drives_between_stops
from od2n_jax.inputs.stops.lookup import NO_STOP, Alias, Stops, check_stop_count
from od2n_jax.inputs.trips import columns
from od2n_jax.inputs.trips.ends.places import is_placed
from od2n_jax.inputs.trips.records import Trips
from od2n_jax.network.substrate import EARTH_RADIUS_KM, on_sphere
from od2n_jax.scenario.driving.roads import FASTEST_KMH
from od2n_jax.scenario.settings import Settings

_A_REAL_DRIVE_S = 10
_SAME_SPOT_M = 5  # a second's drive


def settle_twins(
    read: Callable[[bool], Stops],
    roads: Callable[[Stops], Entries | None],
    trips: Callable[[], Sequence[Trips]],
    settings: Settings,
    reading: Reading,
) -> Stops:
    """`read` is told whether to join platforms. `roads` reads the driving times, if any."""
    if settings.twin_stops == "keep":
        return read(False)
    stops = read(True)
    first = _first_on_spot(stops)
    if (first != np.arange(len(stops))).any():
        entries = roads(_merged(stops, first))
        if entries is not None:
            drives = drives_between_stops(entries._replace(unit=settings.time_unit), stops)
            first = _unless_driven_between(first, drives, stops.drawn)
    joined = _merged(stops, first)
    merged = {alias.id for alias in joined.merged_stops}
    if merged and merged & _learnt_ids(settings):
        reading.warn(
            Harm.PARTIAL,
            "The demand model or prior was made with platforms, or stops on one spot, kept apart, "
            "so they stay apart, and vehicles may shuttle between them. Make it again, or give "
            "--twin-stops keep.",
        )
        return read(False)
    if len(joined) < len(stops):
        moved = np.flatnonzero(first != np.arange(len(stops)))
        pairs = [f"{stops.ids[stop]} is {stops.ids[first[stop]]}" for stop in moved]
        check_stop_count(f"{settings.stops}, with the stops on one spot as one,", len(joined))
        reading.note(
            f"Stops on one spot are one stop, which leaves {counted(len(joined), 'stop')}: "
            f"{listed(pairs, 3)}. To keep them apart, give --twin-stops keep."
        )
    by_name = _merged(joined, _first_of_name(joined))
    if len(by_name) == len(joined):
        return joined

    def ends() -> Iterator[pl.Series]:
        entries = roads(by_name)
        yield from (entries.rows[end] for end in ENDS) if entries else ()
        yield from (_bare_ends(each.rows, joined) for each in trips())

    learnt = _learnt_ids(settings)
    named = (_names_close_stops(cells, joined) for cells in ends())
    if not (learnt == set(by_name.ids) if learnt else any(named)):
        return joined
    check_stop_count(f"{settings.stops}, with close stops of one name as one,", len(by_name))
    reading.note(
        "Other files give names that several stops share, so close stops of one name are one stop, "
        f"which leaves {len(by_name):,}. To keep them apart, give --twin-stops keep."
    )
    return by_name


def _unless_driven_between(
    first: NDArray[np.intp], drives: Drives, drawn: bool
) -> NDArray[np.intp]:
    """Twins stay apart if a file has a real drive between them, or coordinates are a drawing."""
    own = np.arange(len(first))
    timed = np.isfinite(drives.seconds) & (drives.seconds > 0)
    within = first[drives.origin] == first[drives.destination]
    kmh = drives.km[timed & ~within] / drives.seconds[timed & ~within] * 3600
    if drawn or (len(kmh) and np.median(kmh) > FASTEST_KMH):
        return own
    driven = first[drives.origin[timed & within & (drives.seconds > _A_REAL_DRIVE_S)]]
    return np.where(np.isin(first, driven), own, first)


def _learnt_ids(settings: Settings) -> set[str]:
    """The stops that a saved demand model, or the paper's kind of prior, is tied to."""
    model = settings.demand_model
    ids = set(fitted_stops(model) if isinstance(model, Path) else ())
    if isinstance(settings.prior, Path) and settings.planner == "paper":
        from od2n_jax.inputs.prior_file import load_prior

        ids |= set(load_prior(settings.prior).inputs)
    return ids


def _first_on_spot(stops: Stops) -> NDArray[np.intp]:
    """[V] for each stop, the first that lies on its spot: usually itself."""
    from scipy.spatial import KDTree

    points = on_sphere(stops.lat, stops.lon)
    near = KDTree(points).query_ball_point(points, _SAME_SPOT_M / (1000 * EARTH_RADIUS_KM))
    first = np.full(len(stops), -1, np.intp)
    for stop, twins in enumerate(map(np.array, near)):
        if first[stop] < 0:
            first[twins[first[twins] < 0]] = stop
    return first


def _first_of_name(stops: Stops) -> NDArray[np.intp]:
    """[V] for each stop, the one that its name finds, or else itself."""
    found = stops.find_by_name(pl.Series([name or None for name in stops.names], dtype=pl.String))
    first = np.where(found == NO_STOP, np.arange(len(stops)), found)
    return np.where(first[first] == first, first, np.arange(len(stops)))


def _names_close_stops(cells: pl.Series, stops: Stops) -> bool:
    """Whether any cell is a name that stands for several stops at one place."""
    distinct = cells.unique()
    return bool((stops.is_shared_name(distinct) & (stops.find(distinct) != NO_STOP)).any())


def _bare_ends(trips: pl.DataFrame, stops: Stops) -> pl.Series:
    """The distinct texts that alone say where trips end, for lack of coordinates or an id."""
    texts = [pl.Series(dtype=pl.String)]
    for end in columns.ENDS:
        rows = trips.filter(~is_placed(end)) if f"{end}_lat" in trips.columns else trips
        for column in (column for column in (end, f"{end}_name") if column in rows.columns):
            texts.append(rows[column].unique().cast(pl.String))
            rows = rows.filter(stops.find(rows[column]) == NO_STOP)
    return pl.concat(texts)


def _merged(stops: Stops, first: NDArray[np.intp]) -> Stops:
    """Each stop that is not its own `first` becomes an alias of that one."""
    kept = np.unique(first)
    now = {stop_id: stops.ids[at] for stop_id, at in zip(stops.ids, first, strict=True)}
    twins = map(Alias, stops.ids, stops.names, stops.ids)
    aliases = (alias._replace(stop_id=now[alias.stop_id]) for alias in (*twins, *stops.aliases))
    return replace(
        stops,
        ids=tuple(stops.ids[at] for at in kept),
        names=tuple(stops.names[at] for at in kept),
        lat=stops.lat[kept],
        lon=stops.lon[kept],
        aliases=tuple(alias for alias in aliases if alias.id != alias.stop_id),
    )
