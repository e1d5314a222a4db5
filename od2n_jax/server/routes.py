"""The routes of booking apps and drivers."""

import secrets
from typing import Any

from fastapi import APIRouter

from od2n_jax.inputs.reading import quoted
from od2n_jax.live.asking import LAST_S
from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.live.messages import RequestState, VehicleState
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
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
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError

router, manual_clock = APIRouter(prefix="/v1"), APIRouter(prefix="/v1")

_BOOKING_DAYS, _JUMP_DAYS = 90, 8
_FAST_S = 120  # by which a driver's clock may be ahead


@router.post("/requests")
def make_request(body: NewRequest, operation: Running, caller: OperatorOrApp) -> RequestView:
    """Book a journey. Without one it is `pending`, or under `--promise` it is `refused`."""
    own_id, calendar = body.id or secrets.token_hex(5), operation.calendar
    if own_id in (".", ".."):
        raise RefusalError(422, f"id: {own_id} cannot be part of a URL. Give another.", "id")
    given: dict[str, Any] = {name: value for name, value in body if value is not None}
    given |= {n: [of.lat, of.lon] for n, of in given.items() if isinstance(of, Coordinates)}
    given |= {n: calendar.seconds(given[n]) for n in given.keys() & {"depart_after", "arrive_by"}}
    given["id"] = name = caller.in_full(own_id)
    with operation.reading() as dispatcher:
        if _found(dispatcher, name) is None:
            operation.catch_up()
            _check_wanted_time(operation, given)
            operation.change("request", caller.key_id, **given)
        else:
            try:
                dispatcher.request(None, **given)  # which only compares the two
            except InputError as error:
                message = f"The id {quoted(own_id)} is that of a request between other stops."
                raise RefusalError(409, f"{message} Give each its own.", "id") from error
        return get_request(own_id, operation, caller)


@router.get("/requests/{id:path}")
def get_request(id: str, operation: Running, caller: OperatorOrApp) -> RequestView:
    """A request as it stands. An operator finds an app's under APP:ID."""
    with operation.reading() as dispatcher:
        if (state := _found(dispatcher, caller.in_full(id))) is None:
            raise RefusalError(404, f"No request that is still kept has the id {quoted(id)}.", "id")
    return RequestView.of(state, operation.calendar, id)


@router.delete("/requests/{id:path}")
def cancel_request(id: str, operation: Running, caller: OperatorOrApp) -> RequestView:
    """Cancel a request whose rider has not boarded. Doing so again changes nothing."""
    with operation.reading():
        if get_request(id, operation, caller).status != "cancelled":
            try:
                operation.change("cancel", caller.key_id, request_id=caller.in_full(id))
            except InputError as error:
                status = get_request(id, operation, caller).status
                message = f"The request {quoted(id)} is {status}, so it cannot be cancelled."
                raise RefusalError(409, message, "id") from error
        return get_request(id, operation, caller)


@router.post("/events")
def report_event(body: NewEvent, operation: Running, caller: OperatorOrDriver) -> Affected:
    """Say what has happened, and have the journeys mended. A driver hears of its own riders."""
    given: dict[str, Any] = {name: value for name, value in body if value is not None}
    given |= {"id": caller.in_full(body.id)} if body.id else {}
    with operation.reading() as dispatcher:
        operation.catch_up()
        own = None
        if caller.role == "driver":
            check_vehicle(caller, given.setdefault("vehicle_id", caller.name))
            own = {n for call in dispatcher.vehicle(caller.name).calls for n in call.on + call.off}
        if body.request_id is not None:
            state = _found(dispatcher, body.request_id)
            if own is not None and not (state and _is_theirs(state, caller.name)):
                message = "request_id: this vehicle has no rider of that id."
                raise RefusalError(403, message, "request_id")
            if state is None:
                raise RefusalError(422, "request_id: no request has that id.", "request_id")
        if body.time:
            time_s, now_s = operation.calendar.seconds(body.time), operation.now_s
            _check_within(operation, "time", time_s, now_s - DAY_S, now_s + _FAST_S)
            given["time"] = min(time_s, now_s)
        affected = operation.change("report", caller.key_id, **given)
    heard = (
        of for of in affected if own is None or of.request_id in own or of.id == body.request_id
    )
    return Affected(affected=[state.id for state in heard])


@router.get("/vehicles/{id:path}")
def get_vehicle(id: str, operation: Running, caller: OperatorOrDriver) -> VehicleView:
    """A vehicle's next calls, with who gets on and off."""
    check_vehicle(caller, id)
    with operation.reading() as dispatcher:
        return VehicleView.of(known_vehicle(dispatcher, id), operation.calendar, operation.id_of)


@manual_clock.post("/clock")
def move_clock(body: ClockTime, operation: Running, caller: Operator) -> ClockTime:
    """Move the clock forward. It is answered when all that is due by then has been planned."""
    time_s = operation.calendar.seconds(body.time)
    with operation.reading() as dispatcher:
        now_s, is_set = operation.now_s, dispatcher.time is not None
    first_s = now_s if is_set else now_s - _BOOKING_DAYS * DAY_S
    last_s = max(now_s, operation.setup.service.start_s) + _JUMP_DAYS * DAY_S
    _check_within(operation, "time", time_s, first_s, min(last_s, LAST_S - 1))
    operation.move_clock(time_s)
    return ClockTime(time=operation.calendar.moment(operation.now_s).isoformat())  # type: ignore[arg-type]


def _found(dispatcher: Dispatcher, name: str) -> RequestState | None:
    try:
        return dispatcher.lookup(name)
    except InputError:
        return None


def known_vehicle(dispatcher: Dispatcher, name: str) -> VehicleState:
    try:
        return dispatcher.vehicle(name)
    except InputError as error:
        raise RefusalError(404, str(error), "id") from error


def _is_theirs(state: RequestState, vehicle_id: str) -> bool:
    """One who is already a no-show has no vehicle, and the report may be a repeat."""
    return state.status == "no_show" or any(str(of.vehicle_id) == vehicle_id for of in state.rides)


def _check_wanted_time(operation: Operation, given: dict[str, Any]) -> None:
    """The dispatcher would say so in seconds."""
    now_s, (first_s, last_s) = operation.now_s, operation.span_s
    if now_s > last_s:
        ended = operation.calendar.moment(last_s + 1).isoformat()
        raise RefusalError(409, f"The service has ended, at {ended}.", "depart_after")
    field = "arrive_by" if "arrive_by" in given else "depart_after"
    time_s = given.get("arrive_by", max(given.get("depart_after", now_s), now_s))
    last_s = min(last_s, max(first_s, now_s) + _BOOKING_DAYS * DAY_S)
    _check_within(operation, field, time_s, max(first_s, now_s), last_s)


def _check_within(operation: Operation, field: str, time_s: int, first_s: int, last_s: int) -> None:
    if not first_s <= time_s <= last_s:
        now, first, last = (
            operation.calendar.moment(of).isoformat() for of in (operation.now_s, first_s, last_s)
        )
        message = f"{field}: give a time from {first} to {last}. The server's clock is at {now}."
        raise RefusalError(422, message, field)
