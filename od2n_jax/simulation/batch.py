"""Many days at once: planned, routed and measured under `vmap`, and sharded over devices."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import Timetable, no_timetable
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.connection_scan import MOST_RIDES, BestJourneys, scan_journeys
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.router import as_journeys, padded_timetable
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.devices.batching import over_devices, stack_on, unstack
from od2n_jax.runtime.devices.choice import host_devices, on_host
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.simulation.day import (
    DayState,
    Programs,
    advance,
    finished,
    first_capacity,
    first_state,
    for_the_device,
    pad_requests,
    plan_day,
    replan,
    run_chunks,
    watch_over,
)
from od2n_jax.simulation.indicators import as_plain, measure, quickest_drives_s
from od2n_jax.simulation.outcome import judge

_CPU_BATCH_BYTES = 1e9
# Days on a device at once. A CPU takes them in turn, so it only needs to amortise the host's work.
_CPU_DAYS, _CPU_SEARCH_DAYS, _ACCELERATOR_DAYS = 16, 2, 256
# The host measures an accelerator's batch in parts, which bounds its memory.
_DAYS_A_CORE = 16


class Day(NamedTuple):
    """One instance of a batch. All must have the same `shape`."""

    service: Service
    requests: Requests
    seed: int
    planner: Planner
    wishes: Wishes | None = None
    access: Access | None = None

    def shape(self) -> Hashable:
        """Days of one shape share a compilation, whatever their numbers."""
        if not len(self.service.depots):
            return None
        state = first_state(self.service, self.planner, 0)
        leaves, form = jax.tree.flatten((state, self.service, self.planner))
        return form, tuple(map(np.shape, leaves)), first_capacity(self.service, self.planner)


class Played(NamedTuple):
    """A planned day."""

    timetable: Timetable
    lessons: Any  # one for each row or round, if the planner teaches
    decided_s: np.ndarray | None = None  # of each row, if the service has terms


class Padding(NamedTuple):
    """The least sizes of a batch. They save compilations, and change no result."""

    days: int = 1
    requests: int = 4095
    rows: int = 4095


def days_that_fit(
    day: Day,
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
) -> int:
    """How many days like this one a device takes at once, from a generous estimate of each."""
    service, planner = day.service, day.planner
    if not len(service.depots):
        return 1
    held = jax.tree.leaves((first_state(service, planner, 0), service, planner))
    stored = 4 * sum(4 * np.size(leaf) for leaf in held) + 2_000 * padding.requests
    if devices[0].platform == "cpu":
        minutes = (service.last_s - service.start_s) // 60
        fits = _CPU_BATCH_BYTES / len(devices) / (stored + 200 * len(service.depots) * minutes)
        most = _CPU_SEARCH_DAYS if planner.searches or planner.round_s else _CPU_DAYS
        return int(np.clip(fits, 1, most))
    # In lockstep, every day holds its simulations and futures at once.
    working = planner.working_bytes(service, devices[0].platform)
    working += 48 * planner.future_count * first_capacity(service, planner)
    limit = (devices[0].memory_stats() or {}).get("bytes_limit", 4 * _CPU_BATCH_BYTES)
    return int(np.clip(0.9 * limit / (stored + working), 1, _ACCELERATOR_DAYS))


def plan_days(
    days: Sequence[Day],
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
    on_progress: Callable[[float], None] | None = None,
) -> list[Played]:
    """Each day as it would be planned alone."""
    if not len(days[0].service.depots):
        alone = (plan_day(day.service, day.requests, day.planner, day.seed) for day in days)
        return [Played(each.timetable, None, each.decided_s) for each in alone]
    mesh, filled, places = _fill(days, devices, padding)
    longest = max(padding.requests, *(len(day.requests.time_s) for day in days))
    fixed = stack_on(
        mesh,
        [
            (
                day.service,
                pad_requests(for_the_device(day.service, day.requests), longest),
                day.planner,
            )
            for day in filled
        ],
    )
    state = stack_on(mesh, [first_state(day.service, day.planner, day.seed) for day in filled])
    capacity = first_capacity(days[0].service, days[0].planner)
    rows: dict[int, list[np.ndarray]] = {place: [] for place in places}
    lessons: dict[int, list[Any]] = {place: [] for place in places}
    watches = {
        index: watch
        for index, day in zip(places, days, strict=True)
        if (watch := watch_over(day.service, day.requests, day.wishes, day.access))
    }

    def call(program: Callable[..., Any], now: DayState, room: int) -> Any:
        if room > capacity and len(days) > 1:
            raise _OverflowError
        return on_days(now, *fixed, program, mesh, room)

    def correct(now: DayState, over: np.ndarray) -> DayState:
        each = unstack(now)
        for index in filter(over.item, watches):
            each[index] = watches[index].correct(each[index], rows[index])
        return stack_on(mesh, each)

    in_rounds = days[0].planner.round_s
    programs = Programs(
        partial(call, advance),
        partial(call, replan) if in_rounds else None,
        correct if watches else None,
    )
    try:
        for after, chunk, done in run_chunks(programs, state, jax.device_get(fixed[0]), capacity):
            state = after
            for index in places:
                made = index, slice(chunk.made[index])
                rows[index].append(np.asarray(chunk.rows[made]))
                if chunk.lessons is not None:
                    at = slice(index, index + 1) if in_rounds else made
                    lessons[index].append(
                        jax.tree.map(lambda of, at=at: of[at].copy(), chunk.lessons)
                    )
            if on_progress:
                on_progress(done)
    except _OverflowError:
        # A larger buffer draws other futures, which must not befall the rest of the batch.
        return [plan_days([day], devices[:1], padding._replace(days=1))[0] for day in days]
    played, last = [], unstack(state) if watches else [state] * len(filled)
    for index, taught in lessons.items():
        timetable, decided_s = finished(watches.get(index), last[index], rows[index])
        joined = jax.tree.map(lambda *fields: np.concatenate(fields), *taught) if taught else None
        played.append(Played(timetable, joined, decided_s))
    return played


def measure_days(
    days: Sequence[Day],
    played: Sequence[Played],
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
) -> list[dict[str, Any]]:
    """Each day's indicators, from exact routing. It runs on the CPU, wherever they were planned."""
    if any(day.service.terms or day.wishes or day.access for day in days):
        return [
            judge(*day[:2], day.wishes, each.timetable, each.decided_s, day.access)[1]
            for day, each in zip(days, played, strict=True)
        ]
    size, timetables = len(days), [each.timetable for each in played]
    if devices[0].platform != "cpu" and host_devices():
        devices = host_devices()
        size = min(size, _DAYS_A_CORE * len(devices))
        padding = padding._replace(days=size)
    parts = (slice(first, first + size) for first in range(0, len(days), size))
    with on_host():
        return [day for at in parts for day in _figures(days[at], timetables[at], devices, padding)]


