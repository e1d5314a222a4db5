"""`replan` and `advance`, compiled for one day or for a batch, with the days that they run on."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from od2n_jax.demand.requests import Requests
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import on_cores, over_devices, stack_on, unstack
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.runtime.devices.programs import Program
from od2n_jax.runtime.devices.traces import traced_once
from od2n_jax.simulation.day import (
    LEAST_REQUESTS,
    Chunk,
    Day,
    DayState,
    Round,
    advance,
    first_capacity,
    first_state,
    hear,
    pad_requests,
    replan,
)
from od2n_jax.simulation.desks.recording import Desk


def _called(
    program: Callable[..., Any],
    arguments: tuple[DayState, Service, Requests, Planner],
    capacity: int,
    spread: Callable[[Any, Mesh], Any] | None = None,
    mesh: Mesh | None = None,
) -> Any:
    """`advance` or `replan`, alone or as it is `spread` over a mesh."""
    function = partial(program, capacity=capacity)
    function = spread(function, mesh) if spread and mesh else function
    if arguments[3].teaches:  # the form of its lessons is only known from a trace
        return function(*arguments)
    told = Round._make([None, 0]) if program is replan else Chunk._make([0, 0, None, 0, 0, 0])
    return traced_once(function, (program, capacity, spread, mesh), arguments, (arguments[0], told))


@partial(jax.jit, static_argnames="capacity", compiler_options=LOOP_OPTIONS)
def compiled_advance(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Chunk]:
    return _called(advance, (state, service, requests, planner), capacity)


@partial(jax.jit, static_argnames="capacity", compiler_options=LOOP_OPTIONS)
def compiled_replan(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Round]:
    return _called(replan, (state, service, requests, planner), capacity)


_hear = jax.jit(hear)
_ALONE: dict[Callable[..., Any], Any] = {advance: compiled_advance, replan: compiled_replan}


class Padding(NamedTuple):
    """The least sizes of a batch. They save compilations, and change no result."""

    days: int = 1
    requests: int = LEAST_REQUESTS
    rows: int = 4095


class OneDay:
    """A day by itself, on the default device. Its rounds are shared among any `cores` of a CPU."""

    def __init__(self, cores: Mesh | None = None) -> None:
        self._cores = cores

    def load(self, desks: Sequence[Desk]) -> None:
        """Put their services, inboxes and planners on the device."""
        self._fixed = jax.device_put(_fixed(desks[0], desks[0].service))
        if self._cores:
            self._copies = self._on_each_core(self._fixed)

    def together(self, each: Sequence[Any]) -> Any:
        """One pytree for each day, as the programs take them."""
        return each[0]

    def apart(self, whole: Any) -> list[Any]:
        """The reverse."""
        return [whole]

    def fetch(self, chunk: Chunk) -> Chunk:
        """On the host, with a first axis of days."""
        return jax.tree.map(lambda field: field[None], jax.device_get(chunk))

    def compiled_for(self, state: DayState, capacity: int) -> DayState:
        """The state, placed as a call leaves it. Calls then find their programs in JAX's cache."""
        state = jax.device_put(state, self._cores.devices[0] if self._cores else None)
        if self._cores:
            shared = self._on_each_core(state), *self._copies, self._cores, capacity
            _replan_on_cores.lower(*shared).compile()
        elif self._fixed[2].round_s:
            compiled_replan.lower(state, *self._fixed, capacity).compile()
        compiled_advance.lower(state, *self._fixed, capacity).compile()
        return state

    def replan(self, state: DayState, capacity: int) -> tuple[DayState, Round]:
        if not self._cores:
            return compiled_replan(state, *self._fixed, capacity)
        found = _replan_on_cores(self._on_each_core(state), *self._copies, self._cores, capacity)
        return jax.tree.map(lambda field: field.addressable_data(0), found)

    def advance(self, state: DayState, capacity: int) -> tuple[DayState, Chunk]:
        return compiled_advance(state, *self._fixed, capacity)

    def hear(self, state: DayState, asked: Sequence[tuple[int, ...]]) -> tuple[DayState, int]:
        """Take in the first of some requests that the day did not come with. Returns how many."""
        some = np.array(asked[:LEAST_REQUESTS], np.int32).reshape(-1, 3)
        after = _hear(state, self._fixed[0], pad_requests(Requests(*some.T)))
        return after._replace(heard=state.heard), int(after.heard)

    def _on_each_core(self, tree: Any) -> Any:
        assert self._cores
        return jax.device_put(tree, NamedSharding(self._cores, PartitionSpec()))


