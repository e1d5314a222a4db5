"""A dispatcher that hears what goes wrong gives what a simulated day gives."""

from dataclasses import astuple

import numpy as np
import pytest

from od2n_jax import Dispatcher, Update
from od2n_jax.live.record import record_of
from od2n_jax.live.snapshot import load_snapshot
from od2n_jax.network.disruptions import Event
from od2n_jax.simulation.outcome import judge_day, simulate_day
from tests.live.bookings import DAY, mixed_requests, on_shifts, reloaded, trips_frame
from tests.simulation.disrupted.days import day_of, mishaps

OPEN = {"advance_bookings": True, "parties": True, "disruptions": True}
RULES = {"seats": 3, "dwell": 20, "transfer_time": 60}
SEARCH = {"planner": "mcts", "effort": "low"}


def simulated(settings, folder, seed):
    requests = mixed_requests(60, seed=seed)
    trips_frame(requests).write_csv(folder / "trips.csv")
    wrong = {"delays": 30, "no_shows": 0.1, "requests": folder / "trips.csv", "date": "2024-05-21"}
    day = mishaps(np.random.default_rng(seed), day_of(settings | wrong))
    return day, simulate_day(day), requests


def as_calls(dispatcher, reports, requests):
    """Each a method's name and its arguments, in order. In one second, the reports come first."""
    vehicles, stops, calls = dispatcher._setup.vehicles, dispatcher._setup.stops.ids, []
    for number, (time_s, event, who, detail) in enumerate(reports):
        given = {"time": time_s, "event": event.name.lower(), "id": f"report {number}"}
        given |= (
            {"request_id": who + 1} if event == Event.NO_SHOW else {"vehicle_id": vehicles[who]}
        )
        given |= {"minutes": detail / 60} if event == Event.LATE else {}
        given |= {"stop_id": stops[detail]} if event == Event.ARRIVED else {}
        calls.append(("report", given))
    calls += [("request", of | {"id": f"rider {n}"}) for n, of in enumerate(requests)]
    return sorted(calls, key=lambda call: call[1]["time"])


def driven_by(updates):
    """The legs that stand, as a caller knows them who reads nothing but the updates."""
    legs = {}
    for update in updates:
        legs |= {leg.id: leg for leg in (*update.legs, *update.retimed_legs)}
        for leg in update.cancelled_legs:
            del legs[leg.id]
    return [leg for leg in legs.values() if leg.depart_s < leg.arrive_s]


@pytest.mark.parametrize(
    ("changes", "shifts", "seed"),
    [
        ({}, False, 0),
        ({"promise": 8}, True, 1),
        (SEARCH | {"notice": 0, "promise": 8}, False, 2),
        (SEARCH | {"notice": 0}, True, 3),
    ],
    ids=str,
)
def test_fed_a_days_events_twice_it_is_evaluate_across_snapshots(
    hamlet, tmp_path, changes, shifts, seed
):
    settings = (on_shifts(hamlet, tmp_path) if shifts else hamlet) | RULES | changes
    day, done, requests = simulated(settings, tmp_path, seed)
    dispatcher, said = Dispatcher(**settings, **OPEN), []
    calls = as_calls(dispatcher, done.happened.reports, requests)
    for number, (name, given) in enumerate(calls):
        said += [dispatcher.advance(given["time"])] if number % 3 == 0 else []
        said.append(getattr(dispatcher, name)(**given))
        name, given = calls[max(number - 4, 0)]
        getattr(dispatcher, name)(**given)
        if number % 40 == 39:
            dispatcher = reloaded(dispatcher, tmp_path)
    said.append(dispatcher.advance(2 * DAY))

    dispatcher.save(tmp_path / "snapshot")
    record = record_of(load_snapshot(tmp_path / "snapshot"))
    np.testing.assert_array_equal(record.played.timetable, done.timetable)
    np.testing.assert_equal(record.played.happened, done.happened)
    assert judge_day(*record[:2]).figures == done.figures
    assert record.request_ids[0] == "rider 0"
    assert done.figures["no_shows"] and done.figures["mean_delay_min"]

    updates = [message for message in said if isinstance(message, Update)]
    driven, ids = done.happened.driven, dispatcher._setup.stops.ids
    rows = [(ids[a], ids[b], *times_s) for _, a, b, *times_s in np.stack(driven, 1).tolist()]
    assert [astuple(leg)[1:5] for leg in driven_by(updates)] == rows
    told = {}
    for message in said:
        for of in getattr(message, "bookings", message if type(message) is tuple else [message]):
            told[of.request_id] = of.journey
    arrivals_s = [of.arrive_s if of else -1 for _, of in sorted(told.items())]
    assert arrivals_s == done.journeys.arrive_s.tolist()
    expired = sorted(number for update in updates for number in update.expired)
    assert expired == [of.request_id for of in dispatcher.requests("expired")]
    assert dispatcher.requests() == ()
