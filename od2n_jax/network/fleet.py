"""The fleet as arrays, and what it can drive. Each shift is a vehicle of its own.

Shapes: F vehicles; K kinds of place; P steps of the traffic; V stops.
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
from od2n_jax.network.traffic import Traffic, scaled_s
from od2n_jax.runtime.devices.batching import row

SEAT, WHEELCHAIR_SPACE = KINDS_OF_PLACE = range(2)

PARKED = -1
"""The depot of a vehicle that only pads the fleet, so that several fleets share a shape."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WaysHome:
    """Each vehicle's ways to its depot, leg by leg, for timing them in traffic."""

    next_stop: NDArray[np.int32]  # [F, V]
    leg_s: NDArray[np.int32]  # [F, V] to there: 0 at the depot, UNLIMITED where there is no way
    dwell_s: NDArray[np.int32]  # [F]
    traffic: Traffic  # [F, P] the same for all
    legs: int = field(metadata={"static": True})  # of the longest way


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fleet:
    """Without a roster, each vehicle has one shift that never ends, and so no way home."""

    depots: NDArray[np.int32]  # [F] the stop at which each vehicle starts
    start_s: NDArray[np.int32]  # [F] it leaves no sooner, nor before the window opens
    end_s: NDArray[np.int32]  # [F] by when it is back at its depot
    places: NDArray[np.int32]  # [F, K] UNLIMITED where there is no limit
    home_s: NDArray[np.int32]  # [F, V] from arrival to arrival at the depot, without traffic
    range_m: NDArray[np.int32]  # [F] the most that it drives in its shift, or UNLIMITED
    # Whether shifts end and vehicles differ. If not, no program is compiled to check for that.
    rostered: bool = field(default=False, metadata={"static": True})
    ways: WaysHome | None = None  # if shifts end and there is traffic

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
) -> Fleet:
    """Vehicles that must be back at their depots when their shifts end."""
    home_s = _summed_home(substrate, depots, substrate.leg_s + rules.dwell_s).astype(np.int32)
    start_s, end_s = np.array([start_s, end_s], np.int32)
    places, range_m = seats_only(seats), np.full_like(depots, UNLIMITED)
    fleet = Fleet(depots, start_s, end_s, places, home_s, range_m, rostered=True)
    return in_traffic(fleet, substrate, rules)


def in_traffic(fleet: Fleet, substrate: Substrate, rules: Rules) -> Fleet:
    """With its `ways`, if it needs them."""
    if not fleet.rostered or substrate.traffic is None:
        return fleet
    depots, stops = fleet.depots, np.arange(len(substrate.leg_s))
    next_stop = np.where(stops == depots[:, None], stops, substrate.next_stop.T[depots])
    leg_s = np.where(next_stop == stops, fleet.home_s, substrate.leg_s[stops, next_stop])
    legs = _summed_home(substrate, depots, np.ones_like(substrate.leg_s))
    factors = substrate.traffic.millionths
    ways = WaysHome(
        next_stop.astype(np.int32),
        leg_s,
        np.full_like(depots, rules.dwell_s),
        Traffic(np.broadcast_to(factors, (len(depots), len(factors)))),
        int(legs.max(where=legs < UNLIMITED, initial=1)),
    )
    return replace(fleet, ways=ways)


def _summed_home(substrate: Substrate, depots: NDArray, of_leg: NDArray) -> NDArray[np.int64]:
    """[F, V] the sum of a [V, V] table over the legs of each way home, or UNLIMITED."""
    ends = np.arange(len(of_leg)), np.asarray(depots)[:, None]
    return along_ways_s(substrate.next_stop, *ends, lambda here, there, _: of_leg[here, there])


def home_at_s(fleet: Fleet, vehicle: Any, stop: Any, arrive_s: Any) -> Any:
    """When a vehicle reaches its depot, if it turns for home one dwell after this arrival.

    Each leg meets the traffic of its own departure, so a later start may be home sooner.
    """
    if (ways := fleet.ways) is None:
        return arrive_s + fleet.home_s[vehicle, stop]

    def after_leg(_: Any, call: tuple[Any, Any]) -> tuple[Any, Any]:
        here, time_s = call
        usual_s = ways.leg_s[vehicle, here]
        depart_s = time_s + (usual_s > 0) * ways.dwell_s[vehicle]
        time_s = depart_s + scaled_s(usual_s, ways.traffic.at(depart_s, vehicle))
        return ways.next_stop[vehicle, here], time_s.clip(max=2 * UNLIMITED)

    call = after_leg(0, (stop, arrive_s))
    if isinstance(call[1], jax.Array) and ways.legs > 1:
        return jax.lax.fori_loop(1, ways.legs, after_leg, call)[1]
    for leg in range(1, ways.legs):
        call = after_leg(leg, call)
    return call[1]


def feasible(fleet: Fleet, vehicle: Any, stop: Any, arrive_s: Any) -> Any:
    """Whether a vehicle may make a call. A plan is feasible as far as all its calls are.

    The arguments broadcast, and may be numbers, NumPy's arrays or JAX's.
    """
    if not fleet.rostered:
        return True
    return home_at_s(fleet, vehicle, stop, arrive_s) <= fleet.end_s[vehicle]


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
