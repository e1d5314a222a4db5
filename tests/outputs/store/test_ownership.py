"""Every command replaces only what it can show that it wrote."""

import json
import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax import Dispatcher, InputError, Run
from od2n_jax.api import evaluation
from od2n_jax.reports.pages.loss_curve import write_curve
from od2n_jax.runtime.files.ownership import LEDGER
from tests.hamlet import as_flags
from tests.outputs.small_run import EVERY_RUN, FLAGS, small_run

STOPS = ["--stops", "inputs/stops.csv"]
SINGLE = {
    "gtfs": ["gtfs", "run", "--timezone", "Europe/Paris", "--out"],
    "geojson": ["export", "run", "--geojson"],
    "graphml": ["export", "run", "--graphml"],
    "excluded": ["check", *STOPS, "--requests", "inputs/requests.csv", "--excluded"],
    "stops": ["stops", *STOPS, "--out"],
    "fit": ["fit", *STOPS, "--history", "inputs/requests.csv", "--forecast", "adaptive", "--out"],
}
PLOTS = ["service_rate.png", "mean_trip_min.png", "mean_wait_min.png"]


def content(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def forget(folder):
    """Leave the folder as the first release did, which kept no digests."""
    Path(folder, LEDGER).unlink(missing_ok=True)


def assert_kept(folder, names, write):
    """A user's file under each name stops `write`, with the ledger and without."""
    for _ in range(2):
        for path in (Path(folder, name) for name in names):
            earlier = path.read_bytes() if path.exists() else None
            path.write_text('{"mine": 1}\n')
            before = content(folder)
            with pytest.raises(InputError, match=path.name):
                write()
            assert content(folder) == before
            path.unlink() if earlier is None else path.write_bytes(earlier)
        forget(folder)
    write()


def test_a_users_summary_does_not_make_their_folder_a_run(od2n, project):
    Path("out").mkdir()
    for name in ("summary.json", "timetable.csv", "report.html"):
        Path("out", name).write_text('{"format_version": 1}')
    before = content()
    with patch.object(evaluation, "load_scenario", side_effect=AssertionError):
        status, _, error = od2n("evaluate", *as_flags(FLAGS), "--out", "out")
    assert status == 2 and "out/timetable.csv, out/report.html, out/summary.json" in error
    assert content() == before


@pytest.mark.parametrize("folder", ["run", "new"])
def test_a_users_file_beside_a_real_run_is_still_theirs(project, folder):
    run = small_run()
    run.save("new")
    assert_kept(folder, EVERY_RUN, lambda: run.save(folder))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("timetable.csv", "32520", "32521"),
        ("report.html", "A network", "Our network"),
        ("summary.json", '"served"', '"remark": "good",\n  "served"'),
    ],
)
def test_a_file_that_was_edited_is_the_users(project, name, old, new):
    run, path = small_run(), Path("new", name)
    run.save("new")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=name):
        run.save("new")


def test_a_table_with_our_header_and_other_rows_is_the_users(project):
    Path("run/stops_used.csv").write_text("stop_id,stop_name,stop_lat,stop_lon\n1,Home,1.5,2.5\n")
    with pytest.raises(InputError, match="stops_used"):
        small_run().save("run")


def test_a_file_that_appears_during_the_planning_is_kept(project):
    run = small_run()

    def plan(*_):
        Path("out").mkdir()
        Path("out/riders.csv").write_text("mine")
        return run

    with patch.object(evaluation, "run_scenario", plan), pytest.raises(InputError, match="riders"):
        od2n_jax.evaluate(**FLAGS, out="out")
    assert content("out") == {Path("out/riders.csv"): b"mine"}


def test_a_run_replaces_its_own_after_a_new_report_a_move_or_a_deletion(od2n, project):
    runs = small_run(), small_run(seats=None)
    assert od2n("report", "run")[0] == 0
    runs[1].save("run")
    assert od2n("report", "run")[0] == 0
    shutil.move("run", "moved")
    Path("moved/summary.json").unlink()
    Path("moved/legs.csv").write_bytes(b"")
    runs[0].save("moved")
    Path("moved", LEDGER).write_text("[damaged")
    runs[1].save("moved")
    assert Run.load("moved").summary == runs[1].summary


def test_a_report_is_not_built_over_a_users_page(od2n, project):
    Path("run/report.html").write_text("<!doctype html>\n<p>Draft</p>")
    before = content()
    assert od2n("report", "run")[0] == 2 and content() == before


@pytest.mark.parametrize("listed", [True, False])
def test_an_earlier_runs_frames_go_with_it_unless_they_are_read(project, listed):
    stops = pl.read_csv("inputs/stops.csv", infer_schema=False)
    small_run(stops=stops).save("new")
    (kept,) = Path("new").glob("*.parquet")
    mine = Path("new/stops-frame-00000000.parquet")
    stops.write_parquet(mine)
    shutil.copytree("new", "read")
    if not listed:
        forget("new")
    small_run().save("new")
    assert list(Path("new").glob("*.parquet")) == [mine]
    small_run(stops=f"read/{kept.name}").save("read")
    assert Path("read", kept.name).exists()


