"""The programs that a run, a study or training would call on an accelerator, and how often."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from od2n_jax.estimate.calls import ProgramCalls
from od2n_jax.estimate.rehearsal import rehearse
from od2n_jax.estimate.targets import Target
from od2n_jax.inputs.reading import Note, counted, say_nothing
from od2n_jax.runtime.devices.programs import Program
from od2n_jax.scenario.features import Door, admit
from od2n_jax.scenario.loading import Scenario, load_scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.day import Day, advance, first_capacity, first_state, pad_requests, replan
from od2n_jax.simulation.programs import Padding, compiled_advance, compiled_replan, day_program
from od2n_jax.studies.design import Design
from od2n_jax.studies.grid import Grid

_ON_HOST = (
    "Exact routing, the indicators and any booking, with the search for reservations, run on the "
    "host. Their processor time is measured on this machine, on a few days that a cheap planner "
    "has played, and scaled up. Reading the files and compiling are left out."
)
_SLOWEST = (
    "A batch takes as many calls as its slowest day. Here that is the first day of its scenario "
    "with most vehicles, so the true count may be a few percent higher."
)


class Workload(NamedTuple):
    """All that the host asks of one device."""

    what: str
    programs: list[Program]
    transfers: int  # to the host
    assumptions: list[str]
    host_s: float  # of processor time
    overlaps: bool = False  # whether the host works on all its cores, beside the device


def run_workload(settings: Settings, note: Note = say_nothing) -> Workload:
    """Of `od2n evaluate`."""
    admit(Door.ESTIMATE, settings, note)
    scenario = load_scenario(settings, note)
    planner = make_planner(settings, scenario.service, scenario.stops.ids)
    day = scenario.day(planner)
    calls, basis, host_s = rehearse([lambda: (scenario, day)])
    programs = _day_programs(day, calls, Padding().requests, None)
    # A desk on the host reads the state once for each chunk.
    transfers = calls.advances + calls.chunks * day.service.terms.on_host
    what = (
        f"{settings.planner} with {counted(settings.fleet, 'vehicle')}, from {settings.start} to "
        f"{settings.end}"
    )
    return Workload(what, programs, transfers, [*basis, _ON_HOST], host_s)


def study_workload(
    design: Design, target: Target, batch: int | None = None, note: Note = say_nothing
) -> Workload:
    """Of `od2n study`, from its first day to its last."""
    admit(Door.ESTIMATE, max(design.scenarios, key=lambda settings: settings.fleet), note)
    grid = Grid(design, note)
    found = _batches(grid, target, batch)
    what = f"a study of {counted(len(design.scenarios), 'scenario')} on {counted(grid.days, 'day')}"
    return found._replace(what=what, overlaps=True)


def training_workload(
    settings: Settings, days: int, target: Target, batch: int | None, note: Note
) -> Workload:
    """Of `od2n train`: so many days of the first round's expert, and one step of imitation."""
    from od2n_jax.planners.curricula import curriculum

    unused = admit(Door.TRAIN, settings, note)
    effort = settings.effort if "effort" in settings.model_fields_set else "high"
    # The paper's expert is plain UCT, which needs no prior for these stops.
    base = {name: value for name, value in settings.given().items() if name not in (*unused, "out")}
    base |= {"planner": "uct"} if settings.planner == "paper" else {}
    grid = Grid(Design(base, {}, days, settings.seed), note)
    scenario, day = grid.load(grid.largest(grid.cells))
    taught = curriculum(settings.planner, scenario.stops.ids)
    expert = taught.expert(day.service, effort, settings.simulations, None)
    grid.use_planner(expert)
    found = _batches(grid, target, batch)

    step = training_step(scenario, day, effort, settings.simulations, settings.planner)
    return Workload(
        f"training the prior of {settings.planner}: {counted(days, 'expert day')} and one step",
        [*found.programs, step],
        found.transfers + 1,
        [
            *found.assumptions,
            "An epoch of imitation repeats training_step for each of its batches.",
        ],
        found.host_s,
    )


def training_step(
    scenario: Scenario, day: Day, effort: str, simulations: int | None, planner: str = "mcts"
) -> Program:
    """One step of imitation, on lessons of the shape that the expert gives on such a day."""
    from od2n_jax.planners.curricula import curriculum
    from od2n_jax.prior.imitation import new_learner, step_program
    from od2n_jax.prior.policy import new_policy

    taught = curriculum(planner, scenario.stops.ids)
    expert = taught.expert(day.service, effort, simulations, None)
    asked = first_state(day.service, expert, 0), day.service, pad_requests(day.requests), expert
    program = compiled_replan if expert.round_s else compiled_advance
    shapes = program.eval_shape(*asked, first_capacity(day.service, expert))[1].lessons
    rows = (1,) if expert.round_s else ()
    lessons = jax.tree.map(lambda field: np.ones(rows + field.shape, field.dtype), shapes)
    learner = new_learner(new_policy(taught.sizes, 0), 1)
    return step_program(learner, taught.loss, taught.select(lessons))


def _batches(grid: Grid, target: Target, batch: int | None) -> Workload:
    planned = [cell for cell in grid.cells if grid.design.scenarios[cell.scenario].fleet]
    programs: list[Program] = []
    transfers, assumptions, host_s, layout = 0, [], 0.0, grid.shapes(planned)
    for number, cells in enumerate(layout):
        padding, largest = grid.padding(cells, [target], batch), grid.largest(cells)
        few = dict.fromkeys([largest, cells[len(cells) // 2], cells[-1]])
        calls, basis, a_day_s = rehearse([partial(grid.load, cell) for cell in few])
        day, host_s = grid.load(largest)[1], host_s + len(cells) * a_day_s
        batches = -(-len(cells) // padding.days)
        calls = ProgramCalls(batches * calls.chunks, batches * calls.advances)
        suffix = f"_{number}" if len(layout) > 1 else ""
        programs += [
            each._replace(name=each.name + suffix)
            for each in _day_programs(day, calls, padding.requests, padding.days)
        ]
        # A desk on the host reads the batch's state once for each chunk.
        transfers += calls.advances + calls.chunks * day.service.terms.on_host
        assumptions += basis
        room = "" if batch else f", given a memory of {target.memory_bytes / 1e9:g} GB"
        assumptions.append(
            f"The program advance{suffix} plans {counted(len(cells), 'day')} on one device, "
            f"{padding.days:,} at a time{room}."
        )
    assumptions = [*dict.fromkeys(assumptions), _SLOWEST, _ON_HOST]
    return Workload("", programs, transfers, assumptions, host_s)


def _day_programs(day: Day, calls: ProgramCalls, requests: int, batch: int | None) -> list[Program]:
    called = [(replan, calls.chunks)] * bool(day.planner.round_s) + [(advance, calls.advances)]
    return [day_program(day, plain, requests, batch)._replace(calls=n) for plain, n in called]
