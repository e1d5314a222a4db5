import json
import subprocess
import sys
from pathlib import Path

import gtfs_guru
import numpy as np
import polars as pl
import pytest

from od2n_jax import Dispatcher, InputError, Run, Settings, evaluate, study, to_geojson
from od2n_jax.outputs.store.record import read_record
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import given_settings, parse_settings
from tests.hamlet import as_flags
from tests.osm import KM, SQUARE, STREET, osm, write_town
from tests.outputs.exports.test_exports import PARIS, rows

ONE_WAY_ROUND = [1, 2, 3, 4, 1], STREET | {"oneway": "yes"}
RING = osm(SQUARE, ONE_WAY_ROUND)
PLACES = (0.5, 0), (1, 0.5), (0, 0.5)
RING_KM = [[0, 1, 3], [3, 0, 2], [1, 2, 0]]
MORNING = {"od_matrix": "od.csv", "planner": "greedy", "fleet": 2, "end": "09:30"}


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("od.csv").write_text("origin,destination,trips_per_hour\nA,B,20\nB,A,20\nC,B,9\n")
    return write_town(RING, *PLACES)


def substrate(**settings):
    return City(parse_settings(settings)).substrate


def mean_kmh(roads):
    return roads.distance_km.sum() / (roads.leg_s.sum() - roads.leg_s.trace()) * 3600


@pytest.mark.parametrize(("speed", "due"), [({}, 30), ({"speed": 17.3}, 17.3), ({"speed": 9}, 9)])
def test_a_stored_run_remembers_whether_speed_was_given(od2n, town, speed, due):
    evaluate(**town | MORNING | speed, out="run")
    assert od2n("verify", "run")[0] == 0
    assert mean_kmh(Run.load("run").scenario.service.substrate) == pytest.approx(due, rel=0.01)


def test_verify_notices_a_speed_that_was_not_the_runs(od2n, town):
    evaluate(**town | MORNING, out="run")
    summary = Path("run/summary.json")
    summary.write_text(summary.read_text().replace('"speed": null', '"speed": 17.3'))
    assert od2n("verify", "run")[0] == 1


def test_settings_that_lose_their_streets_have_the_usual_speed(town):
    assert given_settings(Settings(**town), {"streets": None}).speed == 17.3
    assert given_settings(Settings(), town).speed is None
    with pytest.raises(InputError, match="--links and --streets each give"):
        parse_settings(town | {"links": "links.csv"})


def test_a_study_varies_streets_and_speed_on_the_same_day(town):
    vary = {"streets": ["none", "town.osm"], "speed": ["none", 17.3]}
    results = study({"base": town | MORNING, "vary": vary, "run": {"days": 1}})
    kmh = (results["vehicle_km"] / results["driving_hours"]).to_list()
    assert kmh == pytest.approx([17.3, 17.3, 30, 17.3], rel=0.01)
    assert results["requests"].n_unique() == 1


def test_slack_and_closed_stops_change_times_and_no_distance(town):
    plain, padded = substrate(**town), substrate(**town, slack=50, closed_stops="C")
    assert padded.leg_s[1, 0] == np.ceil(1.5 * plain.leg_s[1, 0])
    np.testing.assert_allclose(padded.distance_km, RING_KM, atol=0.001)
    assert padded.apart_km[1, 0] == pytest.approx(0.5**0.5, abs=0.001)


def test_kilometres_follow_the_streets_and_a_walk_the_straight_line(town):
    run = evaluate(**town | MORNING)
    assert set(run.riders.filter(origin="B")["distance_km"]) == {3}
    legs = np.array(RING_KM)[run.timetable.from_stop, run.timetable.to_stop]
    assert run.summary["vehicle_km"] == pytest.approx(legs.sum(), abs=0.01)
    rides = run.legs.join(run.riders.select("request_id", "origin"), "request_id")
    walk_s = np.where(rides["origin"] == "C", 1, 0.5**0.5) / 4.3 * 3600
    stretch = ((rides["arrive_s"] - rides["board_s"]) / walk_s).sum() / run.summary["served"]
    assert run.summary["stretch_walk"] == pytest.approx(stretch, rel=0.001)
    assert run.summary["car"] == "on the same roads"


def test_demand_is_fitted_as_it_is_without_streets(town):
    trips = (f"2024-03-01 09:{n:02},{'ABCAB'[n % 5]},{'BCACA'[n % 5]}\n" for n in range(58))
    Path("past.csv").write_text("request_time,origin,destination\n" + "".join(trips))
    with_streets, without = (
        load_scenario(parse_settings(town | {"history": "past.csv", "streets": streets}))
        for streets in ("town.osm", None)
    )
    np.testing.assert_equal(with_streets.service.demand, without.service.demand)


def test_a_snapshot_keeps_both_distances(town):
    Dispatcher(**town | MORNING).save("snapshot")
    stored = Dispatcher.load("snapshot")._setup.service.substrate
    assert (stored.distance_km[1, 0], stored.apart_km[2, 1]) == pytest.approx((3, 1), abs=0.001)


