"""Simulated days played by an expert, in batches that are sharded over the devices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from od2n_jax.batching import LOOP_OPTIONS, in_turn_on_cpu
from od2n_jax.demand.requests import Requests
from od2n_jax.prior.imitation import Lessons
from od2n_jax.transit.day import (
    Chunk,
    DayState,
    advance,
    first_capacity,
    first_state,
    pad_requests,
    run_chunks,
)
from od2n_jax.transit.planners.base import Planner
from od2n_jax.transit.service import Service


def play_days(
    services: Sequence[Service],
    days: Sequence[Requests],
    seeds: Sequence[int],
    planner: Planner,
    devices: Sequence[Any],
    on_progress: Callable[[float], None],
) -> list[Lessons]:
    """Each day's lessons, one row per decision. The services may differ in their depots alone."""
    mesh = Mesh(np.array(devices), ("days",))
    # The last days are played twice if the batch does not divide over the devices.
    batch = np.resize(np.arange(len(days)), -(-len(days) // len(devices)) * len(devices)).tolist()
    longest = max(len(day.time_s) for day in days)
    each = [
        (first_state(services[i], planner, seeds[i]), pad_requests(days[i], longest)) for i in batch
    ]
    stacked = jax.tree.map(lambda *fields: np.stack(fields), *each)
    state, requests = jax.device_put(stacked, NamedSharding(mesh, PartitionSpec("days")))
    service = services[0]
    shared = jax.device_put((service, planner), NamedSharding(mesh, PartitionSpec()))

    def step(now: DayState, capacity: int) -> tuple[DayState, Chunk]:
        return _advance_days(now, requests, *shared, mesh, capacity)

    kept: list[list[Lessons]] = [[] for _ in days]
    for chunk, done in run_chunks(step, state, service, first_capacity(service, planner)):
        for day, lessons in enumerate(kept):
            made = (day, slice(chunk.made[day]))
            lessons.append(jax.tree.map(lambda field, at=made: field[at].copy(), chunk.lessons))
        on_progress(done)
    return [join_lessons(lessons) for lessons in kept]


def join_lessons(parts: Sequence[Lessons]) -> Lessons:
    """Several sets of lessons as one."""
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


@partial(jax.jit, static_argnames=("mesh", "capacity"), compiler_options=LOOP_OPTIONS)
def _advance_days(
    state: DayState,
    requests: Requests,
    service: Service,
    planner: Planner,
    mesh: Mesh,
    capacity: int,
) -> tuple[DayState, Chunk]:
    one_day = in_turn_on_cpu(partial(advance, capacity=capacity))
    days, shared = PartitionSpec("days"), PartitionSpec()
    return jax.shard_map(
        jax.vmap(one_day, (0, None, 0, None)),
        mesh=mesh,
        in_specs=(days, shared, days, shared),
        out_specs=days,
        check_vma=False,
    )(state, service, requests, planner)
