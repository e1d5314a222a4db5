"""What the benchmarks share: the data, the machine, days played in parallel, and result files.

Under `tiny_runs`, a benchmark takes the same steps on very little, to show that it still works.
"""

import argparse
import json
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.statistics import interval
from od2n_jax.runtime.devices.choice import on_device, usable_cores
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import write_atomically

if TYPE_CHECKING:
    from od2n_jax.api.run import Run

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("OD2N_DATA") or ROOT.parent / "shared" / "data")
COMMAND = [sys.executable, "-c", "from od2n_jax.cli.app import main; main()"]
MANY_STOPS = 670
REQUESTS_AN_HOUR = 850

Flags = dict[str, Any]
Figures = dict[str, list[float]]
"""Served (%), trip (minutes) and so on, one value a day."""

REFERENCE: Flags = {
    "stops": DATA / "manhattan-2024" / "stops.csv",
    "history": DATA / "manhattan-2024" / "history.csv",
    "requests": DATA / "manhattan-2024" / "day.csv",
}


_T = TypeVar("_T")
_TINY_FLEET, _TINY_MINUTES, _TINY_STOPS, _TINY_LEAST_SAMPLE = 10, 15, 67, 0.05
_SEARCH_FLAGS = ("futures", "rescue", "simulations")
_tiny_folder: Path | None = None


@contextmanager
def tiny_runs(folder: Path) -> Iterator[None]:
    """Benchmarks started within are tiny, stay in this process, and write only to the folder.

    Their days have one size, and `greedy` plans nearly all, so they share a few quick compilations.
    """
    global _tiny_folder
    before, _tiny_folder = _tiny_folder, folder
    try:
        yield
    finally:
        _tiny_folder = before


def is_tiny() -> bool:
    return _tiny_folder is not None


def size(whole: _T, tiny: _T) -> _T:
    return tiny if is_tiny() else whole


def few(cases: Iterable[_T], tiny: int = 1) -> list[_T]:
    """All the cases or, in a tiny run, so many of the last."""
    return list(cases)[size(0, -tiny) :]


def sized(flags: Flags, *, keep_planner: bool = False) -> Flags:
    """The flags themselves or, in a tiny run, a quarter of an hour of their day, by `greedy`."""
    if not is_tiny():
        return flags
    from od2n_jax.scenario.settings import parse_settings

    whole = parse_settings(flags)
    hour, minute = divmod(whole.start_s // 60 + _TINY_MINUTES, 60)
    tiny = flags | {"end": f"{hour:02}:{minute:02}", "effort": "low"}
    tiny["fleet"] = whole.fleet and _TINY_FLEET
    if "sample" in flags:
        tiny["sample"] = max(flags["sample"], _TINY_LEAST_SAMPLE)
    if keep_planner:
        return tiny
    return {k: v for k, v in tiny.items() if k not in _SEARCH_FLAGS} | {"planner": "greedy"}


def output(path: str) -> Path:
    """Where to write what belongs at that path of the repository."""
    return (_tiny_folder or ROOT) / path


class Trial(NamedTuple):
    """One planner on several days."""

    flags: Flags
    days: Sequence[Flags]  # the flags that differ: a seed, and perhaps a date
    change: Callable[[Any], Any] | None = None  # to the planner, where no flag makes it

    def runs(self) -> Iterator["Run"]:
        from od2n_jax.api.evaluation import run_scenario
        from od2n_jax.planners.simple import Greedy
        from od2n_jax.scenario.loading import load_scenario
        from od2n_jax.scenario.named_planners import make_planner
        from od2n_jax.scenario.settings import parse_settings

        for day in self.days:
            settings = parse_settings(sized(self.flags | day, keep_planner=True))
            with on_device(settings.device):
                scenario = load_scenario(settings)
                planner = make_planner(settings, scenario.service, scenario.stops.ids)
                planner = self.change(planner) if self.change else planner
                yield run_scenario(scenario, planner=size(planner, Greedy()))


def seeds(count: int, first: int = 0) -> list[Flags]:
    return [{"seed": seed} for seed in few(range(first, first + count))]


def play(trial: Trial) -> Figures:
    summaries = [run.summary for run in trial.runs()]
    return {
        "served": [100 * day["service_rate"] for day in summaries],
        "trip_min": [day["mean_trip_min"] for day in summaries],
        "wait_min": [day["mean_wait_min"] for day in summaries],
    }


def compare_methods(flags: Flags, methods: Sequence[str]) -> list[dict[str, Any]]:
    """The rows of `od2n compare`. List the planners first."""
    from od2n_jax import compare
    from od2n_jax.scenario.settings.search import PLANNERS

    planners = [method for method in methods if method in PLANNERS]
    if not (is_tiny() and planners):
        return compare(methods=methods, **sized(flags)).to_dicts()
    greedy, *rivals = compare(
        methods=["greedy", *methods[len(planners) :]], **sized(flags)
    ).to_dicts()
    return [greedy | {"method": planner} for planner in planners] + rivals


def in_processes(work: Callable[[Any], _T], jobs: Iterable[Any], count: int) -> Iterator[_T]:
    """The results of `work` on each job, in order, from so many processes."""
    if is_tiny():
        yield from map(work, jobs)
        return
    with multiprocessing.get_context("spawn").Pool(count) as pool:
        yield from pool.imap(work, jobs)


def in_parallel(work: Callable[[Any], Any], jobs: Mapping[str, Any]) -> dict[str, Any]:
    """`work` on each job, with a process on each core. List the longest jobs first."""
    results = {}
    for name, result in zip(jobs, in_processes(work, jobs.values(), usable_cores()), strict=True):
        print(f"{name}: {result}", flush=True)
        results[name] = result
    return results


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """It gets the device to itself, and its peak memory is its own."""
    if is_tiny():
        return work(*arguments)
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(work, arguments)


def timed(arguments: list[str], cache: Path) -> dict[str, float]:
    """The wall time and peak memory of an `od2n` command."""
    began = time.perf_counter()
    mb = _command_here(arguments) if is_tiny() else _command_apart(arguments, cache)
    return {"seconds": round(time.perf_counter() - began, 2), "mb": mb}


def _command_here(arguments: list[str]) -> int:
    from od2n_jax.cli.app import main

    try:
        main(arguments)
    except SystemExit as stopped:
        if stopped.code:
            raise RuntimeError(f"od2n {' '.join(arguments)} failed.") from stopped
    return peak_mb()


def _command_apart(arguments: list[str], cache: Path) -> int:
    env = os.environ | {"OD2N_CACHE": str(cache)}
    env.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [*COMMAND, *arguments], env=env, stdout=log, stderr=log, cwd=ROOT
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise RuntimeError(log.read())
    return megabytes(usage.ru_maxrss)


def as_words(flags: Flags) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]


