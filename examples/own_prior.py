"""Train a gated network as the prior, from random weights, and judge it beside the usual priors."""

import jax
import optax
import polars as pl
from flax import nnx

import od2n_jax
from od2n_jax import parts


class Gated(nnx.Module):
    """One logit for each kind of edit, from the features of a site."""

    def __init__(self, rngs: nnx.Rngs) -> None:
        self.inner = nnx.Linear(len(parts.FEATURES), 64, rngs=rngs)
        self.outer = nnx.Linear(32, len(parts.KINDS), rngs=rngs)

    def __call__(self, features: jax.Array) -> jax.Array:
        return self.outer(nnx.glu(self.inner(features)))


SERVICE = od2n_jax.Settings(fleet=5, end="10:00")
path = od2n_jax.train(
    SERVICE,
    network=Gated(nnx.Rngs(0)),
    optimizer=optax.adamw(0.01),
    simulations=1024,
    days=2,
    rounds=1,
    epochs=20,
    out="runs/gated",
)
print(f"It learnt from {len(parts.load_lessons(path)['gain']):,} lessons.")

# The file holds no code, so loading takes a network of the same form.
priors = ["uniform", parts.load_prior(path, Gated(nnx.Rngs(1))), "shipped"]
design = {"base": SERVICE, "vary": {"prior": priors}, "run": {"days": 8}}
gains = od2n_jax.differences(od2n_jax.study(design, simulations=64)).filter(figure="service_rate")
print("Points of riders served, over the uniform prior, with their 95% intervals:")
print(gains.select("prior", (pl.col("mean", "low", "high") * 100).round(1)))
assert gains["low"][0] > 0
