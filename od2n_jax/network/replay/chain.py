"""Scoring plans as a CPU likes it: one call after another, and only those that an edit affects.

A call's labels follow from three earlier calls: its vehicle's last, the last from which riders can
change to it, and the last at its stop. A first pass finds these *links*. A call whose links are
those that it had in the recorded replay keeps its row and its reward. The others get new rows, and
further passes merge their labels and add up their rewards. An edit can change the load of any leg,
so under a seat limit a last pass goes backwards through all the calls.

The passes are separate loops, and tables are written one step late, because XLA otherwise copies a
table to read a row of it. Time any change with `eval/speed.py transition`.

Shapes: as in `plans`; B edits, each of K vehicles. Call n has row n as it was recorded, and row
E + n if an edit affects it. The last call is never scored, so its rows stand for "no call".
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, Window, no_way
from od2n_jax.network.replay.loads import BRINGS, CHANGES, STAYS, charge, riders_in, sources
from od2n_jax.network.replay.plans import (
    LANES,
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
from od2n_jax.network.reward import reward, simulated_reward, waiting_reward
from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row


class _Labels(NamedTuple):
    on_board: jax.Array  # [rows, C, O]
    at_stop: jax.Array  # [rows, C, O] of all who have reached the stop by this call or before it
    covered: jax.Array  # [rows, O] likewise, of those who were in time


class _CallLinks(NamedTuple):
    """Of each row."""

    source: jax.Array  # where its call is among the Calls
    staying: jax.Array  # of a published leg, the recorded row, which holds its label
    feeder: jax.Array
    earlier: jax.Array


class _Chain(NamedTuple):
    scoring: ScoringTables
    calls: Calls
    links: _CallLinks


class _Traces(NamedTuple):
    """What loads are found from."""

    riders: jax.Array  # [rows, U, O] whom the call newly serves
    ways: jax.Array  # [rows, O] the sum of those of STAYS, CHANGES and BRINGS that hold


class _Recorded(NamedTuple):
    """`Replay.rest`."""

    at_stop: jax.Array  # [E, C, O]
    calls: Calls  # [E]
    links: _CallLinks  # [E]
    earned: jax.Array  # [E]
    keys: jax.Array  # [E] in rising order
    traces: _Traces | None  # [E]


class _Flows(NamedTuple):
    """Riders who are being handed back. Each is taken out in turn, so a pass leaves all empty."""

    on_board: jax.Array  # [F, U, O] from each vehicle's next call
    at_stop: jax.Array  # [V, U, O] from each stop's next call
    changed: jax.Array  # [rows, U, O] from the legs that each call feeds


class _Edit(NamedTuple):
    calls: Calls  # [K N]
    heads: jax.Array  # [K] the key of each vehicle's first new call
    slots: jax.Array  # [F] which of the K each vehicle is
    void: jax.Array  # [F] the key from which each vehicle's recorded calls are replaced
    start: jax.Array  # [] how many recorded calls come before any change
    kept: jax.Array  # [] the reward of the recorded calls that are not replaced


@one_kernel_on_cpu
def record(scoring: ScoringTables, published: Published, plans: Plans) -> Replay:
    """Replay [F, H] plans."""
    (fleet, remembered), stops = published.stop.shape, len(scoring.covered)
    calls = Calls(*map(jnp.ravel, calls_of(scoring, published, jnp.arange(fleet), plans)))
    count, mask = len(calls.key), (1 << number_bits(published, plans)) - 1
    places, nothing = count // fleet, jnp.full(count, count - 1)

    def take(carry: Any) -> Any:
        keys, scored, heads, key = carry
        heads = put_row(heads, lax.div(key & mask, places), row(calls.key, (key & mask) + 1))
        return put_row(keys, scored, key), scored + 1, heads, heads.min()

    heads = calls.key[::places]
    start = jnp.full(count, LAST_KEY), jnp.int32(0), heads, heads.min()
    keys, scored, *_ = lax.while_loop(lambda carry: carry[3] < LAST_KEY, take, start)
    order, last = jnp.minimum(keys & mask, count - 1), jnp.full(stops + fleet, count - 1)
    links, *_ = _link(scoring, calls, _CallLinks(*[nothing] * 4), last, order, scored, mask, places)

    on_board = jnp.pad(
        published.on_board,
        ((0, 0), (0, places - remembered), (0, 0), (0, 0)),
        constant_values=no_way(scoring.origins),
    ).reshape(count, *published.on_board.shape[2:])
    nobody = jnp.full_like(on_board, no_way(on_board))
    chain = _Chain(scoring, calls, links)
    labels = _merge(chain, _Labels(on_board, nobody, nobody[:, 0]), order, scored)

    def earn(index: jax.Array, earned: jax.Array) -> jax.Array:
        window = _window(chain, labels, row(order, index))
        return put_row(earned, row(order, index), reward(window, scoring.counted).sum())

    earned = lax.fori_loop(0, scored, earn, jnp.zeros(count))
    place = jnp.arange(count).reshape(fleet, places)[:, remembered - 1 : -1]
    total, traces, load = earned.sum(), None, None
    if scoring.crowding is not None:
        each = riders_in(scoring, _window(chain, labels, order[0])).shape
        traces = _Traces(jnp.zeros((count, *each)), jnp.zeros((count, each[1]), jnp.int16))
        traces = _traced(chain, labels, order, scored, traces)
        flows = _no_flows(traces, fleet, stops)
        _, load, cost = _hand_back(chain, order, scored, traces, flows, mask, places)
        total -= cost
    rest = _Recorded(labels.at_stop, calls, links, earned, keys, traces)
    return Replay(total, plans, place, labels.on_board, labels.covered, rest, load)


def rewards(
    scoring: ScoringTables,
    published: Published,
    known: Replay,
    vehicles: jax.Array | None,
    plans: Plans,
) -> jax.Array:
    """[B] the reward when [B, K] vehicles, or else all, have [B, K, H] plans for the recorded."""
    (fleet, remembered), recorded = published.stop.shape, known.rest
    edited = jnp.arange(fleet) + 0 * plans.stop[..., 0] if vehicles is None else vehicles
    calls = calls_of(scoring, published, edited, plans)
    old = jax.tree.map(lambda field: field[edited], known.plans)
    differs = (plans.stop != old.stop) | (plans.arrive_s != old.arrive_s)
    legs = differs.shape[-1]
    first = remembered + jnp.where(differs, jnp.arange(legs), legs).min(-1)
    places = calls.key.shape[-1]
    heads = jnp.take_along_axis(calls.key, first[..., None], axis=-1)[..., 0]
    void = recorded.calls.key[edited * places + first]
    start = jnp.searchsorted(recorded.keys, jnp.minimum(heads, void).min(1))
    onward = lax.cumsum(recorded.earned.reshape(fleet, places), axis=1, reverse=True)
    lost = onward[edited, first]
    slots = edited
    if vehicles is not None:
        slot, own = jnp.arange(vehicles.shape[1]), vehicles[..., None] == jnp.arange(fleet)
        void = jnp.where(own, void[..., None], LAST_KEY).min(1)
        slots = jnp.where(own, slot[:, None], slot[-1]).min(1)
        twice = ((vehicles[..., None] == vehicles[:, None]) & (slot < slot[:, None])).any(2)
        heads, lost = jnp.where(twice, LAST_KEY, heads), jnp.where(twice, 0, lost)
    calls = Calls(*(field.reshape(len(start), -1) for field in calls))
    earned = known.reward if scoring.crowding is None else recorded.earned.sum()
    edits = _Edit(calls, heads, slots, void, start, earned - lost.sum(1))
    return _rewards(scoring, published, known, edits)


@one_kernel_on_cpu
def _rewards(
    scoring: ScoringTables, published: Published, known: Replay, edits: _Edit
) -> jax.Array:
    recorded, mask = known.rest, (1 << number_bits(published, known.plans)) - 1
    count, stops, fleet = len(recorded.keys), len(scoring.covered), len(published.stop)
    places = count // fleet

    def one(carry: tuple, edit: _Edit) -> tuple[tuple, jax.Array]:
        calls, links, labels, traces, flows = carry
        calls = jax.tree.map(
            lambda old, new: lax.dynamic_update_slice(old, new, [count]), calls, edit.calls
        )

        def recall(index: jax.Array, last: jax.Array) -> jax.Array:
            call = row(recorded.keys, index) & mask
            last = put_row(last, row(recorded.calls.stop, call), call)
            return put_row(last, stops + lax.div(call, places), call)

        last = lax.fori_loop(0, edit.start, recall, jnp.full(stops + fleet, count - 1))
        order, scored = _interleave(recorded.keys, edit, mask, places)
        links, rows, fresh, lost, every = _link(
            scoring, calls, links, last, order, scored, mask, places, recorded, edit.start
        )
        chain = _Chain(scoring, calls, links)
        labels = _merge(chain, labels, rows, fresh)
        earned = _earned(chain, labels, rows, fresh)
        if scoring.crowding is not None:
            traces = _traced(chain, labels, rows, fresh, traces)
            scored += edit.start
            flows, _, cost = _hand_back(chain, every, scored, traces, flows, mask, places)
            lost += cost
        return (calls, links, labels, traces, flows), edit.kept + (earned - lost)

    labels = _Labels(known.on_board, recorded.at_stop, known.covered)
    calls = jax.tree.map(lambda old, new: jnp.append(old, new[0]), recorded.calls, edits.calls)
    tables = recorded.links, labels, recorded.traces
    links, labels, traces = jax.tree.map(lambda rows: jnp.concatenate([rows, rows]), tables)
    flows = traces and _no_flows(traces, fleet, stops)
    return lax.scan(one, (calls, links, labels, traces, flows), edits)[1]


def _interleave(
    keys: jax.Array, edit: _Edit, mask: int, places: int
) -> tuple[jax.Array, jax.Array]:
    """From the first change on, where each call is among the Calls, in order; and how many."""

    def up_to_the_next_new(carry: Any) -> Any:
        order, placed, old, heads, head, _ = carry

        def recorded(carry: Any) -> Any:
            (order, placed, old), key = carry, row(keys, carry[2])
            stands = key < row(edit.void, lax.div(key & mask, places))
            return put_row(order, placed, key & mask), placed + stands, old + 1

        order, placed, old = lax.while_loop(
            lambda carry: row(keys, carry[2]) < head, recorded, (order, placed, old)
        )
        slot = row(edit.slots, lax.div(head & mask, places))
        source = slot * places + lax.rem(head & mask, places)
        heads = put_row(heads, slot, row(edit.calls.key, source + 1))
        more = head < LAST_KEY
        return (
            put_row(order, placed, len(keys) + source),
            placed + more,
            old,
            heads,
            heads.min(),
            more,
        )

    start = jnp.zeros_like(keys), jnp.int32(0), edit.start, edit.heads, edit.heads.min(), True
    return lax.while_loop(lambda carry: carry[-1], up_to_the_next_new, start)[:2]


def _link(
    scoring: ScoringTables,
    calls: Calls,
    links: _CallLinks,
    last: jax.Array,
    order: jax.Array,
    scored: jax.Array,
    mask: int,
    places: int,
    recorded: _Recorded | None = None,
    before: jax.Array | int = 0,
) -> tuple[_CallLinks, jax.Array, jax.Array, jax.Array, Any]:
    """Link some calls in order, given the [V + F] latest row of each stop and each vehicle.

    Also gives the rows that are new, how many, and the recorded reward that they take the place of.
    For an edit's loads it gives every call's row in order, of which so many come `before` these.
    """
    stops, count = len(scoring.covered), len(order)

    def step(index: jax.Array, carry: tuple) -> tuple:
        links, last, (stop, vehicle, latest), rows, fresh, lost, every = carry
        last = put_row(put_row(last, stop, latest), stops + vehicle, latest)
        source = row(order, index)
        call = Calls(*(row(field, source) for field in calls))
        number = call.key & mask
        vehicle, at = lax.div(number, places), number + (count if recorded else 0)
        staying = jnp.where(call.depart_s > NO_WAY_S, row(last, stops + vehicle), number)
        earlier = row(last, call.stop)
        sources, earliers = put_row(links.source, at, source), put_row(links.earlier, at, earlier)
        ready_s = call.depart_s - scoring.rules.transfer_s
        feeder = lax.while_loop(
            lambda at: (at != count - 1) & (row(calls.arrive_s, row(sources, at)) > ready_s),
            lambda at: row(earliers, at),
            row(last, call.from_stop),
        )
        new = jnp.bool_(True)
        if recorded:
            was = (row(field, number) for field in recorded.links)
            now = source, staying, feeder, earlier
            new = sum(this ^ that for this, that in zip(was, now, strict=True)) != 0
            lost += row(recorded.earned, number) * (new & (source < count))
        links = _CallLinks(
            sources,
            put_row(links.staying, at, staying),
            put_row(links.feeder, at, feeder),
            earliers,
        )
        pending = call.stop, vehicle, jnp.where(new, at, number)
        every = None if every is None else put_row(every, before + index, pending[-1])
        return links, last, pending, put_row(rows, fresh, at), fresh + new, lost, every

    # The first step's write goes to a spare place.
    last, spare = jnp.append(last, 0), (jnp.int32(len(last)), jnp.int32(len(last) - stops))
    start = links, last, (*spare, jnp.int32(0)), jnp.zeros_like(order), jnp.int32(0), jnp.zeros(())
    every = recorded.keys & mask if recorded and scoring.crowding else None
    links, _, _, rows, fresh, lost, every = lax.fori_loop(0, scored, step, (*start, every))
    return links, rows, fresh, lost, every


def _merge(chain: _Chain, labels: _Labels, rows: jax.Array, count: jax.Array) -> _Labels:
    """Work out the labels of the first so many `rows`."""
    scoring, calls, links = chain

    def step(index: jax.Array, carry: tuple[_Labels, jax.Array, _Labels]) -> tuple:
        labels, last, latest = carry
        # No label is as late as this, but XLA compiles a plain copy to move one number at a time.
        late_s = jnp.iinfo(scoring.origins.dtype).max - 1
        labels = jax.tree.map(
            lambda table, new: put_row(table, last, jnp.minimum(new, late_s)), labels, latest
        )
        at = row(rows, index)
        source, staying, feeder, earlier = (row(field, at) for field in links)
        call = Calls(*(row(field, source) for field in calls))
        ready = jnp.maximum(row(scoring.at_stop, call.from_stop), row(labels.at_stop, feeder))
        joins = joining(scoring, ready, call, scoring.origins)
        label = jnp.maximum(row(labels.on_board, staying), jnp.minimum(joins, call.boards))
        at_stop = jnp.maximum(row(labels.at_stop, earlier), label)
        arrived = timely(scoring, label[-1], call.stop, call.arrive_s)
        covered = jnp.maximum(row(labels.covered, earlier), arrived)
        return labels, at, _Labels(label, at_stop, covered)

    nobody = jax.tree.map(lambda table: jnp.full_like(table[0], no_way(table)), labels)
    return lax.fori_loop(0, count + 1, step, (labels, jnp.int32(len(rows) - 1), nobody))[0]


def _earned(chain: _Chain, labels: _Labels, rows: jax.Array, count: jax.Array) -> jax.Array:
    """The reward of those rows. Many calls can serve no waiting rider, and are not asked."""
    scoring, counted = chain.scoring, chain.scoring.counted

    def add_simulated(index: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        (total, hopeful, found), at = carry, row(rows, index)
        window = _window(chain, labels, at)
        useful = window.arrive_s <= row(scoring.waiting_until_s, jnp.asarray(window.destination))
        total += simulated_reward(window, counted)
        return total, put_row(hopeful, found, at), found + useful

    def add_waiting(index: jax.Array, total: jax.Array) -> jax.Array:
        window = _window(chain, labels, row(hopeful, index))
        return total + waiting_reward(window, counted.waiting, counted.fade, counted.needs)

    ends = _window(chain, labels, rows[0]).after_s
    start = jnp.zeros(ends.shape), jnp.zeros_like(rows), jnp.int32(0)
    total, hopeful, found = lax.fori_loop(0, count, add_simulated, start)
    return lax.fori_loop(0, found, add_waiting, total).sum()


def _traced(
    chain: _Chain, labels: _Labels, rows: jax.Array, count: jax.Array, traces: _Traces
) -> _Traces:
    """The traces, with those of the first so many `rows`."""
    scoring, calls, links = chain

    def step(index: jax.Array, traces: _Traces) -> _Traces:
        at = row(rows, index)
        source, staying, feeder, earlier = (row(field, at) for field in links)
        call = Calls(*(row(field, source) for field in calls))
        label, stayed = (row(labels.on_board, of)[-1] for of in (at, staying))
        fed, before = (row(labels.at_stop, of)[-1] for of in (feeder, earlier))
        stays, changes = sources(scoring, call, label, stayed, fed)
        ways = zip((stays, changes, label > before), (STAYS, CHANGES, BRINGS), strict=True)
        found = sum(jnp.where(holds, jnp.int16(bit), 0) for holds, bit in ways)
        riders = riders_in(scoring, _window(chain, labels, at))
        return _Traces(put_row(traces.riders, at, riders), put_row(traces.ways, at, found))

    return lax.fori_loop(0, count, step, traces)


def _no_flows(traces: _Traces, fleet: int, stops: int) -> _Flows:
    rows, *each = traces.riders.shape
    return _Flows._make(jnp.zeros((count, *each)) for count in (fleet, stops, rows))


def _hand_back(
    chain: _Chain,
    rows: jax.Array,
    count: jax.Array,
    traces: _Traces,
    flows: _Flows,
    mask: int,
    places: int,
) -> tuple[_Flows, jax.Array, jax.Array]:
    """Go backwards through the rows of all calls. Gives each row's [U] load, and their charge."""
    scoring, calls, links = chain

    def call_of(at: jax.Array) -> Calls:
        return Calls(*(row(field, row(links.source, at)) for field in calls))

    def places_of(index: jax.Array) -> tuple[jax.Array, ...]:
        at = row(rows, jnp.maximum(index, 0))
        vehicle = jnp.minimum(lax.div(call_of(at).key & mask, places), len(flows.on_board) - 1)
        planned = (call_of(at).depart_s > NO_WAY_S) & (index >= 0)
        return at, vehicle, call_of(at).stop, row(links.feeder, at), planned.astype(float)

    def step(done: jax.Array, carry: tuple) -> tuple:
        flows, loads, (at, vehicle, stop, feeder, _), here, on_board, at_stop, fed = carry
        ways = row(traces.ways, at)
        changed = put_row(flows.changed, at, jnp.zeros_like(on_board))
        flows = _Flows(
            put_row(flows.on_board, vehicle, jnp.where(ways & STAYS, on_board, 0)),
            put_row(flows.at_stop, stop, jnp.where(ways & BRINGS, 0, at_stop)),
            put_row(changed, feeder, fed + jnp.where(ways & CHANGES, on_board, 0)),
        )
        # XLA adds a long row one number at a time.
        loads = put_row(loads, at, sum(jnp.split(on_board, len(ways) // LANES, axis=1)))
        at, vehicle, stop, feeder, planned = here
        at_stop = row(flows.at_stop, stop) + row(flows.changed, at)
        brought = jnp.where(row(traces.ways, at) & BRINGS, at_stop, 0)
        on_board = planned * (row(flows.on_board, vehicle) + row(traces.riders, at) + brought)
        fed = jnp.maximum(row(flows.changed, feeder), 0)
        return flows, loads, here, places_of(count - 2 - done), on_board, at_stop, fed

    def add_charge(index: jax.Array, cost: jax.Array) -> jax.Array:
        at = row(rows, index)
        return cost + charge(scoring, call_of(at), row(loads, at).sum(1))

    nobody, loads = jnp.zeros_like(traces.riders[0]), jnp.zeros_like(traces.riders[..., :LANES])
    last = places_of(count - 1)
    flows, loads, *_ = lax.fori_loop(0, count + 1, step, (flows, loads, last, last, *[nobody] * 3))
    # Under a user's own `jit`, XLA gives a large sum to a library, which a kernel cannot call.
    load = reduce(jnp.add, jnp.unstack(loads, axis=2))
    return flows, load, lax.fori_loop(0, count, add_charge, jnp.zeros(()))


def _window(chain: _Chain, labels: _Labels, at: jax.Array) -> Window:
    scoring, calls, links = chain
    before, after = row(labels.covered, row(links.earlier, at)), row(labels.covered, at)
    stop, arrive_s = (row(field, row(links.source, at)) for field in (calls.stop, calls.arrive_s))
    key = None if scoring.seats is None else row(calls.key, row(links.source, at))
    return window_of(scoring, stop, arrive_s, before, after, key)
