from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl
import pytest

from od2n_jax import Dispatcher, InputError, evaluate
from tests.osm import KM, RIVER, STREET, city, degrees, osm, warnings, write_town

# Two banks 200 m apart, with a road bridge at x = 2. A footbridge may join 5 and 6.
BANKS = {1: (0, 0), 2: (2, 0), 3: (2, 0.2), 4: (0, 0.2), 5: (0.1, 0), 6: (0.1, 0.2)}
BANKS |= {7: (-3, 0.05), 8: (3, 0.05), 9: (0.1, 0.1)}
ROAD, WATER, FOOTWAY = ([1, 5, 2, 3, 6, 4], STREET), ([7, 8], RIVER), {"highway": "footway"}
STOPS = (0, 0), (0, 0.2), (2, 0)
DAY = {"planner": "greedy", "fleet": 1, "end": "09:30", "walk": 500}


def banks(tags=None, **more):
    return osm(BANKS, ROAD, WATER, *[([5, 9, 6], tags)] * bool(tags), **more)


def walk_m(text, here, there, **settings):
    walking = city(text, *STOPS, **{"walk": 5000} | settings).walking
    return np.round(walking.lengths_m(*np.multiply([*here[::-1], *there[::-1]], KM)))


@pytest.mark.parametrize(
    ("tags", "due"),
    [
        (None, 4200),
        (FOOTWAY, 400),
        ({"highway": "steps"}, 400),
        (STREET | {"oneway": "-1", "motor_vehicle": "no"}, 400),
        (FOOTWAY | {"access": "private"}, 4200),
        (FOOTWAY | {"access": "no", "foot": "yes"}, 400),
        (FOOTWAY | {"foot:conditional": "no @ (08:00-10:00)"}, 4200),
        ({"highway": "trunk", "foot": "no"}, 4200),
        ({"highway": "motorway"}, 4200),
        ({"highway": "construction"}, 4200),
    ],
    ids=str,
)
def test_a_river_is_crossed_by_a_way_that_is_open_on_foot(tags, due):
    assert walk_m(banks(tags), *STOPS[:2]) == due


@pytest.mark.parametrize(
    ("tags", "due"), [({"barrier": "bollard"}, 400), ({"barrier": "gate", "locked": "yes"}, 4200)]
)
def test_only_a_barrier_that_stops_people_counts(tags, due):
    assert walk_m(banks(FOOTWAY, node_tags={9: tags}), *STOPS[:2]) == due


@pytest.mark.parametrize(
    ("here", "there", "due"),
    [
        ((0.5, -0.03), (0.8, 0.01), 30 + 300 + 10),
        ((0.5, 0.08), (0.5, 0), 120 + 1500 + 200 + 1500),
        ((0.5, 0.08), (0.5, 0.04), 120 + 1500 + 200 + 1500 + 40),
        ((0.5, -2), (0.8, -2), 300),
    ],
)
def test_a_point_joins_the_ways_on_its_own_bank_unless_its_goal_is_nearer(here, there, due):
    assert walk_m(banks(), here, there) == walk_m(banks(), there, here) == due


def test_straight_lines_may_be_asked_for():
    assert walk_m(banks(), *STOPS[:2], walk_along="lines") == 200


def test_a_stop_with_no_way_on_foot_is_named():
    town = city(banks(), *STOPS, (1, -0.3), walk=400)
    assert town.walking
    assert "open on foot within 100 m of 1 stop" in warnings(town)


