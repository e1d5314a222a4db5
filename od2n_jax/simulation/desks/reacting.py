"""The desk of a service that hears what goes wrong, and keeps running.

Its bookings mend what can be mended on the published rows. The desk moves the end of each vehicle's
schedule, from which the planner goes on, tells the planner of the riders who are adrift, and
reserves a tour for those whom the planner does not reach.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.disruptions import Event, Report, latest_boarding_s
from od2n_jax.network.fleet import Fleet, feasible
from od2n_jax.network.graph import PARKED_S
from od2n_jax.network.timetable import PublishedLeg, Timetable, timetable_of
from od2n_jax.routing.repair import RepairedBookings
from od2n_jax.routing.running import Running
from od2n_jax.simulation.day import DESK_EVERY_S, Day, DayState
from od2n_jax.simulation.desks.on_host import HostDesk
from od2n_jax.simulation.desks.rescuing import Rescuer
from od2n_jax.simulation.disrupted.record import Happened, happened_on
from od2n_jax.simulation.disrupted.world import World

# The lateness that a vehicle may yet make up is at most these shares. Rows are planned and
# published as if it had, since none can leave before its published time.
_OF_NOTICE, _OF_GRACE = 0.2, 1.2
_PATIENCE_S = 1200  # of a rider adrift in a crowd, before a vehicle is sent
_LOOK_AGAIN_S = 120  # for those without a journey, as the legs' times have changed


class ReactingDesk(HostDesk):
    """On a simulated day it hears the reports of a `World`, each when its time has come."""

    bookings: RepairedBookings
    _reserver: Rescuer
    _reserver_kind = Rescuer

    def __init__(self, day: Day) -> None:
        super().__init__(day)
        assert day.disruptions
        self.running, self.promised_s = self.bookings.running, self.bookings.promised_s
        self._world = World(day.disruptions, self.running)
        self._absent = day.disruptions.absent(len(day.requests.time_s))
        self._awaited: set[int] = set()  # those of them who have asked, and may yet be missed
        self._reports: list[Report] = []  # of the world
        shares_s = _OF_NOTICE * day.service.lead_s, _OF_GRACE * day.disruptions.grace_s
        self._most_recoverable_s = round(min(shares_s))

    def report(self, report: Report, now_s: int) -> None:
        """Take one in at a time, by which every decision has been made."""
        self.bookings.report(report, now_s)
        if report.event == Event.NO_SHOW:
            self._reserver.cancel(report.who, self._now_s)
            self.bookings.affected.discard(report.who)
        self._follow_up(
            now_s, () if report.event == Event.NO_SHOW else self.running.shifts[report.who]
        )

    def change_shift(self, shift: int, times_s: tuple[int, int] | None, now_s: int) -> None:
        """To another start and end, or to none. Rows that no longer fit are cancelled."""
        schedules, running, old = self._schedules, self.running, self.service.fleet
        from_s, until_s = int(old.start_s[shift]), int(old.end_s[shift])
        start_s, end_s = times_s or (from_s, min(max(now_s, from_s), until_s))
        if start_s <= from_s <= now_s and shift not in running.withdrawn:
            start_s = from_s
        elif times_s and (start_s != from_s or shift in running.withdrawn):
            start_s = max(start_s, self.service.start_s, now_s + 1)
        (running.withdrawn.discard if times_s else running.withdrawn.add)(shift)
        if (start_s, end_s) == (from_s, until_s):
            return
        fleet = replace(old, start_s=old.start_s.copy(), end_s=old.end_s.copy())
        fleet.start_s[shift], fleet.end_s[shift] = start_s, end_s
        self.service = schedules.service = self.service._replace(fleet=fleet)
        running.use_shifts(np.array(running.vehicle_of), fleet.start_s)
        soon_s = ((now_s + self.service.lead_s) // DESK_EVERY_S + 1) * DESK_EVERY_S
        self.next_s, schedules.now_s = min(self.next_s, max(start_s, soon_s)), now_s
        schedules.overtime_s[shift] = 0
        self._spent.discard(shift)
        unfit_s = [
            leg.depart_s
            for leg in map(running.legs.__getitem__, running.since(shift, now_s))
            if start_s != from_s or not feasible(fleet, shift, leg.to_stop, leg.arrive_s)
        ]
        if start_s != from_s or end_s < until_s:
            self.bookings.cut_short(shift, min(unfit_s, default=NEVER_S), now_s)
            self._reserver.take_off([shift], self._now_s)
        self._move_ends(now_s)
        if (unfit_s or end_s < self.next_s) and not running.is_broken(shift):
            schedules.free_s[shift] = max(now_s, start_s, *running.free_s(shift))
            schedules.finish(shift)
        schedules.free_s[shift] = PARKED_S  # so that it goes on from the next round
        self._move_ends(now_s)
        self._follow_up(now_s)

    def change_fleet(self, fleet: Fleet, now_s: int) -> None:
        """A vehicle that is late first ends its turn."""
        schedules, running = self._schedules, self.running
        schedules.now_s = now_s
        self._move_ends(now_s)
        for shift in np.flatnonzero(fleet.end_s != self.service.fleet.end_s).tolist():
            if not running.is_broken(shift):
                schedules.free_s[shift] = max(schedules.free_s[shift], now_s)
                schedules.finish(shift)
            schedules.overtime_s[shift] = 0
        running.use_shifts(np.array(running.vehicle_of), fleet.start_s)
        super().change_fleet(fleet, now_s)
        self._move_ends(now_s)
        self._follow_up(now_s)

    def is_owed(self, number: int) -> bool:
        """Whether a vehicle is still sought for a rider, however long they have waited."""
        return number in self.promised_s and number in self._reserver.left_out

    def begin_round(self) -> bool:
        now_s = self._now_s
        self._book_until(now_s)
        self.bookings.look_again(now_s, now_s % _LOOK_AGAIN_S < DESK_EVERY_S)
        self._follow_up(now_s)
        self._move_ends(now_s)
        self._reserver.keep_time(now_s)
        self._rescue(now_s)
        self._schedules.ahead = sorted(
            row
            for shift in range(len(self.running.rows))
            for row in self.running.since(shift, now_s)
        )
        return super().begin_round()

    def cancel(self, state: DayState, number: int, time_s: int) -> DayState:
        state = super().cancel(state, number, time_s)
        self._follow_up(time_s)
        self.rebooked.discard(number)
        return state

    def timetable(self) -> tuple[Timetable, NDArray[np.int32] | None]:
        """As it was published."""
        self._book_until(NEVER_S)
        legs = self.running.published.values()
        return timetable_of(legs), np.array([leg.decided_s for leg in legs], np.int32)

    def happened(self) -> Happened:
        self._book_until(NEVER_S)
        bookings = self.bookings
        known = [*map(bookings.rides, bookings.riders)], bookings.first_plans, bookings.absent
        return happened_on(self.running, bookings.published, *known, self._reports)

    def forget(self, before: int, riders: Collection[int]) -> None:
        super().forget(before, riders)
        self.bookings.promised_s = self.promised_s

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        super().restore(tables)
        self.bookings.promised_s = self.promised_s
        self.running.use_shifts(np.array(self.running.vehicle_of), self.service.fleet.start_s)

    def _new_bookings(self, day: Day, *known: object) -> RepairedBookings:
        assert day.disruptions
        service, (vehicle_of, *_, grace_s) = day.service, day.disruptions
        running = Running(
            service.substrate, service.rules.dwell_s, vehicle_of, service.fleet.start_s
        )
        return RepairedBookings(running, grace_s, service.terms.wheelchair_s, *known)

    def _book_until(self, now_s: int) -> None:
        """The day's own requests and reports. In one second the reports come first."""
        while True:
            report = min([self._world.upcoming(), *self._no_shows()])
            asked_s = self._coming[0].time_s if self._coming else NEVER_S
            if min(report.time_s, asked_s) >= now_s:
                return
            if report.time_s > asked_s:
                self._book(self._coming.popleft())
                continue
            if report.event != Event.NO_SHOW:
                self._world.make(report)
            self._reports.append(report)
            self.report(report, report.time_s)

    def _no_shows(self) -> list[Report]:
        """A rider is missed when their first vehicle leaves."""
        bookings, reports = self.bookings, []
        for number in [*self._awaited]:
            if rides := bookings.rides(number):
                reports.append(Report(bookings.ride_ends(rides[0])[1], Event.NO_SHOW, number))
            elif not (bookings.waits(number, bookings.now_s) or number in self._reserver.claims):
                self._awaited.remove(number)
        return reports

    def _book(self, rider: Rider) -> None:
        number = self.bookings.requested
        super()._book(rider)
        if number < len(self._absent) and self._absent[number]:
            self._awaited.add(number)
        self._follow_up(rider.time_s)
        self.rebooked.discard(number)

    def _latest_boarding_s(self, planned_s: int, until_s: int) -> int:
        return latest_boarding_s(planned_s, until_s, self.service.terms.promise_s)

    def _follow_up(self, now_s: int, shifts: Collection[int] = ()) -> None:
        """On what the bookings have found, and on some shifts of which there is news."""
        bookings, reserver, closed = (
            self.bookings,
            self._reserver,
            self.next_s >= self.service.last_s,
        )
        next_s = now_s if closed else self._now_s
        lost = [shift for shift in shifts if self.running.is_broken(shift)]
        if closed or lost or any(self._schedules.free_s[of] >= PARKED_S for of in shifts):
            self._move_ends(now_s)
        reserver.take_off(lost, next_s)
        self._call_off(next_s)
        while bookings.unseated:
            number = min(bookings.unseated)
            bookings.unseated.remove(number)
            if bookings.is_reserved(number) and not bookings.rides(number):
                reserver.reseat(number, next_s, self.promised_s.get(number))
        if closed:
            self._wind_up(now_s)
        for number in bookings.affected:
            if (
                number not in self._open
                and self._has_part(number)
                and bookings.waits(number, now_s)
            ):
                self._open[number] = self._seen(number)
        self.rebooked.update(bookings.affected)
        bookings.affected.clear()

    def _recoverable_s(self) -> int:
        return self._most_recoverable_s * self.running.gains_time(self.bookings.now_s)

    def _move_ends(self, now_s: int) -> None:
        """Where and when each vehicle's next row begins."""
        schedules, running, service = self._schedules, self.running, self.service
        first_s = max(min(self.next_s, service.last_s), now_s)
        recoverable_s = self._recoverable_s()
        for shift, opens_s in enumerate(service.first_departures_s.tolist()):
            rows, (published_s, expected_s) = running.rows[shift], running.free_s(shift)
            if rows and running.turn_s[rows[-1]] >= service.fleet.start_s[shift]:
                schedules.stop[shift] = running.legs[rows[-1]].to_stop
            else:
                schedules.stop[shift] = int(service.depots[shift])
            expected_s -= 0 if schedules.tours[shift] else recoverable_s
            soonest_s = min(schedules.free_s[shift], first_s), now_s if first_s == now_s else 0
            free_s = max(opens_s, published_s, expected_s, *soonest_s)
            schedules.free_s[shift] = PARKED_S if running.is_broken(shift) else free_s

    def _rescue(self, now_s: int, all_now: bool = False) -> None:
        """Send a vehicle for those adrift, unless the planner is likely to reach them."""
        bookings, service = self.bookings, self.service
        planned_for = service.lead_s >= service.rules.max_ride_s and self.needs_planner()
        self._call_off(now_s if all_now else self._now_s)
        for number in self._unfetched():
            _, _, place, there_s = bookings.ride_ends(bookings.adrift[number][-1])
            waits = planned_for and place < len(service.substrate.leg_s)
            waits &= not bookings.rider(number).wheelchairs
            if all_now or not waits or there_s + _PATIENCE_S <= now_s:
                self._reserver.rescue(number, now_s if all_now else self._now_s)

    def _unfetched(self) -> list[int]:
        """The riders adrift for whom no vehicle is sent."""
        return [n for n in sorted(self.bookings.adrift) if not self._reserver.is_sent_for(n)]

    def _call_off(self, next_s: int) -> None:
        for number in sorted(self.bookings.called_off):
            self._reserver.cancel(number, next_s)
        self.bookings.called_off.clear()

    def _end_round(self, next_s: int) -> None:
        now_s, soon_s = self._now_s, self.next_s + DESK_EVERY_S
        watches = self.running.broken or self.bookings.adrift
        super()._end_round(min(next_s, soon_s) if watches else next_s)
        if self.running.broken:
            self.next_s = min(self.next_s, soon_s)
        self.bookings.keep_to_timetable()
        self._follow_up(now_s)

    def _wind_up(self, now_s: int) -> None:
        """No round is left, so publish at once all that takes riders and vehicles home."""
        schedules, bookings = self._schedules, self.bookings
        schedules.now_s = now_s
        for _ in range(2):  # a rider gets no second tour while the first is unfinished
            if bookings.adrift:
                bookings.look_again(now_s, False)
                self._move_ends(now_s)
                self._rescue(now_s, True)
            for shift in range(len(schedules.tours)):
                if not self.running.is_broken(shift):
                    schedules.finish(shift)
            self._call_off(now_s)

    def _adrift(self) -> list[Rider]:
        bookings, stops, riders = self.bookings, len(self.service.substrate.leg_s), []
        for number in self._unfetched():
            _, _, place, there_s = bookings.ride_ends(bookings.adrift[number][-1])
            ready_s = max(there_s + self.service.rules.transfer_s, self._now_s)
            rider = self._seen(number)._replace(origin=place, ready_s=ready_s, due_s=NEVER_S)
            riders += [rider] * (place < stops and place != rider.destination)
        return riders

    def _as_planned(self, row: int) -> PublishedLeg:
        leg, plan = self.running.legs[row], self.running.published[row]
        ahead_s = min(leg.depart_s - plan.depart_s, self._recoverable_s())
        return leg._replace(depart_s=leg.depart_s - ahead_s, arrive_s=leg.arrive_s - ahead_s)
