"""The planner's own account of the seats that are taken on published legs.

The graph knows who can be where, but not how many are. So under a seat limit the latest legs are
kept, and replayed like plans. The loads of the riders who have asked since take their seats, and
the graph is built again without the legs that are full. This only steers the planner: real
bookings are the router's. Shapes: as in `graph`; M legs kept for each vehicle.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.network.graph import NO_WAY_S, Graph, later_slot
from od2n_jax.network.replay.plans import Crowding, Plans, scoring_tables, with_seats
from od2n_jax.network.replay.scoring import record
from od2n_jax.network.reward import CountedRiders, Rates
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.waiting import Waiting
from od2n_jax.runtime.devices.batching import put_row, row

_FEWEST_LEGS, _MOST_LEGS = 8, 128
# The second finds the graph without the legs that the first has filled.
_PASSES = 2


class Occupancy(NamedTuple):
    """Each vehicle's latest calls, oldest first. The first only says where the second sets out."""

    stop: jax.Array  # [F, 1 + M]
    arrive_s: jax.Array  # [F, 1 + M]
    taken: jax.Array  # [F, 1 + M] float32 seats. UNLIMITED before the vehicle's first leg


def no_legs_yet(graph: Graph, substrate: Substrate, rules: Rules, span_s: int) -> Occupancy:
    """With room for the holds or short legs of so long. Its arguments cannot be traced."""
    short_s = min(HOLD_S, np.median(substrate.leg_s.min(1)))
    calls = 1 + int(np.clip(span_s // short_s + 1, _FEWEST_LEGS, _MOST_LEGS))
    ends = np.asarray(graph.stop), np.asarray(graph.free_s) - rules.dwell_s
    stop, arrive_s = (np.repeat(end[:, None], calls, axis=1) for end in ends)
    return jax.device_put(Occupancy._make([stop, arrive_s, np.full(stop.shape, UNLIMITED, "f")]))


def with_leg(
    kept: Occupancy, vehicle: jax.Array, old: Graph, new: Graph, dwell_s: int
) -> Occupancy:
    """With the empty leg by which a vehicle has gone from one graph to the next."""
    chex.assert_tree_shape_prefix(kept, old.stop.shape)
    ends = [(row(of.stop, vehicle), row(of.free_s, vehicle) - dwell_s) for of in (old, new)]
    latest = *zip(*ends, strict=True), (row(kept.taken, vehicle)[-1], 0)
    return Occupancy._make(
        put_row(field, vehicle, jnp.append(row(field, vehicle)[1:-1], jnp.array(two)))
        for field, two in zip(kept, latest, strict=True)
    )


def seated(
    kept: Occupancy,
    graph: Graph,
    waiting: Waiting,
    seats: jax.Array,
    since_s: jax.Array,
    substrate: Substrate,
    rules: Rules,
    count: jax.Array | None = None,
) -> tuple[Occupancy, Graph, Waiting, jax.Array | None]:
    """Seat the waiting riders on the legs that depart from some time on, with [F] seats each.

    Those who get a seat are added to any [V, V] `count`, by destination and origin.
    """
    chex.assert_tree_shape_prefix((kept, seats), graph.stop.shape)
    fleet, plans = len(seats), Plans(kept.stop[:, 1:], kept.arrive_s[:, 1:])
    nobody = jax.tree.map(lambda labels: jnp.full_like(labels, NO_WAY_S), graph)
    start = graph._replace(
        free_s=jnp.full(fleet, since_s),
        slot=jnp.arange(fleet),
        leg_stop=kept.stop[:, 0],
        leg_arrive_s=kept.arrive_s[:, 0],
        on_board=nobody.on_board[:fleet],
        at_stop=nobody.at_stop,
        covered=nobody.covered,
    )
    approaches = substrate.approaches and substrate.approaches._replace(open_s=since_s)
    gone = kept.arrive_s[:, :-1] + rules.dwell_s < since_s
    remembered = len(graph.leg_stop) // fleet
    slots = later_slot(graph, graph.slot[:, None], 1 + jnp.arange(remembered))

    def one_pass(_: jax.Array, carry: tuple[Occupancy, Graph, Waiting, Any]) -> tuple:
        kept, graph, waiting, count = carry
        # A group is offered one vehicle at a time. The rest of it waits for the next pass.
        offered = waiting._replace(riders=jnp.minimum(waiting.riders, seats.max()))
        counted = CountedRiders(offered, Rates(jnp.zeros(graph.covered.shape)), since_s, since_s)
        scoring, published = scoring_tables(
            start, counted, rules, since_s + UNLIMITED, False, False, approaches, Crowding()
        )
        full = kept.taken[:, 1:] > seats[:, None] - 0.5
        scoring = with_seats(scoring, published, plans, seats)._replace(closed=gone | full)
        replayed = record(scoring, published, plans)
        assert replayed.load is not None

        def by_leg(rows: jax.Array) -> jax.Array:
            labels = rows[replayed.place[:, 1:], ..., : len(graph.covered)]
            return jnp.where(labels > NO_WAY_S, labels + since_s, NO_WAY_S)

        on_board, left = by_leg(replayed.on_board), np.s_[:, :-remembered]
        graph = graph._replace(
            on_board=graph.on_board.at[slots].set(on_board[:, -remembered:]),
            at_stop=nobody.at_stop.at[plans.stop[left]].max(on_board[left]),
            covered=nobody.covered.at[plans.stop].max(by_leg(replayed.covered)),
        )
        riders = waiting.riders - offered.riders * (waiting.time_s <= graph.covered[:, None])
        taken = kept.taken.at[:, 1:].add(replayed.load[replayed.place[:, 1:], 0])
        if count is not None:
            wait_s = by_leg(replayed.covered)[:, :, None] - waiting.time_s[plans.stop]
            in_time = (wait_s >= 0) & (wait_s <= rules.max_wait_s)
            boards = jnp.zeros(waiting.time_s.shape, bool).at[plans.stop].max(in_time)
            new = jnp.sum(offered.riders, 1, where=boards & (waiting.time_s > NO_WAY_S))
            # All were offered seats at once. Those who board a leg beyond its seats get none.
            excess = jnp.maximum(taken - jnp.maximum(kept.taken, seats[:, None]), 0)
            refused = jnp.maximum(jnp.diff(excess), 0).sum()
            count += new * jnp.maximum(1 - refused / jnp.maximum(new.sum(), 1), 0)
        waiting = Waiting(jnp.where(riders > 0, waiting.time_s, NO_WAY_S), riders)
        return kept._replace(taken=taken), graph, waiting, count

    return lax.fori_loop(0, _PASSES, one_pass, (kept, graph, waiting, count))
