"""A dispatcher beside a railway, with riders who walk."""

import gzip
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from od2n_jax import Dispatcher, InputError, Ride, Walk, evaluate
from tests.commute import NORTH_M, at, write_commute
from tests.live.bookings import DAY, HOUR, NINE, last_journeys, reloaded, trips_frame

RULES = (
    "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type\n,,up,down,4\nsouth,south,,,3\n"
)


@pytest.fixture
def town(tmp_path):
    dates = {"date": "2024-05-21", "fixed_lines_date": "2024-03-01"}
    return write_commute(tmp_path, pairs=("AD", "DA", "BD", "BC")) | dates


def asking(count, ahead):
    rng, requests = np.random.default_rng(0), []
    for number, at_s in enumerate(
        rng.choice(range(NINE, 11 * HOUR), count, replace=False).tolist()
    ):
        origin, destination = rng.choice([*NORTH_M], 2, replace=False).tolist()
        wanted = [{}, {"depart_after": at_s}, {"arrive_by": at_s}][ahead * number % 3]
        asked = {"time": at_s - 3000 * bool(wanted), "origin": origin, "destination": destination}
        requests.append(asked | wanted)
    return sorted(requests, key=lambda request: request["time"])


@pytest.mark.parametrize(
    ("changes", "ahead"), [({}, False), ({"seats": 1}, False), ({"seats": 2}, True)]
)
def test_it_is_evaluate_across_snapshots_and_while_it_forgets(town, tmp_path, changes, ahead):
    settings, requests = town | changes, asking(48, ahead)
    columns = ("depart_after", "arrive_by") * ahead
    run = evaluate(**settings, requests=trips_frame(requests, columns))
    dispatcher, said = Dispatcher(**settings, advance_bookings=ahead, keep_hours=0), []
    for number, request in enumerate(requests):
        said += [dispatcher.advance(request["time"]), dispatcher.request(**request)]
        if number % 12 == 11:
            dispatcher = reloaded(dispatcher, tmp_path)
    said.append(dispatcher.advance(DAY))

    legs = [astuple(leg) for update in said[::2] for leg in update.legs]
    assert legs == run.vehicles.select(dispatcher.timetable().columns).rows()
    assert sum(bool(update.dropped_legs) for update in said[::2]) > 1
    served = {str(n): journey for n, journey in sorted(last_journeys(said).items()) if journey}
    rides = [(n, *map(str, astuple(ride))) for n, of in served.items() for ride in of.rides]
    assert rides == [tuple(map(str, row)) for row in run.legs.drop("route").rows()]
    assert [(n, *astuple(w)) for n, of in served.items() for w in of.walks] == run.walks.rows()
    times_s = run.riders.drop_nulls("arrive_s")["set_off_s", "board_s", "arrive_s"].rows()
    assert [(of.set_off_s, of.board_s, of.arrive_s) for of in served.values()] == times_s
    assert {"fleet", "fixed", "both"} <= set(run.riders["mode"])


def test_an_answer_has_the_walks_and_the_train(town):
    dispatcher, train_s = Dispatcher(**town), NINE + 300
    journey = dispatcher.request(NINE + 60, "B", "D").journey
    assert journey.rides == (
        Ride("fixed:up", "fixed:south", "fixed:north", train_s, train_s + 360),
    )
    assert journey.walks == (
        Walk("B", "fixed:south", train_s - 100, train_s, 100.0),
        Walk("fixed:north", "D", train_s + 360, train_s + 460, 100.0),
    )
    assert len(asdict(journey)["walks"]) == 2
    dispatcher.advance(train_s - 99)
    with pytest.raises(InputError, match="has set off"):
        dispatcher.cancel(1)


def test_a_snapshot_keeps_the_rules_for_changes_and_for_staying_seated(town, tmp_path):
    (tmp_path / "feed/transfers.txt").write_text(RULES)
    fresh = Dispatcher(**town)
    ours, stored = (of._setup.fixed.lines for of in (fresh, reloaded(fresh, tmp_path)))
    assert len(ours.changes) == 1 and ours.vehicle[-1] < ours.trip[-1]
    assert all(map(np.array_equal, ours, stored))


