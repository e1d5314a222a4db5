"""The time-expanded graph, kept as who can be where: a state of fixed shape.

Legs are decided in order of departure, which is the order of a connection scan, so reachability
is kept up to date with no graph search. A *label* holds, for each origin, the latest time at which
a rider can leave it and be at some place of the graph.

Shapes: V stops; F vehicles; C layers, where layer c allows c changes (one layer if changes are
unlimited); P legs remembered per vehicle, which is more than one only if riders can still be
changing from a vehicle after it has left.
"""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from od2n_jax.network.approaches import Approaches
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate, ride_limit_s
from od2n_jax.runtime.devices.batching import before_writing, put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator, when

NO_WAY_S = -2 * UNLIMITED
"""The label of an origin from which there is no journey."""

PARKED_S = 2 * UNLIMITED
"""When a vehicle that only pads the fleet reaches its depot: too late ever to be planned for."""

# A vehicle that drives more legs than this within one transfer time lets its riders change early.
# That flatters the planner's estimate, and nothing else: the router is separate.
_MOST_LEGS_REMEMBERED = 8
# What a label loses at a change, in units of the riders' penalty for it.
_LOST_AT_A_CHANGE = 1.25


class Graph(NamedTuple):
    """The published timetable, as far as it bears on journeys still to be completed."""

    stop: jax.Array  # [F] where each vehicle's schedule ends
    free_s: jax.Array  # [F] when it leaves that stop
    slot: jax.Array  # [F] the index, among F * P, of its last leg
    leg_stop: jax.Array  # [F * P] where each remembered leg arrives
    leg_arrive_s: jax.Array  # [F * P]
    on_board: jax.Array  # [F * P, C, V] the label of being on that leg
    at_stop: jax.Array  # [V, C, V] the label of being ready to board at a stop
    covered: jax.Array  # [V, V] by destination and origin, the latest boarding of any journey
    # [V, V] with walks or fixed lines: the same wherever riders leave the fleet, and not only at
    # their handover.
    reached: jax.Array | None = None
    ride_s: jax.Array | None = None  # [V, V] as `covered`: each pair's own ride limit, if any
    # [] what a label loses at each change, if riders mind them. Such a journey then counts as if it
    # had set out so much earlier, which leaves its last riders to a journey with fewer changes.
    change_s: jax.Array | None = None


class Window(NamedTuple):
    """What a leg newly serves: requests to its end, from each origin, made in (after, until].

    With no destination, it holds the windows of a leg to each stop, one row per stop.
    """

    destination: jax.Array | None  # []
    arrive_s: jax.Array  # [], or [..., V, 1]
    after_s: jax.Array  # [V], or [..., V, V]
    until_s: jax.Array  # likewise; equal to after_s where the leg serves nobody new
    seats: jax.Array | None = None  # [] of the leg's vehicle, if vehicles differ


