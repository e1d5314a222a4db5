"""The paper's Tables II, V and VI, and its Figures 3, 4 and 7 to 9, on the reference morning.

    python eval/paper.py [--quick] [--seeds N] [--device gpu]

Finished runs are kept in runs/paper, so the same command resumes. Delete that folder after a change
to the code. The whole reproduction writes results/paper.json and docs/images/paper.
"""

import argparse
import sys
from pathlib import Path

# Run by its path, a script does not see the folder that holds eval/.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from eval.harness import REFERENCE, output, save, size
from eval.reproduction.figures import draw_figures
from eval.reproduction.runs import (
    FIGURES,
    Scale,
    jobs,
    run_all,
)
from eval.tables import show
from od2n_jax.runtime.devices.choice import usable_cores

QUICK = Scale(fleets=(2, 4), fleet=4, seeds=2, end="09:15", effort="low", real=False)
TINY = Scale(fleets=(10,), fleet=10, seeds=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--quick", action="store_true", help="tiny simulated runs, to check the command"
    )
    parser.add_argument("--seeds", type=int, choices=range(1, 101), metavar="N")
    parser.add_argument("--device", default="auto", choices=("auto", "cpu", "gpu", "tpu"))
    parser.add_argument("--runs", type=Path, default=output("runs/paper"), metavar="DIR")
    given = parser.parse_args()
    if not given.quick and not all(path.exists() for path in REFERENCE.values()):
        parser.error(f"the reference morning is not in {REFERENCE['stops'].parent}: set OD2N_DATA")
    scale = (QUICK if given.quick else size(Scale(), TINY))._replace(device=given.device)
    scale = scale._replace(seeds=given.seeds or scale.seeds)
    # An accelerator is one process's.
    processes = usable_cores() if given.device in ("auto", "cpu") else 1
    records = run_all(scale, jobs(scale), given.runs, processes)

    names = ["method", "fleet", "wait", "seed", *FIGURES, "unserved_early", "two_changes_at_most"]
    rows = [" ".join(str(run.get(name)) for name in names) for run in records.runs]
    results = {"columns": names, "runs": rows}
    if not given.quick:
        save("paper", results)
    show("paper", results)
    pictures = given.runs / "quick" if given.quick else output("docs/images/paper")
    draw_figures(records, scale, pictures)
    print(f"\nThe figures are in {pictures}")


if __name__ == "__main__":
    main()
