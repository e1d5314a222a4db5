"""The one driver of a day, or of a batch of days in step. It can pause at any time, and go on.

A day is a stream of events. The requests of a file come with the `Day`, and each takes effect
when the clock passes it. A live caller feeds events one at a time.
"""

import time
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.demand.requests import NEVER_S, Requests, Rider, Wishes
from od2n_jax.network.disruptions import Report
from od2n_jax.network.fleet import Fleet
from od2n_jax.network.timetable import Timetable, no_timetable
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Reservations
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.console.terminal import within
from od2n_jax.runtime.devices.batching import cpu_cores
from od2n_jax.runtime.devices.crew import Crew
from od2n_jax.runtime.devices.kernels import for_accelerator
from od2n_jax.runtime.errors import InputError, is_out_of_memory
from od2n_jax.simulation.day import Day, DayState, chunk_is_over, first_capacity, first_state
from od2n_jax.simulation.desks.apart import DeskApart, at_desks, desks_apart, host_desk
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.desks.on_host import HostDesk
from od2n_jax.simulation.desks.reacting import ReactingDesk
from od2n_jax.simulation.desks.recording import Desk
from od2n_jax.simulation.disrupted.record import Happened
from od2n_jax.simulation.programs import ManyDays, OneDay, Padding

OnProgress = Callable[[float], None]
"""It is told the share of the day that is planned."""

_Paused = tuple[Desk, DayState, int]  # a day, with its first departure still to decide


class Clock(NamedTuple):
    """Time has passed."""

    time_s: int


class Cancellation(NamedTuple):
    """A rider who has not boarded withdraws."""

    time_s: int
    rider: int  # counted from 0, in the order of the requests


class News(NamedTuple):
    """A report comes in, perhaps some time after what it tells of."""

    time_s: int
    report: Report


class NewShifts(NamedTuple):
    """Some vehicles, whose shifts end at this time, get later ones."""

    time_s: int
    fleet: Fleet


class ShiftChange(NamedTuple):
    """A shift gets other times, or is withdrawn."""

    time_s: int
    shift: int
    times_s: tuple[int, int] | None  # its start and its end


class Played(NamedTuple):
    """A planned day."""

    timetable: Timetable
    decided_s: np.ndarray | None = None  # of each row, unless that was one ride limit ahead
    reservations: Reservations | None = None
    happened: Happened | None = None  # if the service has reacted to a day that went wrong
    lessons: Any = None  # one for each row or round, if the planner teaches
    compile_s: float = 0.0  # of a day that was planned by itself
    plan_s: float = 0.0
    desk_s: float = 0.0  # the processor time of the host's part in that
    batch: int | None = None  # the days that a device was found to hold, if it ran out of memory


def desk_for(day: Day, live: bool = False) -> Desk:
    """The simplest that will do. A live caller must be answered at once."""
    if day.service.terms.on_host:
        return host_desk(day)
    return BookingDesk(day) if live else Desk(day)


