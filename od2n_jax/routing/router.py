"""The exact router: every request's journey on a finished timetable, under every rule."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Rider, Wishes, padded_requests, riders_of
from od2n_jax.network.fleet import SEAT, seats_only
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate, direct_drive_s, ride_limit_s
from od2n_jax.network.timetable import Timetable
from od2n_jax.routing.booking import Bookings
from od2n_jax.routing.connection_scan import MOST_RIDES, BestJourneys, best_journeys
from od2n_jax.routing.journey_search import Itinerary, PublishedRows, shortest_rides_s
from od2n_jax.routing.journeys import Journeys, Reason, Reservations, Ride, Rides, collect_journeys
from od2n_jax.routing.passages import collect_passages
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.devices.choice import on_host

# Sizes are padded to these times a power of four, so that most calls share one compilation.
_LEAST_ROWS = 4096
_LEAST_STOPS = 128


class BookingTerms(NamedTuple):
    """What routing must know of a service beyond the paper's."""

    decided_s: NDArray[np.int32]  # [N] when each row was published. The rows are in that order
    wishes: Wishes | None
    places: NDArray[np.int32]  # [F, K] of each vehicle
    reservations: Reservations | None = None


def route(
    timetable: Timetable,
    requests: Requests,
    rules: Rules,
    substrate: Substrate,
    terms: BookingTerms | None = None,
    access: Access | None = None,
) -> Journeys:
    """Route requests on a timetable whose legs and dwells take as long as the substrate and rules.

    The timetable holds no padding. Padding among the requests comes back unserved.
    """
    timetable = Timetable(*(np.asarray(column, np.int32) for column in timetable))
    requests = Requests(*(np.asarray(column, np.int32) for column in requests))
    rules = Rules(*map(int, rules))
    shortest_s = shortest_rides_s(substrate, rules)
    decided_s, wishes, places, reservations = terms or (None, None, seats_only([rules.seats]), None)
    has_seats = places[:, SEAT].min(initial=UNLIMITED) < UNLIMITED
    ways, points = access[:2] if access else (None, None)
    limit_s = ride_limits_s(substrate, rules, requests, wishes)
    too_far = shortest_s[requests.origin, requests.destination] > limit_s
    books = bool(terms or rules.change_s)

    def collected(found: Iterable[Itinerary | None], reason: Any) -> Journeys:
        taken = [each.rides if each else () for each in found]
        return journeys_of(timetable, requests, access, taken, reason)

    def booked(rules: Rules, places: NDArray[np.int32] | None, reason: Any) -> Journeys:
        bookings = Bookings(rules, shortest_s, places, ways, substrate)
        bookings.feed(timetable, requests, decided_s, wishes, points, reservations)
        return collected(map(bookings.journey, range(len(too_far))), reason)

    def unhindered(rider: Rider) -> Itinerary | None:
        endings = rows.endings(rider, rider.ready_s)
        return rows.journey_for(rider, rider.ready_s, endings)[0]

    found: list[Itinerary | None] = [None] * len(too_far)
    no_stop = np.zeros_like(too_far)
    if ways:
        ways.expect(points)
        rows = PublishedRows(rules, shortest_s, ways, substrate)
        for row in np.stack(timetable, axis=1).tolist():
            rows.add(*row)
        riders = riders_of(requests, wishes, points)
        for number, rider in enumerate(riders):
            no_stop[number], too_far[number] = rows.has_no_stop(rider), rows.too_far(rider)
            if not (too_far[number] or books or has_seats):
                found[number] = unhindered(rider)
    reason = np.select([no_stop, too_far], [Reason.NO_STOP, Reason.TOO_FAR], Reason.NO_JOURNEY)
    if wishes:
        reason[~too_far & ~fit_a_vehicle(wishes, places)] = Reason.NO_SEAT
    if reservations:
        reason[[n for n in reservations.refused if not too_far[n]]] = Reason.REFUSED
    if ways and has_seats and not terms:  # only those left without a journey need a second search
        seated = booked(rules, None, reason)
        for left in np.flatnonzero(seated.reason == Reason.NO_JOURNEY):
            seated.reason[left] = Reason.NO_SEAT if unhindered(riders[left]) else Reason.NO_JOURNEY
        return seated
    if books:
        ample = np.full_like(places, UNLIMITED) if terms else None
        free = booked(rules._replace(seats=UNLIMITED), ample, reason)
    elif ways:
        free = collected(found, reason)
    else:
        free = as_journeys(_scan(timetable, requests, rules, limit_s, len(shortest_s)), too_far)
        free = free._replace(rides=Rides(*(of[free.rides.last_row >= 0] for of in free.rides)))
    if not has_seats:
        return free
    reason = np.where(free.served, Reason.NO_SEAT, free.reason)
    return booked(rules, places if terms else None, reason)


