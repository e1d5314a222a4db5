"""Time and peak memory of loading months of 3 million trips. Writes results/loading.json.

The trips are random, in the layouts of the TLC's yellow taxis (19 columns) and of a bike-share
export (13 columns, 2,000 stations). Each case runs in a fresh process, which loads February as
history and March as requests, fits demand, and writes excluded.csv.

    python -m eval.timing.loading
"""

import datetime
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eval.harness import in_fresh_process, peak_mb, save, size
from od2n_jax.inputs.manhattan import manhattan_stops
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings

ROWS = size(3_000_000, 3_000)
STATIONS = size(2_000, 20)
FARES = (
    "fare_amount extra mta_tax tip_amount tolls_amount improvement_surcharge total_amount "
    "congestion_surcharge Airport_fee"
)


def moments(rng: np.random.Generator, month: int) -> pl.Series:
    first = np.datetime64(datetime.date(2024, month, 1), "ms")
    return pl.Series(first + rng.integers(29 * 86_400, size=ROWS).astype("timedelta64[s]"))


def taxi_month(month: int) -> pl.DataFrame:
    rng = np.random.default_rng(month)
    zones = np.array([*manhattan_stops().ids, 1, 132, 138, 264], np.int32)
    small = {name: rng.integers(1, 4, ROWS) for name in ("VendorID", "passenger_count")}
    return pl.DataFrame({**small, "tpep_pickup_datetime": moments(rng, month)}).with_columns(
        tpep_dropoff_datetime=pl.col("tpep_pickup_datetime") + pl.duration(minutes=12),
        trip_distance=rng.integers(2000, size=ROWS) / 100,
        RatecodeID=1,
        store_and_fwd_flag=pl.lit("N"),
        PULocationID=rng.choice(zones, ROWS),
        DOLocationID=rng.choice(zones, ROWS),
        payment_type=1,
        **{name: rng.integers(3000, size=ROWS) / 100 for name in FARES.split()},
    )


def bike_month(month: int) -> pl.DataFrame:
    places = np.random.default_rng(0).uniform((40.65, -74.02), (40.85, -73.9), (STATIONS, 2))
    rng = np.random.default_rng(month)
    columns: dict[str, Any] = {"started_at": moments(rng, month), "ended_at": moments(rng, month)}
    columns["ride_id"] = pl.Series(rng.integers(10**15, 10**16, ROWS)).cast(pl.String)
    for end in ("start", "end"):
        station = rng.integers(STATIONS, size=ROWS)
        columns[f"{end}_station_id"] = pl.Series(station).cast(pl.String)
        columns[f"{end}_station_name"] = "Broadway & W " + columns[f"{end}_station_id"] + " St"
        columns[f"{end}_lat"], columns[f"{end}_lng"] = places[station].round(6).T
    return pl.DataFrame(columns).with_columns(
        rideable_type=pl.lit("classic_bike"), member_casual=pl.lit("member")
    )


CASES: dict[str, tuple[Callable[[int], pl.DataFrame], str, str | None]] = {
    "taxi, Parquet": (taxi_month, "parquet", None),
    "taxi, CSV": (taxi_month, "csv", None),
    "bike share, CSV, --stops from-trips": (bike_month, "csv", "from-trips"),
}


def write_months(case: str, folder: Path) -> None:
    make, suffix, _ = CASES[case]
    for month in (2, 3):
        path = folder / f"trips_2024-0{month}.{suffix}"
        if suffix == "parquet":
            make(month).write_parquet(path)
        else:
            make(month).write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")


def measure(case: str, folder: Path) -> dict[str, Any]:
    history, requests = sorted(folder.iterdir())
    flags = {"history": history, "requests": requests, "stops": CASES[case][2]}
    started, started_cpu = time.perf_counter(), time.process_time()
    scenario = load_scenario(parse_settings(flags | {"date": "2024-03-01"}))
    loaded = time.perf_counter()
    (folder / "excluded.csv").write_bytes(csv_bytes(scenario.excluded_rows))
    return {
        "case": case,
        "rows": len(scenario.request_ids) + sum(scenario.excluded.values()),
        "history_rows": scenario.history_used + sum(scenario.history_excluded.values()),
        "file_mb": round(requests.stat().st_size / 1e6),
        "load_s": round(loaded - started, 1),
        "excluded_csv_s": round(time.perf_counter() - loaded, 1),
        "processor_s": round(time.process_time() - started_cpu, 1),
        "peak_mb": peak_mb(),
    }


def main() -> None:
    cases = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_months, case, Path(folder))
            cases.append(in_fresh_process(measure, case, Path(folder)))
    save("loading", {"cases": cases})
    print(*cases, sep="\n")


if __name__ == "__main__":
    main()
