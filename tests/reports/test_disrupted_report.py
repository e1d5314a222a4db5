"""The report of tests.outputs.disrupted_run, in a browser."""

from tests.browser import inaccessible, opened
from tests.outputs.disrupted_run import disrupted_run
from tests.outputs.small_run import START_S
from tests.reports.test_report import choose_rider

AT = """(time_s) => {
  Object.assign(byId("time"), { step: 1, value: time_s }).dispatchEvent(new Event("input"));
  return byId("now").textContent;
}"""


def test_it_shows_lateness_breakdowns_and_what_was_planned(project):
    disrupted_run(grace=0).save("run")
    with opened("run/report.html") as page:
        text = page.inner_text("main")
        assert "1 rider arrives too late to count, and 1 rider is stranded" in text
        assert "With 1 breakdown, 3 published drives are cancelled" in text
        assert "Everything runs exactly on time" not in text
        assert page.evaluate(AT, START_S + 10).endswith("0 buses late")
        assert page.evaluate(AT, START_S + 250).endswith("1 bus late")
        assert page.evaluate(AT, START_S + 500).endswith("0 buses late, 1 broken down")
        assert "09:06:00\ndue 09:04:00" in choose_rider(page, "a")
        assert "too late to count" in choose_rider(page, "-c")
        page.click("#next-changed")
        happened, planned = page.inner_text("#journey").split("What was first planned")
        assert "Rider b" in happened and "stranded on the way" in happened
        assert "Take flexible bus 1 to Stop D, arriving at 09:07:00" in planned
        assert not inaccessible(page)
