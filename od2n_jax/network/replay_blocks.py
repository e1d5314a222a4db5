"""Scoring plans as an accelerator likes it: a block of calls at a time, with no loop over calls.

Within a block, the fewest changes from each leg to each later one come from squaring a small
matrix. A leg's label is then a masked maximum of the labels that enter the block.
Shapes: as in `plans`; K blocks of S calls, in order of arrival.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, boarding, in_time, no_way
from od2n_jax.network.plans import (
    LAST_KEY,
    Calls,
    Plans,
    Published,
    Record,
    Stage,
    as_label,
    calls_of,
    number_bits,
    window_of,
)
from od2n_jax.network.reward import reward
from od2n_jax.network.rules import UNLIMITED

_SQUARINGS = 5
BLOCK = 2**_SQUARINGS
"""S"""

_APART = 60  # in place of a number of changes. Twice this fits in int8.


class _Block(NamedTuple):
    """[K, S, ...] A place is a call's index in order of arrival. The last is never scored."""

    calls: Calls
    source: jax.Array  # the row of the vehicles' labels that the leg begins with, if any
    feeder: jax.Array  # the last place before the block from which riders can change to the leg
    earlier: jax.Array  # the last place before the block at the same stop
    changes: jax.Array  # [K, S, S] the fewest, to be on this leg from being on that one
    same_stop: jax.Array  # [K, S, S] that call is this one, or before it at its stop
    last: jax.Array  # [K, F P] the index in the block of the last leg to overwrite a row, or -1


def rewards(
    stage: Stage, published: Published, known: Record, vehicles: jax.Array | None, plans: Plans
) -> jax.Array:
    """[B] the reward when [B, K] vehicles, or else all, have [B, K, H] plans for the recorded."""
    if vehicles is not None:
        own = vehicles[:, None] == jnp.arange(len(published.stop))[:, None]

        def edited(old: jax.Array, new: jax.Array) -> jax.Array:
            new = jnp.take_along_axis(new, jnp.argmax(own, axis=2)[..., None], axis=1)
            return jnp.where(own.any(2)[..., None], new, old)

        plans = jax.tree.map(edited, known.plans, plans)
    return jax.vmap(lambda each: record(stage, published, each).reward)(plans)


def record(stage: Stage, published: Published, plans: Plans) -> Record:
    """Replay [F, H] plans."""
    fleet, remembered = published.stop.shape
    calls = Calls(*map(jnp.ravel, calls_of(stage, published, jnp.arange(fleet), plans)))
    count = len(calls.key)
    key = lax.sort(
        jnp.pad(calls.key, (0, -count % BLOCK), constant_values=LAST_KEY), is_stable=False
    )
    number = jnp.where(key < LAST_KEY, key % (1 << number_bits(published, plans)), count - 1)
    calls = Calls._make([*(field[number] for field in calls[:-1]), key])
    blocks, earlier = _blocks(calls, number, count, stage, published)
    on_board, covered = _merge(blocks, stage, published)

    def worth(stop: jax.Array, arrive_s: jax.Array, *covers: jax.Array) -> jax.Array:
        return reward(window_of(stage, stop, arrive_s, *covers), stage.outlook).sum()

    earned = jax.vmap(worth)(calls.stop, calls.arrive_s, covered[earlier], covered)
    place = jnp.where(number == jnp.arange(count)[:, None], jnp.arange(len(key)), len(key) - 1)
    place = place.min(1).reshape(fleet, -1)[:, remembered - 1 : -1]
    return Record(earned.sum(where=key < LAST_KEY), plans, place, on_board, covered)


