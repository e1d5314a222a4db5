"""Single reports and questions, with answers that a reader can work out."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from itertools import pairwise
from pathlib import Path

import pytest

from od2n_jax import Dispatcher, InputError
from od2n_jax.live.record import record_of
from od2n_jax.simulation.outcome import judge_day
from tests.hamlet import STOPS
from tests.live.bookings import DAY, HOUR, NINE, on_shifts, reloaded
from tests.live.test_reports import OPEN, RULES

ROWS = [("van", "08:00", "09:50", "007", 2), ("van", "10:10", "11:30", "007", 2)]
ROWS += [("bus", "09:00", "11:30", "F", 5)]


def along_the_line(hamlet, folder):
    """Roads join only neighbours, and the demand draws the van from one end to the other."""
    roads = [f"{a},{b},4" for pair in pairwise(STOPS) for a, b in (pair, pair[::-1])]
    (folder / "links.csv").write_text("\n".join(["from_stop,to_stop,minutes", *roads]))
    rates = [f"{a},{b},{n}" for (a, b), n in zip(pairwise(STOPS), (20, 30, 40, 50, 9), strict=True)]
    (folder / "od.csv").write_text("\n".join(["origin,destination,trips_per_hour", *rates]))
    files = {"travel_times": None, "links": folder / "links.csv", "od_matrix": folder / "od.csv"}
    return on_shifts(hamlet, folder, ROWS) | files | RULES | OPEN


@pytest.fixture
def settings(hamlet, tmp_path):
    return along_the_line(hamlet, tmp_path)


def with_a_rider(settings):
    """At nine, with the van's calls. The rider is booked on it from its second to its fourth."""
    dispatcher = Dispatcher(**settings)
    dispatcher.advance(NINE)
    calls = dispatcher.vehicle("van").calls
    journey = dispatcher.request(None, calls[1].stop, calls[3].stop, party=2, id="pair").journey
    assert [astuple(ride) for ride in journey.rides] == [
        ("van", calls[1].stop, calls[3].stop, calls[1].depart_s, calls[3].arrive_s)
    ]
    return dispatcher, calls


def test_a_vehicle_that_says_nothing_is_on_time(settings):
    dispatcher, calls = with_a_rider(settings)
    assert [(of.on, of.off) for of in dispatcher.vehicle("van").calls[1:4]] == [
        ((1,), ()),
        ((), ()),
        ((), (1,)),
    ]
    seen = []
    for time_s in (calls[1].depart_s, calls[1].depart_s + 1, calls[2].arrive_s, calls[3].arrive_s):
        dispatcher.advance(time_s)
        seen.append((dispatcher.lookup("pair").status, dispatcher.vehicle("van").load))
    assert seen == [("booked", 0), ("on_board", 2), ("on_board", 2), ("delivered", 0)]


def test_lost_time_counts_once_and_not_after_a_later_call_is_known(settings):
    dispatcher, calls = with_a_rider(settings)
    (rider,) = dispatcher.report(NINE + 10, "late", "van", minutes=2)
    assert rider.journey.board_s == calls[1].depart_s + 120
    assert dispatcher.report(NINE + 10, "late", "van", minutes=2) == ()
    dispatcher.report(NINE + 20, "late", "van", minutes=1, id="jam")
    assert dispatcher.report(NINE + 30, "late", "van", minutes=1, id="jam") == ()
    assert dispatcher.vehicle("van").late_s == 180
    update = dispatcher.advance()
    retimed = {leg.id: leg.arrive_s for leg in update.retimed_legs}
    assert retimed[calls[1].leg_in] == calls[1].arrive_s + 180
    assert update.changed == (dispatcher.lookup(1),) and len(astuple(update)) == 3

    dispatcher.report(calls[1].arrive_s + 60, "arrived", "van", stop_id=calls[1].stop)
    assert dispatcher.report(NINE + 40, "late", "van", minutes=9) == ()
    assert dispatcher.vehicle("van").late_s == 60


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1, 2)])
def test_calls_may_be_reported_in_any_order(settings, order):
    dispatcher, calls = with_a_rider(settings)
    reports = [
        (calls[0].depart_s + 30, "departed", calls[0].stop),
        (calls[1].arrive_s + 50, "arrived", calls[1].stop),
        (calls[1].depart_s + 70, "departed", calls[1].stop),
        (calls[2].arrive_s + 90, "arrived", calls[2].stop),
    ]
    for time_s, event, stop in map(reports.__getitem__, order):
        dispatcher.report(time_s, event, "van", stop_id=stop)
    journey = dispatcher.lookup(1).journey
    assert (journey.board_s, journey.arrive_s) == (calls[1].depart_s + 70, calls[3].arrive_s + 90)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("after_s", [5, 150])
def test_losses_add_up_in_any_order(settings, order, after_s):
    dispatcher, calls = with_a_rider(settings)
    for time_s, minutes in [(NINE + 10, 1), (calls[1].arrive_s + after_s, 3)][::order]:
        dispatcher.report(time_s, "late", "van", minutes=minutes)
    assert dispatcher.lookup(1).journey.arrive_s == calls[3].arrive_s + 240


