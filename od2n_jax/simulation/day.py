"""The day's loop (Algorithm 1): take in requests, decide, publish. On the device, in chunks."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from od2n_jax.demand.forecast import Seen, forecast, nothing_seen, observe
from od2n_jax.demand.futures import draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, padded_requests
from od2n_jax.network.graph import PARKED_S, Graph, empty_graph, transition
from od2n_jax.network.reward import Rates
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.shifts import off_duty, within_shift
from od2n_jax.network.timetable import Timetable, no_timetable
from od2n_jax.network.waiting import Waiting, add_request, nobody_waiting
from od2n_jax.planners.base import (
    FORECAST_EVERY_S,
    DecisionPoint,
    Planner,
    future_span_s,
)
from od2n_jax.planners.service import PARKED, Service
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.batching import cpu_cores, on_cores, one_kernel_on_cpu, put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator, some_steps, when
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.simulation.desk import DeskWatch
from od2n_jax.simulation.known_riders import known_riders_of
from od2n_jax.simulation.seats import SeatWatch
from od2n_jax.simulation.state import DayState, Renewal

Watch = SeatWatch | DeskWatch

# A chunk renews the forecast, then decides until the forecast is due again or these rows are full.
# For a planner with rounds, a chunk is one round and the legs that it leads to, however many.
CHUNK_ROWS = 128
# How much one call does in the accelerator's form. Neither changes a result.
REQUESTS_A_STEP = 32
_SEARCHES_A_CALL = 8
DESK_EVERY_S = 60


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


class Programs(NamedTuple):
    """The calls that make a day, or a batch of days. The numbers are capacities of futures."""

    advance: Callable[[DayState, int], tuple[DayState, Chunk]]
    replan: Callable[[DayState, int], tuple[DayState, Round]] | None  # if the planner has rounds
    # From the bookings, for the days whose chunk is `over`. Only under a seat limit.
    correct: Callable[[DayState, Any], DayState] | None


class PlannedDay(NamedTuple):
    """A finished timetable, and the seconds it took."""

    timetable: Timetable
    compile_s: float
    plan_s: float
    decided_s: np.ndarray | None = None  # of each row, if the service has terms


def plan_day(
    service: Service,
    requests: Requests,
    planner: Planner,
    seed: int,
    on_progress: Callable[[float], None] | None = None,
    wishes: Wishes | None = None,
    access: Access | None = None,
) -> PlannedDay:
    """Design the day's timetable online."""
    began = time.perf_counter()
    if not len(service.depots):
        return PlannedDay(
            no_timetable(), 0.0, 0.0, np.zeros(0, np.int32) if service.terms else None
        )
    state, capacity = first_state(service, planner, seed), first_capacity(service, planner)
    fixed = jax.device_put((service, pad_requests(for_the_device(service, requests)), planner))
    search = None
    if planner.round_s:
        state, search = _rounds(state, fixed, capacity)
    # Calls to it below find this compilation in JAX's cache.
    compiled_advance.lower(state, *fixed, capacity).compile()
    compiled = time.perf_counter()

    watch = watch_over(service, requests, wishes, access)
    programs = Programs(
        lambda now, room: compiled_advance(now, *fixed, room),
        search,
        (lambda now, _over: watch.correct(now, rows)) if watch else None,
    )
    rows: list[np.ndarray] = []
    for state, chunk, done in run_chunks(programs, state, service, capacity):  # noqa: B020, B007
        rows.append(np.asarray(chunk.rows)[: chunk.made])
        if on_progress:
            on_progress(done)
    timetable, decided_s = finished(watch, state, rows)
    return PlannedDay(timetable, compiled - began, time.perf_counter() - compiled, decided_s)


def watch_over(
    service: Service, requests: Requests, wishes: Wishes | None, access: Access | None
) -> Watch | None:
    """What corrects a day's state on the host, between its chunks, if anything has to."""
    if service.terms:
        return DeskWatch(service, requests, wishes, access)
    return SeatWatch(service, requests, access) if service.rules.seats < UNLIMITED else None


def for_the_device(service: Service, requests: Requests) -> Requests:
    """The requests that the loop hears by itself: none, if a desk does that."""
    return Requests._make(column[:0] for column in requests) if service.terms else requests


def finished(
    watch: Watch | None, state: DayState, rows: list[np.ndarray]
) -> tuple[Timetable, np.ndarray | None]:
    """The timetable of a day that is over, and when its rows were decided if a desk knows."""
    if isinstance(watch, DeskWatch):
        return watch.finish(state, rows)
    return Timetable(*np.concatenate(rows).T.copy()), None


