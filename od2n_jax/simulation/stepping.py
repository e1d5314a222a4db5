"""The day's loop, one leg at a time, for policies that users write.

Shapes: V stops; F vehicles; R requests. Times are seconds since midnight of the service date.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.demand.requests import Requests
from od2n_jax.network.reward import Rates, count_requests, waiting_reward
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.waiting import Waiting
from od2n_jax.planners.base import DecisionPoint, Planner
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import row, varying_as
from od2n_jax.runtime.devices.kernels import for_accelerator, when
from od2n_jax.simulation.day import (
    DayState,
    behind,
    day_is_over,
    foresee,
    hear,
    publish,
    renewal_is_due,
    renewed,
    with_seats_taken,
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LegByLeg(Planner):
    """How the loop treats a user's policy: it has no rounds, no memory and no futures."""

    tallies: ClassVar[bool] = True


LEG_BY_LEG = LegByLeg()


class Observation(NamedTuple):
    """What is known at a decision, in a form that a small network can read."""

    riders: jax.Array  # [V] float32 riders newly served by driving to each stop, real and forecast
    drive_s: jax.Array  # [V] int32 seconds to each stop: 60 to hold, and 2**28 if there is no way
    waiting: jax.Array  # [V] float32 riders at each stop who have asked, and have no journey yet
    per_hour: jax.Array  # [V] float32 the forecast of requests an hour from each stop
    fleet_stop: jax.Array  # [F] int32 the stop at which each vehicle's schedule ends
    fleet_free_s: jax.Array  # [F] int32 the second at which it leaves that stop
    elapsed: jax.Array  # [] float32 the share of the day's schedule that is published, from 0 to 1

    def flat(self) -> jax.Array:
        """[4 V + 2 F + 1] float32 all of it in one row, for wrappers that want one.

        Riders are given as log(1 + n), and stops as a share of V. Times are in hours, from the
        next departure, and at most 2.
        """
        ahead_s = self.drive_s, self.fleet_free_s - self.fleet_free_s.min()
        drive, free = (jnp.minimum(of / 3600, 2) for of in ahead_s)
        riders, waiting, per_hour = map(jnp.log1p, (self.riders, self.waiting, self.per_hour))
        stop = self.fleet_stop / len(self.riders)
        return jnp.concatenate([riders, drive, waiting, per_hour, stop, free, self.elapsed[None]])


class Hidden(NamedTuple):
    """The rest of a state."""

    day: DayState
    rates: Rates
    requests: Requests  # [R] of which `day.heard` are known. The last is padding
    earlier: Waiting | None  # the riders who asked before these, if these are not the whole day
    own: Service | None  # without a substrate, if the day has a service of its own


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """A day at the moment of a decision. It is a pytree of arrays, whose shapes never change."""

    vehicle: jax.Array  # [] int32 the vehicle to decide for: the one whose schedule ends first
    stop: jax.Array  # [] int32 the stop that it leaves
    depart_s: jax.Array  # [] int32 the second at which it leaves
    now_s: jax.Array  # [] int32 the second of the decision, one ride limit earlier
    legal: jax.Array  # [V] bool the stops that one leg reaches. Its own stop is a hold
    done: jax.Array  # [] bool every vehicle is scheduled to the end of the day
    observation: Observation
    asked: jax.Array  # [V] float32 the requests made so far, by origin
    served: jax.Array  # [V] float32 those of them that have a journey
    _hidden: Hidden  # it holds requests that are not yet made, so no policy may read it

    def __repr__(self) -> str:
        shown = ("vehicle", "stop", "depart_s", "now_s", "done")
        return f"State({', '.join(f'{name}={getattr(self, name)}' for name in shown)}, ...)"


def of_the_day(service: Service, hidden: Hidden) -> Service:
    """An environment's service, with the fleet and the demand of one day."""
    return hidden.own._replace(substrate=service.substrate) if hidden.own else service


def decision_of(service: Service, hidden: Hidden) -> DecisionPoint:
    """What our own planners would be told."""
    return DecisionPoint(service, hidden.day.graph, hidden.day.waiting, hidden.rates, None)


