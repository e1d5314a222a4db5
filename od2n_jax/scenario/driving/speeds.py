"""Driving times checked against the distances between their stops."""

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.pairs import Entries
from od2n_jax.inputs.reading import Harm, Reading, counted
from od2n_jax.inputs.roads.drives import states_unit
from od2n_jax.inputs.roads.travel_times import between
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.runtime.errors import InputError

FASTEST_KMH = 120
"""Times that imply a higher typical speed show that coordinates are not to scale."""

_SLOWEST_KMH = 3
_HOPELESS_S = 3600  # for a typical leg
_BRIEFEST_CITY_S = 300  # for all but the longest few legs of a drawn network
# One leg is out of line if it is this many times faster or slower than most, and not short.
_ODD, _ODD_KM, _ODD_S = 15, 1, 3600


def is_to_scale(
    entries: Entries,
    drive_s: NDArray[np.float64],
    distance_km: NDArray[np.float64],
    stops: Stops,
    unit: str | None,
    reading: Reading,
) -> bool:
    """Whether the coordinates are places. Times that look to be in another unit are reported."""
    legs = np.isfinite(drive_s) & (drive_s > 0) & ~np.eye(len(stops), dtype=bool)
    if stops.drawn or not legs.any():
        return not stops.drawn
    leg_s, km = drive_s[legs], distance_km[legs]
    kmh = km / np.ceil(leg_s) * 3600
    typical_kmh = float(np.median(kmh))
    read = f"Read as {unit or entries.role}, the times in {entries.label} mean a typical speed of"
    if 0 < typical_kmh < _SLOWEST_KMH:
        doubt = (
            f"{read} {typical_kmh:.2g} km/h between the stops. If they are in another unit, name "
            "it, as in --time-unit seconds."
        )
        if unit is None and not states_unit(entries) and np.median(leg_s) > _HOPELESS_S:
            raise InputError(doubt)
        reading.warn(Harm.VOID, doubt)
    elif typical_kmh > FASTEST_KMH:
        if np.median(leg_s) < 60 and np.quantile(leg_s, 0.9) < _BRIEFEST_CITY_S:
            reading.warn(
                Harm.VOID,
                f"{read} {typical_kmh:,.0f} km/h between the stops, and a typical leg of "
                f"{np.median(leg_s):.2g} s. If they are in another unit, name it, as in "
                f"--time-unit {'minutes' if (unit or entries.role) == 'seconds' else 'hours'}.",
            )
    elif typical_kmh:
        odd = (kmh > max(_ODD * typical_kmh, 2 * FASTEST_KMH)) & (km > _ODD_KM)
        odd |= (kmh < typical_kmh / _ODD) & (leg_s > _ODD_S)
        for i in np.flatnonzero(odd)[:1]:
            reading.warn(
                Harm.PARTIAL,
                f"{entries.label} has {counted(int(odd.sum()), 'drive')} far from the typical "
                f"{typical_kmh:.0f} km/h, as {kmh[i]:,.1f} km/h "
                f"{between(stops, *np.argwhere(legs)[i])}. Correct the time, or the place in "
                "--stops.",
            )
    return 0 < typical_kmh <= FASTEST_KMH
