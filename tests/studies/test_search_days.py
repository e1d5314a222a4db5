import shutil
from pathlib import Path

import jax
import polars as pl
import pytest

from od2n_jax import evaluate, size, study
from od2n_jax.outputs.names import STUDY_MEANS
from od2n_jax.reports.text.study_tables import caption


@pytest.mark.parametrize("own", [{"planner": "mcts", "seats": 2}, {"planner": "uct"}])
def test_a_searched_day_is_what_evaluate_gives_beside_a_larger_fleet(design, hamlet, own):
    flags = own | {"effort": "low", "end": "09:40"}
    row = study(design("[vary]\nfleet = [2, 3]\n[run]\ndays = 2", **flags)).row(1, named=True)
    alone = evaluate(**hamlet | flags | {"fleet": 2, "seed": 1}).summary
    for name in ("served", "decisions", "mean_trip_min", "vehicle_km"):
        assert row[name] == pytest.approx(alone[name])


def test_sizing_a_fleet_compiles_the_search_once(hamlet, caplog):
    flags = {"planner": "mcts", "simulations": 8, "end": "09:30", "fleet": 8}
    with jax.log_compiles():
        found = size(**hamlet | flags, target=0.9, days=2, max_fleet=20)
    assert found.results["fleet"].n_unique() > 2
    assert caplog.text.count("compilation of jit(on_days)") == 2  # `replan` and `advance`


def test_a_study_that_an_earlier_search_began_says_that_it_mixes_two(design, od2n, tmp_path):
    out = shutil.copytree(Path(__file__).with_name("study_mcts_v1"), tmp_path / "out")
    file = design("[run]\ndays = 2", planner="mcts", effort="low")
    status, table, notes = od2n("study", file, "--out", out)
    assert (status, "an earlier search planned 1 of those days" in notes) == (0, True)
    assert pl.read_csv(out / "results.csv")["search_version"].to_list() == [1, 3]
    for text in (table, (out / "report.html").read_text()):
        assert "two searches are mixed" in text
    assert "mixed" not in od2n("study", file, "--out", tmp_path / "anew")[1]


@pytest.mark.parametrize(
    ("versions", "mixed"),
    [
        ({"mcts": [2, 2], "paper": [2, 2], "greedy": [1, 1]}, 0),
        ({"mcts": [3, 3], "paper": [2, 2], "greedy": [1, 1]}, 0),
        ({"mcts": [1, 2], "greedy": [1, 1]}, 1),
        ({"mcts": [1, 1], "paper": [2, 2]}, 2),
        ({"greedy": [1, 3]}, 1),
    ],
)
def test_searches_are_mixed_only_where_no_one_release_planned_them_all(versions, mixed):
    results = pl.DataFrame(
        {"scenario": scenario, "day": day, "search_version": version}
        | {"settings": f'{{"planner": "{planner}"}}', "rule": "any", "simulated": True}
        for scenario, (planner, days) in enumerate(versions.items())
        for day, version in enumerate(days)
    )
    text = caption(results)
    assert f"planned {mixed} of the" in text if mixed else "mixed" not in text


def test_a_study_varies_detours_and_the_price_of_a_change(design, hamlet, tmp_path):
    tables = '[vary]\nmax_detour = ["none", 0]\nchange_penalty = [0, 10]\n[run]\ndays = 1'
    results = study(design(tables, detour_allowance=1), tmp_path / "out")
    alone = evaluate(**hamlet, max_detour=0, detour_allowance=1, change_penalty=10).summary
    for name in ("rule", "served", "mean_transfers", "weighted_trip_min"):
        assert results[name][3] == pytest.approx(alone[name])
    assert results["served"][2] < results["served"][0]
    means = pl.read_csv(tmp_path / "out" / STUDY_MEANS)
    assert means["weighted_trip_min"].equals(results["weighted_trip_min"])
