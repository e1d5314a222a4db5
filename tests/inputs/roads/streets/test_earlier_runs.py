import json
from pathlib import Path

import polars as pl

from od2n_jax import evaluate
from tests.osm import CORNERS, STREET, block, write_town


def test_other_drives_are_a_violation_only_if_the_run_read_the_streets_as_we_do(od2n):
    Path("trips.csv").write_text("request_time,origin,destination\n2024-07-07 09:05,A,B\n")
    town = write_town(block(STREET), *CORNERS)
    evaluate(**town, requests="trips.csv", end="09:30", planner="greedy", fleet=1, out="run")
    rows = pl.read_csv(path := Path("run/timetable.csv"))
    rows.with_columns(pl.col("arrive_s") - 1).write_csv(path)
    assert od2n("verify", "run")[0] == 1

    summary = json.loads((path := Path("run/summary.json")).read_text())
    del summary["settings"]["vehicle_size"]
    path.write_text(json.dumps(summary))
    code, _, err = od2n("verify", "run")
    assert code == 2 and "now read differently" in err and "timetable.csv, row 2" in err
