"""A day from end to end: plan it, route every request on the result, and work out the figures."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Journeys, Reservations
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.routing.ways import Access
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.disrupted.record import Happened, fared
from od2n_jax.simulation.disrupted.unheeded import driven_unheeded
from od2n_jax.simulation.driver import Played, play
from od2n_jax.simulation.indicators import indicators


class Judged(NamedTuple):
    """How a day's riders fared. If it went wrong, their journeys are on the rows as driven."""

    journeys: Journeys
    figures: dict[str, Any]
    happened: Happened | None = None
    status: NDArray[np.int32] | None = None  # [R] with `happened`, each a Status


class Simulated(NamedTuple):
    """A planned and routed day."""

    timetable: Timetable
    journeys: Journeys
    figures: dict[str, Any]
    timings: dict[str, float]
    decided_s: np.ndarray | None  # of each row, if the service has terms
    reservations: Reservations | None
    happened: Happened | None = None  # both as in `Judged`
    status: NDArray[np.int32] | None = None


def simulate(
    service: Service,
    requests: Requests,
    planner: Planner,
    seed: int,
    on_progress: Callable[[float], None] | None = None,
    wishes: Wishes | None = None,
    access: Access | None = None,
) -> Simulated:
    """`simulate_day`, for a calm one."""
    return simulate_day(Day(service, requests, seed, planner, wishes, access), on_progress)


def simulate_day(day: Day, on_progress: Callable[[float], None] | None = None) -> Simulated:
    """`on_progress` is told the share of the day that is planned."""
    played = play(day, on_progress)
    started = time.perf_counter()
    journeys, figures, happened, status = judge_day(day, played)
    timings = {
        "compile_s": played.compile_s,
        "plan_s": played.plan_s,
        "route_s": time.perf_counter() - started,
        "decision_ms": 1000 * played.plan_s / max(len(played.timetable.vehicle), 1),
    }
    rounded = {name: round(value, 3) for name, value in timings.items()}
    return Simulated(played.timetable, journeys, figures, rounded, *played[1:3], happened, status)


def judge_day(day: Day, played: Played) -> Judged:
    """A timetable that did not react to the day's disruptions meets them now."""
    timetable, decided_s, reservations, happened = played[:4]
    if happened is None:
        calm = judge(*day[:2], day.wishes, timetable, decided_s, day.access, reservations)
        if day.disruptions is None:
            return Judged(*calm)
        happened = driven_unheeded(day, timetable, calm[0])
    journeys, status, figures = fared(day, timetable, happened, reservations)
    return Judged(journeys, figures, happened, status)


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
