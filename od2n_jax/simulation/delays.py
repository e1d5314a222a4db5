"""A finished day replayed with driving times that vary, and what that does to its journeys.

Shapes: F vehicles, one for each shift; L legs of the busiest; C changes; R served riders;
S samples. A *place* indexes the flattened [F, L] legs. One more place, F * L, stands for whatever
keeps to its time, such as a fixed line.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike, NDArray

from od2n_jax.network.disruptions import lognormal, without_slack_s
from od2n_jax.network.timetable import Timetable

ON_TIME = -1
"""In place of a timetable's row, for a ride that is not the fleet's."""

_MOST_CELLS = 2**23  # samples times legs, changes and riders in one call: some 200 MB


class MovingLegs(NamedTuple):
    """Each vehicle's moving legs in turn, padded with zeros."""

    allowed_s: NDArray[np.int32]  # [F, L] the timetable's time for the drive
    usual_s: NDArray[np.int32]  # [F, L] the same without slack
    spare_s: NDArray[np.int32]  # [F, L] standing until the next leg, beyond what it must


class Itineraries(NamedTuple):
    """Where the served riders depend on a vehicle's time."""

    rider: NDArray[np.int32]  # [C] who changes
    off: NDArray[np.int32]  # [C] the place of the leg that brings them
    on: NDArray[np.int32]  # [C] the place of the leg that they must catch
    margin_s: NDArray[np.int32]  # [C] what they have to spare if both are on time
    last: NDArray[np.int32]  # [R] the place of each rider's last leg


class Tally(NamedTuple):
    """Of one sample, or [S] of each."""

    missed_changes: jax.Array
    missed_off_fleet: jax.Array  # those of them that begin on a vehicle of the fleet
    riders_missing: jax.Array  # at least one change
    riders_late: jax.Array  # among those who miss none
    lateness_s: jax.Array  # summed over those who miss none; an early arrival counts as 0


def legs_of(
    timetable: Timetable, dwell_s: int, slack_percent: float, longer_s: ArrayLike = 0
) -> tuple[MovingLegs, NDArray[np.int32]]:
    """The legs, and the place of each row. ON_TIME indexes the last, and so finds its own place.

    `longer_s` [2, N] is how long a vehicle must stand before and after each row, besides a dwell.
    """
    rows = np.flatnonzero(timetable.from_stop != timetable.to_stop)
    rows = rows[np.lexsort((timetable.depart_s[rows], timetable.vehicle[rows]))]
    _, first, vehicle = np.unique(timetable.vehicle[rows], return_index=True, return_inverse=True)
    turn = np.arange(len(rows)) - first[vehicle]
    depart_s, arrive_s = timetable.depart_s[rows], timetable.arrive_s[rows]

    allowed_s = (arrive_s - depart_s).astype(np.int64)
    usual_s = without_slack_s(allowed_s, slack_percent)
    before_s, after_s = np.broadcast_to(longer_s, (2, len(timetable.vehicle)))[:, rows]
    spare_s = np.roll(depart_s - before_s, -1) - arrive_s - after_s - dwell_s
    spare_s = np.where(np.roll(turn, -1) > 0, spare_s, 0)
    tables = np.zeros((3, max(1, len(first)), turn.max(initial=0) + 1), np.int32)
    tables[:, vehicle, turn] = allowed_s, usual_s, spare_s

    place = np.full(len(timetable.vehicle) + 1, tables[0].size, np.int32)
    place[rows] = vehicle * tables.shape[2] + turn
    return MovingLegs(*tables), place


def draw_drives(legs: MovingLegs, variation: float, key: jax.Array) -> jax.Array:
    """[F, L] the usual times by lognormal factors, of mean 1 and standard deviation `variation`."""
    factor = lognormal(jax.random.normal(key, legs.usual_s.shape), variation)
    return jnp.round(legs.usual_s * factor).astype(jnp.int32)


def lateness(legs: MovingLegs, drive_s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """[F, L] how late each leg leaves, which is never early, and how late it arrives.

    The next leg leaves max(0, late + lost - spare) late. That is Lindley's recursion, whose
    solution is a running sum less its running minimum, so no loop goes along the day.
    """
    lost_s = drive_s - legs.allowed_s
    step_s = lost_s - legs.spare_s
    before_s = jnp.cumsum(step_s, axis=1) - step_s
    leaves_s = before_s - lax.cummin(before_s, axis=1)
    return leaves_s, leaves_s + lost_s


def tally(legs: MovingLegs, riders: Itineraries, late_s: int, drive_s: jax.Array) -> Tally:
    """Each change is judged by itself, whether or not its rider missed an earlier one."""
    leaves_s, arrives_s = (jnp.append(of, 0) for of in lateness(legs, drive_s))
    missed = arrives_s[riders.off] > riders.margin_s + leaves_s[riders.on]
    missing = jnp.zeros(len(riders.last), bool).at[riders.rider].max(missed)
    behind_s = jnp.where(missing, 0, jnp.maximum(arrives_s[riders.last], 0))
    return Tally(
        missed.sum(),
        (missed & (riders.off < drive_s.size)).sum(),
        missing.sum(),
        (behind_s > late_s).sum(),
        behind_s.sum(dtype=jnp.float32),
    )


@jax.jit
def _tallies(
    legs: MovingLegs,
    riders: Itineraries,
    variation: float,
    late_s: int,
    seed: int,
    numbers: jax.Array,
) -> Tally:
    def sample(number: jax.Array) -> Tally:
        key = jax.random.fold_in(jax.random.key(seed), number)
        return tally(legs, riders, late_s, draw_drives(legs, variation, key))

    return jax.vmap(sample)(numbers)


def replay(
    legs: MovingLegs,
    riders: Itineraries,
    variation: float,
    late_s: int,
    seed: int,
    samples: int,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Tally:
    """[S] tallies on the host. A sample depends on the seed and its number, not on its batch."""
    cells = legs.usual_s.size + len(riders.rider) + len(riders.last)
    calls = -(-samples // max(1, _MOST_CELLS // cells))
    size = -(-samples // calls)
    fixed = jax.device_put((legs, riders, np.float32(variation), np.int32(late_s), np.uint32(seed)))
    batches = []
    for call in range(calls):
        numbers = np.arange(call * size, (call + 1) * size, dtype=np.uint32)
        batches.append(jax.device_get(_tallies(*fixed, numbers)))
        on_progress((call + 1) / calls)
    return jax.tree.map(lambda *fields: np.concatenate(fields)[:samples], *batches)
