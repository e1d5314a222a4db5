"""The exact router: every request's journey on a finished timetable, under every rule."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Timetable
from od2n_jax.transit.booking import replay_bookings
from od2n_jax.transit.connection_scan import best_journeys
from od2n_jax.transit.journey_search import PublishedRows, shortest_rides_s
from od2n_jax.transit.journeys import Journeys, Reason, Ride, collect_journeys

# Sizes are padded to these times a power of four, so that most calls share one compilation.
_LEAST_ROWS = 4096
_LEAST_STOPS = 128


def route(timetable: Timetable, requests: Requests, rules: Rules, substrate: Substrate) -> Journeys:
    """Route requests on a timetable whose legs and dwells take as long as the substrate and rules.

    The timetable holds no padding. Padding among the requests comes back unserved.
    """
    timetable = Timetable(*(np.asarray(column, np.int32) for column in timetable))
    requests = Requests(*(np.asarray(column, np.int32) for column in requests))
    rules = Rules(*map(int, rules))
    shortest_s = shortest_rides_s(substrate, rules)
    board_s, last_row = _scan(timetable, requests, rules, len(shortest_s))
    if rules.seats < UNLIMITED:
        booked = replay_bookings(timetable, requests, rules, shortest_s)
        taken = [journey.rides if journey else () for journey in booked]
    else:
        taken = _trace(timetable, rules, shortest_s, requests.origin, board_s, last_row)
    too_far = shortest_s[requests.origin, requests.destination] > rules.max_ride_s
    reason = np.select([too_far, last_row < 0], [Reason.TOO_FAR, Reason.NO_JOURNEY], Reason.NO_SEAT)
    return collect_journeys(timetable, taken, reason)


def _scan(
    timetable: Timetable, requests: Requests, rules: Rules, stops: int
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """When each request boards and on which row it arrives, were seats unlimited."""
    best = best_journeys(
        Timetable(*_padded(timetable, (-1, 0, 0, NEVER_S, NEVER_S))),
        Requests(*_padded(requests, (NEVER_S, 0, 0))),
        rules,
        _bucket(stops, _LEAST_STOPS),
    )
    count = len(requests.time_s)
    return np.asarray(best.board_s)[:count], np.asarray(best.last_row)[:count]


def _trace(
    timetable: Timetable,
    rules: Rules,
    shortest_s: NDArray[np.int32],
    origin: NDArray[np.int32],
    board_s: NDArray[np.int32],
    last_row: NDArray[np.int32],
) -> list[tuple[Ride, ...]]:
    """The rides between each known boarding and last row."""
    rows = PublishedRows(rules, shortest_s)
    for row in zip(*(column.tolist() for column in timetable), strict=True):
        rows.add(*row)

    @cache
    def rides(origin: int, board_s: int, last_row: int) -> tuple[Ride, ...]:
        if last_row < 0:
            return ()
        journey, _ = rows.best_journey(origin, board_s, board_s, [last_row])
        if journey is None:
            raise ValueError("The timetable is quicker than its substrate and rules allow.")
        return journey.rides

    return list(map(rides, origin.tolist(), board_s.tolist(), last_row.tolist()))


def _padded(columns: Sequence[NDArray[np.int32]], fill: Sequence[int]) -> list[NDArray[np.int32]]:
    extra = _bucket(len(columns[0]), _LEAST_ROWS) - len(columns[0])
    return [
        np.pad(column, (0, extra), constant_values=value)
        for column, value in zip(columns, fill, strict=True)
    ]


def _bucket(size: int, least: int) -> int:
    return least if size <= least else _bucket(size, 4 * least)
