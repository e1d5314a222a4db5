"""Every request's best journey when seats are unlimited, as one pure function of fixed shapes.

The ride limit counts from the first boarding, so no boarding dominates another and each keeps its
own labels. First boardings are taken C at a time. One pass over the rows within max-ride of them
finds the fewest changes from each to every row; requests then look up, and trace their rides
back. The rules may be traced.

Shapes: N rows, R requests, V stops, C first boardings of a block, Q requests of a tile, M rides.
"""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.rules import Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.runtime.devices.batching import for_each, one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.devices.options import LOOP_OPTIONS

MOST_RIDES = 12
"""M, unless a journey needs more."""

_BLOCK = 256  # C
_TILE = 64  # Q
_UNREACHED = 2**14  # in place of a number of changes; labels are int16


class BestJourneys(NamedTuple):
    """The journey each request takes. The first four are -1 where there is none."""

    arrive_s: Array  # [R]
    transfers: Array  # [R]
    board_s: Array  # [R]
    last_row: Array  # [R] the earliest row on which such a journey ends
    # [R, M, 2] the first and last row of each ride, then -1. Whole only if transfers < M.
    rides: Array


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


class _RowLinks(NamedTuple):
    """How each row follows on from others; -1 where it does not."""

    departure: Array  # [N] its departure's place among the events
    previous: Array  # [N] the same vehicle's row before
    feeder: Array  # [N] the last row to reach its first stop in time for a change
    earlier: Array  # [N] the row before it to reach its last stop


class _Block(NamedTuple):
    first: Array  # [] the first row of the C boardings
    board_s: Array  # [C]
    board_stop: Array  # [C]
    labels: Array  # [N + V + 1, C]


def scan_journeys(
    timetable: Timetable,
    requests: Requests,
    rules: Rules,
    stops: int,
    block: int = _BLOCK,
    most_rides: int = MOST_RIDES,
    limit_s: Any = NEVER_S,
) -> BestJourneys:
    """Earliest arrival, then fewest changes, then latest boarding, within [R] own ride limits.

    Seats, detours and the penalty for a change are not read from the rules.
    Ties fall as in `PublishedRows.best_journey`. Both tables may end in padding whose times are
    NEVER_S, and neither may be empty.
    """
    chex.assert_shape(list(timetable), (len(timetable.vehicle),))
    chex.assert_shape(list(requests), (len(requests.time_s),))
    events, links = _events(timetable, rules, stops)
    scan = one_kernel_on_cpu(partial(_scan, stops, block, most_rides))
    limit_s = jnp.broadcast_to(jnp.int32(limit_s), len(requests.time_s))
    given = jax.tree.map(jnp.asarray, (timetable, requests, rules))
    best, rides = scan(*given, limit_s, events, links)
    arrive_s, transfers, board_s, last_row = (
        jnp.where(best[:, 0] < NEVER_S, field, -1)
        for field in best.T * jnp.array([[1, 1, -1, 1]]).T
    )
    taken = jnp.arange(most_rides) <= transfers[:, None]
    rides = jnp.where(taken[..., None], rides, -1)
    return BestJourneys(arrive_s, transfers, board_s, last_row, rides)


best_journeys = jax.jit(
    scan_journeys, static_argnames=("stops", "block", "most_rides"), compiler_options=LOOP_OPTIONS
)


