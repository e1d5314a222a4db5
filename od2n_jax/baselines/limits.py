"""When each rider can be carried and each vehicle can drive, for rivals that make no changes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.roads import Roads
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, plain_wishes
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Service

NO_HOME = -1
# A booking is taken up this long before it can board, or sooner if the drive there can be longer.
_LOOK_AHEAD_S = 1800
# A rider who must arrive by a time is fetched late, but with up to this much in hand.
_RESERVE_S = 600

Array = NDArray[np.int32]


class RivalDay(NamedTuple):
    """What every rival is given."""

    service: Service
    requests: Requests
    roads: Roads
    wishes: Wishes | None = None


class RiderLimits(NamedTuple):
    """R requests. A boarding from `earliest_s` on is never too early, whatever the route."""

    opens_s: Array  # [R] when a dispatcher takes it up: never before the request
    earliest_s: Array  # [R]
    best_s: Array  # [R] the boarding to aim for, if a vehicle has time to spare
    latest_s: Array  # [R]
    due_s: Array  # [R] or NEVER_S
    party: Array  # [R]
    ride_s: Array  # [R] direct
    possible: NDArray[np.bool_]  # [R] whether any vehicle could ever carry it


class WorkingHours(NamedTuple):
    """F vehicles. Without shifts they have no home and no end."""

    start_s: Array  # [F] the first departure
    end_s: Array  # [F]
    home: Array  # [F] a stop, or NO_HOME
    seats: Array  # [F]


def last_boarding_s(service: Service, wishes: Wishes) -> NDArray[np.int64]:
    """[R] when each wait runs out. Nobody boards after the timetable would have ended."""
    waited_s = wishes.ready_s.astype(np.int64) + service.rules.max_wait_s
    last_s = service.last_s - 1
    return np.minimum(np.where(wishes.due_s < NEVER_S, wishes.due_s, waited_s), last_s)


def rider_limits(day: RivalDay) -> RiderLimits:
    service, requests, roads, wishes = day
    rules, wishes = service.rules, wishes or plain_wishes(requests)
    ready_s, due_s, party, _ = wishes
    by, last_s = due_s < NEVER_S, last_boarding_s(service, wishes)
    ends = requests.origin, requests.destination
    around_s = np.where(by, due_s - roads.drive_s[ends], ready_s)
    ride_s = roads.taking_s(*ends, around_s) - rules.dwell_s
    # Traffic may ease while a rider waits.
    least_s = np.minimum(ride_s, roads.taking_s(*ends, last_s) - rules.dwell_s)
    earliest_s = np.where(by, np.maximum(ready_s, due_s - rules.max_wait_s - ride_s), ready_s)
    latest_s = np.where(by, np.minimum(last_s, due_s - ride_s), last_s)
    reserve_s = np.minimum((latest_s - earliest_s) // 3, _RESERVE_S)
    best_s = np.where(by, latest_s - reserve_s, earliest_s)
    farthest_s = np.where(roads.drive_s < UNLIMITED, roads.drive_s, 0).max(0)[requests.origin]
    opens_s = np.maximum(earliest_s - np.maximum(farthest_s, _LOOK_AHEAD_S), requests.time_s)
    possible = (least_s <= rules.max_ride_s) & (party <= service.fleet.seats.max())
    possible &= np.maximum(earliest_s, service.start_s) <= latest_s
    opens_s = np.maximum(opens_s, service.start_s)
    fields = opens_s, earliest_s, best_s, latest_s, due_s, party, ride_s
    return RiderLimits._make([*(np.asarray(field, np.int32) for field in fields), possible])


def working_hours(service: Service) -> WorkingHours:
    fleet = service.fleet
    home = fleet.depots if fleet.rostered else np.full_like(fleet.depots, NO_HOME)
    return WorkingHours(service.first_departures_s, fleet.end_s, home, fleet.seats)


def way_home_s(drive_s: Array, stop: Any, home: Any) -> Any:
    """From arrival to arrival; nothing for a vehicle that has no home. The arguments broadcast."""
    return np.where(home == NO_HOME, 0, drive_s[stop, home])


def vehicles_at_once(service: Service) -> int:
    """The most that are on duty together."""
    start_s, end_s, _, _ = working_hours(service)
    return max(1, int(((start_s <= start_s[:, None]) & (start_s[:, None] < end_s)).sum(1).max()))
