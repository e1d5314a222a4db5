"""Reservations and promises, as a caller of the dispatcher sees them."""

import gzip
from dataclasses import astuple
from pathlib import Path

import pytest

from od2n_jax import Dispatcher, InputError
from tests.live.bookings import DAY, HOUR, NINE, last_journeys, mixed_requests, on_shifts, reloaded

QUIET = {"planner": "mcts", "effort": "low", "demand_scale": 0.001, "notice": 0}
QUIET |= {"advance_bookings": True, "parties": True, "wheelchair_spaces": 1}
STORED = Path(__file__).with_name("snapshot_v5.safetensors.gz")


def test_a_booking_has_a_journey_at_once_and_a_cancellation_frees_its_van(hamlet):
    dispatcher = Dispatcher(**hamlet | QUIET, seats=8)
    trip = {"origin": "NA", "destination": "F", "depart_after": 10 * HOUR, "party": 8}
    said = [dispatcher.request(-DAY, **trip) for _ in range(4)]
    assert [(of.status, of.reserved) for of in said] == [("booked", True)] * 3 + [
        ("pending", False)
    ]
    assert len(astuple(said[0])) == 3 and dispatcher.timetable().is_empty()

    dispatcher.cancel(2)
    said.append(dispatcher.advance(DAY))
    journeys = last_journeys(said)
    assert {journeys[number].rides[0].vehicle_id for number in (1, 3, 4)} == {0, 1, 2}
    assert said[-1].expired == ()


def test_a_promise_is_given_or_refused_at_once_and_then_kept(hamlet, tmp_path):
    dispatcher = Dispatcher(**on_shifts(hamlet, tmp_path) | QUIET, promise=4, keep_hours=0)
    answers = [dispatcher.request(**request) for request in mixed_requests(40)]
    assert {answer.status for answer in answers} == {"booked", "refused"}
    with pytest.raises(InputError, match="was refused"):
        dispatcher.cancel(next(of.request_id for of in answers if of.status == "refused"))

    update = reloaded(dispatcher, tmp_path).advance(DAY)
    assert update.expired == ()
    for answer, outcome in zip(answers, update.dropped_requests, strict=True):
        assert outcome.status == {"booked": "served", "refused": "refused"}[answer.status]
        if outcome.journey:
            assert answer.promised_from_s <= outcome.journey.board_s <= answer.promised_until_s
            assert answer.promised_until_s - answer.promised_from_s <= 240


def test_a_riders_own_time_is_no_reason_to_refuse_them(hamlet):
    def status(least):
        dispatcher = Dispatcher(**hamlet | QUIET, promise=10, min_riders_per_hour=least)
        return dispatcher.request(0, "C", "F", depart_after=10 * HOUR).status

    # The ride takes 10 minutes, and the way to it at most as long.
    assert (status(2), status(7)) == ("booked", "refused")


def test_with_no_wait_limit_a_rider_is_still_brought_near_the_time(hamlet):
    dispatcher = Dispatcher(**hamlet | QUIET | {"max_wait": None, "end": "18:00"})
    journey = dispatcher.request(0, "C", "D", arrive_by=17 * HOUR).journey
    assert 17 * HOUR - 1800 <= journey.rides[-1].arrive_s <= 17 * HOUR


@pytest.mark.parametrize("minute", [20, 23])
def test_nothing_is_promised_that_no_round_is_left_to_publish(tmp_path, minute):
    (tmp_path / "stops.csv").write_text(
        "stop_id,stop_lat,stop_lon\nA,48,2\nB,48.03,2\nC,48.015,2.04"
    )
    pairs = "".join(f"\n{a},{b},5" for a in "ABC" for b in "ABC" if a != b)
    (tmp_path / "od.csv").write_text("origin,destination,trips_per_hour" + pairs)
    files = {"stops": tmp_path / "stops.csv", "od_matrix": tmp_path / "od.csv"}
    rules = {"fleet": 1, "effort": "low", "notice": 25, "promise": 10}
    dispatcher, now_s = Dispatcher(**files, **rules, end=f"09:{minute}"), NINE + 60 * minute - 5
    last = dispatcher.advance(now_s).legs[-1]
    there = min({*"ABC"} - {last.from_stop, last.to_stop})
    answer = dispatcher.request(now_s, last.from_stop, there)
    dispatcher.advance(DAY)
    arrivals = dispatcher.timetable()["to_stop", "arrive_s"].rows()
    assert answer.status == "refused" or (there, answer.journey.rides[-1].arrive_s) in arrivals


@pytest.mark.parametrize(
    ("wishes", "words"),
    [
        ({"wheelchairs": 2}, "from 0 to the party"),
        ({"wheelchairs": "yes"}, "from 0 to the party"),
        ({"wheelchairs": 2, "party": 2}, "No vehicle has room"),
    ],
)
def test_wheelchairs_that_cannot_travel_are_refused(hamlet, wishes, words):
    with pytest.raises(InputError, match=words):
        Dispatcher(**hamlet | QUIET, seats=8).request(NINE, "C", "D", **wishes)


def with_tours(hamlet, folder):
    """The dispatcher that snapshot_v5.safetensors.gz holds, and what it has promised."""
    dispatcher = Dispatcher(**on_shifts(hamlet, folder) | QUIET, promise=4, range_km=60)
    requests = [request for request in mixed_requests(30) if request["time"] < NINE + 1800]
    return dispatcher, [dispatcher.request(**request) for request in requests]


def test_a_snapshot_of_format_version_5_keeps_its_promises(tmp_path):
    (tmp_path / "stored").write_bytes(gzip.decompress(STORED.read_bytes()))
    dispatcher = Dispatcher.load(tmp_path / "stored")
    assert dispatcher.time < NINE + 1800
    update = dispatcher.advance(DAY)
    assert update.expired == () and update.bookings
    ends = {(leg.vehicle_id, leg.to_stop, leg.arrive_s) for leg in update.legs}
    for answer in update.bookings:
        ride = answer.journey.rides[-1]
        assert answer.promised_from_s <= answer.journey.board_s <= answer.promised_until_s
        assert (ride.vehicle_id, ride.to_stop, ride.arrive_s) in ends
