"""What the prior, each part of the search and the forecast add."""

from eval.harness import cell, difference
from eval.tables.cells import Results, Table

PRIORS = ("learned", "greedy", "uniform")


def prior(results: Results) -> Table:
    trials = results["trials"]

    def row(city: str, budget: int) -> list[str]:
        learned, *others = (trials[f"{city} {prior} {budget}"] for prior in PRIORS)
        gains = (difference(learned["served"], other["served"]) for other in others)
        return [city, f"{budget:,}", *map(cell, (learned, *others)), *gains]

    places = sorted({(city, int(budget)) for city, _, budget in map(str.split, trials)})
    return Table(
        ["city", "simulations", *PRIORS, "learned less greedy", "learned less uniform"],
        [row(*place) for place in places],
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
