"""Checking that riders weighed each change, by a forward search that shares no code with booking.

It knows only journeys from stop to stop on vehicles that never fill up. Whether a seat was free
depends on the order of the bookings, so the replay of those answers for all other journeys.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Container, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Rider, riders_of
from od2n_jax.inputs.reading import counted
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.timetable import PublishedLeg, Timetable
from od2n_jax.outputs.verify.journey_checks import own_limit_s
from od2n_jax.outputs.verify.violations import FIRST_ROW, Violation
from od2n_jax.routing.journeys import Journeys, setting_off_s
from od2n_jax.scenario.loading import Scenario


class _Option(NamedTuple):
    board_s: int
    arrive_s: int
    changes: int
    published_s: int  # of the last of its rows to be


def check_changes(
    path: Path,
    scenario: Scenario,
    timetable: Timetable,
    decided_s: NDArray[np.int32],
    taken: Journeys,
    reserved: Container[int],
) -> None:
    """No rider who chose set off while a journey of less cost was on offer. `path` is theirs."""
    service, rules = scenario.service, scenario.service.rules
    if not rules.change_s:
        return
    table = np.stack([*timetable, decided_s, np.arange(len(decided_s))], 1)
    ample = service.fleet.seats[timetable.vehicle] >= UNLIMITED
    table = table[ample & (timetable.from_stop != timetable.to_stop)]
    legs = sorted(map(PublishedLeg._make, table.tolist()), key=lambda leg: leg.depart_s)
    times_s, leaving = [leg.depart_s for leg in legs], defaultdict(list)
    for leg in legs:
        leaving[leg.from_stop].append(leg)

    @cache
    def onward(first: PublishedLeg) -> dict[int, list[_Option]]:
        from_s, until_s = first.depart_s, first.depart_s + rules.max_ride_s
        later = legs[bisect_left(times_s, from_s) : bisect_right(times_s, until_s)]
        return _options(first, later, rules)

    def offered(rider: Rider, by_s: int) -> Iterator[_Option]:
        due, limit_s = rider.due_s < NEVER_S, own_limit_s(scenario, rider)
        last_s = rider.due_s if due else rider.ready_s + rules.max_wait_s
        for first in (
            leg for leg in leaving[rider.origin] if rider.ready_s <= leg.depart_s <= last_s
        ):
            for each in onward(first).get(rider.destination, ()):
                in_time = not due or 0 <= rider.due_s - each.arrive_s <= rules.max_wait_s
                if in_time and each.arrive_s - each.board_s <= limit_s and each.published_s <= by_s:
                    yield each

    def cost_s(rider: Rider, option: _Option) -> int:
        time_s = -option.board_s if rider.due_s < NEVER_S else option.arrive_s
        return time_s + rules.change_s * option.changes

    points, set_off_s = scenario.access and scenario.access.points, setting_off_s(taken).tolist()
    for number, rider in enumerate(riders_of(scenario.requests, scenario.wishes, points)):
        if number in reserved or not taken.served[number] or any(rider.points or ()):
            continue
        own = _Option(set_off_s[number], taken.arrive_s[number], taken.transfers[number], 0)
        for other in offered(rider, own.board_s):
            if cost_s(rider, other) < cost_s(rider, own):
                detail = (
                    f"a better journey than the rider's goes from {other.board_s} to "
                    f"{other.arrive_s}, with {counted(other.changes, 'change')}"
                )
                raise Violation(path, number + FIRST_ROW, "--change-penalty", detail)


def _options(
    first: PublishedLeg, later: list[PublishedLeg], rules: Rules
) -> dict[int, list[_Option]]:
    """By stop, the ways there from one boarding, on legs in order of departure."""
    reached: dict[int, list[_Option]] = defaultdict(list)
    aboard: dict[int, dict[int, int]] = defaultdict(dict)  # by vehicle and changes: published_s
    for leg in (leg for leg in later if leg.decided_s <= first.depart_s):
        own = aboard[leg.vehicle]
        if leg == first:
            own[0] = leg.decided_s
        for _, arrive_s, changes, published_s in reached[leg.from_stop]:
            if arrive_s + rules.transfer_s <= leg.depart_s and changes < rules.max_transfers:
                own[changes + 1] = min(published_s, own.get(changes + 1, published_s))
        soonest_s = NEVER_S
        for changes in sorted(own):
            if (published_s := max(own[changes], leg.decided_s)) < soonest_s:
                option = _Option(first.depart_s, leg.arrive_s, changes, soonest_s := published_s)
                reached[leg.to_stop].append(option)
    return reached
