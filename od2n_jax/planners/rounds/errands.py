"""The edits of a service that answers known riders and parks: fetch one, stand by, or tidy up.

They are drawn by driving times alone, beside those that the prior draws. A hold is written HOLD, so
that it stays a hold wherever an edit puts it.
Shapes: F vehicles; H legs in a plan; Q known riders; B edits.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.replay.plans import Replay, seconds_of
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.planners.rounds.edits import HOLD
from od2n_jax.planners.rounds.features import LegStarts, Team

_FETCHING = 0.65  # of the errands, when a rider is known
_STANDING_BY = 0.35  # of the others
_SERVED = 0.2  # how often a rider whom the plans serve is drawn, against one whom they do not
# A place for a call is drawn by its seconds of detour, plus this share of the rider's own seconds.
_RIDERS_TIME = 0.5
_SPREAD = 0.07  # in ride limits: a place that costs this much more is e times less likely


class _Change(NamedTuple):
    """Before one leg come a stop and some holds, and before another a second stop."""

    vehicle: jax.Array
    first_leg: jax.Array
    first: jax.Array  # HOLD for none
    holds: jax.Array
    second_leg: jax.Array
    second: jax.Array  # HOLD for none
    kept: jax.Array  # [H] the legs that stay


def draw_errands(
    team: Team, starts: LegStarts, replayed: Replay, dice: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The [B] vehicles and their [B, H] new targets, from [5, B] uniform numbers."""
    context, origin, known_riders = team.context, team.origin, team.known_riders
    assert known_riders is not None and origin.locked is not None
    scoring, plans = context.scoring, replayed.plans
    holds = plans.stop == starts.from_stop
    live = starts.depart_s < jnp.minimum(scoring.horizon_s, origin.last_s)
    free = live & (jnp.arange(holds.shape[1]) >= origin.locked[:, None])

    rows, ends = replayed.place[:, 1:].ravel(), plans.stop.ravel()
    covers = seconds_of(scoring, replayed.covered[rows][:, known_riders.origin]) + scoring.first_s
    served = ((ends[:, None] == known_riders.destination) & (covers >= known_riders.ready_s)).any(0)
    weight = jnp.where(served, _SERVED, 1) * (known_riders.ready_s < NEVER_S)
    rider = _pick(weight, dice[0])
    fetch = partial(_fetch, team, starts, plans.stop, live)
    fetched = jax.vmap(fetch)(rider, dice[1:4].T)
    tidied, moved = _tidy(holds, free, dice), _stand_by(team, holds, free, dice)
    tidied = jax.tree.map(partial(jax.vmap(jnp.where), dice[0] < _STANDING_BY), moved, tidied)

    fetches = (dice[4] < _FETCHING) & (weight.sum() > 0)
    changes = jax.tree.map(partial(jax.vmap(jnp.where), fetches), fetched, tidied)
    targets = jnp.where(holds, HOLD, plans.stop)[changes.vehicle]
    return changes.vehicle, jax.vmap(_changed)(targets, changes)


