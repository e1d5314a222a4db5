"""A user's policy as a planner."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.reward import Rates
from od2n_jax.planners.base import Choice, DecisionPoint
from od2n_jax.planners.service import Service
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.day import DayState, Renewal, first_state
from od2n_jax.simulation.stepping import LEG_BY_LEG, Hidden, LegByLeg, State, first_leg_to, shown

Policy = Callable[[jax.Array, State], jax.Array]


@dataclass(frozen=True)
class Code:
    """Equal to another if it computes the same. The same function may not: its globals change."""

    digest: str
    function: Policy = field(compare=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UserPolicy(LegByLeg):
    """The states that it is shown hold no request that has not been made, not even hidden."""

    code: Code = field(metadata={"static": True})

    def room_for(self, vehicles: int, wanted: int) -> int:
        return vehicles

    def choose(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> Choice:
        state = _state_of(decision)
        wanted = jnp.asarray(self.code.function(key, state), jnp.int32)
        return Choice(first_leg_to(decision.service, state, wanted))


def user_policy(function: Policy, service: Service) -> UserPolicy:
    """Trace the function once, to check its answer and to know it again."""

    def decide(service: Service, day: DayState) -> Any:
        rates = Rates(jnp.zeros(day.graph.covered.shape))
        now = DecisionPoint(service, day.graph, day.waiting, rates, None, day.seen)
        return function(jax.random.wrap_key_data(day.key), _state_of(now))

    day = first_state(service, LEG_BY_LEG, 0)
    traced, answer = jax.make_jaxpr(decide, return_shape=True)(service, day)
    if getattr(answer, "shape", None) != () or not jnp.issubdtype(answer.dtype, jnp.integer):
        found = jax.tree.map(lambda of: f"{of.dtype}{list(of.shape)}", answer)
        raise InputError(f"The policy returns {found}. Return one stop's number, as an integer.")
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(traced)).encode())
    for constant in _constants(traced):
        is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return UserPolicy(Code(digest.hexdigest(), function))


def _constants(traced: Any) -> list[Any]:
    """The arrays that a traced function closes over, at any depth."""
    if isinstance(traced, tuple | list):
        return [constant for part in traced for constant in _constants(part)]
    found = list(getattr(traced, "consts", ()))
    for equation in getattr(traced, "eqns", ()):
        found += [given.val for given in equation.invars if hasattr(given, "val")]
        found += _constants([*equation.params.values()])
    return found


def _state_of(now: DecisionPoint) -> State:
    assert now.seen is not None
    none, key = jnp.int32(0), jax.random.key_data(jax.random.key(0))
    renewal = Renewal(now.seen, now.depart_s, key, none)
    day = DayState(now.graph, now.waiting, now.seen, None, none, key, renewal, jnp.int32(NEVER_S))
    nobody = Requests._make(jnp.array([[NEVER_S], [0], [0]]))
    return shown(now.service, Hidden(day, now.rates, nobody, now.waiting))
