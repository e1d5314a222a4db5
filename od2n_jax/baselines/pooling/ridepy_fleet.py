"""RidePy's vehicles, driven into our logbook. Its clock starts at 0 and counts arrivals."""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from od2n_jax.baselines.limits import Array, RivalDay, working_hours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome
from od2n_jax.baselines.pooling.disrupted import DisruptedFleet
from od2n_jax.baselines.roads import NO_HOME
from od2n_jax.network.fleet import SEAT
from od2n_jax.network.rules import UNLIMITED


class Space(NamedTuple):
    """One of RidePy's spaces, and each stop's location in it."""

    ridepy: Any
    locations: list[Any]


class RidepyFleet:
    """RidePy's fleet as it comes."""

    def __init__(self, day: RivalDay, party: Array, space: Space, log: Logbook) -> None:
        from ridepy.fleet_state import SlowSimpleFleetState
        from ridepy.util.dispatchers_cython import BruteForceTotalTravelTimeMinimizingDispatcher
        from ridepy.vehicle_state_cython import VehicleState

        service = day.service
        self._service, self._requests, self._party = service, day.requests, party
        self._space, self._log, self._duties = space, log, working_hours(service)
        self._free_s = self._duties.start_s.tolist()  # when each can leave its last logged stop
        self._state = SlowSimpleFleetState(
            initial_locations={k: space.locations[stop] for k, stop in enumerate(service.depots)},
            vehicle_state_class=VehicleState,
            space=space.ridepy,
            dispatcher=BruteForceTotalTravelTimeMinimizingDispatcher(space.ridepy.loc_type),
            seat_capacities=min(service.rules.seats, len(party) + 1),
        )

    def drive_until(self, now_s: float) -> None:
        self._state.t, log = now_s, self._log
        for event in self._state.fast_forward(now_s):
            rider, vehicle = event["request_id"], event["vehicle_id"]
            if event["event_type"] == "PickupEvent":
                self._call(vehicle, self._requests.origin[rider], event["timestamp"])
                log.vehicle[rider], log.board_s[rider] = vehicle, self._free_s[vehicle]
            else:
                stop = self._requests.destination[rider]
                log.arrive_s[rider] = self._call(vehicle, stop, event["timestamp"])

    def offer(self, request: Any) -> None:
        self._state.handle_transportation_request(request)

    def finish(self) -> RivalOutcome:
        self.drive_until(float(UNLIMITED))
        self._log.drive_home()
        return self._log.outcome()

    def _call(self, vehicle: int, stop: int, clock_s: float) -> int:
        time_s = self._service.start_s + round(clock_s)
        self._log.drive(vehicle, stop, self._free_s[vehicle], time_s)
        self._free_s[vehicle] = time_s + self._service.rules.dwell_s
        return time_s