def empty_graph(substrate: Substrate, rules: Rules, depots: ArrayLike, start_s: ArrayLike) -> Graph:
    """A graph with no legs, of the shape that `rules` need. Its arguments cannot be traced.

    `start_s` is one time for the fleet, or one for each vehicle.
    """
    stops, fleet = len(substrate.leg_s), np.size(depots)
    layers = 1 if rules.max_transfers >= UNLIMITED else rules.max_transfers + 1
    lag_s = max(rules.transfer_s - rules.dwell_s, 0)
    shortest_s = int(np.min(substrate.at_best().leg_s)) + rules.dwell_s
    legs = min(1 - -lag_s // shortest_s, _MOST_LEGS_REMEMBERED)
    # Each vehicle starts as if it had just arrived, empty, at its depot.
    free_s = np.full(fleet, start_s)
    arrive_s = np.where(np.arange(legs) == 0, free_s[:, None] - rules.dwell_s, -UNLIMITED).ravel()
    graph = (
        depots,
        free_s,
        np.arange(fleet) * legs,
        np.repeat(np.asarray(depots), legs),
        arrive_s,
        np.full((fleet * legs, layers, stops), NO_WAY_S),
        np.full((stops, layers, stops), NO_WAY_S),
        np.full((stops, stops), NO_WAY_S),
    )
    optional = (
        graph[-1] if substrate.approaches else None,
        ride_limit_s(rules, substrate.path_s.T) if rules.detour_permille < UNLIMITED else None,
        _LOST_AT_A_CHANGE * rules.change_s if rules.change_s else None,
    )
    fields: Any = (None if of is None else np.asarray(of, np.int32) for of in graph + optional)
    return jax.device_put(Graph(*fields))


def no_way(label: jax.Array) -> int:
    """NO_WAY_S, or what stands for it in a narrower type of label."""
    return max(NO_WAY_S, int(jnp.iinfo(label.dtype).min))


def next_vehicle(graph: Graph) -> jax.Array:
    """The vehicle to decide for: the one whose schedule ends first (Corollary 5)."""
    return jnp.argmin(graph.free_s)


def arrival_s(
    substrate: Substrate, from_stop: jax.Array, to_stop: jax.Array, depart_s: jax.Array
) -> jax.Array:
    """Of one leg."""
    usual_s = row(row(substrate.leg_s, from_stop), to_stop)
    return depart_s + substrate.taking_s(usual_s, from_stop != to_stop, depart_s)


def later_slot(graph: Graph, slot: jax.Array, legs: ArrayLike = 1) -> jax.Array:
    """The slot that the same vehicle uses so many legs after `slot`."""
    remembered = len(graph.leg_stop) // len(graph.stop)
    if remembered == 1:
        return slot + 0 * jnp.asarray(legs)
    return slot - slot % remembered + (slot + legs) % remembered


def after_change(label: jax.Array, loss: jax.Array | None) -> jax.Array:
    """A label that has lost so much, but is no less than "no way"."""
    if loss is None:
        return label
    return jnp.maximum(label - loss.astype(jnp.int32), no_way(label)).astype(label.dtype)


def own_rules(rules: Rules, ride_s: jax.Array | None, destination: jax.Array | None) -> Rules:
    """With the ride limit of each origin, for one destination or for all, if pairs have any."""
    if ride_s is None:
        return rules
    own_s: Any = ride_s if destination is None else row(ride_s, destination)
    return rules._replace(max_ride_s=own_s)


def boarding(
    at_stop: jax.Array,
    stop: jax.Array,
    depart_s: jax.Array,
    rules: Rules,
    origins: jax.Array | None = None,
) -> jax.Array:
    """[C, V] the label of those who join a departure: by changing to it, or by setting out."""
    chex.assert_rank([at_stop, stop, depart_s], [2, 0, 0])
    layers, stops = at_stop.shape
    # With one layer, changes are either free or forbidden.
    first = jnp.where(rules.max_transfers >= UNLIMITED, at_stop[:1], no_way(at_stop))
    changing = first if layers == 1 else jnp.concatenate([first, at_stop[:-1]])
    # A CPU compares faster with numbers that it is given than with those that it counts.
    origins = jnp.arange(stops) if origins is None else origins
    return jnp.where(origins == stop.astype(origins.dtype), depart_s, changing)


def cover(
    covered: jax.Array,
    label: jax.Array,
    destination: jax.Array | None,
    arrive_s: jax.Array,
    rules: Rules,
) -> Window:
    """The window of a leg with a [V] label, given the [V] cover of its destination so far.

    The window's end is the new cover. This is exact with no wait limit. With one it is a lower
    bound, as it misses riders who could catch only a journey that a later boarding matches.
    """
    chex.assert_equal_shape_suffix([covered, label], 1)
    until_s = jnp.maximum(covered, in_time(label, arrive_s, rules))
    return window_between(covered, until_s, destination, arrive_s, rules)


def in_time(label: jax.Array, arrive_s: jax.Array, rules: Rules) -> jax.Array:
    """A label, without the origins from which an arrival would break the ride limit."""
    least_s = jnp.clip(arrive_s - rules.max_ride_s, no_way(label), jnp.iinfo(label.dtype).max)
    least_s = least_s.astype(label.dtype)
    return jnp.where(label >= least_s, label, no_way(label))


def window_between(
    covered: jax.Array,
    until_s: jax.Array,
    destination: jax.Array | None,
    arrive_s: jax.Array,
    rules: Rules,
) -> Window:
    """The window of a leg that raises the cover of its destination to `until_s`."""
    after_s = jnp.maximum(covered, until_s - rules.max_wait_s - 1)
    return Window(destination, arrive_s, after_s, until_s)


def with_approaching(
    label: jax.Array, stop: jax.Array, depart_s: jax.Array, approaches: Approaches | None
) -> jax.Array:
    """The label of a departure, with those who come to it on foot or by a fixed line."""
    if approaches is None:
        return label
    return jnp.maximum(label, approaches.setting_off_s(stop, depart_s, NO_WAY_S)[: label.shape[-1]])


def delivered(
    label: jax.Array, stop: jax.Array, arrive_s: jax.Array, rules: Rules, by: Approaches | None
) -> jax.Array:
    """The label of an arrival, without those who could not go on within the ride limit."""
    if by is None:
        return label
    return in_time(label, by.at_destination_s(stop, arrive_s)[: len(label)], rules)


def leaving_label(
    graph: Graph, vehicle: jax.Array, rules: Rules, approaches: Approaches | None = None
) -> jax.Array:
    """[C, V] the label of the next leg of the vehicle whose schedule ends first."""
    chex.assert_rank([vehicle, graph.on_board], [0, 3])
    stop, depart_s = row(graph.stop, vehicle), row(graph.free_s, vehicle)
    ready = (graph.leg_stop == stop) & (graph.leg_arrive_s + rules.transfer_s <= depart_s)
    just_arrived = jnp.max(jnp.where(ready[:, None, None], graph.on_board, NO_WAY_S), axis=0)
    at_stop = after_change(jnp.maximum(row(graph.at_stop, stop), just_arrived), graph.change_s)
    staying = row(graph.on_board, row(graph.slot, vehicle))
    label = jnp.maximum(staying, boarding(at_stop, stop, depart_s, rules))
    return with_approaching(label, stop, depart_s, approaches)


def candidate_windows(
    covered: jax.Array,
    label: jax.Array,
    arrive_s: jax.Array,
    rules: Rules,
    approaches: Approaches | None = None,
    ride_s: jax.Array | None = None,
) -> Window:
    """The windows of a leg with a [V] label to each stop, given its [V] arrivals."""
    chex.assert_shape([label, arrive_s], covered.shape[:1])
    if approaches:
        stops, deliver = jnp.arange(len(covered)), partial(delivered, rules=rules, by=approaches)
        label = jax.vmap(deliver, (None, 0, 0))(label, stops, arrive_s)
    return cover(covered, label, None, arrive_s[:, None], own_rules(rules, ride_s, None))


def transition(
    graph: Graph, to_stop: jax.Array, substrate: Substrate, rules: Rules, full: ArrayLike = False
) -> tuple[Graph, Window]:
    """Publish the next vehicle's leg (equations 9 and 10). A `full` leg takes nobody."""
    chex.assert_rank([to_stop, full], 0)
    chex.assert_equal_shape([graph.covered, substrate.leg_s])
    vehicle = next_vehicle(graph)
    from_stop = row(graph.stop, vehicle)
    arrive_s = arrival_s(substrate, from_stop, to_stop, row(graph.free_s, vehicle))
    approaches = substrate.approaches and substrate.approaches.for_leg(from_stop, to_stop)
    label = jnp.where(full, NO_WAY_S, leaving_label(graph, vehicle, rules, approaches))
    arriving = delivered(label[-1], to_stop, arrive_s, rules, approaches)
    limits = own_rules(rules, graph.ride_s, to_stop)
    window = cover(row(graph.covered, to_stop), arriving, to_stop, arrive_s, limits)

    reached, ride_s = graph.reached, graph.ride_s
    if ride_s is not None and substrate.traffic:
        # The next legs' riders are taken to have been ready half a ride limit ago.
        ready_s = row(graph.free_s, vehicle) - rules.max_ride_s // 2
        ride_s = ride_limit_s(rules, substrate.taking_s(substrate.path_s.T, True, ready_s))
    if approaches and reached is not None:
        anywhere_s = approaches.anywhere_s(to_stop, arrive_s)
        reached = jnp.maximum(reached, in_time(label[-1], anywhere_s[:, None], rules))

    # The new leg takes the slot of the vehicle's oldest, whose riders join their stop for good.
    slot = later_slot(graph, row(graph.slot, vehicle))
    left_at = row(graph.leg_stop, slot)
    at_stop = jnp.maximum(row(graph.at_stop, left_at), row(graph.on_board, slot))
    label, at_stop = before_writing((label, at_stop), arrive_s > NO_WAY_S)
    graph = graph._replace(
        stop=put_row(graph.stop, vehicle, to_stop),
        free_s=put_row(graph.free_s, vehicle, arrive_s + rules.dwell_s),
        slot=put_row(graph.slot, vehicle, slot),
        leg_stop=put_row(graph.leg_stop, slot, to_stop),
        leg_arrive_s=put_row(graph.leg_arrive_s, slot, arrive_s),
        on_board=put_row(graph.on_board, slot, label),
        at_stop=put_row(graph.at_stop, left_at, at_stop),
        covered=put_row(graph.covered, to_stop, window.until_s),
        reached=reached,
        ride_s=ride_s,
    )
    return graph, window


class Branch(NamedTuple):
    """Up to L legs tried beyond a graph. They read its [V, V] tables, and hold none themselves."""

    stop: jax.Array  # [F] as in a Graph, after these legs
    free_s: jax.Array  # [F]
    vehicle: jax.Array  # [L]
    leg_stop: jax.Array  # [L]
    leg_arrive_s: jax.Array  # [L]
    on_board: jax.Array  # [L, C, V]
    covered: jax.Array  # [L, V] the cover of each leg's end, once it has arrived


def empty_branch(graph: Graph, legs: int) -> Branch:
    _, layers, stops = graph.on_board.shape
    unused = jnp.full(legs, -1, jnp.int32)
    labels = (jnp.full((legs, *shape, stops), NO_WAY_S, jnp.int32) for shape in ([layers], []))
    return Branch(graph.stop, graph.free_s, unused, unused, unused, *labels)


def try_leg(
    graph: Graph,
    branch: Branch,
    index: jax.Array,
    to_stop: jax.Array,
    substrate: Substrate,
    rules: Rules,
) -> tuple[Branch, Window]:
    """The window that `transition` gives after the branch's legs. The new one is number `index`."""
    chex.assert_rank([index, to_stop], 0)
    chex.assert_equal_shape([graph.covered, substrate.leg_s])
    vehicle = jnp.argmin(branch.free_s)
    stop, depart_s = row(branch.stop, vehicle), row(branch.free_s, vehicle)
    arrive_s = arrival_s(substrate, stop, to_stop, depart_s)

    at_stop = row(graph.at_stop, stop)
    for legs in (graph, branch):
        ready = (legs.leg_stop == stop) & (legs.leg_arrive_s + rules.transfer_s <= depart_s)
        at_stop = _latest(at_stop, ready, legs.on_board)
    at_stop = after_change(at_stop, graph.change_s)
    staying = row(graph.on_board, row(graph.slot, vehicle))
    label = jnp.maximum(staying, boarding(at_stop, stop, depart_s, rules))
    approaches = substrate.approaches and substrate.approaches.for_leg(stop, to_stop)
    label = with_approaching(label, stop, depart_s, approaches)
    label = _latest(label, branch.vehicle == vehicle, branch.on_board)
    covered = _latest(row(graph.covered, to_stop), branch.leg_stop == to_stop, branch.covered)
    arriving = delivered(label[-1], to_stop, arrive_s, rules, approaches)
    window = cover(covered, arriving, to_stop, arrive_s, own_rules(rules, graph.ride_s, to_stop))

    moved = jnp.arange(len(branch.stop)) == vehicle
    branch = Branch(
        stop=jnp.where(moved, to_stop, branch.stop),
        free_s=jnp.where(moved, arrive_s + rules.dwell_s, branch.free_s),
        vehicle=put_row(branch.vehicle, index, vehicle),
        leg_stop=put_row(branch.leg_stop, index, to_stop),
        leg_arrive_s=put_row(branch.leg_arrive_s, index, arrive_s),
        on_board=put_row(branch.on_board, index, label),
        covered=put_row(branch.covered, index, window.until_s),
    )
    return branch, window


def _latest(label: jax.Array, which: jax.Array, labels: jax.Array) -> jax.Array:
    """`label`, merged with some of `labels`. They are few, so a CPU reads only those."""
    if for_accelerator():
        return jnp.maximum(label, jax.vmap(jnp.where, (0, 0, None))(which, labels, NO_WAY_S).max(0))

    def merge(index: jax.Array, so_far: jax.Array) -> jax.Array:
        return when(row(which, index), lambda old: jnp.maximum(old, row(labels, index)), so_far)

    return lax.fori_loop(0, len(which), merge, label)
