"""The planner beside its rivals where the paper does not look: small fleets and thin demand.

`paper.py` has every rival with 40 vehicles, which here adds `--rescue` and the taxis needed.
"""

from typing import Any

from eval.harness import REFERENCE, Flags, compare_methods, few, in_parallel, save
from eval.tables import show
from eval.tables.rivals import POOLING_COLUMNS

SEEDS = few(range(3))
_POOLING = ["mcts", "assignment", "ridepy"]
CASES: dict[str, tuple[Flags, list[str]]] = {
    "--fleet 20": ({"fleet": 20}, [*_POOLING, "static-5x4", "static-10x2"]),
    "--fleet 10": ({"fleet": 10}, [*_POOLING, "static-2x5", "static-5x2"]),
    "--fleet 10 --sample 0.05": ({"fleet": 10, "sample": 0.05}, [*_POOLING, "static-5x2"]),
    "--fleet 40 --rescue 2": ({"rescue": 2}, ["mcts", "taxi"]),
}


def run(job: tuple[Flags, list[str]]) -> dict[str, list[Any]]:
    rows = compare_methods(REFERENCE | job[0], job[1])
    return {row["method"]: [row[name] for name in POOLING_COLUMNS] for row in rows}


def main() -> None:
    jobs = {
        f"{name} --seed {seed}": (flags | {"seed": seed}, methods)
        for name, (flags, methods) in few(CASES.items(), 2)
        for seed in SEEDS
    }
    show("rivals", save("rivals", in_parallel(run, jobs)))


if __name__ == "__main__":
    main()
