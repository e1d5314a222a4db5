"""The figures of a run, all derived from its timetable and its journeys."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests
from od2n_jax.network.timetable import Timetable
from od2n_jax.transit.journeys import Journeys, Reason, row_loads
from od2n_jax.transit.service import Service

CAR_KMH = 11.4
WALK_KMH = 4.3

_DECIMALS = 6
_STATISTICS: dict[str, Callable[[NDArray[Any]], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "p90": partial(np.percentile, q=90),
}


def indicators(
    service: Service, requests: Requests, timetable: Timetable, journeys: Journeys
) -> dict[str, Any]:
    """Flat keys for summary.json. A figure over no riders is None."""
    served, rides = journeys.served, journeys.rides
    distance_km = service.substrate.distance_km.astype(np.float64)
    moves = timetable.from_stop != timetable.to_stop
    on_s, off_s = timetable.depart_s[rides.first_row], timetable.arrive_s[rides.last_row]
    in_vehicle_s = np.bincount(rides.request, off_s - on_s, minlength=len(served))[served]
    figures: dict[str, Any] = {
        "requests": len(served),
        "served": int(served.sum()),
        "service_rate": float(served.mean()) if len(served) else None,
    }
    for reason in Reason:
        figures[f"unserved_{reason.name.lower()}"] = int((journeys.reason == reason).sum())
    for name, until_s in (("wait", journeys.board_s), ("trip", journeys.arrive_s)):
        minutes = (until_s - requests.time_s)[served] / 60
        for statistic in _STATISTICS:
            figures[f"{statistic}_{name}_min"] = _over(minutes, statistic)

    # Appendix C-C2: time in vehicles over the time of a direct trip, averaged over riders.
    direct_km = distance_km[requests.origin, requests.destination][served]
    hours_per_km = in_vehicle_s[direct_km > 0] / 3600 / direct_km[direct_km > 0]
    vehicle_s = len(service.depots) * (service.end_s - service.start_s)
    in_window_s = np.minimum(off_s, service.end_s) - np.minimum(on_s, service.end_s)
    return figures | {
        "mean_in_vehicle_min": _over(in_vehicle_s / 60),
        "mean_transfers": _over(journeys.transfers[served]),
        "direct_share": _over(journeys.transfers[served] == 0),
        "most_transfers": int(journeys.transfers.max(initial=0)),
        # Proposition 8, whose N_served * T_in-vehicle is the riders' total time in vehicles.
        "mean_occupancy": _rounded(in_vehicle_s.sum() / vehicle_s),
        "window_occupancy": _rounded(in_window_s.sum(dtype=np.int64) / vehicle_s),
        "peak_occupancy": int(row_loads(timetable, rides).max(initial=0)),
        "stretch_car": _over(hours_per_km * CAR_KMH),
        "stretch_walk": _over(hours_per_km * WALK_KMH),
        "vehicle_km": _rounded(distance_km[timetable.from_stop, timetable.to_stop][moves].sum()),
        "decisions": len(moves),
        "holds": int((~moves).sum()),
    }


def _over(values: NDArray[Any], statistic: str = "mean") -> float | None:
    return _rounded(_STATISTICS[statistic](values)) if len(values) else None


def _rounded(value: Any) -> float:
    return round(float(value), _DECIMALS)
