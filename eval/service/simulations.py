"""What more search buys: riders served against `--simulations`, on the reference morning.

python -m eval.service.simulations
"""

import io
from typing import Any

import numpy as np

from eval.harness import (
    REFERENCE,
    Figures,
    Trial,
    few,
    in_parallel,
    output,
    play,
    save,
    seeds,
)
from eval.tables import show
from od2n_jax.runtime.files.storage import write_atomically

FLEET = 10
BUDGETS = few((16, 64, 256, 1024, 4096, 16384), 2)


def draw(results: dict[str, Figures]) -> bytes:
    """Each seed is a dot, and the line joins their means."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    labels = {"served": "Riders served, %", "trip_min": "Mean trip, minutes"}
    panels: Any = figure.subplots(1, 2)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values = np.array([results[str(budget)][name] for budget in BUDGETS])
        axes.plot(BUDGETS, values.mean(1), color="C0", label="mcts, mean of three seeds")
        axes.plot(BUDGETS, values, ".", color="C0", alpha=0.5)
        axes.axhline(np.mean(results["greedy"][name]), color="C1", linestyle="--", label="greedy")
        axes.set(xscale="log", xlabel="Simulations a round", ylabel=label)
        axes.set_xticks(BUDGETS, [f"{budget:,}" for budget in BUDGETS])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    panels[0].legend(loc="center right")
    figure.suptitle(f"The reference morning, with {FLEET} vehicles")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def main() -> None:
    flags = {str(budget): {"simulations": budget} for budget in reversed(BUDGETS)}
    trials = {
        name: Trial(REFERENCE | {"fleet": FLEET} | own, seeds(3))
        for name, own in (flags | {"greedy": {"planner": "greedy"}}).items()
    }
    results = in_parallel(play, trials)
    show("simulations", save("simulations", {"trials": results}))
    write_atomically(output("docs/images/simulations.png"), draw(results))


if __name__ == "__main__":
    main()
