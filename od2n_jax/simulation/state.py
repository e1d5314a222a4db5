"""What one decision of the day's loop hands to the next."""

from typing import Any, NamedTuple

import jax

from od2n_jax.demand.forecast import Seen
from od2n_jax.network.graph import Graph
from od2n_jax.network.waiting import Waiting
from od2n_jax.planners.base import KnownRiders


class Renewal(NamedTuple):
    """What the current forecast is made from, so that a chunk can pause and go on with it."""

    seen: Seen
    depart_s: jax.Array  # [] of the chunk's first row
    key: jax.Array
    made: jax.Array  # [] decisions since


class DayState(NamedTuple):
    """All that one decision hands to the next. Its size does not grow with the day."""

    graph: Graph
    waiting: Waiting
    seen: Seen
    memory: Any  # the planner's
    heard: jax.Array  # [] requests taken in
    key: jax.Array
    renewal: Renewal
    clock_s: jax.Array  # [] no decision is made after this time
    known_riders: KnownRiders | None = None  # from the desk, if the service has terms
