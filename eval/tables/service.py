"""Riders served, by fleet, budget and rule."""

from collections.abc import Sequence

from eval.harness import as_words, cell
from eval.tables import paper, rivals
from eval.tables.cells import (
    SERVICE,
    UNMEASURED,
    Results,
    Row,
    Table,
    by_method,
    mean,
    saved,
    service,
)

_FLEETS = (10, 20, 40)
_COLUMNS = "an operator's rules, with delays", "an operator's rules", "the paper's rules"
_KINDS = {
    "mcts": "OD2N (`mcts`)",
    "greedy": "OD2N without search (`greedy`)",
    "static": "Static lines",
    "assignment": "Ride pooling",
}


def _best(rows: Sequence[Row], fleet: int, kind: str) -> str:
    """Served and trip, of the method or the layout of lines that serves the most."""
    found = [days for name, days in by_method(rows, fleet).items() if name.startswith(kind)]
    if not found:
        return UNMEASURED
    return " / ".join(service(max(found, key=lambda days: mean(days, "service_rate")))[:2])


def headline() -> Table:
    """The README's table, which gathers the cells of several others."""
    operated, planners = saved("headline").get("runs", []), saved("quality")["trials"]
    delayed = saved("headline_delays").get("runs", [])
    others = rivals.pooled(saved("rivals"))
    others += [run for run in paper.runs(saved("paper")) if run["wait"] == "30"]

    def plain(kind: str, fleet: int) -> str:
        trial = planners.get(f"{kind} {fleet}")
        return cell(trial) if trial else _best(others, fleet, kind)

    return Table(
        ["vehicles", "method", *_COLUMNS],
        [
            [
                fleet,
                name,
                *(_best(of, fleet, kind) for of in (delayed, operated)),
                plain(kind, fleet),
            ]
            for fleet in _FLEETS
            for kind, name in _KINDS.items()
        ],
    )


def operator(results: Results) -> Table:
    return Table(
        ["vehicles", "method", *SERVICE, "wait, min"],
        [
            [fleet, f"`{method}`", *service(days), f"{mean(days, 'mean_wait_min'):.1f}"]
            for fleet in _FLEETS
            for method, days in by_method(results["runs"], fleet).items()
        ],
    )


def operator_delays(results: Results) -> Table:
    return Table(
        ["vehicles", "method", *SERVICE, "late", "stranded"],
        [
            [fleet, f"`{method}`", *service(days)]
            + [f"{mean(days, name):.1f}" for name in ("late", "stranded")]
            for fleet in _FLEETS
            for method, days in by_method(results["runs"], fleet).items()
        ],
    )


def _cases(rows: Sequence[Row], *flags: str) -> dict[tuple[str, str], list[Row]]:
    """By those of these flags that were given, and the method."""
    found: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        given = " ".join(as_words({f: row["flags"][f] for f in flags if row["flags"].get(f)}))
        found.setdefault((f"`{given.replace('=', ' ')}`", f"`{row['method']}`"), []).append(row)
    return found


def seats(results: Results) -> Table:
    cases = _cases(results["seats"], "fleet", "seats")
    return Table(
        ["flags", "method", *SERVICE], [[*case, *service(days)] for case, days in cases.items()]
    )


def futures(results: Results) -> Table:
    cases = _cases(results["futures"], "fleet", "seats", "sample", "futures")
    return Table(
        ["flags", *SERVICE[:2], "served on each seed, %"],
        [
            [flags, *service(days)[:2], ", ".join(f"{100 * d['service_rate']:.1f}" for d in days)]
            for (flags, _), days in cases.items()
        ],
    )


def changes(results: Results) -> Table:
    return Table(
        ["flags", "method", *SERVICE[:2], "changes a rider", "weighted trip, min"],
        [
            [
                *case,
                *service(days)[:2],
                f"{mean(days, 'mean_transfers'):.2f}",
                f"{mean(days, 'weighted_trip_min'):.1f}",
            ]
            for case, days in _cases(results["changes"], "fleet", "change_penalty").items()
        ],
    )


def quality(results: Results) -> Table:
    cells = {tuple(name.rsplit(" ", 1)): cell(each) for name, each in results["trials"].items()}
    planners = list(dict.fromkeys(planner for planner, _ in cells))
    return Table(
        ["vehicles", *(f"`{planner}`" for planner in planners)],
        [
            [fleet, *(cells.get((planner, fleet), UNMEASURED) for planner in planners)]
            for fleet in sorted({fleet for _, fleet in cells}, key=int)
        ],
    )


def simulations(results: Results) -> Table:
    trials = results["trials"]
    budgets = sorted(int(name) for name in trials if name.isdigit())
    return Table(
        ["`--simulations`", *(f"{budget:,}" for budget in budgets)],
        [["served / trip", *(cell(trials[str(budget)]) for budget in budgets)]],
    )


def rules(results: Results) -> Table:
    aware, blind = results["aware"], results["blind"]
    return Table(
        ["rule", "planned for the rule", "planned blind"],
        [[f"`{rule}`", cell(aware[rule]), cell(blind[rule])] for rule in aware],
    )
