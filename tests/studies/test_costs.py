import shutil
from pathlib import Path

import polars as pl
import pytest

from od2n_jax import InputError, size, study
from od2n_jax.outputs.statistics import FIGURES, summarise
from od2n_jax.studies import grid, sizing
from tests.hamlet import as_flags


def test_scenarios_that_differ_only_in_prices_are_planned_once(od2n, design, monkeypatch):
    planned, plan_days = [], grid.plan_days
    monkeypatch.setattr(
        grid, "plan_days", lambda days, *rest: planned.extend(days) or plan_days(days, *rest)
    )
    file = design("[vary]\ncost_per_km = [1, 2]\nfleet = [2, 3]\n[run]\ndays = 2", cost_per_hour=30)
    status, printed, _ = od2n("study", file, "--out", file.with_name("out"))
    results = pl.read_csv(file.with_name("out") / "results.csv")
    assert (status, len(planned), len(results)) == (0, 4, 8)
    due = results["cost_per_km"] * results["vehicle_km"] + 30 * results["vehicle_hours"]
    assert results["cost"].to_list() == pytest.approx(due.to_list())
    assert results["vehicle_km"].n_unique() > 1
    report = (file.with_name("out") / "report.html").read_text()
    assert all(words in printed for words in ("empty km", "hours", "cost a rider"))
    assert all(f"<th>{words}</th>" in report for words in ("Km driven empty", "Cost a rider"))


def test_a_study_varies_the_terms(design, tmp_path):
    for name, end in (("short", "10:00"), ("long", "11:00")):
        (tmp_path / f"{name}.csv").write_text(f"vehicle_id,start,end,stop_id\nA,09:00,{end},C\n")
    vary = 'shifts = ["short.csv", "long.csv"]\nnotice = [30, 40]\nmin_riders_per_hour = [0, 1000]'
    results = study(design(f"[vary]\n{vary}\n[run]\ndays = 1", fleet=None), tmp_path / "out")
    assert results["vehicle_hours"].to_list() == pytest.approx([1] * 4 + [2] * 4, abs=0.02)
    assert (results["vehicle_km"] > 0).to_list() == [True, False] * 4
    assert ["notice 40 min" in rule for rule in results["rule"]] == [False, False, True, True] * 2


def test_the_cost_a_rider_is_over_all_days_and_needs_them_all():
    days = pl.DataFrame({name: [1.0] * 3 for name in FIGURES}).with_columns(
        scenario=0, day=pl.int_range(3), cost=10.0, fleet_passengers=pl.Series([0, 1, 5])
    )
    assert summarise(days, [])["cost_per_rider"][0] == 5
    partly = summarise(days.with_columns(cost=pl.Series([None, 10.0, 10])), [])
    assert partly["cost", "empty_km", "vehicle_km"].row(0) == (None, None, 1)


def test_a_study_of_the_first_release_is_finished_and_reported(od2n, design, tmp_path):
    out = shutil.copytree(Path(__file__).with_name("study_v1"), tmp_path / "out")
    status, printed, _ = od2n(
        "study", design("[vary]\nfleet = [2, 3]\n[run]\ndays = 1"), "--out", out
    )
    assert (status, " km" in printed, "empty km" in printed) == (0, True, False)
    assert od2n("report", out)[0] == 0


@pytest.fixture
def known_days(monkeypatch):
    """At no notice five vehicles are enough, at 10 minutes four, and at 30 no fleet is."""

    def run_grid(grid, *_):
        (settings,), labels = grid.design.scenarios, grid.design.labels
        fleet, notice = settings.fleet, settings.notice
        km = 500 if notice else 100 + 20 * abs(fleet - 7)
        row = dict.fromkeys(FIGURES, 1.0) | {"vehicle_km": km, "unserved_too_far": 0}
        row["line_hours"] = row["line_cost"] = 0.0
        row["service_rate"] = {0: fleet / 5, 10: fleet / 4, 30: 0.5}[notice]
        row["window_cost"] = settings.cost_per_km * km + settings.cost_per_hour * fleet
        return pl.DataFrame(
            labels | {"day": 0, "scenario": 0, "rule": "any", "simulated": True} | row
        )

    monkeypatch.setattr(sizing, "run_grid", run_grid)


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ({}, (4, 10, None)),
        ({"cost_per_hour": 10}, (4, 10, 40)),
        ({"cost_per_km": 1, "cost_per_hour": 30}, (5, 0, 290)),
        ({"cost_per_km": 1, "cost_per_hour": 10}, (7, 0, 170)),
    ],
)
def test_the_cheapest_fleet_and_notice_are_found(known_days, hamlet, prices, expected):
    found = size(**hamlet, **prices, notices=[30, 0, 10], max_fleet=12, days=1)
    assert (found.fleet, found.notice, found.window_cost) == expected
    assert "No fleet of up to 12 serves 95% on average at a notice of 30 min" in repr(found)


def test_a_search_among_notices_is_stored_and_resumed(od2n, hamlet, tmp_path, monkeypatch):
    flags = ["size", *as_flags(hamlet), "--days", 2, "--target", 0.6, "--max-fleet", 3]
    flags += ["--try-notice", 10, "--try-notice", 30, "--cost-per-hour", 10, "--out", tmp_path]
    status, printed, _ = od2n(*flags)
    assert (status, "at a notice of 30 min, for " in printed) == (0, True)
    assert set(pl.read_csv(tmp_path / "summary.csv")["notice"]) == {10, 30}
    monkeypatch.setattr(grid, "plan_days", pytest.fail)
    assert od2n(*flags)[1] == printed


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"shifts": "shifts.csv"}, "--shifts sets the fleet"),
        ({"notices": [-1]}, "--try-notice -1"),
        ({"notices": 5}, "list of minutes"),
        ({"notices": [0], "notice": 5}, "Keep one"),
        ({"notices": [30], "max_fleet": 2}, "No notice will do"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(known_days, hamlet, keywords, words):
    with pytest.raises(InputError, match=words):
        size(**{name: value for name, value in hamlet.items() if name != "fleet"}, **keywords)
