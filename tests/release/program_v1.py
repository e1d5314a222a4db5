"""A user's program, written against commit f28b723. It must run unchanged on every later one.

It writes in the current folder, and uses every public name, argument and flag of that release.
"""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp

import od2n_jax
from od2n_jax import Answer, Dispatcher, InputError, Journey, Leg, Ride, Run, Settings, Update
from od2n_jax.search import Problem, Strategy, best_action, best_state, search

Path("stops.csv").write_text("stop_id,stop_lat,stop_lon\nA,48.85,2.35\nB,48.86,2.35\nC,48.87,2.36")
Path("trips.csv").write_text(
    "request_time,origin,destination\n"
    + "".join(f"2024-05-21 09:{m:02}:00,{'ABC'[m % 3]},{'BCA'[m % 3]}\n" for m in range(0, 60, 2))
)
FLAGS = {"stops": "stops.csv", "requests": "trips.csv", "planner": "greedy", "end": "10:00"}

settings = Settings(**FLAGS, fleet="2", max_wait="none")
assert (settings.stops, settings.requests) == (Path("stops.csv"), (Path("trips.csv"),))
assert (settings.start_s, settings.end_s, settings.rules.max_ride_s) == (32_400, 36_000, 1800)
assert Settings.model_validate_json(settings.model_dump_json()) == settings
assert settings.model_dump()["stops"] == Path("stops.csv")
assert "greedy" in Settings.model_json_schema()["properties"]["planner"]["enum"]
assert hash(settings) == hash(settings.model_copy())

run = od2n_jax.evaluate(**settings.model_dump() | {"out": "run"})
assert isinstance(run, Run) and od2n_jax.__version__
assert run.summary == json.loads(Path("run/summary.json").read_text())
assert run.scenario.stops.ids == ("A", "B", "C") and len(run.scenario.requests.time_s) == 30
served, board_s, arrive_s, transfers, reason, rides = run.journeys
assert run.journeys.served.sum() == run.summary["served"] == 30
assert len(run.timetable.depart_s) == run.summary["decisions"] == 61
again = dataclasses.replace(Run(run.scenario, run.timetable, run.journeys, run.summary))
assert od2n_jax.to_geojson(run=again) == od2n_jax.to_geojson("run")
assert od2n_jax.to_networkx(run=run).number_of_edges() >= 61

try:
    od2n_jax.evaluate(flet=3)
except InputError as error:
    assert isinstance(error, ValueError) and "fleet" in str(error)
else:
    sys.exit("A misspelt setting was taken.")

base = "".join(f'{name} = "{value}"\n' for name, value in FLAGS.items())
Path("study.toml").write_text(f'[base]\n{base}max_wait = "none"\n[vary]\nfleet = [1, 2]')
results = od2n_jax.study(file="study.toml", out="study", batch=1)
assert results["mean_trip_min"][1] == run.summary["mean_trip_min"]
assert od2n_jax.study("study.toml", "study").equals(results)

dispatcher = Dispatcher(**FLAGS, fleet=2)
answer = dispatcher.request(time=32_460, origin="A", destination="B")
assert isinstance(answer, Answer) and (answer.status, answer.too_far) == ("booked", False)
assert isinstance(answer.journey, Journey) and isinstance(answer.journey.rides[0], Ride)
dispatcher.cancel(request_id=answer.request_id)
update = dispatcher.advance(time=33_000)
assert isinstance(update, Update) and isinstance(update.legs[0], Leg) and dispatcher.time == 33_000
dispatcher.save("snapshot.safetensors")
loaded = Dispatcher.load("snapshot.safetensors", device="cpu")
assert loaded.timetable().equals(dispatcher.timetable())

nearest_two = Problem(
    lambda state: (jnp.where(state < 0, jnp.zeros(4), -jnp.inf), None),
    lambda state, _, action: action,
    lambda state, _number, _key: -jnp.abs(state - 2.0),
)
strategy = Strategy(waves=8, width=2, backup="best")
tree = search(nearest_two, jnp.int32(-1), strategy, jax.random.key(0))
assert best_action(tree) == best_state(tree) == 2

COMMAND = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()"]
for command, flags in json.loads(Path(__file__).with_name("flags_v1.json").read_text()).items():
    words = subprocess.check_output([*COMMAND, command, "--help"], text=True).split()
    assert set(flags.split()) <= set(words), (command, set(flags.split()) - set(words))
subprocess.run([*COMMAND, "verify", "run"], check=True)
