"""A trial of a device that is present: whether it agrees with the CPU, and how long it takes."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.estimate import workloads
from od2n_jax.estimate.costing import estimate
from od2n_jax.estimate.targets import TARGETS
from od2n_jax.inputs.reading import Note, counted, say_nothing
from od2n_jax.network.replay.plans import UNPLANNED_S, Crowding, Plans, scoring_tables, with_seats
from od2n_jax.network.replay.scoring import WIDE, record, rewards
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.base import DecisionPoint
from od2n_jax.planners.rounds.mcts import Mcts
from od2n_jax.reports.text.tables import format_columns
from od2n_jax.runtime.devices.batching import in_lockstep
from od2n_jax.runtime.devices.choice import host_devices, on_host
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.runtime.devices.programs import Program
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.batch import measure_days
from od2n_jax.simulation.day import Day, first_state, foresee
from od2n_jax.simulation.driver import plan_days
from od2n_jax.simulation.outcome import simulate
from od2n_jax.studies.design import Design
from od2n_jax.studies.grid import Grid

_ROUNDING = 1e-3  # of a score
# A device that rounds differently sends a search down another course, as another seed would.
_CHANCE = 1.5  # times the square root of the requests
_STEPS = 200


class Agreement(NamedTuple):
    what: str
    on_cpu: float
    on_device: float
    allowed: float  # the difference

    @property
    def holds(self) -> bool:
        return abs(self.on_cpu - self.on_device) <= self.allowed


class Timing(NamedTuple):
    what: str
    seconds: float
    estimated_s: float | None  # there is none for a CPU


def benchmark(
    settings: Settings, days: int, devices: Sequence[Any], note: Note
) -> tuple[list[Agreement], list[Timing]]:
    """On simulated Manhattan mornings. Call it with the devices in use. No compiling is timed."""
    if not host_devices():
        raise InputError("JAX_PLATFORMS leaves out the CPU, which the device is to agree with.")
    design = Design(settings.given(), {}, days)
    grid, platform = Grid(design, note), devices[0].platform
    scenario, day = grid.load(grid.cells[0])
    note("Planning a morning on the CPU...")
    with on_host():
        ours = simulate(*day[:2], day.planner, day.seed)
        wanted = _scores(day, ours.timetable, 1)
    note(f"Planning it on the {platform.upper()}...")
    theirs = simulate(*day[:2], day.planner, day.seed)
    agreements = [
        Agreement(f"The score of a plan, {among}", wanted, score, _ROUNDING * abs(wanted))
        for among, width in (("in one day", 1), ("in a wide batch", WIDE))
        for score in [_scores(day, ours.timetable, width)]
    ]
    note(f"Planning {counted(days, 'morning')} together...")
    batch_s, in_batch = _batch(grid, devices[:1])
    chance = _CHANCE * len(day.requests.time_s) ** 0.5
    agreements += [
        Agreement(f"Requests served, {how}", ours.figures["served"], served, chance)
        for how, served in (("in one day", theirs.figures["served"]), ("in the batch", in_batch))
    ]
    step = workloads.training_step(scenario, day, settings.effort, settings.simulations)
    timed = {
        "A morning": theirs.timings["plan_s"],
        f"A batch of {counted(days, 'morning')}": batch_s,
        "A training step": _step_s(step),
    }
    estimated: Sequence[float | None] = [None] * len(timed)
    if platform in TARGETS:
        note("Working out the estimates...")
        try:
            estimated = [*_estimates(settings, design, step, devices[0])]
        except Exception as error:  # The verdict must not be lost to a compiler's unknown text.
            note(f"There are no estimates, since working them out failed: {error!r}")
    return agreements, [Timing(*of, s) for of, s in zip(timed.items(), estimated, strict=True)]


def format_benchmark(
    agreements: Sequence[Agreement], timings: Sequence[Timing], device: Any
) -> str:
    checks = [
        [of.what, f"{of.on_cpu:,.6g}", f"{of.on_device:,.6g}", "yes" if of.holds else "NO"]
        for of in agreements
    ]
    times = [[of.what, *("-" if s is None else f"{s:,.3g}" for s in of[1:])] for of in timings]
    basis = "There are no estimates for a CPU."
    if target := TARGETS.get(device.platform):
        basis = f"The estimates assume the speed of one {target.name}, and leave out the host."
    works = all(of.holds for of in agreements)
    return "\n\n".join(
        [
            f"The device ({device.device_kind}) "
            + ("agrees with the CPU." if works else "DISAGREES with the CPU. Do not rely on it."),
            format_columns(["result", "the CPU", "the device", "agrees"], checks),
            format_columns(["work", "timed, s", "estimated, s"], times),
            basis,
        ]
    )


def _scores(day: Day, timetable: Timetable, width: int) -> float:
    """What the first round makes of the legs that came to be driven, among so many candidates."""
    assert isinstance(day.planner, Mcts)
    shape = len(day.service.depots), day.planner.legs
    plans = Plans(np.zeros(shape, np.int32), np.full(shape, UNPLANNED_S, np.int32))  # type: ignore[arg-type]
    for vehicle in range(shape[0]):
        rows = np.flatnonzero(timetable.vehicle == vehicle)[: shape[1]]
        plans.stop[vehicle, : len(rows)] = timetable.to_stop[rows]
        plans.arrive_s[vehicle, : len(rows)] = timetable.arrive_s[rows]
    with in_lockstep(width):
        state = first_state(day.service, day.planner, day.seed)
        return float(_score(state, day.service, day.planner, plans))


@partial(jax.jit, compiler_options=LOOP_OPTIONS)
def _score(state: Any, service: Any, planner: Mcts, plans: Plans) -> jax.Array:
    rates = foresee(state, service, planner, 0)[0]
    now = DecisionPoint(service, state.graph, state.waiting, rates, None)
    crowding = Crowding(planner.objective.crowding) if planner.crowded else None
    riders = planner.counted(now), service.rules, planner.horizon_s(now)
    scoring, published = scoring_tables(state.graph, *riders, planner.narrow, crowding=crowding)
    scoring = with_seats(scoring, published, plans, service.fleet.seats)
    known, again = record(scoring, published, plans), jax.tree.map(lambda of: of[None], plans)
    return rewards(scoring, published, known, None, again)[0]


def _batch(grid: Grid, devices: Sequence[Any]) -> tuple[float, int]:
    """Its seconds, scaled up from after its first round, and how many its first day serves."""
    padding, total_s = grid.padding(grid.cells, devices, None), 0.0
    for last in range(grid.days, 0, -padding.days):
        cells = grid.cells[max(last - padding.days, 0) : last][::-1]
        days = [grid.load(cell)[1] for cell in cells]
        marks: list[tuple[float, float]] = []
        played = plan_days(days, devices, padding, partial(_mark, marks))
        (began, share), (ended, _) = marks[0], marks[-1]
        total_s += (ended - began) / (1 - share)
    return total_s, measure_days(days[-1:], played[-1:], devices)[0]["served"]


def _mark(marks: list[tuple[float, float]], share: float) -> None:
    marks.append((time.perf_counter(), share))


def _step_s(step: Program) -> float:
    arguments = jax.device_put(step.arguments)
    compiled = step.lower(None, *arguments).compile()
    jax.block_until_ready(compiled(*arguments))
    began = time.perf_counter()
    for _ in range(_STEPS):
        jax.block_until_ready(compiled(*arguments))
    return (time.perf_counter() - began) / _STEPS


def _estimates(settings: Settings, design: Design, step: Program, device: Any) -> Iterator[float]:
    target = TARGETS[device.platform]._replace(stands_for=device)
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        target = target._replace(memory_bytes=limit / target.usable_share)
    for work in (workloads.run_workload(settings), workloads.study_workload(design, target)):
        yield estimate(work, target, say_nothing).figures["estimated_s"]
    found = estimate(workloads.Workload("", [step], 0, [], 0), target, say_nothing).figures
    yield found["per_call"][step.name]["estimated_s"] + target.call_s
