"""The figures of a run, all derived from its timetable and its journeys."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.network.rules import WALK_KMH, Rules
from od2n_jax.network.timetable import Timetable
from od2n_jax.network.traffic import MILLION
from od2n_jax.planners.service import Service
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.journeys import Journeys, Reason, modes, row_loads, setting_off_s

CAR_KMH = 11.4
CHANGE_MIN = 10
"""What a change of vehicle counts for in `weighted_trip_min`."""

_DECIMALS = 6


def indicators(
    service: Service,
    requests: Requests,
    timetable: Timetable,
    journeys: Journeys,
    wishes: Wishes | None = None,
) -> dict[str, Any]:
    """Flat keys for summary.json. A figure over no riders is None."""
    drive_s = quickest_drives_s(service)[requests.origin, requests.destination]
    with np.errstate(invalid="ignore", divide="ignore"):
        return as_plain(measure(service, requests, timetable, journeys, drive_s, wishes))


def waits_and_trips_s(
    requests: Requests, wishes: Wishes | None, board_s: Any, arrive_s: Any
) -> tuple[Any, Any]:
    """[R] from being ready. For a rider who must arrive by a time, both run up to that time."""
    if wishes is None:
        return board_s - requests.time_s, arrive_s - requests.time_s
    ready_s, due_s, by = wishes.ready_s, wishes.due_s, wishes.due_s < NEVER_S
    due_s = np.maximum(due_s, arrive_s)  # on a day that goes wrong, some arrive after that time
    return (
        np.where(by, due_s - arrive_s, board_s - ready_s),
        np.where(by, due_s - board_s, arrive_s - ready_s),
    )


def weighted_trip_min(trip_min: Any, aboard_min: Any, changes: Any) -> Any:
    """Time outside a vehicle is spent waiting or walking, and counts twice."""
    return 2 * trip_min - aboard_min + CHANGE_MIN * changes


def quickest_drives_s(service: Service) -> NDArray[np.int32]:
    """[V, V] over the fleet's own legs without a halt or traffic; UNLIMITED past any ride."""
    substrate, most_s = service.substrate, service.rules.max_ride_s
    if substrate.traffic:
        most_s = most_s * MILLION // int(substrate.traffic.millionths.min()) + 1
    return shortest_rides_s(substrate._replace(traffic=None), Rules(max_ride_s=most_s))


def as_plain(measured: Mapping[str, Any]) -> dict[str, Any]:
    """What `measure` returns, as rounded Python numbers."""
    values = {name: np.asarray(value).item() for name, value in measured.items()}
    return {name: None if math.isnan(v) else round(v, _DECIMALS) for name, v in values.items()} | {
        "service_rate": values["served"] / values["requests"] if values["requests"] else None
    }


