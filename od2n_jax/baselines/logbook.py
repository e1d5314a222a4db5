"""What dispatched vehicles drove and whom they carried, checked against the vehicles' limits."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import RivalDay, places_and_stands_s, working_hours
from od2n_jax.baselines.outcome import Driven, RivalOutcome, statuses
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.demand.requests import plain_wishes

_ROUNDING_KM = 1e-6


class _Ride(NamedTuple):
    """Or an array of each."""

    rider: Any
    vehicle: Any
    from_stop: Any
    to_stop: Any
    board_s: Any
    arrive_s: Any


class Logbook:
    """A dispatcher writes each vehicle's drives in order, and each rider's vehicle and times."""

    def __init__(self, day: RivalDay) -> None:
        self._service, self._requests, self._roads, wishes = day[:4]
        self._day = day
        wishes = wishes or plain_wishes(day.requests)
        self._places, self._stand_s = places_and_stands_s(day.service, wishes)
        self._duties, depots = working_hours(day.service), day.service.depots
        self._drives: list[list[tuple[int, int, int, int]]] = [[] for _ in depots]
        self.at = depots.copy()  # where each vehicle's last drive ends
        self.vehicle, self.board_s, self.arrive_s = np.full((3, len(self._places)), -1, np.int32)
        self.left_km = self._duties.range_km.copy()
        self.no_show = np.zeros(len(self._places), bool)
        self._from_stop = day.requests.origin.copy()  # of each rider's latest ride
        self._cut_short: list[_Ride] = []
        self.out_of_order: list[tuple[int, int, int]] = []  # a vehicle, from and until

    def drive(self, vehicle: int, to_stop: int, depart_s: int, arrive_s: int | None = None) -> None:
        """By the quickest way, and by default in its time. Staying put is no drive."""
        here = int(self.at[vehicle])
        if here != to_stop:
            if arrive_s is None:
                took_s = int(self._roads.taking_s(here, to_stop, depart_s))
                arrive_s = depart_s + took_s - self._service.rules.dwell_s
            self._drives[vehicle].append((here, to_stop, depart_s, arrive_s))
            self.at[vehicle] = to_stop
            self.left_km[vehicle] -= self._roads.km[here, to_stop]

    def lengthen(self, vehicle: int, seconds: int) -> None:
        """Its last drive."""
        here, there, depart_s, arrive_s = self._drives[vehicle][-1]
        self._drives[vehicle][-1] = here, there, depart_s, arrive_s + seconds

    def cut_short(self, rider: int) -> tuple[int, int]:
        """A ride ends with its vehicle's last drive. Returns that, and the first boarding."""
        vehicle = int(self.vehicle[rider])
        _, stop, _, there_s = self._drives[vehicle][-1]
        ride = _Ride(rider, vehicle, self._from_stop[rider], stop, self.board_s[rider], there_s)
        self._cut_short.append(ride)
        self._from_stop[rider], self.vehicle[rider], self.board_s[rider] = stop, -1, -1
        return there_s, int(next(of.board_s for of in self._cut_short if of.rider == rider))

    def drive_home(self) -> None:
        """Each vehicle that has a home goes there when its last riders have got off."""
        for vehicle, home in enumerate(self._duties.home.tolist()):
            if home != NO_HOME and (drives := self._drives[vehicle]):
                last = (self.vehicle == vehicle) & (self.arrive_s == drives[-1][-1])
                stand_s = self._service.rules.dwell_s + int(self._stand_s[last].sum())
                self.drive(vehicle, home, drives[-1][-1] + stand_s)

    def outcome(self, note: str = "") -> RivalOutcome:
        """A rider does not count who rode on an overfull drive, or in a vehicle that broke a rule.

        Those are its shift, its range, and how long it stands at each stop. On a day that goes
        wrong, it may get home late or never.
        """
        last = self._from_stop, self._requests.destination, self.board_s, self.arrive_s
        rows = np.column_stack([np.arange(len(self.vehicle)), self.vehicle, *last])
        rides = _Ride._make(np.vstack([rows[self.arrive_s > self.board_s], *self._cut_short]).T)
        sound, driven = self._checked(rides)
        board_s, arrive_s = np.full((2, len(self.vehicle)), -1, np.int32)
        carried = ~np.isin(rides.rider, rides.rider[~sound])
        for ride in np.flatnonzero(carried)[np.argsort(-rides.board_s[carried])]:
            board_s[rides.rider[ride]] = rides.board_s[ride]
        np.copyto(arrive_s, self.arrive_s, where=board_s >= 0)
        status = self._day.mishaps and statuses(self._day, board_s, arrive_s, self.no_show)
        return RivalOutcome(board_s, arrive_s, driven, note, status=status)

    def _broken_s(self, end_s: NDArray[np.integer]) -> int:
        """The time in which vehicles on duty were out of order, up to an end for each."""
        vehicle, from_s, until_s = np.array(self.out_of_order, int).reshape(-1, 3).T
        from_s = np.maximum(from_s, self._duties.start_s[vehicle])
        return int((np.minimum(until_s, end_s[vehicle]) - from_s).clip(0).sum())

    def _checked(self, rides: _Ride) -> tuple[NDArray[np.bool_], Driven]:
        service, duties, sound = self._service, self._duties, np.zeros(len(rides.rider), bool)
        km = empty_km = window_km = 0.0
        until_s = np.where(duties.home == NO_HOME, service.last_s, duties.end_s)
        for vehicle, drives in enumerate(self._drives):
            if not drives:
                continue
            here, there, depart_s, arrive_s = np.array(drives).T
            own = _Ride._make(column[rides.vehicle == vehicle] for column in rides)
            riders = own.rider
            first = np.searchsorted(depart_s, own.board_s)
            after = np.searchsorted(arrive_s, own.arrive_s, "right")
            boarding = np.zeros((len(here) + 1, self._places.shape[1]), int)
            np.add.at(boarding, first, self._places[riders])
            np.subtract.at(boarding, after, self._places[riders])
            load = boarding.cumsum(0)[:-1]
            overfull = np.append([0], (load > duties.places[vehicle]).any(1).cumsum())
            calls = np.append(first, after)
            stands_s = np.bincount(calls, np.tile(self._stand_s[riders], 2), len(boarding))
            free_s = np.append(duties.start_s[vehicle], arrive_s[:-1] + service.rules.dwell_s)
            home = arrive_s[-1] <= duties.end_s[vehicle]
            home &= duties.home[vehicle] in (NO_HOME, there[-1])
            sound[rides.vehicle == vehicle] = (
                (first < after)
                & (np.append(here, [-1])[first] == own.from_stop)
                & (there[after - 1] == own.to_stop)
                & (overfull[first] == overfull[after])
                & (depart_s >= free_s + stands_s[:-1]).all()
                & (self.left_km[vehicle] > -_ROUNDING_KM)
                & (home or self._day.mishaps is not None)
            )
            lengths = self._roads.km[here, there]
            km, empty_km = km + lengths.sum(), empty_km + lengths[~load.any(1)].sum()
            within = (service.end_s - depart_s) / np.maximum(arrive_s - depart_s, 1)
            window_km += lengths @ within.clip(0, 1)
            until_s[vehicle] = max(until_s[vehicle], arrive_s[-1])
        hours, window_hours = (
            ((end_s - duties.start_s).clip(0).sum() - self._broken_s(end_s)) / 3600
            for end_s in (until_s, np.minimum(until_s, service.end_s))
        )
        return sound, Driven._make(map(float, (km, empty_km, hours, window_km, window_hours)))
