"""The open feeds, as a journey planner reads them."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import gtfs_guru
import numpy as np
import pytest
from google.transit import gtfs_realtime_pb2 as rt

from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.server.feeds.realtime import Realtime
from od2n_jax.server.feeds.routes import Feeds
from od2n_jax.server.feeds.trips import Drive, open_trips
from od2n_jax.server.times import ServiceCalendar
from tests.hamlet import STOPS
from tests.live.bookings import on_shifts
from tests.server.serving import Wall, at, serving

UPDATES, POSITIONS = "/gtfs-rt/trip-updates", "/gtfs-rt/vehicle-positions"
PATHS = "/gtfs.zip", UPDATES, POSITIONS
SKIPPED = rt.TripUpdate.StopTimeUpdate.SKIPPED
# Spans change at noon. pynigiri knows only minutes, and all these times are whole ones.
NOON = {"start": "11:00", "end": "13:00", "max_wait": 20, "transfer_time": 120}
EVENTS = {
    25: {"event": "late", "vehicle_id": "0", "minutes": 7},
    40: {"event": "breakdown", "vehicle_id": "1"},
    50: {"event": "back", "vehicle_id": "1"},
    55: {"event": "late", "vehicle_id": "2", "minutes": 9},
    80: {"event": "breakdown", "vehicle_id": "0"},
}


def message(client, path):
    answer = client.get(path, headers={"Authorization": ""})
    assert answer.headers["Content-Type"] == "application/x-protobuf"
    return rt.FeedMessage.FromString(answer.content)


def trips(client):
    return {of.id: of.trip_update for of in message(client, UPDATES).entity}


def table(client, name):
    feed = zipfile.ZipFile(io.BytesIO(client.get("/gtfs.zip").content))
    return [*csv.DictReader(io.StringIO(feed.read(f"{name}.txt").decode()))]


def post(client, path, **body):
    answer = client.post(f"/v1/{path}", json=body)
    assert answer.is_success, answer.text
    return answer.json()


def unix(text):
    return int(dt.datetime.fromisoformat(text).timestamp())


def morning(client):
    """Yields the clock every five minutes, as riders ask and things go wrong."""
    rng = np.random.default_rng(0)
    for minute in range(0, 100, 5):
        now = post(client, "clock", time=at(f"{11 + minute // 60}:{minute % 60:02}"))["time"]
        for number in range(4):
            origin, destination = rng.choice(STOPS, 2, replace=False).tolist()
            post(
                client,
                "requests",
                id=f"rider-{minute}-{number}",
                origin=origin,
                destination=destination,
            )
        if minute in EVENTS:
            post(client, "events", **EVENTS[minute])
        yield unix(now)


class OtherRouter:
    """pynigiri, which is given the bytes of the feeds and nothing else."""

    def __init__(self, client, folder):
        self.ng = ng = pytest.importorskip("pynigiri", reason="it has no wheel for this platform")
        (folder / "gtfs.zip").write_bytes(client.get("/gtfs.zip").content)
        source = ng.TimetableSource("od2n", str(folder / "gtfs.zip"), ng.LoaderConfig())
        self.static = ng.load_timetable([source], "2024-05-20", "2024-05-23", ng.FinalizeOptions())

    def read(self, updates):
        ng = self.ng
        self.live = ng.create_rt_timetable(self.static, dt.datetime(2024, 5, 21, 12))
        read = ng.gtfsrt_update_from_bytes(self.static, self.live, ng.SourceIdx(0), "od2n", updates)
        assert read.total_entities_success == read.total_entities > 0

    def journeys(self, origin, destination, from_s):
        """The earliest, and later ones that have fewer changes."""
        ng, query = self.ng, self.ng.Query()
        query.start_time = from_s // 60
        query.start = [ng.Offset(self.static.find_location(origin), 0, 0)]
        query.destination = [ng.Offset(self.static.find_location(destination), 0, 0)]
        return ng.route_with_rt(self.static, self.live, query)


def test_another_router_finds_the_arrivals_that_riders_are_told(hamlet, tmp_path):
    seen, told = Counter(), {}
    with serving(tmp_path / "state", **hamlet | NOON) as client:
        router, zero_s = OtherRouter(client, tmp_path), client.operation.calendar.zero_s
        mishaps_s = [unix(at("11:00")) + 60 * minute for minute in EVENTS]
        for now_s in morning(client):
            router.read(client.get(UPDATES).content)
            with client.operation.reading() as dispatcher:
                riders = dispatcher.requests("booked")
            for rider in riders:
                ours, arrive_s = rider.journey, zero_s + rider.journey.arrive_s
                found = router.journeys(rider.origin, rider.destination, now_s)
                as_few = (of.dest_time for of in found if of.transfers <= ours.transfers)
                assert 60 * min(as_few) <= arrive_s
                best = min(found, key=lambda of: of.dest_time)
                # GTFS has no limit on waiting. A reservation need not be the earliest journey,
                # and nor need one that still holds after a mishap.
                kept = any(zero_s + rider.request_s <= at_s <= now_s for at_s in mishaps_s)
                waits_s = 60 * best.legs[0].dep_time - zero_s - rider.ready_s
                if 60 * best.dest_time < arrive_s:
                    assert rider.reserved or kept or waits_s > 60 * NOON["max_wait"]
                seen["sooner" if 60 * best.dest_time < arrive_s else "the same"] += 1
                seen["changes"] += ours.transfers > 0
                seen["put off"] += told.get(rider.id, arrive_s) < arrive_s
                seen["over noon"] += any(of.board_s < 43_200 < of.arrive_s for of in ours.rides)
                told[rider.id] = arrive_s
    assert seen["the same"] > 10 * seen["sooner"]
    assert min(seen["changes"], seen["put off"], seen["over noon"]) >= 3


def test_trips_are_new_and_whole_and_only_grow_at_their_end(hamlet, tmp_path):
    known, seen = {}, Counter()
    with serving(tmp_path / "state", **hamlet | NOON) as client:
        routes, static = (
            {row[f"{name}_id"] for row in table(client, f"{name}s")} for name in ("route", "trip")
        )
        for now_s in morning(client):
            feed = message(client, UPDATES)
            assert feed.header.timestamp == now_s
            for name, update in trips(client).items():
                trip, calls = update.trip, update.stop_time_update
                assert trip.schedule_relationship == trip.NEW
                assert trip.route_id in routes and trip.trip_id == name not in static
                assert [call.stop_sequence for call in calls] == [*range(1, len(calls) + 1)]
                for kind in "time", "scheduled_time":
                    times_s = [getattr(e, kind) for of in calls for e in (of.arrival, of.departure)]
                    assert times_s[0] > 0 and times_s == sorted(times_s)
                stops = [call.stop_id for call in calls]
                first, before = known.get(name, (trip, stops))
                assert (trip, stops[: len(before)]) == (first, before)
                known[name] = trip, stops
                skipped = [call.schedule_relationship == SKIPPED for call in calls]
                seen["grown"] += len(stops) > len(before)
                seen["resumed"] += (True, False) in pairwise(skipped)
                seen["late"] += any(of.arrival.time > of.arrival.scheduled_time for of in calls)
            assert_as_the_drivers_are_told(client, now_s)
            for path in UPDATES, POSITIONS:
                assert not re.search("rider|occupancy", str(message(client, path)))
        sent = [client.get(path).content for path in PATHS]
    with serving(tmp_path / "state", **hamlet | NOON) as client:
        assert [client.get(path).content for path in PATHS] == sent
    assert len(known) == 6 and min(seen.values()) > 0


def assert_as_the_drivers_are_told(client, now_s):
    """Each departure still to come can be boarded on exactly one trip."""
    offered = sorted(
        (update.vehicle.id, call.departure.time, call.stop_id)
        for update in trips(client).values()
        for call, onward in pairwise(update.stop_time_update)
        if SKIPPED not in (call.schedule_relationship, onward.schedule_relationship)
        and call.departure.time >= now_s
        and not call.HasField("stop_time_properties")
    )
    with client.operation.reading() as dispatcher:
        vehicles, zero_s = dispatcher.vehicles(), client.operation.calendar.zero_s
    assert offered == sorted(
        (str(vehicle.vehicle_id), zero_s + call.depart_s, call.stop)
        for vehicle in vehicles
        for call in vehicle.calls
        if call.leg_out is not None
    )
    places = {of.id: of.vehicle for of in message(client, POSITIONS).entity}
    for vehicle in (of for of in vehicles if of.leg or of.calls[0].leg_out is not None):
        place = places[str(vehicle.vehicle_id)]
        assert place.stop_id == vehicle.calls[0].stop
        assert (place.current_status == place.IN_TRANSIT_TO) == bool(vehicle.leg)
        call = trips(client)[place.trip.trip_id].stop_time_update[place.current_stop_sequence - 1]
        assert call.stop_id == place.stop_id


def test_the_static_feed_is_valid_and_each_shift_has_its_own_trips(hamlet, tmp_path):
    with serving(tmp_path / "state", **on_shifts(hamlet, tmp_path)) as client:
        folder = client.operation.folder
        folder.settle(folder.facts() | {"publisher": {"name": "Navette"}})
        assert table(client, "agency")[0]["agency_name"] == "Navette"
        (tmp_path / "gtfs.zip").write_bytes(client.get("/gtfs.zip").content)
        verdict = gtfs_guru.validate(str(tmp_path / "gtfs.zip"), date="2024-05-21")
        assert [error.code for error in verdict.errors()] == []
        assert {row["stop_id"] for row in table(client, "stops")} == {*STOPS}
        assert {(of["pickup_type"], of["drop_off_type"]) for of in table(client, "stop_times")} == {
            ("1", "1")
        }
        now = post(client, "clock", time=at("09:50"))["time"]
        routes = sorted(update.trip.route_id for update in trips(client).values())
        assert routes == ["vehicle-bus", "vehicle-van", "vehicle-van"]
        assert_as_the_drivers_are_told(client, unix(now))
        post(client, "clock", time=at("12:00"))
        assert not trips(client) and not message(client, POSITIONS).entity


@pytest.mark.parametrize("path", PATHS)
def test_a_feed_is_made_and_sent_again_only_when_it_has_changed(client, monkeypatch, path):
    post(client, "clock", time=at("09:10"))
    known = {"If-None-Match": client.get(path).headers["ETag"]}
    with monkeypatch.context() as patch:
        patch.delattr(Feeds, "renew")
        assert client.get(path, headers=known).status_code == 304
    post(client, "clock", time=at("09:11"))
    assert client.get(path, headers=known).status_code == (304 if path == "/gtfs.zip" else 200)


def test_the_feeds_follow_the_wall_through_midnight_and_a_change_of_clocks(hamlet, tmp_path):
    wall, dates = Wall("2024-10-26T23:30:00+02:00"), set()
    with serving(tmp_path / "state", wall, **hamlet | {"date": None, "end": None}) as client:
        for _ in range(20):
            wall.now += 900
            client.operation.tick()
            assert message(client, UPDATES).header.timestamp == wall.now
            assert_as_the_drivers_are_told(client, wall.now)
            dates |= {update.trip.start_date for update in trips(client).values()}
    assert dates == {"20241026", "20241027"}


def test_drawing_positions_are_not_published_as_places(hamlet, tmp_path):
    rows = (f"{stop},{10 * number},0" for number, stop in enumerate(STOPS, 1))
    (tmp_path / "stops.csv").write_text("\n".join(["stop_id,stop_lat,stop_lon", *rows]))
    with serving(tmp_path / "state", **hamlet | {"stops": tmp_path / "stops.csv"}) as client:
        answer = client.get(POSITIONS)
    assert answer.status_code == 404 and "drawing positions" in answer.json()["error"]


def by_hand(zero, now_s, *legs, cancelled=(), lon=(2, 2, 2)):
    """Both feeds of one van's legs between the stops A, B and C, from 48 degrees northwards."""
    stops = Stops(tuple("ABC"), ("",) * 3, np.array([48, 48.1, 48.2]), np.array(lon))
    calendar = ServiceCalendar(ZoneInfo("Europe/Paris"), unix(zero))
    published = [PublishedLeg(0, *leg, 0, number) for number, leg in enumerate(legs)]
    drives = [Drive(leg, None if leg.id in cancelled else leg, 0) for leg in published]
    realtime = Realtime(SimpleNamespace(stops=stops, vehicles=["van"]), calendar)
    feeds = realtime.feeds([*open_trips(drives, now_s, 1800)], now_s)
    return [rt.FeedMessage.FromString(feed).entity for feed in feeds]


