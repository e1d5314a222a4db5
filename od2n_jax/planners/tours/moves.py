"""The edits of tours: move a rider, let one take another's place, or swap two vehicles' stretches.

Shapes: as in `timing`; B edits.
"""

from functools import partial

import chex
import jax
import jax.numpy as jnp

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.planners.tours.timing import AIMS, TourProblem, Tours, tag_of, timed, untagged
from od2n_jax.search.waves import Edits

_DICE = 18
_CROSSING, _DISPLACING = 0.2, 0.35  # of the edits
_LEFT_OUT, _FIRST = 0.4, 0.2  # how often the rider is one with no tour, and the problem's first
_SOONER = 0.3, 0.1, 0.04  # how often a boarding is put one, two or three calls before its time
_LONGEST_WINDOW_S = 5400  # of a boarding, in which to look for its place


def draw_edits(problem: TourProblem, tours: Tours, key: jax.Array, width: int) -> Edits:
    """So many edits to [F] tours."""
    chex.assert_tree_shape_prefix(tours, problem.stretches.stop.shape)
    fleet, riders = len(tours.tag), jnp.arange(len(problem.kept))
    owner = jnp.full(len(riders), -1).at[untagged(tours.tag)[0]].set(jnp.arange(fleet)[:, None])
    real, dice = riders < problem.riders, jax.random.uniform(key, (width, _DICE))
    left_out = real & (owner < 0)
    weights = _LEFT_OUT * left_out / jnp.maximum(left_out.sum(), 1) + _FIRST * (riders == 0)
    total = jnp.cumsum(weights + (1 - _LEFT_OUT - _FIRST) * real / problem.riders)
    rider = jnp.minimum(
        jnp.searchsorted(total, dice[:, 0] * total[-1], method="compare_all"), problem.riders - 1
    )
    edit = partial(_edit, problem, tours, jnp.where(real, owner, -1))
    parts, tags, legal = jax.vmap(edit)(rider, dice)
    new = timed(problem, parts, tags)
    # The last call stays free, so a tour that has lost some is never taken.
    full = (untagged(tags[..., -1])[0] < problem.riders).any(1)
    return Edits(parts, new, legal & new.valid.all(1) & ~full)


