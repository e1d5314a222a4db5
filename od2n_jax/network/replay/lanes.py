"""Scoring plans as a wide batch likes it: call by call, with each candidate in a lane of its own.

A step reads a few rows of a table through the call's links, which are those of `chain`, and adds
its own rows at the end. That is the least arithmetic, in a few kernels for every call, so it pays
only where thousands of candidates share each kernel. Loads take the same steps backwards. No row is
written twice, so nothing is scattered. Shapes: as in `ordered`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, no_way
from od2n_jax.network.replay.loads import BRINGS, CHANGES, STAYS, charge, riders_in, sources
from od2n_jax.network.replay.ordered import A_RIDER, earnings, in_order, windows_of
from od2n_jax.network.replay.plans import (
    LAST_KEY,
    Calls,
    Plans,
    Published,
    ScoringTables,
    joining,
    number_bits,
    timely,
)
from od2n_jax.runtime.devices.batching import put_rows, row

_UNROLL = 4  # calls in a turn of a loop, which itself costs a few kernels


class _Links(NamedTuple):
    """[N] three earlier calls."""

    staying: jax.Array  # the vehicle's last
    feeder: jax.Array  # the last from which riders can change to the leg
    earlier: jax.Array  # the last at the stop


def reward(
    scoring: ScoringTables, published: Published, plans: Plans, most: int | None
) -> jax.Array:
    """Of [F, H] plans."""
    calls, number = in_order(scoring, published, plans, most)
    fleet, remembered, layers, origins = published.on_board.shape
    vehicle, own = jnp.divmod(number, remembered + plans.stop.shape[1] + 1)
    index, scored = jnp.arange(len(number)), calls.key < LAST_KEY
    planned = scored & (calls.depart_s > NO_WAY_S)
    ready = (calls.depart_s + 1) << number_bits(published, plans)
    links = _Links(
        _last(vehicle, index, jnp.where(planned, vehicle, -1), index),
        _last(calls.stop, calls.key, jnp.where(planned, calls.from_stop, -1), ready),
        _last(calls.stop, index, jnp.where(scored, calls.stop, -1), index),
    )
    nobody = jnp.full((1, layers, origins), no_way(scoring.origins), scoring.origins.dtype)
    known = jnp.concatenate([published.on_board.reshape(-1, layers, origins), nobody])
    given = jnp.where(scored & (own < remembered), vehicle * remembered + own, fleet * remembered)

    def merged(found: jax.Array, item: tuple[Calls, jax.Array]) -> jax.Array:
        call, given = item
        stays, fed, before, covered = jnp.split(found, layers * np.arange(1, 4))
        ready = jnp.maximum(row(scoring.at_stop, call.from_stop), fed)
        joins = jnp.minimum(joining(scoring, ready, call, scoring.origins), call.boards)
        label = jnp.maximum(jnp.maximum(stays, joins), row(known, given))
        arrived = timely(scoring, label[-1], call.stop, call.arrive_s)
        return jnp.concatenate([label, jnp.maximum(before, label), jnp.maximum(covered, arrived)])

    layer = np.arange(layers)
    wanted = [layer, layers + layer, np.append(layers + layer, [2 * layers])]
    empty = jnp.broadcast_to(nobody[0, 0], (len(index), 2 * layers + 1, origins))
    unscored = calls._replace(boards=jnp.where(scored, calls.boards, no_way(calls.boards)))
    table = _walk(merged, empty, [*zip(links, wanted, strict=True)], (unscored, given))
    windows = windows_of(scoring, calls, table[links.earlier, -1], table[:, -1])
    earned = earnings(scoring, windows)
    if scoring.crowding is None:
        return earned.sum(where=scored)

    label, at_stop = table[:, layers - 1], 2 * layers - 1
    stays, changes = jax.vmap(partial(sources, scoring))(
        calls, label, table[links.staying, layers - 1], table[links.feeder, at_stop]
    )
    ways = STAYS * stays + CHANGES * changes + BRINGS * (label > table[links.earlier, at_stop])
    riders = jnp.round(A_RIDER * jax.vmap(partial(riders_in, scoring))(windows)).astype(int)
    load = _loads(links, planned, ways.astype(jnp.int8), riders)
    return (earned - jax.vmap(partial(charge, scoring))(calls, load)).sum(where=scored)


def _loads(links: _Links, planned: jax.Array, ways: jax.Array, riders: jax.Array) -> jax.Array:
    """[N, U] of each leg, from the [N, O] ways of its riders and the [N, U, O] whom it serves.

    A call's rows are the riders on its leg, those at its stop whom earlier calls brought, and those
    who change to its leg or to a later one with the same feeder.
    """
    index, last = jnp.arange(len(planned)), len(planned) - 1

    def follower(link: jax.Array, of: jax.Array) -> jax.Array:
        """The next call whose link is that."""
        found = _last(link[::-1], index, jnp.where(of < last, of, -1)[::-1], index)[::-1]
        return jnp.where(found < last, last - found, last)

    def handed_back(found: jax.Array, item: tuple[jax.Array, ...]) -> jax.Array:
        planned, ways, onward, riders = item
        on_board, at_stop, fed, others = jnp.split(found, 4)
        at_stop += fed
        brought = jnp.where(ways & BRINGS, at_stop, 0)
        on_board = jnp.where(planned, jnp.where(onward & STAYS, on_board, 0) + riders + brought, 0)
        changed = others + jnp.where(ways & CHANGES, on_board, 0)
        return jnp.concatenate([on_board, at_stop - brought, changed])

    _, futures, origins = riders.shape
    onward, each = follower(links.staying, index), np.arange(futures)
    reads = [
        (onward, each),
        (follower(links.earlier, index), futures + each),
        (follower(links.feeder, index), 2 * futures + each),
        (follower(links.feeder, links.feeder), 2 * futures + each),
    ]
    empty = jnp.zeros((len(index), 3 * futures, origins), int)
    table = _walk(handed_back, empty, reads, (planned, ways, ways[onward], riders), reverse=True)
    return (table[:, :futures] / A_RIDER).sum(2)


def _walk(
    step: Callable[[jax.Array, Any], jax.Array],
    table: jax.Array,
    reads: list[tuple[jax.Array, np.ndarray]],
    items: Any,
    reverse: bool = False,
) -> jax.Array:
    """Fill in the [N, R, O] table. A step gets its item, and some of the R rows of linked calls."""
    count, rows, origins = table.shape

    def one(table: jax.Array, given: tuple) -> tuple[jax.Array, None]:
        first, read, item = given
        found = table.at[read].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return put_rows(table, first, step(found, item)), None

    read = jnp.concatenate([rows * link[:, None] + some for link, some in reads], axis=1)
    given = rows * jnp.arange(count), read, items
    filled, _ = lax.scan(one, table.reshape(-1, origins), given, reverse=reverse, unroll=_UNROLL)
    return filled.reshape(table.shape)


def _last(group: jax.Array, key: jax.Array, wanted: jax.Array, below: jax.Array) -> jax.Array:
    """For each call, the last call in the `wanted` group whose rising key is `below` a bound.

    Groups are not negative, so a call that wants a negative one gets none.
    """
    count, place = len(key), jnp.arange(2 * len(key))
    asked = jnp.append(wanted, group), jnp.append(below, key), place
    groups, _, place = lax.sort(asked, num_keys=3, is_stable=False)
    latest = lax.cummax(jnp.where(place < count, -1, groups * count + place - count))
    found = jnp.where((latest >= groups * count) & (groups >= 0), latest % count, count - 1)
    return lax.sort((place, found), num_keys=1, is_stable=False)[1][:count]
