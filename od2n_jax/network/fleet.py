"""The fleet as arrays, and what it can drive. Each shift is a vehicle of its own.

Shapes: F vehicles; K kinds of place; V stops.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.graph import PARKED_S, Graph, arrival_s, next_vehicle
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate, along_ways_s
from od2n_jax.network.traffic import MILLION, scaled_s
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.devices.batching import row

SEAT, WHEELCHAIR_SPACE = KINDS_OF_PLACE = range(2)

PARKED = -1
"""The depot of a vehicle that only pads the fleet, so that several fleets share a shape."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fleet:
    """Without a roster, each vehicle has one shift that never ends, and so no way home."""

    depots: NDArray[np.int32]  # [F] the stop at which each vehicle starts
    start_s: NDArray[np.int32]  # [F] it leaves no sooner, nor before the window opens
    end_s: NDArray[np.int32]  # [F] by when it is back at its depot
    places: NDArray[np.int32]  # [F, K] UNLIMITED where there is no limit
    home_s: NDArray[np.int32]  # [F, V] from arriving at a stop to arriving at the depot
    range_m: NDArray[np.int32]  # [F] the most that it drives in its shift, or UNLIMITED
    # Whether shifts end and vehicles differ. If not, no program is compiled to check for that.
    rostered: bool = field(default=False, metadata={"static": True})

    @property
    def seats(self) -> NDArray[np.int32]:
        """[F]"""
        return self.places[:, SEAT]

    @property
    def limits_seats(self) -> bool:
        return bool(self.seats.min() < UNLIMITED)

    def of(self, vehicles: Any) -> "Fleet":
        """Some of the vehicles, by any index."""
        return jax.tree.map(lambda column: column[vehicles], self)

    def equipped(self, wheelchair_spaces: ArrayLike, range_m: ArrayLike) -> "Fleet":
        """With one number of each for all vehicles, or [F]."""
        places, ranges_m = self.places.copy(), self.range_m.copy()
        places[:, WHEELCHAIR_SPACE], ranges_m[:] = wheelchair_spaces, range_m
        return replace(self, places=places, range_m=ranges_m)

    def has_room(self, places: tuple[int, ...]) -> bool:
        """Whether some vehicle, were it empty, could take a rider who needs [K] places."""
        return bool((self.places >= places).all(1).any())


def seats_only(seats: ArrayLike) -> NDArray[np.int32]:
    """[..., K] places, of vehicles with [...] seats and nothing else."""
    return np.multiply.outer(seats, np.equal(KINDS_OF_PLACE, SEAT)).astype(np.int32)


def plain_fleet(substrate: Substrate, rules: Rules, depots: ArrayLike) -> Fleet:
    """Vehicles that are alike, and always on duty."""
    depots = np.asarray(depots, np.int32)
    start_s, end_s, seats = (np.full_like(depots, n) for n in (-PARKED_S, PARKED_S, rules.seats))
    home_s = np.broadcast_to(np.int32(0), (len(depots), len(substrate.leg_s)))
    return Fleet(depots, start_s, end_s, seats_only(seats), home_s, np.full_like(depots, UNLIMITED))


def rostered_fleet(
    substrate: Substrate,
    rules: Rules,
    depots: NDArray[np.int32],
    start_s: ArrayLike,
    end_s: ArrayLike,
    seats: ArrayLike,
    daily: bool = False,
) -> Fleet:
    """The way home allows for the heaviest traffic that it can meet, on any day if `daily`."""
    traffic = substrate.traffic
    home_s = _home_s(substrate, rules, depots, traffic.millionths.max() if traffic else MILLION)
    if traffic:
        # A vehicle that turns for home before this last stretch is in time in any traffic.
        stretches_s = home_s.max(1, where=home_s < UNLIMITED, initial=0).tolist()
        ends_s = np.asarray(end_s)[:, None] + DAY_S * np.arange(3 if daily else 1)
        worst = [
            [max(traffic.during(max(at_s - last_s, 0), at_s).max() for at_s in each_s)]
            for last_s, each_s in zip(stretches_s, ends_s.tolist(), strict=True)
        ]
        home_s = _home_s(substrate, rules, depots, np.array(worst))
    start_s, end_s = np.array([start_s, end_s], np.int32)
    places, range_m = seats_only(seats), np.full_like(depots, UNLIMITED)
    return Fleet(depots, start_s, end_s, places, home_s.astype(np.int32), range_m, rostered=True)


def _home_s(
    substrate: Substrate, rules: Rules, depots: NDArray[np.int32], millionths: ArrayLike
) -> NDArray[np.int64]:
    """[F, V]"""
    stops, homes = np.arange(len(substrate.leg_s)), np.asarray(depots)[:, None]

    def leg_s(here: NDArray, there: NDArray, _so_far_s: NDArray) -> NDArray:
        return np.asarray(scaled_s(substrate.leg_s[here, there], millionths) + rules.dwell_s)

    return along_ways_s(substrate.next_stop, stops, homes, leg_s)


def feasible(fleet: Fleet, vehicle: Any, stop: Any, arrive_s: Any) -> Any:
    """Whether a vehicle may make a call. A plan is feasible as far as all its calls are.

    The arguments broadcast, and may be numbers, NumPy's arrays or JAX's.
    """
    if not fleet.rostered:
        return True
    return arrive_s + fleet.home_s[vehicle, stop] <= fleet.end_s[vehicle]


def allowed_stop(graph: Graph, wanted: jax.Array, substrate: Substrate, fleet: Fleet) -> jax.Array:
    """Where the next vehicle goes: to the stop that is wanted if that is feasible, or homeward."""
    chex.assert_shape(fleet.home_s, (len(graph.stop), len(graph.covered)))
    if not fleet.rostered:
        return wanted
    vehicle = next_vehicle(graph)
    stop = row(graph.stop, vehicle)
    arrive_s = arrival_s(substrate, stop, wanted, row(graph.free_s, vehicle))
    homeward = row(row(substrate.next_stop, stop), row(fleet.depots, vehicle))
    return jnp.where(feasible(fleet, vehicle, wanted, arrive_s), wanted, homeward)


def on_duty_s(fleet: Fleet, stop: Any, free_s: Any) -> Any:
    """[F] `free_s`, but PARKED_S for the vehicles that are home with no time left for a hold."""
    if not fleet.rostered:
        return free_s
    over = (stop == fleet.depots) & (free_s + HOLD_S > fleet.end_s)
    return over.__array_namespace__().where(over, PARKED_S, free_s)
