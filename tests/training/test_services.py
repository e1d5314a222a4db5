"""Training for a service other than the paper's."""

import numpy as np
import pytest
from safetensors.numpy import load_file

from od2n_jax import evaluate, train

SEARCH = {"planner": "mcts", "simulations": 8, "end": "09:20", "max_ride": 20, "demand_scale": 2}


@pytest.fixture
def trained(hamlet, tmp_path_factory):
    """Train with more settings. Returns the weights' path, and the lessons of the first day."""

    def run(**more):
        out = tmp_path_factory.mktemp("prior")
        prior = train(**hamlet | SEARCH | more, days=1, rounds=1, epochs=2, out=out)
        assert np.isfinite(np.loadtxt(out / "loss.csv", delimiter=",", skiprows=1)).all()
        lessons = load_file(out / "checkpoints" / "round1-day0.safetensors")
        return prior, {name: array.tobytes() for name, array in lessons.items()}

    return run


def test_the_expert_runs_out_of_seats_and_its_prior_plans_with_them(
    hamlet, trained, od2n, tmp_path
):
    prior, crowded = trained(seats=1)
    # Any limit changes the search's objective. Only one that is reached changes the day as well.
    assert crowded != trained(seats=500)[1] == trained(seats=600)[1]

    run = evaluate(**hamlet | SEARCH, seats=1, prior=prior, out=tmp_path)
    assert od2n("verify", tmp_path)[0] == 0
    assert run.summary["served"] > 3 and run.vehicles["on_board"].max() == 1
    assert not run.vehicles.equals(evaluate(**hamlet | SEARCH, seats=1).vehicles)


def test_the_expert_plans_at_short_notice_and_so_does_its_prior(hamlet, trained, od2n, tmp_path):
    prior, at_once = trained(notice=0)
    assert trained(notice=2)[1] != at_once == trained(notice=0)[1]

    run = evaluate(**hamlet | SEARCH, notice=0, prior=prior, out=tmp_path)
    assert od2n("verify", tmp_path)[0] == 0
    assert run.summary["service_rate"] > 0.5
    assert (run.timetable.depart_s - run.decided_s).min() == 0
    assert not run.vehicles.equals(evaluate(**hamlet | SEARCH, notice=0).vehicles)
