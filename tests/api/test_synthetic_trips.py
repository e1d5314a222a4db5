import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely

import od2n_jax
from od2n_jax.demand import gravity
from od2n_jax.network.substrate import great_circle_km

DAY = {"date": "2024-05-21", "start": "07:00", "end": "09:00"}
KM = 1 / 111.195  # in degrees of latitude


@pytest.fixture(autouse=True)
def town(od2n, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    od2n("sample", ".")


def make(population="population.csv", **flags):
    return od2n_jax.make_demand(population=population, **{"trips_per_hour": 2000} | DAY | flags)


def on_a_line(km, people, jobs):
    cells = {"id": range(len(km)), "lat": 47 + KM * np.array(km), "lon": 2.0}
    return pl.DataFrame(cells | {"population": people, "jobs": jobs})


def ends(trips):
    """[R, 2] each, the homes and the jobs."""
    origin, destination = np.hsplit(trips.select("^.*_l(at|on)$").to_numpy(), 2)
    outward = (trips["home"] == "origin").to_numpy()[:, None]
    return np.where(outward, origin, destination), np.where(outward, destination, origin)


def cell_km(places):
    return ((places[:, 0] - 47) / KM / 3).round() * 3


def test_a_job_one_decay_further_away_attracts_e_times_fewer():
    home, work = ends(make(on_a_line([0, 3, 6], [10, 0, 0], [0, 1, 2])))
    assert (cell_km(home) == 0).all()
    assert (cell_km(work) == 6).mean() == pytest.approx(2 / (np.e + 2), abs=0.025)
    out_km = great_circle_km(*home.T, 47, 2)
    assert len(np.unique(home, axis=0)) > 3990 and 0.49 < out_km.max() < 0.501


def test_remote_residents_travel_as_often_as_others():
    home, _ = ends(make(on_a_line([0, 30], [3, 1], [1, 0])))
    assert (cell_km(home) == 30).mean() == pytest.approx(0.25, abs=0.025)


@pytest.mark.parametrize(("zones", "km"), [(2000, 1.2), (2000, 2.1), (40, 1.2)])
def test_the_mean_trip_is_the_one_asked_for_even_if_cells_are_pooled(monkeypatch, zones, km):
    monkeypatch.setattr(gravity, "MOST_ZONES", zones)
    home, work = ends(make(mean_trip_km=km, days=3))
    assert great_circle_km(*home.T, *work.T).mean() == pytest.approx(km, rel=0.025)


def test_trips_fill_a_polygon_but_not_its_hole():
    ring = shapely.box(2, 47, 2.03, 47.03) - shapely.box(2.01, 47.01, 2.02, 47.02)
    home, _ = ends(make(pl.DataFrame({"wkt": ring.wkt, "population": 5, "jobs": 5})))
    assert shapely.intersects_xy(ring, home[:, 1], home[:, 0]).all()
    assert (home[:, 0] < 47.01).mean() == pytest.approx(3 / 8, abs=0.025)


def test_people_go_to_work_in_the_morning_and_home_in_the_evening():
    trips = make(start="00:00", end="24:00", trips_per_hour=500)
    hour, outward = trips["request_time"].dt.hour(), trips["home"] == "origin"
    assert len(trips) == 24 * 500 and (hour == 7).sum() > 2 * (hour == 11).sum()
    assert outward.filter(hour == 7).mean() > 0.9 and outward.filter(hour == 17).mean() < 0.2


def test_flows_replace_the_jobs():
    flows = pl.DataFrame({"home": [0, 1], "work": [1, 2], "commuters": [30, 10]})
    home, work = map(cell_km, ends(make(on_a_line([0, 3, 6], 1, 0), flows=flows)))
    assert (work == home + 3).all() and (home == 0).mean() == pytest.approx(0.75, abs=0.025)


def test_a_date_and_a_seed_settle_the_trips():
    once = make(out="once.csv")
    assert make(days=2, out="more.csv").tail(len(once)).equals(once)
    assert not make(seed=1, out="more.csv").equals(once)
    make(out="more.csv")
    assert Path("more.csv").read_bytes() == Path("once.csv").read_bytes()


def test_nights_run_past_midnight_and_are_read_as_they_are(od2n):
    window = ["--date", "2024-05-21", "--start", "23:00", "--end", "01:00"]
    made = ["--population", "population.csv", "--trips-per-hour", 50, "--days", 2]
    status, printed, _ = od2n("demand", *made, *window, "--out", "trips.csv")
    assert status == 0 and "200 synthetic trips" in printed and "exp(-d / 3 km)" in printed
    last = pl.read_csv("trips.csv", try_parse_dates=True)["request_time"][-1]
    assert datetime.datetime(2024, 5, 22) < last < datetime.datetime(2024, 5, 22, 1)
    trips = ["--requests", "trips.csv", "--history", "trips.csv"]
    status, printed, _ = od2n("check", "--stops", "stops.csv", *trips, *window)
    assert status == 0 and "100 outside the window" in printed


@pytest.mark.parametrize(("boardings", "within"), [(40, 1), (1000, 70)])
def test_the_lines_carry_the_boardings_that_set_the_volume(boardings, within):
    lines = {"fixed_lines": "feed.zip", "walk": 1500, "max_ride": 60}
    trips = make(trips_per_hour=None, boardings=boardings, **lines)
    run = od2n_jax.evaluate(requests=trips, fleet=0, **lines, **DAY)
    assert len(run.legs) == pytest.approx(boardings, abs=within)


FAR = pl.DataFrame({"lat": [40.0], "lon": -74.0, "population": 1, "jobs": 1})
LINES = {"trips_per_hour": None, "boardings": 9, "fixed_lines": "feed.zip", "walk": 400}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"population": on_a_line([0, 3], 1, 0)}, "has no jobs"),
        ({"population": on_a_line([0, 700, 1400], 1, 1)}, "over 700 km from its middle"),
        ({"mean_trip_km": 9}, r"cannot be reached.* 2\.\d\d km if distance does not matter"),
        ({"mean_trip_km": 0.01}, "cannot be reached"),
        ({"mean_trip_km": 2, "flows": "flows.csv"}, "Keep one"),
        ({"population": FAR, "flows": "flows.csv"}, "no column of ids"),
        ({"population": FAR, **LINES}, "feed.zip does not cover"),
        ({"columns": "cell_lat=lon,cell_lon=lat", **LINES}, "swapped"),
        ({**LINES, "walk": None}, "--walk METRES"),
        ({**LINES, "start": "01:00", "end": "02:00"}, "serve none"),
        ({"boardings": 9}, "Keep one"),
        ({"trips_per_hour": None}, "how many trips"),
        ({"trips_per_hour": float("nan")}, "greater than 0"),
        ({"trips_per_hour": 0.1}, "no trip"),
        ({"trips_per_hour": 1e9}, "the limit"),
        ({"date": None}, "--date"),
        ({"days": 2, "end": "33:00"}, "overlap"),
        ({"demand_scale": 2}, "no use for demand_scale"),
        ({"out": "population.csv"}, "would replace"),
    ],
)
def test_what_cannot_be_made_is_refused(flags, words):
    with pytest.raises(od2n_jax.InputError, match=words):
        make(**flags)
