"""The desk of a service beyond the paper's: it takes the requests, and publishes the rows.

Before a chunk, it tells the planner who is waiting and which legs are promised. After it, it
publishes the chunk's rows and, at short notice, whatever a rider who is about to board will need.
"""

import heapq
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Rider
from od2n_jax.network.fleet import SEAT, Fleet, feasible, on_duty_s
from od2n_jax.network.graph import Graph
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Row, Timetable, timetable_of
from od2n_jax.routing.booking import Tables, as_table
from od2n_jax.simulation.day import PREPARED, Day, DayState
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.desks.promises import legs_to_promise, without_idle_overtime
from od2n_jax.simulation.desks.rebuilding import graph_of, observed
from od2n_jax.simulation.known_riders import in_sight_s, known_riders_of, planned_for

_by_departure = attrgetter("depart_s", "vehicle")


class HostDesk(BookingDesk):
    """The device hears no request by itself, and a whole chunk is decided at one time."""

    def __init__(self, day: Day) -> None:
        super().__init__(day)
        self.corrects, self.inbox = True, self.inbox[:0]
        self._ahead: list[int] = []  # the rows that have not left
        self._later: list[tuple[int, int]] = []  # a heap of riders out of sight, by readiness
        self._open: dict[int, Rider] = {}  # those in sight, as the planner sees them
        self._unseen: list[tuple[int, int, int]] = []  # a heap of those whom the forecast lacks
        # Where and when each vehicle's published rows leave it.
        self._stop = self.service.depots.tolist()
        self._free_s = self.service.first_departures_s.tolist()
        self._now_s: int | None = None  # of the chunk that is being planned

    def request(self, rider: Rider) -> None:
        self._book(rider)

    def cancel(self, state: DayState, number: int, time_s: int) -> DayState:
        rider = planned_for(self.bookings.rider(number), self.service)
        if rider.ready_s > time_s:
            self._unseen.remove((rider.ready_s, rider.origin, rider.destination))
            heapq.heapify(self._unseen)
        self._withdraw(number, time_s)
        return state

    def change_fleet(self, state: DayState, fleet: Fleet) -> DayState:
        """Go on with later shifts for some vehicles, whose last ones are over."""
        free_s: Any = np.array(state.graph.free_s)
        for vehicle in np.flatnonzero(fleet.end_s != self.service.fleet.end_s):
            free_s[vehicle] = self._free_s[vehicle] = int(fleet.start_s[vehicle])
        self.service = self.service._replace(fleet=fleet)
        return state._replace(graph=state.graph._replace(free_s=free_s))

    def prepare(self, state: DayState) -> DayState:
        service, bookings, state = self.service, self.bookings, _read(state)
        self._now_s = now_s = self._decision_s(state)
        self._book_until(now_s)
        while self._later and self._later[0][0] < in_sight_s(service, now_s):
            number = heapq.heappop(self._later)[1]
            self._open[number] = planned_for(bookings.rider(number), service)
        self._open = {n: self._open[n] for n in sorted(self._open) if bookings.waits(n, now_s)}
        self._ahead = [row for row in self._ahead if bookings.legs[row].depart_s >= now_s]
        riders = unbooked = [rider for n, rider in self._open.items() if not bookings.journey(n)]
        # With free seats, the planner still hears of a booked rider, who might arrive sooner.
        if not service.fleet.limits_seats:
            riders = [self._open[number] for number in self._for_the_fleet()]

        party = max((rider.party for rider in unbooked), default=1)
        graph, plans = self._graph(now_s + service.lead_s, party)
        locked = [*map(len, plans)]
        for row in self._tentative(state):
            plans[row.vehicle].append(row.to_stop)
        booked_ahead = sum(rider.ready_s >= now_s for rider in self._open.values())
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
        if len(rows):
            decided = map(Row._make, rows.tolist())
            self._publish([row for row in decided if row.depart_s >= self._free_s[row.vehicle]])

    def settle(self, state: DayState) -> None:
        service, now_s, ride_s = self.service, self._now_s, self.service.rules.max_ride_s
        if now_s is not None and service.lead_s < ride_s:
            state, last_s = _read(state), service.last_s
            until_s = self._decision_s(state)
            until_s = last_s if until_s + service.lead_s >= last_s else until_s
            # A shift that has not begun may follow one whose last rows are still to come.
            begun = self._free_s > service.fleet.start_s
            tentative = [
                row
                for row in self._tentative(state)
                if row.depart_s < until_s + ride_s and begun[row.vehicle]
            ]
            known = self.bookings, self._shortest_s, self._ahead, tentative, self._for_the_fleet()
            promised = sorted(legs_to_promise(service, *known, now_s, until_s), key=_by_departure)
            self._publish(without_idle_overtime(self.bookings, promised, now_s, until_s, last_s))
        self._now_s = None

    def timetable(self) -> tuple[Timetable, NDArray[np.int32] | None]:
        legs = self.bookings.legs.values()
        return timetable_of(legs), np.array([leg.decided_s for leg in legs], np.int32)

    def forget(self, before: int, riders: Collection[int]) -> None:
        super().forget(before, riders)
        known = self.bookings.riders
        self._ahead = [row for row in self._ahead if row >= before]
        self._later = sorted(entry for entry in self._later if entry[1] in known)
        self._open = {number: rider for number, rider in self._open.items() if number in known}

    def stored(self) -> Tables:
        return super().stored() | {
            "ahead": np.array(self._ahead, np.int32),
            "later": as_table(self._later, 2),
            "open": np.array([*self._open], np.int32),
            "unseen": as_table(self._unseen, 3),
            "vehicles": np.array([self._stop, self._free_s], np.int32),
            "shifts": np.array([self.service.fleet.start_s, self.service.fleet.end_s]),
        }

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        super().restore(tables)
        self._ahead = tables["ahead"].tolist()
        self._later, self._unseen = ([*map(tuple, tables[n].tolist())] for n in ("later", "unseen"))
        for number in tables["open"].tolist():
            self._open[number] = planned_for(self.bookings.rider(number), self.service)
        self._stop, self._free_s = tables["vehicles"].tolist()
        fleet = replace(self.service.fleet, start_s=tables["shifts"][0], end_s=tables["shifts"][1])
        self.service = self.service._replace(fleet=fleet)

    def _book(self, rider: Rider) -> None:
        ready_s = planned_for(rider, self.service).ready_s
        heapq.heappush(self._unseen, (ready_s, rider.origin, rider.destination))
        if not self.bookings.too_far(rider) and self.service.fleet.has_room(rider.places):
            heapq.heappush(self._later, (ready_s, self.bookings.requested))
        super()._book(rider)

    def _decision_s(self, state: DayState) -> int:
        return int(state.graph.free_s.min()) - self.service.lead_s

    def _for_the_fleet(self) -> list[int]:
        """The riders in sight, but for those whom fixed lines alone will serve."""
        journeys = {number: self.bookings.journey(number) for number in self._open}
        return [n for n, held in journeys.items() if not held or max(held.rides)[0] >= 0]

    def _publish(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._ahead.append(self.bookings.published)
            self._stop[row.vehicle] = row.to_stop
            self._free_s[row.vehicle] = row.arrive_s + self.service.rules.dwell_s
            self.rebooked.update(self.bookings.publish(*row, self._now_s))

    def _tentative(self, state: DayState) -> list[Row]:
        """The legs of the plans that follow the published ones, as far as they can be driven."""
        service, rows = self.service, []
        stops, free_s = state.graph.stop.tolist(), state.graph.free_s.tolist()
        for vehicle, plan in enumerate(self.planner.plans_in(state.memory)):
            here, depart_s = stops[vehicle], free_s[vehicle]
            for there in plan:
                arrive_s = depart_s + int(service.substrate.leg_at_s(here, there, depart_s))
                if arrive_s >= UNLIMITED or not feasible(service.fleet, vehicle, there, arrive_s):
                    break
                if depart_s >= self._free_s[vehicle]:
                    rows.append(Row(vehicle, here, there, depart_s, arrive_s))
                here, depart_s = there, arrive_s + service.rules.dwell_s
        return rows

    def _graph(self, cut_s: int, party: int) -> tuple[Graph, list[list[int]]]:
        """The graph of the rows that depart before a time, and where each vehicle's later ones go.

        A plan cannot say that a leg is full, so a vehicle joins the search after its last full one.
        """
        service, bookings = self.service, self.bookings
        legs = sorted(map(bookings.legs.__getitem__, self._ahead), key=_by_departure)
        wanted = np.minimum(party, service.fleet.seats).tolist()
        full = {leg.id for leg in legs if bookings.free_places(leg.id)[SEAT] < wanted[leg.vehicle]}
        hidden = {of.vehicle: of.depart_s for of in legs if of.depart_s >= cut_s and of.id in full}
        legs = [leg for leg in legs if leg.depart_s > hidden.get(leg.vehicle, -UNLIMITED)]

        stop = np.array(self._stop)
        free_s = on_duty_s(service.fleet, stop, np.array(self._free_s))
        promised: list[list[int]] = [[] for _ in stop]
        for leg in reversed(legs):
            if leg.depart_s >= cut_s:
                promised[leg.vehicle].insert(0, leg.to_stop)
                stop[leg.vehicle], free_s[leg.vehicle] = leg.from_stop, leg.depart_s
        earlier = [leg for leg in legs if leg.depart_s < cut_s]
        is_full = np.array([leg.id in full for leg in earlier], bool)
        return graph_of(timetable_of(earlier), is_full, stop, free_s, service), promised


def _read(state: DayState) -> DayState:
    """With what a desk reads on the host, from one transfer."""
    names = "graph", "seen", "memory"
    return state._replace(**jax.device_get({name: getattr(state, name) for name in names}))
