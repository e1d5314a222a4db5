from functools import partial

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy import stats

import od2n_jax
from od2n_jax import InputError
from od2n_jax.studies.design import design_of

LISTED = """
[[scenarios]]
name = "few"
fleet = 1
[[scenarios]]
name = "today"
[[scenarios]]
name = "slow"
dwell = 120
[run]
days = 3
repeats = 2
baseline = "today"
"""


def test_listed_scenarios_are_repeated_and_compared_with_their_baseline(design, od2n, tmp_path):
    file, out = design(LISTED, planner="random"), tmp_path / "out"
    status, printed, _ = od2n("study", file, "--out", out)
    assert status == 0 and "less scenario 1" in printed and "over 3 simulated days" in printed
    results = od2n_jax.study(file, out)
    assert results.select("name", "fleet", "dwell").unique(maintain_order=True).rows() == [
        ("few", 1, 0),
        ("today", 3, 0),
        ("slow", 3, 120),
    ]
    assert results["day", "repeat"].rows()[:3] == [(0, 0), (0, 1), (1, 0)]
    assert (results["plan_s"] > 0).all()
    asked, km = (results[of].to_numpy().reshape(3, 3, 2) for of in ("requests", "vehicle_km"))
    assert (asked[..., 0] == asked[..., 1]).all() and (km[1, :, 0] != km[1, :, 1]).any()

    rate = results["service_rate"].to_numpy().reshape(3, 3, 2).mean(2)
    for baseline, number in ((None, 1), ("slow", 2)):
        rows = od2n_jax.differences(results, baseline).filter(figure="service_rate")
        ends = stats.ttest_rel(rate[0], rate[number]).confidence_interval()
        expected = (rate[0] - rate[number]).mean(), *ends
        assert rows["mean", "low", "high"].row(0) == pytest.approx(expected, abs=1e-6)
        assert number not in rows["scenario"]
    stored = pl.read_csv(out / "summary.csv")
    assert stored["service_rate_diff"][1] == 0 and stored["days"].to_list() == [3, 3, 3]

    assert od2n("study", file, "--out", out, "--cell", 1, 2, "--repeat", 1)[0] == 0
    assert od2n_jax.Run.load(out / "cells" / "1-2-1").summary["vehicle_km"] == km[1, 2, 1]
    with pytest.raises(InputError, match="other repeats"):
        od2n_jax.study(design(LISTED.replace("repeats = 2", ""), planner="random"), out)


def test_a_planner_varies_beside_what_only_some_planners_take():
    vary = {"planner": ["greedy", "mcts"], "prior": [None, "uniform"], "futures": ["none", 8]}
    assert design_of({"base": {"rescue": 1}, "vary": vary}).labels == {
        "planner": ["greedy", *["mcts"] * 4],
        "prior": ["none", "shipped", "shipped", "uniform", "uniform"],
        "futures": [0, 0, 8, 0, 8],
    }


def test_different_functions_get_different_labels_and_plans():
    def policy(key, state, rate=0):
        return 0

    given = [partial(policy, rate=of) for of in (1, 2, jnp.zeros(2), np.ones(2))]
    design = design_of({"vary": {"planner": given, "cost_per_km": [1, 2]}})
    assert design.labels["planner"][::2] == [
        f"policy:policy(rate={end}" for end in ("1)", "2)", "...)", "...)-4")
    ]
    assert design.plans == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"scenarios": {"fleet": 2}}, "a list of tables"),
        ({"scenarios": [{"name": "a"}, {"name": "a"}]}, "two scenarios are called 'a'"),
        ({"scenarios": [{"end": "10:00"}]}, "cannot vary end"),
        ({"scenarios": [{"flet": 2}]}, "Did you mean fleet"),
        ({"scenarios": [{"fleet": 2}], "vary": {"fleet": [1]}}, "Keep one of them"),
        ({"scenarios": [{"name": "a"}], "run": {"baseline": "b"}}, "one of the names a"),
        ({"run": {"repeats": 0}}, "repeats is 0"),
        ({"vary": {"planner": ["greedy", "uct"], "futures": [2]}}, "for the planner mcts"),
    ],
)
def test_a_design_that_is_wrong_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        design_of(tables)
