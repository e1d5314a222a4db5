"""Days played on the CPU by a cheap planner, to count a run's calls and to time the host's work."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from od2n_jax.estimate.calls import ProgramCalls, expected_calls
from od2n_jax.inputs.reading import counted
from od2n_jax.planners.base import Planner
from od2n_jax.planners.simple import Greedy, greedy_planner
from od2n_jax.runtime.devices.choice import host_devices, on_host
from od2n_jax.runtime.devices.kernels import for_accelerator
from od2n_jax.scenario.loading import Scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.simulation.batch import measure_days
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import Played, play

Load = Callable[[], tuple[Scenario, Day]]

_LONG_S = 60  # beside a day that takes so long, compiling does not matter, and no other is played
_ROUNDS = (
    "A planner with rounds is taken to skip none, so its calls are about the most that it makes."
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _StandIn(Greedy):
    """It has the host search for tours as long as the planner that it stands for would."""

    tours: float = field(default=0.0, metadata={"static": True})

    @property
    def effort(self) -> float:
        return self.tours


def rehearse(days: Sequence[Load]) -> tuple[ProgramCalls, list[str], float]:
    """The first day's calls, what they rest on, and the host's mean processor time for a day."""
    began = time.perf_counter()
    day, played, by, first_s = _play(days[0])
    quick = time.perf_counter() - began < _LONG_S
    host_s = float(np.mean([_play(load)[-1] for load in days])) if quick else first_s
    depart_s = played.timetable.depart_s
    calls = expected_calls(
        day.service, day.planner, depart_s, day.requests.time_s, for_accelerator()
    )
    basis = (
        "The number of calls follows from the times of the requests, and of the "
        f"{counted(len(depart_s), 'decision')} that {by} made when it played the day on the CPU."
    )
    return calls, [basis, _ROUNDS] if day.planner.round_s else [basis], host_s


def _play(load: Load) -> tuple[Day, Played, str, float]:
    with on_host():
        began = time.process_time()
        scenario, day = load()
        loading_s = time.process_time() - began
        planner, name = _cheap(scenario, day.planner)
        own = day._replace(service=scenario.service, planner=planner)
        played = play(own)
        began = time.process_time()
        measure_days([own], [played], host_devices()[:1] or jax.devices()[:1])
    return day, played, name, loading_s + played.desk_s + time.process_time() - began


def _cheap(scenario: Scenario, planner: Planner) -> tuple[Planner, str]:
    """One whose legs are about as long, and its name."""
    settings = scenario.settings
    if settings.planner == "mcts":
        return _StandIn(greedy_planner(scenario.service).nearby, planner.effort), "greedy"
    searches = settings.planner in ("paper", "uct")
    low: dict[str, Any] = {"effort": "low", "simulations": None} if searches else {}
    cheap = make_planner(settings.model_copy(update=low), scenario.service, scenario.stops.ids)
    return cheap, settings.planner + " at --effort low" * searches
