"""Filtered trips, and columns that are not used though they matter."""

import shlex

import polars as pl
import pytest

from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import parse_settings
from tests.inputs.town import REQUESTS, TRIPS, load, refusal, requests_of, warnings_of


def with_column(name, *cells):
    lines = zip(TRIPS.splitlines(), (name, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


STATUS = with_column("Trip Status", "Completed", "no show", "cancelled")


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("trip_status=COMPLETED", [0]),
        ("Trip Status != cancelled", [0, 1]),
        (["trip status=completed", "trip status=no show"], [0, 1]),
        (["trip status!=completed", "origin=2.0"], [2]),
    ],
)
def test_filters(where, kept):
    scenario = load(requests=STATUS, trips_where=where)
    assert requests_of(scenario) == [REQUESTS[row] for row in kept]
    assert scenario.excluded == {"filtered": 3 - len(kept)}


def test_filtered_rows_settle_nothing(tmp_path):
    others = "soon,1,2,cancelled\n2024-05-22 09:00,1,2,cancelled\n2024-05-21T09:00Z,1,2,x\n"
    scenario = load(requests=STATUS + others, trips_where="trip status=completed")
    assert scenario.excluded == {"filtered": 5}
    (tmp_path / "towns.csv").write_text(
        "time,town,from,from_lat,from_lon,to,to_lat,to_lon\n9:00,a,1,5,5,2,6,5\n9:00,b,3,7,5,4,8,5\n"
    )
    flags = {"stops": "from-trips", "requests": "towns.csv", "trips_where": "town=b"}
    assert City(parse_settings(flags)).stops.ids == ("3", "4")


def test_the_history_is_filtered_too_if_it_has_the_column():
    flags = {"requests": STATUS, "trips_where": "trip status=completed"}
    past = load(**flags, history=STATUS.replace("-21", "-14"))
    assert (past.history_used, past.history_excluded) == (1, {"filtered": 2})
    flags["history"] = TRIPS.replace("-21", "-14")
    assert load(**flags).history_used == 3
    assert "history.csv has no column trip status" in warnings_of(**flags)[0]


def test_slips_in_a_filter_are_refused():
    assert "no such column" in refusal(requests=STATUS, trips_where="state=done")
    assert "holds Completed, cancelled" in refusal(requests=STATUS, trips_where="trip status=done")
    assert "COLUMN=VALUE" in refusal(trips_where="done")
    assert "Give --history or --requests" in refusal(requests=None, trips_where="a=b")
    assert "2 of 3 rows" in warnings_of(requests=STATUS, trips_where="trip status!=canceled")[0]


@pytest.mark.parametrize(
    "column",
    [
        ("Trip Status", "Completed", "no show", "cancelled"),
        ("state", "Picked up", "Seat Unavailable", "Rider's cancellation"),
        ("is_cancelled", "false", "true", "true"),
        ("No-Show", "0", "1", "1"),
        ("cancelled_at", "", "2024-05-21 09:00", "2024-05-21 09:01"),
        ("completed", "Y", "N", "N"),
    ],
)
def test_rows_that_never_travelled_are_warned_of_with_flags_that_drop_them(column):
    requests = with_column(*column)
    (warning,) = warnings_of(requests=requests)
    assert f"column {column[0]}" in warning and "2 of 3 rows" in warning
    where = shlex.split(warning.rpartition(" give ")[2].removesuffix("."))[1::2]
    assert requests_of(load(requests=requests, trips_where=where)) == REQUESTS[:1]
    assert warnings_of(requests=requests, trips_where=where) == []


def test_a_status_in_codes_is_pointed_out():
    assert "--trips-where status=" in warnings_of(requests=with_column("status", "C", "X", "C"))[0]


@pytest.mark.parametrize(
    "column",
    [
        ("status", "completed", "Completed", "done"),
        ("state", "NY", "NJ", "NY"),
        ("member_status", "member", "casual", "member"),
        ("cancelled", "0", "", "NULL"),
        ("passengers", "1", "0", ""),
        ("base_passenger_fare", "12", "7", "9"),
        ("pickup_time", "2024-05-21 09:15", "2024-05-21 10:20", "2024-05-21 13:04"),
        ("scheduled_pickup_time", "2024-05-21 09:05", "", "12:59:59"),
    ],
)
def test_harmless_columns_get_no_warning(column):
    assert warnings_of(requests=with_column(*column), seats=4) == []


def test_a_column_of_lists_is_not_looked_at():
    frame = pl.read_csv(TRIPS.encode()).with_columns(status=[1, 2], passengers=["a"])
    assert requests_of(load(requests=frame)) == REQUESTS


@pytest.mark.parametrize("name", ["passenger_count", "Seats", "Number of Guests"])
def test_parties_get_a_note_or_where_seats_are_limited_a_warning(name):
    requests = with_column(name, 1, 4, "")
    assert warnings_of(requests=requests) == []
    load(notes := [], requests=requests)
    assert any(name in note and "3 rows 6 people" in note for note in notes)
    assert name in warnings_of(requests=requests, seats=4)[0]
    for role, party in ((name, [1, 4, 1]), ("none", None)):
        scenario = load(requests=requests, seats=4, columns=f"party={role}")
        assert (scenario.wishes and scenario.wishes.party.tolist()) == party
        assert scenario.warnings == []


@pytest.mark.parametrize("name", ["Scheduled Pickup Time", "pickup_time", "planned_arrival"])
def test_a_wanted_time_is_warned_of_until_a_time_is_chosen(name):
    requests = with_column(name, "2024-05-21 11:05", "2024-05-21 12:00", "2024-05-21 12:59")
    (warning,) = warnings_of(requests=requests)
    assert name in warning and "--columns" in warning
    assert warnings_of(requests=requests, columns="time=request_time") == []
    flag = shlex.split(warning.rpartition("--columns ")[2].removesuffix("."))
    ready_s, due_s, *_ = load(requests=requests, columns=flag).wishes
    assert (due_s if "arrival" in name else ready_s)[0] == 39_900
    assert load(requests=requests, columns=f"time={name}").requests.time_s[0] == 39_900
