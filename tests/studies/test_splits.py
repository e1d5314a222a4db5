"""A study in real processes: on two devices, on two hosts, and killed."""

import os
import signal
import socket
import subprocess
import sys
import time

import polars as pl
import pytest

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


def two_hosts(file, out, odd=None, *changes):
    """The process numbered `odd` gets these arguments in place of the file and the folder."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", 2]
    return [
        start(*(changes if k == odd else (file, out)), *flags, "--process", k, "--batch", 1)
        for k in range(2)
    ]


def untimed(folder):
    return pl.read_csv(folder / "results.csv", infer_schema=False).drop("plan_s")


def test_two_hosts_give_the_results_of_one(design, tmp_path):
    study(file := design(GRID), tmp_path / "one")
    for number, process in enumerate(two_hosts(file, tmp_path / "two")):
        assert f"in process {number} of 2" in finish(process)
    assert untimed(tmp_path / "two").equals(untimed(tmp_path / "one"))
    assert (tmp_path / "two/summary.csv").read_bytes() == (
        tmp_path / "one/summary.csv"
    ).read_bytes()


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
    assert untimed(out).equals(untimed(tmp_path / "whole"))


@pytest.mark.parametrize("odd", [0, 1])
@pytest.mark.parametrize("fault", ["study", "stops", "device", "out"])
def test_bad_input_in_one_process_ends_both_with_its_message(design, tmp_path, fault, odd):
    file, out, other = design(GRID), tmp_path / "out", tmp_path / "other.toml"
    other.write_text(file.read_text().replace("stops.csv", "lost.csv"))
    changes, cause = {
        "study": ((tmp_path / "lost.toml", out), "lost.toml"),
        "stops": ((other, out), "lost.csv"),
        "device": ((file, out, "--device", "gpu"), "--device gpu"),
        "out": ((file, tmp_path / "elsewhere"), "process 1 does not see"),
    }[fault]
    hosts = two_hosts(file, out, odd, *changes)
    try:
        said = [process.communicate(timeout=50)[0] for process in hosts]
    finally:
        for process in hosts:
            process.kill()
    assert [process.returncode for process in hosts] == [2, 2], said
    for text in said:
        assert cause in text.splitlines()[-1]
        assert text.count("Error") == 1
    assert not list(tmp_path.glob("*/.od2n-*.shared"))


def test_sigterm_ends_a_process_of_a_job(design, tmp_path):
    hosts = two_hosts(design(GRID.replace("24", "2000")), tmp_path / "out")
    try:
        next(line for line in hosts[1].stdout if "in process 1 of 2" in line)
        hosts[1].terminate()
        assert hosts[1].wait(timeout=10) == -signal.SIGTERM
    finally:
        for process in hosts:
            process.kill()
            process.communicate()