def test_a_random_town_has_the_walks_that_networkx_finds():
    rng, graph = np.random.default_rng(0), nx.grid_2d_graph(12, 12)
    nodes = {n: np.add(at, rng.uniform(0, 0.3, 2)) / 5 for n, at in enumerate(graph, 1)}
    graph = nx.convert_node_labels_to_integers(graph, 1)
    graph.remove_edges_from(rng.permutation([*graph.edges])[:40].tolist())
    for a, b, edge in graph.edges(data=True):
        edge["m"] = 1000 * np.hypot(*(nodes[a] - nodes[b]))
    chosen = sorted(max(nx.connected_components(graph), key=len))
    text = osm(nodes, *((edge, STREET) for edge in graph.edges))
    lat, lon = np.array([degrees(*nodes[n]) for n in chosen], float).T
    found = city(text, walk=900).walking.lengths_m(lat[:, None], lon[:, None], lat, lon)
    due = nx.floyd_warshall_numpy(graph.subgraph(chosen), chosen, "m")
    np.testing.assert_allclose(found, np.where(due <= 900, due, np.inf), atol=0.1)
    np.testing.assert_array_equal(found, found.T)


def write_trips(*trips):
    rows = [",".join(["2024-05-21 09:01", *degrees(*a), *degrees(*b)]) for a, b in trips]
    header = "request_time,origin_lat,origin_lon,destination_lat,destination_lon"
    Path("trips.csv").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize(("east", "served"), [(0.8, 1), (1.3, 0)])
def test_coordinates_go_to_the_stop_that_is_nearest_on_foot(od2n, east, served):
    write_trips(((0.5, -0.01), (0.5, 0.19)))
    town = write_town(banks(), (0.5, 0), (east, 0.2))
    run = evaluate(**town | DAY, requests="trips.csv", out="run")
    assert run.riders.select("origin", "destination").rows() == [("A", "B")]
    assert (run.summary["served"], od2n("verify", "run")[0]) == (served, 0)


def test_an_id_decides_the_stop_even_if_another_is_nearer_on_foot():
    row = ",".join(["2024-05-21 09:01,A,C", *degrees(0.5, 0.19)])
    Path("trips.csv").write_text(f"request_time,origin,destination,origin_lat,origin_lon\n{row}")
    town = write_town(banks(), (0.5, 0), (0.8, 0.2), (2, 0))
    assert evaluate(**town | DAY, requests="trips.csv").riders["origin"].to_list() == ["A"]


def test_a_run_keeps_a_rider_across_the_river_and_lists_the_walks_as_walked(od2n):
    write_trips(((0.15, -0.04), (0, 0.2)), ((0.01, 0), (0, 0.2)), ((0.01, 0), (0.3, 0)))
    town = write_town(banks(), *STOPS[:2], (0.32, 0))
    run = evaluate(**town | DAY, requests="trips.csv", out="run")
    assert (run.summary["served"], run.summary["excluded"]) == (2, {"within_walk": 1})
    walks = run.walks.filter(request_id="1").head(1)
    found = walks.select("to_stop", "metres", pl.col("arrive_s") - pl.col("depart_s")).rows()
    assert found in ([("A", 40 + 150, 160)], [("C", 40 + 170, 176)])
    assert od2n("verify", "run")[0] == 0


def test_the_planner_expects_riders_between_stops_that_no_walk_joins():
    Path("od.csv").write_text("origin,destination,trips_per_hour\nA,B,20\nA,C,20\n")
    town = write_town(banks(), *STOPS[:2], (0.3, 0))
    run = evaluate(**town | DAY, od_matrix="od.csv")
    assert set(run.riders["destination"]) == {"B"}
    assert (run.scenario.service.demand.pair[0] > 0).tolist() == [False, True, False]


def test_a_snapshot_walks_as_its_dispatcher_did_without_the_extract():
    first = Dispatcher(**write_town(banks(), *STOPS[:2], (0.3, -0.04)) | DAY)
    first.save("snapshot")
    Path("town.osm").unlink()
    for dispatcher in (first, Dispatcher.load("snapshot")):
        assert dispatcher._setup.ways.near[0] == [(0, 0), (2, 285)]
        dispatcher.request(33000, "A", "B")
        with pytest.raises(InputError, match="within one walk"):
            dispatcher.request(33000, "A", "C")
