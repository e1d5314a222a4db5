from dataclasses import astuple
from pathlib import Path

import jax
import polars as pl
import pytest

from od2n_jax import Dispatcher, InputError, Update, evaluate
from od2n_jax.live.setup import checked_settings, set_up
from tests.live.bookings import (
    DAY,
    HOUR,
    NINE,
    SHIFTS,
    last_journeys,
    mixed_requests,
    on_shifts,
    reloaded,
    trips_frame,
)

SHORT_NOTICE = {"planner": "mcts", "effort": "low", "notice": 0}
OPEN = {"advance_bookings": True, "parties": True}
WISHES = "depart_after", "arrive_by", "party"


def assert_as_evaluate(settings, requests, columns, keywords, folder):
    run = evaluate(**settings, requests=trips_frame(requests, columns), date="2024-05-21")
    dispatcher, said = Dispatcher(**settings, **keywords), []
    for number, request in enumerate(requests):
        if number % 2:
            said.append(dispatcher.advance(request["time"]))
        said.append(dispatcher.request(**request))
        if number % 16 == 15:
            dispatcher = reloaded(dispatcher, folder)
    said.append(dispatcher.advance(30 * DAY))

    updates = [message for message in said if isinstance(message, Update)]
    rows = run.vehicles.select(dispatcher.timetable().columns).rows()
    assert dispatcher.timetable().rows() == rows == [astuple(g) for u in updates for g in u.legs]
    journeys = last_journeys(said)
    rides = [(str(n), *astuple(ride)) for n, j in sorted(journeys.items()) if j for ride in j.rides]
    assert rides == run.legs.rows() != []
    unserved = run.riders.filter(pl.col("status") == "unserved")["request_id"].cast(int).to_list()
    assert sorted(number for update in updates for number in update.expired) == unserved != []


@pytest.mark.parametrize("changes", [{"dwell": 20}, SHORT_NOTICE], ids=["greedy", "mcts"])
def test_under_shifts_bookings_and_parties_it_is_evaluate_across_snapshots(
    hamlet, tmp_path, changes
):
    settings = on_shifts(hamlet, tmp_path) | changes
    assert_as_evaluate(settings, mixed_requests(60), WISHES, OPEN, tmp_path)


@pytest.mark.parametrize(
    ("changes", "keywords"),
    [
        ({"notice": 45, "min_riders_per_hour": 3}, {}),
        ({"seats": 2}, {"parties": True}),
        ({}, {}),
    ],
    ids=["notice and parking", "parties with seats", "parties without"],
)
def test_without_bookings_it_is_evaluate_too(hamlet, tmp_path, changes, keywords):
    requests = [request for request in mixed_requests(120) if len(request) == 4]
    assert_as_evaluate(hamlet | changes, requests, ["party"], keywords, tmp_path)


def test_a_file_of_requests_with_wanted_times_opens_it_for_bookings(hamlet, tmp_path):
    trips = {"requests": trips_frame(mixed_requests(9)), "date": "2024-05-21"}
    dispatcher = Dispatcher(**on_shifts(hamlet, tmp_path), **trips)
    assert dispatcher.request(-DAY, "C", "D", depart_after=NINE, party=5).status == "pending"


@pytest.mark.parametrize(
    ("keywords", "wishes", "words"),
    [
        ({}, {"depart_after": NINE + 900}, "advance_bookings=True"),
        ({"parties": True}, {"arrive_by": NINE + 900}, "advance_bookings=True"),
        ({}, {"party": 2}, "parties=True"),
        (OPEN, {"depart_after": NINE + 900, "arrive_by": NINE + 1800}, "both"),
        (OPEN, {"arrive_by": NINE + 699}, "before the request"),
        (OPEN, {"arrive_by": 11 * HOUR}, "arrive_by is 39600 s. Change start or end"),
        (OPEN, {"depart_after": 11 * HOUR}, "depart_after is 39600 s. Change start or end"),
        (OPEN, {"depart_after": "10:00"}, "depart_after.*seconds since midnight"),
        (OPEN, {"party": 3}, "larger than any vehicle"),
        (OPEN, {"party": 0}, "whole number"),
        (OPEN, {"party": 1.5}, "whole number"),
    ],
)
def test_a_wish_that_cannot_be_taken_is_refused_and_changes_nothing(
    hamlet, tmp_path, keywords, wishes, words
):
    dispatcher = Dispatcher(**hamlet, seats=2, **keywords)
    dispatcher.request(NINE, "C", "D")
    dispatcher.save(tmp_path / "before")
    with pytest.raises(InputError, match=words):
        dispatcher.request(NINE + 700, "C", "D", **wishes)
    dispatcher.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


@pytest.mark.parametrize("keyword", [{"keep_hours": -1}, {"keep_hours": "2"}, {"parties": "no"}])
def test_a_bad_keyword_is_named(hamlet, keyword):
    with pytest.raises(InputError, match=next(iter(keyword))):
        Dispatcher(**hamlet, **keyword)


def test_a_wait_runs_out_from_the_wanted_time(hamlet):
    dispatcher = Dispatcher(**hamlet, seats=2, max_ride=10, **OPEN)
    late = dispatcher.request(-DAY, "007", "F", depart_after=10 * HOUR)
    soon = dispatcher.request(0, "007", "F", arrive_by=NINE + 600)
    assert late.too_far and soon.too_far
    times_s = NINE + 600, NINE + 601, 10 * HOUR + 600, 10 * HOUR + 601
    assert [dispatcher.advance(time_s).expired for time_s in times_s] == [(), (2,), (), (1,)]


