"""What the prior sees of each candidate stop at each leg of a plan.

Times are in units of the ride limit, and riders in units of an average stop's demand over that
time, so the features mean the same in any city and for any fleet.
Shapes: H legs in a plan; V stops; T steps of the horizon.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.graph import candidate_windows, later_slot
from od2n_jax.network.replay import OPEN, Calls, Plan, add_plan, watch
from od2n_jax.network.reward import reward
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Situation
from od2n_jax.planners.edits import LEGS, REJOINS, Start, leg_starts, stops_ahead
from od2n_jax.planners.service import PARKED
from od2n_jax.runtime.batching import one_kernel_on_cpu

_OF_A_STOP = (
    "leg",  # driving time
    "reward",  # of arriving there, given everything that has happened by the departure
    "sole_reward",  # the part that no other vehicle's plan will collect
    "riders",  # real and simulated, waiting there
    "riders_onward",  # those of them bound for this plan's next stops
    "others_before",  # since another vehicle last called there
    "others_after",  # until one next does
    "own_before",  # since this plan last called there
    "own_after",  # until it next does
    "detour",  # of going there before this leg's end
)
FEATURES = (
    *_OF_A_STOP,
    *(f"this_{name}" for name in _OF_A_STOP[:8]),  # of this leg's planned end
    *(f"next_{name}" for name in _OF_A_STOP[:8]),  # of the following leg's
    "detour_replacing_one",
    "detour_replacing_two",
    "heading",  # 0 straight on, 1 straight back
    "holds",
    "drops_one",
    "drops_two",
    "demand",  # the stop's share of origins and destinations
    "ahead",  # of the departure, as a share of the horizon
    "day_left",
    "fleet",  # vehicles per stop
)

_STEPS = 48


class Others(NamedTuple):
    """The rest of the fleet, following its plans."""

    calls: Calls
    covered: jax.Array  # [V, V] at the horizon
    step_s: jax.Array  # []
    last_call_s: jax.Array  # [T, V] up to the end of each step
    next_call_s: jax.Array  # [T, V] after it


def describe_others(calls: Calls, covered: jax.Array, start: Start) -> Others:
    """Index the other vehicles' calls by time and stop."""
    step_s = (start.until_s - start.depart_s) // (_STEPS - 1) + 1
    cell = (jnp.clip((calls.arrive_s - start.depart_s) // step_s, 0, _STEPS), calls.stop)
    shape = (_STEPS + 1, len(covered))
    last_s = jnp.full(shape, -UNLIMITED).at[cell].max(calls.arrive_s)
    first_s = jnp.full(shape, UNLIMITED).at[cell].min(calls.arrive_s)
    last_s = _running(jnp.maximum, last_s[:-1])
    next_s = _running(jnp.minimum, first_s[1:], reverse=True)
    return Others(calls, covered, step_s, last_s, next_s)


def edit_features(situation: Situation, start: Start, others: Others, plan: Plan) -> jax.Array:
    """[H, V, len(FEATURES)], each of the order of 1."""
    service, ride_s = situation.service, start.ride_s
    stops = jnp.arange(len(others.covered))
    from_stop, depart_s = leg_starts(plan, start)
    depart_s = jnp.minimum(depart_s, start.until_s)
    path_s = jnp.minimum(service.substrate.path_s, 2 * ride_s) + start.dwell_s
    leg_s = path_s[from_stop]
    arrive_s = depart_s[:, None] + leg_s - start.dwell_s

    def duration(seconds: jax.Array) -> jax.Array:
        return 2 * jnp.sqrt(jnp.clip(seconds / ride_s, 0, 1.5)) - 1

    def detour(skipped: int) -> jax.Array:
        rejoin = stops_ahead(plan, skipped)
        planned_s = jnp.roll(plan.arrive_s, -skipped) - depart_s + start.dwell_s
        onward_s = jnp.where(rejoin[:, None] == stops, 0, path_s.T[rejoin])
        extra = 8 * (leg_s + onward_s - planned_s[:, None]) / ride_s
        return jnp.where(rejoin[:, None] == OPEN, 0, 3 * extra / (2 + jnp.abs(extra)))

    step = jnp.minimum((arrive_s - start.depart_s) // others.step_s, _STEPS - 1)
    leg = jnp.arange(LEGS)
    leaves, reaches = from_stop[:, None] == stops, plan.stop[:, None] == stops
    own_last_s = _running(jnp.maximum, jnp.where(leaves, depart_s[:, None], -UNLIMITED))
    own_next_s = jnp.where(reaches, plan.arrive_s[:, None], UNLIMITED)
    own_next_s = _running(jnp.minimum, own_next_s, reverse=True)
    onward = (own_next_s - depart_s[:, None] <= ride_s * 2 // 3).astype(float)
    of_a_stop = [
        duration(leg_s),
        *_riders(situation, others, plan, depart_s, arrive_s, onward),
        duration(arrive_s - others.last_call_s[step, stops]),
        duration(others.next_call_s[step, stops] - arrive_s),
        duration(arrive_s - own_last_s),
        duration(own_next_s - depart_s[:, None]),
        detour(0),
    ]
    planned = [feature[leg, plan.stop] for feature in of_a_stop[:8]]

    came_from = jnp.concatenate([from_stop[:1], from_stop[:-1]])
    came_s = path_s[came_from, from_stop][:, None]
    turned = (came_s + leg_s - path_s[came_from]) / (2 * jnp.minimum(came_s, leg_s))
    per_s = situation.rates.per_s
    share = (per_s.sum(0) + per_s.sum(1)) / (2 * per_s.sum() + 1e-12)
    features = [
        *of_a_stop,
        *(feature[:, None] for feature in planned),
        *(jnp.roll(feature, -1)[:, None] for feature in planned),
        detour(1),
        detour(2),
        jnp.where((came_from == from_stop)[:, None], 0.5, jnp.clip(turned, 0, 1)),
        leaves,
        stops_ahead(plan, 1)[:, None] == stops,
        stops_ahead(plan, 2)[:, None] == stops,
        _amount(share * len(stops)),
        ((depart_s - start.depart_s) / (start.until_s - start.depart_s))[:, None] * 2 - 1,
        jnp.clip((service.end_s - depart_s) / ride_s, -1, 1)[:, None],
        jnp.clip(jnp.log(jnp.sum(service.depots != PARKED) / len(stops)) / 2 + 0.5, -1, 1),
    ]
    # Stacked first and then moved, since a CPU writes whole planes much faster than columns.
    planes = [jnp.broadcast_to(feature, leg_s.shape).astype(float) for feature in features]
    return jnp.moveaxis(jnp.stack(planes), 0, -1)


def _riders(
    situation: Situation,
    others: Others,
    plan: Plan,
    depart_s: jax.Array,
    arrive_s: jax.Array,
    onward: jax.Array,
) -> list[jax.Array]:
    """[H, V] the features from reward to riders_onward."""
    graph, rules, outlook = situation.graph, situation.service.rules, situation.outlook
    calls = add_plan(others.calls, graph, situation.vehicle, plan)
    slots = later_slot(graph, graph.slot[situation.vehicle], 1 + jnp.arange(LEGS))
    label, covered = watch(graph, calls, slots, depart_s, outlook, rules)

    def served(covered: jax.Array, label: jax.Array, arrive_s: jax.Array) -> jax.Array:
        return reward(candidate_windows(covered, label, arrive_s, rules), outlook)

    # Who waits at a stop is whom a vehicle could serve by leaving it and arriving at once.
    waiting = served(covered, arrive_s, jnp.broadcast_to(depart_s[:, None], arrive_s.shape))
    riders = [
        served(covered, label, arrive_s).sum(2),
        served(jnp.maximum(covered, others.covered), label, arrive_s).sum(2),
        waiting.sum(1),
        (waiting * onward[:, :, None]).sum(1),
    ]
    unit = situation.rates.per_s.sum() * rules.max_ride_s / len(others.covered) + 1e-9
    return [_amount(count / unit) for count in riders]


def _running(
    combine: Callable[[jax.Array, jax.Array], jax.Array], rows: jax.Array, reverse: bool = False
) -> jax.Array:
    """A running maximum or minimum. A loop compiles far sooner than `lax.cummax` does."""
    first = rows[-1 if reverse else 0]
    scan = partial(lax.scan, lambda so_far, new: (combine(so_far, new),) * 2, reverse=reverse)
    return one_kernel_on_cpu(scan)(first, rows)[1]


def _amount(ratio: jax.Array) -> jax.Array:
    return jnp.log(jnp.minimum(ratio, 100) + 0.005) / 2 + 1


def greedy_prior(features: jax.Array) -> jax.Array:
    """[H, V, J] logits: the squared reward per second of driving and detour, early legs first."""

    def named(name: str) -> jax.Array:
        return features[..., FEATURES.index(name)]

    def share_of_ride(detour: jax.Array) -> jax.Array:
        return jnp.maximum(detour, 0) / (4 * (3 - jnp.abs(detour)))

    leg = ((named("leg") + 1) / 2) ** 2
    detours = [named(name) for name in ("detour", "detour_replacing_one", "detour_replacing_two")]
    time = jnp.stack([*(leg + share_of_ride(detour) for detour in detours), leg], axis=-1)
    log_score = 2 * named("reward")[..., None] - jnp.log(time + 1e-4)
    return jax.nn.log_softmax(2 * log_score, axis=1) - named("ahead")[..., None]


def uniform_prior(features: jax.Array) -> jax.Array:
    """[H, V, J] equal logits."""
    return jnp.zeros((*features.shape[:-1], REJOINS))
