"""Every request's best journey when seats are unlimited, as one pure function of fixed shapes.

The ride limit counts from the first boarding, so no boarding dominates another and each keeps its
own labels. First boardings are taken C at a time. One pass over the rows within max-ride of them
finds the fewest changes from each to every row; requests then only look up. No buffer's size
depends on the data, so nothing can overflow, and the rules may be traced.

Shapes: N rows, R requests, V stops, C first boardings of a block, Q requests of a tile.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.rules import Rules
from od2n_jax.network.timetable import Timetable

_BLOCK = 256  # C and Q
_UNREACHED = 2**14  # in place of a number of changes; labels are int16


class BestJourneys(NamedTuple):
    """The journey each request takes. All four are -1 where there is none."""

    arrive_s: Array  # [R]
    transfers: Array  # [R]
    board_s: Array  # [R]
    last_row: Array  # [R] the earliest row on which such a journey ends


class _Events(NamedTuple):
    """Each row's departure, and the moment its riders can board another, in order of time.

    An event sets labels[target] to min(labels[stay], labels[join] + cost). The labels hold N rows,
    then V stops, then one line that is never reached.
    """

    time_s: Array  # [2N]
    target: Array  # [2N]
    stay: Array  # [2N]
    join: Array  # [2N]
    cost: Array  # [2N]


@partial(jax.jit, static_argnames=("stops", "block"))
def best_journeys(
    timetable: Timetable, requests: Requests, rules: Rules, stops: int, block: int = _BLOCK
) -> BestJourneys:
    """Earliest arrival, then fewest changes, then latest boarding. `rules.seats` is not read.

    Both tables may end in padding whose times are NEVER_S, and neither may be empty.
    """
    rows, count = len(timetable.depart_s), len(requests.time_s)
    width, height = min(block, rows), min(block, count)
    depart_s, request_s = jnp.asarray(timetable.depart_s), jnp.asarray(requests.time_s)
    events, departure_event = _events(timetable, rules, stops)

    def scan_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, best = carry
        # The last block and the last tile overlap the one before, which changes no minimum.
        first = jnp.minimum(index * width, rows - width)
        board_s = lax.dynamic_slice_in_dim(depart_s, first, width)
        board_stop = lax.dynamic_slice_in_dim(jnp.asarray(timetable.from_stop), first, width)
        latest_s = jnp.max(jnp.where(board_s < NEVER_S, board_s, board_s[0]))
        end = _count_below(depart_s, latest_s + rules.max_ride_s)
        labels = _label_rows(
            labels, events, departure_event[first], departure_event[end - 1] + 1, first, rows
        )
        reach = _reach_stops(labels, timetable, rules, board_s, first, end, stops)

        lowest = _count_below(request_s, board_s[0] - rules.max_wait_s)
        highest = _count_below(request_s, latest_s + 1)

        def look_up(tile: Array, best: Array) -> Array:
            start = jnp.minimum(lowest + tile * height, count - height)
            time_s, origin, destination = (
                lax.dynamic_slice_in_dim(jnp.asarray(column), start, height) for column in requests
            )
            wait_s = board_s - time_s[:, None]  # [Q, C]
            allowed = (board_stop == origin[:, None]) & (wait_s >= 0) & (wait_s <= rules.max_wait_s)
            arrive_s, changes, last_row = (reach[destination, field] for field in range(3))
            offer = _least([arrive_s, changes, -board_s[None], last_row], allowed)
            held = lax.dynamic_slice_in_dim(best, start, height, axis=1)
            chosen = _least(list(jnp.stack([held, offer], axis=-1)), jnp.ones((height, 2), bool))
            return lax.dynamic_update_slice_in_dim(best, chosen, start, axis=1)

        return labels, lax.fori_loop(0, -((lowest - highest) // height), look_up, best)

    _, best = lax.fori_loop(
        0,
        -(-_count_below(depart_s, NEVER_S) // width),
        scan_block,
        (
            jnp.full((rows + stops + 1, width), _UNREACHED, jnp.int16),
            jnp.full((4, count), NEVER_S, jnp.int32),
        ),
    )
    fields = (best[0], best[1], -best[2], best[3])
    return BestJourneys(*(jnp.where(best[0] < NEVER_S, field, -1) for field in fields))


def _events(timetable: Timetable, rules: Rules, stops: int) -> tuple[_Events, Array]:
    """The events, and where among them each row departs."""
    vehicle, from_stop, to_stop, depart_s, arrive_s = map(jnp.asarray, timetable)
    rows = len(vehicle)
    row, nowhere = jnp.arange(rows), rows + stops
    by_vehicle = jnp.argsort(vehicle)
    before = jnp.roll(by_vehicle, 1)
    follows = (vehicle[before] == vehicle[by_vehicle]) & (row > 0)
    previous = jnp.zeros_like(row).at[by_vehicle].set(jnp.where(follows, before, nowhere))
    alighting = _Events(arrive_s + rules.transfer_s, rows + to_stop, rows + to_stop, row, 0 * row)
    waiting = jnp.where(from_stop != to_stop, rows + from_stop, nowhere)
    departing = _Events(depart_s, row, previous, waiting, jnp.ones_like(row))
    events = _Events(*map(jnp.concatenate, zip(alighting, departing, strict=True)))
    order = jnp.argsort(events.time_s)  # stable, so a connection to the second is made
    position = jnp.zeros_like(order).at[order].set(jnp.arange(2 * rows))
    return _Events(*(column[order] for column in events)), position[rows:]


def _label_rows(
    labels: Array, events: _Events, start: Array, end: Array, first: Array, rows: int
) -> Array:
    """labels[r, c]: the fewest changes with which one who boards row first + c can be on row r."""
    nowhere, width = len(labels) - 1, labels.shape[1]
    boarding = first + jnp.arange(width)

    def read(labels: Array, line: Array) -> Array:
        # Rows before the block still hold an earlier block's labels.
        return labels[jnp.where(line < first, nowhere, line)]

    def apply(index: Array, labels: Array) -> Array:
        _, target, stay, join, cost = (column[index] for column in events)
        label = jnp.minimum(read(labels, stay), read(labels, join) + cost.astype(labels.dtype))
        return labels.at[target].set(jnp.where((boarding == target) & (join != nowhere), 0, label))

    return lax.fori_loop(start, end, apply, labels.at[rows:].set(_UNREACHED))


def _reach_stops(
    labels: Array,
    timetable: Timetable,
    rules: Rules,
    board_s: Array,
    first: Array,
    end: Array,
    stops: int,
) -> Array:
    """[V, 3, C] arrival, changes and last row of the best way from each boarding to each stop."""
    to_stop, arrive_s = jnp.asarray(timetable.to_stop), jnp.asarray(timetable.arrive_s)
    most_changes = jnp.minimum(rules.max_transfers, _UNREACHED - 1)

    def offer(row: Array, reach: Array) -> Array:
        held, changes, time_s = reach[to_stop[row]], labels[row].astype(jnp.int32), arrive_s[row]
        allowed = (changes <= most_changes) & (time_s - board_s <= rules.max_ride_s)
        better = (time_s < held[0]) | ((time_s == held[0]) & (changes < held[1]))
        offered = jnp.stack(jnp.broadcast_arrays(time_s, changes, row))
        return reach.at[to_stop[row]].set(jnp.where(allowed & better, offered, held))

    return lax.fori_loop(first, end, offer, jnp.full((stops, 3, len(board_s)), NEVER_S, jnp.int32))


def _least(keys: list[Array], allowed: Array) -> Array:
    """The lexicographic minimum along the last axis, or NEVER_S where nothing is allowed."""
    least = []
    for key in keys:
        least.append(jnp.min(jnp.where(allowed, key, NEVER_S), axis=-1))
        allowed &= key == least[-1][:, None]
    return jnp.stack(least)


def _count_below(times_s: Array, limit_s: Array | int) -> Array:
    return jnp.sum(times_s < limit_s, dtype=jnp.int32)