@pytest.mark.parametrize("order", [1, -1])
def test_a_breakdown_that_is_over_costs_no_more_when_it_is_reported_again(
    settings, tmp_path, order
):
    dispatcher, calls = with_a_rider(settings)
    broken_s = calls[1].depart_s + 10
    for time_s, event in [(broken_s, "breakdown"), (broken_s + 300, "back")][::order]:
        dispatcher = reloaded(dispatcher, tmp_path)
        affected, van = dispatcher.report(time_s, event, "van"), dispatcher.vehicle("van")
    assert affected or order == 1
    assert dispatcher.report(broken_s + 5, "breakdown", "van") == ()
    assert dispatcher.vehicle("van") == van


def test_a_report_in_the_second_of_a_reported_departure_comes_after_it(settings):
    dispatcher, calls = with_a_rider(settings)
    dispatcher.report(calls[1].depart_s, "departed", "van", stop_id=calls[1].stop)
    dispatcher.report(None, "late", "van", minutes=1)
    assert dispatcher.vehicle("van").late_s == 60
    (rider,) = dispatcher.report(None, "breakdown", "van")
    assert astuple(rider.rides[0])[:3] == ("van", calls[1].stop, calls[2].stop)


def test_an_arrival_is_not_taken_for_a_leg_of_many_hours_before(settings):
    dispatcher, calls = with_a_rider(settings)
    dispatcher.report(calls[2].depart_s + 10, "breakdown", "van")
    assert dispatcher.report(20 * HOUR, "arrived", "van", stop_id=calls[3].stop) == ()
    assert dispatcher.lookup(1).journey.arrive_s == calls[3].arrive_s


def test_a_rider_may_be_missed_after_the_vehicle_has_left(settings):
    dispatcher, calls = with_a_rider(settings)
    dispatcher.advance(calls[1].depart_s + 100)
    assert [of.status for of in dispatcher.report(None, "no_show", request_id="pair")] == [
        "no_show"
    ]
    assert dispatcher.report(calls[1].depart_s, "no_show", request_id=1) == ()
    assert dispatcher.vehicle("van").load == 0
    assert dispatcher.request(None, calls[1].stop, calls[3].stop, id="pair").status == "no_show"


def broken_down(settings):
    """The dispatcher that the stored snapshot holds. The bus was broken first."""
    dispatcher, calls = with_a_rider(settings)
    dispatcher.report(None, "breakdown", "bus")
    (rider,) = dispatcher.report(calls[1].depart_s + 10, "breakdown", "van")
    return dispatcher, calls, rider


def test_a_rider_without_a_way_on_is_stranded_until_a_vehicle_is_back(settings):
    dispatcher, calls, rider = broken_down(settings)
    assert (rider.status, rider.journey, rider.rides[-1].to_stop) == (
        "stranded",
        None,
        calls[2].stop,
    )
    update = dispatcher.advance(NINE + 1800)
    assert calls[2].leg_out in [leg.id for leg in update.cancelled_legs]
    assert [of.status for of in update.bookings] == ["stranded"] and update.expired == ()
    dispatcher.report(NINE + 2000, "back", "van")
    dispatcher.report(NINE + 1900, "breakdown", "van")
    assert [of.broken for of in dispatcher.vehicles()] == [False, True]
    dispatcher.advance(13 * HOUR)
    assert dispatcher.lookup(1).status == "delivered"


def test_a_snapshot_of_format_version_7_keeps_its_reports_and_ids(tmp_path):
    packed = Path(__file__).with_name("snapshot_v7.safetensors.gz").read_bytes()
    (tmp_path / "stored").write_bytes(gzip.decompress(packed))
    dispatcher = Dispatcher.load(tmp_path / "stored")
    assert dispatcher.lookup("pair").status == "stranded" and dispatcher.advance().cancelled_legs
    dispatcher.report(NINE + 2000, "back", "bus")
    dispatcher.advance(13 * HOUR)
    assert [ride.vehicle_id for ride in dispatcher.lookup("pair").journey.rides] == ["van", "bus"]


def test_a_promise_is_at_risk_once_the_vehicle_is_too_late(settings):
    dispatcher, _ = with_a_rider(settings | {"promise": 8})
    dispatcher.report(None, "breakdown", "bus")
    assert not dispatcher.report(NINE + 1, "late", "van", minutes=8)[0].at_risk
    assert dispatcher.report(NINE + 2, "late", "van", minutes=1) == dispatcher.at_risk() != ()
    assert dispatcher.advance().at_risk == (1,)