def shown(service: Service, hidden: Hidden) -> State:
    """The state, with all that a policy may read."""
    now, rules = decision_of(service, hidden), service.rules
    graph, (asked_s, riders) = now.graph, now.waiting
    unserved = (asked_s > graph.covered[:, None]) & (asked_s >= now.now_s - rules.max_wait_s)
    drive_s = now.ways_s
    span_s = service.last_s - service.start_s
    observation = Observation(
        riders=jnp.where(drive_s < UNLIMITED, now.leg_rewards(), 0),
        drive_s=drive_s,
        waiting=jnp.sum(riders, (0, 1), where=unserved),
        per_hour=3600 * hidden.rates.per_s.sum(0),
        fleet_stop=graph.stop,
        fleet_free_s=graph.free_s,
        elapsed=jnp.minimum((now.depart_s - service.start_s) / span_s, 1),
    )
    legal, done = (
        row(service.substrate.leg_s, now.stop) < UNLIMITED,
        day_is_over(hidden.day, service),
    )
    counts = hidden.day.tally or 2 * [jnp.full(len(legal), jnp.nan)]
    moment = now.vehicle, now.stop, now.depart_s, now.now_s
    return State(*moment, legal, done, observation, counts[0], counts[1], hidden)


def first_leg_to(service: Service, state: State, wanted: jax.Array) -> jax.Array:
    """Where a vehicle that heads for a stop drives next. It holds if there is no way there."""
    way = row(service.substrate.next_stop, state.stop)
    known = (wanted >= 0) & (wanted < len(way))
    onward = row(way, jnp.where(known, wanted, 0))
    return jnp.where(known, jnp.where(state.legal[wanted], wanted, onward), state.stop)


def begin(service: Service, day: DayState, requests: Requests, own: Service | None) -> State:
    """The first decision of a day."""
    no_rates = Rates(jnp.zeros(day.graph.covered.shape))
    # The reward is the exact number served, which riders' dislike of changes does not alter.
    day = day._replace(graph=day.graph._replace(change_s=None))
    hidden = Hidden(day, no_rates, requests, None, own)
    service = of_the_day(service, hidden)
    return shown(service, _forecast_anew(service, hidden))


def step(service: Service, state: State, wanted: jax.Array) -> tuple[State, jax.Array]:
    """Publish a leg, and take in the requests made until the next decision."""
    service = of_the_day(service, state._hidden)

    def drive(_unchanged: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        day, _, requests, earlier, _ = hidden = state._hidden
        before = day.tally
        day, window = publish(day, service, first_leg_to(service, state, wanted))
        reward = count_requests(window, requests, service.worth).astype(jnp.float32)
        if earlier is not None:
            reward += waiting_reward(window, earlier, decision_of(service, hidden).fade).sum()

        day = day._replace(renewal=day.renewal._replace(made=day.renewal.made + 1))
        if for_accelerator():
            day = lax.while_loop(
                lambda now: behind(now, service, requests),
                lambda now: hear(now, service, requests),
                day,
            )
        else:
            day = hear(day, service, requests)
        due = renewal_is_due(day, service, LEG_BY_LEG)
        if day.occupancy:
            day = when(due | day_is_over(day, service), partial(with_seats_taken, service), day)
            assert day.tally and before
            reward = day.tally.earned - before.earned
        hidden = when(due, partial(_forecast_anew, service), hidden._replace(day=day))
        return shown(service, hidden), reward

    return when(~state.done, drive, (state, jnp.zeros_like(state.observation.elapsed)))


def _forecast_anew(service: Service, hidden: Hidden) -> Hidden:
    day = renewed(hidden.day)
    rates = foresee(day, service, LEG_BY_LEG, 0)[0]
    # The rates are kept, so what they were made from need not be: a batch's step copies it.
    day = day._replace(renewal=day.renewal._replace(seen=cast(Any, None)))
    return varying_as(hidden._replace(day=day, rates=rates))
