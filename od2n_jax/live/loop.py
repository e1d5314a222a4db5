"""The day's compiled programs and their state, on a dispatcher's device."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import as_table
from od2n_jax.runtime.devices.choice import using
from od2n_jax.simulation.day import (
    Chunk,
    DayState,
    Round,
    compiled_advance,
    compiled_replan,
    pad_requests,
)

BEFORE_ANYTHING_S = -UNLIMITED
HEARD_AT_ONCE = 4095


class Loop:
    """`state` has a constant size. `capacity` is the room for the requests of one future."""

    def __init__(
        self,
        service: Service,
        planner: Planner,
        state: DayState,
        capacity: int,
        device: Any,
        kernels: str,
    ) -> None:
        """Compiles, so that no request has to wait for that."""
        self.planner, self.capacity = planner, capacity
        self._device, self._kernels = device, kernels
        self.plan_for(service)
        with self.on_device():
            self.state = jax.device_put(state)
            self.advance(self.state, BEFORE_ANYTHING_S)
            if planner.round_s:
                compiled_replan.lower(self.state, *self.fixed, capacity).compile()

    def plan_for(self, service: Service) -> None:
        """From now on. Its shapes must stay the same."""
        self.service = service
        with self.on_device():
            self.fixed = jax.device_put((service, as_requests([]), self.planner))

    def on_device(self) -> AbstractContextManager[None]:
        return using(self._device, self._kernels)

    def replan(self, state: DayState) -> tuple[DayState, Round]:
        return compiled_replan(state, *self.fixed, self.capacity)

    def advance(self, state: DayState, clock_s: int) -> tuple[DayState, Chunk]:
        state = state._replace(clock_s=np.int32(clock_s))  # type: ignore[arg-type]
        state, chunk = compiled_advance(state, *self.fixed, self.capacity)
        return state, jax.device_get(chunk)


def as_requests(rows: Iterable[Iterable[int]]) -> Requests:
    return pad_requests(Requests(*as_table(rows, 3).T), HEARD_AT_ONCE)