@pytest.mark.parametrize(
    ("departs", "date", "time"),
    [
        ("2024-05-21T23:59:30+02:00", "20240521", "23:59:30"),
        ("2024-05-22T00:00:00+02:00", "20240522", "00:00:00"),
        ("2024-03-31T01:30:00+01:00", "20240331", "02:30:00"),
        ("2024-03-31T03:30:00+02:00", "20240331", "03:30:00"),
        ("2024-10-27T00:30:00+02:00", "20241026", "24:30:00"),
        ("2024-10-27T02:30:00+02:00", "20241027", "01:30:00"),
        ("2024-10-27T02:30:00+01:00", "20241027", "02:30:00"),
    ],
)
def test_a_trip_starts_on_the_clock_of_gtfs(departs, date, time):
    zero = "2024-03-01T00:00:00+01:00"
    depart_s = unix(departs) - unix(zero)
    (entity,), _ = by_hand(zero, depart_s, (0, 1, depart_s, depart_s + 3600))
    trip, calls = entity.trip_update.trip, entity.trip_update.stop_time_update
    assert (trip.start_date, trip.start_time) == (date, time)
    assert [call.arrival.time - unix(departs) for call in calls] == [0, 3600]


def test_a_trip_goes_on_over_midnight_only_to_set_riders_down():
    legs = [(n % 3, (n + 1) % 3, 86_000 + 700 * n, 86_600 + 700 * n) for n in range(7)]
    updates, (place,) = by_hand(at("00:00"), 86_800, *legs)
    old, new = (entity.trip_update for entity in updates)
    pickups = [(of.stop_id, of.stop_time_properties.pickup_type) for of in old.stop_time_update]
    assert pickups[:3] == [("A", 0), ("B", 1), ("C", 1)] and len(pickups) == 7
    assert "".join(call.stop_id for call in new.stop_time_update) == "BCABCAB"
    assert (old.trip.trip_id, new.trip.trip_id) == (
        "vehicle-van-20240521-0",
        "vehicle-van-20240522-1",
    )
    assert place.vehicle.trip == new.trip


def test_a_cancelled_trip_skips_every_call_and_has_no_position():
    (entity,), places = by_hand(at("00:00"), 0, (0, 1, 60, 600), (1, 2, 600, 900), cancelled=(0, 1))
    assert [of.schedule_relationship for of in entity.trip_update.stop_time_update] == [SKIPPED] * 3
    assert not places


def test_a_driving_vehicle_lies_between_its_stops_also_over_the_date_line():
    _, (north,) = by_hand(at("00:00"), 200, (0, 1, 100, 500))
    _, (east,) = by_hand(at("00:00"), 400, (0, 1, 100, 500), lon=(179.9, -179.9, 0))
    north, east = north.vehicle.position, east.vehicle.position
    assert (north.latitude, north.longitude, north.bearing) == pytest.approx((48.025, 2, 0))
    assert (east.longitude, east.bearing) == pytest.approx((-179.95, 53.2), abs=0.05)
