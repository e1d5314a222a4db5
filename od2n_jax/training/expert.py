"""Simulated days played by an expert, in batches that are sharded over the devices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from od2n_jax.demand.requests import Requests
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.prior.imitation import Lessons
from od2n_jax.transit.batch import Day, plan_days


def play_days(
    services: Sequence[Service],
    days: Sequence[Requests],
    seeds: Sequence[int],
    planner: Planner,
    devices: Sequence[Any],
    on_progress: Callable[[float], None],
) -> list[Lessons]:
    """Each day's lessons, one row per decision."""
    batch = [Day(*day, planner) for day in zip(services, days, seeds, strict=True)]
    return [day.lessons for day in plan_days(batch, devices, on_progress=on_progress)]


def join_lessons(parts: Sequence[Lessons]) -> Lessons:
    """Several sets of lessons as one."""
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