class Driver:
    """Its days are their desks and their states. `capacity` is the room in one sampled future."""

    def __init__(
        self,
        desks: Sequence[Desk],
        states: Sequence[DayState],
        capacity: int,
        programs: OneDay | ManyDays,
    ) -> None:
        self.capacity, self._programs, self._planner = capacity, programs, desks[0].planner
        self._whole_chunks = desks[0].service.terms.on_host
        self._round_is_due = False
        self.desks_s = 0.0  # of this process's processor time, between calls of the device
        self._states: list[DayState] | None = None  # as `states`, once that has been asked for
        self._take(desks, states)

    @property
    def states(self) -> list[DayState]:
        if self._states is None:
            self._states = self._programs.apart(self._state)
        return self._states

    def compile(self, live: bool = False) -> None:
        """Now, and not in the first call, for a day by itself. A `live` one is fed requests."""
        assert isinstance(self._programs, OneDay)
        (desk,) = self._desks
        if live or desk.needs_planner():
            self._set([self._programs.compiled_for(self._state, self.capacity)])
        if live and not self._whole_chunks:
            self._programs.hear(self._state, [])

    def is_due(self, time_s: int) -> bool:
        """Whether a decision has to be made by a time."""
        return self._due_s <= time_s

    def feed(self, event: Clock | Rider | Cancellation | News | NewShifts | ShiftChange) -> None:
        """Make the decisions that come before an event of a day by itself, and take it in."""
        (desk,) = self._desks
        self.run(event.time_s - isinstance(event, NewShifts))
        match event, desk:
            case Clock(), _:
                pass
            case Rider() as rider, BookingDesk() as books:
                books.request(rider)
            case Cancellation(time_s, number), BookingDesk() as books:
                self._set([books.cancel(self._state, number, time_s)])
            case News(time_s, report), ReactingDesk() as reacting:
                reacting.report(report, time_s)
            case ShiftChange(time_s, shift, times_s), ReactingDesk() as reacting:
                reacting.change_shift(shift, times_s, time_s)
                self._take([desk], [self._state])
            case NewShifts(time_s, fleet), HostDesk() as host:
                host.change_fleet(fleet, time_s)
                self._take([desk], [self._state])
            case _:
                raise TypeError(f"{type(desk).__name__} cannot take {event}")

    def run(self, until_s: int = NEVER_S, on_progress: OnProgress | None = None) -> None:
        """Make every decision that is due by a time, which by default ends the days."""
        # A larger buffer draws other futures, so it is only for the days that need it.
        aside: dict[int, list[_Paused]] = {}  # by the capacity that they need
        while self.is_due(until_s) or aside:
            if not self.is_due(until_s):
                assert isinstance(self._programs, ManyDays)
                self._programs.padding = self._programs.padding._replace(days=1)
                self.capacity = min(aside)
                self._resume(aside.pop(self.capacity))
            self._hand_over_requests()
            if not self._begin_chunks():
                self._report(on_progress)
                continue
            after, chunk = self._call(until_s)
            if chunk.overflow.all():
                self.capacity *= 2
            elif chunk.overflow.any():
                days = [*zip(self._desks, self.states, self._next_s, strict=True)]
                aside.setdefault(2 * self.capacity, []).extend(compress(days, chunk.overflow))
                self._resume([*compress(days, ~chunk.overflow)])
            else:
                self._record(after, chunk)
                self._report(None if aside else on_progress)

    def _report(self, on_progress: OnProgress | None) -> None:
        if on_progress:
            shares = (self._next_s - self._start_s) / (self._last_s - self._start_s)
            on_progress(float(shares.min(where=self._next_s < self._last_s, initial=1.0)))

    def _take(self, desks: Sequence[Desk], states: Sequence[DayState]) -> None:
        """Drive these days from now on."""
        self._desks = desks
        self._programs.load(desks)
        self._set(states)
        times_s = [(of.service.start_s, of.service.last_s, of.service.lead_s) for of in desks]
        self._start_s, self._last_s, self._lead_s = np.array(times_s).T
        next_s = np.array([np.asarray(state.graph.free_s).min() for state in states])
        over = [
            chunk_is_over(at_s, state, desk.service, desk.planner)
            for at_s, state, desk in zip(next_s, states, desks, strict=True)
        ]
        self._stand_at(next_s, np.array(over) | self._whole_chunks)

    def _resume(self, days: Sequence[_Paused]) -> None:
        """Drive these days, each from the call that it has to make again."""
        desks, states, next_s = zip(*days, strict=True)
        self._take(desks, states)
        self._stand_at(np.array(next_s), np.zeros(len(days), bool))
        self._round_is_due = bool(self._planner.round_s)

    def _set(self, states: Sequence[DayState]) -> None:
        self._states = list(states)
        self._state: DayState = self._programs.together(states)

    def _stand_at(self, next_s: np.ndarray, over: np.ndarray) -> None:
        """Of each day, its first departure still to decide, and whether its chunk has ended."""
        if self._whole_chunks:
            hosts = (desk for desk in self._desks if isinstance(desk, HostDesk | DeskApart))
            next_s = np.array([desk.next_s for desk in hosts])
        self._next_s, self._over = next_s, over
        due_s = np.where(self._whole_chunks & ~over, -np.inf, next_s - self._lead_s)
        self._due_s = float(due_s.min(where=next_s < self._last_s, initial=np.inf))

    def _hand_over_requests(self) -> None:
        """Those that were fed. A planner with rounds hears of them only when a chunk begins."""
        unheard = self._desks[0].unheard
        while unheard and (self._over[0] or not self._planner.round_s):
            assert isinstance(self._programs, OneDay)
            state, heard = self._programs.hear(self._state, unheard)
            self._set([state])
            del unheard[:heard]

    def _begin_chunks(self) -> bool:
        """Returns whether the device has work to do."""
        # Rounds and the host's planning take all days at once, so those that are ready must wait.
        in_step = self._planner.round_s or self._whole_chunks
        if not (self._over.all() if in_step else self._over.any()):
            return True
        if self._whole_chunks:
            goes_on = (self._next_s < self._last_s).tolist()
            prepared = self._at_desks(_begin_round, goes_on, self.states)
            if not any(prepared):
                self._stand_at(self._next_s, self._over)
                return False
            self._set([new or old for new, old in zip(prepared, self.states, strict=True)])
        self._over[:], self._round_is_due = False, bool(self._planner.round_s)
        return True

    def _call(self, until_s: int) -> tuple[DayState, Any]:
        """The state after it, and its `Chunk`. It changes nothing, so it can be made again."""
        programs, state, searched = self._programs, self._state, None
        if until_s < NEVER_S and not self._whole_chunks:
            clock_s = programs.together([np.int32(until_s)] * len(self._desks))
            state = state._replace(clock_s=clock_s)
        if self._round_is_due:
            state, searched = programs.replan(state, self.capacity)
        state, chunk = programs.advance(state, self.capacity)
        return state, programs.fetch(chunk._replace(**searched._asdict()) if searched else chunk)

    def _record(self, after: DayState, chunk: Any) -> None:
        rows = []
        for day, desk in enumerate(self._desks):
            made = day, slice(chunk.made[day])
            rows.append(chunk.rows[made].copy())
            if chunk.lessons is not None:
                at = slice(day, day + 1) if self._planner.round_s else made
                desk.lessons.append(jax.tree.map(lambda of, at=at: of[at].copy(), chunk.lessons))
        self._state, self._states, self._round_is_due = after, None, False
        ends = self._whole_chunks and chunk.over.all()
        self._at_desks(_take_rows, rows, self.states if ends else [None] * len(rows))
        self._stand_at(np.array(chunk.next_s), np.array(chunk.over))

    def _at_desks(self, work: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        began = time.process_time()
        results = at_desks(work, self._desks, *columns)
        self.desks_s += time.process_time() - began
        return results


def _begin_round(desk: Desk, goes_on: bool, state: DayState) -> DayState | None:
    """The state to plan from, if the planner has a part in the round."""
    return desk.prepare(state) if goes_on and desk.begin_round() else None


def _take_rows(desk: Desk, rows: np.ndarray, last: DayState | None) -> None:
    desk.take_rows(rows)
    if last:
        desk.settle(last)


def plan_day(
    service: Service,
    requests: Requests,
    planner: Planner,
    seed: int,
    on_progress: OnProgress | None = None,
    wishes: Wishes | None = None,
    access: Access | None = None,
) -> Played:
    """`play`, for a calm day."""
    return play(Day(service, requests, seed, planner, wishes, access), on_progress)


def play(day: Day, on_progress: OnProgress | None = None) -> Played:
    """Design the day's timetable online."""
    service, _, seed, planner = day[:4]
    if not len(service.depots):
        return _without_vehicles(service)
    began = time.perf_counter()
    desk = desk_for(day)
    booked = time.perf_counter()
    first = [first_state(service, planner, seed)], first_capacity(service, planner)
    driver = Driver([desk], *first, OneDay(cpu_cores() if planner.round_s else None))
    driver.compile()
    compile_s = time.perf_counter() - booked
    driver.run(on_progress=on_progress)
    (played,) = _played([desk])
    plan_s, desk_s = time.perf_counter() - began - compile_s, booked - began + driver.desks_s
    return played._replace(compile_s=compile_s, plan_s=plan_s, desk_s=desk_s)


def plan_days(
    days: Sequence[Day],
    devices: Sequence[Any],
    padding: Padding = Padding(),  # noqa: B008
    on_progress: OnProgress | None = None,
    crew: Crew | None = None,
) -> list[Played]:
    """Days of one shape, each as it would be planned alone. If memory runs out, half at a time."""
    if not len(days[0].service.depots):
        return [_without_vehicles(day.service) for day in days]
    crew = crew if days[0].service.terms.on_host else None
    if crew and devices[0].platform == "cpu" and not for_accelerator():
        # A CPU gains nothing from days in step, and its cores would wait for each other's desks.
        whole = crew.map(play, [(day,) for day in days])
        if on_progress:
            on_progress(1)
        return whole
    try:
        desks = desks_apart(days, crew) if crew else [*map(desk_for, days)]
        states = [first_state(day.service, day.planner, day.seed) for day in days]
        capacity = first_capacity(days[0].service, days[0].planner)
        programs = ManyDays(devices, padding)
        driver, began = Driver(desks, states, capacity, programs), time.perf_counter()
        driver.run(on_progress=on_progress)
        # The days of a batch cannot be timed apart, so each gets an equal share.
        plan_s = (time.perf_counter() - began - programs.compile_s) / len(days)
        return [day._replace(plan_s=plan_s) for day in _played(desks)]
    except (RuntimeError, ValueError) as error:
        if not is_out_of_memory(error):
            raise
        size = max(len(days), padding.days)
        if size <= len(devices):
            raise InputError(
                "Even one day does not fit the device's memory. Lower --effort or --fleet, or give "
                "--device cpu."
            ) from error
    # Outside the handler, whose traceback holds the batch's arrays.
    half, played = -(-size // 2), []
    for first in range(0, len(days), half):
        some = days[first : first + half]
        report = on_progress and within(on_progress, first, len(some), len(days))
        played += plan_days(some, devices, padding._replace(days=half), report, crew)
    return [day._replace(batch=day.batch or half) for day in played]


def _played(desks: Sequence[Desk]) -> list[Played]:
    def joined(taught: list[Any]) -> Any:
        return jax.tree.map(lambda *fields: np.concatenate(fields), *taught) if taught else None

    days = zip(desks, at_desks(_published, desks), strict=True)
    return [day._replace(lessons=joined(desk.lessons)) for desk, day in days]


def _published(desk: Desk) -> Played:
    return Played(*desk.timetable(), desk.reservations(), desk.happened())


def _without_vehicles(service: Service) -> Played:
    return Played(no_timetable(), np.zeros(0, np.int32) if service.terms.on_host else None)
