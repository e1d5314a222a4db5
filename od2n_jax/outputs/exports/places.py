"""Whether a run's coordinates are places on the Earth, going by its own files."""

import numpy as np

from od2n_jax.network.substrate import great_circle_km
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.scenario.driving.roads import FASTEST_KMH

DRAWN = "The coordinates of this run's stops are drawing positions, not places"
_ROUNDING_KM = 0.002


def are_drawn(record: RunRecord) -> bool:
    """Such a run measured its riders' distances by the driving times, and not by the stops."""
    settings, (lat, lon) = record.summary["settings"], (record.stops.lat, record.stops.lon)
    if not (settings.get("links") or settings.get("travel_times")):
        return False

    def apart_km(here: np.ndarray, there: np.ndarray) -> np.ndarray:
        return np.asarray(great_circle_km(lat[here], lon[here], lat[there], lon[there]))

    riders, rows = record.riders, record.timetable
    straight_km = apart_km(riders["origin"].to_numpy(), riders["destination"].to_numpy())
    measured_km = riders["distance_km"].to_numpy()
    if not np.array_equal(measured_km, straight_km):
        return not np.allclose(measured_km, straight_km, rtol=1e-3, atol=_ROUNDING_KM)
    # The first release stored no distances, so the speeds must tell.
    kmh = 3600 * apart_km(rows.from_stop, rows.to_stop) / (rows.arrive_s - rows.depart_s)
    moves = rows.from_stop != rows.to_stop
    return bool(moves.any() and not 0 < np.median(kmh[moves]) <= FASTEST_KMH)
