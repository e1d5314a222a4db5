"""The day's steps (Algorithm 1) as pure functions: take in requests, decide, publish."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.demand.forecast import Seen, nothing_seen, observe
from od2n_jax.demand.futures import future_capacity
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, padded_requests
from od2n_jax.network.disruptions import Disruptions
from od2n_jax.network.fleet import PARKED, allowed_stop, on_duty_s
from od2n_jax.network.graph import (
    NO_WAY_S,
    PARKED_S,
    Graph,
    Window,
    empty_graph,
    next_vehicle,
    transition,
)
from od2n_jax.network.occupancy import Occupancy, no_legs_yet, seated, with_leg
from od2n_jax.network.reward import Rates
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.tally import (
    RiderCounts,
    no_riders_yet,
    with_request,
    with_seated,
    with_window,
)
from od2n_jax.network.waiting import Waiting, add_request, nobody_waiting
from od2n_jax.planners.base import (
    FORECAST_EVERY_S,
    DecisionPoint,
    KnownRiders,
    Planner,
    future_span_s,
)
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.batching import one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator, some_steps, when
from od2n_jax.simulation.foresight import expectations
from od2n_jax.simulation.known_riders import known_riders_of

# A chunk renews the forecast, then decides until the forecast is due again or these rows are full.
# For a planner with rounds, a chunk is one round and the legs that it leads to, however many.
CHUNK_ROWS = 128
# How much one call does in the accelerator's form. Neither changes a result.
REQUESTS_A_STEP = 32
_SEARCHES_A_CALL = 8
DESK_EVERY_S = 60
LEAST_REQUESTS = 4095
PREPARED = UNLIMITED
"""As the decisions made since a renewal: the host has prepared a chunk, which is to begin."""


class Renewal(NamedTuple):
    """What the current forecast is made from, so that a chunk can pause and go on with it."""

    seen: Seen
    depart_s: jax.Array  # [] of the chunk's first row
    key: jax.Array
    made: jax.Array  # [] decisions since


class DayState(NamedTuple):
    """All that one decision hands to the next. Its size does not grow with the day."""

    graph: Graph
    waiting: Waiting
    seen: Seen
    memory: Any  # the planner's
    heard: jax.Array  # [] requests taken in
    key: jax.Array
    renewal: Renewal
    clock_s: jax.Array  # [] no decision is made after this time
    known_riders: KnownRiders | None = None  # from a desk that plans on the host
    occupancy: Occupancy | None = None  # if seats are limited, and no such desk knows the bookings
    tally: RiderCounts | None = None  # if the planner asks for one, and there is no such desk


class Day(NamedTuple):
    """What is known when a day begins, and any requests that are on file for it."""

    service: Service
    requests: Requests
    seed: int
    planner: Planner
    wishes: Wishes | None = None
    access: Access | None = None
    daily_shift_s: NDArray[np.int32] | None = None  # [F] their lengths, if shifts come round
    disruptions: Disruptions | None = None  # for the desk and the judge, and never the planner

    def shape(self) -> Hashable:
        """Days of one shape share a compilation and can share a batch, whatever their numbers."""
        if not len(self.service.depots):
            return None
        state = first_state(self.service, self.planner, 0)
        leaves, form = jax.tree.flatten((state, self.service, self.planner))
        return form, tuple(map(np.shape, leaves)), first_capacity(self.service, self.planner)


class Chunk(NamedTuple):
    """What one call decided: the first `made` of the rows."""

    made: jax.Array  # []
    rows: jax.Array  # [CHUNK_ROWS or more, 5] the columns of a Timetable
    lessons: Any  # one for each row; or, of a planner with rounds, None or one round's
    overflow: jax.Array  # [] bool: a future did not fit its buffer, so the call must be redone
    over: jax.Array  # [] bool: the chunk has ended, and every request until the next is heard
    next_s: jax.Array  # [] the first departure still to decide


class Round(NamedTuple):
    """What a round tells the host."""

    lessons: Any
    overflow: jax.Array  # [] as in a Chunk


def first_state(service: Service, planner: Planner, seed: int) -> DayState:
    """The state before the first decision."""
    parked = service.depots == PARKED
    start_s = np.where(parked, PARKED_S + service.rules.dwell_s, service.first_departures_s)
    graph = empty_graph(service.substrate, service.rules, np.maximum(service.depots, 0), start_s)
    state = _first_state(graph, service, planner, np.uint32(seed))
    if planner.tallies and not service.terms.on_host:
        state = state._replace(tally=no_riders_yet(len(graph.covered), service.rules))
    if service.fleet.limits_seats and not service.terms.on_host:
        span_s = service.rules.max_ride_s + chunk_s(service, planner, counts_seats=True)
        return state._replace(occupancy=no_legs_yet(graph, *service[:2], span_s))
    if not service.terms.on_host:
        return state
    waiting, known_riders = jax.device_put(known_riders_of(service, [], service.start_s, []))
    return state._replace(waiting=waiting, known_riders=known_riders)


@jax.jit
def _first_state(graph: Graph, service: Service, planner: Planner, seed: jax.Array) -> DayState:
    seen = nothing_seen(service.demand, service.start_s)
    key = jax.random.key_data(jax.random.key(seed))
    state = DayState(
        graph=graph,
        waiting=nobody_waiting(len(graph.covered)),
        seen=seen,
        memory=planner.first_memory(service),
        heard=jnp.int32(0),
        key=key,
        renewal=Renewal(seen, jnp.asarray(service.start_s), key, jnp.int32(CHUNK_ROWS)),
        clock_s=jnp.int32(NEVER_S),
    )
    # A weakly typed field would change type in the first chunk, and compile the loop again.
    return jax.tree.map(lambda field: lax.convert_element_type(field, field.dtype), state)


def first_capacity(service: Service, planner: Planner) -> int:
    """Room for the requests of one future. It depends on the model alone, and grows if need be."""
    return future_capacity(busiest_future(service)) if planner.future_count else 0


def busiest_future(service: Service) -> float:
    """The model's requests in the span of a future, at the window's highest rate."""
    minutes = np.arange(service.start_s // 60, min(service.end_s, 2 * DAY_S) // 60 + 1)
    busiest = float(np.max(np.take(service.demand.per_s, minutes, mode="wrap")))
    return busiest * min(future_span_s(service.rules.max_ride_s), service.end_s - service.start_s)


def pad_requests(requests: Requests, at_least: int = LEAST_REQUESTS) -> Requests:
    """Pad to a power of two, past the last request, so that most days share one compilation."""
    return padded_requests(requests, 1 << max(len(requests.time_s), at_least).bit_length())


def replan(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Round]:
    """Begin a chunk with a round, unless the day is over. The last chunk must be `over`."""
    del requests

    @jax.jit  # traced once, though it is needed both for its shapes and for its work
    def search(state: DayState) -> tuple[DayState, Round]:
        state = renewed(with_seats_taken(service, state))
        rates, futures, overflow = foresee(state, service, planner, capacity)
        key, round_key = jax.random.split(jax.random.wrap_key_data(state.key))
        now = DecisionPoint(
            service, state.graph, state.waiting, rates, futures, None, state.known_riders
        )
        memory, lessons = planner.replan(now, state.memory, round_key)
        return state._replace(memory=memory, key=jax.random.key_data(key)), Round(lessons, overflow)

    nothing = jax.tree.map(jnp.zeros_like, search.eval_shape(state)[1])
    return when(~day_is_over(state, service), lambda now: search(now[0]), (state, nothing))


def advance(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Chunk]:
    """Go on with a chunk's decisions, as far as they are due by the state's clock.

    A CPU makes them all. An accelerator makes at most `decisions_a_call`.
    """
    last_s = jnp.minimum(service.end_s, state.clock_s + 1) + service.rules.max_ride_s
    rates, futures, overflow = None, None, jnp.bool_(False)
    if not planner.round_s:
        due = renewal_is_due(state, service, planner) & (state.graph.free_s.min() < last_s)
        due &= ~behind(state, service, requests)
        if service.terms.on_host:  # in a batch, it may have to wait for other days
            due &= state.renewal.made == PREPARED
        if state.occupancy:
            state = when(due, partial(with_seats_taken, service), state)
        state = jax.tree.map(partial(jnp.where, due), renewed(state), state)
        rates, futures, overflow = foresee(state, service, planner, capacity)
    until_s = jnp.minimum(
        state.renewal.depart_s + chunk_s(service, planner, bool(state.occupancy)), last_s
    )
    decide_all = _decide_until if planner.searches else one_kernel_on_cpu(_decide_until)
    state, made, rows, lessons = decide_all(
        state, service, requests, planner, rates, futures, until_s
    )
    over = renewal_is_due(state, service, planner) & ~behind(state, service, requests)
    over |= day_is_over(state, service)
    return state, Chunk(made, rows, lessons, overflow, over, state.graph.free_s.min())


def decisions_a_call(service: Service, planner: Planner) -> int:
    """In the accelerator's form. A round seldom has more legs to publish."""
    if planner.round_s:
        return min(8 + 3 * len(service.depots) // 5, CHUNK_ROWS)
    return _SEARCHES_A_CALL


def _decide_until(
    state: DayState,
    service: Service,
    requests: Requests,
    planner: Planner,
    rates: Any,
    futures: Any,
    until_s: jax.Array,
) -> tuple[DayState, jax.Array, jax.Array, Any]:
    """Decide the legs that depart before a time, while the chunk has room. Returns their count."""
    before = state.renewal.made
    room = max(CHUNK_ROWS, len(service.depots) if planner.round_s else 0)

    @jax.jit  # traced once, though it is needed both for its shapes and in the loop
    def decide(state: DayState) -> tuple[DayState, jax.Array, Any]:
        key, choice_key = jax.random.split(jax.random.wrap_key_data(state.key))
        known = state.seen, state.known_riders, state.tally
        now = DecisionPoint(service, state.graph, state.waiting, rates, futures, *known)
        choice = planner.choose(now, state.memory, choice_key)
        state, leg = publish(state, service, choice.stop)
        published = jnp.array([now.vehicle, now.stop, leg.destination, now.depart_s, leg.arrive_s])
        state = state._replace(memory=choice.memory, key=jax.random.key_data(key))
        return state, published, choice.lesson

    def unfinished(carry: _Decided) -> jax.Array:
        return (carry[0].graph.free_s.min() < until_s) & (before + carry[1] < room)

    def next_leg(carry: _Decided) -> _Decided:
        (state, *latest), (made, kept) = decide(carry[0]), carry[1:]
        return state, made + 1, jax.tree.map(lambda old, new: put_row(old, made, new), kept, latest)

    def listen_first(carry: _Decided) -> _Decided:
        state = hear(carry[0], service, requests)
        ready = ~behind(state, service, requests) if for_accelerator() else True
        return when(ready, next_leg, (state, *carry[1:]))

    shapes = list(decide.eval_shape(state)[1:])
    empty = jax.tree.map(lambda new: jnp.zeros((room, *new.shape), new.dtype), shapes)
    step = next_leg if planner.round_s else listen_first
    state, made, (rows, lessons) = some_steps(
        decisions_a_call(service, planner), unfinished, step, (state, jnp.int32(0), empty)
    )
    if not planner.round_s:
        state = state._replace(renewal=state.renewal._replace(made=before + made))
    return (
        hear(state, service, requests, renewal_is_due(state, service, planner)),
        made,
        rows,
        lessons,
    )


_Decided = tuple[DayState, jax.Array, Any]


def publish(state: DayState, service: Service, wanted: jax.Array) -> tuple[DayState, Window]:
    """The next vehicle's leg, to the stop that is wanted if it may go there."""
    chex.assert_shape(wanted, ())
    stop = allowed_stop(state.graph, wanted, service.substrate, service.fleet)
    graph, window = transition(state.graph, stop, service.substrate, service.rules)
    free_s = on_duty_s(service.fleet, graph.stop, graph.free_s)
    kept = state.occupancy and with_leg(
        state.occupancy, next_vehicle(state.graph), state.graph, graph, service.rules.dwell_s
    )
    tally = state.tally
    if tally and not kept:
        before_s = row(state.graph.covered, stop)
        tally = with_window(tally, window, before_s, state.waiting, service.rules)
    return state._replace(graph=graph._replace(free_s=free_s), occupancy=kept, tally=tally), window


def with_seats_taken(service: Service, state: DayState) -> DayState:
    """With seats for the riders who have asked since the last chunk began, if seats are counted."""
    if state.occupancy is None:
        return state
    since_s, seats = state.renewal.depart_s - service.lead_s, jnp.asarray(service.fleet.seats)
    nobody = state.tally and jnp.zeros(state.graph.covered.shape)
    kept, graph, waiting, riders = seated(
        state.occupancy, state.graph, state.waiting, seats, since_s, *service[:2], nobody
    )
    tally = state.tally and with_seated(state.tally, riders, service.worth)
    return state._replace(occupancy=kept, graph=graph, waiting=waiting, tally=tally)


def chunk_is_over(next_s: Any, state: DayState, service: Service, planner: Planner) -> Any:
    """Whether the leg that departs next, at this time, is for a new chunk to decide."""
    renewal, span_s = state.renewal, chunk_s(service, planner, bool(state.occupancy))
    return (next_s >= renewal.depart_s + span_s) | (renewal.made >= CHUNK_ROWS)


def renewal_is_due(state: DayState, service: Service, planner: Planner) -> jax.Array:
    return chunk_is_over(state.graph.free_s.min(), state, service, planner)


def chunk_s(service: Service, planner: Planner, counts_seats: bool) -> int:
    """The span of a chunk's departures. Riders who are seated together can overfill a leg."""
    often = service.terms.on_host or (counts_seats and planner.tallies)
    return planner.round_s or (DESK_EVERY_S if often else FORECAST_EVERY_S)


def day_is_over(state: DayState, service: Service) -> jax.Array:
    return state.graph.free_s.min() >= service.last_s


def behind(state: DayState, service: Service, requests: Requests) -> jax.Array:
    """Whether a request made before the next decision is still to be heard."""
    return row(requests.time_s, state.heard) < state.graph.free_s.min() - service.rules.max_ride_s


def renewed(state: DayState) -> DayState:
    """The state at the beginning of a chunk."""
    key, futures_key = jax.random.key_data(jax.random.split(jax.random.wrap_key_data(state.key)))
    renewal = Renewal(state.seen, state.graph.free_s.min(), futures_key, jnp.int32(0))
    return state._replace(key=key, renewal=renewal)


def hear(state: DayState, service: Service, requests: Requests, due: Any = True) -> DayState:
    """Take in requests made strictly before the next decision. Nothing else reads them.

    A CPU takes them all, and an accelerator the first few.
    """
    chex.assert_equal_shape(requests)
    if service.terms.on_host:
        return state
    now_s = state.graph.free_s.min() - service.rules.max_ride_s
    # Where seats are counted, even a rider whom the graph serves waits until a seat is taken.
    covered = (
        jnp.full_like(state.graph.covered, NO_WAY_S) if state.occupancy else state.graph.covered
    )

    def take(carry: tuple[jax.Array, Waiting, Seen, RiderCounts | None]) -> tuple:
        heard, waiting, seen, tally = carry
        time_s, origin, destination = (row(column, heard) for column in requests)
        goal, wanted = destination, True
        if approaches := service.substrate.approaches:
            goal = row(row(approaches.known_handover, origin), destination)
            wanted = approaches.needs_fleet(time_s, origin, destination)
            if state.occupancy is None:
                wanted &= time_s > jnp.asarray(state.graph.reached)[destination, origin]
        waiting = add_request(waiting, time_s, origin, goal, covered, service.rules, wanted)
        tally = tally and with_request(
            tally, (time_s, origin, goal), covered, service.rules, wanted
        )
        return heard + 1, waiting, observe(seen, time_s, origin, destination), tally

    heard, waiting, seen, tally = some_steps(
        REQUESTS_A_STEP,
        lambda carry: due & (row(requests.time_s, carry[0]) < now_s),
        take,
        (state.heard, state.waiting, state.seen, state.tally),
    )
    return state._replace(heard=heard, waiting=waiting, seen=seen, tally=tally)


def foresee(
    state: DayState, service: Service, planner: Planner, capacity: int
) -> tuple[Rates, Any, jax.Array]:
    """The forecast, the futures that the planner wants of it, and whether one overflowed."""
    renewal = state.renewal
    share = state.known_riders and state.known_riders.unheard
    known = service, renewal.seen, renewal.depart_s - service.lead_s, share
    key = jax.random.wrap_key_data(renewal.key)
    rates, futures, from_s = expectations(*known, key, planner.future_count, capacity)
    if futures is None:
        return rates, None, jnp.bool_(False)
    return rates, planner.digest(futures, from_s, service), futures.overflow.any()
