import os
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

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
