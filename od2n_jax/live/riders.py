"""Where each request stands."""

import numbers
from typing import Any

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.inputs.reading import quoted
from od2n_jax.live.answers import Answers
from od2n_jax.live.asking import is_a
from od2n_jax.live.log import Log
from od2n_jax.live.messages import Answer, Outcome, Promise, RequestState, Status
from od2n_jax.live.setup import Setup
from od2n_jax.routing.journey_search import last_boarding_s
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.desks.reacting import ReactingDesk

OPEN: tuple[Status, ...] = "pending", "booked", "on_board", "stranded"


class RiderStates:
    """They go by their numbers in the bookings, which are their requests' ids less 1."""

    def __init__(self, setup: Setup, desk: BookingDesk, log: Log, answers: Answers) -> None:
        self._setup, self._desk, self._log, self._answers = setup, desk, log, answers
        self._bookings = desk.bookings
        self._reacting = desk if isinstance(desk, ReactingDesk) else None
        self.named = {name: number for number, name in log.names.items()}
        self.maybe_open = {*desk.bookings.riders}  # with the desk's `rebooked`, all who are open

    def number(self, request_id: Any) -> int:
        """Of one who is not forgotten."""
        if isinstance(request_id, str) and request_id in self.named:
            return self.named[request_id]
        if not (is_a(request_id, numbers.Integral) and 0 < request_id <= self._bookings.requested):
            shown = quoted(request_id) if isinstance(request_id, str) else repr(request_id)
            raise InputError(
                f"The request id {shown} is unknown. Give one from request(), or your own id of a "
                "request that is still kept."
            )
        if request_id - 1 not in self._bookings.riders:
            raise InputError(
                f"Request {request_id} is over, and is no longer kept. Its outcome was among an "
                "update's dropped_requests."
            )
        return int(request_id) - 1

    def open(self) -> list[int]:
        """Those who wait or are on the way, oldest first."""
        known = self._bookings.riders
        riders = self.maybe_open | self._desk.rebooked
        self.maybe_open = {n for n in riders if n in known and self.status(n) in OPEN}
        return sorted(self.maybe_open)

    def status(self, number: int) -> Status:
        desk, reacting, now_s = self._desk, self._reacting, self._log.clock_s
        if number in self._log.cancelled:
            return "no_show" if reacting and number in reacting.bookings.absent else "cancelled"
        if number in desk.refused:
            return "refused"
        if journey := self._bookings.journey(number):
            if journey.arrive_s <= now_s:
                return "delivered"
            left = reacting and journey.rides[0][0] in reacting.running.left_s
            return "on_board" if left or journey.board_s < now_s else "booked"
        if self._answers.adrift(number):
            return "on_board" if self._answers.has_journey(number) else "stranded"
        if self._answers.has_journey(number):
            return "booked"
        owed = reacting and reacting.is_owed(number)
        return "pending" if owed or now_s <= self.wait_ends_s(number) else "expired"

    def wait_ends_s(self, number: int) -> int:
        """The last second in which the rider could board."""
        service = self._setup.service
        until_s = last_boarding_s(self._bookings.rider(number), service.rules)
        return min(until_s, service.closing_s - 1)

    def is_at_risk(self, number: int) -> bool:
        window_s, journey = self._desk.promised_s.get(number), self._bookings.journey(number)
        if not window_s or self._answers.adrift(number):
            return False
        if (status := self.status(number)) != "booked":
            return status == "pending"
        if journey:
            return self._bookings.ride_ends(journey.rides[0])[1] > window_s[1]
        return self._answers.reserved_rides()[number].depart_s > window_s[1]

    def answer(self, number: int) -> Answer:
        bookings, journey = self._bookings, self._answers.journey(number)
        too_far = not journey and bookings.too_far(bookings.rider(number))
        answer = Answer(number + 1, journey, too_far)
        if self._setup.service.terms.promises:
            answer = Promise(number + 1, journey, too_far, *self._desk.promised_s.get(number, ()))
        if not journey and (status := self.status(number)) != answer.status:
            vars(answer).update(_without_journey=status)
        elif journey and bookings.is_reserved(number):
            vars(answer).update(reserved=True)
        return answer

    def state(self, number: int) -> RequestState:
        wish, answer, ids = self._bookings.rider(number), self.answer(number), self._setup.stops.ids
        return RequestState(
            request_id=number + 1,
            id=self._log.names.get(number),
            status=self.status(number),
            origin=ids[wish.origin],
            destination=ids[wish.destination],
            request_s=wish.time_s,
            ready_s=wish.ready_s,
            arrive_by_s=wish.due_s if wish.due_s < NEVER_S else None,
            party=wish.party,
            wheelchairs=wish.wheelchairs,
            journey=answer.journey,
            rides=answer.journey.rides if answer.journey else self._answers.rides(number),
            reserved=answer.reserved,
            too_far=answer.too_far,
            promised_from_s=answer.promised_from_s,
            promised_until_s=answer.promised_until_s,
            at_risk=self.is_at_risk(number),
        )

    def outcome(self, number: int) -> Outcome:
        """Of one who is no longer open."""
        status: Any = self.status(number)
        journey = self._answers.journey(number)
        outcome = Outcome(number + 1, "served" if journey else status, journey)
        vars(outcome).update(id=self._log.names.get(number))
        return outcome
