"""A batched transition with its reward, beside the two yardsticks. Part of `speed.py`.

All three score the same edits of one plan, an hour into the built-in morning with 40 vehicles.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from yardsticks import Leg, Riders, networkx_reward, numba_rewards

from od2n_jax.demand.forecast import forecast
from od2n_jax.network.replay import OPEN, UNPLANNED_S, Plan, fleet_calls, replay
from od2n_jax.network.reward import Rates
from od2n_jax.planners.base import Situation, future_span_s
from od2n_jax.planners.mcts import Mcts
from od2n_jax.runtime.devices import on_device
from od2n_jax.runtime.options import LOOP_OPTIONS
from od2n_jax.transit import day
from od2n_jax.transit.named_planners import edit_prior, mcts_planner
from od2n_jax.transit.scenario import load_scenario
from od2n_jax.transit.settings import Settings

BATCH = 64
ROUNDS = 5


def an_hour_in(settings: Settings) -> tuple[Mcts, Situation, Plan, list[Leg]]:
    """The planner, what it knows, the fleet's tentative plans, and the legs yet to depart."""
    scenario = load_scenario(settings)
    service, requests = scenario.service, day.pad_requests(scenario.requests)
    planner = mcts_planner(service, "low", edit_prior())
    state, rows = day.first_state(service, planner, settings.seed), []
    while state.graph.free_s.min() < service.start_s + 3600:
        state, chunk = day.compiled_advance(state, service, requests, planner, 0)
        rows += np.asarray(chunk.rows)[: chunk.made, 1:].tolist()
    now_s = int(state.graph.free_s.min()) - service.rules.max_ride_s
    until_s = now_s + future_span_s(service.rules.max_ride_s)
    rates = Rates(forecast(service.demand, state.seen, now_s, until_s).T)
    situation = Situation(service, state.graph, state.waiting, rates, None)
    return planner, situation, state.memory, [tuple(leg) for leg in rows if leg[2] >= now_s]


def edited(situation: Situation, plans: Plan, seed: int) -> tuple[Plan, list[Leg]]:
    """The plans with one stop of the deciding vehicle's replaced at random, and their legs."""
    rng, leg_s = np.random.default_rng(seed), situation.service.substrate.leg_s
    stops = np.array(plans.stop)
    stops[int(situation.vehicle), rng.integers(4)] = rng.integers(len(leg_s))
    arrivals, legs = np.full_like(stops, UNPLANNED_S), []
    ends = np.stack([situation.graph.stop, situation.graph.free_s], axis=1).tolist()
    for vehicle, (here, time_s) in enumerate(ends):
        for index, there in enumerate(stops[vehicle][stops[vehicle] != OPEN].tolist()):
            legs.append((here, there, time_s, time_s + int(leg_s[here, there])))
            here, time_s = there, legs[-1][3]
            arrivals[vehicle, index] = time_s
    return Plan(*jax.device_put((stops, arrivals))), legs


def measure_transitions(device: str) -> dict[str, float]:
    """Nanoseconds a transition, by implementation. Stops if their rewards differ."""
    with on_device(device):
        planner, situation, plans, published = an_hour_in(Settings())
        graph, rules = situation.graph, situation.service.rules
        outlook, horizon_s = planner.outlook(situation), int(planner.horizon_s(situation))
        variants = [edited(situation, plans, seed) for seed in range(BATCH)]
        planned = [[leg for leg in legs if leg[3] <= horizon_s] for _, legs in variants]
        stacked = jax.tree.map(lambda *fields: np.stack(fields), *(plan for plan, _ in variants))
        calls = jax.vmap(fleet_calls, (None, 0))(graph, stacked)
        arguments = jax.device_put((graph, calls, horizon_s, outlook, rules))
        rewards = jax.vmap(lambda *given: replay(*given)[0], (None, 0, None, None, None))
        batched = jax.jit(rewards, compiler_options=LOOP_OPTIONS)

        assert outlook.fade is not None
        since_s, *fade, _rescue = outlook.fade
        times = [outlook.from_s, np.subtract(outlook.until_s, 1), *rules[:2], since_s]
        tables = map(np.array, (graph.covered, situation.rates.per_s, *situation.waiting))
        riders = Riders._make([*tables, np.array(times, np.int32), np.array(fade, np.float32)])
        labels = np.array(graph.on_board[:, 0]), np.array(graph.at_stop[:, 0])
        table = np.stack(calls, axis=-1)
        contenders: dict[str, tuple[Callable[[], Any], int]] = {
            "JAX": (lambda: batched(*arguments).block_until_ready(), 50),
            "Numba": (lambda: numba_rewards(*labels, table, horizon_s, riders), 50),
            "NetworkX": (lambda: [networkx_reward(published, planned[0], riders)], 1),
        }
        ours, twins, plain = (np.asarray(work()) for work, _ in contenders.values())
        np.testing.assert_allclose(twins, ours, rtol=1e-4)
        np.testing.assert_allclose(plain, ours[:1], rtol=1e-4)

        # They take turns, so that a slow moment of the machine falls on all of them.
        best = dict.fromkeys(contenders, np.inf)
        for name, (work, repeats) in [*contenders.items()] * ROUNDS:
            began = time.perf_counter()
            transitions = sum(sum(map(len, planned[: len(work())])) for _ in range(repeats))
            best[name] = min(best[name], 1e9 * (time.perf_counter() - began) / transitions)
    return {name: round(nanoseconds, 1) for name, nanoseconds in best.items()}
