"""The fleet's tentative plans, and all that scoring them needs beside them.

A *call* is a vehicle's arrival at a stop. Each vehicle has N places for calls: the P published legs
that the graph remembers, the H legs of its plan, and one that stays empty. Call k of vehicle f has
the number f N + k. Shapes: as in `graph`; E = F N calls; O origins, which are the V stops padded to
whole vectors.

Plans are in seconds since midnight. Everything else here is in seconds since the tables' `first_s`,
so that under the usual limits a label fits in 16 bits, which a device merges twice as fast.

Where waits are short, many riders can only be served by boarding a vehicle that loops back through
their origin. Tables with `loop_step_s` count them: the low bits of a label then say how long
before that boarding the same riders could have set out on such a loop.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from od2n_jax.network.approaches import Approaches
from od2n_jax.network.graph import (
    NO_WAY_S,
    Graph,
    Window,
    after_change,
    boarding,
    in_time,
    later_slot,
    own_rules,
    window_between,
)
from od2n_jax.network.reward import CountedRiders, Counts
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.runtime.devices.batching import row

OPEN = -1
"""The stop of a leg that is not planned yet."""

UNPLANNED_S = 2 * UNLIMITED
"""The arrival of such a leg, and of any call that is not to be scored."""

LAST_KEY = 2**31 - 1
"""The key of a call that is not scored."""

LANES = 8
"""Tables of origins are padded to a multiple of this."""

_LOOP_BITS = 6


class Plans(NamedTuple):
    """The legs that each vehicle means to drive after its published ones."""

    stop: jax.Array  # [F, H]
    arrive_s: jax.Array  # [F, H] rising along a plan


class Published(NamedTuple):
    """The end of each vehicle's published schedule: its remembered legs, oldest first."""

    stop: jax.Array  # [F, P]
    arrive_s: jax.Array  # [F, P] since midnight
    on_board: jax.Array  # [F, P, C, O]


class Crowding(NamedTuple):
    """What a leg costs for its load: see `loads`."""

    charge: ArrayLike = 0.0  # riders, for each who rides for 10 minutes, times how full the leg is
    futures: Counts | None = None  # [U, ...] to find the loads of each, and not those of the mean


class ScoringTables(NamedTuple):
    """What is the same for every plan and vehicle of a round. Its tables have O origins."""

    at_stop: jax.Array  # [V, C, O] as in the graph
    covered: jax.Array  # [V, O]
    counted: CountedRiders
    rules: Rules
    origins: jax.Array  # [O] each one's number, in the type of a label
    waiting_until_s: jax.Array  # [V] no later call at a stop can serve a waiting rider
    first_s: jax.Array  # [] since midnight. No planned leg departs before this
    horizon_s: jax.Array  # [] since midnight. A leg that arrives after this earns nothing
    loop_step_s: jax.Array | None  # [] the unit of a label's low bits, if it has them
    seats: jax.Array | None = None  # by the low bits of a call's key, if vehicles differ
    approaches: Approaches | None = None
    ride_s: jax.Array | None = None  # [V, O] as in the graph
    change_loss: jax.Array | None = None  # [] the graph's `change_s`, in the unit of a label
    crowding: Crowding | None = None  # if loads are to be found. They need `seats`
    closed: jax.Array | None = None  # [F, H] planned legs that take nobody


class Calls(NamedTuple):
    """Arrays of one shape."""

    from_stop: jax.Array
    stop: jax.Array
    depart_s: jax.Array  # NO_WAY_S for a published or closed leg, whose label is known
    arrive_s: jax.Array
    boards: jax.Array  # the label of those who set out on the leg
    key: jax.Array  # sorts the calls by time. Its low bits are the call's number


class Replay(NamedTuple):
    """A replay, with a row of labels for each call that was scored. The last row is empty."""

    reward: jax.Array  # []
    plans: Plans
    place: jax.Array  # [F, 1 + H] the row of the last published leg, and of each planned one
    on_board: jax.Array  # [rows, C, O] the leg's label. Without loads, its last layer may be all
    covered: jax.Array  # [rows, O] of the stop, by this call and the planned ones before it
    rest: Any = None  # whatever else a form of the replay wants back
    load: jax.Array | None = None  # [rows, U] of each planned leg, if the tables have `crowding`


def fits_16_bits(rules: Rules, ahead_s: float) -> bool:
    """Whether no time that a label can stand for is too far off, given a horizon so far ahead."""
    return bool(max(rules.max_wait_s + rules.max_ride_s, ahead_s) < 2**15 - 2)


