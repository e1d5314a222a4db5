"""What really happened on a day, and how each rider fared by it."""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, riders_of
from od2n_jax.network.disruptions import Event, Report, out_of_order_s
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.timetable import Timetable, no_timetable, timetable_of
from od2n_jax.routing.journey_search import PublishedRows, shortest_rides_s
from od2n_jax.routing.journeys import Journeys, Reason, Reservations, Ride, setting_off_s
from od2n_jax.routing.repair import overrun_s
from od2n_jax.routing.router import BookingTerms, journeys_of, route
from od2n_jax.routing.running import Running
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.indicators import indicators

UNPUBLISHED = -1
Rides = tuple[Ride, ...]


class Status(IntEnum):
    """Files spell the names in lower case."""

    UNSERVED = 0
    SERVED = 1  # within the limits, or the grace beyond them
    LATE = 2  # delivered, but later than that
    STRANDED = 3  # boarded, and never delivered
    NO_SHOW = 4


class Happened(NamedTuple):
    """Of D driven rows, N published ones and R requests."""

    driven: Timetable  # each shift's rows are in order
    published_row: NDArray[np.int32]  # [D] or UNPUBLISHED, for a drive back to the timetable
    cancelled: NDArray[np.bool_]  # [N]
    rides: Sequence[Rides]  # [R] on the driven rows
    first_plans: Mapping[int, Rides]  # on the published rows, of those who then went another way
    no_show: NDArray[np.bool_]  # [R]
    reports: tuple[Report, ...]  # as they were made


def happened_on(
    running: Running,
    published: int,
    rides: Sequence[Rides],
    first_plans: Mapping[int, Rides],
    absent: Collection[int],
    reports: Sequence[Report],
    published_as: Mapping[int, int] | None = None,
) -> Happened:
    """`rides` are on the rows of `running`, whose ids are the published ones unless told."""
    standing = sorted(running.legs.values(), key=lambda leg: leg.id)
    legs = [leg for leg in standing if leg.arrive_s > leg.depart_s]  # a hold may have vanished
    place = {leg.id: at for at, leg in enumerate(legs)}
    own = {leg.id: leg.id for leg in standing} if published_as is None else published_as
    cancelled = np.ones(published, bool)
    cancelled[[own[leg.id] for leg in standing if leg.id in own]] = False
    taken = [tuple((place.get(on, on), place.get(off, off)) for on, off in of) for of in rides]
    as_published = [tuple((own.get(on, on), own.get(off, off)) for on, off in of) for of in rides]
    return Happened(
        timetable_of(legs),
        np.array([own.get(leg.id, UNPUBLISHED) for leg in legs], np.int32),
        cancelled,
        taken,
        {n: plan for n, plan in sorted(first_plans.items()) if plan and plan != as_published[n]},
        np.isin(np.arange(len(rides)), [*absent]),
        tuple(reports),
    )


def fared(
    day: Day, timetable: Timetable, happened: Happened, reservations: Reservations | None
) -> tuple[Journeys, NDArray[np.int32], dict[str, Any]]:
    """Each rider's journey on the driven rows, their [R] statuses, and the indicators.

    Riders who are late keep their times, and those who are stranded their rides.
    """
    assert day.disruptions
    service, driven, (ways, points) = day.service, happened.driven, (day.access or (None, None))[:2]
    riders = riders_of(day.requests, day.wishes, points)
    rows = indexed(day, driven)
    status = np.where(happened.no_show, Status.NO_SHOW, Status.UNSERVED).astype(np.int32)
    goal = day.requests.destination.copy()
    for number, (rider, rides) in enumerate(zip(riders, happened.rides, strict=True)):
        if rides:
            first, last = rides[-1]
            place = ways.ride_ends(first, last)[2] if ways and last < 0 else driven.to_stop[last]
            arrived = place in rows.ends(rider).finishes
            status[number] = Status.SERVED if arrived else Status.STRANDED
            goal[number] = goal[number] if arrived else place
    stranded, access = status == Status.STRANDED, day.access
    if access and points is not None:
        access = access._replace(points=points.copy())
        access.points[stranded, 1] = np.nan  # type: ignore[index]
    reason = _reasons(day, rows, status == Status.UNSERVED, reservations)
    requests = day.requests._replace(destination=goal)
    journeys = journeys_of(driven, requests, access, happened.rides, reason)
    times_s = zip(setting_off_s(journeys).tolist(), journeys.arrive_s.tolist(), strict=True)
    for number, (rider, own_s) in enumerate(zip(riders, times_s, strict=True)):
        if status[number] == Status.SERVED:
            over_s = overrun_s(rider, *own_s, rows.limit_s(rider), service.rules)
            status[number] = Status.LATE if over_s > day.disruptions.grace_s else Status.SERVED
    journeys.served[:], journeys.arrive_s[stranded] = status == Status.SERVED, -1
    figures = indicators(service, day.requests, driven, journeys, day.wishes)
    figures |= _figures(timetable, happened, journeys, status, reservations)
    for name, until_s in (("vehicle_hours", UNLIMITED), ("window_hours", service.end_s)):
        figures[name] = round(figures[name] - _broken_s(day, happened, until_s) / 3600, 6)
    return journeys, status, figures


