"""What riders from all over a city ask of a fleet that serves a zone of it.

A planner knows riders only by its own stops. So each rider counts for one ride of the fleet, from
a stop that they can get to, on foot or by the lines, to one from which they can go on. A rider whom
the lines serve, or whom no such ride would bring within the ride limit, counts for nothing.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Rider
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.routing.journey_search import PublishedRows, shortest_rides_s
from od2n_jax.routing.profiles import Profiles
from od2n_jax.routing.ways import NO_PART, Ways

_STOPS_TRIED = 12  # at each end


def fleet_parts(
    ways: Ways, usual: Profiles, substrate: Substrate, rules: Rules, riders: Sequence[Rider]
) -> NDArray[np.int32]:
    """[R, 2] the stops at which each rider would get on and off, or NO_PART.

    `usual` is from `usual_rides_s`. Each rider's part depends on no other rider.
    """
    lines = PublishedRows(
        rules._replace(change_s=0), shortest_rides_s(substrate, rules), ways, substrate
    )
    drive_s = np.where(np.eye(ways.stops, dtype=bool), np.inf, substrate.at_best().path_s)
    parts = np.full((len(riders), 2), NO_PART, np.int32)
    for number, rider in enumerate(riders):
        lead_s, tail_s = map(_to_the_fleet_s, ways.walks(rider), usual)
        on, off = (np.argsort(of, stable=True)[:_STOPS_TRIED] for of in (lead_s, tail_s))
        total_s = lead_s[on, None] + drive_s[np.ix_(on, off)] + tail_s[off]
        first, last = np.unravel_index(total_s.argmin(), total_s.shape)
        if total_s[first, last] <= lines.limit_s(rider) and (
            rider.wheelchairs
            or not lines.journey_for(rider, rider.ready_s, lines.endings(rider, rider.ready_s))[0]
        ):
            parts[number] = on[first], off[last]
    return parts


def _to_the_fleet_s(walks: dict[int, int], rides_s: NDArray[np.int32]) -> NDArray[np.int64]:
    """[V] between one end and each stop, from the end's walks and the [P, V] rides from places."""
    walk_s = np.array([*walks.values()], np.int64)[:, None]
    return np.asarray((walk_s + rides_s[[*walks]]).min(0, initial=UNLIMITED))
