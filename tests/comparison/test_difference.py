"""Who gains and who loses, where a reader can work it out.

A line of stops runs north: A at 0 km, B at 3, C at 6 and D at 9. Every 10 minutes from 09:00, the
express X leaves A for C and takes 5 minutes, the local L leaves A for B and C and takes 6 to each,
and the route N leaves C for D and takes 4.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax import InputError, Run, Settings, diff, evaluate
from od2n_jax.comparison.difference import figures, jobs
from od2n_jax.comparison.difference.sides import open_side
from od2n_jax.demand.requests import Requests
from od2n_jax.outputs.statistics import interval
from od2n_jax.routing.router import route
from tests.browser import inaccessible, main_text, opened, too_wide
from tests.commute import DATE, at, write_commute
from tests.hamlet import as_flags
from tests.outputs.small_run import STORED

NORTH_M = {"A": 0, "B": 3000, "C": 6000, "D": 9000}
ROUTES = {"X": {"A": 0, "C": 5}, "L": {"A": 0, "B": 6, "C": 12}, "N": {"C": 0, "D": 4}}
TRIPS = [
    ("express", "09:09", "A", "C", "origin"),
    ("local", "09:09", "A", "B", "origin"),
    ("homeward", "09:19", "C", "D", "destination"),
    ("southward", "09:19", "D", "A", "origin"),
]
PEOPLE = pl.DataFrame(
    {
        "id": [*"abcd"],
        "lat": [float(at(metres).split(",")[0]) for metres in NORTH_M.values()],
        "lon": [2.0] * 4,
        "population": [100, 100, 100, 100],
        "jobs": [1, 10, 100, 1000],
        "neighbourhood": ["South", "South", "<b>Mid</b>", "=North"],
        "no_car": [10, 10, 10, 80],
    }
)
TESTS = Path(__file__).parents[1]


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")


def write_trips(trips=TRIPS, ids=True):
    header = "request_time,origin_lat,origin_lon,destination_lat,destination_lon,home,synthetic"
    rows = (
        f"{name}," * ids + f"{DATE} {time},{at(NORTH_M[a] + 9)},{at(NORTH_M[b] + 9)},{home},true"
        for name, time, a, b, home in trips
    )
    write("trips.csv", "request_id," * ids + header, *rows)


@pytest.fixture
def line(tmp_path, monkeypatch):
    """Runs the lines alone, at 60 an hour."""
    monkeypatch.chdir(tmp_path)
    write_commute(tmp_path)
    write("stops.csv", "stop_id,stop_lat,stop_lon", *(f"{s},{at(m)}" for s, m in NORTH_M.items()))
    shutil.copy("stops.csv", "feed/stops.txt")
    write("feed/routes.txt", "route_id,route_short_name", *(f"{name},{name}" for name in ROUTES))
    write("feed/trips.txt", "route_id,service_id,trip_id", *(f"{name},s,{name}" for name in ROUTES))
    calls = (f"{r},0:{t:02}:00,{stop},{t}" for r, own in ROUTES.items() for stop, t in own.items())
    write("feed/stop_times.txt", "trip_id,arrival_time,stop_id,stop_sequence", *calls)
    runs = (f"{name},09:00:00,12:00:00,600,1" for name in ROUTES)
    write("feed/frequencies.txt", "trip_id,start_time,end_time,headway_secs,exact_times", *runs)
    write_trips()
    PEOPLE.write_csv("people.csv")
    usual = {"stops": "stops.csv", "requests": "trips.csv", "fixed_lines": "feed", "fleet": 0}
    usual |= {"end": "10:00", "walk": 150, "walk_speed": 3.6, "cost_per_hour": 60}
    usual |= {"layover": 0, "planner": "greedy"}
    return lambda out=None, **more: evaluate(Settings(**usual | more), out=out)


@pytest.fixture
def cut(line):
    """In before/ and after/, which lacks the express and N."""
    return line("before"), line("after", drop_routes="X,N")


def test_withdrawing_routes_strands_one_rider_and_slows_another(cut, od2n):
    status, printed, _ = od2n("diff", "before", "after", "--out", "d")
    found = json.loads(Path("d/diff.json").read_text())
    keys = "gained", "lost", "both", "faster", "slower", "mean_trip_change_min", "cost_change"
    assert (status, [found[key] for key in keys]) == (0, [0, 1, 2, 0, 1, 3.5, -6 * (5 + 4)])
    assert pl.read_csv("d/riders.csv")["request_id", "outcome", "trip_change_min"].rows() == [
        ("local", "both", 0),
        ("express", "both", 7),
        ("homeward", "lost", None),
        ("southward", "neither", None),
    ]
    assert printed.startswith("Routes X and N are withdrawn.\nOf 4 synthetic requests, none gains")
    assert "takes 3.5 minutes longer. It is faster for 0, and slower for 1, by 7.0 min" in printed
    assert "cost 54.00 less" in printed
    back = diff(*cut[::-1]).summary
    assert [back[key] for key in (*keys, "routes_added")] == [1, 0, 2, 1, 0, -3.5, 54, ["X", "N"]]


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("stops", [None, "two.csv"])
def test_the_same_requests_are_known_whatever_the_stops(line, ids, stops):
    write_trips(ids=ids)
    write("two.csv", "stop_id,stop_lat,stop_lon", f"far,{at(9050)}", f"near,{at(50)}")
    found = diff(line(stops=stops), line(drop_routes="X,N")).summary
    assert [found[key] for key in ("lost", "both", "slower", "requests")] == [1, 2, 1, 4]


@pytest.mark.parametrize("ids", [True, False])
def test_riders_whom_a_run_leaves_out_for_want_of_stops_are_lost(line, ids):
    write_trips(ids=ids)
    write("two.csv", "stop_id,stop_lat,stop_lon", f"p,{at(6050)}", f"q,{at(50)}")
    after = line(stops="two.csv", fixed_lines=(), walk=None, fleet=2, speed=60)
    found = diff(line(), after)
    assert dict(found.riders.drop_nulls("routes_before")["routes_before", "outcome"].rows()) == {
        "X": "both",
        "L": "lost",
        "N": "lost",
    }
    assert "left out 3 requests" in " ".join(found.summary["warnings"])
    assert found.summary["routes_withdrawn"] == ["X", "L", "N"]


@pytest.mark.parametrize(
    ("trips", "settings", "named"),
    [
        (TRIPS, {"end": "09:15"}, "the window (09:00 to 10:00 before, and 09:00 to 09:15 after)"),
        (TRIPS[1:], {}, "Only the run before has 'express', made at 09:09"),
        ([("express", "09:09", "B", "C", "origin"), *TRIPS[1:]], {}, "content of --requests"),
        ([("other", *TRIPS[0][1:]), *TRIPS[1:]], {}, "They share 3 requests"),
    ],
)
def test_other_requests_are_refused_and_the_difference_is_named(line, od2n, trips, settings, named):
    line("before")
    write_trips(trips)
    line("after", **settings)
    status, _, error = od2n("diff", "before", "after", "--out", "d")
    assert (status, Path("d").exists()) == (2, False)
    assert named in error


def test_other_limits_and_prices_are_said_first_and_walkers_are_not_lost(line, od2n):
    write(
        "trips.csv", Path("trips.csv").read_text() + f"w,{DATE} 09:30,{at(0)},{at(200)},origin,true"
    )
    line("before")
    line("after", walk=300, max_wait=5, cost_per_hour=70)
    printed = od2n("diff", "before", "after", "--out", "d")[1]
    assert printed.startswith("The two runs are not like for like: --max-wait is 30 before and 5")
    assert "--walk is 150 before and 300 after; --line-cost-per-hour is 60" in printed
    assert "leaves out 1 request that only one of the runs takes to be short enough" in printed


def test_a_rider_counts_at_home_and_towards_the_groups_there(cut):
    found = diff(*cut, population=PEOPLE)
    assert found.places["place", "requests", "lost"].rows() == [("=North", 2, 1), ("South", 2, 0)]
    group = found.summary["groups"]["no_car"]
    assert (group["lost"], group["others"]["lost"], group["served_before"]) == (0.8, 0.2, 1)
    assert (group["share_of_lost"], group["losses"]) == (0.8, "too_few")


@pytest.mark.parametrize(
    ("poor", "rich", "verdict"),
    [(20, 2, "heavier"), (2, 20, "lighter"), (12, 9, "within_chance"), (9, 0, "too_few")],
)
@pytest.mark.parametrize("days", [1, 3])
def test_losses_fall_on_a_group_only_if_chance_cannot_explain_them(poor, rich, verdict, days):
    lost = [
        np.arange(100) < count + 2 * (day - days // 2) * (count > 9)
        for day in range(days)
        for count in (poor, rich)
    ]
    if verdict == "too_few":
        lost[2:] = [np.zeros(100, bool)] * len(lost[2:])
    outcome = np.where(np.concatenate(lost), "lost", "both")
    riders = pl.DataFrame({"outcome": outcome, "turn": np.repeat(range(days), 200)})
    riders = riders.with_columns(trip_change_min=0.0, trip_before_min=1.0, trip_after_min=1.0)
    table = pl.DataFrame({"day": range(days), "turn": range(days)})
    share = np.tile(np.repeat([0.9, 0.1], 100), days)
    assert figures.by_group(riders, share, table)["losses"] == verdict


def test_each_cell_reaches_the_jobs_at_the_end_of_its_journeys(cut):
    found = diff(*cut, population="people.csv")
    assert found.jobs.sort("cell")["jobs_before", "jobs_after"].rows() == [
        (1111, 111),
        (1110, 110),
        (1100, 100),
        (1000, 1000),
    ]
    assert found.summary["jobs"]["jobs_change"] == -750
    assert found.summary["jobs"]["residents_losing"] == 300
    few = diff(*cut, population=PEOPLE.with_columns(jobs=pl.Series([1000, 1000, 100, 10])))
    assert few.summary["jobs"]["residents_losing"] == 100  # only at C are 10 jobs a twentieth
    assert found.summary["groups"]["no_car"]["jobs_change"] == pytest.approx(-30_000 / 110)


@pytest.mark.parametrize(
    "rules", [{}, {"max_detour": 30, "max_wait": 4}, {"fixed_lines": (), "walk": None}]
)
def test_the_jobs_within_reach_are_those_to_which_the_router_takes_a_rider(line, rules):
    run = line("run", **{"fleet": 2, "speed": 40, "max_ride": 14, "max_wait": 6} | rules)
    scenario, cells = run.scenario, PEOPLE.with_columns(pl.col("lat") + 0.0005)
    ends = np.nonzero(~np.eye(4, dtype=bool))
    points = cells["lat", "lon"].to_numpy()[np.transpose(ends)]
    access = scenario.access and scenario.access._replace(points=points)
    seen, day = set(), next(open_side("run", "before").days)
    for ready_s in range(32_400, 36_000, 433):
        asked, service = Requests(np.full(12, ready_s), *ends), scenario.service
        served = route(run.timetable, asked, service.rules, service.substrate, None, access).served
        due = cells["jobs"] + np.bincount(ends[0], served * cells["jobs"].to_numpy()[ends[1]])
        assert (
            jobs.jobs_in_reach(day.travelling(), day.record, cells, [ready_s]).tolist()
            == due.to_list()
        )
        seen.add(tuple(due))
    assert len(seen) > 2


def test_too_many_cells_are_grouped_and_the_page_says_so(cut, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_CELLS", 4)
    twice = pl.concat([PEOPLE, PEOPLE.with_columns(pl.col("id") + "2")])
    found = diff(*cut, population=twice, out="d")
    assert (len(found.jobs), found.summary["jobs"]["jobs_change"]) == (4, -1500)
    assert "squares of 100 m stand for them" in Path("d/report.html").read_text()


def test_polygons_are_the_places_and_hold_their_riders(cut):
    def band(name, south, north):
        ring = [[1.9, south], [2.1, south], [2.1, north], [1.9, north], [1.9, south]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        about = {"id": name, "population": 50, "jobs": 5}
        return {"type": "Feature", "properties": about, "geometry": geometry}

    features = [band("wide", 47.9, 48.085), band("thin", 48.085, 48.09)]
    write("areas.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    assert diff(*cut, population="areas.geojson").places["place"].to_list() == ["Area wide"]


def test_a_population_of_another_city_is_an_error(cut):
    with pytest.raises(InputError, match=r"does not cover the riders: .* 1,102 km"):
        diff(*cut, population=PEOPLE.with_columns(pl.col("lat") + 10))


def test_without_a_runs_inputs_all_but_the_jobs_are_given(cut):
    diff("before", "after", population="people.csv", out="d")
    shutil.rmtree("feed")
    found = diff("before", "after", population="people.csv", out="d").summary
    assert (found["lost"], found["jobs"], Path("d/jobs.csv").exists()) == (1, None, False)
    assert found["groups"]["no_car"]["lost"] == 0.8
    assert found["warnings"][0].startswith("The jobs within reach are not counted.")


def test_no_run_is_replaced_and_the_page_is_built_again_as_it_was(cut, od2n):
    riders = Path("after/riders.csv").read_bytes()
    assert od2n("diff", "before", "after", "--out", "after")[0] == 2
    assert Path("after/riders.csv").read_bytes() == riders
    diff(*cut, population=PEOPLE, out="d")
    page = Path("d/report.html").read_bytes()
    Path("d/report.html").unlink()
    assert od2n("report", "d")[0] == 0
    assert Path("d/report.html").read_bytes() == page
    Path("d/places.csv").write_text("place\nSouth\n")
    assert "are damaged" in od2n("report", "d")[2]


def test_the_first_format_still_opens(tmp_path, od2n):
    folder = shutil.copytree(TESTS / "comparison" / "difference_v1", tmp_path / "d")
    assert od2n("report", folder)[0] == 0
    assert "Routes X and N are withdrawn." in (folder / "report.html").read_text()


def test_runs_of_earlier_releases_are_compared(project, tmp_path, monkeypatch):
    found = diff("run", Run.load(STORED / "run"))
    assert [found.summary[key] for key in ("both", "neither", "cost_change")] == [4, 3, 0]
    assert found.summary["places"] == "the stops"
    priced = TESTS / "release" / "stored_v2"
    assert diff(priced / "run", priced / "run").summary["cost_change"] is None
    monkeypatch.chdir(priced)
    stored = Run.load("run").summary["cost"]
    assert 0 < diff("run", "run").summary["cost_before"] <= stored


def test_the_page_says_it_all_and_works_on_a_phone(cut):
    diff(*cut, population=PEOPLE, out="d")
    with opened("d/report.html", width=375, touch=True) as page:
        assert "Routes X and N are withdrawn. Of 4 synthetic requests" in main_text(page)
        assert (inaccessible(page), too_wide(page)) == ([], [])
        for part, other in (("changes", "slower faster"), ("jobs", "jobs_after")):
            drawn = page.locator(f"#{part} .map").screenshot()
            page.select_option(f"#{part} select", other)
            assert page.locator(f"#{part} .map").screenshot() != drawn
        page.locator("#changes canvas[role=img]").click(position={"x": 170, "y": 40})
        assert page.inner_text("#changes [role=status]").startswith("=North: 2 synthetic requests")


def test_two_scenarios_of_a_study_agree_with_its_figures_and_have_intervals(design, tmp_path, od2n):
    scenarios = '[[scenarios]]\nname = "few"\ndwell = 200\n[[scenarios]]\nname = "a:b"\ndwell = 0'
    folder, file = (
        tmp_path / "s",
        design(f"{scenarios}\n[run]\ndays = 3", end="10:00", cost_per_km=1),
    )
    results = od2n_jax.study(file, folder)
    found = diff(f"{folder}:0", f"{folder}:a:b", out=tmp_path / "d")
    few, more = (results.filter(scenario=number) for number in (0, 1))
    mean, half = interval(more["window_cost"] - few["window_cost"])
    assert found.summary["intervals"]["cost_change"] == pytest.approx([mean - half, mean + half])
    net = found.summary["gained"] - found.summary["lost"]
    assert net == pytest.approx((more["served"] - few["served"]).mean(), abs=1e-5)
    assert (found.summary["days"], found.riders["day"].n_unique()) == (3, 3)
    assert found.summary["other_settings"] == {"--dwell": [200, 0]}
    assert not any("own figures differ" in text for text in found.summary["warnings"])

    status, _, error = od2n("diff", f"{folder}:0", f"{folder}:many")
    assert (status, "They are 0 (few), 1 (a:b)." in error) == (2, True)
    cells = pl.read_csv(folder / "results.csv", infer_schema=False)
    cells.with_columns(served=pl.lit("1")).write_csv(folder / "results.csv")
    assert (
        "own figures differ on 3 days" in diff(f"{folder}:0", f"{folder}:1").summary["warnings"][0]
    )
    (tmp_path / "stops.csv").unlink()
    with pytest.raises(InputError, match="its days cannot be planned again"):
        diff(f"{folder}:0", f"{folder}:1")


def test_plain_runs_on_other_simulated_days_are_refused(hamlet, tmp_path, od2n):
    for seed in (0, 1):
        od2n("evaluate", *as_flags(hamlet), "--seed", seed, "--out", tmp_path / str(seed))
    assert "--seed (0 before, and 1 after)" in od2n("diff", tmp_path / "0", tmp_path / "1")[2]
    printed = od2n("diff", tmp_path / "0", tmp_path / "0", "--out", tmp_path / "d")[1]
    assert "simulated requests served both before and after, no trip's time changes" in printed
    assert "No prices were given" in printed
