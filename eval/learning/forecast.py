"""Held-out likelihood of the demand models on many real days.

Each test day is forecast from the days just before it. Its score is the Poisson log-likelihood of
its requests, five minutes at a time, divided by their number. Writes results/forecast.json.

    python -m eval.learning.forecast
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from numpy.typing import NDArray

from eval.harness import DATA, interval, save, size
from eval.tables import show
from od2n_jax.demand.fit import fit_model
from od2n_jax.demand.forecast import Seen, forecast, nothing_seen, observe
from od2n_jax.demand.history import History
from od2n_jax.demand.model import DemandModel, blank_model
from od2n_jax.network.substrate import distances_km
from od2n_jax.runtime.clock import DAY_S

HISTORY_DAYS = size((1, 2, 5, 20, 60), (2,))
# The last days of the file. The model's fixed constants were chosen on its first 60.
TEST_DAYS = size(80, 10)
# Neighbouring days share weather and history, so intervals are over blocks of this many.
BLOCK_DAYS = 5
START_S, STEP_S, STEPS = 8 * 3600 + 1800, 300, 12
# The paper's matrix calls unseen pairs impossible. It is mixed with the best of these even shares.
EVEN_SHARES = np.geomspace(1e-4, 0.9, 30)

Floats = NDArray[np.float64]


def read_trips(folder: Path) -> tuple[History, Floats]:
    stops = pl.read_csv(folder / "stops.csv").sort("stop_id")
    trips = pl.read_parquet(folder / "trips.parquet").sort("request_time")
    trips = trips.filter(pl.col("origin") != pl.col("destination"))
    day, time_s = np.divmod(trips["request_time"].dt.epoch("s").to_numpy(), DAY_S)
    origin, destination = (
        np.searchsorted(stops["stop_id"], trips[end]) for end in ("origin", "destination")
    )
    distance_km = distances_km(stops["stop_lat"].to_numpy(), stops["stop_lon"].to_numpy())
    return History(day, time_s, origin, destination), distance_km


def on_days(trips: History, days: NDArray[np.integer]) -> History:
    chosen = np.isin(trips.day, days)
    return History(*(column[chosen] for column in trips))


@jax.jit
def forecasts(model: DemandModel, rows: jax.Array, count: int) -> jax.Array:
    """[2, STEPS, V, V] requests due in each step: before the day, and given the day so far."""

    def step(index: jax.Array) -> jax.Array:
        now_s = START_S + STEP_S * index
        made = jnp.sum((rows[:, 0] < now_s) & (jnp.arange(len(rows)) < count))
        seen: Seen = jax.lax.fori_loop(
            0, made, lambda i, seen: observe(seen, *rows[i]), nothing_seen(model, START_S)
        )
        views = (nothing_seen(model, now_s), seen)
        return jnp.stack([forecast(model, view, now_s, now_s + STEP_S) for view in views])

    return STEP_S * jax.lax.map(step, jnp.arange(STEPS)).swapaxes(0, 1)


def due_on(model: DemandModel, day: History) -> Floats:
    rows = np.zeros((2048, 3), np.int32)
    rows[: len(day.day)] = np.stack(day[1:], axis=1)
    return np.asarray(forecasts(model, rows, len(day.day)), float)


def at_requests(due: Floats, day: History) -> Floats:
    return due[(day.time_s - START_S) // STEP_S, day.origin, day.destination]


def score(due: Floats, day: History) -> float:
    return float((np.log(at_requests(due, day)).sum() - due.sum()) / len(day.day))


def evened(due: Floats, share: float) -> Floats:
    pairs = 1 - np.eye(due.shape[-1])
    return (1 - share) * due + share * due.sum((1, 2), keepdims=True) * pairs / pairs.sum()


def over_blocks(by_day: Any) -> dict[str, float]:
    mean, half = interval(np.reshape(by_day, (-1, BLOCK_DAYS)).mean(1))
    return {"mean": mean, "plus_minus": half}


def compare(trips: History, distance_km: Floats, history_days: int) -> dict[str, Any]:
    dates = np.unique(trips.day)
    paper, impossible, adaptive = [], [], []
    for i in range(len(dates) - TEST_DAYS, len(dates)):
        history, day = on_days(trips, dates[i - history_days : i]), on_days(trips, dates[i : i + 1])
        due = due_on(fit_model(history, distance_km, "paper"), day)[0]
        impossible.append(np.mean(at_requests(due, day) == 0))
        paper.append([score(evened(due, share), day) for share in EVEN_SHARES])
        adaptive.append([score(due, day) for due in due_on(fit_model(history, distance_km), day)])
    best = np.mean(paper, axis=0).argmax()
    baseline = np.array(paper)[:, best]
    before, following = np.transpose(adaptive)
    return {
        "history_days": history_days,
        "paper_impossible_share": over_blocks(impossible),
        "paper_even_share": round(float(EVEN_SHARES[best]), 4),
        "paper": over_blocks(baseline),
        "adaptive": over_blocks(following),
        "gain_before_the_day": over_blocks(before - baseline),
        "gain_following_the_day": over_blocks(following - baseline),
    }


def main() -> None:
    trips, distance_km = read_trips(DATA / "manhattan-2015-hex")
    days = [on_days(trips, date) for date in np.unique(trips.day)[-TEST_DAYS:]]
    blank = blank_model(len(distance_km))
    result = {
        "data": "manhattan-2015-hex",
        "unit": "nats per request, with 95% intervals",
        "test_days": TEST_DAYS,
        "test_requests": sum(len(day.day) for day in days),
        "no_history": over_blocks([score(due_on(blank, day)[1], day) for day in days]),
        "by_history": [compare(trips, distance_km, length) for length in HISTORY_DAYS],
    }
    show("forecast", save("forecast", result))


if __name__ == "__main__":
    main()
