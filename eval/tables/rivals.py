"""The planner beside other ways to run a fleet."""

import numpy as np

from eval.tables.cells import SERVICE, Results, Row, Table, cases, mean, service
from od2n_jax.simulation.indicators import CHANGE_MIN

POOLING_COLUMNS = "service_rate", "mean_trip_min", "mean_wait_min", "fleet_needed"
_WEIGHTED = "weighted_trip_min"
_FELT_CHANGES_MIN = 13, 18


def _pooling_cases(results: Results) -> dict[tuple[str, str], list[Row]]:
    """Each seed's figures, by flags and method."""
    found: dict[tuple[str, str], list[Row]] = {}
    for name, methods in cases(results).items():
        for method, figures in methods.items():
            row = dict(zip(POOLING_COLUMNS, figures, strict=True))
            found.setdefault((name.partition(" --seed")[0], method), []).append(row)
    return found


def pooled(results: Results) -> list[Row]:
    """The runs of `pooling` that set nothing but the fleet."""
    unsaved = {"vehicle_km": None, "empty_km": None}
    return [
        day | unsaved | {"method": method, "fleet": int(fleet)}
        for (flags, method), days in _pooling_cases(results).items()
        if (fleet := flags.removeprefix("--fleet ")).isdigit()
        for day in days
    ]


def pooling(results: Results) -> Table:
    def row(flags: str, method: str, days: list[Row]) -> list[str]:
        rate, trip, wait, taxis = (mean(days, name) for name in POOLING_COLUMNS)
        needed = "" if np.isnan(taxis) else f" ({taxis:.0f} would serve as many as `mcts`)"
        return [
            f"`{flags}`",
            f"`{method}`{needed}",
            *(f"{x:.1f}" for x in (100 * rate, trip, wait)),
        ]

    return Table(
        ["flags", "method", "served, %", "trip, min", "wait, min"],
        [row(*case, days) for case, days in _pooling_cases(results).items()],
    )


def _weighted(days: list[Row]) -> str:
    return f"{mean(days, _WEIGHTED):.1f}" if _WEIGHTED in days[0] else "-"


def felt(results: Results) -> Table:
    """The planner's weighted trip less pooling's, at other prices of a change."""
    found: dict[tuple[str, int, int], list[Row]] = {}
    for row in results["changes"]:
        case = row["method"], row["flags"]["fleet"], row["flags"]["change_penalty"]
        found.setdefault(case, []).append(row)
    pooling = {fleet: days for (name, fleet, _), days in found.items() if name == "assignment"}
    rows = []
    for (method, fleet, penalty), days in found.items():
        if method == "mcts":
            changes = mean(days, "mean_transfers")
            lead = mean(pooling[fleet], _WEIGHTED) - mean(days, _WEIGHTED) + CHANGE_MIN * changes
            gaps = [f"{price * changes - lead:+z.1f}" for price in _FELT_CHANGES_MIN]
            rows.append([fleet, penalty, *gaps, f"{lead / changes:.0f}" if changes else "-"])
    prices = [f"at {price} min a change" for price in _FELT_CHANGES_MIN]
    return Table(["vehicles", "`--change-penalty`", *prices, "even at, min a change"], rows)


def _methods(results: Results, label: str) -> Table:
    return Table(
        ["case", "method", *SERVICE, "weighted trip, min"],
        [
            [label.format(name), f"`{method}`", *service(days), _weighted(days)]
            for name, methods in cases(results).items()
            for method, days in methods.items()
        ],
    )


def short_notice(results: Results) -> Table:
    return _methods(results, "`{}`")


def booked(results: Results) -> Table:
    return _methods(results, "{}")


def cordeau(results: Results) -> Table:
    def row(name: str, days: list[Row]) -> list[str]:
        cells = [name, str(sum(day["time"]["requests"] for day in days))]
        for prefer in ("distance", "time"):
            ratio = np.mean([day[prefer]["vehicle_km"] / day["optimum_km"] for day in days])
            cells += [str(sum(day[prefer]["served"] for day in days)), f"{ratio:.3f}"]
        return cells

    days = cases(results)
    header = ["day", "bookings", "served, `--prefer distance`", "km / optimum"]
    return Table(
        [*header, "served, by default", "km / optimum"],
        [*(row(name, [day]) for name, day in days.items()), row("all", [*days.values()])],
    )


def towns(results: Results) -> Table:
    def figures(result: Row) -> str:
        cost = result["cost_per_rider"]
        return f"{100 * result['served']:.1f} / " + ("-" if cost is None else f"{cost:,.2f}")

    found = cases(results)
    kinds = [result["kind"] for result in next(iter(found.values()))]
    return Table(["flags", *kinds], [[f"`{n}`", *map(figures, of)] for n, of in found.items()])


def mandl(results: Results) -> Table:
    counts = "4", "6", "8"
    return Table(
        ["lines by", *(f"{count} lines" for count in counts)],
        [
            [name, *(f"{of[count]:.2f}" if count in of else "not published" for count in counts)]
            for name, of in cases(results).items()
        ],
    )
