"""Where vehicles can drive, and how long it takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.rules import HOLD_S, UNLIMITED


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


EARTH_RADIUS_KM = 6371.0088


def great_circle_km(
    from_lat: ArrayLike, from_lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike
) -> NDArray[np.float64]:
    """The haversine distance between points in degrees. The arguments broadcast."""
    lat1, lon1, lat2, lon2 = map(np.radians, (from_lat, from_lon, to_lat, to_lon))
    across = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def distances_km(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """[V, V] great-circle distances."""
    return great_circle_km(lat[:, None], lon[:, None], lat, lon)


def substrate_at_speed(distance_km: NDArray[np.float64], speed_kmh: float) -> Substrate:
    """Every stop is one leg from every other, along the straight line."""
    return substrate_from_times(distance_km / speed_kmh * 3600, distance_km)


def substrate_from_times(
    drive_s: NDArray[np.floating], distance_km: NDArray[np.floating]
) -> Substrate:
    """Every stop is one leg from every other, in the given [V, V] seconds."""
    leg_s = _whole_seconds(drive_s)
    next_stop = np.tile(np.arange(len(leg_s), dtype=np.int32), (len(leg_s), 1))
    return Substrate(leg_s, leg_s, next_stop, distance_km.astype(np.float32))


def substrate_from_links(
    link_s: NDArray[np.floating], distance_km: NDArray[np.floating]
) -> Substrate:
    """Legs follow the finite entries of the [V, V] seconds, and ways are the quickest."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    leg_s = _whole_seconds(link_s)
    # On the reversed graph, the predecessor on the way from the goal is the next stop towards it.
    backwards = csr_array(np.where(leg_s < UNLIMITED, leg_s, 0).T)
    way_s, before = dijkstra(backwards, return_predecessors=True)
    path_s = _whole_seconds(way_s.T)
    here = np.arange(len(leg_s))[:, None]
    next_stop = np.where((before.T < 0) | (path_s == UNLIMITED), here, before.T)
    return Substrate(
        leg_s, path_s, next_stop.astype(np.int32, order="C"), distance_km.astype(np.float32)
    )


def without_stops(substrate: Substrate, closed: NDArray[np.integer]) -> Substrate:
    """No leg reaches or leaves these stops. On a sparse graph, no way leads through them."""
    leg_s = np.where(substrate.leg_s < UNLIMITED, substrate.leg_s, np.inf)
    leg_s[closed] = leg_s[:, closed] = np.inf
    if (substrate.leg_s == UNLIMITED).any():
        return substrate_from_links(leg_s, substrate.distance_km)
    direct = substrate_from_times(leg_s, substrate.distance_km)
    here = np.arange(len(leg_s), dtype=np.int32)[:, None]
    return direct._replace(next_stop=np.where(direct.leg_s < UNLIMITED, direct.next_stop, here))


def _whole_seconds(drive_s: NDArray[np.floating]) -> NDArray[np.int32]:
    # Rounding first keeps 4.15 minutes at 249 s, though its float is a hair above.
    whole_s = np.ceil(np.round(drive_s, 6)).clip(1, UNLIMITED).astype(np.int32, order="C")
    np.fill_diagonal(whole_s, HOLD_S)
    return whole_s
