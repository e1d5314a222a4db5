"""Which form a program takes: the CPU's long chains of small steps, or an accelerator's wide ones.

In the accelerator's form no loop's length and no branch depends on the data, since each would make
the device wait for the host.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

State = TypeVar("State")

kernels = jax.make_user_context("auto")
"""`with kernels(form)`: "cpu", "accelerator" or "auto", the device's own. `jit` heeds it."""


def for_accelerator() -> bool:
    """Whether what is traced now takes the accelerator's form."""
    if kernels.value != "auto":
        return bool(kernels.value == "accelerator")
    return not on_cpu()


def on_cpu() -> bool:
    """Whether the default device is the CPU, in whatever form."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def when(due: Any, step: Callable[[State], State], state: State) -> State:
    """`step(state)` if it is due, and otherwise `state`. An accelerator computes it regardless."""
    if due is True:
        return step(state)
    if for_accelerator():
        return jax.tree.map(partial(_either, due), step(state), state)
    return lax.cond(due, step, lambda same: same, state)


def some_steps(
    most: int,
    unfinished: Callable[[State], jax.Array],
    step: Callable[[State], State],
    state: State,
) -> State:
    """A `while` loop, which an accelerator leaves after `most` steps for the caller to resume."""
    if for_accelerator():
        return lax.fori_loop(0, most, lambda _, now: when(unfinished(now), step, now), state)
    return lax.while_loop(unfinished, step, state)


def _either(due: jax.Array, new: jax.Array, old: jax.Array) -> jax.Array:
    return old if new is old else jnp.where(due, new, old)
