"""Real processes beside a mock plug-in of JAX, which notes that it was loaded and then fails."""

import json
import os
import subprocess
import sys

import pytest

from tests.hamlet import as_flags

PLUGIN = """
import json, os, pathlib
from jax._src import xla_bridge

pathlib.Path(__file__).with_name("loaded.json").write_text(json.dumps(
    {name: value for name, value in os.environ.items() if name.startswith(("TPU_", "XLA_"))}
))

def fail(*_):
    raise RuntimeError("the mock driver is too old")

def register():
    xla_bridge.register_backend_factory("rocm", fail, priority=500, fail_quietly=False)

"""
FAULTS = {"import": "fail()", "initialize": "initialize = fail", "start": "initialize = register"}
OD2N = "from od2n_jax.cli.app import main; main()"
HOST = """
import json, os, sys, jax, od2n_jax

def state():
    names = "jax_platforms", "jax_default_device", "jax_default_matmul_precision"
    return dict(os.environ), [jax.config.values[name] for name in names]

import od2n_jax.api.run, sklearn
before = state()
run = od2n_jax.evaluate(**json.loads(sys.argv[1]))
print(run.summary["device"], state() == before)
"""


@pytest.fixture
def beside(tmp_path):
    """Run Python beside the plug-in. Returns the process, and the variables that it saw."""

    def run(fault, code, *args):
        (tmp_path / "jax_plugins").mkdir(exist_ok=True)
        (tmp_path / "jax_plugins" / "mock.py").write_text(PLUGIN + FAULTS[fault])
        env = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
        env["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *filter(None, sys.path)])
        command = [sys.executable, "-c", code, *map(str, args)]
        done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
        loaded = tmp_path / "jax_plugins" / "loaded.json"
        return done, json.loads(loaded.read_text()) if loaded.exists() else None

    return run


@pytest.mark.parametrize("fault", FAULTS)
def test_asking_for_the_gpu_shows_the_plugins_own_error(beside, hamlet, fault):
    done, seen = beside(fault, OD2N, "evaluate", *as_flags(hamlet), "--device", "gpu")
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert "the mock driver is too old" in message
    assert "jax[cuda12]" in message
    assert seen["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert {"TPU_SKIP_MDS_QUERY", "TPU_ACCELERATOR_TYPE", "TPU_WORKER_HOSTNAMES"} <= seen.keys()


def test_narrow_work_and_the_cpu_never_load_a_plugin(beside, hamlet, design_file):
    commands = [
        ["evaluate", *as_flags(hamlet), "--out", "run"],
        ["verify", "run"],
        ["report", "run"],
        ["check", *as_flags(hamlet)],
        ["fit", "--stops", hamlet["stops"], "--od-matrix", hamlet["od_matrix"], "--out", "model"],
        ["study", design_file, "--device", "cpu"],
    ]
    for command in commands:
        done, seen = beside("import", OD2N, *command)
        assert (done.returncode, seen) == (0, None), done.stderr


def test_a_study_tries_the_accelerator_and_says_why_it_does_without(beside, design_file):
    done, seen = beside("start", OD2N, "study", design_file)
    assert done.returncode == 0
    assert seen is not None
    assert "Running on the CPU" in done.stderr
    assert "the mock driver is too old" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("fault", ["import", "start"])
def test_a_library_call_on_the_cpu_leaves_its_hosts_settings_alone(beside, hamlet, fault):
    done, seen = beside(fault, HOST, json.dumps(hamlet | {"device": "cpu"}))
    assert (done.stdout, done.stderr) == ("cpu True\n", "")
    assert seen is not None


@pytest.fixture
def design_file(hamlet, tmp_path):
    lines = [f"{name} = {json.dumps(value)}" for name, value in hamlet.items()]
    (tmp_path / "study.toml").write_text("\n".join(["[base]", *lines, "[run]", "days = 1"]))
    return tmp_path / "study.toml"
