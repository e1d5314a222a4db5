"""What the board needs only once: the places, and what may be booked."""

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, Field

from od2n_jax.live.setup import Setup
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.store.way_tables import FIXED
from od2n_jax.reports.pages.replay import _path
from od2n_jax.server.access import Operator, Running

router = APIRouter(prefix="/v1", tags=["pages"])


class MapStop(BaseModel):
    """One of the fleet's stops."""

    id: str
    label: str
    lat: float
    lon: float


class BoardNetwork(BaseModel):
    """It stays the same for as long as the state folder does."""

    time: AwareDatetime
    zone: str
    advance_bookings: bool
    wheelchairs: bool
    promises: bool
    stops: list[MapStop]
    outlines: list[list[int]] = Field(description="Of zones, as steps of 0.00001 degrees.")
    line_stops: dict[str, str] = Field(description="The names of the fixed lines' stops, by id.")
    lines: dict[str, str] = Field(description="The route of each fixed line's vehicle_id.")


@router.get("/board/network")
def get_board_network(operation: Running, caller: Operator) -> BoardNetwork:
    """The stops, and what may be booked."""
    setup = operation.setup
    stops, service = setup.stops, setup.service
    rows = zip(stops.ids, stop_labels(stops), stops.lat, stops.lon, strict=True)
    return BoardNetwork(
        time=operation.calendar.moment(operation.now_s),
        zone=operation.calendar.zone.key,
        advance_bookings=service.terms.ahead,
        wheelchairs=service.fleet.has_room((0, 1)),
        promises=service.terms.promises,
        stops=[MapStop(id=id, label=label, lat=lat, lon=lon) for id, label, lat, lon in rows],
        outlines=[_path(ring) for rings in stops.outlines.values() for ring in rings],
        line_stops=_of_lines(setup, "stop_ids", "stop_names"),
        lines=_of_lines(setup, "trip_ids", "trip_routes"),
    )


def _of_lines(setup: Setup, ids: str, names: str) -> dict[str, str]:
    pairs = zip(*(getattr(setup.fixed, of, ()) for of in (ids, names)), strict=True)
    return {FIXED + id: name or id for id, name in pairs}
