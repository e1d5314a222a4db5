"""Route W runs north through w0 to w4. Route K runs east from w4 to k3, and Z is far from both."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.sparse import csr_array

import od2n_jax
from od2n_jax.scenario.covering import best_candidates
from tests.inputs.feeds.agency import CALLS, FEED, TRIPS

KM = 1 / 111.195
PLACES = {f"w{n}": (n, 0) for n in range(5)} | {f"k{n}": (4, 2 * n) for n in (1, 2, 3)}
PLACES |= {"z0": (-5, 5), "z1": (-5, 7)}
ROUTES = {"W": "w0 w1 w2 w3 w4", "K": "w4 k1 k2 k3", "Z": "z0 z1"}
RIDERS = {("w0", "k3"): 6, ("w2", "k3"): 4, ("z0", "z1"): 50}
STOPS = ["stops", "--history", "trips.csv", "--fixed-lines", "feed", "--cluster"]


def degrees(stop):
    return 1 + KM * PLACES[stop][0], 1 + KM * PLACES[stop][1]


def write_area(south_km, north_km, west_km=-0.5, east_km=0.5):
    corners = [(west_km, south_km), (east_km, south_km), (east_km, north_km), (west_km, north_km)]
    ring = [[1 + KM * x, 1 + KM * y] for x, y in (*corners, corners[0])]
    area = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    Path("area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [area]}))


@pytest.fixture(autouse=True)
def city(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = [
        f"{route},09:0{at}:00,09:0{at}:00,{stop},{at}"
        for route, stops in ROUTES.items()
        for at, stop in enumerate(stops.split())
    ]
    stops = [f"{stop},Stop {stop},{degrees(stop)[0]},{degrees(stop)[1]}" for stop in PLACES]
    service = FEED["trips"].splitlines()[1].split(",")[1]
    tables = FEED | {
        "stops": "\n".join(["stop_id,stop_name,stop_lat,stop_lon", *stops]),
        "routes": "route_id,route_short_name\n" + "".join(f"{of},{of}\n" for of in ROUTES),
        "trips": TRIPS + "".join(f"{of},{service},{of}\n" for of in ROUTES),
        "stop_times": "\n".join([CALLS, *calls]),
    }
    Path("feed").mkdir()
    for name, text in tables.items():
        Path("feed", f"{name}.txt").write_text(text)
    rows = [
        ("2024-03-01 09:00", *np.add((*degrees(here), *degrees(there)), 0.1 * KM))
        for (here, there), count in RIDERS.items()
        for _ in range(count)
    ]
    names = "request_time origin_lat origin_lon destination_lat destination_lon"
    pl.DataFrame(rows, names.split(), orient="row").write_csv("trips.csv")


def ids(table):
    return {line.split(",")[0] for line in table.splitlines()[1:]}


def test_the_feeds_busiest_stops_are_chosen_with_their_own_ids_and_names(od2n):
    status, table, notes = od2n(*STOPS, 3)
    assert status == 0 and ids(table) == {"z0", "z1", "k3"} and "z0,Stop z0," in table
    assert "Of 120 trip ends in all, 91.7% are within a walk (400 m)" in notes


def test_a_routes_riders_get_their_stops_and_the_nearest_place_to_change(od2n):
    _, table, notes = od2n(*STOPS, 3, "--near-routes", "W")
    assert ids(table) == {"w0", "w2", "w4"}
    assert "Of 10 trip ends near W, 100.0%" in notes and "remains at 1 of them" in notes


def test_an_area_confines_them_likewise_and_no_useless_stop_is_added(od2n):
    write_area(-0.5, 0.5)
    _, table, notes = od2n(*STOPS, 9, "--area", "area.geojson", "--drop-routes", "W")
    assert "No trip of trips.csv in --area begins or ends within 400 m" in notes
    _, table, notes = od2n(*STOPS, 9, "--area", "area.geojson")
    assert ids(table) == {"w0", "w4"} and "No further one" in notes


def test_the_riders_of_the_day_to_be_planned_do_not_choose_its_stops(od2n):
    later = pl.read_csv("trips.csv").with_row_index()
    day = pl.when(pl.col("index") < 10).then(pl.lit("2024-02-29 09:00")).otherwise("request_time")
    later.with_columns(request_time=day).drop("index").write_csv("trips.csv")
    assert "z0" in ids(od2n(*STOPS, 3)[1])
    assert ids(od2n(*STOPS, 3, "--date", "2024-03-01")[1]) == {"w0", "w2", "k3"}


def test_without_lines_an_area_confines_the_clusters():
    write_area(-1, 3)
    stops = od2n_jax.choose_stops(history="trips.csv", cluster=2, area="area.geojson", out="s.csv")
    np.testing.assert_allclose(sorted(stops["stop_lat"]), 1 + KM * np.array([0.1, 2.1]), atol=1e-4)
    assert len(pl.read_csv("s.csv")) == 2


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([*STOPS, 3, "--near-routes", "X"], "--near-routes: no route has the name or id 'X'"),
        ([*STOPS, 3, "--near-routes", "W", "--walk", 50], "within 50 m of a stop of the routes W"),
        ([*STOPS, 3, "--near-routes", "W", "--start", "20:00", "--end", "21:00"], "has no trip"),
        ([*STOPS, 3, "--area", "area.geojson"], "around latitude 0.96, longitude 1.05"),
        ([*STOPS, 3, "--area", "trips.csv"], "is not one map"),
        ([*STOPS[:3], "--cluster", 3, "--near-routes", "W"], "Give --fixed-lines"),
        (STOPS[:-1], "give --cluster N"),
    ],
)
def test_nonsense_is_refused(od2n, args, words):
    write_area(50, 60)
    status, _, error = od2n(*args)
    assert status == 2 and words in error


def test_each_choice_is_the_best_given_the_earlier_ones():
    worth = np.random.default_rng(0).random((40, 12)) ** 8
    chosen = best_candidates(csr_array(worth), 5)
    for count in range(5):
        totals = [worth[:, [*chosen[:count], at]].max(1).sum() for at in range(12)]
        assert chosen[count] == np.argmax(totals)
    best = max(worth[:, each].max(1).sum() for each in combinations(range(12), 5))
    assert worth[:, chosen].max(1).sum() > (1 - 1 / np.e) * best
