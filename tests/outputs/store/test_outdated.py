"""What becomes of a run's exports, and of a file that is open, when the run is replaced."""

import json
from pathlib import Path

import pytest

from od2n_jax import InputError, Run
from od2n_jax.runtime.files.ownership import BELOW, LEDGER
from tests.outputs.small_run import EVERY_RUN, small_run

GTFS = ["gtfs", "--timezone", "Europe/Paris"]


def files(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def extras(folder):
    return set(files(folder)) - {*EVERY_RUN, LEDGER}


def test_exports_go_with_their_run_and_nothing_else_does(od2n, project):
    small_run().save("new")
    exports = "--workbook", "new/duties.xlsx", "--geojson", "new/maps/r.json", "--graphml", "g.xml"
    assert od2n("export", "new", *exports)[0] == od2n(*GTFS, "new")[0] == 0
    assert od2n(*GTFS, "run", "--out", "new/other.zip")[0] == 0
    Path("new/mine.xlsx").write_bytes(Path("new/duties.xlsx").read_bytes())
    small_run(seats=None).save("new")
    assert extras("new") == {"other.zip", "mine.xlsx", f"maps/{LEDGER}"}
    assert Path("g.xml").exists()


def test_a_feed_from_before_the_ledger_goes_but_not_a_users_own(od2n, project):
    od2n(*GTFS, "run")
    Path("run", LEDGER).unlink()
    small_run().save("run")
    assert extras("run") == set()
    Path("run/feed.zip").write_text("mine")
    small_run().save("run")
    assert extras("run") == {"feed.zip"}


def test_an_export_that_was_edited_stays_and_is_warned_of(od2n, project, caplog):
    od2n("export", "run", "--workbook", "run/duties.xlsx")
    Path("run/duties.xlsx").write_text("edited")
    small_run().save("run")
    assert extras("run") == {"duties.xlsx"}
    assert "duties.xlsx was made from an earlier run" in caplog.text


def test_a_ledger_cannot_have_a_file_outside_its_folder_removed(od2n, project):
    od2n(*GTFS, "run", "--out", "feed.zip")
    digest = json.loads(Path(LEDGER).read_text())["sha256"]["GTFS export"]["feed.zip"]
    Path("run/up").symlink_to("..")
    names = "../feed.zip", "up/feed.zip", str(project / "feed.zip")
    Path("run", LEDGER).write_text(json.dumps({"sha256": {BELOW: dict.fromkeys(names, digest)}}))
    small_run().save("run")
    assert Path("feed.zip").exists()


def hold_open(patch, name, readable):
    """As Windows treats a file that a spreadsheet has open."""
    held, rename, open_ = Path(name).absolute(), Path.replace, Path.open

    def refuse(*paths):
        if held in (Path(path).absolute() for path in paths):
            raise PermissionError(13, "The file is being used by another process")

    patch.setattr(Path, "replace", lambda old, new: refuse(old, new) or rename(old, new))
    if not readable:
        patch.setattr(Path, "open", lambda path, *a, **k: refuse(path) or open_(path, *a, **k))


@pytest.mark.parametrize(
    ("name", "readable"), [("riders.csv", True), ("riders.csv", False), ("duties.xlsx", True)]
)
def test_a_file_that_is_open_costs_neither_run(od2n, project, monkeypatch, name, readable):
    small_run().save("new")
    od2n("export", "new", "--workbook", "new/duties.xlsx")
    before, run = files("new"), small_run(seats=None)
    with (
        monkeypatch.context() as patch,
        pytest.raises(InputError, match=f"{name}: it is open") as e,
    ):
        hold_open(patch, f"new/{name}", readable)
        run.save("new")
    (aside,) = Path("new").glob("new-*")
    assert str(aside) in str(e.value) and Run.load(aside).summary == run.summary
    assert {k: data for k, data in files("new").items() if "/" not in k} == before


@pytest.mark.parametrize("readable", [True, False])
def test_an_export_that_is_open_is_named(od2n, project, monkeypatch, readable):
    command = "export", "run", "--workbook", "duties.xlsx"
    od2n(*command)
    hold_open(monkeypatch, "duties.xlsx", readable)
    status, _, error = od2n(*command)
    assert status == 2 and "duties.xlsx: it is open" in error and "Close it" in error


def test_a_folders_first_run_removes_no_export_of_another(od2n, project):
    od2n(*GTFS, "run")
    Path("new").mkdir()
    Path("run/feed.zip").rename("new/feed.zip")
    small_run().save("new")
    assert extras("new") == {"feed.zip"}
