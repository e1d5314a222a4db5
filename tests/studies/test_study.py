import shutil
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from jax.sharding import Mesh
from scipy.stats import ttest_rel

from od2n_jax import InputError, evaluate, study
from od2n_jax.api.evaluation import run_scenario
from od2n_jax.runtime.devices.batching import stack_on
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation import batch
from od2n_jax.simulation.day import advance, first_state, pad_requests
from od2n_jax.simulation.programs import on_days
from od2n_jax.studies.design import read_design
from od2n_jax.studies.grid import Cell, Grid
from tests.browser import opened

GRID = "[vary]\nfleet = [2, 3]\ndemand_scale = [1.0, 1.5]\n[run]\ndays = 3\nseed = 7"
FIGURES = ["requests", "served", "mean_trip_min", "mean_wait_min", "vehicle_km", "peak_occupancy"]


def assert_as_evaluated(row, **settings):
    summary = evaluate(**settings).summary
    assert [row[name] for name in FIGURES] == pytest.approx([summary[name] for name in FIGURES])
    assert set(summary) - {"timings"} <= set(row)


def test_each_row_is_what_evaluate_gives_whatever_the_batch_or_the_padding(design, hamlet):
    results = study(design(GRID))
    assert results.columns[:3] == ["fleet", "demand_scale", "day"]
    assert len(results) == 12
    for row in results.filter(pl.col("day") == 2).iter_rows(named=True):
        varied = {name: row[name] for name in ("fleet", "demand_scale")}
        assert_as_evaluated(row, **hamlet | varied, seed=9)
    assert study(design(GRID), batch=5).drop("plan_s").equals(results.drop("plan_s"))


def test_numbers_that_vary_share_one_compilation(design):
    study(design(GRID))
    before = on_days._cache_size(), batch._route_days._cache_size()
    vary = 'fleet = [1, 3]\nmax_wait = [5, "none"]\nmax_ride = [10, 20, 30]'
    assert study(design(f"[vary]\n{vary}\n[run]\ndays = 1"))["served"].n_unique() > 6
    assert (on_days._cache_size(), batch._route_days._cache_size()) == before


def test_seats_are_booked_as_in_a_single_run(design, hamlet):
    results = study(design('[vary]\nseats = [1, "none"]\n[run]\ndays = 6'))
    assert_as_evaluated(results.row(1, named=True), **hamlet, seats=1, seed=1)
    assert results["peak_occupancy"][:6].max() == 1 < results["peak_occupancy"][6:].min()


def test_scenarios_see_the_same_days(design):
    vary = """[vary]
demand_scale = [1, 2]
closed_stops = ["none", ["C"]]
surge = ["none", {stops = ["D"], start = "10:00", end = "10:30", requests = 50}]"""
    grid = Grid(read_design(design(vary)))
    plain, surge, closed, doubled = (grid.scenario(Cell(index, 1)) for index in (0, 1, 2, 4))
    usual, surging, shut, more = (
        set(zip(*each.requests, strict=True)) for each in (plain, surge, closed, doubled)
    )
    assert shut == usual < more
    assert usual < surging
    assert len(surge.request_ids) - len(plain.request_ids) == pytest.approx(50, abs=20)
    ids = plain.stops.ids
    assert all(36_000 <= t < 37_800 and ids[at] == "D" for t, at, _ in surging - usual)
    assert np.array_equal(surge.service.demand.per_s, plain.service.demand.per_s)
    run = run_scenario(grid.scenario(Cell(2, 1)))
    assert ids.index("C") not in {*run.timetable.from_stop, *run.timetable.to_stop}


def test_real_dates_are_days_and_none_is_in_its_own_forecast(design, tmp_path):
    trips = [f"2024-03-0{day} 09:{m}:00,C,D" for day in (4, 5, 6) for m in range(10, 10 + day)]
    (tmp_path / "trips.csv").write_text("\n".join(["request_time,origin,destination", *trips]))
    file = design("[run]\ndays = 2", od_matrix=None, history="trips.csv", requests="trips.csv")
    assert study(file).select("date", "requests", "history_used").rows() == [
        ("2024-03-05", 5, 4),
        ("2024-03-06", 6, 9),
    ]


