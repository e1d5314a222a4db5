"""Snapshots of format versions 1 and 2, which hold the events from which bookings are replayed."""

from typing import Any

import numpy as np

from od2n_jax.demand.requests import Requests
from od2n_jax.live.log import Log
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Bookings, Tables
from od2n_jax.routing.journey_search import shortest_rides_s


def replayed(
    service: Service, tensors: dict[str, Any], metadata: dict[str, Any], keep_s: int
) -> tuple[Tables, Log]:
    """What today's format stores in their place."""
    rules, old, rows, asked = (
        service.rules,
        metadata["log"],
        tensors["timetable"],
        tensors["requests"],
    )
    log = Log(keep_s, old["clock_s"], rows_told=old["rows_told"], rebooked=set(old["rebooked"]))
    if old["waits_ended"]:
        last_s = int(asked[old["waits_ended"] - 1, 0]) + rules.max_wait_s
        log.told_s = min(last_s + 1, service.last_s)

    bookings, published, made = Bookings(rules, shortest_rides_s(service.substrate, rules)), 0, 0
    for rider, time_s, count in [*tensors["cancelled"].tolist(), (None, log.clock_s, len(asked))]:
        due = int(np.searchsorted(Timetable(*rows).depart_s, time_s + rules.max_ride_s, "right"))
        bookings.feed(Timetable(*rows[:, published:due]), Requests(*asked[made:count].T))
        published, made = due, count
        if rider is not None:
            bookings.cancel(rider, time_s)
            log.cancelled[rider] = time_s
    return bookings.stored() | {"unheard": asked[len(asked) - metadata["unheard"] :]}, log
