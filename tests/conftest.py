"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

from tests.hamlet import write_hamlet

DATA = Path(os.environ.get("OD2N_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data. A test that asks for it is skipped where it is absent."""
    if not DATA.is_dir():
        pytest.skip(f"no public data at {DATA}: set OD2N_DATA")
    return DATA


@pytest.fixture(scope="session")
def hamlet(tmp_path_factory):
    """The settings of a small simulated morning."""
    return write_hamlet(tmp_path_factory.mktemp("hamlet"))


@pytest.fixture
def od2n(capsys):
    """Run a command in this process. Returns its exit status, standard output and error."""
    from od2n_jax.cli.app import main

    def run(*args):
        with pytest.raises(SystemExit) as stopped:
            main([str(arg) for arg in args])
        return stopped.value.code, *capsys.readouterr()

    return run


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips-with-data",
        action="store_true",
        help="fail if a test is skipped although the folder of public data exists",
    )


def pytest_configure():
    # The tests neither read the user's compilation cache nor fill it.
    os.environ["OD2N_CACHE"] = "off"
    # The cases are small, so compiling takes longer than running.
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")


def pytest_sessionfinish(session):
    if session.config.getoption("--no-skips-with-data") and DATA.is_dir():
        terminal = session.config.pluginmanager.get_plugin("terminalreporter")
        if terminal is not None and terminal.stats.get("skipped"):
            terminal.write_line(f"\nNo test may be skipped where {DATA} exists.", red=True)
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
