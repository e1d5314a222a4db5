import csv
import datetime
import io
import json
import re
import zipfile
from pathlib import Path

import gtfs_guru
import networkx as nx
import numpy as np
import pytest

from od2n_jax import evaluate, to_geojson, to_networkx
from od2n_jax.demand.requests import Requests
from od2n_jax.outputs.exports.graph import graphml_bytes
from od2n_jax.routing.router import route
from tests.browser import opened
from tests.hamlet import STOPS, as_flags
from tests.outputs.small_run import START_S

PARIS = ["--timezone", "Europe/Paris"]


def rows(feed, name):
    with zipfile.ZipFile(feed) as archive:
        return list(csv.DictReader(io.StringIO(archive.read(f"{name}.txt").decode())))


def errors(feed):
    return [error.code for error in gtfs_guru.validate(str(feed), date="2024-03-01").errors()]


def test_a_stored_run_gives_a_valid_feed_in_which_holds_are_dwell(od2n, project):
    assert od2n("gtfs", "run", "--out", "feed.zip", *PARIS)[0] == 0
    assert errors("feed.zip") == []
    calls = [
        (row["stop_id"], row["arrival_time"], row["departure_time"])
        for row in rows("feed.zip", "stop_times")
    ]
    assert calls[1:3] == [("NA", "09:02:00", "09:02:00"), ("=1+1", "09:04:00", "09:05:00")]
    assert "Marché, nord" in {row["stop_name"] for row in rows("feed.zip", "stops")}
    assert rows("feed.zip", "agency")[0]["agency_timezone"] == "Europe/Paris"
    assert rows("feed.zip", "calendar")[0]["start_date"] == "20240301"


def test_a_feed_says_what_it_is_and_lists_only_stops_that_are_called_at(od2n, project):
    od2n("gtfs", "run", "--out", "feed.zip", "--agency", "Navette", "--language", "fr", *PARIS)
    called = {row["stop_id"] for row in rows("feed.zip", "stop_times")}
    assert called == {"007", "NA", "=1+1", "D"}
    assert {row["stop_id"] for row in rows("feed.zip", "stops")} == called
    assert {row["from_stop_id"] for row in rows("feed.zip", "transfers")} == called
    (info,) = rows("feed.zip", "feed_info")
    assert (info["feed_publisher_name"], info["feed_lang"]) == ("Navette", "fr")
    assert info["feed_start_date"] == info["feed_end_date"] == "20240301"
    doubts = {note.code for note in gtfs_guru.validate("feed.zip", date="2024-03-01").warnings()}
    assert not any(re.match("missing|stop_without", code) for code in doubts)


def test_graphml_ids_are_distinct_name_tokens_and_stop_ids_are_data():
    ids = ["a b", "a_b", "a_x0020_b", "a", "a_1", "Marché <&>", "駅🚌", "=1+1", "@"]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(((stop, 1), {"stop_id": stop}) for stop in [*ids, "\x01"])
    nx.add_path(graph, list(graph))
    data = graphml_bytes(graph)
    for token in re.findall(r' (?:id|source|target)="([^"]*)"', data.decode()):
        assert re.fullmatch(r"[A-Za-z0-9._-]+", token)
    read = nx.parse_graphml(data)
    assert [stop for _, stop in read.nodes(data="stop_id")] == [*ids, "_x0001_"]


def test_stops_on_both_sides_of_the_180th_meridian_are_one_town(od2n, hamlet, tmp_path):
    east = ["179.97", "179.98", "179.99", "-179.99", "-179.98", "-179.97"]
    lines = (f"{stop},-16.8,{lon}" for stop, lon in zip(STOPS, east, strict=True))
    (tmp_path / "stops.csv").write_text("\n".join(["stop_id,stop_lat,stop_lon", *lines]))
    town = hamlet | {"stops": tmp_path / "stops.csv"}
    assert "179.970 to -179.970, across the 180th" in od2n("check", *as_flags(town))[1]
    features = to_geojson(evaluate(**town, out=tmp_path))["features"]
    lon = np.vstack([feature["geometry"]["coordinates"] for feature in features])[:, 0]
    assert sorted(set(lon)) == [179.97, 179.98, 179.99, 180.01, 180.02, 180.03]
    with opened(tmp_path / "report.html") as page:
        drawn = page.evaluate(
            "(places) => places.map(flattener(places[0]))", [[float(lon), 0] for lon in east]
        )
    assert [x for x, _ in drawn] == pytest.approx([0, 0.01, 0.02, 0.04, 0.05, 0.06])


