"""Whether the learned prior earns its place, at two budgets, in two cities, with 10 vehicles.

Manhattan's days are simulated, with seeds that training and tuning did not use. The hexagons'
days are the last real ones of their file, each forecast from the days before it.

    python -m eval.learning.prior_study
"""

from functools import partial

import polars as pl

from eval.harness import (
    DATA,
    Flags,
    Trial,
    few,
    in_parallel,
    play,
    save,
    seeds,
    size,
)
from eval.learning.changes import with_prior
from eval.tables import show
from eval.tables.learning import PRIORS

BUDGETS = few((256, 2048))
SIMULATED_DAYS = 10
REAL_DAYS = size(20, 1)
HEXAGONS = DATA / "manhattan-2015-hex"


def cities() -> dict[str, tuple[Flags, list[Flags]]]:
    trips = HEXAGONS / "trips.parquet"
    dates = pl.read_parquet(trips)["request_time"].dt.date().unique().sort()[-REAL_DAYS:]
    hexagons = {
        "stops": HEXAGONS / "stops.csv",
        "travel_times": HEXAGONS / "travel_times.csv",
        "history": trips,
        "requests": trips,
        "start": "08:30",
        "end": "09:30",
    }
    return {
        "Manhattan": ({}, seeds(SIMULATED_DAYS, 1000)),
        "hexagons": (hexagons, [{"date": date, "seed": n} for n, date in enumerate(dates)]),
    }


def main() -> None:
    places = cities()
    trials = {
        f"{city} {prior} {budget}": Trial(
            flags | {"fleet": 10, "simulations": budget}, days, partial(with_prior, prior)
        )
        for budget in reversed(BUDGETS)
        for city, (flags, days) in places.items()
        for prior in PRIORS
    }
    results = in_parallel(play, trials)
    show("prior_study", save("prior_study", {"trials": results}))


if __name__ == "__main__":
    main()
