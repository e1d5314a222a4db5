"""The planner and the bookings behind one clock."""

import heapq
import numbers
import os
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from od2n_jax.demand.requests import Rider
from od2n_jax.live.answers import Answers
from od2n_jax.live.asking import Asking, is_a, whole_seconds
from od2n_jax.live.daily_shifts import come_round
from od2n_jax.live.log import BEFORE_ANYTHING_S, Log
from od2n_jax.live.messages import Answer, Leg, Outcome, Update
from od2n_jax.live.setup import checked_keep_s, checked_settings, set_up, usual_keep_s
from od2n_jax.live.snapshot import Snapshot, for_this_form, load_snapshot, save_snapshot
from od2n_jax.network.timetable import timetable_of
from od2n_jax.outputs.store.run_tables import timetable_frame
from od2n_jax.routing.journey_search import last_boarding_s
from od2n_jax.runtime.devices.choice import on_device, using
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.day import first_capacity, first_state
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.driver import Cancellation, Clock, Driver, desk_for
from od2n_jax.simulation.programs import OneDay

_DROP_EVERY_S = 3600


class Dispatcher:
    """Plans a network while requests come in. Times are seconds since midnight of the first day.

    Bad input raises `InputError` and changes nothing. Call it from one thread at a time.
    """

    def __init__(
        self,
        *,
        advance_bookings: bool = False,
        parties: bool = False,
        keep_hours: float | None = None,
        **settings: Any,
    ) -> None:
        """Takes the flags of `od2n evaluate`, with underscores. With `end=None` it never ends.

        `advance_bookings` and `parties` open it for such requests. Legs and requests are dropped
        `keep_hours` after they are over: by default 48 with `end=None`, and otherwise never.
        """
        keep_s = None if keep_hours is None else checked_keep_s(keep_hours)
        checked, endless = checked_settings(settings)
        with on_device(checked.device, kernels=checked.kernels, wide=checked.searches) as devices:
            setup = set_up(checked, endless, advance_bookings, parties)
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

    def request(
        self,
        time: float,
        origin: str | int,
        destination: str | int,
        *,
        depart_after: float | None = None,
        arrive_by: float | None = None,
        party: int = 1,
        wheelchairs: int = 0,
    ) -> Answer:
        """Move the clock to `time`, and book or reserve a journey if there is one.

        Args:
            time: When the rider asks. It may not be earlier than the clock.
            origin: The id of the stop where the rider starts.
            destination: The id of the stop where the rider wants to go.
            depart_after: When the rider is ready, if that is later. It needs `advance_bookings`.
            arrive_by: The time by which the rider must arrive. It needs `advance_bookings`.
            party: How many people travel together. With limited seats, it needs `parties`.
            wheelchairs: How many of them need a wheelchair space in place of a seat.

        Returns:
            The request's id, with its journey or, while it is pending, with none. Under
            `promise` it has a window of boarding too, or it is refused.
        """
        time_s = self._checked_time(time)
        wishes = depart_after, arrive_by, party, wheelchairs
        wish = self._asking.rider(time_s, origin, destination, *wishes)
        rider = self._bookings.requested
        self._move_clock(time_s, wish)
        heapq.heappush(self._waits, (self._wait_ends_s(rider), rider))
        return self._answers.answer(rider)

    def advance(self, time: float) -> Update:
        """Move the clock to `time`, and report all that is new since the last call of this."""
        self._move_clock(self._checked_time(time))
        log, rows, expired = self._log, self._bookings.published, []
        legs = self._legs(range(log.rows_told, rows))
        bookings = tuple(map(self._answers.answer, sorted(self._desk.rebooked)))
        log.rows_told, log.told_s = rows, log.clock_s
        self._desk.rebooked.clear()
        while self._waits and self._waits[0][0] < log.clock_s:
            rider = heapq.heappop(self._waits)[1]
            if self._outcome(rider).status == "expired":
                expired.append(rider + 1)
        update = Update(legs, bookings, tuple(sorted(expired)))
        before_s = (log.clock_s - log.keep_s) // _DROP_EVERY_S * _DROP_EVERY_S
        if before_s > log.dropped_s:
            dropped_legs, outcomes = self._drop(before_s)
            vars(update).update(dropped_legs=dropped_legs, dropped_requests=outcomes)
        return update

    def cancel(self, request_id: int) -> None:
        """Withdraw a request that is pending, or booked but not boarded. Its seats are freed."""
        log, bookings = self._log, self._bookings
        if not (is_a(request_id, numbers.Integral) and 0 < request_id <= bookings.requested):
            raise InputError(f"The request id {request_id!r} is unknown. Give one from request().")
        rider = int(request_id) - 1
        if rider not in bookings.riders:
            raise InputError(
                f"Request {request_id} is over, so it cannot be cancelled. Its outcome was among "
                "an update's dropped_requests."
            )
        if rider in log.cancelled:
            raise InputError(f"Request {request_id} is already cancelled.")
        if rider in self._desk.refused:
            raise InputError(f"Request {request_id} was refused, so it cannot be cancelled.")
        if bookings.position(rider, log.clock_s):
            left = "set off" if self._setup.settings.walk else "boarded"
            raise InputError(f"Request {request_id} has {left}, so it cannot be cancelled.")
        if not bookings.journey(rider) and self._wait_ends_s(rider) < log.clock_s:
            raise InputError(f"Request {request_id} has expired, so it cannot be cancelled.")
        log.cancelled[rider] = log.clock_s
        self._move_clock(log.clock_s, Cancellation(log.clock_s, rider))

    def timetable(self) -> pl.DataFrame:
        """Every row that is published and not dropped, in the columns of timetable.csv."""
        setup, legs = self._setup, self._bookings.legs.values()
        rows, decided_s = timetable_of(legs), np.array([leg.decided_s for leg in legs], np.int32)
        return timetable_frame(setup.stops, setup.service.rules, rows, decided_s, setup.vehicle_ids)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot. A kill at any moment leaves either this one or the last, whole."""
        planned = self._driver.states[0], self._driver.capacity, self._desk.stored()
        save_snapshot(Path(path), Snapshot(self._setup, *planned, self._log))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str = "auto") -> Self:
        """The dispatcher of a snapshot. On the same kind of device, it goes on the same way."""
        loaded, asked = cls.__new__(cls), parse_settings({"device": device}).device
        with on_device(asked, wide=False):
            snapshot = load_snapshot(Path(path))
        settings = snapshot.setup.settings
        with on_device(asked, kernels=settings.kernels, wide=settings.searches) as devices:
            loaded._open(snapshot._replace(setup=for_this_form(snapshot.setup)), devices[0])
        return loaded

    def _open(self, snapshot: Snapshot, device: Any) -> None:
        setup, state, capacity, books, self._log = snapshot
        desk = desk_for(setup.day(), live=True)
        assert isinstance(desk, BookingDesk)
        if books is not None:
            desk.restore(books)
        self._setup, self._desk, self._bookings = setup, desk, desk.bookings
        self._asking = Asking(setup.stops, setup.service, setup.ways)
        self._answers, self._waits = Answers(setup, desk), self._unreported_waits()
        self._on_device = partial(using, device, setup.settings.kernels)
        with self._on_device():
            self._driver = Driver([desk], [state], capacity, OneDay())
            self._driver.compile(live=True)
            desk.compile(state)

    def _move_clock(self, time_s: int, event: Rider | Cancellation | None = None) -> None:
        daily_shift_s = self._setup.daily_shift_s
        while daily_shift_s is not None and self._desk.service.fleet.end_s.min() <= time_s:
            with self._on_device():
                self._driver.feed(come_round(self._desk.service.fleet, daily_shift_s))
        # Most calls decide nothing, and choosing the device would take longer than they do.
        computes = self._driver.is_due(time_s) or isinstance(event, Cancellation)
        with self._on_device() if computes else nullcontext():
            self._driver.feed(event or Clock(time_s))
        self._log.clock_s = time_s

    def _checked_time(self, time: Any) -> int:
        time_s = whole_seconds("The time", time)
        if time_s < self._log.clock_s:
            raise InputError(
                f"Time cannot run backwards: {time} s is before the clock's {self._log.clock_s} s."
            )
        return time_s

    def _wait_ends_s(self, rider: int) -> int:
        """The last second in which the rider could board."""
        service = self._setup.service
        until_s = last_boarding_s(self._bookings.rider(rider), service.rules)
        return min(until_s, service.closing_s - 1)

    def _unreported_waits(self) -> list[tuple[int, int]]:
        """A heap of riders, by when their wait ends."""
        waits = ((self._wait_ends_s(rider), rider) for rider in self._bookings.riders)
        return sorted(wait for wait in waits if wait[0] >= self._log.told_s)

    def _drop(self, before_s: int) -> tuple[tuple[Leg, ...], tuple[Outcome, ...]]:
        """Forget the riders and the first rows that were over before a time, and return them."""
        log, bookings = self._log, self._bookings
        late = (leg.id for leg in bookings.legs.values() if leg.arrive_s >= before_s)
        rows, riders = next(late, bookings.published), []
        for rider in bookings.riders:
            journey = bookings.journey(rider)
            over_s = journey.arrive_s if journey else log.cancelled.get(rider)
            if (self._wait_ends_s(rider) if over_s is None else over_s) < before_s:
                riders.append(rider)
            elif journey:
                rows = min([rows, *(first for first, _ in journey.rides if first >= 0)])
        legs = self._legs(n for n in bookings.legs if n < rows)
        dropped = legs, tuple(map(self._outcome, riders))
        if any(dropped):
            self._desk.forget(rows, riders)
            log.cancelled = {n: at_s for n, at_s in log.cancelled.items() if n in bookings.riders}
            self._waits = [wait for wait in self._waits if wait[1] in bookings.riders]
            heapq.heapify(self._waits)
        log.dropped_s = before_s
        return dropped

    def _legs(self, ids: Iterable[int]) -> tuple[Leg, ...]:
        return tuple(self._answers.leg(self._bookings.legs[leg]) for leg in ids)

    def _outcome(self, rider: int) -> Outcome:
        if rider in self._log.cancelled:
            return Outcome(rider + 1, "cancelled", None)
        if rider in self._desk.refused:
            return Outcome(rider + 1, "refused", None)
        journey = self._answers.journey(rider)
        return Outcome(rider + 1, "served" if journey else "expired", journey)
