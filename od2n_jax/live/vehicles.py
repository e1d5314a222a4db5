"""Where each vehicle is, and where it calls next."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, pairwise
from operator import attrgetter
from typing import Any

from od2n_jax.inputs.reading import listed, quoted
from od2n_jax.live.answers import Answers
from od2n_jax.live.log import Log
from od2n_jax.live.messages import Call, Shift, VehicleState
from od2n_jax.live.riders import RiderStates
from od2n_jax.live.setup import Setup
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.desks.on_host import HostDesk
from od2n_jax.simulation.desks.reacting import ReactingDesk

_ByRow = defaultdict[int, list[int]]  # the ids of requests


class Vehicles:
    """Each goes by the number of its first shift."""

    def __init__(
        self, setup: Setup, desk: BookingDesk, log: Log, answers: Answers, riders: RiderStates
    ) -> None:
        self._setup, self._desk, self._log = setup, desk, log
        self._answers, self._riders, self._bookings = answers, riders, desk.bookings
        self._running = desk.running if isinstance(desk, ReactingDesk) else None
        self._shifts: dict[str, list[int]] = {}
        for shift, name in enumerate(setup.vehicles):
            self._shifts.setdefault(str(name), []).append(shift)

    def shifts(self, vehicle_id: Any) -> list[int]:
        """The first is the vehicle's number."""
        if (shifts := self._shifts.get(str(vehicle_id).strip())) is None:
            raise InputError(
                f"The vehicle {quoted(str(vehicle_id))} is unknown. The vehicles are "
                f"{listed([*self._shifts], 3)}."
            )
        return shifts

    def states(self, vehicle_ids: Sequence[Any] | None = None) -> tuple[VehicleState, ...]:
        """Of some, or of all."""
        fleet = [*map(self.shifts, self._shifts if vehicle_ids is None else vehicle_ids)]
        legs, now_s = defaultdict[int, list[PublishedLeg]](list), self._log.clock_s
        if running := self._running:
            for shift in chain(*fleet):
                ahead = map(running.legs.get, running.since(shift, now_s))
                legs[shift] = [*filter(None, (running.last_drive(shift, now_s), *ahead))]
        else:
            for leg in self._bookings.legs.values():
                legs[leg.vehicle].append(leg)
        on, off = self._rides()
        return tuple(
            self._state(own, [leg for shift in own for leg in legs[shift]], on, off)
            for own in fleet
        )

    def _rides(self) -> tuple[_ByRow, _ByRow]:
        """Who gets on, and off, of those who have not arrived."""
        bookings, on, off = self._bookings, _ByRow(list), _ByRow(list)
        for number in self._riders.open():
            journey = bookings.journey(number)
            for first, last in journey.rides if journey else self._answers.adrift(number):
                on[first].append(number + 1)
                off[last].append(number + 1)
        if isinstance(self._desk, HostDesk):
            for shift in range(len(self._setup.vehicles)):
                for number, row in self._desk.tour(shift)[0].items():
                    on[row].append(number + 1)
        return on, off

    def _state(
        self, shifts: list[int], rows: list[PublishedLeg], on: _ByRow, off: _ByRow
    ) -> VehicleState:
        running, now_s, ids = self._running, self._log.clock_s, self._setup.stops.ids
        left_s, plans = (
            (running.left_s, running.published) if running else ({}, self._bookings.legs)
        )
        legs = sorted((of for of in rows if of.from_stop != of.to_stop), key=attrgetter("depart_s"))
        begun = sum(leg.depart_s < now_s or leg.id in left_s for leg in legs)
        last, ahead = legs[begun - 1] if begun else None, legs[begun:]
        driving = last if last and now_s < last.arrive_s else None
        calls = []
        for came, goes in pairwise([last, *ahead, None]):
            if came and goes and came.to_stop != goes.from_stop:  # the next shift starts elsewhere
                calls.append(self._call(came, None, plans, on, off))
                came = None
            calls += [self._call(came, goes, plans, on, off)] if came or goes else []
        fleet = self._desk.service.fleet
        turns = sorted(shifts, key=lambda shift: fleet.start_s[shift])
        if not calls:
            calls.append(Call(ids[fleet.depots[turns[0]]], None, None, None, None, None, (), ()))
        calls += [call for shift in turns for call in self._reserved(shift)]

        late_s = 0
        if driving:
            late_s = driving.arrive_s - plans[driving.id].arrive_s
        elif ahead:
            late_s = ahead[0].depart_s - plans[ahead[0].id].depart_s
        getting_off = [n for call in calls[not driving :] for n in call.off]
        getting_on = [n for call in calls for n in call.on]
        off_people, on_people = (
            sum(self._bookings.rider(n - 1).party for n in of) for of in (getting_off, getting_on)
        )
        return VehicleState(
            self._setup.vehicles[shifts[0]],
            bool(running and running.is_broken(shifts[0])),
            max(late_s, 0),
            off_people - on_people,
            self._answers.leg(driving) if driving else None,
            tuple(calls),
            tuple(self.shift(of) for of in turns if self._setup.vehicle_ids and self.works(of)),
        )

    def works(self, shift: int) -> bool:
        """Whether it has not been withdrawn."""
        return not (self._running and shift in self._running.withdrawn)

    def shift(self, shift: int) -> Shift:
        fleet = self._desk.service.fleet
        seats, times_s = (
            int(fleet.seats[shift]),
            (int(fleet.start_s[shift]), int(fleet.end_s[shift])),
        )
        stop = self._setup.stops.ids[fleet.depots[shift]]
        return Shift(shift, *times_s, stop, seats if seats < UNLIMITED else None)

    def _call(self, came: Any, goes: Any, plans: Any, on: _ByRow, off: _ByRow) -> Call:
        """Between two legs, of which one may be None."""
        return Call(
            self._setup.stops.ids[came.to_stop if came else goes.from_stop],
            came and came.arrive_s,
            goes and goes.depart_s,
            goes and plans[goes.id].depart_s,
            came and came.id,
            goes and goes.id,
            tuple(sorted(on[goes.id])) if goes else (),
            tuple(off[came.id]) if came else (),
        )

    def _reserved(self, shift: int) -> Iterator[Call]:
        """The calls of its tour."""
        tour = self._desk.tour(shift)[1] if isinstance(self._desk, HostDesk) else []
        for stop, group in groupby(tour, attrgetter("stop")):
            visit = [*group]
            off, on = ([of for of in visit if of.gets_off == way] for way in (True, False))
            arrive_s, depart_s = (of[0].time_s if of else None for of in (off, on))
            joins, leaves = (tuple(sorted(call.rider + 1 for call in of)) for of in (on, off))
            name = self._setup.stops.ids[stop]
            yield Call(name, arrive_s, depart_s, None, None, None, joins, leaves, published=False)
