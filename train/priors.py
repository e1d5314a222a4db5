"""Rebuild a shipped prior from the built-in Manhattan demand model. Run it again to resume.

    python train/priors.py mcts
    python train/priors.py paper

Further flags, such as --device, go to `od2n train`. The work is kept under runs/.
"""

import sys
from pathlib import Path

from od2n_jax.cli.app import main
from od2n_jax.runtime.files.storage import write_atomically

ROOT = Path(__file__).resolve().parents[1]
RECIPES = {
    "mcts": "--planner mcts",
    "paper": "--planner paper --fleet 10 --days 100 --held-out-days 8",
}


def rebuild(name: str, flags: list[str]) -> None:
    work = ROOT / "runs" / f"prior-{name}"
    try:
        main(["train", *RECIPES[name].split(), "--out", str(work), *flags])
    except SystemExit as stopped:
        if stopped.code:
            raise
    shipped = ROOT / "od2n_jax" / "prior" / "data" / f"{name}.safetensors"
    write_atomically(shipped, (work / "prior.safetensors").read_bytes())
    write_atomically(
        ROOT / "docs" / "images" / f"loss-{name}.png", (work / "loss.png").read_bytes()
    )


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in RECIPES:
        sys.exit(__doc__)
    rebuild(sys.argv[1], sys.argv[2:])
