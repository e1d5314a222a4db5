"""Which of some candidate stops do most for riders, on foot and as places to change.

Shapes: E ends of trips, C candidates, R routes, N needs.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from od2n_jax.network.substrate import great_circle_km

_AT_THE_LIMIT = 0.75  # what a stop at the end of the longest walk is worth, against one at the door
_ONWARD = 0.5  # what a way to the other end is worth, against a stop at this one
_RIDE_KM = 3.0  # with each such distance that the fleet must drive to it, that falls by a factor e
_CHANGES_KEPT = 20  # for each rider
_CELLS_AT_ONCE = 2 * 10**6


class EndWalks(NamedTuple):
    """The walks between the ends of trips and the candidates. Ends 2k and 2k + 1 are one trip's."""

    ends: NDArray[np.float64]  # [E, 2] latitude and longitude
    candidates: NDArray[np.float64]  # [C, 2]
    on_foot: csr_array  # [E, C] what each is worth to each, and 0 beyond a walk

    @staticmethod
    def worth(share_of_limit: NDArray[np.float64]) -> NDArray[np.float64]:
        return 1 - (1 - _AT_THE_LIMIT) * share_of_limit


def ways_onward(reach: EndWalks, ends: NDArray[np.intp], calls: csr_array) -> csr_array:
    """[N, C] for riders at some ends, the worth of each candidate as a way to their other end.

    It is one if that end is within a walk of it, or of a route that [C, R] `calls` there.
    """
    parts, size = [], max(1, _CELLS_AT_ONCE // len(reach.candidates))
    for start in range(0, len(ends), size):
        here = ends[start : start + size]
        there = reach.on_foot[here ^ 1]
        leads = (there + there @ calls @ calls.T).toarray() > 0
        km = great_circle_km(*reach.ends[here].T[:, :, None], *reach.candidates.T)
        worth = _ONWARD * leads * np.exp(-km / _RIDE_KM)
        least = np.sort(worth)[:, -min(_CHANGES_KEPT, worth.shape[1])]
        parts.append(csr_array(worth * (worth >= least[:, None])))
    return vstack(parts, format="csr")


def best_candidates(worth: csr_array, count: int) -> list[int]:
    """One at a time, the column of [N, C] that adds most to the sum of each row's best.

    There are fewer than `count` if no other adds anything.
    """
    columns, met = worth.tocsc(), np.zeros(worth.shape[0])
    # A candidate's gain only falls, so one that still leads when it is worked out again is best.
    queue = sorted((-gain, at) for at, gain in enumerate(columns.sum(0).round(9).tolist()))
    chosen: list[int] = []
    while queue and len(chosen) < count:
        _, at = heapq.heappop(queue)
        span = slice(*columns.indptr[at : at + 2])
        rows, own = columns.indices[span], columns.data[span]
        if (gain := round(float((own - met[rows]).clip(0).sum()), 9)) == 0:
            continue
        if queue and (-gain, at) > queue[0]:
            heapq.heappush(queue, (-gain, at))
        else:
            met[rows] = np.maximum(met[rows], own)
            chosen.append(at)
    return chosen
