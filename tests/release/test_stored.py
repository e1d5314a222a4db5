"""What commit 255cdd2 stored opens whole, and goes on as it did then. See stored.py."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from od2n_jax import Dispatcher, InputError, Run, study, train
from tests.cli.test_estimate import estimate
from tests.release.stored import FLEET, SAVED_S, STRESS, STUDY, TRAININGS, answer, as_flags

STORED = Path(__file__).with_name("stored_v2")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def snapshot(name):
    """The dispatcher, and the calls that the release took next, each with its answer."""
    lines = (STORED / "snapshots" / f"{name}.jsonl").read_text().splitlines()
    dispatcher = Dispatcher.load(STORED / "snapshots" / f"{name}.safetensors")
    assert dispatcher.time == SAVED_S
    return dispatcher, [json.loads(line) for line in lines]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["plain", "shifts", "endless"])
def test_a_greedy_dispatcher_goes_on_with_the_same_answers(name):
    dispatcher, calls = snapshot(name)
    for method, arguments, then in calls:
        assert answer(dispatcher, method, arguments) == then, (method, arguments)


def journeys_and_expired(calls):
    journeys, expired = {}, set()
    for method, _, said in calls:
        answers = said[1] if method == "advance" else [said] if method == "request" else []
        journeys |= {number: journey[0] for number, journey, _ in answers if journey}
        expired.update(said[2] if method == "advance" else ())
    return journeys, expired


def test_under_seats_it_keeps_its_timetable_and_plans_the_rest_as_well():
    """That release corrected the planner from the bookings, so the later legs differ."""
    dispatcher, then = snapshot("seats")
    now = [[*call, answer(dispatcher, *call)] for *call, _ in then]
    assert now[0] == then[0]
    (journeys, expired), (journeys_then, expired_then) = map(journeys_and_expired, (now, then))
    assert {*journeys, *expired} == {*journeys_then, *expired_then}
    assert len(journeys) >= 0.9 * len(journeys_then)


def test_a_searching_dispatcher_answers_the_same_until_it_searches_and_as_well_after():
    """Each round of search depends on the processor's rounding, and the next is on the minute."""
    dispatcher, then = snapshot("notice")
    now = [[*call, answer(dispatcher, *call)] for *call, _ in then]
    same = next(n for n, call in enumerate(then) if call[1].get("time", 0) >= SAVED_S + 50)
    assert same >= 5 and now[:same] == then[:same]

    (journeys, expired), (journeys_then, expired_then) = map(journeys_and_expired, (now, then))
    assert {*journeys, *expired} == {*journeys_then, *expired_then}
    assert len(journeys) >= 0.75 * len(journeys_then)
    rows = dispatcher.timetable()
    assert [list(row) for row in rows.rows()[: len(then[0][2])]] == then[0][2]
    assert (rows["depart_s"] - rows["decided_s"]).min() == 120
    for _, own in rows.group_by("vehicle_id"):
        assert own["from_stop"][1:].to_list() == own["to_stop"][:-1].to_list()


@pytest.mark.parametrize("name", TRAININGS)
def test_an_unfinished_training_learns_the_same_from_its_lessons(copy, name):
    out = Path("trainings", name)
    lessons = contents(out)
    with pytest.raises(InputError, match="rules"):
        train(**TRAININGS[name] | {"notice": 3}, out=out)
    assert train(**TRAININGS[name], out=out).exists()
    assert lessons.items() < contents(out).items()
    now, then = (pl.read_csv(path) for path in (out / "loss.csv", out.with_suffix(".csv")))
    np.testing.assert_allclose(now.to_numpy(), then.to_numpy(), rtol=1e-3)


def test_an_unfinished_study_under_shifts_keeps_its_days_and_says_that_the_rest_differ(
    copy, caplog
):
    """A service under shifts has since come to make reservations."""
    with caplog.at_level("INFO", "od2n"):
        study(STUDY, "study")
    assert "2 of 4 days are done" in caplog.text
    then = pl.read_csv("study.csv").drop("settings", "versions", "device_kind", "working_directory")
    now, stored = pl.read_csv("study/results.csv").select(then.columns), pl.col("day") == 0
    assert_frame_equal(now.filter(stored), then.filter(stored))
    assert now["requests"].equals(then["requests"])
    assert (now["served"] >= 0.75 * then["served"]).all()
    assert "an earlier search planned 2 of those days" in caplog.text
    assert "two searches are mixed" in Path("study/report.html").read_text()


def test_a_run_at_short_notice_under_shifts_and_bookings_opens_whole(copy, od2n):
    run = Run.load("run")
    assert (run.timetable.depart_s - run.decided_s).min() == 120
    assert set(run.legs["vehicle_id"]) == {"van", "bus"}
    assert od2n("verify", "run")[0] == 0
    run.save("again")
    for path in Path("run").glob("*.csv"):
        assert Path("again", path.name).read_bytes() == path.read_bytes()
    assert Run.load("again").summary == json.loads(Path("run/summary.json").read_text())


def test_the_list_of_written_files_still_tells_an_edited_table(copy):
    run, riders = Run.load("run"), Path("run/riders.csv")
    whole = riders.read_bytes()
    riders.write_bytes(whole.replace(b",A,", b",B,", 1))
    with pytest.raises(InputError, match=r"riders\.csv"):
        run.save("run")
    riders.write_bytes(whole)
    run.save("run")
    assert Path("run/report.html").exists()


def test_a_stress_test_is_replaced_by_one_with_the_same_figures(copy, od2n):
    path = Path("run/stress.json")
    then = json.loads(path.read_text())
    assert od2n("stress", "run", *STRESS)[0] == 0
    now = json.loads(path.read_text())
    assert then["riders_late"]["mean"] > 0
    for name in then.keys() - {"versions", "device"}:
        assert now[name] == pytest.approx(then[name], abs=0.02), name


def test_an_estimate_is_replaced_by_one_that_has_all_its_figures(copy):
    then = json.loads(Path("estimate/estimate.json").read_text())
    now, _ = estimate(Path("estimate"), "--device", "gpu", *as_flags(FLEET))
    assert then.keys() <= now.keys() and then["format_version"] == 1
    assert now["per_call"].keys() == {path.stem for path in Path("estimate/programs").iterdir()}
    assert all(then["per_call"]["advance"].keys() <= one.keys() for one in now["per_call"].values())
