import shutil

import pytest

from tests.outputs.small_run import STORED


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The current folder, with the small run's inputs/ and its stored result in run/."""
    folder = shutil.copytree(STORED, tmp_path / "project")
    monkeypatch.chdir(folder)
    return folder
