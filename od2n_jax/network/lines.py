"""Fixed lines: trips that are published from the start, and are not the planner's to change."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ANY_TRIP = -1


class Lines(NamedTuple):
    """S stops, K calls, T trips and C rules for changing.

    A vehicle's calls are together and in order, and its times never fall.
    """

    lat: NDArray[np.float64]  # [S]
    lon: NDArray[np.float64]  # [S]
    trip: NDArray[np.int32]  # [K] numbered from 0, rising. Each run of a frequency is a trip
    stop: NDArray[np.int32]  # [K]
    arrive_s: NDArray[np.int32]  # [K] since midnight of the service date
    depart_s: NDArray[np.int32]  # [K]
    boards: NDArray[np.bool_]  # [K] whether riders may get on
    alights: NDArray[np.bool_]  # [K] and off
    vehicle: NDArray[np.int32]  # [K] rising, and the same for trips through which riders may stay
    known_as: NDArray[np.int32]  # [T, 2] the numbers by which rules name each trip, and its route
    # [C, 5] the stop of getting off and of getting on, what the two trips are known as or ANY_TRIP,
    # and the least seconds between, or UNLIMITED for no change. The first rule that fits holds.
    changes: NDArray[np.int32]

    @property
    def goes_on(self) -> NDArray[np.intp]:
        """The calls from which a rider can ride to the next."""
        return np.flatnonzero(np.diff(self.vehicle) == 0)


def separate_trips(lat: Any, lon: Any, trip: Any, *calls: Any) -> Lines:
    """From the fields up to `alights`: each trip has its own vehicle, and changes have no rules."""
    known_as = np.full((trip.max(initial=-1) + 1, 2), ANY_TRIP, np.int32)
    return Lines._make((lat, lon, trip, *calls, trip, known_as, np.zeros((0, 5), np.int32)))


def no_lines() -> Lines:
    kinds = (float, float, *[np.int32] * 4, bool, bool)
    return separate_trips(*(np.zeros(0, kind) for kind in kinds))
