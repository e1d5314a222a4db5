"""Trips as GTFS-Realtime messages. Nothing here can see a rider."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

from google.transit import gtfs_realtime_pb2 as rt

from od2n_jax.live.setup import Setup
from od2n_jax.outputs.exports.gtfs import distinct_ids, route_id
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.server.feeds.trips import FeedTrip, TripCall
from od2n_jax.server.times import ServiceCalendar

_Update = rt.TripUpdate.StopTimeUpdate


class Realtime:
    """Of one fleet. It works out again only the trips that have changed since it was last asked."""

    def __init__(self, setup: Setup, calendar: ServiceCalendar) -> None:
        self._stops, self._calendar = setup.stops, calendar
        self._stop_ids = [*distinct_ids(setup.stops.ids).values()]
        named = distinct_ids(map(str, setup.vehicles))
        self._vehicles = [named[str(vehicle)] for vehicle in setup.vehicles]  # of each shift
        self._known: dict[FeedTrip, tuple[list[TripCall], Any]] = {}

    def feeds(self, trips: Sequence[FeedTrip], now_s: int) -> tuple[bytes, bytes]:
        """The trip updates, and the vehicle positions."""
        self._known = {trip: self._known.get(trip) or self._update(trip) for trip in trips}
        timestamp = self._calendar.zero_s + now_s
        header = rt.FeedHeader(
            gtfs_realtime_version="2.0", incrementality="FULL_DATASET", timestamp=timestamp
        )
        updates, positions = rt.FeedMessage(header=header), rt.FeedMessage(header=header)
        for _, update in self._known.values():
            update.timestamp = timestamp
            updates.entity.add(id=update.trip.trip_id, trip_update=update)
        for vehicle, trip in self._under_way(trips, now_s).items():
            calls, update = self._known[trip]
            named = {"trip": update.trip, "vehicle": update.vehicle, "timestamp": timestamp}
            position = named | self._place(calls, now_s)
            positions.entity.add(id=vehicle, vehicle=position)
        return updates.SerializeToString(), positions.SerializeToString()

    def _update(self, trip: FeedTrip) -> tuple[list[TripCall], Any]:
        vehicle, calls = self._vehicles[trip.first.vehicle], trip.calls()
        date, start_s = self._service_time(trip.first.depart_s)
        descriptor = rt.TripDescriptor(
            trip_id=f"{route_id(vehicle)}-{date:%Y%m%d}-{trip.first.id}",
            route_id=route_id(vehicle),
            start_date=f"{date:%Y%m%d}",
            start_time=clock_text(start_s, True),
            schedule_relationship="NEW",
        )
        update = rt.TripUpdate(trip=descriptor, vehicle={"id": vehicle, "label": vehicle})
        zero_s = self._calendar.zero_s
        for number, call in enumerate(calls, 1):
            told = update.stop_time_update.add(
                stop_sequence=number, stop_id=self._stop_ids[call.stop]
            )
            for event, moment in (told.arrival, call.arrival), (told.departure, call.departure):
                event.time = zero_s + moment.expected_s
                event.scheduled_time = zero_s + moment.published_s
            if call.skipped:
                told.schedule_relationship = _Update.SKIPPED
            elif not call.boards:
                told.stop_time_properties.pickup_type = _Update.StopTimeProperties.NONE
        return calls, update

    def _service_time(self, time_s: int) -> tuple[dt.date, int]:
        """GTFS counts from 12 hours before noon, which is not midnight when the clocks change."""
        calendar = self._calendar
        today = calendar.moment(time_s).date()
        noons = (
            dt.datetime.combine(today - dt.timedelta(n), dt.time(12), calendar.zone) for n in (0, 1)
        )
        counts = ((noon.date(), time_s - calendar.seconds(noon) + DAY_S // 2) for noon in noons)
        return next((date, count_s) for date, count_s in counts if count_s >= 0)

    def _under_way(self, trips: Sequence[FeedTrip], now_s: int) -> dict[str, FeedTrip]:
        """Each vehicle's first trip that has a leg of its own to finish, or else its last."""
        ends_s = {
            trip: max(arrivals_s)
            for trip in trips
            if (
                arrivals_s := [
                    of.expected.arrive_s for of in trip.drives[: trip.own] if of.expected
                ]
            )
        }
        chosen: dict[str, FeedTrip] = {}
        for trip in sorted(ends_s, key=ends_s.__getitem__):
            vehicle = self._vehicles[trip.first.vehicle]
            if vehicle not in chosen or ends_s[chosen[vehicle]] <= now_s:
                chosen[vehicle] = trip
        return chosen

    def _place(self, calls: Sequence[TripCall], now_s: int) -> dict[str, Any]:
        """Between two stops, a vehicle is taken to drive evenly along the straight line."""
        made = [(number, call) for number, call in enumerate(calls, 1) if not call.skipped]
        ahead = (at for at, (_, call) in enumerate(made) if call.departure.expected_s >= now_s)
        number, call = made[at := next(ahead, len(made) - 1)]
        left, lat, lon = made[max(at - 1, 0)][1], self._stops.lat, self._stops.lon
        position = rt.Position(latitude=lat[call.stop], longitude=lon[call.stop])
        if driving := left.stop != call.stop and now_s < call.arrival.expected_s:
            whole_s = call.arrival.expected_s - left.departure.expected_s
            to_go = (call.arrival.expected_s - now_s) / whole_s
            north = lat[call.stop] - lat[left.stop]
            east = (lon[call.stop] - lon[left.stop] + 180) % 360 - 180
            position.latitude = lat[call.stop] - to_go * north
            position.longitude = (lon[call.stop] - to_go * east + 180) % 360 - 180
            east *= math.cos(math.radians(position.latitude))
            position.bearing = math.degrees(math.atan2(east, north)) % 360
        return {
            "position": position,
            "current_status": "IN_TRANSIT_TO" if driving else "STOPPED_AT",
            "current_stop_sequence": number,
            "stop_id": self._stop_ids[call.stop],
        }
