"""The planner and the bookings behind one clock."""

import heapq
import numbers
import os
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from od2n_jax.live.asking import Asking, is_a, whole_seconds
from od2n_jax.live.desk_planning import DeskPlanning
from od2n_jax.live.log import Log
from od2n_jax.live.loop import BEFORE_ANYTHING_S, Loop
from od2n_jax.live.messages import Answer, Journey, Leg, Outcome, Ride, Update
from od2n_jax.live.planning import Planning
from od2n_jax.live.setup import checked_keep_s, checked_settings, set_up, usual_keep_s
from od2n_jax.live.snapshot import Snapshot, load_snapshot, save_snapshot
from od2n_jax.outputs.store.run_tables import timetable_frame
from od2n_jax.routing.journey_search import last_boarding_s
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.day import first_capacity, first_state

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
            planned = first_state(service, planner, checked.seed), first_capacity(service, planner)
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
    ) -> Answer:
        """Move the clock to `time`, and book the best published journey if there is one.

        Args:
            time: When the rider asks. It may not be earlier than the clock.
            origin: The id of the stop where the rider starts.
            destination: The id of the stop where the rider wants to go.
            depart_after: When the rider is ready, if that is later. It needs `advance_bookings`.
            arrive_by: The time by which the rider must arrive. It needs `advance_bookings`.
            party: How many people travel together. With limited seats, it needs `parties`.

        Returns:
            The request's id, with its journey or, while it is pending, with none.
        """
        time_s = self._checked_time(time)
        wish = self._asking.rider(time_s, origin, destination, depart_after, arrive_by, party)
        self._move_clock(time_s)
        rider = self._bookings.requested
        self._log.rebooked |= set(self._planning.request(wish)) - {rider}
        heapq.heappush(self._waits, (self._wait_ends_s(rider), rider))
        return self._answer(rider)

    def advance(self, time: float) -> Update:
        """Move the clock to `time`, and report all that is new since the last call of this."""
        self._move_clock(self._checked_time(time))
        log, rows, expired = self._log, self._bookings.published, []
        legs = tuple(map(self._leg, range(log.rows_told, rows)))
        bookings = tuple(map(self._answer, sorted(log.rebooked)))
        log.rows_told, log.rebooked, log.told_s = rows, set(), log.clock_s
        while self._waits and self._waits[0][0] < log.clock_s:
            rider = heapq.heappop(self._waits)[1]
            if rider not in log.cancelled and not self._bookings.journey(rider):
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
        journey = bookings.journey(rider)
        if (journey.board_s if journey else self._wait_ends_s(rider)) < log.clock_s:
            state = "boarded" if journey else "expired"
            raise InputError(f"Request {request_id} has {state}, so it cannot be cancelled.")
        log.cancelled[rider] = log.clock_s
        log.rebooked.update(self._planning.cancel(rider, log.clock_s))
        log.rebooked.discard(rider)

    def timetable(self) -> pl.DataFrame:
        """Every row that is published and not dropped, in the columns of timetable.csv."""
        setup, (rows, _) = self._setup, self._bookings.rows_from(BEFORE_ANYTHING_S)
        decided_s = np.array(self._bookings.decided_s, np.int32)
        return timetable_frame(setup.stops, setup.service.rules, rows, decided_s, setup.vehicle_ids)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot. A kill at any moment leaves either this one or the last, whole."""
        loop, books = self._planning.loop, self._planning.stored()
        save_snapshot(
            Path(path), Snapshot(self._setup, loop.state, loop.capacity, books, self._log)
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str = "auto") -> Self:
        """The dispatcher of a snapshot. On the same kind of device, it goes on the same way."""
        loaded, asked = cls.__new__(cls), parse_settings({"device": device}).device
        with on_device(asked, wide=False):
            snapshot = load_snapshot(Path(path))
        settings = snapshot.setup.settings
        with on_device(asked, kernels=settings.kernels, wide=settings.searches) as devices:
            loaded._open(snapshot, devices[0])
        return loaded

    def _open(self, snapshot: Snapshot, device: Any) -> None:
        setup, state, capacity, books, self._log = snapshot
        self._setup, self._asking = setup, Asking(setup.stops, setup.service)
        loop = Loop(setup.service, setup.planner, state, capacity, device, setup.settings.kernels)
        self._planning: Planning | DeskPlanning = (
            DeskPlanning(loop, setup.daily_shift_s) if setup.service.terms else Planning(loop)
        )
        if books is not None:
            self._planning.restore(books)
        self._bookings = self._planning.bookings
        self._waits = self._unreported_waits()

    def _move_clock(self, time_s: int) -> None:
        self._log.rebooked.update(self._planning.decide_until(time_s))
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
        ride_s = service.rules.max_ride_s
        # At short notice, vehicles go on to deliver their riders.
        closed_s = service.end_s + ride_s * (2 if service.lead_s < ride_s else 1)
        return min(last_boarding_s(self._bookings.rider(rider), service.rules), closed_s - 1)

    def _unreported_waits(self) -> list[tuple[int, int]]:
        """A heap of riders, by when their wait ends."""
        waits = ((self._wait_ends_s(rider), rider) for rider in self._bookings.riders)
        return sorted(wait for wait in waits if wait[0] >= self._log.told_s)

    def _drop(self, before_s: int) -> tuple[tuple[Leg, ...], tuple[Outcome, ...]]:
        """Forget the riders and the first rows that were over before a time, and return them."""
        log, bookings = self._log, self._bookings
        late = (row for row in range(bookings.published) if bookings.row(row)[4] >= before_s)
        rows, riders = next(late, bookings.published), []
        for rider in bookings.riders:
            journey = bookings.journey(rider)
            over_s = journey.arrive_s if journey else log.cancelled.get(rider)
            if (self._wait_ends_s(rider) if over_s is None else over_s) < before_s:
                riders.append(rider)
            elif journey:
                rows = min(rows, *(first for first, _ in journey.rides))
        dropped = tuple(map(self._leg, range(rows))), tuple(map(self._outcome, riders))
        if rows or riders:
            self._planning.forget(rows, riders)
            log.cancelled = {n: at_s for n, at_s in log.cancelled.items() if n in bookings.riders}
            self._waits = [wait for wait in self._waits if wait[1] in bookings.riders]
            heapq.heapify(self._waits)
        log.rows_told, log.dropped_s = log.rows_told - rows, before_s
        return dropped

    def _leg(self, row: int) -> Leg:
        vehicle, here, there, depart_s, arrive_s = self._bookings.row(row)
        ids, vehicle_ids = self._setup.stops.ids, self._setup.vehicle_ids
        times_s = depart_s, arrive_s, self._bookings.decided_s[row]
        return Leg(
            vehicle_ids[vehicle] if vehicle_ids else vehicle, ids[here], ids[there], *times_s
        )

    def _answer(self, rider: int) -> Answer:
        if (booked := self._bookings.journey(rider)) is None:
            return Answer(rider + 1, None, self._bookings.too_far(self._bookings.rider(rider)))
        ends = ((self._leg(first), self._leg(last)) for first, last in booked.rides)
        rides = (
            Ride(on.vehicle_id, on.from_stop, off.to_stop, on.depart_s, off.arrive_s)
            for on, off in ends
        )
        return Answer(rider + 1, Journey(tuple(rides)))

    def _outcome(self, rider: int) -> Outcome:
        if rider in self._log.cancelled:
            return Outcome(rider + 1, "cancelled", None)
        journey = self._answer(rider).journey
        return Outcome(rider + 1, "served" if journey else "expired", journey)
