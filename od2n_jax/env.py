"""The planning problem as a pure environment, on the code that the planners run.

Every method works under `jit`, `vmap`, `scan` and `shard_map`. Stops are numbers that index
`Env.stop_ids`, and times are seconds since midnight of the service date.
Shapes: V stops; N futures of at most C requests.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Unpack, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike

from od2n_jax.demand.device_days import Hours, Room, draw_hours, prepare_hours
from od2n_jax.demand.futures import (
    Future,
    as_future,
    draw_future,
    future_capacity,
    prepare_sampler,
    with_capacity,
)
from od2n_jax.demand.requests import NEVER_S, Requests, padded_requests
from od2n_jax.inputs.reading import counted
from od2n_jax.network.reward import count_by_destination, waiting_reward
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service, Terms
from od2n_jax.runtime.console.terminal import PYTHON
from od2n_jax.runtime.devices.batching import in_turn_on_cpu, varying_as, with_closure
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.features import BOOKINGS, PARTIES, WHEELCHAIRS, Door, admit, refuse
from od2n_jax.scenario.loading import Scenario, nonempty, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import Keywords
from od2n_jax.scenario.settings.search import PLANNERS
from od2n_jax.simulation import stepping
from od2n_jax.simulation.day import DayState, busiest_future, first_state
from od2n_jax.simulation.foresight import forecast_span, outlook_shapes, own_futures
from od2n_jax.simulation.policies import (
    Planned,
    Policy,
    Stateful,
    first_plans,
    planners_choice,
    stateful,
)
from od2n_jax.simulation.stepping import Observation, State

__all__ = ["Env", "Observation", "State", "Stateful", "make"]

# A future has room for this many times the model's requests, as the day may raise the forecast.
_SPARE = 2
_OF_A_DAY = "seed", "date", "fleet", "demand_scale"
_JUDGE = " The manual's page on policies gives the gap. Judge a policy with evaluate."
_LOWER_BOUND = (
    "With max_wait below max_ride, the rewards miss riders whom the router serves: those who can "
    f"only take a journey that a later boarding overtakes.{_JUDGE}"
)
_ESTIMATE = f"With seats, the rewards are the planner's estimate of who gets one.{_JUDGE}"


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


class DayInputs(NamedTuple):
    """What `Env.days` returns and `Env.init` takes: a pytree, with any batch axis first."""

    service: Service  # without the substrate, which all days share
    first: DayState
    requests: Requests


class Env:
    """One city, rule and window. Get one from `make`."""

    stop_ids: tuple[str, ...]  # [V] the user's id of each stop
    num_actions: int  # V
    max_steps: int  # no day has more steps. Most have far fewer, since few legs are the shortest

    def __init__(self, scenario: Scenario, city: City | None = None) -> None:
        service, requests = _plain_service(scenario), scenario.requests
        self._scenario, self._city = scenario, city
        self.stop_ids, self.num_actions = scenario.stops.ids, len(scenario.stops.ids)
        rules, span_s = service.rules, service.last_s - service.start_s
        shortest_s = int(service.substrate.at_best().leg_s.min()) + rules.dwell_s
        self.max_steps = len(service.depots) * -(-span_s // shortest_s)
        self._capacity = future_capacity(_SPARE * busiest_future(service))
        if service.sampler:
            drawn = jax.eval_shape(
                service.sampler, jax.random.key(0), outlook_shapes(self.num_actions)
            )
            self._capacity = max(self._capacity, drawn[0].size)
        self._first = first_state(service, stepping.LEG_BY_LEG, 0)
        self._room: Room | None = None
        days: Hours | Requests = padded_requests(requests, len(requests.time_s) + 1)
        if scenario.simulated:
            days, self._room = prepare_hours(service.demand, service.start_s, service.end_s)
        self._service, self._days = jax.tree.map(jnp.asarray, (service, days))

    @property
    def observation_shapes(self) -> Observation:
        """The shape and type of each array of an observation, as a `jax.ShapeDtypeStruct`."""
        return jax.eval_shape(self.init, jax.random.key(0)).observation

    @property
    def observation_shape(self) -> tuple[int]:
        """That of `state.observation.flat()`."""
        return jax.eval_shape(Observation.flat, self.observation_shapes).shape

    @cached_property
    def expert(self) -> Stateful:
        """The default planner as a policy, or whichever of ours `make` was given.

        `expert(key, state)` searches from no plans. To carry them, as the planner does, begin with
        `plans = expert.init(state)`, and call `stop, plans = expert(key, state, plans)`.
        """
        settings = self._scenario.settings
        own = {} if settings.planner in PLANNERS else {"planner": "mcts"}
        # It may first be asked for within a user's `jit`.
        with jax.ensure_compile_time_eval():
            service = _plain_service(self._scenario)
            planner = make_planner(settings.model_copy(update=own), service, self.stop_ids)
            given = self._service, jax.tree.map(jnp.asarray, planner)
        choose = Partial(partial(_experts_choice, self._capacity), *given)
        return Stateful(Partial(first_plans, *given), choose, "expert")

    def days(self, **settings: Any) -> DayInputs:
        """The very days that `evaluate` has with another `seed`, `date`, `fleet` or `demand_scale`.

        Lists, all of one length, give a batch for `vmap(env.init)`. No fleet may be larger than the
        environment's. This reads and draws on the host, so call it outside `jit`.
        """
        if unknown := [name for name in settings if name not in _OF_A_DAY]:
            raise InputError(f"Days cannot differ in {unknown[0]}. Give {', '.join(_OF_A_DAY)}.")
        lists = {name: np.asarray(of).tolist() for name, of in settings.items() if np.ndim(of)}
        if len(lengths := {*map(len, lists.values())}) > 1 or 0 in lengths:
            raise InputError(f"{' and '.join(lists)} must list the same number of days, 1 or more.")
        city = self._city = self._city or City(self._scenario.settings)
        rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        each = (given_settings(self._scenario.settings, settings | row) for row in rows or [{}])
        days = self._days_of([scenario_of(city.under(own)) for own in each])
        return days if lists else jax.tree.map(lambda field: field[0], days)

    def init(self, key: jax.Array, day: DayInputs | None = None) -> State:
        """The first decision of a day: one of `days`, or else that of `requests`, or of the key."""
        if day is None:
            return _init(self._service, self._first, self._days, None, key, self._room)
        if jnp.ndim(day.requests.time_s) != 1:
            raise InputError("init takes one day. For a batch of days, use jax.vmap.")
        return _init(self._service, day.first, day.requests, day.service, key, None)

    def step(self, state: State, next_stop: ArrayLike) -> tuple[State, jax.Array]:
        """Publish the next leg. Returns the next state, and the [] float32 riders newly served.

        Those include riders who have not yet asked. For a stop that is not legal, the vehicle takes
        the first leg of the way there, or holds if there is none. A finished day stays as it is.
        """
        if jnp.shape(next_stop) or not jnp.issubdtype(jnp.result_type(next_stop), jnp.integer):
            raise InputError("next_stop must be one integer. For a batch of days, use jax.vmap.")
        return _step(self._service, state, jnp.asarray(next_stop, jnp.int32))

    def play(
        self, policy: Policy, key: jax.Array, day: DayInputs | None = None
    ) -> tuple[State, jax.Array]:
        """A whole day of a policy: its last state, and the sum of its rewards.

        Under `vmap`, a CPU finishes each day before it begins the next, which is its fastest way.
        """
        carrying = stateful(policy)

        def decide(key: jax.Array, carry: tuple[State, Any, jax.Array, jax.Array]) -> tuple:
            state, memory, total, steps = carry
            stop, memory = carrying.choose(jax.random.fold_in(key, steps), state, memory)
            state, reward = self.step(state, stop)
            return state, memory, total + reward, steps + 1

        def whole(key: jax.Array, day: DayInputs | None) -> tuple[State, jax.Array]:
            state = self.init(key, day)
            first = varying_as((state, carrying.init(state), jnp.zeros(()), jnp.int32(0)))
            one = partial(decide, jax.random.fold_in(key, NEVER_S))  # not among the day's keys
            last = jax.lax.while_loop(lambda now: ~now[0].done, one, first)
            return last[0], last[2]

        return with_closure(in_turn_on_cpu, whole, *varying_as((key, day)))

    def replay(self, run: Any) -> tuple[State, jax.Array]:
        """The first state of a finished run's day, and the stop that each of its steps chose."""
        if not hasattr(run, "scenario"):
            raise InputError(
                "replay takes a run. For one in a folder, give od2n_jax.Run.load(DIR)."
            )
        ours, theirs = _plain_service(self._scenario), _plain_service(run.scenario)
        for name, of in (("stops or roads", 0), ("rules", 1)):
            pair = [jax.tree.leaves(service[of]) for service in (ours, theirs)]
            if len(pair[0]) != len(pair[1]) or not all(map(np.array_equal, *pair)):
                raise InputError(f"The run has other {name}. Use make(run.scenario.settings).")
        day = jax.tree.map(lambda field: field[0], self._days_of([run.scenario]))
        order = np.lexsort((run.timetable.vehicle, run.timetable.depart_s))
        return self.init(jax.random.key(0), day), jnp.asarray(run.timetable.to_stop[order])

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

    def imagine(
        self, key: jax.Array, state: State, capacity: int | None = None, *, future: Any = None
    ) -> State:
        """The state with a sampled future in place of the day's own, for a search to step.

        A search that stepped the state itself would learn of requests before they are made. A
        given `future` begins with three arrays of one length: times, origins and destinations.
        """
        if future is not None:
            future = tuple(map(jnp.asarray, future[:3]))
            if len(future) < 3 or {of.shape for of in future} != {(future[0].size,)}:
                raise InputError("future needs one row each of times, origins and destinations.")
        return _imagine(self._service, key, state, future, capacity or self._capacity)

    def _days_of(self, scenarios: Sequence[Scenario]) -> DayInputs:
        """With as many vehicles as the environment, and room for the most requests."""
        fleet, days = len(self._service.depots), []
        room = 1 << max(len(scenario.requests.time_s) for scenario in scenarios).bit_length()
        for scenario in scenarios:
            service = _plain_service(scenario)
            if not 0 < len(service.depots) <= fleet:
                raise InputError(
                    f"A day has {counted(len(service.depots), 'vehicle')}, and the environment "
                    f"takes 1 to {fleet}. Make it with the largest fleet."
                )
            service, nothing = service.padded(fleet), cast(Any, None)
            first = first_state(service, stepping.LEG_BY_LEG, 0)
            requests = padded_requests(scenario.requests, room)
            days.append(DayInputs(service._replace(substrate=nothing), first, requests))
        if (
            most := max(future_capacity(busiest_future(of.service)) for of in days)
        ) > self._capacity:
            PYTHON.warn(
                f"A future of these days may have {counted(most, 'request')}, and is cut short at "
                f"{self._capacity:,}. To sample futures, make the environment with the most demand."
            )
        return jax.tree.map(lambda *fields: jnp.asarray(np.stack(fields)), *days)

    def __repr__(self) -> str:
        days = "simulated days" if self._room else "one real day"
        return (
            f"Env({counted(len(self.stop_ids), 'stop')}, "
            f"{counted(len(self._service.depots), 'vehicle')}, {days})"
        )


