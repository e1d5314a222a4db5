"""How long a live `Dispatcher` takes to answer, on the reference morning with 40 vehicles.

    python -m eval.timing.latency [--effort low|default|high]

The clock moves one second at a time. The morning is calm at first. Then it goes wrong, with the
reports of a simulated day: once as it is, and once with fewer riders, who get promises. Run it on
an otherwise idle machine.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from eval.harness import REFERENCE, Flags, save, sized
from eval.tables import show
from od2n_jax import Dispatcher
from od2n_jax.live.reporting import as_keywords
from od2n_jax.network.disruptions import Event, Report
from od2n_jax.scenario.loading import Scenario, load_scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.driver import play

_RULES = {"dwell": 20, "transfer_time": 60}
_GOES_WRONG: dict[str, Flags] = {
    "with delays": _RULES,
    "with delays and promises": _RULES | {"sample": 0.2, "seats": 8, "notice": 0, "promise": 10},
}
_MISHAPS = 8


def reports_of(scenario: Scenario) -> tuple[Report, ...]:
    """Beside the day's delays, vehicles in turn lose ten minutes, or break down for as long."""
    service = scenario.service
    day = scenario.day(make_planner(scenario.settings, service, scenario.stops.ids))
    times_s, events = np.linspace(service.start_s, service.end_s, _MISHAPS + 2, dtype=int), []
    for vehicle, at_s in enumerate(times_s[1:-1].tolist()):
        broken = [Report(at_s, Event.BREAKDOWN, vehicle), Report(at_s + 600, Event.BACK, vehicle)]
        events += broken if vehicle % 2 else [Report(at_s, Event.LATE, vehicle, 600)]
    assert day.disruptions
    day = day._replace(disruptions=day.disruptions._replace(events=tuple(sorted(events))))
    happened = play(day).happened
    assert happened
    return happened.reports


def latencies_ms(flags: Flags, goes_wrong: bool) -> dict[str, list[float]]:
    scenario = load_scenario(
        parse_settings(flags | {"delays": 20, "no_shows": 0.02} if goes_wrong else flags)
    )
    service, ids = scenario.service, scenario.stops.ids
    asked, told, found = defaultdict(list), defaultdict(list), defaultdict(list)
    for time_s, origin, destination in zip(*scenario.requests, strict=True):
        asked[int(time_s)].append((ids[origin], ids[destination]))
    for report in reports_of(scenario) if goes_wrong else ():
        told[report.time_s].append(as_keywords(report, scenario.vehicle_ids, ids))

    def timed(name: str, call: Callable[..., Any], *given: Any, **named: Any) -> Any:
        began = time.perf_counter()
        answer = call(*given, **named)
        found[name].append(1000 * (time.perf_counter() - began))
        return answer

    dispatcher = Dispatcher(**flags, disruptions=goes_wrong)
    for time_s in range(service.start_s - service.rules.max_ride_s, service.end_s):
        if not timed("advance that decides", dispatcher.advance, time_s).legs:
            found["advance that decides"].pop()
        for number, keywords in enumerate(told[time_s]):
            name = "report of a breakdown" if keywords["event"] == "breakdown" else "other report"
            timed(name, dispatcher.report, **keywords, id=f"{time_s} {number}")
        for ends in asked[time_s]:
            timed("request", dispatcher.request, time_s, *ends)
        if goes_wrong and time_s % 60 == 0:
            timed("vehicles", dispatcher.vehicles)
    return dict(sorted(found.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--effort", default="default", choices=("low", "default", "high"))
    effort = parser.parse_args().effort
    flags = REFERENCE | {"effort": effort}
    found = latencies_ms(sized(flags), False)
    for case, rules in _GOES_WRONG.items():
        times = latencies_ms(sized(flags | rules), True)
        found |= {f"{case}: {name}": of for name, of in times.items()}
    results = {
        name: [len(times), *np.percentile(times, [50, 99, 100]).round(2).tolist()]
        for name, times in found.items()
    }
    header = ["count", "median, ms", "99th percentile, ms", "longest, ms"]
    show("latency_default", save(f"latency_{effort}", {"columns": header, **results}))


if __name__ == "__main__":
    main()