def _fetch(
    team: Team,
    starts: LegStarts,
    stops: jax.Array,
    live: jax.Array,
    rider: jax.Array,
    dice: jax.Array,
) -> _Change:
    """Call at both ends of a rider's trip, and hold at the first until the rider is ready."""
    context, origin, known_riders = team.context, team.origin, team.known_riders
    assert known_riders is not None and origin.locked is not None
    rules, legs, way_s = context.scoring.rules, stops.shape[1], context.way_s
    start, end = known_riders.origin[rider], known_riders.destination[rider]
    ready_s = known_riders.ready_s[rider]
    hold_s, leg = HOLD_S + rules.dwell_s, jnp.arange(legs)

    def detour_s(here: jax.Array, via: jax.Array, there: jax.Array, holds: jax.Array) -> jax.Array:
        return way_s(here, via) + jnp.where(holds, 0, way_s(via, there) - way_s(here, there))

    def chances(cost_s: jax.Array, possible: jax.Array) -> jax.Array:
        cost_s = jnp.where(possible, cost_s, UNLIMITED)
        return jnp.exp((cost_s.min() - cost_s) / (_SPREAD * rules.max_ride_s))

    holds = stops == starts.from_stop
    there_s = starts.depart_s + way_s(starts.from_stop, start)
    early_s, late_s = jnp.maximum(ready_s - there_s, 0), jnp.maximum(there_s - ready_s, 0)
    passes = (starts.from_stop == start) & (early_s == 0) & ~holds
    possible = live & (passes | (leg >= origin.locked[:, None])) & (late_s <= rules.max_wait_s)
    possible &= early_s < (legs - 2 - leg) * hold_s
    if origin.fleet.rostered:
        possible &= origin.fleet.seats[:, None] >= known_riders.party[rider]
    added_s = detour_s(starts.from_stop, start, stops, holds)
    # Of a row of holds, the first is the place to leave from.
    again = holds & jnp.roll(holds, 1, 1) & (leg > origin.locked[:, None]) & (early_s == 0)
    weight = chances(added_s + _RIDERS_TIME * (late_s + early_s / 2), possible & ~again)
    vehicle = _pick(weight.sum(1), dice[0])
    first = _pick(weight[vehicle], dice[1])

    waits = -(-early_s[vehicle, first] // hold_s)
    board_s, locked = there_s[vehicle, first] + waits * hold_s, origin.locked[vehicle]
    added_s, stops, holds = added_s[vehicle, first] + waits * hold_s, stops[vehicle], holds[vehicle]
    here = jnp.where(leg == first, start, starts.from_stop[vehicle])
    arrive_s = jnp.where(leg == first, board_s, starts.depart_s[vehicle] + added_s)
    ride_s = arrive_s + way_s(here, end) - board_s
    more_s = detour_s(here, end, stops, holds)
    possible = (leg >= jnp.maximum(first, locked)) & (ride_s <= rules.max_ride_s + rules.dwell_s)
    second = _pick(chances(more_s + _RIDERS_TIME * ride_s, possible), dice[2])
    second = jnp.maximum(second, first)

    # Later holds make way for the added time, so that later calls keep theirs.
    spare = holds & (leg >= jnp.maximum(first, locked))
    dropped = spare & (jnp.cumsum(spare) <= (added_s + more_s[second]) // hold_s)
    return _Change(
        vehicle=vehicle,
        first_leg=first,
        first=jnp.where(starts.from_stop[vehicle, first] == start, HOLD, start),
        holds=waits,
        second_leg=second,
        second=jnp.where((stops[second] == end) & ~holds[second], HOLD, end),
        kept=~dropped,
    )


def _tidy(holds: jax.Array, free: jax.Array, dice: jax.Array) -> _Change:
    """Park from a leg on, drop one stop or two, drop some holds, or add some."""
    legs, leg = holds.shape[1], jnp.arange(holds.shape[1])
    moves = free & ~holds
    # Only holds before a drive are worth dropping, and early ones most.
    idles = free & holds & (leg < jnp.where(moves, leg, 0).max(1, keepdims=True))
    parks, drops, drops_two, hurries, waits = (dice[1] * 6).astype(int)[None].clip(
        max=4
    ) == jnp.array([[0], [1], [2], [4], [3]])
    idle, move = (_pick((where / (2 + leg)).ravel(), dice[2]) for where in (idles, moves))
    vehicle, at = jnp.divmod(jnp.where(hurries, idle, move), legs)
    count = jnp.exp2(5 * dice[3] ** 2).astype(int)

    onward, own = leg >= at[:, None], holds[vehicle]
    nth_move, nth_hold = (jnp.cumsum(onward & kind, axis=1) for kind in (~own, own))
    other = 2 + (3 * dice[3, :, None] ** 2).astype(int)
    dropped = parks[:, None] | (hurries[:, None] & own & (nth_hold <= count[:, None]))
    dropped |= (drops | drops_two)[:, None] & ~own & (nth_move == 1)
    dropped |= drops_two[:, None] & ~own & (nth_move == other)
    none = jnp.full_like(at, HOLD)
    return _Change(vehicle, at, none, waits * count, at, none, ~(onward & dropped))


def _stand_by(team: Team, holds: jax.Array, free: jax.Array, dice: jax.Array) -> _Change:
    """After a vehicle's last drive, or in place of it, go and wait where riders set out."""
    leg = jnp.arange(holds.shape[1])
    vehicle = _pick(free.any(1), dice[1])
    last = jnp.where(~holds, leg, -1).max(1)[vehicle]
    at = jnp.clip(last + (dice[3] < 0.6), jnp.asarray(team.origin.locked)[vehicle], leg[-1])
    stop, none = _pick(team.context.leaving_per_s, dice[2]), jnp.full_like(at, HOLD)
    return _Change(vehicle, at, stop, 0 * at, at, none, leg < at[:, None])


def _changed(targets: jax.Array, change: _Change) -> jax.Array:
    """[H] the plan after a change. What it leaves empty at the end is held."""
    leg = jnp.arange(len(targets))
    ahead = jnp.cumsum(change.kept) - change.kept
    first, second = (change.first != HOLD) + change.holds, change.second != HOLD
    place = ahead + (leg >= change.first_leg) * first + (leg >= change.second_leg) * second
    moved = jnp.where(change.kept & (place == leg[:, None]), targets, HOLD).max(1)
    moved = jnp.where(
        (leg == ahead[change.first_leg]) & (change.first != HOLD), change.first, moved
    )
    return jnp.where((leg == ahead[change.second_leg] + first) & second, change.second, moved)


def _pick(weights: jax.Array, dice: jax.Array) -> jax.Array:
    """An index for each uniform number, in proportion to one row of weights."""
    total = jnp.cumsum(weights)
    return jnp.sum(total[:-1] <= dice[..., None] * total[-1], axis=-1)
