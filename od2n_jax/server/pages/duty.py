"""All that the driver's page shows."""

from collections.abc import Sequence
from dataclasses import replace

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, Field

from od2n_jax.live.messages import Call
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.server.access import OperatorOrDriver, Running, check_vehicle
from od2n_jax.server.bodies import CallView, VehicleView
from od2n_jax.server.pages.contacts import Contact, contacts
from od2n_jax.server.routes import known_vehicle

router = APIRouter(prefix="/v1", tags=["pages"])


class Duties(BaseModel):
    """The vehicles for which a key may report."""

    time: AwareDatetime
    vehicle_ids: list[str]


class DutyRider(BaseModel):
    """What a driver must know of a request."""

    id: str
    name: str | None
    party: int
    wheelchairs: int


class DutyCall(CallView):
    """A call, with its stop's name."""

    key: str = Field(description="It stays the same when a published call's times change.")
    stop: str


class DutyView(VehicleView):
    """A vehicle's next calls, and the riders whom they name."""

    time: AwareDatetime
    calls: list[DutyCall]  # type: ignore[assignment]
    riders: list[DutyRider]


@router.get("/duties")
def list_duties(operation: Running, caller: OperatorOrDriver) -> Duties:
    """The vehicles for which this key may report."""
    every = [*dict.fromkeys(map(str, operation.setup.vehicles))]
    ids = [caller.name] if caller.role == "driver" else every
    return Duties(time=operation.calendar.moment(operation.now_s), vehicle_ids=ids)


@router.get("/duties/{id:path}")
def get_duty(id: str, operation: Running, caller: OperatorOrDriver) -> DutyView:
    """A vehicle's next calls, with the names of stops and riders."""
    check_vehicle(caller, id)
    with operation.reading() as dispatcher:
        state = known_vehicle(dispatcher, id)
        state = replace(state, calls=_joined(state.calls))
        view = VehicleView.of(state, operation.calendar, operation.id_of)
        numbers = sorted({n for call in state.calls for n in call.on + call.off})
        states, known = [*map(dispatcher.lookup, numbers)], contacts(operation)
        time = operation.calendar.moment(operation.now_s)
    riders = [DutyRider(**vars(of), name=known.get(str(of.id), Contact()).name) for of in states]
    stops = operation.setup.stops
    labels = dict(zip(stops.ids, stop_labels(stops), strict=True))
    calls = [
        DutyCall(**dict(shown), key=_key(call, state.calls), stop=labels[call.stop])
        for call, shown in zip(state.calls, view.calls, strict=True)
    ]
    return DutyView.model_validate(dict(view) | {"calls": calls, "time": time, "riders": riders})


def _joined(calls: Sequence[Call]) -> tuple[Call, ...]:
    """Under a short notice, riders board at the last published call by a leg that is not yet."""
    joined = [calls[0]]
    for call in calls[1:]:
        last = joined[-1]
        if not call.published and last.stop == call.stop and last.depart_s is None:
            joined[-1] = replace(last, depart_s=call.depart_s, on=call.on, off=last.off + call.off)
        else:
            joined.append(call)
    return tuple(joined)


def _key(call: Call, calls: Sequence[Call]) -> str:
    if call.leg_in is not None:
        return f"after-{call.leg_in}"
    if call is calls[0]:
        return "start"
    return f"before-{call.leg_out}" if call.published else f"plan-{call.arrive_s}-{call.depart_s}"
