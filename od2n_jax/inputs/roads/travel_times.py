"""A table of the driving time from every stop to every other."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.pairs import Entries
from od2n_jax.inputs.reading import Harm, Reading, counted, listed, quoted
from od2n_jax.inputs.roads.drives import Drives, read_drives
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.runtime.errors import InputError


def drives_between_stops(entries: Entries, stops: Stops) -> Drives:
    origin, destination = ends = entries.ends(stops)
    used = (origin != NO_STOP) & (destination != NO_STOP) & (origin != destination)
    return read_drives(entries, ends, used, stops)


def travel_times_s(entries: Entries, stops: Stops, reading: Reading) -> NDArray[np.float64]:
    """[V, V], infinite where there is no route. A pair not listed takes as long as its way back."""
    label = entries.label
    if entries.form == "tntp":
        raise InputError(f"{label} is a network of links. Give it as --links.")
    entries.leave_out_unknown(stops, np.minimum(*entries.ends(stops)) == NO_STOP, True, reading)
    drives = drives_between_stops(entries, stops)
    timed = np.isfinite(drives.seconds)
    reading.note(
        f"Travel times: {counted(timed.sum(), 'pair')} from {label} ({entries.described})."
    )
    drive_s, given = np.full((len(stops),) * 2, np.inf), np.eye(len(stops), dtype=bool)
    np.minimum.at(drive_s, (drives.origin, drives.destination), drives.seconds)
    given[drives.origin, drives.destination] = True
    _check_repeats(label, drives, drive_s, stops)

    if not _is_half(drive_s):
        mirrored = ~given & given.T
        _doubt_mirroring(label, given, stops, reading)
    else:
        mirrored = np.isinf(drive_s) & np.isfinite(drive_s.T)
    if mirrored.any():
        reading.note(
            f"{label}: {counted(mirrored.sum(), 'pair takes', 'pairs take')} the time of the way "
            "back."
        )
    drive_s = np.where(mirrored, drive_s.T, drive_s)
    np.fill_diagonal(drive_s, 0)
    if len(lacking := np.argwhere(~given & ~given.T)):
        raise InputError(
            f"{label} has no time {between(stops, *lacking[0])}, and lacks "
            f"{counted(len(lacking), 'pair')} in all. Add them, with an empty time where there is "
            "no route or, if vehicles may use only the pairs listed, give the file as --links."
        )
    if len(closed := np.argwhere(np.isinf(drive_s))):
        reading.note(
            f"{label}: a blank, a zero or a marker means no route for "
            f"{counted(len(closed), 'pair')}, as {between(stops, *closed[0])}."
        )
    return drive_s


def between(stops: Stops, origin: int, destination: int) -> str:
    return f"from stop {quoted(stops.ids[origin])} to {quoted(stops.ids[destination])}"


def _is_half(drive_s: NDArray[np.float64]) -> bool:
    """Whether no pair has a time both ways, as when one triangle of a matrix is blank or zero."""
    timed = np.isfinite(drive_s) & (drive_s > 0)
    return not (timed & timed.T).any()


def _check_repeats(label: str, drives: Drives, drive_s: NDArray[np.float64], stops: Stops) -> None:
    """A stop with several ids may well have several times, of which the least counts."""
    one_id = ~np.isin(stops.ids, [alias.stop_id for alias in stops.merged_stops])
    differs = np.isfinite(drives.seconds) & one_id[drives.origin] & one_id[drives.destination]
    differs &= drives.seconds != drive_s[drives.origin, drives.destination]
    for i in np.flatnonzero(differs)[:1]:
        origin, destination = drives.origin[i], drives.destination[i]
        rows = drives.row[(drives.origin == origin) & (drives.destination == destination)]
        raise InputError(
            f"{label}, rows {listed(rows.tolist())}: different times "
            f"{between(stops, origin, destination)}. Keep one row for each pair."
        )


def _doubt_mirroring(label: str, given: NDArray[np.bool_], stops: Stops, reading: Reading) -> None:
    """Some routers leave out the pairs that have no route."""
    one_way = (given.sum(0) == 1) | (given.sum(1) == 1)
    others = given[np.ix_(~one_way, ~one_way)]
    if one_way.any() and len(others) > 2 and others.all():
        reading.warn(
            Harm.PARTIAL,
            f"{label} lists every pair both ways, but only one direction for the stops "
            f"{listed([stops.ids[i] for i in np.flatnonzero(one_way)])}, which take the time of "
            "the way back. If there is no route the other way, give the file as --links.",
        )


def drive_frame(stops: Stops, substrate: Substrate) -> pl.DataFrame:
    """A table that `--travel-times` reads, with empty cells where there is no way."""
    ids = pl.Series(stops.ids, dtype=pl.String)
    origin, destination = pairs = np.nonzero(~np.eye(len(stops), dtype=bool))
    leg_s = substrate.leg_s[pairs].astype(np.int64)
    # Rounded down, since the reader rounds up to a second.
    minutes, km = leg_s * 1000 // 60 / 1000, substrate.distance_km[pairs].astype(float).round(3)
    return pl.DataFrame(
        {
            "from_stop": ids.gather(origin),
            "to_stop": ids.gather(destination),
            "minutes": np.where(leg_s < UNLIMITED, minutes, np.nan),
            "km": np.where(leg_s < UNLIMITED, km, np.nan),
        },
        nan_to_null=True,
    )
