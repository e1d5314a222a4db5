"""The default planner's days in the accelerator's form, run on the CPU."""

import pytest

from od2n_jax import evaluate, study
from od2n_jax.network.replay import lanes, scoring
from od2n_jax.planners.rounds.mcts import Mcts
from od2n_jax.runtime.devices.kernels import for_accelerator

# No other file has this budget, so these searches are traced here, where their form can be seen.
SEARCH = {"planner": "mcts", "simulations": 12, "kernels": "accelerator"}
MORNING = {"end": "09:30", "max_ride": 20}
FIGURES = ["requests", "served", "decisions", "mean_trip_min", "mean_wait_min", "vehicle_km"]


@pytest.fixture(scope="module")
def forms():
    """Of each search that is traced from now on, whether it has the accelerator's form."""
    traced, replan = [], Mcts.replan

    def noting(*arguments, **keywords):
        traced.append(for_accelerator())
        return replan(*arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Mcts, "replan", noting)
        yield traced


def test_at_short_notice_it_plans_a_sound_day_that_serves_most_riders(
    hamlet, forms, od2n, tmp_path
):
    run = evaluate(**hamlet | SEARCH | MORNING, notice=1, out=tmp_path)
    assert set(forms) == {True}
    assert od2n("verify", tmp_path)[0] == 0
    assert (run.timetable.depart_s - run.decided_s).min() == 60
    assert run.summary["service_rate"] > 0.5


@pytest.mark.parametrize("more", [{}, {"notice": 1}], ids=["plain", "short notice"])
def test_each_day_of_a_batch_is_the_day_planned_alone(hamlet, forms, more):
    settings, before = hamlet | SEARCH | MORNING | more, len(forms)
    rows = study({"base": settings, "run": {"days": 4}}, batch=4)
    assert set(forms[before:]) == {True}
    assert rows["vehicle_km"].n_unique() > 1 and rows["service_rate"].mean() > 0.5
    for seed, row in enumerate(rows.select(FIGURES).rows()):
        alone = evaluate(**settings, seed=seed).summary
        assert row == pytest.approx([alone[name] for name in FIGURES])


def test_a_wide_batch_is_scored_in_lanes_and_serves_most_riders(hamlet, monkeypatch):
    traced, reward = [], lanes.reward
    monkeypatch.setattr(lanes, "reward", lambda *given: traced.append(1) or reward(*given))
    monkeypatch.setattr(scoring, "WIDE", 14)  # which no day by itself reaches
    settings = hamlet | SEARCH | MORNING | {"simulations": 13}
    rows = study({"base": settings, "run": {"days": 4}}, batch=4)
    assert traced
    assert rows["service_rate"].mean() > 0.5
