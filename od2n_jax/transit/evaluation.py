"""A whole run: plan the day, route every request on the result, and work out the figures."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import Planner
from od2n_jax.transit.day import PlannedDay, plan_day
from od2n_jax.transit.indicators import indicators
from od2n_jax.transit.journeys import Journeys
from od2n_jax.transit.provenance import provenance
from od2n_jax.transit.router import route
from od2n_jax.transit.scenario import Scenario
from od2n_jax.transit.summary import make_summary


@dataclass(frozen=True)
class Run:
    """A planned and routed day."""

    scenario: Scenario
    timetable: Timetable
    journeys: Journeys
    summary: dict[str, Any]  # the content of summary.json


def run_scenario(
    scenario: Scenario, planner: Planner, on_progress: Callable[[float], None] | None = None
) -> Run:
    """`on_progress` is told the share of the day that is planned."""
    service, requests = scenario.service, scenario.requests
    made_from = provenance(scenario.settings)
    day = plan_day(service, requests, planner, scenario.settings.seed, on_progress)
    return route_day(scenario, day, made_from)


def route_day(scenario: Scenario, day: PlannedDay, made_from: dict[str, Any]) -> Run:
    """The run of a planned day. `made_from` is its `provenance`."""
    service, requests = scenario.service, scenario.requests
    started = time.perf_counter()
    journeys = route(day.timetable, requests, service.rules, service.substrate)
    timings = {
        "compile_s": day.compile_s,
        "plan_s": day.plan_s,
        "route_s": time.perf_counter() - started,
        "decision_ms": 1000 * day.plan_s / len(day.timetable.vehicle),
    }
    figures = indicators(service, requests, day.timetable, journeys)
    summary = make_summary(scenario, figures, made_from)
    summary["timings"] = {name: round(value, 3) for name, value in timings.items()}
    return Run(scenario, day.timetable, journeys, summary)