def test_a_withdrawn_shift_drives_home_and_a_new_vehicle_takes_its_rider_on(settings, tmp_path):
    dispatcher, calls = with_a_rider(settings)
    dispatcher.report(None, "breakdown", "bus")
    dispatcher.withdraw_shift(None, 1)
    assert [of.id for of in dispatcher.withdraw_shift(calls[1].depart_s + 10, 0)] == ["pair"]
    van = dispatcher.vehicle("van")
    assert (van.shifts, van.calls[-1].stop) == ((), "007")
    for _ in range(2):
        dispatcher.add_shift(None, "cab", NINE, 11 * HOUR, "F", seats=4)
    dispatcher = reloaded(dispatcher, tmp_path)
    dispatcher.change_shift(NINE + 600, 3, end=11 * HOUR + 600)
    dispatcher.change_shift(NINE + 500, 3, end=10 * HOUR)
    assert [(of.shift_id, of.end_s) for of in dispatcher.vehicle("cab").shifts] == [(3, 40_200)]
    dispatcher.advance(13 * HOUR)
    assert dispatcher.lookup(1).journey.rides[-1].vehicle_id == "cab"
    assert dispatcher.vehicle("cab").calls[0].stop == "F"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: d.report(NINE + 99, "gone", "van"), "Give one of late, breakdown"),
        (lambda d: d.report(NINE + 99, "late", "van"), "needs minutes"),
        (lambda d: d.report(NINE + 99, "late", "van", minutes=float("nan")), "above 0"),
        (lambda d: d.report(NINE + 99, "breakdown", "van", minutes=5), "minutes is not for"),
        (lambda d: d.report(NINE + 99, "back", "tram"), "tram.* is unknown"),
        (lambda d: d.report(NINE + 99, "arrived", "van", stop_id="Z"), "unknown stop"),
        (lambda d: d.report(NINE + 99, "no_show", request_id="1"), "unknown"),
        (lambda d: d.request(NINE + 99, "C", "D", id=7), "Give text"),
        (lambda d: d.request(NINE + 99, "F", "007", id="pair"), "other stops"),
        (lambda d: d.request(NINE + 99, (2.35, 48.85), "D"), "latitude first"),
        (lambda d: d.request(NINE + 99, (48.85, "2.35"), "D"), "in degrees"),
        (lambda d: d.requests("waiting"), "Give any of pending"),
        (lambda d: d.add_shift(NINE + 99, "van", NINE, 11 * HOUR, "C"), "overlap"),
        (lambda d: d.add_shift(NINE + 99, "cab", 9, 11, "C"), "less than a minute"),
        (lambda d: d.add_shift(NINE + 99, "cab", NINE, 11 * HOUR, "C", seats=0), "seats is 0"),
        (lambda d: d.change_shift(NINE + 99, 0, start=NINE + 600), "only its end"),
        (lambda d: d.withdraw_shift(NINE + 99, 3), "unknown"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(settings, tmp_path, call, words):
    dispatcher, _ = with_a_rider(settings)
    dispatcher.save(tmp_path / "before")
    with pytest.raises(InputError, match=words):
        call(dispatcher)
    dispatcher.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_it_says_how_to_open_it_for_reports(hamlet):
    for flag, value in {"delays": 20, "no_shows": 0.1, "react": "off"}.items():
        with pytest.raises(InputError, match=f"takes no.* {flag}"):
            Dispatcher(**hamlet | {flag: value})
    calm = Dispatcher(**hamlet)
    with pytest.raises(InputError, match="disruptions=True"):
        calm.report(NINE, "late", 0, minutes=1)
    assert calm.request(NINE, (48.871, 2.35), "F") and calm.lookup(1).origin == "C"
    assert calm.vehicle(0).calls[0].depart_s >= NINE


def test_threads_take_turns_and_each_request_counts_once(settings):
    dispatcher = Dispatcher(**settings)
    dispatcher.advance(NINE)

    def work(thread):
        answers = []
        for k in range(60):
            if thread:
                ends = STOPS[k % 6], STOPS[(k + 2) % 6]
                answers.append(dispatcher.request(None, *ends, id=f"rider {k}").request_id)
                dispatcher.report(NINE + 30 * k, "late", "van", minutes=0.5)
            else:
                dispatcher.advance()
                dispatcher.vehicles()
        return answers

    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(work, range(4))][1:] == [[*range(1, 61)]] * 3


def test_without_an_end_it_stays_small_and_any_day_can_be_judged(hamlet, tmp_path):
    settings = on_shifts(hamlet, tmp_path) | RULES | OPEN | {"end": None}
    dispatcher, sizes = Dispatcher(**settings, keep_hours=12), []
    for day in range(4):
        for k, time_s in enumerate(range(day * DAY + NINE, day * DAY + 11 * HOUR, 300)):
            dispatcher.request(time_s, STOPS[k % 6], STOPS[(k + 2) % 6], id=str(time_s))
            dispatcher.report(None, "late", "bus", minutes=1)
            dispatcher.report(None, "back" if k % 8 else "breakdown", "van")
        dispatcher.advance(day * DAY + 20 * HOUR)
        dispatcher.save(tmp_path / "snapshot")
        sizes.append((tmp_path / "snapshot").stat().st_size)
    assert max(sizes[2:]) < 1.05 * max(sizes[:2])
    record = record_of(dispatcher._snapshot(), (3 * DAY, 4 * DAY))
    figures = judge_day(*record[:2]).figures
    assert figures["requests"] == 24 and figures["stranded"] == 0
    assert figures["served"] + figures["late"] == len(dispatcher.requests("delivered")) > 0
