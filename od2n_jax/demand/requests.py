"""Requests as arrays."""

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


def padded_requests(requests: Requests, size: int) -> Requests:
    """The requests, padded to this many."""
    table = np.zeros((3, size), np.int32)
    table[0] = NEVER_S
    table[:, : len(requests.time_s)] = requests
    return Requests(*table)
