"""What a `Dispatcher` answers. Times are seconds since midnight of the service date."""

from dataclasses import dataclass
from typing import ClassVar, Literal


@dataclass(frozen=True)
class Leg:
    """A row of the timetable. It is a hold if its two stops are the same."""

    vehicle_id: int | str  # text under shifts, which name the vehicles
    from_stop: str
    to_stop: str
    depart_s: int
    arrive_s: int
    decided_s: int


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

    from_stop: str
    to_stop: str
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

    @property
    def status(self) -> Literal["booked", "pending", "refused"]:
        """`booked` if there is a journey. Otherwise `pending` or, under `promise`, `refused`."""
        return "booked" if self.journey else "pending"


@dataclass(frozen=True)
class Promise(Answer):
    """The answer of a service that promises when a rider will board, or refuses at once."""

    promised_from_s: int | None = None  # type: ignore[misc]
    promised_until_s: int | None = None  # type: ignore[misc]

    @property
    def status(self) -> Literal["booked", "pending", "refused"]:
        """`booked` or `refused`."""
        return "booked" if self.journey else "refused"


@dataclass(frozen=True)
class Outcome:
    """How a request ended."""

    request_id: int
    status: Literal["served", "expired", "cancelled", "refused"]
    journey: Journey | None


@dataclass(frozen=True)
class Update:
    """What has happened since the last `advance`."""

    legs: tuple[Leg, ...]  # newly published, in order
    bookings: tuple[Answer, ...]  # made or changed since the request was answered
    expired: tuple[int, ...]  # the ids of pending requests whose wait has run out

    # What the dispatcher now forgets. They are not fields, so that an update unpacks into three.
    dropped_legs: ClassVar[tuple[Leg, ...]] = ()
    dropped_requests: ClassVar[tuple[Outcome, ...]] = ()
