"""Riders served and mean trip by fleet and effort on the reference morning, over three seeds.

python -m eval.service.quality
"""

from eval.harness import REFERENCE, Flags, Trial, few, in_parallel, play, save, seeds
from eval.tables import show

FLEETS = few((5, 10, 15, 20, 40))
COLUMNS: dict[str, Flags] = {
    "mcts --effort high": {"effort": "high"},
    "mcts": {},
    "mcts --effort low": {"effort": "low"},
    "greedy": {"planner": "greedy"},
    "random": {"planner": "random"},
}


def main() -> None:
    trials = {
        f"{name} {fleet}": Trial(REFERENCE | flags | {"fleet": fleet}, seeds(3))
        for name, flags in COLUMNS.items()
        for fleet in reversed(FLEETS)
    }
    results = in_parallel(play, trials)
    show("quality", save("quality", {"trials": results}))


if __name__ == "__main__":
    main()
