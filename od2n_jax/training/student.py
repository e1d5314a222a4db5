"""The network to train, its first weights, and all else that a user may change in a training."""

import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from od2n_jax.inputs.prior_file import load_prior
from od2n_jax.planners.curricula import curriculum
from od2n_jax.planners.rounds.mcts import prior_logits
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.prior.imitation import ADAM
from od2n_jax.prior.own_network import own_network
from od2n_jax.runtime.devices.functions import user_function, user_functions
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.named_planners import check_parts, edit_prior, paper_prior, with_objective
from od2n_jax.scenario.own_parts import check_network
from od2n_jax.scenario.settings import Settings
from od2n_jax.training.run import Changes, TrainingSite

_SHORT = 16  # digits of a digest


class Student(NamedTuple):
    """As `train` takes them."""

    network: Any = None
    optimizer: Any = None
    init: Any = None


def prepared(student: Student, settings: Settings, site: TrainingSite) -> tuple[Any, Changes]:
    """The first weights, or None for random ones, and what else differs from a usual run."""
    check_parts(settings)
    taught, mcts = curriculum(settings.planner, site.stop_ids), settings.planner == "mcts"
    start, inputs = _first_weights(student, settings, site), jnp.zeros((1, taught.sizes[0]))

    def digest(network: Any) -> str:
        return user_function(Partial(prior_logits, network), inputs)[0].digest[:_SHORT]

    identity: dict[str, Any] = {}
    if student.network is not None:
        check_network(start, taught.sizes)
    if student.network is not None or student.init is not None:
        identity["network or init"] = start and digest(start)
    method = ADAM if student.optimizer is None else student.optimizer
    if student.optimizer is not None:
        identity["optimizer"] = _digest_of_optimiser(method, start or jnp.zeros(1))
    own = user_functions(site.service)
    first_prior = tune = None
    if mcts:
        untrained = student.network is not None and student.init in (None, "random")
        first_prior = edit_prior(settings.prior) if settings.prior or untrained else None
        identity |= {"prior": digest(first_prior)} if settings.prior else {}
        identity |= {n: getattr(settings, n) for n in ("futures", "rescue") if getattr(settings, n)}
        tune = partial(with_objective, settings)
        own += user_functions(tune(mcts_planner(site.service, "low", edit_prior()), site.service))
    identity |= {"parts": [of.digest[:_SHORT] for of in own]} if own else {}
    return start, Changes(method, first_prior, tune, identity)


def _first_weights(student: Student, settings: Settings, site: TrainingSite) -> Any:
    network, _, init = student
    if not isinstance(init, str | os.PathLike | None):
        raise InputError(
            'init takes a file of weights, "shipped" or "random". Give a module as network.'
        )
    if network is not None:
        if init == "shipped":
            raise InputError("The shipped weights fit no network of your own. Leave init out.")
        if init in (None, "random"):
            inputs = curriculum(settings.planner, site.stop_ids).sizes[0]
            return own_network(network, inputs, settings.seed)
        return load_prior(Path(init), network).policy
    if init == "random" or (init is None and settings.planner == "paper"):
        return None
    path = None if init in (None, "shipped") else Path(init)
    try:
        return edit_prior(path) if settings.planner == "mcts" else paper_prior(path, site.stop_ids)
    except InputError as error:
        raise InputError(str(error).replace("--prior", "--init")) from None


def _digest_of_optimiser(method: Any, weights: Any) -> str:
    if not (hasattr(method, "init") and hasattr(method, "update")):
        raise InputError("optimizer takes one of Optax, such as optax.adamw(0.001).")
    state = jax.eval_shape(method.init, weights)
    return user_function(method.update, weights, state, weights)[0].digest[:_SHORT]
