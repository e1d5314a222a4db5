"""Scoring plans as an accelerator likes it: a block of calls at a time, with no loop over calls.

Within a block, which legs lead to which later ones comes from squaring a small
matrix. A leg's label is then a masked maximum of the labels that enter the block.
Shapes: as in `plans`; K blocks of S calls, in order of arrival.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, no_way
from od2n_jax.network.replay.plans import (
    LAST_KEY,
    Calls,
    Plans,
    Published,
    Replay,
    ScoringTables,
    calls_of,
    joining,
    number_bits,
    timely,
    window_of,
)
from od2n_jax.network.reward import reward
from od2n_jax.runtime.devices.batching import put_rows

_SQUARINGS = 6
_BLOCK = 2**_SQUARINGS  # S


class _Blocks(NamedTuple):
    """The table of labels has 2 S rows for each block: its legs', then its stops' after each call.

    The last call of the last block is never scored, so its rows stand for "no call".
    """

    staying: jax.Array  # [K, S] the row with which the leg begins, unless that is in this block
    feeder: jax.Array  # [K, S] the stop's last row, of earlier blocks, that is in time for the leg
    earlier: jax.Array  # [K, 2 S] for a stop's row, the last of that stop in earlier blocks
    # [K, 2 S, C, S] whether a row takes in those who enter the block on a leg, with at most so
    # many changes. With one layer, changes are either free or forbidden.
    reaches: jax.Array


def rewards(
    scoring: ScoringTables,
    published: Published,
    known: Replay,
    vehicles: jax.Array | None,
    plans: Plans,
) -> jax.Array:
    """[B] the reward when [B, K] vehicles, or else all, have [B, K, H] plans for the recorded."""
    if vehicles is not None:
        own = vehicles[:, None] == jnp.arange(len(published.stop))[:, None]

        def edited(old: jax.Array, new: jax.Array) -> jax.Array:
            new = jnp.take_along_axis(new, jnp.argmax(own, axis=2)[..., None], axis=1)
            return jnp.where(own.any(2)[..., None], new, old)

        plans = jax.tree.map(edited, known.plans, plans)
    return jax.vmap(lambda each: record(scoring, published, each).reward)(plans)


def record(scoring: ScoringTables, published: Published, plans: Plans) -> Replay:
    """Replay [F, H] plans."""
    fleet, remembered = published.stop.shape
    calls = Calls(*map(jnp.ravel, calls_of(scoring, published, jnp.arange(fleet), plans)))
    count = len(calls.key)
    key = jnp.pad(calls.key, (0, -count % _BLOCK), constant_values=LAST_KEY)
    key = lax.sort(key, is_stable=False)
    number = jnp.where(key < LAST_KEY, key % (1 << number_bits(published, plans)), count - 1)
    calls = Calls._make([*(field[number] for field in calls[:-1]), key])
    place = jnp.where(number == jnp.arange(count)[:, None], jnp.arange(len(key)), len(key) - 1)
    place = place.min(1)

    blocks = _blocks(calls, number, place, scoring, published)
    on_board = _merge(blocks, _given(calls, number, count // fleet, scoring, published))
    before, after = _covers(calls, on_board[:, 0], scoring)

    def worth(stop: jax.Array, arrive_s: jax.Array, *rest: jax.Array) -> jax.Array:
        return reward(window_of(scoring, stop, arrive_s, *rest), scoring.counted).sum()

    earned = jax.vmap(worth)(calls.stop, calls.arrive_s, before, after, key).sum(
        where=key < LAST_KEY
    )
    return Replay(earned, plans, place.reshape(fleet, -1)[:, remembered - 1 : -1], on_board, after)


def _blocks(
    calls: Calls, number: jax.Array, place: jax.Array, scoring: ScoringTables, published: Published
) -> _Blocks:
    """`number` is each call's in order of arrival, and `place` the other way round."""
    rules, (fleet, remembered, layers, _) = scoring.rules, published.on_board.shape
    index, last = jnp.arange(len(number)), len(number) - 1
    first, scored = index - index % _BLOCK, calls.key < LAST_KEY
    vehicle, own = jnp.divmod(number, len(place) // fleet)
    stop = jnp.where(scored, calls.stop, -1)
    ready_s = jnp.where(scored, calls.depart_s - rules.transfer_s, 2 * NO_WAY_S)

    def leg_row(at: Any) -> Any:
        return at + at - at % _BLOCK

    def stop_row(related: jax.Array) -> jax.Array:
        found = jnp.where(related & (index < first[:, None]), index, -1).max(1)
        return leg_row(jnp.where(found < 0, last, found)) + _BLOCK

    def pairs(this: jax.Array, that: jax.Array, holds: Any = jnp.equal) -> jax.Array:
        return holds(_cut(this)[..., None], _cut(that)[:, None])

    def chained(*steps: jax.Array) -> jax.Array:
        return reduce(
            lambda a, b: jnp.matmul(*(of.astype(jnp.bfloat16) for of in (a, b))) > 0, steps
        )

    # A published leg's label is known, so only the last of them hands its riders on.
    run = jnp.where(own < remembered - 1, -1 - number, vehicle)
    so_far = pairs(index, index, jnp.greater_equal)
    stays = so_far & pairs(run, run)
    feeds = pairs(calls.from_stop, stop) & pairs(ready_s, calls.arrive_s, jnp.greater_equal)
    change = chained(stays, feeds & (rules.max_transfers > 0), stays) | stays
    reaches = [stays] if layers > 1 else [change]
    for _ in range(layers - 1):
        reaches.append(chained(change, reaches[-1]))
    for _ in range(_SQUARINGS if layers == 1 else 0):
        reaches = [chained(*2 * reaches)]
    legs = jnp.stack(reaches, axis=2)
    same_stop = so_far & pairs(calls.stop, stop) & _cut(scored)[..., None]
    stops = chained(same_stop, legs.reshape(*stays.shape[:2], -1)).reshape(legs.shape)

    previous = place[number - 1]
    staying = leg_row(jnp.where(previous < first, previous, last))
    feeds = (calls.from_stop[:, None] == stop) & (calls.arrive_s <= ready_s[:, None])
    earlier = _cut(stop_row(jnp.where(scored, stop, -2)[:, None] == stop))
    return _Blocks(
        staying=_cut(jnp.where(own < remembered, leg_row(last), staying)),
        feeder=_cut(stop_row(feeds & (rules.max_transfers > 0))),
        earlier=jnp.concatenate([jnp.full_like(earlier, leg_row(last)), earlier], axis=1),
        reaches=jnp.concatenate([legs & _cut(scored)[..., None, None], stops], axis=1),
    )


def _given(
    calls: Calls, number: jax.Array, places: int, scoring: ScoringTables, published: Published
) -> jax.Array:
    """[K S, C, O] who is on each leg, if they take no other planned leg."""
    remembered, never = published.stop.shape[1], no_way(scoring.origins)
    vehicle, own = jnp.divmod(number, places)
    joins = jax.vmap(partial(joining, scoring))(scoring.at_stop[calls.from_stop], calls)
    known = published.on_board[vehicle, jnp.minimum(own, remembered - 1)]
    label = jnp.where(own[:, None, None] < remembered, known, joins)
    return jnp.where(calls.key[:, None, None] < LAST_KEY, label, never)


def _merge(blocks: _Blocks, given: jax.Array) -> jax.Array:
    """In order of arrival, the [1, O] label of each leg, with every change that is allowed.

    Each step is a few kernels, with or without `vmap`. Count them after any change.
    """
    (count, layers, origins), never = given.shape, no_way(given)
    layer, size = np.arange(layers), 2 * _BLOCK * layers

    def cells(rows: jax.Array) -> jax.Array:
        return rows[..., None] * layers + layer

    own = cells(2 * _BLOCK * jnp.arange(count // _BLOCK)[:, None] + np.arange(_BLOCK))
    # A change leads from each layer to the next.
    feeder, nobody = cells(blocks.feeder), 2 * count * layers - 1
    feeder = feeder if layers == 1 else jnp.where(layer == 0, nobody, feeder - 1)
    sources = jnp.concatenate([own, cells(blocks.staying), feeder, cells(blocks.earlier)], axis=1)

    def step(table: jax.Array, item: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        first, sources, reaches = item
        found = table.at[sources].get(mode="promise_in_bounds", wrap_negative_indices=False)
        # Without the barrier, XLA gathers each part by itself.
        found = lax.optimization_barrier(found)
        entering = reduce(jnp.maximum, jnp.split(found[: 3 * _BLOCK], 3))
        # Who has made d changes on entering may make c - d more, to be in layer c.
        allowed = reaches[:, np.maximum(layer[:, None] - layer, 0)]
        allowed &= (layer[:, None] >= layer)[..., None]
        labels = jnp.where(allowed[..., None], entering.swapaxes(0, 1), never).max((2, 3))
        labels = jnp.maximum(labels, found[3 * _BLOCK :]).reshape(size, origins)
        return put_rows(table, first, labels), None

    table = jnp.pad(_cut(given), ((0, 0), (0, _BLOCK), (0, 0), (0, 0)), constant_values=never)
    steps = size * jnp.arange(len(table)), sources, blocks.reaches
    table, _ = lax.scan(step, table.reshape(-1, origins), steps)
    return table.reshape(-1, 2, _BLOCK, layers, origins)[:, 0, :, -1].reshape(count, 1, origins)


def _covers(
    calls: Calls, on_board: jax.Array, scoring: ScoringTables
) -> tuple[jax.Array, jax.Array]:
    """In order of arrival, the [O] cover of each call's stop before the call and after it."""
    never, index = no_way(on_board), jnp.arange(len(on_board))
    arrived = jax.vmap(partial(timely, scoring))(on_board, calls.stop, calls.arrive_s)
    same_stop = (_cut(calls.stop)[..., None] == _cut(calls.stop)[:, None]) & np.tri(
        _BLOCK, dtype=bool
    )
    within = jnp.where(same_stop[..., None], _cut(arrived)[:, None], never).max(2)
    # In each block, the last call at the stop before this one.
    earlier = (calls.stop[:, None, None] == _cut(calls.stop)) & (_cut(index) < index[:, None, None])
    last = jnp.where(earlier, _cut(index), -1).max(2)
    before = jnp.where(last[..., None] < 0, never, within.reshape(arrived.shape)[last]).max(1)
    scored = calls.key[:, None] < LAST_KEY
    return before, jnp.where(scored, jnp.maximum(before, arrived), never)


def _cut(field: jax.Array) -> jax.Array:
    return field.reshape(-1, _BLOCK, *field.shape[1:])
