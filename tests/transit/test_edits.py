import jax.numpy as jnp
import numpy as np
import pytest

from od2n_jax.network.replay import OPEN
from od2n_jax.planners.edits import BRANCH, LEGS, Start, apply_edit, drive, legal_edits
from tests.demand.town import STOPS
from tests.transit.village import ROAD, SERVICE


def start(until_s=10**6, unserved=None, dwell_s=0):
    unserved = jnp.zeros((STOPS, STOPS)) if unserved is None else unserved
    return Start(*jnp.array([0, 0, until_s, dwell_s, 1800]), unserved[0], unserved)


def targets(*stops):
    return jnp.array([*stops, *[OPEN] * (LEGS - len(stops))])


def planned(stops):
    return [stop for stop in stops.tolist() if stop != OPEN]


def plan_of(*stops):
    plan = drive(targets(*stops), start(), SERVICE.substrate)
    return plan._replace(stop=targets(*stops))


@pytest.mark.parametrize(
    ("stop", "rejoin", "expected"),
    [
        (5, 0, [1, 5, 2, 3, 4]),
        (1, 0, [1, 1, 2, 3, 4]),
        (5, 1, [1, 5, 3, 4]),
        (3, 1, [1, 3, 4]),
        (5, 2, [1, 5, 4]),
        (4, 2, [1, 4]),
        (5, BRANCH, [1, 5]),
    ],
)
def test_an_edit_inserts_holds_replaces_drops_or_branches(stop, rejoin, expected):
    assert planned(apply_edit(plan_of(1, 2, 3, 4), *jnp.array([1, stop, rejoin]))) == expected


def test_no_legal_edit_but_a_branch_leaves_the_plan_as_it_is():
    plan = plan_of(1, 2, 3)
    legal = np.argwhere(legal_edits(plan, start(), SERVICE.substrate))
    assert set(legal[:, 0]) == {0, 1, 2}
    for edit in legal[legal[:, 2] != BRANCH]:
        assert planned(apply_edit(plan, *edit)) != [1, 2, 3]


def test_on_a_sparse_graph_a_plan_calls_at_every_stop_on_the_way():
    plan = drive(targets(3, 1), start(until_s=5 * 260, dwell_s=20), ROAD)
    assert planned(plan.stop) == [1, 2, 3, 2, 1]
    assert plan.arrive_s[:5].tolist() == [240, 500, 760, 1020, 1280]


def test_a_rollout_takes_riders_where_they_are_going():
    unserved = jnp.zeros((STOPS, STOPS)).at[0, 4].set(1).at[4, 2].set(1)
    assert planned(drive(targets(), start(unserved=unserved), SERVICE.substrate).stop)[:3] == [
        4,
        2,
        2,
    ]
