"""Walking and fixed lines."""

import numpy as np

from eval.harness import difference
from eval.tables.cells import Results, Row, Table, cases, mean

_MODES = ("served_fleet_only", "served_fixed_only", "served_both")
_SERVICE = ["served, %", "trip, min", "fleet only, %", "fixed lines only, %", "both, %"]


def _service(days: list[Row]) -> list[str]:
    shares = (np.mean([100 * day[mode] / day["requests"] for day in days]) for mode in _MODES)
    figures = 100 * mean(days, "service_rate"), mean(days, "mean_trip_min"), *shares
    return ["" if np.isnan(figure) else f"{figure:.1f}" for figure in figures]


def _served(days: list[Row]) -> list[float]:
    return [100 * day["service_rate"] for day in days]


def lines(results: Results) -> Table:
    found: dict[tuple[str, str, str], list[Row]] = {}
    for name, rows in cases(results).items():
        for row in rows:
            found.setdefault((name.split()[0], row["routed"], row["planned"]), []).append(row)
    return Table(
        ["days", "riders have", "planned with", *_SERVICE, "against planning with all, points"],
        [
            [
                f"{len(days)} {kind}",
                routed,
                planned,
                *_service(days),
                difference(_served(days), _served(found[kind, routed, routed]))
                * (planned != routed),
            ]
            for (kind, routed, planned), days in found.items()
        ],
    )


def subway_time(results: Results) -> Table:
    seconds = {
        of: [seed[of]["seconds"] for seed in results["subway"]] for of in ("without", "with")
    }
    ratios = np.divide(seconds["with"], seconds["without"])
    return Table(
        ["without walking and the subway, s", "with them, s", "ratio", "largest ratio of a seed"],
        [
            [
                *(f"{np.mean(of):.0f}" for of in seconds.values()),
                *(f"{of:.2f}" for of in (ratios.mean(), ratios.max())),
            ]
        ],
    )


def porto_alegre(results: Results) -> Table:
    found: dict[tuple[str, int], list[Row]] = {}
    for row in results["porto_alegre"]:
        found.setdefault((f"{row['start']} to {row['end']}", row["fleet"]), []).append(row)
    return Table(
        ["window, synthetic demand", "vehicles", *_SERVICE, "run, s", "memory, MB", "verify, s"],
        [
            [
                *key,
                *_service(days),
                *(f"{max(day[of] for day in days):,.0f}" for of in ("seconds", "mb", "verify_s")),
            ]
            for key, days in found.items()
        ],
    )
