"""How many days make a batch, and a batch routed and measured under `vmap`, over devices."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from od2n_jax.demand.requests import Requests
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import Timetable, no_timetable
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import Greedy
from od2n_jax.routing.connection_scan import MOST_RIDES, BestJourneys, scan_journeys
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.router import as_journeys, padded_timetable, ride_limits_s
from od2n_jax.runtime.devices.batching import over_devices, stack_on, unstack
from od2n_jax.runtime.devices.choice import host_devices, on_host
from od2n_jax.runtime.devices.crew import Crew
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.runtime.devices.programs import compile_for
from od2n_jax.runtime.errors import is_out_of_memory
from od2n_jax.simulation.day import Day, advance, first_state, pad_requests, replan
from od2n_jax.simulation.driver import Played
from od2n_jax.simulation.indicators import as_plain, measure, quickest_drives_s
from od2n_jax.simulation.outcome import judge_day
from od2n_jax.simulation.programs import Padding, day_program, deal

_CPU_BATCH_BYTES = 1e9
# Days on a device at once. A CPU takes them in turn, so it only needs to amortise the host's work.
_CPU_DAYS, _CPU_SEARCH_DAYS, _ACCELERATOR_DAYS = 16, 2, 256
_USABLE = 0.95  # of an accelerator's memory. The last state is held beside the program
# The host measures an accelerator's batch in parts, which bounds its memory.
_DAYS_A_CORE = 16


def batch_size(days: int, room: int, devices: int) -> int:
    """Of even batches with no more than `room` days, which are shared evenly if they can be."""
    size = -(-days // -(-days // room))
    return min(room, -(-size // devices) * devices)


def days_that_fit(
    day: Day,
    count: int,
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
) -> int:
    """How many of so many days like this one the devices should take at once.

    An accelerator takes what fits, by what the compiled programs say that they need.
    """
    service, planner, device = day.service, day.planner, devices[0]
    if not len(service.depots):
        return len(devices)
    if device.platform == "cpu":
        held = jax.tree.leaves((first_state(service, planner, 0), service, planner))
        stored = 4 * sum(4 * np.size(leaf) for leaf in held) + 2_000 * padding.requests
        minutes = (service.last_s - service.start_s) // 60
        fits = _CPU_BATCH_BYTES / len(devices) / (stored + 200 * len(service.depots) * minutes)
        most = _CPU_SEARCH_DAYS if planner.searches or planner.round_s else _CPU_DAYS
        return batch_size(count, len(devices) * int(np.clip(fits, 1, most)), len(devices))
    limit = _USABLE * (device.memory_stats() or {}).get("bytes_limit", 4 * _CPU_BATCH_BYTES)
    share, room = -(-count // len(devices)), _ACCELERATOR_DAYS
    while (size := batch_size(share, room, 1)) > 1:
        needed = _bytes_needed(day, size, getattr(device, "stands_for", device), padding)
        if needed is not None and needed <= limit:
            break
        room = size // 2 if needed is None else max(int(size * limit / needed), 1)
    return size * len(devices)


def _bytes_needed(day: Day, size: int, device: Any, padding: Padding) -> int | None:
    """By the program that searches, or None if its compiler finds that it cannot fit."""
    program = day_program(day, replan if day.planner.round_s else advance, padding.requests, size)
    try:
        return compile_for(device, program)[1]
    except (RuntimeError, ValueError) as error:
        if is_out_of_memory(error):
            return None
        raise


def measure_days(
    days: Sequence[Day],
    played: Sequence[Played],
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
    crew: Crew | None = None,
) -> list[dict[str, Any]]:
    """Each day's indicators, from exact routing. It runs on the CPU, wherever they were planned."""
    if any(map(_is_booked, days)):
        jobs = [
            (day._replace(planner=Greedy()), each._replace(lessons=None))
            for day, each in zip(days, played, strict=True)
        ]
        return crew.map(_judged, jobs) if crew else [_judged(*job) for job in jobs]
    size, timetables = len(days), [each.timetable for each in played]
    if devices[0].platform != "cpu" and host_devices():
        devices = host_devices()
        size = min(size, _DAYS_A_CORE * len(devices))
        padding = padding._replace(days=size)
    parts = (slice(first, first + size) for first in range(0, len(days), size))
    with on_host():
        return [day for at in parts for day in _figures(days[at], timetables[at], devices, padding)]


def _is_booked(day: Day) -> bool:
    """Whether its riders are routed one by one in Python, and not in a batch."""
    service, rules = day.service, day.service.rules
    beyond = service.terms.on_host or day.wishes or day.access or day.disruptions
    return bool(beyond or rules.seats < UNLIMITED or rules.change_s)


def _judged(day: Day, played: Played) -> dict[str, Any]:
    return judge_day(day, played).figures


def _figures(
    days: Sequence[Day], timetables: Sequence[Timetable], devices: Sequence[Any], padding: Padding
) -> list[dict[str, Any]]:
    mesh = Mesh(np.array(devices), ("days",))
    size, places = deal(len(days), padding, mesh)
    filled = dict.fromkeys(range(size), days[0]) | dict(zip(places, days, strict=True))
    longest = max(padding.requests, *(len(day.requests.time_s) for day in days))
    rows = 1 << max(padding.rows, *(len(t.vehicle) for t in timetables)).bit_length()
    planned = dict(zip(places, timetables, strict=True))
    shortest_s: dict[tuple[int, Rules], np.ndarray] = {}
    quickest_s: dict[tuple[int, Rules], np.ndarray] = {}
    each = []
    for index, (service, requests, *_) in filled.items():
        key = id(service.substrate), service.rules
        if key not in shortest_s:
            shortest_s[key] = shortest_rides_s(service.substrate, service.rules)
            quickest_s[key] = quickest_drives_s(service)
        requests = pad_requests(requests, longest)
        limit_s = ride_limits_s(service.substrate, service.rules, requests)
        too_far = shortest_s[key][requests.origin, requests.destination] > limit_s
        timetable = padded_timetable(planned.get(index, no_timetable()), rows)
        drive_s = quickest_s[key][requests.origin, requests.destination]
        each.append((service, requests, timetable, limit_s, too_far, drive_s))
    service, requests, timetable, limit_s, too_far, drive_s = stack_on(mesh, each)
    stops = len(days[0].service.substrate.leg_s)
    best = _route_days(timetable, requests, service.rules, limit_s, mesh, stops)
    with jax.enable_x64():
        values = unstack(_measure_days(service, requests, timetable, best, too_far, drive_s, mesh))

    figures = []
    for day, timetable, place in zip(days, timetables, places, strict=True):
        found = as_plain(values[place])
        if found["most_transfers"] >= MOST_RIDES:
            found = _judged(day, Played(timetable))
        figures.append(found)
    return figures


@partial(jax.jit, static_argnames=("mesh", "stops"), compiler_options=LOOP_OPTIONS)
def _route_days(
    timetable: Timetable,
    requests: Requests,
    rules: Rules,
    limit_s: jax.Array,
    mesh: Mesh,
    stops: int,
) -> BestJourneys:
    def one(timetable: Timetable, requests: Requests, rules: Rules, limit_s: Any) -> BestJourneys:
        return scan_journeys(timetable, requests, rules, stops, limit_s=limit_s)

    return over_devices(one, mesh)(timetable, requests, rules, limit_s)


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
