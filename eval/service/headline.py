"""The planner and its rivals under an operator's rules: the reference morning, three seeds.

python -m eval.service.headline
"""

from collections.abc import Callable
from typing import Any

from eval.harness import Flags, few, in_parallel, save
from eval.rivals.rows import command_line, compared, is_whole
from eval.tables import show
from eval.tables.cells import Row

RULES: Flags = {"seats": 16, "dwell": 20, "transfer_time": 60, "max_transfers": 2}
METHODS = ("mcts", "greedy", "assignment")
LINES = {
    40: ("static-4x10", "static-10x4"),
    20: ("static-5x4", "static-10x2"),
    10: ("static-2x5", "static-5x2"),
}


def run(flags: Flags) -> list[Row]:
    return compared(flags, [*METHODS, *LINES[flags["fleet"]]])


def measure(name: str, purpose: str | None, rules: Flags, run: Callable[[Flags], Any]) -> None:
    """The command line of a benchmark that runs every fleet under some rules."""
    parser = command_line(purpose, seeds=3)
    parser.add_argument("--fleet", type=int, choices=sorted(LINES), help="only this one")
    options = parser.parse_args()
    shared = rules | {"effort": options.effort, "end": options.end}
    jobs = {
        f"--fleet {fleet} --seed {seed}": shared | {"fleet": fleet, "seed": seed}
        for fleet in few(LINES)
        if options.fleet in (None, fleet)
        for seed in range(options.seeds)
    }
    results = {"rules": rules, "runs": [r for day in in_parallel(run, jobs).values() for r in day]}
    if is_whole(parser, options):
        save(name, results)
    show(name, results)


if __name__ == "__main__":
    measure("headline", __doc__, RULES, run)