def _figures(
    days: Sequence[Day], timetables: Sequence[Timetable], devices: Sequence[Any], padding: Padding
) -> list[dict[str, Any]]:
    mesh, filled, places = _fill(days, devices, padding)
    longest = max(padding.requests, *(len(day.requests.time_s) for day in days))
    rows = 1 << max(padding.rows, *(len(t.vehicle) for t in timetables)).bit_length()
    planned = dict(zip(places, timetables, strict=True))
    shortest_s: dict[tuple[int, Rules], np.ndarray] = {}
    quickest_s: dict[tuple[int, Rules], np.ndarray] = {}
    each = []
    for index, (service, requests, *_) in enumerate(filled):
        key = id(service.substrate), service.rules
        if key not in shortest_s:
            shortest_s[key] = shortest_rides_s(service.substrate, service.rules)
            quickest_s[key] = quickest_drives_s(service)
        requests = pad_requests(requests, longest)
        too_far = shortest_s[key][requests.origin, requests.destination] > service.rules.max_ride_s
        timetable = padded_timetable(planned.get(index, no_timetable()), rows)
        drive_s = quickest_s[key][requests.origin, requests.destination]
        each.append((service, requests, timetable, too_far, drive_s))
    service, requests, timetable, too_far, drive_s = stack_on(mesh, each)
    stops = len(days[0].service.substrate.leg_s)
    best = _route_days(timetable, requests, service.rules, mesh, stops)
    with jax.enable_x64():
        values = unstack(_measure_days(service, requests, timetable, best, too_far, drive_s, mesh))

    figures = []
    for day, timetable, place in zip(days, timetables, places, strict=True):
        found = as_plain(values[place])
        if day.service.rules.seats < UNLIMITED or found["most_transfers"] >= MOST_RIDES:
            found = judge(day.service, day.requests, None, timetable, None)[1]
        figures.append(found)
    return figures


class _OverflowError(Exception):
    """A sampled future of some day did not fit its buffer."""


def _fill(
    days: Sequence[Day], devices: Sequence[Any], padding: Padding
) -> tuple[Mesh, list[Day], list[int]]:
    """Deal the days to the devices, and say where each is. Days that are over fill the rest."""
    each = -(-max(len(days), padding.days) // len(devices))
    service = days[0].service
    over = service._replace(end_s=service.start_s - service.rules.max_ride_s - 1)
    filled = [days[0]._replace(service=over)] * (each * len(devices))
    places = [i % len(devices) * each + i // len(devices) for i in range(len(days))]
    for place, day in zip(places, days, strict=True):
        filled[place] = day
    return Mesh(np.array(devices), ("days",)), filled, places


@partial(jax.jit, static_argnames=("program", "mesh", "capacity"), compiler_options=LOOP_OPTIONS)
def on_days(
    state: DayState,
    service: Service,
    requests: Requests,
    planner: Planner,
    program: Callable[..., Any],
    mesh: Mesh,
    capacity: int,
) -> Any:
    """`advance` or `replan`, on every day of a batch."""
    return over_devices(partial(program, capacity=capacity), mesh)(
        state, service, requests, planner
    )


@partial(jax.jit, static_argnames=("mesh", "stops"), compiler_options=LOOP_OPTIONS)
def _route_days(
    timetable: Timetable, requests: Requests, rules: Rules, mesh: Mesh, stops: int
) -> BestJourneys:
    return over_devices(partial(scan_journeys, stops=stops), mesh)(timetable, requests, rules)


@partial(jax.jit, static_argnames="mesh", compiler_options=LOOP_OPTIONS)
def _measure_days(
    service: Service,
    requests: Requests,
    timetable: Timetable,
    best: BestJourneys,
    too_far: jax.Array,
    drive_s: jax.Array,
    mesh: Mesh,
) -> OrderedDict[str, jax.Array]:
    def one(
        service: Service, requests: Requests, timetable: Timetable, drive_s: jax.Array, *routed: Any
    ) -> Any:
        # JAX would sort the keys of a plain dict.
        return OrderedDict(measure(service, requests, timetable, as_journeys(*routed), drive_s))

    return over_devices(one, mesh)(service, requests, timetable, drive_s, best, too_far)
