"""Exports on days when the clocks change, of drawn networks, and with awkward ids."""

import datetime
import json
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from od2n_jax.outputs.exports.gtfs import Agency, gtfs_bytes
from od2n_jax.outputs.exports.workbook import workbook_bytes
from od2n_jax.outputs.store.record import read_record
from tests.outputs.booked_run import booked_run
from tests.outputs.exports.test_exports import PARIS, errors, rows
from tests.outputs.exports.test_workbook import rows as sheet
from tests.outputs.small_run import START_S, small_run

AGENCY = Agency("Navette", "https://example.org", ZoneInfo("Europe/Paris"), "fr")
SPRING, AUTUMN = datetime.date(2024, 3, 31), datetime.date(2024, 10, 27)


def moved(first_s, changes):
    """The small run, in a window that opens at midnight, with its first departure at this time."""
    record = read_record(Path("run"))
    rows_ = record.timetable
    times = {name: getattr(rows_, name) + first_s - START_S for name in ("depart_s", "arrive_s")}
    summary = record.summary | {"start_s": 0, "clock_changes": changes}
    return record._replace(summary=summary, timetable=rows_._replace(**times))


def feed_times(record, date, notes):
    Path("feed.zip").write_bytes(gtfs_bytes(record, AGENCY, date, notes.append))
    day = rows("feed.zip", "calendar")[0]["start_date"]
    return day, [row["departure_time"] for row in rows("feed.zip", "stop_times")][:2]


@pytest.mark.parametrize(
    ("date", "first_h", "changes", "in_feed"),
    [
        (SPRING, 7, [[7200, 3600]], ("20240331", ["08:00:00", "08:02:00"])),
        (AUTUMN, 9, [[10_800, -3600]], ("20241027", ["08:00:00", "08:02:00"])),
        (SPRING, 8, [], ("20240331", ["08:00:00", "08:02:00"])),
        (datetime.date(2024, 4, 7), 7, [[7200, 3600]], ("20240407", ["08:00:00", "08:02:00"])),
    ],
    ids=["spring", "autumn", "planned with no zone", "published for another date"],
)
def test_a_shift_at_eight_is_at_eight_on_paper_and_in_the_feed(
    project, date, first_h, changes, in_feed
):
    record = moved(3600 * first_h, changes)
    Path("duties.xlsx").write_bytes(workbook_bytes(record))
    assert [row[1] for row in sheet("Bus 0")[:2]] == ["8:00:00", "8:02:00"]
    assert sheet("Stop Gare")[0][0] == "8:00:00"
    assert feed_times(record, date, notes := []) == in_feed and notes == []


def test_departures_stay_in_their_order_when_the_clocks_go_back(project):
    record = moved(10_740, [[10_800, -3600]])
    Path("duties.xlsx").write_bytes(workbook_bytes(record))
    assert [row[0] for row in sheet("Stop Gare")] == ["2:59:00", "2:08:00"]
    # That day, GTFS counts from 01:00.
    assert feed_times(record, AUTUMN, []) == ("20241027", ["01:59:00", "02:01:00"])
    early = moved(1800, [[10_800, -3600]])
    assert feed_times(early, AUTUMN, []) == ("20241026", ["24:30:00", "24:32:00"])


def test_a_feed_whose_clocks_change_under_a_run_that_knew_nothing_of_it_is_warned_of(project):
    feed_times(moved(7140, []), SPRING, notes := [])
    assert "--timezone Europe/Paris" in notes[0]


@pytest.mark.parametrize("with_distances", [True, False])
def test_drawing_positions_are_not_published(od2n, project, with_distances):
    stops = Path("inputs/stops.csv")
    stops.write_text(stops.read_text("utf-8").replace("48.8", "1").replace("48.99", "19"), "utf-8")
    small_run().save("new")
    if not with_distances:
        riders = Path("new/riders.csv")
        riders.write_text(riders.read_text().replace("distance_km", "other"))
    status, _, error = od2n("gtfs", "new", *PARIS)
    assert status == 2 and "drawing positions" in error and not Path("new/feed.zip").exists()
    status, _, error = od2n("export", "new", "--geojson", "routes.json")
    assert status == 0 and "drawing positions" in error
    assert json.loads(Path("routes.json").read_text())["features"]


def test_ids_that_differ_only_in_white_space_stay_apart(project):
    booked_run().save("new")
    record = read_record(Path("new"))
    ids = [{"07": "van\t1", "=van": "van 1"}[each] for each in record.vehicle_ids]
    stops = replace(record.stops, ids=("a\nb", "a b", "a\tb", "a b~2", "e"))
    record = record._replace(vehicle_ids=ids, stops=stops)
    Path("feed.zip").write_bytes(gtfs_bytes(record, AGENCY, datetime.date(2024, 3, 1)))
    trips = {row["trip_id"] for row in rows("feed.zip", "trips")}
    assert trips == {"vehicle-van 1-1", "vehicle-van 1~2-1", "vehicle-van 1~2-2"}
    assert len({row["stop_id"] for row in rows("feed.zip", "stops")}) == 3
    assert errors("feed.zip") == []
