"""The planner and the bookings behind one clock."""

import copy
import heapq
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial, wraps
from itertools import chain
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, get_args

import numpy as np
import polars as pl

from od2n_jax.demand.requests import Rider
from od2n_jax.inputs.reading import quoted
from od2n_jax.live.answers import Answers
from od2n_jax.live.asking import Asking, own_id, whole_seconds
from od2n_jax.live.daily_shifts import come_round
from od2n_jax.live.log import BEFORE_ANYTHING_S, Log
from od2n_jax.live.messages import Answer, Leg, Outcome, RequestState, Status, Update, VehicleState
from od2n_jax.live.reporting import checked_report
from od2n_jax.live.riders import OPEN, RiderStates
from od2n_jax.live.rota import Rota, with_one_more
from od2n_jax.live.setup import checked_keep_s, checked_settings, set_up, usual_keep_s
from od2n_jax.live.snapshot import Snapshot, for_this_form, load_snapshot, save_snapshot
from od2n_jax.live.vehicles import Vehicles
from od2n_jax.network.disruptions import Event
from od2n_jax.network.fleet import Fleet
from od2n_jax.network.timetable import PublishedLeg, timetable_of
from od2n_jax.outputs.store.run_tables import timetable_frame
from od2n_jax.runtime.devices.choice import on_device, using
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.day import first_capacity, first_state
from od2n_jax.simulation.desks.reacting import ReactingDesk
from od2n_jax.simulation.driver import Cancellation, Clock, Driver, News, NewShifts, ShiftChange
from od2n_jax.simulation.programs import OneDay

_DROP_EVERY_S = 3600
_CANNOT_CANCEL = {
    "cancelled": "is already cancelled",
    "refused": "was refused, so it cannot be cancelled",
    "expired": "has expired, so it cannot be cancelled",
    "no_show": "did not show, so it cannot be cancelled",
}
_Event = Rider | Cancellation | News | ShiftChange
_Given = ParamSpec("_Given")
_Result = TypeVar("_Result")


def _in_turn(
    method: Callable[Concatenate["Dispatcher", _Given], _Result],
) -> Callable[Concatenate["Dispatcher", _Given], _Result]:
    @wraps(method)
    def locked(self: "Dispatcher", /, *args: _Given.args, **kwargs: _Given.kwargs) -> _Result:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


