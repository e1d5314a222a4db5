"""How many ride on each leg, and what a crowded leg costs.

A label is a running maximum, so each of its entries has one source: the vehicle's last call, a call
at the stop, or a boarding. The riders whom a call newly serves are handed back from source to
source, and those who pass over a leg are its *load*. They follow the last layer of the labels, stay
on board if that is as good as a change, and change from the first call that is as good as any.

Shapes: as in `plans`; U futures that are scored each by itself, or 1 for the forecast's mean.
"""

from functools import reduce

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.graph import Window, no_way
from od2n_jax.network.replay.plans import Calls, ScoringTables, changing, joining
from od2n_jax.network.reward import reward
from od2n_jax.runtime.devices.batching import row

STAYS, CHANGES, BRINGS = 1, 2, 4
"""A leg's riders were on board; they changed to it; its stop's label comes from it."""

_CHARGED_S = 600
_FULLEST = 2.0  # a load of more times the seats costs each rider no more


def riders_in(scoring: ScoringTables, window: Window) -> jax.Array:
    """[U, O] how many a call newly serves, whatever they are worth."""
    assert scoring.crowding is not None
    counted, futures = scoring.counted._replace(fade=None), scoring.crowding.futures

    def given(simulated: object) -> jax.Array:
        riders = reward(window, counted._replace(simulated=simulated))  # type: ignore[arg-type]
        return reduce(jnp.add, jnp.unstack(riders.reshape(-1, len(scoring.origins))))

    return given(counted.simulated)[None] if futures is None else jax.vmap(given)(futures)


def sources(
    scoring: ScoringTables, call: Calls, label: jax.Array, staying: jax.Array, fed: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """[O] whether the riders of a planned leg were on board, and whether they came by a change.

    The [O] labels are the leg's, its vehicle's last, and that which the plans give its first stop.
    """
    chex.assert_shape([label, staying, fed], scoring.origins.shape)
    nobody = jnp.full((1, len(label)), no_way(label), label.dtype)
    stays = staying >= label
    sets_out = joining(scoring, nobody, call, scoring.origins)[0] >= label
    return stays, ~stays & ~sets_out & (changing(scoring, fed) >= label)


def charge(scoring: ScoringTables, call: Calls, load: jax.Array) -> jax.Array:
    """What a planned leg with [U] loads costs, in riders."""
    assert scoring.crowding is not None and scoring.seats is not None
    crowding, fade = scoring.crowding, scoring.counted.fade
    seats = jnp.maximum(row(scoring.seats, call.key & (len(scoring.seats) - 1)), 1)
    filled = jnp.minimum(load / seats, _FULLEST)
    lasts = (call.arrive_s - call.depart_s + scoring.rules.dwell_s) / _CHARGED_S
    worth = fade.worth(call.depart_s, call.arrive_s) if fade else 1
    return crowding.charge * lasts * worth * jnp.mean(load * filled)
