"""The default search's budget and objective, for a service and an effort."""

import math
from collections.abc import Callable

import jax
import numpy as np

from od2n_jax.demand.model import expected_requests
from od2n_jax.network.replay.plans import fits_16_bits
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.rounds.mcts import (
    SMALL_FLEET,
    USUAL_SIMULATIONS,
    Mcts,
    Neighbourhoods,
    Objective,
)
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.kernels import for_accelerator
from od2n_jax.search.waves import WaveBudget

_SIMULATIONS = {"low": 256, "default": USUAL_SIMULATIONS, "high": 16384}
# Where stops and vehicles are many, an effort's simulations are cut to keep up with the clock. This
# is the most vehicles x legs x stops x simulations of a round at default effort.
_MOST_WORK = 2.4e10
_FEWEST_SIMULATIONS = 32
_MOST_IN_A_TEAM = 50
# A larger fleet's simulations cost more and gain less, so by default it gets this share of them.
_LARGE_FLEET_SHARE = 0.75
# More would launch too many kernels, so a larger budget only widens them.
_MOST_WAVES = 48
_PLAN_LEGS = (24, 40)
# An accelerator scores so many times the calls that usual legs make, without and with loops.
_SPARE_LEGS = (1.1, 1.35)
_AT_BUSY_STOPS = 0.83  # of the pace that legs between the busiest stops would allow
# With a wait limit up to this share of the ride limit, counting loops is worth twice the time.
_SHORT_WAIT = 0.6
# Teams cannot see each other's plans, so the more there are, the less a long plan is worth.
_MANY_TEAMS, _SHORT_HORIZON, _SHORT_PLAN_LEGS = 4, 0.6, 12

# A thin fleet must look far ahead and hurry. A dense one can spare time for awkward riders.
_BY_VEHICLES_PER_STOP = {
    0.075: Objective(horizon=2.0, haste=0.68, heat=0.3),
    0.15: Objective(horizon=1.7, haste=0.77, heat=0.25),
    0.225: Objective(horizon=1.6, haste=0.72, heat=0.16),
    0.6: Objective(horizon=1.4, haste=0.6, heat=0.04),
}
# More simulations bear more noise, and shorten trips by themselves, which leaves room for riders.
# These are for each doubling past the default, up to three.
_MORE_HEAT, _LESS_HASTE = 0.12, 0.025
# Where fixed lines serve this share or more, the fleet is left the awkward trips. It has time for
# them, and can still meet a known rider from a train.
_MOSTLY_LINES, _BESIDE_LINES = 0.75, {"haste": 0.25, "rescue": 2.0}
_LESS_HORIZON = 0.12
# At no notice, by the requests an hour for each vehicle.
_BY_LOAD: dict[int, dict[str, float]] = {
    20: {"horizon": 1.6, "haste": 0.8, "waiting": 1.5, "rescue": 1.2, "busy": 5},
    80: {"horizon": 2.0, "haste": 0.7, "waiting": 1.25, "rescue": 0.3, "busy": 5},
}
# With advance bookings, the objective goes at least this share of the way to that of no notice.
_BOOKED = 0.3


