"""What the prior sees of a site: a vehicle, one leg of its plan, and a stop to go to instead.

Times are in units of the ride limit, and riders in units of an average stop's demand over that
time, so the features mean the same in any city and for any fleet.
Shapes: F vehicles; H legs in a plan; V stops; S sites; T steps of the horizon.
"""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.fleet import PARKED
from od2n_jax.network.replay.plans import (
    Plans,
    Published,
    Replay,
    ScoringTables,
    seconds_of,
    timely,
    window_of,
)
from od2n_jax.network.reward import reward
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.planners.base import DecisionPoint, KnownRiders
from od2n_jax.planners.rounds.edits import KINDS, Origin, Partners, Sites
from od2n_jax.runtime.devices.batching import for_each, one_kernel_on_cpu, row

_OF_A_STOP = (
    "leg",  # driving time
    "reward",  # of arriving there, given the calls before
    "sole_reward",  # the part that the next call there will not collect
    "riders",  # waiting there
    "riders_onward",  # those of them bound for this plan's next stops
    "others_before",  # since a vehicle last called there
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
    "keeps",  # the stop is the leg's planned end
    "detour_moving",
    "detour_reversing",
    "detour_swapping",  # of the other vehicle
    "notice",
    "limits_seats",
    "this_load",  # as a share of the seats
    "next_load",
)
"""New ones go last, so that a prior which was trained on the first few still works."""

FIRST_FEATURES, SECOND_FEATURES = FEATURES.index("keeps"), FEATURES.index("notice")
"""How many there are in checkpoints of the format versions 1 and 2."""

_STEPS = 48
_ONWARD_LEGS = 4
_NO_CALL = 2**30


class RoundContext(NamedTuple):
    """What holds for a whole round."""

    scoring: ScoringTables
    path_s: jax.Array  # [V, V] with the dwell, and at most two ride limits
    per_s: jax.Array  # [V, V] the forecast, by destination and origin
    leaving_per_s: jax.Array  # [V]
    unserved: jax.Array  # [V] by origin
    demand: jax.Array  # [V] the feature
    unit: jax.Array  # [] riders
    end_s: jax.Array  # []
    fleet: jax.Array  # [] the feature
    notice: jax.Array  # [] the feature

    def way_s(self, here: jax.Array, there: jax.Array) -> jax.Array:
        return jnp.where(here == there, 0, self.path_s[here, there])


class Team(NamedTuple):
    """The vehicles that are searched together, with all that holds for them in a round."""

    context: RoundContext
    origin: Origin
    published: Published
    known_riders: KnownRiders | None
    substrate: Substrate
    routes: jax.Array  # [V, H] the greedy one from each stop


class LegStarts(NamedTuple):
    """[F, H] how each planned leg begins."""

    from_stop: jax.Array
    depart_s: jax.Array


def round_context(
    decision: DecisionPoint, scoring: ScoringTables, unserved: jax.Array
) -> RoundContext:
    chex.assert_equal_shape([unserved, decision.rates.per_s, decision.graph.covered])
    service, per_s, stops = decision.service, decision.rates.per_s, len(unserved)
    ride_s, vehicles = service.rules.max_ride_s, jnp.sum(service.depots != PARKED)
    substrate, moves = service.substrate, ~jnp.eye(stops, dtype=bool)
    path_s = substrate.taking_s(substrate.path_s, moves, decision.depart_s)
    return RoundContext(
        scoring=scoring,
        path_s=jnp.minimum(path_s, 2 * ride_s) + service.rules.dwell_s,
        per_s=per_s,
        leaving_per_s=per_s.sum(0),
        unserved=unserved.sum(1),
        demand=_amount(stops * (per_s.sum(0) + per_s.sum(1)) / (2 * per_s.sum() + 1e-12)),
        unit=per_s.sum() * ride_s / stops + 1e-9,
        end_s=jnp.asarray(service.end_s),
        fleet=jnp.clip(jnp.log(vehicles / stops) / 2 + 0.5, -1, 1),
        notice=jnp.minimum(service.lead_s / ride_s, 1) - 1,
    )


