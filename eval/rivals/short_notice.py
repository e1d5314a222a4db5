"""The planner at `--notice 0` beside ride pooling, from thin demand to a fleet that is too small.

python -m eval.rivals.short_notice
"""

from eval.harness import Flags, few, in_parallel, save
from eval.rivals.rows import command_line, compared, is_whole
from eval.tables import show
from eval.tables.cells import Row

METHODS = ("mcts", "assignment")
CASES: dict[str, Flags] = {
    "--fleet 40": {"fleet": 40},
    "--fleet 10": {"fleet": 10},
    "--fleet 10 --sample 0.05": {"fleet": 10, "sample": 0.05},
    "--fleet 10 --sample 0.05 --prefer distance": {
        "fleet": 10,
        "sample": 0.05,
        "prefer": "distance",
    },
    "--fleet 10 --sample 0.05 --promise 10": {"fleet": 10, "sample": 0.05, "promise": 10},
    "--fleet 3 --sample 0.005": {"fleet": 3, "sample": 0.005},
}


def run(days: list[Flags]) -> dict[str, list[Row]]:
    """The days of one case, which share a shape."""
    tables = [compared(flags, METHODS) for flags in days]
    return {method: [table[k] for table in tables] for k, method in enumerate(METHODS)}


def main() -> None:
    parser = command_line(__doc__, seeds=5)
    parser.add_argument("--fleet", type=int, choices=[3, 10, 40], help="only its cases")
    options = parser.parse_args()
    shared = {"notice": 0, "effort": options.effort, "end": options.end}
    jobs = {
        name: [shared | flags | {"seed": seed} for seed in range(options.seeds)]
        for name, flags in few(CASES.items())
        if options.fleet in (None, flags["fleet"])
    }
    results = in_parallel(run, jobs)
    if is_whole(parser, options):
        save("short_notice", results)
    show("short_notice", results)


if __name__ == "__main__":
    main()
