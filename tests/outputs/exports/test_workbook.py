import datetime
import zipfile
from pathlib import Path
from types import SimpleNamespace

import fastexcel
import pytest

from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.exports.workbook import sheet_names
from tests.outputs.booked_run import booked_run
from tests.outputs.small_run import small_run


def rows(name):
    """Times are as a spreadsheet shows them."""
    frame = fastexcel.read_excel("duties.xlsx").load_sheet(name, header_row=3).to_polars()
    return [
        tuple(str(cell) if isinstance(cell, datetime.timedelta) else cell for cell in row)
        for row in frame.rows()
    ]


def test_each_shift_has_a_duty_sheet_and_each_stop_its_departures(od2n, project):
    booked_run().save("new")
    assert od2n("export", "new", "--workbook", "duties.xlsx")[0] == 0
    book = fastexcel.read_excel("duties.xlsx")
    duties = ["Bus 07, shift 1", "Bus 07, shift 2", "Bus =van"]
    stops = ["Stop @home", "Stop Gare", "Stop Marché, nord"]
    assert book.sheet_names == ["Contents", *duties, *stops, "Costs"]
    assert [name for name, _ in rows("Contents")] == book.sheet_names[1:]
    assert rows("Bus 07, shift 1") == [
        ("9:00:00", "9:00:00", "Gare", None, 3, 3),
        ("9:02:00", "9:02:00", "Marché, nord", 3, None, 0),
        ("9:04:00", "9:05:00", "Gare", None, None, 0),
    ]
    assert [row[:3] for row in rows("Stop Marché, nord")] == [
        ("9:02:00", "07", "Gare"),
        ("9:06:00", "=van", "@home"),
        ("9:12:00", "07", "@home"),
    ]


@pytest.mark.parametrize("name", ["=1+1", "{=A1}", "https://example.org", "<r>&</r>", "0012"])
def test_a_name_stays_text(od2n, project, name):
    stops = Path("inputs/stops.csv")
    stops.write_text(stops.read_text("utf-8").replace("Gare", name), "utf-8")
    small_run().save("new")
    assert od2n("export", "new", "--workbook", "duties.xlsx")[0] == 0
    assert rows("Bus 0")[0][2] == name
    with zipfile.ZipFile("duties.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet2.xml")
    assert b"<f" not in sheet and b"<hyperlink" not in sheet and b'paperSize="9"' in sheet


def test_stops_are_called_by_names_that_differ():
    ids, names, labels = zip(
        ("Market", "", "Market"),
        ("Église", "Église", "Église"),
        ("ab12cde", "", "Stop ab12cde"),
        ("1", "Market", "Market (1)"),
        ("2", "Gare", "Gare (2)"),
        ("3", "Gare", "Gare (3)"),
        ("4", "", "Stop 4 (4)"),
        ("Stop 4", "", "Stop 4"),
        strict=True,
    )
    assert stop_labels(SimpleNamespace(ids=ids, names=names)) == list(labels)


def test_sheet_names_are_legal_and_distinct():
    long = "Stop " + "x" * 40
    wanted = ["Stop a/b", "Stop A:B", "Stop O'", long, long, "Stop  \n" + "\U0001f68c" * 20]
    assert sheet_names(wanted) == [
        "Stop a b",
        "Stop A B (2)",
        "Stop O\u2019",
        long[:31],
        long[:27] + " (2)",
        "Stop " + "\U0001f68c" * 13,
    ]


def test_it_replaces_its_own_workbook_and_no_other(od2n, project):
    booked_run().save("new")
    for run in ("run", "new"):
        assert od2n("export", run, "--workbook", "duties.xlsx")[0] == 0
    with zipfile.ZipFile("duties.xlsx", "a") as book:
        book.writestr("xl/comments1.xml", "")
    assert od2n("export", "run", "--workbook", "duties.xlsx")[0] == 2
    assert ".xlsx" in od2n("export", "run", "--workbook", "duties.csv")[2]
