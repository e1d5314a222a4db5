"""Three routes among stops that lie 0, 3, 6 and 30 km north. Each trip runs once, from 09:10.

`long` and `twin` both go from a to b, and only `long` goes on to c. `far` leaves the town from c.
"""

import json
import zipfile
from pathlib import Path

import polars as pl
import pytest

from od2n_jax import InputError, compare, evaluate, routes, size, study
from od2n_jax.outputs.costs import in_earlier_terms
from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.reports.text.routes import format_routes
from od2n_jax.runtime.files.storage import read_tensors, write_tensors
from tests.commute import DATE, at
from tests.hamlet import as_flags
from tests.outputs.tampering import RUN, edit, violation

NORTH_KM = {"a": 0, "b": 3, "c": 6, "z": 30}
CALLS = {"long": "09:10 a 09:20 b 09:40 c", "twin": "09:10 a 09:25 b", "far": "09:10 c 09:40 z"}
# At 2 a kilometre and 100 an hour, with a fifth more time for layovers.
COSTS = {"long": 12 + 60, "twin": 6 + 30, "far": 48 + 60}
ALL = sum(COSTS.values())


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stops = ["stop_id,stop_lat,stop_lon", *(f"{s},{at(1000 * km)}" for s, km in NORTH_KM.items())]
    calls = {trip: text.split() for trip, text in CALLS.items()}
    tables = {
        "stops.csv": stops[:-1],
        "trips.csv": ["request_time,origin,destination"]
        + [f"{DATE} 09:05,{pair}" for pair in ("a,b", "a,b", "a,c", "c,a")],
        "feed/stops.txt": stops,
        "feed/routes.txt": ["route_id,route_type", "long,3", "twin,3", "far,1"],
        "feed/trips.txt": ["route_id,service_id,trip_id", *(f"{t},s,{t}" for t in calls)],
        "feed/stop_times.txt": ["trip_id,arrival_time,stop_id,stop_sequence"]
        + [f"{t},{of[k]},{of[k + 1]},{k}" for t, of in calls.items() for k in range(0, len(of), 2)],
        "feed/calendar_dates.txt": ["service_id,date,exception_type", "s,20240301,1"],
    }
    Path("feed").mkdir()
    for name, lines in tables.items():
        Path(name).write_text("\n".join(lines) + "\n")
    files = {"stops": "stops.csv", "requests": "trips.csv", "fixed_lines": "feed"}
    prices = {"cost_per_km": 2, "cost_per_hour": 100, "layover": 20}
    return files | prices | {"end": "10:00", "fleet": 0, "planner": "greedy", "speed": 36}


def test_the_lines_take_the_fleets_prices_unless_they_have_their_own(town):
    run = evaluate(**town, out=RUN)
    names = "cost", "cost_per_rider", "line_cost", "total_cost", "window_cost"
    assert [run.summary[name] for name in names] == pytest.approx([0, None, ALL, ALL, ALL])
    report = (RUN / "report.html").read_text()
    assert all(words in report for words in ("plus 20% for layovers", "metro (0.6 hours)", "100%"))
    assert evaluate(**town, line_cost_per_hour=0).summary["line_cost"] == pytest.approx(66)
    edit(RUN / "summary.json", '"line_cost": 216', '"line_cost": 215')
    assert violation() == ("summary.json", None, "figures")


def test_the_fleet_pays_for_the_window_and_for_its_own_riders(od2n, town):
    given = town | {"fleet": 6, "dwell": 20, "speed": 12.5, "drop_routes": "twin,far", "out": RUN}
    printed = od2n("evaluate", *as_flags(given))[1]
    summary, rows = verify_run(RUN), pl.read_csv(RUN / "timetable.csv")
    moving = rows.filter(pl.col("from_stop") != pl.col("to_stop"))["depart_s", "arrive_s"].rows()
    km = sum(max(0, min(end_s, 36_000) - at_s) for at_s, end_s in moving) / 288
    assert summary["window_hours"] == 6 < summary["vehicle_hours"]
    assert summary["window_cost"] == pytest.approx(600 + 2 * km + COSTS["long"], abs=1)
    assert summary["total_cost"] == pytest.approx(summary["cost"] + COSTS["long"])
    carried = summary["served"] - summary["served_fixed_only"]
    assert 0 < carried < summary["served"]
    assert summary["cost_per_rider"] == pytest.approx(summary["cost"] / carried)
    assert printed.startswith("Withdrawn     2 routes: twin, far\n")
    header = (RUN / "report.html").read_text().partition("</header>")[0]
    assert "Routes twin and far are withdrawn." in header
    od2n("export", RUN, "--workbook", "book.xlsx")
    assert b"20% for layovers" in zipfile.ZipFile("book.xlsx").read("xl/sharedStrings.xml")

    table = compare(**given | {"out": None}, methods=["greedy", "fixed-lines", "taxi"])
    names = "line_cost", "total_cost", "window_cost", "cost_per_rider"
    assert table[names].row(0) == pytest.approx([summary[name] for name in names])
    assert table[names].row(1) == pytest.approx([COSTS["long"]] * 3 + [None])
    taxi = table.row(2, named=True)
    assert (taxi["passengers_served"], taxi["cost_per_rider"]) == (4, taxi["cost"])
    assert taxi["window_cost"] == pytest.approx(600 + 2 * taxi["vehicle_km"] + COSTS["long"])

    (RUN / "summary.json").write_text(json.dumps(before_lines_were_priced(summary)))
    assert verify_run(RUN)["cost_per_rider"] < summary["cost_per_rider"]
    od2n("report", RUN)
    assert f"{summary['cost_per_rider']:,.0f} a rider" in (RUN / "report.html").read_text()


