"""A study in real processes: on two devices, on two hosts, and killed."""

import os
import socket
import subprocess
import sys
import time

from od2n_jax import study

GRID = "[vary]\nfleet = [2, 3]\n[run]\ndays = 24"


def start(file, out, *flags, devices=1):
    command = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()", "study", file]
    return subprocess.Popen(
        [*command, "--out", out, *map(str, flags)],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process):
    said = process.communicate(timeout=600)[0]
    assert process.returncode == 0, said
    return said


def two_hosts(file, out):
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", 2]
    return [start(file, out, *flags, "--process", k, "--batch", 1) for k in range(2)]


def test_two_hosts_give_the_results_of_one(design, tmp_path):
    study(file := design(GRID), tmp_path / "one")
    for number, process in enumerate(two_hosts(file, tmp_path / "two")):
        assert f"in process {number} of 2" in finish(process)
    for name in ("results.csv", "summary.csv"):
        assert (tmp_path / "two" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


def test_after_its_hosts_are_lost_a_study_resumes_on_two_devices(design, tmp_path):
    study(file := design(GRID), tmp_path / "whole")
    out = tmp_path / "cut"
    hosts = two_hosts(file, out)
    while not any(out.glob("batches/*.safetensors")) and hosts[0].poll() is None:
        time.sleep(0.01)
    for process in hosts[::-1]:
        process.kill()
        process.communicate()
    assert not (out / "results.csv").exists()
    said = finish(start(file, out, devices=2))
    assert "Resuming" in said
    assert "2 CPU devices" in said
    assert (out / "results.csv").read_bytes() == (tmp_path / "whole" / "results.csv").read_bytes()
