"""Whole journeys from their rides, where riders walk and take fixed lines too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.timetable import Timetable
from od2n_jax.routing.journeys import Journeys, Passages, Ride, Rides, Walks, numbered_rides
from od2n_jax.routing.ways import Access, Ways

NO_PLACE = -1
"""The end of a walk that is no stop."""


class _WithPassages(Journeys):
    passages: Passages = None  # type: ignore[assignment]


def collect_passages(
    timetable: Timetable,
    requests: Requests,
    access: Access,
    taken: Sequence[Sequence[Ride]],
    reason: NDArray[np.integer],
) -> Journeys:
    """`collect_journeys`, for rides of which some may be on fixed rows."""
    ways, rides, count = access.ways, numbered_rides(taken), len(taken)
    on_at, on_s, off_at, off_s = ride_ends(timetable, ways, rides)
    counts = np.bincount(rides.request, minlength=count)
    served = np.flatnonzero(counts)
    last = np.cumsum(counts)[served] - 1
    first, changes = last + 1 - counts[served], np.flatnonzero(np.diff(rides.request) == 0)

    def place(at: Any) -> NDArray[np.float64]:
        return np.stack([at, ways.lat[at], ways.lon[at]], axis=1)

    def end(which: int) -> NDArray[np.float64]:
        stop = place(requests[1 + which][served])
        if access.points is not None:
            point = np.insert(access.points[served, which], 0, NO_PLACE, axis=1)
            stop = np.where(np.isnan(point[:, 1:2]), stop, point)
        return stop

    here = np.concatenate([end(0), place(off_at[changes]), place(off_at[last])])
    there = np.concatenate([place(on_at[first]), place(on_at[changes + 1]), end(1)])
    walked = here[:, 0] != there[:, 0]
    metres, walk_s = np.zeros(len(here)), np.zeros(len(here), np.int32)
    if ways.walking:
        metres = ways.walking.lengths_m(*here[:, 1:].T, *there[:, 1:].T)
        walk_s = ways.walking.seconds(metres)
    depart_s = np.concatenate([on_s[first] - walk_s[: len(first)], off_s[changes], off_s[last]])
    request = np.concatenate([served, rides.request[changes], served])
    order = np.argsort(request, stable=True)
    columns = request, here[:, 0], there[:, 0], depart_s, depart_s + walk_s
    walks = Walks._make(
        of[order[walked[order]]] for of in (*(c.astype(np.int32) for c in columns), metres)
    )

    set_off_s, board_s, arrive_s = np.full((3, count), -1, np.int32)
    set_off_s[served], board_s[served] = depart_s[: len(first)], on_s[first]
    arrive_s[served] = (depart_s + walk_s)[len(depart_s) - len(last) :]
    fleet = rides.last_row >= 0
    journeys = _WithPassages(
        counts > 0,
        board_s,
        arrive_s,
        (counts - 1).astype(np.int32),
        np.where(counts > 0, 0, reason).astype(np.int32),
        Rides(*(column[fleet] for column in rides)),
    )
    km = _direct_km(requests, access)
    journeys.passages = Passages(set_off_s, rides, off_s - on_s, walks, km, ways.direct_s(km))
    return journeys


def _direct_km(requests: Requests, access: Access) -> NDArray[np.float64]:
    """[R] between a rider's ends, and NaN if each is within a walk's length of its own stop."""
    ways, points = access[:2]
    if not ways.direct_kmh or points is None:
        return np.full(len(requests.time_s), np.nan)
    stops = np.stack([ways.lat, ways.lon], 1)[np.stack(requests[1:], 1)]
    ends = np.where(np.isnan(points), stops, points)
    off_m = 1000 * great_circle_km(*ends.T, *stops.T)
    near = (off_m <= (ways.walking.metres if ways.walking else 0)).all(0)
    near &= requests.origin != requests.destination
    return np.where(near, np.nan, great_circle_km(*ends.reshape(-1, 4).T))


def ride_ends(timetable: Timetable, ways: Ways, rides: Rides) -> NDArray[np.int32]:
    """[4, K] the place and the time of getting on, and of getting off."""
    ends, fleet = np.zeros((4, len(rides.request)), np.int32), rides.last_row >= 0
    first, last = rides.first_row[fleet], rides.last_row[fleet]
    ends[:2, fleet] = timetable.from_stop[first], timetable.depart_s[first]
    ends[2:, fleet] = timetable.to_stop[last], timetable.arrive_s[last]
    ends[:, ~fleet] = ways.ride_ends(rides.first_row[~fleet], rides.last_row[~fleet])
    return ends
