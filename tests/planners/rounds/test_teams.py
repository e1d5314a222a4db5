import jax
import jax.numpy as jnp
import pytest

from od2n_jax.network.graph import PARKED_S
from od2n_jax.planners.rounds.teams import by_teams


def teams_of(place, most, free_s=None, vehicles=None):
    """For each vehicle: itself, and then its team."""

    def search(team, _key):
        return jnp.column_stack([team, jnp.tile(team, (len(team), 1))]), None

    place, free_s = jnp.array(place), jnp.array(free_s or [0] * len(place))
    found, _ = by_teams(
        search,
        jnp.arange(len(place)),
        place,
        free_s,
        vehicles or len(place),
        most,
        jax.random.key(0),
    )
    return found.tolist()


@pytest.mark.parametrize(("vehicles", "most"), [(5, 5), (6, 2), (7, 3), (11, 4), (9, 8)])
def test_every_vehicle_gets_its_own_result_from_a_team_that_is_small_enough(vehicles, most):
    found = teams_of([3 * v % 5 for v in range(vehicles)], most)
    assert [own for own, *_ in found] == list(range(vehicles))
    assert all(len(team) <= most for _, *team in found)


def test_neighbours_go_together_and_parked_vehicles_last():
    found = teams_of([9, 1, 8, 2, 0, 0], 2, [0, 0, 0, 0, PARKED_S, PARKED_S])
    assert [team for _, *team in found] == [[2, 0], [1, 3], [2, 0], [1, 3], [4, 5], [4, 5]]


def test_padding_leaves_the_teams_as_they_were():
    place = [3 * v % 5 for v in range(7)]
    padded = teams_of([*place, 0, 0, 0], 5, [0] * 7 + [PARKED_S] * 3, 7)
    assert [[v for v in found if v < 7] for found in padded[:7]] == teams_of(place, 5)