def _scan(
    stops: int,
    block: int,
    most_rides: int,
    timetable: Timetable,
    requests: Requests,
    rules: Rules,
    limit_s: Array,
    events: _Events,
    links: _RowLinks,
) -> tuple[Array, Array]:
    """Each request's [4] rank (arrival, changes, minus the boarding, last row) and its rides."""
    rows, count = len(timetable.depart_s), len(requests.time_s)
    width, height = min(block, rows), min(_TILE, block, count)
    depart_s, request_s = timetable.depart_s, requests.time_s

    def scan_block(index: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        labels, found = carry
        # The last block and the last tile overlap the one before, which improves no journey.
        first = jnp.minimum(index * width, rows - width)
        board_s, board_stop = _cut((depart_s, timetable.from_stop), first, width)
        latest_s = jnp.max(jnp.where(board_s < NEVER_S, board_s, board_s[0]))
        end = _count_below(depart_s, latest_s + rules.max_ride_s)
        span = row(links.departure, first), row(links.departure, end - 1) + 1
        taken = _label_rows(_Block(first, board_s, board_stop, labels), events, *span)
        reach = _reach_stops(taken, timetable, rules, end, stops)
        improve = partial(_improve, taken, reach, timetable, links, rules)

        lowest = _count_below(request_s, board_s[0] - rules.max_wait_s)
        highest = _count_below(request_s, latest_s + 1)

        def look_up(tile: Array, found: Any) -> Any:
            start = jnp.minimum(lowest + tile * height, count - height)
            better = for_each(improve, _cut((requests, limit_s, *found), start, height))
            paste = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
            return jax.tree.map(paste, found, better)

        return taken.labels, lax.fori_loop(0, -((lowest - highest) // height), look_up, found)

    labels = jnp.full((rows + stops + 1, width), _UNREACHED, jnp.int16)
    nothing = jnp.full((count, 4), NEVER_S, jnp.int32), jnp.zeros((count, most_rides, 2), jnp.int32)
    blocks = -(-_count_below(depart_s, NEVER_S) // width)
    return lax.fori_loop(0, blocks, scan_block, (labels, nothing))[1]


def _events(timetable: Timetable, rules: Rules, stops: int) -> tuple[_Events, _RowLinks]:
    vehicle, from_stop, to_stop, depart_s, arrive_s = map(jnp.asarray, timetable)
    rows = len(vehicle)
    number, nowhere = jnp.arange(rows), rows + stops
    # Vehicles are numbered below N, but for padding, which is of no consequence.
    previous = _last_before(jnp.maximum(vehicle, 0), number, rows)
    at_stop, zero = rows + to_stop, 0 * number
    alighting = _Events(arrive_s + rules.transfer_s, at_stop, at_stop, number, zero)
    waiting = jnp.where(from_stop != to_stop, rows + from_stop, nowhere)
    departing = _Events(
        depart_s, number, jnp.where(previous < 0, nowhere, previous), waiting, zero + 1
    )
    events = _Events(*map(jnp.concatenate, zip(alighting, departing, strict=True)))
    order = jnp.argsort(events.time_s)  # stable, so a connection to the second is made
    place = jnp.zeros_like(order).at[order].set(jnp.arange(2 * rows))
    stop = jnp.concatenate([to_stop, from_stop])[order]
    arrival = _last_before(stop, jnp.where(order < rows, order, -1), stops)[place]
    links = _RowLinks(place[rows:], previous, arrival[rows:], arrival[:rows])
    return _Events(*(column[order] for column in events)), links


def _last_before(group: Array, value: Array, groups: int) -> Array:
    """For each item, the value of the last one before it in its group. Values of -1 are skipped."""

    def scan(group: Array, value: Array) -> Array:
        def step(carry: tuple[Array, Array, Array], item: Any) -> tuple[Any, Array]:
            # An item is written one step late, since XLA would copy a table that it read first.
            last = put_row(*carry)
            before = row(last, item[0])
            return (last, item[0], jnp.where(item[1] < 0, before, item[1])), before

        start = jnp.full(groups, -1), jnp.int32(0), jnp.int32(-1)
        return lax.scan(step, start, (group, value))[1]

    return one_kernel_on_cpu(scan)(group, value)


def _label_rows(block: _Block, events: _Events, start: Array, end: Array) -> _Block:
    """labels[r, c]: the fewest changes to be on row r, from the stop and time of row first + c."""
    first, board_s, board_stop, labels = block
    nowhere, rows = len(labels) - 1, len(events.time_s) // 2
    board_line = rows + board_stop

    def read(labels: Array, line: Array) -> Array:
        # Rows before the block still hold an earlier block's labels.
        return row(labels, jnp.where(line < first, nowhere, line))

    def apply(index: Array, labels: Array) -> Array:
        time_s, target, stay, join, cost = (row(column, index) for column in events)
        label = jnp.minimum(read(labels, stay), read(labels, join) + cost.astype(labels.dtype))
        return put_row(
            labels, target, jnp.where((board_line == join) & (board_s == time_s), 0, label)
        )

    cleared = lax.dynamic_update_slice(labels, jnp.full_like(labels[rows:], _UNREACHED), (rows, 0))
    return block._replace(labels=lax.fori_loop(start, end, apply, cleared))


def _reach_stops(
    block: _Block, timetable: Timetable, rules: Rules, end: Array, stops: int
) -> Array:
    """[V, 3, C] arrival, changes and last row of the best way from each boarding to each stop."""
    first, board_s, _, labels = block
    most_changes = jnp.minimum(rules.max_transfers, _UNREACHED - 1)

    def offer(number: Array, reach: Array) -> Array:
        stop, time_s = row(timetable.to_stop, number), row(timetable.arrive_s, number)
        held, changes = row(reach, stop), row(labels, number).astype(jnp.int32)
        allowed = (changes <= most_changes) & (time_s - board_s <= rules.max_ride_s)
        better = (time_s < held[0]) | ((time_s == held[0]) & (changes < held[1]))
        offered = jnp.stack(jnp.broadcast_arrays(time_s, changes, number))
        return put_row(reach, stop, jnp.where(allowed & better, offered, held))

    return lax.fori_loop(first, end, offer, jnp.full((stops, 3, len(board_s)), NEVER_S, jnp.int32))


def _improve(
    block: _Block, reach: Array, timetable: Timetable, links: _RowLinks, rules: Rules, item: Any
) -> tuple[Array, Array]:
    """One request's rank and rides, once it has been offered the block's boardings."""
    (time_s, origin, destination), limit_s, held, rides = item
    wait_s = block.board_s - time_s
    allowed = (block.board_stop == origin) & (wait_s >= 0) & (wait_s <= rules.max_wait_s)
    arrive_s, changes, last_row = row(reach, destination)
    allowed &= arrive_s - block.board_s <= limit_s
    offer, column = _least([arrive_s, changes, -block.board_s, last_row], allowed)
    better = jnp.bool_(False)
    for key in (3, 2, 1, 0):
        better = (offer[key] < held[key]) | ((offer[key] == held[key]) & better)
    better &= offer[0] < NEVER_S

    def first_feeder(latest: Array, changes: Array) -> Array:
        """The first arrival, of `latest` and those before it, that takes so many changes."""

        def look(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            at, found = carry
            label = lax.dynamic_slice(block.labels, (at, column), (1, 1))[0, 0]
            fits = (at >= block.first) & (label == changes)
            return row(links.earlier, at), jnp.where(fits, at, found)

        def after_boarding(carry: tuple[Array, Array]) -> Array:
            return (carry[0] >= 0) & (row(timetable.arrive_s, jnp.maximum(carry[0], 0)) > -offer[2])

        return lax.while_loop(after_boarding, look, (latest, jnp.int32(-1)))[1]

    def step_back(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        """Begin the ride on this row if the rider can be there, or else on one before it."""
        at, last, changes, rides = carry
        _, from_stop, to_stop, depart_s, _ = (row(field, at) for field in timetable)
        may_change = (changes > 0) & (from_stop != to_stop)
        feeder = first_feeder(jnp.where(may_change, row(links.feeder, at), -1), changes - 1)
        boards = (feeder >= 0) | (depart_s == -offer[2])
        return (
            jnp.where(boards, feeder, row(links.previous, at)),
            jnp.where(boards, feeder, last),
            changes - boards,
            put_row(rides, changes, jnp.stack([at, last])),
        )

    start = jnp.where(better, offer[3], -1), offer[3], offer[1], rides
    rides = lax.while_loop(lambda carry: carry[0] >= 0, step_back, start)[3]
    return jnp.where(better, offer, held), rides


def _cut(columns: Any, start: Array, size: int) -> Any:
    return jax.tree.map(lambda column: lax.dynamic_slice_in_dim(column, start, size), columns)


def _least(keys: list[Array], allowed: Array) -> tuple[Array, Array]:
    """The lexicographic minimum, or NEVER_S where nothing is allowed, and a place that has it."""
    least = []
    for key in keys:
        least.append(jnp.min(jnp.where(allowed, key, NEVER_S)))
        allowed &= key == least[-1]
    return jnp.stack(least), jnp.max(jnp.where(allowed, jnp.arange(len(allowed)), 0))


def _count_below(times_s: Array | np.ndarray, limit_s: Array | int) -> Array:
    return jnp.sum(times_s < limit_s, dtype=jnp.int32)
