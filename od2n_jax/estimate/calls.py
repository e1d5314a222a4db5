"""How often the host calls the day's programs, worked out from a timetable like the run's."""

from typing import NamedTuple

import numpy as np

from od2n_jax.planners.base import FORECAST_EVERY_S, Planner
from od2n_jax.planners.service import Service
from od2n_jax.simulation.day import CHUNK_ROWS, REQUESTS_A_STEP, chunk_s, decisions_a_call


class ProgramCalls(NamedTuple):
    """Of one day."""

    chunks: int  # each begins with a call of `replan`, if the planner has rounds
    advances: int


def expected_calls(
    service: Service, planner: Planner, depart_s: np.ndarray, request_s: np.ndarray, static: bool
) -> ProgramCalls:
    """Given the day's departures and requests, both in order. `static` is the accelerator's form.

    It is exact for a planner without rounds that makes these departures. A planner with rounds is
    taken to skip none, which it does only where no leg is due.
    """
    heard = np.searchsorted(request_s, depart_s - service.rules.max_ride_s)
    at_once = decisions_a_call(service, planner)
    if service.terms.on_host:  # The desk hears the requests.
        request_s = request_s[:0]
    if planner.round_s or service.terms.on_host:
        every_s = chunk_s(service, planner, service.fleet.limits_seats)
        edges_s = np.arange(service.start_s, service.last_s + every_s, every_s)
        legs = np.diff(np.searchsorted(depart_s, edges_s))
        news = np.diff(np.searchsorted(request_s, edges_s - service.rules.max_ride_s))
        news[-1] = 0  # The day ends with its last leg.
        # The call that publishes a round's last leg also begins to hear the requests.
        calls = _parts(legs, at_once) + _parts(news, REQUESTS_A_STEP) - 1
        return ProgramCalls(len(legs), int(calls.sum()) if static else len(legs))
    first = chunks = advances = 0
    while first < len(depart_s):
        due = int(np.searchsorted(depart_s, depart_s[first] + FORECAST_EVERY_S))
        after = min(due, first + CHUNK_ROWS)
        steps = 1 + _parts(np.diff(heard[first:after]), REQUESTS_A_STEP).sum()
        news = heard[min(after, len(heard) - 1)] - heard[after - 1]
        advances += int(_parts(steps, at_once) + _parts(news, REQUESTS_A_STEP) - 1)
        first, chunks = after, chunks + 1
    return ProgramCalls(chunks, advances if static else chunks)


def _parts(count: np.ndarray, size: int) -> np.ndarray:
    return np.maximum(-(-count // size), 1)
