import re
import zipfile
from itertools import combinations
from pathlib import Path

import pytest

from od2n_jax import evaluate
from od2n_jax.outputs.store.stored_run import read_summary
from od2n_jax.reports.text.assumptions import assumptions
from tests.browser import inaccessible, main_text, opened, settle, too_wide
from tests.outputs.small_run import FLAGS, START_S, small_run

MARKUP = "</script><b id=planted>Gare</b>"
JARGON = re.compile(r"\b(mcts|greedy|legs?|hold|stretch|seed|dwell)\b", re.I)
# A train from 111 m beyond the stop D to 111 m beyond the stop far, which no bus can reach in time.
FEED = {
    "agency": "agency_name,agency_url,agency_timezone\nRail,https://example.org,Europe/Paris",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\nS,South,48.881,-2.35\nN,North,48.991,-2.35",
    "routes": "route_id,route_short_name,route_type\nr,R1,2",
    "trips": "route_id,service_id,trip_id\nr,s,t",
    "calendar_dates": "service_id,date,exception_type\ns,20240301,1",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "t,09:10:00,09:10:00,S,1\nt,09:13:00,09:13:00,N,2",
}


def picture(page):
    return page.locator("#map").evaluate("canvas => canvas.toDataURL()")


def choose_rider(page, request_id):
    page.fill("#rider", request_id)
    page.press("#rider", "Enter")
    return page.inner_text("#journey")


def rows(page, table):
    cells = "all => all.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.locator(f"{table} tbody tr").evaluate_all(cells)


def steps(page):
    return [" ".join(step.split()) for step in page.locator("#journey li").all_inner_texts()]


@pytest.fixture
def with_a_train(project):
    with zipfile.ZipFile("inputs/rail.zip", "w") as feed:
        for name, text in FEED.items():
            feed.writestr(f"{name}.txt", text)
    Path("inputs/requests.csv").write_text(
        "request_id,request_time,origin,destination\n"
        "both,2024-03-01 09:00:00,007,far\n"
        "fleet,2024-03-01 09:00:00,007,NA\n"
        "fixed,2024-03-01 09:03:50,D,far\n"
    )
    return {"fixed_lines": "inputs/rail.zip", "walk": 200, "max_ride": 15}


def test_a_stored_run_opens_with_its_answer_and_is_replayed_without_its_inputs(od2n, project):
    Path("inputs").rename("gone")
    assert od2n("report", "run")[0] == 0
    with opened("run/report.html") as page:
        assert page.inner_text(".answer") == (
            "2 flexible buses serve 4 of 7 requests for a ride (57.1%). The average trip takes 5 "
            "minutes, including under a minute of waiting, and the fleet drives 12 km. Going "
            "directly by car, the same trips would add up to 7.8 km."
        )
        assert "1 with an end that is no known stop" in page.inner_text(".flattering")
        assert "waits at most 5 minutes" in page.inner_text(".others")
        assert not JARGON.search(main_text(page)) and "mcts" in page.inner_text(".basis")
        assert page.locator(".chart .main-svg .trace").count() >= 6
        assert page.locator(".credit:visible, .key .fixed:visible").count() == 0
        assert rows(page, "#worst") == [
            ["Gare", "1", "3"],
            ["Stop D", "1", "1"],
            ["Marché, nord", "1", "3"],
        ]
        page.select_option("#grouping", "destination")
        assert rows(page, "#worst") == [
            ["Gare", "1", "2"],
            ["@home", "1", "3"],
            ["Far away", "1", "1"],
        ]
        page.select_option("#grouping", "trip")
        assert ["Marché, nord → @home", "1", "2"] in rows(page, "#worst")
        assert [row[0] for row in rows(page, "[aria-label*='are going']")] == [
            "Gare",
            "@home",
            "Far away",
        ]
        ticks = page.locator(".chart").nth(2).locator(".ytick text").all_text_contents()
        assert ticks == ["0", "1", "2", "3", "4"]

        assert "arrives after 7 min with 1 change" in choose_rider(page, "b")
        assert steps(page) == [
            "09:00:00 Gare Take flexible bus 0 · 4 min",
            "09:04:00 @home Wait 1 min",
            "09:05:00 @home Take flexible bus 1 · 2 min",
            "09:07:00 Stop D Arrive",
        ]
        assert "no seat" in choose_rider(page, "j")
        assert "too far to reach in the 8 min allowed" in choose_rider(page, "d")
        assert "No request has the id z" in choose_rider(page, "z")
        page.select_option("#vehicle", "0")
        assert rows(page, "#duty")[:3] == [
            ["09:00:00", "09:00:00", "Gare", "", "2", "2"],
            ["09:02:00", "09:02:00", "Marché, nord", "", "", "2"],
            ["09:04:00", "09:05:00", "@home", "2", "1", "1"],
        ]

        before = picture(page)
        page.fill("#time", str(START_S + 130))
        assert page.inner_text("#clock") == "09:02:10"
        assert page.inner_text("#now") == "4 riders on board, 2 waiting"
        assert picture(page) != before
        before = picture(page)
        for hidden in (True, False):
            page.locator("main").evaluate("(main, hidden) => (main.hidden = hidden)", hidden)
            settle(page)
        assert picture(page) == before
        page.press("#time", "ArrowRight")
        assert page.inner_text("#clock") == "09:02:20"
        page.press("#play", "Space")
        page.locator("#clock", has_not_text="09:02:20").wait_for()


