"""Which kind of service suits my town? Demand against fleet, by the method that serves the most.

python -m eval.rivals.towns

Finished runs are kept in --keep, so that it resumes. Empty that folder when the code has changed.
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

from eval.harness import Flags, few, in_parallel, output, print_table, save
from eval.rivals.rows import command_line, compared
from eval.rivals.towns_picture import Cell, Result, draw
from eval.tables import show
from eval.tables.cells import Row, mean
from od2n_jax.runtime.files.storage import write_atomically

SAMPLES = few((0.005, 0.05, 0.25, 1))
FLEETS = few((20, 10, 3))
PRICES = {"cost_per_km": 0.5, "cost_per_hour": 40}
MARGIN = 0.01  # of the requests: methods that serve within this of the most are tied
PICTURE = output("docs/images/towns.png")
# Each kind of service: its method and its flags. `static` is the best of its layouts.
KINDS: dict[str, tuple[str, Flags]] = {
    "mcts, 30 min notice": ("mcts", {}),
    "mcts, no notice": ("mcts", {"notice": 0}),
    "ride pooling": ("assignment", {}),
    "static lines": ("static", {}),
    "taxis": ("taxi", {}),
}


class Job(NamedTuple):
    """One kind of service with one fleet, whose runs share a shape."""

    kind: str
    flags: Flags
    seeds: int
    keep: Path

    def rows(self, sample: float, seed: int) -> list[Row]:
        """Of one run, which is made only if it has not been kept."""
        method, own = KINDS[self.kind]
        flags = self.flags | own | PRICES | {"sample": sample, "seed": seed}
        name = "_".join([method, *(f"{key}={value}" for key, value in flags.items())])
        path = self.keep / f"{name.replace(':', '')}.json"
        if not path.exists():
            write_atomically(path, json.dumps(compared(flags, [method])).encode())
        rows: list[Row] = json.loads(path.read_text())
        return rows


def run(job: Job) -> list[Result]:
    """For each sample, the means over the seeds."""
    results = []
    for sample in SAMPLES:
        layouts = zip(*(job.rows(sample, seed) for seed in range(job.seeds)), strict=True)
        days = max(layouts, key=lambda days: mean(days, "service_rate"))
        people = mean(days, "passengers_served")
        each = mean(days, "cost") / people if people else None
        results.append(Result(job.kind, mean(days, "service_rate"), each))
    return results


def winner(results: list[Result]) -> Result:
    """Of those within the margin of the most served, the cheapest for a rider."""
    most = max(result.served for result in results)
    tied = [result for result in results if result.served >= most - MARGIN]
    return min(tied, key=lambda result: result.cost_per_rider or math.inf)


def rivals_wins(cells: list[Cell]) -> list[list[str]]:
    """Each cell that a rival wins, beside the planner's best there."""
    rows = []
    for cell in cells:
        ours = [result for result in cell.results if KINDS[result.kind][0] == "mcts"]
        if cell.winner not in ours:
            rows.append([f"{cell.sample:g}", str(cell.fleet), str(cell.winner), str(winner(ours))])
    return rows


def main() -> None:
    parser = command_line(__doc__, seeds=3)
    parser.add_argument("--keep", type=Path, default=output("runs/towns"))
    parser.add_argument("--picture", type=Path, default=PICTURE)
    options = parser.parse_args()
    options.keep.mkdir(parents=True, exist_ok=True)
    shared = {"effort": options.effort, "end": options.end}
    jobs = {
        f"{kind}, {fleet}": Job(kind, shared | {"fleet": fleet}, options.seeds, options.keep)
        for fleet in FLEETS
        for kind in KINDS
    }
    done, cells = in_parallel(run, jobs), []
    for k, sample in enumerate(SAMPLES):
        for fleet in sorted(FLEETS):
            results = [done[f"{kind}, {fleet}"][k] for kind in KINDS]
            cells.append(Cell(sample, fleet, results, winner(results)))
    figures = {
        f"--sample {cell.sample:g} --fleet {cell.fleet}": [r._asdict() for r in cell.results]
        for cell in cells
    }
    show("towns", figures)
    print_table(["sample", "fleet", "the rival that wins", "the planner"], rivals_wins(cells))
    basis = (
        f"The reference files from 09:00 to {options.end}, at --effort {options.effort}, over "
        f"{options.seeds} seed{'s' * (options.seeds > 1)}. Wait and ride are at most 30 min each. "
        f"Methods within {100 * MARGIN:g} percentage point of the most served are tied, and the "
        f"cheapest of them wins. A kilometre costs {PRICES['cost_per_km']:g} and a vehicle hour "
        f"{PRICES['cost_per_hour']:g}."
    )
    write_atomically(options.picture, draw(cells, list(KINDS), basis))
    if options.picture == PICTURE:
        save("towns", {"basis": basis, **figures})


if __name__ == "__main__":
    main()
