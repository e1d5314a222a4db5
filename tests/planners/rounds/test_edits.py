import jax
import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.network.replay.plans import UNPLANNED_S, Plans
from od2n_jax.planners.rounds.edits import (
    KINDS,
    Origin,
    Partners,
    Sites,
    apply_edit,
    draw_sites,
    drive,
    legal_kinds,
)
from tests.simulation.village import ROAD, SERVICE

LEGS = 7
STOPS = jnp.array([[1, 2, 3, 4, 5, 6, 7], [10, 11, 4, 12, 13, 14, 15]])
ROUTES = jnp.arange(16)[:, None] + jnp.array([0, 20, 30, 40, 50, 60, 70])
# At stop 4: vehicle 0's leg 3, and vehicle 1's leg 2.
AT_FOUR = Partners(*jnp.array([3, LEGS + 2, LEGS + 2]))


def edited(kind, stop):
    site = Sites(*jnp.array([0, 1, stop]))
    vehicles, stops = apply_edit(STOPS, ROUTES, site, AT_FOUR, jnp.int32(KINDS.index(kind)))
    return vehicles.tolist(), stops.tolist()


@pytest.mark.parametrize(
    ("kind", "stop", "expected"),
    [
        ("insert", 9, [1, 9, 2, 3, 4, 5, 6]),
        ("insert", 1, [1, 1, 2, 3, 4, 5, 6]),
        ("replace", 9, [1, 9, 3, 4, 5, 6, 7]),
        ("replace", 3, [1, 3, 4, 5, 6, 7, 6]),
        ("replace_two", 9, [1, 9, 4, 5, 6, 7, 6]),
        ("replace_two", 4, [1, 4, 5, 6, 7, 6, 5]),
        ("branch", 9, [1, 9, 29, 39, 49, 59, 69]),
        ("move", 4, [1, 4, 2, 3, 5, 6, 7]),
        ("reverse", 4, [1, 4, 3, 2, 5, 6, 7]),
        ("follow", 4, [1, 4, 12, 13, 5, 6, 7]),
        ("join", 4, [1, 4, 12, 13, 14, 15, 14]),
        ("pair", 9, [1, 9, 29, 3, 4, 5, 6]),
    ],
)
def test_each_kind_of_edit_goes_on_from_its_stop_in_its_own_way(kind, stop, expected):
    assert edited(kind, stop) == ([0, 0], [expected, expected])


def test_a_swap_gives_each_vehicle_the_others_tail():
    assert edited("swap", 4) == ([0, 1], [[1, 4, 12, 13, 14, 15, 14], [10, 11, 2, 3, 4, 5, 6]])


def test_kinds_that_need_another_call_at_the_stop_are_illegal_without_one():
    sites = Sites(*jnp.array([[0], [1], [9]]))
    (legal,) = legal_kinds(Plans(STOPS, STOPS), sites, Partners(*jnp.full((3, 1), -1)))
    assert set(np.array(KINDS)[legal]) == {"insert", "replace", "replace_two", "branch", "pair"}


def test_every_stop_is_drawn_for_every_leg_before_the_horizon_and_for_no_other():
    stops = jnp.array([[1, 2, 3], [0, 0, 0], [2, 1, 0]])
    nearby = (jnp.arange(4)[:, None] + jnp.arange(4)) % 4
    dice = jax.random.uniform(jax.random.key(0), (4, 2000))
    sites = draw_sites(Plans(stops, stops), jnp.array([2, 0, 1]), nearby, stops, dice)
    drawn = set(map(tuple, np.transpose(sites).tolist()))
    assert drawn == {(*leg, stop) for leg in ((0, 0), (0, 1), (2, 0)) for stop in range(4)}


def origin(last_s):
    return Origin(jnp.zeros(1, int), jnp.zeros(1, int), last_s, 20, SERVICE.fleet.of([0]))


def test_on_a_sparse_graph_a_plan_calls_at_every_stop_on_the_way():
    plan = drive(jnp.array([3, 1, 1, 0, 0, 0]), jnp.int32(0), origin(10**6), ROAD, sparse=True)
    assert plan.stop.tolist() == [1, 2, 3, 2, 1, 1]
    assert plan.arrive_s.tolist() == [240, 500, 760, 1020, 1280, 1360]


def test_a_leg_that_would_depart_after_the_day_is_not_scored():
    plan = drive(jnp.zeros(3, int), jnp.int32(0), origin(160), SERVICE.substrate, sparse=False)
    assert plan.arrive_s.tolist() == [60, 140, UNPLANNED_S]