def test_a_run_draws_its_legs_without_the_extract(town):
    evaluate(**town | MORNING, out="run")
    Path("town.osm").unlink()
    record, routes = read_record(Path("run")), to_geojson("run")
    np.testing.assert_allclose(
        record.streets.legs[0, 1] / KM, [[0.5, 0], [1, 0], [1, 0.5]], atol=0.001
    )
    assert [(major, len(line)) for major, line in record.streets.roads] == [(False, 5)]
    assert "OpenStreetMap contributors" in routes["attribution"]
    lines = (each["geometry"]["coordinates"] for each in routes["features"][:2])
    drawn_km = sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines) / KM
    assert drawn_km == pytest.approx(record.summary["vehicle_km"], abs=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"features": []}, "damaged"), ({"format_version": 2}, "Upgrade od2n")],
)
def test_a_stored_map_that_does_not_fit_is_refused(town, change, words):
    evaluate(**town | MORNING, out="run")
    path = Path("run/streets_used.geojson")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        read_record(Path("run"))


def test_a_run_without_streets_removes_the_earlier_map(town):
    evaluate(**town | MORNING, out="run")
    Run.load("run").save("copy")
    assert read_record(Path("copy")).streets
    evaluate(**town | MORNING | {"streets": None}, out="run")
    assert not Path("run/streets_used.geojson").exists()
    assert "attribution" not in to_geojson("run")


def test_the_feed_has_valid_shapes_and_the_credit(od2n, town):
    # D is across the street from A. The validator refuses places near latitude and longitude 0.
    write_town(osm(SQUARE, ONE_WAY_ROUND, east=10), *PLACES, (0.5, 0.03), east=10)
    Path("od.csv").write_text(Path("od.csv").read_text() + "A,D,40\nD,C,5\n")
    run = evaluate(**town | MORNING, out="run")
    assert len(run.vehicles.filter(from_stop="A", to_stop="D"))
    assert od2n("gtfs", "run", "--out", "feed.zip", "--date", "2024-03-01", *PARIS)[0] == 0
    found = gtfs_guru.validate("feed.zip", date="2024-03-01")
    assert [error.code for error in found.errors()] == []
    doubts = {note.code for note in found.warnings()}
    assert not [code for code in doubts if "shape" in code or "attribution" in code]
    ends = {row["trip_id"]: row["shape_dist_traveled"] for row in rows("feed.zip", "stop_times")}
    assert sum(map(float, ends.values())) == pytest.approx(run.summary["vehicle_km"], abs=0.01)
    assert "OpenStreetMap" in rows("feed.zip", "attributions")[0]["organization_name"]


@pytest.mark.parametrize("speed", [{}, {"speed": 23}])
def test_the_table_of_travel_times_reads_back_to_the_same_seconds(od2n, town, speed):
    write_town(RING, *((x, 0) for x in np.geomspace(0.3, 1, 20)))
    assert od2n("travel-times", *as_flags(town | speed), "--out", "times.csv")[0] == 0
    table = pl.read_csv("times.csv")
    assert (table.columns, len(table)) == (["from_stop", "to_stop", "minutes", "km"], 380)
    assert table["km"].sum() == pytest.approx(190 * 4, abs=0.05)
    read = substrate(stops="stops.csv", travel_times="times.csv")
    np.testing.assert_array_equal(read.leg_s, substrate(**town | speed).leg_s)


def test_a_stop_far_outside_the_extract_is_unreachable_and_skews_no_speed(od2n, town):
    usual_s = substrate(**town, speed=20).leg_s
    write_town(RING, *PLACES, (20, 0))
    run = evaluate(**town | MORNING, speed=20)
    np.testing.assert_array_equal(run.scenario.service.substrate.leg_s[:3, :3], usual_s)
    assert "network: D. Add a way to them in --streets" in " ".join(run.summary["warnings"])
    od2n("travel-times", *as_flags(town), "--out", "times.csv")
    assert "\nA,D,,\n" in Path("times.csv").read_text()
    read = substrate(stops="stops.csv", travel_times="times.csv")
    np.testing.assert_array_equal(read.leg_s, substrate(**town).leg_s)


def test_travel_times_replaces_only_its_own_table(od2n, town):
    command = "travel-times", *as_flags(town), "--out"
    assert [od2n(*command, "times.csv", "--speed", kmh)[0] for kmh in (20, 30)] == [0, 0]
    Path("mine.csv").write_text("from_stop,to_stop,minutes,km\nA,B,1.0,1.0\n")
    assert [od2n(*command, name)[0] for name in ("mine.csv", "town.osm")] == [2, 2]
    assert "Give --streets" in od2n("travel-times", "--out", "times.csv")[2]


def test_travel_times_does_not_import_jax(town):
    code = "import sys; sys.modules['jax'] = None; from od2n_jax.cli.app import main; main()"
    words = ["travel-times", *map(str, as_flags(town)), "--out", "times.csv"]
    subprocess.run([sys.executable, "-c", code, *words], check=True)
