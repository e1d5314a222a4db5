"""Running one method of a comparison: a planner, the fixed lines alone, or a rival."""

import re
from collections.abc import Callable
from functools import partial
from operator import contains
from typing import Any

import numpy as np

from od2n_jax.baselines import ortools_day, static_lines, taxi
from od2n_jax.baselines.limits import Mishaps, RivalDay
from od2n_jax.baselines.outcome import Driven, RivalOutcome, beside_lines, routed, timetabled
from od2n_jax.baselines.pooling import assignment, ridepy_dispatch
from od2n_jax.baselines.roads import in_steady_traffic, mean_millionths, roads_of
from od2n_jax.demand.requests import Requests, Wishes, riders_of
from od2n_jax.inputs import limits
from od2n_jax.inputs.reading import counted
from od2n_jax.network.disruptions import EVERY_VEHICLE, Disruptions
from od2n_jax.network.timetable import no_timetable
from od2n_jax.network.traffic import MILLION
from od2n_jax.planners.simple import Greedy
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import Scenario, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.settings.parts import Part
from od2n_jax.scenario.settings.search import ONLY_FOR, PLANNERS, can_park
from od2n_jax.simulation.disrupted.record import Status
from od2n_jax.simulation.driver import Played, play
from od2n_jax.simulation.outcome import judge_day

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
        return _dispatch_runner(name, scenario, _day(scenario))
    alone = _lines_alone(city, scenario)
    left = _left_by(alone, scenario)
    others = _dispatch_runner(name, scenario, _day(scenario, left))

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
        day = scenario.day(Greedy())._replace(service=service.from_depots([]))
        nobody = day.disruptions and _befalling(day.disruptions, np.zeros(0, int))
        return timetabled(day._replace(disruptions=nobody), Played(nothing, decided_s))

    return city.once(LINES_ALONE, make)


def _left_by(alone: RivalOutcome, scenario: Scenario) -> np.ndarray:
    """[R] to a rival. Beside lines, a rider's stops may be too far to walk to, or be one stop."""
    access, (_, origin, destination) = scenario.access, scenario.requests
    left = alone.board_s < 0 if alone.status is None else alone.status == Status.UNSERVED
    if not (access and scenario.fixed) or access.points is None:
        return np.asarray(left)
    riders = riders_of(scenario.requests, None, access.points)
    near = [all(map(contains, access.ways.walks(rider), rider[1:3])) for rider in riders]
    return np.asarray(left & (origin != destination) & near)


def _befalling(disruptions: Disruptions, shifts: np.ndarray) -> Disruptions:
    """Of another fleet. Its shifts are numbered through the given fleet, and then its copies."""
    copy, own = np.divmod(shifts, max(len(disruptions.vehicle_of), 1))
    named = (disruptions.vehicle_of[own] + copy * len(disruptions.vehicle_of)).tolist()
    first = {name: at for at, name in reversed([*enumerate(named)])}
    first[EVERY_VEHICLE] = EVERY_VEHICLE
    return disruptions._replace(
        vehicle_of=np.array([first[name] for name in named], np.int32),
        events=tuple(
            of._replace(who=first[of.who]) for of in disruptions.events if of.who in first
        ),
    )


def _blind_runner(city: City, scenario: Scenario) -> Runner:
    """The planner without the fixed lines or, if there are none, without walking."""
    hidden = _NO_LINES if scenario.fixed else {"walk": None}
    blind = scenario_of(city.under(city.settings.model_copy(update=hidden)))
    planner = make_planner(blind.settings, blind.service, blind.stops.ids)
    what = "the fixed lines" if scenario.fixed else "walking"
    note = f"{blind.settings.planner}, planned without {what}, and its riders then routed with"

    def run(on_progress: Any) -> RivalOutcome:
        played = play(blind.day(planner), on_progress)
        judged = judge_day(scenario.day(planner), played)
        outcome = routed(played.timetable, judged, played.reservations)
        return outcome._replace(note=f"{note} {'them' if scenario.fixed else 'it'}")

    return run