@takes_settings
def make(settings: Settings | None = None, **keywords: Unpack[Keywords]) -> Env:
    """The environment of the settings of `evaluate`. Those of the planner are its `expert`'s."""
    checked = given_settings(settings, keywords)
    admit(Door.ENV, checked, PYTHON.note)
    # A user's own `jit` decides where the methods run, so the arrays are committed to no device.
    with on_device(checked.device):
        city = City(checked, PYTHON.note)
        env = Env(nonempty(scenario_of(city)), city)
    if checked.seats:
        PYTHON.warn(_ESTIMATE)
    elif checked.rules.max_wait_s < checked.rules.max_ride_s:
        PYTHON.warn(_LOWER_BOUND)
    return env


def _plain_service(scenario: Scenario) -> Service:
    """Provided that the environment takes it."""
    admit(Door.ENV, scenario.settings)
    if scenario.service.terms.ahead:
        refuse(Door.ENV, BOOKINGS, scenario.settings)
    if scenario.wishes is not None and scenario.wishes.wheelchairs.any():
        refuse(Door.ENV, WHEELCHAIRS, scenario.settings)
    if scenario.wishes is not None and scenario.settings.seats and scenario.wishes.party.max() > 1:
        refuse(Door.ENV, PARTIES, scenario.settings)
    return scenario.service._replace(terms=Terms())  # a column of no wheelchairs changes nothing


