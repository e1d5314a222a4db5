"""Studies and sizes of days that go wrong."""

import polars as pl
import pytest

from od2n_jax import InputError, differences, evaluate, size, study
from od2n_jax.reports.text.study_tables import format_results

FIGURES = ["served", "mean_trip_min", "vehicle_km", "late", "stranded", "mean_delay_min"]


@pytest.mark.parametrize("kernels", ["cpu", "accelerator"])
def test_a_batch_of_disrupted_days_gives_what_single_runs_give(hamlet, tmp_path, kernels):
    events = tmp_path / "events.csv"
    events.write_text("time,vehicle_id,event,minutes\n09:10,1,breakdown,15\n09:15,,late,6\n")
    base = hamlet | {"delays": 30, "no_shows": 0.1, "events": events, "kernels": kernels}
    listed = [
        {"fleet": 3, "react": True},
        {"fleet": 2, "react": "off"},
        {"fleet": 3, "react": "off"},
    ]
    results = study({"base": base, "scenarios": listed, "run": {"days": 2}})
    for row in results.filter(day=1).to_dicts():
        alone = evaluate(**base | listed[row["scenario"]], seed=1).summary
        assert [row[name] for name in FIGURES] == [alone[name] for name in FIGURES]
        assert row["no_show_requests"] == alone["no_shows"] > 0


def test_a_calm_scenario_is_a_baseline_for_disrupted_ones(od2n, hamlet, tmp_path):
    listed = [{"delays": 0, "no_shows": 0}, {"delays": 60, "no_shows": 0.2}]
    tables = {"base": hamlet | {"promise": 3, "grace": 0}, "scenarios": listed, "run": {"days": 2}}
    results = study(tables, tmp_path / "out")
    assert results["no_shows"].to_list() == [0, 0, 0.2, 0.2]
    wrong, less = results.filter(scenario=1), dict(differences(results)["figure", "mean"].rows())
    kept = (wrong["promises_kept"] / wrong["promises"]).mean()
    assert less["late"] == wrong["late"].mean() > 0
    assert less["promises_kept_rate"] == pytest.approx(kept - 1, abs=1e-6) and kept < 1
    assert pl.read_csv(tmp_path / "out/summary.csv")["stranded"].to_list() == [0, 0]
    assert f"{kept:.1%}" in format_results(results, ["delays", "no_shows"])
    page = (tmp_path / "out/report.html").read_text()
    assert "Promises kept" in page and "exactly on time" in page and "as they reported" not in page
    assert study(tables, tmp_path / "out").equals(results)


def test_a_fleet_is_sized_for_its_delays_and_no_fleet_makes_up_for_no_shows(hamlet):
    settings = hamlet | {"delays": 20, "react": "off", "days": 2}
    assert "stranded" in repr(size(**settings, target=0.5))
    with pytest.raises(InputError, match="no-shows"):
        size(**settings, no_shows=0.5, target=0.9)