def test_times_pass_midnight(od2n, hamlet, tmp_path):
    evaluate(**hamlet | {"start": "23:00", "end": "01:00", "out": tmp_path})
    od2n("gtfs", tmp_path, "--date", "2024-03-01", *PARIS)
    assert errors(tmp_path / "feed.zip") == []
    assert max(r["arrival_time"] for r in rows(tmp_path / "feed.zip", "stop_times")) > "25:25:00"


@pytest.mark.parametrize(("date", "hours_east"), [("2024-03-01", 1), ("2024-03-31", 2)])
def test_another_router_finds_our_earliest_arrivals(od2n, hamlet, tmp_path, date, hours_east):
    pynigiri = pytest.importorskip("pynigiri", reason="it has no wheel for this platform")
    run = evaluate(**hamlet | {"transfer_time": 120, "dwell": 60, "out": tmp_path})
    od2n("gtfs", tmp_path, "--date", date, *PARIS)
    day = datetime.date.fromisoformat(date)
    midnight_min = (day - datetime.date(1970, 1, 1)).days * 1440 - 60 * hours_east
    around = (str(day + datetime.timedelta(days)) for days in (-1, 2))
    theirs = pynigiri.load_timetable(
        [pynigiri.TimetableSource("gtfs", str(tmp_path / "feed.zip"))], *around
    )
    places = [theirs.find_location(stop) for stop in run.scenario.stops.ids]

    # GTFS has no limit on the wait or the ride.
    service, (time_s, origin, destination) = run.scenario.service, run.scenario.requests
    requests = Requests(time_s // 60 * 60, origin, destination)
    rules = service.rules._replace(max_wait_s=86_400, max_ride_s=86_400)
    ours = route(run.timetable, requests, rules, service.substrate)
    arrivals_s = []
    for time_s, origin, destination in zip(*requests, strict=True):
        query = pynigiri.Query()
        query.start_time = midnight_min + int(time_s) // 60
        query.start = [pynigiri.Offset(places[origin], 0, 0)]
        query.destination = [pynigiri.Offset(places[destination], 0, 0)]
        query.start_match_mode = query.dest_match_mode = pynigiri.LocationMatchMode.EXACT
        ends = [journey.dest_time for journey in pynigiri.route(theirs, query)]
        arrivals_s.append(60 * (min(ends) - midnight_min) if ends else -1)
    assert arrivals_s == ours.arrive_s.tolist()
    assert np.count_nonzero(ours.transfers > 0) > 10


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["gtfs", "run"], "time zone"),
        (["gtfs", "run", "--timezone", "Paris"], "Paris"),
        (["gtfs", "inputs", *PARIS], "summary.json"),
        (["gtfs", "run", "--out", "run/riders.csv", *PARIS], "riders.csv"),
        (["export", "run", "--geojson", "inputs/stops.csv"], "stops.csv"),
        (["export", "run"], "--geojson"),
    ],
)
def test_a_bad_export_is_refused_and_writes_nothing(od2n, project, args, words):
    before = {path: path.read_bytes() for path in project.rglob("*.*")}
    status, _, err = od2n(*args)
    assert (status, words in err) == (2, True)
    assert {path: path.read_bytes() for path in project.rglob("*.*")} == before


def test_the_graph_and_the_routes_are_those_of_the_timetable(od2n, project):
    assert od2n("export", "run", "--geojson", "r.geojson", "--graphml", "g.graphml")[0] == 0
    graph = to_networkx("run")
    assert nx.is_directed_acyclic_graph(graph)
    assert nx.has_path(graph, ("007", START_S), ("D", START_S + 420))
    assert graph[("007", START_S)][("NA", START_S + 120)][0]["riders"] == 2
    assert sum(kind == "leg" for *_, kind in graph.edges(data="kind")) == 11
    assert nx.read_graphml("g.graphml").size() == graph.size()

    routes = json.loads(Path("r.geojson").read_text())
    assert routes == to_geojson("run")
    first = routes["features"][0]
    assert first["properties"]["stops"] == ["007", "NA", "=1+1", "NA", "007", "NA", "007"]
    assert first["geometry"]["coordinates"][:2] == [[-2.35, 48.85], [-2.35, 48.86]]
