import datetime

import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax.scenario.traffic_fit import factors_by_period
from tests.hamlet import as_flags


def trips(hour, took_s, count=40):
    """From 007 to NA, which takes 240 s, after a wait of 10 minutes."""
    start = datetime.datetime(2024, 3, 1, hour, 58)
    row = {
        "request_time": start - datetime.timedelta(minutes=10),
        "pickup_datetime": start,
        "dropoff_datetime": start + datetime.timedelta(seconds=took_s),
        "origin": "007",
        "destination": "NA",
    }
    return pl.DataFrame([row] * count)


DAY = pl.concat(
    [trips(8, 360), trips(8, 900, 5), trips(8, -60, 2), trips(8, 9000, 3), trips(23, 192)]
)


@pytest.fixture
def fit(hamlet, od2n, tmp_path):
    def fit(history, *flags):
        history.write_csv(tmp_path / "trips.csv")
        roads = as_flags({name: hamlet[name] for name in ("stops", "travel_times")})
        files = "--history", tmp_path / "trips.csv", "--traffic-out", tmp_path / "traffic.csv"
        status, *said = od2n("fit", *roads, *files, *flags)
        rows = [] if status else pl.read_csv(tmp_path / "traffic.csv").rows()
        return {time: tuple(rest) for time, *rest in rows}, "".join(said)

    return fit


def test_each_hour_gets_the_median_of_its_plausible_rides(fit, hamlet, tmp_path):
    rows, said = fit(DAY, "--out", tmp_path / "model.safetensors")
    assert (rows["08:00"], rows["23:00"]) == ((1.5, 45), (0.8, 40))
    assert (rows["10:00"], rows["01:00"]) == ((1.5, 0), (0.8, 0))
    assert "Left out 5 trips" in said
    assert "22 of the day's 24 hours" in said
    assert (tmp_path / "model.safetensors").exists()
    assert fit(DAY.reverse())[0] == rows


def test_trips_with_no_drive_are_counted_and_not_dropped_in_silence(fit):
    unknown = trips(8, 360, 2).with_columns(origin=pl.lit("Nowhere"))
    in_place = trips(8, 360, 1).with_columns(destination=pl.col("origin"))
    rows, said = fit(pl.concat([DAY, unknown, in_place]))
    assert rows["08:00"] == (1.5, 45)
    assert "3 trips with no drive between two known stops" in " ".join(said.split())


def test_times_of_day_beside_a_date_may_cross_midnight(fit):
    clocks = DAY.with_columns(pl.col(pl.Datetime).dt.time(), date=pl.lit("2024-03-01"))
    assert fit(clocks)[0] == fit(DAY)[0]


def test_another_column_can_be_named_and_its_absence_is_an_error(fit):
    renamed = DAY.rename({"dropoff_datetime": "Ziel"})
    assert "has no drop-off time" in fit(renamed)[1]
    assert fit(renamed, "--columns", "dropoff_time=Ziel")[0]["08:00"] == (1.5, 45)


def test_timing_from_the_request_is_warned_of(fit):
    assert "no pick-up time" in fit(DAY.drop("pickup_datetime"))[1]


def test_too_few_trips_are_an_error(fit):
    assert "--history has 29" in fit(trips(8, 360, 29))[1]
    assert "--history has 0" in fit(DAY, "--date", "2024-03-01")[1]


def test_a_users_own_traffic_file_is_never_replaced(fit, tmp_path):
    (tmp_path / "traffic.csv").write_text("time,factor,trips\n00:00,1.0,5\n")
    assert "would replace" in fit(DAY)[1]


def test_the_fit_is_against_times_without_traffic_or_slack(hamlet, tmp_path):
    roads = {name: hamlet[name] for name in ("stops", "travel_times")}
    path = od2n_jax.fit(**roads, history=DAY, slack=50, traffic_out=tmp_path / "traffic.csv")
    assert pl.read_csv(path).row(8) == ("08:00", 1.5, 45)


def test_busy_hours_are_cut_finer():
    start_s = np.concatenate([np.arange(0, 3600, 2), np.arange(3600, 7200, 4)])
    table = factors_by_period(start_s, 1.0 + start_s // 900)
    assert table["time"][:7].to_list() == [
        *("00:00", "00:15", "00:30", "00:45", "01:00", "01:30", "02:00")
    ]
    assert table["factor"][:6].to_list() == [1, 2, 3, 4, 5.5, 7.5]