def _rounds(state: DayState, fixed: tuple, capacity: int) -> tuple[DayState, Callable[..., Any]]:
    """The state, placed as a round leaves it; and `replan`, compiled for all of a CPU's devices."""
    cores = cpu_cores()
    if cores is None:
        compiled_replan.lower(state, *fixed, capacity).compile()
        return state, lambda now, room: compiled_replan(now, *fixed, room)
    everywhere = partial(jax.device_put, device=NamedSharding(cores, PartitionSpec()))
    copies = everywhere(fixed)

    def search(now: DayState, room: int) -> Any:
        found = _replan_on_cores(everywhere(now), *copies, cores, room)
        return jax.tree.map(lambda field: field.addressable_data(0), found)

    _replan_on_cores.lower(everywhere(state), *copies, cores, capacity).compile()
    return jax.device_put(state, cores.devices[0]), search


def run_chunks(
    programs: Programs, state: DayState, service: Service, capacity: int
) -> Iterator[tuple[DayState, Chunk, float]]:
    """After each call, of a day or a batch of days: the state, the decisions and the share done."""
    start_s, last_s = service.start_s, service.last_s
    done, over = 0.0, np.full(np.shape(start_s), True)
    while done < 1:
        after, searched = state, None
        # The days of a batch share their rounds, so those that are ready wait for the others.
        if over.all() if programs.replan or service.terms else over.any():
            if programs.correct:
                after = programs.correct(after, over)
            if programs.replan:
                after, searched = programs.replan(after, capacity)
        after, chunk = programs.advance(after, capacity)
        chunk, searched = jax.device_get((chunk, searched))
        chunk = chunk._replace(**searched._asdict()) if searched else chunk
        if np.any(chunk.overflow):
            capacity *= 2
            continue
        state, over = after, np.asarray(chunk.over)
        shares = (chunk.next_s - start_s) / (last_s - start_s)
        done = float(np.min(shares, where=chunk.next_s < last_s, initial=1.0))
        yield state, chunk, done


def first_state(service: Service, planner: Planner, seed: int) -> DayState:
    """The state before the first decision."""
    start_s = np.where(service.depots == PARKED, PARKED_S + service.rules.dwell_s, service.start_s)
    start_s = service.shifts.start_s if service.shifts else start_s
    graph = empty_graph(service.substrate, service.rules, np.maximum(service.depots, 0), start_s)
    state = _first_state(graph, service, planner, np.uint32(seed))
    if service.terms is None:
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


def pad_requests(requests: Requests, at_least: int = 4095) -> Requests:
    """Pad to a power of two, past the last request, so that most days share one compilation."""
    return padded_requests(requests, 1 << max(len(requests.time_s), at_least).bit_length())


def replan(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Round]:
    """Begin a chunk with a round, unless the day is over. The last chunk must be `over`."""
    del requests

    @jax.jit  # traced once, though it is needed both for its shapes and for its work
    def search(state: DayState) -> tuple[DayState, Round]:
        state = renewed(state)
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
        due = chunk_is_over(state, planner) & (state.graph.free_s.min() < last_s)
        due &= ~behind(state, service, requests)
        state = jax.tree.map(partial(jnp.where, due), renewed(state), state)
        rates, futures, overflow = foresee(state, service, planner, capacity)
    until_s = jnp.minimum(state.renewal.depart_s + _chunk_s(state, planner), last_s)
    decide_all = _decide_until if planner.searches else one_kernel_on_cpu(_decide_until)
    state, made, rows, lessons = decide_all(
        state, service, requests, planner, rates, futures, until_s
    )
    over = chunk_is_over(state, planner) & ~behind(state, service, requests)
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
        now = DecisionPoint(
            service, state.graph, state.waiting, rates, futures, state.seen, state.known_riders
        )
        choice = planner.choose(now, state.memory, choice_key)
        stop, shifts, depots = choice.stop, service.shifts, jnp.asarray(service.depots)
        if shifts:
            stop = within_shift(state.graph, stop, service.substrate, shifts, depots)
        graph, window = transition(state.graph, stop, service.substrate, service.rules)
        graph = off_duty(graph, shifts, depots) if shifts else graph
        published = jnp.stack([now.vehicle, now.stop, stop, now.depart_s, window.arrive_s])
        state = state._replace(graph=graph, memory=choice.memory, key=jax.random.key_data(key))
        return state, published, choice.lesson

    def unfinished(carry: _Decided) -> jax.Array:
        return (carry[0].graph.free_s.min() < until_s) & (before + carry[1] < room)

    def publish(carry: _Decided) -> _Decided:
        (state, *latest), (made, kept) = decide(carry[0]), carry[1:]
        return state, made + 1, jax.tree.map(lambda old, new: put_row(old, made, new), kept, latest)

    def listen_and_publish(carry: _Decided) -> _Decided:
        state = hear(carry[0], service, requests)
        ready = ~behind(state, service, requests) if for_accelerator() else True
        return when(ready, publish, (state, *carry[1:]))

    shapes = list(decide.eval_shape(state)[1:])
    empty = jax.tree.map(lambda new: jnp.zeros((room, *new.shape), new.dtype), shapes)
    step = publish if planner.round_s else listen_and_publish
    state, made, (rows, lessons) = some_steps(
        decisions_a_call(service, planner), unfinished, step, (state, jnp.int32(0), empty)
    )
    if not planner.round_s:
        state = state._replace(renewal=state.renewal._replace(made=before + made))
    return hear(state, service, requests, chunk_is_over(state, planner)), made, rows, lessons


