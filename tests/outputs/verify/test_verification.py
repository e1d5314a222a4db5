import os
import shutil
import threading
from pathlib import Path

import pytest

from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.runtime.errors import InputError
from tests.outputs.small_run import small_run
from tests.outputs.tampering import RUN, claim, edit, violation

FIRST_ROWS = ["0,007,NA,32400,32520,31920\n", "1,NA,NA,32400,32460,31920\n"]
LAST_ROW = "1,NA,'=1+1,33060,33180,32580\n"


def test_a_stored_run_of_format_version_1_is_sound(project):
    summary = verify_run(RUN)
    assert (summary["format_version"], summary["served"]) == (1, 4)


@pytest.mark.parametrize(
    "changes",
    [
        {"seats": None, "max_transfers": None, "max_wait": None},
        {"dwell": 7, "history": "inputs/requests.csv"},
        {"requests": "inputs/req*.csv", "sample": 0.7},
        {"requests": (), "history": "inputs/requests.csv", "demand_scale": 100},
    ],
)
def test_a_run_is_sound_from_another_working_directory(project, monkeypatch, changes):
    small_run(**changes).save(RUN)
    monkeypatch.chdir(project.parent)
    assert verify_run(project / RUN)["served"] > 0


def test_a_project_that_has_moved_is_checked_where_it_now_is(project, monkeypatch):
    small_run().save(RUN)
    monkeypatch.chdir(shutil.move(project, project.with_name("moved")))
    assert verify_run(RUN)["served"] == 4


@pytest.mark.parametrize(
    ("name", "old", "new", "row", "rule"),
    [
        ("timetable.csv", "0,007,NA,32400", "0,D,NA,32400", 2, "depot"),
        ("timetable.csv", "0,007,NA,32400", "0,007,NA,32401", 2, "window"),
        ("timetable.csv", "0,007,NA,32400", "2,007,NA,32400", 2, "ids"),
        ("timetable.csv", "0,007,NA,32400", "0,007,X,32400", 2, "ids"),
        ("timetable.csv", "0,007,NA,32400", "0,007,NA,nine", 2, "format"),
        ("timetable.csv", "32400,32520", "32400,32519", 2, "travel time"),
        ("timetable.csv", "32400,32460", "32400,32461", 3, "travel time"),
        ("timetable.csv", "32520,31920", "32520,31921", 2, "publication"),
        ("timetable.csv", "0,NA,'=1+1,32520", "0,D,'=1+1,32520", 5, "continuity"),
        ("timetable.csv", "0,NA,'=1+1,32520", "0,NA,'=1+1,32521", 5, "continuity"),
        ("timetable.csv", "0,NA,007,33060,33180,32580\n", "", 13, "window"),
        ("timetable.csv", LAST_ROW, LAST_ROW + "0,007,007,33180,33240,32700\n", 17, "window"),
        ("timetable.csv", "".join(FIRST_ROWS), "".join(FIRST_ROWS[::-1]), 2, "order"),
        ("riders.csv", "e,32460,NA", "e,32459,NA", 6, "requests"),
        ("riders.csv", "f,32520,D,007,unserved,no_journey,,,\n", "", 8, "requests"),
        ("riders.csv", "32400,32640,0", "32400,32639,0", 2, "journey"),
        ("riders.csv", "32820,1", "32820,0", 3, "journey"),
        ("riders.csv", "unserved,no_seat", "served,no_seat", 7, "journey"),
        ("riders.csv", "no_seat", "no_journey", 7, "reason"),
        ("legs.csv", "a,0,007", "z,0,007", 2, "ids"),
        ("legs.csv", "a,0,007", "a,1,007", 2, "ride"),
        ("legs.csv", "b,1,'=1+1,D,32700", "b,1,'=1+1,D,32640", 4, "ride"),
        ("legs.csv", "a,0,007,'=1+1,32400", "a,0,007,'=1+1,32940", 2, "ride"),
        ("legs.csv", "a,0,007,'=1+1,32400", "a,0,NA,'=1+1,32520", 2, "journey"),
        ("legs.csv", "b,1,'=1+1,D,32700,32820\n", "", 3, "journey"),
        ("excluded.csv", "same_stop", "outside_window", 2, "exclusions"),
        ("stops_used.csv", "Gare", "Port", 2, "stops"),
        ("summary.json", '"served": 4', '"served": 5', None, "figures"),
        ("summary.json", '"median_trip_min": 5.5', '"median_trip_min": 5.499', None, "figures"),
        ("summary.json", '"same_stop": 1', '"same_stop": 0', None, "figures"),
        ("summary.json", '"vehicle_km"', '"km"', None, "figures"),
    ],
)
def test_a_corrupted_file_is_named_with_its_row_and_rule(project, name, old, new, row, rule):
    edit(RUN / name, old, new)
    assert violation() == (name, row, rule)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"max_wait": 49 / 60}, ("legs.csv", 5, "--max-wait")),
        ({"transfer_time": 61}, ("legs.csv", 4, "--transfer-time")),
        ({"max_transfers": 0}, ("legs.csv", 4, "--max-transfers")),
        ({"seats": 1}, ("timetable.csv", 2, "--seats")),
        ({"dwell": 1}, ("timetable.csv", 4, "continuity")),
        ({"seats": None}, ("riders.csv", 4, "best journey")),
    ],
)
def test_a_run_is_held_to_the_rules_that_it_claims(project, settings, expected):
    claim(**settings)
    assert violation() == expected


