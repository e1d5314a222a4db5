"""Fixed lines: trips that are published from the start, and are not the planner's to change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Lines(NamedTuple):
    """S stops and K calls. A trip's calls are together and in order, and its times never fall."""

    lat: NDArray[np.float64]  # [S]
    lon: NDArray[np.float64]  # [S]
    trip: NDArray[np.int32]  # [K] numbered from 0, rising. Each run of a frequency is a trip
    stop: NDArray[np.int32]  # [K]
    arrive_s: NDArray[np.int32]  # [K] since midnight of the service date
    depart_s: NDArray[np.int32]  # [K]
    boards: NDArray[np.bool_]  # [K] whether riders may get on
    alights: NDArray[np.bool_]  # [K] and off


def no_lines() -> Lines:
    kinds = (float, float, *[np.int32] * 4, bool, bool)
    return Lines._make(np.zeros(0, kind) for kind in kinds)
