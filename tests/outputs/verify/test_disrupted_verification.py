"""A day that went wrong is checked by its events, its seed or a live service's reports."""

import shutil

import polars as pl
import pytest

import od2n_jax
from od2n_jax.api.run import Run
from od2n_jax.live.record import record_of
from od2n_jax.live.snapshot import load_snapshot
from od2n_jax.outputs.store.summary import make_summary
from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.scenario.loading import as_live, load_scenario
from od2n_jax.simulation.outcome import judge_day
from tests.live.bookings import mixed_requests, on_shifts, trips_frame
from tests.outputs.disrupted_run import disrupted_run
from tests.outputs.tampering import RUN, claim, edit, violation

RULES = {"planner": "greedy", "seats": 3, "dwell": 20, "transfer_time": 60}


@pytest.mark.parametrize(
    ("name", "old", "new", "row", "rule"),
    [
        ("driven.csv", "32400,32640", "32400,32520", 2, "travel time"),
        ("driven.csv", "32640,32760", "32630,32750", 5, "continuity"),
        ("driven.csv", "0,NA,007,33120", "0,NA,D,33120", 12, "publication"),
        (
            "driven.csv",
            "32580,33060\n",
            "32580,33060\n1,D,'=1+1,32820,32940,32340,32820\n",
            13,
            "breakdown",
        ),
        ("driven.csv", "33120,33240,32580,33060", "33120,33240,,", 12, "publication"),
        ("events_reported.csv", "32800,breakdown", "32900,breakdown", 3, "events"),
        ("events_reported.csv", "32460,late,0,120,,\n", "", None, "events"),
        ("legs.csv", "a,0,007,'=1+1,32400,32760", "a,0,007,'=1+1,32400,32640", 2, "ride"),
        ("legs.csv", "'-c,1,NA,", "b,1,'=1+1,D,32700,32820\n'-c,1,NA,", 4, "journey"),
        ("riders.csv", "stranded", "served", 3, "status"),
        ("riders.csv", "007,served", "007,late", 4, "status"),
        ("riders.csv", "unserved,no_journey", "no_show,", 8, "status"),
        ("riders.csv", "32400,,0", "32400,32760,0", 3, "journey"),
        ("riders.csv", "no_seat", "no_journey", 7, "reason"),
        ("planned_legs.csv", "32700,32820", "32760,32880", 3, "ride"),
        ("summary.json", '"stranded": 1', '"stranded": 0', None, "figures"),
    ],
)
def test_tampering_is_caught(project, name, old, new, row, rule):
    disrupted_run().save(RUN)
    edit(RUN / name, old, new)
    assert violation() == (name, row, rule)


def test_only_a_breakdown_cancels_a_leg(project):
    disrupted_run().save(RUN)
    edit(RUN / "driven.csv", "0,NA,007,33120,33240,32580,33060\n", "")
    assert violation()[::2] == ("timetable.csv", "cancelled")


def test_a_second_beyond_the_grace_is_late(project):
    disrupted_run(grace=59 / 60).save(RUN)
    assert [verify_run(RUN)[key] for key in ("served", "late", "stranded")] == [2, 1, 1]
    claim(grace=1)
    assert violation() == ("riders.csv", 4, "status")


def test_no_vehicle_may_leave_before_its_published_time(project):
    disrupted_run().save(RUN)
    edit(RUN / "driven.csv", "32640,32700,32160", "32640,32690,32160")
    edit(RUN / "driven.csv", "D,32700,32820", "D,32690,32810")
    assert violation() == ("driven.csv", 9, "early")


