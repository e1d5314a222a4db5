"""A user's policy as a planner, and the default planner as a policy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.reward import Rates
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Choice, DecisionPoint, Planner
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import varying_as
from od2n_jax.runtime.devices.functions import (
    UserFunction,
    as_data,
    from_data,
    shapes_of,
    user_function,
)
from od2n_jax.runtime.devices.kernels import when
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.day import DayState, Renewal, first_state, foresee
from od2n_jax.simulation.stepping import (
    LEG_BY_LEG,
    Hidden,
    LegByLeg,
    State,
    decision_of,
    first_leg_to,
    of_the_day,
    shown,
)

Policy = Callable[..., Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stateful:
    """A policy that carries a memory, which is any pytree of arrays, from one decision to the next.

    Called with a memory, it returns the stop and the next memory. Called without, it returns the
    stop that it would choose with a fresh one.
    """

    init: Callable[[State], Any]  # state -> the first memory
    choose: Callable[[jax.Array, State, Any], Any]  # (key, state, memory) -> (stop, memory)
    name: str = field(default="", metadata={"static": True})  # in results, if not that of `choose`

    def __call__(self, key: jax.Array, state: State, *memory: Any) -> Any:
        if memory:
            return self.choose(key, state, *memory)
        return self.choose(key, state, self.init(state))[0]

    @property
    def func(self) -> Any:
        """What results name it after, as they do a `partial`."""
        return self.name or getattr(self.choose, "func", self.choose)


def stateful(policy: Policy) -> Stateful:
    """A policy of either kind."""
    if isinstance(policy, Stateful):
        return policy
    return Stateful(jax.tree_util.Partial(_nothing), jax.tree_util.Partial(_forgetful, policy))


def _nothing(_state: State) -> None:
    return None


def _forgetful(policy: Policy, key: jax.Array, state: State, _memory: None) -> Any:
    return policy(key, state), None


class _Kept(NamedTuple):
    """A user's memory. It can be made only from a state, which the first decision brings."""

    begun: jax.Array  # [] bool
    leaves: list[jax.Array]  # with the data of any random keys in their place


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UserPolicy(LegByLeg):
    """The states that it is shown hold no request that has not been made, not even hidden."""

    decide: UserFunction  # (key, state, _Kept) -> (stop, _Kept)
    kept: _Kept  # before the first decision

    def room_for(self, vehicles: int, wanted: int) -> int:
        return vehicles

    def first_memory(self, service: Service) -> _Kept:
        return self.kept

    def choose(self, decision: DecisionPoint, memory: _Kept, key: jax.Array) -> Choice:
        state = _state_of(decision)
        wanted, memory = self.decide(key, state, memory)
        return Choice(first_leg_to(decision.service, state, wanted), memory)


def user_policy(function: Policy, service: Service) -> UserPolicy:
    """Trace the function once, to check its answer and to know it again."""

    def first(service: Service, day: DayState) -> State:
        rates = Rates(jnp.zeros(day.graph.covered.shape))
        known = day.graph, day.waiting, rates, None, day.seen, None, day.tally
        return _state_of(DecisionPoint(service, *known))

    policy, key = stateful(function), jax.random.key(0)
    state = jax.eval_shape(first, service, first_state(service, LEG_BY_LEG, 0))
    memory = jax.eval_shape(lambda state: policy.init(state), state)
    answer = jax.eval_shape(lambda *given: policy.choose(*given), key, state, memory)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(f"The policy returns {shapes_of(answer)}. Return a stop and a memory.")
    stop = answer[0]
    if getattr(stop, "shape", None) != () or not jnp.issubdtype(stop.dtype, jnp.integer):
        found = shapes_of(stop)
        raise InputError(f"The policy returns {found}. Return one stop's number, as an integer.")
    if shapes_of(answer[1]) != shapes_of(memory):
        raise InputError(
            f"The policy returns the memory {shapes_of(answer[1])}, and its init gives "
            f"{shapes_of(memory)}. Make them the same."
        )
    stored = jax.eval_shape(_as_data, memory)
    kept = _Kept(jnp.bool_(False), [jnp.zeros(of.shape, of.dtype) for of in stored])
    decide = jax.tree_util.Partial(_decide, policy)
    return UserPolicy(user_function(decide, key, state, kept)[0], kept)


def _decide(policy: Stateful, key: jax.Array, state: State, kept: _Kept) -> tuple[jax.Array, _Kept]:
    def so_far(first: jax.Array, old: jax.Array) -> jax.Array:
        return jnp.where(kept.begun, from_data(old, first), first)

    leaves, form = jax.tree.flatten(policy.init(state))
    memory = jax.tree.unflatten(form, map(so_far, leaves, kept.leaves))
    stop, memory = policy.choose(key, state, memory)
    return jnp.asarray(stop, jnp.int32), _Kept(jnp.bool_(True), _as_data(memory))


def _as_data(memory: Any) -> list[jax.Array]:
    return [*map(as_data, jax.tree.leaves(memory))]


def _state_of(now: DecisionPoint) -> State:
    assert now.seen is not None
    none, key = jnp.int32(0), jax.random.key_data(jax.random.key(0))
    renewal = Renewal(cast(Any, None), now.depart_s, key, none)  # as an environment keeps it
    day = DayState(now.graph, now.waiting, now.seen, None, none, key, renewal, jnp.int32(NEVER_S))
    nobody = Requests._make(jnp.array([[NEVER_S], [0], [0]]))
    hidden = Hidden(day._replace(tally=now.tally), now.rates, nobody, now.waiting, None)
    return shown(now.service, hidden)


class Planned(NamedTuple):
    """The memory of one of our planners, when it acts as a policy."""

    memory: Any
    round_s: jax.Array  # [] the first departure of its last round


def first_plans(service: Service, planner: Planner, state: State) -> Planned:
    """The `init` of a planner as a policy."""
    return varying_as(Planned(planner.first_memory(service), jnp.int32(-UNLIMITED)), state)


def planners_choice(
    capacity: int, service: Service, planner: Planner, key: jax.Array, state: State, plans: Planned
) -> tuple[jax.Array, Planned]:
    """Its `choose`. It reads only what the day's loop would tell it."""
    service, day = of_the_day(service, state._hidden), state._hidden.day
    now = decision_of(service, state._hidden)._replace(seen=day.seen)
    futures_key, round_key, choice_key = jax.random.split(key, 3)

    def foreseen() -> DecisionPoint:
        renewal = Renewal(day.seen, now.depart_s, jax.random.key_data(futures_key), jnp.int32(0))
        rates, futures, _ = foresee(day._replace(renewal=renewal), service, planner, capacity)
        return now._replace(rates=rates, futures=futures)

    def a_round(plans: Planned) -> Planned:
        memory = planner.replan(foreseen(), plans.memory, round_key)[0]
        return varying_as(Planned(memory, now.depart_s), plans)

    if planner.round_s:
        plans = when(
            ~state.done & (now.depart_s >= plans.round_s + planner.round_s), a_round, plans
        )
    choice = planner.choose(now if planner.round_s else foreseen(), plans.memory, choice_key)
    return jnp.asarray(choice.stop, jnp.int32), plans._replace(memory=choice.memory)
