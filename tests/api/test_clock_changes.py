"""The two days of the year on which the clocks change: all of a run is on one clock."""

import datetime
import itertools
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from od2n_jax import Settings, evaluate, study
from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.runtime.clock import clock_text, wall_s
from od2n_jax.scenario.loading import load_scenario
from tests.inputs.feeds.agency import CALLS, WEEK
from tests.outputs.tampering import RUN, edit, violation

HOUR, DAY = 3600, 86_400
# With its longitude and its two days. Lord Howe moves by half an hour, and Havana at midnight.
ZONES = {
    "America/Los_Angeles": (-118, (3, 10), (11, 3)),
    "Europe/Paris": (2, (3, 31), (10, 27)),
    "Australia/Lord_Howe": (159, (10, 6), (4, 7)),
    "America/Havana": (-82, (3, 10), (11, 3)),
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *rows):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("\n".join(rows) + "\n")
    return name


def town(zone, leaves_s, agency=None):
    """A bus takes 15 minutes from A to B. With an `agency` of another zone, stops name theirs."""
    places = [f"{stop},{lat},{ZONES[zone][0]}" for stop, lat in (("A", 30), ("B", 30.02))]
    own = zone if agency else ""
    write(
        "feed/stops.txt", "stop_id,stop_lat,stop_lon,stop_timezone", *(f"{p},{own}" for p in places)
    )
    write("feed/agency.txt", "agency_timezone", agency or zone)
    write("feed/calendar.txt", WEEK + "s,1,1,1,1,1,1,1,20240101,20241231")
    write("feed/trips.txt", "route_id,service_id,trip_id", "r,s,t")
    times = clock_text(leaves_s), clock_text(leaves_s + 900)
    write("feed/stop_times.txt", CALLS, f"t,{times[0]},,A,1", f"t,{times[1]},,B,2")
    stops = write("stops.csv", "stop_id,stop_lat,stop_lon", *places)
    return {"stops": stops, "fixed_lines": "feed", "fleet": 0}


def days():
    for zone, (_, *both) in ZONES.items():
        yield from ((zone, datetime.date(2024, *day)) for day in both)


