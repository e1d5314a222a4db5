import datetime
import io
import zipfile
from zoneinfo import ZoneInfo

import pytest

from od2n_jax import Run
from od2n_jax.outputs.exports.duties import duties
from od2n_jax.outputs.exports.gtfs import Agency, gtfs_bytes
from od2n_jax.outputs.exports.workbook import workbook_bytes
from od2n_jax.outputs.store import stress
from od2n_jax.outputs.store.record import read_record
from od2n_jax.reports.text.tables import format_summary
from tests.outputs.reserved_run import reserved_run
from tests.outputs.tampering import RUN


@pytest.fixture
def run(project):
    (made := reserved_run()).save(RUN)
    return made


def test_riders_have_their_reservations_and_promises_and_keep_them_when_loaded(run):
    columns = "reason", "wheelchairs", "reserved", "promised_from_s", "promised_until_s"
    assert run.riders.select(columns).rows() == [
        (None, 1, True, 32400, 32520),
        (None, 0, True, 32560, 32560),
        ("refused", 0, False, None, None),
    ]
    assert Run.load(RUN).riders.equals(run.riders)


def test_the_figures_allow_for_holds_without_dwell_and_weigh_the_wait(run):
    assert run.summary["vehicle_hours"] == 2 * 720 / 3600
    assert run.summary["weighted_trip_min"] == pytest.approx((2 * 30 + 250 + 2 * 100 + 120) / 120)
    assert run.summary["rule"].endswith(
        "1 wheelchair space, 30 s for a wheelchair, range 50 km, boarding promised within a "
        "window of 2 min"
    )
    assert "1 refused" in format_summary(run.summary)
    assert "Refused when they asked" in (RUN / "report.html").read_text()


def test_drivers_see_the_wheelchairs_and_a_feed_has_the_holds(run):
    record = read_record(RUN)
    assert duties(record)[0].wheelchairs.tolist() == [1, 1, 0, 0]
    assert b"Wheelchairs" in zipfile.ZipFile(io.BytesIO(workbook_bytes(record))).read(
        "xl/sharedStrings.xml"
    )
    agency = Agency("Vans", "https://example.org", ZoneInfo("UTC"), "en")
    feed = zipfile.ZipFile(io.BytesIO(gtfs_bytes(record, agency, datetime.date(2024, 3, 1))))
    assert b"09:04:40,09:05:20" in feed.read("stop_times.txt")


def test_the_time_for_a_wheelchair_makes_up_no_delay(run, monkeypatch):
    def replay(legs, *_):
        raise LookupError(legs.spare_s.tolist())

    monkeypatch.setattr(stress, "replay", replay)
    with pytest.raises(LookupError) as raised:
        stress.stress_figures(read_record(RUN), stress.Delays(10, 2, 0, 5, 0))
    assert raised.value.args == ([[0, 0, 0]],)
