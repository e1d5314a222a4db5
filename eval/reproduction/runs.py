"""The runs behind the paper's tables and figures. Each is saved as it ends, and never repeated."""

import hashlib
import json
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import od2n_jax
from eval.harness import REFERENCE, Flags, compare_methods, in_processes, sized
from eval.tables.paper import PLANNERS
from od2n_jax.reports.pages.breakdowns import shares_by_distance, unserved_so_far
from od2n_jax.runtime.files.storage import write_atomically

RIVALS = ("assignment", "ridepy", "static", "taxi")
WAITS = ("30", "none", "20")  # the last for Table II alone
FROM_KM = (0, 2, 4, 6, 8)
BINS = 5
CURVE_STEP_S = 300
_EARLY_S = 1800
FIGURES = (
    *("service_rate", "mean_trip_min", "mean_wait_min", "vehicle_km"),
    *("mean_occupancy", "stretch_car", "stretch_walk", "mean_transfers"),
)


class Scale(NamedTuple):
    """How much is run."""

    fleets: tuple[int, ...] = (5, 10, 20, 30, 40, 50)
    fleet: int = 40  # of Table II, and Figures 3 and 4
    seeds: int = 3
    end: str = "13:00"
    effort: str = "default"
    device: str = "auto"
    real: bool = True  # the reference morning, or else simulated ones, which need no data

    @property
    def files(self) -> Flags:
        return REFERENCE if self.real else {}

    @property
    def flags(self) -> Flags:
        return self.files | {"end": self.end, "effort": self.effort, "device": self.device}


class Job(NamedTuple):
    method: str
    fleet: int
    wait: str
    seed: int


class Records(NamedTuple):
    """One run for each method, fleet, wait limit and seed."""

    runs: list[dict[str, Any]]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(run["method"] for run in self.runs))

    def of(self, method: str, fleet: int, wait: str) -> list[dict[str, Any]]:
        wanted = method, fleet, wait
        return [run for run in self.runs if (run["method"], run["fleet"], run["wait"]) == wanted]


def rule_name(wait: str) -> str:
    return "No wait limit" if wait == "none" else f"Wait at most {wait} min"


def jobs(scale: Scale) -> list[Job]:
    """Seed by seed, so that an unfinished reproduction is a smaller one."""
    return [
        Job(method, fleet, wait, seed)
        for seed in range(scale.seeds)
        for method in (*PLANNERS, *RIVALS)
        for wait in WAITS
        for fleet in (scale.fleets if method in PLANNERS and wait != WAITS[-1] else [scale.fleet])
    ]


def run_all(scale: Scale, wanted: list[Job], folder: Path, processes: int) -> Records:
    made_from = repr((scale.fleets, scale.end, scale.effort, scale.device)).encode()
    made_from += b"".join(path.read_bytes() for path in scale.files.values())
    folder /= hashlib.sha256(made_from).hexdigest()[:12]
    left = [job for job in wanted if not _path(folder, job).exists()]
    print(f"{len(wanted) - len(left)} of {len(wanted)} runs are in {folder}.", flush=True)
    for message in in_processes(partial(_save, scale, folder), left, processes):
        print(message, flush=True)
    runs = [run for job in wanted for run in json.loads(_path(folder, job).read_text())]
    for run in runs:
        if curve := run.get("unserved"):
            run["unserved_early"] = curve[: _EARLY_S // CURVE_STEP_S][-1]
    return Records(runs)


def _path(folder: Path, job: Job) -> Path:
    return folder / f"{'-'.join(map(str, job))}.json"


def _save(scale: Scale, folder: Path, job: Job) -> str:
    began = time.perf_counter()
    found = [_planned(scale, job)] if job.method in PLANNERS else _rivals(scale, job)
    write_atomically(
        _path(folder, job), json.dumps([job._asdict() | each for each in found]).encode()
    )
    return f"{job}: {time.perf_counter() - began:.0f} s"


def _flags(scale: Scale, job: Job) -> dict[str, Any]:
    return scale.flags | {"fleet": job.fleet, "max_wait": job.wait, "seed": job.seed}


def _planned(scale: Scale, job: Job) -> dict[str, Any]:
    flags: Flags = _flags(scale, job) | {"planner": job.method}
    run = od2n_jax.evaluate(**sized(flags))
    service, requests = run.scenario.service, run.scenario.requests
    journeys, rides = run.journeys, run.journeys.rides
    km = service.substrate.distance_km[requests.origin, requests.destination]
    riding_s = run.timetable.arrive_s[rides.last_row] - run.timetable.depart_s[rides.first_row]
    riding = np.bincount(rides.request, riding_s, len(km)) * BINS // service.rules.max_ride_s
    times_s = np.arange(service.start_s, service.end_s, CURVE_STEP_S) + CURVE_STEP_S
    return {name: run.summary[name] for name in FIGURES} | {
        "two_changes_at_most": float(np.mean(journeys.transfers[journeys.served] <= 2)),
        "unserved": unserved_so_far(requests.time_s, journeys.served, times_s).tolist(),
        "changes": shares_by_distance(km, FROM_KM, journeys.transfers, BINS).tolist(),
        "riding": shares_by_distance(
            km, FROM_KM, np.where(journeys.served, riding, -1).astype(int), BINS
        ).tolist(),
    }


def _rivals(scale: Scale, job: Job) -> list[dict[str, Any]]:
    rows = compare_methods(_flags(scale, job), [job.method])
    return [{name: row[name] for name in row if name != "fleet_needed"} for row in rows]
