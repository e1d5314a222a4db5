"""A block whose short side of 1 km may be closed. The way round is 3 km."""

import sys
from pathlib import Path

import pytest

from od2n_jax import Dispatcher, evaluate
from od2n_jax.inputs.roads.streets import conditions
from od2n_jax.scenario.settings import parse_settings
from tests.hamlet import as_flags
from tests.osm import CORNERS, SQUARE, STREET, block, city, km, osm, warnings, write_town

TUESDAY, SUNDAY = {"date": "2024-07-02"}, {"date": "2024-07-07"}
NIGHT = {"start": "23:00", "end": "01:00"}
ON_SUNDAYS = block(STREET | {"vehicle:conditional": "no @ (Su)"})
TRIPS = "request_time,origin,destination\n2024-07-07 09:05,A,B\n"


@pytest.mark.parametrize(
    ("text", "settings", "due"),
    [
        ("no @ (07:00-09:00)", {}, 1),
        ("no @ (07:00-09:01)", {}, 3),
        ("no @ 13:20-15:00", {}, 3),
        ("no @ 13:30-15:00", {}, 1),
        ("no @ (We 10:00-11:00)", {}, 3),
        ("no @ (We 10:00-11:00)", TUESDAY, 1),
        ("no @ (We 00:15-05:00)", TUESDAY | NIGHT, 3),
        ("no @ (Sa 22:00-10:00)", SUNDAY, 3),
        ("no @ (Sa,Su)", {}, 1),
        ("no @ (Mo-Fr 07:00-08:00; Su 08:00-12:00)", SUNDAY, 3),
        ("no @ (06:00-22:00); yes @ (08:00-14:00)", {}, 1),
        ("no @ (Nov-Mar)", SUNDAY, 1),
        ("no @ (2024 Jun 1-2024 Aug 31)", SUNDAY, 3),
        ("delivery @ (06:00-11:00)", {}, 3),
        ("no @ (weight>7.5 AND 06:00-22:00)", {}, 1),
        ("no @ (weight>7.5 AND 06:00-22:00)", {"vehicle_size": "bus"}, 3),
    ],
    ids=str,
)
def test_a_road_that_closes_at_any_time_of_the_run_is_avoided(text, settings, due):
    assert km(block(STREET | {"motor_vehicle:conditional": text}), **settings)[0][1] == due


@pytest.mark.parametrize(
    ("tags", "due"),
    [
        ({"motor_vehicle:conditional": "no @ 24/7", "bus": "yes"}, (1, 1)),
        ({"motor_vehicle": "no", "psv:conditional": "yes @ (06:00-20:00)"}, (1, 1)),
        ({"motor_vehicle": "no", "psv:conditional": "yes @ (06:00-10:00)"}, (3, 3)),
        ({"hgv:conditional": "no @ 24/7"}, (1, 1)),
        ({"oneway": "reversible", "oneway:conditional": "-1 @ 6:00-14:00"}, (3, 1)),
        ({"maxweight": 2, "maxweight:conditional": "none @ psv"}, (1, 1)),
    ],
    ids=str,
)
def test_a_condition_takes_the_place_of_its_own_key(tags, due):
    assert km(block(STREET | tags)) == [[0, due[0]], [due[1], 0]]


def with_node(**tags):
    ways = ([1, 5, 2], STREET), ([2, 3, 4, 1], STREET)
    return osm(SQUARE | {5: (0.5, 0)}, *ways, node_tags={5: tags})


def test_a_gate_is_shut_outside_its_hours():
    text = with_node(barrier="gate", opening_hours="08:00-18:00")
    assert (km(text)[0][1], km(text, **NIGHT)[0][1]) == (1, 3)


@pytest.mark.parametrize("key", ["maxlength", "maxaxleload", "maxwidth:physical"])
def test_a_limit_on_a_bare_node_closes_the_road(key):
    assert km(with_node(**{key: 1.5}))[0][1] == 3


