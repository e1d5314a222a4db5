import numpy as np
import pytest
from hypothesis import given

from od2n_jax.demand.requests import NEVER_S, Wishes, plain_wishes
from od2n_jax.network.fleet import seats_only
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.routing.journeys import Reason, Reservations, row_loads
from od2n_jax.routing.router import BookingTerms, route
from tests import oracle
from tests.routing.test_router import MINUTE_APART, rides_of, seeded


def routed(routes, asked, decided_s=-999, seats=UNLIMITED, **rules):
    """Each of `asked` is a time, an origin, a destination, and then the three wishes."""
    rules, columns = Rules(**rules), np.array(asked, np.int32).T
    timetable = oracle.timetable_of(routes, MINUTE_APART, rules)
    decided_s, seats = np.full(len(timetable[0]), decided_s), np.full(len(routes), seats)
    beyond = BookingTerms(decided_s, Wishes(*columns[3:], 0 * columns[0]), seats_only(seats))
    return route(timetable, oracle.Requests(*columns[:3]), rules, MINUTE_APART, beyond)


@seeded
@given(oracle.cases_beyond())
def test_notice_wishes_parties_and_seats_agree_with_a_plain_replay(drawn):
    case, beyond = drawn
    journeys = route(*case, BookingTerms(*beyond[:2], seats_only(beyond[2])))
    assert rides_of(journeys) == oracle.book(*case, beyond)
    loads = row_loads(case.timetable, journeys.rides, beyond[1].party)
    assert (loads <= beyond[2][case.timetable.vehicle]).all()


def test_a_journey_counts_only_if_it_is_all_published_when_it_boards():
    rider = [(0, 0, 2, 0, NEVER_S, 1)]
    assert routed([[0, 1, 2]], rider, [0, 0]).arrive_s == [120]
    assert routed([[0, 1, 2]], rider, [0, 1]).reason == [Reason.NO_JOURNEY]


def test_a_booked_rider_waits_from_being_ready_and_one_with_a_deadline_boards_last():
    asked = [(-86_400, 0, 1, 100, NEVER_S, 1), (-9, 0, 1, -9, 330, 1), (-9, 0, 1, -9, 280, 1)]
    found = routed([[0, 1] * 5], asked, max_wait_s=90)
    assert found.board_s.tolist() == [120, 240, -1]


def test_a_party_travels_whole_or_has_no_seat():
    asked = [(0, 0, 1, 0, NEVER_S, party) for party in (3, 2, 1, 5)]
    found = routed([[0, 1, 0, 1]], asked, seats=4)
    assert found.board_s.tolist() == [0, 120, 0, -1] and found.reason[3] == Reason.NO_SEAT


def replayed(places, wheelchairs, reservations):
    """Four riders ask at once for a shuttle, which leaves at 0, 120 and 240."""
    timetable = oracle.timetable_of([[0, 1] * 3], MINUTE_APART, Rules())
    requests = oracle.requests_of([(-9, 0, 1)] * 4)
    wishes = plain_wishes(requests)._replace(wheelchairs=np.array(wheelchairs))
    terms = BookingTerms(np.zeros(5, int), wishes, np.array([places]), reservations)
    return route(timetable, requests, Rules(), MINUTE_APART, terms)


def test_a_replay_holds_the_places_of_reservations_and_books_nobody_who_was_refused():
    found = replayed([1, 0], [0] * 4, Reservations({3: ((0, 0),)}, {}, frozenset([1])))
    assert found.board_s.tolist() == [120, -1, 240, 0] and found.reason[1] == Reason.REFUSED


@pytest.mark.parametrize(("seats", "board_s"), [(1, 120), (UNLIMITED, 0)])
def test_a_wheelchair_takes_no_seat_and_travels_only_by_reservation(seats, board_s):
    found = replayed([seats, 1], [1, 1, 0, 0], Reservations({0: ((0, 0),)}, {}, frozenset()))
    assert found.board_s.tolist() == [0, -1, 0, board_s]
    assert replayed([seats, 0], [1, 0, 0, 0], None).reason[0] == Reason.NO_SEAT
