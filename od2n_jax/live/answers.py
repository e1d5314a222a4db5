"""Bookings in the caller's own names."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from od2n_jax.demand.requests import Requests, Rider, points_of
from od2n_jax.live.messages import Journey, Leg, Ride, Walk, WalkingJourney
from od2n_jax.live.setup import Setup
from od2n_jax.network.timetable import PublishedLeg, Row, timetable_of
from od2n_jax.outputs.store.way_tables import FIXED, place_ids
from od2n_jax.routing.passages import NO_PLACE, collect_passages
from od2n_jax.routing.repair import RepairedBookings
from od2n_jax.routing.ways import Access
from od2n_jax.simulation.desks.booking import BookingDesk


class Answers:
    """Rides and walks have the ids that they have in legs.csv and walks.csv."""

    def __init__(self, setup: Setup, desk: BookingDesk) -> None:
        self._setup, self._bookings = setup, desk.bookings
        self._places = place_ids(setup.stops, setup.ways, setup.fixed)
        self.reserved_rides = cache(desk.reserved_rides)  # to be cleared after each event

    def leg(self, leg: PublishedLeg) -> Leg:
        named = Leg(*self._named(leg.row), leg.decided_s)
        vars(named).update(id=leg.id)
        return named

    def adrift(self, number: int) -> tuple[tuple[int, int], ...]:
        """The rides so far of one who is on the way without a whole published journey."""
        bookings = self._bookings
        return bookings.adrift.get(number, ()) if isinstance(bookings, RepairedBookings) else ()

    def has_journey(self, number: int) -> bool:
        """One that is booked, or else reserved on rows that are not all published."""
        bookings = self._bookings
        if bookings.journey(number):
            return True
        ride = self._reserved(number)
        return bool(ride and ride.to_stop in bookings.ends(bookings.rider(number)).finishes)

    def journey(self, number: int) -> Journey | None:
        if not self.has_journey(number):
            return None
        rides = self.rides(number)
        if self._setup.settings.walk:
            rider = self._bookings.rider(number)
            return WalkingJourney(rides, self._walks(rider, *self._taken(number)))
        return Journey(rides)

    def rides(self, number: int) -> tuple[Ride, ...]:
        """Those of the journey, or as many of them as there are."""
        rows, taken = self._taken(number)
        return tuple(self._ride(rows, *ride) for ride in taken)

    def _reserved(self, number: int) -> Row | None:
        """The calls of one who has cancelled may stay in a tour."""
        return self.reserved_rides().get(number) if self._bookings.is_reserved(number) else None

    def _taken(self, number: int) -> tuple[dict[int, Row], tuple[tuple[int, int], ...]]:
        """The rows at which the rider gets on and off, and the rides on them."""
        bookings, booked = self._bookings, self._bookings.journey(number)
        taken = booked.rides if booked else self.adrift(number)
        rows = {row: bookings.legs[row].row for ride in taken for row in ride if row >= 0}
        if not booked and (reserved := self._reserved(number)):
            rows[bookings.published] = reserved
            taken += ((bookings.published,) * 2,)
        return rows, taken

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
        if rider.points:
            access = access._replace(points=np.array([points_of(rider)]))
        passages = collect_passages(timetable, asked, access, [taken], np.zeros(1, int)).passages
        assert passages
        walks = zip(*(column.tolist() for column in passages.walks[1:]), strict=True)
        return tuple(
            Walk(self._place(here), self._place(there), depart_s, arrive_s, round(metres, 1))
            for here, there, depart_s, arrive_s, metres in walks
        )

    def _place(self, place: int) -> str | None:
        return None if place == NO_PLACE else self._places[place]
