"""The reports of studies and comparisons, from tables whose answers can be worked out."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

from od2n_jax.outputs.store.stored_run import read_summary
from od2n_jax.reports.pages.comparison import comparison_report
from od2n_jax.reports.text.study_tables import comparison_table, format_results
from od2n_jax.reports.text.wording import scenario_numbers, setting_value
from tests.browser import inaccessible, main_text, opened, too_wide
from tests.reports.test_report import JARGON, rows

# Days differ far more than fleets do. Only pairing shows that 20 always beats 10, while 30 does
# not always beat 20.
RATES = {10: [0.70, 0.80, 0.90], 20: [0.75, 0.85, 0.96], 30: [0.78, 0.84, 0.97]}


def write_study(costs=(0, 0, 0), days=3, settings=({}, {}, {}), **more):
    summary = read_summary(Path("run")) | {"empty_km": 1, "passengers_served": 100} | more
    cells = {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in summary.items()}
    table = [
        {"fleet": fleet, "day": day, "scenario": scenario}
        | cells
        | {"vehicles": fleet, "vehicle_hours": fleet, "service_rate": rate, "served": 100 * rate}
        | {"cost": costs[scenario], "cost_per_rider": costs[scenario] / 100}
        | {"settings": json.dumps(summary["settings"] | settings[scenario])}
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
        page.fill("#target", "85")
        assert "is scenario 1 (20 buses), which serves 85.3%" in shown.inner_text()
        assert "within the noise of the target" in shown.inner_text()
        assert shown.inner_text().endswith("serves 80.0%, a gap too large to be chance.")
        noise = rows(page, "[aria-label^=Which]")
        assert [row[1] for row in noise] == ["distinct", "like 2", "like 1"]
        assert not JARGON.search(main_text(page)) and inaccessible(page) == []
    with opened("study/report.html", width=360) as page:
        assert too_wide(page) == [] and inaccessible(page) == []


def test_prices_decide_what_is_cheapest_and_the_target_is_the_studys_unless_given(od2n, project):
    write_study(costs=(100, 300, 200), settings=[{"cost_per_km": 2}] * 3, target=0.82)
    assert "serve 82% of requests is scenario 2" in answer(od2n)
    assert "costs 200.00 a day, or 2.00 a rider, at 2.00 a kilometre" in answer(od2n)
    assert "serve 80% of requests is scenario 0" in answer(od2n, "--target", 0.8)


def test_any_target_can_be_typed_and_gets_the_answer_that_the_flag_gives(od2n, project):
    write_study()
    # Scenario 0 serves 80% on average, and the margin of error reaches down to 55.16%.
    targets = {"1": 0.01, "55.1": 0.551, "55,2": 0.552, "80 %": 0.8, "80.1": 0.801, "100": 1}
    due = {text: re.sub("<.*?>", "", answer(od2n, "--target", t)) for text, t in targets.items()}
    assert "noise of the target" in due["55,2"] and "noise of the target" not in due["55.1"]
    assert "is scenario 0" in due["80 %"] and "is scenario 1" in due["80.1"]
    od2n("report", "study", "--target", 0.83)
    with opened("study/report.html") as page:
        assert page.input_value("#target") == "83"
        for text, said in due.items():
            page.fill("#target", text)
            assert page.inner_text(".answer:visible") == said
        for text in ("", "0", "101", "most"):
            page.fill("#target", text)
            assert page.is_visible("#no-target")
            assert page.inner_text(".answer:visible") == due["100"]


def test_a_study_gives_the_rule_and_the_prices_of_every_scenario(od2n, project):
    terms = {"currency": "kr", "cost_per_hour": 400}
    settings = [terms | {"max_wait": 5}, terms | {"max_wait": 12, "cost_per_km": 8}, terms]
    write_study(costs=(100, 200, 300), settings=settings, vehicle_km=1)
    od2n("report", "study", "--target", 0.85)
    with opened("study/report.html", width=360) as page:
        said = page.inner_text(".assumptions")
        assert "scenarios 0 and 2: A request is served if its rider waits at most 5 min" in said
        assert "scenario 1: A request is served if its rider waits at most 12 min" in said
        assert "Only one price, in scenarios 0 and 2" in said
        assert "waits at most 12 minutes" in page.inner_text(".note:visible")
        assert "at 8.00 kr a kilometre and 400.00" in page.inner_text(".answer:visible")
        assert rows(page, "[aria-label^='The scenarios']")[0][-2].startswith("100.00 kr")
        assert too_wide(page) == []

    results = pl.read_csv("study/results.csv").with_columns(rule=pl.format("{} seats", "fleet"))
    printed = format_results(results.with_columns(weighted_trip_min=1.0), ["fleet"])
    assert "Rule in scenario 1: 20 seats." in printed and "Rule in scenario 2: 30 seats." in printed
    assert "Prices in scenarios 0 and 2: 400.00 kr a vehicle hour." in printed


def test_scenarios_are_all_named_however_many():
    assert scenario_numbers([3]) == "scenario 3"
    assert scenario_numbers([*range(40), 50, 51, 60]) == "scenarios 0 to 39, 50, 51 and 60"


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
        assert "the most of the 4 services" in said and "isolation, the next best, serve 80" in said
        assert "could not be run" in main_text(page) and not JARGON.search(main_text(page))
        assert too_wide(page) == [] and inaccessible(page) == []


def compared(rates, trips_min):
    """The planner, pooling, static lines and taxis."""
    return pl.DataFrame(
        {"method": ["mcts", "assignment", "static-2x1", "taxi"], "service_rate": rates}
        | {"mean_trip_min": trips_min, "cost": [50.0, 60, 70, 80], "cost_per_rider": [4.0, 5, 6, 7]}
    ).with_columns(fleet=2, mean_wait_min=5.0, vehicle_hours=0.4, fleet_needed=None, note=None)


def test_a_comparison_names_a_rival_that_wins(project):
    about = read_summary(Path("run"))
    about["settings"] |= {"cost_per_hour": 150, "currency": "£"}
    table = compared([0.7, 0.9, 0.8, 0.5], [20.0, 22, 25, 15])
    Path("compared.html").write_bytes(comparison_report(table, about))
    with opened("compared.html") as page:
        assert page.inner_text(".answer") == (
            "Shared taxis matched in batches serve 90.0% of 7 requests, with 2 vehicles: the most "
            "of the 4 services compared. The average trip takes 22 minutes, including 5 minutes of "
            "waiting, and the fleet costs £60.00, or £5.00 a rider, at £150.00 a vehicle hour. By "
            "comparison, buses on 2 new lines, the next best, serve 80.0% with an average trip of "
            "25 minutes; flexible buses serve 70.0% with an average trip of 20 minutes."
        )
        assert "0.3 of the 0.4 vehicle hours (67%)" in page.inner_text(".note")
        leads = "Ordinary taxis have the shortest trips. Flexible buses cost the least a rider."
        assert leads in page.inner_text(".result")
    printed = comparison_table(table.with_columns(run_time_s=1.0))
    assert printed.endswith("assignment serves the most requests.")


@pytest.mark.parametrize(("trip_min", "how"), [(22.0, " with longer trips."), (20.0, ".")])
def test_a_comparison_says_when_services_tie(project, trip_min, how):
    table = compared([1.0, 1, 0.8, 0.5], [20.0, trip_min, 25, 15.0])
    page = comparison_report(table, read_summary(Path("run"))).decode()
    assert "<strong>Flexible buses serve 100% of 7 requests" in page
    assert f"serves more, and shared taxis matched in batches serve as many{how}<" in page
    assert "new lines, the next best, serve 80.0%" in page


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
