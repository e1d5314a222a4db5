"""The planning problem as a pure environment, on the code that the planners run.

Every method works under `jit`, `vmap`, `scan` and `shard_map`. Stops are numbers that index
`Env.stop_ids`, and times are seconds since midnight of the service date.
Shapes: V stops; N futures of at most C requests.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from od2n_jax.demand.device_days import Hours, Room, draw_hours, prepare_hours
from od2n_jax.demand.futures import Future, draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.requests import NEVER_S, Requests, padded_requests
from od2n_jax.inputs.reading import counted
from od2n_jax.network.reward import count_by_destination, waiting_reward
from od2n_jax.planners.service import Service, Terms
from od2n_jax.runtime.console.terminal import PYTHON
from od2n_jax.runtime.devices.batching import in_turn_on_cpu, varying_as
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.features import BOOKINGS, WHEELCHAIRS, Door, admit, refuse
from od2n_jax.scenario.loading import Scenario, load_scenario
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import Keywords
from od2n_jax.simulation import stepping
from od2n_jax.simulation.day import DayState, busiest_future, first_state, forecast_span
from od2n_jax.simulation.stepping import Observation, State

__all__ = ["Env", "Observation", "State", "make"]

# A future has room for this many times the model's requests, as the day may raise the forecast.
_SPARE = 2


class Reachable(NamedTuple):
    """Where the published timetable takes riders, by origin and destination."""

    now: jax.Array  # [V, V] bool some journey between them is still to board
    latest_s: jax.Array  # [V, V] int32 the second at which the last journey boards, or -1


class Futures(NamedTuple):
    """Requests that may yet be made, in order of time, and what a leg would earn on them."""

    time_s: jax.Array  # [N, C] int32 seconds; padding comes last, at 2**30
    origin: jax.Array  # [N, C] int32
    destination: jax.Array  # [N, C] int32
    overflow: jax.Array  # [N] bool the future has more than C requests, and these are its first
    reward: jax.Array  # [N, V] float32 riders, waiting and of the future, by a leg to each stop


class Env:
    """One city, fleet, rule and window. Get one from `make`."""

    stop_ids: tuple[str, ...]  # [V] the user's id of each stop
    max_steps: int  # no day has more steps. Most have far fewer, since few legs are the shortest

    def __init__(self, scenario: Scenario) -> None:
        service, requests = scenario.service, scenario.requests
        admit(Door.ENV, scenario.settings)
        if service.terms.ahead:
            refuse(Door.ENV, BOOKINGS, scenario.settings)
        if scenario.wishes is not None and scenario.wishes.wheelchairs.any():
            refuse(Door.ENV, WHEELCHAIRS, scenario.settings)
        service = service._replace(terms=Terms())  # a column of no wheelchairs changes nothing
        self.stop_ids = scenario.stops.ids
        rules, span_s = service.rules, service.last_s - service.start_s
        shortest_s = int(service.substrate.at_best().leg_s.min()) + rules.dwell_s
        self.max_steps = len(service.depots) * -(-span_s // shortest_s)
        self._capacity = future_capacity(_SPARE * busiest_future(service))
        self._first = first_state(service, stepping.LEG_BY_LEG, 0)
        self._room: Room | None = None
        days: Hours | Requests = padded_requests(requests, len(requests.time_s) + 1)
        if scenario.simulated:
            days, self._room = prepare_hours(service.demand, service.start_s, service.end_s)
        self._service, self._days = jax.tree.map(jnp.asarray, (service, days))

    def init(self, key: jax.Array) -> State:
        """The first decision of a day drawn from the key, or of the day given as `requests`."""
        return _init(self._service, self._first, self._days, key, self._room)

    def step(self, state: State, next_stop: ArrayLike) -> tuple[State, jax.Array]:
        """Publish the next leg. Returns the next state, and the [] float32 riders newly served.

        Those include riders who have not yet asked. For a stop that is not legal, the vehicle takes
        the first leg of the way there, or holds if there is none. A finished day stays as it is.
        """
        if jnp.shape(next_stop) or not jnp.issubdtype(jnp.result_type(next_stop), jnp.integer):
            raise InputError("next_stop must be one integer. For a batch of days, use jax.vmap.")
        return _step(self._service, state, jnp.asarray(next_stop, jnp.int32))

    def reachable(self, state: State) -> Reachable:
        """The pairs of stops that the timetable connects within the ride limit."""
        latest_s = jnp.maximum(state._hidden.day.graph.covered.T, -1)
        latest_s = jnp.where(jnp.eye(len(latest_s), dtype=bool), -1, latest_s)
        return Reachable(latest_s >= jnp.maximum(state.now_s, 0), latest_s)

    def sample_futures(
        self, key: jax.Array, state: State, n: int, capacity: int | None = None
    ) -> Futures:
        """N futures from the forecast. `n` and `capacity`, which is C, cannot be traced."""
        return _sample_futures(self._service, key, state, n, capacity or self._capacity)

    def imagine(self, key: jax.Array, state: State, capacity: int | None = None) -> State:
        """The state with a sampled future in place of the day's own, for a search to step.

        A search that stepped the state itself would learn of requests before they are made.
        """
        return _imagine(self._service, key, state, capacity or self._capacity)

    def __repr__(self) -> str:
        days = "simulated days" if self._room else "one real day"
        return (
            f"Env({counted(len(self.stop_ids), 'stop')}, "
            f"{counted(len(self._service.depots), 'vehicle')}, {days})"
        )


@takes_settings
def make(settings: Settings | None = None, **keywords: Unpack[Keywords]) -> Env:
    """The environment of the settings of `evaluate`. Those of the planner are not used."""
    checked = given_settings(settings, keywords)
    admit(Door.ENV, checked, PYTHON.note)
    # A user's own `jit` decides where the methods run, so the arrays are committed to no device.
    with on_device(checked.device):
        return Env(load_scenario(checked, PYTHON.note))


@partial(jax.jit, static_argnames="room")
def _init(service: Service, first: DayState, days: Any, key: jax.Array, room: Room | None) -> State:
    service, first, days, key = varying_as((service, first, days, key))
    requests = draw_hours(days, room, key) if room else days
    return varying_as(stepping.begin(service, first, requests), key)


@jax.jit
def _step(service: Service, state: State, next_stop: jax.Array) -> tuple[State, jax.Array]:
    return in_turn_on_cpu(stepping.step)(*varying_as((service, state, next_stop)))


def _draw(service: Service, keys: jax.Array, state: State, capacity: int) -> Future:
    from_s, until_s = forecast_span(service, state.now_s)
    # A batch rounds the last bits differently, and where pairs tie that would draw another future.
    sampler = prepare_sampler(jax.lax.reduce_precision(state._hidden.rates.per_s.T, 8, 12))
    draw = partial(draw_future, sampler, from_s=from_s, until_s=until_s, capacity=capacity)
    return jax.vmap(draw)(keys)


@partial(jax.jit, static_argnames=("n", "capacity"))
def _sample_futures(
    service: Service, key: jax.Array, state: State, n: int, capacity: int
) -> Futures:
    service, key, state = varying_as((service, key, state))
    futures = _draw(service, jax.random.split(key, n), state, capacity)
    now = stepping.decision_of(service, state._hidden)
    windows = now.leg_windows()
    simulated = jax.vmap(count_by_destination, (None, 0))(windows, futures)
    reward = simulated + waiting_reward(windows, now.waiting).sum(1)
    return Futures(*futures, jnp.where(state.legal & ~state.done, reward, 0))


@partial(jax.jit, static_argnames="capacity")
def _imagine(service: Service, key: jax.Array, state: State, capacity: int) -> State:
    service, key, state = varying_as((service, key, state))
    future, hidden = _draw(service, key[None], state, capacity), state._hidden
    requests = Requests._make(map(jnp.append, future[:3], (NEVER_S, 0, 0)))
    day = hidden.day._replace(heard=jnp.zeros_like(hidden.day.heard))
    return replace(state, _hidden=stepping.Hidden(day, hidden.rates, requests, day.waiting))
