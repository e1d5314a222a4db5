"""The desk of a service beyond the paper's: it takes the requests, and publishes the rows.

It runs on the host, around each chunk of the day's loop. Before one, it tells the planner who is
waiting and which legs are promised. After it, it publishes the chunk's rows and, at short notice,
whatever a rider who is about to board will need.
"""

import heapq
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.demand.forecast import Seen, observe
from od2n_jax.demand.requests import Requests, Rider, Wishes, riders_of
from od2n_jax.network.graph import PARKED_S
from od2n_jax.network.replay.plans import OPEN
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.timetable import Row, Timetable
from od2n_jax.planners.rounds.mcts import Memory
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.ways import Access, Ways
from od2n_jax.runtime.devices.choice import on_host
from od2n_jax.simulation.known_riders import in_sight_s, known_riders_of, planned_for
from od2n_jax.simulation.promises import legs_to_promise, without_idle_overtime
from od2n_jax.simulation.seats import blocks, graph_of
from od2n_jax.simulation.state import DayState


class Desk:
    """Give it every request made before `decision_s(state)`. Then `prepare`, plan, and `settle`."""

    def __init__(self, service: Service, ways: Ways | None = None) -> None:
        self._service, self._shortest_s = (
            service,
            shortest_rides_s(service.substrate, service.rules),
        )
        self.bookings = Bookings(service.rules, self._shortest_s, service.seats, ways)
        self._ahead: list[int] = []  # the rows that have not left
        self._later: list[tuple[int, int]] = []  # a heap of riders out of sight, by readiness
        self._open: dict[int, Rider] = {}  # those in sight, as the planner sees them
        self._unseen: list[tuple[int, int, int]] = []  # a heap of those whom the forecast lacks
        # Where and when each vehicle's published rows leave it.
        shifts = service.shifts
        self._stop = service.depots.tolist()
        self._free_s = shifts.start_s.tolist() if shifts else [service.start_s] * len(self._stop)

    def decision_s(self, state: DayState) -> int:
        """When the next chunk is decided."""
        return int(np.asarray(state.graph.free_s).min()) - self._service.lead_s

    def request(self, rider: Rider) -> list[int]:
        """Take the next request. Returns the riders whose booking changed."""
        seen = planned_for(rider, self._service)
        heapq.heappush(self._unseen, (seen.ready_s, rider.origin, rider.destination))
        if not self.bookings.too_far(rider) and rider.party <= self._service.seats.max():
            heapq.heappush(self._later, (seen.ready_s, self.bookings.requested))
        return self.bookings.request(rider)

    def cancel(self, number: int, time_s: int) -> list[int]:
        """Withdraw a rider who has not boarded. Returns the others whose booking changed."""
        rider = planned_for(self.bookings.rider(number), self._service)
        if rider.ready_s > time_s:
            self._unseen.remove((rider.ready_s, rider.origin, rider.destination))
            heapq.heapify(self._unseen)
        return self.bookings.cancel(number, time_s)

    def prepare(self, state: DayState) -> DayState:
        """The state from which to plan the next chunk."""
        service, bookings, now_s = self._service, self.bookings, self.decision_s(state)
        while self._later and self._later[0][0] < in_sight_s(service, now_s):
            number = heapq.heappop(self._later)[1]
            self._open[number] = planned_for(bookings.rider(number), service)
        self._open = {n: self._open[n] for n in sorted(self._open) if bookings.waits(n, now_s)}
        self._ahead = [row for row in self._ahead if bookings.row(row)[3] >= now_s]
        unbooked = [rider for n, rider in self._open.items() if not bookings.journey(n)]
        # With free seats, a booked rider stays on the agenda, to be brought there sooner.
        riders = unbooked
        if service.seats.min() == UNLIMITED:
            riders = [self._open[number] for number in self._for_the_fleet()]

        party = max((rider.party for rider in unbooked), default=1)
        graph, promised = self._graph(now_s + service.lead_s, party)
        memory = state.memory
        if isinstance(memory, Memory):
            plans = [[row[2] for row in own] for own in promised]
            for row in self._tentative(state):
                plans[row[0]].append(row[2])
            legs = memory.stop.shape[1]
            memory = Memory._make([np.array([(p + [OPEN] * legs)[:legs] for p in plans], np.int32)])
        booked_ahead = sum(rider.ready_s >= now_s for rider in self._open.values())
        waiting, known_riders = known_riders_of(
            service, riders, now_s, [*map(len, promised)], booked_ahead
        )
        seen = self._observed(state.seen, now_s)
        # However the graph has changed, a chunk begins.
        renewal = state.renewal._replace(made=np.int32(UNLIMITED))  # type: ignore[arg-type]
        return state._replace(
            graph=graph,
            waiting=waiting,
            seen=seen,
            memory=memory,
            known_riders=known_riders,
            renewal=renewal,
        )

    def settle(self, state: DayState, rows: Sequence[Row], now_s: int) -> list[int]:
        """Publish a chunk that was decided at a time. Returns the riders whose booking changed."""
        service, rules = self._service, self._service.rules
        changed = self._publish([row for row in rows if row[3] >= self._free_s[row[0]]], now_s)
        if service.lead_s < rules.max_ride_s:
            until_s, last_s = self.decision_s(state), service.last_s
            until_s = last_s if until_s + service.lead_s >= last_s else until_s
            tentative = [
                row for row in self._tentative(state) if row[3] < until_s + rules.max_ride_s
            ]
            if shifts := service.shifts:
                # A shift that has not begun may follow one whose last rows are still to come.
                begun = np.array(self._free_s) > shifts.start_s
                tentative = [row for row in tentative if begun[row[0]]]
            known = self.bookings, self._shortest_s, self._ahead, tentative, self._for_the_fleet()
            promised = legs_to_promise(service, *known, now_s, until_s)
            promised.sort(key=_by_departure)
            promised = without_idle_overtime(self.bookings, promised, now_s, until_s, last_s)
            changed += self._publish(promised, now_s)
        return changed

    def timetable(self) -> Timetable:
        """In the order of publication."""
        rows = [*map(self.bookings.row, range(self.bookings.published))]
        return Timetable(*as_table(rows, 5).T.copy())

    def compile(self, state: DayState) -> None:
        """All that `prepare` will run, so that no rider has to wait for that."""
        stop, free_s, seen = jax.device_get((state.graph.stop, state.graph.free_s, state.seen))
        hold = Timetable(*as_table([(0, stop[0], stop[0], free_s[0], free_s[0] + HOLD_S)], 5).T)
        graph_of(hold, np.zeros(1, bool), stop, free_s, self._service)
        with on_host():
            _observe(seen, *blocks(*np.zeros((3, 1), np.int32))[0])

    def renew(self, state: DayState, service: Service, vehicles: Sequence[int]) -> DayState:
        """Go on under a service in which these vehicles, whose shifts are over, have later ones."""
        assert service.shifts
        self._service = service
        free_s: Any = np.array(state.graph.free_s)
        for vehicle in vehicles:
            free_s[vehicle] = self._free_s[vehicle] = int(service.shifts.start_s[vehicle])
        return state._replace(graph=state.graph._replace(free_s=free_s))

    def forget(self, rows: int, riders: Collection[int]) -> None:
        """As `Bookings.forget`."""
        self.bookings.forget(rows, riders)
        known = self.bookings.riders
        self._ahead = [row - rows for row in self._ahead if row >= rows]
        self._later = sorted(entry for entry in self._later if entry[1] in known)
        self._open = {number: rider for number, rider in self._open.items() if number in known}

    def stored(self) -> Tables:
        """All that `restore` needs, between two chunks."""
        return self.bookings.stored() | {
            "ahead": np.array(self._ahead, np.int32),
            "later": as_table(self._later, 2),
            "open": np.array([*self._open], np.int32),
            "unseen": as_table(self._unseen, 3),
            "vehicles": np.array([self._stop, self._free_s], np.int32),
        }

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        """Bring a new desk to where another was when it was stored."""
        self.bookings.restore(tables)
        self._ahead = tables["ahead"].tolist()
        self._later, self._unseen = ([*map(tuple, tables[n].tolist())] for n in ("later", "unseen"))
        for number in tables["open"].tolist():
            self._open[number] = planned_for(self.bookings.rider(number), self._service)
        self._stop, self._free_s = tables["vehicles"].tolist()

    def _for_the_fleet(self) -> list[int]:
        """The riders in sight, but for those whom fixed lines alone will serve."""
        journeys = {number: self.bookings.journey(number) for number in self._open}
        return [n for n, held in journeys.items() if not held or max(held.rides)[0] >= 0]

    def _publish(self, rows: Sequence[Row], now_s: int) -> list[int]:
        changed = []
        for row in rows:
            self._ahead.append(self.bookings.published)
            self._stop[row[0]], self._free_s[row[0]] = row[2], row[4] + self._service.rules.dwell_s
            changed += self.bookings.publish(*row, now_s)
        return changed

    def _tentative(self, state: DayState) -> list[Row]:
        """The legs of the plans that follow the published ones, as far as they can be driven."""
        if not isinstance(state.memory, Memory):
            return []
        service, shifts, rows = self._service, self._service.shifts, []
        leg_at_s, dwell_s = service.substrate.leg_at_s, service.rules.dwell_s
        starts = state.graph.stop, state.graph.free_s, state.memory.stop
        for vehicle, (here, depart_s, plan) in enumerate(
            zip(*(np.asarray(of).tolist() for of in starts), strict=True)
        ):
            for there in plan:
                arrive_s = depart_s + int(leg_at_s(here, there, depart_s))
                if there == OPEN or arrive_s >= UNLIMITED:
                    break
                if shifts and arrive_s + shifts.home_s[vehicle, there] > shifts.end_s[vehicle]:
                    break
                if depart_s >= self._free_s[vehicle]:
                    rows.append((vehicle, here, there, depart_s, arrive_s))
                here, depart_s = there, arrive_s + dwell_s
        return rows

    def _graph(self, cut_s: int, party: int) -> tuple[Any, list[list[Row]]]:
        """The graph of the rows that depart before a time, and each vehicle's later ones.

        A plan cannot say that a leg is full, so a vehicle joins the search after its last full one.
        """
        service, bookings, seats = self._service, self.bookings, self._service.seats
        rows = sorted(
            ((bookings.row(n), n) for n in self._ahead), key=lambda of: _by_departure(of[0])
        )
        full = {n for row, n in rows if bookings.free_seats(n) < min(party, seats[row[0]])}
        hidden = {row[0]: row[3] for row, n in rows if row[3] >= cut_s and n in full}
        rows = [(row, n) for row, n in rows if row[3] > hidden.get(row[0], -UNLIMITED)]

        stop, free_s = np.array(self._stop), np.array(self._free_s)
        if service.shifts:
            free_s[(stop == service.depots) & (free_s + HOLD_S > service.shifts.end_s)] = PARKED_S
        promised: list[list[Row]] = [[] for _ in stop]
        for row, _ in reversed(rows):
            if row[3] >= cut_s:
                promised[row[0]].insert(0, row)
                stop[row[0]], free_s[row[0]] = row[1], row[3]
        earlier = [(*row, n in full) for row, n in rows if row[3] < cut_s]
        *columns, is_full = as_table(earlier, 6).T
        return graph_of(Timetable(*columns), is_full == 1, stop, free_s, service), promised

    def _observed(self, seen: Seen, now_s: int) -> Seen:
        """The forecast learns of riders when they are ready, since that is what it forecasts."""
        due = []
        while self._unseen and self._unseen[0][0] < now_s:
            due.append(heapq.heappop(self._unseen))
        seen = jax.device_get(seen)
        with on_host():
            for block in blocks(*as_table(due, 3).T):
                seen = _observe(seen, *block)
        return jax.device_get(seen)


