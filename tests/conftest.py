"""Fixtures for the whole suite."""

import gc
import json
import os
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.hamlet import write_hamlet

DATA = Path(os.environ.get("OD2N_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
# The cases are small, so compiling takes longer than running. At level 0 it is the other way round.
# XLA aborts on a flag that it does not know, and a later release may drop the last one.
QUICK_COMPILING = (
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
    " --xla_cpu_parallel_codegen_split_count=1"
) + " --xla_cpu_use_fusion_emitters=false" * (version("jaxlib") == "0.10.2")
# An entry that another process is still writing fails its checksum, and JAX compiles instead.
HALF_WRITTEN = "ignore:Error reading persistent compilation cache"
QUICK = {
    "api": ["api/test_functions.py::slip", "api/test_functions.py::keywords_come_before"],
    "applications": ["applications/test_applications.py::brute_force"],
    "baselines": ["baselines/test_rivals.py::the_judge", "baselines/test_rivals.py::taxis_needed"],
    "cli": ["cli/test_app.py", "cli/test_check.py"],
    "comparison": ["comparison/test_comparison.py::unknown"],
    "estimate": ["estimate/test_launches.py"],
    "demand": ["demand/test_days.py", "demand/test_files.py"],
    "env": ["env/test_env.py::absorbs"],
    "inputs": [
        "inputs/formats/test_tables.py",
        "inputs/formats/test_times.py",
        "inputs/trips/test_trips.py",
    ],
    "live": ["live/test_dispatcher.py::is_due", "live/test_dispatcher.py::damaged"],
    "network": ["network/test_substrate.py", "network/test_graph.py::wait_limit_is_inclusive"],
    "outputs": ["outputs/store/test_folder.py", "outputs/store/test_stress.py::first_release"],
    "parts": ["parts/test_prior.py::same_logits"],
    "planners": [
        "planners/rounds/test_edits.py::a_swap",
        "planners/rounds/test_teams.py::neighbours",
    ],
    "prior": ["prior/test_files.py::same_logits", "prior/test_imitation.py::learns_a_rule"],
    "reports": ["reports/test_report.py::stored_run"],
    "routing": ["routing/test_router.py::inclusive", "routing/test_router.py::fewer_changes"],
    "runtime": [
        "runtime/files/test_storage.py",
        "runtime/console/test_terminal.py",
        "test_grammar.py",
    ],
    "scenario": ["scenario/test_settings.py"],
    "search": ["search/test_waves.py::one_wave"],
    "server": ["server/test_command.py::said_at_once"],
    "simulation": ["simulation/test_delays.py", "simulation/test_promises.py"],
    "studies": ["studies/test_study.py::same_days", "studies/test_size.py::few_tries"],
    "training": ["training/test_train.py::nonsense"],
}
"""What --quick runs of each package: whole files, or the tests whose names hold some words."""

_QUICK = [
    (Path(__file__).parent / file, words)
    for file, _, words in (entry.partition("::") for each in QUICK.values() for entry in each)
]


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Each compiled kernel holds memory maps. Past Linux's 65,530 for a process, XLA aborts."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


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
def design(tmp_path):
    """Write a study of the hamlet, with more settings in [base] and its other tables as text."""
    settings = write_hamlet(tmp_path)
    settings |= {name: f"{name}.csv" for name in ("stops", "travel_times", "od_matrix")}

    def write(tables, **base):
        lines = [f"{k} = {json.dumps(v)}" for k, v in (settings | base).items() if v is not None]
        (tmp_path / "study.toml").write_text("\n".join(["[base]", *lines, tables]))
        return tmp_path / "study.toml"

    return write


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The current folder, with the small run's inputs/ and its stored result in run/."""
    from tests.outputs.small_run import STORED

    folder = shutil.copytree(STORED, tmp_path / "project")
    monkeypatch.chdir(folder)
    return folder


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
    parser.addoption("--quick", action="store_true", help="run a few tests of every package")


def pytest_ignore_collect(collection_path, config):
    """Importing the other files would take much of the time."""
    if config.getoption("--quick") and collection_path.match("test_*.py"):
        return all(collection_path != path for path, _ in _QUICK) or None
    return None


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        items[:] = [
            item
            for item in items
            if any(item.path == path and words in item.name for path, words in _QUICK)
        ]


def pytest_configure(config):
    # Tracing makes millions of objects, and by default Python looks for cycles after every 700.
    gc.set_threshold(50_000, 20, 20)
    config.addinivalue_line("filterwarnings", HALF_WRITTEN)
    if not hasattr(config, "workerinput"):
        share_compilations(config)


def share_compilations(config):
    """Give this run a cache of its own, which its workers and their subprocesses inherit."""
    folder = tempfile.TemporaryDirectory(prefix="od2n-compiled-", ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    # JAX's own setting also reaches the tests that call the core directly.
    settings = {
        "jax_compilation_cache_dir": folder.name,
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    for name, value in settings.items():
        os.environ[name.upper()] = str(value)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)
    # A test that takes those away must still not reach the user's cache.
    os.environ["OD2N_CACHE"] = "off"
    theirs = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = f"{theirs},{HALF_WRITTEN}" if theirs else HALF_WRITTEN
    os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)


def pytest_sessionfinish(session):
    if session.config.getoption("--no-skips-with-data") and DATA.is_dir():
        terminal = session.config.pluginmanager.get_plugin("terminalreporter")
        if terminal is not None and terminal.stats.get("skipped"):
            terminal.write_line(f"\nNo test may be skipped where {DATA} exists.", red=True)
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
