"""The day's loop (Algorithm 1): take in requests, decide, publish. On the device, in chunks."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.batching import LOOP_OPTIONS, put_row, row
from od2n_jax.demand.forecast import Seen, forecast, nothing_seen, observe
from od2n_jax.demand.futures import draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.network.graph import Graph, empty_graph, transition
from od2n_jax.network.reward import Rates
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.waiting import Waiting, add_request, nobody_waiting
from od2n_jax.transit.planners.base import (
    FORECAST_EVERY_S,
    FUTURE_BLOCK,
    Planner,
    Situation,
    future_span_s,
)
from od2n_jax.transit.seats import SeatWatch
from od2n_jax.transit.service import Service

# A chunk renews the forecast, then decides until the forecast is due again or these rows are full.
_CHUNK_ROWS = 128


class DayState(NamedTuple):
    """All that one decision hands to the next. Its size does not grow with the day."""

    graph: Graph
    waiting: Waiting
    seen: Seen
    memory: Any  # the planner's
    heard: jax.Array  # [] requests taken in
    key: jax.Array


class Chunk(NamedTuple):
    """The decisions of one chunk: the first `made` of each field's rows."""

    made: jax.Array  # []
    rows: jax.Array  # [_CHUNK_ROWS, 5] the columns of a Timetable
    lessons: Any
    overflow: jax.Array  # [] bool: a future did not fit its buffer, so the chunk must be redone


class PlannedDay(NamedTuple):
    """A finished timetable, and the seconds it took."""

    timetable: Timetable
    compile_s: float
    plan_s: float


def plan_day(
    service: Service,
    requests: Requests,
    planner: Planner,
    seed: int,
    on_progress: Callable[[float], None] | None = None,
) -> PlannedDay:
    """Design the day's timetable online."""
    began = time.perf_counter()
    state, capacity = first_state(service, planner, seed), first_capacity(service, planner)
    fixed = jax.device_put((service, pad_requests(requests), planner))
    # Calls to it below find this compilation in JAX's cache.
    compiled_advance.lower(state, *fixed, capacity).compile()
    compiled = time.perf_counter()

    seats = SeatWatch(service, requests) if service.rules.seats < UNLIMITED else None

    def step(now: DayState, room: int) -> tuple[DayState, Chunk]:
        if seats:
            graph, waiting = seats.correct(now.graph, int(now.heard), rows)
            now = now._replace(graph=graph, waiting=waiting)
        return compiled_advance(now, *fixed, room)

    rows: list[np.ndarray] = []
    for chunk, done in run_chunks(step, state, service, capacity):
        rows.append(np.asarray(chunk.rows)[: chunk.made])
        if on_progress:
            on_progress(done)
    timetable = Timetable(*np.concatenate(rows).T.copy())
    return PlannedDay(timetable, compiled - began, time.perf_counter() - compiled)


def run_chunks(
    step: Callable[[DayState, int], tuple[DayState, Chunk]],
    state: DayState,
    service: Service,
    capacity: int,
) -> Iterator[tuple[Chunk, float]]:
    """Each chunk of a day, or of a batch of days, with the share of the day that is then done."""
    length_s = service.end_s + service.rules.max_ride_s - service.start_s
    done = 0.0
    while done < 1:
        after, chunk = step(state, capacity)
        chunk = jax.device_get(chunk)
        if np.any(chunk.overflow):
            capacity *= 2
            continue
        state = after
        done = min((int(np.min(np.asarray(state.graph.free_s))) - service.start_s) / length_s, 1.0)
        yield chunk, done


def first_state(service: Service, planner: Planner, seed: int) -> DayState:
    """The state before the first decision."""
    graph = empty_graph(service.substrate, service.rules, service.depots, service.start_s)
    return _first_state(graph, service, planner, np.uint32(seed))


@jax.jit
def _first_state(graph: Graph, service: Service, planner: Planner, seed: jax.Array) -> DayState:
    state = DayState(
        graph=graph,
        waiting=nobody_waiting(len(graph.covered)),
        seen=nothing_seen(service.demand, service.start_s),
        memory=planner.first_memory(service),
        heard=jnp.int32(0),
        key=jax.random.key_data(jax.random.key(seed)),
    )
    # A weakly typed field would change type in the first chunk, and compile the loop again.
    return jax.tree.map(lambda field: lax.convert_element_type(field, field.dtype), state)


