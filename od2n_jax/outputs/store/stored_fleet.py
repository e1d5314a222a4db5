"""From the vehicle ids in a run's files to the timetable's vehicles, one for each shift."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class StoredFleet(NamedTuple):
    """F vehicles of a timetable."""

    ids: Sequence[int | str]  # the user's text under shifts, and otherwise numbers
    start_s: NDArray[np.int32]  # [F]

    def shift_at(self, named: NDArray[np.int32], time_s: NDArray[np.int32]) -> NDArray[np.int32]:
        """Given the first place of each id in `ids`, its shift that began last by that time."""
        found, first = named.copy(), {id_: at for at, id_ in reversed([*enumerate(self.ids)])}
        if len(first) < len(self.ids):
            for shift in np.argsort(self.start_s, stable=True):
                found[(named == first[self.ids[shift]]) & (time_s >= self.start_s[shift])] = shift
        return found


def stored_fleet(summary: Mapping[str, Any]) -> StoredFleet:
    """From the content of summary.json."""
    if shifts := summary.get("shifts_used"):
        start_s = np.array([shift["start_s"] for shift in shifts], np.int32)
        return StoredFleet([str(shift["vehicle_id"]) for shift in shifts], start_s)
    count = summary["vehicles"]
    return StoredFleet(range(count), np.full(count, summary["start_s"], np.int32))
