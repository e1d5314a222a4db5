import os
import subprocess
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import polars as pl
import pytest

import od2n_jax
from od2n_jax.outputs.exports.sample_town import sample_files

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def _this_checkout(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


@pytest.mark.parametrize(
    "name", ["many_days", "train_policy", "search_with_mctx", "own_prior", "fair_service"]
)
def test_a_script_is_short_and_its_own_check_holds(name, tmp_path):
    path = EXAMPLES / f"{name}.py"
    lines = path.read_text().splitlines()
    assert len(lines) < 60 and lines[-1].startswith("assert")
    done = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_gravity_demand_runs_from_homes_to_jobs_and_can_be_planned(tmp_path):
    files = sample_files()
    (tmp_path / "feed.zip").write_bytes(files["feed.zip"])
    with zipfile.ZipFile(tmp_path / "feed.zip") as feed:
        home, work = pl.read_csv(feed.read("stops.txt"))[[0, -1]].to_dicts()
    (tmp_path / "grid.csv").write_text(
        "lat,lon,population,jobs\n"
        f"{home['stop_lat']},{home['stop_lon']},500,NA\n{work['stop_lat']},{work['stop_lon']},0,90\n"
    )
    command = [sys.executable, EXAMPLES / "gravity_demand.py", "feed.zip", "grid.csv", "made"]
    subprocess.run([*command, "--stops", "2", "--trips-per-hour", "30"], cwd=tmp_path, check=True)
    made = {name: tmp_path / "made" / f"{name}.csv" for name in ("stops", "od_matrix")}
    assert pl.read_csv(made["od_matrix"]).rows() == [(home["stop_id"], work["stop_id"], 30)]
    assert od2n_jax.evaluate(**made, planner="greedy", fleet=1, end="10:00").summary["served"] > 0
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert again.returncode == 2 and "exists already" in again.stderr


def test_the_notebook_shows_progress_a_map_a_fleet_size_and_a_plot(tmp_path):
    notebook = nbformat.read(EXAMPLES / "fleet_size.ipynb", 4)
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            shown.extend(message["content"].get("data", {}).items())
            return super().process_message(message, *rest)

    Client(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for kind, words in (
        ("text/html", "<progress value="),
        ("text/html", "<iframe"),
        ("text/plain", "Smallest fleet that serves 90% on average"),
        ("image/png", "iVBOR"),
    ):
        assert any(kind == given and words in content for given, content in shown), words
