"""Whether the learned prior earns its place, in two cities, and what training on the second adds.

Manhattan's days are simulated, with seeds that training and tuning did not use. The hexagons'
days are the last real ones of their file, each forecast from the days before it.

    python -m eval.learning.prior_study
"""

import tempfile
from pathlib import Path

import polars as pl

from eval.harness import (
    DATA,
    Flags,
    Trial,
    few,
    in_fresh_process,
    in_parallel,
    is_tiny,
    play,
    save,
    seeds,
    size,
)
from eval.tables import show
from eval.tables.learning import HEXAGONS, SEARCHES

SIMULATED_DAYS = 10
REAL_DAYS = size(20, 1)
FOLDER = DATA / "manhattan-2015-hex"


def cases() -> dict[str, tuple[Flags, list[Flags]]]:
    trips = FOLDER / "trips.parquet"
    dates = pl.read_parquet(trips)["request_time"].dt.date().unique().sort()[-REAL_DAYS:]
    hexagons = {
        "stops": FOLDER / "stops.csv",
        "travel_times": FOLDER / "travel_times.csv",
        "history": trips,
        "requests": trips,
        "start": "08:30",
        "end": "09:30",
    }
    simulated = seeds(SIMULATED_DAYS, 1000)
    return {
        "Manhattan": ({}, simulated),
        "Manhattan, 16 seats": ({"seats": 16}, simulated),
        HEXAGONS: (hexagons, [{"date": date, "seed": n} for n, date in enumerate(dates)]),
    }


def trained_on(flags: Flags, folder: Path) -> Path:
    from od2n_jax import train

    given: Flags = flags | {"requests": None, "fleet": 10}
    return train(**given, out=folder)


def main() -> None:
    places = cases()
    trials = {
        f"{case}: {prior} {budget}": Trial(
            flags
            | {"fleet": 10, "simulations": budget, "prior": prior.replace("learned", "shipped")},
            days,
        )
        for case, (flags, days) in few(places.items())
        for prior, budget in reversed(SEARCHES)
    }
    with tempfile.TemporaryDirectory() as folder:
        # It learns from the days before the first that is tried.
        flags, days = places[HEXAGONS]
        own = None if is_tiny() else in_fresh_process(trained_on, flags | days[0], Path(folder))
        for budget in (n for prior, n in SEARCHES if prior == "learned"):
            given = flags | {"fleet": 10, "simulations": budget, "prior": own}
            trials[f"{HEXAGONS}: own {budget}"] = Trial(given, days)
        results = in_parallel(play, trials)
    show("prior_study", save("prior_study", {"trials": results}))


if __name__ == "__main__":
    main()
