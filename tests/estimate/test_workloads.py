"""The calls that an estimate predicts, against those that a run makes in the accelerator's form."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

import jax
import pytest

from od2n_jax import evaluate, study
from od2n_jax.api import evaluation
from od2n_jax.estimate import workloads
from od2n_jax.estimate.costing import _pace
from od2n_jax.estimate.targets import TARGETS
from od2n_jax.planners.base import Choice
from od2n_jax.planners.simple import Greedy, Random
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation import batch
from od2n_jax.simulation.driver import plan_days
from od2n_jax.simulation.programs import ManyDays, OneDay
from od2n_jax.studies.design import read_design


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InRounds(Random):
    """It holds, so a leg is due in every round."""

    round_s: ClassVar[int] = 60

    def replan(self, decision, memory, key):
        return memory, None

    def choose(self, decision, memory, key):
        return Choice(decision.stop)


@pytest.fixture
def made(monkeypatch):
    """The calls that are made from now on, and their forms."""
    counts = Counter()

    def count(owner, name):
        method = getattr(owner, name)

        def call(*arguments):
            counts[name, kernels.value] += 1
            return method(*arguments)

        monkeypatch.setattr(owner, name, call)

    for name in ("advance", "replan"):
        count(OneDay, name)
        count(ManyDays, name)
    return lambda: {name: n for (name, form), n in counts.items() if form == "accelerator"}


def predicted(build, *arguments):
    with kernels("accelerator"):
        found = build(*arguments)
    return {program.name: program.calls for program in found.programs}, found.transfers


@pytest.mark.parametrize("more", [{}, {"demand_scale": 40}, {"seats": 1}])
def test_a_planner_that_needs_no_stand_in_is_predicted_exactly(hamlet, made, more):
    settings = hamlet | {"fleet": 12, "kernels": "accelerator"} | more
    calls, transfers = predicted(workloads.run_workload, Settings(**settings))
    evaluate(**settings)
    assert calls == {"advance": made()["advance"]}
    assert transfers == made()["advance"]


def test_rounds_are_predicted_with_the_calls_that_hear_a_crowd(hamlet, made, monkeypatch):
    def planner(settings, *_):
        return InRounds() if settings.planner == "mcts" else Greedy()

    monkeypatch.setattr(workloads, "make_planner", planner)
    monkeypatch.setattr(evaluation, "make_planner", planner)
    settings = hamlet | {"planner": "mcts", "demand_scale": 60, "kernels": "accelerator"}
    calls, _ = predicted(workloads.run_workload, Settings(**settings))
    evaluate(**settings)
    assert calls == made()
    assert calls["advance"] > calls["replan"] == 150


def test_a_study_is_predicted_from_one_day_of_its_batches(design, made):
    file = design("[vary]\nfleet = [4, 12]\n[run]\ndays = 3", kernels="accelerator")
    calls, _ = predicted(workloads.study_workload, read_design(file), TARGETS["gpu"], 3)
    study(file, batch=3)
    assert calls["advance"] == pytest.approx(made()["advance"], rel=0.15)


def test_days_planned_on_an_accelerator_are_measured_on_the_cpu(hamlet, monkeypatch):
    monkeypatch.setattr(batch, "_DAYS_A_CORE", 2)
    scenario = load_scenario(Settings(**hamlet))
    days = [batch.Day(scenario.service, scenario.requests, seed, Random()) for seed in range(5)]
    played = plan_days(days, jax.devices("cpu"))
    figures = batch.measure_days(days, played, [TARGETS["gpu"]])
    assert figures == batch.measure_days(days, played, jax.devices("cpu"))
    assert len({found["vehicle_km"] for found in figures}) > 1


def test_the_slower_of_the_host_and_the_device_sets_the_pace():
    assert _pace(100, 150, 2).endswith("the host takes 75.0 s, so the device sets the pace.")
    assert _pace(100, 450, 2).endswith("225.0 s, and sets the pace. It would keep up on 5 cores.")
