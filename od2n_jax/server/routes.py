"""The routes of booking apps and drivers."""

import secrets

from fastapi import APIRouter

from od2n_jax.server.access import Operator, OperatorOrApp, OperatorOrDriver, Running, check_vehicle
from od2n_jax.server.bodies import (
    Affected,
    ClockTime,
    Coordinates,
    NewEvent,
    NewRequest,
    RequestView,
    VehicleView,
)

router, manual_clock = APIRouter(prefix="/v1"), APIRouter(prefix="/v1")


@router.post("/requests")
def make_request(body: NewRequest, operation: Running, caller: OperatorOrApp) -> RequestView:
    """Book a journey."""
    own_id, calendar = body.id or secrets.token_hex(4), operation.calendar
    given = {name: value for name, value in body if value is not None}
    given |= {n: [of.lat, of.lon] for n, of in given.items() if isinstance(of, Coordinates)}
    given |= {n: calendar.seconds(given[n]) for n in given.keys() & {"depart_after", "arrive_by"}}
    operation.change("request", **given | {"id": caller.in_full(own_id)})
    return get_request(own_id, operation, caller)


@router.get("/requests/{id:path}")
def get_request(id: str, operation: Running, caller: OperatorOrApp) -> RequestView:
    """A request as it stands."""
    with operation.reading() as dispatcher:
        return RequestView.of(dispatcher.lookup(caller.in_full(id)), operation.calendar, id)


@router.delete("/requests/{id:path}")
def cancel_request(id: str, operation: Running, caller: OperatorOrApp) -> RequestView:
    """Cancel a request whose rider has not boarded."""
    operation.change("cancel", request_id=caller.in_full(id))
    return get_request(id, operation, caller)


@router.post("/events")
def report_event(body: NewEvent, operation: Running, caller: OperatorOrDriver) -> Affected:
    """Say what has happened, and have the journeys mended."""
    given = {name: value for name, value in body if value is not None}
    given |= {"time": operation.calendar.seconds(body.time)} if body.time else {}
    return Affected(affected=[state.id for state in operation.change("report", **given)])


@router.get("/vehicles/{id:path}")
def get_vehicle(id: str, operation: Running, caller: OperatorOrDriver) -> VehicleView:
    """A vehicle's next calls, with who gets on and off."""
    check_vehicle(caller, id)
    with operation.reading() as dispatcher:
        return VehicleView.of(dispatcher.vehicle(id), operation.calendar, operation.id_of)


@manual_clock.post("/clock")
def move_clock(body: ClockTime, operation: Running, caller: Operator) -> ClockTime:
    """Move the clock forward."""
    operation.move_clock(operation.calendar.seconds(body.time))
    return ClockTime(time=operation.calendar.moment(operation.now_s).isoformat())