def _day(scenario: Scenario, some: np.ndarray | slice = slice(None)) -> RivalDay:
    """With all the riders, or some."""
    requests = Requests(*(column[some] for column in scenario.requests))
    wishes = scenario.wishes and Wishes(*(column[some] for column in scenario.wishes))
    wrong = scenario.disruptions
    mishaps = Mishaps(wrong, wrong.absent(len(scenario.request_ids))[some]) if wrong else None
    return RivalDay(scenario.service, requests, roads_of(scenario.service), wishes, mishaps)


def _dispatch_runner(name: str, scenario: Scenario, day: RivalDay) -> Runner:
    """Of a rival that publishes no timetable."""
    settings = scenario.settings
    if name == "assignment":
        return partial(assignment.pool_by_assignment, day, settings.seed)
    if name == "ridepy":
        return _steadily(day, partial(ridepy_dispatch.pool_by_ridepy, seed=settings.seed))
    if name == "taxi":
        return lambda _: taxi.taxis(day)
    _check_booked_in_full(day, settings)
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


def _check_booked_in_full(day: RivalDay, settings: Settings) -> None:
    late = day.requests.time_s >= day.service.start_s
    count, most = len(late), ortools_day.MOST_REQUESTS
    if late.any():
        raise InputError(
            f"--method {ORTOOLS} plans the whole day before it begins, but {late.sum():,} of "
            f"the {counted(count, 'request')} {'is' if late.sum() == 1 else 'are'} not made before "
            f"--start {settings.start}. Give --requests that were all booked earlier, "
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
        day = scenario.day(planner)
        played = play(day, on_progress)
        lead_s = scenario.service.lead_s
        note = f"publishes {lead_s / 60:g} min ahead, as only mcts plans at a shorter notice"
        outcome = routed(played.timetable, judge_day(day, played), played.reservations)
        return outcome._replace(note=note * (lead_s > city.settings.notice_s))

    return run


def taxi_fleet(city: City, scenario: Scenario, rival: dict[str, Any]) -> dict[str, Any]:
    riders = round(rival["service_rate"] * len(scenario.requests.time_s))
    day = _day(scenario)
    if scenario.fixed:
        alone = _lines_alone(city, scenario)
        riders -= int(np.sum(alone.board_s >= 0))
        day = _day(scenario, _left_by(alone, scenario))
    if riders <= 0:
        return {}
    _, vehicle = np.unique(scenario.vehicle_ids, return_inverse=True)
    service, own = scenario.service, scenario.settings.fleet

    def with_fleet(fleet: int) -> RivalDay:
        """Further taxis repeat the given depots or shifts. No event names them."""
        rows = np.arange(fleet)
        if service.fleet.rostered:
            rows = np.flatnonzero((vehicle + own * np.arange(-(-fleet // own))[:, None]) < fleet)
            other = service._replace(fleet=service.fleet.of(rows % len(vehicle)))
        elif city.settings.depots:
            other = service.from_depots(np.resize(city.depots, fleet))
        else:
            larger = city.under(city.settings.model_copy(update={"fleet": fleet}))
            other = service.from_depots(larger.depots)
        if mishaps := day.mishaps:
            mishaps = mishaps._replace(disruptions=_befalling(mishaps.disruptions, rows))
        return day._replace(service=other, mishaps=mishaps)

    most = 10 * limits.MAX_VEHICLES
    needed = taxi.taxis_needed(with_fleet, riders, own, most)
    taxis = counted(needed, "taxi") if needed else f"not even {most:,} taxis"
    beside = " and the fixed lines" * bool(scenario.fixed)
    words = f"{taxis}{beside} serve{'s' * (needed == 1 and not beside)}"
    return {"fleet_needed": needed, "note": f"{words} as many riders as {rival['method']}"}
