"""Comparisons on days that go wrong."""

import polars as pl
import pytest

from od2n_jax import compare, evaluate
from tests.hamlet import as_flags

COUNTS = ["late", "stranded", "no_shows"]


@pytest.fixture
def wrong(hamlet, tmp_path):
    events = tmp_path / "events.csv"
    events.write_text("time,vehicle_id,event,minutes\n09:10,1,breakdown,\n09:15,,late,12\n")
    return hamlet | {"effort": "low", "delays": 20, "no_shows": 0.1, "events": events}


def test_the_table_the_file_and_the_page_show_late_and_stranded_riders(od2n, wrong, tmp_path):
    methods = [f"--method={name}" for name in ("greedy", "assignment", "static-1x2", "taxi")]
    settings, folder = wrong | {"fleet": 2}, tmp_path / "out"
    status, out, _ = od2n("compare", *as_flags(settings), *methods, "--out", folder)
    table, summary = pl.read_csv(folder / "comparison.csv"), evaluate(**settings).summary
    assert (status, "stranded" in out) == (0, True)
    figures = ["service_rate", "mean_trip_min", "vehicle_km", *COUNTS]
    assert table[figures].row(0) == pytest.approx([summary[name] for name in figures])
    assert table["late"].sum() > 0 and table["no_shows"].min() > 0
    assert table["fleet_needed"][-1] > 2
    page = (folder / "report.html").read_text()
    (folder / "report.html").unlink()
    assert od2n("report", folder)[0] == 0 and (folder / "report.html").read_text() == page
    assert "Riders delivered late" in page and "Riders stranded" in page


def test_a_harmless_disruption_changes_no_drive_and_a_calm_day_has_no_such_columns(hamlet):
    settings = hamlet | {"fleet": 2, "effort": "low", "methods": ["assignment", "static-1x2"]}
    calm, harmless = compare(**settings), compare(**settings, no_shows=1e-9, grace=0)
    assert harmless.columns == [*calm.columns, *COUNTS, "promises_kept_rate"]
    assert harmless[calm.columns].drop("run_time_s").equals(calm.drop("run_time_s"))


def test_every_method_that_promises_says_how_many_it_kept(wrong):
    table = compare(methods=["assignment", "static-1x2", "taxi"], **wrong | {"fleet": 2}, promise=5)
    assert table["promises_kept_rate"].is_between(0, 1, "none").all()


def test_the_blind_planner_runs_only_if_it_need_not_react(wrong):
    on, off = (compare(methods="blind", **wrong, walk=300, react=r) for r in ("on", "off"))
    assert on["service_rate"][0] is None and "--react off" in on["note"][0]
    assert off["service_rate"][0] > 0 and off["no_shows"][0] > 0
