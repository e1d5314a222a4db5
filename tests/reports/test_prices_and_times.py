"""What a page or a printed table says of money, of the window's end and of the clock."""

import json
from pathlib import Path

import polars as pl
import pytest

from od2n_jax import study
from od2n_jax.outputs.store.stored_run import read_summary
from od2n_jax.reports.pages.comparison import comparison_report
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.tables import format_summary
from od2n_jax.reports.text.wording import hours_after_window, running_on
from tests.browser import opened, too_wide
from tests.outputs.booked_run import booked_run
from tests.outputs.small_run import START_S, small_run
from tests.reports.test_report import choose_rider, rows, steps
from tests.reports.test_study_report import compared, write_study


def test_a_run_shows_its_prices_in_its_currency_and_the_hours_after_its_window(od2n, project):
    # Two buses are in service for 13 minutes each, of which the window holds 4.
    run = small_run(cost_per_km=0.125, cost_per_hour=60, currency="<b>$")
    run.save(Path("new"))
    assert od2n("verify", "new")[0] == 0
    with opened("new/report.html", width=360) as page:
        terms = "at <b>$0.125 a kilometre and <b>$60.00 a vehicle hour"
        assert f"costs <b>$27.53, or <b>$6.88 a rider, {terms}." in page.inner_text(".answer")
        assert "<b>$27.53" in page.inner_text(".figures") and too_wide(page) == []
        note = page.inner_text(".note")
        assert note.startswith("Requests end at 09:04, but the vehicles run on")
        assert "0.3 of the 0.4 vehicle hours (69%)" in note
        page.fill("#time", str(START_S + 300))
        assert page.inner_text("#moment") == "09:05:00, after requests have ended"
    printed = format_summary(run.summary)
    assert terms in printed and "0.3 are after 09:04" in printed


def test_the_hours_after_the_window_are_the_timetables_under_shifts_too(project):
    run = booked_run()
    end_s, rows = run.summary["end_s"], run.timetable
    after_s = (rows.arrive_s - rows.depart_s.clip(min=end_s)).clip(min=0).sum()
    hours = hours_after_window(run.summary, run.summary)
    assert after_s > 0 and hours == pytest.approx(after_s / 3600, abs=1e-4)
    assert running_on(run.summary | {"end_s": end_s + 3600}, run.summary) == ""


@pytest.mark.parametrize(
    ("currency", "cost"),
    [(None, "1,234"), ("€", "€1,234"), ("R$", "R$1,234"), ("zł", "1,234 zł"), ("kr.", "1,234 kr.")],
)
def test_a_sign_goes_before_a_cost_and_a_word_after_it(currency, cost):
    assert Prices.of({"currency": currency}).cost(1234.4) == cost


@pytest.mark.parametrize("currency", ["0.60", "euros of the year", "\x1b[m"])
def test_what_is_no_currency_is_refused(od2n, currency):
    status, _, error = od2n("evaluate", "--currency", currency)
    assert status == 2 and "--currency" in error and "such as € or EUR" in error


def with_clock_changes(od2n, changes):
    summary = read_summary(Path("run")) | {"clock_changes": changes}
    Path("run/summary.json").write_text(json.dumps(summary))
    return od2n("report", "run")


def test_a_page_shows_the_time_on_the_wall_when_the_clocks_go_forward(od2n, project):
    with_clock_changes(od2n, [[START_S + 180, 3600]])
    with opened("run/report.html") as page:
        subtitle = "from 09:00 to 10:04, at 5 stops. The clocks go forward from 09:03 to 10:03"
        assert page.inner_text(".subtitle").endswith(subtitle)
        assert "arrives after 7 min" in choose_rider(page, "b")
        assert [step[:8] for step in steps(page)] == [
            "09:00:00",
            "10:04:00",
            "10:05:00",
            "10:07:00",
        ]
        for time_s, shown in ((170, "09:02:50"), (180, "10:03:00")):
            page.fill("#time", str(START_S + time_s))
            assert page.inner_text("#clock") == shown
        page.select_option("#vehicle", "0")
        assert rows(page, "#duty")[2][:2] == ["10:04:00", "10:05:00"]
        times = [row[0] for row in rows(page, "[aria-label^='How full']")]
        assert times == ["09:01", "09:02", "10:03", "10:04"]


def test_a_chart_keeps_apart_the_times_that_come_twice(od2n, project):
    with_clock_changes(od2n, [[START_S + 120, -60]])
    with opened("run/report.html") as page:
        assert page.inner_text(".subtitle").endswith("The clocks go back from 09:02 to 09:01")
        times = [row[0] for row in rows(page, "[aria-label^='How full']")]
        assert times == ["09:01", "09:01 again", "09:02", "09:03"]


def test_comparisons_studies_and_printed_tables_show_the_time_on_the_wall(od2n, project):
    changed = {"clock_changes": [[START_S + 180, 3600]]}
    summary = small_run().summary | changed
    assert "are after 10:04" in format_summary(summary)
    page = comparison_report(compared([0.9] * 4, [9.0] * 4), summary).decode()
    assert "from 09:00 to 10:04" in page and "Requests end at 10:04" in page
    write_study(**changed)
    od2n("report", "study")
    assert "A day here is 09:00 to 10:04" in Path("study/report.html").read_text("utf-8")


@pytest.mark.parametrize("changes", [3, [3], [[1, "2"]], [[1, 2, 3]], "soon"])
def test_damaged_clock_changes_are_bad_input(od2n, project, changes):
    status, _, error = with_clock_changes(od2n, changes)
    assert status == 2 and "summary.json has no valid clock_changes" in error


def test_a_studys_hours_after_the_window_follow_each_days_own_shifts(od2n, project):
    write_study(start_s=0, end_s=3600)
    shift = {"vehicle_id": "a", "start_s": 0, "end_s": 5400}
    shifts = {day: json.dumps([shift] * count) for day, count in enumerate((2, 8, 8))}
    results = pl.read_csv("study/results.csv", infer_schema=False)
    results.with_columns(
        shifts_used=pl.col("day").cast(int).replace_strict(shifts),
        vehicle_hours=pl.col("day").cast(int).replace_strict({0: 3, 1: 12, 2: 12}),
    ).write_csv("study/results.csv")
    assert od2n("report", "study")[0] == 0
    assert "3 of the 9 vehicle hours (33%)" in Path("study/report.html").read_text("utf-8")


def test_a_study_resumes_under_another_currency_and_shows_that(project):
    base = {"planner": "greedy", "fleet": 1, "end": "09:10", "cost_per_hour": 40}
    design = {"base": base, "run": {"days": 1}}
    first = study(design, "study", currency="EUR")
    again = study(design, "study", currency="USD")
    assert again["plan_s"].equals(first["plan_s"])
    assert "40.00 USD a vehicle hour" in Path("study/report.html").read_text("utf-8")
