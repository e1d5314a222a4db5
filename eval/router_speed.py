"""Processor time and memory of exact routing. Writes results/router_speed.json.

Each case is a simulated day, planned by `greedy` and then routed in a process of its own.

    python eval/router_speed.py
"""

import json
import multiprocessing
import os
import platform
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from od2n_jax.storage import write_atomically
from od2n_jax.transit.router import route
from od2n_jax.transit.scenario import load_scenario
from od2n_jax.transit.settings import Settings

CASES: dict[str, dict[str, Any]] = {
    "default": {},
    "--max-wait none": {"max_wait": None},
    "--seats 6": {"seats": 6},
    "10 x requests": {"demand_scale": 10},
    "10 x requests, --seats 16": {"demand_scale": 10, "seats": 16},
    "10 x window": {"end": "49:00"},
    "400 vehicles": {"fleet": 400},
}
MANY_STOPS = 670
REQUESTS_AN_HOUR = 850


def scattered_city(folder: Path) -> dict[str, Path]:
    """Stops at random on about 3 km by 11 km, with equal demand between all of them."""
    rng, ids = np.random.default_rng(0), np.arange(MANY_STOPS)
    lat, lon = rng.uniform((40.7, -74), (40.8, -73.965), (MANY_STOPS, 2)).T
    pl.DataFrame({"stop_id": ids, "stop_lat": lat, "stop_lon": lon}).write_csv(folder / "stops.csv")
    origin, destination = np.nonzero(ids[:, None] != ids)
    pairs = pl.DataFrame({"origin": origin, "destination": destination})
    pairs.with_columns(trips_per_hour=REQUESTS_AN_HOUR / len(pairs)).write_csv(folder / "od.csv")
    return {"stops": folder / "stops.csv", "od_matrix": folder / "od.csv"}


def planned(flags: dict[str, Any]) -> tuple[Any, ...]:
    """The router's arguments."""
    from od2n_jax.transit.day import plan_day
    from od2n_jax.transit.planners import make_planner

    settings = Settings(planner="greedy", **flags)
    scenario = load_scenario(settings)
    service = scenario.service
    planner = make_planner(settings, service, scenario.stops.ids)
    day = plan_day(service, scenario.requests, planner, settings.seed, None)
    return day.timetable, scenario.requests, service.rules, service.substrate


def measure(*arguments: Any) -> dict[str, float]:
    seconds = []
    for _ in range(2):
        before = time.process_time()
        journeys = route(*arguments)
        seconds.append(round(time.process_time() - before, 2))
    return {
        "rows": len(arguments[0].vehicle),
        "requests": len(journeys.served),
        "served": int(journeys.served.sum()),
        "first_call_s": seconds[0],
        "route_s": seconds[1],
        "process_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
    }


def main() -> None:
    cases = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool,
    ):
        for name, flags in (CASES | {f"{MANY_STOPS} stops": scattered_city(Path(folder))}).items():
            cases[name] = pool.apply(measure, planned(flags))
            print(name, cases[name], flush=True)
    machine = f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__}"
    text = json.dumps({"machine": machine, "cases": cases}, indent=2) + "\n"
    write_atomically(Path(__file__).parent / "results" / "router_speed.json", text.encode())


if __name__ == "__main__":
    main()
