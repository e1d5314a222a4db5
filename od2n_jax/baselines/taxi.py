"""Taxis: one request at a time, straight to the destination."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from od2n_jax.baselines.limits import RivalDay, rider_limits, working_hours
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome, served
from od2n_jax.baselines.pooling.assignment import promising_taxis
from od2n_jax.baselines.pooling.disrupted import DisruptedFleet
from od2n_jax.baselines.pooling.fleet import ROUND_S
from od2n_jax.baselines.pooling.insertion import NO_EVENT, insert
from od2n_jax.demand.requests import NEVER_S

# A taxi weighs the drive to a rider against this share of the ride, as short rides serve more.
_RIDE_WEIGHT = 1.0
_RETRY_S = 60  # between two looks for a taxi, for a booking or as the traffic changes
_FREE_SOON_S = ROUND_S
_FREED, _CALLED = 0, 1


def taxis(day: RivalDay) -> RivalOutcome:
    """A new request takes the nearest idle taxi, and a freed taxi the rider it finishes soonest.

    A booking takes its taxi only when that must leave, so that it serves others until then.
    """
    if day.service.terms.promises:
        return promising_taxis(day)
    if day.mishaps:
        return _watched_taxis(day)
    service, (_, origin, destination), roads = day[:3]
    needs, duties, log = rider_limits(day), working_hours(service), Logbook(day)
    rules, dwell_s = service.rules, service.rules.dwell_s
    idle, waits = np.zeros(len(service.depots), bool), np.zeros(len(origin), bool)
    events = [(time_s, _FREED, taxi) for taxi, time_s in enumerate(duties.start_s.tolist())]
    events += [(int(needs.opens_s[r]), _CALLED, r) for r in np.flatnonzero(needs.possible).tolist()]
    heapq.heapify(events)

    def job_s(taxi: Any, rider: Any, now_s: int) -> tuple[Any, Any, Any, Any]:
        """The time until the rider can board, the boarding, the ride, and the way home after it."""
        stand_s = needs.stand_s[rider]
        away_s = roads.taking_s(log.at[taxi], origin[rider], now_s) + stand_s
        board_s = np.maximum(now_s + away_s, needs.earliest_s[rider])
        ride_s = roads.taking_s(origin[rider], destination[rider], board_s) - dwell_s
        free_s = board_s + ride_s + dwell_s + stand_s
        home_s = roads.home_s(destination[rider], duties.home[taxi], free_s)
        return away_s, board_s, ride_s, home_s + stand_s * (home_s > 0)

    def approach_s(taxi: Any, rider: Any, now_s: int) -> Any:
        """The time until the rider can board; infinite unless the taxi can serve and get home."""
        away_s, board_s, ride_s, home_s = job_s(taxi, rider, now_s)
        fits = (board_s <= needs.latest_s[rider]) & (ride_s <= needs.limit_s[rider])
        fits &= (needs.places[rider] <= duties.places[taxi]).all(-1)
        early_s = needs.due_s[rider] - board_s - ride_s
        fits &= (needs.due_s[rider] == NEVER_S) | ((early_s >= 0) & (early_s <= rules.max_wait_s))
        fits &= board_s + ride_s + home_s <= duties.end_s[taxi]
        km = roads.km[log.at[taxi], origin[rider]] + roads.km[origin[rider], destination[rider]]
        fits &= km + roads.km_home(destination[rider], duties.home[taxi]) <= log.left_km[taxi]
        return np.where(fits, away_s, np.inf)

    def send(taxi: int, rider: int, now_s: int) -> None:
        _, board_s, ride_s, _ = map(int, job_s(taxi, rider, now_s))
        arrive_s = board_s + ride_s
        log.drive(taxi, origin[rider], now_s)
        log.drive(taxi, destination[rider], board_s)
        log.vehicle[rider], log.board_s[rider], log.arrive_s[rider] = taxi, board_s, arrive_s
        idle[taxi] = waits[rider] = False
        heapq.heappush(events, (arrive_s + dwell_s + int(needs.stand_s[rider]), _FREED, taxi))

    def freed(taxi: int, now_s: int) -> None:
        riders = np.flatnonzero(waits)
        waits[riders] = needs.latest_s[riders] >= now_s
        others_idle = (idle & (duties.end_s > now_s)).any()
        from_s = (needs.best_s if others_idle else needs.earliest_s)[riders]
        away_s = approach_s(taxi, riders, now_s)
        cost = np.where(
            now_s + away_s >= from_s, away_s + _RIDE_WEIGHT * needs.ride_s[riders], np.inf
        )
        idle[taxi] = True
        if cost.min(initial=np.inf) < np.inf:
            send(taxi, riders[cost.argmin()], now_s)

    def called(rider: int, now_s: int) -> None:
        waits[rider], free = True, np.flatnonzero(idle)
        away_s, leave_s = approach_s(free, rider, now_s), int(needs.best_s[rider])
        if away_s.min(initial=np.inf) < np.inf:
            taxi, nearest_s = int(free[away_s.argmin()]), int(away_s.min())
            last_s = int(duties.end_s[taxi] - sum(job_s(taxi, rider, now_s)[2:]))
            leave_s = min(leave_s, last_s) - nearest_s
            if leave_s <= now_s:
                send(taxi, rider, now_s)
        elif service.substrate.traffic and leave_s <= now_s:
            leave_s = int(needs.latest_s[rider])
        if leave_s > now_s:
            heapq.heappush(events, (min(leave_s, now_s + _RETRY_S), _CALLED, rider))

    while events:
        now_s, kind, number = heapq.heappop(events)
        if kind == _FREED:
            freed(number, now_s)
        elif log.vehicle[number] < 0:
            called(number, now_s)
    log.drive_home()
    return log.outcome()


def _watched_taxis(day: RivalDay) -> RivalOutcome:
    """The same choices, made in rounds for the taxis that are expected to be free by the next."""
    from scipy.optimize import linear_sum_assignment

    fleet, roads, dwell_s = DisruptedFleet(day, shared=False), day.roads, day.service.rules.dwell_s
    needs, stops = fleet.riders.needs, fleet.riders.stop
    for now_s in range(day.service.start_s, int(needs.latest_s.max(initial=0)) + 1, ROUND_S):
        fleet.drive_until(now_s)
        if not len(riders := fleet.waiting(now_s)):
            continue
        routes = fleet.as_routes()
        ending = (routes.events == NO_EVENT) | (stops[routes.events] == routes.stop[:, None])
        free = ending.all(1) & routes.places.any(1) & (now_s < routes.end_s)
        free = np.flatnonzero(free & (routes.arrive_s < now_s + _FREE_SOON_S))
        leave_s = routes.arrive_s[free, None] + dwell_s
        board_s = leave_s + roads.taking_s(routes.stop[free, None], stops[2 * riders], leave_s)
        from_s = (needs.best_s if len(free) > 1 else needs.earliest_s)[riders]
        due = board_s.min(0, initial=NEVER_S) + _RETRY_S >= from_s
        row, column = np.nonzero(due & (board_s <= needs.latest_s[riders]))
        if not len(row):
            continue
        added, longer = insert(routes, free[row], riders[column], fleet.costing)
        pair, fits = np.full(board_s.shape, -1), np.flatnonzero(added < np.inf)
        pair[row[fits], column[fits]] = fits
        cost = np.where(pair < 0, NEVER_S, board_s + _RIDE_WEIGHT * needs.ride_s[riders])
        for chosen in pair[linear_sum_assignment(cost)]:
            if chosen >= 0:
                fleet.assign(free[row[chosen]], longer.events[chosen])
    return fleet.finish()


def taxis_needed(days: Callable[[int], RivalDay], riders: int, guess: int, most: int) -> int | None:
    """The fewest taxis that serve so many requests, by bisection. None if `most` do not."""

    def enough(fleet: int) -> bool:
        own = days(fleet)
        if rider_limits(own).possible.sum() < riders:  # which is much quicker to count
            return False
        return served(own.service, own.requests, taxis(own), own.wishes).sum() >= riders

    short, fleet = 0, min(guess, most)
    while not enough(fleet):
        if fleet == most:
            return None
        short, fleet = fleet, min(2 * fleet, most)
    while fleet - short > 1:
        middle = (short + fleet) // 2
        short, fleet = (short, middle) if enough(middle) else (middle, fleet)
    return fleet
