"""A zone within a city: riders anywhere beside fixed lines, in the town of `tests.commute`."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax import InputError, evaluate
from od2n_jax.demand.model import expected_requests
from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.reports.text.study_tables import caption
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings
from tests.browser import main_text, opened
from tests.commute import DATE, at, write_commute

HEADER = "request_time,origin_lat,origin_lon,destination_lat,destination_lon,synthetic,home"
# The zone has the stops A and B, at 0 and 1,000 m. The train runs from 1,100 to 8,900 m.
TRIPS = {
    "by train": (1150, 8950),
    "by bus and train": (20, 8950),
    "by train and bus": (8850, 30),
    "from nowhere": (5000, 10),
    "near one stop": (-140, 140),
    "on foot": (8900, 9000),
    "from another city": (900_000, 0),
}


def write_trips(name, trips, dates=(DATE,), synthetic="true"):
    """One a minute from 09:40, and two in the first."""
    rows = [
        f"{date} 09:{39 + max(k, 1)},{at(here)},{at(there)},{synthetic},origin"
        for date in dates
        for k, (here, there) in enumerate(trips)
    ]
    Path(name).write_text("\n".join([HEADER, *rows]) + "\n")


@pytest.fixture
def zone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    town = write_commute(tmp_path)
    Path("zone.csv").write_text(f"stop_id,stop_lat,stop_lon\nA,{at(0)}\nB,{at(1000)}\n")
    write_trips("trips.csv", TRIPS.values())
    write_trips("past.csv", TRIPS.values(), [f"2024-02-{day}" for day in range(20, 30)])
    return town | {"stops": "zone.csv", "od_matrix": None, "requests": "trips.csv"}


def loaded(settings, **changes):
    return load_scenario(parse_settings(settings | changes))


def by_name(run, column):
    """Rows that are asked for at once are in order of latitude."""
    names = ["by bus and train", "by train", "by train and bus", "from nowhere", "near one stop"]
    return dict(zip(names, run.riders[column], strict=True))


def test_far_riders_are_kept_and_told_from_those_of_another_city(zone):
    run = evaluate(**zone | {"fleet": 0}, out="run")
    assert run.summary["excluded"] == {"too_far_from_stop": 1, "within_walk": 1}
    assert by_name(run, "reason") == {
        "by train": None,
        "by bus and train": "no_journey",
        "by train and bus": "no_journey",
        "from nowhere": "no_stop",
        "near one stop": "no_journey",
    }
    assert by_name(run, "distance_km")["from nowhere"] == 4.99
    assert run.riders["home"].to_list() == ["origin"] * 5
    assert verify_run(Path("run"))["unserved_no_stop"] == 1


def test_the_lines_alone_need_no_stops_and_only_their_own_count(zone):
    run = evaluate(**zone | {"stops": None, "fleet": 0}, out="run")
    assert [*by_name(run, "reason").values()] == ["no_stop", None, *["no_stop"] * 3]
    assert run.walks["to_stop"][0] == "fixed:south"
    assert verify_run(Path("run"))["served"] == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stops": None}, "A fleet needs stops"),
        ({"stops": None, "fleet": 0, "walk": None}, "--walk 400"),
        ({"stops": None, "fleet": 0, "requests": "away.csv"}, "81 km from any stop of --fixed"),
        ({"requests": "away.csv"}, "km from any stop"),
    ],
)
def test_what_cannot_be_run_is_refused(zone, changes, words):
    write_trips("away.csv", [(90_000, 95_000)])
    with pytest.raises(InputError, match=words):
        loaded(zone, **changes)


@pytest.mark.parametrize("sample", [1, 0.5])
def test_the_requests_depend_on_neither_the_stops_nor_the_routes(zone, sample):
    ends = np.random.default_rng(0).uniform(-500, 10_500, (200, 2))
    rows = [f"{DATE} 09:0{k % 3},{at(a)},{at(b)},0," for k, (a, b) in enumerate(ends)]
    Path("trips.csv").write_text("\n".join([HEADER, *rows]))
    others = {"stops": None}, {"stops": "stops.csv", "drop_routes": "r"}
    first, *rest = (loaded(zone | {"fleet": 0}, sample=sample, **of) for of in ({}, *others))
    assert len(first.request_ids) / (200 * sample) > 0.4 and not first.synthetic
    for other in rest:
        assert (other.request_ids, other.excluded) == (first.request_ids, first.excluded)
        assert np.array_equal(other.access.points, first.access.points)


def test_the_stop_of_a_withdrawn_route_is_no_stop(zone):
    run = evaluate(**zone | {"fleet": 0, "drop_routes": "r"})
    assert by_name(run, "reason")["by train"] == "no_stop"


def test_without_walks_far_riders_reach_no_stop_and_a_warning_says_so(zone):
    run = evaluate(**zone | {"fleet": 0, "walk": None}, out="run")
    assert run.summary["unserved_no_stop"] == 5 == verify_run(Path("run"))["requests"]
    assert "Give --walk" in str(run.summary["warnings"])


def test_a_detour_is_measured_against_the_riders_own_straight_line(zone):
    """7,800 m take 468 s at 60 km/h. The journey takes 460 s, and both ends are nearest to B."""
    rules = {"fleet": 0, "max_detour": 0, "detour_allowance": 0, "out": "run"}
    for speed, reason in ((60, None), (62, "too_far")):
        assert by_name(evaluate(**zone | rules | {"speed": speed}), "reason")["by train"] == reason
        verify_run(Path("run"))


def test_a_run_that_left_far_riders_out_is_still_verified(zone, monkeypatch):
    write_trips("trips.csv", [(20, 990), (400, 990), (1150, 8950)])
    with monkeypatch.context() as earlier:
        earlier.setattr(
            "od2n_jax.api.evaluation.load_scenario", partial(load_scenario, far_ends=False)
        )
        evaluate(**zone | {"fleet": 0}, out="run")
    summary, riders = json.loads(Path("run/summary.json").read_text()), Path("run/riders.csv")
    summary["unserved_too_far"] += summary.pop("unserved_no_stop")
    del summary["synthetic"]
    Path("run/summary.json").write_text(json.dumps(summary))
    riders.write_text(riders.read_text().replace("no_stop", "too_far"))
    checked = verify_run(Path("run"))
    assert (checked["excluded"], checked["unserved_too_far"]) == ({"too_far_from_stop": 1}, 1)


def test_the_planner_counts_a_rider_as_far_as_the_change_and_no_other_far_rider(zone):
    scenario = loaded(zone, history="past.csv")
    assert scenario.access.parts.tolist() == [[0, 1], [-1, -1], [1, 0], [-1, -1], [-1, -1]]
    expected = expected_requests(scenario.service.demand, 9 * 3600, 11 * 3600)
    assert 1 < expected < 2.5  # of the history's six a day, the fleet can help two


@pytest.mark.parametrize("terms", [{}, {"notice": 40}], ids=["plain", "on the host"])
def test_the_fleet_brings_riders_to_the_train_and_from_it(zone, terms):
    run = evaluate(**zone | terms, history="past.csv", out="run")
    modes = by_name(run, "mode")
    assert (modes["by bus and train"], modes["by train and bus"]) == ("both", "both")
    verify_run(Path("run"))


def test_a_simulated_day_has_the_places_of_the_history_whatever_the_stops(zone):
    given = zone | {"requests": (), "history": "past.csv", "fleet": 0, "demand_scale": 20}
    day, other = loaded(given), loaded(given, stops=None)
    north_m = (day.access.points[..., 0] - 48) * 111_195.08
    assert {*map(tuple, north_m.round().tolist())} == {*[*TRIPS.values()][:5]}
    assert len(day.request_ids) > 40 and day.excluded["within_walk"]
    assert np.array_equal(day.access.points, other.access.points)
    assert day.synthetic and "synthetic" in day.source


def test_a_model_that_was_fitted_on_synthetic_trips_says_so(zone):
    write_trips("past.csv", [(0, 1000)] * 9, ["2024-02-28", "2024-02-29"])
    model = od2n_jax.fit(stops="zone.csv", history="past.csv", out="model")
    day = loaded(zone, requests=(), demand_model=model)
    assert day.synthetic and "synthetic" in day.demand_source
    assert "only trips between the fleet's stops" in str(day.warnings)


def test_a_study_of_synthetic_days_does_not_call_them_real(zone):
    base = zone | {"requests": "past.csv", "date": None, "fleet": 0, "stops": None}
    base |= {"fixed_lines_date": DATE, "seats": 4, "change_penalty": 5, "transfer_time": 60}
    base = {name: value for name, value in base.items() if value is not None}
    design = {"base": base, "vary": {"walk": [120, 150]}, "run": {"days": 2}}
    results = od2n_jax.study(design)
    assert results["unserved_no_stop"].to_list() == [4] * 4
    assert "over 2 days of synthetic trips" in caption(results)


def test_the_report_shows_riders_where_they_are_and_says_that_they_are_synthetic(zone):
    run = evaluate(**zone | {"fleet": 0}, out="run")
    lost = run.riders.filter(pl.col("reason") == "no_stop")["request_id"][0]
    with opened("run/report.html") as page:
        assert "1 of 5 synthetic requests" in main_text(page)
        assert "3.9 km from South" in page.locator("#worst").inner_text()
        points, (width, height) = page.evaluate("[maps[1].points, maps[1].frame.size]")
        assert all(0 < x < width and 0 < y < height for x, y in points)
        drawn = page.evaluate("maps[1].paint().map((mark) => mark.at)")
        a, b = np.array(points[:2])
        north_m = (np.array(drawn) - a) @ (b - a) / ((b - a) @ (b - a)) * 1000
        assert sorted(north_m)[-2:] == pytest.approx([5000, 8850], abs=10)
        page.fill("#rider", lost)
        page.press("#rider", "Enter")
        assert "no stop within a walk" in page.locator("#journey").inner_text()
