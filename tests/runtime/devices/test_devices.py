import os
import subprocess
import sys

import jax
import pytest

from od2n_jax.runtime.devices import cache, choice
from od2n_jax.runtime.errors import InputError

COMPILE = """
import jax
from od2n_jax.demand.forecast import forecast, nothing_seen
from od2n_jax.demand.model import blank_model
from od2n_jax.runtime.devices.choice import on_device

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.config.update("jax_num_cpu_devices", 3)
with on_device("cpu", split_cpu=True) as devices:
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.jit(lambda model: forecast(model, nothing_seen(model, 0), 0, 60))(blank_model(4))
print(len(devices), any(event.endswith("cache_hits") for event in events))
"""


def test_a_second_process_reuses_the_compilation_quietly(tmp_path):
    def run():
        env = os.environ | {"OD2N_CACHE": str(tmp_path)}
        env.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, "-c", COMPILE]
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    assert run() == "3 False\n"
    assert run() == "3 True\n"
    for entry in (tmp_path / "compiled").iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert run() == "3 False\n"
    assert run() == "3 True\n"


def test_an_absent_device_says_what_to_install():
    absent = "gpu" if jax.default_backend() == "tpu" else "tpu"
    with pytest.raises(InputError, match=f"--device {absent}.*pip install"):
        choice.on_device(absent).__enter__()


def test_the_cache_is_private_to_the_user(tmp_path, monkeypatch):
    monkeypatch.delenv("OD2N_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache._private_cache_folder()
    assert folder == tmp_path / "od2n" / "compiled"
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    assert cache._private_cache_folder() is None


@pytest.mark.parametrize("choice", ["off", "a-file/below"])
def test_a_cache_that_is_off_or_cannot_be_made_is_no_error(tmp_path, monkeypatch, choice):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OD2N_CACHE", choice)
    (tmp_path / "a-file").touch()
    assert cache._private_cache_folder() is None


def test_old_empty_and_surplus_entries_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_CACHE_BYTES", 10)
    entries = {"new": (4, 0), "empty": (0, 1), "kept": (4, 2), "surplus": (4, 3)}
    for name, (size, days) in entries.items():
        path = tmp_path / f"{name}-cache"
        path.write_bytes(b"x" * size)
        os.utime(path, (0, path.stat().st_mtime - days * 86_400))
    cache._prune(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "kept-cache"}
    os.utime(tmp_path / "kept-cache", (0, 0))
    cache._prune(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache"}
