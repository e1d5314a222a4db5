"""Each application's realisations as one batch, beside its rivals."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from od2n_jax.applications import kserver, kserver_rivals, switching

_LONGEST_FOR_WORK_FUNCTION = 300  # its time grows with the fourth power of the requests


def run_kserver(instances: Sequence[kserver.KServerInstance], seed: int) -> dict[str, Any]:
    """Distances driven, against greedy."""
    chosen, timings = _plan(kserver.plan_batch, instances, seed)
    searched = [
        kserver_rivals.travel(instance, lambda _, number, of=servers: of[number])  # type: ignore[misc]
        for instance, servers in zip(instances, chosen, strict=True)
    ]
    rivals = [kserver_rivals.greedy, kserver_rivals.work_function, kserver_rivals.optimum]
    if len(instances[0].requests) > _LONGEST_FOR_WORK_FUNCTION:
        rivals.remove(kserver_rivals.work_function)
    costs = {"mcts": searched} | {rival.__name__: list(map(rival, instances)) for rival in rivals}
    return _results(costs, "greedy", seed) | timings


def run_switching(instances: Sequence[switching.SwitchingInstance], seed: int) -> dict[str, Any]:
    """Expected costs, against the best static configuration."""
    plans, timings = _plan(switching.plan_batch, instances, seed)
    searched = [
        float(switching.plan_cost(plan, of.operating.astype(float), of.switching.astype(float)))
        for of, plan in zip(instances, plans, strict=True)
    ]
    costs = {
        "mcts": searched,
        "static": list(map(switching.best_static, instances)),
        "optimum": list(map(switching.optimum, instances)),
    }
    return _results(costs, "static", seed) | {"plans": plans.tolist()} | timings


def _plan(
    plan_batch: Callable[..., Any], instances: Sequence[Any], seed: int
) -> tuple[np.ndarray, dict[str, Any]]:
    stacked = jax.tree.map(lambda *fields: np.stack(fields), *instances)
    keys = jax.random.split(jax.random.key(np.uint32(seed)), len(instances))
    began = time.perf_counter()
    compiled = plan_batch.lower(stacked, keys).compile()  # type: ignore[attr-defined]
    ready = time.perf_counter()
    decisions = compiled(stacked, keys).block_until_ready()
    timings = {
        "compile_s": ready - began,
        "realisation_s": (time.perf_counter() - ready) / len(instances),
    }
    (device,) = decisions.devices()
    return np.asarray(decisions), {"device": device.platform, "timings": timings}


def _results(costs: Mapping[str, list[float]], baseline: str, seed: int) -> dict[str, Any]:
    means = {method: float(np.mean(values)) for method, values in costs.items()}
    return {
        "format_version": 1,
        "seed": seed,
        "realisations": len(costs[baseline]),
        "baseline": baseline,
        "mean_cost": means,
        "saving": {
            method: 1 - mean / means[baseline] if means[baseline] else 0.0
            for method, mean in means.items()
        },
        "costs": costs,
    }
