"""Many transitions at once: the whole fleet follows tentative plans, and the reward is summed.

This is the search's inner loop. Legs are credited in order of arrival, so a rider counts for the
journey that arrives first. It has two forms, which give the same reward. Shapes: as in `plans`.
"""

import chex
import jax

from od2n_jax.network.replay import blocks, chain
from od2n_jax.network.replay.plans import Plans, Published, Replay, ScoringTables
from od2n_jax.runtime.devices.batching import over_cores
from od2n_jax.runtime.devices.kernels import for_accelerator


def rewards(
    scoring: ScoringTables,
    published: Published,
    known: Replay,
    vehicles: jax.Array | None,
    plans: Plans,
) -> jax.Array:
    """[B] the reward of each edit to recorded plans.

    An edit gives [B, K] vehicles the [B, K, H] plans. It may name one twice, with the same plan.
    Without `vehicles`, each edit gives plans to the whole fleet.
    """
    edited = (None, len(published.stop)) if vehicles is None else vehicles.shape
    chex.assert_shape(list(plans), (*edited, known.plans.stop.shape[1]))
    if for_accelerator():
        return blocks.rewards(scoring, published, known, vehicles, plans)
    return over_cores(
        lambda some: chain.rewards(scoring, published, known, *some), (vehicles, plans)
    )


def record(scoring: ScoringTables, published: Published, plans: Plans) -> Replay:
    """The reward of [F, H] plans, with the labels of every call."""
    chex.assert_shape(list(plans), (len(published.stop), None))
    return (blocks if for_accelerator() else chain).record(scoring, published, plans)
