"""The published legs and holds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Row(NamedTuple):
    """One row of a Timetable, which may be only tentative."""

    vehicle: int
    from_stop: int
    to_stop: int
    depart_s: int
    arrive_s: int


class PublishedLeg(NamedTuple):
    """A row that riders can book."""

    vehicle: int
    from_stop: int
    to_stop: int
    depart_s: int
    arrive_s: int
    decided_s: int
    id: int  # how many were published before it. It stays, whatever is forgotten or stored

    @property
    def row(self) -> Row:
        return Row._make(self[:5])


class Timetable(NamedTuple):
    """N rows in the order of their decisions: by departure, then by vehicle.

    Where a desk publishes them, that order holds among the rows that it publishes together.
    """

    vehicle: NDArray[np.int32]  # [N]
    from_stop: NDArray[np.int32]  # [N]
    to_stop: NDArray[np.int32]  # [N], equal to from_stop in a hold
    depart_s: NDArray[np.int32]  # [N]
    arrive_s: NDArray[np.int32]  # [N]


def timetable_of(rows: Iterable[Row | PublishedLeg]) -> Timetable:
    return Timetable(*np.array([row[:5] for row in rows], np.int32).reshape(-1, 5).T.copy())


def no_timetable() -> Timetable:
    return timetable_of([])


class VehicleCalls(NamedTuple):
    """The C stops of one vehicle in turn. Holds and dwell lie between arrival and departure."""

    vehicle: int
    stop: NDArray[np.int32]  # [C]
    arrive_s: NDArray[np.int32]  # [C] at the first stop, when the vehicle starts
    depart_s: NDArray[np.int32]  # [C] at the last, when its timetable ends


def vehicle_calls(timetable: Timetable) -> Iterator[VehicleCalls]:
    """Of each vehicle that ever moves."""
    order = np.argsort(timetable.vehicle, stable=True)
    for rows in np.split(order, np.flatnonzero(np.diff(timetable.vehicle[order])) + 1):
        legs = rows[timetable.from_stop[rows] != timetable.to_stop[rows]]
        if len(legs):
            yield VehicleCalls(
                int(timetable.vehicle[rows[0]]),
                np.append(timetable.from_stop[rows[0]], timetable.to_stop[legs]),
                np.append(timetable.depart_s[rows[0]], timetable.arrive_s[legs]),
                np.append(timetable.depart_s[legs], timetable.arrive_s[rows[-1]]),
            )