class RestatedFleet(RidepyFleet):
    """For bookings, parties, shifts and range: each route is written out afresh for each offer.

    RidePy has neither parties nor shifts, but inserts nothing after a stop at which the vehicle is
    full. So a stop is marked as full where the party would not fit, and so is a last one at the
    depot. Its times are worked out again too, since it mistimes the stops that follow a wait.
    """

    def __init__(self, day: RivalDay, party: Array, space: Space, log: Logbook) -> None:
        super().__init__(day, party, space, log)
        self._roads = day.roads
        self._stop = np.column_stack([day.requests.origin, day.requests.destination]).ravel()
        self._offered: dict[int, Any] = {}
        self._events: list[list[int]] = [[] for _ in day.service.depots]  # as in a pooling route

    def offer(self, request: Any) -> None:
        from ridepy.util import supress_stoplist_extraction_warning

        rider, now_s, duties = request.request_id, request.creation_timestamp, self._duties
        start_s = self._service.start_s
        self._offered[rider], bids = request, []
        on_duty = duties.start_s - start_s <= request.delivery_timewindow_max
        on_duty &= now_s < duties.end_s - start_s
        on_duty &= self._party[rider] <= duties.places[:, SEAT]
        with supress_stoplist_extraction_warning():
            for k in np.flatnonzero(on_duty).tolist():
                position, events = self._as_it_stands(k, now_s)
                if trial := self._restated(k, *position, events, self._party[rider]):
                    cost = trial.handle_transportation_request_single_vehicle(request)[1]
                    bids += [(cost, k, position, events, trial)] * (cost < np.inf)
            for _, k, position, events, trial in sorted(bids):
                trial.select_new_stoplist()
                old, new = iter(events), iter((2 * rider, 2 * rider + 1))
                called = [stop.request.request_id for stop in trial.stoplist]
                route = [next(new if each == rider else old) for each in called if each >= 0]
                stop = self._space.locations.index(position[0])
                if self._leaves_in_time(route) and self._in_range(k, stop, route):
                    return self._send(k, position, route)
        return None

    def _as_it_stands(self, vehicle: int, now_s: float) -> tuple[tuple[Any, float], list[int]]:
        """Where and when a vehicle can next turn, and its events from there."""
        stops, events = self._state.fleet[vehicle].stoplist, self._events[vehicle]
        opens_s = self._duties.start_s[vehicle] - self._service.start_s
        time_s = max(stops[0].estimated_arrival_time, now_s, opens_s)
        return (stops[0].location, float(time_s)), events[len(events) + 1 - len(stops) :]

    def _send(self, vehicle: int, position: tuple[Any, float], route: list[int]) -> None:
        self._events[vehicle] = route
        self._state.fleet[vehicle] = self._restated(vehicle, *position, route, None)
        self._call(vehicle, self._space.locations.index(position[0]), position[1])

    def _in_range(self, vehicle: int, stop: int, events: list[int]) -> bool:
        log = self._log
        stops = [log.at[vehicle], stop, *self._stop[events]]
        home_km = self._roads.km_home(stops[-1], self._duties.home[vehicle])
        return bool(self._roads.km[stops[:-1], stops[1:]].sum() + home_km <= log.left_km[vehicle])

    def _leaves_in_time(self, events: list[int]) -> bool:
        """Whether nobody's wait runs out on board, at a stop where another has booked for later."""
        for _, calls in groupby(events, self._stop.__getitem__):
            boarding = [self._offered[event // 2] for event in calls if event % 2 == 0]
            leave_s = max((asked.pickup_timewindow_min for asked in boarding), default=0)
            if any(asked.pickup_timewindow_max < leave_s for asked in boarding):
                return False
        return True

    def _call(self, vehicle: int, stop: int, clock_s: float) -> int:
        """Who has got on at this stop boards only when the vehicle leaves it."""
        log = self._log
        standing = (log.vehicle == vehicle) & (log.board_s == self._free_s[vehicle])
        standing &= log.at[vehicle] == stop
        time_s = super()._call(vehicle, stop, clock_s)
        log.board_s[standing] = self._free_s[vehicle]
        return time_s

    def _restated(
        self, vehicle: int, place: Any, time_s: float, events: list[int], party: int | None
    ) -> Any:
        """The vehicle to offer a party to, or with none, to drive. None if it must go home."""
        from ridepy.data_structures_cython import InternalRequest, Stop, StopAction
        from ridepy.vehicle_state_cython import VehicleState

        columns = self._duties.end_s, self._duties.home, self._service.fleet.seats
        space, (end_s, home, seats) = self._space, (int(of[vehicle]) for of in columns)
        boarding = [int(self._party[event // 2]) * (-1 if event % 2 else 1) for event in events]
        aboard = -sum(boarding)

        def full() -> int:
            return int(party is not None and aboard + party > seats)

        here = InternalRequest(-1, 0, place)
        stops = [Stop(place, here, StopAction.internal, time_s, full(), 0, np.inf)]
        for event, people in zip(events, boarding, strict=True):
            asked, aboard = self._offered[event // 2], aboard + people
            there = space.locations[self._stop[event]]
            if event % 2:
                action = StopAction.dropoff
                window = asked.delivery_timewindow_min, asked.delivery_timewindow_max
            else:
                action = StopAction.pickup
                window = asked.pickup_timewindow_min, asked.pickup_timewindow_max
            time_s += space.ridepy.t(place, there)
            stops.append(Stop(there, asked, action, time_s, full(), *window))
            place, time_s = there, max(time_s, window[0])
        if party is not None and home != NO_HOME:
            depot, last_s = space.locations[home], end_s - self._service.start_s
            time_s += space.ridepy.t(place, depot)
            if time_s > last_s:
                return None
            stops.append(Stop(depot, here, StopAction.internal, time_s, 1, 0, last_s))
        return VehicleState(vehicle, stops, space.ridepy, self._state.dispatcher, 1)


class WatchedFleet(RestatedFleet):
    """On a day that goes wrong, RidePy inserts into the routes as they really stand."""

    def __init__(self, day: RivalDay, party: Array, space: Space, log: Logbook) -> None:
        self._real = real = DisruptedFleet(day)
        super().__init__(day, party, space, real.log)
        self._duties, self._stop = real.duties, real.riders.stop

    def drive_until(self, now_s: float) -> None:
        self._real.drive_until(self._service.start_s + round(now_s))

    def finish(self) -> RivalOutcome:
        return self._real.finish()

    def _as_it_stands(self, vehicle: int, now_s: float) -> tuple[tuple[Any, float], list[int]]:
        real = self._real.vehicles[vehicle]
        time_s = max(now_s, real.arrive_s - self._service.start_s)
        return (self._space.locations[real.stop], float(time_s)), real.events

    def _send(self, vehicle: int, position: tuple[Any, float], route: list[int]) -> None:
        self._real.assign(vehicle, np.array(route, np.int32))
