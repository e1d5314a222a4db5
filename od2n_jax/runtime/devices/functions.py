"""A user's function as a pytree, whose arrays are its leaves. New ones then compile nothing."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

_ARRAYS = jax.Array, np.ndarray, np.generic, float


@dataclass(frozen=True)
class Code:
    """Equal to another if it computes the same. The same function may not: its globals change."""

    digest: str
    function: Any = field(default=None, compare=False, repr=False)  # (weights, *arguments)
    traced: Any = field(default=None, compare=False, repr=False)  # with the shapes of its answer

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process may be unable to import the function, and only routes riders."""
        return Code, (self.digest,)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UserFunction:
    """It takes arguments of the shapes that it was traced with."""

    weights: list[Any]  # its own leaves, if it is a pytree
    captured: list[Any]  # the arrays that it closes over
    code: Code = field(metadata={"static": True})

    def __call__(self, *arguments: Any) -> Any:
        trace, answer = self.code.traced
        if not jax.sharding.get_abstract_mesh().empty:  # arrays have other types in `shard_map`
            again = jax.make_jaxpr(self.code.function, return_shape=True)
            trace, answer = again(self.weights, *arguments)
        constants = [from_data(*pair) for pair in zip(self.captured, trace.consts, strict=True)]
        flat = jaxpr_as_fun(ClosedJaxpr(trace.jaxpr, constants))
        leaves = flat(*jax.tree.leaves((self.weights, arguments)))
        return jax.tree.unflatten(jax.tree.structure(answer), leaves)

    @property
    def digest(self) -> str:
        """Of its code and its arrays."""
        return _digest(self.code.digest, [*self.weights, *self.captured])


def user_function(function: Callable[..., Any], *arguments: Any) -> tuple[UserFunction, Any]:
    """Trace it once, on arrays or their shapes. Also returns the shapes of its answer."""
    leaves, form = jax.tree.flatten(function)

    def traced(lifted: Sequence[int]) -> tuple[UserFunction, Any]:
        def call(weights: Sequence[Any], *given: Any) -> Any:
            own = {at: from_data(of, leaves[at]) for at, of in zip(lifted, weights, strict=True)}
            return jax.tree.unflatten(form, (dict(enumerate(leaves)) | own).values())(*given)

        weights = [np.array(as_data(leaves[at])) for at in lifted]
        trace, answer = jax.make_jaxpr(call, return_shape=True)(weights, *arguments)
        captured = [np.array(as_data(of)) for of in trace.consts]
        digest = _digest(re.sub(r"0x[0-9a-f]+", "", str(trace)), _constants(trace.jaxpr))
        return UserFunction(weights, captured, Code(digest, call, (trace, answer))), answer

    # A function that branches on one of its leaves needs it as a constant.
    with suppress(jax.errors.JAXTypeError):
        return traced([at for at, leaf in enumerate(leaves) if isinstance(leaf, _ARRAYS)])
    return traced([])


def user_functions(tree: Any) -> list[UserFunction]:
    """Those that a pytree holds."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, UserFunction))
    return [leaf for leaf in leaves if isinstance(leaf, UserFunction)]


def shapes_of(tree: Any) -> Any:
    """As messages show them."""
    return jax.tree.map(lambda of: f"{of.dtype}{list(of.shape)}", tree)


def is_key(array: Any) -> bool:
    """Whether it is a random key."""
    return bool(jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key))


def as_data(array: Any) -> jax.Array:
    """A batch passes through NumPy, which has neither random keys nor weak types."""
    return (
        jax.random.key_data(array) if is_key(array) else jnp.array(array, jax.typeof(array).dtype)
    )


def from_data(data: Any, like: Any) -> Any:
    """The reverse."""
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(like)) if is_key(like) else data


def _digest(text: str, arrays: Sequence[Any]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(np.asarray(jax.random.key_data(array) if is_key(array) else array).tobytes())
    return digest.hexdigest()


def _constants(traced: Any) -> list[Any]:
    """The arrays that are part of a traced function's code, at any depth."""
    if isinstance(traced, tuple | list):
        return [constant for part in traced for constant in _constants(part)]
    found = list(getattr(traced, "consts", ()))
    for equation in getattr(traced, "eqns", ()):
        found += [given.val for given in equation.invars if hasattr(given, "val")]
        found += _constants([*equation.params.values()])
    return found
