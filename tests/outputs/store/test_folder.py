import csv
import json
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from od2n_jax.outputs.csv_file import csv_bytes, text_cells
from od2n_jax.outputs.store.folder import output_folder
from od2n_jax.reports.text.tables import format_summary
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.ownership import LEDGER
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import Settings
from tests.outputs.small_run import EVERY_RUN, FLAGS, small_run

KM_A_STOP = 1.111951  # a hundredth of a degree


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_indicators_are_those_worked_out_by_hand(project):
    stops_away, on_board_s = [2, 3, 1, 1], [240, 360, 360, 120]
    hours_a_km = sum(
        s / 3600 / (n * KM_A_STOP) for s, n in zip(on_board_s, stops_away, strict=True)
    )
    expected = {
        "requests": 7,
        "served": 4,
        "service_rate": 4 / 7,
        "unserved_too_far": 1,
        "unserved_no_journey": 1,
        "unserved_no_seat": 1,
        "mean_wait_min": 50 / 4 / 60,
        "median_wait_min": 0,
        "p90_wait_min": 0.7 * 50 / 60,
        "mean_trip_min": (120 + 240 + 420 + 530) / 4 / 60,
        "median_trip_min": 330 / 60,
        "p90_trip_min": (420 + 0.7 * 110) / 60,
        "mean_in_vehicle_min": 4.5,
        "mean_transfers": 0.5,
        "direct_share": 0.5,
        "most_transfers": 1,
        "mean_occupancy": 4 / (2 * 4) * 4.5,
        "window_occupancy": (240 + 240 + 120 + 120) / (2 * 240),
        "peak_occupancy": 2,
        "stretch_car": (1 + 1 + 3 + 1) / 4,
        "car": "on the same roads",
        "stretch_walk": hours_a_km / 4 * 4.3,
        "vehicle_km": 11 * KM_A_STOP,
        "decisions": 15,
        "holds": 4,
    }
    summary = small_run().summary
    assert {key: summary[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    assert summary["excluded"] == {"outside_window": 1, "unknown_stop": 1, "same_stop": 1}
    assert summary["timings"]["decision_ms"] == 2
    assert set(summary["settings"]) == set(Settings.model_fields) - {"out"}


def test_the_files_keep_every_column_and_key_of_format_version_1(project):
    small_run().save(Path("new"))
    for stored in Path("run").glob("*.csv"):
        then, now = (text_cells(Path(run, stored.name).read_bytes()) for run in ("run", "new"))
        assert now.select(then.columns).equals(then)
    then, now = (json.loads(Path(run, "summary.json").read_text()) for run in ("run", "new"))
    assert set(then) <= set(now)


def test_the_same_run_gives_the_same_bytes_wherever_it_is_written(project):
    written = []
    for out in ("one", "two"):
        run = small_run(out=out)
        del run.summary["timings"]
        run.save(output_folder(run.scenario.settings))
        written.append(files(out))
    assert written[0] == written[1]


def test_a_run_that_serves_nobody_is_valid_json_and_prints(project):
    run = small_run([["007"] * 20, ["NA"] * 20])
    run.save(Path("run"))
    summary = json.loads(Path("run/summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["served"], summary["service_rate"], summary["mean_trip_min"]) == (0, 0, None)
    assert "0 of 7 requests (0.0%)" in format_summary(summary)


def test_the_table_names_the_data_and_the_rule(project):
    table = format_summary(small_run().summary)
    assert "requests.csv" in table
    assert (
        "wait at most 5 min, ride at most 8 min, 60 s to change, at most 1 change, 2 seats" in table
    )
    assert "4 of 7 requests (57.1%)" in table
    assert "simulated" not in table
    simulated = small_run(
        requests=(), history="inputs/requests.csv", max_wait=None, demand_scale=100
    )
    assert "simulated" in format_summary(simulated.summary)
    assert "no limit on the wait" in format_summary(simulated.summary)


def test_no_cell_of_any_file_is_a_formula_and_the_stops_read_back(project):
    run = small_run(history="inputs/requests.csv")
    run.save(Path("run"))
    cells = set()
    for path in Path("run").glob("*.csv"):
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines()):
            cells.update(row)
    assert {"'=1+1", "'-c", "'@home", "'=HYPERLINK(1)"} <= cells
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-2.35"}
    again = load_scenario(Settings(**FLAGS | {"stops": "run/stops_used.csv"})).stops
    assert (again.ids, again.names) == (run.scenario.stops.ids, run.scenario.stops.names)


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.text("'=+-@ \t\",a1", min_size=1).filter(lambda text: text == text.strip()),
    st.sampled_from([pl.String, pl.Categorical]),
)
def test_the_guard_against_formulas_is_reversible(text, dtype):
    written = csv_bytes(pl.DataFrame({"id": [text]}, {"id": dtype}))
    assert list(csv.reader(written.decode().splitlines()))[1][0][0] not in "=+-@"
    assert text_cells(written)["id"][0] == text


def test_a_new_run_replaces_the_last_and_leaves_other_files(project):
    Path("run/stops.csv").write_text("mine")
    before = files("run")
    small_run(seats=None).save(output_folder(Settings(out="run")))
    assert set(files("run")) == {*EVERY_RUN, LEDGER, "stops.csv"}
    assert files("run")["stops.csv"] == b"mine"
    assert files("run")["riders.csv"] != before["riders.csv"]


def test_each_run_without_out_gets_a_new_folder_under_runs(project):
    folder = output_folder(Settings())
    assert folder.parent == Path("runs")
    assert not Path("runs").exists()


def test_an_out_that_cannot_be_written_or_holds_the_users_files_is_refused(project):
    with pytest.raises(InputError, match=r"--out.*not a folder"):
        output_folder(Settings(out="inputs/stops.csv/run"))
    with pytest.raises(InputError, match="one of its inputs"):
        output_folder(Settings(out="run", requests="run/rid*.csv"))
    Path("inputs/timetable.csv").write_text("mine")
    with pytest.raises(InputError, match="not part of an earlier run"):
        output_folder(Settings(out="inputs"))


def test_the_manual_explains_every_column_and_key(project):
    manual = (Path(__file__).parents[3] / "docs/reference/outputs.md").read_text(encoding="utf-8")
    run = small_run()
    run.save(Path("new"))
    names = [*files("new"), *run.summary, *run.summary["timings"]]
    names += [name for path in Path("new").glob("*.csv") for name in pl.read_csv(path).columns]
    assert [name for name in names if f"`{name}`" not in manual] == []
