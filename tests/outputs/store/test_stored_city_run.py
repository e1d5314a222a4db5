"""run_city_v1 holds a run with streets, traffic, walks and a fixed line, in format version 1."""

import json
import shutil
from pathlib import Path

import pytest

from od2n_jax import Run

STORED = Path(__file__).parents[1] / "run_city_v1"


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    return Path("run")


def test_it_opens_whole_and_verifies(stored, od2n):
    run = Run.load(stored)
    assert len(run.walks) > 0 and run.legs["route"].count() > 0
    run.save("again")
    for path in stored.iterdir():
        if path.name != "stress.json":
            assert Path("again", path.name).read_bytes() == path.read_bytes()
    assert "OpenStreetMap" in Path("again/report.html").read_text(encoding="utf-8")
    assert od2n("verify", stored)[0] == 0


def test_a_new_stress_test_has_all_that_the_stored_one_has(stored, od2n):
    then = json.loads((stored / "stress.json").read_text())
    assert od2n("stress", stored, "--samples", 20)[0] == 0
    now = json.loads((stored / "stress.json").read_text())
    assert then.keys() <= now.keys()
    assert [now[key] for key in ("changes", "run_sha256")] == [then["changes"], then["run_sha256"]]
