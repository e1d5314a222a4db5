"""Reports in a real Chromium."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def opened(report, width=1200, touch=False):
    """The page, once drawn. It must log no error, and ask for nothing but its own file."""
    address, troubles = Path(report).resolve().as_uri(), []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=touch)
        page.set_default_timeout(120_000)
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("request", lambda asked: asked.url == address or troubles.append(asked.url))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        yield page
    assert troubles == [], troubles


def settle(page):
    """Wait until what is under way has been drawn."""
    page.evaluate("new Promise((on) => requestAnimationFrame(() => requestAnimationFrame(on)))")


def swipe(page, *fingers):
    """Move each finger from one point to another, as the screen would report it."""
    screen = page.context.new_cdp_session(page)
    for step in range(11):
        points = [
            {"id": finger, "x": x + (to_x - x) * step / 10, "y": y + (to_y - y) * step / 10}
            for finger, ((x, y), (to_x, to_y)) in enumerate(fingers)
        ]
        kind = "touchMove" if step else "touchStart"
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        settle(page)
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    settle(page)


def inaccessible(page):
    """What axe-core finds serious or critical."""
    found = Axe().run(page).response["violations"]
    return [
        (each["id"], each["nodes"][0]["html"])
        for each in found
        if each["impact"] in ("serious", "critical")
    ]


def too_wide(page):
    """The page itself and its tables, if they must be scrolled sideways."""
    return page.locator("html, .table").evaluate_all(
        "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.ariaLabel ?? 'page')"
    )


def main_text(page):
    """All that is meant for a reader who is no analyst."""
    return "\n".join(page.locator("main > :not(.technical):visible").all_inner_texts())
