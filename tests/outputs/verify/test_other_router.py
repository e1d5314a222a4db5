"""Our earliest arrivals against pynigiri's, on New York's subway together with our own feed."""

import datetime
import zipfile

import numpy as np
import polars as pl
import pytest

from od2n_jax import evaluate
from od2n_jax.demand.requests import Requests
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.walking import Walking
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.journeys import modes
from od2n_jax.routing.router import route
from od2n_jax.routing.ways import Access, Ways

DAY = datetime.date(2018, 9, 13)
MIDNIGHT_MIN = (DAY - datetime.date(1970, 1, 1)).days * 1440 + 4 * 60
WALK_M, CHANGE_S, LONGEST_S = 400, 120, 3600


class InMinutes(Walking):
    """pynigiri knows no seconds."""

    def seconds(self, metres):
        return -(-super().seconds(metres) // 60) * 60


WALKING = InMinutes(WALK_M, 4.3)


def joined(feeds, path):
    """One feed, in which a walk joins any two stops within reach. Returns its stops."""
    tables = {}
    for feed in map(zipfile.ZipFile, feeds):
        for name in set(feed.namelist()) - {"shapes.txt", "transfers.txt", "feed_info.txt"}:
            tables.setdefault(name, []).append(pl.read_csv(feed.read(name), infer_schema=False))
    tables = {name: pl.concat(parts, how="diagonal") for name, parts in tables.items()}
    called = pl.col("stop_id").is_in(tables["stop_times.txt"]["stop_id"].unique().implode())
    stops = (
        tables["stops.txt"].filter(called).select("stop_id", "stop_name", "stop_lat", "stop_lon")
    )
    lat, lon = (stops[name].cast(float).to_numpy() for name in ("stop_lat", "stop_lon"))
    metres = 1000 * great_circle_km(lat[:, None], lon[:, None], lat, lon)
    here, there = np.nonzero(metres <= WALK_M)
    walks = {
        "from_stop_id": stops["stop_id"].gather(here),
        "to_stop_id": stops["stop_id"].gather(there),
        "transfer_type": 2,
        "min_transfer_time": np.maximum(WALKING.seconds(metres[here, there]), CHANGE_S),
    }
    with zipfile.ZipFile(path, "w") as out:
        for name, rows in (
            tables | {"stops.txt": stops, "transfers.txt": pl.DataFrame(walks)}
        ).items():
            out.writestr(name, rows.write_csv())
    return stops["stop_id"], lat, lon


def test_another_router_finds_our_earliest_arrivals_with_the_subway(od2n, data_dir, tmp_path):
    pynigiri = pytest.importorskip("pynigiri", reason="it has no wheel for this platform")
    subway, zones = data_dir / "nyc-subway" / "nyc_subway.zip", data_dir / "manhattan-2024"
    # A zone's number may be a station's too.
    renamed = pl.read_csv(zones / "stops.csv").with_columns(stop_id=pl.format("z{}", "stop_id"))
    ids, lat, lon = (renamed[name] for name in ("stop_id", "stop_lat", "stop_lon"))
    pairs = pl.DataFrame({"origin": ids}).join(pl.DataFrame({"destination": ids}), how="cross")
    km = great_circle_km(
        lat.to_numpy()[:, None], lon.to_numpy()[:, None], lat.to_numpy(), lon.to_numpy()
    )
    times = pairs.rename({"origin": "from_stop", "destination": "to_stop"})
    run = evaluate(
        stops=renamed,
        od_matrix=pairs.with_columns(trips_per_hour=0.1),
        travel_times=times.with_columns(minutes=np.ceil(3.5 * km.ravel())),
        fixed_lines=subway,
        date=DAY,
        walk=WALK_M,
        transfer_time=CHANGE_S,
        fleet=15,
        planner="greedy",
        end="10:00",
        out=tmp_path / "run",
    )
    assert od2n("gtfs", tmp_path / "run", "--timezone", "America/New_York")[0] == 0
    names, *places = joined([subway, tmp_path / "run" / "feed.zip"], tmp_path / "both.zip")
    config, options = pynigiri.LoaderConfig(), pynigiri.FinalizeOptions()
    config.link_stop_distance, options.adjust_footpaths = 0, False
    source = pynigiri.TimetableSource("gtfs", str(tmp_path / "both.zip"), config)
    theirs = pynigiri.load_timetable([source], "2018-09-12", "2018-09-15", options)

    stops, service, lines = run.scenario.stops, run.scenario.service, run.scenario.fixed.lines
    lines = lines._replace(arrive_s=lines.arrive_s // 60 * 60, depart_s=lines.depart_s // 60 * 60)
    lines = lines._replace(changes=lines.changes[:0])  # as in the joined feed
    rules = service.rules._replace(max_wait_s=LONGEST_S, max_ride_s=LONGEST_S)
    shortest_s = shortest_rides_s(service.substrate, rules)
    ways = Ways(stops.lat, stops.lon, WALKING, lines, None, shortest_s, LONGEST_S)
    time_s, origin, destination = run.scenario.requests
    requests = Requests(time_s // 60 * 60, origin, destination)
    ours = route(run.timetable, requests, rules, service.substrate, None, Access(ways))

    def within_reach(stop):
        metres = 1000 * great_circle_km(stops.lat[stop], stops.lon[stop], *places)
        return [
            pynigiri.Offset(
                theirs.find_location(names[at]), int(WALKING.seconds(metres[at])) // 60, 0
            )
            for at in np.flatnonzero(metres <= WALK_M).tolist()
        ]

    def is_one_walk(leg):
        ends = (theirs.get_location_coords(getattr(leg, end)) for end in ("from", "to"))
        return 1000 * great_circle_km(*(of for at in ends for of in (at.lat, at.lng))) <= WALK_M

    # It joins walks end to end, which we may not, and gives no journey where that is quickest.
    apart, compared = service.substrate.distance_km[origin, destination] > 1.5, []
    for number in np.flatnonzero(apart):
        query = pynigiri.Query()
        query.start_time = MIDNIGHT_MIN + int(requests.time_s[number]) // 60
        query.start, query.destination = map(within_reach, (origin[number], destination[number]))
        query.start_match_mode = query.dest_match_mode = pynigiri.LocationMatchMode.INTERMODAL
        best = min(pynigiri.route(theirs, query), key=lambda of: of.dest_time, default=None)
        if not best or all(map(is_one_walk, best.legs[2:-1:2])):
            # Later arrivals may break our limits, of which GTFS has none.
            by_s = requests.time_s[number] + LONGEST_S + 1
            arrive_s = 60 * (best.dest_time - MIDNIGHT_MIN) if best else by_s
            found_s = ours.arrive_s[number] if ours.served[number] else by_s
            assert min(found_s, by_s) == min(arrive_s, by_s)
            compared.append(number)
    assert len(compared) > 0.9 * apart.sum() > 300
    assert np.logical_and(*modes(ours))[compared].sum() > 100
