"""The published legs as trips. They follow from the legs alone, so a restart changes no id."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, dropwhile, pairwise
from typing import NamedTuple

from od2n_jax.network.timetable import PublishedLeg
from od2n_jax.routing.running import Running

SPAN_S = 4 * 3600  # a vehicle begins a new trip so often, since each is always sent whole
LINGER_S = 600  # how long a trip is listed once it is over


class Drive(NamedTuple):
    """A leg that moves."""

    published: PublishedLeg
    expected: PublishedLeg | None  # None if it is cancelled
    turn_s: int  # the start of its shift, which may come round every day


class Moment(NamedTuple):
    """An arrival or a departure."""

    published_s: int
    expected_s: int


class TripCall(NamedTuple):
    """A trip's stay at a stop."""

    stop: int
    arrival: Moment
    departure: Moment
    skipped: bool
    boards: bool


class FeedTrip(NamedTuple):
    """Legs are only ever added at its end, so its calls keep their numbers."""

    drives: tuple[Drive, ...]
    own: int  # how many are its own. The next trip has the rest too, and takes on their riders

    @property
    def first(self) -> PublishedLeg:
        return self.drives[0].published

    def calls(self) -> list[TripCall]:
        """A call is skipped if neither the leg to it nor the leg from it runs."""
        stays, last_own = [*_stays(self.drives)], self.drives[self.own - 1].published.id
        made = [_moments(came, goes) for _, _, came, goes in stays]
        calls: list[TripCall] = []
        for at, (stop, time_s, _, goes) in enumerate(stays):
            moments = made[at]
            if moments is None:  # consumers refuse times that fall, even those of skipped calls
                moment = Moment(time_s, time_s)
                if calls:
                    moment = Moment(*map(max, moment, calls[-1].departure))
                if following := next(filter(None, made[at:]), None):
                    moment = Moment(*map(min, moment, following[0]))
                moments = moment, moment
            boards = not goes or goes.published.id <= last_own
            calls.append(TripCall(stop, *moments, made[at] is None, boards))
        return calls


def recent_drives(running: Running, now_s: int) -> list[Drive]:
    """All those of the trips that may not be over, and some more."""
    standing = running.legs
    moving = [leg for leg in running.published.values() if leg.from_stop != leg.to_stop]
    due_s = (
        leg.depart_s for leg in moving if standing.get(leg.id, leg).arrive_s >= now_s - LINGER_S
    )
    since_s = (min([now_s, *due_s]) - LINGER_S) // SPAN_S * SPAN_S - SPAN_S
    recent = dropwhile(lambda leg: leg.depart_s < since_s, moving)
    return [Drive(leg, standing.get(leg.id), running.turn_s[leg.id]) for leg in recent]


def open_trips(drives: Iterable[Drive], now_s: int, max_ride_s: int) -> Iterator[FeedTrip]:
    """Those that are not long over, from drives in order of publication."""
    by_shift = defaultdict(list)
    for drive in drives:
        by_shift[drive.published.vehicle, drive.turn_s].append(drive)
    for _, own in sorted(by_shift.items()):
        # After a cancellation, a leg may depart before one that was published earlier.
        spans = [*accumulate((drive.published.depart_s // SPAN_S for drive in own), max)]
        starts = [at for at, span in enumerate(spans) if not at or span != spans[at - 1]]
        for start, end in pairwise([*starts, len(own)]):
            # For a rider who stays on board a late vehicle. Published times alone never shorten it.
            until_s = own[end - 1].published.depart_s + min(2 * max_ride_s, SPAN_S)
            later = enumerate(own[end:], 1)
            onward = max((n for n, of in later if of.published.depart_s < until_s), default=0)
            whole = tuple(own[start : end + onward])
            if any((of.expected or of.published).arrive_s >= now_s - LINGER_S for of in whole):
                yield FeedTrip(whole, end - start)


def _stays(drives: Sequence[Drive]) -> Iterator[tuple[int, int, Drive | None, Drive | None]]:
    """Each stop and time, between two drives. After a cancellation, they may not join."""
    for came, goes in pairwise([None, *drives, None]):
        joined = came and goes and came.published.to_stop == goes.published.from_stop
        if came:
            yield came.published.to_stop, came.published.arrive_s, came, goes if joined else None
        if goes and not joined:
            yield goes.published.from_stop, goes.published.depart_s, None, goes


def _moments(came: Drive | None, goes: Drive | None) -> tuple[Moment, Moment] | None:
    """Where only one of the two drives runs, its time is both the arrival and the departure."""
    moments = []
    if came and came.expected:
        moments.append(Moment(came.published.arrive_s, came.expected.arrive_s))
    if goes and goes.expected:
        moments.append(Moment(goes.published.depart_s, goes.expected.depart_s))
    return (moments[0], moments[-1]) if moments else None
