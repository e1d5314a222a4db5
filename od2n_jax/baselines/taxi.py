"""Taxis: one rider at a time, straight to the destination."""

import heapq
from collections.abc import Callable

import numpy as np

from od2n_jax.baselines.outcome import Outcome, last_boarding_s, served
from od2n_jax.baselines.roads import Roads
from od2n_jax.demand.requests import Requests
from od2n_jax.planners.service import Service

# A taxi weighs the drive to a rider against this share of the ride, as short rides serve more.
_RIDE_WEIGHT = 1.0


def taxis(service: Service, requests: Requests, roads: Roads) -> Outcome:
    """A new request takes the nearest idle taxi, and a freed taxi the rider it finishes soonest."""
    rules, (time_s, origin, destination) = service.rules, requests
    latest_s = last_boarding_s(service, requests)
    ride_s = roads.drive_s[origin, destination] - rules.dwell_s
    board_s, arrive_s = np.full((2, len(time_s)), -1)
    at, idle = service.depots.copy(), np.ones(len(service.depots), bool)
    waits = np.zeros(len(time_s), bool)
    freed: list[tuple[int, int]] = []  # when a taxi can leave again, and which
    km = 0.0

    def send(taxi: int, rider: int, now_s: int) -> None:
        nonlocal km
        board_s[rider] = now_s + roads.drive_s[at[taxi], origin[rider]]
        arrive_s[rider] = board_s[rider] + ride_s[rider]
        km += roads.way_km(at[taxi], origin[rider]) + roads.way_km(
            origin[rider], destination[rider]
        )
        at[taxi], idle[taxi], waits[rider] = destination[rider], False, False
        heapq.heappush(freed, (arrive_s[rider] + rules.dwell_s, taxi))

    def free_until(until_s: float) -> None:
        while freed and freed[0][0] <= until_s:
            now_s, taxi = heapq.heappop(freed)
            oldest = np.searchsorted(latest_s, now_s)
            riders = oldest + np.flatnonzero(waits[oldest:])
            away_s = roads.drive_s[at[taxi], origin[riders]]
            cost = np.where(
                now_s + away_s <= latest_s[riders], away_s + _RIDE_WEIGHT * ride_s[riders], np.inf
            )
            idle[taxi] = True
            if cost.min(initial=np.inf) < np.inf:
                send(taxi, riders[cost.argmin()], now_s)

    for rider in np.flatnonzero(ride_s <= rules.max_ride_s).tolist():
        free_until(time_s[rider])
        waits[rider] = True
        away_s = np.where(idle, roads.drive_s[at, origin[rider]], np.inf)
        if time_s[rider] + away_s.min() <= latest_s[rider]:
            send(int(away_s.argmin()), rider, time_s[rider])
    free_until(np.inf)
    return Outcome(board_s, arrive_s, km)


def taxis_needed(
    service: Service,
    requests: Requests,
    roads: Roads,
    depots: Callable[[int], np.ndarray],
    riders: int,
    most: int,
) -> int | None:
    """The fewest taxis that serve so many riders, by bisection. None if `most` do not."""

    def enough(fleet: int) -> bool:
        larger = service._replace(depots=depots(fleet))
        return served(larger, requests, taxis(larger, requests, roads)).sum() >= riders

    short, fleet = 0, min(len(service.depots), most)
    while not enough(fleet):
        if fleet == most:
            return None
        short, fleet = fleet, min(2 * fleet, most)
    while fleet - short > 1:
        middle = (short + fleet) // 2
        short, fleet = (short, middle) if enough(middle) else (middle, fleet)
    return fleet
