"""Many transitions at once: the whole fleet follows tentative plans, and the reward is summed.

This is the search's inner loop. Legs are credited in order of arrival, so a rider counts for the
journey that arrives first. It has three forms, which give the same reward. An accelerator's two
score only the `most` earliest planned calls, or a few more, if that is given.
Shapes: as in `plans`.
"""

import chex
import jax
import jax.numpy as jnp

from od2n_jax.network.replay import blocks, chain, lanes
from od2n_jax.network.replay.plans import Plans, Published, Replay, ScoringTables
from od2n_jax.runtime.devices.batching import in_lockstep, over_cores
from od2n_jax.runtime.devices.kernels import for_accelerator

WIDE = 2048
"""From so many candidates at once, blocks take longer to compute than lanes take to launch."""


def rewards(
    scoring: ScoringTables,
    published: Published,
    known: Replay,
    vehicles: jax.Array | None,
    plans: Plans,
    most: int | None = None,
) -> jax.Array:
    """[B] the reward of each edit to recorded plans.

    An edit gives [B, K] vehicles the [B, K, H] plans. It may name one twice, with the same plan.
    Without `vehicles`, each edit gives plans to the whole fleet.
    """
    edited = (None, len(published.stop)) if vehicles is None else vehicles.shape
    chex.assert_shape(list(plans), (*edited, known.plans.stop.shape[1]))
    if not for_accelerator():
        return over_cores(
            lambda some: chain.rewards(scoring, published, known, *some), (vehicles, plans)
        )
    plans = whole_plans(known.plans, vehicles, plans)
    if in_lockstep.value * len(plans.stop) >= WIDE:
        return jax.vmap(lambda each: lanes.reward(scoring, published, each, most))(plans)
    return jax.vmap(lambda each: blocks.record(scoring, published, each, most).reward)(plans)


def whole_plans(known: Plans, vehicles: jax.Array | None, plans: Plans) -> Plans:
    """[B, F, H] the fleet's plans after each edit, which is given as to `rewards`."""
    if vehicles is None:
        return plans
    own = vehicles[:, None] == jnp.arange(len(known.stop))[:, None]

    def whole(old: jax.Array, new: jax.Array) -> jax.Array:
        new = jnp.take_along_axis(new, jnp.argmax(own, axis=2)[..., None], axis=1)
        return jnp.where(own.any(2)[..., None], new, old)

    return jax.tree.map(whole, known, plans)


def record(
    scoring: ScoringTables, published: Published, plans: Plans, most: int | None = None
) -> Replay:
    """The reward of [F, H] plans, with the labels of every call."""
    chex.assert_shape(list(plans), (len(published.stop), None))
    if for_accelerator():
        return blocks.record(scoring, published, plans, most)
    return chain.record(scoring, published, plans)
