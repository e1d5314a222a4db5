"""A program of a run, compiled without being run, for a device that need not be present."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding


class Program(NamedTuple):
    """A jitted function, and how a run calls it."""

    name: str
    calls: int
    arguments: tuple[Any, ...]  # pytrees of arrays, of which only the shapes and types matter
    lower: Callable[..., Any]  # (mesh, *shapes) -> the function, lowered
    batch: int | None = None  # if given, the arguments are one instance of so many


def compile_for(device: Any, program: Program) -> tuple[Any, int]:
    """The executable, and the bytes that it holds there, in the form of `kernels` in force."""
    mesh = Mesh(np.array([device]), ("days",))
    where: Sharding = SingleDeviceSharding(device)
    if program.batch:
        where = NamedSharding(mesh, PartitionSpec("days"))

    def shape(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(leaf)
        if program.batch:
            return jax.ShapeDtypeStruct((program.batch, *kind.shape), kind.dtype, sharding=where)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=where, weak_type=kind.weak_type
        )

    present = device.platform == jax.default_backend()
    with nullcontext() if present else _uncached(), jax.default_matmul_precision("highest"):
        compiled = program.lower(mesh, *jax.tree.map(shape, program.arguments)).compile()
    memory = compiled.memory_analysis()
    parts = ("argument", "output", "temp", "generated_code")
    held = sum(getattr(memory, f"{part}_size_in_bytes") for part in parts)
    return compiled, held - memory.alias_size_in_bytes


@contextmanager
def _uncached() -> Iterator[None]:
    """JAX cannot read back what it compiled for an absent device, so none of it is stored."""
    name = "jax_persistent_cache_min_compile_time_secs"
    earlier = jax.config.values[name]
    jax.config.update(name, math.inf)
    try:
        yield
    finally:
        jax.config.update(name, earlier)
