"""Dispatched vehicles on a day that goes wrong, and what their dispatcher does about it.

A dispatcher sees only `vehicles`, whose arrivals are the expected ones until they have happened.
It accepts nobody beyond the limits, and spends the grace on those who have been held up.
"""

from collections import deque
from copy import deepcopy
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import Array, RivalDay
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling.fleet import ROUND_S, RoutedFleet, Vehicle
from od2n_jax.baselines.pooling.insertion import insert, overruns_s, route_km
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.disruptions import (
    EVERY_VEHICLE,
    OVERDUE_S,
    Event,
    RandomDrives,
    Report,
    latest_boarding_s,
)

_IN_HAND_S = 120  # an empty vehicle sets out for a booking so much before it must
_HOWEVER_LATE_S = 86_400


def fleet_for(day: RivalDay, shared: bool = True) -> RoutedFleet:
    return (DisruptedFleet if day.mishaps else RoutedFleet)(day, shared)


class _RealFleet(RoutedFleet):
    """The driving. A broken vehicle has no places, so that no route can use it."""

    def __init__(self, day: RivalDay, shared: bool = True) -> None:
        super().__init__(day, shared)
        assert day.mishaps
        disruptions, self._absent = day.mishaps
        self._drives, self._events = RandomDrives(disruptions), deque(disruptions.events)
        self._in_hand_s = _IN_HAND_S if disruptions.variation else 0
        self._as_given = given = self.duties
        self.duties = given._replace(end_s=given.end_s.copy(), places=given.places.copy())
        self._shifts: dict[int, list[int]] = {}  # by vehicle, in turn
        for shift in np.argsort(given.start_s, stable=True).tolist():
            self._shifts.setdefault(int(disruptions.vehicle_of[shift]), []).append(shift)
        self._before = {b: a for shifts in self._shifts.values() for a, b in pairwise(shifts)}
        self._legs = [0] * len(self.vehicles)  # how many each has begun
        self._real_s: dict[int, int] = {}  # the arrival of each that is under way
        self._broken: dict[int, int] = {}  # since when each stands

    def _advance(self, now_s: int) -> None:
        for shifts in self._shifts.values():
            for number in shifts:
                self._drive(number, self.vehicles[number], now_s)

    def _drive(self, number: int, vehicle: Vehicle, now_s: int) -> None:
        dwell_s = self._rules.dwell_s
        if (before := self._before.get(number)) is not None:
            if self._is_out(before):
                return self._stay(vehicle, now_s)
            if self.duties.start_s[number] < now_s:
                vehicle.arrive_s = max(vehicle.arrive_s, self.vehicles[before].arrive_s)
                del self._before[number]
        while True:
            if number in self._real_s:
                if self._real_s[number] >= now_s:
                    if vehicle.arrive_s < now_s:
                        vehicle.arrive_s = now_s + OVERDUE_S
                    return None
                vehicle.arrive_s = self._real_s.pop(number)
            if number in self._broken:
                self._empty(vehicle)
                return self._stay(vehicle, now_s)
            if vehicle.arrive_s + dwell_s >= now_s:
                return None
            if not self._leave(number, vehicle, now_s):
                return self._stay(vehicle, now_s)

    def _is_out(self, number: int) -> bool:
        vehicle = self.vehicles[number]
        away = vehicle.home not in (NO_HOME, vehicle.stop)
        return bool(away or vehicle.events or number in self._real_s)

    def _at_work(self, shifts: list[int], now_s: int) -> int:
        """Of one vehicle's shifts, the one that has it."""
        for shift, following in pairwise(shifts):
            if self._is_out(shift) or now_s < self.duties.start_s[following]:
                return shift
        return shifts[-1]

    def _happen(self, report: Report) -> None:
        now_s, event, who, seconds = report
        for shifts in self._shifts.values() if who == EVERY_VEHICLE else [self._shifts[who]]:
            if event == Event.LATE:
                self._lose(self._at_work(shifts, now_s), now_s, seconds)
            elif event == Event.BACK:
                self._log_repairs([*self._broken.keys() & shifts], now_s)
                self.duties.places[shifts] = self._as_given.places[shifts]
            else:
                self._broken = {k: self._real_s.get(k, now_s) for k in shifts} | self._broken
                self.duties.places[shifts] = 0
                for vehicle in map(self.vehicles.__getitem__, shifts):
                    self._take_off(vehicle, [e // 2 for e in vehicle.events if e % 2 == 0])

    def _log_repairs(self, shifts: list[int], now_s: int) -> None:
        self.log.out_of_order += [(shift, self._broken.pop(shift), now_s) for shift in shifts]

    def _lose(self, number: int, now_s: int, seconds: int) -> None:
        vehicle = self.vehicles[number]
        if number in self._real_s:
            self._real_s[number] += seconds
            self.log.lengthen(number, seconds)
        elif now_s < self.duties.start_s[number]:
            return self._stay(vehicle, now_s + seconds)
        else:
            self._set_down(vehicle)
            self._stay(vehicle, now_s)
        vehicle.arrive_s += seconds
        return None

    def _empty(self, vehicle: Vehicle) -> None:
        """A broken one, at the end of its leg."""
        there_s = vehicle.arrive_s
        for event in vehicle.events:
            vehicle.arrive_s += int(self.riders.needs.stand_s[event // 2])
            if self.riders.stop[event] == vehicle.stop:
                self.log.arrive_s[event // 2] = there_s
            else:
                self._set_adrift(event // 2, vehicle.stop)
        vehicle.events = []

    def _set_adrift(self, rider: int, stop: int) -> None:
        raise NotImplementedError

    def _take_off(self, vehicle: Vehicle, riders: list[int]) -> None:
        vehicle.events = [event for event in vehicle.events if event // 2 not in riders]

    def _misses(self, vehicle: Vehicle, boarding: list[int]) -> bool:
        if missed := [rider for rider in boarding if self._absent[rider]]:
            self.log.no_show[missed] = True
            self._take_off(vehicle, missed)
        return bool(missed)

    def _depart(self, number: int, to_stop: int, depart_s: int) -> None:
        allowed_s = self.vehicles[number].arrive_s - depart_s
        taken_s = self._drives.taken_s(number, self._legs[number], allowed_s)
        self._legs[number] += 1
        self._real_s[number] = depart_s + taken_s
        self.log.drive(number, to_stop, depart_s, depart_s + taken_s)

    def _spare_s(self, vehicle: Vehicle) -> int:
        return max(super()._spare_s(vehicle) - self._in_hand_s, 0)


class DisruptedFleet(_RealFleet):
    """It mends its routes in every round, and at every event.

    The limits of a rider who is held up are eased to what is now expected, so that the route can
    still take others, and none of them holds that rider up further.
    """

    def __init__(self, day: RivalDay, shared: bool = True) -> None:
        super().__init__(day, shared)
        assert day.mishaps
        self._grace_s, needs = day.mishaps.disruptions.grace_s, self.riders.needs
        self._round_s = day.service.start_s  # the next
        self._given = deepcopy(needs)
        # [R, 2] for the boarding and the arrival, so that an event indexes them when they are flat.
        self._eased_s = np.zeros((len(needs.possible), 2), np.int32)
        self._bearable_s = np.full_like(self._eased_s, self._grace_s)
        self._owed: set[int] = set()  # riders who were accepted, and are in no route
        self._adrift: set[int] = set()  # riders who were ever set down on the way

    def drive_until(self, now_s: int) -> None:
        at_s = None
        while at_s != now_s:
            at_s = min(now_s, self._round_s, self._events[0].time_s if self._events else NEVER_S)
            due = at_s == self._round_s
            self._round_s += ROUND_S * due
            self._advance(at_s)
            while self._events and self._events[0].time_s == at_s:
                self._happen(self._events.popleft())
                self._advance(at_s)
                due = True
            if due:
                self._mend(at_s)
            else:
                self._retime()

    def promise(self, rider: int, planned_s: int, window_s: tuple[int, int]) -> None:
        from_s, until_s = window_s
        latest_s = latest_boarding_s(planned_s, until_s, self._terms.promise_s)
        super().promise(rider, planned_s, (from_s, latest_s))
        self._bearable_s[rider, 0] = until_s - latest_s

    def finish(self, note: str = "") -> RivalOutcome:
        working = range(len(self.vehicles))
        while (
            self._events
            or self._real_s
            or any(self._is_out(number) for number in working if number not in self._broken)
        ):
            self.drive_until(self._round_s)
        self._log_repairs([*self._broken], NEVER_S)
        return self.log.outcome(note)

    def _take_off(self, vehicle: Vehicle, riders: list[int]) -> None:
        super()._take_off(vehicle, riders)
        self._owed.update(rider for rider in riders if not self.log.no_show[rider])

    def _set_adrift(self, rider: int, stop: int) -> None:
        """The rider is due when their first ride had to end."""
        needs, (there_s, board_s) = self.riders.needs, self.log.cut_short(rider)
        self._ease([rider], 0)
        self.riders.stop[2 * rider] = stop
        needs.earliest_s[rider] = needs.best_s[rider] = there_s + self._rules.transfer_s
        due_s = min(board_s + self._given.limit_s[rider], self._given.due_s[rider])
        needs.due_s[rider] = needs.latest_s[rider] = due_s
        needs.ride_s[rider], self._bearable_s[rider] = 0, self._grace_s
        self._owed.add(rider)
        self._adrift.add(rider)

    def _ease(
        self, riders: NDArray[np.integer] | list[int], seconds: Array | tuple[int, int] | int
    ) -> None:
        """To so much beyond each one's own limits."""
        needs = self.riders.needs
        boarding_s, arrival_s = (np.asarray(seconds) - self._eased_s[riders]).T
        self._eased_s[riders] = seconds
        needs.latest_s[riders] += boarding_s
        needs.limit_s[riders] += arrival_s
        needs.due_s[riders] += arrival_s * (needs.due_s[riders] < NEVER_S)

    def _retime(self) -> list[tuple[int, int]]:
        """Ease the limits. Returns the vehicles and events that are too late even so."""
        self._ease(np.flatnonzero(self._eased_s.any(1)), 0)
        routes = self.as_routes()._replace(end_s=self._as_given.end_s)
        over_s, overtime_s = overruns_s(routes, self.costing)
        self.duties.end_s[:] = routes.end_s + overtime_s
        number, at = np.nonzero(over_s)
        events, late_s = routes.events[number, at], np.zeros_like(self._eased_s)
        late_s.flat[events] = over_s[number, at]
        riders = np.unique(events // 2)
        self._ease(riders, late_s[riders])
        lost = late_s.flat[events] > self._bearable_s.flat[events]
        return [*zip(number[lost].tolist(), events[lost].tolist(), strict=True)]

    def _mend(self, now_s: int) -> None:
        if not (self._owed or any(vehicle.events for vehicle in self.vehicles)):
            self.duties.end_s[:] = self._as_given.end_s
            return
        tried: set[int] = set()
        # One rider of a route at a time, since the others may then be in time again.
        while late := {k: e for k, e in reversed(self._retime()) if e not in tried}:
            for number, event in late.items():
                tried.add(event)
                if self.log.board_s[event // 2] >= 0:
                    self._set_down_sooner(number, event)
                else:
                    self._take_off(self.vehicles[number], [event // 2])
                    self._place(event // 2, now_s)
                    tried |= {event ^ 1}
        for rider in sorted(self._owed & self._adrift):
            self._place(rider, now_s)
        for rider in self._placeable(now_s):
            self._place(rider, now_s)

    def _placeable(self, now_s: int) -> list[int]:
        """Those who wait, and whom a route could take within the grace. It forgets the expired."""
        last_s = self._given.latest_s + self._grace_s
        self._owed = {r for r in self._owed if r in self._adrift or now_s <= last_s[r]}
        if not len(riders := np.array(sorted(self._owed - self._adrift), np.int32)):
            return []
        for rider in riders.tolist():
            self._ease([rider], self._most_allowed_s(rider))
        vehicle, at = np.indices((len(self.vehicles), len(riders))).reshape(2, -1)
        cost, _ = insert(self.as_routes(), vehicle, riders[at], self.costing)
        return [*np.unique(riders[at[cost < np.inf]]).tolist()]

    def _most_allowed_s(self, rider: int) -> tuple[int, int]:
        """A promise that cannot be kept gives way to the limit on waiting."""
        own_s = self.riders.needs.latest_s[rider] - self._eased_s[rider, 0]
        return int(self._given.latest_s[rider] + self._grace_s - own_s), self._grace_s

    def _set_down_sooner(self, number: int, event: int) -> None:
        """If that leaves fewer of the route's riders too late."""
        events = self.vehicles[number].events
        at = events.index(event)
        tries = [[*events[:k], event, *events[k:at], *events[at + 1 :]] for k in range(at, -1, -1)]
        routes = self.as_routes().take(np.full(len(tries), number))
        routes = routes._replace(events=np.array(tries, np.int32))
        self._ease(np.unique(routes.events // 2), 0)
        over_s, overtime_s = overruns_s(routes, self.costing)
        lost = (over_s > self._bearable_s.flat[routes.events]).sum(1)
        fits = (overtime_s == 0) & (route_km(routes, self.costing) <= routes.left_km)
        self.assign(number, routes.events[np.where(fits, lost, lost[0]).argmin()])
        self._retime()

    def _place(self, rider: int, now_s: int) -> None:
        """By the cheapest insertion that keeps the limits or, failing that, the grace."""
        allowed_s = [(0, 0), tuple(self._bearable_s[rider].tolist())]
        if rider not in self._adrift:
            allowed_s.append(self._most_allowed_s(rider))
        placed = any(self._inserted(rider, seconds) for seconds in dict.fromkeys(allowed_s))
        if not placed and rider in self._adrift:
            self._rescue(rider, now_s)

    def _rescue(self, rider: int, now_s: int) -> None:
        """However late and, if need be, after the end of a shift."""
        self._ease([rider], 0)
        self.riders.needs.due_s[rider], seconds = NEVER_S, (_HOWEVER_LATE_S, self._grace_s)
        if not self._inserted(rider, seconds):
            at_work = [self._at_work(shifts, now_s) for shifts in self._shifts.values()]
            self.duties.end_s[at_work] += _HOWEVER_LATE_S
            self._inserted(rider, (_HOWEVER_LATE_S, _HOWEVER_LATE_S))
        self._retime()

    def _inserted(self, rider: int, allowed_s: tuple[int, int]) -> bool:
        self._ease([rider], allowed_s)
        every = np.arange(len(self.vehicles))
        cost, routes = insert(self.as_routes(), every, np.full_like(every, rider), self.costing)
        if cost.min() == np.inf:
            return False
        self.assign(int(cost.argmin()), routes.events[cost.argmin()])
        self._bearable_s[rider] = np.maximum(self._bearable_s[rider], allowed_s)
        self._owed.remove(rider)
        self._retime()
        return True
