"""Fitting a policy to an expert's choices with Optax, one resumable epoch at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from od2n_jax.prior.policy import Policy
from od2n_jax.runtime.devices.options import SAME_BYTES
from od2n_jax.runtime.devices.programs import Program

Lessons = Any
"""A pytree of host arrays with one row per lesson."""

Loss = Callable[[Policy, Lessons], jax.Array]
"""The negative log-likelihood of each lesson."""

_BATCH = 256
ADAM = optax.adam(1e-3)  # Table IV


class Learner(NamedTuple):
    """All that an epoch hands to the next."""

    policy: Policy
    optimiser: optax.OptState
    best: Policy  # the policy that did best on the held-out lessons, which may be the first
    losses: np.ndarray  # [epochs, 2] on training and held-out lessons; NaN until reached


def new_learner(policy: Policy, epochs: int, method: Any = ADAM) -> Learner:
    """The state before the first epoch."""
    return Learner(policy, method.init(policy), policy, np.full((epochs, 2), np.nan))


def with_epochs(learner: Learner, epochs: int) -> Learner:
    """The same learner, which is to stop after so many."""
    unreached = np.full((epochs, 2), np.nan)
    return learner._replace(losses=np.concatenate([learner.losses, unreached])[:epochs])


def still_falling(losses: np.ndarray) -> bool:
    """Whether the least held-out loss came in the last tenth of the epochs."""
    return bool(np.argmin(losses[:, 1]) >= 9 * len(losses) // 10)


def learn(
    learner: Learner,
    loss: Loss,
    training: Lessons,
    held_out: Lessons,
    seed: int,
    devices: Sequence[Any],
    method: Any = ADAM,
) -> Iterator[Learner]:
    """The learner after each remaining epoch. Every batch is split over the devices."""
    mesh = Mesh(np.array(devices), ("lessons",))
    split = NamedSharding(mesh, PartitionSpec("lessons"))
    whole = NamedSharding(mesh, PartitionSpec())
    size = -(-_BATCH // len(devices)) * len(devices)

    def batches(lessons: Lessons, order: np.ndarray) -> Iterator[tuple[Lessons, jax.Array]]:
        for first in range(0, len(order), size):
            rows = order[first : first + size]
            chosen = jax.tree.map(partial(np.take, indices=np.resize(rows, size), axis=0), lessons)
            yield jax.device_put((chosen, np.arange(size) < len(rows)), split)

    def held_out_loss(policy: Policy) -> float:
        every = batches(held_out, np.arange(counts[1]))
        return sum(float(_total(loss, policy, *batch)) for batch in every) / counts[1]

    counts = [len(jax.tree.leaves(lessons)[0]) for lessons in (training, held_out)]
    policy, optimiser = jax.device_put((learner.policy, learner.optimiser), whole)
    best, losses = learner.best, learner.losses.copy()
    least = held_out_loss(jax.device_put(best, whole))
    for epoch in np.flatnonzero(np.isnan(losses[:, 0])).tolist():
        summed = 0.0
        for batch in batches(training, np.random.default_rng([seed, epoch]).permutation(counts[0])):
            policy, optimiser, total = _step(loss, method, policy, optimiser, *batch)
            summed += float(total)
        losses[epoch] = summed / counts[0], held_out_loss(policy)
        if losses[epoch, 1] < least:
            best, least = policy, losses[epoch, 1]
        yield jax.device_get(Learner(policy, optimiser, best, losses.copy()))


def step_program(learner: Learner, loss: Loss, lessons: Lessons) -> Program:
    """One step of `learn`, for lessons of this form."""
    batch = jax.tree.map(lambda field: np.zeros((_BATCH, *field.shape[1:]), field.dtype), lessons)
    arguments = learner.policy, learner.optimiser, batch, np.ones(_BATCH, bool)
    return Program("training_step", 1, arguments, lambda _, *of: _step.lower(loss, ADAM, *of))


def _sum(loss: Loss, policy: Policy, lessons: Lessons, real: jax.Array) -> jax.Array:
    chex.assert_equal_shape([losses := loss(policy, lessons), real])
    return losses.sum(where=real)


_total = jax.jit(_sum, static_argnums=0, compiler_options=SAME_BYTES)


@partial(jax.jit, static_argnums=(0, 1), compiler_options=SAME_BYTES)
def _step(
    loss: Loss,
    method: Any,
    policy: Policy,
    optimiser: optax.OptState,
    lessons: Lessons,
    real: jax.Array,
) -> tuple[Policy, optax.OptState, jax.Array]:
    mean, slopes = jax.value_and_grad(lambda p: _sum(loss, p, lessons, real) / _BATCH)(policy)
    updates, optimiser = method.update(slopes, optimiser, policy)
    return optax.apply_updates(policy, updates), optimiser, mean * _BATCH
