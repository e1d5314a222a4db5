"""What a rival method did for each request, and the one judge of them all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests
from od2n_jax.planners.service import Service


class Outcome(NamedTuple):
    """Times are -1 where a rider was not carried."""

    board_s: NDArray[np.integer]  # [R]
    arrive_s: NDArray[np.integer]  # [R]
    vehicle_km: float
    note: str = ""  # the caps and settings that bear on the result


def last_boarding_s(service: Service, requests: Requests) -> NDArray[np.int64]:
    """[R] when each wait runs out. Nobody boards after the timetable would have ended."""
    last_s = service.end_s + service.rules.max_ride_s - 1
    return np.minimum(requests.time_s.astype(np.int64) + service.rules.max_wait_s, last_s)


def served(service: Service, requests: Requests, outcome: Outcome) -> NDArray[np.bool_]:
    """[R] whether each rider was carried within the limits on waiting and riding."""
    board_s, ride_s = outcome.board_s, outcome.arrive_s - outcome.board_s
    waited = (requests.time_s <= board_s) & (board_s <= last_boarding_s(service, requests))
    return waited & (ride_s > 0) & (ride_s <= service.rules.max_ride_s)


def judge(service: Service, requests: Requests, outcome: Outcome) -> dict[str, float | None]:
    """The headline figures. Means are over served riders."""
    counts = served(service, requests, outcome)

    def mean_min(until_s: NDArray[np.integer]) -> float | None:
        return (
            round(float((until_s - requests.time_s)[counts].mean() / 60), 6)
            if counts.any()
            else None
        )

    return {
        "service_rate": float(counts.mean()),
        "mean_trip_min": mean_min(outcome.arrive_s),
        "mean_wait_min": mean_min(outcome.board_s),
        "vehicle_km": round(outcome.vehicle_km, 6),
    }
