"""Run the manual's `sh` and `python` blocks as they are written, each page in a folder of its own.

    .venv/bin/python scripts/check_manual.py [PAGE ...]

A page is a path, or the end of one, such as `first-hour` or `results/paper`. Its folder is like a
fresh clone that has been set up: it has no input files and no public data.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from od2n_jax.runtime.devices.choice import usable_cores

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^( *)```(sh|python)\n(.*?)^\1```", re.M | re.S)
VARIABLE = re.compile(r'^[A-Z_]+=(?:"[^"]*"|\S+)\n', re.M)  # which later blocks of a page may use
# The real scripts would install the packages again, and run the whole suite, for every page.
SCRIPTS = {"setup": "", "run": 'exec od2n evaluate "$@"', "test": "exec pytest --version"}


def prepare(folder: Path) -> None:
    for name in ("examples", "eval"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / ".venv").symlink_to(sys.prefix)
    (folder / "scripts").mkdir()
    for name, text in SCRIPTS.items():
        (folder / "scripts" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "scripts" / name).chmod(0o755)


def check(scratch: Path, page: Path) -> bool:
    """Whether every block of the page ran, in order."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    if not blocks:
        return True
    name, began = os.path.relpath(page, ROOT), time.perf_counter()
    folder = Path(tempfile.mkdtemp(dir=scratch), "checkout")
    prepare(folder)
    env = os.environ | {
        "PATH": f"{Path(sys.prefix, 'bin')}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "OD2N_CACHE": os.environ.get("OD2N_CACHE") or str(scratch / "cache"),
    }
    env.pop("OD2N_DATA", None)
    variables = ""
    for _, language, text in blocks:
        command, program = [sys.executable], textwrap.dedent(text)
        if language == "sh":
            command, program = ["sh", "-eu"], variables + program
            variables = "".join(VARIABLE.findall(program))
        done = subprocess.run(
            [*command, "-c", program],
            cwd=folder,
            env=env,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            print(f"{name} FAILED at:\n{text}\n{done.stdout}{done.stderr}", flush=True)
            return False
    print(f"{name}: ran in {time.perf_counter() - began:.0f} s.", flush=True)
    return True


def named(word: str) -> list[Path]:
    if Path(word).is_file():
        return [Path(word).resolve()]
    if found := [page for page in PAGES if page.match(f"{word.removesuffix('.md')}.md")]:
        return found
    raise argparse.ArgumentTypeError(f"the manual has no page {word}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pages", nargs="*", type=named, metavar="PAGE", help="by default all")
    pages = [page for found in parser.parse_args().pages for page in found] or PAGES
    workers = min(usable_cores(), 4)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(workers) as pool:
        passed = list(pool.map(partial(check, Path(scratch)), pages))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
