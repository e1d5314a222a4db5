from pathlib import Path
from xml.etree import ElementTree

import gtfs_guru
import pytest


@pytest.fixture
def town(od2n, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert od2n("sample", ".")[0] == 0
    return tmp_path


@pytest.mark.parametrize(
    "flags",
    [
        "--history past_trips.csv --requests requests.csv --travel-times travel_times.csv",
        "--od-matrix od_matrix.csv --links links.csv",
        "--requests bookings.csv --shifts shifts.csv",
        "--requests requests.csv --streets streets.osm --traffic traffic.csv",
        "--requests requests.csv --fixed-lines feed.zip --walk 400",
    ],
)
def test_its_files_are_read_without_a_warning(od2n, town, flags):
    status, printed, _ = od2n("check", "--stops", "stops.csv", *flags.split())
    assert status == 0
    assert "The inputs are usable." in printed


def test_its_feed_is_valid_and_its_stops_lie_on_its_streets(town):
    assert gtfs_guru.validate("feed.zip").error_count == 0
    nodes = ElementTree.parse("streets.osm").findall("node")
    places = [tuple(row.split(",")[1:]) for row in Path("stops.csv").read_text().splitlines()[1:]]
    assert set(places) <= {(node.get("lat"), node.get("lon")) for node in nodes}


def test_it_writes_the_same_bytes_again(od2n, town):
    before = {path.name: path.read_bytes() for path in town.iterdir()}
    assert od2n("sample", ".")[0] == 0
    assert {path.name: path.read_bytes() for path in town.iterdir()} == before


def test_it_keeps_a_file_that_was_edited(od2n, town):
    Path("stops.csv").write_text("mine\n")
    status, _, message = od2n("sample", ".")
    assert (status, Path("stops.csv").read_text()) == (2, "mine\n")
    assert "stops.csv" in message
