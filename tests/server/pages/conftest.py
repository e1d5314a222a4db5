import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
import uvicorn
from playwright.sync_api import expect

from od2n_jax.server.process import bound_socket
from tests.browser import chromium
from tests.hamlet import write_hamlet
from tests.server.pages.names import NAMES
from tests.server.serving import at, serving


@pytest.fixture
def client(tmp_path):
    """Of the hamlet's server at 09:10. Its stops have names."""
    settings = write_hamlet(tmp_path)
    header, *rows = Path(settings["stops"]).read_text().splitlines()
    named = [f"{row},{name}" for row, name in zip(rows, NAMES, strict=True)]
    Path(settings["stops"]).write_text("\n".join([f"{header},stop_name", *named]), "utf-8")
    with serving(tmp_path / "state", **settings, seats=4, promise=8) as client:
        client.post("/v1/clock", json={"time": at("09:10")})
        yield client


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(client, browser):
    """Opens a page of that server, in a browser far from its time zone.

    The page must break no rule of its policy, ask no other server, and put no key in a URL.
    """
    troubles = []
    with bound_socket("127.0.0.1", 0) as bound, ExitStack() as stack:
        bound.listen()
        home = f"http://127.0.0.1:{bound.getsockname()[1]}/"
        server = uvicorn.Server(uvicorn.Config(client.app, log_config=None, ws="none"))
        thread = threading.Thread(target=server.run, args=[[bound]])
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)

        def logged(line):
            if line.type == "error" and "Failed to load resource" not in line.text:
                troubles.append(line.text)

        def asked(request):
            if not request.url.startswith(home) or "key" in request.url or "od2n_" in request.url:
                troubles.append(request.url)

        def visit(path, width=1300):
            size = {"width": width, "height": 800}
            page = browser.new_page(viewport=size, timezone_id="Pacific/Auckland")
            stack.callback(page.close)
            page.set_default_timeout(60_000)
            page.on("console", logged)
            page.on("pageerror", lambda error: troubles.append(str(error)))
            page.on("request", asked)
            page.goto(home + path)
            return page

        yield visit
    assert troubles == []