def ride_limits_s(
    substrate: Substrate, rules: Rules, requests: Requests, wishes: Wishes | None = None
) -> NDArray[np.int32]:
    """[R] each rider's own."""
    at_s = requests.time_s
    if wishes:
        at_s = np.where(wishes.due_s < NEVER_S, wishes.due_s, wishes.ready_s)
    direct_s = direct_drive_s(substrate, requests.origin, requests.destination, at_s)
    return np.asarray(ride_limit_s(rules, direct_s), np.int32)


def fit_a_vehicle(wishes: Wishes, places: NDArray[np.int32]) -> NDArray[np.bool_]:
    """[R] whether one with [F, K] places, were it empty, could take each party.

    Without a fleet there are only fixed lines, which have seats for all and no more.
    """
    kinds = np.unique(places, axis=0) if len(places) else seats_only([UNLIMITED])
    needed = np.stack([wishes.party - wishes.wheelchairs, wishes.wheelchairs], axis=1)
    return np.asarray(np.any(np.all(needed[:, None] <= kinds, axis=2), axis=1))


def journeys_of(
    timetable: Timetable,
    requests: Requests,
    access: Access | None,
    taken: Sequence[Sequence[Ride]],
    reason: NDArray[np.integer],
) -> Journeys:
    """Arrays from each request's rides. `reason` counts only for requests that have none."""
    if access is None:
        return collect_journeys(timetable, taken, reason)
    return collect_passages(timetable, requests, access, taken, reason)


def as_journeys(best: BestJourneys, too_far: Any) -> Journeys:
    """Of NumPy or of JAX arrays. Its rides are padded, with rows of -1."""
    xp, served = best.arrive_s.__array_namespace__(), best.arrive_s >= 0
    reason = xp.where(served, 0, xp.where(too_far, int(Reason.TOO_FAR), int(Reason.NO_JOURNEY)))
    request = xp.repeat(xp.arange(len(served), dtype=np.int32), best.rides.shape[1])
    rides = Rides(request, *best.rides.reshape(-1, 2).T)
    fields: Any = served, best.board_s, best.arrive_s, best.transfers, reason.astype(np.int32)
    return Journeys._make((*fields, rides))


def padded_timetable(timetable: Timetable, size: int) -> Timetable:
    table = np.zeros((5, size), np.int32)
    table[3:] = NEVER_S
    table[:, : len(timetable.vehicle)] = timetable
    return Timetable(*table)


def _scan(
    timetable: Timetable, requests: Requests, rules: Rules, limit_s: NDArray[np.int32], stops: int
) -> BestJourneys:
    """Each request's journey, were seats unlimited."""
    count, most_rides = len(requests.time_s), MOST_RIDES
    rows = max(len(timetable.vehicle), timetable.vehicle.max(initial=0) + 1)
    padded = (
        padded_timetable(timetable, _bucket(rows, _LEAST_ROWS)),
        padded_requests(requests, _bucket(count, _LEAST_ROWS)),
    )
    limit_s = np.pad(limit_s, (0, len(padded[1].time_s) - count))
    while True:
        with on_host():
            best = best_journeys(
                *padded, rules, _bucket(stops, _LEAST_STOPS), most_rides=most_rides, limit_s=limit_s
            )
        best = BestJourneys(*(field[:count].copy() for field in jax.device_get(best)))
        if best.transfers.max(initial=0) < most_rides:
            return best
        most_rides = _bucket(int(best.transfers.max()) + 1, most_rides)


def _bucket(size: int, least: int) -> int:
    return least if size <= least else _bucket(size, 4 * least)
