import numpy as np
import pytest

from tests.osm import KM, ONE_WAY, RIVER, SQUARE, STREET, block, city, km, osm, warnings

PRIVATE = STREET | {"access": "private"}
# Eastwards along y = 0, and back 16 m further north.
DIVIDED = osm(
    {1: (0, 0), 2: (2, 0), 3: (2, 0.016), 4: (0, 0.016)}, ([1, 2], ONE_WAY), ([2, 3, 4, 1], ONE_WAY)
)


@pytest.mark.parametrize(
    "level",
    [{"bridge": "viaduct"}, {"bridge": "yes"}, {"layer": 1}, {"tunnel": "covered"}],
    ids=str,
)
def test_a_stop_is_on_the_street_and_not_on_a_road_above_or_below(level):
    text = osm(
        SQUARE | {5: (0.5, -1)}, ([1, 2, 3], STREET), ([3, 4], STREET), ([4, 5], STREET | level)
    )
    assert km(text, (0, 0), (0.24, 0.03))[0][1] == 0.24


def test_a_stop_may_be_in_a_tunnel_that_is_for_buses_alone():
    assert km(block({"highway": "busway", "tunnel": "yes"}), (0, 0), (0.4, 0))[0][1] == 0.4


def test_a_stop_may_be_on_a_long_bridge_with_a_pavement():
    town = city(block(STREET | {"bridge": "yes"}), (0, 0), (0.5, 0.005))
    assert (town.streets.drives[1][0, 1], warnings(town)) == (pytest.approx(0.5, abs=0.001), "")


@pytest.mark.parametrize("as_relation", [False, True])
def test_a_stop_keeps_to_its_own_bank(as_relation):
    lake = [("outer:w2", {"type": "multipolygon", "natural": "water"})] * as_relation
    nodes = {1: (0, 0), 2: (2, 0), 3: (2, 0.14), 4: (0, 0.14), 5: (-1, 0.03), 6: (1.9, 0.03)}
    text = osm(nodes, ([1, 2, 3, 4], STREET), ([5, 6], {} if lake else RIVER), relations=lake)
    assert km(text, (0, 0), (0.5, 0.05))[0][1] == 3.64


def test_no_bus_crosses_water_to_a_stop_that_has_no_street():
    text = osm(SQUARE | {5: (-3, -0.1), 6: (3, -0.1)}, ([1, 2], STREET), ([5, 6], RIVER))
    town = city(text, (0, 0), (1, 0), (0.5, -0.3))
    assert np.isinf(town.streets.drives[0][0, 2])
    assert "across water for 1 stop, so no bus calls: C" in warnings(town)


def test_a_stop_between_two_carriageways_is_served_from_both_and_is_no_short_cut():
    found = km(DIVIDED, (0.5, -0.004), (1, 0.007), (0.5, 0.02))
    assert (found[0][1], found[1][2], found[0][2]) == (0.5, 0.5, 3.02)
    streets = city(DIVIDED, (1, 0.007), (0.5, 0.02)).streets
    ((_, _, line),) = streets.courses({0: [1]})
    np.testing.assert_allclose(line / KM, [[1, 0.016], [0.5, 0.016]], atol=1e-4)


@pytest.mark.parametrize("north", [-0.003, 0])
def test_a_stop_at_the_outer_kerb_is_served_in_one_direction(north):
    assert km(DIVIDED, (0.5, north), (1, north)) == [[0, 0.5], [3.53, 0]]


def test_the_part_that_counts_holds_the_stops_however_long_another_is():
    nodes = {1: (0, 0), 2: (1, 0), 3: (0.9, 0.06), 4: (9, 0.06)}
    town = city(osm(nodes, ([1, 2], STREET), ([3, 4], STREET)), (0, 0), (0.5, 0), (1, 0))
    assert (town.streets.drives[1][0, 2], warnings(town)) == (pytest.approx(1), "")


@pytest.mark.parametrize(("north", "water"), [(0.3, []), (0.06, [([5, 6], RIVER)])])
def test_stops_stay_on_a_street_that_is_cut_off(north, water):
    nodes = {1: (0, 0), 2: (2, 0), 3: (0, north), 4: (1, north), 5: (-1, 0.03), 6: (3, 0.03)}
    text = osm(nodes, ([1, 2], STREET), ([3, 4], STREET), *water)
    town = city(text, (0, 0), (1, 0), (2, 0), (0.2, north), (0.9, north))
    seconds, kilometres = town.streets.drives
    assert (seconds[0, 3], kilometres[3, 4]) == (np.inf, pytest.approx(0.7, abs=0.001))
    assert "cut off from the rest of the network: D, E" in warnings(town)


def test_a_stop_that_leaves_a_scrap_of_street_for_the_town_is_named():
    text = osm(SQUARE | {5: (0.4, 0.06), 6: (0.5, 0.06)}, ([1, 2], STREET), ([5, 6], STREET))
    assert "connected one nearby: B (60 m)" in warnings(city(text, (0, 0), (0.45, 0.06)))


@pytest.mark.parametrize(
    "tags", [PRIVATE, STREET | {"vehicle": "destination"}, STREET | {"service": "driveway"}]
)
def test_a_private_road_leads_to_a_stop_on_it_and_is_no_short_cut(tags):
    town = city(block(tags), (0, 0), (1, 0), (0.4, 0))
    assert town.streets.drives[1].round(2).tolist() == [[0, 3, 0.4], [3, 0, 0.6], [0.4, 0.6, 0]]
    assert not warnings(town)


def test_a_private_gate_is_passed_only_for_want_of_another_way():
    gate = {"node_tags": {5: {"barrier": "gate", "access": "private"}}}
    nodes, short = SQUARE | {5: (0.5, 0)}, ([1, 5, 2], STREET)
    assert km(osm(nodes, short, ([2, 3, 4, 1], STREET), **gate)) == [[0, 3], [3, 0]]
    town = city(osm(nodes, short, **gate))
    assert town.streets.drives[1][0, 1] == pytest.approx(1)
    assert "2 drives have no way but by a road or gate that is private" in warnings(town)
