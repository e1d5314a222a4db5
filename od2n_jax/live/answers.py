"""Bookings in the caller's own names."""

import numpy as np

from od2n_jax.demand.requests import Requests, Rider
from od2n_jax.live.messages import Answer, Journey, Leg, Ride, Walk, WalkingJourney
from od2n_jax.live.setup import Setup
from od2n_jax.network.timetable import PublishedLeg, timetable_of
from od2n_jax.outputs.store.way_tables import FIXED, place_ids
from od2n_jax.routing.booking import Bookings
from od2n_jax.routing.journey_search import Itinerary
from od2n_jax.routing.passages import collect_passages
from od2n_jax.routing.ways import Access


class Answers:
    """Rides and walks have the ids that they have in legs.csv and walks.csv."""

    def __init__(self, setup: Setup, bookings: Bookings) -> None:
        self._setup, self._bookings = setup, bookings
        self._places = place_ids(setup.stops, setup.ways, setup.fixed)

    def leg(self, leg: PublishedLeg) -> Leg:
        ids, named = self._places, self._setup.vehicle_ids
        vehicle = named[leg.vehicle] if named else leg.vehicle
        times_s = leg.depart_s, leg.arrive_s, leg.decided_s
        return Leg(vehicle, ids[leg.from_stop], ids[leg.to_stop], *times_s)

    def answer(self, number: int) -> Answer:
        rider, booked = self._bookings.rider(number), self._bookings.journey(number)
        if booked is None:
            return Answer(number + 1, None, self._bookings.too_far(rider))
        rides = tuple(self._ride(*ride) for ride in booked.rides)
        if self._setup.settings.walk:
            return Answer(number + 1, WalkingJourney(rides, self._walks(rider, booked)))
        return Answer(number + 1, Journey(rides))

    def _ride(self, first: int, last: int) -> Ride:
        _, board_s, _, arrive_s = self._bookings.ride_ends((first, last))
        if last >= 0:
            on, off = (self.leg(self._bookings.legs[row]) for row in (first, last))
            return Ride(on.vehicle_id, on.from_stop, off.to_stop, board_s, arrive_s)
        ways, fixed = self._setup.ways, self._setup.fixed
        assert ways and fixed
        calls = [ways.call(first), ways.call(last) + 1]
        here, there = (FIXED + fixed.stop_ids[stop] for stop in ways.lines.stop[calls])
        return Ride(
            FIXED + fixed.trip_ids[ways.lines.trip[calls[0]]], here, there, board_s, arrive_s
        )

    def _walks(self, rider: Rider, booked: Itinerary) -> tuple[Walk, ...]:
        assert self._setup.ways
        # Of a timetable that has only the rows at which the rider gets on and off.
        rows = [row for ride in booked.rides for row in ride if row >= 0]
        at = {row: index for index, row in enumerate(rows)}
        taken = [(at.get(first, first), at.get(last, last)) for first, last in booked.rides]
        timetable = timetable_of(self._bookings.legs[row] for row in rows)
        asked, access = Requests(*np.array([rider[:3]]).T), Access(self._setup.ways)
        passages = collect_passages(timetable, asked, access, [taken], np.zeros(1, int)).passages
        assert passages
        walks = zip(*(column.tolist() for column in passages.walks[1:]), strict=True)
        return tuple(
            Walk(self._places[here], self._places[there], depart_s, arrive_s, round(metres, 1))
            for here, there, depart_s, arrive_s, metres in walks
        )