def test_the_folder_has_paired_intervals_plots_a_report_and_any_cell_in_full(od2n, design):
    file = design(GRID)
    out = file.with_name("out")
    status, printed, _ = od2n("study", file, "--out", out)
    assert (status, "over 3 simulated days" in printed) == (0, True)
    results, summary = (pl.read_csv(out / f"{name}.csv") for name in ("results", "summary"))
    rates = results["service_rate"].to_numpy().reshape(4, 3)
    assert summary.select("service_rate_diff_low", "service_rate_diff_high").row(2) == (
        pytest.approx(tuple(ttest_rel(rates[2], rates[0]).confidence_interval()), abs=1e-6)
    )
    assert (out / "service_rate.png").read_bytes().startswith(b"\x89PNG")
    with opened(out / "report.html") as page:
        assert page.locator(".chart").first.locator(".trace").count() == 2

    assert od2n("study", file, "--out", out, "--cell", 1, 2)[0] == 0
    assert od2n("verify", out / "cells" / "1-2")[0] == 0
    riders = pl.read_csv(out / "cells" / "1-2" / "riders.csv")
    assert (riders["status"] == "served").sum() == results["served"][5]
    assert od2n("study", file, "--out", out, "--cell", 4, 0)[0] == 2


def test_it_refuses_a_folder_of_other_settings_or_inputs(design, tmp_path):
    out = tmp_path / "out"
    study(design(GRID), out)
    before = (out / "results.csv").read_bytes()
    with pytest.raises(InputError, match="other settings"):
        study(design(GRID, max_wait=11), out)
    matrix = tmp_path / "od_matrix.csv"
    matrix.write_text(matrix.read_text().replace(",3\n", ",4\n"))
    with pytest.raises(InputError, match="other inputs"):
        study(design(GRID), out)
    assert (out / "results.csv").read_bytes() == before


def test_a_study_of_format_version_1_resumes_from_another_place(design, tmp_path, monkeypatch):
    out = shutil.copytree(Path(__file__).with_name("study_v1"), tmp_path / "out")
    monkeypatch.setattr("od2n_jax.studies.grid.plan_days", pytest.fail)
    results = study(design("[vary]\nfleet = [2, 3]\n[run]\ndays = 1"), out)
    assert results.select("fleet", "served").rows() == [(2, 65), (3, 83)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[vary]\nflet = [1]", "flet.*fleet"),
        ("max_wiat = 3", "max_wiat.*max_wait"),
        ("[run]\nday = 3", "day.*days"),
        ("[varry]", "varry.*vary"),
        ("[vary]\nfleet = 3", "needs a list"),
        ("[vary]\nfleet = [0]", "fleet"),
        ('[vary]\nstart = ["09:00"]', "cannot vary start"),
        ("[run]\ndays = 0", "days is"),
        ("[run]\ndays = [2024-03-01]", "file of trips"),
        ("[vary", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(design, tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        study(design(tables), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_count_in_quotes_is_read_and_an_empty_file_is_refused(design):
    file = design('[run]\ndays = "8"')
    assert read_design(file).days == 8
    file.write_text("")
    with pytest.raises(InputError, match="empty"):
        read_design(file)


def test_a_batch_of_days_lowers_for_cuda_and_tpu(design):
    grid, mesh = Grid(read_design(design(GRID))), Mesh(np.array(jax.devices()[:1]), ("days",))
    service, requests, seed, planner, *_ = grid.load(Cell(0, 0))[1]
    one = first_state(service, planner, seed), service, pad_requests(requests), planner
    arguments = stack_on(mesh, [one, one])
    planned = jax.jit(batch.over_devices(lambda *day: advance(*day, 0), mesh))
    timetable = batch.padded_timetable(batch.Timetable(*np.zeros((5, 0), np.int32)), 64)
    routed = jax.jit(batch.over_devices(lambda *day: batch.scan_journeys(*day, stops=6), mesh))
    to_route = stack_on(mesh, [(timetable, one[2], service.rules)] * 2)
    with kernels("accelerator"):
        programs = planned.trace(*arguments), routed.trace(*to_route)
    for traced in programs:
        text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
        assert "stablehlo.while" in text
        assert "callback" not in text
        assert "xla_cpu_small_call" not in text
