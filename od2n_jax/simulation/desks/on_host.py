"""The desk of a service beyond the paper's: it takes the requests, and publishes the rows.

Each round, it tells the planner of the riders who have no reservation, and of the legs that are
promised. It publishes the planner's rows as far as they leave room for the tours of the others,
and at short notice whatever a rider who is about to board will need. Where the tours are all that
counts, the planner is left out.
"""

import heapq
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import groupby, zip_longest
from operator import attrgetter

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider
from od2n_jax.network.fleet import SEAT, Fleet, feasible, on_duty_s
from od2n_jax.network.graph import PARKED_S, Graph
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.timetable import PublishedLeg, Row, Timetable, timetable_of
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Tables, as_table
from od2n_jax.routing.journeys import Reservations
from od2n_jax.routing.ways import NO_PART
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.simulation.day import DESK_EVERY_S, PREPARED, Day, DayState
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.desks.crowding import Crowds
from od2n_jax.simulation.desks.promises import (
    legs_to_promise,
    promised_window_s,
    without_idle_overtime,
)
from od2n_jax.simulation.desks.rebuilding import graph_of, observed
from od2n_jax.simulation.desks.reserving import Reserver
from od2n_jax.simulation.desks.schedules import Schedules, TaggedCall
from od2n_jax.simulation.known_riders import in_sight_s, known_riders_of, planned_for

_by_departure, _by_vehicle = attrgetter("depart_s", "vehicle"), attrgetter("vehicle")
_SOON_S = 600  # a vehicle that must leave for its tour so soon is of no use to the planner
_RETRY_S = 300  # between two searches for the riders whom the tours leave out


