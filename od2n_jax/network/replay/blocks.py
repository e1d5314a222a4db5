"""Scoring a few plans on an accelerator: a block of calls at a time, with no loop over calls.

Within a block, which legs lead to which later ones comes from squaring a small
matrix. A leg's label is then a masked maximum of the labels that enter the block.
Shapes: as in `ordered`; K blocks of S calls.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, after_change, no_way
from od2n_jax.network.replay.loads import charge, riders_in, sources
from od2n_jax.network.replay.ordered import (
    A_RIDER,
    BLOCK,
    SQUARINGS,
    earnings,
    in_order,
    windows_of,
)
from od2n_jax.network.replay.plans import (
    LAST_KEY,
    Calls,
    Plans,
    Published,
    Replay,
    ScoringTables,
    changing,
    joining,
    timely,
)
from od2n_jax.runtime.devices.batching import put_rows

_DOUBLINGS = 5  # loads are handed back over up to 2 to this power legs of a journey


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
    changes: jax.Array | None  # [K, 2 S, S] the fewest that it takes, if labels lose by them


def record(scoring: ScoringTables, published: Published, plans: Plans, most: int | None) -> Replay:
    """Replay [F, H] plans."""
    fleet, remembered = published.stop.shape
    calls, number = in_order(scoring, published, plans, most)
    key, count = calls.key, fleet * (remembered + plans.stop.shape[1] + 1)
    place = jnp.where(number == jnp.arange(count)[:, None], jnp.arange(len(key)), len(key) - 1)
    place = place.min(1)

    blocks = _blocks(calls, number, place, scoring, published)
    on_board = _merge(blocks, _given(calls, number, count // fleet, scoring, published), scoring)
    arrived = jax.vmap(partial(timely, scoring))(on_board[:, -1], calls.stop, calls.arrive_s)
    before, after = _at_stops(calls, arrived)
    windows = windows_of(scoring, calls, before, after)
    earned, load = earnings(scoring, windows), None
    if scoring.crowding is not None:
        riders = jax.vmap(partial(riders_in, scoring))(windows)
        load = _loads(calls, place[number - 1], on_board[:, -1], riders, scoring)
        earned -= jax.vmap(partial(charge, scoring))(calls, load)
    place = place.reshape(fleet, -1)[:, remembered - 1 : -1]
    return Replay(earned.sum(where=key < LAST_KEY), plans, place, on_board, after, load=load)


def _blocks(
    calls: Calls, number: jax.Array, place: jax.Array, scoring: ScoringTables, published: Published
) -> _Blocks:
    """`number` is each call's in order of arrival, and `place` the other way round."""
    rules, (fleet, remembered, layers, _) = scoring.rules, published.on_board.shape
    index, last = jnp.arange(len(number)), len(number) - 1
    first, scored = index - index % BLOCK, calls.key < LAST_KEY
    vehicle, own = jnp.divmod(number, len(place) // fleet)
    stop = jnp.where(scored, calls.stop, -1)
    ready_s = jnp.where(scored, calls.depart_s - rules.transfer_s, 2 * NO_WAY_S)

    def leg_row(at: Any) -> Any:
        return at + at - at % BLOCK

    def stop_row(related: jax.Array) -> jax.Array:
        found = jnp.where(related & (index < first[:, None]), index, -1).max(1)
        return leg_row(jnp.where(found < 0, last, found)) + BLOCK

    def pairs(this: jax.Array, that: jax.Array, holds: Any = jnp.equal) -> jax.Array:
        return holds(_cut(this)[..., None], _cut(that)[:, None])

    def chained(*steps: jax.Array) -> jax.Array:
        return reduce(
            lambda a, b: jnp.matmul(*(of.astype(jnp.bfloat16) for of in (a, b))) > 0, steps
        )

    # A published leg's label is known, so only the last of them hands its riders on.
    run = jnp.where(own < remembered - 1, -1 - number, vehicle)
    known = own < remembered
    if scoring.closed is not None:
        closed = jnp.pad(scoring.closed, ((0, 0), (remembered, 1))).ravel()
        run = jnp.where(run < 0, run, run + closed.cumsum()[number])
        known |= closed[number]
    so_far = pairs(index, index, jnp.greater_equal)
    stays = so_far & pairs(run, run)
    feeds = pairs(calls.from_stop, stop) & pairs(ready_s, calls.arrive_s, jnp.greater_equal)
    change = chained(stays, feeds & (rules.max_transfers > 0), stays) | stays
    reaches = [stays] if layers > 1 else [change]
    for _ in range(layers - 1):
        reaches.append(chained(change, reaches[-1]))
    for _ in range(SQUARINGS if layers == 1 else 0):
        reaches = [chained(*2 * reaches)]
    legs = jnp.stack(reaches, axis=2)
    same_stop = so_far & pairs(calls.stop, stop) & _cut(scored)[..., None]
    stops = chained(same_stop, legs.reshape(*stays.shape[:2], -1)).reshape(legs.shape)

    changes = None
    if scoring.change_loss is not None:
        never = np.int8(BLOCK - 1)
        changes = jnp.where(stays, np.int8(0), jnp.where(change, np.int8(1), never))
        for _ in range(SQUARINGS if layers == 1 else max(layers - 2, 0).bit_length()):
            changes = jnp.minimum((changes[..., None] + changes[:, None]).min(2), never)
        at_stops = jnp.where(same_stop[..., None], changes[:, None], never).min(2)
        changes = jnp.concatenate([changes, at_stops], axis=1)

    previous = place[number - 1]
    staying = leg_row(jnp.where(previous < first, previous, last))
    feeds = (calls.from_stop[:, None] == stop) & (calls.arrive_s <= ready_s[:, None])
    earlier = _cut(stop_row(jnp.where(scored, stop, -2)[:, None] == stop))
    return _Blocks(
        staying=_cut(jnp.where(known, leg_row(last), staying)),
        feeder=_cut(stop_row(feeds & (rules.max_transfers > 0))),
        earlier=jnp.concatenate([jnp.full_like(earlier, leg_row(last)), earlier], axis=1),
        reaches=jnp.concatenate([legs & _cut(scored)[..., None, None], stops], axis=1),
        changes=changes,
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


def _merge(blocks: _Blocks, given: jax.Array, scoring: ScoringTables) -> jax.Array:
    """In order of arrival, the [C, O] label of each leg, or without loads its last layer.

    Each step is a few kernels, with or without `vmap`. Count them after any change.
    """
    (count, layers, origins), never = given.shape, no_way(given)
    layer, size = np.arange(layers), 2 * BLOCK * layers

    def cells(rows: jax.Array) -> jax.Array:
        return rows[..., None] * layers + layer

    own = cells(2 * BLOCK * jnp.arange(count // BLOCK)[:, None] + np.arange(BLOCK))
    # A change leads from each layer to the next.
    feeder, nobody = cells(blocks.feeder), 2 * count * layers - 1
    feeder = feeder if layers == 1 else jnp.where(layer == 0, nobody, feeder - 1)
    read = jnp.concatenate([own, cells(blocks.staying), feeder, cells(blocks.earlier)], axis=1)

    def step(table: jax.Array, item: tuple) -> tuple[jax.Array, None]:
        first, read, reaches, changes = item
        found = table.at[read].get(mode="promise_in_bounds", wrap_negative_indices=False)
        # Without the barrier, XLA gathers each part by itself.
        found = lax.optimization_barrier(found)
        joins, stays, fed = jnp.split(found[: 3 * BLOCK], 3)
        entering = reduce(jnp.maximum, [joins, stays, changing(scoring, fed)]).swapaxes(0, 1)
        if changes is not None:
            lost = changes[:, None, None, :, None].astype(jnp.int32) * scoring.change_loss
            entering = after_change(entering, lost)
        # Who has made d changes on entering may make c - d more, to be in layer c.
        allowed = reaches[:, np.maximum(layer[:, None] - layer, 0)]
        allowed &= (layer[:, None] >= layer)[..., None]
        labels = jnp.where(allowed[..., None], entering, never).max((2, 3))
        labels = jnp.maximum(labels, found[3 * BLOCK :]).reshape(size, origins)
        return put_rows(table, first, labels), None

    table = jnp.pad(_cut(given), ((0, 0), (0, BLOCK), (0, 0), (0, 0)), constant_values=never)
    steps = size * jnp.arange(len(table)), read, blocks.reaches, blocks.changes
    table, _ = lax.scan(step, table.reshape(-1, origins), steps)
    kept = layers if scoring.crowding else 1
    legs = table.reshape(-1, 2, BLOCK, layers, origins)[:, 0, :, -kept:]
    return legs.reshape(count, kept, origins)


def _loads(
    calls: Calls, previous: jax.Array, label: jax.Array, riders: jax.Array, scoring: ScoringTables
) -> jax.Array:
    """In order of arrival, the [U] load of each leg, from its [O] label and [U, O] new riders.

    Each step hands riders back twice as far as the one before, to a source's source.
    """
    index, origins = jnp.arange(len(label)), jnp.arange(label.shape[1])
    scored, nowhere = calls.key < LAST_KEY, len(label) - 1
    ready_s = calls.depart_s - scoring.rules.transfer_s
    feeds = (calls.from_stop[:, None] == calls.stop) & (calls.arrive_s <= ready_s[:, None]) & scored
    feeder = jnp.where(feeds, index, -1).max(1)
    before, at_stop = _at_stops(calls, label)
    _, bringer = _at_stops(calls, jnp.where(label > before, index[:, None], -1))
    stays, changes = jax.vmap(partial(sources, scoring))(
        calls, label, label[previous], at_stop[feeder]
    )
    planned = (scored & (calls.depart_s > NO_WAY_S))[:, None]
    source = jnp.where(stays, previous[:, None], jnp.where(changes, bringer[feeder], nowhere))
    source = jnp.where(planned, source, nowhere)
    flow = jnp.where(planned[..., None], jnp.round(A_RIDER * riders.swapaxes(1, 2)), 0).astype(int)
    for _ in range(_DOUBLINGS):
        flow = flow.at[jnp.where(source < nowhere, source, len(label)), origins].add(
            flow, mode="drop"
        )
        source = source[source, origins]
    return jnp.where(planned, (flow / A_RIDER).sum(1), 0)


def _at_stops(calls: Calls, arrived: jax.Array) -> tuple[jax.Array, jax.Array]:
    """In order of arrival, the greatest [O] so far at each call's stop: before it, and after."""
    never, index = no_way(arrived), jnp.arange(len(arrived))
    same_stop = (_cut(calls.stop)[..., None] == _cut(calls.stop)[:, None]) & np.tri(
        BLOCK, dtype=bool
    )
    within = jnp.where(same_stop[..., None], _cut(arrived)[:, None], never).max(2)
    # In each block, the last call at the stop before this one.
    earlier = (calls.stop[:, None, None] == _cut(calls.stop)) & (_cut(index) < index[:, None, None])
    last = jnp.where(earlier, _cut(index), -1).max(2)
    before = jnp.where(last[..., None] < 0, never, within.reshape(arrived.shape)[last]).max(1)
    scored = calls.key[:, None] < LAST_KEY
    return before, jnp.where(scored, jnp.maximum(before, arrived), never)


def _cut(field: jax.Array) -> jax.Array:
    return field.reshape(-1, BLOCK, *field.shape[1:])
