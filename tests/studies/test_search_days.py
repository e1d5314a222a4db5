import jax
import pytest

from od2n_jax import study
from od2n_jax.studies.design import read_design
from od2n_jax.studies.grid import Cell, Grid


def test_a_searched_day_is_the_same_in_a_batch_and_alone(design):
    file = design("[vary]\nfleet = [2, 3]\n[run]\ndays = 2", planner="mcts", effort="low")
    row = study(file, batch=4).row(1, named=True)
    alone = Grid(read_design(file)).rerun(Cell(0, 1), jax.devices()[0], None).summary
    for name in ("served", "decisions", "mean_trip_min", "vehicle_km"):
        assert row[name] == pytest.approx(alone[name])
    assert alone["vehicles"] == 2