def mcts_planner(
    service: Service,
    effort: str,
    prior: Callable[[jax.Array], jax.Array],
    simulations: int | None = None,
) -> Mcts:
    """The default search. `simulations`, for a round, take the place of the effort's."""
    substrate, rules, fleet = service.substrate, service.rules, len(service.depots)
    path_s = np.asarray(substrate.path_s)
    surroundings, teams = _surroundings(path_s), -(-fleet // _MOST_IN_A_TEAM)
    objective = _objective(fleet / len(path_s), simulations or _SIMULATIONS[effort])
    objective = _beside_lines(objective, share_for_the_fleet(service))
    loops = bool(rules.max_wait_s <= _SHORT_WAIT * rules.max_ride_s)
    # Under a short wait limit, a request is never old enough for its age to say much.
    least_haste = 1 - rules.max_wait_s / rules.max_ride_s
    objective = objective._replace(haste=max(objective.haste, least_haste))
    objective = _on_terms(objective, service) if service.terms.on_host else objective

    near = surroundings.nearby[:, min(2, len(path_s) - 1)]
    legs_s = path_s[np.arange(len(near)), near] + rules.dwell_s  # a usual one from each stop
    a_leg = float(np.median(legs_s)) / rules.max_ride_s
    if teams >= _MANY_TEAMS:
        legs, objective = _SHORT_PLAN_LEGS, objective._replace(horizon=_SHORT_HORIZON, heat=0.0)
    else:
        horizon = objective.horizon / math.sqrt(teams)
        legs = _PLAN_LEGS[horizon > _PLAN_LEGS[0] * a_leg]
        # Where stops are so close that a plan's legs run out first, the horizon comes to meet them.
        objective = objective._replace(horizon=min(horizon, max(legs * a_leg, _SHORT_HORIZON)))

    affordable = min(_MOST_WORK / (fleet * legs * len(path_s)) / _SIMULATIONS["default"], 1)
    if effort == "default" and fleet > SMALL_FLEET:
        affordable = min(affordable, _LARGE_FLEET_SHARE)
    simulations = simulations or max(round(affordable * _SIMULATIONS[effort]), _FEWEST_SIMULATIONS)
    budget = _budget(simulations, -(-fleet // teams), 8 if teams == 1 else 16)
    share = _legs_in(objective.horizon * rules.max_ride_s, legs_s, service, loops) / legs
    # In a few steps, so that scenarios can share a shape. Parked vehicles fill their plans.
    calls = math.ceil(16 * share) * -(-fleet // teams) * legs // 16
    bounded = for_accelerator() and share < 1 and not service.terms.on_host
    return Mcts(
        prior=prior,
        surroundings=surroundings,
        objective=objective,
        budget=budget,
        sites=4,
        legs=legs,
        team=_MOST_IN_A_TEAM,
        sparse=bool((substrate.leg_s == UNLIMITED).any()),
        narrow=fits_16_bits(rules, max(2, objective.horizon) * rules.max_ride_s) and not loops,
        loops=loops,
        urgent=service.terms.ahead,
        crowded=service.fleet.limits_seats,
        calls=calls if bounded else None,
    )


def _legs_in(span_s: float, legs_s: np.ndarray, service: Service, loops: bool) -> float:
    """About the most of a vehicle: among all the stops, or else among those where the demand is."""
    ends = service.demand.pair.sum(0) + service.demand.pair.sum(1)
    busy = np.average(1 / legs_s, weights=ends) if ends.any() else 0
    return float(_SPARE_LEGS[loops] * span_s * max(1 / np.median(legs_s), _AT_BUSY_STOPS * busy))


def share_for_the_fleet(service: Service) -> float:
    """Of the demand, what the fixed lines alone leave."""
    approaches, pair = service.substrate.approaches, service.demand.pair
    if approaches is None or not pair.any():
        return 1.0
    needy = approaches.needy[-1] / (len(approaches.needy) - 1)
    return float(np.average(needy + approaches.spare * (1 - needy), weights=pair))


def _beside_lines(usual: Objective, share: float) -> Objective:
    """For a fleet that is left this share of the demand."""
    part = min((1 - share) / _MOSTLY_LINES, 1)
    moved = {k: part * aim + (1 - part) * getattr(usual, k) for k, aim in _BESIDE_LINES.items()}
    horizon = usual.horizon * (1 - part * _LESS_HORIZON)
    return usual._replace(heat=usual.heat * share, horizon=horizon, **moved)


def _on_terms(usual: Objective, service: Service) -> Objective:
    """Known riders count more at shorter notice."""
    terms = service.terms
    expected = expected_requests(service.demand, service.start_s, service.end_s)
    load = expected * share_for_the_fleet(service) * 3600 / max(service.duty_s, 1)
    known = max(1 - terms.notice_s / service.rules.max_ride_s, _BOOKED if terms.ahead else 0)

    def blended(name: str) -> float:
        """In proportion, since the weights of thin and of dense demand lie far apart."""
        aims = np.log1p([each[name] for each in _BY_LOAD.values()])
        aim = np.interp(np.log(max(load, 1)), np.log([*_BY_LOAD]), aims)
        return float(np.expm1(known * aim + (1 - known) * np.log1p(getattr(usual, name))))

    goal = usual._replace(**{name: blended(name) for name in _BY_LOAD[20]})
    # What a rider is worth: one of the forecast at full notice, and a known one at none.
    a_rider = (goal.waiting + goal.rescue) / (known + (1 - known) * usual.waiting)
    return goal._replace(
        driving=terms.least_per_hour * a_rider,
        busy=max(goal.busy, 2 * terms.least_per_hour),
    )


def _budget(simulations: int, vehicles: int, children: int) -> WaveBudget:
    """A wave takes at most one edit of each vehicle, so a small fleet has more, narrower waves."""
    waves = math.sqrt(simulations / (8 if vehicles <= SMALL_FLEET else 20))
    waves = int(np.clip(round(waves), 1, _MOST_WAVES))
    return WaveBudget(waves, -(-simulations // waves), children)


def _objective(vehicles_per_stop: float, simulations: int) -> Objective:
    densities, fields = [*_BY_VEHICLES_PER_STOP], zip(*_BY_VEHICLES_PER_STOP.values(), strict=True)
    goal = Objective(*(float(np.interp(vehicles_per_stop, densities, field)) for field in fields))
    doublings = min(max(math.log2(simulations / _SIMULATIONS["default"]), 0), 3)
    return goal._replace(
        heat=goal.heat * (1 + _MORE_HEAT * doublings), haste=goal.haste - _LESS_HASTE * doublings
    )


def _surroundings(path_s: np.ndarray) -> Neighbourhoods:
    way_s = np.where(np.eye(len(path_s), dtype=bool), 0, path_s)
    apart_s = np.minimum(way_s, way_s.T)

    def in_order(stops: np.ndarray) -> list[int]:
        """Halve the stops across their longest direction, and so on."""
        if len(stops) <= 2:
            return list(stops)
        one = stops[np.argmax(apart_s[stops[0], stops])]
        other = stops[np.argmax(apart_s[one, stops])]
        along = stops[np.argsort(apart_s[one, stops] - apart_s[other, stops], stable=True)]
        return in_order(along[: len(along) // 2]) + in_order(along[len(along) // 2 :])

    tables = np.argsort(way_s, stable=True), np.argsort(in_order(np.arange(len(path_s))))
    return Neighbourhoods._make(table.astype(np.int32) for table in tables)
