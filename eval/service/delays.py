"""What --slack and --transfer-time keep 95% of changes when driving times vary by 20%.

The reference morning with 10 vehicles, on seeds 0 to 2. Only the default planner's table is saved.

    python -m eval.service.delays [--planner greedy] [--cell SLACK SECONDS ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from eval.harness import (
    REFERENCE,
    Figures,
    Flags,
    Trial,
    few,
    in_parallel,
    save,
    seeds,
    size,
)
from eval.tables import show
from od2n_jax.outputs.store.record import read_record
from od2n_jax.outputs.store.stress import Delays, stress_figures

GRID = ((0, 0), (0, 120), (0, 240), (5, 60), (5, 180), (10, 0), (10, 120), (20, 60))
"""Slack in percent, and transfer time in seconds. Changes in service are from the first."""

DELAYS = Delays(variation=20, samples=size(500, 10), seed=0, late=5, change_time=0)
TARGET = 95


def judge(flags: Flags) -> Figures:
    """Percentages, one for each seed."""
    figures: Figures = {}
    for run in Trial(REFERENCE | {"fleet": 10} | flags, seeds(3)).runs():
        with tempfile.TemporaryDirectory() as folder:
            run.save(folder)
            found = stress_figures(read_record(Path(folder)), DELAYS)
        shares = {
            "changes_kept": 1 - found["missed_changes"]["mean"],
            "served": run.summary["service_rate"],
            "served_kept": found["service_rate_kept"]["mean"],
            "late": found["riders_late"]["mean"],
        }
        for name, share in shares.items():
            figures.setdefault(name, []).append(100 * share)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planner", default="mcts")
    parser.add_argument("--cell", nargs=2, type=int, action="append", help="in place of the grid")
    options = parser.parse_args()
    jobs = {
        f"--slack {slack} --transfer-time {seconds}": {
            "planner": options.planner,
            "slack": slack,
            "transfer_time": seconds,
        }
        for slack, seconds in options.cell or few(GRID, 2)
    }
    results = in_parallel(judge, jobs)
    mean = {name: {k: np.mean(v) for k, v in found.items()} for name, found in results.items()}
    enough = [name for name in jobs if mean[name]["changes_kept"] >= TARGET]
    best = max(enough, key=lambda name: mean[name]["served"], default=None)
    found = {"delays": DELAYS._asdict(), "cells": results, "best": best}
    if options.planner == "mcts" and not options.cell:
        save("delays", found)
    show("delays", found)
    print(f"\nOf the cells that keep {TARGET}% of changes, {best or 'none'} serves most riders.")


if __name__ == "__main__":
    main()