def leg_starts(plans: Plans, origin: Origin) -> LegStarts:
    chex.assert_shape([origin.stop, origin.depart_s], plans.stop.shape[:-1])
    arrivals_s = plans.arrive_s[..., :-1] + origin.dwell_s
    return LegStarts(
        jnp.concatenate([origin.stop[..., None], plans.stop[..., :-1]], axis=-1),
        jnp.concatenate([origin.depart_s[..., None], arrivals_s], axis=-1),
    )


def describe(
    team: Team, starts: LegStarts, replayed: Replay, sites: Sites
) -> tuple[jax.Array, Partners]:
    """[S, len(FEATURES)] features, each of the order of 1, and the calls that edits can use."""
    chex.assert_equal_shape([*starts, *replayed.plans])
    chex.assert_shape(list(sites), (len(sites.stop),))
    context, seats = team.context, jnp.maximum(team.origin.fleet.seats, 1)
    scoring, path_s, plans = context.scoring, context.path_s, replayed.plans
    legs, way_s = plans.stop.shape[1], context.way_s
    ride_s, dwell_s = scoring.rules.max_ride_s, scoring.rules.dwell_s
    stops, arrivals_s = plans.stop.ravel(), plans.arrive_s.ravel()
    from_stops, departures_s = starts.from_stop.ravel(), starts.depart_s.ravel()

    # The plans' own calls are described as sites too, and come first.
    planned = len(stops)
    call = jnp.concatenate([jnp.arange(planned), sites.vehicle * legs + sites.leg])
    stop = jnp.concatenate([stops, sites.stop])
    from_stop, depart_s = from_stops[call], jnp.minimum(departures_s[call], scoring.horizon_s)
    leg_s = path_s[from_stop, stop]
    arrive_s = depart_s + leg_s - dwell_s
    before, after, first = _neighbours(plans, scoring, stop, arrive_s)
    own_before, own_after = _own_calls(plans.stop, call, stop)

    def numbered(call: jax.Array) -> jax.Array:
        """Its row in the replay."""
        return jnp.where(call < 0, len(replayed.covered) - 1, replayed.place[:, 1:].ravel()[call])

    def later(call: jax.Array, steps: int) -> jax.Array:
        return call + jnp.minimum(steps, legs - 1 - call % legs)

    def duration(seconds: jax.Array) -> jax.Array:
        return 2 * jnp.sqrt(jnp.clip(seconds / ride_s, 0, 1.5)) - 1

    def time_of(call: jax.Array, otherwise_s: int) -> jax.Array:
        return jnp.where(call < 0, otherwise_s, arrivals_s[call])

    # A leg that ends past the horizon has no label, and the one before it is nearly the same.
    label = replayed.place[call // legs, call % legs + (arrivals_s[call] <= scoring.horizon_s)]
    covers = numbered(before), numbered(jnp.where(after < 0, before, after))
    rewards = _rewards(
        scoring, replayed._replace(rest=None), (label, stop, arrive_s - scoring.first_s, *covers)
    )
    since_s = jnp.minimum(arrive_s - time_of(before, -UNLIMITED), scoring.rules.max_wait_s)
    riders = (
        jnp.where(before < 0, context.unserved[stop], 0) + context.leaving_per_s[stop] * since_s / 2
    )
    onward = jnp.zeros(())
    for step in range(_ONWARD_LEGS):
        onto = later(call, step)
        covered_s = seconds_of(scoring, replayed.covered[numbered(before[onto]), stop])
        covered_s = jnp.maximum(covered_s, scoring.covered[stops[onto], stop]) + scoring.first_s
        onward += context.per_s[stops[onto], stop] * jnp.clip(arrive_s - covered_s, 0, ride_s)
    left_s = jnp.where(own_before < 0, -UNLIMITED, arrivals_s[own_before])
    of_a_stop = [
        duration(leg_s),
        *(_amount(count / context.unit) for count in (*rewards, riders, onward)),
        duration(arrive_s - time_of(before, -UNLIMITED)),
        duration(time_of(after, UNLIMITED) - arrive_s),
        duration(arrive_s - jnp.where(stop == from_stop, depart_s, left_s)),
    ]

    of_a_plan = jnp.stack([feature[:planned] for feature in of_a_stop], axis=1)
    call, stop, from_stop, depart_s, leg_s, arrive_s, before, after, first, own, *of_a_stop = (
        field[planned:]
        for field in (
            *(call, stop, from_stop, depart_s, leg_s, arrive_s, before, after, first, own_after),
            *of_a_stop,
        )
    )
    sooner = arrive_s - time_of(before, -UNLIMITED) < time_of(after, UNLIMITED) - arrive_s
    nearest = jnp.where(sooner, before, after)
    nearest = jnp.where(nearest // legs == sites.vehicle, -1, nearest)

    def detour(extra_s: jax.Array, real: jax.Array | bool = True) -> jax.Array:
        extra = 8 * extra_s / ride_s
        return jnp.where(real, 3 * extra / (2 + jnp.abs(extra)), 0)

    def rejoining_s(skipped: int) -> jax.Array:
        onto = later(call, skipped)
        planned_s = jnp.minimum(arrivals_s[onto] - depart_s + dwell_s, 2 * ride_s)
        return leg_s + way_s(stop, stops[onto]) - planned_s

    def load(call: jax.Array) -> jax.Array:
        if replayed.load is None:
            return jnp.zeros(())
        riders = replayed.load[numbered(call)].mean(1) * (arrivals_s[call] <= scoring.horizon_s)
        return jnp.minimum(riders / seats[sites.vehicle], 2)

    end, past = stops[call], stops[later(own, 1)]
    unmoved_s = path_s[from_stops[own], stop] + way_s(stop, past) - way_s(from_stops[own], past)
    reversed_s = leg_s + way_s(end, past) - path_s[from_stop, end] - way_s(stop, past)
    swapped_s = departures_s[nearest] + path_s[from_stops[nearest], end] - arrivals_s[call]
    came_from = from_stops[call - (sites.leg > 0)]
    came_s = path_s[came_from, from_stop]
    turned = (came_s + leg_s - path_s[came_from, stop]) / (2 * jnp.minimum(came_s, leg_s))
    features = [
        *of_a_stop,
        duration(time_of(own, UNLIMITED) - depart_s),
        detour(rejoining_s(0)),
        *of_a_plan[call].T,
        *of_a_plan[later(call, 1)].T,
        detour(rejoining_s(1)),
        detour(rejoining_s(2)),
        jnp.where(came_from == from_stop, 0.5, jnp.clip(turned, 0, 1)),
        stop == from_stop,
        stop == stops[later(call, 1)],
        stop == stops[later(call, 2)],
        context.demand[stop],
        2 * (depart_s - scoring.first_s) / (scoring.horizon_s - scoring.first_s) - 1,
        jnp.clip((context.end_s - depart_s) / ride_s, -1, 1),
        context.fleet,
        stop == end,
        detour(rejoining_s(0) - unmoved_s, own > call),
        detour(reversed_s, own > call),
        detour(jnp.clip(swapped_s, -ride_s, ride_s), nearest >= 0),
        context.notice,
        jnp.asarray(replayed.load is not None),
        load(call),
        load(later(call, 1)),
    ]
    # Stacked first and then turned, since a CPU writes whole rows much faster than columns.
    rows = [jnp.broadcast_to(feature, stop.shape).astype(float) for feature in features]
    return jnp.stack(rows).T, Partners(own, nearest, first)


def _neighbours(
    plans: Plans, scoring: ScoringTables, stop: jax.Array, time_s: jax.Array
) -> tuple[jax.Array, ...]:
    """The planned call at each stop before a time, the one after it, and the first; or -1.

    Of several calls in the step that holds the time, one may be passed over.
    """
    stops, arrivals_s = plans.stop.ravel(), plans.arrive_s.ravel()
    size = 1 << len(stops).bit_length()
    span_s = jnp.minimum(scoring.horizon_s - scoring.first_s, _NO_CALL // size - 2)
    step_s = span_s // _STEPS + 1
    since_s = arrivals_s - scoring.first_s
    cell = jnp.where(since_s <= span_s, since_s // step_s + 1, _STEPS + 2), stops
    key, shape = since_s * size + jnp.arange(len(stops)), (_STEPS + 2, len(scoring.covered))
    last = _running(jnp.maximum, jnp.full(shape, -1).at[cell].max(key, mode="drop"))
    following = jnp.full(shape, _NO_CALL).at[cell].min(key, mode="drop")
    following = _running(jnp.minimum, following[::-1])[::-1]

    since_s = jnp.minimum(time_s - scoring.first_s, span_s + 1)
    step = jnp.minimum(since_s // step_s + 1, _STEPS)
    before, after = last[step, stop], following[step, stop]
    before = jnp.where(before < since_s * size, before, last[step - 1, stop])
    after = jnp.where(after >= (since_s + 1) * size, after, following[step + 1, stop])
    found = before, after, following[0, stop]
    return tuple(jnp.where((key < 0) | (key == _NO_CALL), -1, key & (size - 1)) for key in found)


def _own_calls(stops: jax.Array, call: jax.Array, stop: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The vehicle's last call at each stop before a call, and its first from then on; or -1."""
    legs = stops.shape[1]
    vehicle, leg = jnp.divmod(call, legs)
    index, there = jnp.arange(legs), stops[vehicle] == stop[:, None]
    before = jnp.where(there & (index < leg[:, None]), index, -1).max(1)
    after = jnp.where(there & (index >= leg[:, None]), index, legs).min(1)
    return (
        jnp.where(before < 0, -1, call - leg + before),
        jnp.where(after == legs, -1, call - leg + after),
    )


@one_kernel_on_cpu
def _rewards(scoring: ScoringTables, replayed: Replay, arrivals: tuple) -> tuple[jax.Array, ...]:
    """Of a call's riders arriving at a stop and time, against the cover of each of two calls."""

    def one(arrival: tuple) -> tuple[jax.Array, ...]:
        call, stop, arrive_s, *rivals = arrival
        label = timely(scoring, row(replayed.on_board, call)[-1], stop, arrive_s)
        covers = (row(replayed.covered, rival) for rival in rivals)
        windows = (window_of(scoring, stop, arrive_s, c, jnp.maximum(c, label)) for c in covers)
        return tuple(reward(window, scoring.counted).sum() for window in windows)

    return for_each(one, arrivals)


def _running(combine: Callable[[jax.Array, jax.Array], jax.Array], rows: jax.Array) -> jax.Array:
    """A running maximum or minimum down the rows, by doubling."""
    for shift in (1 << power for power in range((len(rows) - 1).bit_length())):
        rows = jnp.concatenate([rows[:shift], combine(rows[shift:], rows[:-shift])])
    return rows


def _amount(ratio: jax.Array) -> jax.Array:
    return jnp.log(jnp.clip(ratio, 0, 100) + 0.005) / 2 + 1


def uniform_prior(features: jax.Array) -> jax.Array:
    """[S, len(KINDS)] logits that prefer nothing."""
    return jnp.zeros((*features.shape[:-1], len(KINDS)))


def greedy_prior(features: jax.Array) -> jax.Array:
    """[S, len(KINDS)] logits: the squared reward per second of driving and detour."""
    chex.assert_axis_dimension(features, -1, len(FEATURES))

    def named(name: str) -> jax.Array:
        return features[..., FEATURES.index(name)]

    def share_of_ride(detour: jax.Array) -> jax.Array:
        return jnp.maximum(detour, 0) / (4 * (3 - jnp.abs(detour)))

    detours = {
        "insert": "detour",
        "replace": "detour_replacing_one",
        "replace_two": "detour_replacing_two",
        "move": "detour_moving",
        "reverse": "detour_reversing",
        "swap": "detour_swapping",
        "follow": "detour_replacing_two",
        "pair": "detour_replacing_one",
    }
    leg = ((named("leg") + 1) / 2) ** 2
    times = [leg + share_of_ride(named(detours[k])) if k in detours else leg for k in KINDS]
    return 2 * (2 * named("reward")[..., None] - jnp.log(jnp.stack(times, axis=-1) + 1e-4))
