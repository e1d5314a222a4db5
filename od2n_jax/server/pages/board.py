"""All that the board shows, in one call."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, Field

from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.live.messages import RequestState, VehicleState
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.server.access import Operator, Running
from od2n_jax.server.bodies import LONGEST_TEXT, Body, Name, RequestView
from od2n_jax.server.operation import Operation
from od2n_jax.server.pages.contacts import BoardRequest, Contact, contacts

router = APIRouter(prefix="/v1", tags=["pages"])

_MOST_LISTED, _MOST_FOLLOWED, _STOPS_AHEAD = 50, 200, 6
_RECENT_CALLS = 20_000


class BoardQuery(Body):
    """It is a body, since a URL would put riders' names into a proxy's log."""

    find: str = Field("", max_length=LONGEST_TEXT, description="Words of what is looked for.")
    follow: list[Name] = Field([], max_length=_MOST_FOLLOWED, description="Requests' ids.")
    event: Name | None = Field(None, description="The id of an event whose answer was lost.")


class BoardVehicle(BaseModel):
    """It stands at the first of the stops ahead, or has driven a share of the way there."""

    vehicle_id: str
    on_duty: bool
    broken: bool
    late_s: int
    load: int
    came_from: str | None
    share: float
    stops_ahead: list[str]
    next_time: AwareDatetime | None = Field(description="When it gets there, or else leaves.")


class SomeRequests(BaseModel):
    """The first of a list that may be long."""

    total: int
    first: list[BoardRequest]


class Board(BaseModel):
    """The service at one moment."""

    time: AwareDatetime
    vehicles: list[BoardVehicle]
    waiting: dict[str, int] = Field(description="People who are ready and not picked up, by stop.")
    at_risk: SomeRequests = Field(description="Stranded riders, and then promises at risk.")
    found: SomeRequests = Field(description="Without `find`, all who are yet to be picked up.")
    followed: list[BoardRequest]
    affected: list[str] | None = Field(description="By that event, if it has been taken.")


@router.post("/board")
def look_at_board(body: BoardQuery, operation: Running, caller: Operator) -> Board:
    """The vehicles, and the riders who matter now. It changes nothing."""
    # Riders go by their numbers here, since whole states of thousands would hold up other calls.
    with operation.reading() as dispatcher:
        now_s, riders, wish = operation.now_s, dispatcher._riders, dispatcher._bookings.rider
        known = contacts(operation)
        statuses = {n: riders.status(n) for n in riders.open()}
        ahead = [n for n, status in statuses.items() if status in ("pending", "booked")]
        ahead.sort(key=lambda n: wish(n).ready_s)
        stranded = [n for n, status in statuses.items() if status == "stranded"]
        waiting: Counter[str] = Counter()
        for number in ahead:
            if (of := wish(number)).ready_s <= now_s:
                waiting[operation.setup.stops.ids[of.origin]] += of.party
        for state in map(riders.state, stranded):
            if (last := state.rides[-1]).arrive_s <= now_s:
                waiting[last.to_stop] += state.party
        found = ahead
        if words := _folded(body.find).split():
            found = [*_matching(operation, dispatcher, known, words)]
            found.sort(key=lambda n: n not in statuses)

        def view(state: RequestState) -> BoardRequest:
            return BoardRequest(
                **dict(RequestView.of(state, operation.calendar)),
                **known.get(str(state.id), Contact())._asdict(),
                stranded_at=state.rides[-1].to_stop if state.status == "stranded" else None,
            )

        def views(numbers: Sequence[int]) -> list[BoardRequest]:
            return [view(riders.state(number)) for number in numbers]

        def some(numbers: Sequence[int]) -> SomeRequests:
            return SomeRequests(total=len(numbers), first=views(numbers[:_MOST_LISTED]))

        return Board(
            time=operation.calendar.moment(now_s),
            vehicles=[_vehicle(operation, state) for state in dispatcher.vehicles()],
            waiting=waiting,
            at_risk=some([*stranded, *filter(riders.is_at_risk, ahead)]),
            found=some(found),
            followed=views([riders.named[id] for id in body.follow if id in riders.named]),
            affected=_affected(operation, dispatcher, body.event) if body.event else None,
        )


def _affected(operation: Operation, dispatcher: Dispatcher, id: str) -> list[str] | None:
    """From the log, since the dispatcher answers a repeated report with nobody."""
    rows = operation.folder.database.run(
        "SELECT answer FROM calls WHERE number > (SELECT max(number) FROM calls) - ? "
        "AND method = 'report' AND json_extract(given, '$.id') = ? ORDER BY number LIMIT 1",
        _RECENT_CALLS,
        id,
    )
    if not rows:
        return None
    numbers, names = map(int, json.loads(rows[0][0] or "{}")), dispatcher._log.names
    return [names[n - 1] for n in numbers if n - 1 in names]


def _folded(text: str) -> str:
    """Without case, accents and signs, and with a telephone number in one piece."""
    letters = unicodedata.normalize("NFKD", text.casefold()) if not text.isascii() else text.lower()
    return re.sub(r"[^\w ]|(?<=\d)\W+(?=\d)", "", letters)


def _matching(
    operation: Operation, dispatcher: Dispatcher, known: dict[str, Contact], words: list[str]
) -> Iterator[int]:
    """Of all the requests that are kept, the newest first."""
    labels = [*map(_folded, stop_labels(operation.setup.stops))]
    for id, number in reversed(dispatcher._riders.named.items()):
        wish = dispatcher._bookings.rider(number)
        own = map(_folded, filter(None, [id, *known.get(id, ())]))
        text = " ".join([*own, labels[wish.origin], labels[wish.destination]])
        if all(word in text for word in words):
            yield number


def _vehicle(operation: Operation, state: VehicleState) -> BoardVehicle:
    now_s, leg, shifts = operation.now_s, state.leg, state.shifts
    next_s = leg.arrive_s if leg else state.calls[0].depart_s
    return BoardVehicle(
        vehicle_id=str(state.vehicle_id),
        on_duty=bool(
            leg
            or not operation.setup.vehicle_ids
            or any(shift.start_s <= now_s < shift.end_s for shift in shifts)
        ),
        broken=state.broken,
        late_s=state.late_s,
        load=state.load,
        came_from=leg.from_stop if leg else None,
        share=(now_s - leg.depart_s) / (leg.arrive_s - leg.depart_s) if leg else 1,
        stops_ahead=[call.stop for call in state.calls[:_STOPS_AHEAD]],
        next_time=None if next_s is None else operation.calendar.moment(next_s),
    )
