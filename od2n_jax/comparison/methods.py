"""Running one method of a comparison: a planner, the fixed lines alone, or a rival."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import contains
from typing import Any

import numpy as np

from od2n_jax.baselines import ortools_day, static_lines, taxi
from od2n_jax.baselines.limits import RivalDay
from od2n_jax.baselines.outcome import Driven, RivalOutcome, beside_lines, routed, timetabled
from od2n_jax.baselines.pooling import assignment, ridepy_dispatch
from od2n_jax.baselines.roads import in_steady_traffic, mean_millionths, roads_of
from od2n_jax.demand.requests import Requests, Wishes, riders_of
from od2n_jax.inputs import limits
from od2n_jax.inputs.reading import counted
from od2n_jax.network.timetable import no_timetable
from od2n_jax.network.traffic import MILLION
from od2n_jax.planners.service import Service
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import Scenario, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.settings.parts import Part
from od2n_jax.scenario.settings.search import ONLY_FOR, PLANNERS, can_park
from od2n_jax.simulation.driver import plan_day
from od2n_jax.simulation.outcome import judge, simulate

ORTOOLS = "ortools"
LINES_ALONE = "fixed-lines"
BLIND = "blind"

Runner = Callable[[Any], RivalOutcome]
"""It is given where to report progress."""

_NOBODY_LEFT = RivalOutcome(np.zeros(0, int), np.zeros(0, int), Driven(0.0, 0.0, 0.0))
_NO_LINES = {"fixed_lines": (), "fixed_lines_date": None, "drop_routes": ()}


def runner(name: str, city: City, scenario: Scenario) -> Runner:
    """What runs a method. Its inputs are checked here and now."""
    if name in PLANNERS or isinstance(name, Part):
        return _planner_runner(name, city)
    if name == LINES_ALONE:
        return lambda _: _lines_alone(city, scenario)
    if name == BLIND:
        return _blind_runner(city, scenario)
    if name.startswith("static"):
        settings, day = scenario.settings, _day(scenario)
        lines, steps = int(re.split("[-x]", name)[1]), static_lines.STEPS[settings.effort]
        return lambda _: static_lines.run_lines(day, lines, steps, settings.seed, scenario.access)
    if scenario.access is None:
        return _dispatch_runner(name, scenario)
    alone = _lines_alone(city, scenario)
    left = _left_by(alone, scenario)
    others = _dispatch_runner(name, _only(left, scenario))

    def run(on_progress: Any) -> RivalOutcome:
        found = others(on_progress) if left.any() else _NOBODY_LEFT
        note = "its riders go from stop to stop without walking"
        if scenario.fixed:
            note += ", and are those whom the fixed lines alone do not serve"
        return beside_lines(alone, found, left)._replace(
            note="; ".join(filter(None, [found.note, note]))
        )

    return run


def _lines_alone(city: City, scenario: Scenario) -> RivalOutcome:
    def make() -> RivalOutcome:
        service, nothing = scenario.service, no_timetable()
        decided_s = nothing.depart_s if service.terms.on_host else None
        service = service.from_depots([])
        day = scenario.requests, scenario.wishes, nothing, decided_s, scenario.access
        return timetabled(routed(nothing, *judge(service, *day)))

    return city.once(LINES_ALONE, make)


def _left_by(alone: RivalOutcome, scenario: Scenario) -> np.ndarray:
    """[R] to a rival. Beside lines, a rider's stops may be too far to walk to, or be one stop."""
    access, (_, origin, destination) = scenario.access, scenario.requests
    if not (access and scenario.fixed) or access.points is None:
        return alone.board_s < 0
    riders = riders_of(scenario.requests, None, access.points)
    near = [all(map(contains, access.ways.walks(rider), rider[1:3])) for rider in riders]
    return np.asarray((alone.board_s < 0) & (origin != destination) & near)


def _only(left: np.ndarray, scenario: Scenario) -> Scenario:
    wishes = scenario.wishes
    return replace(
        scenario,
        requests=Requests(*(column[left] for column in scenario.requests)),
        wishes=wishes and Wishes(*(column[left] for column in wishes)),
    )


def _blind_runner(city: City, scenario: Scenario) -> Runner:
    """The planner without the fixed lines or, if there are none, without walking."""
    hidden = _NO_LINES if scenario.fixed else {"walk": None}
    blind = scenario_of(city.under(city.settings.model_copy(update=hidden)))
    planner = make_planner(blind.settings, blind.service, blind.stops.ids)
    what = "the fixed lines" if scenario.fixed else "walking"
    note = f"{blind.settings.planner}, planned without {what}, and its riders then routed with"

    def run(on_progress: Any) -> RivalOutcome:
        known = blind.service, blind.requests, planner, blind.settings.search_seed
        day = plan_day(*known, on_progress, blind.wishes, blind.access)
        riders = scenario.service, scenario.requests, scenario.wishes
        found = judge(*riders, day.timetable, day.decided_s, scenario.access, day.reservations)
        outcome = routed(day.timetable, *found, day.reservations)
        return outcome._replace(note=f"{note} {'them' if scenario.fixed else 'it'}")

    return run