class DeskWatch:
    """Feeds a whole day's requests to a desk, each once it has been made."""

    def __init__(
        self,
        service: Service,
        requests: Requests,
        wishes: Wishes | None,
        access: Access | None = None,
    ) -> None:
        ways, points = access or (None, None)
        self._desk, self._riders = Desk(service, ways), riders_of(requests, wishes, points)[::-1]
        self._last_s = service.last_s
        self._now_s: int | None = None  # of the chunk that is being planned
        self._prepared: DayState | None = None
        self._calls = -1

    def correct(self, state: DayState, calls: Sequence[NDArray[np.int32]]) -> DayState:
        """Given the rows of every call so far. A call that is redone gets the same state again."""
        if self._prepared is None or len(calls) != self._calls:
            read = {name: getattr(state, name) for name in ("graph", "seen", "memory")}
            self._prepared = state = state._replace(**jax.device_get(read))
            self._settle(state, calls)
            if np.min(state.graph.free_s) < self._last_s:
                self._now_s = self._desk.decision_s(state)
                while self._riders and self._riders[-1].time_s < self._now_s:
                    self._desk.request(self._riders.pop())
                self._prepared = self._desk.prepare(state)
        return self._prepared

    def finish(
        self, state: DayState, calls: Sequence[NDArray[np.int32]]
    ) -> tuple[Timetable, NDArray[np.int32]]:
        """The timetable, and when each row was decided."""
        self._settle(state, calls)
        return self._desk.timetable(), np.array(self._desk.bookings.decided_s, np.int32)

    def _settle(self, state: DayState, calls: Sequence[NDArray[np.int32]]) -> None:
        if self._now_s is not None:
            rows: Any = [tuple(row) for call in calls[self._calls :] for row in call.tolist()]
            self._desk.settle(state, rows, self._now_s)
        self._now_s, self._calls = None, len(calls)


def _by_departure(row: Row) -> tuple[int, int]:
    return row[3], row[0]


@jax.jit
def _observe(seen: Seen, requests: jax.Array, count: jax.Array) -> Seen:
    return lax.fori_loop(0, count, lambda index, so_far: observe(so_far, *requests[index]), seen)
