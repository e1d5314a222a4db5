"""Traced programs in the cache. JAX finds a compiled one only after tracing it again."""

import hashlib
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from od2n_jax.runtime.devices.backends import unaltered_since
from od2n_jax.runtime.devices.cache import folder_in_use
from od2n_jax.runtime.devices.kernels import kernels, on_cpu

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = "chex", "flax", "jax", "jaxlib", "numpy"


def traced_once(function: Callable[..., Any], name: Any, arguments: tuple, like: Any) -> Any:
    """`function(*arguments)` within `jit`, from the trace of an earlier command if there is one.

    `name` prints all else that the function depends on, and the result has the structure of `like`.
    """
    since, folder = unaltered_since(), folder_in_use()
    # Where a form is asked for, the program may be meant for an absent device.
    if not (since and folder and on_cpu() and kernels.value == "auto" and (code := _code(since))):
        return function(*arguments)
    leaves, given = jax.tree.flatten(arguments)
    result: Any = jax.tree.structure(like)
    kinds = [*map(jax.typeof, leaves)]
    known = re.sub(r" at 0x\w+", "", repr((code, jax.config.values, name, given, kinds)))
    path = folder / f"trace-{hashlib.sha256(known.encode()).hexdigest()}-cache"

    def flat(*leaves: Any) -> list[Any]:
        return result.flatten_up_to(function(*jax.tree.unflatten(given, leaves)))

    try:
        stored = zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        shapes = (jax.ShapeDtypeStruct(of.shape, of.dtype, weak_type=of.weak_type) for of in kinds)
        stored = bytes(jax.export.export(jax.jit(flat))(*shapes).serialize())
        with suppress(OSError):  # One that is cut short fails its checksum, and is made again.
            path.write_bytes(zlib.compress(stored, 1))
    return result.unflatten(jax.export.deserialize(bytearray(stored)).call(*leaves))


@cache
def _code(since: float) -> str | None:
    """A digest of the package and its libraries, unless a file has changed since then."""
    digest = hashlib.sha256(repr([*map(version, _LIBRARIES)]).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
        if path.stat().st_ctime > since:
            return None
    return digest.hexdigest()
