"""How long a live `Dispatcher` takes to answer, on the reference morning with 40 vehicles.

    python -m eval.timing.latency [--effort low|default|high]

The clock moves one second at a time. Run it on an otherwise idle machine.
"""

import argparse
import time
from collections import defaultdict

import numpy as np

from eval.harness import REFERENCE, save, sized
from eval.tables import show
from od2n_jax import Dispatcher
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings


def latencies_ms(effort: str) -> dict[str, list[float]]:
    flags = sized(REFERENCE | {"effort": effort})
    scenario = load_scenario(parse_settings(flags))
    service, ids, asked = scenario.service, scenario.stops.ids, defaultdict(list)
    for time_s, origin, destination in zip(*scenario.requests, strict=True):
        asked[int(time_s)].append((ids[origin], ids[destination]))
    dispatcher = Dispatcher(**flags)
    found: dict[str, list[float]] = {"request": [], "advance that decides": []}
    for time_s in range(service.start_s - service.rules.max_ride_s, service.end_s):
        began = time.perf_counter()
        if dispatcher.advance(time_s).legs:
            found["advance that decides"].append(1000 * (time.perf_counter() - began))
        for ends in asked[time_s]:
            began = time.perf_counter()
            dispatcher.request(time_s, *ends)
            found["request"].append(1000 * (time.perf_counter() - began))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--effort", default="default", choices=("low", "default", "high"))
    effort = parser.parse_args().effort
    results = {
        name: [len(times), *np.percentile(times, [50, 99, 100]).round(2).tolist()]
        for name, times in latencies_ms(effort).items()
    }
    header = ["count", "median, ms", "99th percentile, ms", "longest, ms"]
    show("latency_default", save(f"latency_{effort}", {"columns": header, **results}))


if __name__ == "__main__":
    main()
