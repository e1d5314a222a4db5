"""The published legs and holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Timetable(NamedTuple):
    """N rows in the order of their decisions: by departure, then by vehicle."""

    vehicle: NDArray[np.int32]  # [N]
    from_stop: NDArray[np.int32]  # [N]
    to_stop: NDArray[np.int32]  # [N], equal to from_stop in a hold
    depart_s: NDArray[np.int32]  # [N]; the row was decided max_ride_s earlier
    arrive_s: NDArray[np.int32]  # [N]
