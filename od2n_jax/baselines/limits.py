"""When each rider can be carried and each vehicle can drive, for rivals that make no changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.roads import NO_HOME, Roads
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, plain_wishes
from od2n_jax.network.disruptions import Disruptions
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Service
from od2n_jax.routing.router import fit_a_vehicle, ride_limits_s

# A booking is taken up this long before it can board, or sooner if the drive there can be longer.
_LOOK_AHEAD_S = 1800
# A rider who must arrive by a time is fetched late, but with up to this much in hand.
_RESERVE_S = 600
_TIMES_TRIED = 7  # within a wait, at which the direct ride is timed

Array = NDArray[np.int32]


class Mishaps(NamedTuple):
    """What goes wrong on a day. A rival may be given only some of the day's requests."""

    disruptions: Disruptions
    absent: NDArray[np.bool_]  # [R]


class RivalDay(NamedTuple):
    """What every rival is given."""

    service: Service
    requests: Requests
    roads: Roads
    wishes: Wishes | None = None
    mishaps: Mishaps | None = None  # for its vehicles and the judge, and never its dispatcher


class RiderLimits(NamedTuple):
    """R requests, K kinds of place. No route makes a boarding from `earliest_s` on too early."""

    opens_s: Array  # [R] when a dispatcher takes it up: never before the request
    earliest_s: Array  # [R]
    best_s: Array  # [R] the boarding to aim for, if a vehicle has time to spare
    latest_s: Array  # [R]
    due_s: Array  # [R] or NEVER_S
    places: Array  # [R, K]
    ride_s: Array  # [R] direct, in the usual traffic of its time
    limit_s: Array  # [R] the longest ride
    stand_s: Array  # [R] how much longer a vehicle stands at each end
    possible: NDArray[np.bool_]  # [R] whether any vehicle could ever carry it


class WorkingHours(NamedTuple):
    """F vehicles. Without shifts they have no home and no end."""

    start_s: Array  # [F] the first departure
    end_s: Array  # [F]
    home: Array  # [F] a stop, or NO_HOME
    places: Array  # [F, K]
    range_km: NDArray[np.float64]  # [F]


def last_boarding_s(service: Service, wishes: Wishes) -> NDArray[np.int64]:
    """[R] when each wait runs out. Nobody boards after the timetable would have ended."""
    waited_s = wishes.ready_s.astype(np.int64) + service.rules.max_wait_s
    last_s = service.last_s - 1
    return np.minimum(np.where(wishes.due_s < NEVER_S, wishes.due_s, waited_s), last_s)


def places_and_stands_s(service: Service, wishes: Wishes) -> tuple[Array, Array]:
    """[R, K] what each request takes up, and [R] how much longer a vehicle stands for it."""
    places = np.column_stack([wishes.party - wishes.wheelchairs, wishes.wheelchairs])
    return places, np.where(wishes.wheelchairs > 0, service.terms.wheelchair_s, 0)


def rider_limits(day: RivalDay) -> RiderLimits:
    service, requests, roads, wishes = day[:4]
    rules, wishes = service.rules, wishes or plain_wishes(requests)
    ready_s, due_s, *_ = wishes
    by, last_s = due_s < NEVER_S, last_boarding_s(service, wishes)
    ends = requests.origin, requests.destination
    until_s = np.where(by, due_s - roads.drive_s[ends], last_s)
    from_s = np.where(by, np.maximum(ready_s, until_s - rules.max_wait_s), ready_s)
    # Traffic may change while a rider waits.
    tried_s = np.linspace(from_s, until_s, _TIMES_TRIED, dtype=np.int64)
    rides_s = np.broadcast_to(roads.taking_s(*ends, tried_s) - rules.dwell_s, tried_s.shape)
    least_s, ride_s = np.sort(rides_s, axis=0)[[0, _TIMES_TRIED // 2]]
    earliest_s = np.where(by, np.maximum(ready_s, due_s - rules.max_wait_s - ride_s), ready_s)
    latest_s = np.where(by, np.minimum(last_s, due_s - least_s), last_s)
    aim_s = np.minimum(last_s, due_s - ride_s)
    best_s = np.where(by, aim_s - np.minimum((aim_s - earliest_s) // 3, _RESERVE_S), earliest_s)
    farthest_s = np.where(roads.drive_s < UNLIMITED, roads.drive_s, 0).max(0)[requests.origin]
    limit_s = ride_limits_s(service.substrate, rules, requests, wishes)
    places, stand_s = places_and_stands_s(service, wishes)
    ahead_s = np.maximum(farthest_s + stand_s, _LOOK_AHEAD_S)
    opens_s = np.maximum(earliest_s - ahead_s, requests.time_s).clip(service.start_s)
    possible = (least_s <= limit_s) & fit_a_vehicle(wishes, service.fleet.places)
    possible &= np.maximum(earliest_s, service.start_s) <= latest_s
    fields = opens_s, earliest_s, best_s, latest_s, due_s, places, ride_s, limit_s, stand_s
    return RiderLimits._make([*(np.array(field, np.int32) for field in fields), possible])


def working_hours(service: Service) -> WorkingHours:
    fleet = service.fleet
    home = fleet.depots if fleet.rostered else np.full_like(fleet.depots, NO_HOME)
    range_km = fleet.range_m / 1000
    return WorkingHours(service.first_departures_s, fleet.end_s, home, fleet.places, range_km)


def vehicles_at_once(service: Service) -> int:
    """The most that are on duty together."""
    start_s, end_s, *_ = working_hours(service)
    return max(1, int(((start_s <= start_s[:, None]) & (start_s[:, None] < end_s)).sum(1).max()))