@pytest.fixture(scope="module")
def reacting(hamlet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reacting")
    settings = on_shifts(hamlet, folder) | RULES | {"delays": 40, "no_shows": 0.1, "promise": 8}
    vehicle = pl.read_csv(settings["shifts"])["vehicle_id"][0]
    events = {"time": ["09:30", "10:10"], "vehicle_id": [vehicle, None]}
    events |= {"event": ["breakdown", "late"], "minutes": [15, 12]}
    run = od2n_jax.evaluate(**settings, events=pl.DataFrame(events), out=folder / "run")
    return folder, run


@pytest.fixture
def run(reacting, tmp_path, monkeypatch):
    shutil.copytree(reacting[0] / "run", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    return reacting[1]


def test_a_service_that_reacts_is_sound_and_opens_as_it_was_saved(run):
    summary, stored = verify_run(RUN), Run.load(RUN)
    assert all(summary[key] for key in ("no_shows", "cancelled_legs", "promises_kept"))
    assert summary["decisions"] == len(stored.vehicles) == len(stored.timetable.vehicle)
    assert (stored.journeys.served == run.journeys.served).all()
    for mine, theirs in zip(run.journeys.rides, stored.journeys.rides, strict=True):
        assert (mine == theirs).all()
    assert (stored.driven["shift"].to_numpy() == run._happened.driven.vehicle).all()


@pytest.mark.parametrize("other", [{"seed": 1}, {"delays": 39}, {"no_shows": 0.5}], ids=str)
def test_it_is_held_to_its_own_luck(run, other):
    claim(**other)
    assert violation()[2] in ("travel time", "no-show", "requests")


def test_a_drive_may_not_be_a_second_quicker_than_its_luck(run):
    rows = pl.read_csv(RUN / "driven.csv", infer_schema=False)
    at = (rows["from_stop"] != rows["to_stop"]).arg_true()[5]
    rows[at, "arrive_s"] = str(int(rows[at, "arrive_s"]) - 1)
    rows.write_csv(RUN / "driven.csv")
    assert violation() == ("driven.csv", at + 2, "travel time")


@pytest.fixture(scope="module")
def live(hamlet, tmp_path_factory):
    """A dispatcher's day, on which a vehicle leaves early, one is late and one breaks down."""
    folder, requests = tmp_path_factory.mktemp("live"), mixed_requests(40)
    trips_frame(requests).write_csv(folder / "trips.csv")
    settings = hamlet | RULES | {"requests": folder / "trips.csv", "date": "2024-05-21"}
    dispatcher = od2n_jax.Dispatcher(**settings, disruptions=True)
    calls = [("request", asked) for asked in requests] + [
        ("report", {"time": 33_500, "event": "late", "vehicle_id": 0, "minutes": 7}),
        ("report", {"time": 34_000, "event": "arrived", "vehicle_id": 1}),
        ("report", {"time": 34_600, "event": "departed", "vehicle_id": 1}),
        ("report", {"time": 36_000, "event": "breakdown", "vehicle_id": 2}),
    ]
    for name, given in sorted(calls, key=lambda call: call[1]["time"]):
        getattr(dispatcher, name)(**given)
    dispatcher.advance(86_400)
    dispatcher.save(folder / "snapshot")
    day, played, *_ = record_of(load_snapshot(folder / "snapshot"))
    journeys, figures, *really = judge_day(day, played)
    scenario = as_live(load_scenario(od2n_jax.Settings(**settings)))
    summary = make_summary(scenario, figures)
    return Run(scenario, played.timetable, journeys, summary, *played[1:3], *really)


def test_a_live_day_is_checked_by_its_reports(live, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    live.save(RUN)
    assert verify_run(RUN)["cancelled_legs"]
    assert "as they reported" in (RUN / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [
        ("33500,late,0,420,,\n", "", "travel time"),
        ("34000,arrived", "33990,arrived", "travel time"),
        ("36000,breakdown", "35000,breakdown", "breakdown"),
    ],
)
def test_what_a_live_day_drove_must_follow_from_them(live, tmp_path, monkeypatch, old, new, rule):
    monkeypatch.chdir(tmp_path)
    live.save(RUN)
    edit(RUN / "events_reported.csv", old, new)
    assert violation()[::2] == ("driven.csv", rule)
