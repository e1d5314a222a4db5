"""The feeds' routes. They need no key, so each answer is made once and kept."""

import hashlib
import threading
from typing import Annotated, Any, NamedTuple, Self

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from od2n_jax.outputs.exports.gtfs import Agency
from od2n_jax.server.access import Running
from od2n_jax.server.feeds.realtime import Realtime
from od2n_jax.server.feeds.static import is_a_drawing, static_feed
from od2n_jax.server.feeds.trips import open_trips, recent_drives
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError

_ZIP, _PROTOBUF = "application/zip", "application/x-protobuf"
_UNNAMED = {"name": "OD2N", "url": "https://example.org", "language": "en"}

router = APIRouter(tags=["feeds"])


class ReadyFeed(NamedTuple):
    """One that is ready to be sent."""

    body: bytes
    etag: str

    @classmethod
    def of(cls, body: bytes) -> Self:
        return cls(body, f'"{hashlib.sha256(body).hexdigest()[:16]}"')

    def answer(self, request: Request, media_type: str) -> Response:
        """It is empty for a caller who has it already."""
        headers = {"ETag": self.etag, "Cache-Control": "no-cache"}
        if self.etag in request.headers.get("If-None-Match", ""):
            return Response(status_code=304, headers=headers)
        return Response(self.body, headers=headers, media_type=media_type)


class Feeds:
    """The three, as they were when they were last asked for."""

    static: ReadyFeed
    trip_updates: ReadyFeed
    vehicle_positions: ReadyFeed

    def __init__(self, operation: Operation) -> None:
        self._operation, self._lock = operation, threading.Lock()
        self._version, self._now_s = -1, 0
        self._static_for: object = None
        self.drawn = is_a_drawing(operation.setup)

    def are_fresh(self) -> bool:
        """On a running clock they are renewed once a second at most, however busy the service."""
        operation = self._operation
        same_second = self._version >= 0 and not operation.manual and self._now_s == operation.now_s
        return same_second or self._version == operation.version

    def renew(self) -> None:
        with self._lock:
            if self.are_fresh():
                return
            operation, calendar = self._operation, self._operation.calendar
            with operation.reading() as dispatcher:
                version, now_s, setup = operation.version, operation.now_s, operation.setup
                publisher = operation.folder.facts().get("publisher", {})
                drives = recent_drives(dispatcher._reacting().running, now_s)
            year = calendar.moment(now_s).year
            if self._static_for != (setup.vehicles, year):
                agency = Agency(zone=calendar.zone, **_UNNAMED | publisher)
                self.static = ReadyFeed.of(static_feed(setup, agency, year))
                self._realtime, self._static_for = Realtime(setup, calendar), (setup.vehicles, year)
            trips = [*open_trips(drives, now_s, setup.service.rules.max_ride_s)]
            self.trip_updates, self.vehicle_positions = map(
                ReadyFeed.of, self._realtime.feeds(trips, now_s)
            )
            self._version, self._now_s = version, now_s


async def _feeds(request: Request, operation: Running) -> Feeds:
    if (feeds := getattr(request.app.state, "feeds", None)) is None:
        feeds = request.app.state.feeds = Feeds(operation)
    if feeds.drawn:
        raise RefusalError(
            404,
            "There are no feeds, since the stops' coordinates are drawing positions, not places. "
            "Serve --stops that have their true latitudes and longitudes.",
        )
    if not feeds.are_fresh():
        await run_in_threadpool(feeds.renew)
    return feeds


_Fresh = Annotated[Feeds, Depends(_feeds)]


def _sending(media_type: str) -> dict[str, Any]:
    responses = {
        200: {"content": {media_type: {}}},
        304: {"description": "It is the one that If-None-Match names."},
    }
    return {"response_class": Response, "responses": responses}


@router.get("/gtfs.zip", **_sending(_ZIP))
async def gtfs(request: Request, feeds: _Fresh) -> Response:
    """The stops and the routes, as a GTFS feed."""
    return feeds.static.answer(request, _ZIP)


@router.get("/gtfs-rt/trip-updates", **_sending(_PROTOBUF))
async def trip_updates(request: Request, feeds: _Fresh) -> Response:
    """Every trip that is published and not yet over, in GTFS-Realtime."""
    return feeds.trip_updates.answer(request, _PROTOBUF)


@router.get("/gtfs-rt/vehicle-positions", **_sending(_PROTOBUF))
async def vehicle_positions(request: Request, feeds: _Fresh) -> Response:
    """Where each vehicle with a trip is thought to be, in GTFS-Realtime."""
    return feeds.vehicle_positions.answer(request, _PROTOBUF)
