"""The JSON that the routes take and give."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from od2n_jax.live.messages import RequestState, Status, VehicleState
from od2n_jax.server.times import ServiceCalendar

LONGEST_TEXT = 200


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _written_out(value: Any) -> Any:
    """pydantic would take any number for a Unix time."""
    if not (isinstance(value, str) and value[4:5] == "-"):
        raise ValueError("Give a time in ISO 8601 with an offset, as in 2024-05-21T09:00:00+02:00")
    return value


_Text = Annotated[
    str, Field(max_length=LONGEST_TEXT, pattern=r"^ *[^\x00-\x20\x7f][^\x00-\x1f\x7f]*$")
]
Name = Annotated[_Text, BeforeValidator(_as_text, json_schema_input_type=_Text | int)]
Moment = Annotated[AwareDatetime, BeforeValidator(_written_out)]


class Body(BaseModel):
    """A field that is misspelt is refused, since ignoring it would book another journey."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Coordinates(Body):
    """A place, in degrees."""

    lat: float = Field(ge=-90, le=90, strict=True)
    lon: float = Field(ge=-180, le=180, strict=True)


class NewRequest(Body):
    """A rider's wish."""

    id: Name | None = Field(None, description="Your own. Sending it again changes nothing.")
    origin: Name | Coordinates = Field(description="A stop's id, or a place.")
    destination: Name | Coordinates = Field(description="A stop's id, or a place.")
    depart_after: Moment | None = Field(None, description="When the rider is ready, if later.")
    arrive_by: Moment | None = Field(None, description="When the rider must have arrived.")
    party: int = Field(1, ge=1, le=1000, strict=True, description="People who travel together.")
    wheelchairs: int = Field(0, ge=0, le=1000, strict=True, description="Those in a wheelchair.")


class NewEvent(Body):
    """What has happened to a vehicle or a rider."""

    event: Literal["late", "breakdown", "back", "arrived", "departed", "no_show"]
    vehicle_id: Name | None = Field(None, description="For every event but no_show.")
    minutes: float | None = Field(
        None, gt=0, le=1440, strict=True, description="The time that a late vehicle loses."
    )
    stop_id: Name | None = Field(None, description="Where it has arrived or departed.")
    request_id: Name | None = Field(None, description="The id of a no_show's request.")
    time: Moment | None = Field(None, description="When it happened, if not just now.")
    id: Name | None = Field(None, description="Your own. Sending it again changes nothing.")


class ClockTime(Body):
    """The server's time."""

    time: Moment


class RefusalView(BaseModel):
    """Why a call has changed nothing."""

    error: str
    field: str | None = None


class Affected(BaseModel):
    """The requests whose journey or its times have changed."""

    affected: list[str]


class RideView(BaseModel):
    """The part of a journey that is on one vehicle."""

    vehicle_id: str
    from_stop: str
    to_stop: str
    board: AwareDatetime
    arrive: AwareDatetime


class WalkView(BaseModel):
    """The part of a journey that is on foot. A stop is null at the request's own coordinates."""

    from_stop: str | None
    to_stop: str | None
    depart: AwareDatetime
    arrive: AwareDatetime
    metres: float


class JourneyView(BaseModel):
    """At the times that are now expected."""

    rides: list[RideView]
    walks: list[WalkView]


class RequestView(BaseModel):
    """A request as it stands."""

    id: str
    status: Status
    journey: JourneyView | None
    promised_from: AwareDatetime | None
    promised_until: AwareDatetime | None
    at_risk: bool
    too_far: bool
    origin: str
    destination: str
    requested: AwareDatetime
    ready: AwareDatetime
    arrive_by: AwareDatetime | None
    party: int
    wheelchairs: int

    @classmethod
    def of(cls, state: RequestState, calendar: ServiceCalendar, id: str | None = None) -> Self:
        """`id` is by default the one that an operator sees."""
        at, journey = _moments(calendar), None
        if state.journey:
            rides = [
                RideView(
                    vehicle_id=str(of.vehicle_id),
                    from_stop=of.from_stop,
                    to_stop=of.to_stop,
                    board=at(of.board_s),
                    arrive=at(of.arrive_s),
                )
                for of in state.journey.rides
            ]
            walks = [
                WalkView(**vars(of), depart=at(of.depart_s), arrive=at(of.arrive_s))
                for of in state.journey.walks
            ]
            journey = JourneyView(rides=rides, walks=walks)
        fields: dict[str, Any] = vars(state) | {"id": id or state.id, "journey": journey}
        return cls(
            **fields,
            promised_from=at(state.promised_from_s),
            promised_until=at(state.promised_until_s),
            requested=at(state.request_s),
            ready=at(state.ready_s),
            arrive_by=at(state.arrive_by_s),
        )


class CallView(BaseModel):
    """A vehicle's stay at a stop. One that is not published may still change."""

    stop_id: str
    arrive: AwareDatetime | None
    depart: AwareDatetime | None
    published_depart: AwareDatetime | None
    published: bool
    on: list[str]
    off: list[str]


class VehicleView(BaseModel):
    """Its calls begin at the stop where it stands, or to which it is driving."""

    vehicle_id: str
    broken: bool
    driving: bool
    late_s: int
    load: int
    calls: list[CallView]

    @classmethod
    def of(
        cls, state: VehicleState, calendar: ServiceCalendar, id_of: Callable[[int], str]
    ) -> Self:
        """`id_of` gives a request's id from the dispatcher's number for it."""
        at = _moments(calendar)
        calls = [
            CallView(
                stop_id=call.stop,
                arrive=at(call.arrive_s),
                depart=at(call.depart_s),
                published_depart=at(call.published_depart_s),
                published=call.published,
                on=[*map(id_of, call.on)],
                off=[*map(id_of, call.off)],
            )
            for call in state.calls
        ]
        own = {"vehicle_id": str(state.vehicle_id), "driving": bool(state.leg), "calls": calls}
        return cls.model_validate(vars(state) | own)


def _moments(calendar: ServiceCalendar) -> Callable[[int | None], Any]:
    return lambda time_s: None if time_s is None else calendar.moment(time_s)
