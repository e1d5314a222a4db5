from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from tests.osm import KM, STREET, city, km, osm, warnings

# From the south, the left turn at 5 leads west. The way round is straight on, and by 2 and 6.
NODES = {1: (0, -1), 2: (0, 1), 3: (-1, 0), 5: (0, 0), 6: (-1, 1), 7: (0, 0.1)}
WAYS = [(refs, STREET) for refs in ([1, 5], [5, 3], [5, 7], [7, 2, 6, 3])]
ENDS, LEFT = ((0, -1), (-1, 0)), "from:w1 via:n5 to:w2"


def with_ban(members, **tags):
    tags = {key.replace("__", ":").strip("_"): value for key, value in tags.items()}
    return osm(NODES, *WAYS, relations=[(members, {"type": "restriction"} | tags)])


@pytest.mark.parametrize(
    ("members", "tags", "due"),
    [
        (LEFT, {"restriction": "no_left_turn"}, 4),
        ("from:w1 via:n5 to:w3", {"restriction": "only_straight_on"}, 4),
        (LEFT, {"restriction__psv": "no_left_turn"}, 4),
        (LEFT, {"restriction__conditional": "no_left_turn @ (07:00-10:00)"}, 4),
        (LEFT, {"restriction__conditional": "no_left_turn @ (16:00-19:00)"}, 2),
        (LEFT, {"restriction": "no_left_turn", "except_": "bicycle;psv"}, 2),
        (LEFT, {"restriction__hgv": "no_left_turn"}, 2),
        (LEFT, {"restriction": "no_left_turn", "type": "restriction:hgv"}, 2),
        ("from:w1 via:n5 to:w99", {"restriction": "only_right_turn"}, 2),
    ],
    ids=str,
)
def test_a_banned_turn_is_driven_round_with_no_turn_in_mid_street(members, tags, due):
    assert km(with_ban(members, **tags), *ENDS) == [[0, due], [2, 0]]


@pytest.mark.parametrize(
    ("members", "ban"),
    [
        (LEFT, "no_wobbling"),
        ("from:w1 to:w2", "no_left_turn"),
        ("from:w1 via:n7 to:w2", "no_entry"),
    ],
)
def test_a_restriction_that_makes_no_sense_is_named(members, ban):
    assert f"restriction={ban} (way 1)" in warnings(city(with_ban(members, restriction=ban), *ENDS))


def test_the_sign_says_which_turn_is_meant_where_a_way_runs_through():
    ban = LEFT, {"type": "restriction", "restriction": "no_left_turn"}
    ways = [(refs, STREET) for refs in ([1, 5], [4, 5, 3], [5, 2, 6, 3])]
    text = osm(NODES | {4: (1, 0)}, *ways, relations=[ban])
    assert km(text, (0, -1), (-0.8, 0), (0.5, 0))[0] == [0, 3.8, 1.5]


@pytest.mark.parametrize("seed", range(3))
def test_a_random_town_has_the_drives_of_a_search_that_remembers_three_junctions(seed):
    rng, grid = np.random.default_rng(seed), nx.grid_2d_graph(5, 5)
    nodes = {n: np.add(at, rng.uniform(0, 0.3, 2)) for n, at in enumerate(grid, 1)}
    grid = nx.convert_node_labels_to_integers(grid, 1)
    way = {frozenset(edge): f"w{n}" for n, edge in enumerate(grid.edges, 1)}
    walks = [(n,) for n in grid]
    for walk in walks:
        walks += [(*walk, n) for n in grid[walk[-1]] if len(walk) < 4 and (n,) != walk[-2:-1]]
    banned, relations = set(), []
    for at in rng.choice([at for at, walk in enumerate(walks) if len(walk) > 2], 40, False):
        walk, only = walks[at], len(relations) < 3
        ways = [way[frozenset(edge)] for edge in pairwise(walk)]
        via = f"n{walk[1]}" if len(walk) == 3 else ways[1]
        tags = {"type": "restriction", "restriction": "only_u_turn" if only else "no_u_turn"}
        relations.append((f"from:{ways[0]} via:{via} to:{ways[-1]}", tags))
        strays = {of for of in walks if of[:2] == walk[:2] and of[: len(walk)] != walk[: len(of)]}
        banned |= strays if only else {walk}
    graph = nx.DiGraph()
    for walk in walks:
        if len(walk) > 1 and walk not in banned and walk[-3:] not in banned:
            graph.add_edge(walk[:-1], walk[-3:], km=np.hypot(*(nodes[walk[-1]] - nodes[walk[-2]])))
    stops = rng.choice([*nodes], 8, False).tolist()
    text = osm(nodes, *((edge, STREET) for edge in grid.edges), relations=relations)
    streets = city(text, *(nodes[n] for n in stops)).streets
    for a, b, line in streets.courses({a: [b for b in range(8) if b != a] for a in range(8)}):
        reach = nx.single_source_dijkstra_path_length(graph, (stops[a],), weight="km")
        due = min(length for walk, length in reach.items() if walk[-1] == stops[b])
        drawn = np.hypot(*np.diff(line / KM, axis=0).T).sum()
        assert (streets.drives[1][a, b], drawn) == pytest.approx((due, due), abs=0.003)
