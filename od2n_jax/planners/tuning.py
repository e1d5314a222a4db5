"""The default search's budget and objective, for a service and an effort."""

import math
from collections.abc import Callable

import jax
import numpy as np

from od2n_jax.network.plans import fits_16_bits
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.mcts import Mcts, Objective, Surroundings
from od2n_jax.planners.service import Service
from od2n_jax.search.waves import Budget

_SIMULATIONS = {"low": 256, "default": 2048, "high": 16384}
# Where stops and vehicles are many, an effort's simulations are cut to keep up with the clock. This
# is the most vehicles x legs x stops x simulations of a round at default effort.
_MOST_WORK = 1.2e10
_FEWEST_SIMULATIONS = 32
# A team has at least so many simulations for each vehicle at default effort, within these sizes.
_SIMULATIONS_A_VEHICLE, _TEAM_SIZES = 24, (4, 64)
_SMALL_FLEET = 20
_MOST_WAVES = 96
_PLAN_LEGS = (24, 40)

# A thin fleet makes long trips unless it hurries. A dense one can spare time for awkward riders.
_VEHICLES_PER_STOP = (0.15, 0.6)
_THIN = Objective(horizon=1.4, haste=0.95, heat=0.3)
_DENSE = Objective(horizon=1.4, haste=0.7, heat=0.1)
# Short rides free seats, and a rider who is still waiting has probably been refused one.
_WITH_SEATS = {"haste": 0.9, "waiting": 3.0, "overtime": 0.5}


def mcts_planner(
    service: Service,
    effort: str,
    prior: Callable[[jax.Array], jax.Array],
    simulations: int | None = None,
) -> Mcts:
    """The default search. `simulations`, for a round, take the place of the effort's."""
    substrate, rules, fleet = service.substrate, service.rules, len(service.depots)
    path_s = np.asarray(substrate.path_s)
    surroundings = _surroundings(path_s)
    objective = _objective(fleet / len(path_s), rules.seats < UNLIMITED)

    # Where stops are so close that a plan's legs run out first, the horizon comes to meet them.
    near = surroundings.nearby[:, min(2, len(path_s) - 1)]
    leg_s = float(np.median(path_s[np.arange(len(near)), near])) + rules.dwell_s
    needed = objective.horizon * rules.max_ride_s / leg_s
    legs = _PLAN_LEGS[needed > _PLAN_LEGS[0]]
    objective = objective._replace(horizon=objective.horizon * min(legs / needed, 1))

    affordable = min(_MOST_WORK / (fleet * legs * len(path_s)) / _SIMULATIONS["default"], 1)
    team = int(
        np.clip(affordable * _SIMULATIONS["default"] // _SIMULATIONS_A_VEHICLE, *_TEAM_SIZES)
    )
    simulations = simulations or max(round(affordable * _SIMULATIONS[effort]), _FEWEST_SIMULATIONS)
    return Mcts(
        prior=prior,
        surroundings=surroundings,
        objective=objective,
        budget=budget_of(simulations, min(fleet, team)),
        sites=4,
        legs=legs,
        team=team,
        sparse=bool((substrate.leg_s == UNLIMITED).any()),
        narrow=fits_16_bits(rules, 2 * rules.max_ride_s),
    )


def budget_of(simulations: int, vehicles: int) -> Budget:
    """A wave takes at most one edit of each vehicle, so a small fleet has more, narrower waves."""
    waves = math.sqrt(simulations / (8 if vehicles <= _SMALL_FLEET else 20))
    waves = int(np.clip(round(waves), 1, _MOST_WAVES))
    return Budget(waves, -(-simulations // waves), 8)


def _objective(vehicles_per_stop: float, seats: bool) -> Objective:
    ends = zip(_THIN, _DENSE, strict=True)
    objective = Objective(
        *(float(np.interp(vehicles_per_stop, _VEHICLES_PER_STOP, e)) for e in ends)
    )
    return objective._replace(**_WITH_SEATS) if seats else objective


def _surroundings(path_s: np.ndarray) -> Surroundings:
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
    return Surroundings._make(table.astype(np.int32) for table in tables)
