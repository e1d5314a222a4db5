"""Requests as arrays."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NEVER_S = 2**30
"""The time of a padding entry: later than anything that happens."""


class Requests(NamedTuple):
    """R requests in order of time, each between two different stops. Padding comes last."""

    time_s: NDArray[np.int32]  # [R] seconds since midnight of the service date
    origin: NDArray[np.int32]  # [R] stop index
    destination: NDArray[np.int32]  # [R] stop index


class Wishes(NamedTuple):
    """What R requests ask for beyond their two stops. `Requests.time_s` is when each was made."""

    ready_s: NDArray[np.int32]  # [R] the earliest boarding, which is no sooner than the request
    due_s: NDArray[np.int32]  # [R] the time to arrive by, or NEVER_S
    party: NDArray[np.int32]  # [R] people
    wheelchairs: NDArray[np.int32]  # [R] those of them who need a space for one


Point = tuple[float, float]
"""A latitude and a longitude."""


class Rider(NamedTuple):
    """One request with its wishes, in plain numbers."""

    time_s: int
    origin: int
    destination: int
    ready_s: int
    due_s: int = NEVER_S
    party: int = 1
    wheelchairs: int = 0  # those of the party who need a space for one, in place of a seat
    points: tuple[Point | None, Point | None] | None = None  # of the ends that are no stop

    @property
    def places(self) -> tuple[int, ...]:
        """[K] how many of each kind the party takes."""
        return self.party - self.wheelchairs, self.wheelchairs


def plain_wishes(requests: Requests) -> Wishes:
    """Those of riders who travel alone, as soon as they can."""
    time_s = np.asarray(requests.time_s, np.int32)
    return Wishes(time_s, np.full_like(time_s, NEVER_S), np.ones_like(time_s), 0 * time_s)


def riders_of(
    requests: Requests, wishes: Wishes | None = None, points: NDArray[np.float64] | None = None
) -> list[Rider]:
    """The requests one by one. `points` are [R, 2, 2], and NaN where an end is its stop."""
    columns = [np.asarray(of).tolist() for of in (*requests, *(wishes or plain_wishes(requests)))]
    ends = [] if points is None else [[tuple(map(_point, ends)) for ends in points.tolist()]]
    return [*map(Rider, *columns, *ends)]


def points_of(rider: Rider) -> list[Point]:
    """[2, 2] as `riders_of` takes them."""
    return [end or (math.nan, math.nan) for end in rider.points or (None, None)]


def _point(degrees: list[float]) -> Point | None:
    return None if math.isnan(degrees[0]) else (degrees[0], degrees[1])


def padded_requests(requests: Requests, size: int) -> Requests:
    table = np.zeros((3, size), np.int32)
    table[0] = NEVER_S
    table[:, : len(requests.time_s)] = requests
    return Requests(*table)
