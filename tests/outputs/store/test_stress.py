import csv
import json
import zipfile
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pytest

from od2n_jax import evaluate
from od2n_jax.outputs.store import stress
from od2n_jax.outputs.store.record import read_record
from od2n_jax.simulation.delays import draw_drives, legs_of
from tests.outputs.booked_run import booked_run
from tests.outputs.small_run import ROUTES, small_run

FILE = Path("run/stress.json")


def stressed(od2n, *flags, folder="run"):
    status, out, err = od2n("stress", folder, *flags)
    assert status == 0, err
    return json.loads(Path(folder, "stress.json").read_text()), out


def rows_of(path):
    if not path.exists():
        return []
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [{k: int(v) if k.endswith("_s") else v for k, v in row.items()} for row in rows]


def plain_replay(folder, drives_s, dwell_s, change_s, late_s):
    """Counts from a run's files, by the clock. `drives_s` has a row for each vehicle that moves."""
    legs, left, came = defaultdict(list), {}, {}
    for row in rows_of(folder / "timetable.csv"):
        if row["from_stop"] != row["to_stop"]:
            legs[row["vehicle_id"]].append(row)
    for vehicle, own_s in zip(sorted(legs, key=int), drives_s, strict=True):
        ready_s = 0
        for row, drive_s in zip(legs[vehicle], own_s, strict=False):
            leaves_s = left[vehicle, row["depart_s"]] = max(ready_s, row["depart_s"])
            came[vehicle, row["arrive_s"]] = leaves_s + drive_s
            ready_s = leaves_s + drive_s + dwell_s

    def actual(times, ride, name):
        return times.get((ride["vehicle_id"], ride[name]), ride[name])

    rides, walks, counts = defaultdict(list), Counter(), Counter()
    for ride in rows_of(folder / "legs.csv"):
        rides[ride["request_id"]].append(ride)
    for walk in rows_of(folder / "walks.csv"):
        key = walk["request_id"], walk["from_stop"], walk["to_stop"]
        walks[key] = walk["arrive_s"] - walk["depart_s"]
    for request, taken in rides.items():
        missed = sum(
            actual(came, off, "arrive_s") + walks[request, off["to_stop"], on["from_stop"]]
            > actual(left, on, "board_s") - change_s
            for off, on in pairwise(taken)
        )
        late = not missed and actual(came, taken[-1], "arrive_s") - taken[-1]["arrive_s"] > late_s
        counts.update(changes=len(taken) - 1, served=1, missed=missed)
        counts.update(missing=int(missed > 0), late=int(late))
    return counts


def assert_as_plain(od2n, folder):
    flags = "--samples", 6, "--seed", 3, "--late", 0.5, "--change-time", 15, "--variation", 40
    found, _ = stressed(od2n, *flags, folder=folder)
    record = read_record(folder)
    dwell_s, slack = (record.summary["settings"][name] for name in ("dwell", "slack"))
    legs, _ = legs_of(record.timetable, dwell_s, slack)
    total = Counter()
    for number in range(6):
        drives_s = draw_drives(legs, np.float32(0.4), jax.random.fold_in(jax.random.key(3), number))
        total += plain_replay(folder, drives_s.tolist(), dwell_s, 15, 30)
    assert 0 < total["missed"] < total["changes"] and total["late"]
    for figure, count, among in (
        ("missed_changes", "missed", "changes"),
        ("riders_missing_a_change", "missing", "served"),
        ("riders_late", "late", "served"),
    ):
        assert found[figure]["mean"] == pytest.approx(total[count] / total[among], abs=1e-6)
    return found


def test_a_planned_morning_agrees_with_a_plain_replay(od2n, hamlet, tmp_path):
    evaluate(**hamlet, slack=5, dwell=20, transfer_time=20, out=tmp_path)
    missed = assert_as_plain(od2n, tmp_path)["missed_changes"]
    assert missed["low"] < missed["mean"] < missed["high"]
    assert missed["day_low"] < missed["mean"] < missed["day_high"]


