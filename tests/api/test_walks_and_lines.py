"""Rules 15 and 16, from a user's files to a run's."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import od2n_jax
import od2n_jax.env
from od2n_jax import InputError, Run, evaluate
from od2n_jax.estimate.workloads import run_workload
from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import scenario_of
from tests.commute import DATE, at, write_commute
from tests.outputs.tampering import RUN, claim, edit, violation

HEADER = "request_time,origin_lat,origin_lon,destination_lat,destination_lon"
TRIPS = [("09:01:00", 1040, 8980), ("09:02:00", 1000, 5000), ("09:03:00", 450, 550)]


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_commute(tmp_path)


@pytest.fixture
def lines_alone(town):
    rows = [f"{DATE} {time},{at(here)},{at(there)}" for time, here, there in TRIPS]
    Path("trips.csv").write_text("\n".join([HEADER, *rows]) + "\n")
    return evaluate(**town | {"fleet": 0, "requests": "trips.csv", "out": RUN})


def test_the_lines_alone_serve_a_rider_from_door_to_door(lines_alone):
    run, train_s = Run.load(RUN), 9 * 3600 + 300
    assert run.summary["excluded"] == {"within_walk": 1}
    assert run.riders["set_off_s", "board_s", "arrive_s", "mode"].rows() == [
        (train_s - 60, train_s, train_s + 440, "fixed"),
        (None, None, None, None),
    ]
    ride = "1", "fixed:up", "fixed:south", "fixed:north", train_s, train_s + 360, "=R1"
    assert run.legs.rows() == [ride]
    assert run.walks.rows() == [
        ("1", None, "fixed:south", train_s - 60, train_s, 60.0),
        ("1", "fixed:north", None, train_s + 360, train_s + 440, 80.0),
    ]
    assert run.vehicles.is_empty()
    figures = "mean_wait_min", "served_fixed_only", "mean_walk_m", "mean_in_vehicle_min"
    assert [verify_run(RUN)[name] for name in figures] == [3, 1, 140, 6]


@pytest.mark.parametrize(
    ("name", "old", "new", "row", "rule"),
    [
        ("legs.csv", "32700,33060", "32701,33060", 2, "ride"),
        ("legs.csv", "32700,33060", "32700,33360", 2, "ride"),
        ("legs.csv", "32700,33060", "32400,32760", 2, "journey"),
        ("legs.csv", "32700,33060", "34500,34860", 2, "--max-wait"),
        ("legs.csv", "up,fixed:south,fixed:north", "down,fixed:north,fixed:south", 2, "journey"),
        ("legs.csv", "R1", "R2", 2, "ride"),
        ("walks.csv", "32640,32700", "32650,32700", 2, "walks"),
        ("riders.csv", "32640,fixed", "32640,both", 2, "journey"),
        ("riders.csv", ",8.0,", ",8.1,", 2, "requests"),
        ("summary.json", '"served_both": 0', '"served_both": 1', None, "figures"),
    ],
)
def test_a_corrupted_file_is_named_with_its_row_and_rule(lines_alone, name, old, new, row, rule):
    edit(RUN / name, old, new)
    assert violation() == (name, row, rule)


@pytest.fixture
def with_transfers(town):
    """Runs a rider from a to c. Trips go on from b one minute after the first is there, and six."""
    stops = [f"{name},{at(metres)}" for name, metres in (("a", 0), ("b", 3000), ("c", 6000))]
    calls = {"1": "09:10 a 09:15 b", "2": "09:16 b 09:20 c", "3": "09:21 b 09:25 c"}
    tables = {
        "stops": ["stop_id,stop_lat,stop_lon", *stops],
        "trips": ["route_id,service_id,trip_id", *(f"r,s,{trip}" for trip in calls)],
        "stop_times": ["trip_id,arrival_time,stop_id,stop_sequence"]
        + [f"{t},{','.join(of.split()[k : k + 2])},{k}" for t, of in calls.items() for k in (0, 2)],
        "frequencies": [],
    }
    Path("stops.csv").write_text("\n".join(tables["stops"]))
    Path("trips.csv").write_text(f"request_time,origin,destination\n{DATE} 09:05,a,c\n")

    def run(*rules, **settings):
        header = "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type,min_transfer_time"
        for name, rows in (tables | {"transfers": [header, *rules]}).items():
            Path(f"feed/{name}.txt").write_text("\n".join(rows))
        own = {"od_matrix": None, "requests": "trips.csv", "fleet": 0, "out": RUN}
        return evaluate(**town | own | settings)

    return run


@pytest.mark.parametrize("rule", ["b,b,,,2,300", "b,b,1,2,3,"])
def test_a_change_that_the_feed_rules_out_is_not_made_and_fails_verification(with_transfers, rule):
    assert with_transfers(rule).legs["vehicle_id"].to_list() == ["fixed:1", "fixed:3"]
    assert verify_run(RUN)["served"] == 1
    edit(RUN / "legs.csv", "3,fixed:b,fixed:c,33660,33900", "2,fixed:b,fixed:c,33360,33600")
    assert violation() == ("legs.csv", 3, "transfers.txt")


def test_staying_seated_is_one_ride_under_the_name_of_its_first_trip(with_transfers):
    run = with_transfers(",,1,2,4,", transfer_time=120, max_transfers=0, seats=1)
    assert run.legs.rows() == [("1", "fixed:1", "fixed:a", "fixed:c", 33_000, 33_600, "=R1")]
    assert verify_run(RUN)["most_transfers"] == 0
    edit(RUN / "legs.csv", "33000,33600", "33000,33900")
    assert violation() == ("legs.csv", 2, "ride")


def test_a_change_that_the_feed_offers_beyond_a_walk_is_warned_of(with_transfers):
    (warning,) = with_transfers("b,c,,,2,60").summary["warnings"]
    assert "1 pair of stops that no walk joins, such as 'b' and 'c'" in warning


def test_the_walks_count_against_the_ride_limit(lines_alone):
    claim(max_ride=8)
    assert violation() == ("legs.csv", 2, "--max-ride")


def test_a_users_own_walks_file_is_neither_replaced_nor_removed(town):
    RUN.mkdir()
    (RUN / "walks.csv").write_text("mine")
    evaluate(**town | {"walk": None, "fleet": 0, "out": RUN})
    Run.load(RUN).save("copy")
    assert not Path("copy/walks.csv").exists()
    with pytest.raises(InputError, match=r"walks\.csv"):
        evaluate(**town | {"fleet": 0, "out": RUN})
    assert (RUN / "walks.csv").read_text() == "mine"


def test_verification_notices_that_a_feeds_folder_has_changed(lines_alone):
    edit("feed/routes.txt", "R1", "R2")
    with pytest.raises(InputError, match=r"routes\.txt has changed"):
        verify_run(RUN)


def test_there_is_no_estimate_without_a_fleet(town):
    with pytest.raises(InputError, match="--fleet 0 plans nothing"):
        run_workload(od2n_jax.Settings(**town | {"fleet": 0}))


def test_a_run_without_walks_replaces_one_with_them_and_leaves_none_of_its_files(town, lines_alone):
    evaluate(**town | {"walk": None, "fixed_lines": None, "out": RUN})
    assert not {"walks.csv", "lines_used.geojson"} & {path.name for path in RUN.iterdir()}


def test_a_stop_of_a_feed_is_ours_if_the_id_is_and_it_lies_within_50_metres(town):
    served = {}
    for apart_m in (49, 51):
        stops = f"stop_id,stop_lat,stop_lon\nsouth,{at(1100 + apart_m)}\nnorth,{at(8900)}\n"
        Path("stops.csv").write_text(stops)
        Path("od.csv").write_text("origin,destination,trips_per_hour\nsouth,north,9\n")
        served[apart_m] = evaluate(**town | {"walk": None, "fleet": 0, "out": RUN})
        assert verify_run(RUN)
    assert [run.summary["service_rate"] for run in served.values()] == [1, 0]
    assert served[49].legs["from_stop"].unique().to_list() == ["fixed:south"]


@pytest.mark.parametrize("planner", ["greedy", "mcts"])
def test_the_fleet_feeds_the_train_for_riders_whom_it_could_not_drive_in_time(tmp_path, planner):
    town = write_commute(tmp_path, pairs=("AD", "DA", "BD", "DB")) | {"planner": planner}
    town |= {"fleet": 1, "effort": "low", "max_ride": 25}
    table = od2n_jax.compare(**town, methods=[planner, "blind", "fixed-lines", "taxi"])
    aware, blind, alone, taxis = table["service_rate"]
    assert aware > 0.95 and 0.4 < alone < 0.6 and alone <= blind < aware and taxis == alone
    assert table["fleet"].to_list() == [1, 1, 0, 1] and table["vehicle_km"][2] == 0
    run = evaluate(**town)
    assert set(run.riders.filter(origin="A", status="served")["mode"]) == {"both"}
    assert set(run.riders.filter(origin="B")["mode"]) == {"fixed"}
    assert run.vehicles["to_stop"].is_in(["A", "B"]).mean() > 0.8


def test_the_fleet_is_in_time_for_a_train_that_is_seldom(tmp_path):
    town = write_commute(tmp_path, 1800, ["AD"]) | {"planner": "mcts", "fleet": 1}
    # Only a bus that leaves A from 8 to 5 minutes before a train is neither too early nor too late.
    run = evaluate(**town, max_ride=16, max_wait=40, start="08:50", closed_stops="C,D,E")
    assert run.summary["service_rate"] > 0.8


@pytest.mark.parametrize(
    "more",
    [
        {"seats": 2, "dwell": 20, "transfer_time": 120, "max_transfers": 1},
        {"planner": "mcts", "effort": "low", "notice": 0, "seats": 3, "slack": 10},
        {"planner": "uct", "simulations": 8, "surge": "stops=A,start=09:30,end=09:40,requests=9"},
    ],
)
def test_walks_and_lines_combine_with_the_other_rules(tmp_path, more):
    town = write_commute(tmp_path, pairs=("AD", "DA", "BD", "BC")) | {"out": tmp_path / "run"}
    summary = evaluate(**town | more).summary
    assert verify_run(tmp_path / "run")["served_both"] > 0
    modes = (summary[f"served_{mode}"] for mode in ("fleet_only", "fixed_only", "both"))
    assert sum(modes) == summary["served"]


def test_simulated_riders_within_one_walk_are_excluded_from_the_same_day(town):
    Path("od.csv").write_text("origin,destination,trips_per_hour\nA,B,10\nB,C,10\n")
    town |= {"fixed_lines": None}
    everyone = evaluate(**town | {"walk": None}).riders
    run = evaluate(**town | {"walk": 1001, "out": RUN})
    asked = "request_id", "request_s", "origin"
    assert run.riders[asked].equals(everyone.filter(origin="B")[asked])
    walkers = everyone.filter(origin="A")["request_id"].cast(int).to_list()
    assert pl.read_csv(RUN / "excluded.csv")["row"].to_list() == walkers
    assert verify_run(RUN)["excluded"] == {"within_walk": len(walkers)}


def test_a_study_varies_the_walk_the_lines_and_their_routes(town, od2n):
    base = "\n".join(
        f"{k} = {json.dumps(v)}" for k, v in town.items() if k not in ("walk", "fleet")
    )
    vary = 'fleet = [0, 2]\nwalk = ["none", 150]\ndrop_routes = ["none", "=R1"]'
    Path("study.toml").write_text(f"[base]\n{base}\n[vary]\n{vary}\n[run]\ndays = 2\n")
    assert od2n("study", "study.toml", "--out", "study")[0] == 0
    found = pl.read_csv("study/results.csv").filter(day=1)
    by_lines = (found["served_fixed_only"] > 0).to_list()
    assert by_lines == [False, False, True, False] * 2
    assert found["served"][6] == evaluate(**town, seed=1).summary["served"]

    base = base.replace("fixed_lines", "# fixed_lines")
    vary = 'fixed_lines = ["none", "feed"]'
    Path("lines.toml").write_text(f"[base]\nwalk = 150\n{base}\n[vary]\n{vary}\n[run]\ndays = 1\n")
    assert od2n("study", "lines.toml", "--out", "lines")[0] == 0
    assert np.sign(pl.read_csv("lines/results.csv")["served_fixed_only"]).to_list() == [0, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"date": "2024-03-02"}, "no service on 2024-03-02.*2024-02-26"),
        ({"date": None}, "--fixed-lines-date"),
        ({"stops": None, "od_matrix": None}, "does not cover the stops"),
        ({"fixed_lines": None, "fleet": 0}, "--fleet 0"),
        ({"drop_routes": "R2"}, "R2"),
        ({"walk": -1}, "--walk"),
    ],
)
def test_bad_input_is_refused_with_its_cause(town, change, words):
    with pytest.raises(InputError, match=words):
        evaluate(**town | change)


def test_lines_that_nobody_can_reach_and_flags_with_no_effect_are_warned_of(town):
    (warning,) = evaluate(**town | {"walk": 50}).summary["warnings"]
    assert "100 m away" in warning
    warnings = evaluate(**town | {"fixed_lines": None, "drop_routes": "R1"}).summary["warnings"]
    assert any("--drop-routes has no effect" in warning for warning in warnings)


def test_the_environment_says_that_it_takes_neither(town):
    with pytest.raises(InputError, match="walk"):
        od2n_jax.env.make(**town)


def test_scenarios_that_differ_only_in_heavier_traffic_do_not_share_their_handovers(town):
    Path("traffic.csv").write_text("time,factor\n00:00,1\n08:00,10\n")
    jammed = od2n_jax.Settings(**town, traffic="traffic.csv")
    city = City(od2n_jax.Settings(**town))
    scenarios = scenario_of(city), scenario_of(city.under(jammed)), scenario_of(City(jammed))
    free, shared, alone = (of.service.substrate.approaches.handover.tolist() for of in scenarios)
    assert shared == alone != free
