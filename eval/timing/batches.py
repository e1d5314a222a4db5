"""What a batch costs on the CPU: an accelerator's two forms, and the host's work at no notice.

    python -m eval.timing.batches

Run it on an otherwise idle machine.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np

from eval.harness import RELEASE, ROOT, few, in_fresh_process, released_code, save, size
from eval.tables import show
from eval.timing.studies import timed_study
from eval.timing.transition import an_hour_in, edited
from od2n_jax.network.replay.plans import scoring_tables
from od2n_jax.network.replay.scoring import WIDE, record, rewards
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.runtime.devices.batching import in_lockstep
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.scenario.settings import Settings

DAYS = 64
CANDIDATES = 512  # On a CPU, blocks need 15 MB for each.


def forms() -> dict[str, float]:
    """Microseconds a candidate, for edits of one plan with 40 vehicles. Stops if rewards differ."""
    with on_device("cpu"):
        planner, decision, stops, _ = an_hour_in(Settings(fleet=size(40, 10)))
        riders = planner.counted(decision), decision.service.rules, planner.horizon_s(decision)
        staged = scoring_tables(decision.graph, *riders, planner.narrow)
        plans = [edited(decision, stops, seed)[0] for seed in range(size(CANDIDATES, 2))]
        given = *staged, jax.jit(record)(*staged, plans[0]), None
        batch = jax.tree.map(lambda *fields: np.stack(fields), *plans)
        wanted, best = jax.jit(rewards)(*given, batch), {}
        with kernels("accelerator"):
            calls = mcts_planner(decision.service, "low", planner.prior).calls
        ways = {
            "blocks, with room for every call": (0, None),
            "blocks": (0, calls),
            "lanes": (WIDE, calls),
        }
        for name, (width, most) in few(ways.items()):
            score, took_s = jax.jit(partial(rewards, most=most), compiler_options=LOOP_OPTIONS), []
            for _ in range(4):
                began = time.perf_counter()
                with kernels("accelerator"), in_lockstep(width):
                    np.testing.assert_allclose(score(*given, batch), wanted, rtol=1e-3)
                took_s.append(time.perf_counter() - began)
            best[name] = round(1e6 * min(took_s) / len(plans), 1)
    return best


def short_notice() -> dict[str, dict[str, float]]:
    """A study of `mcts --effort low --notice 0`, after one of four days has filled the cache."""
    flags = {"effort": "low", "notice": 0, "device": "cpu"}
    with tempfile.TemporaryDirectory() as name:
        checkouts = {"today": ROOT, RELEASE: released_code(Path(name))}
        return {
            version: [timed_study(Path(name), flags, days, code) for days in few((4, DAYS))][-1]
            for version, code in few(checkouts.items())
        }


def main() -> None:
    results = {"forms": in_fresh_process(forms), "short_notice": short_notice()}
    show("batches", save("batches", results))


if __name__ == "__main__":
    main()