def test_a_trap_for_cars_is_warned_of_for_a_van():
    text = with_node(barrier="bus_trap")
    assert "barrier=bus_trap (node 5)" in warnings(city(text))
    assert not warnings(city(text, vehicle_size="bus"))


def test_a_condition_that_could_only_open_a_road_is_no_warning():
    assert not warnings(city(block(STREET | {"maxweight:conditional": "none @ destination"})))
    assert warnings(city(block(STREET | {"oneway:conditional": "yes @ snow"})))


def test_the_date_of_the_requests_counts_and_verify_agrees(od2n):
    Path("trips.csv").write_text(TRIPS)
    day = write_town(ON_SUNDAYS, *CORNERS) | {"requests": "trips.csv", "end": "09:30"}
    run = evaluate(**day, planner="greedy", fleet=1, out="run")
    assert run.riders["distance_km"].to_list() == [3]
    assert od2n("verify", "run")[0] == 0


def test_dates_on_which_the_same_roads_are_closed_share_their_streets():
    town = city(ON_SUNDAYS)
    sunday, monday, tuesday = (
        town.under(parse_settings(town.settings.given() | {"date": f"2024-07-0{day}"}))
        for day in (7, 8, 9)
    )
    assert [round(float(of.substrate.distance_km[0, 1])) for of in (sunday, monday)] == [3, 1]
    assert monday.substrate is tuesday.substrate


def test_a_service_without_end_avoids_what_closes_in_any_hour_of_the_week():
    town = write_town(ON_SUNDAYS, *CORNERS) | {"planner": "greedy", "fleet": 1}
    roads = (Dispatcher(**town, end=end)._setup.service.substrate for end in ("09:30", None))
    assert [round(float(of.distance_km[0, 1])) for of in roads] == [1, 3]


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("access:conditional", "no @ snow", "bus=no"),
        ("access:conditional", "no @ (Nov-Mar)", "--date"),
        ("maxheight", "2.9", "--vehicle-size bus"),
        ("maxheight", "low", "bus=no"),
        ("access", "monks", "bus=no"),
        ("oneway", "sometimes", "bus=no"),
        ("ford", "yes", "bus=no"),
    ],
)
def test_a_tag_that_is_passed_over_is_warned_of_only_where_buses_drive(key, value, fix):
    text = block(STREET | {key: value})
    said = warnings(city(text))
    assert f"{key}={value} (way 1)" in said and fix in said
    assert not warnings(city(text, (0, 1), (1, 1)))


def test_what_binds_cars_binds_a_van_and_is_warned_of_for_a_bus():
    turn = {"type": "restriction", "restriction:motorcar": "no_straight_on"}
    ways = ([1, 5], STREET), ([5, 2], STREET), ([2, 3, 4, 1], STREET)
    banned = osm(SQUARE | {5: (0.5, 0)}, *ways, relations=[("from:w1 via:n5 to:w2", turn)])
    for text in (block(STREET | {"motorcar": "no"}), banned):
        assert (km(text)[0][1], warnings(city(text))) == (3, "")
        assert km(text, vehicle_size="bus")[0][1] == 1
        assert "motorcar=no" in warnings(city(text, vehicle_size="bus"))


def test_an_install_without_the_library_of_hours_goes_on_and_says_what_it_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "opening_hours", None)
    monkeypatch.setattr(conditions, "_minutes", conditions._minutes.__wrapped__)
    assert not warnings(city(block(STREET)))
    said = warnings(city(ON_SUNDAYS, **SUNDAY))
    assert "opening-hours-py is missing" in said and "no @ (Su) (way 1)" in said


def test_check_names_what_is_passed_over_even_if_it_is_slight(od2n):
    nodes, fence = SQUARE | {5: (0.5, 0), 6: (0.5, 0.2)}, ([5, 6], {"barrier": "fence"})
    town = write_town(osm(nodes, ([1, 5, 2], STREET | {"surface": "dirt"}), fence), *CORNERS)
    _, out, err = od2n("check", *as_flags(town))
    assert "surface=dirt (way 1)" in out + err and "a fence across it (node 5)" in out
    assert "1 warning" in out
