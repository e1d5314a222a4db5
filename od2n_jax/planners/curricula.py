"""What each planner's prior learns, and from which expert."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from od2n_jax.planners.base import Planner
from od2n_jax.planners.paper import uct
from od2n_jax.planners.paper.uct import UCT_SIMULATIONS, LegLesson, PaperInputs
from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import FEATURES, greedy_prior
from od2n_jax.planners.rounds.mcts import EditLesson, prior_logits
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.planners.service import Service
from od2n_jax.prior.imitation import Lessons, Loss
from od2n_jax.prior.policy import Policy

# An effort gives an expert at most so many simulations. More teach no better, and take longer.
_MOST_FOR_EDITS, _MOST_FOR_LEGS = 2048, 512
_EDITS_IN_A_LESSON = 64
# The expert draws this share of its edits uniformly, so that the prior learns what is bad, too.
_CURIOSITY = 0.15
# A lesson weighs its total gain to this power: large gains matter most, without drowning the rest.
_WEIGHT_POWER = 0.7
# The search keeps only a wave's best edit, so it wants a sharper prior than the one that fits best.
_SHARPNESS = 1.35
_EDIT_LESSONS_A_DAY = 4096


class Curriculum(NamedTuple):
    """How one kind of prior is trained."""

    sizes: tuple[int, ...]  # of the MLP's layers, inputs first
    inputs: list[str]
    # (service, effort, simulations, the last round's policy) -> the planner that is imitated
    expert: Callable[[Service, str, int | None, Policy | None], Planner]
    # One day's lessons, by decision or round -> those worth keeping, one row per lesson
    select: Callable[[Lessons], Lessons]
    structure: Lessons  # a pytree of the lessons' form
    loss: Loss


def curriculum(planner: str, stop_ids: Sequence[str]) -> Curriculum:
    """Of the prior of the planner "mcts" or "paper"."""
    if planner == "paper":
        sizes = (uct.paper_input_count(len(stop_ids)), 64, 64, len(stop_ids))  # Table IV
        form = LegLesson(PaperInputs(*np.zeros(5)), *np.zeros(2))
        return Curriculum(sizes, list(stop_ids), _leg_expert, _searched_legs, form, leg_loss)
    sizes = (len(FEATURES), 32, 32, len(KINDS))
    lessons = EditLesson._make([np.zeros((0, 0, len(FEATURES))), *np.zeros(2)])
    return Curriculum(sizes, list(FEATURES), _edit_expert, _useful_waves, lessons, edit_loss)


def leg_loss(policy: Policy, lessons: LegLesson) -> jax.Array:
    """Appendix C-B: minus the log-probability of the leg that the expert chose."""
    logits = policy(lessons.inputs.flat())
    return optax.softmax_cross_entropy_with_integer_labels(logits, lessons.to_stop)


def edit_loss(policy: Policy, lessons: EditLesson) -> jax.Array:
    """Minus the log-probability, among a lesson's edits, of each in proportion to its gain.

    The target does not depend on how they were drawn, so the expert's own prior is not copied.
    """
    chex.assert_shape([lessons.kind, lessons.gain], lessons.features.shape[:-1])
    logits = prior_logits(policy, lessons.features.astype(float)) / _SHARPNESS
    logits = jnp.take_along_axis(logits, lessons.kind[..., None], axis=-1)[..., 0]
    gain = jnp.maximum(lessons.gain, 0)
    target = gain / gain.sum(-1, keepdims=True) ** (1 - _WEIGHT_POWER)
    return optax.softmax_cross_entropy(logits, target, where=jnp.isfinite(lessons.gain))


def _leg_expert(
    _service: Service, effort: str, simulations: int | None, _policy: Policy | None
) -> Planner:
    simulations = simulations or min(UCT_SIMULATIONS[effort], _MOST_FOR_LEGS)
    return replace(uct.uct_planner(effort, None, simulations), teaches=True)


def _edit_expert(
    service: Service, effort: str, simulations: int | None, policy: Policy | None
) -> Planner:
    prior = Partial(_curious, Partial(greedy_prior) if policy is None else policy)
    planner = mcts_planner(service, effort, prior, simulations)
    budget = planner.budget
    if simulations is None and budget.waves * budget.width > _MOST_FOR_EDITS:
        budget = mcts_planner(service, effort, prior, _MOST_FOR_EDITS).budget
    width = _EDITS_IN_A_LESSON * max(round(budget.width / _EDITS_IN_A_LESSON), 1)
    return replace(planner, budget=replace(budget, width=width), teaches=True)


def _curious(prior: Callable[[jax.Array], jax.Array], features: jax.Array) -> jax.Array:
    logits = jax.nn.log_softmax(prior_logits(prior, features), axis=(0, 1))
    return jnp.logaddexp(logits, jnp.log(_CURIOSITY / logits.size))


def _searched_legs(lessons: LegLesson) -> LegLesson:
    return jax.tree.map(lambda field: field[lessons.searched], lessons)


def _useful_waves(lessons: EditLesson) -> EditLesson:
    """Lessons in which some edit gained more than rounding does, spread evenly over the day."""
    waves = jax.tree.map(
        lambda field: field.reshape(-1, _EDITS_IN_A_LESSON, *field.shape[3:]), lessons
    )
    useful = np.flatnonzero(waves.gain.max(1) > 1e-3)
    kept = np.sort(np.random.default_rng(0).permutation(useful)[:_EDIT_LESSONS_A_DAY])
    waves = jax.tree.map(lambda field: field[kept], waves)
    usual = np.maximum(waves.gain, 0).sum() / max(len(kept), 1)
    return waves._replace(gain=(waves.gain / usual).astype(np.float32))
