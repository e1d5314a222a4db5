"""What stored_v2 holds, all of it written by commit 255cdd2 about a made-up town.

To write such a folder with a release, put its checkout first on PYTHONPATH and run this file with
the new folder's path. A folder that a release wrote is never written again.
"""

import json
import os
import random
import shutil
import subprocess
import sys
from dataclasses import astuple
from itertools import permutations
from pathlib import Path
from unittest.mock import patch

import od2n_jax
from od2n_jax import Dispatcher, InputError

HOUR, DAY = 3600, 86_400
NINE = 9 * HOUR
STOPS = "ABCDEF"
OD2N = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()"]

TOWN = {name: f"town/{name}.csv" for name in ("stops", "travel_times", "od_matrix")}
TOWN |= {"planner": "greedy", "end": "10:00", "max_wait": 12, "max_ride": 20}
FLEET, SHIFTS = TOWN | {"fleet": 3}, TOWN | {"shifts": "town/shifts.csv"}
SEARCH = {"planner": "mcts", "simulations": 8}
OPEN = {"advance_bookings": True, "parties": True}

DISPATCHERS = {
    "plain": FLEET,
    "seats": FLEET | {"seats": 1, "dwell": 20},
    "notice": FLEET | SEARCH | OPEN | {"notice": 2, "seats": 3},
    "shifts": SHIFTS | {"parties": True, "traffic": "town/traffic.csv"},
    "endless": SHIFTS | OPEN | {"end": None, "keep_hours": 2},
}
SAVED_S = NINE + 1510

_LESSON = FLEET | SEARCH | {"end": "09:02", "days": 1, "rounds": 1, "epochs": 2}
TRAININGS = {"plain": _LESSON, "seats_notice": _LESSON | {"seats": 2, "notice": 2}}

STUDY = {"base": SHIFTS, "vary": {"notice": [20, 30]}, "run": {"days": 2}}
STRESS = ["--samples", "20", "--variation", "30", "--late", "1"]


def as_flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def answer(dispatcher, method, arguments):
    """All that a call returns, as JSON holds it."""
    try:
        said = getattr(dispatcher, method)(**arguments)
    except InputError:
        return "refused"
    if method == "advance":
        dropped = said.dropped_legs, said.dropped_requests
        said = [*astuple(said), *([astuple(each) for each in part] for part in dropped)]
    elif method == "request":
        said = astuple(said)
    elif method == "timetable":
        said = said.rows()
    return json.loads(json.dumps(said))


def write_town():
    """Its rates and driving times are irregular, so that rounding has no ties to break."""
    rng, pairs = random.Random(0), list(permutations(range(len(STOPS)), 2))
    tables = {
        "stops": ["stop_id,stop_lat,stop_lon"]
        + [f"{stop},{48.85 + 0.01 * k:.2f},2.35" for k, stop in enumerate(STOPS)],
        "travel_times": ["from_stop,to_stop,seconds"]
        + [f"{STOPS[a]},{STOPS[b]},{rng.randint(90, 150) + 100 * abs(a - b)}" for a, b in pairs],
        "od_matrix": ["origin,destination,trips_per_hour"]
        + [f"{STOPS[a]},{STOPS[b]},{rng.uniform(0.3, 3):.3f}" for a, b in pairs],
        "shifts": [
            "vehicle_id,start,end,stop_id,seats",
            "van,09:00,09:35,C,1",
            "van,09:45,10:15,C,1",
            "bus,09:05,10:10,B,4",
        ],
        "traffic": ["time,factor", "00:00,1", "09:20,1.3", "09:55,1.1"],
        "bookings": ["request_time,depart_after,arrive_by,party,origin,destination"],
    }
    for minute in range(10, 58, 4):
        at, eve = f"2024-05-21 09:{minute}:00", "2024-05-20 18:00:00"
        times = [f"{at},,", f"{eve},{at},", f"{eve},,{at}"][minute % 3]
        tables["bookings"].append(f"{times},{rng.randint(1, 2)},{','.join(rng.sample(STOPS, 2))}")
    Path("town").mkdir()
    for name, lines in tables.items():
        Path(f"town/{name}.csv").write_text("\n".join(lines) + "\n")


