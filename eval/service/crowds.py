"""Full vehicles, sampled futures and the price of a change: the reference morning, three seeds.

python -m eval.service.crowds
"""

from eval.harness import Flags, few, in_parallel, save
from eval.rivals.rows import command_line, compared, is_whole
from eval.tables import show
from eval.tables.cells import Row

CROWDED: Flags = {"fleet": 10, "seats": 16}
THIN: Flags = {"fleet": 10, "seats": 2, "sample": 0.05}
LINES = {40: "static-4x10", 10: "static-2x5"}
FUTURES, PENALTY = 8, 10

CASES: dict[str, list[tuple[Flags, list[str]]]] = {
    "seats": [(flags, ["mcts", "greedy"]) for flags in (CROWDED, {"fleet": 20, "seats": 8})],
    "futures": [
        (flags | {"effort": "low", "futures": futures}, ["mcts"])
        for flags in (CROWDED, THIN)
        for futures in (None, FUTURES)
    ],
    "changes": [
        ({"fleet": fleet, "change_penalty": penalty}, methods)
        for fleet, lines in LINES.items()
        for penalty, methods in ((0, ["mcts"]), (PENALTY, ["mcts", "greedy", lines, "assignment"]))
    ],
}


def run(job: tuple[Flags, list[str]]) -> list[Row]:
    return [row | {"flags": job[0]} for row in compared(*job)]


def main() -> None:
    parser = command_line(__doc__, seeds=3)
    options = parser.parse_args()
    shared, results = {"effort": options.effort, "end": options.end}, {}
    for name, cases in CASES.items():
        jobs = {
            f"{flags} --seed {seed}": (shared | flags | {"seed": seed}, methods)
            for flags, methods in few(cases)
            for seed in range(options.seeds)
        }
        results[name] = [row for day in in_parallel(run, jobs).values() for row in day]
    if is_whole(parser, options):
        save("crowds", results)
    show("crowds", results)


if __name__ == "__main__":
    main()