def first_capacity(service: Service, planner: Planner) -> int:
    """Room for the requests of one future. It depends on the model alone, and grows if need be."""
    if not planner.future_count:
        return 0
    minutes = np.arange(service.start_s // 60, service.end_s // 60 + 1)
    busiest = float(np.max(np.take(service.demand.per_s, minutes, mode="wrap")))
    span_s = min(future_span_s(service.rules.max_ride_s), service.end_s - service.start_s)
    return -(-future_capacity(busiest * span_s) // FUTURE_BLOCK) * FUTURE_BLOCK


def pad_requests(requests: Requests, at_least: int = 4095) -> Requests:
    """Pad to a power of two, past the last request, so that most days share one compilation."""
    extra = (1 << max(len(requests.time_s), at_least).bit_length()) - len(requests.time_s)
    return Requests(
        *(
            np.pad(np.asarray(column, np.int32), (0, extra), constant_values=filler)
            for column, filler in zip(requests, (NEVER_S, 0, 0), strict=True)
        )
    )


def advance(
    state: DayState, service: Service, requests: Requests, planner: Planner, capacity: int
) -> tuple[DayState, Chunk]:
    """Make one chunk's decisions. A finished day makes none."""
    lead_s = service.rules.max_ride_s
    key, futures_key = jax.random.split(jax.random.wrap_key_data(state.key))
    state = _hear(state._replace(key=jax.random.key_data(key)), service, requests)
    depart_s = state.graph.free_s.min()
    until_s = jnp.minimum(depart_s + FORECAST_EVERY_S, service.end_s + lead_s)
    rates, futures, overflow = _foresee(
        state.seen, depart_s - lead_s, service, planner, futures_key, capacity
    )

    def decide(state: DayState) -> tuple[DayState, jax.Array, Any]:
        key, choice_key = jax.random.split(jax.random.wrap_key_data(state.key))
        now = Situation(service, state.graph, state.waiting, rates, futures)
        choice = planner.choose(now, state.memory, choice_key)
        graph, window = transition(state.graph, choice.stop, service.substrate, service.rules)
        published = jnp.stack([now.vehicle, now.stop, choice.stop, now.depart_s, window.arrive_s])
        state = state._replace(graph=graph, memory=choice.memory, key=jax.random.key_data(key))
        return _hear(state, service, requests), published, choice.lesson

    # Traced once, though it is needed both for its shapes and in the loop.
    decide = jax.jit(decide)

    def unfinished(carry: tuple[DayState, Chunk]) -> jax.Array:
        return (carry[0].graph.free_s.min() < until_s) & (carry[1].made < _CHUNK_ROWS)

    def step(carry: tuple[DayState, Chunk]) -> tuple[DayState, Chunk]:
        (state, *latest), chunk = decide(carry[0]), carry[1]
        rows, lessons = jax.tree.map(
            lambda kept, new: put_row(kept, chunk.made, new), [chunk.rows, chunk.lessons], latest
        )
        return state, Chunk(chunk.made + 1, rows, lessons, chunk.overflow)

    shapes = decide.eval_shape(state)[1:]
    rows, lessons = jax.tree.map(
        lambda new: jnp.zeros((_CHUNK_ROWS, *new.shape), new.dtype), shapes
    )
    return lax.while_loop(unfinished, step, (state, Chunk(jnp.int32(0), rows, lessons, overflow)))


compiled_advance = jax.jit(advance, static_argnames="capacity", compiler_options=LOOP_OPTIONS)


def _hear(state: DayState, service: Service, requests: Requests) -> DayState:
    """Take in the requests made strictly before the next decision. Nothing else reads them."""
    now_s = state.graph.free_s.min() - service.rules.max_ride_s

    def take(carry: tuple[jax.Array, Waiting, Seen]) -> tuple[jax.Array, Waiting, Seen]:
        heard, waiting, seen = carry
        time_s, origin, destination = (row(column, heard) for column in requests)
        waiting = add_request(
            waiting, time_s, origin, destination, state.graph.covered, service.rules
        )
        return heard + 1, waiting, observe(seen, time_s, origin, destination)

    heard, waiting, seen = lax.while_loop(
        lambda carry: row(requests.time_s, carry[0]) < now_s,
        take,
        (state.heard, state.waiting, state.seen),
    )
    return state._replace(heard=heard, waiting=waiting, seen=seen)


def _foresee(
    seen: Seen, now_s: jax.Array, service: Service, planner: Planner, key: jax.Array, capacity: int
) -> tuple[Rates, Any, jax.Array]:
    """The forecast, the futures that the planner wants of it, and whether one overflowed."""
    from_s = jnp.clip(now_s, service.start_s, service.end_s)
    until_s = jnp.minimum(now_s + future_span_s(service.rules.max_ride_s), service.end_s)
    per_s = forecast(service.demand, seen, from_s, until_s)
    if not planner.future_count:
        return Rates(per_s.T), None, jnp.bool_(False)
    draw = partial(
        draw_future, prepare_sampler(per_s), from_s=from_s, until_s=until_s, capacity=capacity
    )
    futures = jax.vmap(draw)(jax.random.split(key, planner.future_count))
    return Rates(per_s.T), planner.digest(futures, from_s, service), futures.overflow.any()