@pytest.mark.parametrize("key", ["cost", "empty_km", "passengers", "shifts_used"])
def test_only_a_run_of_the_first_release_may_lack_the_later_keys(project, key):
    assert key not in verify_run(RUN)
    edit(RUN / "summary.json", '"served": 4', f'"served": 4, "{key}": 99')
    assert violation() == ("summary.json", None, "figures")
    small_run().save(RUN.with_name("new"))
    shutil.copytree("new", RUN, dirs_exist_ok=True)
    edit(RUN / "summary.json", f'"{key}"', '"other"')
    assert violation() == ("summary.json", None, "figures")


def test_a_journey_longer_than_max_ride_is_a_violation(project):
    edit(RUN / "legs.csv", "007,32700,32940", "007,32700,33180")
    assert violation() == ("legs.csv", 6, "--max-ride")


def test_a_leg_off_the_links_is_a_violation(project):
    edit("inputs/minutes.csv", "007,D,6\n", "")
    small_run(travel_times=None, links="inputs/minutes.csv").save(RUN)
    verify_run(RUN)
    edit(RUN / "timetable.csv", "0,007,NA,32400", "0,007,D,32400")
    assert violation() == ("timetable.csv", 2, "links")


def test_a_rider_left_behind_or_sent_a_slower_way_is_a_violation(project):
    small_run(seats=None).save(RUN)
    edit(RUN / "legs.csv", "e,1,NA,'=1+1,32460,32580", "e,0,NA,'=1+1,32520,32640")
    edit(RUN / "riders.csv", "served,,32460,32580,0", "served,,32520,32640,0")
    assert violation() == ("riders.csv", 6, "best journey")
    edit(RUN / "legs.csv", "e,0,NA,'=1+1,32520,32640\n", "")
    edit(RUN / "riders.csv", "32460,NA,'=1+1,served,,32520,32640,0", "32460,NA,'=1+1,unserved,,,,")
    assert violation() == ("riders.csv", 6, "best journey")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: edit("inputs/requests.csv", "09:00:10", "09:00:11"), r"requests.csv has changed"),
        (lambda: Path("inputs/depots.csv").unlink(), r"depots.csv does not exist"),
        (lambda: shutil.rmtree(RUN), r"Cannot read .*summary.json"),
        (lambda: (RUN / "legs.csv").unlink(), r"Cannot read .*legs.csv"),
        (lambda: (RUN / "legs.csv").write_bytes(b""), r"legs.csv is damaged"),
        (lambda: (RUN / "legs.csv").write_bytes(b"a\n\xff,1\n"), r"legs.csv is damaged"),
        (lambda: edit(RUN / "timetable.csv", "decided_s", "x"), "no column decided_s"),
        (lambda: (RUN / "summary.json").write_text("{"), "not valid JSON"),
        (lambda: (RUN / "summary.json").write_text("[]"), "no valid format_version"),
        (lambda: edit(RUN / "summary.json", 'version": 1', 'version": 2'), "Upgrade"),
        (lambda: claim(fleet=0), "bad setting: --fleet"),
    ],
)
def test_a_run_that_cannot_be_checked_is_bad_input(project, damage, message):
    damage()
    with pytest.raises(InputError, match=message):
        verify_run(RUN)


def test_a_run_that_read_a_pipe_is_refused_without_waiting_on_it(project):
    os.mkfifo("pipe")
    depots = Path("inputs/depots.csv").read_bytes()
    threading.Thread(target=Path("pipe").write_bytes, args=(depots,), daemon=True).start()
    small_run(depots="pipe").save(RUN)
    with pytest.raises(InputError, match="from a pipe"):
        verify_run(RUN)


def test_the_command_exits_with_0_1_or_2(project, od2n):
    assert od2n("verify", "run")[0] == 0
    edit(RUN / "timetable.csv", "32400,32520", "32400,32519")
    status, output, _ = od2n("verify", "run")
    assert status == 1
    assert "timetable.csv, row 2: travel time: arrive_s is 32519" in output
    assert od2n("verify", "inputs")[0] == 2
