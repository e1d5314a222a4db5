"""The pages themselves. They hold no data, so they need no key."""

from functools import cache
from importlib.resources import files
from string import Template

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

_SHARED = "basics.js", "lists.js", "connection.js"
_MAP = "map.js", "gestures.js", "live_map.js"
_SCRIPTS = {
    "board": (*_SHARED, *_MAP, "words.js", "stop_field.js", "booking.js", "telling.js", "board.js"),
    "driver": (*_SHARED, "outbox.js", "driver.js"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

router = APIRouter(include_in_schema=False)


@router.get("/")
async def front_door() -> RedirectResponse:
    """Every address is relative, so that a proxy may serve them all under a path."""
    return RedirectResponse("board")


def _asset(name: str) -> str:
    """Our own, or else the reports'."""
    places = (files(of) / "assets" / name for of in ("od2n_jax.server.pages", "od2n_jax.reports"))
    return next(path for path in places if path.is_file()).read_text(encoding="utf-8")


@cache
def _texts(page: str) -> dict[str, str]:
    """By media type."""
    frame, title = Template(_asset("frame.html")), page.capitalize()
    return {
        "text/html": frame.substitute(page=page, title=title, main=_asset(f"{page}.html")),
        "text/css": "".join(map(_asset, ["page.css", "frame.css", f"{page}.css"])),
        "text/javascript": "\n".join(['"use strict";', *map(_asset, _SCRIPTS[page])]),
    }


def _serve(page: str, suffix: str, kind: str) -> None:
    @router.get(f"/{page}{suffix}")
    async def send() -> Response:
        return Response(_texts(page)[kind], headers=_HEADERS, media_type=kind)


for _page in _SCRIPTS:
    _serve(_page, "", "text/html")
    _serve(_page, ".css", "text/css")
    _serve(_page, ".js", "text/javascript")
