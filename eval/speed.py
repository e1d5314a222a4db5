"""The planner's speed: a transition, whole commands, and scaling.

    python eval/speed.py [--device gpu] [transition] [commands] [scaling]

Run it on an otherwise idle machine. With all three parts, it writes results/speed_DEVICE.json.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

# Run by its path, a script does not see the folder that holds eval/.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from eval.harness import (
    REFERENCE,
    Flags,
    few,
    in_fresh_process,
    peak_mb,
    run_parts,
    scattered_city,
    size,
    sized,
    timed,
    timed_run,
)
from eval.tables import show

COMMANDS: dict[str, Flags] = {
    "`--planner greedy`": {"planner": "greedy"},
    "`--effort low`": {"effort": "low"},
    "`--effort default`": {},
    "`--fleet 10`": {"fleet": 10},
    "`--fleet 10 --effort high`": {"fleet": 10, "effort": "high"},
}
SAMPLED_MINUTES = 5


def transition(device: str) -> dict[str, float]:
    from eval.timing.transition import measure_transitions

    return in_fresh_process(measure_transitions, device)


def commands(device: str) -> dict[str, Any]:
    """The reference morning: with an empty cache, and then again."""
    results: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        for index, (name, flags) in enumerate(few(COMMANDS.items())):
            given, cache = REFERENCE | flags | {"device": device}, Path(folder, str(index))
            results[name] = {run: timed_run(given, cache) for run in ("first", "again")}
        help_s = np.median([timed(["--help"], Path(folder))["seconds"] for _ in range(5)])
    return results | {"help_s": help_s}


def plan_cost(flags: Flags, minutes: float) -> dict[str, float]:
    """What planning costs, without compilation, until so many minutes of timetable exist."""

    from od2n_jax.runtime.devices.choice import on_device
    from od2n_jax.scenario.loading import load_scenario
    from od2n_jax.scenario.named_planners import make_planner
    from od2n_jax.scenario.settings import parse_settings
    from od2n_jax.simulation.day import Day, first_state
    from od2n_jax.simulation.driver import Driver, desk_for
    from od2n_jax.simulation.programs import OneDay

    settings = parse_settings(sized(flags, keep_planner=True))
    with on_device(settings.device):
        scenario = load_scenario(settings)
        service = scenario.service
        planner = make_planner(settings, service, scenario.stops.ids)
        desk = desk_for(Day(service, scenario.requests, settings.seed, planner))
        driver = Driver([desk], [first_state(service, planner, settings.seed)], 0, OneDay())
        driver.compile()
        reached_s, began = (
            round(min(60 * minutes, service.last_s - service.start_s)),
            time.perf_counter(),
        )
        driver.run(service.start_s + reached_s - service.lead_s - 1)
        plan_s, decisions = time.perf_counter() - began, len(desk.timetable()[0].vehicle)
    return {
        "timetable_min": round(reached_s / 60),
        "decisions": decisions,
        "plan_s": round(plan_s, 1),
        "ms_a_minute": round(60_000 * plan_s / reached_s),
        "peak_mb": peak_mb(),
    }


def scaling(device: str) -> dict[str, Any]:
    """The default planner from 09:00 to 10:00 of a simulated day, and one change at a time."""
    with tempfile.TemporaryDirectory() as folder:
        cases: dict[str, tuple[Flags, float]] = {
            "40 vehicles, 67 stops": ({}, np.inf),
            "10 x requests": ({"demand_scale": 10}, np.inf),
            "10 x window": ({"end": "19:00"}, np.inf),
            "400 vehicles": ({"fleet": 400}, SAMPLED_MINUTES),
            "670 stops": (scattered_city(Path(folder)), SAMPLED_MINUTES),
        }
        return {
            name: in_fresh_process(plan_cost, {"end": "10:00", "device": device} | flags, minutes)
            for name, (flags, minutes) in cases.items()
            if size(True, name.startswith(("40 ", "400 ")))
        }


if __name__ == "__main__":
    parts = [transition, commands, scaling]
    show("speed_cpu", run_parts("speed", "Measure the planner's speed.", parts))
