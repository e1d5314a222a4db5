"""A user's Flax module, of NNX or of Linen, as named arrays and what puts them together again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax.tree_util import Partial

from od2n_jax.runtime.devices.functions import is_key
from od2n_jax.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class NetworkBody:
    """All of a network that training leaves as it is."""

    name: str  # of its class
    state: Any  # its parameters and its other variables, as they were given
    merge: Callable[..., Callable[[jax.Array], jax.Array]]  # those two -> the user's callable


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnNetwork:
    """It is called as for inference: with no dropout, and with its batch statistics fixed."""

    weights: dict[str, jax.Array]  # the parameters
    body: NetworkBody = field(metadata={"static": True})

    def __call__(self, inputs: jax.Array) -> jax.Array:
        logits = self.module()(inputs.reshape(-1, inputs.shape[-1]))
        return logits.reshape(*inputs.shape[:-1], -1).astype(jnp.float32)

    def module(self) -> Callable[[jax.Array], jax.Array]:
        """In the form in which a user holds it."""
        return self.body.merge(*_with(self.body.state, self.weights))

    def tensors(self) -> dict[str, Any]:
        """Every array by name, but for the keys of random streams."""
        return _named(self.body.state) | self.weights

    def with_tensors(self, tensors: Mapping[str, Any]) -> "OwnNetwork":
        """The same network with other `tensors`."""
        body = NetworkBody(self.body.name, _with(self.body.state, tensors), self.body.merge)
        return OwnNetwork(_named(body.state[:1]), body)


def own_network(network: Any, inputs: int, seed: int = 0) -> OwnNetwork:
    """A Linen module gets its weights from the seed, unless it is `partial(apply, variables)`."""
    if isinstance(network, nnx.Module):
        copy = nnx.clone(network)
        copy.eval()
        graph, *state = nnx.split(copy, nnx.Param, ...)
        body = NetworkBody(type(network).__name__, state, lambda *own: nnx.merge(graph, *own))
        return OwnNetwork(_named(state[:1]), body)

    from flax import linen

    module = getattr(getattr(network, "func", None), "__self__", network)
    if not isinstance(module, linen.Module):
        raise InputError(f"The network is a {type(network).__name__}. Give a Flax module.")
    if module is network:
        variables = dict(module.init(jax.random.key(seed), jnp.zeros((1, inputs))))
    else:
        variables = dict(network.args[0])
    keywords = getattr(network, "keywords", {})

    def apply(variables: Any, rows: jax.Array) -> Any:
        return module.apply(variables, rows, **keywords)

    apply.__name__, apply.__self__ = type(module).__name__, module  # type: ignore[attr-defined]
    both = [variables.pop("params", {}), variables]
    body = NetworkBody(
        apply.__name__, both, lambda own, rest: Partial(apply, {"params": own} | rest)
    )
    return OwnNetwork(_named(both[:1]), body)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path[1:], simple=True, separator="/").removesuffix("/value")


def _named(state: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(state)
    return {_name(path): leaf for path, leaf in leaves if not is_key(leaf)}


def _with(state: Any, tensors: Mapping[str, Any]) -> Any:
    def replaced(path: Any, old: Any) -> Any:
        name = _name(path)
        return jnp.asarray(tensors[name], jax.typeof(old).dtype) if name in tensors else old

    return jax.tree.map_with_path(replaced, state)
