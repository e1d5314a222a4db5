"""The reports of studies and comparisons, from tables whose answers can be worked out."""

import json
from pathlib import Path

import polars as pl
import pytest

from od2n_jax.outputs.store.stored_run import read_summary
from od2n_jax.reports.pages.comparison import comparison_report
from od2n_jax.reports.text.wording import setting_value
from tests.browser import inaccessible, main_text, opened, too_wide
from tests.reports.test_report import JARGON, rows

# Days differ far more than fleets do. Only pairing shows that 20 always beats 10, while 30 does
# not always beat 20.
RATES = {10: [0.70, 0.80, 0.90], 20: [0.75, 0.85, 0.96], 30: [0.78, 0.84, 0.97]}


def write_study(costs=(0, 0, 0), days=3, **more):
    summary = read_summary(Path("run")) | {"empty_km": 1, "passengers_served": 100} | more
    cells = {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in summary.items()}
    table = [
        {"fleet": fleet, "day": day, "scenario": scenario}
        | cells
        | {"vehicles": fleet, "vehicle_hours": fleet, "service_rate": rate, "served": 100 * rate}
        | {"cost": costs[scenario], "cost_per_rider": costs[scenario] / 100}
        for scenario, (fleet, rates) in enumerate(RATES.items())
        for day, rate in enumerate(rates[:days])
    ]
    Path("study").mkdir()
    pl.DataFrame(table).write_csv("study/results.csv")


def answer(od2n, *flags):
    assert od2n("report", "study", *flags)[0] == 0
    return Path("study/report.html").read_text("utf-8").split('class="answer">')[1].split("</p>")[0]


def test_a_study_names_the_cheapest_that_will_do_and_what_is_noise(od2n, project):
    write_study()
    od2n("report", "study")
    with opened("study/report.html") as page:
        shown = page.locator(".answer:visible")
        assert shown.inner_text().startswith(
            "No scenario serves 95% of requests: the nearest is scenario 2 (30 buses)"
        )
        assert shown.inner_text().endswith("serves 85.3%, a gap that is within the noise.")
        page.select_option("#target", "85%")
        assert "is scenario 1 (20 buses), which serves 85.3%" in shown.inner_text()
        assert "within the noise of the target" in shown.inner_text()
        assert shown.inner_text().endswith("serves 80.0%, a gap too large to be chance.")
        noise = rows(page, "[aria-label^=Which]")
        assert [row[1] for row in noise] == ["distinct", "like 2", "like 1"]
        assert not JARGON.search(main_text(page)) and inaccessible(page) == []
    with opened("study/report.html", width=360) as page:
        assert too_wide(page) == [] and inaccessible(page) == []


def test_prices_decide_what_is_cheapest_and_the_target_is_the_studys_unless_given(od2n, project):
    write_study(costs=(100, 300, 200), target=0.82)
    assert "serve 82% of requests is scenario 2" in answer(od2n)
    assert "costs 200.00 a day, or 2.00 a rider" in answer(od2n)
    assert "serve 80% of requests is scenario 0" in answer(od2n, "--target", 0.8)


def test_one_day_claims_nothing_about_noise(od2n, project):
    write_study(days=1)
    assert "one day cannot tell" in answer(od2n)


@pytest.mark.parametrize(("folder", "target"), [("study", 95), ("study", "nan"), ("run", 0.9)])
def test_a_target_that_means_nothing_is_refused(od2n, project, folder, target):
    write_study()
    status, _, error = od2n("report", folder, "--target", target)
    assert status == 2 and "--target" in error


def test_a_comparison_sets_the_planner_against_the_lines_and_its_best_rival(project):
    about = read_summary(Path("run"))
    about["settings"]["fixed_lines"] = ["rail.zip"]
    table = pl.DataFrame(
        {
            "method": ["mcts", "blind", "fixed-lines", "taxi", "ridepy"],
            "fleet": [2, 2, 0, 2, 2],
            "service_rate": [0.9, 0.8, 0.5, 0.6, None],
            "mean_trip_min": [20.0, 22, 25, 15, None],
            "mean_wait_min": [5.0, 5, 5, 5, None],
            "vehicle_km": [40.0, 40, 0, 30, None],
        }
    ).with_columns(fleet_needed=None, note=None)
    Path("compared.html").write_bytes(comparison_report(table, about))
    with opened("compared.html", width=360) as page:
        said = page.inner_text(".answer")
        assert said.startswith("Flexible buses serve 90.0% of 7 requests, with 2 vehicles and the")
        assert "the fixed lines alone serve 50.0%" in said
        assert "in isolation, the best of the rest, serve 80.0%" in said
        assert "could not be run" in main_text(page) and not JARGON.search(main_text(page))
        assert too_wide(page) == [] and inaccessible(page) == []


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("drop_routes", "1", "line 1 withdrawn"),
        ("drop_routes", "T1+T2+A/B", "lines T1, T2 and A/B withdrawn"),
        ("closed_stops", "Rue/Gare", "stop Rue/Gare closed"),
        ("closed_stops", "161,162", "stops 161 and 162 closed"),
        ("closed_stops", "none", "all stops open"),
    ],
)
def test_a_list_of_lines_or_stops_is_named_whole_and_in_agreement(name, value, words):
    assert setting_value(name, value) == words
