"""summary.json: a run's figures, what they rest on, and what it was made from."""

import platform
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax.numpy as jnp

from od2n_jax import __version__
from od2n_jax.inputs.reading import counted
from od2n_jax.network.fleet import WHEELCHAIR_SPACE
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.traffic import MILLION
from od2n_jax.outputs.costs import line_figures, with_costs
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Journeys
from od2n_jax.scenario.driving.car import with_car
from od2n_jax.scenario.loading import Scenario
from od2n_jax.scenario.provenance import named_inputs
from od2n_jax.scenario.settings.search import searches
from od2n_jax.simulation.indicators import indicators

FORMAT_VERSION = 1
"""Of summary.json and the tables beside it. New keys and columns do not change it."""


def make_summary(scenario: Scenario, figures: dict[str, Any]) -> dict[str, Any]:
    """All but the timings, from a day's indicators. It names the device that is in use."""
    facts = scenario_facts(scenario) | {"data": scenario.source, "demand": scenario.demand_source}
    facts["warnings"] = scenario.warnings
    facts["search_version"] = search_version(
        scenario.settings.planner, scenario.service.terms.reserves
    )
    figures = _under(scenario, figures)
    return {"format_version": FORMAT_VERSION} | figures | facts | _made_from(scenario)


def search_version(planner: str, reserves: bool = False) -> int:
    """It rises when a planner comes to search differently. Where none is stored, it was 1."""
    return 3 if planner == "mcts" or reserves else 2 if searches(planner) else 1


def _made_from(scenario: Scenario) -> dict[str, Any]:
    """The keys from which a run can be repeated or checked."""
    (device,) = jnp.zeros(()).devices()
    paths = (given for given in named_inputs(scenario.settings) if isinstance(given, Path))
    relative = any(not path.expanduser().is_absolute() for path in paths)
    return {
        "settings": scenario.settings.stored(),
        "working_directory": str(Path.cwd()) if relative else None,
        "input_sha256": scenario.input_sha256,
        "versions": dict(_versions()),
        "device": device.platform,
        "device_kind": device.device_kind,
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "polars")}
    return {"od2n": __version__, "python": platform.python_version()} | libraries


def run_figures(scenario: Scenario, timetable: Timetable, journeys: Journeys) -> dict[str, Any]:
    """The indicators, with the rule and the counts that they rest on."""
    measured = indicators(scenario.service, scenario.requests, timetable, journeys, scenario.wishes)
    return with_facts(scenario, measured)


def with_facts(scenario: Scenario, measured: dict[str, Any]) -> dict[str, Any]:
    """`run_figures`, from the indicators."""
    return _under(scenario, measured) | scenario_facts(scenario)


def _under(scenario: Scenario, figures: dict[str, Any]) -> dict[str, Any]:
    """A comparison's summary has no figures of driving, since each of its rows has its own."""
    access = scenario.access
    by_place = bool(access and access.ways.direct_kmh and access.points is not None)
    figures = with_car(scenario.settings, figures, by_place)
    if "vehicle_km" not in figures:
        return figures | line_figures(scenario)
    return with_costs(scenario, figures)


def scenario_facts(scenario: Scenario) -> dict[str, Any]:
    """The keys that need no planning."""
    service = scenario.service
    rule = _describe_service(scenario), *_describe_ways(scenario), *_describe_mishaps(scenario)
    return {
        "excluded": dict(scenario.excluded),
        "history_used": scenario.history_used,
        "history_excluded": dict(scenario.history_excluded),
        "rule": ", ".join(rule),
        "simulated": scenario.simulated,
        "synthetic": scenario.synthetic,
        "date": scenario.date and scenario.date.isoformat(),
        "start_s": service.start_s,
        "end_s": service.end_s,
        "clock_changes": [*map(list, scenario.clock_changes)],
        "stops": len(scenario.stops.ids),
        "vehicles": len(set(scenario.vehicle_ids)),
        "shifts_used": _shifts_used(scenario),
        "hold_rule": "any_length" if service.terms.reserves else "fixed",
    }


