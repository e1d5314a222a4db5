"""What the prior, each part of the search and the forecast add."""

from eval.harness import cell, difference
from eval.tables.cells import Results, Table

SEARCHES = (
    *(("learned", budget) for budget in (128, 512, 2048)),
    *(("uniform", 512), ("greedy", 512), ("greedy", 2048)),
)
HEXAGONS = "hexagons"


def prior(results: Results) -> Table:
    trials = results["trials"]
    cases = [*dict.fromkeys(name.partition(":")[0] for name in trials)]

    def found(case: str, search: str) -> list[str]:
        own, mark = trials[f"{case}: {search}"], trials[f"{case}: greedy 2048"]
        return [cell(own), "-" if own is mark else difference(own["served"], mark["served"])]

    return Table(
        ["prior", "simulations", *(name for case in cases for name in (case, "points"))],
        [
            [name, f"{budget:,}", *(of for case in cases for of in found(case, f"{name} {budget}"))]
            for name, budget in SEARCHES
        ],
    )


def own_prior(results: Results) -> Table:
    def row(budget: int) -> list[str]:
        trials = results["trials"]
        shipped, own = (trials[f"{HEXAGONS}: {of} {budget}"] for of in ("learned", "own"))
        return [
            f"{budget:,}",
            cell(shipped),
            cell(own),
            difference(own["served"], shipped["served"]),
        ]

    return Table(
        ["simulations", "shipped", "trained on the hexagons", "points gained"],
        [row(budget) for name, budget in SEARCHES if name == "learned"],
    )


def ablation(results: Results) -> Table:
    base = results["trials"]["none"]
    return Table(
        ["change", "served / trip", "points gained"],
        [
            [name, cell(of), "-" if of is base else difference(of["served"], base["served"])]
            for name, of in results["trials"].items()
        ],
    )


def forecast(results: Results) -> Table:
    def scores(case: Results, *names: str) -> list[str]:
        return ["{mean:+.3f} ± {plus_minus:.3f}".format(**case[name]) for name in names]

    columns = "paper", "adaptive", "gain_before_the_day", "gain_following_the_day"
    return Table(
        [
            *("days of history", "requests that `paper` calls impossible", "`paper`, mixed"),
            *("`adaptive`", "its gain before the day", "its gain following the day"),
        ],
        [[0, "-", "-", *scores(results, "no_history"), "-", "-"]]
        + [
            [
                of["history_days"],
                f"{of['paper_impossible_share']['mean']:.1%}",
                *scores(of, *columns),
            ]
            for of in results["by_history"]
        ],
    )
