import re
import subprocess
import sys
from pathlib import Path

import pytest

from od2n_jax import Settings, __version__
from od2n_jax.cli.app import COMMANDS
from od2n_jax.cli.flags import repeat_file_flags
from od2n_jax.scenario.settings import flag
from od2n_jax.scenario.settings.fields import uses

ROOT = Path(__file__).parents[2]


def test_no_help_page_imports_a_heavy_library():
    code = """
import contextlib, sys
from od2n_jax.cli.app import COMMANDS, main
for words in [[], *([command] for command in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
sys.exit(" ".join({"jax", "numpy", "polars", "scipy", "sklearn"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Usage: od2n") == 1 + len(COMMANDS)


def test_version(od2n):
    assert od2n("--version") == (0, f"od2n {__version__}\n", "")


def test_every_setting_is_a_flag_in_the_help_and_in_the_manual(od2n):
    flags = {flag(name) for name, of in Settings.model_fields.items() if not uses(of).python}
    assert set(re.findall(r"^  (--[\w-]+)", od2n("evaluate", "--help")[1], re.M)) == flags
    manual = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(--[\w-]+)", manual, re.M)) == flags


def test_the_evaluate_script_is_the_same_command():
    script = [sys.executable, ROOT / "scripts" / "evaluate.py", "--fleet", "few"]
    done = subprocess.run(script, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (2, "Error: --fleet few: give a whole number.\n")


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("--history a b c --fleet 3", "--history a --history b --history c --fleet 3"),
        ("--requests a b --history c", "--requests a --requests b --history c"),
        ("--stops a b", "--stops a b"),
    ],
)
def test_a_glob_that_the_shell_expanded_gives_all_its_files(typed, read):
    assert repeat_file_flags(typed.split()) == read.split()


@pytest.mark.parametrize(
    "args", [["evaluat"], ["evaluate", "--flet", "3"], ["evaluate", "--fleet"]]
)
def test_a_mistyped_command_exits_with_2(od2n, args):
    status, out, err = od2n(*args)
    assert (status, out) == (2, "")
    assert err.count("Error:") == 1