def _day(scenario: Scenario) -> RivalDay:
    roads = roads_of(scenario.service)
    return RivalDay(scenario.service, scenario.requests, roads, scenario.wishes)


def _dispatch_runner(name: str, scenario: Scenario) -> Runner:
    """Of a rival that publishes no timetable."""
    settings, day = scenario.settings, _day(scenario)
    if name == "assignment":
        return partial(assignment.pool_by_assignment, day, settings.seed)
    if name == "ridepy":
        return _steadily(day, partial(ridepy_dispatch.pool_by_ridepy, seed=settings.seed))
    if name == "taxi":
        return lambda _: taxi.taxis(day)
    _check_booked_in_full(scenario)
    solutions = len(day.requests.time_s) + ortools_day.MORE_SOLUTIONS[settings.effort]
    return _steadily(day, partial(ortools_day.solve_day, solutions=solutions))


def _steadily(day: RivalDay, rival: Callable[[RivalDay], RivalOutcome]) -> Runner:
    """For a rival whose driving times cannot vary."""

    def run(_on_progress: Any) -> RivalOutcome:
        steady = in_steady_traffic(day.service)
        outcome = rival(day._replace(service=steady, roads=roads_of(steady)))
        if day.service.substrate.traffic is None:
            return outcome
        factor = f"the window's mean factor of {mean_millionths(day.service) / MILLION:.3g}"
        note = f"{outcome.note}; it cannot follow --traffic, and drives all day at {factor}"
        return outcome._replace(note=note)

    return run


def _check_booked_in_full(scenario: Scenario) -> None:
    late = scenario.requests.time_s >= scenario.service.start_s
    count, most = len(late), ortools_day.MOST_REQUESTS
    if late.any():
        raise InputError(
            f"--method {ORTOOLS} plans the whole day before it begins, but {late.sum():,} of "
            f"the {counted(count, 'request')} {'is' if late.sum() == 1 else 'are'} not made before "
            f"--start {scenario.settings.start}. Give --requests that were all booked earlier, "
            "with a column depart_after or arrive_by, or leave this method out."
        )
    if count > most:
        raise InputError(
            f"--method {ORTOOLS} takes at most {most:,} requests, and the day has {count:,}. "
            "Shorten the window, or lower --sample."
        )


def _planner_runner(name: str, city: City) -> Runner:
    plain = {"planner": name} | {of: Settings.model_fields[of].default for of in ONLY_FOR}
    plain |= {} if can_park(name) else {"min_riders_per_hour": None}
    own = {"planner": name} if name == city.settings.planner else plain
    scenario = scenario_of(city.under(city.settings.model_copy(update=own)))
    planner = make_planner(scenario.settings, scenario.service, scenario.stops.ids)

    def run(on_progress: Callable[[float], None] | None) -> RivalOutcome:
        known = scenario.service, scenario.requests, planner, city.settings.search_seed
        done = simulate(*known, on_progress, scenario.wishes, scenario.access)
        lead_s = scenario.service.lead_s
        note = f"publishes {lead_s / 60:g} min ahead, as only mcts plans at a shorter notice"
        outcome = routed(done.timetable, done.journeys, done.figures, done.reservations)
        return outcome._replace(note=note * (lead_s > city.settings.notice_s))

    return run


def taxi_fleet(city: City, scenario: Scenario, rival: dict[str, Any]) -> dict[str, Any]:
    riders = round(rival["service_rate"] * len(scenario.requests.time_s))
    if scenario.fixed:
        alone = _lines_alone(city, scenario)
        riders -= int(np.sum(alone.board_s >= 0))
        scenario = _only(_left_by(alone, scenario), scenario)
    if riders <= 0:
        return {}
    _, vehicle = np.unique(scenario.vehicle_ids, return_inverse=True)
    service, own = scenario.service, scenario.settings.fleet

    def fleets(fleet: int) -> Service:
        """Further taxis repeat the given depots or shifts."""
        if service.fleet.rostered:
            rows = np.flatnonzero((vehicle + own * np.arange(-(-fleet // own))[:, None]) < fleet)
            return service._replace(fleet=service.fleet.of(rows % len(vehicle)))
        if city.settings.depots:
            return service.from_depots(np.resize(city.depots, fleet))
        larger = city.under(city.settings.model_copy(update={"fleet": fleet}))
        return service.from_depots(larger.depots)

    most = 10 * limits.MAX_VEHICLES
    needed = taxi.taxis_needed(fleets, _day(scenario), riders, own, most)
    taxis = counted(needed, "taxi") if needed else f"not even {most:,} taxis"
    beside = " and the fixed lines" * bool(scenario.fixed)
    words = f"{taxis}{beside} serve{'s' * (needed == 1 and not beside)}"
    return {"fleet_needed": needed, "note": f"{words} as many riders as {rival['method']}"}
