"""The line designer on Mandl's network, beside published sets of lines.

The usual measure is the mean travel time of the demand, with 5 minutes for each change and no
waiting, on lines of 2 to 8 stops. Every set is scored here by the same function.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.sparse.csgraph import floyd_warshall

from eval.harness import DATA, save, size
from eval.tables import show
from od2n_jax.baselines.line_design import Designer, Line
from od2n_jax.baselines.roads import Roads
from od2n_jax.network.substrate import substrate_from_links

STOPS, MOST_STOPS, CHANGE_MIN = 15, 8, 5
STEPS, SEEDS = size((30_000, 3), (20, 1))
_NO_WAY_MIN = 100

# As collected in github.com/RenatoArbex/TransitNetworkDesign.
PUBLISHED = {
    "Mandl 1980": ["1-2-3-6-8-10-11-13 5-4-6-8-15-7 12-4-6-15-9 13-14-10"],
    "Nikolić and Teodorović 2013": [
        "1-2-3-6-8-10-11-12 2-5-4-6-8-10-13-11 9-15-7-10-8-6-4-12 4-2-3-6-15-7-10-14",
        "1-2-3-6-8-10-11-13 1-2-5-4-6-8-10-11 9-15-7-10-14-13-11-12 1-2-3-6-15-7-10-11 "
        "15-8-10-11-12-4-2-1 9-15-6-3-2-5-4-12",
        "1-2-3-6-8-10-11-13 3-2-5-4-6-8-15-7 9-15-7-10-11-12-4-6 1-2-3-6-15-7-10-14 "
        "9-15-6-3-2-4-12 1-2-4-12-11-13-14-10 2-5-4-6-8-10-11-13 1-2-5-4-12-11-13-14",
    ],
    "Buba and Lee 2018": [
        "12-11-10-8-6-4-5-2 14-10-13-11-12-4-2-1 9-15-7-10-8-6 1-2-3-6-8-15-7-10",
        "5-4-6-3-2-1 12-11-13-14-10-7-15-9 5-4-6-8-10-11-12 1-2-4-12-11-10-14-13 "
        "1-2-3-6-8-10-13-11 1-2-3-6-15-7-10-8",
        "1-2-3-6-15-7-10-13 1-2-5-4-12-11-13-10 9-15-8-6-4-12 1-2-3-6-15-9 6-3-2-4-12-11-10 "
        "1-2-5-4-6-8-10-14 11-13-14-10-7-15-9 1-2-3-6-8-10-11-12",
    ],
}


def table(name: str, otherwise: float) -> np.ndarray:
    first, second, value = pl.read_csv(DATA / "networks" / f"mandl1_{name}.txt").to_numpy().T
    values = np.full((STOPS, STOPS), otherwise)
    values[first - 1, second - 1] = value
    return values


def mean_travel_min(lines: Sequence[Line], link_min: np.ndarray, demand: np.ndarray) -> float:
    one_ride = np.full((STOPS, STOPS), np.inf)
    for line in lines:
        along, pairs = np.cumsum([0, *link_min[line[:-1], line[1:]]]), np.ix_(line, line)
        one_ride[pairs] = np.minimum(one_ride[pairs], np.abs(along - along[:, None]))
    minutes = np.minimum(floyd_warshall(one_ride + CHANGE_MIN) - CHANGE_MIN, _NO_WAY_MIN)
    return float(np.average(minutes, weights=demand))


def main() -> None:
    link_min, demand = table("links", np.inf), table("demand", 0.0)
    ways = substrate_from_links(60 * link_min, np.ones_like(link_min))
    drive_s = np.where(np.eye(STOPS), 0, ways.path_s)
    roads = Roads(ways.leg_s, drive_s, ways.next_stop, ways.distance_km.astype(float), ways, 0)
    designer = Designer(roads, demand, MOST_STOPS)

    def minutes(lines: Sequence[Line]) -> float:
        return mean_travel_min(lines, link_min, demand)

    found: dict[str, dict[int, float]] = {name: {} for name in PUBLISHED}
    for name, sets in PUBLISHED.items():
        for text in sets:
            lines = [tuple(int(stop) - 1 for stop in line.split("-")) for line in text.split()]
            found[name][len(lines)] = minutes(lines)
    for count in (4, 6, 8):
        built = designer.construct(count, np.inf)
        ours = [
            minutes(designer.improve(built, lambda lines: -minutes(lines) / 10, STEPS, rng))
            for rng in map(np.random.default_rng, range(SEEDS))
        ]
        for name, value in (("ours, mean", np.mean(ours)), ("ours, best", min(ours))):
            found.setdefault(name, {})[count] = float(value)
    show("mandl", save("mandl", found))


if __name__ == "__main__":
    main()