def requests_for(settings):
    """Three come just before the snapshot, when no decision has heard of them, and one after."""
    rng, requests = random.Random(1), []
    times_s = rng.sample(range(NINE, NINE + HOUR), 36)
    if settings["end"] is None:
        times_s += rng.sample(range(DAY + NINE, DAY + NINE + HOUR), 12)
    for number, at_s in enumerate([*times_s, *[SAVED_S] * 3, SAVED_S + 1]):
        request = dict(zip(("origin", "destination"), rng.sample(STOPS, 2), strict=True))
        request["time"] = at_s
        if settings.get("parties"):
            request["party"] = rng.choice([1, 1, 2])
        if settings.get("advance_bookings") and number % 3 and number < len(times_s):
            wanted = "depart_after" if number % 3 == 1 else "arrive_by"
            request |= {wanted: at_s, "time": at_s - rng.choice([900, 2 * DAY])}
        requests.append(request)
    return sorted(requests, key=lambda request: request["time"])


def write_snapshot(name, settings):
    """Beside it go the calls that were made after loading it, each with its answer."""
    dispatcher, requests = Dispatcher(**settings), requests_for(settings)
    early = [request for request in requests if request["time"] <= SAVED_S]
    for number, request in enumerate(early):
        if number == len(early) - 6:
            dispatcher.advance(request["time"])
        last = dispatcher.request(**request).request_id
    calls = [("timetable", {})]
    if name != "plain":
        dispatcher.cancel(last - 1)
        calls.append(("cancel", {"request_id": last - 1}))
    dispatcher.save(f"snapshots/{name}.safetensors")

    calls.append(("advance", {"time": SAVED_S}))
    for number, request in enumerate(requests[len(early) :]):
        calls.append(("request", request))
        if number == 0 and name != "plain":
            calls.append(("cancel", {"request_id": last}))
        if number % 4 == 0:
            calls.append(("advance", {"time": request["time"]}))
    calls.append(("advance", {"time": 12 * HOUR + (DAY if settings["end"] is None else 0)}))
    loaded = Dispatcher.load(f"snapshots/{name}.safetensors")
    lines = (json.dumps([*call, answer(loaded, *call)], separators=",:") for call in calls)
    Path(f"snapshots/{name}.jsonl").write_text("\n".join(lines) + "\n")


def write_training(name, settings):
    """It was interrupted after the expert's days. Beside it goes the loss that it then reached."""
    out = Path("trainings", name)
    od2n_jax.train(**settings, out=out)
    (out / "loss.csv").rename(out.with_suffix(".csv"))
    for path in [*out.glob("*.*"), *out.glob("checkpoints/*learner*")]:
        path.unlink()


def write_study():
    """Each scenario lacks its second day. Beside it go the results of the whole."""
    with patch.object(Path, "cwd", Path):  # so that it names no folder of this machine
        od2n_jax.study(STUDY, "study", batch=1)
    Path("study/results.csv").rename("study.csv")
    for path in [*Path("study").glob("*.*"), *Path("study").glob("batches/*-1.safetensors")]:
        if path.name != "study.safetensors":
            path.unlink()


def write_run():
    """At short notice, under shifts, bookings and parties. Its report is too large to keep."""
    booked = {"requests": "town/bookings.csv", "date": "2024-05-21", "notice": 2}
    od2n_jax.evaluate(**SHIFTS | SEARCH | booked, cost_per_km=1, out="run")
    summary = Path("run/summary.json")
    summary.write_text(summary.read_text().replace(json.dumps(str(Path.cwd())), "null"))
    subprocess.run([*OD2N, "stress", "run", *STRESS], check=True)
    Path("run/report.html").unlink()


def write_estimate():
    """Its programs are too large to keep."""
    flags = *as_flags(FLEET), "--device=gpu", "--out=estimate"
    subprocess.run([*OD2N, "estimate", *flags], check=True)
    shutil.rmtree("estimate/programs")


if __name__ == "__main__":
    Path(sys.argv[1], "snapshots").mkdir(parents=True)
    os.chdir(sys.argv[1])
    write_town()
    for case in DISPATCHERS.items():
        write_snapshot(*case)
    for case in TRAININGS.items():
        write_training(*case)
    write_study()
    write_run()
    write_estimate()