@pytest.mark.parametrize("command", SINGLE.values(), ids=SINGLE)
def test_a_single_file_replaces_only_its_own_kind(od2n, project, command):
    path = Path("file")
    path.touch()
    assert od2n(*command, path)[0] == od2n(*command, path)[0] == 0
    forget(".")
    assert od2n(*command, path)[0] == 0
    shutil.copytree("run", "other")
    Path("link").symlink_to("file")
    for mine in ("stop_id,stop_name,stop_lat,stop_lon\n1,Home,1.5,2.5\n", "{}"):
        path.write_text(mine)
        before = content()
        for target in (path, "link", "other/excluded.csv", "other/summary.json"):
            status, _, error = od2n(*command, target)
            assert status == 2 and command[-1] in error and str(target) in error
        assert content() == before
        forget(".")


@pytest.mark.parametrize("name", ["gtfs", "geojson", "graphml", "excluded", "fit"])
def test_a_file_from_before_the_ledger_is_known_by_its_content(od2n, project, name):
    od2n(*SINGLE[name], "file")
    earlier = Path("file").read_bytes()
    forget(".")
    for path in (*Path("run").glob("*.csv"), *Path("inputs").iterdir()):
        path.write_text(path.read_text("utf-8").replace("NA", "NB"), "utf-8")
    Path("inputs/requests.csv").write_text(
        Path("inputs/requests.csv").read_text("utf-8").replace(",D,D", ",NB,NB"), "utf-8"
    )
    assert od2n(*SINGLE[name], "file")[0] == 0
    assert Path("file").read_bytes() != earlier


def test_proposed_stops_replace_earlier_ones(od2n, tmp_path):
    rows = [f"2024-05-21 09:0{n},48.8{n},2.3,48.9,2.3{n}" for n in range(5)]
    trips = tmp_path / "trips.csv"
    trips.write_text("\n".join(["request_time,start_lat,start_lon,end_lat,end_lon", *rows]))
    for count in (2, 3):
        assert (
            od2n("stops", "--history", trips, "--cluster", count, "--out", tmp_path / "s")[0] == 0
        )
        forget(tmp_path)


def test_a_comparison_keeps_a_users_files_and_a_runs_report(project):
    def compare(out="new"):
        od2n_jax.compare(**FLAGS, methods=["taxi"], out=out)

    compare()
    assert_kept("new", ["report.html", "comparison.csv", "comparison.json"], compare)
    with pytest.raises(InputError, match=r"report\.html"):
        small_run().save("new")
    small_run().save("run")
    with pytest.raises(InputError, match=r"report\.html"):
        compare("run")


@pytest.mark.parametrize("command", ["study", "size"])
def test_a_study_keeps_a_users_tables_plots_and_report(hamlet, tmp_path, command):
    def write():
        if command == "size":
            od2n_jax.size(**hamlet, target=0.01, days=1, max_fleet=1, out=tmp_path)
        else:
            od2n_jax.study({"base": hamlet, "run": {"days": 1}}, tmp_path)

    write()
    assert_kept(tmp_path, [*PLOTS, "report.html", "summary.csv", "results.csv"], write)


def test_training_keeps_a_users_files(hamlet, tmp_path):
    settings = {name: hamlet[name] for name in ("stops", "od_matrix")}
    for name in ("prior.safetensors", "loss.csv", "loss.png"):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match=name):
            od2n_jax.train(**settings, out=tmp_path)
        (tmp_path / name).unlink()
    losses = iter(np.random.default_rng(0).random((9, 1, 3, 2)))
    write_curve(tmp_path, next(losses))
    assert_kept(tmp_path, ["loss.csv", "loss.png"], lambda: write_curve(tmp_path, next(losses)))


def test_a_snapshot_replaces_only_a_snapshot(hamlet, tmp_path):
    dispatcher, path = Dispatcher(**hamlet), tmp_path / "file"
    shutil.copy(Path(__file__).parents[2] / "live" / "snapshot_v1.safetensors", path)
    dispatcher.save(path)
    path.write_bytes(path.read_bytes()[:-9])
    assert_kept(tmp_path, ["file"], lambda: dispatcher.save(path))
    shutil.copy(Path(__file__).parents[2] / "prior" / "prior_v1.safetensors", path)
    with pytest.raises(InputError, match="earlier dispatcher snapshot"):
        dispatcher.save(path)


def test_the_ledger_lists_what_is_there(od2n, project):
    for name in ("a", "b"):
        od2n(*SINGLE["geojson"], name)
        Path("a").unlink(missing_ok=True)
    assert list(json.loads(Path(LEDGER).read_text())["sha256"]["GeoJSON export"]) == ["b"]
