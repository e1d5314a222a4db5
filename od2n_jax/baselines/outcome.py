"""What a rival method did for each request, and the one judge of them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import last_boarding_s
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, plain_wishes
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Journeys, setting_off_s
from od2n_jax.simulation.indicators import waits_and_trips_s


class Driven(NamedTuple):
    """What a fleet's day took, as a run's summary defines it."""

    vehicle_km: float
    empty_km: float
    vehicle_hours: float


class RivalOutcome(NamedTuple):
    """Times are -1 where a rider was not carried.

    It comes from a routed timetable or from a `Logbook`, which both hold to seats and parties.
    """

    board_s: NDArray[np.integer]  # [R] or setting off, for a rider who walks
    arrive_s: NDArray[np.integer]  # [R]
    driven: Driven
    note: str = ""  # the caps and settings that bear on the result


def routed(journeys: Journeys, figures: Mapping[str, Any], note: str = "") -> RivalOutcome:
    """Of a timetable, from its journeys and its indicators."""
    driven = Driven._make(figures[name] for name in Driven._fields)
    return RivalOutcome(setting_off_s(journeys), journeys.arrive_s, driven, note)


def beside_lines(lines: RivalOutcome, others: RivalOutcome) -> RivalOutcome:
    """Of all riders, given what a method did for those whom the fixed lines alone left."""
    board_s, arrive_s, left = lines.board_s.copy(), lines.arrive_s.copy(), lines.board_s < 0
    board_s[left], arrive_s[left] = others.board_s, others.arrive_s
    return others._replace(board_s=board_s, arrive_s=arrive_s)


def served(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> NDArray[np.bool_]:
    """[R] whether each rider was carried within the limits on waiting and riding."""
    wishes, rules = wishes or plain_wishes(requests), service.rules
    board_s, ride_s = outcome.board_s, outcome.arrive_s - outcome.board_s
    wait_s, _ = waits_and_trips_s(requests, wishes, board_s, outcome.arrive_s)
    boarded = (wishes.ready_s <= board_s) & (board_s <= last_boarding_s(service, wishes))
    on_time = (wishes.due_s == NEVER_S) | ((wait_s >= 0) & (wait_s <= rules.max_wait_s))
    return boarded & on_time & (ride_s > 0) & (ride_s <= rules.max_ride_s)


def judge(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> dict[str, Any]:
    """The headline figures. Means are over served requests."""
    counts = served(service, requests, outcome, wishes)
    wait_s, trip_s = waits_and_trips_s(requests, wishes, outcome.board_s, outcome.arrive_s)

    def mean_min(took_s: NDArray[np.integer]) -> float | None:
        return round(float(took_s[counts].mean() / 60), 6) if counts.any() else None

    return {
        "service_rate": float(counts.mean()),
        "mean_trip_min": mean_min(trip_s),
        "mean_wait_min": mean_min(wait_s),
        "passengers_served": int((counts if wishes is None else wishes.party[counts]).sum()),
    } | {name: round(value, 6) for name, value in outcome.driven._asdict().items()}
