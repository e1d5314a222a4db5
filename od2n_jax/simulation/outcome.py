"""A day from end to end: plan it, route every request on the result, and work out the figures."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Journeys, Reservations
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.routing.ways import Access
from od2n_jax.simulation.driver import plan_day
from od2n_jax.simulation.indicators import indicators


class Simulated(NamedTuple):
    """A planned and routed day."""

    timetable: Timetable
    journeys: Journeys
    figures: dict[str, Any]
    timings: dict[str, float]
    decided_s: np.ndarray | None  # of each row, if the service has terms
    reservations: Reservations | None


def simulate(
    service: Service,
    requests: Requests,
    planner: Planner,
    seed: int,
    on_progress: Callable[[float], None] | None = None,
    wishes: Wishes | None = None,
    access: Access | None = None,
) -> Simulated:
    """`on_progress` is told the share of the day that is planned."""
    day = plan_day(service, requests, planner, seed, on_progress, wishes, access)
    started = time.perf_counter()
    journeys, figures = judge(
        service, requests, wishes, day.timetable, day.decided_s, access, day.reservations
    )
    timings = {
        "compile_s": day.compile_s,
        "plan_s": day.plan_s,
        "route_s": time.perf_counter() - started,
        "decision_ms": 1000 * day.plan_s / max(len(day.timetable.vehicle), 1),
    }
    rounded = {name: round(value, 3) for name, value in timings.items()}
    return Simulated(day.timetable, journeys, figures, rounded, day.decided_s, day.reservations)


def judge(
    service: Service,
    requests: Requests,
    wishes: Wishes | None,
    timetable: Timetable,
    decided_s: np.ndarray | None,
    access: Access | None = None,
    reservations: Reservations | None = None,
) -> tuple[Journeys, dict[str, Any]]:
    """Every rider's exact journey on a timetable, and the indicators."""
    known = wishes, service.fleet.places, reservations
    terms = None if decided_s is None else BookingTerms(decided_s, *known)
    journeys = route(timetable, requests, service.rules, service.substrate, terms, access)
    return journeys, indicators(service, requests, timetable, journeys, wishes)
