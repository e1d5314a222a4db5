import numpy as np
import pytest

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.rules import Rules
from od2n_jax.routing.booking import Bookings
from od2n_jax.routing.journey_search import shortest_rides_s
from tests.routing.test_router import random_case

RULES = Rules(max_wait_s=240, max_ride_s=210, seats=3)


def events_of(case, rng):
    """Publications, requests of every kind, and tries to cancel, in order of time."""
    rows = zip(*(column.tolist() for column in case.timetable), strict=True)
    events = [(row[3] - RULES.max_ride_s, "publish", row) for row in rows]
    for number, (time_s, *ends) in enumerate(np.stack(case.requests, axis=1).tolist()):
        times_s = [(time_s, NEVER_S), (time_s + 120, NEVER_S), (time_s, time_s + 300)][number % 3]
        events.append((time_s, "request", Rider(time_s, *ends, *times_s, 1 + (number % 4 == 0))))
        events += [(time_s + int(rng.integers(1, 90)), "cancel", number)] * (number % 5 == 0)
    return sorted(events, key=lambda event: event[0])


def take(bookings, time_s, kind, what):
    """The bookings that change, with their legs, whose ids must not depend on what is forgotten."""
    if kind == "cancel":
        waits = what in bookings.riders and bookings.waits(what, time_s)
        changed = bookings.cancel(what, time_s) if waits else []
    else:
        changed = bookings.publish(*what) if kind == "publish" else bookings.request(what)
    return [(n, sorted(map(bookings.legs.get, bookings.held_rows(n)))) for n in changed]


def forget_all_that_is_over(bookings, now_s):
    over = [number for number in bookings.riders if not bookings.waits(number, now_s)]
    held = [row for n in bookings.riders if n not in over for row in bookings.held_rows(n)]
    ahead = [leg.id for leg in bookings.legs.values() if leg.depart_s >= now_s]
    bookings.forget(min(held + ahead, default=bookings.published), over)


@pytest.mark.parametrize("seed", range(6))
def test_forgetting_and_restoring_change_no_later_booking(seed):
    case, rng = random_case(seed, RULES, end_s=1200, count=200), np.random.default_rng(seed)
    shortest_s = shortest_rides_s(case.substrate, RULES)
    whole, forgetful, moved = Bookings(RULES, shortest_s), Bookings(RULES, shortest_s), 0
    for event in events_of(case, rng):
        if rng.random() < 0.5:
            forget_all_that_is_over(forgetful, event[0])
        if rng.random() < 0.2:
            tables, forgetful = forgetful.stored(), Bookings(RULES, shortest_s)
            forgetful.restore(tables)
        changed = take(whole, *event)
        assert take(forgetful, *event) == changed
        moved += len(changed) * (event[1] == "cancel")
    assert moved > 0 and forgetful.requested == whole.requested == 200
    assert len(forgetful.legs) < len(whole.legs) / 3 and len(forgetful.riders) < 100