_Decided = tuple[DayState, jax.Array, Any]

compiled_advance = jax.jit(advance, static_argnames="capacity", compiler_options=LOOP_OPTIONS)
compiled_replan = jax.jit(replan, static_argnames="capacity", compiler_options=LOOP_OPTIONS)


@partial(jax.jit, static_argnums=(4, 5), compiler_options=LOOP_OPTIONS)
def _replan_on_cores(
    state: DayState, service: Service, requests: Requests, planner: Planner, cores: Mesh, room: int
) -> tuple[DayState, Round]:
    return on_cores(partial(replan, capacity=room), cores)(state, service, requests, planner)


def chunk_is_over(state: DayState, planner: Planner) -> jax.Array:
    """Whether the next decision begins a chunk."""
    stale = state.graph.free_s.min() >= state.renewal.depart_s + _chunk_s(state, planner)
    return stale | (state.renewal.made >= CHUNK_ROWS)


def _chunk_s(state: DayState, planner: Planner) -> int:
    return planner.round_s or (DESK_EVERY_S if state.known_riders else FORECAST_EVERY_S)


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
    if service.terms:
        return state
    now_s = state.graph.free_s.min() - service.rules.max_ride_s

    def take(carry: tuple[jax.Array, Waiting, Seen]) -> tuple[jax.Array, Waiting, Seen]:
        heard, waiting, seen = carry
        time_s, origin, destination = (row(column, heard) for column in requests)
        goal, wanted = destination, True
        if approaches := service.substrate.approaches:
            goal = row(row(approaches.known_handover, origin), destination)
            wanted = approaches.needs_fleet(time_s, origin, destination)
            wanted &= time_s > jnp.asarray(state.graph.reached)[destination, origin]
        covered = state.graph.covered
        waiting = add_request(waiting, time_s, origin, goal, covered, service.rules, wanted)
        return heard + 1, waiting, observe(seen, time_s, origin, destination)

    heard, waiting, seen = some_steps(
        REQUESTS_A_STEP,
        lambda carry: due & (row(requests.time_s, carry[0]) < now_s),
        take,
        (state.heard, state.waiting, state.seen),
    )
    return state._replace(heard=heard, waiting=waiting, seen=seen)


def forecast_span(service: Service, now_s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The part of the window that a forecast made now is for."""
    until_s = jnp.minimum(now_s + future_span_s(service.rules.max_ride_s), service.end_s)
    return jnp.clip(now_s, service.start_s, service.end_s), until_s


def foresee(
    state: DayState, service: Service, planner: Planner, capacity: int
) -> tuple[Rates, Any, jax.Array]:
    """The forecast, the futures that the planner wants of it, and whether one overflowed."""
    renewal = state.renewal
    from_s, until_s = forecast_span(service, renewal.depart_s - service.lead_s)
    key = jax.random.wrap_key_data(renewal.key)
    per_s = forecast(service.demand, renewal.seen, from_s, until_s)
    per_s = per_s * state.known_riders.unheard if state.known_riders else per_s
    if approaches := service.substrate.approaches:
        per_s = approaches.handed_over(per_s, from_s, until_s)
    if not planner.future_count:
        return Rates(per_s.T), None, jnp.bool_(False)
    draw = partial(
        draw_future, prepare_sampler(per_s), from_s=from_s, until_s=until_s, capacity=capacity
    )
    futures = jax.vmap(draw)(jax.random.split(key, planner.future_count))
    return Rates(per_s.T), planner.digest(futures, from_s, service), futures.overflow.any()
