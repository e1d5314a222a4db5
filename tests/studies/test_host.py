"""A study's work on the host, and its batches on a device that is too small."""

import threading
from types import SimpleNamespace

import pytest

from od2n_jax import InputError, study
from od2n_jax.estimate.targets import TARGETS
from od2n_jax.runtime.devices import batching, crew
from od2n_jax.simulation import batch
from od2n_jax.simulation.programs import ManyDays
from od2n_jax.studies import grid
from od2n_jax.studies.design import Design

FULL = RuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 GiB. More.")


def untimed(file, batch):
    return study(file, batch=batch).drop("plan_s")


@pytest.mark.parametrize(
    ("kernels", "work"), [("cpu", {"play"}), ("accelerator", {"_open", "_work"})]
)
def test_other_processes_keep_the_desks_and_book_the_days_with_the_same_results(
    design, monkeypatch, kernels, work
):
    text = "[vary]\nmin_riders_per_hour = [0, 1]\n[run]\ndays = 3"
    file = design(text, seats=2, kernels=kernels)
    alone, given, share = untimed(file, 2), set(), crew.Crew.map

    def noting(self, work, *jobs):
        given.add(work.__name__)
        return share(self, work, *jobs)

    monkeypatch.setattr(crew.Crew, "map", noting)
    monkeypatch.setattr(grid, "_REQUESTS_FOR_A_CREW", 0)
    monkeypatch.setattr(grid, "usable_cores", lambda: 2)
    assert untimed(file, 2).equals(alone)
    assert given == work | {"_judged"}


def test_a_batch_that_is_planned_is_kept_although_the_next_fails(design, monkeypatch, tmp_path):
    plan_days, left = grid.plan_days, [1]

    def plan_once(*given):
        if not left:
            raise InputError("The second batch.")
        return left.pop() and plan_days(*given)

    monkeypatch.setattr(grid, "plan_days", plan_once)
    monkeypatch.setattr(grid, "_REQUESTS_FOR_A_CREW", 0)
    monkeypatch.setattr(grid, "usable_cores", lambda: 2)
    with pytest.raises(InputError, match="second batch"):
        study(design("[run]\ndays = 4", seats=2), tmp_path / "out", batch=2)
    assert len([*tmp_path.glob("out/batches/*.safetensors")]) == 1


def test_a_batch_is_routed_while_the_next_is_planned(design, monkeypatch):
    planned, plan_days, measure_days = threading.Semaphore(0), grid.plan_days, grid.measure_days
    waits = [1]

    def plan(*given):
        played = plan_days(*given)
        planned.release()
        return played

    def measure(*given):
        if waits and waits.pop():
            assert planned.acquire(timeout=60) and planned.acquire(timeout=60)
        return measure_days(*given)

    monkeypatch.setattr(grid, "plan_days", plan)
    monkeypatch.setattr(grid, "measure_days", measure)
    assert len(study(design("[run]\ndays = 4"), batch=2)) == 4


def holding_at_most(days, monkeypatch):
    advance = ManyDays.advance

    def within_memory(self, *given):
        if self.padding.days > days * self.mesh.size:
            raise FULL
        return advance(self, *given)

    monkeypatch.setattr(ManyDays, "advance", within_memory)


def test_a_batch_that_runs_out_of_memory_is_halved(design, monkeypatch):
    whole = untimed(file := design("[run]\ndays = 7"), 7)
    holding_at_most(1, monkeypatch)
    assert untimed(file, 7).equals(whole)
    asked, plan_days = [], grid.plan_days
    monkeypatch.setattr(grid, "plan_days", lambda *of: asked.append(of[2].days) or plan_days(*of))
    assert untimed(file, 5).equals(whole)
    assert asked[-1] < asked[0]


def test_a_day_that_does_not_fit_is_refused_in_words(design, monkeypatch):
    holding_at_most(0, monkeypatch)
    with pytest.raises(InputError, match="Even one day does not fit"):
        study(design("[run]\ndays = 3"))


def test_no_command_ends_in_a_traceback_for_want_of_memory(od2n, monkeypatch, tmp_path):
    def run_out(*_):
        raise FULL

    monkeypatch.setattr("od2n_jax.simulation.outcome.play", run_out)
    status, _, said = od2n("evaluate", "--planner", "greedy", "--out", tmp_path)
    assert status == 2
    assert "does not fit the device (RESOURCE_EXHAUSTED: Out of memory while trying" in said


@pytest.mark.parametrize(
    ("a_day_gb", "compiles_up_to", "size"), [(0.1, 256, 150), (1, 256, 50), (1, 40, 34), (99, 0, 1)]
)
def test_batches_are_even_and_as_large_as_their_program_allows(
    hamlet, monkeypatch, a_day_gb, compiles_up_to, size
):
    def compile_for(_, program):
        if program.batch > compiles_up_to:
            raise FULL
        return None, 1e9 * a_day_gb * program.batch

    monkeypatch.setattr(batch, "compile_for", compile_for)
    days = grid.Grid(Design(hamlet, {}, 300))
    assert days.padding(days.cells, [TARGETS["gpu"]], None).days == size


def test_on_a_cpu_scenarios_that_differ_in_their_legs_share_a_compilation():
    days = grid.Grid(Design({"fleet": 10}, {"dwell": [0, 30], "speed": [15, 18]}, 1))
    assert len(days.shapes(days.cells)) == 1


def test_a_search_is_padded_only_to_share_a_compilation(hamlet):
    days = grid.Grid(Design(hamlet | {"planner": "mcts"}, {"fleet": [2, 5, 30, 60]}, 1))
    assert [len(days.load(cell)[1].service.depots) for cell in days.cells] == [5, 5, 30, 60]


def test_the_largest_fleet_is_planned_first(hamlet):
    days = grid.Grid(Design(hamlet | {"planner": "mcts"}, {"fleet": [2, 60, 30]}, 1))
    assert [group[0].scenario for group in days.shapes(days.cells)] == [1, 2, 0]


def test_the_cpus_form_on_a_gpu_is_not_shared_among_the_cpus_cores(monkeypatch):
    monkeypatch.setattr(batching, "host_devices", lambda: [SimpleNamespace()] * 2)
    monkeypatch.setattr(batching, "usable_cores", lambda: 2)
    monkeypatch.setattr(batching, "Mesh", lambda *_: "both cores")
    assert batching.cpu_cores() == "both cores"
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    assert batching.cpu_cores() is None
