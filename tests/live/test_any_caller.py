"""A caller who says anything that is allowed, in any order."""

from contextlib import suppress
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np
import pytest

from od2n_jax import Dispatcher, InputError, Update
from tests.hamlet import STOPS
from tests.live.bookings import DAY, HOUR, NINE, on_shifts, reloaded
from tests.live.test_reports import OPEN, RULES, driven_by

ROWS = [("van", "08:00", "09:50", "C", 2), ("van", "10:10", "11:30", "C", 2)]
ROWS += [("bus", "09:00", "11:30", "NA", 5)]


def any_call(rng, dispatcher, now_s):
    """The bus never breaks down, and keeps its shift."""
    vehicle = dispatcher.vehicles()[rng.integers(2)]
    then_s, kind = now_s - int(rng.choice([0, 0, 30, 900])), rng.random()
    riders = [of.request_id for of in dispatcher.requests()] or [0]
    if kind < 0.4:
        ahead = {"depart_after": now_s + int(rng.choice([0, 0, 2400]))}
        return "request", (now_s, *rng.choice(STOPS, 2, replace=False).tolist()), ahead
    if kind < 0.5:
        return "advance", (now_s,), {}
    if kind < 0.6:
        return "report", (then_s, "late", vehicle.vehicle_id), {"minutes": int(rng.integers(1, 9))}
    if kind < 0.78:
        stop = rng.choice([None, vehicle.calls[0].stop, vehicle.calls[0].stop, rng.choice(STOPS)])
        event = str(rng.choice(["arrived", "departed"]))
        return "report", (then_s, event, vehicle.vehicle_id), {"stop_id": stop}
    if kind < 0.86:
        return "report", (then_s, "breakdown" if kind < 0.8 else "back", "van"), {}
    if kind < 0.9:
        return "report", (then_s, "no_show"), {"request_id": int(rng.choice(riders))}
    if kind < 0.93:
        return "cancel", (int(rng.choice(riders)),), {}
    if not (shifts := dispatcher.vehicle("van").shifts) or kind < 0.94:
        return "add_shift", (now_s, "van", now_s + 600, now_s + HOUR, "C"), {"seats": 2}
    shift = shifts[rng.integers(len(shifts))]
    if kind < 0.945:
        return "withdraw_shift", (then_s, shift.shift_id), {}
    end, by_s = str(rng.choice(["start", "end"])), int(rng.integers(-1800, 1800))
    return "change_shift", (then_s, shift.shift_id), {end: getattr(shift, f"{end}_s") + by_s}


@pytest.mark.parametrize("seed", range(4))
def test_what_it_says_can_be_driven_and_a_copy_that_forgets_says_the_same(hamlet, tmp_path, seed):
    rng, endless = np.random.default_rng(seed), seed % 2
    settings = (
        on_shifts(hamlet, tmp_path, ROWS) | RULES | OPEN | {"promise": [None, 8][seed // 2 % 2]}
    )
    settings |= {"end": None} if endless else {}
    whole, short = Dispatcher(**settings, keep_hours=999), Dispatcher(**settings, keep_hours=4)
    times_s = [day * DAY + rng.integers(NINE, 11 * HOUR, 120) for day in range(1 + endless)]
    updates = []
    for number, now_s in enumerate(np.sort(times_s, None).tolist()):
        name, args, keywords = any_call(rng, whole, now_s)
        if name == "add_shift" and (
            len(whole._setup.vehicles) > 3 or len(whole.vehicle("van").shifts) > 1
        ):
            continue
        with suppress(InputError):
            said = getattr(whole, name)(*args, **keywords)
            updates += [said] * isinstance(said, Update)
            assert getattr(short, name)(*args, **keywords) == said
        assert short.requests() == whole.requests()
        assert all(0 <= of.load <= 5 for of in whole.vehicles())
        short = reloaded(short, tmp_path) if number % 50 == 49 else short
    updates.append(whole.advance((1 + endless) * DAY + 13 * HOUR))

    assert whole.requests() == ()
    expired = sorted(number for update in updates for number in update.expired)
    assert expired == [of.request_id for of in whole.requests("expired")]
    legs = sorted(driven_by(updates), key=attrgetter("vehicle_id", "depart_s"))
    for _, own in groupby(legs, attrgetter("vehicle_id")):
        for before, after in pairwise(own):
            towed = (after.vehicle_id, after.from_stop) == ("van", "C")  # after a breakdown
            assert before.arrive_s <= after.depart_s and (
                towed or before.to_stop == after.from_stop
            )
    departures = {(leg.vehicle_id, leg.from_stop, leg.depart_s) for leg in legs}
    arrivals = {(leg.vehicle_id, leg.to_stop, leg.arrive_s) for leg in legs}
    assert whole.requests("delivered")
    for rider in whole.requests("delivered"):
        stop, ready_s = rider.origin, rider.ready_s
        for ride in rider.rides:
            assert (ride.vehicle_id, stop, ride.board_s) in departures and ride.board_s >= ready_s
            assert (ride.vehicle_id, ride.to_stop, ride.arrive_s) in arrivals
            stop, ready_s = ride.to_stop, ride.arrive_s
        assert stop == rider.destination
