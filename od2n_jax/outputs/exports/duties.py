"""What each driver does: the stops in turn, and who gets on and off at them."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.timetable import VehicleCalls, vehicle_calls
from od2n_jax.outputs.store.record import RunRecord

_WORD = re.compile(r"\b[^\W\d_]{3,}\b")


class Duty(NamedTuple):
    """The C calls of one shift, or of one vehicle where there are no shifts."""

    vehicle_id: str
    stop: NDArray[np.int32]  # [C]
    arrive_s: NDArray[np.int32]  # [C] at the first stop, when the duty begins
    depart_s: NDArray[np.int32]  # [C] at the last, when it ends
    off: NDArray[np.int64]  # [C] people
    on: NDArray[np.int64]  # [C] people
    wheelchairs: NDArray[np.int64]  # [C] on board when it leaves


def duties(record: RunRecord) -> list[Duty]:
    """Vehicle by vehicle, and each one's in order of time. One that never moves has one call."""
    timetable, rides = record.timetable, record.rides
    sizes = record.riders.select("party", "wheelchairs").to_numpy()[rides.request]
    moving = {calls.vehicle: calls for calls in vehicle_calls(timetable)}

    def standing(shift: int) -> VehicleCalls:
        rows = np.flatnonzero(timetable.vehicle == shift)
        ends_s = timetable.depart_s[rows[:1]], timetable.arrive_s[rows[-1:]]
        return VehicleCalls(shift, timetable.from_stop[rows[:1]], *ends_s)

    found = []
    for shift in np.unique(timetable.vehicle).tolist():
        calls = moving.get(shift) or standing(shift)
        own = timetable.vehicle[rides.first_row] == shift
        off, on, chairs_off, chairs_on = (
            np.bincount(np.searchsorted(calls_s, rides_s), size, len(calls_s)).astype(int)
            for size in sizes[own].T
            for calls_s, rides_s in (
                (calls.arrive_s, timetable.arrive_s[rides.last_row[own]]),
                (calls.depart_s, timetable.depart_s[rides.first_row[own]]),
            )
        )
        wheelchairs = (chairs_on - chairs_off).cumsum()
        found.append(Duty(str(record.vehicle_ids[shift]), *calls[1:], off, on, wheelchairs))
    order = {name: at for at, name in enumerate(dict.fromkeys(map(str, record.vehicle_ids)))}
    return sorted(found, key=lambda duty: (order[duty.vehicle_id], duty.arrive_s[0]))


def stop_label(stop_id: str, name: str | None) -> str:
    """An id with a word in it, such as "Market", does for a name. A code such as "17" does not."""
    if name and name != stop_id:
        return name
    return stop_id if _WORD.search(stop_id) else f"Stop {stop_id}"


def stop_labels(stops: Stops) -> list[str]:
    """What people call each stop, with its id where two would be called the same."""
    labels = [*map(stop_label, stops.ids, stops.names)]
    uses = Counter(labels)
    return [
        label if uses[label] == 1 or label == id_ else f"{label} ({id_})"
        for id_, label in zip(stops.ids, labels, strict=True)
    ]
