"""A user's function as a pytree, whose arrays are its leaves. New ones then compile nothing."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun


@dataclass(frozen=True)
class Code:
    """Equal to another if it computes the same. The same function may not: its globals change."""

    digest: str
    function: Any = field(default=None, compare=False, repr=False)  # (weights, *arguments)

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
        # Traced again, since the types of arrays differ within `shard_map`.
        trace, answer = jax.make_jaxpr(self.code.function, return_shape=True)(
            self.weights, *arguments
        )
        own = iter(self.captured)
        constants = [next(own) if _is_numbers(old) else old for old in trace.consts]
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
            own = dict(enumerate(leaves)) | dict(zip(lifted, weights, strict=True))
            return jax.tree.unflatten(form, own.values())(*given)

        weights = [np.asarray(jax.numpy.asarray(leaves[at])) for at in lifted]
        trace, answer = jax.make_jaxpr(call, return_shape=True)(weights, *arguments)
        captured = [np.array(of) for of in trace.consts if _is_numbers(of)]
        fixed = [of for of in trace.consts if not _is_numbers(of)] + _constants(trace.jaxpr)
        digest = _digest(re.sub(r"0x[0-9a-f]+", "", str(trace)), fixed)
        return UserFunction(weights, captured, Code(digest, call)), answer

    # A function that branches on one of its leaves needs it as a constant.
    with suppress(jax.errors.JAXTypeError):
        return traced([at for at, leaf in enumerate(leaves) if _is_numbers(leaf)])
    return traced([])


def user_functions(tree: Any) -> list[UserFunction]:
    """Those that a pytree holds."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, UserFunction))
    return [leaf for leaf in leaves if isinstance(leaf, UserFunction)]


def shapes_of(tree: Any) -> Any:
    """As messages show them."""
    return jax.tree.map(lambda of: f"{of.dtype}{list(of.shape)}", tree)


def _is_numbers(value: Any) -> bool:
    if not hasattr(value, "dtype") or not hasattr(value, "shape"):
        return isinstance(value, float)
    return not jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _digest(text: str, arrays: Sequence[Any]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        is_key = jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(array) if is_key else array).tobytes())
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
