"""What walks and fixed lines offer between the planner's stops, as the reward reads it.

Riders reach the fleet at any stop that they can get to. They leave it at one stop for each pair,
their *handover*, which is the destination itself or a stop from which they can go on. So the reward
of a call still reads one row. Shapes: V stops; O the same, padded as in `plans`; T steps of time,
which is 1 without fixed lines.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.runtime.devices.batching import row


class Approaches(NamedTuple):
    """Times are UNLIMITED where there is no way within the ride limit."""

    first_s: Any  # [] when the first step begins
    step_s: Any  # []
    # [T V, O] by step and stop, and by origin: from setting off to being ready to board there.
    lead_s: NDArray[np.int32]
    # [T V, O] likewise: from getting off there to the destination, for riders who are handed over.
    tail_s: NDArray[np.int32]
    onward_s: NDArray[np.int32]  # [T V, O] from getting off there to each destination
    handover: NDArray[np.int32]  # [V, V] by origin and destination
    known_handover: NDArray[np.int32]  # [V, V] the same for a rider who has asked
    # [T + 1, V, V] by origin and destination: in how many of the steps before this one a request
    # needs the fleet, since the fixed lines alone do not serve it.
    needy: NDArray[np.int32]
    spare: Any  # [] what any other forecast rider counts for, whom the fleet might bring sooner
    open_s: Any  # [] nobody can set off before this

    def step(self, time_s: Any) -> Any:
        """The one that holds a time, or the nearest."""
        steps = len(self.lead_s) // len(self.handover)
        return jnp.clip((time_s - self.first_s) // self.step_s, 0, steps - 1)

    def setting_off_s(self, stop: jax.Array, depart_s: jax.Array, never_s: int) -> jax.Array:
        """[O] by origin, the latest time to set off for a departure."""
        time_s = depart_s - self._at(self.lead_s, stop, depart_s)
        return jnp.where(time_s >= self.open_s, time_s, never_s)

    def at_destination_s(self, stop: jax.Array, arrive_s: jax.Array) -> jax.Array:
        """[O] by origin, when the riders of an arrival are at their destinations."""
        return arrive_s + self._at(self.tail_s, stop, arrive_s)

    def anywhere_s(self, stop: jax.Array, arrive_s: jax.Array) -> jax.Array:
        """[V] when the riders of an arrival can be at each destination."""
        return arrive_s + self._at(self.onward_s, stop, arrive_s)[: len(self.handover)]

    def needs_fleet(self, time_s: jax.Array, origin: jax.Array, destination: jax.Array) -> Any:
        step, needy = self.step(time_s), jnp.asarray(self.needy)
        return needy[step + 1, origin, destination] > needy[step, origin, destination]

    def handed_over(self, per_s: jax.Array, from_s: jax.Array, until_s: jax.Array) -> jax.Array:
        """[V, V] a span's forecast by origin and destination, as what it asks of the fleet."""
        first, after = self.step(from_s), self.step(until_s) + 1
        share = (row(self.needy, after) - row(self.needy, first)) / (after - first)
        cells = jnp.arange(len(per_s))[:, None], self.handover
        return (self.spare * (1 - share) * per_s).at[cells].add(share * per_s)

    def for_leg(self, from_stop: jax.Array, to_stop: jax.Array) -> "Approaches":
        """Nobody comes for a hold, which would join two walks with no ride between them."""
        return self._replace(open_s=jnp.where(from_stop == to_stop, UNLIMITED, self.open_s))

    def since(self, zero_s: jax.Array) -> "Approaches":
        """The same, on a clock that starts at this time."""
        return self._replace(first_s=self.first_s - zero_s, open_s=self.open_s - zero_s)

    def _at(self, table: NDArray[np.int32], stop: jax.Array, time_s: jax.Array) -> jax.Array:
        return row(table, self.step(time_s) * len(self.handover) + stop)
