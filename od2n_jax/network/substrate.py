"""Where vehicles can drive, and how long it takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Substrate(NamedTuple):
    """The static graph over V stops on which the network is designed."""

    # [V, V] one leg from row to column: HOLD_S on the diagonal, UNLIMITED where there is no link.
    leg_s: NDArray[np.int32]
    # [V, V] driving from row to column by way of next_stop, without dwell: HOLD_S on the diagonal,
    # UNLIMITED where there is no way. Equal to leg_s unless the graph is sparse.
    path_s: NDArray[np.int32]
    # [V, V] the first stop on that way: the column itself unless the graph is sparse, and the row
    # itself where there is no way.
    next_stop: NDArray[np.int32]
    # [V, V] great-circle distance.
    distance_km: NDArray[np.float32]
