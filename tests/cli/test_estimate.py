import json
import os
import shutil
import subprocess
import sys

import pytest

from od2n_jax.outputs.store.estimate_folder import write_estimate
from od2n_jax.runtime.errors import InputError
from tests.hamlet import as_flags

OD2N = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()", "estimate"]
NO_NETWORK = ["unshare", "--map-root-user", "--net"]


def run(*flags, **env):
    if not shutil.which("unshare") or subprocess.call([*NO_NETWORK, "true"]):
        pytest.skip("this system cannot run a process with no network")
    command = [*NO_NETWORK, *OD2N, *map(str, flags)]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


def estimate(out, *flags):
    done = run(*flags, "--out", out)
    if "an estimate needs that device's compiler" in done.stderr:
        pytest.skip("no compiler: run python -m od2n_jax.estimate.compilers")
    assert done.returncode == 0, done.stderr
    return json.loads((out / "estimate.json").read_text()), done.stdout


@pytest.mark.parametrize("device", ["gpu", pytest.param("tpu", marks=pytest.mark.tpu_compiler)])
def test_a_run_compiles_for_an_absent_device_and_its_figures_add_up(hamlet, tmp_path, device):
    found, said = estimate(tmp_path, "--device", device, *as_flags(hamlet))
    calls, one = found["programs"]["advance"], found["per_call"]["advance"]
    assert (
        (tmp_path / "programs" / "advance.hlo")
        .read_text()
        .startswith("HloModule jit_compiled_advance")
    )
    assert found["kernel_launches"] == calls * one["kernel_launches"] > 0
    assert found["host_waits"] == 2 * calls
    assert min(found["device_bytes"], found["estimated_s"], found["host_s"]) > 0
    assert "On 1 core like this machine's" in said
    assert not found["lower_bound"]
    assert "an estimate" in said
    assert all(sentence in said for sentence in found["assumptions"])


def test_the_cpus_form_gives_only_a_lower_bound_and_says_so(hamlet, tmp_path):
    found, said = estimate(tmp_path, "--device", "gpu", "--kernels", "cpu", *as_flags(hamlet))
    assert found["lower_bound"]
    assert "at least" in said


def test_a_study_is_batched_to_fit_the_memory(hamlet, tmp_path):
    lines = [f"{name} = {json.dumps(value)}" for name, value in hamlet.items()]
    (tmp_path / "study.toml").write_text("\n".join(["[base]", *lines, "[run]", "days = 64"]))
    flags = tmp_path / "out", "--device", "gpu", "--study", tmp_path / "study.toml"
    roomy = estimate(*flags)[0]
    limit = 0.75 * roomy["device_bytes"]
    small = estimate(*flags, "--memory", roomy["device_bytes"] / 1e9)[0]
    assert small["programs"]["advance"] >= 2 * roomy["programs"]["advance"]
    assert small["device_bytes"] < limit < roomy["device_bytes"]
    assert small["host_s"] > 0


@pytest.mark.parametrize("planner", ["mcts", "paper"])
def test_training_is_the_experts_days_and_one_step(hamlet, tmp_path, planner):
    flags = as_flags(hamlet | {"planner": planner, "effort": "low"})
    found, _ = estimate(tmp_path, "--device", "gpu", "--train", "--days", 2, *flags)
    assert found["programs"]["advance"] > found["programs"]["training_step"] == 1
    products = (tmp_path / "programs" / "training_step.hlo").read_text()
    assert "highest" in products.lower()


@pytest.mark.parametrize(("device", "name"), [("gpu", "jax-cuda13-pjrt"), ("tpu", "libtpu")])
def test_a_compiler_of_the_wrong_version_is_named_with_its_cure(tmp_path, device, name):
    record = tmp_path / f"{name.replace('-', '_')}-0.0.1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {name}\nVersion: 0.0.1\n")
    path = os.pathsep.join([str(tmp_path), *filter(None, sys.path)])
    done = run("--device", device, "--out", tmp_path / "out", PYTHONPATH=path)
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert f"{name} is 0.0.1" in message
    assert message.endswith(f"-m od2n_jax.estimate.compilers {device}")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--device gpu or --device tpu"),
        ("--device gpu --study s.toml --fleet 3", "--fleet cannot be given with --study"),
        ("--device gpu --study s.toml --train", "Keep one"),
        ("--device gpu --days 3", "--days is for --train"),
        ("--device gpu --memory nan", "--memory nan"),
    ],
)
def test_flags_that_disagree_get_one_message(od2n, flags, cause):
    status, out, error = od2n("estimate", *flags.split())
    assert (status, out) == (2, "")
    assert cause in error


def test_it_replaces_only_what_an_earlier_estimate_wrote(tmp_path):
    def held():
        return {path.name: path.read_text() for path in (tmp_path / "programs").iterdir()}

    figures = {"format_version": 1}
    write_estimate(figures, {"a": "1", "b": "1", "c": "1"}, tmp_path)
    (tmp_path / "programs" / "c.hlo").write_text("mine")
    with pytest.raises(InputError, match=r"c\.hlo"):
        write_estimate(figures, {"a": "2", "c": "2"}, tmp_path)
    assert held() == {"a.hlo": "1", "b.hlo": "1", "c.hlo": "mine"}
    write_estimate(figures, {"a": "2"}, tmp_path)
    assert held() == {"a.hlo": "2", "c.hlo": "mine"}
    (tmp_path / "estimate.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match=r"estimate\.json"):
        write_estimate(figures, {"d": "3"}, tmp_path)
