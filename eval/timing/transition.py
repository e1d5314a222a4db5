"""A batched transition with its reward, beside the two yardsticks. Part of `speed.py`.

All score the same edits of one plan, an hour into the built-in morning with 40 vehicles, on one
core. JAX is timed twice: replaying every leg as the yardsticks do, and as the search uses it, which
on a CPU replays only the legs that an edit affects. Both times are for each leg of the plans.
"""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from eval.harness import few, is_tiny, size
from eval.timing.plain_rewards import Leg, Riders, networkx_reward, numba_rewards
from od2n_jax.demand.forecast import forecast
from od2n_jax.network.replay.plans import OPEN, UNPLANNED_S, Plans, scoring_tables
from od2n_jax.network.replay.scoring import record, rewards
from od2n_jax.network.reward import Rates
from od2n_jax.planners.base import DecisionPoint, future_span_s
from od2n_jax.planners.rounds.mcts import Mcts
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.named_planners import edit_prior
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import day
from od2n_jax.simulation.programs import compiled_advance, compiled_replan

BATCH = 64
ROUNDS = 9


def an_hour_in(settings: Settings) -> tuple[Mcts, DecisionPoint, np.ndarray, list[Leg]]:
    """The planner, what it knows, the stops of the fleet's plans, and the legs yet to depart."""
    scenario = load_scenario(settings)
    service = scenario.service
    planner = mcts_planner(service, "low", edit_prior())
    fixed = service, day.pad_requests(scenario.requests), planner, 0
    state, over = day.first_state(service, planner, settings.seed), True
    rows: list[Any] = []
    while state.graph.free_s.min() < service.start_s + 3600:
        state = compiled_replan(state, *fixed)[0] if over else state
        state, chunk = compiled_advance(state, *fixed)
        rows, over = rows + np.asarray(chunk.rows)[: chunk.made, 1:].tolist(), chunk.over
    now_s = int(state.graph.free_s.min()) - service.rules.max_ride_s
    until_s = now_s + future_span_s(service.rules.max_ride_s)
    rates = Rates(forecast(service.demand, state.seen, now_s, until_s).T)
    decision = DecisionPoint(service, state.graph, state.waiting, rates, None)
    published = [tuple(leg) for leg in rows if leg[2] >= now_s]
    return planner, decision, np.array(state.memory.stop), published


def driven(decision: DecisionPoint, stops: np.ndarray) -> tuple[Any, list[Leg]]:
    """The plans that call at these stops, and their legs."""
    leg_s, arrivals, legs = decision.service.substrate.leg_s, np.full_like(stops, UNPLANNED_S), []
    ends = np.stack([decision.graph.stop, decision.graph.free_s], axis=1).tolist()
    for vehicle, (here, time_s) in enumerate(ends):
        for index, there in enumerate(stops[vehicle][stops[vehicle] != OPEN].tolist()):
            legs.append((here, there, time_s, time_s + int(leg_s[here, there])))
            here, time_s = there, legs[-1][3]
            arrivals[vehicle, index] = time_s
    return Plans._make([np.maximum(stops, 0), arrivals]), legs


def edited(decision: DecisionPoint, stops: np.ndarray, seed: int) -> tuple[Plans, list[Leg]]:
    """The same, with one of the deciding vehicle's first four stops replaced at random."""
    rng, stops = np.random.default_rng(seed), stops.copy()
    stops[int(decision.vehicle), rng.integers(4)] = rng.integers(len(decision.graph.covered))
    return driven(decision, stops)


def in_order(decision: DecisionPoint, plans: Plans) -> np.ndarray:
    """[E, 3] the vehicle, stop and second of each call. Numba is not timed for sorting them."""
    stop = np.column_stack([decision.graph.leg_stop, plans.stop])
    arrive_s = np.column_stack([decision.graph.leg_arrive_s, plans.arrive_s])
    calls = np.stack([np.indices(stop.shape)[0], stop, arrive_s], -1).reshape(-1, 3)
    return calls[calls[:, 2].argsort(kind="stable")].astype(np.int32)


def measure_transitions(device: str) -> dict[str, float]:
    """Nanoseconds a transition, by implementation. Stops if their rewards differ."""
    if hasattr(os, "sched_setaffinity") and not is_tiny():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with on_device(device):
        planner, decision, stops, published = an_hour_in(Settings(fleet=size(40, 10)))
        graph, rules, vehicle = decision.graph, decision.service.rules, int(decision.vehicle)
        counted, horizon_s = planner.counted(decision), int(planner.horizon_s(decision))
        variants = [edited(decision, stops, seed) for seed in range(BATCH)]
        planned = [[leg for leg in legs if leg[3] <= horizon_s] for _, legs in variants]
        wholes = jax.tree.map(lambda *fields: np.stack(fields), *(plan for plan, _ in variants))
        staged = scoring_tables(graph, counted, rules, planner.horizon_s(decision), planner.narrow)
        known, nothing = (
            jax.jit(record)(*staged, driven(decision, of)[0])
            for of in (stops, np.full_like(stops, OPEN))
        )
        edits = np.full((BATCH, 1), vehicle), jax.tree.map(lambda of: of[:, [vehicle]], wholes)
        afresh, as_edits = jax.device_put([(nothing, None, wholes), (known, *edits)])
        batched = jax.jit(rewards, compiler_options=LOOP_OPTIONS)

        fade = counted.fade
        assert fade is not None
        worth = [fade.level, fade.per_arrival_s, fade.per_request_s, fade.waiting]
        times = [counted.from_s, np.subtract(counted.until_s, 1), *rules[:2], fade.since_s]
        tables = map(np.array, (graph.covered, decision.rates.per_s, *decision.waiting))
        riders = Riders._make([*tables, np.array(times, np.int32), np.array(worth, np.float32)])
        labels = np.array(graph.on_board[:, 0]), np.array(graph.at_stop[:, 0])
        table = np.stack([in_order(decision, plans) for plans, _ in variants])
        contenders: dict[str, tuple[Callable[[], Any], int]] = {
            "JAX": (lambda: batched(*staged, *as_edits).block_until_ready(), 50),
            "JAX, every leg": (lambda: batched(*staged, *afresh).block_until_ready(), 50),
            "Numba": (lambda: numba_rewards(*labels, table, horizon_s, riders), 50),
            "NetworkX": (lambda: [networkx_reward(published, planned[0], riders)], 1),
        }
        ours, *others = (np.asarray(work()) for work, _ in contenders.values())
        for theirs in others:
            np.testing.assert_allclose(theirs, ours[: len(theirs)], rtol=1e-4)

        # They take turns, so that a slow moment of the machine falls on all of them.
        best = dict.fromkeys(contenders, np.inf)
        for name, (work, repeats) in [*contenders.items()] * size(ROUNDS, 1):
            began = time.perf_counter()
            transitions = sum(sum(map(len, planned[: len(work())])) for _ in few(range(repeats)))
            best[name] = min(best[name], 1e9 * (time.perf_counter() - began) / transitions)
    return {name: round(nanoseconds, 1) for name, nanoseconds in best.items()}
