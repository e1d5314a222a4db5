import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from od2n_jax import InputError, Run, to_geojson
from od2n_jax.reports.text.tables import format_summary
from tests.browser import opened
from tests.outputs.booked_run import ROWS, booked_run
from tests.outputs.exports.test_exports import PARIS, errors, rows
from tests.outputs.small_run import START_S, small_run
from tests.outputs.store.test_folder import KM_A_STOP
from tests.reports.test_report import choose_rider


@pytest.fixture
def run(project):
    run = booked_run()
    run.save("new")
    return run


def test_the_figures_are_those_worked_out_by_hand(run):
    cost = 2 * 8 * KM_A_STOP + 21
    expected = {
        "vehicles": 2,
        "served": 3,
        "passengers": 9,
        "passengers_served": 6,
        "mean_wait_min": 1,
        "window_occupancy": (3 * 120 + 2 * 120) / (300 + 480),
        "vehicle_km": 8 * KM_A_STOP,
        "empty_km": 4 * KM_A_STOP,
        "vehicle_hours": 21 / 60,
        "driving_hours": 16 / 60,
        "cost": cost,
        "cost_per_rider": cost / 6,
    }
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    assert run.summary["rule"].endswith("2 to 4 seats, notice 0 min, 3 shifts, advance bookings")
    printed = format_summary(run.summary)
    for words in ("2 vehicles in 3 shifts", "6 of 9 people", "4 of them empty", "6.47 a rider"):
        assert words in printed


def test_the_files_hold_the_users_ids_and_wishes_and_read_back(run):
    loaded = Run.load("new")
    assert loaded.decided_s.tolist() == [START_S + row[-1] for row in ROWS]
    assert np.array_equal(loaded.timetable, run.timetable)
    assert np.array_equal(loaded.journeys.rides, run.journeys.rides)
    assert loaded.legs["vehicle_id"].to_list() == ["07", "07", "=van"]
    assert loaded.vehicles["on_board"].to_list() == [3, 0, 0, 0, 0, 0, 2, 1, 1, 0, 0, 0]
    assert loaded.riders["request_s", "ready_s", "arrive_by_s", "party"].rows()[1:3] == [
        (-6 * 3600, START_S, None, 3),
        (8 * 3600, 8 * 3600, START_S + 540, 2),
    ]
    loaded.save("copy")
    assert Path("copy/report.html").read_bytes() == Path("new/report.html").read_bytes()
    Path("copy/.od2n-written.json").unlink()
    run.save("copy")
    manual = (Path(__file__).parents[3] / "docs/reference/outputs.md").read_text(encoding="utf-8")
    assert [name for name in loaded.riders.columns if f"`{name}`" not in manual] == []


def test_the_papers_service_keeps_its_columns_and_numbered_vehicles(project):
    run = small_run()
    assert run.riders.columns[-1] == "distance_km"
    assert run.legs["vehicle_id"].dtype.is_integer()
    assert Run.load("run").decided_s is None


def test_a_damaged_list_of_shifts_is_bad_input(run):
    summary = run.summary | {"shifts_used": [{"vehicle_id": "07"}]}
    Path("new/summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="shifts_used"):
        Run.load("new")


def test_the_exports_have_a_trip_and_a_line_for_each_shift(run, od2n):
    shutil.rmtree("inputs")
    assert od2n("gtfs", "new", "--out", "feed.zip", *PARIS)[0] == 0
    assert errors("feed.zip") == []
    assert {row["trip_id"]: row["block_id"] for row in rows("feed.zip", "trips")} == {
        "vehicle-07-1": "vehicle-07",
        "vehicle-07-2": "vehicle-07",
        "vehicle-=van-1": "vehicle-=van",
    }
    lines = [each["properties"] for each in to_geojson("new")["features"][:3]]
    starts = sorted((line["arrive_s"][0] - START_S, line["vehicle_id"]) for line in lines)
    assert starts == [(0, "07"), (120, "=van"), (600, "07")]
    assert od2n("export", "new", "--graphml", "g.graphml")[0] == 0
    legs = nx.read_graphml("g.graphml").edges(data=True)
    carried = {(leg["vehicle_id"], leg["riders"]) for *_, leg in legs if leg.get("riders")}
    assert carried == {("07", 3), ("07", 1), ("=van", 2)}


def test_the_report_counts_people_from_when_they_are_ready(run):
    with opened("new/report.html") as page:
        assert "6.47" in page.inner_text(".figures")
        for time_s, now in (
            (70, "3 riders on board, 3 waiting, 1 bus on duty"),
            (200, "0 riders on board, 3 waiting, 2 buses on duty"),
            (400, "2 riders on board, 0 waiting, 1 bus on duty"),
            (500, "0 riders on board, 1 waiting, 1 bus on duty"),
        ):
            page.fill("#time", str(START_S + time_s))
            assert page.inner_text("#now") == now
        booked = choose_rider(page, "d")
        assert "17:00:00, 1 day before" in booked and "Take flexible bus 07" in booked
        assert "Waits 2 min, and arrives after 6 min" in booked
        assert page.inner_text("#clock") == "09:08:00"
        assert "party of 2. Travels 2 min, and arrives 1 min early" in choose_rider(page, "b")
        assert "3 free seats" in choose_rider(page, "c")
        page.select_option("#vehicle", "07")
        assert "shift 2, works from 09:10:00 to 09:18:00" in page.inner_text("#duty")
        tables = [table.all_text_contents() for table in page.locator("figure tbody").all()]
        assert "09:0733.33" not in tables[0][0] and "09:0750" in tables[0][0]
        assert "09:0722" in tables[1][0]
        assert tables[2][0].split() == ["0\u201311", "1\u201321", "2\u201331"]