def test_without_an_end_it_warns_that_shifts_will_not_follow_the_clocks(town, tmp_path, caplog):
    (tmp_path / "shifts.csv").write_text("vehicle_id,start,end,stop_id\nvan,08:00,12:00,A\n")
    given = {name: town[name] for name in ("stops", "od_matrix", "planner", "date")}
    with caplog.at_level("INFO", "od2n"):
        Dispatcher(**given, shifts=tmp_path / "shifts.csv", end=None, timezone="Europe/Paris")
    assert "The clocks change on 2024-10-27" in caplog.text


def test_without_an_end_riders_walk_on_later_days_too(town, tmp_path):
    with pytest.raises(InputError, match="end=None a Dispatcher takes no fixed_lines"):
        Dispatcher(**town | {"end": None})
    flags = {"end": None, "fixed_lines": None, "fixed_lines_date": None, "walk": 1100}
    dispatcher = reloaded(Dispatcher(**town | flags | {"max_wait": 90, "max_ride": 60}), tmp_path)
    with pytest.raises(InputError, match="within one walk"):
        dispatcher.request(NINE, "A", "B")
    said = [dispatcher.request(NINE + DAY, "A", "E"), dispatcher.advance(NINE + DAY + 2 * HOUR)]
    assert last_journeys(said)[1].set_off_s >= NINE + DAY


def half_a_day(settings, version):
    """The dispatcher that a stored snapshot holds. Since version 6 it has rules and footways."""
    if version >= 6:
        feed = Path(settings["fixed_lines"])
        (feed / "transfers.txt").write_text(RULES)
        nodes = "".join(
            '<node id="{}" lat="{}" lon="{}"/>'.format(number, *at(metres).split(","))
            for number, metres in enumerate(NORTH_M.values(), 1)
        )
        way = "".join(f'<nd ref="{number}"/>' for number in range(1, len(NORTH_M) + 1))
        streets = feed.with_name("town.osm")
        road = f'<way id="1">{way}<tag k="highway" v="residential"/></way>'
        streets.write_text(f'<osm version="0.6">{nodes}{road}</osm>')
        settings = settings | {"streets": str(streets)}
    dispatcher = Dispatcher(**settings, seats=2, advance_bookings=True)
    for request in asking(48, True)[:24]:
        dispatcher.request(**request)
    return dispatcher


@pytest.mark.parametrize("version", [4, 6])
def test_a_snapshot_of_each_format_goes_on_as_if_it_had_not_been_stored(town, tmp_path, version):
    packed = Path(__file__).with_name(f"snapshot_v{version}.safetensors.gz").read_bytes()
    (tmp_path / "stored").write_bytes(gzip.decompress(packed))
    both = Dispatcher.load(tmp_path / "stored"), half_a_day(town, version)
    assert len(both[0]._setup.fixed.lines.changes) == (version >= 6)
    assert (both[0]._setup.ways.walking.footways is not None) == (version >= 6)
    stored, fresh = (
        [*(of.request(**request) for request in asking(48, True)[24:]), of.advance(DAY)]
        for of in both
    )
    assert stored == fresh
    assert any(answer.journey.walks for answer in stored[-1].bookings)


def test_riders_walk_from_their_coordinates_as_in_a_file(town, tmp_path):
    def point(metres):
        return tuple(map(float, at(metres).split(",")))

    ends = [(point(NORTH_M[a] + 40), point(NORTH_M[b] - 70)) for a, b in ("BD", "AD", "DA", "BC")]
    times_s = [NINE + 60 + 600 * k for k in range(len(ends))]
    columns = "origin_lat", "origin_lon", "destination_lat", "destination_lon"
    frame = trips_frame([{"time": time_s} for time_s in times_s], ()).select("request_time")
    frame = frame.hstack(pl.DataFrame([(*a, *b) for a, b in ends], columns, orient="row"))
    settings = town | {
        "fixed_lines": None,
        "fixed_lines_date": None,
        "max_wait": 90,
        "max_ride": 60,
    }
    run, dispatcher = evaluate(**settings, requests=frame), Dispatcher(**settings)
    for time_s, own in zip(times_s, ends, strict=True):
        dispatcher.request(time_s, *own)
    dispatcher = reloaded(dispatcher, tmp_path)
    dispatcher.advance(DAY)
    delivered = dispatcher.requests("delivered")
    walks = [(str(of.request_id), *astuple(walk)) for of in delivered for walk in of.journey.walks]
    assert walks == run.walks.rows() and walks[0][1] is None
    with pytest.raises(InputError, match="within one walk"):
        Dispatcher(**settings | {"walk": 1100}).request(NINE, point(NORTH_M["A"] + 40), "B")