class HostDesk(BookingDesk):
    """The device hears no request by itself, and a whole round is decided at one time."""

    _reserver_kind: type[Reserver] = Reserver

    def __init__(self, day: Day) -> None:
        super().__init__(day)
        self.inbox = self.inbox[:0]
        self._schedules = Schedules(day.service, self.bookings, self.rebooked)
        self._reserver = self._reserver_kind(day, self.bookings, self._schedules, self.rebooked)
        self._crowding = Crowds(day.service)
        self._later: list[tuple[int, int]] = []  # a heap of riders out of sight, by readiness
        self._open: dict[int, Rider] = {}  # those in sight, as the planner sees them
        self._unseen: list[tuple[int, int, int]] = []  # a heap of those whom the forecast lacks
        self._spent: set[int] = set()  # vehicles that have no range left for the planner's legs
        self.next_s = int(day.service.first_departures_s.min())  # the next round's first departure
        self._asked = False  # whether the planner is at work on this round

    def request(self, rider: Rider) -> None:
        self._book(rider)

    def reserved_rides(self) -> dict[int, Row]:
        return self._reserver.rides(self._reserver.claims)

    def tour(self, shift: int) -> tuple[dict[int, int], list[TaggedCall]]:
        """Of its reserved riders, the rows that some board, and the calls still to publish."""
        schedules, gone = self._schedules, self._schedules.withdrawn
        rows = {n: on.row for n, on in schedules.aboard[shift].items() if n not in gone}
        return rows, [call for call in schedules.tours[shift] if call.rider not in gone]

    def cancel(self, state: DayState, number: int, time_s: int) -> DayState:
        rider = self._seen(number)
        if rider.ready_s > time_s:
            self._unseen.remove((rider.ready_s, rider.origin, rider.destination))
            heapq.heapify(self._unseen)
        self._withdraw(number, time_s)
        self._reserver.cancel(number, self._now_s)
        return state

    def change_fleet(self, fleet: Fleet, now_s: int) -> None:
        """Go on with later shifts for some vehicles, whose last ones are over."""
        schedules = self._schedules
        for vehicle in np.flatnonzero(fleet.end_s != self.service.fleet.end_s).tolist():
            schedules.free_s[vehicle], schedules.driven_m[vehicle] = int(fleet.start_s[vehicle]), 0
            self.next_s = min(self.next_s, schedules.free_s[vehicle])
            self._spent.discard(vehicle)
        self.service = schedules.service = self.service._replace(fleet=fleet)
        self._reserver.polish(self._now_s)

    def needs_planner(self) -> bool:
        """Whether the next round does, as far as is known."""
        service, crowding, ways = self.service, self._crowding, self.bookings.ways
        if not (service.terms.reserves and self.planner.effort) or (ways and len(ways.lines.trip)):
            return True
        at_s = self.next_s
        return crowding.is_crowded(at_s, service) or crowding.needs_roaming(at_s, service)

    def begin_round(self) -> bool:
        """Returns whether the planner has a part in it. If not, it is over."""
        now_s, schedules = self._now_s, self._schedules
        self._book_until(now_s)
        if not self.bookings.published:
            self._reserver.polish(now_s)
        elif now_s % _RETRY_S < DESK_EVERY_S:
            self._reserver.retry(now_s, in_sight_s(self.service, now_s))
            self._crowding.forget(now_s)
        schedules.now_s = now_s
        schedules.ahead = [n for n in schedules.ahead if self.bookings.legs[n].depart_s >= now_s]
        self._look_ahead()
        self._asked = self.needs_planner()
        if not self._asked:
            for number in self._choosing():  # a crowd has thinned out
                if not self.bookings.journey(number) and number not in self._reserver.claims:
                    self._reserver.request(number, now_s)
            self._end_round(self.next_s + DESK_EVERY_S)
        return self._asked

    def prepare(self, state: DayState) -> DayState:
        service, bookings, state, now_s = self.service, self.bookings, _read(state), self._now_s
        booked_ahead = sum(rider.ready_s >= now_s for rider in self._open.values())
        choosing = self._choosing()
        riders = unbooked = [self._open[n] for n in choosing if not bookings.journey(n)]
        # With free seats, the planner still hears of a booked rider, who might arrive sooner.
        if not service.fleet.limits_seats:
            riders = [self._open[number] for number in choosing]

        riders = [*riders, *self._adrift()]

        party = max((rider.party for rider in unbooked), default=1)
        graph, plans = self._graph(party)
        locked = [*map(len, plans)]
        for row in self._tentative(state):
            plans[row.vehicle].append(row.to_stop)
        waiting, known_riders = known_riders_of(service, riders, now_s, locked, booked_ahead)
        # The forecast learns of riders when they are ready, since that is what it forecasts.
        ready = []
        while self._unseen and self._unseen[0][0] < now_s:
            ready.append(heapq.heappop(self._unseen))
        return state._replace(
            graph=graph,
            waiting=waiting,
            seen=observed(state.seen, as_table(ready, 3)),
            memory=self.planner.with_plans(state.memory, plans),
            known_riders=known_riders,
            renewal=state.renewal._replace(made=np.int32(PREPARED)),  # type: ignore[arg-type]
        )

    def take_rows(self, rows: NDArray[np.int32]) -> None:
        """In a batch, a day that did not ask for any may be given rows too."""
        schedules = self._schedules
        for row in map(Row._make, rows.tolist() if self._asked else ()):
            if schedules.allowed([row]):
                schedules.take(row)
            elif row.depart_s == schedules.free_s[row.vehicle]:
                if (
                    not schedules.tours[row.vehicle]
                    and row.from_stop == schedules.stop[row.vehicle]
                ):
                    self._spent.add(row.vehicle)
                until_s = min(self.next_s + DESK_EVERY_S, self.service.last_s)
                schedules.extend(row.vehicle, until_s, -UNLIMITED)

    def settle(self, state: DayState) -> None:
        if not self._asked:
            return
        service, schedules, now_s, state = self.service, self._schedules, self._now_s, _read(state)
        next_s, last_s, ride_s = (
            int(state.graph.free_s.min()),
            service.last_s,
            service.rules.max_ride_s,
        )
        if self._spent or any(schedules.tours):  # the planner does not see all vehicles
            next_s = min(next_s, self.next_s + DESK_EVERY_S)
        if service.lead_s < ride_s:
            until_s = last_s if next_s >= last_s else next_s - service.lead_s
            # A shift that has not begun may follow one whose last rows are still to come.
            begun = schedules.free_s > service.fleet.start_s
            planned = self._tentative(state, until_s + ride_s)
            tentative = [row for row in planned if begun[row.vehicle]]
            known = self.bookings, self._shortest_s, schedules.ahead, tentative, self._choosing()
            promised = sorted(legs_to_promise(service, *known, now_s, until_s), key=_by_departure)
            for row in without_idle_overtime(self.bookings, promised, now_s, until_s, last_s):
                schedules.take(row)
        self._end_round(next_s)

    def reservations(self) -> Reservations | None:
        if not self.service.terms.reserves:
            return None
        self._book_until(NEVER_S)
        bookings = self.bookings
        journeys = {n: bookings.journey(n) for n in bookings.riders if bookings.is_reserved(n)}
        rides = {number: journey.rides for number, journey in journeys.items() if journey}
        return Reservations(rides, self.promised_s, frozenset(self.refused))

    def timetable(self) -> tuple[Timetable, NDArray[np.int32] | None]:
        legs = self.bookings.legs.values()
        return timetable_of(legs), np.array([leg.decided_s for leg in legs], np.int32)

    def compile(self, state: DayState) -> None:
        super().compile(state)
        stop, free_s = jax.device_get((state.graph.stop, state.graph.free_s))
        hold = timetable_of([Row(0, stop[0], stop[0], free_s[0], free_s[0] + HOLD_S)])
        graph_of(hold, np.zeros(1, bool), stop, free_s, self.service)
        if self.service.terms.reserves and (self.planner.effort or _must_reserve(self.service)):
            self._reserver.compile()

    def forget(self, before: int, riders: Collection[int]) -> None:
        super().forget(before, riders)
        known = self.bookings.riders
        self._schedules.ahead = [row for row in self._schedules.ahead if row >= before]
        self._later = sorted(entry for entry in self._later if entry[1] in known)
        self._open = {number: rider for number, rider in self._open.items() if number in known}
        self.promised_s = {n: window for n, window in self.promised_s.items() if n in known}
        self.refused &= {*known}

    def stored(self) -> Tables:
        parts = self._schedules.stored() | self._reserver.stored() | self._crowding.stored()
        return (
            super().stored()
            | parts
            | {
                "later": as_table(self._later, 2),
                "open": np.array([*self._open], np.int32),
                "unseen": as_table(self._unseen, 3),
                "shifts": np.array([self.service.fleet.start_s, self.service.fleet.end_s]),
                "promised": as_table(((n, *window) for n, window in self.promised_s.items()), 3),
                "refused": np.array(sorted(self.refused), np.int32),
                "spent": np.array(sorted(self._spent), np.int32),
                "next": np.array([self.next_s], np.int32),
            }
        )

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        super().restore(tables)
        self._schedules.restore(tables)
        self._reserver.restore(tables)
        self._crowding.restore(tables)
        self._later, self._unseen = ([*map(tuple, tables[n].tolist())] for n in ("later", "unseen"))
        for number in tables["open"].tolist():
            self._open[number] = self._seen(number)
        self.promised_s = {
            n: (from_s, until_s) for n, from_s, until_s in tables["promised"].tolist()
        }
        self.refused, self._spent = (set(tables[name].tolist()) for name in ("refused", "spent"))
        (self.next_s,) = tables["next"].tolist()
        fleet = replace(self.service.fleet, start_s=tables["shifts"][0], end_s=tables["shifts"][1])
        self.service = self._schedules.service = self.service._replace(fleet=fleet)

    @property
    def _now_s(self) -> int:
        """When the next round is, or the one that has begun."""
        return self.next_s - self.service.lead_s

    def _look_ahead(self) -> None:
        """Keep those in sight who still wait."""
        service, bookings, now_s = self.service, self.bookings, self._now_s
        while self._later and self._later[0][0] < in_sight_s(service, now_s):
            number = heapq.heappop(self._later)[1]
            self._open[number] = self._seen(number)
        self._open = {n: self._open[n] for n in sorted(self._open) if bookings.waits(n, now_s)}
        while self._unseen and self._unseen[0][0] < now_s - DAY_S:
            heapq.heappop(self._unseen)

    def _has_part(self, number: int) -> bool:
        """Whether the planner is to hear of a rider."""
        return self._parts is None or self._parts[number, 0] != NO_PART

    def _seen(self, number: int) -> Rider:
        rider = self.bookings.rider(number)
        if self._parts is not None and self._has_part(number):
            origin, destination = self._parts[number].tolist()
            rider = rider._replace(origin=origin, destination=destination)
        return planned_for(rider, self.service)

    def _book(self, rider: Rider) -> None:
        service, bookings, number = self.service, self.bookings, self.bookings.requested
        super()._book(rider)
        seen = self._seen(number)
        possible = not bookings.too_far(rider) and service.fleet.has_room(rider.places)
        if self._has_part(number):
            heapq.heappush(self._unseen, (seen.ready_s, seen.origin, seen.destination))
            if possible:
                heapq.heappush(self._later, (seen.ready_s, number))
            if service.terms.reserves:
                self._crowding.count(seen, service)
        if possible and not bookings.journey(number) and self._gets_a_tour(seen):
            self._reserver.request(number, self._now_s)
        if service.terms.promises:
            self._answer(number)
        self.rebooked.discard(number)

    def _gets_a_tour(self, rider: Rider) -> bool:
        service, crowding = self.service, self._crowding
        if self.next_s >= service.last_s:  # no round is left to publish it
            return False
        if rider.wheelchairs or service.terms.promises:
            return True
        return bool(service.terms.reserves and self.planner.effort) and (
            crowding.is_group(rider, service) or not crowding.is_crowded(rider.ready_s, service)
        )

    def _answer(self, number: int) -> None:
        """Promise the journey that the rider has, or refuse."""
        bookings, reserver, most_s = self.bookings, self._reserver, self.service.terms.promise_s
        bookings.reserve(number)
        if journey := bookings.journey(number):
            board_s = bookings.ride_ends(journey.rides[0])[1]
            self.promised_s[number] = board_s, board_s + most_s
        elif ride := reserver.ride(number):
            window_s = promised_window_s(reserver.claims[number], ride.depart_s, most_s)
            reserver.narrow(
                number, window_s[0], self._latest_boarding_s(ride.depart_s, window_s[1])
            )
            self.promised_s[number] = window_s
        else:
            reserver.give_up(number)
            self.refused.add(number)

    def _latest_boarding_s(self, planned_s: int, until_s: int) -> int:
        """To which later requests may put off a boarding that is promised until a time."""
        return until_s

    def _adrift(self) -> list[Rider]:
        """Riders who are on the way and have no journey, as if they had asked where they are."""
        return []

    def _as_planned(self, row: int) -> PublishedLeg:
        """At the times with which the planner is to reckon."""
        return self.bookings.legs[row]

    def _end_round(self, next_s: int) -> None:
        """Publish what the tours need until the next round, which begins with this departure."""
        service, schedules = self.service, self._schedules
        until_s = min(next_s, service.last_s)
        set_off_s = NEVER_S if next_s >= service.last_s else next_s - service.lead_s
        for vehicle in np.argsort(service.fleet.start_s, stable=True).tolist():
            if schedules.tours[vehicle] or schedules.free_s[vehicle] < until_s:
                schedules.extend(vehicle, until_s, set_off_s)
        self.next_s, self._asked = next_s, False
        if not any(schedules.tours):  # between shifts there is then nothing to decide
            on_duty = on_duty_s(service.fleet, *np.array([schedules.stop, schedules.free_s]))
            starts_s = service.fleet.start_s[on_duty < PARKED_S]
            self.next_s = max(next_s, int(starts_s.min(initial=PARKED_S)))

    def _choosing(self) -> list[int]:
        """The riders in sight, but for those who are reserved or whom fixed lines alone serve."""
        bookings = self.bookings
        journeys = {n: bookings.journey(n) for n in self._open if not bookings.is_reserved(n)}
        return [n for n, held in journeys.items() if not held or max(held.rides)[0] >= 0]

    def _tentative(self, state: DayState, until_s: int = UNLIMITED) -> list[Row]:
        """The legs of the plans that follow the published ones, as far as they can be driven."""
        service, schedules = self.service, self._schedules
        plans, legs = self.planner.plans_in(state.memory), []
        here, depart_s = np.array([state.graph.stop, state.graph.free_s], np.int64)
        vehicles, goes = np.arange(len(here)), np.ones(len(here), bool)
        for there in np.array([*zip_longest(*plans, fillvalue=-1)]):
            arrive_s = depart_s + service.substrate.leg_at_s(here, there, depart_s)
            goes = goes & (there >= 0) & (depart_s < until_s) & (arrive_s < UNLIMITED)
            goes &= feasible(service.fleet, vehicles, there, arrive_s)
            legs.append((goes, vehicles, here, there, depart_s, arrive_s))
            here, depart_s = there, np.where(goes, arrive_s + service.rules.dwell_s, depart_s)
        table = np.array(legs, np.int64).reshape(-1, 6, len(here)).T
        new = (table[:, 0] > 0) & (table[:, 4] >= np.array(schedules.free_s)[:, None])
        rows = map(Row._make, table[:, 1:].swapaxes(1, 2)[new].tolist())
        return [
            row for _, own in groupby(rows, _by_vehicle) for row in schedules.allowed(list(own))
        ]

    def _graph(self, party: int) -> tuple[Graph, list[list[int]]]:
        """The graph of the rows that depart before the round's, and where the later ones go.

        A plan cannot say that a leg is full, or how long a hold is, so a vehicle joins the search
        after the last such row. One that is on its tour stays out of it.
        """
        service, bookings, schedules, cut_s = (
            self.service,
            self.bookings,
            self._schedules,
            self.next_s,
        )
        stop = np.array(schedules.stop)
        free_s = on_duty_s(service.fleet, stop, np.array(schedules.free_s))
        away = self._spent | {n for n in range(len(stop)) if schedules.is_on_tour(n, _SOON_S)}
        free_s[[*away]] = PARKED_S
        wanted, hold_s = (
            np.minimum(party, service.fleet.seats).tolist(),
            HOLD_S + service.rules.dwell_s,
        )
        legs = sorted(map(self._as_planned, schedules.ahead), key=_by_departure)
        promised: list[list[int]] = [[] for _ in stop]
        earlier, full, until_s = [], [], [*schedules.free_s]
        for leg in reversed(legs):
            is_full = bookings.free_places(leg.id)[SEAT] < wanted[leg.vehicle]
            drive_s = leg.arrive_s - leg.depart_s + service.rules.dwell_s
            usual_s = hold_s if leg.from_stop == leg.to_stop else drive_s
            odd = until_s[leg.vehicle] - leg.depart_s != usual_s
            odd &= leg.depart_s >= cut_s if service.terms.reacts else leg.from_stop == leg.to_stop
            until_s[leg.vehicle] = leg.depart_s
            if leg.vehicle in away or odd or (is_full and leg.depart_s >= cut_s):
                away.add(leg.vehicle)
            elif leg.depart_s >= cut_s:
                promised[leg.vehicle].insert(0, leg.to_stop)
                stop[leg.vehicle], free_s[leg.vehicle] = leg.from_stop, leg.depart_s
            else:
                earlier.append(leg)
                full.append(is_full)
        rows = timetable_of(earlier[::-1]), np.array(full[::-1], bool)
        return graph_of(*rows, stop, free_s, service), promised


def _must_reserve(service: Service) -> bool:
    return service.terms.promises or service.fleet.has_room((0, 1))


def _read(state: DayState) -> DayState:
    """With what a desk reads on the host, from one transfer."""
    names = "graph", "seen", "memory"
    return state._replace(**jax.device_get({name: getattr(state, name) for name in names}))