def _shifts_used(scenario: Scenario) -> list[dict[str, Any]] | None:
    """In the order of the core's vehicles, so that a stored timetable can be numbered again."""
    shifts = scenario.service.fleet
    if not shifts.rostered:
        return None
    return [
        {
            "vehicle_id": vehicle,
            "start_s": int(shifts.start_s[at]),
            "end_s": int(shifts.end_s[at]),
            "stop_id": scenario.stops.ids[scenario.service.depots[at]],
            "seats": int(shifts.seats[at]) if shifts.seats[at] < UNLIMITED else None,
            "wheelchair_spaces": int(shifts.places[at, WHEELCHAIR_SPACE]),
            "range_km": int(shifts.range_m[at]) / 1000 if shifts.range_m[at] < UNLIMITED else None,
        }
        for at, vehicle in enumerate(scenario.vehicle_ids)
    ]


def _describe_service(scenario: Scenario) -> str:
    service = scenario.service
    if not service.terms.on_host or not len(service.depots):
        return describe_rule(service.rules)
    least, most = int(service.fleet.seats.min()), int(service.fleet.seats.max())
    parts = [describe_rule(service.rules._replace(seats=most if least == most else UNLIMITED))]
    if least < most:
        parts.append(f"{least} {f'to {most}' if most < UNLIMITED else 'or more'} seats")
    parts.append(f"notice {service.lead_s / 60:g} min")
    if service.fleet.rostered:
        parts.append(counted(len(service.depots), "shift"))
    if service.terms.ahead:
        parts.append("advance bookings")
    return ", ".join([*parts, *_describe_reserving(service)])


def _describe_reserving(service: Service) -> Iterator[str]:
    terms, spaces = service.terms, service.fleet.places[:, WHEELCHAIR_SPACE]
    if terms.thrifty:
        yield "least distance preferred"
    if most := int(spaces.max()):
        yield f"{spaces.min()} to " * bool(spaces.min() < most) + counted(most, "wheelchair space")
        yield f"{terms.wheelchair_s} s for a wheelchair"
    if (least_m := service.fleet.range_m.min()) < UNLIMITED:
        most_m = service.fleet.range_m.max()
        more = f" to {most_m / 1000:g} km" if most_m < UNLIMITED else " km or more"
        yield f"range {least_m / 1000:g}{more if least_m < most_m else ' km'}"
    if terms.promises:
        yield f"boarding promised within a window of {terms.promise_s / 60:g} min"


def _describe_ways(scenario: Scenario) -> Iterator[str]:
    settings, service = scenario.settings, scenario.service
    if traffic := service.substrate.traffic:
        factors = traffic.during(service.start_s, service.end_s - 1) / MILLION
        span = dict.fromkeys(f"{factor:g}" for factor in (factors.min(), factors.max()))
        yield f"traffic factor {' to '.join(span)}"
    if settings.slack:
        yield f"{settings.slack:g}% slack"
    if settings.walk:
        yield f"walks of up to {settings.walk:g} m"
    if settings.fixed_lines:
        dropped = f" without {' and '.join(settings.drop_routes)}" * bool(settings.drop_routes)
        yield f"fixed lines{dropped}"


def _describe_mishaps(scenario: Scenario) -> Iterator[str]:
    settings = scenario.settings
    if scenario.disruptions is None:
        return
    if settings.delays:
        yield f"drives vary by {settings.delays:g}%"
    if settings.events:
        yield f"the events of {Path(str(settings.events)).name}"
    if settings.no_shows:
        yield f"{100 * settings.no_shows:g}% no-shows"
    if settings.react == "off":
        yield "no reaction to what goes wrong"
    yield f"{settings.grace:g} min of grace"


def describe_rule(rules: Rules) -> str:
    """The service rule, and whichever operating rules are on, in words."""
    waits = rules.max_wait_s < UNLIMITED
    parts = [
        f"wait at most {rules.max_wait_s / 60:g} min" if waits else "no limit on the wait",
        f"ride at most {rules.max_ride_s / 60:g} min",
    ]
    if rules.detour_permille < UNLIMITED:
        share, allowed_min = rules.detour_permille / 10, rules.allowance_s / 60
        parts.append(f"detour at most {share:g}% plus {allowed_min:g} min")
    if rules.change_s:
        parts.append(f"a change counts as {rules.change_s / 60:g} min")
    if rules.dwell_s:
        parts.append(f"dwell {rules.dwell_s} s")
    if rules.transfer_s:
        parts.append(f"{rules.transfer_s} s to change")
    if rules.max_transfers < UNLIMITED:
        most = rules.max_transfers
        parts.append(f"at most {most} change{'s' * (most > 1)}" if most else "no changes")
    if rules.seats < UNLIMITED:
        parts.append(f"{rules.seats} seat{'s' * (rules.seats > 1)}")
    return ", ".join(parts)