def before_lines_were_priced(summary):
    settings = {k: v for k, v in summary["settings"].items() if not k.startswith(("line_", "layo"))}
    return in_earlier_terms(summary) | {"settings": settings}


def test_routes_are_ranked_and_the_table_goes_with_its_run(od2n, town):
    run = evaluate(**town, out=RUN)
    status, printed, _ = od2n("routes", RUN)
    table = pl.read_csv(RUN / "routes.csv")
    assert status == 0
    assert table[:, :7].rows() == [
        ("twin", 1, 0.3, 3, 36, 0, 0),
        ("long", 1, 0.6, 6, 72, 3, 1),
        ("far", 1, 0.6, 24, 108, 0, 0),
    ]
    judged = "share_outside", "cost_per_boarding", "rank_by_cost", "rank_by_need"
    assert table[judged].rows() == [(0, None, 1, 2), (0, 24, 2, 1), (1, None, None, 2)]
    said = "not counted: far.", "2 routes have under 20 boardings", "more than their sum"
    assert all(words in printed for words in said) and "synthetic" not in printed
    about = run.summary | {"reach_m": 500}
    apart = format_routes(table.with_columns(share_outside=pl.Series([0.3, 0, 1])), about)
    assert [part.split("\n")[2].split()[0] for part in apart.split("\n\n")[1:3]] == ["long", "twin"]
    assert routes(run)[:, :8].rows() == table[:, :8].rows()
    free = od2n("routes", RUN, "--line-cost-per-km", 0, "--line-cost-per-hour", 0)[1]
    assert "Most hours a boarding" in free
    assert evaluate(**town, drop_routes="long", out=RUN).summary["served"] == 3 - 1
    assert not (RUN / "routes.csv").exists()
    (RUN / "routes.csv").write_text("mine")
    assert "would replace" in od2n("routes", RUN)[2]


def test_a_rider_who_stays_seated_needs_both_routes(town):
    Path("trips.csv").write_text(f"request_time,origin,destination,party\n{DATE} 09:05,a,c,2\n")
    edit(Path("feed/stop_times.txt"), "long,09:10,a,0\nlong,09:20", "long,09:26")
    Path("feed/transfers.txt").write_text("from_trip_id,to_trip_id,transfer_type\ntwin,long,4\n")
    table = routes(evaluate(**town, max_transfers=0)).sort("route")
    assert table["route", "boardings", "riders_without_alternative"].rows() == [
        ("far", 0, 0),
        ("long", 0, 2),
        ("twin", 2, 2),
    ]


def test_a_run_without_lines_has_no_routes(town):
    with pytest.raises(InputError, match="no fixed lines"):
        routes(evaluate(**town | {"fixed_lines": None, "fleet": 6}))


@pytest.mark.parametrize("prices", [{}, {"cost_per_km": 0, "cost_per_hour": 0}])
def test_a_study_finds_that_fewer_routes_are_cheaper(town, prices):
    base = {name: value for name, value in town.items() if name != "layover"} | prices
    design = {"base": base, "vary": {"drop_routes": ["none", "far", "far,long"]}}
    study(design, "out", batch=1)
    assert "serve 75% of requests is scenario 1 " in Path("out/report.html").read_text()

    for path in sorted(Path("out/batches").glob("*.safetensors"))[:2]:
        ((*cell, summary),) = json.loads(read_tensors(path, "study batch", 1).metadata["rows"])
        rows = json.dumps([[*cell, before_lines_were_priced(summary)]])
        write_tensors(path, "study batch", 1, {}, {"rows": rows})
    assert study(design, "out")["cost_per_rider"].to_list() == [None] * 3
    assert "Leaving out what the fixed lines cost" in Path("out/report.html").read_text()
    assert pl.read_csv("out/summary.csv")["line_cost"].null_count() == 2


def test_as_many_as_today_may_take_no_fleet_or_some_or_too_many(od2n, town):
    found = size(**town, drop_routes="twin,far", target="today")
    assert (found.fleet, found.low, found.high) == (0, 0, 0)
    assert (found.window_cost, found.today_cost) == pytest.approx((COSTS["long"], ALL))
    assert "144.00 less than today's 216.00" in repr(found)

    found = size(**town | {"fleet": 6}, drop_routes="long", target="today", max_fleet=6)
    served = dict(found.summary["fleet", "served"].rows())
    assert served[found.fleet - 1] < 3 <= served[found.fleet]

    flags = as_flags(town | {"target": "today", "drop_routes": "long", "speed": 5})
    status, _, error = od2n("size", *flags)
    assert (status, "No fleet can serve as many as today (75.0%)" in error) == (2, True)
    with pytest.raises(InputError, match="Give --fixed-lines"):
        size(**town | {"fixed_lines": None, "fleet": 1}, target="today")
