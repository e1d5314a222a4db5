"""The map of a run, used as a reader would: with a mouse, with keys and with fingers."""

from pathlib import Path

import polars as pl
import pytest

from tests.browser import inaccessible, opened, settle, swipe
from tests.outputs.booked_run import booked_run
from tests.outputs.small_run import START_S, small_run
from tests.reports.test_report import choose_rider

BUS, BLACK = [0, 114, 178], [0, 0, 0]
GARE, HOME, D, MARKET, FAR = range(5)  # in the order of their ids
# The colours of a square of the map, with its layers laid over each other as the screen has them.
PIXELS = """([left, top, right, bottom]) => {
  const pen = new OffscreenCanvas(...maps[0].frame.size).getContext("2d");
  for (const layer of document.querySelectorAll("#replay canvas")) pen.drawImage(layer, 0, 0);
  const { data } = pen.getImageData(left, top, right - left, bottom - top);
  return Array.from({ length: data.length / 4 }, (_, k) => [...data.slice(4 * k, 4 * k + 3)]);
}"""
# At each second, the count under the map and the numbers that are written on the buses.
COUNTS = """(times_s) => times_s.map((time_s) => {
  const written = [];
  maps[0].use("marks").fillText = (text) => Number(text) && written.push(Number(text));
  Object.assign(byId("time"), { step: 1, value: time_s }).dispatchEvent(new Event("input"));
  return [parseInt(byId("now").textContent), written.sort()];
})"""


@pytest.fixture
def report(od2n, project):
    """Of tests.outputs.small_run, whose stops lie on a line from south to north."""
    od2n("report", "run")
    return "run/report.html"


def on_screen(page, stop):
    box = page.locator("#map").bounding_box()
    x, y = page.evaluate("(stop) => maps[0].points[stop]", stop)
    return box["x"] + x, box["y"] + y


def in_view(page, *stops):
    points, (width, height) = page.evaluate("[maps[0].points, maps[0].frame.size]")
    return all(0 < points[stop][0] < width and 0 < points[stop][1] < height for stop in stops)


def zoom(page):
    return page.evaluate("maps[0].zoom")


def centre(page, selector):
    page.locator(selector).first.evaluate("part => part.scrollIntoView({ block: 'center' })")
    settle(page)
    box = page.locator(selector).first.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("make", [lambda: small_run(dwell=30), booked_run], ids=["dwell", "shifts"])
def test_the_counts_are_those_of_the_rides_at_every_second(project, make):
    make().save(Path("new"))
    rides, riders = (pl.read_csv(f"new/{name}.csv") for name in ("legs", "riders"))
    party = pl.col("party") if "party" in riders else pl.lit(1)
    rides = rides.join(riders.select("request_id", party=party), "request_id")
    times_s = range(START_S, rides["arrive_s"].max() + 1)
    with opened("new/report.html") as page:
        shown = page.evaluate(COUNTS, [*times_s])
    for time_s, (total, on_buses) in zip(times_s, shown, strict=True):
        aboard = rides.filter(pl.col("board_s") <= time_s, time_s < pl.col("arrive_s"))
        due = sorted(aboard.group_by("vehicle_id").agg(pl.sum("party"))["party"])
        assert (total, on_buses) == (sum(due), due), time_s


def test_a_journey_lies_under_the_buses_and_every_way_under_the_names(report):
    with opened(report) as page:
        choose_rider(page, "b")
        for time_s, stop in ((0, GARE), (120, MARKET)):  # where the journey begins, and on its way
            page.fill("#time", str(START_S + time_s))
            x, y = page.evaluate("(stop) => maps[0].points[stop].map(Math.round)", stop)
            assert page.evaluate(PIXELS, [x - 7, y - 7, x + 7, y + 7]).count(BUS) > 50

        page.evaluate("maps[0].use('ways').fillStyle = '#f00'")
        page.evaluate("maps[0].pen.fillRect(0, 0, ...maps[0].frame.size)")
        box = page.evaluate("maps[0].labels[0].box.map(Math.round)")
        assert sum(red < 100 for red, *_ in page.evaluate(PIXELS, box)) > 10


