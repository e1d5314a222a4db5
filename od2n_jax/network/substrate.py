"""Where vehicles can drive, and how long it takes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.traffic import MILLION, Traffic, scaled_s

if TYPE_CHECKING:  # readers of files need no JAX
    from od2n_jax.network.approaches import Approaches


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
    # [V, V] along the streets if they are known, and otherwise along the great circle.
    distance_km: NDArray[np.float32]
    traffic: Traffic | None = None  # the times above are those at a factor of 1
    approaches: "Approaches | None" = None  # if riders walk or take fixed lines
    straight_km: NDArray[np.float32] | None = None  # [V, V] if distance_km follows the streets

    @property
    def apart_km(self) -> NDArray[np.float32]:
        """[V, V] how far apart stops lie, which is the same both ways, however vehicles drive."""
        return self.distance_km if self.straight_km is None else self.straight_km

    def taking_s(self, usual_s: Any, moves: Any, depart_s: Any) -> Any:
        """How long entries of `leg_s` or `path_s` take when they depart. Holds never vary."""
        if self.traffic is None:
            return usual_s
        return scaled_s(usual_s, MILLION + moves * (self.traffic.at(depart_s) - MILLION))

    def leg_at_s(self, from_stop: Any, to_stop: Any, depart_s: Any) -> Any:
        """How long legs take that depart at these times."""
        return self.taking_s(self.leg_s[from_stop, to_stop], from_stop != to_stop, depart_s)

    def at_best(self, from_s: int = 0, until_s: int = UNLIMITED) -> "Substrate":
        """With the times of the lightest traffic of a span, which by default is all time."""
        return stretched(self, self.traffic.during(from_s, until_s).min()) if self.traffic else self


def stretched(substrate: Substrate, millionths: Any) -> Substrate:
    """With every drive longer by one factor, and no traffic."""
    factors = np.where(np.eye(len(substrate.leg_s), dtype=bool), MILLION, millionths)
    leg_s, path_s = (scaled_s(of, factors).astype(np.int32) for of in substrate[:2])
    return substrate._replace(leg_s=leg_s, path_s=path_s, traffic=None)


def ride_limit_s(rules: Rules, direct_s: Any) -> Any:
    """A rider's own, given the direct drive. It takes numbers, NumPy's arrays or JAX's."""

    def least(one: Any, other: Any) -> Any:
        return one - (one > other) * (one - other)

    # In two parts and cut short, so that no product passes 32 bits.
    direct_s, permille = least(direct_s, rules.max_ride_s), least(rules.detour_permille, MILLION)
    own_s = direct_s * (1 + permille // 1000) + direct_s * (permille % 1000) // 1000
    unlimited = rules.detour_permille >= UNLIMITED
    return least(own_s + rules.allowance_s + unlimited * rules.max_ride_s, rules.max_ride_s)


def direct_drive_s(substrate: Substrate, origin: Any, destination: Any, at_s: Any) -> Any:
    """In the traffic of the time at which the rider is ready, or must arrive."""
    return substrate.taking_s(substrate.path_s[origin, destination], True, at_s)


def along_ways_s(
    next_stop: NDArray[np.int32], here: Any, there: Any, leg_s: Callable[[Any, Any, Any], Any]
) -> NDArray[np.int64]:
    """The sum over each way's legs of `leg_s(from_stop, to_stop, sum so far)`, or UNLIMITED.

    The ends broadcast, with each other and with what `leg_s` returns.
    """
    total_s = np.zeros(np.broadcast(here, there).shape, np.int64)
    while (moving := (onto := next_stop[here, there]) != here).any():
        here, total_s = onto, total_s + moving * leg_s(here, onto, total_s)
    return np.where(here == there, total_s, UNLIMITED).clip(max=UNLIMITED)


EARTH_RADIUS_KM = 6371.0088


def great_circle_km(
    from_lat: ArrayLike, from_lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike
) -> NDArray[np.float64]:
    """The haversine distance between points in degrees. The arguments broadcast."""
    lat1, lon1, lat2, lon2 = map(np.radians, (from_lat, from_lon, to_lat, to_lon))
    across = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def on_sphere(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """[N, 3] unit vectors, between which the shortest chord is also the shortest arc."""
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def distances_km(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """[V, V] great-circle distances."""
    return great_circle_km(lat[:, None], lon[:, None], lat, lon)


def substrate_at_speed(distance_km: NDArray[np.float64], speed_kmh: float) -> Substrate:
    """Every stop is one leg from every other, along the straight line."""
    return substrate_from_times(distance_km / speed_kmh * 3600, distance_km)


def substrate_from_times(
    drive_s: NDArray[np.floating], distance_km: NDArray[np.floating]
) -> Substrate:
    """Every stop is one leg from every other, in the given [V, V] seconds, if those are finite.

    Where a leg is lacking and other stops offer a way, the legs are taken as links.
    """
    leg_s = _whole_seconds(drive_s)
    has_leg, stops = leg_s < UNLIMITED, np.arange(len(leg_s), dtype=np.int32)
    if not has_leg.all() and (np.linalg.matrix_power(has_leg.astype("f"), 2)[~has_leg] > 0).any():
        return substrate_from_links(drive_s, distance_km)
    next_stop = np.where(has_leg, stops, stops[:, None])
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


def without_stops(
    substrate: Substrate, closed: NDArray[np.integer], as_links: bool = False
) -> Substrate:
    """No leg reaches or leaves these stops. On a sparse graph, no way leads through them."""
    leg_s = np.where(substrate.leg_s < UNLIMITED, substrate.leg_s, np.inf)
    leg_s[closed] = leg_s[:, closed] = np.inf
    if as_links or (substrate.leg_s == UNLIMITED).any():
        return substrate_from_links(leg_s, substrate.distance_km)
    return substrate_from_times(leg_s, substrate.distance_km)


def without_dead_ends(substrate: Substrate, hub: int) -> Substrate:
    """No way leads to a stop from which a vehicle can neither come back nor reach the hub."""
    barred = ~both_ways(substrate) & (substrate.path_s[:, hub] == UNLIMITED)
    if (substrate.path_s[barred] == UNLIMITED).all():
        return substrate
    here = np.arange(len(barred), dtype=np.int32)[:, None]
    return substrate._replace(
        leg_s=np.where(barred, UNLIMITED, substrate.leg_s),
        path_s=np.where(barred, UNLIMITED, substrate.path_s),
        next_stop=np.where(barred, here, substrate.next_stop),
    )


def without_detours(substrate: Substrate) -> Substrate:
    """Without the legs that take longer than the way by other stops."""
    quickest = substrate.leg_s <= substrate.path_s
    return substrate._replace(leg_s=np.where(quickest, substrate.leg_s, UNLIMITED))


def both_ways(substrate: Substrate) -> NDArray[np.bool_]:
    """[V, V] whether a vehicle can drive there and back. True on the diagonal."""
    return (substrate.path_s < UNLIMITED) & (substrate.path_s.T < UNLIMITED)


def _whole_seconds(drive_s: NDArray[np.floating]) -> NDArray[np.int32]:
    # Rounding first keeps 4.15 minutes at 249 s, though its float is a hair above.
    whole_s = np.ceil(np.round(drive_s, 6)).clip(1, UNLIMITED).astype(np.int32, order="C")
    np.fill_diagonal(whole_s, HOLD_S)
    return whole_s
