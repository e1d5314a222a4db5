"""What a dispatcher with `disruptions` has seen happen, in the form of a simulated day."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, points_of
from od2n_jax.live.asking import LAST_S
from od2n_jax.live.snapshot import Snapshot
from od2n_jax.network.disruptions import Event
from od2n_jax.network.timetable import timetable_of
from od2n_jax.routing.booking import as_table
from od2n_jax.routing.journeys import Reservations
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.desks.reacting import ReactingDesk
from od2n_jax.simulation.disrupted.record import happened_on
from od2n_jax.simulation.driver import Played


class Record(NamedTuple):
    """`judge_day(day, played)` gives the journeys, statuses and figures of a run."""

    day: Day
    played: Played
    request_ids: tuple[str, ...]  # the caller's own or, failing that, the dispatcher's
    cancelled: int  # requests that are left out for that


def record_of(snapshot: Snapshot, span_s: tuple[int, int] | None = None) -> Record:
    """Of all that is kept, or of the riders who want to travel within a span, and their rows.

    What has not happened yet is as it is expected. Nothing is compiled.
    """
    setup, log, desk = snapshot.setup, snapshot.log, snapshot.setup.desk(snapshot.books)
    assert isinstance(desk, ReactingDesk)
    service, bookings, running = desk.service, desk.bookings, desk.running
    from_s, until_s = span_s or (service.start_s, min(service.end_s, log.clock_s + 1))
    asked = [n for n in bookings.riders if not span_s or from_s <= _at_s(desk, n) < until_s]
    riders = [n for n in asked if n not in log.cancelled or n in bookings.absent]
    place = {number: at for at, number in enumerate(riders)}
    rides = [*map(bookings.rides, riders)]
    first_plans = {place[n]: plan for n, plan in bookings.first_plans.items() if n in place}

    rows = [*running.published.values()]
    if span_s:
        used = (row for own in (*rides, *first_plans.values()) for row in chain(*own) if row >= 0)
        times_s = [from_s, until_s - 1, *(running.published[row].depart_s for row in used)]
        first_s, last_s = min(times_s), max(times_s)
        rows = [leg for leg in rows if first_s <= leg.depart_s <= last_s]
    if span_s or service.end_s == LAST_S:
        service = service._replace(start_s=from_s, end_s=max(until_s, from_s + 1))
    if (daily_s := setup.daily_shift_s) is not None:  # the turn of each that ends first in the span
        end_s = from_s + 1 + (service.fleet.end_s - from_s - 1) % DAY_S
        service = service._replace(
            fleet=replace(service.fleet, start_s=end_s - daily_s, end_s=end_s)
        )
    row_at = {leg.id: at for at, leg in enumerate(rows)}

    def moved(own: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
        return tuple((row_at.get(on, on), row_at.get(off, off)) for on, off in own)

    running.legs = {row: leg for row, leg in running.legs.items() if row in row_at}
    reports = [
        of._replace(who=place[of.who]) if of.event == Event.NO_SHOW else of
        for of in log.reports.values()
        if (
            of.who in place
            if of.event == Event.NO_SHOW
            else not span_s or first_s <= of[0] <= last_s
        )
    ]
    absent = [place[n] for n in bookings.absent if n in place]
    plans = {at: moved(plan) for at, plan in first_plans.items()}
    happened = happened_on(running, len(rows), rides, plans, absent, reports, row_at)
    reservations = Reservations(
        {
            at: moved(rides[at])
            for number, at in place.items()
            if bookings.is_reserved(number) and bookings.journey(number)
        },
        {place[n]: window_s for n, window_s in desk.promised_s.items() if n in place},
        frozenset(place[n] for n in desk.refused if n in place),
    )
    wishes, day = [*map(bookings.rider, riders)], setup.day()
    columns = as_table((wish[:7] for wish in wishes), 7).T.copy()
    day = day._replace(
        service=service, requests=Requests(*columns[:3]), wishes=Wishes(*columns[3:])
    )
    if day.access and any(wish.points for wish in wishes):
        day = day._replace(access=day.access._replace(points=np.array([*map(points_of, wishes)])))
    decided_s = np.array([leg.decided_s for leg in rows], np.int32)
    played = Played(timetable_of(rows), decided_s, reservations, happened)
    names = tuple(log.names.get(number, str(number + 1)) for number in riders)
    return Record(day, played, names, len(asked) - len(riders))


def _at_s(desk: ReactingDesk, number: int) -> int:
    """The time that a rider wants."""
    wish = desk.bookings.rider(number)
    return wish.due_s if wish.due_s < NEVER_S else wish.ready_s
