"""How fast the environment plays days, and how far its rewards are from the router's count.

Writes results/environment.json. Days are simulated Manhattan mornings with 10 vehicles.

    python -m eval.timing.environment
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

import od2n_jax
from eval.harness import Flags, few, save, size
from eval.tables import show
from eval.timing.demand import mean_s
from od2n_jax.env import Env, State

KEY = jax.random.key(0)
MORNING: Flags = size({"fleet": 10}, {"fleet": 2, "end": "09:10"})
RULES: dict[str, Flags] = {
    "`--max-wait 10`": {"max_wait": 10},
    "`--max-wait 5`": {"max_wait": 5},
    "the default rules": {},
    "`--seats 16`": {"seats": 16},
    "`--seats 4`": {"seats": 4},
}
DAYS, BATCH = size(5, 1), size(128, 2)


def riders_a_second(_key: jax.Array, state: State) -> jax.Array:
    seen = state.observation
    worth = (seen.riders + 0.001 * seen.per_hour) / seen.drive_s
    return jnp.argmax(jnp.where(state.legal.at[state.stop].set(False), worth, -1))


def counts(rule: Flags) -> dict[str, float]:
    """The same timetables, by the rewards and by the router."""
    given: Flags = MORNING | rule | {"planner": riders_a_second}
    env, seeds = od2n_jax.env.make(**given), range(DAYS)
    totals = jax.vmap(lambda day: env.play(riders_a_second, KEY, day)[1])(env.days(seed=seeds))
    served = sum(od2n_jax.evaluate(**given, seed=seed).summary["served"] for seed in seeds)
    return {"rewards": float(totals.sum()) / DAYS, "served": served / DAYS}


def by_steps(env: Env, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A day's rewards and steps, in a loop that the user writes."""

    def decide(carry: tuple[State, jax.Array, jax.Array]) -> Any:
        state, reward = env.step(carry[0], riders_a_second(key, carry[0]))
        return state, carry[1] + reward, carry[2] + 1

    first = env.init(key), jnp.zeros(()), jnp.int32(0)
    return jax.lax.while_loop(lambda carry: ~carry[0].done, decide, first)[1:]


def speeds() -> dict[str, float]:
    """Steps for each second of processor time."""
    env, keys = od2n_jax.env.make(**MORNING), jax.random.split(KEY, BATCH)
    ways: dict[str, Callable[[jax.Array], Any]] = {
        "`lax.map` of a loop of `step`": partial(jax.lax.map, partial(by_steps, env)),
        "`vmap` of `play`": jax.vmap(lambda key: env.play(riders_a_second, key)[1]),
        "`vmap` of a loop of `step`": jax.vmap(partial(by_steps, env)),
    }
    compiled = {name: partial(jax.jit(way), keys) for name, way in ways.items()}
    steps = int(next(iter(compiled.values()))()[1].sum())
    turns = [{name: mean_s(way) for name, way in compiled.items()} for _ in range(size(3, 1))]
    return {name: steps / min(turn[name] for turn in turns) for name in compiled}


def main() -> None:
    rules = {name: counts(rule) for name, rule in few(RULES.items())}
    show("environment", save("environment", {"rules": rules, "steps_a_second": speeds()}))


if __name__ == "__main__":
    main()
