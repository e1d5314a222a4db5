"""What each request got: the one record from which every indicator and output is derived."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.timetable import Timetable

Ride = tuple[int, int]
"""The first and last timetable row of a ride on one vehicle. Both are moving legs."""


class Reason(IntEnum):
    """Why a request is unserved. Files spell the names in lower case."""

    TOO_FAR = 1  # no timetable could bring the rider there within max-ride
    NO_JOURNEY = 2  # this timetable has no journey within the limits
    NO_SEAT = 3  # it has, but none had free seats
    REFUSED = 4  # the service answers at once, and could promise no journey
    NO_STOP = 5  # an end has no stop within a walk, of the planner's or with a call of a fixed line


class Reservations(NamedTuple):
    """What a planner settled by itself, by the number of the request."""

    rides: Mapping[int, tuple[Ride, ...]]  # of those who travel by reservation
    promised_s: Mapping[int, tuple[int, int]]  # the first and last second of the boarding
    refused: frozenset[int]


NO_RESERVATIONS = Reservations({}, {}, frozenset())


class Rides(NamedTuple):
    """K rides, by request and then in the order they are taken."""

    request: NDArray[np.int32]  # [K]
    first_row: NDArray[np.int32]  # [K]
    last_row: NDArray[np.int32]  # [K]


class Walks(NamedTuple):
    """W walks, by request and then in order. Their ends are places, as in `ways`."""

    request: NDArray[np.int32]  # [W]
    from_stop: NDArray[np.int32]  # [W] -1 for an end that is no stop
    to_stop: NDArray[np.int32]  # [W]
    depart_s: NDArray[np.int32]  # [W]
    arrive_s: NDArray[np.int32]  # [W]
    metres: NDArray[np.float64]  # [W]


class Passages(NamedTuple):
    """What journeys hold besides the fleet's rides, where riders walk or take fixed lines."""

    set_off_s: NDArray[np.int32]  # [R]
    rides: Rides  # all of them. Fixed rows are negative
    ride_s: NDArray[np.int32]  # how long each lasts
    walks: Walks
    # [R] the straight line and its drive, where those count. They are NaN where the stops' do.
    direct_km: NDArray[np.float64]
    direct_s: NDArray[np.float64]


class Journeys(NamedTuple):
    """The outcome of R requests. Times and transfers are -1 where a request is unserved."""

    served: NDArray[np.bool_]  # [R]
    board_s: NDArray[np.int32]  # [R] first boarding
    arrive_s: NDArray[np.int32]  # [R] at the destination
    transfers: NDArray[np.int32]  # [R]
    reason: NDArray[np.int32]  # [R] a Reason, or 0 where served
    rides: Rides  # on the fleet

    @property
    def passages(self) -> Passages | None:
        """It is no field, since programs unpack these six."""
        return None


def setting_off_s(journeys: Journeys) -> NDArray[np.int32]:
    """[R] when each wait ends."""
    return journeys.passages.set_off_s if journeys.passages else journeys.board_s


def modes(journeys: Journeys) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """[R] whether each rider takes the fleet, and whether a fixed line."""
    if journeys.passages is None:
        return journeys.served, journeys.served & False
    rides, riders = journeys.passages.rides, np.arange(len(journeys.served))
    fixed = rides.last_row < 0
    return np.isin(riders, rides.request[~fixed]), np.isin(riders, rides.request[fixed])


def numbered_rides(taken: Sequence[Sequence[Ride]]) -> Rides:
    """From each request's rides."""
    first_row, last_row = np.array([r for rides in taken for r in rides], np.int32).reshape(-1, 2).T
    request = np.repeat(np.arange(len(taken), dtype=np.int32), [*map(len, taken)])
    return Rides(request, first_row, last_row)


def collect_journeys(
    timetable: Timetable, taken: Sequence[Sequence[Ride]], reason: NDArray[np.integer]
) -> Journeys:
    """Arrays from each request's rides. `reason` counts only for requests that have none."""
    counts = np.array([len(rides) for rides in taken], np.int32)
    rides = _, first_row, last_row = numbered_rides(taken)
    served, ends = counts > 0, np.cumsum(counts)
    board_s, arrive_s = np.full((2, len(taken)), -1, np.int32)
    board_s[served] = timetable.depart_s[first_row[(ends - counts)[served]]]
    arrive_s[served] = timetable.arrive_s[last_row[ends[served] - 1]]
    reason = np.where(served, 0, reason).astype(np.int32)
    return Journeys(served, board_s, arrive_s, counts - 1, reason, rides)


def row_loads(timetable: Timetable, rides: Rides, party: Any = None) -> Any:
    """[N] people on board during each row, holds included. Rides of padding have rows of -1."""
    xp, rows = timetable.vehicle.__array_namespace__(), len(timetable.vehicle)
    size = {"minlength" if xp is np else "length": rows + 1}
    people = None if party is None else party[rides.request]
    boarding, alighting = (xp.bincount(at + 1, people, **size)[1:].astype(int) for at in rides[1:])
    # Every vehicle ends empty, so one running sum serves them all.
    by_vehicle = xp.argsort(timetable.vehicle, stable=True)
    running = xp.cumsum((boarding - alighting)[by_vehicle])
    if xp is not np:
        return alighting.at[by_vehicle].add(running)
    alighting[by_vehicle] += running
    return alighting
