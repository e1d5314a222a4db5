"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("OD2N_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data. A test that asks for it is skipped where it is absent."""
    if not DATA.is_dir():
        pytest.skip(f"no public data at {DATA}: set OD2N_DATA")
    return DATA.resolve()
