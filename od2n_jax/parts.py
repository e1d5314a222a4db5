"""What a researcher needs to replace a part of the planner: its prior, objective or demand."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Unpack

import jax
import numpy as np
from jax.tree_util import Partial

from od2n_jax.demand.futures import Outlook
from od2n_jax.inputs import prior_file
from od2n_jax.planners.curricula import curriculum
from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import FEATURES
from od2n_jax.planners.rounds.horizon import Horizon
from od2n_jax.planners.rounds.mcts import prior_logits
from od2n_jax.prior.own_network import own_network
from od2n_jax.scenario.city import City
from od2n_jax.scenario.own_parts import check_network
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.training.lessons import stored_lessons

__all__ = [
    "FEATURES",
    "KINDS",
    "Horizon",
    "Outlook",
    "load_lessons",
    "load_prior",
    "save_prior",
    "stop_ids",
]


@takes_settings
def stop_ids(settings: Settings | None = None, **keywords: Unpack[Keywords]) -> tuple[str, ...]:
    """The ids of the stops in the order of every array. It is sorted, and not that of the file."""
    return City(given_settings(settings, keywords)).stops.ids


def load_prior(path: File, network: Any = None) -> Callable[[jax.Array], jax.Array]:
    """The network in a file of weights, or in a training's folder, to give as `prior`.

    Args:
        path: What `train` returned, or what `save_prior` wrote.
        network: For weights of a Flax module of your own, any module of the same form. It is left
            as it is, since a file holds no code.
    """
    policy = prior_file.load_prior(Path(path), network).policy
    # One that was trained on the first few features is given only those.
    return Partial(prior_logits, policy) if network is None else policy.module()


def save_prior(path: File, network: Any, stop_ids: Sequence[str] | None = None) -> None:
    """Write the weights of a network that you have trained yourself, as safetensors.

    Args:
        path: The file to write.
        network: A module of Flax NNX or, for Linen, `partial(module.apply, variables)`.
        stop_ids: For a prior of the planner `paper`, the stops in their order.
    """
    planner = "mcts" if stop_ids is None else "paper"
    taught = curriculum(planner, stop_ids or ())
    own = own_network(network, taught.sizes[0])
    check_network(own, taught.sizes)
    stored = prior_file.StoredPrior(own, planner, taught.inputs, {})
    prior_file.save_prior(Path(path).expanduser(), stored)


def load_lessons(folder: File) -> dict[str, np.ndarray]:
    """What the expert of a training run found, as arrays by name with one row for each lesson.

    Every lesson has its `round`, its `day` and whether it was `held_out`. One of `mcts` is 64 edits
    to the same plans, with the `features` of each site, its `kind`, and its `gain`, which is -inf
    if the edit is illegal. One of `paper` has the network's `inputs`, and the expert's `to_stop`.
    """
    return stored_lessons(Path(folder).expanduser())
