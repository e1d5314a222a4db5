"""RidePy's insertion dispatcher on our requests and driving times. It needs the `ridepy` extra."""

from typing import NamedTuple

import numpy as np

from od2n_jax.baselines.limits import RivalDay, rider_limits
from od2n_jax.baselines.logbook import Logbook
from od2n_jax.baselines.outcome import RivalOutcome, judge
from od2n_jax.baselines.pooling.ridepy_fleet import RestatedFleet, RidepyFleet, Space, WatchedFleet
from od2n_jax.baselines.roads import Roads
from od2n_jax.demand.days import draw_day
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.fleet import SEAT, WHEELCHAIR_SPACE
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Service

# Keeps the day that the windows are tuned on apart from the simulated day of the same seed.
_TUNING_SEED = 2**32
_WAIT_SHARES = (1.0, 0.8, 0.6, 0.4)
_ARRIVAL_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


class Windows(NamedTuple):
    """RidePy limits the pick-up and the delivery, both from being ready, and not the ride."""

    pickup_s: int
    delivery_s: int


def pool_by_ridepy(day: RivalDay, seed: int) -> RivalOutcome:
    """RidePy with the windows that serve most on a day drawn from the demand model."""
    space = graph_space(day.roads)
    windows = tuned_windows(day.service, day.roads, seed, space)
    since = "the request" if day.wishes is None else "the earliest boarding"
    note = (
        f"pick-up within {windows.pickup_s / 60:g} min and delivery within "
        f"{windows.delivery_s / 60:g} min of {since}, tuned on a simulated day; the run time "
        "includes the tuning"
    )
    if day.service.rules.detour_permille < UNLIMITED:
        note += "; a rider with a shorter ride limit is due so much sooner"
    note += "; its routes are mended by insertion when things go wrong" * bool(day.mishaps)
    return dispatch(day, windows, space)._replace(note=note)


def graph_space(roads: Roads) -> Space:
    """RidePy's graphs have no direction, so a link takes the longer of its two times."""
    from ridepy.util.spaces_cython import Graph

    leg_s = np.where((roads.leg_s < UNLIMITED) & (roads.drive_s.T < UNLIMITED), roads.leg_s, 0)
    leg_s = np.triu(np.maximum(leg_s, leg_s.T), 1)
    ends = np.nonzero(leg_s)
    stops = list(range(len(leg_s)))
    edges = list(zip(*(end.tolist() for end in ends), strict=True))
    return Space(Graph(stops, edges, leg_s[ends].astype(float).tolist(), velocity=1), stops)


def tuned_windows(service: Service, roads: Roads, seed: int, space: Space) -> Windows:
    """Search the delivery window, and then the pick-up window. No request of the day is used."""
    rules = service.rules
    day = draw_day(service.demand, _TUNING_SEED + seed, service.start_s, service.end_s)
    wait_s = min(rules.max_wait_s, 2 * rules.max_ride_s)
    rates: dict[Windows, float] = {}

    def rate(windows: Windows) -> float:
        if windows not in rates and len(day.time_s):
            outcome = dispatch(RivalDay(service, day, roads), windows, space)
            rates[windows] = judge(service, day, outcome)["service_rate"] or 0
        return rates.get(windows, 0)

    deliveries_s = [round(rules.max_ride_s + share * wait_s) for share in _ARRIVAL_SHARES]
    best = max((Windows(wait_s, delivery_s) for delivery_s in deliveries_s), key=rate)
    return max((best._replace(pickup_s=round(s * wait_s)) for s in _WAIT_SHARES), key=rate)


def dispatch(day: RivalDay, windows: Windows, space: Space) -> RivalOutcome:
    """Offer each request to RidePy's C++ dispatcher, when it is made or its booking draws near."""
    from ridepy.data_structures_cython import TransportationRequest

    service, requests, _, wishes, mishaps = day
    needs, places = rider_limits(day), space.locations
    start_s = service.start_s
    by = needs.due_s < NEVER_S
    delivery_s = windows.delivery_s - (service.rules.max_ride_s - needs.limit_s)
    from_s = np.clip(needs.due_s - delivery_s, needs.earliest_s, needs.latest_s)
    from_s = np.where(by, from_s, needs.earliest_s)
    latest_s = np.minimum(needs.latest_s, from_s + windows.pickup_s)
    due_s = np.minimum(needs.due_s, from_s + delivery_s)
    plain = wishes is None and not service.fleet.rostered
    plain &= bool(service.fleet.range_m.min() >= UNLIMITED)
    kind = WatchedFleet if mishaps else RidepyFleet if plain else RestatedFleet
    fleet = kind(day, needs.places[:, SEAT], space, Logbook(day))
    riders = np.argsort(needs.opens_s, kind="stable")
    offered = needs.possible & (needs.places[:, WHEELCHAIR_SPACE] == 0)
    for rider in riders[offered[riders]].tolist():
        # RidePy's clock starts at 0, and counts arrivals, from which a boarding is one dwell later.
        now_s = float(needs.opens_s[rider] - start_s)
        first_s = max(now_s, float(from_s[rider] - start_s - service.rules.dwell_s))
        fleet.drive_until(now_s)
        fleet.offer(
            TransportationRequest(
                rider,
                now_s,
                places[requests.origin[rider]],
                places[requests.destination[rider]],
                pickup_timewindow_min=first_s,
                pickup_timewindow_max=float(latest_s[rider] - start_s - service.rules.dwell_s),
                delivery_timewindow_min=first_s,
                delivery_timewindow_max=float(due_s[rider] - start_s),
            )
        )
    return fleet.finish()
