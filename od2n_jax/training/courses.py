"""What each planner's prior learns, and from which expert."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from od2n_jax.planners.base import Planner
from od2n_jax.planners.edits import REJOINS
from od2n_jax.planners.features import FEATURES, greedy_prior
from od2n_jax.planners.mcts import EditLesson, Objective
from od2n_jax.planners.service import Service
from od2n_jax.planners.uct import LegLesson, PaperInputs, paper_input_count
from od2n_jax.prior.imitation import Lessons, Loss
from od2n_jax.prior.policy import Policy
from od2n_jax.transit.named_planners import mcts_planner, uct_planner

_EXPERT_WAVES = 3
# The expert draws this share of its edits uniformly, so that the prior learns what is bad, too.
_CURIOSITY = 0.15
# A wave weighs its total gain to this power: large gains matter most, but must not drown the rest.
_WEIGHT_POWER = 0.7
# The search keeps only a wave's best edit, so it wants a sharper prior than the one that fits best.
_SHARPNESS = 1.35
_EDIT_LESSONS_A_DAY = 8192


class Course(NamedTuple):
    """How one kind of prior is trained."""

    sizes: tuple[int, ...]  # of the MLP's layers, inputs first
    inputs: list[str]
    # (service, effort, the last round's policy) -> the planner whose choices are imitated
    expert: Callable[[Service, str, Policy | None], Planner]
    # One day's lessons, one row per decision -> those worth keeping, one row per lesson
    select: Callable[[Lessons], Lessons]
    structure: Lessons  # a pytree of the lessons' form
    loss: Loss


def course(planner: str, stop_ids: Sequence[str]) -> Course:
    """The course for the prior of the planner "mcts" or "paper"."""
    if planner == "paper":
        sizes = (paper_input_count(len(stop_ids)), 64, 64, len(stop_ids))  # Table IV
        form = LegLesson(PaperInputs(*np.zeros(5)), *np.zeros(2))
        return Course(sizes, list(stop_ids), _leg_expert, _searched_legs, form, leg_loss)
    sizes = (len(FEATURES), 32, 32, REJOINS)
    return Course(
        sizes, list(FEATURES), _edit_expert, _useful_waves, EditLesson(*np.zeros(3)), edit_loss
    )


def leg_loss(policy: Policy, lessons: LegLesson) -> jax.Array:
    """Appendix C-B: minus the log-probability of the leg that the expert chose."""
    logits = policy(lessons.inputs.flat())
    return optax.softmax_cross_entropy_with_integer_labels(logits, lessons.to_stop)


def edit_loss(policy: Policy, lessons: EditLesson) -> jax.Array:
    """Minus the log-probability, among a wave's edits, of each in proportion to its gain.

    The target does not depend on how the wave was drawn, so the expert's own prior is not copied.
    """
    logits = policy(lessons.features.astype(float)) / _SHARPNESS
    logits = jnp.take_along_axis(logits, lessons.rejoin[..., None], axis=-1)[..., 0]
    gain = jnp.maximum(lessons.gain, 0)
    target = gain / gain.sum(-1, keepdims=True) ** (1 - _WEIGHT_POWER)
    return optax.softmax_cross_entropy(logits, target, where=jnp.isfinite(lessons.gain))


def _leg_expert(_service: Service, effort: str, _policy: Policy | None) -> Planner:
    return replace(uct_planner(effort, None), teaches=True)


def _edit_expert(service: Service, effort: str, policy: Policy | None) -> Planner:
    prior = Partial(_curious, Partial(greedy_prior) if policy is None else policy)
    planner = mcts_planner(service, effort, prior)
    strategy = replace(planner.strategy, waves=min(planner.strategy.waves, _EXPERT_WAVES))
    # Every fleet teaches the same objective, so that their lessons can be pooled.
    return replace(planner, strategy=strategy, objective=Objective(), teaches=True)


def _curious(prior: Callable[[jax.Array], jax.Array], features: jax.Array) -> jax.Array:
    logits = jax.nn.log_softmax(prior(features), axis=(0, 1, 2))
    return jnp.logaddexp(logits, jnp.log(_CURIOSITY / logits.size))


def _searched_legs(lessons: LegLesson) -> LegLesson:
    return jax.tree.map(lambda field: field[lessons.searched], lessons)


def _useful_waves(lessons: EditLesson) -> EditLesson:
    """Waves in which some edit gained more than rounding does, spread evenly over the day."""
    waves = jax.tree.map(lambda field: field.reshape(-1, *field.shape[2:]), lessons)
    useful = np.flatnonzero(waves.gain.max(1) > 1e-3)
    kept = useful[:: -(-len(useful) // _EDIT_LESSONS_A_DAY) or 1]
    waves = jax.tree.map(lambda field: field[kept], waves)
    usual = np.maximum(waves.gain, 0).sum() / max(len(kept), 1)
    return waves._replace(gain=(waves.gain / usual).astype(np.float32))
