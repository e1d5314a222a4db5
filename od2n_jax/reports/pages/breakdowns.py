"""A run's riders by time, by distance and by place, for charts."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.walking import Points
from od2n_jax.outputs.exports.duties import stop_label, stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.outputs.store.way_tables import FIXED

_SQUARE_M = 500
_METRES_A_DEGREE = 111_195


class Squares(NamedTuple):
    """R riders' ends, where those may be far from the planner's stops, in Q squares of the map."""

    lon_lat: NDArray[np.float64]  # [2, R, 2] by end
    square: NDArray[np.intp]  # [2, R]
    labels: list[str]  # [Q]


def line_stops(record: RunRecord) -> list[tuple[str, str, float, float]]:
    """The id, the label, the longitude and the latitude of each that the run's map has."""
    features = record.lines["features"] if record.lines else []
    points = [
        (f["properties"], f["geometry"]) for f in features if f["geometry"]["type"] == "Point"
    ]
    return [
        (
            own["stop_id"],
            stop_label(own["stop_id"].removeprefix(FIXED), own["stop_name"]),
            point["coordinates"][0],
            point["coordinates"][1],
        )
        for own, point in points
    ]


def squares_of(record: RunRecord) -> Squares | None:
    """For a run beside fixed lines whose riders have coordinates. Each is named for a stop."""
    riders, stops = record.riders, record.stops
    if record.lines is None or "origin_lat" not in riders.columns:
        return None
    ours, ends = np.column_stack([stops.lon, stops.lat]), ("origin", "destination")
    lon_lat = np.array([riders.select(f"{end}_lon", f"{end}_lat").to_numpy() for end in ends])
    lon_lat = np.where(np.isnan(lon_lat), ours[riders.select(ends).to_numpy().T], lon_lat)
    flat = lon_lat.reshape(-1, 2)
    metres = flat * _METRES_A_DEGREE * [np.cos(np.radians(np.median(flat[:, 1]).round())), 1]
    _, square, sizes = np.unique(
        metres // _SQUARE_M, axis=0, return_inverse=True, return_counts=True
    )
    lon, lat = (np.bincount(square, of) / sizes for of in flat.T)

    theirs = line_stops(record)
    names = [*stop_labels(stops), *(label for _, label, *_ in theirs)]
    named = Points(*np.array([*ours, *(stop[2:] for stop in theirs)]).T[::-1])
    nearest, apart_m = named.nearest(lat, lon), named.nearest_m(lat, lon)
    labels, seen = [""] * len(sizes), Counter[str]()
    for at in np.argsort(-sizes, stable=True):
        how_near = f"{apart_m[at] / 1000:.1f} km from" if apart_m[at] > _SQUARE_M else "Near"
        seen[label := f"{how_near} {names[nearest[at]]}"] += 1
        labels[at] = label + f", area {seen[label]}" * (seen[label] > 1)
    return Squares(lon_lat, square.reshape(2, -1), labels)


def unserved_so_far(
    request_s: NDArray[np.integer], served: NDArray[np.bool_], times_s: ArrayLike
) -> NDArray[np.float64]:
    """Of the requests before each time, the share that is never served. NaN where none is."""
    order = np.argsort(request_s, stable=True)
    made = np.searchsorted(request_s[order], times_s)
    return np.append([0], np.cumsum(~served[order]))[made] / np.where(made > 0, made, np.nan)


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
