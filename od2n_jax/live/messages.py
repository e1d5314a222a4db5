"""What a `Dispatcher` answers. Times are seconds since midnight of the service date."""

from dataclasses import dataclass
from typing import ClassVar, Literal

Status = Literal[
    "pending",
    "booked",
    "on_board",
    "stranded",
    "delivered",
    "expired",
    "cancelled",
    "refused",
    "no_show",
]


@dataclass(frozen=True)
class Leg:
    """A row of the timetable. It is a hold if its two stops are the same."""

    vehicle_id: int | str  # text under shifts, which name the vehicles
    from_stop: str
    to_stop: str
    depart_s: int
    arrive_s: int
    decided_s: int

    # It is not a field, so that a leg unpacks into the columns of timetable.csv.
    id: ClassVar[int] = -1  # how many were published before it. It never changes


@dataclass(frozen=True)
class Ride:
    """The part of a journey that is on one vehicle."""

    vehicle_id: int | str
    from_stop: str
    to_stop: str
    board_s: int
    arrive_s: int


@dataclass(frozen=True)
class Walk:
    """The part of a journey that is on foot."""

    from_stop: str | None  # None at the coordinates that the request gave
    to_stop: str | None
    depart_s: int
    arrive_s: int
    metres: float


@dataclass(frozen=True)
class Journey:
    """A rider's way from origin to destination."""

    rides: tuple[Ride, ...]
    walks: ClassVar[tuple[Walk, ...]] = ()  # a field only where riders may walk

    @property
    def set_off_s(self) -> int:
        """When the rider leaves the origin, on foot or on board."""
        return min([self.board_s, *(walk.depart_s for walk in self.walks)])

    @property
    def board_s(self) -> int:
        """When the rider first boards."""
        return self.rides[0].board_s

    @property
    def arrive_s(self) -> int:
        """When the rider reaches the destination."""
        return max([self.rides[-1].arrive_s, *(walk.arrive_s for walk in self.walks)])

    @property
    def transfers(self) -> int:
        """How often the rider changes vehicles."""
        return len(self.rides) - 1


@dataclass(frozen=True)
class WalkingJourney(Journey):
    """A journey of a service in which riders may walk."""

    walks: tuple[Walk, ...] = ()  # type: ignore[misc]


@dataclass(frozen=True)
class Answer:
    """Where a request stands: booked on a journey, still pending, or refused."""

    request_id: int
    journey: Journey | None
    too_far: bool = False  # no timetable could serve it, so it stays pending until it expires

    # They are not fields, so that an answer unpacks into three.
    reserved: ClassVar[bool] = False  # the journey may become any other within the rider's limits
    promised_from_s: ClassVar[int | None] = None  # fields only where requests are promised
    promised_until_s: ClassVar[int | None] = None
    _without_journey: ClassVar[Status] = "pending"

    @property
    def status(self) -> Status:
        """`booked` if there is a journey. Otherwise it is that of the `RequestState`."""
        return "booked" if self.journey else self._without_journey


@dataclass(frozen=True)
class Promise(Answer):
    """The answer of a service that promises when a rider will board, or refuses at once."""

    promised_from_s: int | None = None  # type: ignore[misc]
    promised_until_s: int | None = None  # type: ignore[misc]
    _without_journey: ClassVar[Status] = "refused"


@dataclass(frozen=True)
class RequestState:
    """A request as it stands. Its times are those that are now expected.

    A rider is `on_board` from setting off until arriving, also while changing or walking. One who
    is `stranded` has set off, and has no way on as yet.
    """

    request_id: int
    id: str | None  # the caller's own
    status: Status
    origin: str
    destination: str
    request_s: int
    ready_s: int
    arrive_by_s: int | None
    party: int
    wheelchairs: int
    journey: Journey | None
    rides: tuple[Ride, ...]  # the journey's, or those that take a stranded rider part of the way
    reserved: bool
    too_far: bool
    promised_from_s: int | None
    promised_until_s: int | None
    at_risk: bool  # the rider still waits, and is not expected to board by `promised_until_s`


@dataclass(frozen=True)
class Call:
    """A vehicle's stay at a stop, at the times that are now expected."""

    stop: str
    arrive_s: int | None  # None where no leg leads to it, as at the start of a shift
    depart_s: int | None  # None if no leg from it is planned yet
    published_depart_s: int | None
    leg_in: int | None  # the ids of the published legs by which the vehicle arrives and leaves
    leg_out: int | None
    on: tuple[int, ...]  # the ids of the requests that get on, and off
    off: tuple[int, ...]
    published: bool = True  # if not, it is a call for reservations, and may still change


@dataclass(frozen=True)
class Shift:
    """A vehicle's time on duty. With `end=None`, it is the present turn or the next."""

    shift_id: int
    start_s: int
    end_s: int
    stop: str
    seats: int | None


@dataclass(frozen=True)
class VehicleState:
    """A vehicle as it stands."""

    vehicle_id: int | str
    broken: bool
    late_s: int  # by how much its next arrival or departure is behind the timetable
    load: int  # people on board
    leg: Leg | None  # the one that it is driving. If None, it stands at its first call
    calls: tuple[Call, ...]  # from the stop at which it stands, or to which it is driving
    shifts: tuple[Shift, ...]  # none if the service has no shifts


@dataclass(frozen=True)
class Outcome:
    """How a request ended."""

    request_id: int
    status: Literal["served", "expired", "cancelled", "refused", "no_show"]
    journey: Journey | None

    id: ClassVar[str | None] = None  # the caller's own. It is not a field


@dataclass(frozen=True)
class Update:
    """What has happened since the last `advance`."""

    legs: tuple[Leg, ...]  # newly published, in order
    bookings: tuple[Answer, ...]  # made or changed since the request was answered
    expired: tuple[int, ...]  # the ids of pending requests whose wait has run out

    # The rest are not fields, so that an update unpacks into three.
    retimed_legs: ClassVar[tuple[Leg, ...]] = ()  # at the times that are now expected of them
    cancelled_legs: ClassVar[tuple[Leg, ...]] = ()  # as they were published
    changed: ClassVar[tuple[RequestState, ...]] = ()  # by what has gone wrong
    at_risk: ClassVar[tuple[int, ...]] = ()  # the ids of all requests whose promise now is
    dropped_legs: ClassVar[tuple[Leg, ...]] = ()  # what the dispatcher now forgets
    dropped_requests: ClassVar[tuple[Outcome, ...]] = ()