def indexed(day: Day, driven: Timetable) -> PublishedRows:
    """The rows as they were driven, to search among."""
    service, ways = day.service, day.access.ways if day.access else None
    shortest_s = shortest_rides_s(service.substrate, service.rules)
    rows = PublishedRows(service.rules, shortest_s, ways, service.substrate)
    for row in np.stack(driven, axis=1).tolist():
        rows.add(*row)
    return rows


def _broken_s(day: Day, happened: Happened, until_s: int) -> int:
    """How long vehicles stand broken down between two rows of a shift, before a time."""
    assert day.disruptions
    rows, total_s = happened.driven, 0
    events = [of for of in happened.reports if of.event in (Event.BREAKDOWN, Event.BACK)]
    events.sort(key=lambda of: of.time_s)
    for shift, vehicle in enumerate(day.disruptions.vehicle_of.tolist()):
        for from_s, back_s in out_of_order_s(of for of in events if of.who == vehicle):
            own, span_s = rows.vehicle == shift, (min(from_s, until_s), min(back_s, until_s))
            gaps_s = rows.depart_s[own][1:].clip(*span_s) - rows.arrive_s[own][:-1].clip(*span_s)
            total_s += int(gaps_s.sum())
    return total_s


def _reasons(
    day: Day, rows: PublishedRows, unserved: NDArray[np.bool_], reservations: Reservations | None
) -> NDArray[np.int32]:
    """[R] as on a calm day. A rider lacked a seat if the driven rows had a journey."""
    service, some = day.service, np.flatnonzero(unserved)
    reason = np.zeros(len(unserved), np.int32)
    if not len(some):
        return reason
    requests = Requests(*(column[some] for column in day.requests))
    wishes = Wishes(*(column[some] for column in day.wishes)) if day.wishes else None
    access = day.access and day.access.of(some)
    terms = BookingTerms(np.zeros(0, np.int32), wishes, service.fleet.places)
    reason[some] = route(no_timetable(), requests, service.rules, service.substrate, terms, access)[
        4
    ]
    riders = riders_of(requests, wishes, access and access.points)
    limited = service.fleet.seats.min(initial=UNLIMITED) < UNLIMITED
    for number, rider in zip(some.tolist(), riders, strict=True):
        if reason[number] in (Reason.TOO_FAR, Reason.NO_STOP):
            continue
        if reservations and number in reservations.refused:
            reason[number] = Reason.REFUSED
        elif reason[number] != Reason.NO_SEAT:
            endings = (
                rows.endings(rider, rider.ready_s) if limited and not rider.wheelchairs else []
            )
            found = endings and rows.journey_for(rider, rider.ready_s, endings)[0]
            reason[number] = Reason.NO_SEAT if found else Reason.NO_JOURNEY
    return reason


def _figures(
    timetable: Timetable,
    happened: Happened,
    journeys: Journeys,
    status: NDArray[np.int32],
    reservations: Reservations | None,
) -> dict[str, Any]:
    driven, row = happened.driven, happened.published_row
    legs = (driven.from_stop != driven.to_stop) & (row != UNPUBLISHED)
    behind_s = driven.depart_s[legs] - timetable.depart_s[row[legs]]
    promised_s = reservations.promised_s if reservations else {}
    owed = {n: window_s for n, window_s in promised_s.items() if not happened.no_show[n]}
    delivered = np.isin(status, (Status.SERVED, Status.LATE))
    board_s = np.where(delivered, journeys.board_s, NEVER_S)
    return {
        "decisions": len(timetable.vehicle),
        "late": int(np.sum(status == Status.LATE)),
        "stranded": int(np.sum(status == Status.STRANDED)),
        "no_shows": int(np.sum(status == Status.NO_SHOW)),
        "journeys_changed": len(happened.first_plans),
        "cancelled_legs": int(np.sum(happened.cancelled & (timetable[1] != timetable[2]))),
        "mean_delay_min": round(float(behind_s.mean()) / 60, 6) if legs.any() else None,
        "promises": len(owed),
        "promises_kept": sum(int(of[0] <= board_s[n] <= of[1]) for n, of in owed.items()),
    }