def _edit(
    problem: TourProblem, tours: Tours, owner: jax.Array, rider: jax.Array, dice: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The [2] vehicles of one edit, their [2, H] tags, and whether it keeps whom it must."""
    fleet, nobody, source = len(tours.tag), len(owner) - 1, owner[rider]
    aboard = (source >= 0) & (problem.claims.latest_s[rider] < problem.claims.earliest_s[rider])
    target = jnp.where(aboard, source, _below(fleet, dice[1]))
    near = jnp.sum(tours.time_s[target] < _boarding_s(problem, rider, dice[2])) - (dice[3] < 0.5)
    displaces = (dice[4] < _DISPLACING) & (target != source)
    other = jnp.where(displaces, untagged(tours.tag[target, jnp.maximum(near, 0)])[0], nobody)
    # One whom a newcomer displaces goes to a third vehicle, or to none.
    third = (target + 1 + _below(fleet - 1, dice[5])) % fleet
    ousted = (source < 0) & (other != nobody) & ((third == target) | (dice[3] % 0.5 < 0.15))
    second = jnp.where(source >= 0, source, jnp.where((other == nobody) | ousted, target, third))

    splice = partial(_spliced, problem, tours)
    taker = splice(target, jnp.where(target == source, rider, other), rider, dice[2], dice[6:11])
    giver = splice(second, rider, other, dice[11], dice[12:17])
    moved = jnp.stack([taker, jnp.where(second == target, taker, giver)])

    crosses = (dice[4] > 1 - _CROSSING) & (source >= 0) & (source != target)
    parts = jnp.stack([target, second])
    from_s = jnp.where(untagged(tours.tag[second])[0] == rider, tours.time_s[second], NEVER_S).min()
    tags = jnp.where(crosses, _crossed(tours, parts, from_s, dice[6:12]), moved)
    return parts, tags, ~(ousted & problem.kept[other])


def _below(count: jax.Array | int, die: jax.Array) -> jax.Array:
    return (die * count).astype(int)


def _boarding_s(problem: TourProblem, rider: jax.Array, die: jax.Array) -> jax.Array:
    """A time at which the rider might board."""
    claim = jax.tree.map(lambda of: of[rider], problem.claims)
    from_s = jnp.maximum(claim.earliest_s, claim.soonest_s - claim.ride_s)
    direct_s = problem.terms.way_s[claim.origin, claim.destination]
    until_s = jnp.minimum(claim.latest_s, claim.due_s - direct_s)
    return from_s + _below(jnp.clip(until_s - from_s, 0, _LONGEST_WINDOW_S), die)


def _spliced(
    problem: TourProblem,
    tours: Tours,
    vehicle: jax.Array,
    leaving: jax.Array,
    coming: jax.Array,
    when: jax.Array,
    dice: jax.Array,
) -> jax.Array:
    """[H] a vehicle's tags without one rider and with another. Either may be nobody."""
    tags, times_s, nobody = tours.tag[vehicle], tours.time_s[vehicle], len(problem.kept) - 1
    call, stays = jnp.arange(len(tags)), untagged(tags)[0] != leaving
    stays |= leaving == nobody
    count = jnp.sum(stays & (times_s < NEVER_S))

    boarded_s = problem.boarded_s[coming, vehicle]
    may_board = problem.claims.earliest_s[coming] <= problem.claims.latest_s[coming]
    aboard = (boarded_s < NEVER_S) & ((dice[0] < 0.7) | ~may_board)
    board_s = jnp.where(aboard, boarded_s, _boarding_s(problem, coming, when))
    on = jnp.sum(stays & (times_s < board_s)) + (dice[1] > 0.85)
    on -= sum(dice[1] < chance for chance in _SOONER)
    on = jnp.where(aboard, 0, jnp.clip(on, 0, count))
    timely = jnp.sum(stays & (times_s < board_s + _below(problem.claims.ride_s[coming], dice[2])))
    off = jnp.clip(jnp.where(dice[3] < 0.5, timely, on + _below(4, dice[2] ** 2)), on, count)
    on, off = jnp.where(aboard, len(tags), on), off + ~aboard
    on, off = (jnp.where(coming == nobody, len(tags), at) for at in (on, off))

    source = call - (call > on) - (call > off)
    gone = jnp.where(stays, len(tags), call).min(), jnp.where(stays, -1, call).max()
    source += source >= gone[0]
    source += (source >= gone[1]) & (gone[1] > gone[0])
    hurried = (problem.terms.per_rider_s > 0) & (problem.claims.due_s[coming] < NEVER_S)
    tag = tag_of(coming, hurried * _below(AIMS, dice[4]), 0)
    old = tags[jnp.minimum(source, len(tags) - 1)]
    return jnp.where(call == on, tag, jnp.where(call == off, tag + 1, old))


def _crossed(tours: Tours, pair: jax.Array, from_s: jax.Array, dice: jax.Array) -> jax.Array:
    """[2, H] two vehicles swap what they do between two moments at which each is empty."""
    tags, times_s, empty = tours.tag[pair], tours.time_s[pair], tours.empty[pair]
    call, last = jnp.arange(tags.shape[1]), tags.shape[1] - 1

    def cut(time_s: jax.Array, dice: jax.Array) -> jax.Array:
        at = jnp.sum(times_s < time_s, axis=1, keepdims=True)
        earlier = jnp.where(empty & (call <= at), call, -1).max(1)
        later = jnp.where(empty & (call >= at), call, last).min(1)
        return jnp.where((dice < 0.5) & (earlier >= 0), earlier, later)[:, None]

    until_s = jnp.where(dice[0] < 0.4, NEVER_S, from_s + _below(3 * 3600, dice[1] ** 2) + 1)
    first = cut(from_s, dice[2:4])
    after = jnp.maximum(cut(until_s, dice[4:6]), first)
    taken, into = (after - first)[::-1], call - first
    theirs = jnp.take_along_axis(tags[::-1], first[::-1] + into, axis=1, mode="clip")
    own = jnp.where(into < 0, call, after + into - taken)
    own = jnp.take_along_axis(tags, own, axis=1, mode="clip")
    return jnp.where((into >= 0) & (into < taken), theirs, own)
