"""The ways that are left when some trips of the fixed lines are withdrawn."""

import copy

import numpy as np
from numpy.typing import NDArray

from od2n_jax.routing.ways import NO_ROW, Ways


def without_trips(ways: Ways, gone: NDArray[np.bool_]) -> Ways:
    """For routing alone, with [T] trips that nobody can ride, even by staying seated.

    It shares the walks and the bounds of the whole network, which take long to find and still hold.
    """
    calls = np.flatnonzero(gone[ways.lines.trip])
    rows, arrivals, closed = [*ways.rows], [*ways.arrivals], set()
    for call in calls.tolist():
        rows[call] = (*rows[call][:2], False, NO_ROW)
        closed.add(call - len(rows) - 1)  # the row that arrives at the call
    for place in np.unique(ways.place[calls]).tolist():
        arrivals[place] = [arrival for arrival in arrivals[place] if arrival[1] not in closed]
    _ = ways.near, ways.departures, ways.change_rules  # so that each is made once for all copies
    left = copy.copy(ways)
    left.rows, left.arrivals = rows, arrivals
    return left
