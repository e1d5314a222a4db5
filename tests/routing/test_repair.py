"""A rider from stop 0 to stop 2, who changes at stop 1 from vehicle 0 to vehicle 1."""

import numpy as np
import pytest

from od2n_jax.demand.requests import Rider
from od2n_jax.network.disruptions import Event, Report
from od2n_jax.routing.repair import RepairedBookings
from od2n_jax.routing.running import Running
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings

FIRST, ONWARD, NEXT = (0, 0, 1, 100, 400), (1, 1, 2, 460, 760), (2, 1, 2, 600, 900)


@pytest.fixture(scope="module")
def service(hamlet):
    return load_scenario(parse_settings(hamlet | {"transfer_time": 60, "max_ride": 12})).service


def published(service, *rows):
    running = Running(service.substrate, 0, np.arange(3), np.zeros(3))
    shortest_s = np.zeros_like(service.substrate.leg_s)
    bookings = RepairedBookings(running, 300, 0, service.rules, shortest_s)
    for row in rows:
        bookings.publish(*row, 0)
    return bookings


def late_on_the_way(bookings, seconds):
    bookings.request(Rider(0, 0, 2, 0))
    bookings.report(Report(200, Event.LATE, 0, seconds), 200)
    return bookings


def test_a_connection_is_held_just_long_enough(service):
    bookings = late_on_the_way(published(service, FIRST, ONWARD), 100)
    assert bookings.journey(0) == (100, 860, ((0, 0), (1, 1)))
    assert bookings.legs[1].depart_s == 560


def test_nobody_waits_for_a_rider_who_has_another_way_in_time(service):
    bookings = late_on_the_way(published(service, FIRST, ONWARD, NEXT), 100)
    assert bookings.journey(0) == (100, 900, ((0, 0), (2, 2)))
    assert bookings.legs[1].depart_s == 460


def test_a_hold_ends_when_the_rider_arrives_sooner_than_feared(service):
    bookings = late_on_the_way(published(service, FIRST, ONWARD), 100)
    bookings.report(Report(420, Event.ARRIVED, 0, 1), 420)
    assert bookings.legs[1].depart_s == 480


def test_a_rider_too_late_for_any_hold_is_adrift_until_a_leg_comes(service):
    bookings = late_on_the_way(published(service, FIRST, ONWARD), 301)
    assert bookings.adrift == {0: ((0, 0),)} and bookings.legs[1].depart_s == 460
    bookings.publish(2, 1, 2, 2000, 2300, 300)
    bookings.look_again(300, False)
    assert bookings.journey(0).arrive_s == 2300 and not bookings.adrift


@pytest.mark.parametrize(("seconds", "arrive_s"), [(100, 860), (301, None)])
def test_a_new_rider_gets_the_published_journey_if_a_hold_saves_it(service, seconds, arrive_s):
    bookings = published(service, FIRST, ONWARD)
    bookings.report(Report(0, Event.LATE, 0, 100 + seconds), 0)
    bookings.request(Rider(0, 0, 2, 0))
    assert (bookings.journey(0) and bookings.journey(0).arrive_s) == arrive_s


def test_the_first_plan_is_kept_when_a_journey_is_lost_and_another_is_booked_later(service):
    bookings = published(service, FIRST, ONWARD)
    bookings.request(Rider(0, 0, 2, 0))
    bookings.report(Report(50, Event.BREAKDOWN, 0), 50)
    assert bookings.journey(0) is None
    bookings.publish(2, 0, 2, 600, 900, 60)
    assert bookings.journey(0).rides == ((2, 2),) and bookings.first_plans == {0: ((0, 0), (1, 1))}
