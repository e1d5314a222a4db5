"""Compile evaluation, a study and training for an A100 and a TPU v5e, and fail past a budget.

.venv/bin/python scripts/check_budgets.py [--jobs N] [[--save] [--device gpu|tpu] | CASE ...]
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

# Run by its path, a script does not see the folder that holds eval/.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from eval.tables import show
from od2n_jax.estimate.compilers import install
from od2n_jax.runtime.devices.choice import usable_cores
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import write_atomically

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("OD2N_DATA") or ROOT.parent / "shared" / "data")
RESULT = ROOT / "eval" / "results" / "budgets.json"
COMMAND = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()", "estimate"]
RULES = "--seats 8 --dwell 20 --transfer-time 60 --max-transfers 2"
HIGH = "--fleet 10 --effort high"
# Streets only change the table of driving times, so they need no case.
CITY = "--walk 500 --fixed-lines subway.zip --fixed-lines-date 2018-09-13 --traffic traffic.csv"
SUBWAY = DATA / "nyc-subway" / "nyc_subway.zip"
TRAFFIC = "time,factor\n00:00,1\n10:00,1.2\n12:00,0.9\n"
STUDIES = {
    "study.toml": "[run]\ndays = 256\n",
    "operator.toml": "[base]\nseats = 16\ndwell = 20\ntransfer_time = 60\nmax_transfers = 2\n"
    "[run]\ndays = 256\n",
}

Figures = dict[str, Any]


class Case(NamedTuple):
    """The simulated Manhattan morning under some flags. No case may hold an uncounted loop."""

    device: str
    flags: str
    seconds: float
    launches: float | None = None
    waits: float | None = None
    gigabytes: float | None = None
    times: str | None = None  # the case of whose launches and waits the budgets are multiples


CASES = {
    "mcts": Case("gpu", "", 11.5, 1.42e6, 10_000),
    "mcts-high": Case("gpu", HIGH, 30, 4e6, 10_000),
    "paper": Case("gpu", "--planner paper", 20, 10e6, 20_000),
    "study": Case("gpu", "--study study.toml", 250, None, 1.2, 40, times="mcts"),
    "mcts-rules": Case("gpu", RULES, 30, 4e6, 10_000),
    "mcts-high-rules": Case("gpu", f"{HIGH} {RULES}", 70, 8e6, 10_000),
    "paper-rules": Case("gpu", f"--planner paper {RULES}", 25, 20e6, 20_000),
    "study-operator": Case("gpu", "--study operator.toml", 1000, None, 2, 60, times="study"),
    "mcts-notice": Case("gpu", "--notice 0", 15, 2e6, 10_000),
    "mcts-high-notice": Case("gpu", f"{HIGH} --notice 0", 35, 4e6, 10_000),
    "mcts-city": Case("gpu", CITY, 15, 4e6, 20_000),
    "mcts-high-city": Case("gpu", f"{HIGH} {CITY}", 35, 8e6, 20_000),
    "paper-city": Case("gpu", f"--planner paper {CITY}", 20, 20e6, 40_000),
    "futures-1": Case("gpu", "--futures 1", 15),
    "futures-256": Case("gpu", "--futures 256", 15, 1, 1, times="futures-1"),
    "training": Case("gpu", "--train --fleet 10", 25, gigabytes=40),
    "tpu-mcts": Case("tpu", "", 35, waits=10_000, gigabytes=16),
    "tpu-study": Case("tpu", "--study study.toml", 2500, gigabytes=16),
    "tpu-training": Case("tpu", "--train --fleet 10", 80, gigabytes=16),
}


@cache
def no_network() -> list[str]:
    """A prefix that runs a command with no network, where the system allows that."""
    prefix = ["unshare", "--map-root-user", "--net"]
    allowed = shutil.which("unshare") and not subprocess.call(
        [*prefix, "true"], stderr=subprocess.DEVNULL
    )
    return prefix if allowed else []


def measure(scratch: Path, name: str) -> Figures:
    case, began = CASES[name], time.perf_counter()
    flags = ["--device", case.device, *case.flags.split(), "--out", name]
    done = subprocess.run(
        [*no_network(), *COMMAND, *flags], cwd=scratch, capture_output=True, text=True, check=False
    )
    print(f"{name} took {time.perf_counter() - began:.0f} s.", file=sys.stderr, flush=True)
    if done.returncode:
        return {"error": done.stderr}
    return json.loads((scratch / name / "estimate.json").read_bytes())


def budgets(name: str, found: dict[str, Figures]) -> dict[str, float]:
    case = CASES[name]
    limits = {"kernel_launches": case.launches, "host_waits": case.waits}
    of = found[case.times] if case.times else dict.fromkeys(limits, 1)
    memory = {"device_bytes": int(case.gigabytes * 1e9)} if case.gigabytes else {}
    counts = {key: int(most * of[key]) for key, most in limits.items() if most and key in of}
    return {"estimated_s": case.seconds, **counts, **memory}


def breaches(name: str, found: dict[str, Figures]) -> Iterator[str]:
    figures = found[name]
    if "error" in figures:
        yield f"{name} did not compile:\n{figures['error']}"
        return
    if figures["lower_bound"]:
        yield f"{name} holds a loop of unknown length, so it cannot be counted."
    for key, most in budgets(name, found).items():
        if figures[key] > most:
            yield f"{name} has {figures[key]:,} {key}, over its budget of {most:,}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--save", action="store_true", help="write eval/results/budgets.json")
    parser.add_argument("--device", choices=("gpu", "tpu"), help="only the cases of this device")
    parser.add_argument("--jobs", type=int, default=min(usable_cores(), 4), help="cases at once")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if options.cases and (options.save or options.device):
        parser.error("--save and --device take no cases")
    if options.save and options.device == "tpu":
        parser.error("--save with --device tpu would drop the A100's results")
    if options.jobs < 1:
        parser.error("--jobs must be 1 or more")
    asked = options.cases or [
        name for name in CASES if options.device in (None, CASES[name].device)
    ]
    needed = set(asked)
    for name in reversed(CASES):  # a case comes after the one that its budgets are multiples of
        needed |= {CASES[name].times or name} if name in needed else set()
    names = [name for name in CASES if name in needed]
    if not SUBWAY.exists() and not options.save:
        print(f"There is no {SUBWAY}, so the cases with it are left out.", file=sys.stderr)
        names = [name for name in names if CITY not in CASES[name].flags]
    try:
        for device in sorted({CASES[name].device for name in names}):
            install(device)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.jobs) as pool:
        for name, text in STUDIES.items():
            Path(scratch, name).write_text(text)
        Path(scratch, "traffic.csv").write_text(TRAFFIC)
        Path(scratch, "subway.zip").symlink_to(SUBWAY.resolve())
        found = dict(zip(names, pool.map(partial(measure, Path(scratch)), names), strict=True))
    cases = {
        name: {"flags": CASES[name].flags, "budgets": budgets(name, found)}
        | {key: value for key, value in figures.items() if key != "program_sha256"}
        for name, figures in found.items()
    }
    show("budgets", {name: case for name, case in cases.items() if "error" not in case})
    if options.save:
        write_atomically(RESULT, (json.dumps(cases, indent=1) + "\n").encode())
    sys.exit("\n".join(line for name in names for line in breaches(name, found)) or None)


if __name__ == "__main__":
    main()