def scoring_tables(
    graph: Graph,
    counted: CountedRiders,
    rules: Rules,
    horizon_s: jax.Array,
    narrow: bool,
    loops: bool = False,
    approaches: Approaches | None = None,
    crowding: Crowding | None = None,
) -> tuple[ScoringTables, Published]:
    """Lay out a graph and its riders for scoring. Labels are `narrow` if they fit 16 bits."""
    chex.assert_shape(counted.waiting.time_s, (len(graph.covered), None, len(graph.covered)))
    first_s, dtype = graph.free_s.min(), jnp.int16 if narrow and not loops else jnp.int32

    def labels(table: jax.Array) -> jax.Array:
        return _as_label(_padded(table - first_s, NO_WAY_S), dtype, loops)

    if crowding and crowding.futures:
        crowding = crowding._replace(futures=futures_to_score(crowding.futures, first_s))
    made_s = counted.waiting.time_s
    latest_s = jnp.where(made_s > graph.covered[:, None], made_s, NO_WAY_S).max((1, 2))
    covered = _padded(graph.covered - first_s, NO_WAY_S)
    scoring = ScoringTables(
        at_stop=labels(graph.at_stop),
        covered=covered,
        counted=jax.tree.map(
            lambda of: _padded(of) if jnp.ndim(of) else of, counted.since(first_s)
        ),
        rules=rules,
        origins=jnp.arange(covered.shape[1], dtype=dtype),
        waiting_until_s=latest_s + rules.max_wait_s + rules.max_ride_s - first_s,
        first_s=first_s,
        horizon_s=horizon_s,
        loop_step_s=jnp.asarray(rules.max_ride_s // 2**_LOOP_BITS + 1) if loops else None,
        approaches=approaches and approaches.since(first_s),
        ride_s=None if graph.ride_s is None else _padded(graph.ride_s),
        change_loss=None if graph.change_s is None else graph.change_s << _LOOP_BITS * loops,
        crowding=crowding,
    )
    remembered = len(graph.leg_stop) // len(graph.stop)
    slots = later_slot(graph, graph.slot[:, None], 1 + jnp.arange(remembered))
    on_board = labels(graph.on_board)[slots]
    return scoring, Published(graph.leg_stop[slots], graph.leg_arrive_s[slots], on_board)


def futures_to_score(futures: Counts, first_s: jax.Array) -> Counts:
    """[U, ...] futures, laid out as tables that begin at this time are."""
    return Counts(futures.start_s - first_s, _padded(futures.before))


def on_future(scoring: ScoringTables, future: Counts) -> ScoringTables:
    """The tables, with one of those in place of the mean."""
    alone = jax.tree.map(lambda field: field[None], future)
    crowding = scoring.crowding and scoring.crowding._replace(futures=alone)
    return scoring._replace(counted=scoring.counted._replace(simulated=future), crowding=crowding)


def _padded(table: jax.Array, value: int = 0) -> jax.Array:
    widths = [(0, 0)] * (table.ndim - 1) + [(0, -table.shape[-1] % LANES)]
    return jnp.pad(table, widths, constant_values=value)


def _as_label(time_s: jax.Array, dtype: Any, loops: bool) -> jax.Array:
    """A time as a label. One too early for its type becomes "no way"."""
    limits, bits = jnp.iinfo(dtype), _LOOP_BITS * loops
    least, most = max(limits.min, NO_WAY_S), min(limits.max, -NO_WAY_S)
    return (jnp.clip(time_s, least >> bits, most >> bits) << bits).astype(dtype)


def seconds_of(scoring: ScoringTables, label: jax.Array) -> jax.Array:
    """The time that a label stands for."""
    return label if scoring.loop_step_s is None else label >> _LOOP_BITS


def changing(scoring: ScoringTables, label: jax.Array) -> jax.Array:
    """The label of riders who have changed vehicles once more."""
    return after_change(label, scoring.change_loss)


def joining(
    scoring: ScoringTables, ready: jax.Array, call: Calls, origins: jax.Array | None = None
) -> jax.Array:
    """[C, O] `boarding` for one call, with those who come on foot or by a fixed line."""
    label = boarding(changing(scoring, ready), call.from_stop, call.boards, scoring.rules, origins)
    if scoring.approaches is None:
        return label
    approaches = scoring.approaches.for_leg(call.from_stop, call.stop)
    set_off_s = approaches.setting_off_s(call.from_stop, call.depart_s, NO_WAY_S)
    return jnp.maximum(label, _as_label(set_off_s, label.dtype, scoring.loop_step_s is not None))


def timely(
    scoring: ScoringTables, label: jax.Array, stop: jax.Array, arrive_s: jax.Array
) -> jax.Array:
    """`in_time`, for the label of one call."""
    # A pair's own limit holds up to its handover, and counts as an arrival that much later.
    shorter_s = scoring.rules.max_ride_s - own_rules(scoring.rules, scoring.ride_s, stop).max_ride_s
    as_if_s = arrive_s + shorter_s
    if scoring.approaches:
        arrive_s = scoring.approaches.at_destination_s(stop, arrive_s)
    if scoring.ride_s is not None:
        arrive_s = jnp.maximum(arrive_s, as_if_s)
    if scoring.loop_step_s is None:
        return in_time(label, arrive_s, scoring.rules)
    return jnp.where(
        seconds_of(scoring, label) >= arrive_s - scoring.rules.max_ride_s, label, NO_WAY_S
    )


def number_bits(published: Published, plans: Plans) -> int:
    """How many low bits of a key hold the call's number."""
    fleet, remembered = published.stop.shape
    return (fleet * (remembered + plans.stop.shape[-1] + 1) - 1).bit_length()


def with_seats(
    scoring: ScoringTables, published: Published, plans: Plans, seats: jax.Array
) -> ScoringTables:
    """The tables, for vehicles with these [F] seats."""
    chex.assert_shape(seats, published.stop.shape[:1])
    places = published.stop.shape[1] + plans.stop.shape[-1] + 1
    vehicle = jnp.arange(1 << number_bits(published, plans)) // places
    return scoring._replace(seats=seats[jnp.minimum(vehicle, len(seats) - 1)])


def calls_of(
    scoring: ScoringTables, published: Published, vehicles: jax.Array, plans: Plans
) -> Calls:
    """[..., N] every call of [...] vehicles with [..., H] plans."""
    chex.assert_shape(list(plans), (*vehicles.shape, plans.stop.shape[-1]))
    empty = jnp.zeros((*vehicles.shape, 1), int)
    stop = jnp.concatenate([published.stop[vehicles], plans.stop, empty], axis=-1)
    arrivals_s = [published.arrive_s[vehicles], plans.arrive_s, empty + UNPLANNED_S]
    arrive_s = jnp.concatenate(arrivals_s, axis=-1) - scoring.first_s
    place = jnp.arange(stop.shape[-1])
    depart_s = jnp.roll(arrive_s, 1, axis=-1) + scoring.rules.dwell_s
    depart_s = jnp.where(place < published.stop.shape[1], NO_WAY_S, depart_s)
    if scoring.closed is not None:
        closed = jnp.pad(scoring.closed, ((0, 0), (published.stop.shape[1], 1)))
        depart_s = jnp.where(closed[vehicles], NO_WAY_S, depart_s)

    bits = number_bits(published, plans)
    # Earlier calls are in time for every planned departure, so their order is of no consequence.
    since_s = jnp.maximum(arrive_s + scoring.rules.transfer_s, 0)
    scored = (arrive_s <= scoring.horizon_s - scoring.first_s) & (since_s < LAST_KEY >> bits)
    key = jnp.where(scored, (since_s << bits) + vehicles[..., None] * len(place) + place, LAST_KEY)
    from_stop, step_s = jnp.roll(stop, 1, axis=-1), scoring.loop_step_s
    boards = _as_label(depart_s, scoring.origins.dtype, step_s is not None)
    if step_s is not None:
        looped_s = seconds_of(scoring, published.on_board[vehicles[..., None], -1, -1, from_stop])
        left = (from_stop[..., None] == from_stop[..., None, :]) & (place < place[:, None])
        left &= (from_stop != stop)[..., None, :]
        looped_s = jnp.maximum(looped_s, jnp.where(left, depart_s[..., None, :], NO_WAY_S).max(-1))
        steps = -((looped_s - depart_s) // step_s)
        boards += jnp.where((steps > 0) & (steps < 2**_LOOP_BITS), steps, 0)
    return Calls(from_stop, stop, depart_s, arrive_s, boards, key)


def window_of(
    scoring: ScoringTables,
    stop: jax.Array,
    arrive_s: jax.Array,
    before: jax.Array,
    after: jax.Array,
    key: jax.Array | None = None,
) -> Window:
    """A call's window, from the [O] cover that the plans give its stop before it and after it.

    With loops it has [2, O] ends: the second row holds the riders who can only go round.
    """
    chex.assert_shape([before, after], scoring.origins.shape)
    published, rules = row(scoring.covered, stop), scoring.rules
    before_s, after_s = (jnp.maximum(seconds_of(scoring, of), published) for of in (before, after))
    window = window_between(before_s, after_s, stop, arrive_s, rules)
    if scoring.seats is not None and key is not None:
        window = window._replace(seats=row(scoring.seats, key & (len(scoring.seats) - 1)))
    if scoring.loop_step_s is None:
        return window
    looped_s = seconds_of(scoring, after) - (after & (2**_LOOP_BITS - 1)) * scoring.loop_step_s
    from_s = jnp.maximum(before_s, looped_s - rules.max_wait_s - 1)
    until_s = jnp.maximum(from_s, jnp.minimum(looped_s, window.after_s))
    ride_s = own_rules(rules, scoring.ride_s, stop).max_ride_s
    until_s = jnp.where(looped_s >= arrive_s - ride_s, until_s, from_s)
    ends = jnp.stack([window.after_s, from_s]), jnp.stack([window.until_s, until_s])
    return Window(stop, arrive_s, *ends, window.seats)
