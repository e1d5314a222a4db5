from importlib.util import find_spec

import polars as pl
import pytest

from od2n_jax import compare, evaluate
from od2n_jax.runtime.files.ownership import LEDGER
from tests.browser import opened
from tests.hamlet import STOPS, as_flags


def test_every_method_gets_a_row_and_the_report_is_rebuilt(od2n, hamlet, tmp_path):
    if not find_spec("ridepy"):
        pytest.skip("RidePy is not installed")
    settings = hamlet | {"fleet": 4, "effort": "low"}
    status, out, _ = od2n("compare", *as_flags(settings), "--out", tmp_path)
    table = pl.read_csv(tmp_path / "comparison.csv")
    assert (status, "wait at most 10 min" in out) == (0, True)
    assert ",".join(table.columns[:5]) == "method,fleet,service_rate,mean_trip_min,mean_wait_min"
    rates = dict(table["method", "service_rate"].rows())
    assert " ".join(rates) == "greedy assignment ridepy static-1x4 static-2x2 static-4x1 taxi"
    assert rates["greedy"] == pytest.approx(evaluate(**settings).summary["service_rate"])
    assert 0 < rates.pop("taxi") < min(rates.values())
    assert table["fleet_needed"][-1] > 4

    (tmp_path / "report.html").unlink()
    assert od2n("report", tmp_path)[0] == 0
    with opened(tmp_path / "report.html") as page:
        assert "Buses on 2 new lines" in page.locator(".chart").first.text_content()


def test_without_ridepy_the_table_says_so(od2n, hamlet, tmp_path, monkeypatch):
    monkeypatch.setattr("od2n_jax.comparison.commands.find_spec", lambda _: None)
    status, out, _ = od2n("compare", *as_flags(hamlet), "--method", "ridepy", "--out", tmp_path)
    assert (status, "RidePy is not installed" in out) == (0, True)
    assert pl.read_csv(tmp_path / "comparison.csv")["service_rate"].to_list() == [None]


@pytest.mark.parametrize(("method", "words"), [("taxy", "taxi"), ("static-3x3", "--fleet 40")])
def test_an_unknown_method_is_refused(od2n, method, words):
    status, _, err = od2n("compare", "--method", method)
    assert (status, words in err) == (2, True)


PRICES = {"cost_per_km": 2, "cost_per_hour": 30}
COSTS = ["empty_km", "vehicle_hours", "passengers_served", "cost", "cost_per_rider"]
WEIGHTED = ["weighted_trip_min", "mean_transfers"]


def test_every_row_is_priced_as_a_run_is(od2n, hamlet, tmp_path):
    settings = hamlet | PRICES
    methods = ["--method", "greedy", "--method", "taxi"]
    status, out, _ = od2n("compare", *as_flags(settings), *methods, "--out", tmp_path)
    greedy, taxi = pl.read_csv(tmp_path / "comparison.csv").to_dicts()
    summary = evaluate(**settings).summary
    assert [greedy[name] for name in COSTS] == pytest.approx([summary[name] for name in COSTS])
    assert taxi["cost"] == pytest.approx(2 * taxi["vehicle_km"] + 30 * taxi["vehicle_hours"])
    assert taxi["vehicle_hours"] == pytest.approx(greedy["vehicle_hours"], rel=0.1)
    assert (status, f"{taxi['cost_per_rider']:.2f}" in out, "empty km" in out) == (0, True, True)
    assert "Cost a rider" in (tmp_path / "report.html").read_text()


def test_no_cost_is_printed_without_prices(od2n, hamlet, tmp_path):
    status, out, _ = od2n("compare", *as_flags(hamlet), "--method", "taxi", "--out", tmp_path)
    header = next(line for line in out.splitlines() if line.startswith("method"))
    assert status == 0 and "empty km" in header and "cost" not in header


def test_a_comparison_without_the_later_columns_is_reported_and_replaced(od2n, hamlet, tmp_path):
    command = "compare", *as_flags(hamlet), "--method", "taxi", "--out", tmp_path
    od2n(*command)
    (tmp_path / LEDGER).unlink()
    assert od2n(*command)[0] == 0
    pl.read_csv(tmp_path / "comparison.csv").drop(*COSTS, *WEIGHTED).write_csv(
        tmp_path / "comparison.csv"
    )
    for name in ("report.html", LEDGER):
        (tmp_path / name).unlink()
    assert od2n("report", tmp_path)[0] == 0
    assert "driven empty" not in (tmp_path / "report.html").read_text()
    assert od2n(*command)[0] == 0


