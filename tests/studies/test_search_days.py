import shutil
from pathlib import Path

import jax
import polars as pl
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


def test_a_study_that_an_earlier_search_began_says_that_it_mixes_two(design, od2n, tmp_path):
    out = shutil.copytree(Path(__file__).with_name("study_mcts_v1"), tmp_path / "out")
    file = design("[run]\ndays = 2", planner="mcts", effort="low")
    status, table, notes = od2n("study", file, "--out", out)
    assert (status, "an earlier search planned 1 of those days" in notes) == (0, True)
    assert pl.read_csv(out / "results.csv")["search_version"].to_list() == [1, 2]
    for text in (table, (out / "report.html").read_text()):
        assert "two searches are mixed" in text
    assert "mixed" not in od2n("study", file, "--out", tmp_path / "anew")[1]
