"""Take the README's picture from a run's report: its answer, its map and one rider's journey.

Usage: python scripts/picture_report.py RUN_DIR OUT.png [--rider ID]
"""

import argparse
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_SHORTENED = """
main > :not(header, .opening, #replay), #replay h2, .opening .hint, .gestures,
footer { display: none; }
body { padding-block: 1rem .25rem; }
.opening { padding-bottom: 1rem; }
.map { height: 36rem; }
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, metavar="RUN_DIR")
    parser.add_argument("out", type=Path, metavar="OUT.png")
    parser.add_argument("--rider", metavar="ID", help="by default the report's own choice")
    given = parser.parse_args()
    report = given.run / "report.html"
    if not report.is_file():
        parser.error(f"{report} does not exist. Give the folder of a run.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 600})
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        page.add_style_tag(content=_SHORTENED)
        if given.rider:
            page.fill("#rider", given.rider)
            page.press("#rider", "Enter")
            page.locator("#rider").blur()
        page.evaluate("maps[0].fit()")
        page.screenshot(path=given.out, full_page=True)


if __name__ == "__main__":
    main()
