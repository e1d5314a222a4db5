"""The files of a day that went wrong, and the commands that read them."""

import io
import shutil
import zipfile
from pathlib import Path

import polars as pl
import pytest

import od2n_jax
from od2n_jax import InputError, Run
from od2n_jax.reports.text.wording import hours_after_window
from tests.commute import write_commute
from tests.outputs.disrupted_run import STORED, disrupted_run
from tests.outputs.small_run import START_S, small_run


def test_the_frames_tell_what_was_planned_and_what_happened(project):
    run = disrupted_run(grace=0)
    assert run.riders["request_id", "status", "arrive_s"][:3].rows() == [
        ("a", "served", START_S + 360),
        ("b", "stranded", None),
        ("-c", "late", START_S + 600),
    ]
    assert run.journeys.served.tolist() == [True, False, False, False, True, False, False]
    assert run.planned_legs["request_id", "to_stop"].rows() == [("b", "=1+1"), ("b", "D")]
    assert run.events["event", "vehicle_id", "late_s"].rows() == [
        ("late", 0, 120),
        ("breakdown", 1, None),
    ]
    late_s = run.driven.filter(vehicle_id=0).select(
        pl.col("depart_s") - pl.col("published_depart_s")
    )
    assert late_s.to_series().to_list() == [0, 120, 60, 60, 60, 60]
    calm = small_run()
    assert run.vehicles.drop("on_board").equals(calm.vehicles.drop("on_board"))
    assert run.vehicles.filter(to_stop="D")["on_board"].to_list() == [0]
    assert calm.driven.drop("published_depart_s").equals(calm.vehicles)
    assert calm.events.is_empty() and calm.planned_legs.is_empty()


def test_a_calm_run_takes_the_place_of_all_its_files(project):
    small_run().save("calm")
    disrupted_run().save("both")
    small_run().save("both")
    assert {of.name for of in Path("both").iterdir()} == {of.name for of in Path("calm").iterdir()}


def test_the_stored_run_opens_whole_and_verifies(project, od2n):
    shutil.copy(STORED / "events.csv", "inputs")
    shutil.copytree(STORED / "run", "stored")
    assert od2n("verify", "stored")[0] == od2n("report", "stored")[0] == 0
    Run.load("stored").save("again")
    for file in Path("stored").glob("*.csv"):
        assert file.read_bytes() == Path("again", file.name).read_bytes()


def test_the_summary_says_how_riders_fared(project):
    from od2n_jax.reports.text.tables import format_summary

    text = format_summary(disrupted_run(grace=0).summary)
    assert "Late          1 delivered beyond a limit and 0 min of grace" in text
    assert "Stranded      1 boarded" in text and "1 journey changed, 3 legs cancelled" in text
    assert "Stranded" not in format_summary(small_run().summary)


def test_the_hours_after_the_window_do_not_shrink_by_a_breakdown_within_it(project):
    events = pl.DataFrame({"time": ["09:00:01"], "vehicle_id": [1], "event": ["breakdown"]})
    run = disrupted_run(events=events)
    after_s = run.driven["arrive_s"].max() - run.summary["end_s"]
    assert 3600 * hours_after_window(run.summary, run.summary) == pytest.approx(after_s, abs=0.1)


def test_a_feed_has_the_published_times_and_a_graph_the_driven_ones(project, od2n):
    (run := disrupted_run()).save("run")
    assert od2n("gtfs", "run", "--timezone", "UTC")[0] == 0
    with zipfile.ZipFile("run/feed.zip") as feed:
        calls = pl.read_csv(io.BytesIO(feed.read("stop_times.txt")), infer_schema=False)
    first, second = calls.partition_by("trip_id")
    assert first["arrival_time"][1] == "09:02:00" and second["stop_id"][-1] == "D"
    assert ("NA", START_S + 240) in od2n_jax.to_networkx(run)
    status, *said = od2n("export", "run", "--workbook", "run/duties.xlsx")
    assert status == 0 and "really drove" in "".join(said)


def test_it_cannot_be_stressed_again(project, od2n):
    disrupted_run().save("run")
    status, _, error = od2n("stress", "run")
    assert status == 2 and "has gone wrong already" in error


def test_a_difference_counts_the_late_and_the_stranded_as_lost(project, od2n):
    disrupted_run(grace=0).save("wrong")
    assert od2n("diff", "run", "wrong", "--out", "diff")[0] == 0
    riders = pl.read_csv("diff/riders.csv", infer_schema=False)
    assert riders["outcome"].to_list().count("lost") == 2


def test_beside_fixed_lines_it_verifies_and_ranks_no_routes(tmp_path, od2n):
    events = pl.DataFrame({"time": ["09:40"], "vehicle_id": [""], "event": ["breakdown"]})
    settings = write_commute(tmp_path) | {"events": events, "react": "off"}
    settings |= {"planner": "mcts", "effort": "low"}  # one that takes riders to the railway
    run = od2n_jax.evaluate(**settings, out=tmp_path / "run")
    assert run.planned_legs["route"].count() and od2n("verify", tmp_path / "run")[0] == 0
    with pytest.raises(InputError, match="keeps to its timetable"):
        od2n_jax.routes(run)


def test_fixed_lines_by_themselves_verify_with_no_shows(tmp_path, od2n):
    settings = write_commute(tmp_path) | {"fleet": 0, "no_shows": 0.5}
    assert od2n_jax.evaluate(**settings, out=tmp_path / "run").summary["no_shows"]
    assert od2n("verify", tmp_path / "run")[0] == 0