@partial(jax.jit, static_argnames="room")
def _init(
    service: Service, first: DayState, days: Any, own: Any, key: jax.Array, room: Room | None
) -> State:
    service, first, days, own, key = varying_as((service, first, days, own, key))
    requests = draw_hours(days, room, key) if room else days
    return varying_as(stepping.begin(service, first, requests, own), key)


@partial(jax.jit, static_argnums=0)
def _experts_choice(
    capacity: int, service: Service, planner: Planner, *given: Any
) -> tuple[jax.Array, Planned]:
    choose = in_turn_on_cpu(partial(planners_choice, capacity))
    return choose(*varying_as((service, planner, *given)))


@jax.jit
def _step(service: Service, state: State, next_stop: jax.Array) -> tuple[State, jax.Array]:
    return in_turn_on_cpu(stepping.step)(*varying_as((service, state, next_stop)))


def _draw(service: Service, keys: jax.Array, state: State, capacity: int) -> Future:
    if service.sampler:
        futures = own_futures(service, state._hidden.day.seen, state.now_s, keys)
        return jax.vmap(partial(with_capacity, capacity=capacity))(futures)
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
    service = stepping.of_the_day(service, state._hidden)
    futures = _draw(service, jax.random.split(key, n), state, capacity)
    now = stepping.decision_of(service, state._hidden)
    windows = now.leg_windows()
    simulated = jax.vmap(count_by_destination, (None, 0, None))(windows, futures, service.worth)
    reward = simulated + waiting_reward(windows, now.waiting, now.fade).sum(1)
    return Futures(*futures, jnp.where(state.legal & ~state.done, reward, 0))


@partial(jax.jit, static_argnames="capacity")
def _imagine(service: Service, key: jax.Array, state: State, given: Any, capacity: int) -> State:
    service, key, state, given = varying_as((service, key, state, given))
    service, hidden = stepping.of_the_day(service, state._hidden), state._hidden
    if given is None:
        future = _draw(service, key[None], state, capacity)
    else:
        from_s = forecast_span(service, state.now_s)[0]
        future = as_future(given, from_s, service.end_s, len(state.legal))
    requests = Requests._make(map(jnp.append, future[:3], (NEVER_S, 0, 0)))
    day = hidden.day._replace(heard=jnp.zeros_like(hidden.day.heard))
    return replace(state, _hidden=hidden._replace(day=day, requests=requests, earlier=day.waiting))
