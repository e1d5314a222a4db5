from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.inputs.town import STOPS, load

CLUSTER = ["stops", "--history", "trips.csv", "--cluster"]


@pytest.fixture(autouse=True)
def trips(tmp_path, monkeypatch):
    """Trips start near latitude 48.85. Two in three end near 48.87, and the rest near 48.89."""
    monkeypatch.chdir(tmp_path)
    jitter = np.random.default_rng(0).normal(0, 0.0005, (4, 300))
    frame = pl.DataFrame(
        {
            "time": "2024-05-21 09:00",
            "start_lat": 48.85 + jitter[0],
            "start_lon": 2.35 + jitter[1],
            "end_lat": np.resize([48.87, 48.87, 48.89], 300) + jitter[2],
            "end_lon": 2.35 + jitter[3],
        }
    )
    faulty = frame.head(2).with_columns(
        end_lat=pl.Series([0.0, 4.887]), end_lon=pl.Series([0.0, 2.35])
    )
    frame.vstack(faulty).write_csv("trips.csv")
    return frame.vstack(faulty)


def test_clusters_become_stops_that_a_run_can_use(od2n):
    status, _, notes = od2n(*CLUSTER, 3, "--out", "new.csv")
    assert status == 0 and "100.0% end within" in notes
    scenario = load(stops="new.csv", requests="trips.csv")
    np.testing.assert_allclose(scenario.stops.lat, [48.85, 48.87, 48.89], atol=3e-4, rtol=0)
    assert len(scenario.request_ids) == 300


def test_the_order_of_rows_changes_nothing(od2n, trips):
    before = od2n(*CLUSTER, 8)[1]
    trips.reverse().write_csv("trips.csv")
    assert od2n(*CLUSTER, 8)[1] == before and len(before.splitlines()) == 9


def test_what_it_writes_is_safe_in_a_spreadsheet_and_reads_back_the_same(od2n):
    Path("mine.csv").write_text(STOPS.replace("Gare", "=1+1"), encoding="utf-8")
    written = od2n("stops", "--stops", "mine.csv")[1]
    assert "1,'=1+1,48.85,2.35" in written
    assert load(stops=written).stops.names[0] == "=1+1"


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([*CLUSTER, 1], "two or more"),
        ([*CLUSTER, 2000], "Ask for fewer"),
        ([*CLUSTER, 3, "--out", "trips.csv"], "also an input"),
        (["stops", "--cluster", 3], "needs trips"),
        (CLUSTER[:-1], "give --cluster N"),
    ],
)
def test_nonsense_is_refused(od2n, args, words):
    status, _, error = od2n(*args)
    assert status == 2 and words in error
