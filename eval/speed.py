"""The planner's speed: a transition beside two yardsticks, whole commands, and scaling.

    python eval/speed.py [--device gpu] [transition] [commands] [scaling]

Run it on an otherwise idle machine. With all three parts, it writes results/speed_DEVICE.json.
"""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from harness import (
    REFERENCE,
    Flags,
    in_fresh_process,
    peak_mb,
    print_table,
    run_parts,
    scattered_city,
    timed,
)

PLANNERS = ("--planner=greedy", "--effort=low", "--effort=default")
SAMPLED_MINUTES = 5


def transition(device: str) -> dict[str, float]:
    from transition_speed import measure_transitions

    times = in_fresh_process(measure_transitions, device)
    rows = ([name, f"{ns:,.0f}", f"{ns / times['JAX']:,.2f}"] for name, ns in times.items())
    print_table(["implementation", "ns a transition", "times as long as JAX"], rows)
    return times


def commands(device: str) -> dict[str, Any]:
    """The reference morning with 40 vehicles: three seeds with no cache, then one with it."""
    results: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run"

        def morning(planner: str, seed: int) -> dict[str, float]:
            given = REFERENCE | {"seed": seed, "device": device, "out": out}
            flags = [f"--{name}={value}" for name, value in given.items()]
            cost = timed(["evaluate", planner, *flags], Path(folder) / f"cache{planner}{seed}")
            summary = json.loads((out / "summary.json").read_text())
            figures = {
                "served": 100 * summary["service_rate"],
                "trip_min": summary["mean_trip_min"],
            }
            return cost | figures | {"compile_s": summary["timings"]["compile_s"]}

        for planner in PLANNERS:
            first = [morning(planner, seed) for seed in range(3)]
            means = {name: round(np.mean([run[name] for run in first]), 2) for name in first[0]}
            results[planner] = {"first": means, "again": morning(planner, 0)}
        help_s = np.median([timed(["--help"], Path(folder))["seconds"] for _ in range(5)])

    def row(planner: str, first: dict[str, float], again: dict[str, float]) -> list[str]:
        return [
            f"`{planner.replace('=', ' ')}`",
            f"{first['served']:.1f} / {first['trip_min']:.1f}",
            *(f"{run['seconds']:.0f} ({run['compile_s']:.0f})" for run in (first, again)),
            f"{first['mb']:.0f}",
        ]

    print_table(
        ["flag", "served / trip", "first run, s (compiling)", "second run, s", "peak MB"],
        (row(planner, **runs) for planner, runs in results.items()),
    )
    print(f"\n`od2n --help` takes {help_s:.2f} s.")
    return results | {"help_s": help_s}


def plan_cost(flags: Flags, minutes: float) -> dict[str, float]:
    """What planning costs, without compilation, until so many minutes of timetable exist."""
    import jax

    from od2n_jax.runtime.devices import on_device
    from od2n_jax.transit import day
    from od2n_jax.transit.named_planners import make_planner
    from od2n_jax.transit.scenario import load_scenario
    from od2n_jax.transit.settings import parse_settings

    settings = parse_settings(flags)
    with on_device(settings.device):
        scenario = load_scenario(settings)
        service = scenario.service
        planner = make_planner(settings, service, scenario.stops.ids)
        state = day.first_state(service, planner, settings.seed)
        fixed = jax.device_put((service, day.pad_requests(scenario.requests), planner))
        advance = day.compiled_advance.lower(state, *fixed, 0).compile()
        length_s = service.end_s + service.rules.max_ride_s - service.start_s
        decisions, reached_s, began = 0, 0.0, time.perf_counter()
        for chunk, done in day.run_chunks(lambda now, _: advance(now, *fixed), state, service, 0):
            decisions, reached_s = decisions + int(chunk.made), done * length_s
            if reached_s >= 60 * minutes:
                break
        plan_s = time.perf_counter() - began
    return {
        "timetable_min": round(reached_s / 60),
        "decisions": decisions,
        "plan_s": round(plan_s, 1),
        "decision_ms": round(1000 * plan_s / decisions, 1),
        "between_decisions_ms": round(1000 * reached_s / decisions),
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
        results = {
            name: in_fresh_process(plan_cost, {"end": "10:00", "device": device} | flags, minutes)
            for name, (flags, minutes) in cases.items()
        }
    columns = "minutes planned, decisions, seconds, ms a decision, ms between decisions, peak MB"
    rows = ([name, *(f"{value:,}" for value in cost.values())] for name, cost in results.items())
    print_table(["case", *columns.split(", ")], rows)
    return results


if __name__ == "__main__":
    run_parts("speed", "Measure the planner's speed.", [transition, commands, scaling])
