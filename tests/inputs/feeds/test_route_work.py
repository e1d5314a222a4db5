"""The feed's one trip goes 0.01 degrees north in 10 minutes, stands 1, and goes 0.03 in 29."""

import csv
import datetime
import io
import zipfile
from collections import Counter, defaultdict

import numpy as np
import polars as pl
import pytest

from od2n_jax.inputs.feeds.route_work import WORK
from od2n_jax.network.substrate import great_circle_km
from tests.inputs.feeds.agency import CALLS, ONE_TRIP, TRIPS, Agency

STEP_KM = 1.1119508  # 0.01 degrees north
EAST_KM = great_circle_km(40.005, -74, 40.005, -73.99)
SHAPED = {"trips": "route_id,service_id,trip_id,shape_id\nr,all,t,s"}
# It begins before the first stop, and swings east on the way to the second.
DETOUR = [(39.9, -74), (40, -74), (40, -73.99), (40.01, -73.99), (40.01, -74), (40.04, -74)]


@pytest.fixture
def agency(tmp_path):
    return Agency(tmp_path)


def work(agency, **given):
    return pytest.approx(agency.lines(**given).routes.work[WORK].sum().row(0), rel=1e-4)


def shape(points):
    rows = [f"s,{lat},{lon},{5 * k},{k}" for k, (lat, lon) in enumerate(points)][::-1]
    header = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence,shape_dist_traveled"
    return SHAPED | {"shapes": "\n".join([header, *rows])}


@pytest.mark.parametrize(
    ("minutes", "inside", "steps"),
    [((0, 60), 40, 4), ((5, 60), 35, 3.5), ((-60, 10.5), 10.5, 1), ((5, 25.5), 20.5, 2)],
)
def test_a_trip_counts_for_its_part_within_the_window(agency, minutes, inside, steps):
    due = inside / 40, inside / 60, steps * STEP_KM, steps * STEP_KM
    assert work(agency, hours=[9 + at / 60 for at in minutes]) == due


def test_a_window_without_trips_takes_nothing(agency):
    assert work(agency, hours=(12, 13)) == (0, 0, 0, 0)


def test_each_run_of_a_frequency_counts_once(agency):
    periods = "t,06:00:00,09:30:00,600\nt,09:30:00,12:00:00,600"
    frequencies = f"trip_id,start_time,end_time,headway_secs\n{periods}"
    due = 6, 4, 24 * STEP_KM, 24 * STEP_KM
    assert work(agency, hours=(9, 10), frequencies=frequencies) == due


def test_yesterdays_trip_counts_with_its_untimed_calls(agency):
    calls = CALLS + "\nt,23:40:00,23:40:00,007,1\nt,,,NA,2\nt,24:20:00,24:20:00,C,3"
    assert work(agency, hours=(0, 1), stop_times=calls) == (0.5, 1 / 3, 2 * STEP_KM, 2 * STEP_KM)


def test_kilometres_follow_the_shape_from_the_first_stop_to_the_last(agency):
    assert work(agency, **shape(DETOUR)) == (1, 2 / 3, 4 * STEP_KM + 2 * EAST_KM, 0)


def test_a_trip_out_and_back_passes_its_stops_twice(agency):
    calls = CALLS + ONE_TRIP + "\nt,09:50:00,09:50:00,NA,4\nt,10:00:00,10:00:00,007,5"
    there_and_back = shape([(40, -74), (40.04, -74), (40, -74)])
    assert work(agency, stop_times=calls, **there_and_back) == (1, 1, 8 * STEP_KM, 0)


def test_hops_that_the_shape_does_not_reach_are_straight(agency):
    due = 1, 2 / 3, 4 * STEP_KM + 2 * EAST_KM, 3 * STEP_KM
    assert work(agency, **shape(DETOUR[:-1])) == due


@pytest.mark.parametrize("tables", [shape(DETOUR[::-1]), shape([]), SHAPED | {"shapes": "a\n1"}])
def test_a_shape_that_is_of_no_use_leaves_straight_lines(agency, tables):
    assert work(agency, **tables) == (1, 2 / 3, 4 * STEP_KM, 4 * STEP_KM)
    assert ("measured straight" in agency.warnings) == (tables["shapes"] == "a\n1")


def test_each_route_has_a_name_that_withdraws_it_and_no_other(agency):
    routes = {
        "a": "7,Hill",
        "b": "7,",
        "c": ",7",
        "7": ",",
        "d": ",Hill",
        "e": ',"X, Y"',
        "f": "=1,",
    }
    feed = agency.write(
        routes="route_id,route_short_name,route_long_name\n"
        + "\n".join(f"{route},{names}" for route, names in routes.items()),
        trips=TRIPS + "\n".join(f"{route},all,{route}" for route in routes),
        stop_times=CALLS + "".join(ONE_TRIP.replace("t,", f"{route},") for route in routes),
    )
    found = agency.lines(feed)
    named = dict(zip(found.trip_ids, found.routes.of_trips, strict=True))
    assert [*named.values()] == ["7", "7", "id:c", "id:7", "id:d", "X, Y", "=1"]
    for name in {*named.values(), "'=1"}:
        left = agency.lines(feed, dropped=[name])
        assert {*left.trip_ids} == {trip for trip in named if named[trip] != name.lstrip("'")}
        assert left.routes.withdrawn == (name.lstrip("'"),)
    assert agency.lines(feed, dropped=["b"]).routes.withdrawn == ("b",)


def test_porto_alegre_agrees_with_a_count_from_whole_trips_and_whole_shapes(agency, data_dir):
    path = data_dir / "porto-alegre/poa_eptc.zip"

    def rows(name):
        with zipfile.ZipFile(path) as feed:
            return csv.DictReader(io.StringIO(feed.read(f"{name}.txt").decode("utf-8-sig")))

    running = {row["service_id"] for row in rows("calendar") if row["tuesday"] == "1"}
    points, times, hours, km = defaultdict(list), defaultdict(list), Counter(), Counter()
    for row in rows("shapes"):
        points[row["shape_id"]].append((float(row["shape_pt_lat"]), float(row["shape_pt_lon"])))
    for row in (row for row in rows("stop_times") if row["arrival_time"]):
        hour, minute, _ = map(int, row["arrival_time"].split(":"))
        times[row["trip_id"]].append(hour + minute / 60)
    for trip in (row for row in rows("trips") if row["service_id"] in running):
        (first, *_, last), line = times[trip["trip_id"]], np.array(points[trip["shape_id"]])
        if (inside := min(last, 15) - max(first, 13)) > 0:
            hours[trip["route_id"]] += inside
            whole_km = great_circle_km(*line[:-1].T, *line[1:].T).sum()
            km[trip["route_id"]] += whole_km * inside / (last - first)
    found = agency.lines(path, date=datetime.date(2019, 5, 14), hours=(13, 15)).routes.work
    found = found.group_by("route_id").agg(pl.col("hours", "km").sum())
    assert dict(found["route_id", "hours"].rows()) == pytest.approx(dict(hours))
    # Many shapes begin before their trip's first stop, or end after its last.
    assert 0.97 < found["km"].sum() / km.total() < 1