def test_the_map_is_to_scale_its_names_keep_apart_and_it_prints_on_a4(od2n, project):
    od2n("report", "run")
    with opened("run/report.html") as page:
        points, bar = page.evaluate("[maps[0].points, maps[0].bar]")
        pixels = abs(complex(*points[0]) - complex(*points[4]))
        assert bar["text"] == "2 km"
        assert 2 * pixels / bar["pixels"] == pytest.approx(0.14 * 111.195)
        boxes = [label["box"] for label in page.evaluate("maps[0].labels")]
        assert len(boxes) == 5
        for a, b in combinations(boxes, 2):
            assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
        assert inaccessible(page) == []

        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 681, "height": 1000})  # 180 mm
        assert too_wide(page) == [] and page.locator("button:visible").count() == 0
        drawn = page.locator(".chart").first
        assert drawn.locator("svg").first.bounding_box()["width"] == pytest.approx(
            drawn.bounding_box()["width"], abs=1
        )
        sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
        assert set(sizes) == {(b"594", b"841")}


def test_names_stay_text_and_the_page_fits_a_phone(od2n, project):
    for path in Path("inputs").iterdir():
        path.write_text(path.read_text("utf-8").replace("Gare", MARKUP), "utf-8")
    Path("inputs/requests.csv").rename("inputs/<i id=planted>.csv")
    small_run(requests="inputs/<i id=planted>.csv").save(Path("new"))
    with opened("new/report.html", width=360) as page:
        assert MARKUP in choose_rider(page, "a") and MARKUP in page.inner_text("#duty")
        assert "<i id=planted>" in page.inner_text(".basis")
        assert "</script>" in page.locator(".chart").last.text_content()
        assert page.locator("#planted").count() == 0
        page.locator("details").evaluate_all("all => all.forEach(each => (each.open = true))")
        assert too_wide(page) == [] and inaccessible(page) == []

    written = Path("new/report.html").read_bytes()
    Path("new/report.html").unlink()
    od2n("report", "new")
    assert Path("new/report.html").read_bytes() == written
    assert len(written) < 5e6


def test_a_run_that_serves_nobody_has_a_report(project):
    small_run([["007"] * 20, ["NA"] * 20]).save(Path("new"))
    with opened("new/report.html") as page:
        assert "serve 0 of 7 requests" in page.inner_text(".answer")
        page.click("#next-served")
        assert "no such rider" in page.inner_text("#journey")


def test_a_journey_shows_its_walks_and_fixed_rides(with_a_train):
    small_run([["007", "NA", "=1+1"] + ["D"] * 20, ["NA"] * 25], **with_a_train).save(Path("new"))
    with opened("new/report.html") as page:
        assert "2 flexible buses and the fixed lines serve 3 of 3" in page.inner_text(".answer")
        assert "carry 2 of those served" in page.inner_text(".answer")
        assert [row[:2] for row in rows(page, ".result")] == [
            ["Served: flexible buses only", "1"],
            ["Served: fixed lines only", "1"],
            ["Served: both, with a change", "1"],
        ]
        assert page.input_value("#rider") == "both"
        assert steps(page) == [
            "09:00:00 Gare Take flexible bus 0 · 6 min",
            "09:06:00 Stop D Walk 111 m · 2 min",
            "09:07:34 South Wait 2 min",
            "09:10:00 South Take line R1 · 3 min",
            "09:13:00 North Walk 111 m · 2 min",
            "09:14:34 Far away Arrive",
        ]
        page.fill("#time", str(START_S + 660))
        assert "2 on fixed lines" in page.inner_text("#now")
        assert page.locator("#replay .key :is(.fixed, .walk):visible").count() == 2
        assert "every request is served" in page.inner_text("#unserved")


def test_the_fixed_lines_have_a_report_without_a_fleet(od2n, with_a_train):
    evaluate(**FLAGS | with_a_train | {"fleet": 0, "depots": None, "planner": "greedy"}, out="new")
    with opened("new/report.html") as page:
        assert page.inner_text(".answer").startswith("The fixed lines serve 1 of 3 requests")
        assert "Take line R1" in choose_rider(page, "fixed")
        assert "driver" not in main_text(page).lower()
    status, _, error = od2n("export", "new", "--workbook", "duties.xlsx")
    assert status == 2 and "ever moves" in error


@pytest.mark.parametrize(
    ("heading", "flattering"),
    [
        ("Straight lines", {"travel_times": None, "streets": None, "walk": None}),
        ("No seat limit", {"seats": None}),
        ("No time to board", {"dwell": 0}),
        ("No time to change", {"transfer_time": 0}),
        ("No traffic or delays", {"traffic": None}),
        ("A sample", {"sample": 0.2}),
        ("Straight walks", {"walk_along": "lines"}),
        ("Only one price", {"cost_per_km": 1}),
    ],
)
def test_an_assumption_is_called_flattering_only_where_it_is_made(project, heading, flattering):
    def found(settings):
        summary = read_summary(Path("run"))
        summary["settings"] |= {"streets": "town.osm", "walk": 200, "walk_along": "streets"}
        summary["settings"] |= {"dwell": 20, "traffic": "traffic.csv"} | settings
        return {each.heading for each in assumptions(summary) if each.flatters}

    assert found(flattering) - found({}) == {heading}