def test_the_panel_is_about_whatever_was_chosen_last(report):
    with opened(report) as page:
        choose_rider(page, "b")
        page.select_option("#vehicle", "1")
        assert page.inner_text("#journey").startswith("Bus 1 works from 09:00:00")
        assert page.input_value("#rider") == "" and inaccessible(page) == []

        choose_rider(page, "e")
        page.click("#trace")
        assert page.inner_text("#journey").startswith("Bus 1")

        choose_rider(page, "b")
        page.fill("#time", str(START_S + 780))
        page.press("#rider", "Enter")
        assert page.inner_text("#clock") == "09:00:00"

        centre(page, "#map")
        page.mouse.click(*on_screen(page, GARE))
        assert page.inner_text("#journey").startswith("Bus 0")
        assert page.input_value("#vehicle") == "0"


def test_a_drag_moves_the_map_and_keeps_the_journey(report):
    with opened(report) as page:
        said = choose_rider(page, "d")  # from end to end of the map
        for key in ("-", "+"):
            page.press("#map", key)
            x, y = centre(page, "#map")
            before = on_screen(page, GARE)
            page.mouse.move(x + 100, y)
            page.mouse.down()
            page.mouse.move(x + 160, y - 30, steps=5)
            page.mouse.up()
            page.mouse.click(x + 200, y - 200)  # on nothing
            assert on_screen(page, GARE) == pytest.approx((before[0] + 60, before[1] - 30), abs=1)
            assert page.inner_text("#journey") == said
            ends = page.evaluate("(ends) => ends.map((end) => maps[0].points[end])", [GARE, FAR])
            x, y = (round(sum(both) / 2) for both in zip(*ends, strict=True))
            assert BLACK in page.evaluate(PIXELS, [x - 9, y - 9, x + 9, y + 9])
        assert zoom(page) == 2


def test_a_zoomed_map_moves_to_a_journey_and_zooms_out_only_if_it_must(report):
    with opened(report) as page:
        for _ in range(3):
            page.click("#replay [aria-label='Zoom in']")
        assert not in_view(page, HOME)
        choose_rider(page, "e")
        assert in_view(page, MARKET, HOME) and zoom(page) == 8
        choose_rider(page, "b")
        assert in_view(page, GARE, D) and 1 < zoom(page) < 8
        choose_rider(page, "d")
        assert in_view(page, GARE, FAR)


def test_the_wheel_zooms_about_the_pointer_and_does_not_trap_the_page(report):
    with opened(report) as page:
        centre(page, "#map")
        at, top = on_screen(page, MARKET), page.evaluate("scrollY")
        page.mouse.move(*at)
        page.mouse.wheel(0, -200)
        page.wait_for_function("() => maps[0].zoom === 2")
        assert on_screen(page, MARKET) == pytest.approx(at, abs=1.5)
        page.mouse.wheel(0, 200)
        page.wait_for_function("() => maps[0].zoom === 1")
        assert page.evaluate("scrollY") == top
        page.wait_for_timeout(600)  # so that a new turn of the wheel begins
        page.mouse.wheel(0, 100)
        page.wait_for_function("(top) => scrollY > top", arg=top)


def test_fingers_scroll_the_page_from_a_chart_or_a_map_and_pinch_the_map(report):
    with opened(report, width=360, touch=True) as page:
        said = choose_rider(page, "b")
        x, y = centre(page, "#map")
        swipe(page, [(x, y - 30), (x, y - 90)], [(x, y + 30), (x, y + 90)])
        assert zoom(page) == pytest.approx(3, rel=0.2)
        assert page.evaluate("visualViewport.scale") == 1
        before, top = on_screen(page, GARE), page.evaluate("scrollY")
        swipe(page, [(x, y), (x, y - 100)])
        assert on_screen(page, GARE)[1] == pytest.approx(before[1] - 100, abs=1)
        assert page.evaluate("scrollY") == top and page.inner_text("#journey") == said

        for part in ("#unserved .map", ".chart"):
            x, y = centre(page, part)
            page.wait_for_timeout(500)  # until the last swipe has run out
            x, y = centre(page, part)
            top = page.evaluate("scrollY")
            swipe(page, [(x, y), (x, y - 150)])
            assert page.evaluate("scrollY") > top + 100, part
