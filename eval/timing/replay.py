"""Frames a second of the report's map in headless Chromium, with 400 vehicles."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from eval.harness import save, size, sized
from od2n_jax import evaluate

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_FRAMES_A_SECOND = """async (frames) => {
  const began = performance.now();
  for (let frame = 0; frame < frames; frame++) await new Promise(requestAnimationFrame);
  return 1000 * frames / (performance.now() - began);
}"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        evaluate(**sized({"planner": "greedy", "fleet": 400, "demand_scale": 10}), out=folder)
        report = Path(folder, "report.html")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page()
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        page.click("#play")
        page.locator("#map").scroll_into_view_if_needed()
        rate = page.evaluate(_FRAMES_A_SECOND, size(300, 5))
        found = {"frames_a_second": rate, "bytes": report.stat().st_size}
    print(found)
    save("replay_speed", found)


if __name__ == "__main__":
    main()