class ManyDays:
    """The same for days of one shape, under `vmap` and dealt to devices."""

    def __init__(self, devices: Sequence[Any], padding: Padding) -> None:
        self.mesh, self.padding = Mesh(np.array(devices), ("days",)), padding
        self.compile_s = 0.0

    def load(self, desks: Sequence[Desk]) -> None:
        """Days that are over fill the spare places. Fewer days than before keep the same shape."""
        service = desks[0].service
        self._compiled: set[tuple[Callable[..., Any], int]] = set()
        size, self._places = deal(len(desks), self.padding, self.mesh)
        longest = max(self.padding.requests, *(len(desk.inbox) for desk in desks))
        self.padding = self.padding._replace(days=size, requests=longest)
        over = service._replace(end_s=service.start_s - service.rules.max_ride_s - 1)
        fixed = [_fixed(desk, desk.service, longest) for desk in desks]
        self._fixed = self.together(fixed, _fixed(desks[0], over, longest))

    def together(self, each: Sequence[Any], filler: Any = None) -> Any:
        filled = [each[0] if filler is None else filler] * self.padding.days
        for place, own in zip(self._places, each, strict=True):
            filled[place] = own
        return stack_on(self.mesh, filled)

    def apart(self, whole: Any) -> list[Any]:
        return [*map(unstack(whole).__getitem__, self._places)]

    def fetch(self, chunk: Chunk) -> Chunk:
        return jax.tree.map(lambda field: field[self._places], jax.device_get(chunk))

    def replan(self, state: DayState, capacity: int) -> tuple[DayState, Round]:
        return self._run(replan, state, capacity)

    def advance(self, state: DayState, capacity: int) -> tuple[DayState, Chunk]:
        return self._run(advance, state, capacity)

    def _run(self, program: Callable[..., Any], state: DayState, capacity: int) -> Any:
        given = state, *self._fixed, program, self.mesh, capacity
        if (program, capacity) not in self._compiled:
            began = time.perf_counter()
            on_days.lower(*given).compile()
            self.compile_s += time.perf_counter() - began
            self._compiled.add((program, capacity))
        return on_days(*given)


def day_program(day: Day, plain: Callable[..., Any], requests: int, batch: int | None) -> Program:
    """`replan` or `advance`, for a day with room for so many requests, or for a batch like it."""
    service, planner = day.service, day.planner
    capacity, alone = first_capacity(service, planner), _ALONE[plain]
    inbox = Desk(day).inbox[: 0 if service.terms.on_host else None]
    arguments = first_state(service, planner, day.seed), service
    fixed = pad_requests(Requests(*inbox.T), requests), planner

    def lower(mesh: Mesh, *shapes: Any) -> Any:
        if batch:
            return on_days.lower(*shapes, plain, mesh, capacity)
        return alone.lower(*shapes, capacity)

    return Program(plain.__name__, 1, (*arguments, *fixed), lower, batch)


def deal(days: int, padding: Padding, mesh: Mesh) -> tuple[int, list[int]]:
    """The size of a batch, and the place of each day in it, so that all devices get their share."""
    each = -(-max(days, padding.days) // mesh.size)
    return each * mesh.size, [day % mesh.size * each + day // mesh.size for day in range(days)]


def _fixed(
    desk: Desk, service: Service, requests: int = LEAST_REQUESTS
) -> tuple[Service, Requests, Planner]:
    return service, pad_requests(Requests(*desk.inbox.T), requests), desk.planner


@partial(jax.jit, static_argnums=(4, 5), compiler_options=LOOP_OPTIONS)
def _replan_on_cores(
    state: DayState, service: Service, requests: Requests, planner: Planner, cores: Mesh, room: int
) -> tuple[DayState, Round]:
    return _called(replan, (state, service, requests, planner), room, on_cores, cores)


@partial(jax.jit, static_argnames=("program", "mesh", "capacity"), compiler_options=LOOP_OPTIONS)
def on_days(
    state: DayState,
    service: Service,
    requests: Requests,
    planner: Planner,
    program: Callable[..., Any],
    mesh: Mesh,
    capacity: int,
) -> Any:
    """`advance` or `replan`, on every day of a batch."""
    return _called(program, (state, service, requests, planner), capacity, over_devices, mesh)
