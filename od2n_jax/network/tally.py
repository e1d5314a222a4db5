"""How many riders have asked at each stop, and how many of those have a journey.

It tells of requests that have been made, and of no others, so any policy may read it.
Shapes: V stops.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.graph import Window
from od2n_jax.network.reward import waiting_reward
from od2n_jax.network.rules import Rules
from od2n_jax.network.waiting import Waiting
from od2n_jax.runtime.devices.batching import put_row, row

_BITS = 32


class RiderCounts(NamedTuple):
    """Without `in_time`, every rider who asks before a pair's last boarding has a journey."""

    asked: jax.Array  # [V] float32 by origin
    served: jax.Array  # [V] float32
    earned: jax.Array  # [] float32 the worth of the riders who have got seats, if those are counted
    # [V, V] uint32 by destination and origin, under a wait limit that is less than the ride limit.
    # Bit k says whether the riders of the k-th step of time before the last boarding keep it.
    in_time: jax.Array | None


def no_riders_yet(stops: int, rules: Rules) -> RiderCounts:
    """Its arguments cannot be traced."""
    short = rules.max_wait_s < rules.max_ride_s
    in_time = jnp.zeros((stops, stops), jnp.uint32) if short else None
    return RiderCounts(jnp.zeros(stops), jnp.zeros(stops), jnp.zeros((), jnp.float32), in_time)


def with_request(
    tally: RiderCounts, request: tuple[Any, Any, Any], covered: jax.Array, rules: Rules, wanted: Any
) -> RiderCounts:
    """With a time, origin and destination. If the fleet is not `wanted`, the rider has a way."""
    chex.assert_rank([*request, covered], [0, 0, 0, 2])
    time_s, origin, destination = request
    last_s = covered[destination, origin]
    served = time_s <= last_s
    if tally.in_time is not None:
        steps = last_s // _step_s(rules) - time_s // _step_s(rules)
        served &= (tally.in_time[destination, origin] >> steps.astype(jnp.uint32)) & 1 == 1
    here = jnp.arange(len(covered)) == origin
    served = jnp.where(wanted, served, True)
    return tally._replace(asked=tally.asked + here, served=tally.served + here * served)


def with_window(
    tally: RiderCounts, window: Window, before_s: jax.Array, waiting: Waiting, rules: Rules
) -> RiderCounts:
    """With a leg, which raises the cover of its stop from the [V] `before_s`."""
    chex.assert_equal_shape([window.until_s, before_s, tally.served])
    tally = tally._replace(served=tally.served + waiting_reward(window, waiting))
    if tally.in_time is None:
        return tally
    step_s, stop = _step_s(rules), jnp.asarray(window.destination)
    last = window.until_s // step_s
    moved = jnp.minimum(last - before_s // step_s, _BITS).astype(jnp.uint32)
    # A step counts if the window holds its middle.
    steps = last + 1 - (window.until_s - rules.max_wait_s + step_s // 2) // step_s
    fresh = (1 << jnp.minimum(steps, _BITS).astype(jnp.uint32)) - 1
    bits = row(tally.in_time, stop) << moved | jnp.where(window.until_s > before_s, fresh, 0)
    return tally._replace(in_time=put_row(tally.in_time, stop, bits))


def with_seated(tally: RiderCounts, riders: Any, worth: Any) -> RiderCounts:
    """With the [V, V] riders, by destination and origin, who have got seats."""
    chex.assert_shape(riders, 2 * tally.served.shape)
    earned = jnp.sum(riders if worth is None else riders * worth.T)
    return tally._replace(served=tally.served + riders.sum(0), earned=tally.earned + earned)


def _step_s(rules: Rules) -> Any:
    """No journey is published more than one ride limit ahead, and the bits span that."""
    return rules.max_ride_s // (_BITS - 2) + 1