def test_a_booking_that_is_cancelled_early_leaves_no_trace_in_the_plan(hamlet):
    quiet = hamlet | OPEN | {"seats": 2, "demand_scale": 0.001}
    never, cancelled, kept = (Dispatcher(**quiet) for _ in range(3))
    for dispatcher in (cancelled, kept):
        dispatcher.request(-DAY, "007", "D", depart_after=10 * HOUR, party=2)
    cancelled.cancel(1)
    said = [dispatcher.advance(DAY) for dispatcher in (never, cancelled, kept)]
    assert said[0] == said[1]
    assert 0 <= said[2].bookings[0].journey.board_s - 10 * HOUR <= 600


def test_with_no_end_shifts_come_round_every_day(hamlet, tmp_path):
    rows = [("van", "06:00", "08:00", "C", 2), ("van", "08:30", "10:00", "C", 2)]
    rows.append(("bus", "23:00", "25:00", "NA", 5))
    # The forecast alone is then no reason to leave the depot, where the rider will be.
    parked = {"end": None, "min_riders_per_hour": 12}
    dispatcher = Dispatcher(**on_shifts(hamlet, tmp_path, rows) | OPEN | parked)
    dispatcher.request(0, "C", "D", depart_after=DAY + 7 * HOUR)
    said = [dispatcher.advance(DAY + 30 * 60)]
    again = reloaded(dispatcher, tmp_path)
    said.append(dispatcher.advance(2 * DAY + 2 * HOUR))
    assert again.advance(2 * DAY + 2 * HOUR) == said[1]
    assert last_journeys(said)[1].rides[0].vehicle_id == "van"

    driven, spans = 0, {"van": [(9, 10), (30, 32), (32.5, 34)], "bus": [(23, 25), (47, 49)]}
    for vehicle, depot in (("van", "C"), ("bus", "NA")):
        own = dispatcher.timetable().filter(vehicle_id=vehicle)
        for start, end in spans[vehicle]:
            shift = own.filter(pl.col("depart_s").is_between(start * HOUR, end * HOUR))
            assert (shift["from_stop"][0], shift["depart_s"][0]) == (depot, start * HOUR)
            assert shift["to_stop"][-1] == depot and 0 <= end * HOUR - shift["arrive_s"][-1] < 60
            driven += len(shift)
    assert driven == len(dispatcher.timetable())


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("van", "00:00", "24:00", "C", 2)], "Split it"),
        ([("van", "06:00", "08:00", "C", 2), ("van", "22:00", "31:00", "C", 2)], "overlap"),
    ],
)
def test_shifts_that_cannot_come_round_are_refused(hamlet, tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        Dispatcher(**on_shifts(hamlet, tmp_path, rows) | {"end": None})


def test_a_snapshot_of_format_version_3_opens_whole():
    """It was saved at 09:30 at no notice, with no end, under shifts, bookings and parties."""
    dispatcher = Dispatcher.load(Path(__file__).with_name("snapshot_mcts_v3.safetensors"))
    before = dispatcher.timetable()
    assert dispatcher.time == NINE + 1800 and set(before["vehicle_id"]) == {"van", "bus"}
    with pytest.raises(InputError, match="already cancelled"):
        dispatcher.cancel(2)
    assert dispatcher.request(NINE + 1800, "C", "D", arrive_by=DAY + 10 * HOUR).request_id == 5
    update = dispatcher.advance(11 * HOUR)
    assert [astuple(leg) for leg in update.legs] == dispatcher.timetable().rows()
    assert dispatcher.timetable().head(len(before)).equals(before)
    assert len(update.legs) > len(before)
    assert {*update.expired, *last_journeys([update])} == {1, 3, 4}

    tomorrow = dispatcher.advance(DAY + 12 * HOUR)
    assert {*tomorrow.expired, *last_journeys([tomorrow])} == {5}
    bus = [leg for leg in tomorrow.legs if leg.vehicle_id == "bus" and leg.depart_s > DAY]
    assert (bus[0].from_stop, bus[0].depart_s, bus[-1].to_stop) == ("NA", DAY + NINE + 600, "NA")
    assert 0 <= DAY + 11 * HOUR + 1200 - bus[-1].arrive_s < 60


def test_shifts_that_come_round_are_tuned_for_as_one_day_of_them_is(hamlet, tmp_path):
    settings = on_shifts(hamlet, tmp_path, SHIFTS[1:]) | SHORT_NOTICE | {"demand_scale": 0.02}
    endless, a_day = (
        set_up(*checked_settings(settings | {"end": end}), False, False) for end in (None, "33:00")
    )
    assert endless.planner.objective == a_day.planner.objective


def test_nothing_is_compiled_once_it_is_open(hamlet, tmp_path, caplog):
    settings = on_shifts(hamlet, tmp_path, SHIFTS[:2]) | OPEN | {"end": None}
    with jax.log_compiles():
        dispatcher = Dispatcher(**settings)
        assert "Compiling" in caplog.text
        caplog.clear()
        dispatcher.request(NINE, "C", "D", depart_after=NINE + 1800)
        assert dispatcher.advance(DAY + NINE).bookings
    assert "Compiling" not in caplog.text


def test_a_burst_of_requests_compiles_nothing(hamlet, caplog):
    dispatcher = Dispatcher(**hamlet)
    for _ in range(4200):
        dispatcher.request(9 * 3600 + 1, "C", "D")
    with jax.log_compiles():
        assert dispatcher.advance(10 * 3600).legs
    assert "Compiling" not in caplog.text
