"""Whether coordinates can be degrees, for stops and for cells of population alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.reading import Harm, Reading
from od2n_jax.runtime.errors import InputError

SWAPPED = "swapped. Exchange latitude and longitude, in the file or with --columns"
_WIDEST_TOWN_DEGREES = 10
_ANTARCTICA_LAT = -60
_ARCTIC_LAT = 72


class Located(NamedTuple):
    """How messages speak of the places of a file."""

    label: str
    thing: str  # with which the roles of its coordinates begin
    crs_flag: str
    which: Callable[[int], str]  # the row and the name of one

    def refuse(
        self,
        lat: NDArray[np.float64],
        lon: NDArray[np.float64],
        faulty: NDArray[np.bool_],
        cause: str,
    ) -> None:
        for at in np.flatnonzero(faulty)[:1].tolist():
            raise InputError(
                f"{self.label}, {self.which(at)} has latitude {lat[at]:.10g} and longitude "
                f"{lon[at]:.10g}{cause}."
            )


def checked_degrees(
    places: Located, lat: NDArray[np.float64], lon: NDArray[np.float64], reading: Reading
) -> NDArray[np.float64]:
    """The longitudes, from -180 to 180."""

    def refuse(faulty: NDArray[np.bool_], cause: str) -> None:
        places.refuse(lat, lon, faulty, cause)

    label, thing, crs_flag, _ = places
    refuse(~np.isfinite(lat + lon), f", which is no place. Check its geometry, and {crs_flag}")
    if np.ptp(lon) < _WIDEST_TOWN_DEGREES and np.abs(lon).max() <= 360:
        lon = np.where(np.abs(lon) > 180, lon - 360 * np.sign(lon), lon)  # counted from 0 to 360
    implausible = (np.abs(lat) > 90) | (lat < _ANTARCTICA_LAT)
    refuse(implausible & (np.abs(lat) <= 180) & (np.abs(lon) <= 90), f", which look {SWAPPED}")
    refuse(
        ~((np.abs(lat) <= 90) & (np.abs(lon) <= 180)),
        ", which cannot be degrees. If they are projected, in feet or metres, name their "
        f"coordinate system, as in {crs_flag} EPSG:2263",
    )
    if np.hypot(np.median(lat), np.median(np.abs(lon))) > 30:
        refuse((lat == 0) & (lon == 0), ", far from the others. Give its position, or remove it")
    if np.median(lat) > _ARCTIC_LAT:
        reading.warn(
            Harm.WRONG,
            f"{label}: the {thing}s lie in the high Arctic. If latitude and longitude are swapped, "
            f"give --columns {thing}_lat=NAME,{thing}_lon=NAME.",
        )
    return lon