@pytest.mark.parametrize(("seed", "day"), [*enumerate(days())], ids=str)
def test_a_rider_meets_the_bus_at_its_time_on_the_wall_whatever_the_options(seed, day):
    (zone, change), rng = day, np.random.default_rng(seed)
    for named, wish in itertools.product(
        ("flag", "feed", "stops"), ("", "depart_after", "arrive_by")
    ):
        eve = rng.random() < 0.3  # the window opens on the day before
        date, ready_s = change - datetime.timedelta(int(eve)), HOUR * int(rng.integers(4, 11))
        ready = datetime.datetime.combine(change, datetime.time(ready_s // HOUR), ZoneInfo(zone))
        agency = "Etc/GMT-12" if named == "stops" else None
        leaves = (ready + datetime.timedelta(minutes=10)).astimezone(ZoneInfo(agency or zone))
        given = town(zone, HOUR * leaves.hour + 60 * leaves.minute, agency)
        asked = ready - datetime.timedelta(hours=int(rng.choice([12, 100])) if wish else 0)
        wanted = ready + datetime.timedelta(minutes=30 * (wish == "arrive_by"))
        form = "%Y-%m-%d %H:%M" + "%z" * (rng.random() < 0.3)
        row = f"{asked:{form}},A,B,{wanted:{form}}"
        write("trips.csv", f"request_time,origin,destination,{wish or 'remark'}", row)
        start_s = 22 * HOUR if eve else int(rng.choice([0, 1.5 * HOUR, 2.5 * HOUR, ready_s - 600]))
        given |= {"start": clock_text(start_s), "end": clock_text(eve * DAY + 12 * HOUR)}
        given |= {"timezone": zone if named == "flag" else None, "date": date}
        given |= {"fixed_lines_date": rng.choice([None, "2024-06-05", str(change)])}
        run = evaluate(**given, requests="trips.csv", max_wait=int(rng.choice([20, 180])), out=RUN)

        (rider,), summary = run.riders.rows(named=True), verify_run(RUN)
        shown_s = [
            wall_s(rider[name], summary["clock_changes"]) - eve * DAY
            for name in ("request_s", "board_s", "arrive_s")
        ]
        early_s = (ready - asked).total_seconds()
        assert shown_s == [ready_s - early_s, ready_s + 600, ready_s + 1500], given
        assert summary["mean_wait_min"] == (5 if wish == "arrive_by" else 10)
        assert not summary["warnings"]


@pytest.mark.parametrize(("zone", "date"), [*days()][:6], ids=str)
def test_shifts_traffic_and_a_surge_keep_to_the_wall_too(zone, date):
    given = town(zone, 9 * HOUR) | {"start": "00:00", "end": "12:00", "date": date}
    del given["fleet"]
    scenario = load_scenario(
        Settings(
            **given,
            od_matrix=write("od.csv", "origin,destination,trips_per_hour", "B,A,1"),
            shifts=write("shifts.csv", "vehicle_id,start,end,stop_id", "van,08:00,10:00,A"),
            traffic=write("traffic.csv", "time,factor", "08:00,2", "10:00,1"),
            surge="stops=A,start=08:00,end=10:00,requests=300",
        )
    )
    service, requests = scenario.service, scenario.requests
    from_s, until_s = int(service.fleet.start_s[0]), int(service.fleet.end_s[0])
    assert from_s != 8 * HOUR
    assert [wall_s(at_s, scenario.clock_changes) for at_s in (from_s, until_s)] == [
        8 * HOUR,
        10 * HOUR,
    ]
    factors = service.substrate.traffic.at(np.array([from_s - 1, from_s, until_s - 1, until_s]))
    assert (factors / 10**6).tolist() == [1, 2, 2, 1]
    surge_s = requests.time_s[requests.origin == 0]
    assert from_s <= surge_s.min() < from_s + 600 and until_s - 600 < surge_s.max() < until_s


@pytest.mark.parametrize(("zone", "date"), [*days()][:4], ids=str)
def test_simulated_riders_come_at_their_hour_on_the_wall(zone, date):
    given = town(zone, 9 * HOUR) | {"start": "00:00", "end": "12:00", "date": date}
    table = write("od.csv", "origin,destination,hour,trips", "A,B,7,0", "A,B,8,300")
    scenario = load_scenario(Settings(**given, od_matrix=table))
    shown_s = [wall_s(at_s, scenario.clock_changes) for at_s in scenario.requests.time_s]
    assert len(shown_s) > 200 and {at_s // HOUR for at_s in shown_s} == {8}


def one_rider(asked, **settings):
    trips = write("trips.csv", "request_time,origin,destination", f"{asked},A,B")
    return evaluate(**settings, requests=trips, start="00:00", end="12:00", out=RUN).summary


def test_a_study_in_traffic_takes_such_a_day_beside_an_ordinary_one():
    given = {"stops": town("Europe/Paris", 0)["stops"], "timezone": "Europe/Paris", "fleet": 1}
    given |= {"start": "01:30", "end": "03:30", "planner": "greedy"}
    given["traffic"] = write("traffic.csv", "time,factor", "00:00,1", "03:00,2")
    rows = (f"2024-03-{day} 01:40,A,B" for day in (30, 31))
    given["requests"] = write("trips.csv", "request_time,origin,destination", *rows)
    base = (f"{name} = {value!r}" for name, value in given.items())
    found = study(write("study.toml", "[base]", *base, "[run]", "days = 2"))
    assert found["vehicle_km"][1] == evaluate(**given, date="2024-03-31").summary["vehicle_km"]


def test_the_summary_lists_a_change_only_on_its_day_and_verify_checks_it():
    given = town("Europe/Paris", 9 * HOUR)
    assert one_rider("2024-03-30 09:00", **given)["clock_changes"] == []
    assert one_rider("2024-03-31 09:00", **given)["clock_changes"] == [[2 * HOUR, HOUR]]
    edit(RUN / "summary.json", "7200,", "7260,")
    assert violation() == ("summary.json", None, "figures")


def test_a_zone_from_a_feed_is_doubted_if_the_stops_or_the_trips_speak_against_it():
    given = town("America/Los_Angeles", 9 * HOUR)
    (warning,) = one_rider("2024-05-21 09:00-06:00", **given)["warnings"]
    assert "states other offsets" in warning
    write("feed/agency.txt", "agency_timezone", "UTC")
    (warning,) = one_rider("2024-05-21 09:00", **given)["warnings"]
    assert "seem to lie in another zone" in warning
