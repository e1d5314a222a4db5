"""Bookings in the caller's own names."""

from collections.abc import Mapping, Sequence

import numpy as np

from od2n_jax.demand.requests import Requests, Rider
from od2n_jax.live.messages import Answer, Journey, Leg, Promise, Ride, Walk, WalkingJourney
from od2n_jax.live.setup import Setup
from od2n_jax.network.timetable import PublishedLeg, Row, timetable_of
from od2n_jax.outputs.store.way_tables import FIXED, place_ids
from od2n_jax.routing.passages import collect_passages
from od2n_jax.routing.ways import Access
from od2n_jax.simulation.desks.booking import BookingDesk


class Answers:
    """Rides and walks have the ids that they have in legs.csv and walks.csv."""

    def __init__(self, setup: Setup, desk: BookingDesk) -> None:
        self._setup, self._desk, self._bookings = setup, desk, desk.bookings
        self._places = place_ids(setup.stops, setup.ways, setup.fixed)

    def leg(self, leg: PublishedLeg) -> Leg:
        return Leg(*self._named(leg.row), leg.decided_s)

    def answer(self, number: int) -> Answer:
        journey, too_far = self.journey(number), False
        if journey is None:
            too_far = self._bookings.too_far(self._bookings.rider(number))
        answer = Answer(number + 1, journey, too_far)
        if self._setup.service.terms.promises:
            answer = Promise(number + 1, journey, too_far, *self._desk.promised_s.get(number, ()))
        if journey and self._bookings.is_reserved(number):
            vars(answer).update(reserved=True)
        return answer

    def journey(self, number: int) -> Journey | None:
        """The one that is booked, or else reserved on rows that are not all published."""
        if booked := self._bookings.journey(number):
            taken, legs = booked.rides, self._bookings.legs
            rows = {row: legs[row].row for ride in taken for row in ride if row >= 0}
        elif ride := self._desk.reserved_ride(number):
            taken, rows = ((0, 0),), {0: ride}
        else:
            return None
        rides = tuple(self._ride(rows, *ride) for ride in taken)
        if self._setup.settings.walk:
            return WalkingJourney(rides, self._walks(self._bookings.rider(number), rows, taken))
        return Journey(rides)

    def _named(self, row: Row) -> tuple[int | str, str, str, int, int]:
        ids, named = self._places, self._setup.vehicle_ids
        vehicle = named[row.vehicle] if named else row.vehicle
        return vehicle, ids[row.from_stop], ids[row.to_stop], row.depart_s, row.arrive_s

    def _ride(self, rows: Mapping[int, Row], first: int, last: int) -> Ride:
        if last >= 0:
            off = rows[last]
            return Ride(
                *self._named(rows[first]._replace(to_stop=off.to_stop, arrive_s=off.arrive_s))
            )
        _, board_s, _, arrive_s = self._bookings.ride_ends((first, last))
        ways, fixed = self._setup.ways, self._setup.fixed
        assert ways and fixed
        calls = [ways.call(first), ways.call(last) + 1]
        here, there = (FIXED + fixed.stop_ids[stop] for stop in ways.lines.stop[calls])
        return Ride(
            FIXED + fixed.trip_ids[ways.lines.trip[calls[0]]], here, there, board_s, arrive_s
        )

    def _walks(
        self, rider: Rider, rows: Mapping[int, Row], rides: Sequence[tuple[int, int]]
    ) -> tuple[Walk, ...]:
        """From a timetable that has only the rows at which the rider gets on and off."""
        assert self._setup.ways
        at = {row: index for index, row in enumerate(rows)}
        taken = [(at.get(first, first), at.get(last, last)) for first, last in rides]
        timetable = timetable_of(rows.values())
        asked, access = Requests(*np.array([rider[:3]]).T), Access(self._setup.ways)
        passages = collect_passages(timetable, asked, access, [taken], np.zeros(1, int)).passages
        assert passages
        walks = zip(*(column.tolist() for column in passages.walks[1:]), strict=True)
        return tuple(
            Walk(self._places[here], self._places[there], depart_s, arrive_s, round(metres, 1))
            for here, there, depart_s, arrive_s, metres in walks
        )
