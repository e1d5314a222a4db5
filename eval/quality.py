"""Riders served and mean trip of every planner on the reference morning, over three seeds.

python eval/quality.py
"""

from harness import REFERENCE, Trial, cell, in_parallel, play, print_table, save, seeds

FLEETS = {
    "mcts": (5, 10, 15, 20, 40),
    "greedy": (5, 10, 15, 20, 40),
    "paper": (10, 40),
    "uct": (10, 40),
    "random": (10, 40),
}


def main() -> None:
    trials = {
        f"{planner} {fleet}": Trial(REFERENCE | {"planner": planner, "fleet": fleet}, seeds(3))
        for fleet in reversed(FLEETS["mcts"])
        for planner, fleets in FLEETS.items()
        if fleet in fleets
    }
    results = in_parallel(play, trials)
    save("quality", {"trials": results})
    cells = {name: cell(figures) for name, figures in results.items()}
    print_table(
        ["vehicles", *FLEETS],
        ([n, *(cells.get(f"{planner} {n}", "") for planner in FLEETS)] for n in FLEETS["mcts"]),
    )


if __name__ == "__main__":
    main()
