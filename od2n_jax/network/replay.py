"""Many transitions at once: the whole fleet follows tentative plans, and the reward is summed.

This is the search's inner loop. Legs are credited in order of arrival, so a rider counts for the
journey that arrives first. It has two forms, which give the same reward. Shapes: as in `plans`.
"""

import jax

from od2n_jax.network import replay_blocks, replay_chain
from od2n_jax.network.plans import Plans, Published, Record, Stage
from od2n_jax.runtime.batching import over_cores
from od2n_jax.runtime.kernels import for_accelerator


def rewards(
    stage: Stage, published: Published, known: Record, vehicles: jax.Array | None, plans: Plans
) -> jax.Array:
    """[B] the reward of each edit to recorded plans.

    An edit gives [B, K] vehicles the [B, K, H] plans. It may name one twice, with the same plan.
    Without `vehicles`, each edit gives plans to the whole fleet.
    """
    if for_accelerator():
        return replay_blocks.rewards(stage, published, known, vehicles, plans)
    return over_cores(
        lambda some: replay_chain.rewards(stage, published, known, *some), (vehicles, plans)
    )


def record(stage: Stage, published: Published, plans: Plans) -> Record:
    """The reward of [F, H] plans, with the labels of every call."""
    return (replay_blocks if for_accelerator() else replay_chain).record(stage, published, plans)
