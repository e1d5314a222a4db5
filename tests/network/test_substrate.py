import math

import networkx as nx
import numpy as np
import pytest

from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.substrate import distances_km, substrate_at_speed, substrate_from_links


def test_a_leg_is_the_great_circle_over_the_speed_rounded_up():
    distance_km = distances_km(np.array([0.0, 0, 0, 90]), np.array([179.5, -179.5, 179.5, 0]))
    degree_km = 6371.0088 * math.pi / 180
    np.testing.assert_allclose(distance_km[0], [0, degree_km, 0, 90 * degree_km])
    substrate = substrate_at_speed(distance_km, 100)
    assert substrate.leg_s[0, :3].tolist() == [HOLD_S, 4004, 1]  # 4,003.02 s
    assert substrate.next_stop[1].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_ways_over_links_are_those_that_networkx_finds(seed):
    rng = np.random.default_rng(seed)
    link_s = np.where(rng.random((12, 12)) < 0.17, rng.integers(1, 6, (12, 12)), np.inf)
    substrate = substrate_from_links(link_s, np.zeros((12, 12)))
    graph = nx.from_numpy_array(np.nan_to_num(link_s, posinf=0), create_using=nx.DiGraph)
    due = dict(nx.all_pairs_dijkstra_path_length(graph))
    for start, goal in np.ndindex(12, 12):
        if start == goal or goal not in due[start]:
            assert substrate.path_s[start, goal] == (HOLD_S if start == goal else UNLIMITED)
            assert substrate.next_stop[start, goal] == start
            continue
        step = substrate.next_stop[start, goal]
        assert substrate.path_s[start, goal] == due[start][goal]
        assert substrate.leg_s[start, step] + due[step][goal] == due[start][goal]
