"""The shell scripts, with a stand-in for Python that installs nothing and logs what it is asked."""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

STAND_IN = """#!/bin/sh
case "$1 $2" in
    *_base_executable*) echo "$0" ;;
    -c*) ;;
    "-m venv") rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; echo venv >>"$LOG" ;;
    "-m pip") echo "install $7" >>"$LOG"; exit "$PIP_STATUS" ;;
    *) echo "$(pwd -P) $*" ;;
esac
"""


@pytest.fixture
def script(tmp_path):
    """Run a script of a copy of the checkout, from outside it. Returns the result and the log."""
    shutil.copytree(Path(__file__).parents[1] / "scripts", tmp_path / "my repo" / "scripts")
    (tmp_path / "my repo" / "pyproject.toml").write_text("first")
    python, log = tmp_path / "python", tmp_path / "log"
    python.write_text(STAND_IN)
    python.chmod(0o755)

    def run(name, *args, pip_status=0):
        log.write_text("")
        env = os.environ | {"PYTHON": str(python), "LOG": str(log), "PIP_STATUS": str(pip_status)}
        command = [f"my repo/scripts/{name}", *args]
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False
        )
        return done, log.read_text().splitlines()

    return run


def test_run_installs_once_and_stays_in_the_callers_folder(script, tmp_path):
    done, log = script("run", "--stops", "a b.csv")
    assert log == ["venv", "install ."]
    assert done.stdout == f"{tmp_path} {tmp_path}/my repo/scripts/evaluate.py --stops a b.csv\n"
    assert script("run")[1] == []


def test_the_tests_add_the_tools_which_then_serve_run_too(script):
    script("run")
    assert script("test")[1] == ["install .[dev]"]
    assert script("test")[1] == script("run")[1] == []


def test_a_changed_project_file_installs_again(script, tmp_path):
    script("run")
    (tmp_path / "my repo" / "pyproject.toml").write_text("second")
    assert script("run")[1] == ["install ."]


def test_an_unfinished_install_starts_afresh(script):
    done, _ = script("run", pip_status=1)
    assert (done.returncode, done.stdout) == (1, "")
    assert script("run")[1] == ["venv", "install ."]


@pytest.mark.parametrize(
    ("other", "wanted"),
    [
        ({}, True),
        ({"python_version": "3.12"}, False),
        ({"sys_platform": "darwin"}, False),
        ({"platform_machine": "aarch64"}, False),
    ],
)
def test_the_development_tools_ask_for_pynigiri_only_where_it_has_a_wheel(other, wanted):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    tools = {tool.name: tool for tool in map(Requirement, project["optional-dependencies"]["dev"])}
    with_wheel = {"python_version": "3.11", "sys_platform": "linux", "platform_machine": "x86_64"}
    assert tools["pynigiri"].marker.evaluate(with_wheel | other) == wanted