def _blocks(
    calls: Calls, number: jax.Array, count: int, stage: Stage, published: Published
) -> tuple[_Block, jax.Array]:
    """Also gives, for each place, the one before it at its stop."""
    rules, (fleet, remembered) = stage.rules, published.stop.shape
    place, scored = jnp.arange(len(number)), calls.key < LAST_KEY
    planned = calls.depart_s > NO_WAY_S
    vehicle, own = jnp.divmod(number, count // fleet)
    source = vehicle * remembered + jnp.minimum(own, remembered - 1)

    def same_stop(this: Calls, that: Calls) -> jax.Array:
        return (this.stop[..., None] == that.stop[..., None, :]) & (that.key < LAST_KEY)[
            ..., None, :
        ]

    def feeds(this: Calls, that: Calls) -> jax.Array:
        ready = that.arrive_s[..., None, :] + rules.transfer_s <= this.depart_s[..., None]
        return ready & (this.from_stop[..., None] == that.stop[..., None, :])

    def last_of(related: jax.Array, before: jax.Array) -> jax.Array:
        found = jnp.where(related & (place < before[:, None]), place, -1).max(1)
        return jnp.where(found < 0, len(place) - 1, found)

    def cut(field: jax.Array) -> jax.Array:
        return field.reshape(-1, BLOCK)

    within, index = jax.tree.map(cut, calls), jnp.arange(BLOCK)
    stays = cut(planned)[..., None] & (cut(number)[..., None] - 1 == cut(number)[:, None])
    change = jnp.where(rules.max_transfers >= UNLIMITED, 0, 1)
    changes = jnp.where(feeds(within, within), change, _APART)
    changes = jnp.where(stays | (index[:, None] == index), 0, changes).astype(jnp.int8)
    for _ in range(_SQUARINGS):
        changes = (changes[..., None] + changes[:, None]).min(2)

    writes = cut(scored)[:, None] & (
        cut(source)[:, None] == jnp.arange(fleet * remembered)[:, None]
    )
    first = place - place % BLOCK
    blocks = _Block(
        calls=within,
        source=jnp.where(stays.any(2), -1, cut(source)),
        feeder=cut(last_of(feeds(calls, calls), first)),
        earlier=cut(last_of(same_stop(calls, calls), first)),
        changes=changes,
        same_stop=same_stop(within, within) & (index[:, None] >= index),
        last=jnp.where(writes, index, -1).max(2),
    )
    return blocks, last_of(same_stop(calls, calls), place)


def _merge(blocks: _Block, stage: Stage, published: Published) -> tuple[jax.Array, jax.Array]:
    """By place, the [1, O] label of each leg, with all changes allowed, and the [O] cover of its stop."""
    rules, label_shape = stage.rules, published.on_board.shape[2:]
    never = no_way(stage.origins)
    layer = jnp.arange(label_shape[0], dtype=jnp.int8)

    def step(carry: tuple, item: tuple[jax.Array, _Block]) -> tuple[tuple, jax.Array]:
        (vehicles, at_stop, covered), (first, block) = carry, item
        from_stop, _, depart_s, arrive_s, key = block.calls
        depart_s = as_label(depart_s, stage.origins.dtype)
        ready = jnp.maximum(stage.at_stop[from_stop], at_stop[block.feeder])
        joining = jax.vmap(boarding, (0, 0, 0, None))(ready, from_stop, depart_s, rules)
        staying = jnp.where(block.source[:, None, None] < 0, never, vehicles[block.source])
        entering = jnp.maximum(staying, jnp.minimum(joining, depart_s[:, None, None]))
        allowed = block.changes[:, None, :, None] + layer <= layer[:, None, None]
        label = jnp.where(allowed[..., None], entering, never).max((2, 3))

        # The cover rides along as one more layer, to share a kernel.
        timely = in_time(label[:, -1:], arrive_s[:, None, None], rules)
        arriving = jnp.concatenate([label, timely], axis=1)
        gathered = jnp.where(block.same_stop[..., None, None], arriving, never).max(1)

        def extended(table: jax.Array, new: jax.Array) -> jax.Array:
            scored = (key < LAST_KEY).reshape(-1, *[1] * (new.ndim - 1))
            new = jnp.where(scored, jnp.maximum(table[block.earlier], new), never)
            return lax.dynamic_update_slice_in_dim(table, new, first, 0)

        vehicles = jnp.where(block.last[:, None, None] < 0, vehicles, label[block.last])
        tables = extended(at_stop, gathered[:, :-1]), extended(covered, gathered[:, -1])
        return (vehicles, *tables), label[:, -1:]

    nobody = jnp.full((blocks.source.size, *label_shape), never, stage.origins.dtype)
    start = published.on_board.reshape(-1, *label_shape), nobody, nobody[:, 0]
    (*_, covered), on_board = lax.scan(step, start, (jnp.arange(0, len(nobody), BLOCK), blocks))
    return on_board.reshape(covered[:, None].shape), covered
