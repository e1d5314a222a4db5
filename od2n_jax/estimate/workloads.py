"""The programs that a run, a study or training would call on an accelerator, and how often."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.demand.requests import Requests
from od2n_jax.estimate.calls import ProgramCalls, expected_calls
from od2n_jax.estimate.targets import Target
from od2n_jax.inputs.reading import Note, counted, say_nothing
from od2n_jax.runtime.devices.choice import on_host
from od2n_jax.runtime.devices.kernels import for_accelerator
from od2n_jax.runtime.devices.programs import Program
from od2n_jax.scenario.features import Door, admit
from od2n_jax.scenario.loading import Scenario, load_scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.day import Day, advance, first_capacity, first_state, pad_requests, replan
from od2n_jax.simulation.driver import desk_for, plan_day
from od2n_jax.simulation.programs import Padding, compiled_advance, compiled_replan, on_days
from od2n_jax.studies.design import Design
from od2n_jax.studies.grid import Grid, day_of

_ON_HOST = (
    "Loading, compiling, exact routing, the indicators and any booking, with the search for "
    "reservations, run on the host's CPU. Their time is left out."
)
_ROUNDS = (
    "A planner with rounds is taken to skip none, so its calls are about the most that it makes."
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


def run_workload(settings: Settings, note: Note = say_nothing) -> Workload:
    """Of `od2n evaluate`."""
    admit(Door.ESTIMATE, settings, note)
    scenario = load_scenario(settings, note)
    planner = make_planner(settings, scenario.service, scenario.stops.ids)
    day = day_of(scenario, planner)
    calls, basis = _rehearse(scenario, day)
    programs = _day_programs(day, calls, Padding().requests, None)
    # A desk on the host reads the state once for each chunk.
    transfers = calls.advances + calls.chunks * day.service.terms.on_host
    what = (
        f"{settings.planner} with {counted(settings.fleet, 'vehicle')}, from {settings.start} to "
        f"{settings.end}"
    )
    return Workload(what, programs, transfers, [*basis, _ON_HOST])


def study_workload(
    design: Design, target: Target, batch: int | None = None, note: Note = say_nothing
) -> Workload:
    """Of `od2n study`, from its first day to its last."""
    admit(Door.ESTIMATE, max(design.scenarios, key=lambda settings: settings.fleet), note)
    grid = Grid(design, note)
    found = _batches(grid, target, batch)
    what = f"a study of {counted(len(design.scenarios), 'scenario')} on {counted(grid.days, 'day')}"
    return found._replace(what=what)


def training_workload(
    settings: Settings, days: int, target: Target, batch: int | None, note: Note
) -> Workload:
    """Of `od2n train`: so many days of the first round's expert, and one step of imitation."""
    from od2n_jax.planners.curricula import curriculum
    from od2n_jax.prior.imitation import new_learner, step_program
    from od2n_jax.prior.policy import new_policy

    unused = admit(Door.TRAIN, settings, note)
    effort = settings.effort if "effort" in settings.model_fields_set else "high"
    # The paper's expert is plain UCT, which needs no prior for these stops.
    base = {name: value for name, value in settings.given().items() if name not in (*unused, "out")}
    base |= {"planner": "uct"} if settings.planner == "paper" else {}
    grid = Grid(Design(base, {}, days, settings.seed), note)
    scenario, day = grid.largest(grid.cells)
    taught = curriculum(settings.planner, scenario.stops.ids)
    expert = taught.expert(day.service, effort, settings.simulations, None)
    grid.use_planner(expert)
    found = _batches(grid, target, batch)

    state = first_state(day.service, expert, 0)
    asked = state, day.service, pad_requests(day.requests), expert
    program = compiled_replan if expert.round_s else compiled_advance
    shapes = program.eval_shape(*asked, first_capacity(day.service, expert))[1].lessons
    rows = (1,) if expert.round_s else ()
    lessons = jax.tree.map(lambda field: np.ones(rows + field.shape, field.dtype), shapes)
    learner = new_learner(new_policy(taught.sizes, 0), 1)
    return Workload(
        f"training the prior of {settings.planner}: {counted(days, 'expert day')} and one step",
        [*found.programs, step_program(learner, taught.loss, taught.select(lessons))],
        found.transfers + 1,
        [
            *found.assumptions,
            "An epoch of imitation repeats training_step for each of its batches.",
        ],
    )


def _batches(grid: Grid, target: Target, batch: int | None) -> Workload:
    planned = [cell for cell in grid.cells if grid.design.scenarios[cell.scenario].fleet]
    programs: list[Program] = []
    transfers, assumptions = 0, []
    layout = list(grid.layout(planned, [target], batch))
    for number, (cells, padding) in enumerate(layout):
        scenario, day = grid.largest(cells)
        calls, basis = _rehearse(scenario, day)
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
    return Workload("", programs, transfers, [*dict.fromkeys(assumptions), _SLOWEST, _ON_HOST])


def _day_programs(day: Day, calls: ProgramCalls, requests: int, batch: int | None) -> list[Program]:
    service, planner = day.service, day.planner
    capacity = first_capacity(service, planner)
    state = first_state(service, planner, day.seed)
    arguments = state, service, pad_requests(Requests(*desk_for(day).inbox.T), requests), planner

    def program(plain: Callable[..., Any], alone: Any, count: int) -> Program:
        def lower(mesh: Any, *shapes: Any) -> Any:
            if batch:
                return on_days.lower(*shapes, plain, mesh, capacity)
            return alone.lower(*shapes, capacity)

        return Program(plain.__name__, count, arguments, lower, batch)

    rounds = [program(replan, compiled_replan, calls.chunks)] if planner.round_s else []
    return [*rounds, program(advance, compiled_advance, calls.advances)]


def _rehearse(scenario: Scenario, day: Day) -> tuple[ProgramCalls, list[str]]:
    """A day's calls, from playing it on the CPU with a cheap planner whose legs are as long."""
    settings, service = scenario.settings, scenario.service
    cheap: dict[str, Any] = {
        "planner": "greedy" if settings.planner == "mcts" else settings.planner
    }
    by = cheap["planner"]
    if settings.planner in ("paper", "uct"):
        cheap |= {"effort": "low", "simulations": None}
        by += " at --effort low"
    with on_host():
        planner = make_planner(settings.model_copy(update=cheap), service, scenario.stops.ids)
        played = plan_day(service, day.requests, planner, day.seed, None, day.wishes, day.access)
    depart_s = played.timetable.depart_s
    calls = expected_calls(
        day.service, day.planner, depart_s, day.requests.time_s, for_accelerator()
    )
    basis = (
        "The number of calls follows from the times of the requests, and of the "
        f"{counted(len(depart_s), 'decision')} that {by} made when it played the day on the CPU."
    )
    return calls, [basis, _ROUNDS] if day.planner.round_s else [basis]