class Dispatcher:
    """Plans a network while requests come in. Times are seconds since midnight of the first day.

    Bad input raises `InputError` and changes nothing. Any thread may call it, and the calls take
    turns. A `time` of None is the dispatcher's own clock. The same calls give the same answers.
    """

    _by_the_wall = False  # whether its shifts follow a change of the clocks

    def __init__(
        self,
        *,
        advance_bookings: bool = False,
        parties: bool = False,
        disruptions: bool = False,
        keep_hours: float | None = None,
        **settings: Any,
    ) -> None:
        """Takes the flags of `od2n evaluate`, with underscores. With `end=None` it never ends.

        `advance_bookings` and `parties` open it for such requests, and `disruptions` for reports
        and changes of shifts. Legs and requests are dropped `keep_hours` after they are over: by
        default 48 with `end=None`, and otherwise never.
        """
        keep_s = None if keep_hours is None else checked_keep_s(keep_hours)
        checked, endless = checked_settings(settings)
        self._lock = threading.RLock()
        with on_device(checked.device, kernels=checked.kernels, wide=checked.searches) as devices:
            setup = set_up(
                checked, endless, advance_bookings, parties, disruptions, self._by_the_wall
            )
            service, planner = setup.service, setup.planner
            planned = (
                first_state(service, planner, checked.search_seed),
                first_capacity(service, planner),
            )
            log = Log(usual_keep_s(service) if keep_s is None else keep_s)
            self._open(Snapshot(setup, *planned, None, log), devices[0])

    @property
    def time(self) -> int | None:
        """The clock, or None before the first call."""
        return None if self._log.clock_s == BEFORE_ANYTHING_S else self._log.clock_s

    @_in_turn
    def request(
        self,
        time: float | None,
        origin: str | int | Sequence[float],
        destination: str | int | Sequence[float],
        *,
        depart_after: float | None = None,
        arrive_by: float | None = None,
        party: int = 1,
        wheelchairs: int = 0,
        id: str | None = None,
    ) -> Answer:
        """Move the clock to `time`, and book or reserve a journey if there is one.

        Args:
            time: When the rider asks. It may not be earlier than the clock.
            origin: The id of the stop where the rider starts, or a latitude and a longitude.
            destination: The same, of where the rider wants to go.
            depart_after: When the rider is ready, if that is later. It needs `advance_bookings`.
            arrive_by: The time by which the rider must arrive. It needs `advance_bookings`.
            party: How many people travel together. With limited seats, it needs `parties`.
            wheelchairs: How many of them need a wheelchair space in place of a seat.
            id: Your own name for the request. Sending it again changes nothing, not even the
                clock, and returns the present answer.

        Returns:
            The request's id, with its journey or, while it is pending, with none. Under
            `promise` it has a window of boarding too, or it is refused.
        """
        if (name := own_id(id)) in self._riders.named:
            return self._answer_again(name, origin, destination)
        time_s = self._checked_time(time)
        wishes = depart_after, arrive_by, party, wheelchairs
        wish = self._asking.rider(time_s, origin, destination, *wishes)
        rider = self._bookings.requested
        self._move_clock(time_s, wish)
        if name:
            self._log.names[rider], self._riders.named[name] = name, rider
        self._riders.maybe_open.add(rider)
        heapq.heappush(self._waits, (self._riders.wait_ends_s(rider), rider))
        return self._riders.answer(rider)

    @_in_turn
    def advance(self, time: float | None = None) -> Update:
        """Move the clock to `time`, and report all that is new since the last call of this."""
        self._move_clock(self._checked_time(time))
        log, rows, rebooked = self._log, self._bookings.published, self._desk.rebooked
        legs = self._legs(range(log.rows_told, rows))
        update = Update(legs, tuple(map(self._riders.answer, sorted(rebooked))), self._expired())
        if isinstance(self._desk, ReactingDesk):
            vars(update).update(self._disrupted(self._desk))
        log.rows_told, log.told_s = rows, log.clock_s
        self._riders.maybe_open |= rebooked
        rebooked.clear()
        before_s = (log.clock_s - log.keep_s) // _DROP_EVERY_S * _DROP_EVERY_S
        if before_s > log.dropped_s:
            dropped_legs, outcomes = self._drop(before_s)
            vars(update).update(dropped_legs=dropped_legs, dropped_requests=outcomes)
        return update

    @_in_turn
    def cancel(self, request_id: int | str) -> None:
        """Withdraw a request that is pending, or booked but not boarded. Its seats are freed."""
        log, rider = self._log, self._riders.number(request_id)
        if (status := self._riders.status(rider)) not in ("pending", "booked"):
            left = "set off" if self._setup.settings.walk else "boarded"
            cause = _CANNOT_CANCEL.get(status, f"has {left}, so it cannot be cancelled")
            raise InputError(f"Request {request_id} {cause}.")
        log.cancelled[rider] = log.clock_s
        self._move_clock(log.clock_s, Cancellation(log.clock_s, rider))

    @_in_turn
    def report(
        self,
        time: float | None,
        event: str,
        vehicle_id: int | str | None = None,
        *,
        minutes: float | None = None,
        stop_id: str | int | None = None,
        request_id: int | str | None = None,
        id: str | None = None,
    ) -> tuple[RequestState, ...]:
        """Say what has happened, and have the journeys mended. It needs `disruptions`.

        Args:
            time: When it happened. A later time than the clock's moves the clock.
            event: `arrived`, `departed`, `late`, `breakdown`, `back` or `no_show`.
            vehicle_id: The vehicle, for every event but `no_show`.
            minutes: The time that a `late` vehicle loses, on top of any that it has lost.
            stop_id: Where it has `arrived` or `departed`. By default, the call nearest in time.
            request_id: The rider who is a `no_show`, also if the vehicle has left since.
            id: Your own name for the report. One with the same name is ignored. Without a name,
                so is one that is the same in everything, and in its time.

        Returns:
            The requests whose journey or its times have changed.
        """
        self._reacting()
        log, time_s, name = self._log, self._reported_time(time), own_id(id)
        if name in log.reports:
            return ()
        given = {"vehicle_id": vehicle_id, "minutes": minutes, "stop_id": stop_id}
        known = self._asking, self._riders, self._vehicles
        report = checked_report(time_s, event, given | {"request_id": request_id}, known)
        if (name or report) in log.reports:
            return ()
        self._move_clock(max(time_s, log.clock_s))
        log.reports[name or report] = report
        if report.event != Event.NO_SHOW:
            stale = time_s < log.dropped_s and report.event not in (Event.BREAKDOWN, Event.BACK)
            return () if stale else self._affected_by(News(log.clock_s, report))
        if self._riders.status(report.who) in _CANNOT_CANCEL:
            return ()
        log.cancelled[report.who] = log.clock_s
        return self._affected_by(News(log.clock_s, report), report.who)

    def add_shift(
        self,
        time: float | None,
        vehicle_id: str,
        start: float,
        end: float,
        stop_id: str | int,
        *,
        seats: int | None = None,
        wheelchair_spaces: int | None = None,
        range_km: float | None = None,
    ) -> tuple[RequestState, ...]:
        """Put a new or a known vehicle on duty, as a row of `shifts` does. It needs `disruptions`.

        The planner is compiled again for the larger fleet, while other threads' calls go on. A
        shift that is there already is left as it is. Like the next two, this returns the requests
        whose journey has changed.
        """
        with self._lock:
            stop = self._asking.stop("stop_id", stop_id)
            name, new = self._rota().wanted(vehicle_id, stop, seats, wheelchair_spaces, range_km)
            now_s = max(self._reported_time(time), self._log.clock_s)
            _, shift = self._rota().checked_times_s(name, new, start, end, now_s)
            rehearsal = self._snapshot()._replace(log=Log()) if shift is None else None
        if rehearsal:
            copy.copy(self)._grow(rehearsal, name, new)
        with self._lock:
            now_s = max(time_s := self._reported_time(time), self._log.clock_s)
            times_s, shift = self._rota().checked_times_s(name, new, start, end, now_s)
            if shift is not None and self._vehicles.works(shift):
                return ()
            self._move_clock(now_s)
            if shift is None:
                shift = len(self._setup.vehicles)
                self._grow(self._snapshot(), name, new)
            return self._reshift(time_s, shift, times_s)

    @_in_turn
    def change_shift(
        self,
        time: float | None,
        shift_id: int,
        *,
        start: float | None = None,
        end: float | None = None,
    ) -> tuple[RequestState, ...]:
        """Give other times to one of a vehicle's `shifts`. The latest change by `time` holds."""
        rota, time_s = self._rota(), self._reported_time(time)
        if time_s < self._log.shifts_told_s.get(shift := rota.number(shift_id), time_s):
            return ()
        times_s = rota.changed_times_s(shift, start, end, max(time_s, self._log.clock_s))
        return self._reshift(time_s, shift, times_s)

    @_in_turn
    def withdraw_shift(self, time: float | None, shift_id: int) -> tuple[RequestState, ...]:
        """Take a shift away. A vehicle that is out sets its riders down, and drives home."""
        rota, time_s = self._rota(), self._reported_time(time)
        if time_s < self._log.shifts_told_s.get(shift := rota.number(shift_id), time_s):
            return ()
        return self._reshift(time_s, shift, None)

    @_in_turn
    def lookup(self, request_id: int | str) -> RequestState:
        """A request as it stands, by the id of its `Answer` or by your own."""
        return self._riders.state(self._riders.number(request_id))

    @_in_turn
    def requests(self, *statuses: Status) -> tuple[RequestState, ...]:
        """Those with any of these statuses, oldest first. By default, all who wait or travel."""
        for status in (of for of in statuses if of not in get_args(Status)):
            raise InputError(
                f"The status is {status!r}. Give any of {', '.join(get_args(Status))}."
            )
        riders, wanted = self._riders, {*(statuses or OPEN)}
        among = riders.open() if wanted <= {*OPEN} else self._bookings.riders
        return tuple(riders.state(n) for n in among if riders.status(n) in wanted)

    @_in_turn
    def at_risk(self) -> tuple[RequestState, ...]:
        """The riders who wait, and are not expected to board within their promised window."""
        return tuple(map(self._riders.state, self._at_risk()))

    @_in_turn
    def vehicle(self, vehicle_id: int | str) -> VehicleState:
        """Its lateness, its load, and its next calls with who gets on and off."""
        return self._vehicles.states([vehicle_id])[0]

    @_in_turn
    def vehicles(self) -> tuple[VehicleState, ...]:
        """The same of every vehicle."""
        return self._vehicles.states()

    @_in_turn
    def timetable(self) -> pl.DataFrame:
        """Every row that is not dropped, as it was published, in the columns of timetable.csv."""
        setup, legs = self._setup, self._published.values()
        rows, decided_s = timetable_of(legs), np.array([leg.decided_s for leg in legs], np.int32)
        return timetable_frame(setup.stops, setup.service.rules, rows, decided_s, setup.vehicle_ids)

    @_in_turn
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot. A kill at any moment leaves either this one or the last, whole."""
        save_snapshot(Path(path), self._snapshot())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str = "auto") -> Self:
        """The dispatcher of a snapshot. On the same kind of device, it goes on the same way."""
        loaded, asked = cls.__new__(cls), parse_settings({"device": device}).device
        loaded._lock = threading.RLock()
        with on_device(asked, wide=False):
            snapshot = load_snapshot(Path(path))
        settings = snapshot.setup.settings
        with on_device(asked, kernels=settings.kernels, wide=settings.searches) as devices:
            loaded._open(snapshot._replace(setup=for_this_form(snapshot.setup)), devices[0])
        return loaded

    def _snapshot(self) -> Snapshot:
        planned = self._driver.states[0], self._driver.capacity, self._desk.stored()
        return Snapshot(self._setup, *planned, self._log)

    def _open(self, snapshot: Snapshot, device: Any) -> None:
        setup, state, capacity, books, self._log = snapshot
        desk = setup.desk(books)
        self._setup, self._desk, self._bookings = setup, desk, desk.bookings
        self._asking = Asking(setup.stops, setup.service, setup.ways, setup.settings.snap_radius)
        self._answers = Answers(setup, desk)
        self._riders = RiderStates(setup, desk, self._log, self._answers)
        self._vehicles = Vehicles(setup, desk, self._log, self._answers, self._riders)
        self._waits, self._device = self._unreported_waits(), device
        self._on_device = partial(using, device, setup.settings.kernels)
        with self._on_device():
            self._driver = Driver([desk], [state], capacity, OneDay())
            self._driver.compile(live=True)
            desk.compile(state)

    def _move_clock(self, time_s: int, event: _Event | None = None) -> None:
        daily_shift_s = self._setup.daily_shift_s
        while daily_shift_s is not None and self._desk.service.fleet.end_s.min() <= time_s:
            turn = self._next_turns()
            with self._on_device():
                self._driver.feed(turn._replace(time_s=max(turn.time_s, self._log.clock_s)))
        # Most calls decide nothing, and choosing the device would take longer than they do.
        computes = self._driver.is_due(time_s) or not isinstance(event, Rider | None)
        with self._on_device() if computes else nullcontext():
            self._driver.feed(event or Clock(time_s))
        self._log.clock_s = time_s
        self._answers.reserved_rides.cache_clear()

    def _next_turns(self) -> NewShifts:
        assert self._setup.daily_shift_s is not None
        return come_round(self._desk.service.fleet, self._setup.daily_shift_s)

    def _checked_time(self, time: Any) -> int:
        time_s = self._reported_time(time)
        if time_s < self._log.clock_s:
            raise InputError(
                f"Time cannot run backwards: {time} s is before the clock's {self._log.clock_s} s. "
                "Give None for the clock's time."
            )
        return time_s

    def _reported_time(self, time: Any) -> int:
        """The clock starts when the first legs are due, unless it is told."""
        if time is not None:
            return whole_seconds("The time", time)
        service = self._setup.service
        return service.start_s - service.lead_s if self.time is None else self.time

    def _reacting(self) -> ReactingDesk:
        if not isinstance(self._desk, ReactingDesk):
            raise InputError(
                "This Dispatcher takes no reports and no changes of shifts, since it does not plan "
                "for them. Open it with disruptions=True."
            )
        return self._desk

    def _rota(self) -> Rota:
        return Rota(self._setup, self._reacting())

    def _grow(self, snapshot: Snapshot, name: str, new: Fleet) -> None:
        with self._on_device():
            larger = with_one_more(snapshot, name, new)
        self._open(larger, self._device)

    def _reshift(
        self, time_s: int, shift: int, times_s: tuple[int, int] | None
    ) -> tuple[RequestState, ...]:
        log = self._log
        self._move_clock(max(time_s, log.clock_s))
        log.shifts_told_s[shift] = max(time_s, log.shifts_told_s.get(shift, time_s))
        if (daily_shift_s := self._setup.daily_shift_s) is not None:
            daily_shift_s[shift] = times_s[1] - times_s[0] if times_s else 0
        return self._affected_by(ShiftChange(log.clock_s, shift, times_s))

    @property
    def _published(self) -> dict[int, PublishedLeg]:
        desk = self._desk
        return desk.running.published if isinstance(desk, ReactingDesk) else desk.bookings.legs

    def _answer_again(self, name: Any, origin: Any, destination: Any) -> Answer:
        rider = self._riders.named[name]
        if self._asking.ends(origin, destination)[0] != self._bookings.rider(rider)[1:3]:
            raise InputError(
                f"The id {quoted(name)} belongs to request {rider + 1}, which is between other "
                "stops. Give each request an id of its own."
            )
        return self._riders.answer(rider)

    def _affected_by(self, event: _Event, *also: int) -> tuple[RequestState, ...]:
        """Of an event at the clock's time."""
        rebooked = self._desk.rebooked
        earlier = {*rebooked}
        rebooked.clear()
        self._move_clock(self._log.clock_s, event)
        rebooked.update(also)
        affected = sorted(rebooked)
        rebooked |= earlier
        self._log.affected.update(affected)
        return tuple(map(self._riders.state, affected))

    def _at_risk(self) -> list[int]:
        riders = self._riders
        return [*filter(riders.is_at_risk, riders.open())] if self._desk.promised_s else []

    def _disrupted(self, desk: ReactingDesk) -> dict[str, Any]:
        """What an update says of that. It is said once."""
        bookings, standing, affected = desk.bookings, desk.running.legs, self._log.affected
        rows = sorted(bookings.retimed)
        mended = (n for n in desk.rebooked if n in bookings.first_plans or n in bookings.adrift)
        news = {
            "retimed_legs": tuple(self._answers.leg(standing[n]) for n in rows if n in standing),
            "cancelled_legs": self._legs(n for n in rows if n not in standing),
            "changed": tuple(map(self._riders.state, sorted({*affected, *mended}))),
            "at_risk": tuple(number + 1 for number in self._at_risk()),
        }
        bookings.retimed.clear()
        affected.clear()
        return news

    def _expired(self) -> tuple[int, ...]:
        """Since the last update. A rider may lose a journey after the wait has run out."""
        log, riders = self._log, self._riders
        due = log.overdue | {n for n in self._desk.rebooked if riders.wait_ends_s(n) < log.clock_s}
        while self._waits and self._waits[0][0] < log.clock_s:
            due.add(heapq.heappop(self._waits)[1])
        log.overdue = {rider for rider in due if riders.status(rider) == "pending"}
        return tuple(rider + 1 for rider in sorted(due) if riders.status(rider) == "expired")

    def _unreported_waits(self) -> list[tuple[int, int]]:
        """A heap of riders, by when their wait ends."""
        waits = ((self._riders.wait_ends_s(rider), rider) for rider in self._bookings.riders)
        return sorted(wait for wait in waits if wait[0] >= self._log.told_s)

    def _drop(self, before_s: int) -> tuple[tuple[Leg, ...], tuple[Outcome, ...]]:
        """Forget the riders and the first rows that were over before a time, and return them."""
        log, bookings, still_open = self._log, self._bookings, {*self._riders.open()}
        late = (leg.id for leg in bookings.legs.values() if leg.arrive_s >= before_s)
        rows, riders = next(late, bookings.published), []
        first_plans = getattr(bookings, "first_plans", {})
        for rider in bookings.riders:
            journey = bookings.journey(rider)
            over_s = journey.arrive_s if journey else log.cancelled.get(rider)
            over_s = self._riders.wait_ends_s(rider) if over_s is None else over_s
            if over_s < before_s and rider not in still_open:
                riders.append(rider)
                continue
            rides = journey.rides if journey else self._answers.adrift(rider)
            held = chain(*rides, *first_plans.get(rider, ()))
            rows = min([rows, *(row for row in held if row >= 0)])
        legs = self._legs(n for n in bookings.legs if n < rows)
        dropped = legs, tuple(map(self._riders.outcome, riders))
        if any(dropped):
            self._desk.forget(rows, riders)
            for rider in riders:
                log.cancelled.pop(rider, None)
                self._riders.named.pop(log.names.pop(rider, ""), None)
            self._waits = [wait for wait in self._waits if wait[1] in bookings.riders]
            heapq.heapify(self._waits)
        log.reports = {key: of for key, of in log.reports.items() if of.time_s >= before_s}
        log.dropped_s = before_s
        return dropped

    def _legs(self, ids: Iterable[int]) -> tuple[Leg, ...]:
        """As they were published."""
        return tuple(self._answers.leg(self._published[leg]) for leg in ids)
