"""A run's riders by time and by distance, for charts."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray


def unserved_so_far(
    request_s: NDArray[np.integer], served: NDArray[np.bool_], times_s: ArrayLike
) -> NDArray[np.float64]:
    """Of the requests before each time, the share that is never served. NaN where none is."""
    order = np.argsort(request_s, stable=True)
    made = np.searchsorted(request_s[order], times_s)
    return np.append(0, np.cumsum(~served[order]))[made] / np.where(made > 0, made, np.nan)


def shares_by_distance(
    distance_km: NDArray[np.floating], from_km: ArrayLike, kind: NDArray[np.integer], kinds: int
) -> NDArray[np.float64]:
    """[bands, kinds] the share of each band's requests that is of each kind.

    The last band and the last kind are open-ended. Kind -1, the unserved, counts in none.
    """
    band, bands = np.digitize(distance_km, np.asarray(from_km)) - 1, np.size(from_km)
    counts = np.zeros((bands, kinds + 1))
    np.add.at(counts, (band, np.minimum(kind, kinds - 1)), 1)
    total = counts.sum(1, keepdims=True)
    return counts[:, :-1] / np.where(total > 0, total, np.nan)


def band_names(starts: ArrayLike) -> list[str]:
    """Labels of bands that begin at these values."""
    edges = [f"{start:g}" for start in np.ravel(starts)]
    return [
        *(f"{low}\u2013{high}" for low, high in pairwise(edges)),
        f"{edges[-1]}+",
    ]
