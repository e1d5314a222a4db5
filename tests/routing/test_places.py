"""Places of several kinds, and where a rider who has boarded is."""

import numpy as np

from od2n_jax.demand.requests import Rider
from od2n_jax.network.rules import Rules
from od2n_jax.routing.booking import Bookings, Position

MINUTE_APART = 60 - 60 * np.eye(4, dtype=np.int32)


def test_each_kind_of_place_is_shared_out_by_itself_and_freed_again():
    bookings = Bookings(Rules(), MINUTE_APART, np.array([[2, 1]]))
    bookings.publish(0, 0, 1, 100, 160, 0)
    bookings.request(Rider(0, 0, 1, 0, party=2, wheelchairs=1))
    bookings.reserve(0, [0])
    for party in (2, 1, 1):
        bookings.request(Rider(0, 0, 1, 0, party=party))
    assert [bool(bookings.journey(n)) for n in (1, 2, 3)] == [False, True, False]
    assert bookings.free_places(0) == (0, 0)

    restored = Bookings(Rules(), MINUTE_APART, np.array([[2, 1]]))
    restored.restore(bookings.stored())
    assert restored.cancel(0, 1) == bookings.cancel(0, 1) == [3]
    assert restored.free_places(0) == bookings.free_places(0) == (0, 1)


def test_a_rider_who_has_boarded_has_a_position_from_which_to_go_on():
    bookings = Bookings(Rules(), MINUTE_APART)
    for row in [(0, 3, 0, 40, 100), (0, 0, 1, 100, 160), (0, 1, 2, 170, 230), (1, 2, 3, 300, 360)]:
        bookings.publish(*row, 0)
    bookings.request(Rider(0, 0, 3, 0))
    bookings.forget(1, [])
    assert [bookings.position(0, now_s) for now_s in (100, 101, 165, 250, 301, 999)] == [
        None,
        Position(1, 160, 1),
        Position(2, 230, 2),
        Position(2, 300, None),
        Position(3, 360, 3),
        Position(3, 360, None),
    ]
    place, time_s, _ = bookings.position(0, 165)
    bookings.request(Rider(165, place, 3, time_s))
    assert bookings.journey(1).rides == bookings.journey(0).rides[1:]
