"""1,024 simulated hours of a hand-written policy, in one `vmap`."""

import jax
import jax.numpy as jnp

import od2n_jax
from od2n_jax.env import State

SETTINGS = od2n_jax.Settings(fleet=5, end="10:00")
env = od2n_jax.env.make(SETTINGS)


def riders_a_second(key: jax.Array, state: State) -> jax.Array:
    """Drive to the stop that newly serves the most riders for the time that it takes."""
    seen = state.observation
    worth = (seen.riders + 0.001 * seen.per_hour) / seen.drive_s
    moves = state.legal.at[state.stop].set(False)
    return jnp.argmax(jnp.where(moves, worth, -1))


keys = jax.random.split(jax.random.key(0), 1024)
served = jax.jit(jax.vmap(lambda key: env.play(riders_a_second, key)[1]))(keys)
print(f"Over {len(served):,} days: {served.mean():.0f} riders, give or take {served.std():.0f}.")

# The same function is a planner, whose timetable the exact router judges.
run = od2n_jax.evaluate(SETTINGS, planner=riders_a_second)
print(run)
assert abs(run.summary["served"] - served.mean()) < 4 * served.std()
