"""A whole run: plan the day, route every request on the result, and work out the figures."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from od2n_jax.network.timetable import Timetable
from od2n_jax.transit.day import plan_day
from od2n_jax.transit.journeys import Journeys
from od2n_jax.transit.planners import Planner
from od2n_jax.transit.provenance import provenance
from od2n_jax.transit.router import route
from od2n_jax.transit.scenario import Scenario
from od2n_jax.transit.summary import FORMAT_VERSION, run_figures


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
    started = time.perf_counter()
    journeys = route(day.timetable, requests, service.rules, service.substrate)
    timings = {
        "compile_s": day.compile_s,
        "plan_s": day.plan_s,
        "route_s": time.perf_counter() - started,
        "decision_ms": 1000 * day.plan_s / len(day.timetable.vehicle),
    }
    summary = {
        "format_version": FORMAT_VERSION,
        **run_figures(scenario, day.timetable, journeys),
        "data": scenario.source,
        "demand": scenario.demand_source,
        **made_from,
        "timings": {name: round(value, 3) for name, value in timings.items()},
    }
    return Run(scenario, day.timetable, journeys, summary)
