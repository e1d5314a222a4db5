"""The speed of studies: beside RidePy and single runs, and with more days.

    python -m eval.timing.studies [--device gpu] [ridepy] [search] [days]

Run it on an otherwise idle machine. With all three parts, it writes results/batch_DEVICE.json.
"""

import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eval.harness import (
    REFERENCE,
    Flags,
    as_words,
    few,
    in_fresh_process,
    run_parts,
    size,
    sized,
    timed,
)
from eval.tables import show

MORNINGS, SEARCHED_MORNINGS = size((256, 8), (2, 2))
SIMULATED = {name: str(REFERENCE[name]) for name in ("stops", "history")}
_KM_A_DEGREE = 111.195


def timed_study(folder: Path, flags: Flags, days: int) -> dict[str, float]:
    """The whole command, from the start of the process to its last plot."""
    days = size(days, MORNINGS)
    lines = [f"{name} = {json.dumps(value)}" for name, value in sized(SIMULATED | flags).items()]
    file, out = folder / "study.toml", tempfile.mkdtemp(dir=folder)
    file.write_text("\n".join(["[base]", *lines, "[run]", f"days = {days}"]))
    cost = timed(["study", str(file), "--out", out], folder / "cache")
    rates = pl.read_csv(Path(out, "results.csv"))["service_rate"].to_numpy()
    return cost | {"days": days, "served": round(100 * rates.mean(), 2)}


def against_ridepy(device: str) -> dict[str, dict[str, float]]:
    """Both sides in one process, with the inputs loaded and the code compiled."""
    from ridepy.util.spaces_cython import Euclidean2D

    from od2n_jax.baselines.limits import RivalDay
    from od2n_jax.baselines.outcome import judge
    from od2n_jax.baselines.pooling import ridepy_dispatch
    from od2n_jax.baselines.roads import roads_of
    from od2n_jax.runtime.devices.choice import on_device
    from od2n_jax.studies.design import Design
    from od2n_jax.studies.grid import Grid, Workers

    def figures(seconds: float, rates: list[Any]) -> dict[str, float]:
        served = round(100 * float(np.mean(rates)), 1)
        return {"mornings_a_second": round(MORNINGS / seconds, 2), "served": served}

    with on_device(device, split_cpu=True) as devices:
        grid = Grid(Design(sized(SIMULATED | {"planner": "greedy"}), {}, MORNINGS))
        done: dict[Any, dict[str, Any]] = {}
        grid.run(grid.cells, Workers(devices), done.update)
        began = time.perf_counter()
        grid.run(grid.cells, Workers(devices), done.update)
        days = done.values()
        results = {"od2n": figures(time.perf_counter() - began, [d["service_rate"] for d in days])}

    scenarios = [grid.scenario(cell) for cell in grid.cells]
    stops, service = scenarios[0].stops, scenarios[0].service
    roads, s_a_degree = roads_of(service), 3600 * _KM_A_DEGREE / scenarios[0].settings.straight_kmh
    plane = s_a_degree * np.column_stack(
        [stops.lon * np.cos(np.radians(stops.lat.mean())), stops.lat]
    )
    spaces = {
        "RidePy, on our driving times": ridepy_dispatch.graph_space(roads),
        "RidePy, in its plane": ridepy_dispatch.Space(
            Euclidean2D(velocity=1), [*map(tuple, plane.tolist())]
        ),
    }
    for name, space in spaces.items():
        windows = ridepy_dispatch.tuned_windows(service, roads, 0, space)
        began = time.perf_counter()
        outcomes = [
            ridepy_dispatch.dispatch(RivalDay(s.service, s.requests, roads), windows, space)
            for s in scenarios
        ]
        seconds = time.perf_counter() - began
        judged = (judge(s.service, s.requests, o) for s, o in zip(scenarios, outcomes, strict=True))
        results[name] = figures(seconds, [each["service_rate"] for each in judged])
    return results


def ridepy(device: str) -> dict[str, dict[str, float]]:
    return in_fresh_process(against_ridepy, device)


def search(device: str) -> dict[str, float]:
    """`mcts --effort low`, as one study and as one command a day, both with a warm cache."""
    flags = {"effort": "low", "device": device}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def single(seed: int) -> float:
            given = sized(SIMULATED | flags) | {"seed": seed, "out": folder / "run"}
            return timed(["evaluate", *as_words(given)], folder / "cache")["seconds"]

        single(0)
        timed_study(folder, flags, min(SEARCHED_MORNINGS, 2 * (os.cpu_count() or 1)))
        return {
            "single runs": float(np.mean([single(seed) for seed in range(SEARCHED_MORNINGS)])),
            "a study": timed_study(folder, flags, SEARCHED_MORNINGS)["seconds"] / SEARCHED_MORNINGS,
        }


def days(device: str) -> list[dict[str, float]]:
    """`greedy`, with a warm cache."""
    flags = {"planner": "greedy", "device": device}
    with tempfile.TemporaryDirectory() as name:
        counts = few((32, 32, 320, 3200), 2)
        return [timed_study(Path(name), flags, count) for count in counts][1:]


if __name__ == "__main__":
    parts = [ridepy, search, days]
    show("batch_cpu", run_parts("batch", "Measure the speed of studies.", parts))