def measure(
    service: Service,
    requests: Requests,
    timetable: Timetable,
    journeys: Journeys,
    drive_s: Any,
    wishes: Wishes | None = None,
) -> dict[str, Any]:
    """The figures, from NumPy arrays or from traced ones in 64 bits. Padding is left out.

    `drive_s` [R] is each request's quickest drive. `stretch_drive` is against that, and
    `stretch_car` against the paper's car.
    """
    xp, served, rides = journeys.served.__array_namespace__(), journeys.served, journeys.rides
    asked, published = requests.time_s < NEVER_S, timetable.depart_s < NEVER_S
    distance_km = service.substrate.distance_km.astype(np.float64)
    moves = timetable.from_stop != timetable.to_stop
    riders = served.sum()

    def per_rider(values: Any) -> Any:
        return xp.where(served, values, 0).sum(dtype=np.float64) / riders

    figures = {"requests": asked.sum(), "served": riders, "service_rate": riders / asked.sum()}
    for reason in Reason:
        figures[f"unserved_{reason.name.lower()}"] = (
            asked & (journeys.reason == int(reason))
        ).sum()
    durations_s = waits_and_trips_s(requests, wishes, setting_off_s(journeys), journeys.arrive_s)
    for name, took_s in zip(("wait", "trip"), durations_s, strict=True):
        seconds = xp.where(served, took_s, NEVER_S)
        rising = xp.sort(xp.append(seconds, xp.asarray(NEVER_S)))
        figures[f"mean_{name}_min"] = per_rider(seconds) / 60
        for statistic, share in (("median", 0.5), ("p90", 0.9)):
            place = share * xp.maximum(riders - 1, 0)
            low, high = (rising[whole(place).astype(int)] for whole in (xp.floor, xp.ceil))
            minutes = (low + (high - low) * (place % 1)) / 60
            figures[f"{statistic}_{name}_min"] = xp.where(riders > 0, minutes, np.nan)

    # Rides of padding run from row -1 to row -1, and are made to last no time.
    on_s = timetable.depart_s[rides.first_row]
    off_s = xp.where(rides.last_row < 0, on_s, timetable.arrive_s[rides.last_row])
    passages, (by_fleet, by_lines) = journeys.passages, (served & of for of in modes(journeys))
    ride_s, rider = (
        (passages.ride_s, passages.rides.request) if passages else (off_s - on_s, rides.request)
    )
    ride_s = ride_s * served[rider]  # on a day that went wrong, others have ridden too
    in_vehicle_s = ride_s.sum(dtype=np.float64)
    in_window_s = xp.minimum(off_s, service.end_s) - xp.minimum(on_s, service.end_s)
    # Appendix C-C2: time in vehicles over the time of a direct trip, averaged over riders.
    direct_km = service.substrate.apart_km.astype(np.float64)[requests.origin, requests.destination]
    if passages:
        by_place = ~np.isnan(passages.direct_km)
        direct_km = np.where(by_place, passages.direct_km, direct_km)
        drive_s = np.where(by_place, passages.direct_s, drive_s).astype(np.int32)
    s_per_km = ride_s / xp.where(direct_km > 0, direct_km, np.inf)[rider]
    hours_per_km = s_per_km.sum() / 3600 / (served & (direct_km > 0)).sum()
    drive_s = service.substrate.taking_s(drive_s, True, journeys.board_s)
    drives = ride_s / xp.maximum(drive_s, 1).astype(np.float64)[rider]
    party = None if wishes is None else wishes.party
    loads, people = row_loads(timetable, rides, party), 1 if party is None else party[rides.request]
    km = distance_km[timetable.from_stop, timetable.to_stop] * moves
    row_s = timetable.arrive_s - timetable.depart_s
    # A vehicle is in service from its first departure to its last arrival.
    in_turn = xp.argsort(timetable.vehicle, stable=True)
    before, after = in_turn[:-1], in_turn[1:]
    follows = published[after] & (timetable.vehicle[before] == timetable.vehicle[after])
    dwells_s = xp.where(follows, timetable.depart_s[after] - timetable.arrive_s[before], 0)
    in_service_s = row_s.sum(dtype=np.float64) + dwells_s.sum(dtype=np.float64)
    # No row departs before the window opens.
    rows_within_s = xp.clip(service.end_s - timetable.depart_s, 0, row_s).astype(np.float64)
    dwells_within_s = xp.clip(service.end_s - timetable.arrive_s[before], 0, dwells_s)
    walked_m = passages.walks.metres[served[passages.walks.request]].sum() if passages else 0.0
    aboard_min, changes = in_vehicle_s / 60 / riders, per_rider(journeys.transfers)
    return figures | {
        "mean_in_vehicle_min": aboard_min,
        "mean_transfers": changes,
        "direct_share": per_rider(journeys.transfers == 0),
        "most_transfers": journeys.transfers.max(initial=0),
        # Proposition 8, whose N_served * T_in-vehicle is the riders' total time in vehicles.
        "mean_occupancy": ((off_s - on_s) * people).sum(dtype=np.float64) / service.duty_s,
        "window_occupancy": (in_window_s * people).sum(dtype=np.float64) / service.duty_s,
        "peak_occupancy": loads.max(initial=0),
        "stretch_car": hours_per_km * CAR_KMH,
        "stretch_drive": drives.sum() / riders,
        "stretch_walk": hours_per_km * WALK_KMH,
        "vehicle_km": km.sum(),
        "decisions": published.sum(),
        "holds": (published & ~moves).sum(),
        "empty_km": (km * (loads == 0)).sum(),
        "vehicle_hours": in_service_s / 3600,
        "driving_hours": (row_s * moves).sum(dtype=np.float64) / 3600,
        "passengers": asked.sum() if party is None else party.sum(),
        "passengers_served": riders if party is None else party[served].sum(),
        "served_fleet_only": (by_fleet & ~by_lines).sum(),
        "served_fixed_only": (by_lines & ~by_fleet).sum(),
        "served_both": (by_fleet & by_lines).sum(),
        "mean_walk_m": walked_m / riders,
        "weighted_trip_min": weighted_trip_min(figures["mean_trip_min"], aboard_min, changes),
        "fleet_passengers": by_fleet.sum() if party is None else party[by_fleet].sum(),
        "window_km": (km * rows_within_s / xp.maximum(row_s, 1)).sum(),
        "window_hours": (rows_within_s.sum() + dwells_within_s.sum(dtype=np.float64)) / 3600,
    }
