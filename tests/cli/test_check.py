from pathlib import Path

import polars as pl
import pytest

from tests.inputs.town import STOPS, TRIPS

CHECK = ["check", "--stops", "stops.csv", "--requests", "trips.csv"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stops.csv").write_text(STOPS, encoding="utf-8")
    Path("trips.csv").write_text(TRIPS + "2024-05-21 09:10:00,=cmd(),1\n2024-05-21 08:00:00,1,2\n")


def test_it_reports_what_it_found_and_writes_nothing(od2n):
    status, out, _ = od2n(*CHECK, "--max-ride", "5", "--out", "run")
    assert status == 0
    assert "5 rows from trips.csv (time=request_time, origin, destination)" in out
    assert "Kept 3 requests on 2024-05-21" in out and "no known stop: =cmd() (1)" in out
    assert "For 1 of the requests (33.3%)" in out
    assert sorted(path.name for path in Path().iterdir()) == ["stops.csv", "trips.csv"]


def test_it_lists_the_rows_left_out_of_both_inputs_as_text(od2n):
    assert od2n(*CHECK, "--history", "trips.csv", "--excluded", "left.csv")[0] == 0
    left = pl.read_csv("left.csv", schema_overrides={"destination": pl.String})
    assert left["input"].to_list() == ["requests"] * 2 + ["history"] * 4
    assert left.row(0)[1:] == (
        "trips.csv",
        5,
        "unknown_stop",
        "2024-05-21 09:10:00",
        "'=cmd()",
        "1",
    )
    assert od2n(*CHECK, "--excluded", "left.csv")[0] == 0 and len(pl.read_csv("left.csv")) == 2
    assert od2n(*CHECK, "--excluded", "trips.csv")[0] == 2


def test_it_warns_of_a_model_that_expects_far_more_requests(od2n):
    for hourly, warned in ((1, False), (100, True)):
        Path("od.csv").write_text(f"from,to,demand\n1,2,{hourly}\n")
        out = od2n(*CHECK, "--od-matrix", "od.csv")[1]
        assert f"expects {4 * hourly} requests, and there are 3" in out
        assert ("--demand-scale" in out) == warned


def test_stops_can_be_checked_alone(od2n):
    status, out, _ = od2n("check", "--stops", "stops.csv")
    assert status == 0 and "Stops: 3 from stops.csv" in out


def test_a_roster_of_several_days_can_be_checked_without_demand(od2n):
    Path("shifts.csv").write_text(
        "day,bus,start,end,depot\nMon,a,9:00,13:00,1\nTue,b,9:00,13:00,1\n"
    )
    out = od2n("check", "--stops", "stops.csv", "--shifts", "shifts.csv", "--date", "2024-05-21")[1]
    assert "Fleet: 1 vehicle in 1 shift" in out


def test_it_fails_where_a_run_would(od2n):
    status, _, error = od2n(*CHECK, "--date", "2024-05-22")
    assert status == 2 and "window is empty" in error


def test_bookings_that_are_left_out_have_their_time_of_travel(od2n):
    rows = (f"2024-05-21 09:00,2024-05-{day} 10:00,1,2\n" for day in (21, 22))
    Path("trips.csv").write_text("time,depart_after,from,to\n" + "".join(rows))
    for _ in range(2):  # the second run replaces the first's list
        assert od2n(*CHECK, "--date", "2024-05-21", "--excluded", "left.csv")[0] == 0
    assert pl.read_csv("left.csv")["travel_time"].to_list() == ["2024-05-22 10:00:00"]
