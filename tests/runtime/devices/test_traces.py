"""Commands that share their traced programs."""

import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

from od2n_jax import evaluate
from od2n_jax.runtime.devices import backends, traces
from od2n_jax.runtime.devices.kernels import kernels


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """It runs a program as a fresh command would, and returns whether that was traced."""
    monkeypatch.setattr(backends, "_unaltered_since", time.time())
    monkeypatch.setattr(traces, "folder_in_use", lambda: tmp_path)

    def run(given, name="double"):
        traced = []

        def double(value):
            traced.append(value)
            return {"twice": 2 * value}

        found = jax.jit(lambda of: traces.traced_once(double, name, (of,), {"twice": 0}))(given)
        np.testing.assert_array_equal(found["twice"], 2 * given)
        return bool(traced)

    return run


def test_only_the_same_program_of_the_same_code_is_reused(doubled, monkeypatch):
    assert [doubled(np.arange(3)), doubled(np.arange(1, 4))] == [True, False]
    assert doubled(np.arange(4)) and doubled(np.ones(3)) and doubled(np.arange(3), "other")
    with jax.enable_x64():
        assert doubled(np.arange(3, dtype=np.int32))
    with kernels("cpu"):
        assert doubled(np.arange(3)) and doubled(np.arange(3))
    monkeypatch.setattr(traces, "_code", lambda _: "edited")
    assert doubled(np.arange(3))


def test_a_trace_that_was_cut_short_is_made_again(doubled, tmp_path):
    doubled(np.arange(3))
    (entry,) = tmp_path.glob("trace-*")
    entry.write_bytes(entry.read_bytes()[:50])
    assert [doubled(np.arange(3)), doubled(np.arange(3))] == [True, False]


def test_a_program_that_may_have_changed_the_package_traces_anew(doubled):
    with backends.as_command():
        assert doubled(np.arange(3)) and doubled(np.arange(3))


def test_code_that_was_edited_after_the_command_began_stores_nothing(doubled, monkeypatch):
    monkeypatch.setattr(backends, "_unaltered_since", 1.0)
    assert doubled(np.arange(3)) and doubled(np.arange(3))


def test_commands_plan_the_same_from_a_stored_trace(hamlet, tmp_path):
    flags = hamlet | {"planner": "mcts", "simulations": 8, "end": "09:20"}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    command = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()", "evaluate"]
    env, written = os.environ | {"OD2N_CACHE": str(tmp_path), "JAX_NUM_CPU_DEVICES": "2"}, []
    del env["JAX_COMPILATION_CACHE_DIR"]
    for seed in (0, 1):
        own = f"--seed={seed}", "--out", tmp_path / "run"
        subprocess.run([*command, *words, *own], env=env, check=True)
        written.append(
            {path: path.stat().st_mtime_ns for path in tmp_path.glob("compiled/trace-*")}
        )
    assert len(written[0]) == 2 and written[0] == written[1]
    evaluate(**flags | {"seed": 1}, out=tmp_path / "anew")
    tables = ((tmp_path / name / "timetable.csv").read_text() for name in ("run", "anew"))
    assert len(set(tables)) == 1
