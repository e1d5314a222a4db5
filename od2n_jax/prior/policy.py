"""The Flax MLP behind every learned prior."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import jax
from flax import nnx


class Policy(nnx.Module):
    """Linear layers of the given sizes, inputs first, with ReLU between them. It is a pytree."""

    def __init__(self, sizes: Sequence[int], rngs: nnx.Rngs) -> None:
        # By default a GPU multiplies in TF32 and a TPU in bfloat16, which would change the ranking.
        linear = partial(nnx.Linear, precision=jax.lax.Precision.HIGHEST, rngs=rngs)
        self.layers = nnx.List([linear(m, n) for m, n in pairwise(sizes)])

    @property
    def ends(self) -> tuple[int, int]:
        """How many inputs it takes, and how many logits it gives."""
        return self.layers[0].in_features, self.layers[-1].out_features

    def __call__(self, inputs: jax.Array) -> jax.Array:
        """[..., first size] to [..., last size] logits."""
        *hidden, last = self.layers
        for layer in hidden:
            inputs = nnx.relu(layer(inputs))
        return last(inputs)


def new_policy(sizes: Sequence[int], seed: int) -> Policy:
    """An untrained policy."""
    return Policy(sizes, nnx.Rngs(seed))
