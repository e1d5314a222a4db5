"""Switching among configurations over the stages of a project (appendix D-A).

The search keeps a tentative plan, as a bus does, and edits it: one configuration for a run of
stages. It sees operating costs only as samples. Shapes: T stages; C configurations.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from od2n_jax.runtime.devices.batching import in_turn_on_cpu
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.search import Problem, Strategy, best_state, search

STAGES = CONFIGURATIONS = 20

# These were chosen on seeds from 1000 on.
_FUTURES = 64
_WAVES, _WIDTH = 8, 32
_SHARPNESS = 4.0


class SwitchingInstance(NamedTuple):
    """One realisation. The first configuration is free to choose."""

    operating: NDArray[np.float32]  # [T, C] the mean cost of a stage
    spread: NDArray[np.float32]  # [T, C] its standard deviation
    switching: NDArray[np.float32]  # [C, C] from row to column; infinity where it is not allowed


def draw_instance(seed: int, realisation: int) -> SwitchingInstance:
    """The stated instance: configurations are points of a square, across which the need drifts."""
    rng = np.random.default_rng([seed, realisation])
    design, waypoints = rng.random((CONFIGURATIONS, 2)), rng.random((4, 2))
    along = np.linspace(0, len(waypoints) - 1, STAGES)
    need = np.column_stack([np.interp(along, range(len(waypoints)), axis) for axis in waypoints.T])
    upkeep = rng.uniform(10, 30, CONFIGURATIONS)
    operating = upkeep + 200 * np.linalg.norm(need[:, None] - design, axis=2)
    apart = np.linalg.norm(design[:, None] - design, axis=2)
    switching = np.where(apart > 0, 20 + 100 * apart, 0)
    return SwitchingInstance(
        *(table.astype(np.float32) for table in (operating, 0.3 * operating, switching))
    )


def decision(
    kept: jax.Array, stage: jax.Array, operating: jax.Array, switching: jax.Array
) -> tuple[Problem, jax.Array]:
    """The search over edits to a [T] plan from `stage` on, given sampled [T, C] mean costs."""
    stages, choices = operating.shape
    index = jnp.arange(stages)
    first, last = index[:, None, None], index[None, :, None]
    before = jnp.concatenate([jnp.zeros((1, choices)), operating.cumsum(0)])
    scale = operating.std(1).mean() + 1e-9

    def prior(plan: jax.Array) -> tuple[jax.Array, None]:
        """An edit is the likelier the less its own stages cost to operate."""
        extra = before - jnp.append(0, operating[index, plan].cumsum())[:, None]
        logits = (
            -_SHARPNESS * (extra[None, 1:] - extra[:-1, None]) / scale / (1 + jnp.abs(last - first))
        )
        # An edit that begins or ends with no change repeats a shorter one.
        changes = plan[:, None] != jnp.arange(choices)
        legal = (stage <= first) & (first <= last) & changes[:, None] & changes
        return jnp.where(legal, logits, -jnp.inf).ravel(), None

    def child(plan: jax.Array, _: None, action: jax.Array) -> jax.Array:
        start, end, configuration = jnp.unravel_index(action, (stages, stages, choices))
        return jnp.where((start <= index) & (index <= end), configuration, plan)

    def simulate(plan: jax.Array, _number: jax.Array, _key: jax.Array) -> jax.Array:
        return -plan_cost(plan, operating, switching)

    return Problem(prior, child, simulate), kept


def plan_cost(plan: Any, operating: Any, switching: Any) -> Any:
    """Of a [T] plan, in NumPy or in JAX."""
    return operating[np.arange(len(plan)), plan].sum() + switching[plan[:-1], plan[1:]].sum()


def plan(instance: SwitchingInstance, key: jax.Array) -> jax.Array:
    """[T] the configuration of each stage, each decided when its stage begins."""
    operating, spread, switching = map(jnp.asarray, instance)
    # More than any plan without a forbidden switch costs.
    dear = 2 * len(operating) * (operating + 4 * spread).max() + len(operating) * jnp.max(
        switching, where=switching < jnp.inf, initial=0
    )
    switching = jnp.minimum(switching, dear + 1)
    width = min(_WIDTH, operating.size * len(operating))
    strategy = Strategy(_WAVES, width, width, "prior", "prior", "best", 0.0)

    def step(carry: tuple[jax.Array, jax.Array], stage: jax.Array) -> tuple[tuple, None]:
        kept, total = carry
        futures_key, search_key = jax.random.split(jax.random.fold_in(key, stage))
        noise = jax.random.normal(futures_key, (_FUTURES, *operating.shape))
        total += (operating + spread * noise).mean(0)  # every future drawn so far counts
        problem, root = decision(kept, stage, total / (stage + 1), switching)
        return (best_state(search(problem, root, strategy, search_key)), total), None

    start = jnp.zeros(len(operating), int), jnp.zeros_like(operating)
    return lax.scan(step, start, jnp.arange(len(operating)))[0][0]


plan_batch = jax.jit(jax.vmap(in_turn_on_cpu(plan)), compiler_options=LOOP_OPTIONS)


def optimum(instance: SwitchingInstance) -> float:
    """The least expected cost, by dynamic programming."""
    onward = np.zeros(len(instance.switching))
    for stage in instance.operating[:0:-1]:
        onward = (instance.switching + stage.astype(float) + onward).min(1)
    return float((instance.operating[0] + onward).min())


def best_static(instance: SwitchingInstance) -> float:
    """The expected cost of the best configuration to keep throughout."""
    staying = (len(instance.operating) - 1) * np.diag(instance.switching)
    return float((instance.operating.sum(0, dtype=float) + staying).min())
