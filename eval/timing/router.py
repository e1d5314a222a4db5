"""Processor time and memory of exact routing. Writes results/router_speed.json.

Each case is a simulated day, planned by `greedy` and then routed in a process of its own.

    python -m eval.timing.router
"""

import tempfile
import time
from pathlib import Path
from typing import Any

from eval.harness import MANY_STOPS, in_fresh_process, peak_mb, save, scattered_city, sized
from od2n_jax.routing.router import route
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings

CASES: dict[str, dict[str, Any]] = {
    "default": {},
    "--max-wait none": {"max_wait": None},
    "--seats 6": {"seats": 6},
    "10 x requests": {"demand_scale": 10},
    "10 x requests, --seats 16": {"demand_scale": 10, "seats": 16},
    "10 x window": {"end": "49:00"},
    "400 vehicles": {"fleet": 400},
}


def planned(flags: dict[str, Any]) -> tuple[Any, ...]:
    """The router's arguments."""
    from od2n_jax.scenario.named_planners import make_planner
    from od2n_jax.simulation.driver import plan_day

    settings = Settings(**sized(flags | {"planner": "greedy"}))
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
        "process_mb": peak_mb(),
    }


def main() -> None:
    cases = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, flags in (CASES | {f"{MANY_STOPS} stops": scattered_city(Path(folder))}).items():
            cases[name] = in_fresh_process(measure, *in_fresh_process(planned, flags))
            print(name, cases[name], flush=True)
    save("router_speed", {"cases": cases})


if __name__ == "__main__":
    main()