@pytest.fixture
def booked(hamlet, tmp_path):
    """Two vehicles of which one takes a break, and four bookings of which one fits neither."""
    a, b, c = STOPS[2:5]
    files = {
        "requests": "request_time,origin,destination,depart_after,arrive_by,party\n"
        f"2024-06-05 12:00,{a},{b},2024-06-06 09:10,,2\n"
        f"2024-06-05 12:01,{b},{c},,2024-06-06 09:50,1\n"
        f"2024-06-05 12:02,{c},{a},2024-06-06 10:30,,5\n"
        f"2024-06-05 12:03,{c},{a},2024-06-06 10:30,,7\n",
        "shifts": "vehicle_id,start,end,stop_id,seats\n"
        f"bus,09:00,10:00,{a},6\nbus,10:15,11:15,{a},6\ncar,09:00,11:00,{c},2\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    paths = {name: tmp_path / f"{name}.csv" for name in files}
    return {k: v for k, v in hamlet.items() if k != "fleet"} | paths | {"date": "2024-06-06"}


def test_the_rivals_get_the_bookings_parties_and_shifts_of_the_files(booked):
    pytest.importorskip("ortools")
    methods = ["assignment", "ortools", "taxi", "static-1x2"]
    table = compare(methods=methods, **booked, effort="low")
    assert table["fleet"].to_list() == [2] * 4
    assert table["passengers_served"][:3].to_list() == [8] * 3
    assert table["vehicle_hours"].to_list() == pytest.approx([4] * 4, abs=0.05)
    assert 1 <= table["fleet_needed"][2] <= 2


def test_static_lines_must_fit_the_shifts(od2n, booked):
    status, _, err = od2n("compare", *as_flags(booked), "--method", "static-3x1")
    assert (status, "must make 2, the most that --shifts" in err) == (2, True)


def test_ortools_needs_a_booked_day_and_its_library(od2n, hamlet, monkeypatch):
    command = "compare", *as_flags(hamlet), "--method", "ortools"
    monkeypatch.setattr("od2n_jax.comparison.commands.find_spec", lambda _: True)
    status, _, err = od2n(*command)
    assert (status, "not made before --start" in err) == (2, True)
    monkeypatch.setattr("od2n_jax.comparison.commands.find_spec", lambda _: None)
    status, _, err = od2n(*command)
    assert (status, ".[ortools]" in err) == (2, True)


@pytest.mark.parametrize("more", [{}, {"walk": 600, "change_penalty": 5}], ids=["plain", "walking"])
def test_trips_are_weighted_as_in_a_run_and_a_taxi_counts_its_wait_twice(hamlet, more):
    settings = hamlet | {"fleet": 4} | more
    greedy, taxi = compare(methods=["greedy", "taxi"], **settings).to_dicts()
    summary = evaluate(**settings).summary
    assert summary["mean_transfers"] > 0
    assert [greedy[name] for name in WEIGHTED] == pytest.approx(
        [summary[name] for name in WEIGHTED], abs=1e-5
    )
    if not more:
        twice_min = taxi["mean_trip_min"] + taxi["mean_wait_min"]
        assert [taxi[name] for name in WEIGHTED] == pytest.approx([twice_min, 0])


def test_a_rival_that_cannot_promise_is_left_out(booked):
    pytest.importorskip("ortools")
    table = compare(methods=["ridepy", "ortools", "assignment", "taxi"], **booked, promise=10)
    assert table["passengers_served"].to_list() == [None, None, 8, 8]
    assert all("keep a promise" in note for note in table["note"][:2])


def test_a_rival_that_cannot_carry_a_wheelchair_is_left_out(od2n, booked, tmp_path):
    requests = pl.read_csv(booked["requests"]).with_columns(wheelchairs=pl.Series([1, 0, 0, 0]))
    requests.write_csv(booked["requests"])
    methods = [word for name in ("ridepy", "static", "assignment") for word in ("--method", name)]
    flags = as_flags(booked | {"wheelchair_spaces": 1, "out": tmp_path / "out"})
    status, out, _ = od2n("compare", *flags, *methods)
    assert (status, out.count("left out: it cannot reserve a wheelchair space")) == (0, 3)
    table = pl.read_csv(tmp_path / "out" / "comparison.csv")
    assert table["passengers_served"].to_list() == [None, None, None, 8]


@pytest.mark.parametrize(("requests", "party"), [(6, 8), (24, 1)])
def test_pooling_serves_a_crowd_that_books_one_trip_of_the_sample_town(
    od2n, tmp_path, requests, party
):
    od2n("sample", tmp_path)
    booking = {"request_time": "2024-05-20 10:00", "depart_after": "2024-05-21 10:00"}
    booking |= {"origin": "Station", "destination": "Hospital", "party": party}
    files = {"stops": tmp_path / "stops.csv", "history": tmp_path / "past_trips.csv"}
    day = {"requests": pl.DataFrame([booking] * requests), "date": "2024-05-21", "end": "10:30"}
    table = compare(methods="assignment", **files, **day, fleet=6, seats=8)
    assert table["passengers_served"].to_list() == [requests * party]