def timed_run(flags: Flags, cache: Path) -> dict[str, float]:
    """The same for `od2n evaluate`, with its result."""
    with tempfile.TemporaryDirectory() as folder:
        given = sized(flags) | {"out": Path(folder, "run")}
        cost = timed(["evaluate", *as_words(given)], cache)
        summary = json.loads((given["out"] / "summary.json").read_text())
    figures = {"served": 100 * summary["service_rate"], "trip_min": summary["mean_trip_min"]}
    return cost | figures | {name: summary["timings"][name] for name in ("compile_s", "plan_s")}


def released_code(folder: Path, commit: str) -> Path:
    """Unpack a release from git's history."""
    if is_tiny():
        return ROOT  # a checkout may have no history
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    (folder / commit).mkdir(exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder / commit, check=True)
    return folder / commit


def run_parts(name: str, purpose: str, measures: Sequence[Callable[[str], Any]]) -> Flags:
    """A benchmark's command line, and its results. Only a run of all its parts is saved."""
    parts = {part.__name__: part for part in measures}
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--device", default="cpu", choices=["cpu", "gpu", "tpu"])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    try:
        results = {part: parts[part](options.device) for part in options.parts or parts}
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")
    if len(results) == len(parts):
        save(f"{name}_{options.device}", results)
    return results


def peak_mb() -> int:
    return megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def megabytes(maxrss: int) -> int:
    return round(maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024))


def scattered_city(
    folder: Path,
    count: int = MANY_STOPS,
    an_hour: float = REQUESTS_AN_HOUR,
    degrees: tuple[float, float] = (0.1, 0.035),
    reach_km: float = np.inf,
) -> dict[str, Path]:
    """Stops at random, by default on 11 km by 3. Demand falls by a factor e in each `reach_km`."""
    import polars as pl

    count, an_hour = size((count, an_hour), (_TINY_STOPS, REQUESTS_AN_HOUR))
    rng, ids = np.random.default_rng(0), np.arange(count)
    lat, lon = rng.uniform((40.7, -74), np.add((40.7, -74), degrees), (count, 2)).T
    pl.DataFrame({"stop_id": ids, "stop_lat": lat, "stop_lon": lon}).write_csv(folder / "stops.csv")
    origin, destination = np.nonzero(ids[:, None] != ids)
    km = np.hypot(111 * (lat[origin] - lat[destination]), 84 * (lon[origin] - lon[destination]))
    weight = np.exp(-km / reach_km)
    trips = an_hour * weight / weight.sum()
    pairs = pl.DataFrame({"origin": origin, "destination": destination, "trips_per_hour": trips})
    pairs.write_csv(folder / "od.csv")
    return {"stops": folder / "stops.csv", "od_matrix": folder / "od.csv"}


def difference(values: Any, others: Any) -> str:
    """Paired by day, with its interval."""
    return "{:+z.1f} ± {:.1f}".format(*interval(np.subtract(values, others)))


def cell(figures: Figures) -> str:
    return f"{np.mean(figures['served']):.1f} / {np.mean(figures['trip_min']):.1f}"


def markdown_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{markdown_table(header, rows)}", flush=True)


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError, KeyError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {name.strip(): value.strip() for name, _, value in lines}
        vectors = "AVX-512" if "avx512f" in facts["flags"].split() else "no AVX-512"
        processor = f"{facts['model name']} (family {facts['cpu family']}, {vectors})"
    return f"{processor}, {counted(usable_cores(), 'core')}, JAX {version('jax')}"


def save(name: str, results: dict[str, Any]) -> dict[str, Any]:
    """Write results/NAME.json, naming the machine, and return the results."""
    text = json.dumps({"machine": machine(), **results}, indent=1) + "\n"
    write_atomically(output(f"eval/results/{name}.json"), text.encode())
    return results
