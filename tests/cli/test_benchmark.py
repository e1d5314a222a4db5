"""`od2n benchmark`, with the CPU for a device."""

from od2n_jax.estimate import benchmark
from od2n_jax.estimate.targets import TARGETS
from od2n_jax.network.replay import lanes

SMALL = ["benchmark", "--fleet", 3, "--end", "09:10", "--simulations", 8, "--days", 2]


def test_it_checks_the_accelerators_forms_and_times_each_work_beside_its_estimate(
    od2n, monkeypatch
):
    monkeypatch.setitem(TARGETS, "cpu", TARGETS["gpu"]._replace(platform="cpu"))
    status, out, _ = od2n(*SMALL, "--kernels", "accelerator")
    assert status == 0 and "agrees with the CPU" in out
    rows = [line.split() for line in out.splitlines() if line.startswith("A ")]
    assert len(rows) == 3 and all(float(cell) > 0 for row in rows for cell in row[-2:])

    reward = lanes.reward
    monkeypatch.setattr(lanes, "reward", lambda *given: 1.01 * reward(*given))
    monkeypatch.delitem(TARGETS, "cpu")
    benchmark._score.clear_cache()
    status, out, _ = od2n(*SMALL, "--kernels", "accelerator")
    benchmark._score.clear_cache()
    assert status == 1 and "DISAGREES" in out and "no estimates for a CPU" in out
    assert [line.split()[-1] for line in out.splitlines() if "a plan" in line] == ["yes", "NO"]


def test_a_device_that_is_absent_is_named(od2n):
    status, _, said = od2n(*SMALL, "--device", "gpu")
    assert status == 2 and "finds no GPU" in said