def test_so_does_one_with_walks_to_and_from_a_fixed_line(od2n, hamlet, tmp_path):
    """A train runs every five minutes each way, between stations 150 m east of D and of F."""
    runs = [("north", "d", "f"), ("south", "f", "d")]
    tables = {
        "agency": ["agency_name,agency_url,agency_timezone", "M,https://example.org,Europe/Paris"],
        "stops": ["stop_id,stop_name,stop_lat,stop_lon", "d,d,48.88,2.352", "f,f,48.90,2.352"],
        "routes": ["route_id,route_short_name,route_type", "m,M,1"],
        "calendar_dates": ["service_id,date,exception_type", "day,20240301,1"],
        "trips": ["route_id,service_id,trip_id", *(f"m,day,{trip}" for trip, *_ in runs)],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
        + [f"{t},09:0{k}:00,09:0{k}:00,{ends[k]},{k}" for t, *ends in runs for k in (0, 1)],
        "frequencies": ["trip_id,start_time,end_time,headway_secs"]
        + [f"{trip},09:00:00,12:00:00,300" for trip, *_ in runs],
    }
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as feed:
        for name, lines in tables.items():
            feed.writestr(f"{name}.txt", "\n".join(lines) + "\n")
    ways = {"walk": 300, "fixed_lines": tmp_path / "feed.zip", "fixed_lines_date": "2024-03-01"}
    evaluate(**hamlet, **ways, dwell=20, out=tmp_path / "run")
    found = assert_as_plain(od2n, tmp_path / "run")
    assert 0 < found["changes_off_fleet"] < found["changes"]
    assert any(
        walk["from_stop"] and walk["to_stop"] for walk in rows_of(tmp_path / "run/walks.csv")
    )

    evaluate(**hamlet | {"fleet": 0}, **ways, out=tmp_path / "run")
    found, _ = stressed(od2n, folder=tmp_path / "run")
    assert found["served"] > 0 and found["riders_on_time"]["mean"] == 1


@pytest.mark.parametrize(("change_s", "missed"), [(0, 0), (60, 0), (61, 1), (120, 1), (121, 2)])
def test_a_run_of_the_first_release_has_changes_of_one_minute_and_of_two(
    od2n, project, change_s, missed
):
    found, out = stressed(od2n, "--variation", 0, "--change-time", change_s)
    assert (found["format_version"], found["served"], found["changes"]) == (1, 4, 2)
    assert set(found["missed_changes"].values()) == {missed / 2}
    assert found["service_rate_kept"]["mean"] == pytest.approx((4 - missed) / 7, abs=1e-6)
    assert ("too tight" in out) == bool(missed)


def test_each_shift_starts_on_time(project):
    booked_run().save("run")
    record = read_record(Path("run"))
    legs, _ = legs_of(record.timetable, 0, 0)
    assert (len(set(record.vehicle_ids)), len(legs.usual_s)) == (2, 3)
    assert stress.stress_figures(record, stress.Delays(20, 4, 0, 5, 0))["served"] == 3


def test_a_fleet_that_never_moves_has_no_shares(od2n, project):
    small_run([[route[0]] * 13 for route in ROUTES]).save("run")
    found, _ = stressed(od2n)
    assert (found["served"], found["missed_changes"], found["riders_late"]) == (0, None, None)


def test_the_figures_repeat_and_go_when_the_run_is_replaced(od2n, project):
    assert stressed(od2n) == stressed(od2n)
    small_run(seats=None).save("run")
    assert not FILE.exists()


def test_a_file_that_the_user_changed_is_neither_replaced_nor_removed(od2n, project):
    stressed(od2n)
    FILE.write_text(edited := FILE.read_text().replace('"served": 4', '"served": 5'))
    assert od2n("stress", "run")[0] == 2
    small_run(seats=None).save("run")
    assert FILE.read_text() == edited


def test_nothing_is_written_of_a_run_that_was_replaced_meanwhile(od2n, project, monkeypatch):
    replay = stress.replay
    monkeypatch.setattr(
        stress, "replay", lambda *given: small_run(seats=None).save("run") or replay(*given)
    )
    status, _, err = od2n("stress", "run")
    assert (status, "replaced meanwhile" in err, FILE.exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("inputs", "summary.json"),
        ("run --variation nan", "--variation"),
        ("run --variation -1", "--variation"),
        ("run --samples 1", "--samples"),
        ("run --seed x", "--seed"),
        ("run --out run/legs.csv", "--out"),
        ("run --out inputs", "folder"),
    ],
)
def test_bad_input_gets_one_message(od2n, project, words, named):
    status, out, err = od2n("stress", *words.split())
    assert (status, out, err.count("Error:"), named in err) == (2, "", 1, True)
