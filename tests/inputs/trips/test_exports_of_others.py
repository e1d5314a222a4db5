"""Trips as publishers and booking systems write them."""

import pytest

from tests.inputs.town import load, requests_of, trips_at, warnings_of


def at_minutes(minutes):
    return trips_at(*(f"2024-05-21 {9 + minute // 60}:{minute % 60:02}" for minute in minutes))


@pytest.mark.parametrize(("step", "words"), [(15, "a quarter of an hour"), (5, "five minutes")])
def test_rounded_times_are_warned_of(step, words):
    (warning,) = warnings_of(requests=at_minutes(minute // step * step for minute in range(60)))
    assert f"rounded to {words}" in warning


def test_exact_times_a_few_round_ones_and_round_bookings_are_not():
    assert warnings_of(requests=at_minutes([*range(60)] * 3)) == []
    assert warnings_of(requests=at_minutes(range(0, 200, 5))) == []
    rows = (f"2024-05-20 18:00,2024-05-21 {9 + k % 3}:15,1,2\n" for k in range(30))
    assert warnings_of(requests="time,depart_after,from,to\n" + "".join(rows)) == []


@pytest.mark.parametrize(
    "ends",
    [
        "requestedPickupLatitude,requestedPickupLongitude,"
        "requestedDropoffLatitude,requestedDropoffLongitude",
        "requestedPickupLocation.coordinates.1,requestedPickupLocation.coordinates.0,"
        "requestedDropoffLocation.coordinates.1,requestedDropoffLocation.coordinates.0",
        "Actual Pickup Lat,Actual Pickup Lng,Actual Drop-off Lat,Actual Drop-off Lng",
        "PickLat,PickLon,DropLat,DropLon",
        "source_lat,source_lng,target_lat,target_lng",
    ],
)
def test_booking_systems_headers_need_no_columns(ends):
    row = "1716217200,2,1716276600,48.859,2.35,48.85,2.35"
    requests = f"createdAt,numRiders,requestedPickupTs,{ends}\n{row}\n"
    scenario = load(requests=requests, timezone="Europe/Paris")
    assert requests_of(scenario) == [(-7 * 3600, "2", "1")]
    assert (scenario.wishes.ready_s[0], scenario.wishes.party[0]) == (9.5 * 3600, 2)


def test_the_place_that_was_asked_for_wins_over_the_one_that_was_called_at():
    header = "time,actual_pickup_lat,actual_pickup_lon,requested_pickup_lat,requested_pickup_lon,to"
    scenario = load(requests=f"{header}\n2024-05-21 09:00,48.85,2.35,48.859,2.35,3\n")
    assert requests_of(scenario) == [(9 * 3600, "2", "3")]
