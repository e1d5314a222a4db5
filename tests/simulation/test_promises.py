import numpy as np

from od2n_jax.demand.requests import Rider
from od2n_jax.network.rules import Rules
from od2n_jax.network.timetable import Row
from od2n_jax.routing.booking import Bookings
from od2n_jax.simulation.desks.promises import without_idle_overtime


def test_rows_past_the_end_are_published_only_as_far_as_booking_uses_them():
    bookings = Bookings(Rules(seats=1), 60 - 60 * np.eye(3, dtype=np.int32))
    bookings.request(Rider(0, 0, 2, 0))
    bookings.request(Rider(0, 0, 1, 0))
    # The first row's one seat goes to the rider whom it delivers, before the second is published.
    rows = [Row(0, 0, 1, 10, 70), Row(0, 1, 2, 70, 130)]
    assert without_idle_overtime(bookings, rows, 5, 60, 60) == rows[:1]
    assert bookings.published == 0 and bookings.journey(1) is None
    bookings.cancel(1, 1)
    assert without_idle_overtime(bookings, rows, 5, 60, 60) == rows
