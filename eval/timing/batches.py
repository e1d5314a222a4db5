"""What a batch of plans costs on the CPU, in each of an accelerator's two forms.

    python -m eval.timing.batches

Run it on an otherwise idle machine.
"""

import time
from functools import partial

import jax
import numpy as np

from eval.harness import few, in_fresh_process, save, size
from eval.tables import show
from eval.timing.transition import an_hour_in, edited
from od2n_jax.network.replay.plans import scoring_tables
from od2n_jax.network.replay.scoring import WIDE, record, rewards
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.runtime.devices.batching import in_lockstep
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.scenario.settings import Settings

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


def main() -> None:
    show("batches", save("batches", {"forms": in_fresh_process(forms)}))


if __name__ == "__main__":
    main()
