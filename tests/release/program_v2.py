"""A user's program, written against commit 255cdd2. It must run unchanged on every later one.

It writes in the current folder, and uses every public name, argument and flag that this release
added to those of program_v1.py.
"""

import contextlib
import dataclasses
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import polars as pl

import od2n_jax
from od2n_jax import Dispatcher, Outcome, Run, Settings
from od2n_jax.cli.app import main
from od2n_jax.env import Env, Observation, State, make

HOUR, DAY = 3600, 86_400


def od2n(line, status=0):
    """Run a command as the script `od2n` does, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            main(line.split())
        except SystemExit as stopped:
            assert stopped.code == status, line
    return printed.getvalue()


for command, flags in json.loads(Path(__file__).with_name("flags_v2.json").read_text()).items():
    lost = set(flags.split()) - set(od2n(f"{command} --help").split())
    assert not lost, (command, lost)

# A name that is no compiler's is refused before anything is installed.
command = [sys.executable, "-m", "od2n_jax.runtime.compilers", "abacus"]
refused = subprocess.run(command, capture_output=True, text=True)
assert refused.returncode == 2 and "gpu or tpu" in refused.stderr, refused.stderr

od2n("sample town")
od2n("travel-times --stops town/stops.csv --streets town/streets.osm --speed 20 --out drives.csv")
assert len(pl.read_csv("drives.csv")) == 12 * 11

PAST = {"stops": "town/stops.csv", "history": "town/past_trips.csv"}
model = od2n_jax.fit(settings=Settings(**PAST), out="model.safetensors", traffic_out="traffic.csv")
assert model == Path("model.safetensors") and pl.read_csv("traffic.csv")["factor"].min() > 0

PLACE = {"stops": pl.read_csv("town/stops.csv"), "demand_model": model, "planner": "greedy"}
town = Settings(**PLACE, fleet=3, end="10:00", kernels="cpu")
assert (town.notice_s, town.searches, town.beyond_the_fleet) == (1800, False, False)
assert town.given()["fleet"] == town.stored()["fleet"] == 3 and "seed" not in town.given()

trips = pl.read_csv("town/requests.csv", try_parse_dates=True)
run = od2n_jax.evaluate(town, requests=trips, cost_per_km=2, cost_per_hour=0, car_speed=30)
assert run.riders["status"].eq("served").sum() == run.summary["served"] > 0
assert run.legs["request_id"].n_unique() == run.summary["served"] and run.walks.is_empty()
assert run.vehicles["on_board"].max() == run.summary["peak_occupancy"] and run.decided_s is None
assert abs(run.summary["cost"] - 2 * run.summary["vehicle_km"]) < 0.1
assert "served" in repr(run).lower() and "<iframe" in run._repr_html_()
run.save(folder="run")
loaded = Run.load(folder="run")
assert loaded.legs.equals(run.legs) and loaded.scenario.stops.ids == run.scenario.stops.ids

od2n("stress run --samples 4 --variation 10 --late 2 --change-time 30 --seed 1 --out stress.json")
assert json.loads(Path("stress.json").read_text())["served"] == run.summary["served"]
od2n("export run --workbook duties.xlsx")
assert zipfile.is_zipfile("duties.xlsx")
od2n("gtfs run --timezone Europe/Paris --language fr --out feed.zip")
assert b",fr" in zipfile.ZipFile("feed.zip").read("feed_info.txt")
od2n("estimate --device gpu --train --study study.toml --days 2 --batch 2 --memory 40", status=2)

city = od2n_jax.evaluate(
    **PLACE,
    requests="town/bookings.csv",
    trips_where="party!=3",
    numeric_times="seconds",
    date="2024-05-21",
    end="11:00",
    shifts="town/shifts.csv",
    notice=40,
    min_riders_per_hour=0.1,
    streets="town/streets.osm",
    traffic="traffic.csv",
    slack=5,
    dead_ends="enter",
    twin_stops="keep",
    walk=700,
    walk_speed=5,
    fixed_lines="town/feed.zip",
    fixed_lines_date="2024-05-21",
    out="city",
)
assert (city.timetable.depart_s - city.decided_s).min() == 2400 and city.summary["served"] > 0
assert set(city.vehicles["vehicle_id"]) == {"van", "bus"}
assert dataclasses.replace(city, decided_s=city.decided_s).riders.equals(city.riders)
od2n("verify city")
od2n(
    "check --stops town/stops.csv --requests town/requests.csv --history town/past_trips.csv "
    "--travel-times town/travel_times.csv --time-unit minutes --fixed-lines town/feed.zip "
    "--drop-routes 1 --walk 400"
)

rows = od2n_jax.study({"base": town, "vary": {"max_wait": [10, 30]}, "run": {"days": 2}}, seed=1)
assert rows["seed"].to_list() == [1, 2, 1, 2] and rows["served"][0] < rows["served"][2]

prices = {"cost_per_hour": 40, "out": "size"}
found = od2n_jax.size(town, target=0.3, days=2, max_fleet=3, notices=[30], **prices)
assert found.low <= found.fleet <= (found.high or 3) and found.notice == 30 and found.cost > 0
assert found.fleet in found.summary["fleet"] and len(found.results) == 2 * len(found.summary)
assert isinstance(found.warnings, list) and Path("size/results.csv").exists()

env, key = make(settings=town, max_wait=None), jax.random.key(0)
assert od2n_jax.env.make is make and isinstance(env, Env) and env.stop_ids == run.scenario.stops.ids


def policy(key, state):
    seen = state.observation
    return jnp.argmax(jnp.where(state.legal, seen.riders / seen.drive_s, -1))


first = env.init(key=key)
seen = first.observation
assert isinstance(first, State) and isinstance(seen, Observation) and env.max_steps > 3
assert (first.depart_s, first.now_s, first.done) == (9 * HOUR, 9 * HOUR - 1800, False)
assert first.stop == seen.fleet_stop[first.vehicle] and seen.fleet_free_s.shape == (3,)
assert seen.waiting.shape == seen.per_hour.shape == (12,) and seen.elapsed == 0
next_stop = policy(key, first)
state, reward = env.step(state=first, next_stop=next_stop)
assert state.observation.fleet_stop[first.vehicle] == next_stop and reward >= 0
reachable = env.reachable(state=state)
assert reachable.now[first.stop, next_stop]
assert reachable.latest_s[first.stop, next_stop] == first.depart_s
futures = env.sample_futures(key=key, state=state, n=2, capacity=256)
assert futures.time_s.shape == futures.origin.shape == futures.destination.shape == (2, 256)
assert futures.reward.shape == (2, 12) and not futures.overflow.any()
assert env.imagine(key=key, state=state, capacity=256).depart_s == state.depart_s

table = od2n_jax.compare(town, methods=["greedy", policy, "taxi"], requests=trips, out="compare")
assert table["method"].to_list() == ["greedy", "policy:policy", "taxi"]
assert abs(table["service_rate"][0] - run.summary["service_rate"]) < 1e-4
own = od2n_jax.evaluate(town, planner=policy, requests=trips)
assert abs(table["service_rate"][1] - own.summary["service_rate"]) < 1e-4

amounts = {"fleets": [2], "days": 1, "held_out_days": 1, "rounds": 1, "epochs": 2}
prior = od2n_jax.train(town, planner="paper", simulations=2, **amounts, out="prior")
assert prior == Path("prior/prior.safetensors") and len(pl.read_csv("prior/loss.csv")) == 2

dispatcher = Dispatcher(
    **PLACE, shifts="town/shifts.csv", end=None, advance_bookings=True, parties=True, keep_hours=1
)
leaving = dispatcher.request(-DAY, "Station", "Market", depart_after=10 * HOUR, party=2)
arriving = dispatcher.request(0, "Market", "Station", arrive_by=10 * HOUR)
assert leaving.status == arriving.status == "pending"
dispatcher.cancel(arriving.request_id)
update = dispatcher.advance(13 * HOUR)
served, cancelled = update.dropped_requests
assert cancelled == Outcome(request_id=arriving.request_id, status="cancelled", journey=None)
assert served.status == "served" and served.journey.rides[0].vehicle_id in ("van", "bus")
assert update.dropped_legs[0] == update.legs[0] and len(dataclasses.astuple(update)) == 3
