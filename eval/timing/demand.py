"""Processor time and memory of fitting, forecasting and sampling. Writes results/demand_speed.json.

The histories are drawn at random, on stops scattered over a square of 10 km.

    python -m eval.timing.demand
"""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.spatial.distance import cdist

from eval.harness import save, size
from od2n_jax.demand.fit import fit_model
from od2n_jax.demand.forecast import forecast, nothing_seen
from od2n_jax.demand.futures import draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.history import History
from od2n_jax.runtime.clock import DAY_S

# Stops, days and requests of each history.
SIZES = ((67, 2, 35_000), (67, 30, 3_000_000), (670, 30, 3_000_000), (2000, 30, 3_000_000))
FUTURE_REQUESTS = 1000
FUTURES = 64


def mean_s(work: Callable[[], Any]) -> float:
    """The processor time of a call, over all threads, after a first that imports and compiles.

    The system counts another thread's time only every few milliseconds, so one short call may seem
    to cost nothing. Calls are therefore repeated until they add up to a second.
    """
    jax.block_until_ready(work())
    calls, before = 0, time.process_time()
    while (spent_s := time.process_time() - before) < size(1, 0.02):
        jax.block_until_ready(work())
        calls += 1
    return spent_s / calls


def measure(stops: int, days: int, requests: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    place = rng.uniform(0, 10, (stops, 2))
    distance_km = cdist(place, place).astype(np.float32)
    origin = rng.integers(stops, size=requests)
    destination = (origin + rng.integers(1, stops, requests)) % stops
    history = History(
        *np.divmod(rng.integers(days * DAY_S, size=requests), DAY_S), origin, destination
    )

    tracemalloc.start()
    model = jax.device_put(fit_model(history, distance_km))
    fit_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    seen, ahead = nothing_seen(model, 0), jax.jit(forecast)
    sampler = prepare_sampler(ahead(model, seen, 0, 3600))
    until_s, capacity = int(FUTURE_REQUESTS / sampler.per_s), future_capacity(FUTURE_REQUESTS)
    draw = jax.jit(jax.vmap(lambda s, key: draw_future(s, key, 0, until_s, capacity), (None, 0)))
    keys = jax.random.split(jax.random.key(0), FUTURES)
    return {
        "stops": stops,
        "requests": requests,
        "adaptive_fit_s": round(mean_s(lambda: fit_model(history, distance_km)), 2),
        "adaptive_fit_mb": round(fit_bytes / 1e6),
        "paper_fit_s": round(mean_s(lambda: fit_model(history, distance_km, "paper")), 2),
        "forecast_ms": round(1e3 * mean_s(lambda: ahead(model, seen, 60, 3600)), 2),
        "future_us": round(1e6 * mean_s(lambda: draw(sampler, keys)) / FUTURES),
    }


def main() -> None:
    sizes = [measure(*history) for history in size(SIZES, SIZES[:1])]
    save("demand_speed", {"requests_in_a_future": FUTURE_REQUESTS, "sizes": sizes})
    print(*sizes, sep="\n")


if __name__ == "__main__":
    main()
