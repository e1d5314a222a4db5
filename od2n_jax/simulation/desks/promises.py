"""What riders are promised: a window in which to board, and a whole journey once they do."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.timetable import Row
from od2n_jax.planners.service import Service
from od2n_jax.planners.tours.timing import Claim
from od2n_jax.routing.booking import Bookings
from od2n_jax.routing.journey_search import PublishedRows


def promised_window_s(claim: Claim, board_s: int, most_s: int) -> tuple[int, int]:
    """Around a planned boarding. Later requests mostly delay a rider who leaves when ready."""
    sooner_s = most_s // (5 if claim.due_s == NEVER_S else 2)
    until_s = min(max(board_s - sooner_s, claim.earliest_s) + most_s, claim.latest_s)
    return max(until_s - most_s, claim.earliest_s), until_s


def legs_to_promise(
    service: Service,
    bookings: Bookings,
    shortest_s: NDArray[np.int32],
    ahead: Sequence[int],
    tentative: Sequence[Row],
    riders: Sequence[int],
    now_s: int,
    until_s: int,
) -> list[Row]:
    """The tentative legs that lead up to the end of a best journey which boards before `until_s`.

    `ahead` numbers the published rows that have not left. Riders choose in the order given.
    """
    table = [*(bookings.legs[row].row for row in ahead), *tentative]
    leaving = {
        here for _, here, there, depart_s, _ in table if depart_s < until_s and here != there
    }
    if bookings.ways is None:
        riders = [number for number in riders if bookings.rider(number).origin in leaving]
    riders = [number for number in riders if bookings.rider(number).ready_s < until_s]
    if not riders or not tentative:
        return []
    rows = PublishedRows(service.rules, shortest_s, bookings.ways, service.substrate)
    change_s = service.rules.change_s
    for row in table:
        rows.add(*row)
    empty = service.fleet.places[[row.vehicle for row in tentative]].tolist()
    free = np.array([*map(bookings.free_places, ahead), *empty])
    place = {row: index for index, row in enumerate(ahead)}
    needed: dict[int, int] = {}  # of each vehicle, the last row
    for number in riders:
        rider, held = bookings.rider(number), bookings.journey(number)
        own = [place[row] for row in bookings.held_rows(number)]
        free[own] += rider.places
        full = set(np.nonzero(free < rider.places)[0].tolist())
        found, _ = rows.journey_for(rider, now_s, rows.endings(rider, now_s, held), full)
        if (
            found
            and found.board_s < until_s
            and not (held and held.rank(rider, change_s) <= found.rank(rider, change_s))
        ):
            own = list(rows.rows_of(found.rides))
            for last in (last for _, last in found.rides if last >= 0):
                needed[table[last].vehicle] = max(last, needed.get(table[last].vehicle, -1))
        free[own] -= rider.places
    return [
        row for at, row in enumerate(tentative, len(ahead)) if at <= needed.get(row.vehicle, -1)
    ]


def without_idle_overtime(
    bookings: Bookings, rows: list[Row], now_s: int, until_s: int, last_s: int
) -> list[Row]:
    """Less the rows from `last_s` on that would deliver nobody who boards before `until_s`.

    Booking gives out seats row by row, and so may not give a rider the journey that was meant.
    """
    while any(row.depart_s >= last_s for row in rows):
        trial, changed = bookings.trial(), set()
        for row in rows:
            changed.update(trial.publish(*row, now_s))
        needed_s: dict[int, int] = {}  # of each vehicle, the last departure
        for journey in map(trial.journey, changed):
            for _, last in journey.rides if journey and journey.board_s < until_s else ():
                if last >= 0:
                    vehicle, _, _, depart_s, _ = trial.legs[last].row
                    needed_s[vehicle] = max(depart_s, needed_s.get(vehicle, depart_s))
        kept = [
            row
            for row in rows
            if row.depart_s < last_s or row.depart_s <= needed_s.get(row.vehicle, -1)
        ]
        if kept == rows:
            break
        rows = kept
    return rows
