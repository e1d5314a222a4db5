"""Take the manual's picture of the board: a booking and a breakdown, on a demo that is running.

Usage: python scripts/picture_board.py LINK OUT.png

LINK is the board's, as `od2n serve --demo` prints it.
"""

import argparse
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_BUSIEST = "board.vehicles.reduce((a, b) => (b.load > a.load ? b : a)).vehicle_id"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("link", metavar="LINK")
    parser.add_argument("out", type=Path, metavar="OUT.png")
    given = parser.parse_args()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(120_000)
        page.goto(given.link)
        page.wait_for_selector("#origin:focus")
        page.keyboard.type("stat\nhosp\nA caller\n")
        page.wait_for_selector("#answer h3")
        page.select_option("#which", page.evaluate(_BUSIEST))
        page.click("#breakdown")
        page.press("dialog .danger", "Enter")
        page.wait_for_selector("#back:enabled")
        page.screenshot(path=given.out)
        page.click("#back")
        page.wait_for_selector("#back:disabled")


if __name__ == "__main__":
    main()
